import pickle

import mne
import numpy as np
import pytest
from heads import (
    directions,
    discrete,
    gain_of,
    invented_forward,
    make_info,
    rigid,
    spiral,
)
from mne.io.constants import FIFF
from mne.minimum_norm import make_inverse_operator, make_inverse_resolution_matrix

import mne_headmodels as mh

MEASURES = ("relative_error", "rdm", "mag", "variance_ratio")
POS = 0.06 * directions(12) * np.linspace(0.3, 1, 12)[:, None]
EEG = make_info(0.09 * spiral(8))
BOTH = make_info(0.09 * spiral(8), 0.11 * spiral(6))


def pack(gain, info=EEG, src=None, trans=None, frame="head"):
    src = discrete(POS[: gain.shape[1]]) if src is None else src
    return invented_forward(gain, info, trans, src, frame)


def gains(n_channels=8, n_sources=12, seed=0):
    rng = np.random.default_rng(seed)
    b = rng.normal(size=(n_channels, n_sources, 3))
    return b + 0.3 * rng.normal(size=b.shape), b


def fixed(fwd, **kwargs):
    return mne.convert_forward_solution(fwd, force_fixed=True, **kwargs)


def assert_same(ours, theirs, measures=MEASURES, keep=slice(None)):
    for name in measures:
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name)[keep], rtol=2e-5, atol=1e-6
        )


@pytest.mark.parametrize(
    ("order", "expected"),
    [(2, [73**0.5 / 5, 0.4**0.5, 2.4]), (np.inf, [2, 0.75, 3])],
)
def test_values_by_hand(order, expected):
    info = make_info(meg=0.11 * spiral(2))
    way = np.array([1, 2, 2]) / 3
    a, b = np.array([0, 12.0]), np.array([3, 4.0])
    one_source = [pack(g[:, None, None] * way, info) for g in (a, b)]
    result = mh.compare_forward(*one_source, ord=order)
    np.testing.assert_allclose(
        np.r_[result.relative_error, result.rdm, result.mag], expected
    )
    two_sources = [pack(np.stack([g, b])[:, :, None] * way, info) for g in (a, b)]
    sensors = mh.compare_forward(*two_sources, ord=order).per_sensor()
    np.testing.assert_allclose(
        np.c_[sensors.relative_error, sensors.rdm, sensors.mag],
        [expected, [0, 0, 1]],
        atol=1e-12,
    )


def test_eeg_gets_an_average_reference_over_the_picks_and_meg_none():
    _, b = gains(14)
    a = 2 * (b - b[13])
    a[6] = 99
    picks = [f"EEG{k}" for k in range(1, 8)]
    result = mh.compare_forward(pack(a, BOTH), pack(b, BOTH), picks=picks)
    for part in (result, result.per_sensor([0, 3])):
        np.testing.assert_allclose(part.mag, 2)
        np.testing.assert_allclose(part.relative_error, 1)
        np.testing.assert_allclose(part.rdm, 0, atol=1e-12)
    np.testing.assert_allclose(result.variance_ratio, 1)
    assert mh.compare_forward(pack(a, BOTH), pack(b, BOTH), picks="meg").rdm.min() > 0.3


def test_types_weigh_the_same_in_any_unit():
    b = gains(14, 1)[1]
    for unit in (1e-9, 1e9):
        reference = np.r_[unit * b[:6], b[6:]]
        for factors in ([1.1] * 6 + [1] * 8, [1] * 6 + [1.1] * 8):
            a = reference * np.reshape(factors, (-1, 1, 1))
            result = mh.compare_forward(pack(a, BOTH), pack(reference, BOTH))
            np.testing.assert_allclose(result.relative_error, 0.1 / 2**0.5)


