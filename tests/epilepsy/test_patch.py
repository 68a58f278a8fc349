import mne
import numpy as np
import pytest
from cortices import OFFSET, RADIUS, positions, two_balls
from heads import discrete, make_info, sphere_surfaces, spiral, with_contacts
from heads import patch as grid
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh
from mne_headmodels.epilepsy.patch import coupling_matrix
from mne_headmodels.epilepsy.patch_area import lay_patch, source_areas

TOP = [OFFSET, 0, RADIUS]


@pytest.fixture(scope="module")
def src(tmp_path_factory):
    return two_balls(tmp_path_factory.mktemp("subjects"))


@pytest.fixture(scope="module")
def whole(src):
    return mh.simulate_epileptic_patch(src, TOP, 1, rng=0)


def potentials(src, **options):
    """Return the patch, and its populations in mV from the centre outward."""
    stc = mh.simulate_epileptic_patch(src, TOP, 4, background=False, rng=0, **options)
    patch = lay_patch(src, TOP, 0.03)
    data = stc.data[np.argsort(np.argsort(patch.rows))]
    # 175 nA/mm² through 3 mm of cortex, for each mV.
    return patch, data / (175e-3 * 3e-3 * source_areas(src)[patch.rows, None])


def test_distances_and_areas_on_a_sphere(src, tmp_path):
    patch = lay_patch(src, TOP, 0.04)
    ways = (positions(src)[patch.rows] - [OFFSET, 0, 0]) / RADIUS
    arcs = RADIUS * np.arccos(np.clip(ways @ ways.T, -1, 1))
    found, apart = patch.between(), ~np.eye(len(ways), dtype=bool)
    assert_allclose(found[0], patch.distance)
    assert_allclose(found[apart], arcs[apart], rtol=0.06)
    assert np.mean(found[apart] / arcs[apart]) == pytest.approx(1, abs=0.02)
    thinned = two_balls(tmp_path, spacing=3)
    assert thinned[0]["nuse"] < 200
    for spaces in src, thinned:
        assert_allclose(source_areas(spaces).sum(), 8 * np.pi * RADIUS**2, rtol=0.006)


def test_sources_cut_away_do_not_leave_their_area_behind(cortex):
    sphere = mne.make_sphere_model((0, 0, 0), 0.15)
    fwd = mne.make_forward_solution(make_info(0.15 * spiral(3)), None, cortex, sphere)
    top = cortex[0]["rr"][cortex[0]["vertno"], 2] > 0.045
    label = mne.Label(cortex[0]["vertno"][top], hemi="lh")
    part = mne.forward.restrict_forward_to_label(fwd, label)["src"]
    expected = source_areas(cortex)[: len(top)][top]
    assert_allclose(source_areas(part), expected)
    part[0]["nearest"] = None
    assert 1 <= source_areas(part).sum() / expected.sum() < 1.6


def test_it_goes_through_an_ecog_forward(src, whole):
    places = grid(3, 3, 0.008, 0.036) + [OFFSET, 0, 0]
    info = with_contacts(G=("ecog", places))
    info = mne.EvokedArray(np.zeros((9, 4)), info).resample(400).info
    model = mh.make_fem_model(sphere_surfaces(), resolution="coarse")
    fwd = mh.make_forward_solution(info, None, src, model)
    fixed = mne.convert_forward_solution(fwd, force_fixed=True)
    evoked = mne.simulation.simulate_evoked(fixed, whole, info, nave=np.inf)
    assert evoked.get_channel_types(unique=True) == ["ecog"]
    assert_allclose(evoked.data, fixed["sol"]["data"] @ whole.data, atol=1e-9)
    assert_allclose(
        mh.simulate_raw(info, whole, fixed).get_data(), evoked.data, atol=1e-9
    )
    # The raised potential under the middle contact points its dipoles at it.
    assert evoked.data.mean(axis=1).argmax() == 4


