"""Volume source spaces: MNE's tools on them, and their way to an MRI and to MNI."""

import shutil
from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from cortices import positions, two_balls
from frames import SHIFT, TO, coded, info_in, write_ball_subject
from heads import LAYERS, ball, invented_forward, make_info, rigid, spiral
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh
from mne_headmodels.io.frames import WORLD_FRAME, frame_of_world, read_trans
from mne_headmodels.models.adapt import read_model
from mne_headmodels.models.fem import FEMModel
from mne_headmodels.models.make.template import fsaverage_shells
from mne_headmodels.models.shells import ShellModel

SPHERE = mne.make_sphere_model((0, 0, 0.02), 0.07)
MEG = make_info(meg=0.15 * spiral(4))


def aseg(points):
    inside = np.linalg.norm(points, axis=-1) < 0.045
    return inside * np.where(points[..., 1] > 0.011, 17, 53)


@pytest.fixture(scope="module")
def where(tmp_path_factory):
    root = tmp_path_factory.mktemp("subjects")
    where = write_ball_subject(root, aseg=aseg, inner_skull=ball(0.06, 2))
    shutil.copy(root / "ball/mri/T1.mgz", root / "ball/mri/brain.mgz")
    return where


@pytest.fixture(scope="module")
def inner_skull(where):
    return [where["subjects_dir"] / "ball/bem/inner_skull.surf"]


@pytest.fixture
def unsolved(monkeypatch):
    """Give every head a sphere's gain: only the sources' places count here."""
    solution = read_model(mne.make_sphere_model(head_radius=None))

    def solve(self, probes, solver):
        return solution.solve(probes, solver)

    for kind in FEMModel, ShellModel:
        monkeypatch.setattr(kind, "solve", solve)


def point(src, k):
    """Return an estimate that is 1 at one source."""
    data = 1.0 * (np.arange(src[0]["nuse"]) == k)[:, None]
    return mne.VolSourceEstimate(
        data, [src[0]["vertno"]], 0, 1, src[0]["subject_his_id"]
    )


def spot(image):
    """Return an image's centre of mass, in mm."""
    data = np.asarray(image.dataobj)[..., 0]
    voxels = np.argwhere(data)
    return apply_trans(image.affine, np.average(voxels, 0, data[*voxels.T]))


def peak(stc, src, **options):
    everywhere = from_matvec(400 * np.eye(3), [-200.0] * 3)
    atlas = mh.read_probabilistic_atlas(
        coded(np.ones((2, 2, 2)), everywhere, 3), ["a"], split_hemispheres=False
    )
    return mh.roi_activation_index(stc, atlas, src, **options).get_peak().mni


def shell_model(frame, shift=0):
    shell = ball(0.06, 2)
    model = mh.make_ellipsoid_model([[0.06] * 3], [0.3], order=2)
    shells = (replace(shell, points=shell.points + shift / 1e3),)
    return ShellModel(replace(model.anatomy, frame=frame, shells=shells))


def test_a_subjects_grid_is_mnes(where, inner_skull):
    (ours,) = mh.setup_volume_source_space(inner_skull, 9.0)
    (theirs,) = mne.setup_volume_source_space(
        pos=9.0, sphere=(0, 0, 0, 0.0606), mindist=0, **where
    )
    assert ours["subject_his_id"] == "ball"
    assert set(ours) == set(theirs)
    for key in "vox_mri_t", "mri_ras_t", "src_mri_t":
        assert_allclose(ours[key]["trans"], theirs[key]["trans"], atol=1e-7)
    both = (space["interpolator"][:, ours["vertno"]] for space in (ours, theirs))
    assert abs(next(both) - next(both)).max() < 1e-5