def test_channels_are_matched_by_name(log):
    a, b = (pack(g, BOTH) for g in gains(14))
    names = BOTH.ch_names
    expected = mh.compare_forward(a, b, picks=slice(1, 12))
    a = mne.pick_channels_forward(a, names[:0:-1], ordered=True)
    a["info"]["bads"], b["info"]["bads"] = ["EEG6"], ["EEG7"]
    result = mh.compare_forward(a, b)
    assert result.ch_names == names[1:12]
    assert_same(result, expected)
    assert_same(result.per_sensor(), expected.per_sensor(), MEASURES[:3])
    assert "one forward only: MEG0" in log()
    assert "marked bad: EEG6, EEG7" in log()
    assert mh.compare_forward(a, b, picks=[0, 1]).ch_names == ["EEG6", "EEG7"]


@pytest.mark.parametrize("order", [2, np.inf])
@pytest.mark.parametrize("seed", range(3))
def test_frame_axes_and_source_order_do_not_matter(seed, order):
    a, b = gains(seed=seed)
    expected = mh.compare_forward(pack(a), pack(b), ord=order)
    shuffle = np.random.default_rng(seed).permutation(12)
    ours = pack(
        a[:, shuffle], src=discrete(POS[shuffle]), trans=rigid(seed), frame="mri"
    )
    theirs = pack(b, trans=rigid(seed + 9), frame="mri")
    in_mri = pack(a)
    in_mri.update(coord_frame=FIFF.FIFFV_COORD_MRI, mri_head_t=theirs["mri_head_t"])
    surf = [mne.convert_forward_solution(f, surf_ori=True) for f in (ours, theirs)]
    for pair in ((ours, theirs), (surf[0], theirs), (ours, surf[1]), (in_mri, theirs)):
        result = mh.compare_forward(*pair, ord=order)
        assert_same(result, expected)
        assert_same(
            result.per_sensor([1, 5]), expected.per_sensor([1, 5]), MEASURES[:3]
        )
        np.testing.assert_allclose(result.pos, theirs["source_rr"])


def test_fixed_and_free():
    a, b = gains()
    along = [np.einsum("csi,si->cs", g - g.mean(0), directions(12)) for g in (a, b)]
    error = np.linalg.norm(along[0] - along[1], axis=0) / np.linalg.norm(
        along[1], axis=0
    )
    a, b = pack(a), pack(b)
    for pair in ((fixed(a), b), (a, fixed(b)), (fixed(a), fixed(b))):
        np.testing.assert_allclose(
            mh.compare_forward(*pair).relative_error, error, 1e-5
        )
    b["src"][0]["nn"][3] *= -1
    with pytest.raises(ValueError, match="1 of the 12 fixed sources point different"):
        mh.compare_forward(fixed(a), fixed(b))


def test_dropped_moved_and_coincident_sources(log):
    a, b = gains()
    expected = mh.compare_forward(pack(a), pack(b))
    moved, pos = POS.copy(), POS.copy()
    moved[4, 0] += 0.001
    moved[6] = moved[7] = pos[6] = pos[7]
    ours, theirs = discrete(moved), discrete(pos)
    ours[0]["inuse"][0] = theirs[0]["inuse"][11] = 0
    result = mh.compare_forward(pack(a[:, 1:], src=ours), pack(b[:, :11], src=theirs))
    keep = [1, 2, 3, 5, 6, 7, 8, 9, 10]
    assert_same(result, expected, MEASURES[:3], keep)
    assert result.to_stc().vertices[0].tolist() == keep
    assert "the 9 sources that are at the same place" in log()


def test_silent_sources_in_a_sphere(log):
    sphere = mne.make_sphere_model((0, 0, 0), None)
    info, normals = make_info(meg=0.11 * spiral(20)), directions(12, seed=1)
    normals[:2] = directions(12)[:2]
    src = mne.setup_volume_source_space(pos=dict(rr=POS, nn=normals))
    silent = fixed(mne.make_forward_solution(info, None, src, sphere))
    loud = pack(1e-5 * gains(20)[0], info, src)
    result = mh.compare_forward(loud, silent)
    for name in MEASURES:
        assert np.flatnonzero(np.isnan(getattr(result, name))).tolist() == [0, 1]
    assert "2 of the 12 sources are silent in reference" in log()
    assert np.isnan(result.per_sensor([0, 1]).mag).all()
    assert "nan" in repr(result.per_sensor([0, 1]))
    assert "nan" not in repr(result)
    assert "2 silent" in result.plot(show=False).axes[3].get_title()
    result = mh.compare_forward(silent, loud)
    assert np.flatnonzero(np.isnan(result.rdm)).tolist() == [0, 1]
    np.testing.assert_allclose(result.relative_error[:2], 1, 1e-5)
    radial = fixed(mne.make_forward_solution(info, None, discrete(POS), sphere))
    with pytest.raises(ValueError, match="Every source of reference is silent"):
        mh.compare_forward(loud, radial)


