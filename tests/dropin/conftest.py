from types import SimpleNamespace

import mne
import numpy as np
import pytest
from heads import make_info, spiral


@pytest.fixture(scope="package")
def sphere_case():
    """Return MNE's sphere, sensors around it, and the noisy field of two dipoles."""
    sphere = mne.make_sphere_model((0.002, -0.003, 0.004), 0.09)
    info = make_info(0.09 * spiral(24) + sphere["r0"], 0.12 * spiral(30))
    dipole = mne.Dipole(
        [0.0, 0.005],
        [[0.03, 0.01, 0.04], [-0.02, 0.03, 0.03]],
        [4e-8, 6e-8],
        [[0, 0.8, 0.6], [0.6, 0.8, 0]],
        [100, 100],
    )
    fwd, stc = mne.make_forward_dipole(dipole, sphere, info)
    cov, clean = mne.make_ad_hoc_cov(info), fwd["sol"]["data"] @ stc.data
    noise = np.random.default_rng(0).normal(size=clean.shape)
    evoked = mne.EvokedArray(
        clean + np.sqrt(cov.data)[:, None] * noise, info, comment="two"
    )
    evoked.set_eeg_reference(projection=True)
    return SimpleNamespace(
        sphere=sphere, info=info, dipole=dipole, evoked=evoked, cov=cov
    )
