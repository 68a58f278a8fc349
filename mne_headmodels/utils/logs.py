"""MNE's ``verbose`` argument."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from mne import use_log_level

Verbose = bool | str | int | None


def log_level(verbose: Verbose) -> AbstractContextManager[Any]:
    """Set MNE's log level for a block; ``None`` leaves it alone."""
    return nullcontext() if verbose is None else use_log_level(verbose)
