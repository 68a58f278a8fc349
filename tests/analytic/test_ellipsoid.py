"""The ellipsoid's gain against methods that share nothing with it."""

import re

import mne
import numpy as np
import pytest
from heads import directions, discrete, error, make_info, rigid, shared, spiral
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh
from mne_headmodels.analytic import sphere
from mne_headmodels.analytic.coils import Coils
from mne_headmodels.utils.arrays import dot, norm, unit

BRAIN = np.array([0.064, 0.081, 0.058])
AXES = np.sqrt(BRAIN**2 + np.array([0, 0.0009, 0.0023])[:, None])
SIGMA = (0.3, 0.006, 0.4)
POS = BRAIN * directions(24) * np.r_[np.linspace(0.1, 0.9, 12), [0.98] * 12][:, None]
ELECTRODES, COILS = AXES[-1] * spiral(12), (AXES[-1] + 0.02) * spiral(8)
NORMALS = directions(8, seed=2)


def gain(model, pos, eeg=(), meg=(), normals=NORMALS, **kwargs):
    info = make_info(eeg, meg, normals=normals)
    return mh.make_lead_field(info, None, model, **kwargs).gain(pos)


@pytest.fixture(scope="module")
def plain():
    return gain(mh.make_ellipsoid_model(AXES, SIGMA), POS, ELECTRODES, COILS)


def test_reference_ellipsoid():
    data = np.load(shared("reference/ellipsoid.npz"))
    model = mh.make_ellipsoid_model(data["semi_axes"], data["conductivity"])
    ours = gain(
        model, data["sources"], data["electrodes"], data["coils"], data["coil_normals"]
    )
    assert error(ours[:80], data["meg"]).max() < 1e-4
    assert error(ours[80:], data["eeg"], eeg=True).max() < 1e-4


@pytest.mark.parametrize("stretch", [(0, 0, 0), (0, 1e-9, 0), (1e-9, 3e-10, 0)])
def test_sphere_limit(stretch):
    radii, sigma = np.array([0.078, 0.08, 0.086, 0.092]), [0.33, 1.79, 0.0042, 0.33]
    axes = np.sqrt(radii[:, None] ** 2 + stretch)
    pos = np.vstack([0.078 * POS / BRAIN, 0.98 * 0.078 * spiral(12), [0, 0, 0]])
    model, coils = mh.make_ellipsoid_model(axes, sigma), 0.11 * spiral(8)
    ours = gain(model, pos, 0.092 * spiral(12), coils)
    eeg = sphere.eeg_gain(radii, np.array(sigma), spiral(12), pos)
    meg = sphere.meg_gain(Coils(coils, NORMALS, np.ones(8, int)), pos[:-1])
    assert error(ours[8:], eeg).max() < 1e-4
    assert error(ours[:8, :-1], meg).max() < 1e-4


def vector_potential(x, coils=COILS):
    d = x[:, None] - coils
    return 1e-7 * np.cross(NORMALS, d) / norm(d)[..., None] ** 3


class Charges:
    """The method of fundamental solutions, for a brain and one shell around it."""

    brain = np.array([0.04, 0.05, 0.036])
    sigma = 0.3, 0.05

    def __init__(self):
        def member(t):
            return np.sqrt(self.brain**2 + t)

        self.scalp, s = member(0.003), spiral(900, -0.99)
        self.walls = [axes * s for axes in (self.brain, self.scalp)]
        self.normals = [unit(s / axes) for axes in (self.brain, self.scalp)]
        far = member(0.02) * spiral(350, -0.99)
        self.poles = far, np.vstack([far, member(-0.001) * spiral(350, -0.99)])

    def fields(self, layer, x):
        d = x[:, None] - self.poles[layer]
        return 1 / norm(d), -d / norm(d)[..., None] ** 3

    def solve(self, jump, inner_flux, outer_flux):
        """Return each layer's charges, for what the interface conditions lack."""
        (u0, g0), (u1, g1) = (self.fields(k, self.walls[0]) for k in (0, 1))
        f0, f1 = (dot(g, self.normals[0][:, None]) for g in (g0, g1))
        f2 = dot(self.fields(1, self.walls[1])[1], self.normals[1][:, None])
        system = np.block(
            [
                [10 * u0, -10 * u1],
                [self.sigma[0] * f0, -self.sigma[1] * f1],
                [0 * f0, f2],
            ]
        )
        rhs = np.vstack([10 * jump, inner_flux, outer_flux])
        return np.split(np.linalg.lstsq(system, rhs, 1e-13)[0], [350])