@pytest.mark.parametrize("lambda2", [1 / 9, 1e-3])
def test_variance_ratio_against_mnes_resolution_matrix(lambda2):
    """With unit source variance, the estimate's variance is the resolution matrix."""
    info = (
        mne.EvokedArray(np.zeros((8, 1)), EEG).set_eeg_reference(projection=True).info
    )
    forwards, variances = [pack(g) for g in gains()], []
    for fwd in forwards:
        cov = mne.make_ad_hoc_cov(info)
        inv = make_inverse_operator(info, fwd, cov, loose=1.0, depth=None)
        matrix = make_inverse_resolution_matrix(fwd, inv, "MNE", lambda2)
        variances.append(np.diag(matrix).reshape(12, 3).sum(axis=1))
    result = mh.compare_forward(*forwards, lambda2=lambda2)
    np.testing.assert_allclose(result.variance_ratio, np.divide(*variances), 1e-6)
    assert np.ptp(result.variance_ratio) > 0.1


@pytest.mark.parametrize("kind", ["surface", "volume", "discrete", "mixed"])
def test_source_estimates_and_files(kind, cortex, tmp_path):
    grid = mne.setup_volume_source_space(pos=30.0, sphere=(0, 0, 0, 0.07))
    grid[0].update(subject_his_id="head")
    src = {"surface": cortex, "mixed": cortex + grid}.get(kind, grid)
    if kind == "volume":
        grid[0]["type"] = "vol"
    assert src.kind == kind
    a, b = (pack(g, src=src) for g in gains(8, sum(s["nuse"] for s in src)))
    before = gain_of(a).copy()
    result = pickle.loads(pickle.dumps(mh.compare_forward(a, b)))
    np.testing.assert_array_equal(gain_of(a), before)
    for name in MEASURES:
        stc = result.to_stc(name)
        np.testing.assert_array_equal(stc.data[:, 0], getattr(result, name))
    classes = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    assert type(stc) is classes.get(kind, mne.VolSourceEstimate)
    assert stc.subject == "head"
    assert [v.tolist() for v in stc.vertices] == [s["vertno"].tolist() for s in src]
    if kind != "volume":  # which would need an MRI to be written
        a.save(tmp_path / "a-fwd.fif")
        assert_same(mh.compare_forward(tmp_path / "a-fwd.fif", b), result)


