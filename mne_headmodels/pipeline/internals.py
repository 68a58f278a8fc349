"""The private parts of MNE-BIDS-Pipeline that are used, and a check of their form."""

import inspect
from importlib import import_module
from typing import Any

from ..utils.checks import import_optional

PIPELINE = "mne_bids_pipeline"
TESTED = "1.10"
SOLUTION = "steps.source._02_make_bem_solution"
FORWARD = "steps.source._04_make_forward"
INVERSE = "steps.source._05_make_inverse"
AVERAGE = "steps.source._99_group_average"

#: By module and function: the parameters, or None if any will do.
_PARAMETERS = {
    (SOLUTION, "main"): "config",
    (FORWARD, "main"): "config",
    (FORWARD, "get_config"): "config subject session",
    (FORWARD, "get_input_fnames_forward"): "cfg subject session",
    (FORWARD, "run_forward"): "cfg exec_params subject session in_files",
    (FORWARD, "failsafe_run"): None,
    (FORWARD, "gen_log_kwargs"): None,
    (FORWARD, "get_fs_subject"): "config subject session",
    (FORWARD, "get_fs_subjects_dir"): "config",
    (FORWARD, "_get_ss"): None,
    (INVERSE, "main"): "config",
    (INVERSE, "get_config_make_inverse"): "config subject session",
    (INVERSE, "get_input_fnames_make_inverse"): "cfg subject session",
    (AVERAGE, "main"): "config",
}
#: The names that the forward step must look up, or replacing them would do nothing.
_LOOKUPS = {
    "main": ("run_forward", "get_config"),
    "run_forward": ("mne", "make_forward_solution"),
}


def part(name: str) -> Any:
    """Return a module of the pipeline."""
    return import_module(f"{PIPELINE}.{name}")


def check_internals() -> None:
    """Require a pipeline that is built like the version that was tested."""
    import_optional(PIPELINE, "use_in_pipeline")
    for (module, name), wanted in _PARAMETERS.items():
        try:
            found = inspect.signature(getattr(part(module), name)).parameters
        except (ImportError, AttributeError) as error:
            raise unsupported(f"{module}.{name} cannot be found") from error
        if wanted and set(found) != set(wanted.split()):
            raise unsupported(f"{module}.{name} takes {', '.join(found)}")
    for name, wanted_names in _LOOKUPS.items():
        code = inspect.unwrap(getattr(part(FORWARD), name)).__code__
        used = {*code.co_names}
        for inner in filter(inspect.iscode, code.co_consts):  # generator expressions
            used.update(inner.co_names)
        if missing := [each for each in wanted_names if each not in used]:
            raise unsupported(f"{FORWARD}.{name} does not use {missing[0]}")


def unsupported(difference: str) -> RuntimeError:
    """Return the error for a pipeline whose internals differ."""
    return RuntimeError(
        f"use_in_pipeline does not work with MNE-BIDS-Pipeline "
        f"{import_module(PIPELINE).__version__}, in which {difference}. Upgrade "
        f'mne-headmodels, or run: pip install "mne-bids-pipeline=={TESTED}.*"'
    )
