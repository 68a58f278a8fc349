"""Turn epochs into checked, projected and scaled arrays."""

from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.utils import warn
from numpy.typing import NDArray

from ..io._mne import projection_matrix
from ..io.info import modalities
from ..utils.arrays import Floats, Ints
from ..utils.checks import format_names, select
from ..utils.memory import require_memory
from .conditions import find_conditions, merge_conditions

MAX_CHANNELS = 1500


@dataclass(frozen=True, eq=False)
class Trials:
    """The good channels of some epochs, with their types on one scale.

    Attributes
    ----------
    data : array, shape (n_trials, n_channels, n_times)
        Trials that share one mean; see `merge_conditions`.
    recorded : array, shape (n_epochs, n_channels, n_times)
        The window, projected and then multiplied by ``scale``. With one condition
        it is ``data``.
    conditions : list of array
        The epochs of each condition.
    context : array, shape (n_trials, n_channels, n) | None
        The same for the whole epochs, if the window is too short to show the rank.
    scale : array, shape (n_channels,)
        One over the typical noise amplitude of each channel's type, in 1/V, 1/T, m/T.
    types : array of str, shape (n_channels,)
        The channel types.
    projector : array, shape (n_channels, n_channels)
        The projectors' matrix, for data in SI units.
    info : mne.Info
        The channels.
    bads : list of str
        The bad channels of the epochs.
    times : array, shape (n_times,)
        The window's times in s.
    """

    data: Floats
    recorded: Floats
    conditions: list[Ints]
    context: Floats | None
    scale: Floats
    types: NDArray[np.str_]
    projector: Floats
    info: mne.Info
    bads: list[str]
    times: Floats

    @property
    def groups(self) -> dict[str, Ints]:
        """The rows of each modality."""
        return modalities(self.types)

    def unscale(self, matrix: Floats) -> Floats:
        """Return a covariance of ``data`` in SI units."""
        matrix = matrix / np.outer(self.scale, self.scale)
        matrix = self.projector @ matrix @ self.projector.T
        return (matrix + matrix.T) / 2

    def covariance(self, matrix: Floats, method: str) -> mne.Covariance:
        """Wrap a covariance of ``data``."""
        n_trials, _, n_times = self.data.shape
        return mne.Covariance(
            self.unscale(matrix),
            list(self.info["ch_names"]),
            list(self.bads),
            deepcopy(self.info["projs"]),
            nfree=(n_trials - 1) * n_times,
            method=method,
        )


def read_trials(
    epochs: mne.BaseEpochs, names: list[str], tmin: float | None, tmax: float | None
) -> Trials:
    """Check some channels of loaded epochs, and cut the window out."""
    window = _window(epochs, tmin, tmax)
    _check_size(len(epochs), len(names), window.stop - window.start)
    picks = [epochs.ch_names.index(name) for name in names]
    info = mne.pick_info(epochs.info, picks, verbose=False)
    whole = epochs.get_data(copy=False)
    data = np.ascontiguousarray(whole[:, picks, window])
    types = np.array(info.get_channel_types())
    _check_values(data, names)
    _check_variation(data, names, types)
    projector = projection_matrix(info["projs"], names)
    if info["projs"]:
        data = projector @ data
    recorded, conditions = data, find_conditions(epochs.events[:, 2])
    data = merge_conditions(recorded, conditions)
    scale = _scale(data, types)
    recorded *= scale[:, None]
    if data is not recorded:
        data *= scale[:, None]
    context = None
    if (len(data) - 1) * data.shape[2] < 4 * len(names):
        context = scale[:, None] * (projector @ whole[:, picks])
        context = context if np.isfinite(context).all() else data
    times, bads = epochs.times[window].copy(), list(epochs.info["bads"])
    return Trials(
        data, recorded, conditions, context, scale, types, projector, info, bads, times
    )