@pytest.mark.parametrize("kind", ["subject", "surfaces", "sphere", "world"])
def test_mnes_tools_after_saving(kind, where, inner_skull, tmp_path):
    trans, to_mri = rigid(3), np.eye(4)
    trans["trans"][:3, 3] = -trans["trans"][:3, :3] @ SPHERE["r0"]
    if kind == "subject":
        read_model(inner_skull).save(tmp_path / "a.npz")
        src = mh.setup_volume_source_space(tmp_path / "a.npz", 9.0)
    elif kind == "surfaces":
        shell = ball(0.06, 2)
        src = mh.setup_volume_source_space(
            [dict(rr=shell.points, tris=shell.tris)], 9.0, **where
        )
    elif kind == "sphere":
        src = mh.setup_volume_source_space(SPHERE, 9.0, trans=trans, **where)
        to_mri = trans["trans"]
    else:
        model = shell_model(frame_of_world(None, None, WORLD_FRAME, "scanner"), SHIFT)
        src = mh.setup_volume_source_space(model, 9.0, **where)
        to_mri = from_matvec(np.eye(3), -SHIFT / 1e3)
    mri = 1e3 * apply_trans(to_mri, positions(src))
    k = np.linalg.norm(mri - [15, 25, -5], axis=1).argmin()
    src.save(tmp_path / "a-src.fif")
    src = mne.read_source_spaces(tmp_path / "a-src.fif")
    gain = np.ones((4, 3 * len(mri)))
    fwd = invented_forward(gain, MEG, trans, src)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", fwd)
    labels = where["subjects_dir"] / "ball/mri/aseg.mgz"
    for read in src, mne.read_forward_solution(tmp_path / "a-fwd.fif")["src"]:
        stc = point(read, k)
        assert_allclose(spot(stc.as_volume(read)), mri[k] + SHIFT, atol=1e-3)
        assert_allclose(
            spot(stc.as_volume(read, mri_resolution=True)), mri[k] + SHIFT, atol=0.1
        )
        found = peak(stc, read, subjects_dir=where["subjects_dir"])
        assert_allclose(found, apply_trans(TO["mni305"], mri[k]), atol=1e-3)
        stc.data = mri[:, 1:2]
        means = stc.extract_label_time_course(labels, read, "mean")
        # The centres of mass of a ball of 45 mm, cut at y = 11 mm.
        assert_allclose(means[1:, 0], [23.5, -10.9], atol=0.5)


@pytest.mark.parametrize("center", [(0, 0, 0.02), (0.127, 0.127, -0.127)])
def test_a_model_with_no_mri(center, tmp_path):
    pytest.importorskip("sklearn")
    sphere = mne.make_sphere_model(center, 0.07)
    mh.setup_volume_source_space(sphere, 12.0, mindist=0).save(tmp_path / "a-src.fif")
    src = mne.read_source_spaces(tmp_path / "a-src.fif")
    mm = 1e3 * positions(src)
    assert src.kind == "volume"
    for k in 0, mm[:, 0].argmin(), len(mm) - 1:
        for fine in False, True:
            assert_allclose(
                spot(point(src, k).as_volume(src, mri_resolution=fine)),
                mm[k],
                atol=1e-3,
            )
    near = np.linalg.norm(mm[:, None] - mm, axis=-1) < 12.1
    assert_array_equal(mne.spatial_src_adjacency(src).toarray() > 0, near)


@pytest.mark.slow
def test_plot_and_morph(where, inner_skull):
    pytest.importorskip("dipy")
    root, src = where["subjects_dir"], mh.setup_volume_source_space(inner_skull, 9.0)
    stc, mri = point(src, 400), 1e3 * positions(src)[400]
    with mne.utils.catch_logging("INFO") as log:
        stc.plot(
            src,
            subjects_dir=root,
            clim=dict(kind="value", lims=[0, 0.5, 1]),
            show=False,
        )
    assert "({:.1f}, {:.1f}, {:.1f}) mm".format(*mri + SHIFT) in log.getvalue()
    # The other subject is the same head, 8 mm further to the right in its scanner.
    (root / "twin/mri").mkdir(parents=True)
    brain = nibabel.load(root / "ball/mri/brain.mgz")
    moved = nibabel.MGHImage(brain.dataobj, brain.affine + 8 * np.eye(4, k=3))
    nibabel.save(moved, root / "twin/mri/brain.mgz")
    morph = mne.compute_source_morph(
        src,
        subject_to="twin",
        subjects_dir=root,
        zooms=8,
        niter_affine=(1,),
        niter_sdr=(),
    )
    found = spot(morph.apply(stc, output="nifti1", mri_space=False))
    assert_allclose(found, mri + SHIFT + [8, 0, 0], atol=2)


def test_tissues(layered_model):
    def radii(tissues):
        src = mh.setup_volume_source_space(
            layered_model, 12.0, mindist=0, tissues=tissues
        )
        return np.linalg.norm(positions(src), axis=1)

    gray, white, both = radii("Gray"), radii(["white"]), radii(["white", "gray"])
    assert LAYERS["white"] - 0.001 < gray.min() < gray.max() < LAYERS["gray"] + 0.001
    assert white.max() < LAYERS["white"] + 0.001
    assert (
        len(gray) + len(white) == len(both) == len(radii("brain")) == len(radii(None))
    )
    for bad in "skull", []:
        with pytest.raises(ValueError, match="tissues must be one of.*'gray'"):
            radii(bad)


@pytest.fixture(scope="module")
def scaled():
    """Return the template on a larger head, and the true map from that head to MNI."""
    to_head = np.diag([1.05, 1.1, 1.0, 1]) @ read_trans("fsaverage")["trans"]
    scalp = apply_trans(to_head, fsaverage_shells()[-1].points)
    info = make_info(scalp[scalp[:, 2] > 0][::10])
    return mh.make_template_model(info, resolution="coarse"), np.linalg.inv(to_head)


