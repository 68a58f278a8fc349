"""The data of the covariance benchmarks, and the measures taken on them."""

import mne
import numpy as np
from scipy.linalg import eigh, toeplitz
from scipy.signal import lfilter

N_TIMES = 20


def eeglab(inputs):
    """Return EEGLAB's sample recording: 30 electrodes, over 1 Hz, average reference."""
    folder = inputs / "data/recordings/eeglab"
    raw = mne.io.read_raw_eeglab(folder / "eeglab_data.set", preload=True)
    raw.drop_channels(["EOG1", "EOG2"])
    raw.set_montage(mne.channels.read_custom_montage(folder / "eeglab_chan32.locs"))
    return raw.filter(1, None).set_eeg_reference(projection=True).apply_proj()


def cut(data, n_trials, rng, n_times=N_TIMES):
    """Return trials from random places of a recording that do not overlap."""
    starts = n_times * rng.choice(data.shape[1] // n_times, n_trials, replace=False)
    return np.array([data[:, start : start + n_times] for start in starts])


def sample_meg(inputs, bads=False):
    """Return the MEG channels of `sample` and their real, projected covariance."""
    cov = mne.read_cov(inputs / "data/mne_sample/MEG/sample_audvis-cov.fif")
    info = mne.io.read_info(inputs / "data/mne_sample/MEG/test-ave.fif.gz")
    picks = mne.pick_types(info, meg=True, exclude=[] if bads else cov["bads"])
    info = mne.pick_info(info, picks)
    rows = [cov.ch_names.index(name) for name in info.ch_names]
    return info, cov.data[np.ix_(rows, rows)]


def root_of(cov):
    """Return A with A Aᵀ = cov, for channels in any units."""
    std = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(std, std))
    keep = values > 1e-9 * values[-1]
    return std[:, None] * vectors[:, keep] * np.sqrt(values[keep])


def autoregressive(root, n_trials, rng, n_times=N_TIMES, pole=0.8):
    """Return stationary Gaussian trials with covariance root rootᵀ."""
    white = rng.standard_normal((n_trials, root.shape[1], n_times))
    white[..., 1:] *= np.sqrt(1 - pole**2)
    return root @ lfilter([1], [1, -pole], white)


def divergences(true, estimate):
    """Return KL(true ‖ estimate) and KL(estimate ‖ true), in the range of true."""
    std = np.sqrt(np.diag(true))
    whitener = np.linalg.pinv(root_of(true) / std[:, None]) / std
    ratios = eigh(whitener @ estimate @ whitener.T, eigvals_only=True)
    if ratios[0] <= 0:
        return np.inf, np.inf
    return tuple(0.5 * np.sum(r - 1 - np.log(r)) for r in (1 / ratios, ratios))


def sphere_forward(info, spacing=8.0):
    """Return a grid's EEG forward solution in MNE's four-layer sphere."""
    pos = np.array([ch["loc"][:3] for ch in info["chs"]])
    sphere = mne.make_sphere_model((0, 0, 0), np.linalg.norm(pos, axis=1).mean())
    src = mne.setup_volume_source_space(pos=spacing, sphere=sphere, exclude=10.0)
    return mne.make_forward_solution(info, None, src, sphere)


def ball_forward(info, center, n_sources, rng):
    """Return the forward solution of random places within 65 mm of a centre."""
    directions = rng.standard_normal((n_sources, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    pos = center + 0.065 * np.cbrt(rng.uniform(0.01, 1, (n_sources, 1))) * directions
    src = mne.setup_volume_source_space(pos={"rr": pos, "nn": directions})
    sphere = mne.make_sphere_model(center, 0.095)
    return mne.make_forward_solution(info, None, src, sphere)


def random_dipole(forward, rng):
    """Return a source's position, an orientation, and its average-referenced field."""
    k, moment = rng.integers(forward["nsource"]), rng.standard_normal(3)
    moment /= np.linalg.norm(moment)
    field = forward["sol"]["data"][:, 3 * k : 3 * k + 3] @ moment
    return forward["source_rr"][k], moment, field - field.mean()


def spike():
    """Return the spike of Beltrachini (2012) over 20 samples, with peak 1."""
    t = np.arange(1, N_TIMES + 1)
    wave = 5 * np.exp(-(((t - 10.5) / 3) ** 2)) - np.exp(-(((t - 18) / 4) ** 2))
    return wave / wave.max()


def temporal_covariance(data):
    """Return a recording's covariance over 20 samples, with unit diagonal."""
    lags = [np.mean(data[:, k:] * data[:, : data.shape[1] - k]) for k in range(N_TIMES)]
    return toeplitz(lags) / lags[0]
