"""MNE's objects, from themselves or from their files."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import mne

from ..utils.checks import check_file


def read_epochs(epochs: Any) -> mne.BaseEpochs:
    """Return loaded epochs; loading drops bad trials, so it is done on a copy."""
    epochs = read_object("epochs", epochs, mne.BaseEpochs, mne.read_epochs)
    return epochs if epochs.preload else epochs.copy().load_data()


def read_evoked(evoked: Any) -> mne.Evoked:
    """Return an evoked response, from itself or from a file of one condition."""
    found = read_object("evoked", evoked, mne.Evoked, mne.read_evokeds)
    if isinstance(found, list) and len(found) != 1:
        raise ValueError(
            f"The evoked file has {len(found)} conditions. Read one with "
            "mne.read_evokeds(fname, condition)."
        )
    return found[0] if isinstance(found, list) else found


def read_forward(forward: Any, name: str = "forward") -> mne.Forward:
    """Return a forward solution, from itself or from its file."""
    return read_object(name, forward, mne.Forward, mne.read_forward_solution)


def read_cov(name: str, cov: Any) -> mne.Covariance:
    """Return a covariance, from itself or from its file."""
    return read_object(name, cov, mne.Covariance, mne.read_cov)


def read_object(name: str, value: Any, kind: Any, reader: Callable[..., Any]) -> Any:
    """Return one of MNE's objects, from itself or from its file."""
    if isinstance(value, kind):
        return value
    if not isinstance(value, str | PathLike):
        raise TypeError(
            f"{name} must be an mne.{kind.__name__.removeprefix('Base')} or a path, "
            f"got {type(value).__name__}."
        )
    return reader(check_file(value, name), verbose=False)


def read_dipoles(dipoles: Any) -> list[mne.Dipole]:
    """Return a list of fits, from one or more of them or of their files."""
    fits = list(dipoles) if isinstance(dipoles, list | tuple) else [dipoles]
    for k, fit in enumerate(fits):
        if isinstance(fit, str | PathLike):
            fits[k] = mne.read_dipole(check_file(fit, "dipole"), verbose=False)
        if not isinstance(fits[k], mne.Dipole):
            raise TypeError(
                "dipoles must be an mne.Dipole, its path or a list of those; got "
                f"{type(fits[k]).__name__}."
            )
    if not fits or not all(len(fit.pos) for fit in fits):
        raise ValueError(
            "There are no dipoles: the list, or one of its fits, is empty."
        )
    return fits