def test_the_scaled_template_knows_its_way_to_mni(scaled, tmp_path, unsolved):
    model, to_mni = scaled
    model.save(tmp_path / "a.npz")
    src = mh.setup_volume_source_space(tmp_path / "a.npz", 15.0, add_interpolator=False)
    fwd = mh.make_forward_solution(MEG, None, src, model)
    stc, mni = point(src, 300), 1e3 * apply_trans(to_mni, positions(src)[300])
    for given, options in (src, {}), (fwd, {}), (fwd, dict(subject="fsaverage5")):
        assert_allclose(peak(stc, given, **options), mni, atol=1)
    assert_allclose(spot(stc.as_volume(fwd["src"])), mni, atol=1)
    pos = np.array([[0.02, -0.01, 0.01], [0.025, -0.01, 0.01]])
    sheet = model.with_subdural_grid(info_in("mni_tal", pos, "ecog"), None)
    assert_allclose(apply_trans(to_mni, sheet.implants.grids[0].given), pos, atol=1e-3)


@pytest.mark.parametrize("trans", [None, "fsaverage"])
def test_fsaverages_cortex_in_the_scaled_template(scaled, trans, tmp_path, unsolved):
    src = two_balls(tmp_path, 2, "fsaverage")
    with pytest.warns(RuntimeWarning, match="template was scaled.*with no info"):
        mh.make_forward_solution(MEG, trans, src, scaled[0])


def test_a_subjects_sources_in_a_model_in_scanner_ras(tmp_path, unsolved):
    model = shell_model(frame_of_world(None, None, WORLD_FRAME, "scanner"), SHIFT)
    with pytest.warns(RuntimeWarning, match="make the model with subject"):
        mh.make_forward_solution(MEG, None, two_balls(tmp_path, 2), model)


def test_grids_that_have_no_mri_do_not_pass_for_mni(where):
    src = mh.setup_volume_source_space(SPHERE, 20.0)
    fwd, stc = mh.make_forward_solution(MEG, None, src, SPHERE), point(src, 9)
    for given, options in (src, {}), (fwd, {}), (fwd, dict(subject="fsaverage")):
        with pytest.raises(ValueError, match="knows no MRI.*Pass trans"):
            peak(stc, given, **options)
    trans = rigid(3)
    mri = 1e3 * apply_trans(trans, positions(src)[9])
    mni = apply_trans(TO["mni305"], mri)
    assert_allclose(peak(stc, fwd, trans=trans, **where), mni, atol=1e-3)
    fwd = mh.make_forward_solution(MEG, trans, src, SPHERE)
    assert_allclose(peak(stc, fwd, **where), mni, atol=1e-3)

    src = mne.setup_volume_source_space(pos=20.0, sphere=SPHERE)
    fwd = mh.make_forward_solution(MEG, None, src, SPHERE)
    with pytest.warns(RuntimeWarning, match="head coordinates are taken as MRI"):
        peak(point(fwd["src"], 9), fwd, subject="fsaverage")


@pytest.mark.parametrize("stated", ["scanner", "mni152"])
def test_grids_in_a_world_frame(stated, where):
    model = shell_model(frame_of_world(None, None, WORLD_FRAME, stated))
    src = mh.setup_volume_source_space(model, 20.0)
    to_mni = TO["mni305"] @ np.linalg.inv(TO[stated])
    if stated == "scanner":
        with pytest.raises(ValueError, match="in scanner RAS.*Pass subject"):
            peak(point(src, 9), src)
    found = peak(point(src, 9), src, **where if stated == "scanner" else {})
    assert_allclose(found, apply_trans(to_mni, 1e3 * positions(src)[9]), atol=1e-3)


def test_forward_solutions_share_the_interpolator_alone():
    src = mh.setup_volume_source_space(SPHERE, 20.0, mindist=0)
    before = src.copy()
    (space,) = mh.make_forward_solution(MEG, None, src, SPHERE, mindist=20)["src"]
    assert space["interpolator"] is src[0]["interpolator"]
    assert space["nuse"] < src[0]["nuse"]
    assert mne.utils.object_diff(src, before) == ""


def test_bad_ties(where, inner_skull):
    with pytest.raises(ValueError, match="head frame. Pass trans"):
        mh.setup_volume_source_space(SPHERE, **where)
    with pytest.raises(ValueError, match="Give it with subject"):
        mh.setup_volume_source_space(SPHERE, trans="fsaverage")
    with pytest.raises(ValueError, match="of the subject 'ball', not 'fsaverage'"):
        mh.setup_volume_source_space(inner_skull, subject="fsaverage")
