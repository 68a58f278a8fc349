"""The gain for other heads and sensors, against separate solves."""

import pickle

import numpy as np
import pytest
from dipole_cases import MOMENT, N_MEG, POS, ellipsoid_lead_field, sphere_lead_field
from heads import RADII, SIGMA, directions, make_info, sphere_surfaces, spiral
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.analytic.coils import Coils
from mne_headmodels.analytic.contacts import Contacts
from mne_headmodels.analytic.sphere import eeg_gain, meg_gain
from mne_headmodels.fem.mesh import cell_volumes
from mne_headmodels.sensors.probes import Probes
from mne_headmodels.uncertainty.coils import MovingCoils
from mne_headmodels.uncertainty.contacts import contact_scatter
from mne_headmodels.uncertainty.unknowns import Unknowns
from mne_headmodels.utils.arrays import dot, norm, unit


def unknowns(lead_field, **figures):
    used = np.ones(len(lead_field.sensors.probes), bool)
    return Unknowns.of(mh.Uncertainty(**figures), lead_field, used)


def shape(gain):
    gain = gain - gain.mean(axis=-1, keepdims=True)
    return unit(gain.reshape(len(gain), -1))


@pytest.mark.parametrize("z", [(1, 0), (-2, 0), (0, 2), (1.5, 1), (-1, -1.5)])
def test_blended_heads_are_the_exact_ones(z):
    lead_field = sphere_lead_field()
    some = unknowns(lead_field, conductivity={"skull": 2}, skull_thickness=0.001)
    blend = some.at(POS, np.tile(z, (3, 1))).gain[..., N_MEG:]
    radii, sigma = (
        np.add(RADII, [z[1] / 1e3, 0, 0]),
        np.multiply(SIGMA, [1, 2.0 ** z[0], 1]),
    )
    exact = eeg_gain(radii, sigma, lead_field.sensors.probes.electrodes, POS)
    exact, given = (
        shape(exact.transpose(1, 2, 0)),
        lead_field.probe_gain(POS)[..., N_MEG:],
    )
    assert (norm(shape(blend) - exact) < 0.15 * norm(shape(given) - exact)).all()


def test_the_coils_closed_forms_are_the_packages():
    coils = Coils(0.11 * spiral(24), directions(24), np.full(8, 3))
    center, pose = np.array([0.002, 0, 0.01]), np.array([3e-3, 0, -2e-3, 0.02, 0.05, 0])
    forms = MovingCoils(coils, center, 0.08).forms(POS, np.tile(pose, (3, 1)))
    turn = Rotation.from_rotvec(pose[3:])
    points = turn.apply(coils.points - center) + pose[:3]
    moved = Coils(points, turn.apply(coils.moments), coils.counts)
    sphere = meg_gain(moved, POS - center).transpose(1, 2, 0)
    exact = np.hstack([sphere, moved.vector_potential(POS - center)])
    np.testing.assert_allclose(forms, exact, atol=1e-6 * abs(exact).max())


def test_moved_sensors_read_what_a_new_solve_gives(head_lead_field):
    """On a head that is no sphere, with few sensors, in a turned frame."""
    lead_field, probes = head_lead_field, head_lead_field.sensors.probes
    some = unknowns(lead_field, translation=0.003, rotation=2.0)
    z, pos = np.array([1.0, -0.7, 0.5, -1.0, 0.6, 1.2]), lead_field.to_head(0.9 * POS)
    pose, scalp = z @ some.rigid, lead_field.model.anatomy.scalp
    turn, center = Rotation.from_rotvec(pose[3:]), some.center
    points, places = (
        turn.apply(p - center) + center + pose[:3]
        for p in (probes.coils.points, probes.electrodes)
    )
    coils = Coils(
        points, turn.apply(np.array(probes.coils.moments)), probes.coils.counts
    )
    exact = lead_field.solve_for(Probes(coils, scalp.project(places)))(pos)
    moved, given = some.at(pos, np.tile(z, (3, 1))).gain, lead_field.probe_gain(pos)
    for part in slice(40), slice(40, None):
        ours, theirs, before = (shape(g[..., part]) for g in (moved, exact, given))
        assert (norm(ours - theirs) < 0.2 * norm(before - theirs)).all()


