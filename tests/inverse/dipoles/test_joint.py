"""Fits with an `Uncertainty`, on data from exact heads that really differ."""

import pickle

import mne
import numpy as np
import pytest
from dipole_cases import (
    MOMENT,
    N_EEG,
    N_MEG,
    NOISE,
    POS,
    maps,
    noisy,
    sphere,
    sphere_info,
    sphere_lead_field,
    white,
)
from heads import RADII, SIGMA, directions, rigid, with_contacts
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.analytic.coils import Coils
from mne_headmodels.analytic.sphere import eeg_gain, meg_gain
from mne_headmodels.utils.arrays import dot, norm, unit

ALL = mh.Uncertainty(0.003, None, 0.001, 0.003, 2.0, {"skull": 2.0}, 0.001)


def drawn_maps(doubt, pos, moments, rng):
    """Return dipoles' maps (n_channels, n) in one drawn head."""
    probes = sphere_lead_field().sensors.probes
    turn = Rotation.from_rotvec(rng.normal(0, doubt.rotation, 3), degrees=True)
    shift, coils = rng.normal(0, doubt.translation, 3), probes.coils
    turn = turn.as_matrix().T
    coils = Coils(coils.points @ turn + shift, coils.moments @ turn, coils.counts)
    places = probes.electrodes + rng.normal(0, doubt.electrodes, (N_EEG, 3))
    radii = np.add(RADII, [rng.normal(0, doubt.skull_thickness), 0, 0])
    skull = (doubt.conductivity or {"skull": 1})["skull"] ** rng.normal()
    eeg = eeg_gain(radii, np.multiply(SIGMA, [1, skull, 1]), places @ turn + shift, pos)
    return dot(np.vstack([meg_gain(coils, pos), eeg]), moments)


def fit(evoked, doubt, lead_field=None, cov=None, **options):
    lead_field, cov = lead_field or sphere_lead_field(), cov or white(evoked.info)
    return mh.fit_dipole(
        evoked, cov, lead_field, uncertainty=doubt, return_region=True, **options
    )


def three_shafts():
    steps = 0.0035 * np.arange(8)[:, None] * [1.0, 0, 0]
    starts = [0.02, -0.01, 0.01], [0.02, 0.012, 0.012], [0.022, 0, 0.03]
    return np.vstack([start + steps for start in starts])


def squares(region, truth):
    """Return the errors' squared lengths in SDs, whose mean should be 3."""
    errors = truth - region.pos
    return dot(errors, np.linalg.solve(region.cov, errors[..., None])[..., 0])


@pytest.mark.parametrize(
    "picks", ["eeg", "meg", pytest.param(None, marks=pytest.mark.slow)]
)
def test_regions_hold_in_other_heads_and_the_fit_is_better(picks):
    rng, n = np.random.default_rng(0), 120
    outward = directions(n) * [1, 1, 0] + abs(directions(n)) * [0, 0, 1]
    pos, moments = 0.06 * outward, 2e-7 * unit(np.cross(outward, directions(n, 1)))
    signal = np.hstack([drawn_maps(ALL, pos[[k]], moments[k], rng) for k in range(n)])
    evoked = noisy(sphere_info(), signal, n)
    dipole, residual, region = fit(evoked, ALL, picks=picks)
    plain = fit(evoked, None, picks=picks)[2]
    assert 0.9 < region.contains(pos).mean() < 1
    assert 2.4 < squares(region, pos).mean() < 3.6
    assert plain.contains(pos).mean() < 0.2
    errors = [np.linalg.norm(each.pos - pos) for each in (region, plain)]
    assert errors[0] < 0.9 * errors[1]
    np.testing.assert_array_equal(dipole.pos, region.pos)
    np.testing.assert_allclose(dipole.conf["vol"], region.volume())
    along = 1.96 * np.sqrt(dot(dipole.ori, dot(region.cov, dipole.ori[:, None])))
    np.testing.assert_allclose(dipole.conf["long"], along)
    if picks == "meg":
        left = residual.get_data("meg") / NOISE["mag"]
        np.testing.assert_allclose(dipole.khi2, (left**2).sum(axis=0), rtol=1e-6)


def test_without_unknowns_the_fit_is_the_plain_one(log):
    evoked = noisy(sphere_info(), 5 * maps(sphere_lead_field()), 3)
    dipole, _, plain = fit(evoked, None, verbose=True)
    assert "assume an exact head" in log()
    np.testing.assert_allclose(dipole.conf["vol"], plain.volume())
    # Contacts are ignored where there are none.
    region = fit(evoked, mh.Uncertainty(contacts=0.002, anatomy=0.002))[2]
    np.testing.assert_array_equal(region.pos, plain.pos)
    np.testing.assert_allclose(region.cov, plain.cov + 4e-6 * np.eye(3), atol=2e-9)


