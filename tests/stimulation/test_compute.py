import mne
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    LAYERS,
    directions,
    discrete,
    layered_potentials,
    make_info,
    patch,
    rigid,
    sphere_surfaces,
    spiral,
    with_contacts,
)
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh
from mne_headmodels.fem.leads.transfer import mean_inverse_distance

RADII, SIGMA = (0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43)
ALONG = np.arange(0.04, 0.076, 0.005)[:, None]
PATTERNS = [
    {"A2": 1e-3, "A3": -1e-3},
    {"A8": 2e-3, "A7": -1e-3, "A1": -1e-3},
    {"EEG3": 1e-3, "EEG10": -1e-3},
]


def places(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


def series(result, info, points, radii=RADII, sigma=SIGMA):
    on = result.currents.any(axis=0)
    return result.currents[:, on] @ layered_potentials(
        places(info)[on], points, radii, sigma
    )


@pytest.fixture(scope="module")
def info():
    shaft = ALONG * [0.6, 0, 0.8]
    return with_contacts(make_info(0.092 * spiral(16)), A=("seeg", shaft))


@pytest.fixture(scope="module")
def result(info):
    model = mh.make_fem_model(sphere_surfaces(RADII, SIGMA, 4))
    return mh.compute_stimulation(info, None, model, PATTERNS)


def test_potentials_are_the_series(result, info):
    assert result.ch_names == info.ch_names
    exact, driven = series(result, info, places(info)), result.currents != 0
    assert np.isnan(result.potentials[driven]).all()
    for found, wanted, off in zip(result.potentials, exact, ~driven, strict=True):
        scalp = off & (np.arange(24) < 16)
        assert_allclose(
            found[scalp], wanted[scalp], atol=3e-3 * abs(wanted[scalp]).max()
        )
        assert_allclose(found[off & ~scalp], wanted[off & ~scalp], 0.01)


def test_the_field_is_minus_the_series_gradient(result, info):
    pos = np.r_[0.06 * directions(6), [[0.03, 0.004, 0.04]]]
    steps = 1e-5 * np.r_[np.eye(3), -np.eye(3)]
    u = series(result, info, (pos[:, None] + steps).reshape(-1, 3)).reshape(3, -1, 2, 3)
    exact = (u[:, :, 1] - u[:, :, 0]) / 2e-5
    miss = np.linalg.norm(result.field(pos) - exact, axis=2)
    assert (miss < 0.01 * np.linalg.norm(exact, axis=2)).all()
    stc = result.to_stc(discrete(pos))
    assert_allclose(stc.data, np.linalg.norm(exact, axis=2).T, 0.01)
    vectors = result.to_stc(discrete(pos), vector=True)
    assert_allclose(vectors.data, result.field(pos).transpose(1, 2, 0))


def test_plot_and_repr(result):
    fig = result.plot(1, show=False)
    assert fig.get_suptitle() == "A1 -1 mA, A7 -1 mA, A8 +2 mA"
    assert np.nanmax(fig.axes[0].collections[0].get_array()) > 20
    assert repr(result) == "<Stimulation | 3 patterns | 24 channels | up to 2 mA>"
    with pytest.raises(ValueError, match="pattern must be"):
        result.plot(3)


def test_a_scalp_pairs_field_is_the_gain(head_info, trans, head_model, head_lead_field):
    """By reciprocity; and the channels' own reference plays no part."""
    info = head_info.copy()
    for ch in info["chs"][40:]:
        ch["loc"][3:6] = info["chs"][-1]["loc"][:3]
    result = mh.compute_stimulation(
        info, trans, head_model, {"EEG7": 1e-3, "EEG2": -1e-3}
    )
    pos = apply_trans(np.linalg.inv(trans["trans"]), 0.05 * directions(9))
    gain = head_lead_field.gain(pos)
    assert_allclose(result.field(pos)[0], 1e-3 * (gain[42] - gain[47]), 1e-6)
    assert result.ch_names == info.ch_names[40:]


def test_under_a_subdural_sheet():
    """By reciprocity the field is the gain, and two near poles read as a dipole."""
    pole, step = np.array([0.004, 0.003, 0.062]), np.array([0.0012, 0, 0.0016])
    info = with_contacts(
        make_info(0.092 * spiral(8)),
        G=("ecog", patch(3, 3, 0.01, 0.078)),
        D=("seeg", [pole + step / 2, pole - step / 2]),
    )
    bare = mh.make_fem_model(sphere_surfaces(), resolution="coarse")
    model = bare.with_subdural_grid(info, None)
    patterns = [{"G5": 1e-3, "G6": -1e-3}, {"D1": 1e-3, "D2": -1e-3}]
    result = mh.compute_stimulation(info, None, model, patterns)
    pos = np.r_[[pole], [[0.002, 0.004, 0.074]], 0.05 * directions(4)]
    gain = mh.make_lead_field(info, None, model).gain(pos)
    assert_allclose(result.field(pos)[0], 1e-3 * (gain[13] - gain[12]), 1e-6)
    dipole = 1e-3 * gain[:17, 0] @ step
    for rows in slice(8), slice(8, 17):  # the scalp, and the grid
        found, wanted = (
            v[rows] - v[rows].mean() for v in (result.potentials[1], dipole)
        )
        assert np.linalg.norm(found - wanted) < 0.008 * np.linalg.norm(wanted)
    there = result.potentials[0, 17] - result.potentials[0, 18]
    back = result.potentials[1, 12] - result.potentials[1, 13]
    assert there == pytest.approx(back, 1e-3)
    without = mh.compute_stimulation(info, None, bare, patterns[0]).potentials[0, 0]
    assert abs(result.potentials[0, 0] / without - 1) > 0.1  # the electrode above


def test_channels_in_one_place_cannot_be_a_pair(head_model, no_work):
    info = with_contacts(A=("seeg", [[0.01, 0, 0], [0.01, 0, 0], [0.02, 0, 0]]))
    with (
        pytest.warns(RuntimeWarning, match="same place"),
        pytest.raises(ValueError, match="currents of A1, A2 cancel"),
    ):
        mh.compute_stimulation(info, None, head_model, {"A1": 1e-3, "A2": -1e-3})


def test_five_tissues_in_any_frame_and_order(implanted, layered_model):
    patterns = [{"A3": 1e-3, "A4": -1e-3}, {"B6": 1e-3, "B7": -1e-3}]
    result = mh.compute_stimulation(implanted, None, layered_model, patterns)
    exact = series(
        result, implanted, places(implanted), LAYERS.values(), LAYER_SIGMA.values()
    )
    off = result.currents == 0
    assert np.median(np.abs(result.potentials / exact - 1)[off]) < 0.02
    there, back = (
        np.nansum(result.currents[k] * result.potentials[1 - k]) for k in (0, 1)
    )
    assert there == pytest.approx(back, 1e-3)
    trans, other = rigid(2), implanted
    other = (
        mne.EvokedArray(np.zeros((len(other.ch_names), 1)), other)
        .reorder_channels(other.ch_names[::-1])
        .info
    )
    for ch in other["chs"]:
        ch["loc"][:3] = apply_trans(np.linalg.inv(trans["trans"]), ch["loc"][:3])
    turned = mh.compute_stimulation(other, trans, layered_model, patterns[1])
    assert_allclose(turned.potentials[0, ::-1], result.potentials[1], 1e-3, 1e-8)


def test_a_contact_with_a_size_has_a_potential(head_model, log):
    """In uniform tissue that is the mean of the open field over its own face."""
    info = with_contacts(A=("seeg", 0.005 * np.arange(1, 4)[:, None] * [1, 0, 0]))
    sizes = {"A1": (0.0008, 0.002)}
    pattern = {"A1": 1e-3, "A3": -1e-3}
    result = mh.compute_stimulation(
        info, None, head_model, pattern, contact_size=sizes, verbose=True
    )
    exact = 1e-3 / (4 * np.pi * 0.3) * (mean_inverse_distance(0.0004, 0.002) - 100)
    assert result.potentials[0, 0] == pytest.approx(exact, 0.02)
    assert np.isnan(result.potentials[0, 2])
    assert "A3 have no size" in log()


@pytest.mark.parametrize("length", [0, 2.0])
def test_the_mean_inverse_distance_is_monte_carlos(length):
    u, v = np.random.default_rng(0).uniform(size=(2, 2, 400_000))
    ring, angle = (1 if length else np.sqrt(u)), 2 * np.pi * v
    points = np.array([ring * np.cos(angle), ring * np.sin(angle), length * u])
    mean = np.mean(1 / np.linalg.norm(points[:, 0] - points[:, 1], axis=0))
    assert mean_inverse_distance(1.0, length) == pytest.approx(mean, 0.01)


@pytest.mark.parametrize(
    ("currents", "kind", "message"),
    [
        ({"A1": 1e-3, "A2": -2e-3}, ValueError, "must sum to zero"),
        ([PATTERNS[0], {"A1": 1e-3}], ValueError, r"currents\[1\] must sum"),
        ({"A1": 2, "A2": -2}, ValueError, "If you meant 2 mA, pass 0.002"),
        ({"A1": 1e-3, "Z9": -1e-3}, ValueError, "names 'Z9', which info does not"),
        ({"A1": np.nan, "A2": 0}, ValueError, "must be finite"),
        ({}, ValueError, "not all zero"),
        ({"A1": "1", "A2": -1}, TypeError, "must be a number"),
        ([], TypeError, "currents must be like"),
        (("A1", "A2"), TypeError, "currents must be like"),
    ],
)
def test_bad_currents(info, head_model, no_work, currents, kind, message):
    with pytest.raises(kind, match=message):
        mh.compute_stimulation(info, None, head_model, currents)