def test_the_slopes_are_those_of_the_gain():
    lead_field = ellipsoid_lead_field()[1]
    some = unknowns(lead_field, translation=0.003, rotation=2.0, skull_thickness=0.001)
    x = np.c_[POS, np.random.default_rng(0).normal(size=(3, 7))]
    slopes = some.at(x[:, :3], x[:, 3:], central=True).slopes(MOMENT)[0]
    for k, step in enumerate(np.diag([1e-5] * 3 + [1e-3] * 7)):
        up, down = (some.at(y[:, :3], y[:, 3:]).gain for y in (x + step, x - step))
        exact = (MOMENT[:, None] @ (up - down))[:, 0] / (2 * step[k])
        for part in slice(N_MEG), slice(N_MEG, None):
            assert (
                norm((slopes[:, k] - exact)[:, part]) < 2e-3 * norm(exact[:, part])
            ).all()


def test_a_contacts_scatter_is_that_of_moved_points():
    rng, places = np.random.default_rng(0), 0.008 * directions(5, seed=1)
    contacts = Contacts(places, 0 * places, *np.zeros((2, 5)))

    def gain(points):
        return points / norm(points)[..., None] ** 3

    moment = unit(MOMENT[:1])
    linear, rest = contact_scatter(
        contacts, 0.001, np.zeros((1, 3)), moment, gain(places).T[None]
    )
    readings = dot(gain(places + rng.normal(0, 0.001, (40_000, 5, 3))), moment)
    spread = np.sqrt((linear[0] ** 2).sum(axis=0) + rest[0] ** 2)
    np.testing.assert_allclose(spread, readings.std(axis=0), rtol=0.03)


def test_moved_nodes_give_the_thinner_skulls_gain(sphere_model):
    lead_field = sphere_lead_field()
    thinner = sphere_model.meshed().with_thinner_skull(0.001)
    meshed = lead_field.solve_with(thinner).gain(POS)[N_MEG:].transpose(1, 2, 0)
    exact = lead_field.solve_with(lead_field.model.with_thinner_skull(0.001))
    assert exact.shells[0].radius == pytest.approx(RADII[0] + 0.001)
    exact, given = (f.gain(POS)[N_MEG:].transpose(1, 2, 0) for f in (exact, lead_field))
    assert np.linalg.norm(meshed - exact) < 0.04 * np.linalg.norm(given - exact)


@pytest.mark.parametrize("contacts", [False, True])
def test_a_thinner_skull_leaves_more_csf_and_the_same_brain(layered_model, contacts):
    model = layered_model
    if contacts:
        places = np.array([[0.06, 0, 0.02], [0.0, 0.068, 0]])
        model = model.with_contacts(Contacts(places, 0 * places, *np.zeros((2, 2))))
    before, after = (
        np.bincount(m.mesh.tissue, cell_volumes(m.mesh.nodes, m.mesh.corners))
        for m in (model, model.with_thinner_skull(0.001))
    )
    layer = 4 * np.pi * 0.0735**2 * 0.001
    np.testing.assert_allclose((after - before) / layer, [0, 0, 1, -1, 0], atol=0.05)


def test_a_single_shell_grows_and_its_solves_reach_a_worker():
    model = mh.make_fem_model(sphere_surfaces([0.08], [0.3], 2), resolution="coarse")
    lead_field = mh.make_lead_field(make_info(meg=0.11 * spiral(8)), None, model)
    some = unknowns(lead_field, skull_thickness=0.001)
    some.prepare()
    (axis,) = pickle.loads(pickle.dumps(some)).heads.axes
    grown = vars(axis)["solved"][0].model.mesh
    radii = norm(grown.nodes[grown.face_corners(grown.boundary)])
    np.testing.assert_allclose(radii, 0.0816, atol=1e-4)


@pytest.mark.parametrize("tissue", ["skull", "csf"])
def test_shared_gradients_give_each_solves_own_gain(layered_lead_field, tissue):
    heads = unknowns(layered_lead_field, conductivity={tissue: 2.0}).heads
    pos = np.linspace([0.0, 0.03, 0.06], [0.0, 0.032, 0.066], 5)
    solves = [layered_lead_field, *heads.axes[0].solved]
    alone = np.stack([each.probe_gain(pos) for each in solves], axis=1)
    np.testing.assert_allclose(heads.gains(pos), alone, rtol=1e-10)