def test_regions(cortex, tmp_path):
    n = cortex[0]["nuse"]
    b = gains(8, 2 * n)[1]
    a = b * np.where(np.arange(2 * n) < n + 3, 1, 2)[:, None]
    result = mh.compare_forward(pack(a, src=cortex), pack(b, src=cortex))
    left = mne.Label(cortex[0]["vertno"][:5], hemi="lh", subject="head")
    right = mne.Label(np.arange(cortex[1]["vertno"][3], 642), hemi="rh", subject="head")
    right.save(tmp_path / "a-rh.label")
    np.testing.assert_allclose(result.per_sensor(left).mag, 1)
    for region in (right, tmp_path / "a-rh.label", np.arange(2 * n) >= n + 3, -1):
        np.testing.assert_allclose(result.per_sensor(region).mag, 2)
    expected = result.per_sensor(np.r_[:5, n + 3 : 2 * n])
    for region in (left + right, [left, right]):
        assert_same(result.per_sensor(region), expected, MEASURES[:3])
    for region, message in [
        ([], "holds none"),
        (np.ones(5, bool), "boolean mask or indices"),
        ([0.5], "boolean mask or indices"),
        (mne.Label([0], hemi="lh", subject="other"), "of the subject 'other'"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.per_sensor(region)
    with pytest.raises(ValueError, match="needs sources on the cortex"):
        mh.compare_forward(*map(pack, gains())).per_sensor(left)


@pytest.mark.parametrize("how", [{}, {"surf_ori": True}, {"force_fixed": True}])
def test_forwards_restricted_to_a_label(cortex, how):
    n = cortex[0]["nuse"]
    a, b = (
        mne.convert_forward_solution(pack(g, src=cortex), **how)
        for g in gains(8, 2 * n)
    )
    label = mne.Label(cortex[1]["vertno"][4:9], hemi="rh", subject="head")
    part = [mne.forward.restrict_forward_to_label(f, label) for f in (a, b)]
    for pair in ((part[0], b), (a, part[1])):
        result = mh.compare_forward(*pair)
        assert_same(result, mh.compare_forward(a, b), MEASURES[:3], slice(n + 4, n + 9))
        assert [len(v) for v in result.to_stc().vertices] == [0, 5]


def test_bad_input():
    a, b = map(pack, gains())
    for kwargs, message in [
        (dict(ord=1), "ord must be 2 or"),
        (dict(lambda2=0), "lambda2 must be positive"),
        (dict(lambda2=1e-20), "at least 1e-10"),
        (dict(picks="meg"), "share no good channel"),
        (dict(picks=["EEG0", "Cz"]), "picks holds 'Cz'"),
        (dict(picks=[0, 8]), "picks holds 8"),
        (dict(picks="EEG0"), "two or more eeg channels"),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.compare_forward(a, b, **kwargs)
    with pytest.raises(TypeError, match="reference must be an mne.Forward"):
        mh.compare_forward(a, gain_of(b))
    with pytest.raises(ValueError, match="None of fwd's 12 sources"):
        mh.compare_forward(pack(gain_of(a), src=discrete(POS + 0.001)), b)
    renamed = make_info(meg=0.11 * spiral(8))
    renamed.rename_channels(lambda name: name.replace("MEG", "EEG"))
    with pytest.raises(ValueError, match="differ in type for EEG0"):
        mh.compare_forward(pack(gain_of(a), renamed), b)
    with pytest.raises(ValueError, match="measure must be one of"):
        mh.compare_forward(a, b).to_stc("pos")
    a["sol"]["data"][2, 4] = np.nan
    with pytest.raises(ValueError, match="gain of 1 source is not finite in fwd"):
        mh.compare_forward(a, b)


@pytest.mark.parametrize("measure", ["relative_error", "mag"])
def test_plots_put_each_value_at_its_place(measure):
    a, b = (pack(g, BOTH) for g in gains(14))
    b["info"]["dev_head_t"]["trans"][2, 3] = 0.04
    result = mh.compare_forward(a, b)
    sensors, factor = result.per_sensor(), 100 if measure == "relative_error" else 1
    fig = sensors.plot(measure, show=False)
    for ax, pos, values in [
        (result.plot(measure, show=False).axes[0], POS, getattr(result, measure)),
        (fig.axes[0], 0.11 * spiral(6) + [0, 0, 0.04], getattr(sensors, measure)[:6]),
        (fig.axes[4], 0.09 * spiral(8), getattr(sensors, measure)[6:]),
    ]:
        dots = ax.collections[0]
        drawn = dots.get_offsets()[np.argsort(dots.get_array())]
        np.testing.assert_allclose(drawn, 1e3 * pos[np.argsort(values), 1:], atol=1e-9)
        np.testing.assert_allclose(np.sort(dots.get_array()), np.sort(factor * values))
    same = mh.compare_forward(b, b).plot(measure, show=False)
    same.canvas.draw()
    assert "12 sources\nmedian" in same.axes[3].get_title()
