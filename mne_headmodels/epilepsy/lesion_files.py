"""Read a lesion, as a mask or a mesh, into the MRI frame."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from nibabel.spatialimages import SpatialImage

from ..geometry.solid import Solid, solid_from_mask, solid_from_mesh
from ..io.frames import STATED, TO_MNI305, Frame, is_trans, read_trans, template_frame
from ..io.images import load_image, read_volume, stated_frame
from ..io.surfaces import SurfaceFile, read_surface_file
from ..utils.arrays import Bools, Floats
from ..utils.checks import blaming, check_file

VOLUMES = (".nii", ".nii.gz", ".mgz", ".mgh", ".hdr", ".img")


def read_lesion(
    lesion: Any, trans: Any, subject: Any, subjects_dir: Any, affine: Any
) -> Solid:
    """Return the lesion in the frame that ``trans`` takes the dipoles to."""
    is_path = isinstance(lesion, str | PathLike)
    if subject is not None and trans is None and affine is None:
        raise ValueError(
            "subject puts the lesion in the MRI frame, but dipoles are in the head "
            "frame. Pass trans too."
        )
    if isinstance(lesion, SpatialImage) or (is_path and str(lesion).endswith(VOLUMES)):
        image = load_image(lesion, "lesion mask")
        data, to_world = read_volume(image, "lesion mask")
        matrix = _to_mri(
            stated_frame(image), "mask", trans, subject, subjects_dir, affine
        )
        return solid_from_mask(binary_mask(data), matrix @ to_world)
    mesh = _read_mesh(check_file(lesion, "lesion") if is_path else lesion)
    to_mri = _mesh_to_mri(mesh, trans, subject, subjects_dir, affine)
    points = mesh.points if to_mri is None else apply_trans(to_mri, mesh.points)
    return solid_from_mesh(points, mesh.tris)


def _mesh_to_mri(
    mesh: SurfaceFile, trans: Any, subject: Any, subjects_dir: Any, affine: Any
) -> Floats | None:
    """Return the map from a surface's frame, or None if it is the MRI frame."""
    if affine is None and mesh.scanner_t is not None:
        if mesh.stated == "scanner" and subject is None:
            if trans is None:
                logger.warning(
                    "The lesion is taken from scanner RAS to surface RAS. If the "
                    "dipoles are in scanner RAS too, pass affine=np.eye(4)"
                )
            return mesh.scanner_t
        if not mesh.stated and subject is not None:
            # Each volume has a surface RAS of its own, and the lesion's may be any.
            matrix = _to_mri("scanner", "surface", trans, subject, subjects_dir, None)
            return matrix @ np.linalg.inv(mesh.scanner_t)
    if affine is None and not mesh.stated:
        return None
    return _to_mri(mesh.stated, "surface", trans, subject, subjects_dir, affine)


def _to_mri(
    stated: str, what: str, trans: Any, subject: Any, subjects_dir: Any, affine: Any
) -> Floats:
    """Return the map from a world frame, which a file says is ``stated``."""
    frame = Frame("mri", np.eye(4))
    if trans is not None and subject is None and affine is None:
        if stated not in TO_MNI305 or not is_trans(read_trans(trans), "fsaverage"):
            raise ValueError(
                f"trans leads to the surface RAS, but the {what} is in "
                f"{STATED[stated or 'scanner']}; they can differ by centimetres. Pass "
                "subject, or affine (the identity if the two are one, as for "
                "fsaverage)."
            )
        frame = template_frame()
    return frame.from_image(subject, subjects_dir, affine, stated)


def binary_mask(data: Any) -> Bools:
    """Return a lesion's voxels, from one value or from probabilities."""
    values = np.unique(data[np.isfinite(data) & (data != 0)])
    if not len(values):
        raise ValueError("The lesion mask is empty: every voxel is zero or not finite.")
    if len(values) == 1:
        return data == values[0]
    if values[0] < -0.01 or not 0.5 < values[-1] <= 1.01:
        raise ValueError(
            f"The lesion mask has {len(values):,} non-zero values, from {values[0]:g} "
            f"to {values[-1]:g}. It must have one such value, or probabilities of "
            "which some are over 0.5. Select the lesion's label first."
        )
    return data > 0.5


def _read_mesh(mesh: Any) -> SurfaceFile:
    if isinstance(mesh, Path):
        with blaming(f"{mesh} is not a FreeSurfer, OBJ or GIfTI surface"):
            return read_surface_file(mesh)
    if isinstance(mesh, Mapping) and {"rr", "tris"} <= set(mesh):
        if mesh.get("coord_frame") == FIFF.FIFFV_COORD_HEAD:
            raise ValueError(
                "The lesion is in the head frame: pass (rr, tris), with trans=None."
            )
        return SurfaceFile(mesh["rr"], mesh["tris"])
    if isinstance(mesh, list | tuple) and len(mesh) == 2:
        return SurfaceFile(*mesh)
    raise TypeError(
        "lesion must be a mask image, (rr, tris), an MNE surface, or the path of a "
        f"mask or a surface; got {type(mesh).__name__}."
    )
