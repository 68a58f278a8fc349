from itertools import repeat

import mne
import numpy as np
import pytest
from heads import discrete, head_surfaces
from mne.simulation import SourceSimulator
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh

SRC = [[0.03, 0.01, 0.04], [-0.02, 0.03, 0.03], [0, 0, 0.06]]
MOVES = {
    0.05: translation(0.004, 0, 0.002),
    0.2: rotation(0.1, 0, 0.2),
    0.26: translation(0, -0.005, 0),
}


def estimate(vertices=([0, 2],), seed=0, kind=mne.VolSourceEstimate):
    shape = sum(map(len, vertices)), 23
    data = 1e-8 * np.random.default_rng(seed).normal(size=shape)
    return kind(data, list(map(np.array, vertices)), -0.01, 1 / 200)


@pytest.fixture(scope="module")
def info(sphere_case):
    raw = mne.io.RawArray(np.zeros((54, 1)), sphere_case.info)
    stim = mne.io.RawArray(np.zeros((1, 1)), mne.create_info(["STI 014"], 200, "stim"))
    raw.add_channels([stim], force_update_info=True).info["bads"] = ["MEG2"]
    return raw.info


def assert_same(ours, theirs):
    assert (ours.first_samp, ours.ch_names) == (theirs.first_samp, theirs.ch_names)
    assert_array_equal(ours.get_data("stim"), theirs.get_data("stim"))
    for kind, within in ("mag", 1e-5), ("eeg", 0.02):  # MNE approximates the EEG
        rows = np.flatnonzero(np.isin(ours.get_channel_types(), kind))  # with the bad
        data, wanted = ours.get_data(rows), theirs.get_data(rows)
        assert_allclose(data, wanted, atol=within * abs(wanted).max())


@pytest.mark.parametrize("interp", ["cos2", "linear", "zero"])
def test_head_movement_is_mnes(sphere_case, info, interp):
    stcs = [estimate(seed=k) for k in range(4)]
    stcs[1] = stcs[1], np.arange(23)
    arguments = None, discrete(SRC), sphere_case.sphere, MOVES, 1.0, interp, None, True
    ours = mh.simulate_raw(info, iter(stcs), *arguments, None, 7, 4, False)
    assert_same(ours, mne.simulation.simulate_raw(info, stcs, *arguments, None, 7))
    assert ours.get_data("stim")[0, 3 * 23 + 2] == 4


@pytest.mark.slow  # MNE compiles its quaternions
def test_head_positions_from_a_file(sphere_case, info, tmp_path):
    quats = np.zeros((2, 10))
    quats[:, 0], quats[:, 3], quats[:, 4] = [1.0, 1.1], [0.02, -0.05], [0.003, 0]
    mne.chpi.write_head_pos(file := tmp_path / "a.pos", quats)
    options = dict(
        trans=None, src=discrete(SRC), bem=sphere_case.sphere, first_samp=200
    )
    for head_pos in file, quats, mne.chpi.head_pos_to_trans_rot_t(quats):
        ours, theirs = (
            module.simulate_raw(info, [estimate()] * 2, head_pos=head_pos, **options)
            for module in (mh, mne.simulation)
        )
        assert_same(ours, theirs)


@pytest.mark.parametrize("use_cps", [True, False])
def test_a_cortex_and_a_simulator(sphere_case, info, cortex, trans, use_cps):
    src = cortex.copy()
    for space in src:  # into the sphere, and from there into the MRI's frame
        space["rr"] = apply_trans(trans, 0.7 * space["rr"])
    simulator = SourceSimulator(src, 1 / 200)
    label = mne.Label(src[1]["vertno"][[3, 9, 20]], hemi="rh", subject="head")
    simulator.add_data(label, 1e-8 * np.hanning(9), [[5, 0, 3], [30, 0, 4]])
    ours, theirs = (
        module.simulate_raw(
            info, simulator, trans, src, sphere_case.sphere, use_cps=use_cps
        )
        for module in (mh, mne.simulation)
    )
    assert_same(ours, theirs)


def test_a_forward_in_each_place(sphere_case, info, tmp_path):
    stc, src, sphere = estimate(), discrete(SRC), sphere_case.sphere
    fwd = mh.make_forward_solution(info, None, src, sphere)
    fwd.save(file := tmp_path / "a-fwd.fif")
    mne.Transform("head", "mri").save(trans := tmp_path / "a-trans.fif")
    wanted = mne.simulation.simulate_raw(info, stc, forward=fwd).get_data()
    for raw in (
        mh.simulate_raw(info, stc, fwd),
        mh.simulate_raw(info, stc, file),
        mh.simulate_raw(info, stc, forward=fwd),
        mh.simulate_raw(info, stc, None, None, None, forward=fwd),
        mh.simulate_raw(info, stc, *[None] * 4, 1.0, "cos2", None, True, fwd),
        mh.simulate_raw(info, stc, trans, src, sphere, forward=None),
        mh.simulate_raw(info, stc, None, src, mh.make_lead_field(info, None, sphere)),
    ):
        assert_allclose(raw.get_data(), wanted, rtol=1e-4)
    with pytest.raises(ValueError, match="must all be None"):
        mh.simulate_raw(info, stc, fwd, head_pos=MOVES)
    with pytest.raises(ValueError, match="or trans, src and bem"):
        mh.simulate_raw(info, stc, trans)
    with pytest.raises(RuntimeError, match="max_iter=3"):
        mh.simulate_raw(info, repeat(stc), fwd, max_iter=3)
    moved = info.copy()
    moved["dev_head_t"]["trans"][0, 3] = 0.001
    with pytest.raises(ValueError, match="does not match"):
        mh.simulate_raw(moved, stc, fwd)


def test_sources_near_the_skull_are_left_out_with_a_warning(sphere_case, info):
    arguments = None, discrete(SRC), sphere_case.sphere
    whole, deep = estimate(([1, 2],)), estimate(([1],))
    with pytest.warns(RuntimeWarning, match="Only 1 of 2"):
        raw = mh.simulate_raw(info, whole, *arguments, mindist=27)
    assert_allclose(raw.get_data(), mh.simulate_raw(info, deep, *arguments).get_data())


def test_a_collision_is_refused_before_solving(head_info, trans, no_work):
    src, moves = discrete(SRC), {0.05: translation(-0.04, 0, 0)}
    with pytest.raises(RuntimeError, match="inside the head"):
        mh.simulate_raw(head_info, estimate(), trans, src, head_surfaces(2), moves)


@pytest.mark.slow
def test_movement_in_a_meshed_head_agrees_with_a_new_solve(
    head_info, trans, head_model, head_lead_field
):
    stc, src, moved = estimate(), discrete(SRC), head_info.copy()
    moved["dev_head_t"]["trans"][:] = matrix = translation(0.006, 0, 0.003)
    still, wanted = (
        mh.simulate_raw(info, stc, trans, src, head_model).get_data("mag")
        for info in (head_info, moved)
    )
    raw = mh.simulate_raw(
        head_info, stc, trans, src, head_lead_field, {0.05: matrix}, interp="zero"
    )
    data, size = raw.get_data("mag"), abs(wanted).max()
    assert abs(still - wanted).max() > 0.05 * size
    assert_allclose(data, np.c_[still[:, :10], wanted[:, 10:]], atol=0.005 * size)
