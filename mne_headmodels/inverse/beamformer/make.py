"""The maximum-contrast beamformer that needs no control data."""

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.utils import logger, warn

from ...covariance.named import check_length, check_target, read_target
from ...covariance.trials import Trials, read_trials
from ...io.estimates import as_estimate
from ...io.objects import read_cov, read_epochs, read_forward
from ...io.types import CovLike, EpochsLike, ForwardLike, ScalarEstimate
from ...measurement.channels import Channels, Names, match_channels
from ...measurement.references import Reference
from ...measurement.whitening import measure_noise
from ...utils.arrays import Floats
from ...utils.logs import Verbose, verbose
from ...utils.memory import require_memory
from .contrast import WEAKEST, WEAKEST_MEG, Scan, scan
from .noise import estimate_noise, given_noise, signal_root


@verbose
def make_constrained_beamformer(
    epochs: EpochsLike,
    forward: ForwardLike,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_cov: CovLike | None = None,
    target: str | ForwardLike = "auto",
    prewhiten: bool = True,
    average: bool = True,
    reduce_rank: bool = False,
    reference: Reference | None = None,
    verbose: Verbose = None,
) -> tuple[Beamformer, ScalarEstimate]:
    """Make unit-gain filters of maximum contrast, from as few as two trials.

    Each filter passes its source unchanged with the least noise, and has the
    orientation that maximises F, the output's power over that of the noise alone
    (Beltrachini, 2012). It does not null other sources that repeat in every
    trial, so it is meant for one dominant source.

    Parameters
    ----------
    epochs : mne.Epochs | path-like
        Trials of one response, such as aligned spikes.
    forward : mne.Forward | path-like
        Any source space, with free or fixed orientations. Channel types that the
        forward solution lacks are left out. For the other types, it must have every
        good channel.
    tmin, tmax : float | None
        The window in s, both ends included. ``None`` is that end of the epochs.
    noise_cov : mne.Covariance | path-like | None
        The noise of one trial. ``None`` estimates it from the window.
    target : str | mne.Forward | path-like
        As in `compute_shrinkage_covariance`. ``"auto"`` also uses ``forward``.
        If ``noise_cov`` is given, the target affects only the pre-whitening.
    prewhiten : bool
        Whether to decorrelate the samples in time, for the noise estimate and
        for F. For F, the six named targets whiten fully, and the others half way.
        The filters themselves apply to data that are not whitened.
    average : bool
        Whether the signal is the trials' mean alone. ``False`` takes the power of
        the single trials, which also finds activity that is not phase-locked if
        ``noise_cov`` comes from other data.
    reduce_rank : bool
        Whether to leave out each source's weakest orientation, as in MNE. With
        MEG alone, any orientation whose field is under 2% of the strongest is always
        left out.
    reference : None | str | list | dict
        The reference that the data have, as in `fit_dipole`.
    %(verbose)s

    Returns
    -------
    filters : mne.beamformer.Beamformer
        The filters, for `mne.beamformer.apply_lcmv` and the related functions. Their
        output is in A·m. As in MNE, ``filters["max_power_ori"]`` has the
        orientations along the axes of ``forward``, and the data must keep the order of
        their channels.
    contrast : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        F for each source, as one time point at the middle of the window. With the
        true noise covariance, F is near 1 for noise alone.
    """
    name, background = read_target(target)
    epochs, forward = read_epochs(epochs), read_forward(forward)
    noise_cov = None if noise_cov is None else read_cov("noise_cov", noise_cov)
    names = Names(data="epochs", gain="forward solution", cov="noise_cov")
    channels = match_channels(
        epochs.info, forward["info"], noise_cov, None, names, reference, _sample(epochs)
    )
    trials = read_trials(epochs, channels.info["ch_names"], tmin, tmax)
    gain = _gain(channels, trials, forward, reduce_rank)
    check_target(trials, name if noise_cov is None else "auto")
    if prewhiten and name != "auto":
        check_length(trials)
    logger.info(
        f"Making filters for {gain.shape[1]} sources and {len(gain)} channels, "
        f"from {len(epochs)} trials of {len(trials.times)} samples"
    )
    estimated = noise_cov is None
    if noise_cov is None:
        noise_cov = estimate_noise(trials, name, background, gain, prewhiten)
    else:
        noise_cov = given_noise(trials, noise_cov)
    measurement = measure_noise(channels, noise_cov, scale=trials.scale, bipolar=True)
    if not estimated:
        data = np.hstack(list(trials.recorded[:20])) / trials.scale[:, None]
        measurement = measurement.without_empty(data)
    whitener = measurement.whitener / trials.scale
    if len(whitener) <= gain.shape[2]:
        raise ValueError(
            f"The noise has rank {len(whitener)}, so every source fits equally "
            "well. Use more channels, or a noise_cov of higher rank."
        )
    signal, floor = signal_root(trials, whitener, name, prewhiten, average)
    weakest = WEAKEST_MEG if measurement.meg_only else WEAKEST
    found = scan(gain, whitener, signal, weakest, reduce_rank)
    filters = _pack(trials, forward, found, noise_cov, len(whitener))
    contrast = as_estimate(
        found.power + floor,
        forward["src"],
        trials.times.mean(),
        epochs.info["sfreq"],
    )
    return filters, contrast


