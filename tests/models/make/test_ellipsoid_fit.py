import mne
import numpy as np
import pytest
from heads import (
    directions,
    make_info,
    rigid,
    shared,
    sphere_surfaces,
    spiral,
    write_subject,
)
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.utils.arrays import unit

SCALP, CENTER = np.array([0.076, 0.097, 0.085]), np.array([0.002, 0.012, 0.04])
TURN = Rotation.from_rotvec([0.2, -0.1, 0.15])
AXES = np.sqrt(SCALP**2 - np.array([[0.0022], [0.001], [0]]))


def place(local):
    return CENTER + TURN.apply(local)


CAP = place(SCALP * spiral(40, 0))


def face(n, rng):
    toward = unit(np.c_[rng.uniform(-0.4, 0.4, n), np.ones(n), rng.uniform(-0.6, 0, n)])
    return place(toward * (SCALP + rng.uniform(0.005, 0.03, (n, 1))))


def test_the_upper_half_gives_the_ellipsoid_and_a_report(log, tmp_path):
    points = CAP.copy()
    model = mh.fit_ellipsoid_model(points)
    assert_array_equal(points, CAP)
    assert_allclose(model.semi_axes[-1], SCALP, atol=1e-7)
    assert_allclose(model.center, CENTER, atol=1e-7)
    assert_allclose(model.rotation, TURN.as_matrix(), atol=1e-5)
    assert model.coord_frame == "head"
    assert model.residual < 1e-8
    assert 0.003 < model.sphere_residual < 0.006
    model.save(tmp_path / "model")
    for text in log(), repr(mh.read_head_model(tmp_path / "model")):
        assert f"residual 0.0 mm (sphere {1e3 * model.sphere_residual:.1f} mm)" in text
        assert "scalp 4.1 to 5.3 mm" in text


@pytest.mark.parametrize(("seed", "n_face"), [(0, 30), (1, 60), (2, 300)])
def test_face_and_stray_points_do_not_pull_the_fit(seed, n_face):
    rng = np.random.default_rng(seed)
    points = np.vstack(
        [place(SCALP * spiral(150, 0)), face(n_face, rng), directions(2)]
    )
    model = mh.fit_ellipsoid_model(points + rng.normal(0, 0.001, points.shape))
    assert_allclose(model.semi_axes[-1], SCALP, atol=0.003)
    assert np.median(model.anatomy.shells[-1].clearance(CAP)) < 3e-4


def test_many_stray_points_do_not_outweigh_a_dense_scalp():
    strays = np.random.default_rng(0).uniform(-0.3, 0.3, (60, 3))
    model = mh.fit_ellipsoid_model(np.vstack([place(SCALP * spiral(400, 0)), strays]))
    assert_allclose(model.semi_axes[-1], SCALP, atol=1e-6)


@pytest.mark.skipif(not mne.utils.check_version("mne", "1.13"), reason="needs its cap")
def test_the_brow_of_a_long_head_is_not_taken_for_a_face():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    scalp = mh.fit_ellipsoid_model(info).anatomy.shells[-1]
    assert np.linalg.norm(scalp.project(places) - places, axis=1).max() < 0.008


def test_the_fit_follows_a_change_of_pose_size_and_order():
    rng, trans = np.random.default_rng(0), rigid(4)
    points = CAP + rng.normal(0, 0.001, CAP.shape)
    model = mh.fit_ellipsoid_model(points)
    infant = mh.fit_ellipsoid_model(apply_trans(trans, 0.5 * rng.permutation(points)))
    assert_allclose(np.sort(infant.semi_axes), 0.5 * np.sort(model.semi_axes), 1e-4)
    assert_allclose(infant.center, apply_trans(trans, 0.5 * model.center), atol=1e-5)


def test_an_info_gives_its_electrodes_or_its_head_shape(tmp_path):
    electrodes = make_info(CAP)
    mne.io.write_info(tmp_path / "info.fif", electrodes)
    shape = mne.create_info(1, 100.0, "misc").set_montage(
        mne.channels.make_dig_montage(hsp=CAP, coord_frame="head")
    )
    evoked = mne.EvokedArray(np.zeros((40, 1)), electrodes)
    for inst in electrodes, tmp_path / "info.fif", shape, evoked, CAP.tolist():
        assert_allclose(mh.fit_ellipsoid_model(inst).semi_axes[-1], SCALP, atol=1e-6)


def test_surfaces_give_their_frame_tissues_and_thickness(tmp_path):
    true = mh.make_ellipsoid_model(
        AXES, (0.2, 0.01, 0.4), center=CENTER, rotation=TURN, coord_frame="mri"
    )
    surfaces = true.to_bem_surfaces()
    mne.write_bem_surfaces(tmp_path / "head-bem.fif", surfaces)
    model = mh.fit_ellipsoid_model(tmp_path / "head-bem.fif")
    assert model.coord_frame == "mri"
    assert_allclose(list(model.conductivity.values()), (0.2, 0.01, 0.4), 1e-6)
    assert_allclose(model.semi_axes, AXES, atol=1e-4)
    brain = mh.fit_ellipsoid_model(surfaces[-1:])
    assert_allclose(brain.semi_axes, AXES[:1], atol=1e-6)
    with pytest.raises(ValueError, match="lone surface"):
        mh.fit_ellipsoid_model(surfaces[-1:], thickness=[0.005, 0.005])
    scalp = mh.fit_ellipsoid_model(surfaces[:1])
    assert_allclose(scalp.semi_axes[2], SCALP, atol=1e-6)
    assert scalp.coord_frame == "mri"


