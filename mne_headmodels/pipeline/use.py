"""The one call that a study's configuration file makes."""

import inspect
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ..fem.solvers.choose import check_solver
from ..forward.sources import MID_GRAY, check_depth
from ..models.make.subject import check_subject_options, make_fem_model_from_subject
from ..utils.checks import PathType
from ..utils.docs import fill_doc
from .head import StudyHeads
from .internals import check_internals
from .steps import replace_steps

_MESHING = ("tissues", "conductivity", "resolution", "cortex", "skull")


@fill_doc
def use_in_pipeline(
    model: PathType | None = None,
    *,
    solver: str = "auto",
    cortical_depth: float = MID_GRAY,
    **options: Any,
) -> None:
    """Make MNE-BIDS-Pipeline compute its forward solutions with this package.

    Call it in the study's configuration file. It holds until Python exits, and a
    later call replaces it. No file of the pipeline is changed.

    Parameters
    ----------
    model : path-like | None
        ``None`` meshes each participant's FreeSurfer subject, or the study's
        template, with `make_fem_model_from_subject`. Otherwise this is the file of a
        saved head model, in which ``{subject}``, ``{session}`` and ``{fs_subject}``
        stand for the two BIDS labels and the FreeSurfer subject's name.
    solver : "auto" | "cholmod" | "scipy" | "multigrid"
        As in `make_forward_solution`.
    %(cortical_depth)s
    **options
        ``tissues``, ``conductivity``, ``resolution``, ``cortex`` and ``skull``, as in
        `make_fem_model_from_subject`. They do not apply to a saved model.
    """
    check_solver(solver)
    solving = {"solver": solver, "cortical_depth": check_depth(cortical_depth)}
    if unknown := [name for name in options if name not in _MESHING]:
        raise TypeError(
            f"use_in_pipeline has no option {unknown[0]!r}. The head's options are "
            f"{', '.join(_MESHING)}."
        )
    if model is None:
        heads = StudyHeads(None, Path.cwd(), _read_meshing(options), solving)
    elif options:
        raise ValueError(
            f"A saved model is used as it is, so {', '.join(options)} cannot be given "
            "with model. Set those options when you make the model."
        )
    else:
        heads = StudyHeads(_read_pattern(model), Path.cwd(), None, solving)
    check_internals()
    replace_steps(heads)


def _read_meshing(given: dict[str, Any]) -> dict[str, Any]:
    """Check the options and spell them out, so that equal heads have equal options."""
    parameters = inspect.signature(make_fem_model_from_subject).parameters
    options = {name: given.get(name, parameters[name].default) for name in _MESHING}
    sigma = check_subject_options(**options)
    return options | {"tissues": tuple(sigma), "conductivity": sigma}


def _read_pattern(model: PathType) -> str:
    if not isinstance(model, str | PathLike):
        raise TypeError(
            f"model must be a file's name, got {type(model).__name__}. Save the model "
            "with its save method, and pass that file."
        )
    try:
        fspath(model).format(subject="", session="", fs_subject="")
    except (LookupError, ValueError, AttributeError) as error:
        raise ValueError(
            "In model, only {subject}, {session} and {fs_subject} may stand in braces; "
            f"got {fspath(model)!r}."
        ) from error
    return fspath(model)
