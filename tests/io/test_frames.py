"""Every reader of positions, through every frame that its input can state."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest import mock

import meshio
import mne
import nibabel
import numpy as np
import pytest
from cortices import estimate, points_estimate, two_balls
from frames import (
    LIA,
    SHIFT,
    TO,
    coded,
    info_in,
    write_ball_subject,
    write_freesurfer,
    write_gifti,
)
from heads import (
    ball,
    discrete,
    invented_forward,
    make_info,
    patch,
    rigid,
    spiral,
    warp,
    write_subject,
)
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial import Delaunay

import mne_headmodels as mh
from mne_headmodels.anatomy.cortex import read_cortex
from mne_headmodels.anatomy.segmentation import read_segmentation
from mne_headmodels.anatomy.subject import read_shells
from mne_headmodels.io.frames import Frame, subject_frame, template_frame
from mne_headmodels.models.adapt import read_model
from mne_headmodels.models.make.template import fsaverage_shells
from mne_headmodels.models.plot import read_backdrop
from mne_headmodels.roi.places import locate
from mne_headmodels.sensors.frames import in_head_frame

#: In mm in surface RAS: the middle of what each file holds.
CENTER = np.array([7.0, -9, 11])
BALL = ball(0.05, 2)
TRANS = rigid(2)
DIPOLE = mne.Dipole([0], [[0, 0, 0.01]], [1e-8], [[0, 0, 1]], [90])


class Stop(Exception):
    pass


def arguments_of(target, call):
    """Return what a call hands to the long work, and skip that."""

    def stop(*args):
        raise Stop(*args)

    with mock.patch(f"mne_headmodels.{target}", stop), pytest.raises(Stop) as stopped:
        call()
    return stopped.value.args


def in_frame(model, frame):
    return replace(model, anatomy=replace(model.anatomy, frame=frame))


@pytest.fixture(scope="module")
def case(tmp_path_factory, head_model):
    root = tmp_path_factory.mktemp("subjects")
    shells = dict(outer_skull=ball(0.07, 2), outer_skin=ball(0.08, 2))
    where = write_ball_subject(root, inner_skull=BALL, **shells)
    model = in_frame(head_model, subject_frame(root / "ball"))
    return SimpleNamespace(where=where, folder=root / "ball", model=model)


def middle(data, affine):
    return apply_trans(affine, ndimage.center_of_mass(data))


# Each reader takes a function that writes its input, and returns the middle in m.


def lesion(case, write):
    given = write(lambda labels: 1 * (labels > 0))
    return mh.compare_dipoles_to_lesion(DIPOLE, given, TRANS, **case.where).center


def tensors(case, write):
    image = write(lambda labels: (labels > 0)[..., None] * [1, 1, 1, 0, 0, 0])
    call = partial(case.model.with_diffusion_tensors, convention="mrtrix")
    _, volume, to_model, *_ = arguments_of(
        "models.fem.FEMModel.with_tensors", lambda: call(image, tissue="brain")
    )
    return apply_trans(to_model, middle(volume.valid, volume.affine) / 1e3)


def backdrop(case, write):
    image = write(lambda labels: 1 * (labels > 0))
    return middle(*read_backdrop(case.model.anatomy.frame, image, None, None, None))


def segmentation(case, write):
    call = partial(mh.make_fem_model_from_segmentation, **case.where)
    given = arguments_of(
        "models.make.segmentation.read_segmentation",
        lambda: call(write(lambda labels: labels), ["brain", "scalp"]),
    )
    head = read_segmentation(*given)
    return middle(head.tissue >= 0, head.affine)


def atlas(case, write):
    found = mh.read_probabilistic_atlas(
        write(lambda labels: 1 * (labels > 0)), ["a"], split_hemispheres=False
    )
    mm = CENTER + 4 * (np.indices((33,) * 3).reshape(3, -1).T - 16)
    stc, src = points_estimate(mm, mm + 100, "ball")
    return (mh.roi_activation_index(stc, found, src, **case.where).data[0] - 100) / 1e3


def shell(case, write):
    path = write(case.folder.parent / "loose.surf")
    return read_model([path]).anatomy.cavity.points.mean(axis=0)


def subject_shell(case, write):
    write(case.folder / "bem/inner_skull.surf")
    return read_shells(case.folder)[0].points.mean(axis=0)


def write_cortex(case, write):
    (case.folder / "surf").mkdir(exist_ok=True)
    for name in "lh.white", "rh.white", "lh.pial", "rh.pial":
        write(case.folder / "surf" / name)


def cortex(case, write):
    write_cortex(case, write)
    return read_cortex(case.folder, "surfaces").white[0].points.mean(axis=0)


def white_surface(case, write):
    write_cortex(case, write)
    vertices = [np.arange(len(BALL.points))] * 2
    stc = mne.SourceEstimate(np.ones((2 * len(vertices[0]), 1)), vertices, 0, 1, "ball")
    return locate(stc, None, None, **case.where).pos.mean(axis=0)


def lesion_surface(case, write):
    path = write(case.folder.parent / "lesion.surf")
    return mh.compare_dipoles_to_lesion(DIPOLE, path, TRANS, **case.where).center


def mesh(case, write):
    call = partial(mh.make_fem_model_from_mesh, tissues=["brain"], order=1)
    model = call(write(), **case.where)
    return model.anatomy.cavity.points.mean(axis=0)


def contacts(case, write, kind="seeg", pos=None):
    pos = patch(3, 3, 0.006, 0.05) if pos is None else pos
    info = write(pos, kind)
    before = info.copy()
    _, _, sensors, _ = arguments_of(
        "forward.make.LeadField.solve",
        lambda: mh.make_lead_field(info, TRANS, case.model),
    )
    assert mne.utils.object_diff(info, before) == ""
    placed = apply_trans(TRANS, sensors.channels["locs"][:, :3])
    return CENTER / 1e3 + (placed - pos).mean(axis=0)


def electrodes(case, write):
    return contacts(case, write, "eeg", warp(0.092 * spiral(12)))


def sheet(case, write):
    pos = patch(3, 3, 0.006, 0.05)
    _, _, info, head_model_t, *_ = arguments_of(
        "models.edits.add_grids",
        lambda: case.model.with_subdural_grid(write(pos, "ecog"), TRANS),
    )
    placed = apply_trans(head_model_t, [ch["loc"][:3] for ch in info["chs"]])
    return CENTER / 1e3 + (placed - pos).mean(axis=0)


def report(case, write):
    pos = patch(3, 3, 0.006, 0.05)
    info, _, head_model_t, *_ = arguments_of(
        "sensors.survey.place_sensors",
        lambda: mh.add_to_report(
            mne.Report(), case.model, info=write(pos, "seeg"), trans=TRANS
        ),
    )
    placed = apply_trans(head_model_t, [ch["loc"][:3] for ch in info["chs"]])
    return CENTER / 1e3 + (placed - pos).mean(axis=0)


def image(frame, make, suffix=".nii"):
    def write(case, values):
        radius = np.linalg.norm(np.indices((25,) * 3) - 12, axis=0)
        labels = np.select([radius < 7, radius < 10], [1, 2])
        affine = TO[frame] @ from_matvec(4 * np.eye(3), CENTER - 48)
        path = case.folder.parent / f"image{suffix}"
        path.with_suffix(".mat").unlink(missing_ok=True)
        make(values(labels).astype("f4"), affine).to_filename(path)
        return path

    return write


def surface(frame, write, **options):
    mm = apply_trans(TO[frame], 1e3 * (BALL.points - BALL.points.mean(0)) + CENTER)
    return lambda case, path: write(path, mm, BALL.tris, **options)


def tetrahedra(scale):
    def write(case):
        mm = np.vstack([1e3 * (BALL.points - BALL.points.mean(0)), [0, 0, 0]]) + CENTER
        cells = [("tetra", Delaunay(mm).simplices)]
        return meshio.Mesh(scale * apply_trans(TO["scanner"], mm), cells)

    return write


def montage(frame, matrix):
    return lambda case, pos, kind: info_in(frame, pos, kind, matrix)


TO_HEAD = np.linalg.inv(TRANS["trans"])
TO_HEAD[:3, 3] *= 1e3
IMAGES = [lesion, tensors, backdrop, segmentation, atlas]
SURFACES = [shell, subject_shell, cortex, white_surface, lesion_surface]
INFOS = [contacts, electrodes, sheet, report]
#: The input, its readers, and what they must refuse it with.
TABLE = {
    "mgz": (image("scanner", nibabel.MGHImage, ".mgz"), IMAGES, None),
    "scanner": (image("scanner", partial(coded, sform=1)), IMAGES, None),
    "qform": (image("scanner", partial(coded, sform=0, qform=1)), IMAGES, None),
    "aligned": (image("scanner", partial(coded, sform=2)), IMAGES[:-1], None),
    "aligned atlas": (image("mni305", partial(coded, sform=2)), [atlas], None),
    "talairach": (image("mni305", partial(coded, sform=3)), IMAGES, None),
    "mni152": (image("mni152", partial(coded, sform=4)), IMAGES, None),
    "template": (image("mni152", partial(coded, sform=5)), IMAGES, "template"),
    "no code": (image("scanner", partial(coded, sform=0)), IMAGES, "left cannot"),
    "analyze": (image("scanner", nibabel.AnalyzeImage, ".img"), IMAGES, "Analyze"),
    "spm": (image("scanner", nibabel.Spm2AnalyzeImage, ".img"), IMAGES[:-1], None),
    "no flag": (surface("mri", write_freesurfer), SURFACES, None),
    "old flag": (surface("scanner", write_freesurfer, flag="old"), SURFACES, None),
    "new flag": (surface("scanner", write_freesurfer, flag="new"), SURFACES, None),
    "bare flag": (
        surface("scanner", write_freesurfer, flag="old", axes=None),
        SURFACES[1:],
        None,
    ),
    "loose flag": (
        surface("scanner", write_freesurfer, flag="old", axes=None),
        [shell],
        "scanner RAS.*bem folder",
    ),
    "gifti": (surface("mri", write_gifti, code=0), [shell, lesion_surface], None),
    "gifti scanner": (
        surface("scanner", write_gifti, code=1, geometry=True),
        [shell, lesion_surface],
        None,
    ),
    "gifti bare": (surface("scanner", write_gifti, code=1), [lesion_surface], None),
    "gifti mni": (surface("mni152", write_gifti, code=4), [lesion_surface], None),
    "mesh in mm": (tetrahedra(1), [mesh], None),
    "mesh in m": (tetrahedra(1e-3), [mesh], None),
    "dig head": (montage("head", TO_HEAD), INFOS, None),
    "dig mri": (montage("mri", TO["mri"]), INFOS, None),
    "dig ras": (montage("ras", TO["scanner"]), INFOS, None),
    "dig mni": (montage("mni_tal", TO["mni305"]), INFOS, None),
    "dig unknown": (montage("unknown", TO["mri"]), INFOS[:-1], "unknown frame"),
    "dig voxels": (montage("mri_voxel", TO["mri"]), INFOS[:-1], "MRI_VOXEL"),
}


@pytest.mark.parametrize(
    ("name", "reader"), [(name, r) for name, row in TABLE.items() for r in row[1]]
)
def test_every_reader_in_every_frame(case, name, reader):
    write, _, refusal = TABLE[name]
    if refusal:
        with pytest.raises(ValueError, match=refusal):
            reader(case, partial(write, case))
    else:
        assert_allclose(1e3 * reader(case, partial(write, case)), CENTER, atol=0.05)


def test_a_lesion_of_another_volume_and_the_users_affine(case, tmp_path):
    mm = 1e3 * (BALL.points - BALL.points.mean(0)) + CENTER + SHIFT
    # The surface RAS of a volume with the axes R, A, S, whose middle is at (9, 8, 7).
    own = (mm - [9, 8, 7]) @ LIA
    path = write_freesurfer(tmp_path / "a", own, BALL.tris, None, np.eye(3), (9, 8, 7))
    compare = partial(mh.compare_dipoles_to_lesion, DIPOLE, path, TRANS)
    assert_allclose(1e3 * compare(**case.where).center, CENTER, atol=0.05)
    write_freesurfer(path, mm, BALL.tris, "old")
    for options in {}, dict(affine=np.linalg.inv(TO["scanner"])):
        assert_allclose(1e3 * compare(**options).center, CENTER, atol=0.05)
    write_freesurfer(path, mm, BALL.tris, "old", None)
    with pytest.raises(ValueError, match="scanner RAS.*Pass subject"):
        compare()


def test_mni_images_with_and_without_a_way(case, head_model, tmp_path):
    write = partial(TABLE["mni152"][0], case)
    mask, in_mni = write(lambda labels: labels > 0), apply_trans(TO["mni305"], CENTER)
    found = mh.compare_dipoles_to_lesion(DIPOLE, mask, "fsaverage")
    assert_allclose(1e3 * found.center, in_mni, atol=0.05)
    template = SimpleNamespace(model=in_frame(head_model, template_frame()))
    assert_allclose(1e3 * tensors(template, write), in_mni, atol=0.05)
    with pytest.raises(ValueError, match="MNI152.*Pass affine.*or subject"):
        tensors(SimpleNamespace(model=head_model), write)

    bare = write_subject(tmp_path, shift=SHIFT)
    compare = partial(
        mh.compare_dipoles_to_lesion, DIPOLE, write(lambda v: v > 0), TRANS
    )
    with pytest.raises(ValueError, match="MNI152.*talairach.xfm. Pass affine"):
        compare(**bare)
    found = compare(affine=np.linalg.inv(TO["mni152"]))
    assert_allclose(1e3 * found.center, CENTER, atol=0.05)

    # The scanner RAS of a subject that was made from a template is that template's.
    (tmp_path / "ball/mri/transforms").mkdir()
    (tmp_path / "ball/mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n1 0 0 1\n0 1 0 -2\n0 0 1 0;\n"
    )
    expected = apply_trans(TO["mni152"], CENTER) - SHIFT
    assert_allclose(1e3 * compare(**bare).center, expected, atol=0.05)


@pytest.mark.parametrize("code", [1, 2])
def test_a_subjects_labels_as_nifti(tmp_path, code):
    def aseg(points):
        return np.where(points[..., 1] > 0.011, 17, 53)

    write_ball_subject(tmp_path, "balls", aseg=aseg)
    src, mgz = two_balls(tmp_path), tmp_path / "balls/mri/aseg.mgz"
    volume = nibabel.as_closest_canonical(nibabel.load(mgz))
    copy = coded(np.asarray(volume.dataobj), volume.affine, code)
    found = mh.read_probabilistic_atlas(copy, None, split_hemispheres=False)
    ours, theirs = (
        mh.roi_activation_index(estimate(src), regions, src, subjects_dir=tmp_path)
        for regions in (found, mgz)
    )
    assert_allclose(ours.data, theirs.data)


def test_an_atlas_on_fsls_grid_is_in_mni_whatever_wrote_it(log):
    affine = from_matvec(np.diag([-2.0, 2, 2]), [90, -126, -72])
    image = coded(np.ones((91, 109, 91), "u1"), affine, 1)
    assert mh.read_probabilistic_atlas(image, ["a"]).space == "mni305"
    assert "grid of an MNI template" in log()


def test_fsaverages_labels_are_in_mni_for_any_subject(case):
    path = case.folder.parent / "fsaverage/mri/aseg.mgz"
    path.parent.mkdir(parents=True)
    write = image("mni305", nibabel.MGHImage, ".mgz")
    found = atlas(case, lambda values: write(case, values).rename(path))
    assert_allclose(1e3 * found, CENTER, atol=0.05)


def locs(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


def test_infos_and_models_that_know_no_way(head_model):
    pos, anatomy = patch(3, 3, 0.006, 0.05), head_model.anatomy
    none, some = mne.Transform("mri", "head"), rigid(4, "mri", "head")
    with pytest.raises(ValueError, match='in MNI.*talairach.*coord_frame="mri"'):
        in_head_frame(info_in("mni_tal", pos, "seeg"), some, anatomy)
    with pytest.raises(ValueError, match="scanner RAS.*from its subject"):
        in_head_frame(info_in("ras", pos, "seeg"), none, anatomy)
    with pytest.warns(RuntimeWarning, match="nothing says that the model is"):
        found = in_head_frame(info_in("mni_tal", pos, "seeg"), none, anatomy)
    assert_allclose(locs(found), pos)
    assert_allclose(
        locs(in_head_frame(info_in("unknown", pos, "seeg"), none, anatomy)), pos
    )
    fsaverage = replace(anatomy, frame=Frame("mri"), shells=tuple(fsaverage_shells()))
    for trans in none, some:
        found = in_head_frame(info_in("mni_tal", pos, "seeg"), trans, fsaverage)
        assert_allclose(locs(found), apply_trans(trans, pos))


def test_positions_that_were_changed_after_the_montage(case):
    pos, trans = patch(3, 3, 0.006, 0.05), rigid(4, "mri", "head")
    info = info_in("mri", pos, "seeg")
    info["chs"][0]["loc"][:3] = pos[0] = pos[0] + 0.002
    found = in_head_frame(info, trans, case.model.anatomy)
    assert_allclose(locs(found), apply_trans(trans, pos))
    assert in_head_frame(found, trans, case.model.anatomy) is found
    for ch, place in zip(info["chs"], locs(found), strict=True):
        ch["loc"][:3] = place
    with pytest.warns(RuntimeWarning, match="differ from its points"):
        assert in_head_frame(info, trans, case.model.anatomy) is info


def test_other_users_of_an_info():
    pos, trans = 0.09 * spiral(20) + [0, 0.01, 0.02], rigid(4)
    info, head = (
        info_in("mri", pos, "eeg"),
        apply_trans(np.linalg.inv(trans["trans"]), pos),
    )
    src = discrete([[0, 0, 0.03]])
    fwd = invented_forward(np.ones((20, 3)), info, trans, src)
    assert_allclose(locs(fwd["info"]), head)
    fitted = mh.fit_ellipsoid_model(info)
    assert fitted.coord_frame == "mri"
    assert_allclose(
        locs(mh.make_forward_solution(info, trans, src, fitted)["info"]), head
    )
    with pytest.raises(ValueError, match="MRI frame.*nasion"):
        mh.make_template_model(info)


def test_a_saved_model_keeps_its_ways(case, tmp_path):
    case.model.save(tmp_path / "a.npz")
    frame = mh.read_head_model(tmp_path / "a.npz").anatomy.frame
    assert (frame.subject, frame.world, frame.voxels) == (
        "ball",
        "scanner",
        (96, 0.002),
    )
    assert_allclose(
        1e3 * apply_trans(frame.mni_t, apply_trans(TO["mni305"], CENTER) / 1e3),
        CENTER,
        atol=1e-3,
    )


def test_sensors_at_one_place():
    sphere, pos = mne.make_sphere_model((0, 0, 0), 0.09), 0.09 * spiral(32)
    with pytest.warns(RuntimeWarning, match="32 of the 32 EEG .* same place"):
        mh.make_lead_field(make_info(pos[[0] * 32]), None, sphere)
    with pytest.warns(RuntimeWarning, match="3 of the 32 EEG .*EEG0, EEG30, EEG31"):
        mh.make_lead_field(make_info(pos[[*range(30), 0, 0]]), None, sphere)
    with pytest.warns(RuntimeWarning, match="4 of the 4 MEG .* same place"):
        mh.make_lead_field(
            make_info(meg=1.2 * pos[[5] * 4], normals=np.eye(3)[[2] * 4]), None, sphere
        )
    mh.make_lead_field(make_info(pos[[*range(30), 0, 1]]), None, sphere)  # two names
    mh.make_lead_field(
        make_info(meg=1.2 * pos[[5] * 3], normals=np.eye(3)), None, sphere
    )


def test_a_model_says_why_it_cannot_place_an_image(tmp_path):
    (tmp_path / "bare").mkdir()
    for frame, message in (
        (Frame("mri"), "not made from a subject.*Pass subject, or affine"),
        (subject_frame(tmp_path / "bare"), "'bare', has no MRI.*Pass affine"),
        (template_frame(), "is a template.*Pass affine"),
        (Frame("head"), "in the head frame.*Pass affine"),
    ):
        with pytest.raises(ValueError, match=message):
            frame.from_image(None, None, None, "scanner")


def test_another_subjects_mri_is_noticed(case, tmp_path):
    frame = case.model.anatomy.frame
    same = write_subject(tmp_path / "same", "copy", shift=SHIFT)
    assert_allclose(frame.from_image(**same, affine=None), frame.world_t, atol=1e-7)
    other = write_subject(tmp_path / "other", "other", shift=np.add(SHIFT, [0, 8, 0]))
    with pytest.warns(RuntimeWarning, match="subject 'ball'.*other.* 8.0 mm"):
        frame.from_image(**other, affine=None)
