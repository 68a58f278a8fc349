"""Label volumes and probability maps, as one head of named tissues."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine
from scipy import ndimage

from ..geometry.masks import box_around, dilate
from ..geometry.validate import check_width
from ..io.images import load_image, read_volume, shifted
from ..tissues.labels import Table, check_scalp, read_table, require_named
from ..tissues.roles import order_tissues, role
from ..utils.arrays import Bools, Floats, Ints
from ..utils.checks import count_of, format_place
from .probability_maps import likeliest, read_maps

#: The largest share of the head, and of any tissue, that is dropped for being loose.
_LOOSE, _LOOSE_TISSUE = 0.02, 0.5
_MARGIN = 4  # voxels kept around the head, for smoothing


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A head in one piece, on a grid.

    Attributes
    ----------
    names : list of str
        The tissues that it has, innermost first.
    absent : set of str
        The names that the user gave, but that no voxel has.
    tissue : array, shape (x, y, z)
        Indices of ``names``; -1 is outside.
    shares : list of array | None
        For probability maps, each tissue's share of each voxel.
    affine : array, shape (4, 4)
        From voxel indices to m.
    repairs : list of str
        What was dropped or closed, in words.
    """

    names: list[str]
    absent: set[str]
    tissue: Ints
    shares: list[Floats] | None
    affine: Floats
    repairs: list[str]

    def mask(self, tissues: Bools) -> Bools:
        """Mark the voxels of some tissues."""
        return np.append(tissues, False)[self.tissue]

    def share(self, tissues: Bools) -> Floats:
        """Return how much of each voxel some tissues fill."""
        if self.shares is None:
            return self.mask(tissues).astype(np.float32)
        return np.sum([self.shares[k] for k in np.flatnonzero(tissues)], axis=0)

    def volumes(self) -> Floats:
        """Return each tissue's volume in m³."""
        counts = np.bincount(self.tissue[self.tissue >= 0], minlength=len(self.names))
        return counts * abs(np.linalg.det(self.affine))

    def places(self, voxels: Ints) -> Floats:
        """Return where voxels are, in m."""
        return apply_affine(self.affine, voxels)


def read_segmentation(image: Any, tissues: Any, to_model: Floats) -> Segmentation:
    """Read and check labels or probabilities, and crop them to the head."""
    if not isinstance(image, list | tuple):
        image = load_image(image, "segmentation")
    maps = None
    if isinstance(image, list | tuple) or np.prod(image.shape[3:]) > 1:
        maps, affine, table = read_maps(image, tissues)
        labels = likeliest(maps)
    else:
        labels, affine = _read_labels(image)
        table = None
    labels, values, exposed = _survey(labels)
    table = {0: None} | (table or read_table(tissues, exposed))
    counts = np.bincount(labels.ravel(), minlength=len(values))
    require_named(table, dict(zip(values, counts.tolist(), strict=True)), "voxels")
    border = np.bincount(_border(labels), minlength=len(values))
    for value, count in zip(values, border, strict=True):
        if role(table[value] or "") == "air" and count > 0.05 * border.sum():
            table[value] = None
    return _assemble(labels, values, table, maps, to_model @ affine)


def _read_labels(image: Any) -> tuple[Ints, Floats]:
    data, affine = read_volume(image, "segmentation")
    if data.dtype.kind == "f":
        finite = np.nan_to_num(data)
        whole = np.rint(finite)
        if n_bad := np.count_nonzero(~np.isfinite(data) | (abs(finite - whole) > 0.01)):
            raise ValueError(
                f"{n_bad:,} voxels of the segmentation are not whole numbers. "
                "Pass an image of labels, or a list of probability maps."
            )
        data = whole
    return data.astype(np.int32, order="C"), affine


def _border(volume: Ints) -> Ints:
    return np.concatenate([volume.take([0, -1], axis).ravel() for axis in range(3)])


def _survey(labels: Ints) -> tuple[Ints, list[int], dict[int, float]]:
    """Return the labels numbered from 0, their values, and `_exposed` by value."""
    values = np.unique(labels)
    labels = np.searchsorted(values, labels).astype(np.int32)
    background = np.bincount(_border(labels)).argmax()
    shares = _exposed(labels, labels != background, len(values))
    return labels, values.tolist(), dict(zip(values.tolist(), shares, strict=True))


def _exposed(labels: Ints, head: Bools, n: int) -> list[float]:
    """Return each label's share of the voxels that face the background."""
    rim = head & dilate(~head, corners=False)
    return (np.bincount(labels[rim], minlength=n) / max(rim.sum(), 1)).tolist()


def _assemble(
    labels: Ints,
    values: Sequence[int],
    table: Table,
    maps: Floats | None,
    affine: Floats,
) -> Segmentation:
    names = sorted({name for value in values if (name := table[value])})
    if not names:
        raise ValueError("The segmentation is empty: every voxel is background.")
    index = [names.index(name) if (name := table[value]) else -1 for value in values]
    tissue = np.array(index, np.int8)[labels]
    shares = _exposed(labels, tissue >= 0, len(values))
    if any(shares):
        check_scalp(table, dict(zip(values, shares, strict=True)))
    repairs = _drop_loose(tissue, names, affine)
    box = box_around(tissue >= 0, _MARGIN)
    tissue, affine = tissue[box], shifted(affine, [s.start for s in box])
    check_width("segmentation", float(np.abs(affine[:3, :3] * tissue.shape).max()))

    some = np.pad(tissue[::2, ::2, ::2], 1, constant_values=-1)
    depth = ndimage.distance_transform_edt(some >= 0)
    means = [depth[some == k].mean() if k in some else 0.0 for k in range(len(names))]
    ordered = order_tissues(dict(zip(names, means, strict=True)))
    tissue = np.array([*map(ordered.index, names), -1], np.int8)[tissue]
    parts = None
    if maps is not None:
        near = tissue >= 0
        for _ in range(_MARGIN):
            near = dilate(near)
        parts = [
            near * sum(m[box] for k, m in enumerate(maps, 1) if table[k] == name)
            for name in ordered
        ]
    absent = {name for name in table.values() if name and name not in names}
    return Segmentation(ordered, absent, tissue, parts, affine, repairs)


def _drop_loose(tissue: Ints, names: Sequence[str], affine: Floats) -> list[str]:
    """Clear, in place, the specks that are apart from the head; refuse large pieces."""
    piece, count = ndimage.label(tissue >= 0)
    if count == 1:
        return []
    sizes = np.bincount(piece.ravel())[1:]
    loose = (piece > 0) & (piece != sizes.argmax() + 1)
    total = np.bincount(tissue[tissue >= 0], minlength=len(names))
    lost = np.bincount(tissue[loose], minlength=len(names))
    voxel = np.argwhere(piece == np.argsort(sizes)[-2] + 1).mean(axis=0)
    place = apply_affine(affine, voxel)
    what = (
        f"{count_of(lost.sum(), 'voxel')} in {count_of(count - 1, 'piece')} apart from "
        f"the rest, the largest around {format_place(place)}"
    )
    if lost.sum() > _LOOSE * total.sum() or (lost > _LOOSE_TISSUE * total).any():
        raise ValueError(
            f"The head is disconnected: it has {what}, mostly "
            f"{names[int(lost.argmax())]}. Is a tissue missing between them?"
        )
    tissue[loose] = -1
    logger.info(message := f"Dropped specks outside the head: {what}")
    return [message]