@pytest.mark.parametrize("picks", ["eeg", "meg"])
@pytest.mark.parametrize("nave", [1e2, 1e9])
def test_no_data_determine_the_rotation_of_a_sphere(picks, nave):
    evoked = mne.EvokedArray(maps(sphere_lead_field()), sphere_info())
    doubt, across = mh.Uncertainty(rotation=3.0), unit(np.cross(POS, [0, 1, 0]))
    region = fit(evoked, doubt, picks=picks, nave=nave)[2]
    bound = mh.compute_dipole_crb(
        sphere_lead_field(),
        POS,
        MOMENT,
        noise_cov=NOISE,
        uncertainty=doubt,
        picks=picks,
        nave=nave,
    )
    np.testing.assert_allclose(region.pos, POS, atol=2e-5)
    for cov in region.cov, bound.cov[:, :3, :3]:
        spread = np.sqrt(dot(across, dot(cov, across[:, None])))
        np.testing.assert_allclose(spread, np.radians(3) * norm(POS), rtol=0.07)


def test_noise_and_silence_give_no_small_region():
    signal = np.zeros((N_MEG + N_EEG, 8))
    signal[:, :3] = maps(sphere_lead_field(), POS, 1e-6 * unit(POS))  # radial
    evoked = noisy(sphere_info(), signal, 8)
    evoked.data[:, -1] = 0
    dipole, _, region = fit(evoked, ALL, picks="meg")
    assert np.isinf(region.position_std).all()
    assert np.isinf(dipole.conf["depth"]).all()
    assert np.isfinite(np.c_[dipole.pos, dipole.amplitude, dipole.gof]).all()
    window = noisy(sphere_info(), 0.0, 50)
    region = mh.fit_fixed_dipoles(
        window,
        white(window.info),
        sphere_lead_field(),
        uncertainty=ALL,
        return_region=True,
    )[2]
    assert np.isinf(region.position_std).all()


def test_a_second_source_widens_the_region():
    first, second = 10 * maps(sphere_lead_field())[:, :2].T
    evoked = mne.EvokedArray(np.c_[first, first + 0.15 * second], sphere_info())
    region = fit(evoked, mh.Uncertainty(), picks="eeg")[2]
    assert region.position_std[1] > 3 * region.position_std[0]


@pytest.mark.slow
def test_the_frame_and_the_channels_order_change_nothing():
    info, trans = sphere_info(), rigid(3)
    signal = drawn_maps(ALL, POS, 5 * MOMENT, np.random.default_rng(0))
    evoked = noisy(info, signal, 3)
    region = fit(evoked, ALL)[2]
    to_head, order = (
        np.linalg.inv(trans["trans"]),
        np.random.default_rng(0).permutation(76),
    )
    turned = evoked.copy().reorder_channels([info["ch_names"][k] for k in order])
    turned.info["dev_head_t"] = mne.Transform("meg", "head", to_head)
    for ch in turned.info["chs"]:
        if ch["ch_name"].startswith("EEG"):
            ch["loc"][:3] = apply_trans(to_head, ch["loc"][:3])
    model = mh.make_ellipsoid_model(
        np.outer(RADII, [1, 1, 1]), SIGMA, coord_frame="mri"
    )
    other = fit(turned, ALL, mh.make_lead_field(turned.info, trans, model))[2]
    other, turn = pickle.loads(pickle.dumps(other)), trans["trans"][:3, :3]
    np.testing.assert_allclose(apply_trans(trans, other.pos), region.pos, atol=5e-5)
    np.testing.assert_allclose(
        turn @ other.cov @ turn.T, region.cov, atol=0.04 * region.cov.max()
    )


def test_a_window_shares_its_unknowns():
    """Many samples tell no more of a jittered cap than their sum does."""
    doubt, course = mh.Uncertainty(0.005, conductivity={"skull": 2.0}), np.hanning(30)
    signal = drawn_maps(doubt, POS[:1], 3 * MOMENT[0], np.random.default_rng(0))
    evoked, info = noisy(sphere_info(), signal * course, 30), sphere_info()
    (dipole,), _, region = mh.fit_fixed_dipoles(
        evoked,
        white(info),
        sphere_lead_field(),
        uncertainty=doubt,
        picks="eeg",
        return_region=True,
    )
    summed = mne.EvokedArray(evoked.data @ unit(course)[:, None], info)
    single, _, expected = fit(summed, doubt, picks="eeg")
    np.testing.assert_allclose(region.pos, expected.pos, atol=2e-4)
    np.testing.assert_allclose(region.position_std, expected.position_std, rtol=0.03)
    np.testing.assert_allclose(dipole.conf["vol"], region.volume()[0])
    assert norm(dipole.amplitude) == pytest.approx(single.amplitude[0], rel=0.02)


