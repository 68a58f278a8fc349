"""A FreeSurfer subject to try things on, from files that installed packages ship."""

import shutil
import tempfile
from pathlib import Path

import mne
from nibabel.freesurfer.io import write_morph_data

from ..io.freesurfer import BEM_SURFACES
from ..models.make.template import fsaverage_shells
from ..mri.atlas import read_hemisphere
from ..utils.checks import PathType

_SUBJECT = "fsaverage5"


def write_example_subject(subjects_dir: PathType | None = None) -> tuple[str, Path]:
    """Write the subject fsaverage5, with no download.

    It has the cortex that nilearn ships, and the three shells of
    `make_template_model`. It has no MRI, cerebellum or deep structures, so it is
    for learning and testing; `make_template_subject` writes a complete subject.
    Use it with ``trans="fsaverage"``.

    Parameters
    ----------
    subjects_dir : path-like | None
        The folder to put it in; by default a new temporary one. A subject of
        that name in it is never replaced.

    Returns
    -------
    subject : str
        ``"fsaverage5"``.
    subjects_dir : pathlib.Path
        The folder.
    """
    root = Path(subjects_dir or tempfile.mkdtemp(prefix="subjects-")).expanduser()
    if (root / _SUBJECT).exists():
        raise FileExistsError(
            f"{root / _SUBJECT} exists. Use that subject, or pass another subjects_dir."
        )
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        _write(Path(scratch) / _SUBJECT)
        shutil.move(Path(scratch) / _SUBJECT, root)
    return _SUBJECT, root


def _write(folder: Path) -> None:
    (folder / "surf").mkdir(parents=True)
    (folder / "bem").mkdir()
    for side, hemi in ("lh", read_hemisphere("left")), ("rh", read_hemisphere("right")):
        for name in "white", "pial", "sphere", "inflated":
            path = folder / f"surf/{side}.{name}"
            mne.write_surface(path, getattr(hemi, name), hemi.tris)
        write_morph_data(folder / f"surf/{side}.curv", hemi.curv)
    for name, shell in zip(BEM_SURFACES, fsaverage_shells(), strict=True):
        mne.write_surface(folder / f"bem/{name}.surf", 1e3 * shell.points, shell.tris)
