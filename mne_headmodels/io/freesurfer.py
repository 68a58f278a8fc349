"""A FreeSurfer subject's folder, and the frames of its images."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..utils.arrays import Floats
from ..utils.checks import PathType, blaming, check_file
from .images import in_m, load_image

#: The columns are any volume's voxel axes in its own surface RAS.
SURFACE_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
#: In mm: the affine fit that FreeSurfer's page on coordinate systems gives.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
#: The names of a subject's three BEM surfaces, innermost first.
BEM_SURFACES = ("inner_skull", "outer_skull", "outer_skin")
#: The intensity of white matter in FreeSurfer's T1.mgz.
WHITE_INTENSITY = 110
#: The note that marks a subject as a warped template.
SIMULATED = "mri/simulated.txt"
#: A subject's volumes of the whole head, of labels, and of the brain; the best first.
HEAD_VOLUMES = ("T1.mgz", "nu.mgz", "orig.mgz")
LABEL_VOLUMES = ("aseg.mgz", "aparc+aseg.mgz", "aseg.auto.mgz")
BRAIN_VOLUMES = ("brain.mgz", "brainmask.mgz")
_VOLUMES = ("T1.mgz", "orig.mgz", "brain.mgz", "aseg.mgz", "aparc+aseg.mgz")


def check_subject(subject: object) -> None:
    """Require a subject to be given by its name."""
    if not isinstance(subject, str):
        raise TypeError(f"subject must be a name, got {subject!r:.60}.")


def subject_folder(subject: str, subjects_dir: PathType | None) -> Path:
    """Require a subject's folder; ``subjects_dir=None`` is MNE's setting."""
    check_subject(subject)
    folder = Path(mne.utils.get_subjects_dir(subjects_dir, raise_error=True)) / subject
    if not folder.is_dir():
        raise FileNotFoundError(f"The subject's folder does not exist: {folder}")
    return folder


def is_fsaverage(subject: str | None) -> bool:
    """Tell whether a subject's surface RAS and scanner RAS are both MNI305."""
    return bool(re.fullmatch(r"fsaverage\d?", subject or ""))


def owner_of(path: Path) -> Path | None:
    """Return the folder of the subject with an MRI whose surface a file is, if any."""
    for parent in path.absolute().parents[:2]:  # as in bem/watershed
        if parent.name in ("bem", "surf") and mri_file(parent.parent):
            return parent.parent
    return None


def first_file(folder: Path, *names: str) -> Path | None:
    """Return the first of these files that exists."""
    return next((folder / name for name in names if (folder / name).is_file()), None)


def cortex_file(folder: Path, name: str) -> Path | None:
    """Return a surface such as "lh.pial", which newer subjects name "lh.pial.T1"."""
    return first_file(folder / "surf", name, f"{name}.T1")


def mri_file(folder: Path) -> Path | None:
    """Return the subject's T1, or another of its volumes."""
    return first_file(folder / "mri", *_VOLUMES)


def anatomy_files(folder: Path) -> list[Path]:
    """Return the files in a subject's folder that a head model can depend on."""
    patterns = (
        *("bem/*.surf", "bem/*-bem.fif", "bem/*-head*.fif", "bem/*-fiducials.fif"),
        *("surf/?h.white*", "surf/?h.pial*", "mri/transforms/talairach.xfm"),
        *(f"mri/{name}" for name in HEAD_VOLUMES + LABEL_VOLUMES + BRAIN_VOLUMES),
    )
    return sorted(
        p for pattern in patterns for p in folder.glob(pattern) if p.is_file()
    )


def scanner_to_surface(folder: Path) -> Floats:
    """Return the map from a subject's scanner RAS to its surface RAS, in m."""
    if (path := mri_file(folder)) is None:
        raise FileNotFoundError(
            f"{folder / 'mri'} has none of {', '.join(_VOLUMES)}. One of these volumes "
            "is needed to convert the subject's scanner RAS to its surface RAS."
        )
    return surface_from_world(load_image(path, "MRI"))


def surface_from_world(image: Any) -> Floats:
    """Return `scanner_to_surface` by one of the subject's volumes."""
    return in_m(image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine))


def surface_to_mni(folder: Path) -> Floats:
    """Return the map from a subject's surface RAS to MNI305, in m."""
    if is_fsaverage(folder.name):
        return np.eye(4)
    path = check_file(folder / "mri/transforms/talairach.xfm", "MNI transform")
    with blaming(f"{path} cannot be used"):
        return mne.read_talxfm(folder.name, folder.parent, verbose=False)["trans"]
