import pickle

import nibabel
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    LAYERS,
    directions,
    discrete,
    error,
    label_ball,
    layered_eeg,
    make_info,
    sarvas,
    shared,
    spiral,
    tissue_volumes,
    voxel_centers,
    write_subject,
)
from nibabel import Nifti1Image
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

import mne_headmodels as mh
from mne_headmodels.anatomy.segmentation import read_segmentation
from mne_headmodels.utils.arrays import norm

THREE = dict(brain=0.070, skull=0.079, scalp=0.086)
RADII = np.array(list(LAYERS.values()))


def coarse(image, tissues=THREE, **kwargs):
    tissues = list(tissues) if tissues in (THREE, LAYERS) else tissues
    return mh.make_fem_model_from_segmentation(
        image, tissues, resolution="coarse", **kwargs
    )


def read(image, tissues):
    return read_segmentation(image, tissues, np.eye(4))


def interface_radii(model, k, center=0):
    mesh = model.mesh
    return norm(mesh.nodes[np.unique(mesh.envelope(mesh.tissue <= k))] - center)


def test_interfaces_are_smooth(layered_model):
    assert dict(layered_model.conductivity) == LAYER_SIGMA
    assert "world frame" in repr(layered_model)
    for k, radius in enumerate(RADII):
        miss = interface_radii(layered_model, k) - radius
        assert miss.std() < 2e-4  # the voxels' steps have 6e-4
        assert abs(miss.mean()) < 5e-5
    ids = [(s["id"], s["sigma"]) for s in layered_model.to_bem_surfaces()]
    assert ids == [(4, 0.3), (3, 0.006), (1, 0.33)]


@pytest.mark.parametrize("radius", [0.03, 0.062, 0.066 + 1e-9, 0.068])
def test_gain_in_white_and_grey_matter(layered_lead_field, layered_info, radius):
    pos = radius * directions(60)
    gain = layered_lead_field.gain(pos)
    exact = layered_eeg(spiral(12), pos, RADII, LAYER_SIGMA.values())
    eeg = error(gain[8:], exact, eeg=True)
    assert np.median(eeg) < 3.5
    assert eeg.max() < 9
    assert np.median(error(gain[:8], sarvas(layered_info, pos))) < 3


def test_sources_in_csf_and_bone_follow_on_outside(layered_lead_field, log):
    radii = np.array([0.05, 0.0685, 0.0715, 0.076])
    src = discrete(radii[:, None] * directions(4))
    assert_array_equal(layered_lead_field.make_forward(src)["src"][0]["vertno"], [0, 1])
    assert "2 of the 4 sources are outside the brain" in log()
    moved = layered_lead_field.make_forward(src, on_outside="move")["source_rr"]
    assert_allclose(norm(moved), [0.05, 0.0685, 0.07, 0.07], atol=6e-4)
    assert norm(moved - src[0]["rr"])[2] < 0.003
    deep = layered_lead_field.make_forward(src, on_outside="move", mindist=6.0)
    assert_allclose(norm(deep["source_rr"]), [0.05, 0.067, 0.067], atol=7e-4)
    with pytest.raises(ValueError, match="2 of the 4 sources are outside"):
        layered_lead_field.make_forward(src, on_outside="raise")
    with pytest.raises(ValueError, match="outside the brain"):
        layered_lead_field.gain(src[0]["rr"][2])
    grid = mh.setup_volume_source_space(layered_lead_field.model, 10.0, mindist=0.0)[0]
    assert 0.069 < norm(grid["rr"][grid["vertno"]]).max() < 0.0705


def test_a_detailed_lead_field_survives_its_file_and_a_pickle(
    layered_lead_field, tmp_path
):
    layered_lead_field.save(tmp_path / "lead.npz")
    pos = 0.067 * directions(5)
    for copy in (
        mh.read_lead_field(tmp_path / "lead.npz"),
        pickle.loads(pickle.dumps(layered_lead_field)),
    ):
        assert_array_equal(copy.gain(pos), layered_lead_field.gain(pos))
        assert repr(copy) == repr(layered_lead_field)
    with pytest.raises(ValueError, match="Only nested shells"):
        mh.make_fem_model(layered_lead_field.model)
    fitted = mh.fit_ellipsoid_model(layered_lead_field.model)
    assert_allclose(fitted.semi_axes[:, 0], RADII[2:], atol=5e-4)