def test_triaxial_head_matches_fundamental_solutions():
    head = Charges()
    model = mh.make_ellipsoid_model([head.brain, head.scalp], head.sigma)
    coils, electrodes = 3 * head.scalp * spiral(8), head.scalp * spiral(12)
    pos = np.vstack([[0.002, -0.004, 0.001], head.brain * POS / BRAIN])
    ours = gain(model, pos, electrodes, coils)

    # The coils by reciprocity, and in the last three columns one dipole directly.
    a0, a1 = (
        dot(vector_potential(wall, coils), normal[:, None])
        for wall, normal in zip(head.walls, head.normals, strict=True)
    )
    d, normal = head.walls[0] - pos[0], head.normals[0]
    r = norm(d)[:, None]
    flux = (normal / r**3 - 3 * d * dot(d, normal)[:, None] / r**5) / (4 * np.pi)
    inner, outer = head.solve(
        np.c_[0 * a0, -d / (4 * np.pi * head.sigma[0] * r**3)],
        np.c_[(head.sigma[1] - head.sigma[0]) * a0, -flux],
        np.c_[-a1, 0 * flux],
    )
    meg = np.einsum("npx,pc->cnx", head.fields(0, pos)[1], inner[:, :8])
    meg += vector_potential(pos, coils).transpose(1, 0, 2)
    eeg = head.fields(1, electrodes)[0] @ outer[:, 8:]
    assert error(ours[:8], meg).max() < 1e-3
    assert error(ours[8:, :1], eeg[:, None], eeg=True).max() < 1e-3


def test_fem_agrees_for_shallow_sources(plain):
    model = mh.make_fem_model(mh.make_ellipsoid_model(AXES, SIGMA))
    fem = gain(model, POS, ELECTRODES, COILS)
    assert error(fem[:8], plain[:8]).max() < 0.4
    assert error(fem[8:], plain[8:], eeg=True).max() < 0.4


def test_order_1_is_the_published_first_term():
    model = mh.make_ellipsoid_model(BRAIN, [0.3], order=1)
    ours = gain(model, POS, BRAIN * spiral(12))
    expected = 3 * BRAIN * spiral(12) / (4 * np.pi * 0.3 * BRAIN.prod())
    assert_allclose(ours, np.broadcast_to(expected[:, None], ours.shape), atol=1e-9)
    with pytest.warns(RuntimeWarning, match="MEG gain is zero"):
        assert np.abs(gain(model, POS, meg=COILS)).max() < 1e-18


def test_order_2_is_the_published_quadrupole():
    """It sees a dipole only through the modified moment, Alcocer Sosa's (23)."""
    ours = gain(mh.make_ellipsoid_model(AXES, SIGMA, order=2), POS, meg=COILS)
    assert np.linalg.matrix_rank(ours.reshape(8, -1), 1e-10 * np.abs(ours).max()) == 3
    # From afar, a coil's field is uniform over a small head.
    r, squares, pos = 2 * COILS, (BRAIN / 30) ** 2, POS / 30
    ours = gain(mh.make_ellipsoid_model(BRAIN / 30, [0.3], order=2), pos, meg=r)
    field = 3 * unit(r) * dot(unit(r), NORMALS)[:, None] - NORMALS
    field *= 1e-7 / norm(r)[:, None] ** 3 / (squares.sum() - squares)
    assert error(ours, squares * np.cross(field[:, None], pos)).max() < 0.03


def test_error_falls_with_the_order(plain):
    errors = []
    for order in 4, 16, 32:
        model = mh.make_ellipsoid_model(AXES, SIGMA, order=order)
        ours = gain(model, POS, ELECTRODES, COILS)
        errors.append([error(ours[k], plain[k]).max() for k in (np.s_[:8], np.s_[8:])])
    assert (np.array(errors[0]) > 10).all()
    assert (np.divide(errors[1:], errors[:-1]) < 0.1).all()


def test_auto_order_reaches_its_tolerance_on_the_wall():
    pos = (1 - 1e-12) * BRAIN * np.vstack([np.eye(3), spiral(12), directions(20)])
    auto, high = (
        gain(mh.make_ellipsoid_model(AXES, SIGMA, order=n), pos, ELECTRODES, COILS)
        for n in ("auto", 100)
    )
    assert error(auto[:8], high[:8]).max() < 1e-3
    assert error(auto[8:], high[8:], eeg=True).max() < 1e-3