@pytest.mark.parametrize(
    ("kwargs", "tissues", "gaps"),
    [
        (dict(thickness=[]), "brain", []),
        (dict(thickness=0.01), "brain scalp", [10]),
        (dict(thickness=(0.001, 0.007, 0.006)), "brain csf skull scalp", [1, 7, 6]),
        (dict(thickness={"skull": 0.007}), "brain skull scalp", [7, 4.71]),
        (dict(conductivity={"csf": 1.5}), "brain csf skull scalp", [1.71, 3.85, 3.85]),
        (dict(conductivity=[0.3, 0.2]), "brain scalp", [9.41]),
        (
            dict(conductivity=dict.fromkeys("abcde", 1), thickness=[0.002] * 4),
            "a b c d e",
            [2] * 4,
        ),
    ],
)
def test_thickness_and_conductivity_set_the_shells(kwargs, tissues, gaps):
    model = mh.fit_ellipsoid_model(CAP[::2], **kwargs)
    assert list(model.conductivity) == tissues.split()
    assert_allclose(1e3 * np.diff(model.semi_axes.mean(axis=1)), gaps, atol=0.01)


def test_fem_keeps_the_thickness_even(monkeypatch):
    monkeypatch.setattr(
        "mne_headmodels.models.make.ellipsoid.make_fem_model", lambda m: m.semi_axes
    )
    axes = mh.fit_ellipsoid_model(CAP, thickness=(0.001, 0.007, 0.006), method="fem")
    assert_allclose(SCALP - axes, np.outer([14e-3, 13e-3, 6e-3, 0], [1] * 3), atol=1e-7)


@pytest.mark.parametrize(
    ("inst", "kwargs", "match"),
    [
        (CAP[:9], {}, "at least 10"),
        (np.vstack([CAP[::8], CAP[::8].astype("f4")]), {}, "there are 5"),
        (mne.create_info(20, 100.0, "eeg"), {}, "Set a montage"),
        (place(SCALP * spiral(40) * [1, 1, 0]), {}, "coplanar"),
        (place(SCALP * spiral(40) * [1, 1, 0.02]), {}, "coplanar"),
        (np.outer(np.arange(20), [0.01, 0, 0]), {}, "coplanar"),
        (1e3 * CAP, {}, "in mm"),
        (CAP[:, :2], {}, r"shape \(n, 3\)"),
        (np.vstack([CAP, [np.nan] * 3]), {}, "not finite"),
        (CAP, dict(thickness=(7, 6)), "in mm"),
        (CAP, dict(thickness=(0.007, 0)), "scalp must be positive"),
        (CAP, dict(thickness={"bone": 0.007}), "'bone'"),
        (CAP, dict(thickness=[0.007], conductivity=[1, 1, 1]), "needs 2 values"),
        (CAP, dict(conductivity=dict.fromkeys("abcde", 1)), "value for b, c, d, e"),
        (CAP, dict(order=0), "order"),
    ],
)
def test_bad_input(inst, kwargs, match):
    with pytest.raises(ValueError, match=match):
        mh.fit_ellipsoid_model(inst, **kwargs)


def test_what_is_no_head_is_refused(tmp_path):
    with pytest.raises(TypeError, match="got int"):
        mh.fit_ellipsoid_model(3)
    (tmp_path / "notes.txt").write_text("no head")
    with pytest.raises(ValueError, match="neither an Info"):
        mh.fit_ellipsoid_model(tmp_path / "notes.txt")


@pytest.mark.parametrize("n_surfaces", [1, 3])
def test_a_fit_to_a_subjects_file_knows_its_scanner_ras(tmp_path, n_surfaces):
    write_subject(tmp_path, shift=(5, -9, 27))
    path = tmp_path / "ball/bem/ball-bem.fif"
    mne.write_bem_surfaces(path, sphere_surfaces()[:n_surfaces])
    frame = mh.fit_ellipsoid_model(path).anatomy.frame
    to_model = frame.from_image(None, None, None, "scanner")
    assert_allclose(to_model[:3, 3], [-0.005, 0.009, -0.027], atol=1e-8)


def test_doubtful_fits_warn():
    with pytest.warns(RuntimeWarning, match="cover too little"):
        mh.fit_ellipsoid_model(place(SCALP * spiral(40, 0.8)))
    with pytest.warns(RuntimeWarning, match="poor fit"):
        mh.fit_ellipsoid_model(np.random.default_rng(0).uniform(-0.08, 0.08, (200, 3)))


def test_samples_points_and_surfaces_give_one_head():
    root = shared("data/mne_sample")
    digitised = mh.fit_ellipsoid_model(root / "MEG/test-ave.fif.gz")
    assert digitised.residual < 0.002 < 0.004 < digitised.sphere_residual
    for name in "sample-1280-1280-1280-bem.fif", "sample-head.fif":
        model = mh.fit_ellipsoid_model(root / "subjects/sample/bem" / name)
        # The height is the least determined, as it trades against the centre's.
        miss = np.abs(model.semi_axes[-1] - digitised.semi_axes[-1])
        assert (miss < [0.002, 0.002, 0.005]).all()