def test_voxel_order_does_not_matter():
    labels, affine = label_ball(THREE.values(), (3.0, 3.5, 4.0))
    labels[:20, :20, :20] = 0  # no symmetry
    image = Nifti1Image(labels, affine)
    other = image.as_reoriented([[2, -1], [0, 1], [1, -1]])
    a, b = read(image, list(THREE)), read(other, list(THREE))
    assert_array_equal(a.tissue, b.tissue)
    assert_allclose(a.affine, b.affine, atol=1e-9)


def test_an_oblique_image_of_long_voxels_lands_in_the_subjects_frame(tmp_path):
    labels, affine = label_ball(THREE.values(), (2.0, 2.5, 3.0))
    turn = np.eye(4)
    turn[:3] = np.c_[Rotation.from_rotvec([0.4, -0.3, 0.2]).as_matrix(), [7, -20, 31]]
    subject = write_subject(tmp_path, shift=(5, -9, 27))
    model = coarse(Nifti1Image(labels, turn @ affine), **subject)
    assert "surface RAS of ball" in repr(model)
    for k, radius in enumerate(THREE.values()):
        miss = interface_radii(model, k, [0.002, -0.011, 0.004]) - radius
        assert np.sqrt(np.mean(miss**2)) < 2.5e-4


def probabilities():
    points, affine = voxel_centers(3.0, 96)
    inside = ndtr((RADII[:, None, None, None] - norm(points)) / 0.0015)
    maps = np.diff(inside, axis=0, prepend=0, append=1)
    return maps[[1, 0, 2, 3, 4, 5]], affine  # in SPM's order


def test_probability_maps_place_interfaces_within_a_voxel():
    maps, affine = probabilities()
    model = coarse([Nifti1Image(m, affine) for m in maps], "spm")
    assert list(model.conductivity) == list(LAYERS)
    for k, radius in enumerate(RADII):
        assert np.abs(interface_radii(model, k) - radius).mean() < 1.5e-4


def test_every_form_of_maps_gives_one_head():
    maps, affine = probabilities()
    want = read([Nifti1Image(m, affine) for m in maps], "spm")
    names = ["gray", "white", "csf", "skull", "scalp"]
    for image, tissues in [
        ([Nifti1Image(m, affine) for m in maps[:5]], "SPM"),
        (Nifti1Image(100 * np.moveaxis(maps, 0, 3), affine), [*names, "air"]),
        ([Nifti1Image(255 * m, affine) for m in maps], [*names, "background"]),
    ]:
        head = read(image, tissues)
        assert head.names == want.names
        assert_allclose(head.shares, want.shares, atol=1e-5)


