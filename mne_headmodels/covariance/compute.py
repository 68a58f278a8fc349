"""Estimate the noise from the trials themselves."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..io.types import EpochsLike, ForwardLike
from ..measurement.picks import good_channels
from ..utils.checks import check_option
from ..utils.logs import Verbose, verbose
from .conditions import read_conditions
from .flipflop import flip_flop
from .named import (
    check_length,
    check_target,
    read_target,
    shrink_space,
    shrink_time,
)
from .result import KroneckerCovariance
from .spatial import Estimate, blend_modalities, forward_pattern, tame
from .subspace import find_subspaces
from .trials import Trials, read_trials, residuals, sample_covariance


@verbose
def compute_shrinkage_covariance(
    epochs: EpochsLike | Sequence[EpochsLike],
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    target: str | ForwardLike = "auto",
    prewhiten: bool = True,
    robust: bool = True,
    verbose: Verbose = None,
) -> mne.Covariance:
    """Estimate the noise covariance from as few as two trials.

    The noise is taken to be the trials minus their mean, so no baseline is needed.
    Whatever differs between trials counts as noise, including any variation of the
    response itself.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list of these
        The trials. Each event type, and each item of a list, has its own mean.
        Their good MEG, EEG, ECoG, sEEG and DBS channels are used, with all
        projectors applied.
    tmin, tmax : float | None
        The window in s, both ends included. ``None`` is that end of the epochs.
    target : str | mne.Forward | path-like
        What to shrink toward. ``"auto"`` blends models of background activity,
        made from the sensors' positions, with weights that best predict held-out
        trials. A forward solution adds random dipoles at its sources to that
        blend. The following six names select the estimator of
        Beltrachini (2012):

        ``"identity"``
            The identity in SI units, so its effect depends on the units.
        ``"scaled_identity"``
            White noise of the sample's mean power.
        ``"diagonal"``
            The sample's variances.
        ``"rank_one"``
            Those variances, perfectly correlated; this target is singular.
        ``"equal_power_model"``, ``"unequal_power_model"``
            The correlations from a layer of random dipoles, with the mean power
            or with each channel's own. For scalp EEG with positions.
    prewhiten : bool
        Whether to decorrelate the samples in time first, so that more of them
        count. With ``"auto"`` or a forward solution, this is done only as far as it
        helps to predict held-out trials.
    robust : bool
        Whether to scale back a burst in one trial, such as a blink, that
        outweighs all other trials together. The log names the trial. This needs at
        least three trials, and does not apply to the six named targets.
    %(verbose)s

    Returns
    -------
    cov : mne.Covariance
        The covariance of one trial, with the rank of the data. ``nfree`` is
        ``(n_trials - n_conditions) * n_times``.
    """
    name, forward = read_target(target)
    trials = _read(epochs, tmin, tmax)
    check_target(trials, name)
    if name == "auto":
        found = _blend(trials, forward, prewhiten, robust)
    else:
        found = shrink_space(trials, name, prewhiten)
        logger.info(f"    shrinkage {found.shrinkage:.3f}")
    return trials.covariance(found.cov, "shrinkage")


@verbose
def compute_kronecker_covariance(
    epochs: EpochsLike | Sequence[EpochsLike],
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    method: str = "shrinkage",
    target: str | ForwardLike = "auto",
    robust: bool = True,
    verbose: Verbose = None,
) -> KroneckerCovariance:
    """Estimate the noise's covariance in space and in time.

    Parameters
    ----------
    epochs, tmin, tmax
        As in `compute_shrinkage_covariance`. The window may have up to 4,000 samples.
    method : "shrinkage" | "empirical" | "ml"
        Shrinkage, the sample covariances, or maximum likelihood, which estimates the
        two factors in turn. The last two methods divide by ``n_trials - 1``, since the
        mean is estimated.
    target : str | mne.Forward | path-like
        As in `compute_shrinkage_covariance`; for ``method="shrinkage"`` only.
        Each of the six named targets applies to both factors, without pre-whitening.
        The two model targets are a damped cosine in time. With ``"auto"`` or a forward
        solution, the spatial factor is that of `compute_shrinkage_covariance`, and the
        temporal factor has the target ``"equal_power_model"``.
    robust, verbose
        As in `compute_shrinkage_covariance`. Only shrinkage is made robust.

    Returns
    -------
    cov : KroneckerCovariance
        The ``spatial`` and ``temporal`` factors, with their targets and ``plot()``.
    """
    check_option("method", method, ("shrinkage", "empirical", "ml"))
    name, forward = read_target(target)
    if method != "shrinkage" and (name != "auto" or forward is not None):
        raise ValueError(
            f'method={method!r} has no target. Leave target out, or use "shrinkage".'
        )
    trials = _read(epochs, tmin, tmax)
    check_target(trials, name)
    check_length(trials)
    if method != "shrinkage":
        space, time = _unshrunk(trials, method)
    elif name == "auto":
        space = _blend(trials, forward, True, robust)
        time = shrink_time(trials, "equal_power_model")
    else:
        space = shrink_space(trials, name, prewhiten=False)
        time = shrink_time(trials, name)
    return _wrap(trials, method, space, time)


def _read(epochs: Any, tmin: float | None, tmax: float | None) -> Trials:
    epochs = read_conditions(epochs)
    trials = read_trials(epochs, list(good_channels(epochs.info)), tmin, tmax)
    logger.info(
        f"Estimating the noise from {len(epochs)} trials of {len(trials.times)} samples"
    )
    return trials


def _blend(
    trials: Trials, forward: mne.Forward | None, prewhiten: bool, robust: bool
) -> Estimate:
    pattern = None if forward is None else forward_pattern(trials, forward)
    spaces = find_subspaces(trials)
    if robust:
        tame(trials)
    return blend_modalities(trials, spaces, pattern, prewhiten)


def _unshrunk(trials: Trials, method: str) -> tuple[Estimate, Estimate]:
    noise = residuals(trials.data)
    if method == "ml":
        rank = sum(space.rank for space in find_subspaces(trials).values())
        # A projector across modalities is in none of their subspaces.
        rank = min(rank, round(np.trace(trials.projector)))
        spatial, temporal = flip_flop(noise, rank)
        spatial = spatial * np.diag(temporal).mean()
    else:
        spatial, temporal = sample_covariance(noise), sample_covariance(noise.mT)
    temporal = temporal / np.diag(temporal).mean()
    return Estimate(spatial, None, 0.0, {}), Estimate(temporal, None, 0.0, {})


def _wrap(
    trials: Trials, method: str, space: Estimate, time: Estimate
) -> KroneckerCovariance:
    noise, sfreq = residuals(trials.data), trials.info["sfreq"]
    return KroneckerCovariance(
        trials.covariance(space.cov, method),
        time.cov,
        trials.times,
        space.shrinkage,
        time.shrinkage,
        None if space.target is None else trials.unscale(space.target),
        time.target,
        space.parameters | {key: sfreq * x for key, x in time.parameters.items()},
        _samples=(sample_covariance(noise), sample_covariance(noise.mT)),
    )