@pytest.mark.parametrize(
    ("seed", "axes"), list(enumerate([(0, 2, 1), (1, 2, 0), (2, 1, 0)]))
)
def test_pose_axis_order_size_and_channel_order_change_nothing(plain, seed, axes):
    pose, scale = rigid(seed)["trans"], 0.5 + 0.4 * seed
    turn, order = pose[:3, :3], np.random.default_rng(seed).permutation(12)
    model = mh.make_ellipsoid_model(
        scale * AXES[:, axes],
        np.multiply(SIGMA, 3),
        center=pose[:3, 3],
        rotation=turn[:, axes],
    )
    points = (apply_trans(pose, scale * x) for x in (POS, ELECTRODES[order], COILS))
    ours = scale**2 * gain(model, *points, normals=NORMALS @ turn.T) @ turn
    assert error(ours[:8], plain[:8]).max() < 1e-8
    assert error(3 * ours[8:], plain[8:][order]).max() < 1e-8


def test_a_shell_cut_in_two_changes_nothing(plain):
    axes = np.insert(AXES, [1, 2], np.sqrt(BRAIN**2 + [[1e-7], [0.002]]), axis=0)
    tissues = dict(brain=0.3, a=0.006, b=0.006, c=0.4, scalp=0.4)
    ours = gain(mh.make_ellipsoid_model(axes, tissues), POS, ELECTRODES, COILS)
    assert error(ours[:8], plain[:8]).max() < 1e-7
    assert error(ours[8:], plain[8:]).max() < 1e-7


def test_a_gain_is_smooth_and_does_not_depend_on_the_other_sources():
    model = mh.make_ellipsoid_model(AXES, SIGMA)
    lead_field = mh.make_lead_field(make_info(ELECTRODES), None, model)
    line = np.outer(np.linspace(-0.05, 0.05, 1001), [0, 1, 0])  # along the focal disc
    ours = lead_field.gain(line)
    assert np.abs(np.diff(ours, 4, axis=1)).max() < 1e-7 * np.abs(ours).max()
    assert error(lead_field.gain(line[77]), ours[:, [77]]).max() < 1e-11


def test_real_coils_on_and_under_the_scalp():
    """Sarvas's formula holds under a scalp too, if that does not conduct."""
    info = make_info(meg=0.088 * spiral(6), coil=FIFF.FIFFV_COIL_VV_PLANAR_T1)
    pos = 0.04 * directions(9)
    with pytest.warns(RuntimeWarning, match="Implausible conductivity"):
        model = mh.make_ellipsoid_model(np.outer([0.05, 0.088], [1, 1, 1]), [1, 2e-8])
    ours = mh.make_lead_field(info, None, model, on_inside="ignore").gain(pos)
    exact = mne.make_forward_solution(
        info, None, discrete(pos), mne.make_sphere_model((0, 0, 0), None)
    )
    assert error(ours, exact["sol"]["data"].reshape(6, -1, 3)).max() < 1e-3


def test_a_coil_deep_in_a_wide_conductor_reads_the_primary_field():
    model = mh.make_ellipsoid_model(np.sqrt(BRAIN**2 + [[0], [2.0]]), [0.3, 0.3])
    ours = gain(model, POS, meg=COILS, on_inside="ignore")
    assert error(ours, vector_potential(POS).transpose(1, 0, 2)).max() < 0.1


def test_a_series_that_has_not_converged_warns_once_with_its_error(monkeypatch):
    monkeypatch.setattr("mne_headmodels.analytic.ellipsoid.MAX_ORDER", 60)
    model, electrodes = mh.make_ellipsoid_model([0.09] * 3, [0.3]), 0.09 * spiral(12)
    lead_field = mh.make_lead_field(make_info(electrodes), None, model)

    def worst(pos):
        exact = sphere.eeg_gain(np.array([0.09]), np.array([0.3]), electrodes, pos)
        return error(lead_field.gain(pos), exact).max()

    assert worst(0.065 * directions(20)) < 1e-3
    with pytest.warns(RuntimeWarning, match="not converged.* 300 of the 300") as caught:
        true = worst(0.077 * directions(300))
    (warning,) = caught
    assert true < float(re.search(r"up to (\S+)%", str(warning.message))[1]) < 5 * true
