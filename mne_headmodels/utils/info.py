"""Read an Info and pick its channels."""

from os import PathLike
from typing import Any

import mne

from .checks import check_file


def read_info(info: Any) -> mne.Info:
    """Return an Info, from itself or from its file."""
    if isinstance(info, mne.Info):
        return info
    if not isinstance(info, str | PathLike):
        raise TypeError(
            f"info must be an mne.Info or a path, got {type(info).__name__}."
        )
    return mne.io.read_info(check_file(info, "info"), verbose=False)


def pick_names(info: mne.Info, **types: bool) -> list[str]:
    """Return the names of the channels of some types, bad ones too."""
    picks = mne.pick_types(info, **{"ref_meg": False, **types}, exclude=())
    return [info["ch_names"][k] for k in picks]
