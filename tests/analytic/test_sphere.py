import mne
import numpy as np
import pytest
from heads import (
    RADII,
    SIGMA,
    directions,
    discrete,
    error,
    gain_of,
    make_info,
    shared,
    spiral,
)
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

import mne_headmodels as mh
from mne_headmodels.analytic.coils import Coils
from mne_headmodels.analytic.sphere import eeg_gain
from mne_headmodels.utils.arrays import norm

POS = directions(30) * np.linspace(0, 0.078, 30)[:, None]


def test_uniform_sphere_matches_the_closed_form():
    r = 0.092 * spiral(20)[:, None]
    d = r - POS
    length = norm(d)[..., None]
    f = 0.092 * length + 0.092**2 - (r * POS).sum(-1, keepdims=True)
    exact = (2 * d / length**3 + (r / 0.092 + d / length) / f) / (4 * np.pi * 0.3)
    gain = eeg_gain(np.array(RADII), np.full(3, 0.3), r[:, 0], POS)
    assert error(gain, exact).max() < 1e-6


def test_layers_match_a_linear_solve_of_the_interface_conditions():
    """An axial dipole, whose potential has one 2 x 2 block a layer and degree."""
    radii, sigma, z = np.array(RADII) / RADII[-1], SIGMA, 0.6
    cosines, coefficients = np.linspace(-1, 1, 9), [0.0]
    for n in range(1, 80):
        system = np.zeros((6, 6))
        for k, r in enumerate(radii):
            rows = np.array(
                [[r**n, r ** (-n - 1)], [n * r**n, -(n + 1) * r ** (-n - 1)]]
            )
            system[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = rows * [[1], [sigma[k]]]
            if k < 2:
                system[2 * k : 2 * k + 2, 2 * k + 2 : 2 * k + 4] = -rows * [
                    [1],
                    [sigma[k + 1]],
                ]
        system[4] = np.eye(6)[1]  # the source, in place of a value on the scalp
        source = n * z ** (n - 1) / (4 * np.pi * sigma[0])
        coefficients.append(np.linalg.solve(system, source * np.eye(6)[4])[4:].sum())
    electrodes = np.c_[np.sqrt(1 - cosines**2), 0 * cosines, cosines]
    gain = eeg_gain(radii, np.array(sigma), electrodes, np.array([[0, 0, z]]))
    assert_allclose(
        gain[:, 0, 2], np.polynomial.legendre.legval(cosines, coefficients), 1e-8
    )


def test_series_refuses_a_source_on_the_outer_sphere():
    with pytest.raises(ValueError, match="the limit is 20,000"):
        eeg_gain(np.ones(1), np.ones(1), spiral(3), np.array([[0, 0, 0.9999]]))


@pytest.mark.parametrize("head_radius", [0.09, None])
def test_mne_sphere_is_solved_as_mne_does(head_radius):
    center = np.array([0.002, -0.004, 0.04])
    sphere = mne.make_sphere_model(center, head_radius)
    eeg = center + 0.09 * spiral(20) if head_radius else ()
    info = make_info(
        eeg, center + 0.11 * spiral(20), FIFF.FIFFV_COIL_CTF_GRAD, spiral(20)
    )
    args = info, None, discrete(center + POS[1:]), sphere
    ours = gain_of(mh.make_forward_solution(*args, mindist=5))
    theirs = gain_of(mne.make_forward_solution(*args, mindist=5))
    assert error(ours[:20], theirs[:20]).max() < 1e-6
    if head_radius:  # MNE approximates the series by three dipoles
        assert error(ours[20:], theirs[20:]).max() < 1


def test_vector_potential_is_biot_savart():
    rng = np.random.default_rng(0)
    coils = Coils(0.12 * spiral(9), rng.normal(size=(9, 3)), np.array([2, 4, 1, 2]))
    moment, d = rng.normal(size=3), coils.points[:, None] - POS
    field = 1e-7 * np.cross(moment, d) / norm(d)[..., None] ** 3
    readings = coils.add_up(np.einsum("pnx,px->pn", field, coils.moments))
    assert_allclose(moment @ coils.vector_potential(POS), readings.T, 1e-10)


def test_series_matches_openmeegs_table():
    root = shared("data/sphere_refs/openmeeg")
    dipoles = np.loadtxt(root / "Head3/Head3.dip")[:5]
    electrodes = np.loadtxt(root / "Head2/Head2.patches")[:, -3:]
    table = np.loadtxt(root / "analytic/eeg_head2_analytic.txt")[:, :5]
    gain = eeg_gain(
        np.array([0.87, 0.92, 1]), np.array([1, 0.0125, 1]), electrodes, dipoles[:, :3]
    )
    potentials = (gain * dipoles[:, 3:]).sum(-1)
    assert error(potentials[..., None], table[..., None], eeg=True).max() < 0.5
