"""Read MRI volumes."""

from os import PathLike
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel import orientations
from nibabel.spatialimages import SpatialImage

from ..utils.arrays import Floats
from ..utils.checks import blaming, check_file

MAX_VOXELS = 512**3
#: The frames that NIfTI's and GIfTI's codes name. "Aligned", which nibabel writes by
#: default, names none. As in FreeSurfer and MNE, Talairach's stands for MNI305.
CODED_FRAMES = {1: "scanner", 3: "mni305", 4: "mni152", 5: "template"}


def load_image(image: Any, what: str) -> Any:
    """Return a nibabel image, whose data are not read yet."""
    if isinstance(image, str | PathLike):
        path = check_file(image, what)
        hint = "Convert it to NIfTI with mrconvert." * (".mif" in path.suffixes)
        with blaming(f"{path} is not a readable image", hint):
            image = nibabel.load(path)
    if not isinstance(image, SpatialImage):
        raise TypeError(
            f"The {what} must be a nibabel volume or a path, "
            f"got {type(image).__name__}."
        )
    return image


def stated_frame(image: Any) -> str:
    """Return which of `CODED_FRAMES` an image says that its world frame is, or ""."""
    if isinstance(header := image.header, nibabel.Nifti1Header):
        return CODED_FRAMES.get(int(header["sform_code"] or header["qform_code"]), "")
    return "scanner" * isinstance(image, nibabel.MGHImage)


def _is_guessed(image: Any) -> bool:
    """Tell whether an Analyze image's affine is from neither SPM nor the user."""
    spm = image.file_map.get("mat")
    if spm and spm.filename and Path(spm.filename).is_file():
        return False
    return np.allclose(image.affine, image.header.get_best_affine())


def world_affine(image: Any, what: str) -> Floats:
    """Return the map from voxel indices to the world frame, in m."""
    header, placed, unit = image.header, image.affine is not None, "mm"
    if isinstance(header, nibabel.Nifti1Header):
        placed &= bool(header["sform_code"] or header["qform_code"])
        unit = image.header.get_xyzt_units()[0]
    elif placed and isinstance(header, nibabel.AnalyzeHeader) and _is_guessed(image):
        raise ValueError(
            f"The {what} does not say where it is: an Analyze image has no "
            "orientation, so left cannot be told from right. Use the NIfTI that it "
            "was made from, or nibabel.Nifti1Image(data, affine) with its true affine."
        )
    if not placed:
        raise ValueError(
            f"The {what} does not say where it is: it has neither an sform nor a "
            "qform, so left cannot be told from right. Use the original image, or set "
            "its true affine with image.set_sform."
        )
    affine = np.array(image.affine, dtype=float)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise ValueError(f"The {what}'s affine cannot be inverted:\n{affine}")
    affine[:3] *= {"meter": 1.0, "micron": 1e-6}.get(unit, 1e-3)
    return affine


def read_data(image: Any, what: str) -> Any:
    """Return the values, and leave no cached copy in the image."""
    if (count := np.prod(image.shape[:3], dtype=float)) > MAX_VOXELS:
        raise ValueError(
            f"The {what} has {count:,.0f} voxels; the limit is {MAX_VOXELS:,}. "
            "Crop or resample it."
        )
    with blaming(f"{image.get_filename() or f'The {what}'} is damaged or cut short"):
        return np.asanyarray(image.dataobj)


def read_volume(image: Any, what: str, ndim: int = 3) -> tuple[Any, Floats]:
    """Return an image's data, in the voxel order nearest RAS, and `world_affine`.

    One order makes all that follows independent of how the file is stored.
    """
    image = load_image(image, what)
    shape, affine = tuple(map(int, image.shape)), world_affine(image, what)
    if len(shape) < ndim or np.prod(shape[ndim:]) != 1 or min(shape[:3]) < 2:
        raise ValueError(
            f"The {what} must have {ndim} dimensions; its shape is {shape}."
        )
    data = read_data(image, what).reshape(shape[:ndim])
    order = orientations.io_orientation(affine)
    affine = affine @ orientations.inv_ornt_aff(order, shape[:3])
    return orientations.apply_orientation(data, order), affine


def in_m(matrix: Floats) -> Floats:
    """Return a transform between two frames in mm as one between frames in m."""
    out = np.array(matrix, float)
    out[:3, 3] /= 1e3
    return out


def in_mm(matrix: Floats) -> Floats:
    """Undo `in_m`."""
    out = np.array(matrix, float)
    out[:3, 3] *= 1e3
    return out


def shifted(affine: Floats, voxels: Any) -> Floats:
    """Return the affine of a grid whose first voxel is at the index ``voxels``."""
    out = affine.copy()
    out[:3, 3] += affine[:3, :3] @ np.broadcast_to(voxels, 3)
    return out
