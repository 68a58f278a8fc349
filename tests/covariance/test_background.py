import mne
import numpy as np
import pytest
from covariance_noise import add_noise
from dipole_cases import MOMENT, N_MEG, NOISE, POS, sphere_info, sphere_lead_field
from heads import discrete, make_info
from numpy.testing import assert_allclose

import mne_headmodels as mh


def test_distance_model(tmp_path):
    info = make_info(
        [[0, 0, 0.09], [0.0357, 0, 0.09], [0, 0.0714, 0.09], [0, 0, 0.07]],
        [[0, 0, 0.12]],
    )
    info.set_channel_types({"EEG3": "seeg"})["bads"] = ["EEG1"]
    cov = mh.make_distance_covariance(
        info, 2e-6, sensor_noise={"eeg": 1e-6, "seeg": 1e-6}
    )
    assert (cov.ch_names, cov["bads"]) == (info["ch_names"][1:], ["EEG1"])
    assert_allclose(1e12 * cov.data[0], [5, 4 / np.e, 4 * np.exp(-(2**1.02)), 0])
    cov.save(tmp_path / "a-cov.fif")
    assert_allclose(mne.read_cov(tmp_path / "a-cov.fif").data, cov.data)
    assert mh.make_distance_covariance(info, {"seeg": 1e-5}).ch_names == ["EEG3"]
    for message, kwargs in {
        "must be at most 2": dict(std=1e-6, exponent=3),
        "no channel of the types ecog": dict(std={"ecog": 1e-6}),
        "lacks the channels EEG3": dict(std=1e-6, sensor_noise={"eeg": 1e-6}),
    }.items():
        with pytest.raises(ValueError, match=message):
            mh.make_distance_covariance(info, **kwargs)
    with pytest.raises(ValueError, match="no position"):
        mh.make_distance_covariance(mne.create_info(3, 100.0, "eeg"), 1e-6)


def test_random_dipoles_match_a_simulation():
    lead_field = sphere_lead_field()
    cov = mh.make_random_dipole_covariance(lead_field, 1e-9, src=discrete(POS))
    moments = np.random.default_rng(0).normal(0, 1e-9 / np.sqrt(3), (9, 40_000))
    scale = np.sqrt(np.outer(*[np.diag(cov.data)] * 2))
    sample = np.cov(lead_field.gain(POS).reshape(-1, 9) @ moments)
    assert_allclose(sample / scale, cov.data / scale, atol=0.025)


def test_random_dipoles_on_a_surface_point_along_its_normals(head_lead_field, cortex):
    cov = mh.make_random_dipole_covariance(head_lead_field, 1.0, src=cortex)
    fwd = head_lead_field.make_forward(cortex)
    gain = mne.convert_forward_solution(fwd, force_fixed=True, use_cps=False)["sol"][
        "data"
    ]
    assert_allclose(np.diag(cov.data), (gain.astype(float) ** 2).sum(axis=1), rtol=1e-5)


def test_the_level_of_one_type_and_use_in_mne_and_in_bounds():
    lead_field, info = sphere_lead_field(), sphere_info()
    cov = mh.make_random_dipole_covariance(
        lead_field, {"eeg": 3e-6}, sensor_noise=NOISE
    )
    evoked = mne.EvokedArray(np.zeros((76, 5000)), info)
    add_noise(evoked.set_eeg_reference(projection=True), cov)
    eeg = evoked.data[N_MEG:] - evoked.data[N_MEG:].mean(axis=0)
    assert eeg.std() == pytest.approx(np.hypot(3e-6, 0.5e-6), rel=0.03)
    bound = mh.compute_dipole_crb(lead_field, POS[0], MOMENT[0], noise_cov=cov)
    slope = mh.compute_gain_derivative(lead_field, POS[0])[:, 0].mT @ MOMENT[0]
    scale = np.diag(cov.data) ** -0.5
    columns = np.c_[
        slope, 1e-6 * lead_field.gain(POS[0])[:, 0], 1e-4 * (np.arange(76) >= N_MEG)
    ]
    columns *= scale[:, None]
    fisher = columns.T @ np.linalg.solve(cov.data * np.outer(scale, scale), columns)
    assert_allclose(bound.cov[0, :3, :3], np.linalg.inv(fisher)[:3, :3], rtol=1e-5)
    with pytest.raises(ValueError, match="one channel type"):
        mh.make_random_dipole_covariance(lead_field, NOISE)
