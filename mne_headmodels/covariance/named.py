"""Apply the estimator of Beltrachini (2012) to trials, in space and in time."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from ..io.objects import read_forward
from ..measurement.rank import count_rank
from ..utils.arrays import Floats
from ..utils.checks import format_names, select
from ..utils.memory import require_memory
from .patterns import electrode_cosines, positions
from .published import (
    TARGETS,
    Axis,
    fit_damped_cosine,
    fit_dipole_layer,
    shrink,
)
from .spatial import Estimate
from .spectrum import count_independent
from .subspace import find_subspaces, joint_basis
from .trials import Trials, residuals, sample_covariance

MAX_TIMES = 4000


def read_target(target: Any) -> tuple[str, mne.Forward | None]:
    """Return the target's name, and its forward solution if it is one ("auto")."""
    if isinstance(target, str) and target in ("auto", *TARGETS):
        return target, None
    if isinstance(target, mne.Forward | PathLike) or (
        isinstance(target, str) and Path(target).suffix
    ):
        return "auto", read_forward(target)
    got = repr(target) if isinstance(target, str) else type(target).__name__
    raise ValueError(
        f"target must be one of 'auto', {', '.join(map(repr, TARGETS))}, or a forward "
        f"solution; got {got}."
    )


def check_target(trials: Trials, name: str) -> None:
    """Require scalp electrodes with positions for the targets that model them."""
    if name == "auto" or TARGETS[name][0] != "model":
        return
    if others := sorted(set(map(str, trials.types)) - {"eeg"}):
        raise ValueError(
            f"target={name!r} models scalp EEG, but the epochs have "
            f'{" and ".join(others)} channels. Use "auto", or a forward solution.'
        )
    names, known = trials.info["ch_names"], positions(trials.info)[1]
    if missing := select(names, ~known):
        raise ValueError(
            f"target={name!r} needs electrode positions, but {len(missing)} of the "
            f"{len(names)} channels have none: {format_names(missing)}. Set a montage, "
            'or use "auto".'
        )


def check_length(trials: Trials) -> None:
    """Refuse a temporal covariance that would take too long or too much memory."""
    advice = "Shorten the window, or decimate the epochs."
    if (n_times := len(trials.times)) > MAX_TIMES:
        raise ValueError(
            f"The window has {n_times:,} samples; the limit for a temporal covariance "
            f"is {MAX_TIMES:,}. {advice}"
        )
    require_memory(80 * n_times**2, f"A covariance of {n_times} samples", advice)


def shrink_time(trials: Trials, name: str) -> Estimate:
    """Estimate the temporal covariance, with mean diagonal 1."""
    noise = residuals(trials.data)

    def n_channels() -> float:
        # tr(S²) / tr(S)² of one matrix is about 1 / n_channels + 1 / n_times.
        sample = sample_covariance(noise)
        share = np.sum(sample**2) / np.trace(sample) ** 2 - 1 / count_independent(noise)
        return float(1 / np.clip(share, 1 / len(sample), 1))

    axis = Axis(lambda matrix: matrix, fit_damped_cosine, _one(trials), n_channels)
    found = shrink(noise.mT, name, axis)
    assert found.target is not None
    level = np.diag(found.cov).mean()
    return Estimate(
        found.cov / level, found.target / level, found.shrinkage, found.parameters
    )


def shrink_space(trials: Trials, name: str, prewhiten: bool) -> Estimate:
    """Estimate the spatial covariance, after whitening in time if that is asked."""
    noise = residuals(trials.data)
    if prewhiten:
        white = noise @ time_whitener(trials, name)
        # An estimated whitener does not keep the power, which MNE relies on.
        noise = white * (np.linalg.norm(noise) / np.linalg.norm(white))
    # The sample's diagonal picks the directions, where SSS leaves a choice.
    variances = np.diag(np.einsum("kpn,kpn->p", noise, noise))
    basis = joint_basis(find_subspaces(trials), variances)

    def keep(matrix: Floats) -> Floats:
        if basis.shape[1] == len(basis):
            return matrix
        return basis @ (basis.T @ matrix @ basis) @ basis.T

    def fit(sample: Floats) -> tuple[Floats, dict[str, float]]:
        cosines = electrode_cosines(positions(trials.info)[0])
        return fit_dipole_layer(sample, cosines, keep)

    axis = Axis(keep, fit, _one(trials), partial(count_independent, noise))
    found = shrink(noise, name, axis)
    return Estimate(keep(found.cov), found.target, found.shrinkage, found.parameters)


def time_whitener(trials: Trials, name: str) -> Floats:
    """Return W (n_times, rank), for which the columns of Y W are uncorrelated."""
    check_length(trials)
    n_trials, n_channels, n_times = trials.data.shape
    if n_times > (n_rows := (n_trials - 1) * n_channels):
        warn(
            f"The window's {n_times} samples are more than the {n_rows} independent "
            f"time series from which target={name!r} estimates its whitener in time. "
            "That distorts the result. "
            'Shorten the window, pass prewhiten=False, or use target="auto".'
        )
    values, vectors = np.linalg.eigh(shrink_time(trials, name).cov)
    rank = count_rank(values[::-1])
    return vectors[:, -rank:] / np.sqrt(values[-rank:])


def _one(trials: Trials) -> float:
    """Return the variance 1 in the SI unit of the type that is first by name."""
    return float(trials.scale[np.argsort(trials.types)[0]] ** 2)
