"""What takes the place of the pipeline's source steps, in its main process.

Workers never read the study's configuration. They receive `forward_job` by its name,
and the head inside the step's ``cfg``, which is also the key of the pipeline's cache.
"""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FunctionType, SimpleNamespace
from typing import Any

import mne
from mne.utils import logger

from ..utils.checks import format_names
from ..utils.logs import log_level
from .head import StudyHeads, SubjectHead
from .internals import AVERAGE, FORWARD, INVERSE, SOLUTION, part, unsupported


def replace_steps(heads: StudyHeads) -> None:
    """Make the pipeline use these heads, in place of any that it was given before."""

    def head_of(config: Any, subject: str, session: str | None) -> SubjectHead:
        step = part(FORWARD)
        name = step.get_fs_subject(config=config, subject=subject, session=session)
        return heads.of(subject, session, step.get_fs_subjects_dir(config) / name)

    def get_config(original: Callable[..., Any], **which: Any) -> Any:
        cfg = original(**which)
        cfg.head = head_of(**which)
        # The cache watches a step's source, and would now see only `run_forward`'s.
        cfg.step_source = inspect.getsource(part(FORWARD).run_forward)
        return cfg

    def skip(original: Callable[..., Any], config: Any) -> None:
        _log("info", "Skipping, mne-headmodels needs no BEM solution …")

    def checked(original: Callable[..., Any], config: Any) -> None:
        if config.run_source_estimation:
            _require_current(config, head_of)
        original(config=config)

    def forward(original: Callable[..., Any], config: Any) -> None:
        _rebound(original, run_forward=forward_job)(config=config)

    _wrap(FORWARD, "get_config", get_config)
    _wrap(SOLUTION, "main", skip)
    _wrap(FORWARD, "main", forward)
    _wrap(INVERSE, "main", checked)
    _wrap(AVERAGE, "main", checked)


def _wrap(module: str, name: str, replacement: Callable[..., Any]) -> None:
    """Replace a function by one that is given the pipeline's own as well."""
    original = inspect.unwrap(getattr(part(module), name))

    @wraps(original)
    def wrapper(**kwargs: Any) -> Any:
        return replacement(original, **kwargs)

    setattr(part(module), name, wrapper)


def _rebound(func: Any, **names: Any) -> FunctionType:
    """Return a copy of a function, for which alone some global names differ."""
    copy = FunctionType(
        func.__code__,
        func.__globals__ | names,
        None,
        func.__defaults__,
        func.__closure__,
    )
    copy.__kwdefaults__ = func.__kwdefaults__
    return copy


def forward_job(**kwargs: Any) -> Any:
    """Run `run_forward` with the pipeline's cache and its handling of errors."""
    decorate = part(FORWARD).failsafe_run(get_input_fnames=_input_files)
    return decorate(run_forward)(**kwargs)


def _input_files(**kwargs: Any) -> dict[str, Any]:
    files = dict(part(FORWARD).get_input_fnames_forward(**kwargs))
    if files.pop("bem", None) is None:
        raise unsupported('the forward step has no input file "bem"')
    return files


def run_forward(
    *, cfg: Any, exec_params: Any, subject: str, session: str | None, in_files: Any
) -> Any:
    """Run the pipeline's own step, with ``cfg.head`` in the place of MNE's solver."""
    who, calls = {"subject": subject, "session": session}, []

    def solve(info: Any, trans: Any, src: Any, bem: None, **options: Any) -> Any:
        _log("info", f"Solving {cfg.head.source} with mne-headmodels", **who)
        with _warnings_logged(**who):
            calls.append(fwd := cfg.head.make_forward(info, trans, src, **options))
        return fwd

    step = inspect.unwrap(part(FORWARD).run_forward)
    # The step is never told of a BEM, so it cannot fall back on one.
    written = _rebound(step, mne=_Mne(make_forward_solution=solve))(
        cfg=cfg, exec_params=exec_params, in_files=in_files | {"bem": None}, **who
    )
    if not calls:
        raise unsupported("the forward step did not call mne.make_forward_solution")
    return written


class _Mne(SimpleNamespace):
    """The module ``mne``, but for the attributes that are given."""

    def __getattr__(self, name: str) -> Any:
        return getattr(mne, name)


def _require_current(config: Any, head_of: Callable[..., SubjectHead]) -> None:
    """Refuse to go on from a forward solution of another head.

    One is left if the forward step was not run, or failed with ``on_error="continue"``.
    """
    inverse, stale = part(INVERSE), []
    for subject, session in part(FORWARD)._get_ss(config=config):  # noqa: SLF001
        who = {"subject": subject, "session": session}
        cfg = inverse.get_config_make_inverse(config=config, **who)
        path = inverse.get_input_fnames_make_inverse(cfg=cfg, **who)["forward"].fpath
        if path.is_file() and not head_of(config, **who).made(path):
            stale.append(path.name)
    if stale:
        raise RuntimeError(
            f"{format_names(stale)}: not computed with the head that use_in_pipeline "
            "now asks for. Run the step source/make_forward first. If that step fails "
            "for a subject, mend the cause or add the subject to exclude_subjects."
        )


@contextmanager
def _warnings_logged(**who: Any) -> Iterator[None]:
    """Pass warnings to the pipeline's log; by default the pipeline silences MNE's."""

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            _log("warning", record.getMessage(), **who)
        return record.levelno < logging.WARNING

    level = min(logger.getEffectiveLevel(), logging.WARNING)
    with log_level(level), warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: _log("warning", str(text), **who)
        logger.addFilter(divert)
        try:
            yield
        finally:
            logger.removeFilter(divert)


def _log(level: str, message: str, **who: Any) -> None:
    step, emoji = part(FORWARD), "⚠️" if level == "warning" else None
    getattr(step.logger, level)(**step.gen_log_kwargs(message, emoji=emoji, **who))