@pytest.mark.parametrize(
    ("preset", "numbers", "names"),
    [
        ("charm", [1, 2, 3, 7, 5], ["white", "gray", "csf", "skull_compact", "scalp"]),
        ("spm", [2, 1, 3, 4, 5], list(LAYERS)),
        ("fieldtrip", [2, 1, 3, 4, 5], list(LAYERS)),
        ("fieldtrip", [5, 2, 1, 4, 3], list(LAYERS)),
        ("fieldtrip", [3, 3, 3, 2, 1], list(THREE)),
        (
            {9: "core", 8: "jelly", 2: "bone", 1: "rind"},
            [9, 9, 8, 2, 1],
            ["core", "jelly", "bone", "rind"],
        ),
    ],
)
def test_presets_and_the_users_names(preset, numbers, names):
    labels, affine = label_ball(size=3.0)
    head = read(Nifti1Image(np.array([0, *numbers], "f4")[labels], affine), preset)
    assert head.names == names
    middle = head.tissue[:, head.tissue.shape[1] // 2, head.tissue.shape[2] // 2]
    assert list(dict.fromkeys(middle)) == [-1, *range(len(names))[::-1]]


def test_spongy_bone_stays_inside_the_compact_and_a_cavity_is_no_scalp():
    labels, affine = label_ball([0.062, 0.065, 0.075, 0.078, 0.086])
    labels[norm(voxel_centers()[0] - [0, 0, -0.04]) < 0.008] = 0
    tissues = ["brain", "skull_compact", "skull_spongy", "skull_compact", "scalp"]
    model = coarse(Nifti1Image(labels, affine), tissues)
    mesh, volumes = model.mesh, tissue_volumes(model)
    assert_allclose(
        volumes["skull_spongy"], 4 / 3 * np.pi * (0.075**3 - 0.065**3), 0.04
    )
    assert not (mesh.nodes_of(mesh.tissue == 0) & mesh.nodes_of(mesh.tissue == 1)).any()
    assert norm(mesh.nodes[mesh.boundary]).min() > 0.085
    assert not model.brain.contains(np.array([[0, 0, -0.04]]))[0]


def test_leaks_are_closed_and_holes_are_left(log):
    labels, affine = label_ball(THREE.values())
    points = voxel_centers()[0]
    for axis, radius in ([0, 0, 1], 0.002), ([0.6, 0, 0.8], 0.003), ([0, -1, 0], 0.008):
        drilled = (norm(np.cross(points, axis)) < radius) & (points @ axis > 0)
        labels[drilled & (labels == 2)] = 3
    before = labels.copy()
    model = coarse(Nifti1Image(labels, affine))
    assert_array_equal(labels, before)
    closed, left = model.repairs
    assert closed.startswith("Closed 2 skull leaks")
    assert left.startswith("Left 1 opening")
    assert closed in log()
    mesh = model.mesh
    touching = mesh.nodes[
        mesh.nodes_of(mesh.tissue == 0) & mesh.nodes_of(mesh.tissue == 2)
    ]
    assert 0.005 < norm(touching - [0, -0.07, 0]).max() < 0.011

    electrodes = np.vstack([[[0, 0, 1], [0.6, 0, 0.8], [0, -1, 0]], spiral(9, 0.2)])
    pos = 0.064 * electrodes[:3]
    gain = mh.make_lead_field(make_info(0.086 * electrodes), None, model).gain(pos)
    misses = error(
        gain, layered_eeg(electrodes, pos, THREE.values(), [0.3, 0.006, 0.3]), True
    )
    assert misses[:2].max() < 7
    assert misses[2] > 100


def test_max_leak_zero_closes_nothing_and_a_thin_skull_is_sealed():
    labels, affine = label_ball([0.07, 0.073, 0.086], 3.0)
    labels[(labels == 2) & (norm(voxel_centers(3.0)[0] - [0, 0, 0.072]) < 0.005)] = 3
    for max_leak in 0.0, 0.014:
        mesh = coarse(Nifti1Image(labels, affine), max_leak=max_leak).mesh
        touching = mesh.nodes_of(mesh.tissue == 0) & mesh.nodes_of(mesh.tissue == 2)
        assert touching.any() == (max_leak == 0)


@pytest.mark.parametrize(
    "tables", [("skull_compact",) * 2, ("inner_bone", "outer_bone")]
)
def test_thin_spongy_bone_is_meshed(tables):
    radii = np.array([0.068, 0.0705, 0.073, 0.0755, 0.084])
    names = ["brain", tables[0], "skull_spongy", tables[1], "scalp"]
    model = coarse(
        Nifti1Image(*label_ball(radii)),
        names,
        conductivity=dict.fromkeys(tables, 0.004),
    )
    volume = 4 / 3 * np.pi * (radii[2] ** 3 - radii[1] ** 3)
    assert_allclose(tissue_volumes(model)["skull_spongy"], volume, rtol=0.05)
    pos = 0.04 * directions(10)
    gain = mh.make_lead_field(make_info(0.084 * spiral(12)), None, model).gain(pos)
    exact = layered_eeg(spiral(12), pos, radii, [0.3, 0.004, 0.025, 0.004, 0.3])
    assert error(gain, exact, eeg=True).max() < 3


def test_dura_is_inside_the_skull():
    labels, affine = label_ball([0.066, 0.07, 0.074, 0.08, 0.086])
    points = voxel_centers()[0]
    labels[(labels == 4) & (norm(points[..., :2]) < 0.003) & (points[..., 2] > 0)] = 5
    names = ["GrayMatter", "csf", "dura", "skull", "scalp"]
    model = coarse(
        Nifti1Image(labels, affine), names, conductivity=dict(dura=0.1, GrayMatter=0.3)
    )
    assert model.repairs[0].startswith("Closed 1 skull leak,")
    assert_allclose(
        [s.radius for s in model.anatomy.shells], [0.074, 0.08, 0.086], atol=2e-4
    )
    with pytest.raises(ValueError, match="not in a subject's surface RAS"):
        model.plot(subject="sample")


def test_a_tissue_that_the_mesh_loses_is_reported():
    labels, affine = label_ball(THREE.values(), 3.0)
    labels[::3, ::3, ::3][labels[::3, ::3, ::3] == 1] = 4
    (lost,) = coarse(Nifti1Image(labels, affine), [*THREE, "csf"]).repairs
    assert "ml of csf, and the image 53 ml" in lost


def test_doubtful_input_warns(no_work):
    labels, affine = label_ball(size=3.0)
    void = labels * ((labels != 3) | (voxel_centers(3.0)[0][..., 2] < -0.04))
    charm = np.array([0, 1, 2, 3, 7, 5], "u1")[labels]
    for message, data, tissues, kwargs in [
        ("background covers", void, LAYERS, {}),
        ("labels swapped", labels, "spm", {}),
        ("'skull' has no effect", charm, "charm", dict(conductivity=dict(skull=0.05))),
    ]:
        with pytest.raises(RuntimeWarning, match=message):
            coarse(Nifti1Image(data, affine), tissues, **kwargs)


def test_specks_are_dropped():
    labels, affine = label_ball(THREE.values(), 4.0)
    labels[1, 1, 1] = 3
    head = read(Nifti1Image(labels, affine), list(THREE))
    assert (head.tissue >= 0).sum() == (labels > 0).sum() - 1
    assert "specks" in head.repairs[0]


def test_bad_input_is_refused_before_meshing(no_work, tmp_path):
    labels, affine = label_ball(THREE.values(), 4.0)
    image, maps = (
        Nifti1Image(labels, affine),
        [Nifti1Image(1.0 * (labels == k), affine) for k in (1, 2, 3)],
    )
    nested = [
        Nifti1Image(1.0 * ((labels > 0) & (labels <= k)), affine) for k in (1, 2, 3)
    ]
    (tmp_path / "cut.nii").write_bytes(image.to_bytes()[:2000])
    huge = Nifti1Image(np.broadcast_to(np.uint8(0), (600, 600, 600)), np.eye(4))
    for message, what, tissues, kwargs in [
        (r"No tissue for the label 3 \(", image, {1: "brain", 2: "skull"}, {}),
        ("No conductivity for the tissue 'goo'", image, ["brain", "goo", "scalp"], {}),
        ("conductivity names 'skul'", image, THREE, dict(conductivity=dict(skul=1))),
        ("conductivity of skull", image, THREE, dict(conductivity=dict(skull=0))),
        ("empty", Nifti1Image(0 * labels, affine), THREE, {}),
        ("disconnected", Nifti1Image(labels * (labels != 2), affine), THREE, {}),
        ("right order", image, "fieldtrip", {}),
        ("no skull between", image, ["skull", "brain", "scalp"], {}),
        ("preset", image, "brainsuite", {}),
        ("not whole numbers", Nifti1Image(labels / 3, affine), THREE, {}),
        ("3 dimensions", Nifti1Image(labels[20], affine), THREE, {}),
        ("across", Nifti1Image(labels, affine * [[1e3], [1e3], [1e3], [1]]), THREE, {}),
        ("must list 3 names", maps, ["brain", "skull"], {}),
        ("first one's grid", [*maps[:2], maps[2].slicer[1:]], THREE, {}),
        ("add up", nested, THREE, {}),
        ("cut short", tmp_path / "cut.nii", THREE, {}),
        ("the limit is", huge, THREE, {}),
        ("source_tissues", image, ["csf", "skull", "scalp"], {}),
        ("source_tissues", image, THREE, dict(source_tissues=["gray"])),
        ("in metres", image, THREE, dict(max_leak=8)),
    ]:
        with pytest.raises(ValueError, match=message):
            coarse(what, tissues, **kwargs)
    with pytest.raises(TypeError, match="nibabel volume"):
        coarse(labels)
    with pytest.raises(FileNotFoundError, match="subject's folder"):
        coarse(image, subject="nobody", subjects_dir=tmp_path)


@pytest.mark.slow
def test_colin27_holds_its_cortex():
    root = shared("data/segmentations")
    path, names = root / "colin27_mcx_6tissue.nii.gz", "scalp skull csf gray white air"
    model = coarse(path, names.split())
    counts = np.bincount(np.asarray(nibabel.load(path).dataobj).ravel())[1:]
    volumes = tissue_volumes(model)
    assert_allclose([1e9 * volumes[name] for name in names.split()], counts, rtol=0.12)
    cortex = nibabel.load(root / "cortex_5124.surf.gii").agg_data("pointset") / 1e3
    assert model.brain.contains(cortex.astype(float)).mean() > 0.95
