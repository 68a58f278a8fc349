"""Read a segmentation that has a probability map for each tissue."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..io.images import load_image, read_volume
from ..tissues.labels import Table, read_table
from ..utils.arrays import Floats, Ints
from ..utils.memory import require_memory
from ..utils.parallel import thread_map


def read_maps(image: Any, tissues: Any) -> tuple[Floats, Floats, Table]:
    """Read a list of maps or one 4-D image, and scale them to add up to at most 1.

    Returns the maps (n, x, y, z), their affine, and their names by number from 1 on.
    """
    if listed := isinstance(image, list | tuple):
        image = [load_image(item, "probability map") for item in image]
    n = len(image) if listed else image.shape[3]
    table = _name_maps(tissues, n)
    require_memory(
        16.0 * n * np.prod((image[0] if listed else image).shape[:3], dtype=float),
        f"Reading {n} probability maps",
        "Crop or resample them.",
    )
    if listed:
        maps, affine = _stack(image)
    else:
        data, affine = read_volume(image, "probability maps", 4)
        maps = np.array(np.moveaxis(data, 3, 0), np.float32, order="C")
    return _normalized(np.nan_to_num(maps, copy=False), table), affine, table


def _name_maps(tissues: Any, n: int) -> Table:
    table = read_table(tissues, {0: 0})
    if table.get(0, "") is None:  # as in a colour table
        del table[0]
    if table.get(n + 1, "") is None and len(table) == n + 1:  # SPM's maps, without c6
        del table[n + 1]
    if sorted(table) != list(range(1, n + 1)):
        raise ValueError(
            f"There are {n} probability maps, so tissues must list {n} names; "
            f"got {tissues!r}."
        )
    return table


def _stack(images: Sequence[Any]) -> tuple[Floats, Floats]:
    volumes = thread_map(lambda item: read_volume(item, "probability map"), images)
    first, affine = volumes[0]
    for k, (data, other) in enumerate(volumes):
        if data.shape != first.shape or not np.allclose(other, affine, 0, 1e-6):
            raise ValueError(
                f"Probability map {k + 1} is not on the first one's grid. Resample the "
                "maps to one shape and affine."
            )
    maps = np.empty((len(images), *first.shape), np.float32)
    thread_map(lambda k: np.copyto(maps[k], volumes[k][0], "unsafe"), range(len(maps)))
    return maps, affine


def _normalized(maps: Floats, table: Table) -> Floats:
    low, high = maps.min(), maps.max()
    if low < -0.1 * high or high > 256:
        raise ValueError(
            "Probabilities must be from 0 to 1, 100 or 255; "
            f"got {low:.4g} to {high:.4g}."
        )
    np.maximum(maps, 0, out=maps)
    maps /= 1 if high < 1.5 else 100 if high < 101 else 255
    total = maps.sum(axis=0)
    if np.sum(total > 1.5) > 0.05 * np.sum(total > 0.5):
        raise ValueError(
            f"The probability maps add up to over 1.5 in {np.sum(total > 1.5):,} "
            "voxels. Each map must show only its own tissue, without the tissues that "
            "lie inside it."
        )
    # Without a map of the background, that is what the others leave.
    maps /= np.maximum(total, 0.5 if None in table.values() else 1)
    return maps


def likeliest(maps: Floats) -> Ints:
    """Return each voxel's most likely map, from 1 on; 0 is what the maps leave."""
    best, labels = 1 - maps.sum(axis=0), np.zeros(maps.shape[1:], np.int16)
    for k, share in enumerate(maps, 1):
        np.maximum(labels, (share > best) * np.int16(k), out=labels)
        np.maximum(best, share, out=best)
    return labels
