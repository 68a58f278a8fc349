"""Measured BEM surfaces for a FreeSurfer subject."""

import tempfile
from os.path import lexists
from pathlib import Path

from mne.utils import logger, warn

from ..anatomy.skull import measure_skull
from ..io.freesurfer import BEM_SURFACES, mri_file, subject_folder
from ..io.images import load_image
from ..utils.checks import PathType, format_names
from ..utils.logs import Verbose, verbose
from .files import write_shells
from .folder import backup_name, check_writable

_SURFACES = [f"{name}.surf" for name in BEM_SURFACES]


@verbose
def make_bem_surfaces(
    subject: str,
    subjects_dir: PathType | None = None,
    *,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> Path:
    """Measure a FreeSurfer subject's inner skull, outer skull and skin in its T1.

    Use it in place of `mne.bem.make_watershed_bem`, whose outer skull is only the
    skin moved inward. It takes seconds, and does not run FreeSurfer.

    Parameters
    ----------
    subject : str
        The subject's name. Its folder must have ``mri/T1.mgz``, and also one of
        ``mri/aseg.mgz``, ``mri/brain.mgz`` and the pial surfaces.
    subjects_dir : path-like | None
        The folder that holds the subject, as in MNE.
    overwrite : bool
        Whether to replace the subject's surfaces. The old ones are then kept beside
        the new, with names that end in ``.bak``.
    %(verbose)s

    Returns
    -------
    folder : pathlib.Path
        The subject's ``bem`` folder. It holds ``inner_skull.surf``,
        ``outer_skull.surf`` and ``outer_skin.surf``, and the skin as
        ``{subject}-head.fif`` unless that file was there already.
    """
    folder = subject_folder(subject, subjects_dir)
    bem = folder / "bem"
    if (taken := [name for name in _SURFACES if lexists(bem / name)]) and not overwrite:
        raise FileExistsError(
            f"{bem} has {format_names(taken)}. Pass overwrite=True to replace them; "
            "the old files are kept."
        )
    check_writable(bem if bem.is_dir() else folder)
    shells = measure_skull(folder)
    bem.mkdir(exist_ok=True)
    # The user's co-registration rests on the head surface that is there.
    head = [name for name in [f"{subject}-head.fif"] if not lexists(bem / name)]
    with tempfile.TemporaryDirectory(dir=bem, prefix=".partial-") as scratch:
        write_shells(shells, subject, Path(scratch), load_image(mri_file(folder), "T1"))
        # Renaming leaves alone what a link points to, such as watershed's own files.
        moves = [(bem / name, backup_name(bem / name)) for name in taken]
        _rename_all(moves + [(Path(scratch, n), bem / n) for n in (*_SURFACES, *head)])
    logger.info(f"Wrote {format_names(_SURFACES)} in {bem}")
    if stale := sorted(path.name for path in bem.glob("*-bem*.*") if path.is_file()):
        warn(
            f"{bem} still holds {format_names(stale)}, made from other surfaces. Make "
            "them again with mne.make_bem_model and mne.make_bem_solution."
        )
    return bem


def _rename_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename all of the files, or none."""
    done = []
    try:
        for old, new in moves:
            old.rename(new)
            done.append((old, new))
    except BaseException:
        for old, new in reversed(done):
            new.rename(old)
        raise
