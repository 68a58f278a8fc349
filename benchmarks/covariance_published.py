"""The simulations of Beltrachini (2012), chapters 6 and 7, in a spherical head.

He used a BEM head and his patient's temporal covariance; here the head is MNE's
sphere and the temporal covariance is that of EEGLAB's recording.
"""

import covariance_cases as cases
import mne
import numpy as np
from report import row, table

import mne_headmodels as mh
from mne_headmodels.covariance.patterns import positions, sphere_center

SEED = 2012
TARGETS = ("scaled_identity", "equal_power_model", "unequal_power_model")


def cap():
    montage = mne.channels.make_standard_montage("easycap-M1")
    info = mne.create_info(montage.ch_names[:73], 128.0, "eeg")
    return info.set_montage(montage)


def background(info, n_dipoles, rng):
    """Return the correlation of random dipoles, 4 dB over the sensors' own noise."""
    gain = cases.ball_forward(info, center(info), n_dipoles, rng)["sol"]["data"]
    fields = np.einsum(
        "pki,ki->pk",
        gain.reshape(len(gain), -1, 3),
        rng.standard_normal((n_dipoles, 3)),
    )
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    return 1e-10 * (fields @ fields.T + 10**-0.4 * np.eye(len(gain)))


def center(info):
    return sphere_center(positions(info)[0])


def noise(spatial, temporal, n_trials, rng):
    white = rng.standard_normal((n_trials, len(spatial), len(temporal)))
    return np.linalg.cholesky(spatial) @ white @ np.linalg.cholesky(temporal).T


def bound(inputs, n_draws=50):
    """Figure 6.2: case A has equal powers in all channels and samples, B has not."""
    info, rng = cap(), np.random.default_rng(SEED)
    spatial = background(info, 500, rng)
    temporal = cases.temporal_covariance(cases.eeglab(inputs).get_data())
    gains, envelope = rng.uniform(0.5, 1.5, 73), np.linspace(0.7, 1.3, cases.N_TIMES)
    envelope /= np.sqrt(np.mean(envelope**2))
    truths = {
        "A": (spatial, temporal),
        "A, white in time": (spatial, np.eye(cases.N_TIMES)),
        "B": (
            spatial * np.outer(gains, gains),
            temporal * np.outer(envelope, envelope),
        ),
    }
    methods = {"sample": {"method": "empirical"}}
    methods |= {name: {"target": name} for name in (*TARGETS, "auto")}
    title = "RMS error of the spatial covariance, over its norm"
    table(title, "case", "trials", "bound", "bound, one trial less", *methods)
    for case, (omega, sigma) in truths.items():
        for n in 2, 3, 6, 12:
            squares = [
                mh.compute_covariance_crb(omega, sigma, k)[0] for k in (n, n - 1)
            ]
            draws = [
                mne.EpochsArray(noise(omega, sigma, n, rng), info)
                for _ in range(n_draws)
            ]
            for options in methods.values():
                found = [mh.compute_kronecker_covariance(e, **options) for e in draws]
                errors = [np.sum((cov.spatial.data - omega) ** 2) for cov in found]
                squares.append(np.mean(errors))
            row(case, n, *(f"{x:.2f}" for x in np.sqrt(squares / np.sum(omega**2))))


def prewhitening(inputs, n_draws=100):
    """Figures 7.1 to 7.3: a 2 mm grid within 15 mm of the source, 10 dB at the peak."""
    info, rng = cap(), np.random.default_rng(SEED)
    omega = background(info, 400, rng)
    sigma = cases.temporal_covariance(cases.eeglab(inputs).get_data())
    offsets = 0.002 * (np.array(list(np.ndindex(15, 15, 15))) - 7)
    offsets = offsets[np.linalg.norm(offsets, axis=1) <= 0.015]
    source, moment = center(info) + np.array([0.03, 0.02, 0.04]), [0.6, 0, 0.8]
    pos = {"rr": source + offsets, "nn": np.tile([0.0, 0, 1], (len(offsets), 1))}
    src = mne.setup_volume_source_space(pos=pos)
    sphere = mne.make_sphere_model(center(info), 0.095)
    forward = mne.make_forward_solution(info, None, src, sphere)
    field = forward["sol"]["data"].reshape(73, -1, 3)[:, len(offsets) // 2] @ moment
    field *= np.sqrt(10 * 1e-10 * 10**-0.4 / np.mean(field**2))
    title = "Without → with pre-whitening"
    table(title, "target", "trials", "position (mm)", "orientation (°)", "covariance")
    for target in "scaled_identity", "unequal_power_model", "auto":
        for n in 3, 5, 10:
            errors = np.empty((n_draws, 2, 3))
            for draw in errors:
                data = noise(omega, sigma, n, rng) + np.outer(field, cases.spike())
                for prewhiten in False, True:
                    filters, contrast = mh.make_constrained_beamformer(
                        mne.EpochsArray(data, info),
                        forward,
                        target=target,
                        prewhiten=prewhiten,
                    )
                    k, cov = contrast.data.argmax(), filters["noise_cov"].data
                    shapes = [c / np.linalg.norm(c) for c in (cov, omega)]
                    draw[int(prewhiten)] = (
                        1e3 * np.linalg.norm(offsets[k]),
                        np.degrees(
                            np.arccos(abs(filters["max_power_ori"][k] @ moment))
                        ),
                        np.linalg.norm(shapes[0] - shapes[1]),
                    )
            row(target, n, *(f"{a:.2g} → {b:.2g}" for a, b in errors.mean(axis=0).T))
