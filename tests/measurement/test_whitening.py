"""Noise that cannot be whitened is refused by name."""

import mne
import numpy as np
import pytest
from heads import make_info, spiral

import mne_headmodels as mh


def test_a_type_of_channel_without_noise():
    info = make_info(0.09 * spiral(12), 0.11 * spiral(10))
    lead_field = mh.make_lead_field(info, None, mne.make_sphere_model((0, 0, 0), 0.09))
    is_meg = np.array(info.get_channel_types()) != "eeg"
    cov = mne.Covariance(np.diag(1e-26 * is_meg), info["ch_names"], [], [], 100)
    gain = lead_field.gain([[0.01, 0.02, 0.05]]).reshape(len(is_meg), 3)
    evoked = mne.EvokedArray(1e-8 * gain[:, :1], info)
    with pytest.raises(ValueError, match="cov has no noise in the eeg channels"):
        mh.fit_dipole(evoked, cov, lead_field)