def _sample(epochs: mne.BaseEpochs) -> Floats:
    """Return enough trials, end to end, to show what was done to them."""
    some = epochs.get_data(copy=False)[: 2 + 5000 // len(epochs.times)].real
    return some.swapaxes(0, 1).reshape(some.shape[1], -1)


def _gain(
    channels: Channels, trials: Trials, forward: mne.Forward, reduce_rank: bool
) -> Floats:
    """Return the scaled gain, with shape (n_channels, n_sources, n_orient)."""
    names, n_sources = trials.info["ch_names"], forward["nsource"]
    if reduce_rank and mne.forward.is_fixed_orient(forward):
        raise ValueError(
            "reduce_rank needs a forward solution with free orientations, but this one "
            "is fixed. Pass reduce_rank=False."
        )
    require_memory(
        8 * len(names) * (2 * forward["sol"]["ncol"] + n_sources),
        f"A beamformer for {n_sources:,} sources",
        "Use a coarser source space.",
    )
    gain = channels.gain(forward)
    gain *= trials.scale[:, None]
    return gain.reshape(len(names), n_sources, -1)


def _pack(
    trials: Trials, forward: mne.Forward, found: Scan, cov: mne.Covariance, rank: int
) -> Beamformer:
    weights, orientation = found.weights * trials.scale, None
    if n_silent := np.count_nonzero(~weights.any(axis=1)):
        warn(
            f"No sensor sees {n_silent} of the sources, so their filters are zero. "
            "Ignore those sources, or remove them from the source space."
        )
    if not mne.forward.is_fixed_orient(forward):
        # As in MNE, the arbitrary sign follows the third axis: the normal, or z.
        sign = np.where(found.orientation[:, 2:] < 0, -1.0, 1.0)
        weights *= sign
        orientation = sign * found.orientation
    src = forward["src"]
    return Beamformer(
        kind="LCMV",
        weights=weights,
        data_cov=None,
        noise_cov=cov,
        # The weights are for sensor data, so there is nothing left to whiten.
        whitener=trials.projector,
        weight_norm=None,
        pick_ori=None if orientation is None else "max-power",
        ch_names=list(trials.info["ch_names"]),
        proj=trials.projector.copy(),
        is_ssp=bool(trials.info["projs"]),
        vertices=[space["vertno"].copy() for space in src],
        is_free_ori=False,
        n_sources=forward["nsource"],
        src_type=src.kind,
        source_nn=forward["source_nn"].copy(),
        subject=src[0].get("subject_his_id"),
        rank=rank,
        max_power_ori=orientation,
        inversion="matrix",
    )
