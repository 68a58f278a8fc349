"""The noise and the signal, as the beamformer sees them."""

from copy import deepcopy

import mne
import numpy as np

from ...covariance.named import shrink_space, time_whitener
from ...covariance.spatial import blend_modalities, forward_pattern
from ...covariance.spectrum import mode_power, mode_weights, to_modes
from ...covariance.subspace import find_subspaces
from ...covariance.trials import Trials, residuals, scatter
from ...measurement.noise import check_covariance, square
from ...utils.arrays import Floats


def estimate_noise(
    trials: Trials,
    name: str,
    forward: mne.Forward | None,
    gain: Floats,
    prewhiten: bool,
) -> mne.Covariance:
    """Estimate the noise, bursts and all: the filters have to reject those too.

    The background comes from ``forward``, or else from the scaled ``gain``.
    """
    if name == "auto":
        pattern: Floats
        if forward is None:
            flat = gain.reshape(len(gain), -1)
            pattern = flat @ flat.T / np.outer(trials.scale, trials.scale)
        else:
            pattern = forward_pattern(trials, forward)
        found = blend_modalities(trials, find_subspaces(trials), pattern, prewhiten)
    else:
        found = shrink_space(trials, name, prewhiten)
    return trials.covariance(found.cov, "shrinkage")


def given_noise(trials: Trials, cov: mne.Covariance) -> mne.Covariance:
    """Check the user's covariance, and copy it for the channels of the trials."""
    names = list(trials.info["ch_names"])
    matrix = square(cov, names)
    check_covariance("noise_cov", matrix)
    projs = deepcopy(cov["projs"])
    return mne.Covariance(matrix, names, list(cov["bads"]), projs, cov["nfree"])


def signal_root(
    trials: Trials, whitener: Floats, name: str, prewhiten: bool, average: bool
) -> tuple[Floats, float]:
    """Return R and c for which the whitened E{Y Yᵀ} is R Rᵀ + c I.

    The mean of K trials holds 1 / K of the noise. With ``average`` the rest is
    taken from the noise covariance, which knows it better than the residuals do.
    """
    data = trials.recorded
    if prewhiten and name == "auto":
        data = to_modes(data)
        power = mode_power(whitener @ residuals(to_modes(trials.data)))
        # Half way: in full, the many modes that hold no signal drown the few that do.
        data *= np.sqrt(mode_weights(power, 0.5))
    elif prewhiten:
        in_time = time_whitener(trials, name)
        # It was fitted to the residuals, so they understate what it does to the mean.
        power = mode_power(to_modes(residuals(trials.data)))
        data = data @ in_time / np.sqrt(np.sum(to_modes(in_time.T) ** 2 * power))
    else:
        data = data / np.sqrt(data.shape[2])
    signal = whitener @ (data.mean(axis=0, keepdims=True) if average else data)
    floor = 1 - 1 / len(data) if average else 0.0
    if signal.shape[0] * signal.shape[2] <= len(whitener):
        return np.hstack(list(signal)) / np.sqrt(len(signal)), floor
    values, vectors = np.linalg.eigh(scatter(signal) / len(signal))
    return vectors * np.sqrt(np.maximum(values, 0)), floor
