"""Choose a subject's skull: its own surfaces, one measured, or one estimated."""

from pathlib import Path

from mne.utils import logger, warn

from ..geometry.surface import Surface
from ..geometry.validate import closed_surface
from .cortex import Cortex
from .skull import estimate_skull, has_brain, measure_skull, t1_file
from .subject import read_shells, read_subject_surfaces
from .subject_checks import describe_cut
from .watershed import describe_watershed

SKULLS = ("auto", "bem", "t1", "aseg")
_DONE = {"t1": "measured in the T1", "aseg": "estimated around the brain"}


def choose_shells(
    folder: Path, skull: str, brain: Cortex | None
) -> tuple[tuple[Surface, ...], str | None]:
    """Return the three shells, and a note on their origin if they are new ones."""
    if skull in _DONE:
        return _make(folder, skull), f"The skull was {_DONE[skull]}, as asked"
    if skull == "bem":
        logger.info(
            "Taking the skull and the skin from the subject's surfaces, as asked"
        )
        return read_shells(folder), None
    try:
        surfaces = read_subject_surfaces(folder).values()
    except FileNotFoundError:
        if not has_brain(folder):
            raise
        return _replace(folder, "The subject lacks the three BEM surfaces")
    if signs := describe_watershed([Surface(s["rr"], s["tris"]) for s in surfaces]):
        fault = f"The subject's outer skull is watershed's: {signs}"
        if not has_brain(folder):
            warn(
                f"{fault}. It is used all the same, since the subject has no "
                'mri/aseg.mgz to make a better one from. Pass skull="bem" to accept it.'
            )
            return read_shells(folder), None
    else:
        shells = read_shells(folder)
        if brain is None or not (fault := describe_cut(shells[0], brain)):
            logger.info(
                "Taking the skull and the skin from the subject's surfaces, which show "
                "no sign of watershed and no deep cut into the brain"
            )
            return shells, None
    shells, note = _replace(folder, fault)
    warn(f'{note}. Pass skull="bem" to use the subject\'s surfaces as they are.')
    return shells, note


def _replace(folder: Path, fault: str) -> tuple[tuple[Surface, ...], str]:
    """Return the best shells that the files allow, and what was done."""
    lack = "There is no T1"
    if t1_file(folder):
        try:
            return _make(folder, "t1"), f"{fault}. The skull was {_DONE['t1']} instead"
        except ValueError as error:
            warn(f"The skull could not be measured. {error}")
            lack = "The T1 does not show the skull"
    return _make(folder, "aseg"), f"{fault}. {lack}, so the skull was {_DONE['aseg']}"


def _make(folder: Path, skull: str) -> tuple[Surface, ...]:
    shells = (measure_skull if skull == "t1" else estimate_skull)(folder)
    return tuple(
        closed_surface(shell.points / 1e3, shell.tris, name.replace("_", " "))
        for name, shell in vars(shells).items()
    )
