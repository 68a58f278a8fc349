"""MNE's ``verbose`` argument."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from mne import set_log_level

from .docs import fill_doc

P = ParamSpec("P")
R = TypeVar("R")
Verbose = bool | str | int | None


class _Levels:
    """The levels that running calls asked for. MNE has one level for all threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.asked: dict[object, Verbose] = {}
        self.before: Verbose = None

    @contextmanager
    def use(self, verbose: Verbose) -> Iterator[None]:
        """Hold a level; the last call to end restores what the first one found."""
        key = object()
        with self.lock:
            found = set_log_level(verbose, return_old_level=True)
            if not self.asked:
                self.before = found
            self.asked[key] = verbose
        try:
            yield
        finally:
            with self.lock:
                del self.asked[key]
                set_log_level([self.before, *self.asked.values()][-1])


_LEVELS = _Levels()


def log_level(verbose: Verbose) -> AbstractContextManager[Any]:
    """Set MNE's log level for a block; ``None`` leaves it alone."""
    return nullcontext() if verbose is None else _LEVELS.use(verbose)


def verbose(func: Callable[P, R]) -> Callable[P, R]:
    """Run a function at the log level of its argument ``verbose``, and `fill_doc`."""
    names = list(inspect.signature(func).parameters)

    @wraps(fill_doc(func))
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        given = dict(zip(names, args, strict=False)) | kwargs
        with log_level(cast(Verbose, given.get("verbose"))):
            return func(*args, **kwargs)

    return wrapper