def test_the_coupling_by_hand():
    distance = abs(np.subtract.outer(*[np.array([0.0, 1, 3])] * 2))
    found = coupling_matrix(distance, np.array([1, 0.5, 0]), 2.0)
    into_last = np.array([2 * np.exp(-9 / 8), 1.5 * np.exp(-4 / 8), 0])
    assert_allclose(found[:, 2], into_last / into_last.sum())
    assert_allclose(found.sum(axis=0), 1)
    assert_allclose(coupling_matrix(distance, np.ones(3), 1e-4).sum(axis=0), 1)


def test_the_uncoupled_patch_is_one_spike_train_under_a_gaussian(src):
    patch, mv = potentials(src, coupled=False)
    assert 8 < mv[0].max() < 13
    share = mv @ mv[0] / (mv[0] @ mv[0])
    error = share - np.exp(-(patch.distance**2) / (2 * 0.015**2))
    assert abs(error).max() < 0.07  # each population's own noise
    assert abs(error.mean()) < 0.005


def test_the_coupled_patch_spikes_near_its_centre_and_farther_if_strong(src):
    patch, weak = potentials(src, spread=0.01)
    assert (weak[patch.distance < 0.006].max(axis=1) > 8).mean() > 0.5
    assert weak[patch.distance > 0.025].max() < 2
    assert abs(np.corrcoef(weak[:7])[0, 1:].mean()) < 0.2
    strong = potentials(src, spread=0.01, coupling_gain=100)[1]
    assert (strong.max(axis=1) > 8).sum() > 2 * (weak.max(axis=1) > 8).sum()


def test_the_background_is_independent_and_leaves_the_patch_alone(src, whole):
    rows = lay_patch(src, TOP, 0.03).rows
    center = "rh", rows[0] - 642
    alone = mh.simulate_epileptic_patch(src, center, 1, background=False, rng=0)
    assert_array_equal(alone.data, whole.data[np.sort(rows)])
    assert (whole.subject, whole.data.shape, whole.tstep) == (
        "balls",
        (1284, 400),
        0.0025,
    )
    rest = np.delete(whole.data, rows, axis=0)
    assert rest.mean(axis=0).std() < 1.5 * rest.std() / np.sqrt(len(rest))
    fig = mh.plot_epileptic_patch(whole, src, n_sources=2000, show=False)
    total = next(ax for ax in fig.axes if ax.get_xlabel() == "Time (s)")
    assert_allclose(total.lines[0].get_ydata(), 1e9 * whole.data.sum(axis=0))


@pytest.mark.slow
def test_the_number_of_jobs_does_not_matter(src, whole):
    again = mh.simulate_epileptic_patch(src, TOP, 1, rng=0, n_jobs=2)
    assert_array_equal(again.data, whole.data)


def test_mne_simulates_eeg_from_it(src, whole):
    info = make_info(0.09 * spiral(8))
    fwd = mne.make_forward_solution(
        info, None, src, mne.make_sphere_model((0, 0, 0), 0.09)
    )
    fwd = mne.convert_forward_solution(fwd, force_fixed=True)
    info = mne.EvokedArray(np.zeros((8, 4)), info).resample(400).info
    raw = mne.simulation.simulate_raw(info, whole, forward=fwd)
    assert_allclose(raw.get_data(), fwd["sol"]["data"] @ whole.data, atol=1e-9)
    assert 1e-6 < np.ptp(raw.get_data()) < 1e-3


def test_bad_input(src):
    for center, options, message in (
        ([35, 0, 30], {}, "must be in metres"),
        (("lh", 5000), {}, "not a source of lh"),
        (12, {}, "a hemisphere and a vertex"),
        (TOP, dict(radius=30), "Is it in mm"),
        (TOP, dict(spread=0), "positive"),
        (TOP, dict(excitation=0.0035), "in mV"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.simulate_epileptic_patch(src, center, **options)
    with pytest.raises(ValueError, match="surface source space"):
        mh.simulate_epileptic_patch(discrete([TOP]), TOP)
    with pytest.warns(RuntimeWarning, match="one source"):
        mh.simulate_epileptic_patch(src, TOP, 0.01, radius=1e-4, background=False)