def _window(epochs: mne.BaseEpochs, tmin: float | None, tmax: float | None) -> slice:
    """Round both ends to the nearest sample and include them, as MNE does."""
    times, sfreq = epochs.times, epochs.info["sfreq"]
    ends: dict[str, Any] = {"tmin": tmin, "tmax": tmax}
    for name, end in ends.items():
        if end is not None and not isinstance(end, Real):
            raise TypeError(f"{name} must be a time in s or None, got {end!r}.")
    samples = np.round(times * sfreq)
    inside = np.flatnonzero(
        (samples >= (-np.inf if tmin is None else np.round(tmin * sfreq)))
        & (samples <= (np.inf if tmax is None else np.round(tmax * sfreq)))
    )
    if not len(inside):
        raise ValueError(
            f"No sample lies from tmin={tmin} to tmax={tmax}; the epochs run from "
            f"{times[0]:g} to {times[-1]:g} s."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _check_size(n_trials: int, n_channels: int, n_times: int) -> None:
    if n_trials < 2:
        raise ValueError(
            "The noise is what is left of the trials after their mean, so at least "
            f"two trials are needed; got {n_trials}."
        )
    if n_trials == 2 and n_times == 1:
        raise ValueError("Two trials of one sample are too few. Widen the window.")
    if n_channels > MAX_CHANNELS:
        raise ValueError(
            f"The epochs have {n_channels:,} good channels; the limit is "
            f"{MAX_CHANNELS:,}. Pick fewer channels."
        )
    require_memory(
        8 * n_channels * (4 * n_trials * n_times + 250 * n_channels),
        f"The covariance of {n_trials} trials of {n_channels} by {n_times} samples",
        "Shorten the window, or decimate the epochs.",
    )


def _check_values(data: Floats, names: list[str]) -> None:
    if np.iscomplexobj(data):
        raise TypeError("The epochs are complex; they must be real.")
    broken = np.asarray(~np.isfinite(data).all(axis=2))
    if broken.any():
        channels = select(names, broken.any(axis=0))
        trials = [str(k) for k in np.flatnonzero(broken.any(axis=1))]
        raise ValueError(
            f"The epochs have NaN or infinite values in {format_names(channels)} "
            f"(trials {format_names(trials)}). Drop those trials, or mark those "
            "channels as bad."
        )


def _check_variation(data: Floats, names: list[str], types: NDArray[np.str_]) -> None:
    spread = np.ptp(data, axis=0).max(axis=1)
    if not spread.any():
        raise ValueError(
            f"The {len(data)} trials are identical or flat, so they show no noise. "
            "Pass single trials, not copies of an average."
        )
    # A channel that is stuck at another level in each trial is flat too.
    if data.shape[2] > 1:
        spread = np.minimum(spread, np.ptp(data, axis=2).max(axis=0))
    usual = {kind: np.median(spread[types == kind]) for kind in np.unique(types)}
    flat = spread <= 1e-6 * np.array([usual[kind] for kind in types])
    if flat.any():
        raise ValueError(
            f"{flat.sum()} of the {len(names)} channels are flat: "
            f"{format_names(select(names, flat))}. Add them to "
            'info["bads"]; for a reference electrode, apply an average reference.'
        )
    if n_copies := len(data) - len({hash(trial.tobytes()) for trial in data}):
        warn(
            f"{n_copies} of the {len(data)} trials are copies of others. Trials are "
            "taken as independent, so the estimate is shrunk too little. Drop the "
            "copies."
        )


def _scale(data: Floats, types: NDArray[np.str_]) -> Floats:
    mean = data.mean(axis=0)
    std = np.sqrt(np.mean([((trial - mean) ** 2).mean(axis=1) for trial in data], 0))
    scale = np.empty(len(types))
    for kind in np.unique(types):
        if not (typical := np.median(std[types == kind])):
            raise ValueError(
                f"The projectors leave nothing of the {kind} channels. Remove some "
                "projectors, or drop those channels."
            )
        scale[types == kind] = 1 / typical
    return scale


def residuals(data: Floats) -> Floats:
    """Return what is left of the trials after their mean."""
    return data - data.mean(axis=0)


def sample_covariance(noise: Floats) -> Floats:
    """Return the unbiased estimate from residuals."""
    return scatter(noise) / ((len(noise) - 1) * noise.shape[2])


def scatter(data: Floats) -> Floats:
    """Return Σ Y Yᵀ over the trials Y."""
    total = np.zeros((data.shape[1], data.shape[1]))
    for trial in data:
        total += trial @ trial.T
    return total
