import mne
import numpy as np
import pytest
from heads import make_info, spiral
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh
from mne_headmodels.commands.demo.study import cap_of_template
from mne_headmodels.geometry.validate import check_nested
from mne_headmodels.io.frames import read_trans
from mne_headmodels.utils.arrays import norm


@pytest.fixture(scope="module")
def template():
    return mh.make_template_model(resolution="coarse")


def test_template_is_fsaverage_with_a_plausible_skull(template):
    brain, skull, _ = template.anatomy.shells
    check_nested(dict(zip(template.conductivity, template.anatomy.shells, strict=True)))
    top = brain.points[brain.points[:, 2] > 0][::10]
    thickness = norm(skull.project(top) - top)
    assert 0.002 < thickness.min() < np.median(thickness) < 0.0065
    info = mne.create_info(["Cz", "Oz", "T7"], 100.0, "eeg").set_montage(
        cap_of_template()
    )
    src = mh.setup_volume_source_space(template, 20.0)
    assert template.coord_frame == "mri"
    assert (
        mh.make_forward_solution(info, "fsaverage", src, template)["nsource"]
        == src[0]["nuse"]
    )


@pytest.mark.parametrize(
    "scale", [(1.05, 1.1, 1.0), (0.62, 0.6, 0.63)], ids=["adult", "infant"]
)
def test_scaling_recovers_a_head_despite_stray_points(template, scale):
    to_head = read_trans("fsaverage")
    brain, _, scalp = (
        apply_trans(to_head, s.points) * scale for s in template.anatomy.shells
    )
    points = scalp[scalp[:, 2] > 0][::10]
    points[:4] *= 1.4
    model = mh.make_template_model(make_info(points), resolution="coarse")
    assert model.coord_frame == "head"
    assert_allclose(model.anatomy.shells[0].points, brain, atol=2e-3)


@pytest.mark.slow
def test_a_dense_neck_does_not_pull_the_template(template):
    to_head = read_trans("fsaverage")
    brain, _, scalp = (apply_trans(to_head, s.points) for s in template.anatomy.shells)
    top = scalp[scalp[:, 2] > 0.01]
    places = {f"E{k}": place for k, place in enumerate(top[:: len(top) // 19])}
    angle, height = (
        np.random.default_rng(0).uniform([0, -0.2], [6.3, -0.1], (3000, 2)).T
    )
    neck = np.c_[0.055 * np.cos(angle), 0.055 * np.sin(angle) - 0.02, height]
    info = mne.create_info(list(places), 100.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(places, hsp=neck, coord_frame="head")
    )
    model = mh.make_template_model(info, resolution="coarse")
    assert_allclose(model.anatomy.shells[0].points, brain, atol=3e-3)


def test_fiducials_are_enough():
    info = mne.create_info(1, 100.0, "misc")
    marks = dict(lpa=[-0.06, 0, 0], rpa=[0.06, 0, 0], nasion=[0, 0.08, 0])
    info.set_montage(mne.channels.make_dig_montage(**marks, coord_frame="head"))
    scalp = mh.make_template_model(info, resolution="coarse").anatomy.shells[-1]
    points = np.array(list(marks.values()))
    assert norm(scalp.project(points) - points).max() < 0.004


def test_bad_info(no_work):
    with pytest.raises(ValueError, match="at least 3.*has 0"):
        mh.make_template_model(mne.create_info(5, 100.0, "eeg"))
    with pytest.raises(ValueError, match="median 92 m.*not mm"):
        mh.make_template_model(make_info(92 * spiral(20)))
