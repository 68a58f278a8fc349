"""Find and open the images that hold diffusion tensors."""

import math
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..io.images import load_image, read_data, stated_frame, world_affine
from ..utils.arrays import Floats
from ..utils.checks import format_names
from ..utils.memory import require_memory
from .volume import UPPER, from_eigen

_DTIFIT = ("V1", "V2", "V3", "L1", "L2", "L3")
_PART = re.compile(r"(.*)([VL][123])(\.nii|\.nii\.gz|\.hdr)")
#: Six components as read, nine as kept, and six of the logarithm, with room to work.
_MEMORY_PER_VOXEL = 220


def open_image(image: Any) -> Any:
    """Return an image that fits in memory, without reading its voxels."""
    image = load_image(image, "tensor image")
    require_memory(
        _MEMORY_PER_VOXEL * math.prod(map(int, image.shape[:3])),
        f"A tensor image of shape {image.shape}",
        "Crop it to the brain, or use it at the resolution that it was measured at.",
    )
    return image


def affine_in_mm(image: Any) -> Floats:
    """Return the map from voxel indices to the world frame, in mm."""
    return np.diag([1e3, 1e3, 1e3, 1]) @ world_affine(image, "tensor image")


def tensor_frame(image: Any) -> str:
    """Return the `stated_frame` of an image of tensors, or of dtifit's files."""
    return stated_frame((find_dtifit(image) or [open_image(image)])[0])


def read_voxels(image: Any) -> Floats:
    """Return the values, and leave no cached copy in the image."""
    return np.asarray(read_data(image, "tensor image"), dtype=float)


def find_dtifit(image: Any) -> list[Any] | None:
    """Return V1-V3 and L1-L3 in that order, or None if ``image`` is one image."""
    if isinstance(image, Mapping):
        return _in_order({str(key).upper(): image[key] for key in image}, "The mapping")
    if isinstance(image, list | tuple):
        return _from_list([open_image(item) for item in image])
    if not isinstance(image, str | PathLike):
        return None
    path = Path(image).expanduser()
    if path.is_dir():
        return _from_folder(path)
    if path.is_file():
        match = _PART.fullmatch(path.name)
        if not match or open_image(path).shape[3:] not in ((), (3,)):
            return None
        prefixes = {match[1]}
    else:
        prefixes = {path.name, f"{path.name}_"}
    sets = _dtifit_sets(path.parent)
    found = sorted(prefixes & set(sets))
    return _in_order(sets[found[0]], f"{path.parent / found[0]}*") if found else None


def _dtifit_sets(folder: Path) -> dict[str, dict[str, Path]]:
    sets: dict[str, dict[str, Path]] = {}
    for path in sorted(folder.glob("*")):
        if (match := _PART.fullmatch(path.name)) and path.name[0] != ".":
            sets.setdefault(match[1], {})[match[2]] = path
    return sets


def _from_folder(folder: Path) -> list[Any]:
    sets = _dtifit_sets(folder)
    if len(sets) > 1:
        raise ValueError(
            f"{folder} holds several results of dtifit ({format_names(list(sets))}); "
            "give the path with the prefix of one."
        )
    return _in_order(next(iter(sets.values()), {}), str(folder))


def _from_list(images: list[Any]) -> list[Any]:
    """Go by the files' names, or else take vectors and values each as they come."""
    names = [_PART.fullmatch(Path(image.get_filename() or "").name) for image in images]
    if len(images) == 6 and all(names):
        parts = {m[2]: image for m, image in zip(names, images, strict=True) if m}
        return _in_order(parts, "The list")
    if len(images) != 6:
        raise ValueError(
            f"A list must hold dtifit's {', '.join(_DTIFIT)}; got {len(images)} images."
        )
    return sorted(images, key=lambda image: -len(image.shape))


def _in_order(parts: Mapping[str, Any], where: str) -> list[Any]:
    if lacking := [name for name in _DTIFIT if name not in parts]:
        raise ValueError(
            f"{where} lacks dtifit's {', '.join(lacking)}. Give all of V1-V3 and "
            "L1-L3, or one image of the tensors' six components."
        )
    return [open_image(parts[name]) for name in _DTIFIT]


def read_dtifit(images: list[Any]) -> tuple[Floats, Floats]:
    """Return the tensors' upper triangles (x, y, z, 6), row by row, and the affine."""
    grid, affine = images[0].shape[:3], affine_in_mm(images[0])
    for name, image in zip(_DTIFIT, images, strict=True):
        if image.shape != (shape := (*grid, 3) if name[0] == "V" else grid):
            raise ValueError(f"{name} must have the shape {shape}, got {image.shape}.")
        if not np.allclose(affine_in_mm(image), affine, rtol=0, atol=1e-3):
            raise ValueError(
                f"{name} and V1 have different affines. Give the files of one run of "
                "dtifit."
            )
    values = np.stack([read_voxels(image) for image in images[3:]], axis=-1)
    vectors = np.stack([read_voxels(image) for image in images[:3]], axis=-1)
    components, skewed = np.empty((*grid, 6)), 0
    with np.errstate(all="ignore"):
        for k, (value, vector) in enumerate(zip(values, vectors, strict=True)):
            components[k] = from_eigen(value, vector)[..., *UPPER]
            off = abs(vector.swapaxes(-1, -2) @ vector - np.eye(3)).max(axis=(-1, -2))
            bad = (off > 0.01) & components[k].any(axis=-1)
            components[k][bad] = np.nan
            skewed += int(bad.sum())
    if skewed > 0.05 * (total := np.count_nonzero(components.any(axis=-1))):
        raise ValueError(
            f"V1, V2 and V3 are not unit vectors at right angles in {skewed:,} of "
            f"{total:,} voxels. Give the files of one run of dtifit, and do not "
            "resample them."
        )
    return components, affine