@pytest.mark.slow
def test_the_regions_of_two_dipoles_hold():
    rng, info, found = np.random.default_rng(0), sphere_info(), []
    courses = np.array([np.sin(np.arange(20) / 3), np.sin(np.arange(20) / 3 + 0.8)])
    for seed in range(30):
        signal = drawn_maps(ALL, POS[:2], 3 * MOMENT[:2], rng) @ courses
        dipoles, _, region = mh.fit_fixed_dipoles(
            noisy(info, signal, 20, seed),
            white(info),
            sphere_lead_field(),
            2,
            uncertainty=ALL,
            picks="eeg",
            return_region=True,
        )
        np.testing.assert_array_equal([d.pos[0] for d in dipoles], region.pos)
        found.append(
            squares(region, POS[norm(region.pos[:, None] - POS[:2]).argmin(1)])
        )
    assert 2 < np.mean(found) < 4


@pytest.mark.slow
def test_contacts_regions_hold_and_one_shaft_leaves_a_ring():
    places = three_shafts()
    info, rng, n = with_contacts(A=("seeg", places)), np.random.default_rng(0), 80
    lead_field = mh.make_lead_field(info, None, sphere())
    pos = [0.033, 0, 0.018] + rng.uniform(-0.005, 0.005, (n, 3))
    moments, doubt = 2e-8 * directions(n), mh.Uncertainty(contacts=0.001)
    # The head's own part of the field is smooth, so only the open part need move.
    given, moved = (
        dot(unit(apart), moments[:, None]) / (4 * np.pi * SIGMA[0] * dot(apart, apart))
        for sd in (0, 0.001)
        for apart in [places + rng.normal(0, sd, (n, 24, 3)) - pos[:, None]]
    )
    evoked = noisy(info, maps(lead_field, pos, moments) + (moved - given).T, n)
    region, plain = fit(evoked, doubt, lead_field)[2], fit(evoked, None, lead_field)[2]
    assert region.contains(pos).mean() > 0.9 > 0.2 > plain.contains(pos).mean()
    assert 2 < squares(region, pos).mean() < 3.6
    assert np.linalg.norm(region.pos - pos) < np.linalg.norm(plain.pos - pos)
    one = fit(evoked.copy().crop(0, 0.095), doubt, lead_field, picks=np.arange(8))[2]
    assert one.contains(pos[:20]).mean() >= 0.85
    assert np.median(one.position_std) > 0.01


def test_a_displaced_contact_beside_the_source_spoils_neither_gof_nor_amplitude():
    places = three_shafts()
    info, doubt = with_contacts(A=("seeg", places)), mh.Uncertainty(contacts=0.001)
    lead_field = mh.make_lead_field(info, None, sphere())
    pos, moment = places[3] + [0, 0.002, 0], np.array([0, 1e-7, 0])
    wave = np.hanning(12)[1:-1]
    apart = pos - places
    moved = apart + np.outer(np.arange(24) == 3, [0, 0.0015, 0])
    given, true = (
        -a @ moment / (4 * np.pi * SIGMA[0] * norm(a) ** 3) for a in (apart, moved)
    )
    signal = maps(lead_field, pos, moment) + (true - given)[:, None]
    evoked = noisy(info, signal * wave, len(wave))
    moving = fit(evoked.copy().crop(0.025, 0.025), doubt, lead_field)[0]
    (fixed,), _ = mh.fit_fixed_dipoles(
        evoked, white(info), lead_field, uncertainty=doubt
    )
    for dipole in moving, fixed:
        assert dipole.gof.max() > 99
        assert (dipole.khi2 < 2 * dipole.nfree).all()
        assert dipole.amplitude.max() == pytest.approx(1e-7, rel=0.15)


def test_a_detailed_head_takes_every_unknown(layered_lead_field, layered_info):
    pos = np.array([[0.0, 0.03, 0.06]])
    evoked = mne.EvokedArray(maps(layered_lead_field, pos, [1e-7, 0, 0]), layered_info)
    region = fit(evoked, ALL, layered_lead_field)[2]
    assert norm(region.pos - pos) < 5e-4
    assert 0.003 < region.position_std[0] < 0.01
    assert list(region.by_label()) == ["gray", "white"]  # the source is in the grey
