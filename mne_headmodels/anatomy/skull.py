"""A skull for a FreeSurfer subject, from its T1 or from its brain alone."""

from pathlib import Path

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger

from ..geometry.surface import Surface
from ..io.freesurfer import (
    BRAIN_VOLUMES,
    HEAD_VOLUMES,
    LABEL_VOLUMES,
    cortex_file,
    first_file,
    scanner_to_surface,
    surface_to_mni,
)
from ..io.images import in_mm, read_volume
from ..io.surfaces import read_surfaces
from ..mri.atlas_labels import CSF, HEAD_LABELS, OUTER_CSF
from ..mri.skull import measure_around
from ..mri.skull_envelope import (
    Envelope,
    align_brain,
    boundary_points,
    estimate_shells,
    is_aligned,
    template_envelope,
    without_strays,
)
from ..mri.skull_prior import Shells
from ..mri.skull_rays import icosahedron
from ..utils.arrays import Floats
from .subject import surface_file

#: The background, the outer CSF, vessels, and the rest of the head.
_NO_BRAIN = (0, CSF, OUTER_CSF, 30, 62, *HEAD_LABELS)
_BRAIN_SIZES = (300.0, 2600.0)  # ml; from a newborn's brain to beyond a template's


def t1_file(folder: Path) -> Path | None:
    """Return the subject's image of the whole head."""
    return first_file(folder / "mri", *HEAD_VOLUMES)


def has_brain(folder: Path) -> bool:
    """Tell whether a subject's files say where its brain is."""
    return bool(
        first_file(folder / "mri", *LABEL_VOLUMES, *BRAIN_VOLUMES)
        or _pial_files(folder)
    )


def measure_skull(folder: Path) -> Shells:
    """Measure the three shells in a subject's T1, in mm."""
    if (path := t1_file(folder)) is None:
        raise FileNotFoundError(
            f"{folder} lacks mri/T1.mgz, in which the skull is measured."
        )
    envelope = read_envelope(folder)
    t1, affine = _read_image(folder, path)
    return measure_around(envelope, np.nan_to_num(t1), affine)


def estimate_skull(folder: Path) -> Shells:
    """Put a typical skull around a subject's brain, inside its skin if it has one."""
    skin, head = None, first_file(folder / "bem", f"{folder.name}-head.fif")
    if path := surface_file(folder, "outer_skin") or head:
        surface = read_surfaces(path)[0]
        skin = Surface(1e3 * surface["rr"], surface["tris"])
    return estimate_shells(read_envelope(folder), skin)


def _read_image(folder: Path, path: Path) -> tuple[Floats, Floats]:
    """Return a volume, and the map from its voxels to surface RAS in mm."""
    data, affine = read_volume(path, path.name)
    affine = scanner_to_surface(folder) @ affine
    affine[:3] *= 1e3
    return data.astype(np.float32), affine


def _pial_files(folder: Path) -> list[Path]:
    paths = [cortex_file(folder, f"{hemi}.pial") for hemi in ("lh", "rh")]
    return [path for path in paths if path and all(paths)]


def read_envelope(folder: Path) -> Envelope:
    """Return the envelope of a subject's brain, from its labels and pial surfaces."""
    if not has_brain(folder):
        raise FileNotFoundError(
            f"{folder} has no mri/aseg.mgz, mri/brain.mgz or pial surfaces. One of "
            "them is needed to find the brain. With only a T1, use make_subject."
        )
    parts = [1e3 * read_surfaces(path)[0]["rr"] for path in _pial_files(folder)]
    if path := first_file(folder / "mri", *LABEL_VOLUMES, *BRAIN_VOLUMES):
        data, affine = _read_image(folder, path)
        if not (data > 0).any():
            raise ValueError(f"{path} is empty.")
        if path.name in LABEL_VOLUMES:
            mask = ~np.isin(data, _NO_BRAIN)
        else:  # grey matter is over half as bright as white, and dura mostly is not
            mask = data > 0.55 * np.percentile(data[data > 0], 85)
        parts.append(boundary_points(without_strays(mask, affine), affine))
    points = np.vstack(parts)
    to_mni = _read_to_mni(folder)
    if to_mni is None or not is_aligned(points, to_mni):
        logger.info(
            "talairach.xfm is missing or does not fit the brain, so the brain is "
            "aligned with the template by its outline"
        )
        to_mni = align_brain(points, whole=path is not None)
    if path is None:  # the template lends its cerebellum and brain stem
        _, y, z = icosahedron().points.T
        template = template_envelope()
        below = template.rays.points(template.brain)[(y < 0.2) & (z < -0.35)]
        below = apply_trans(np.linalg.inv(to_mni), below)
        points = np.vstack([points, below])
    envelope = Envelope.around(points, to_mni)
    volume = envelope.rays.surface(envelope.radii).volume / 1e3
    if not _BRAIN_SIZES[0] < volume < _BRAIN_SIZES[1]:
        raise ValueError(
            f"The brain of {folder} has a volume of {volume:.0f} ml, which is not a "
            "human's. A skull can be made only for a whole human brain."
        )
    return envelope


def _read_to_mni(folder: Path) -> Floats | None:
    """Return the map from surface RAS to MNI305 in mm, if the subject has one."""
    path = folder / "mri/transforms/talairach.xfm"
    if not path.is_file() or not first_file(folder / "mri", "orig.mgz", "T1.mgz"):
        return None
    return in_mm(surface_to_mni(folder))
