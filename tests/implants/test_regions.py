import pickle

import mne
import nibabel
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    LAYERS,
    RADII,
    SIGMA,
    ball,
    cube,
    directions,
    discrete,
    error,
    layered_contacts,
    layered_eeg,
    make_info,
    patch,
    rigid,
    sarvas,
    sphere_surfaces,
    spiral,
    tensor_image,
    tissue_volumes,
    voxel_centers,
    with_contacts,
    write_subject,
)
from mne.transforms import apply_trans

import mne_headmodels as mh

ELECTRODES = RADII[-1] * spiral(12)
SIDE = np.array([0.03, 0.01, 0.02])


def mask_of(test, size=2.0, reach=96):
    points, affine = voxel_centers(size, reach)
    return nibabel.Nifti1Image(test(points).astype(np.uint8), affine)


def ball_mask(radius, center=(0, 0, 0), size=1.0):
    image = mask_of(
        lambda p: np.linalg.norm(p, axis=-1) < radius, size, 1e3 * radius + 6
    )
    affine = image.affine.copy()
    affine[:3, 3] += 1e3 * np.array(center)
    return nibabel.Nifti1Image(image.dataobj, affine)


def ball_surface(radius, center=(0, 0, 0)):
    sphere = ball(radius, 4)
    return dict(rr=sphere.points + center, tris=sphere.tris)


def volume_of(radius):
    return 4 / 3 * np.pi * radius**3


@pytest.fixture(scope="module")
def coarse():
    return mh.make_fem_model(sphere_surfaces(subdivisions=4), resolution="coarse")


@pytest.fixture(scope="module")
def cavity(coarse):
    return coarse.with_region(ball_mask(0.015, SIDE), "cavity", conductivity=1.79)


@pytest.fixture(scope="module")
def lesion(coarse):
    """Return the lead field of a ball with sources, amid three shells."""
    model = coarse.with_region(
        ball_surface(0.02), "lesion", conductivity=0.1, sources=True
    )
    return mh.make_lead_field(make_info(ELECTRODES, 0.11 * spiral(6)), None, model)


def test_a_lesion_is_one_more_shell(lesion):
    pos = np.vstack([r * directions(10) for r in (0.008, 0.019, 0.023, 0.05)])
    exact = layered_eeg(ELECTRODES, pos, (0.02, *RADII), (0.1, *SIGMA))
    assert error(layered_eeg(ELECTRODES, pos, RADII, SIGMA), exact, True)[0] > 15
    order = np.random.default_rng(0).permutation(len(pos))
    gain = lesion.gain(pos[order])
    assert error(gain[6:], exact[:, order], True).max() < 2
    meg = sarvas(make_info(meg=0.11 * spiral(6)), pos[order])
    assert np.median(error(gain[:6], meg)) < 2


@pytest.mark.slow
@pytest.mark.parametrize("shape", [ball_mask, ball_surface])
def test_a_ball_in_mnes_sphere(shape):
    """MNE's sphere is meshed; a depth contact lies in the ball, and one outside."""
    sphere = mne.make_sphere_model(
        (0, 0, 0), RADII[-1], relative_radii=np.divide(RADII, RADII[-1]), sigmas=SIGMA
    )
    model = mh.make_fem_model(sphere).with_region(
        shape(0.025), "ball", conductivity=1.0, sources=True
    )
    contacts = np.array([[0.012, 0, 0.003], [0, 0.04, 0.01]])
    info = with_contacts(make_info(ELECTRODES), D=("seeg", contacts))
    pos = np.vstack([r * directions(6) for r in (0.005, 0.024, 0.026, 0.06)])
    gain = mh.make_lead_field(info, None, model).gain(pos)
    layers = (0.025, *RADII), (1.0, *SIGMA)
    assert error(gain[:12], layered_eeg(ELECTRODES, pos, *layers), True).max() < 2
    assert error(gain[12:], layered_contacts(contacts, pos, *layers, 300)).max() < 2


def test_a_lesion_in_five_tissues(layered_model):
    """It cuts through mixed cells, and the tissue map knows nothing of it."""
    electrodes = 0.086 * spiral(12)
    model = layered_model.with_conductivity(**LAYER_SIGMA).with_region(
        ball_mask(0.068, size=2.0), "edema", conductivity=0.7, sources=True
    )
    pos = np.vstack([r * directions(15) for r in (0.03, 0.066)])
    assert (model.brain.tissue_at(pos) == 5).all()
    gain = mh.make_lead_field(make_info(electrodes), None, model).gain(pos)
    radii, sigma = list(LAYERS.values()), list(LAYER_SIGMA.values())
    exact = layered_eeg(electrodes, pos, [0.068, *radii[1:]], [0.7, *sigma[1:]])
    errors = error(gain, exact, True)
    assert np.median(errors) < 3
    assert errors.max() < 8


def test_within_spares_other_tissues(layered_model):
    mask = ball_mask(0.012, (0, 0, 0.068))
    model = layered_model.with_region(mask, "cavity", conductivity=1.79, within="gray")
    before, after = tissue_volumes(layered_model), tissue_volumes(model)
    assert after["cavity"] == pytest.approx(np.pi * 0.012**2 * 0.004, rel=0.1)
    assert after["gray"] + after["cavity"] == pytest.approx(before["gray"], rel=1e-3)
    for name in "white", "csf", "skull":
        assert after[name] == pytest.approx(before[name], rel=1e-3)
    pos = np.array([[0, 0, 0.068], [0, 0, 0.06], [0, 0.068, 0]])
    assert model.brain.contains(pos).tolist() == [False, True, True]
    # A cortical source is taken to mid-grey, unless that has been resected.
    up = np.eye(3)[1:]
    heights = np.linalg.norm(model.brain.in_cortex(0.0655 * up, up, 0.5), axis=1)
    np.testing.assert_allclose(heights, [0.068, 0.0655], atol=3e-4)


def test_a_craniotomy_is_a_hole(coarse):
    """A cylinder as a mask gives the gain of a skull hole, which is cut exactly."""
    mask = mask_of(lambda p: (np.hypot(p[..., 0], p[..., 1]) < 0.012) & (p[..., 2] > 0))
    opened = coarse.with_region(mask, "skull_defect", conductivity=1.0, within="skull")
    holed = coarse.with_skull_hole((0, 0, 0.083), 0.012, conductivity=1.0)
    pos = [[0, 0, 0.06], [0.01, 0.02, 0.05], [-0.01, 0, 0.068]]
    a, b, intact = (
        mh.make_lead_field(make_info(ELECTRODES), None, model).gain(pos)
        for model in (opened, holed, coarse)
    )
    assert error(intact, b, True).min() > 20
    assert error(a, b, True).max() < 3


def test_a_cavity_holds_no_sources(cavity):
    info, pos = make_info(ELECTRODES), [SIDE + [0.012, 0, 0], -SIDE]
    lead_field = mh.make_lead_field(info, None, cavity)
    with pytest.raises(ValueError, match="1 of the 2 positions are outside the brain"):
        lead_field.gain(pos)
    assert lead_field.make_forward(discrete(pos))["nsource"] == 1
    moved = lead_field.make_forward(discrete(pos), on_outside="move")["source_rr"][0]
    np.testing.assert_allclose(moved - SIDE, [0.015, 0, 0], atol=8e-4)
    space = mh.setup_volume_source_space(cavity, 8.0)[0]
    assert np.linalg.norm(space["rr"][space["vertno"]] - SIDE, axis=1).min() > 0.0148


def test_a_thinner_skull_leaves_a_cavity_alone(cavity):
    before, after = map(tissue_volumes, (cavity, cavity.with_thinner_skull(0.001)))
    assert after["cavity"] == before["cavity"]
    assert after["skull"] == pytest.approx(0.81 * before["skull"], rel=0.03)


def test_the_wall_is_smooth_in_curved_cells(lesion):
    mesh = lesion.model.mesh
    wall = mesh.nodes[mesh.envelope(mesh.tissue == 3)]
    np.testing.assert_allclose(np.linalg.norm(wall, axis=-1), 0.02, atol=1.5e-4)


def test_ellipsoids_and_imported_meshes(coarse):
    pytest.importorskip("pyvista")
    grid = coarse.to_pyvista().linear_copy()
    heads = (
        mh.make_fem_model_from_mesh(grid, dict(enumerate(coarse.conductivity))),
        mh.make_ellipsoid_model([(0.07, 0.08, 0.06)], [0.3]),
    )
    for head in heads:
        model = head.with_region(ball_mask(0.012, SIDE), "cavity", conductivity=1.79)
        volume = tissue_volumes(model)["cavity"]
        assert volume == pytest.approx(volume_of(0.012), rel=0.05)
        assert model.brain.contains(np.array([SIDE, -SIDE])).tolist() == [False, True]


def test_a_lesion_is_a_tissue(lesion, tmp_path):
    model = lesion.model
    space = mh.setup_volume_source_space(model, 6.0, tissues="lesion")[0]
    assert space["nuse"] == pytest.approx(volume_of(20) / 6**3, rel=0.15)
    assert np.linalg.norm(space["rr"][space["vertno"]], axis=1).max() < 0.02
    assert "lesion (33.5 ml, with sources)" in repr(model)
    changed = model.with_conductivity(Lesion=0.2)
    assert changed.mesh is model.mesh
    assert (changed.sigma()[model.mesh.tissue == 3, 0, 0, 0] == 0.2).all()

    pos = [[0.01, 0, 0], [0, 0.03, 0]]
    lesion.save(tmp_path / "a-lead.npz")
    read = mh.read_lead_field(tmp_path / "a-lead.npz")
    for copy in read, pickle.loads(pickle.dumps(lesion)):
        np.testing.assert_allclose(copy.gain(pos), lesion.gain(pos), rtol=1e-9)
    changed.save(tmp_path / "a-model.npz")
    read = mh.read_head_model(tmp_path / "a-model.npz")
    assert repr(read) == repr(changed)
    np.testing.assert_array_equal(read.mesh.nodes, model.mesh.nodes)


def test_pictures(cavity):
    fig = cavity.plot(show=False)
    assert "cavity, 1.79 S/m" in [text.get_text() for text in fig.legends[0].texts]
    assert fig.axes[0].get_title().endswith("x = 30 mm")
    assert cavity.scene().plugs()["cavity"].radius == pytest.approx(0.015, rel=0.03)
    pytest.importorskip("pyvista")
    grid = cavity.to_pyvista()
    assert list(grid.field_data["tissue_names"])[3] == "cavity"
    assert set(grid["conductivity"][grid["tissue"] == 3]) == {1.79}


@pytest.mark.slow
def test_edits_combine_in_any_order(coarse):
    info = with_contacts(G=("ecog", patch(2, 2, 0.01, 0.078)))
    points, affine = voxel_centers(10.0)
    fibers = np.broadcast_to(np.diag([2e-3, 1e-3, 1e-3]), (*points.shape, 3))
    flap = ball_mask(0.012, (0, 0, 0.083))
    edits = [
        lambda m: m.with_region(ball_surface(0.014, SIDE), "rim", conductivity=0.6),
        lambda m: m.with_region(ball_mask(0.007, SIDE), "core", conductivity=1.5),
        lambda m: m.with_region(flap, "flap", conductivity=0.02, within="skull"),
        lambda m: m.with_skull_hole((0, 0, 0.083), 0.005),
        lambda m: m.with_subdural_grid(info, None),
        lambda m: m.with_diffusion_tensors(
            tensor_image(fibers, affine),
            convention="mrtrix",
            tissue="brain",
            affine=np.eye(4),
        ),
    ]
    gains = []
    for order in edits, edits[::-1]:
        model = coarse
        for edit in order:
            model = edit(model)
        lead_field = mh.make_lead_field(info, None, model)
        gains.append(lead_field.gain([[0, 0, 0.06], SIDE + [0, 0, 0.018]]))
        volumes = tissue_volumes(lead_field.model)
        assert volumes["core"] == pytest.approx(volume_of(0.007), rel=0.1)
        assert volumes["rim"] == pytest.approx(7 * volume_of(0.007), rel=0.06)
        assert volumes["hole"] == pytest.approx(np.pi * 0.005**3, rel=0.1)
    assert error(*gains).max() < 1e-3


def test_shapes_and_frames(coarse, tmp_path):
    """Each way to give one box puts it in one place."""
    points, tris = cube(0.024)
    points, shift = points + SIDE, np.array([10.0, -20, 5])
    subject = write_subject(tmp_path, shift=shift)

    def box(offset=0.0, size=1.0):
        return mask_of(lambda p: (abs(p - SIDE - offset) < 0.012).all(-1), size, 66)

    nibabel.save(box(shift / 1e3), tmp_path / "box.nii.gz")
    mne.write_surface(tmp_path / "box.surf", 1e3 * points, tris)
    turn = rigid(3)["trans"]
    turn[:3, 3] *= 1e3
    turned = nibabel.Nifti1Image(255 * box().get_fdata(), turn @ box().affine)
    back = dict(affine=np.linalg.inv(turn))
    probes = SIDE + np.vstack([r * np.r_[np.eye(3), -np.eye(3)] for r in (0.01, 0.014)])
    for mask, options in [
        (box(size=(1.0, 1.0, 3.0)), {}),
        (tmp_path / "box.nii.gz", subject),
        (turned, back),
        (dict(rr=points, tris=tris), {}),
        ((1e3 * points, tris), {}),
        ((apply_trans(turn, 1e3 * points), tris), back),
        (tmp_path / "box.surf", {}),
    ]:
        model = coarse.with_region(mask, "box", conductivity=1.0, **options)
        assert model.brain.contains(probes).tolist() == [False] * 6 + [True] * 6
        assert model.implants.regions["box"].volume == pytest.approx(0.024**3, rel=0.04)
    scanner = nibabel.MGHImage(box().dataobj, box().affine)
    with pytest.warns(RuntimeWarning, match="scanner RAS, but the model knows no MRI"):
        coarse.with_region(scanner, "box", conductivity=1.0)


@pytest.mark.parametrize("suffix", ["gii", "surf.gii.gz"])
def test_gifti_masks_in_each_frame(coarse, tmp_path, suffix, no_work):
    points, tris = cube(0.024)
    points, shift = 1e3 * (points + SIDE), np.array([10.0, -20, 5])
    subject, path = write_subject(tmp_path, shift=shift), tmp_path / f"box.{suffix}"
    turn = rigid(3)["trans"]
    turn[:3, 3] *= 1e3

    def add(points, dataspace, **options):
        array, system = nibabel.gifti.GiftiDataArray, nibabel.gifti.GiftiCoordSystem
        arrays = [
            array(points.astype("f4"), "pointset", coordsys=system(dataspace)),
            array(tris.astype("i4"), "triangle"),
        ]
        nibabel.save(nibabel.GiftiImage(darrays=arrays), path)
        return coarse.with_region(path, "box", conductivity=1.0, **options)

    probes = SIDE + np.vstack([r * np.r_[np.eye(3), -np.eye(3)] for r in (0.01, 0.014)])
    for model in (
        add(points, 0),
        add(points, 0, **subject),  # a surface that states nothing is in surface RAS
        add(points + shift, 1, **subject),
        add(apply_trans(turn, points), 4, affine=np.linalg.inv(turn)),
    ):
        assert model.brain.contains(probes).tolist() == [False] * 6 + [True] * 6
        assert model.implants.regions["box"].volume == pytest.approx(0.024**3, rel=0.04)
    with pytest.warns(RuntimeWarning, match="scanner RAS, but the model knows no MRI"):
        add(points, 1)
    with pytest.raises(ValueError, match="says that it is in MNI152"):
        add(points, 4)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="is damaged, or holds no surface"):
        coarse.with_region(path, "box", conductivity=1.0)


def test_a_surface_of_another_volume(coarse, tmp_path, no_work):
    """It is in that volume's surface RAS, as when made from a postoperative scan."""
    points, tris = cube(0.024)
    shift, other = np.array([10.0, -20, 5]), np.array([-4.0, -9, 12])
    subject, path = write_subject(tmp_path, shift=shift), tmp_path / "box.surf"
    volume = dict(head=[2, 0, 20], valid="1", filename="post.mgz", volume=[256] * 3)
    volume |= dict(voxelsize=[1] * 3, xras=[-1, 0, 0], yras=[0, 0, -1], zras=[0, 1, 0])
    for center in shift, other:
        moved, geometry = 1e3 * (points + SIDE) + shift - center, dict(cras=center)
        mne.write_surface(path, moved, tris, "", volume | geometry, overwrite=True)
        model = coarse.with_region(path, "box", conductivity=1.0, **subject)
        middle = model.implants.regions["box"].voxels.mean(axis=0)
        np.testing.assert_allclose(middle, SIDE, atol=3e-4)
        dipole = mne.Dipole([0], [SIDE], [1e-8], [[0, 0, 1]], [90])
        trans = mne.Transform("head", "mri")
        lesion = mh.compare_dipoles_to_lesion(dipole, path, trans, **subject)
        np.testing.assert_allclose(lesion.center, SIDE, atol=1e-6)


def test_an_image_of_unknown_frame_is_not_placed_silently(coarse, log):
    coarse.with_region(ball_mask(0.01, SIDE), "a", conductivity=1.0, affine=np.eye(4))
    assert "does not state its frame" not in log()
    coarse.with_region(ball_mask(0.01, SIDE), "a", conductivity=1.0)
    assert "does not state its frame, and the model knows no MRI" in log()


def test_a_thin_cleft_is_meshed(coarse):
    points, tris = cube(np.array([0.02, 0.02, 0.0015]))
    model = coarse.with_region((points + SIDE, tris), "cleft", conductivity=1.79)
    assert tissue_volumes(model)["cleft"] == pytest.approx(6e-7, rel=0.15)


def test_a_mesh_that_misses_a_region_says_so(coarse):
    """Rods one voxel wide pass between the cells' edges."""
    data = np.zeros((21, 21, 21), np.uint8)
    data[::10, ::10, :] = data[::10, :, ::10] = data[:, ::10, ::10] = 1
    mask = nibabel.Nifti1Image(data, np.eye(4))
    model = coarse.with_region(mask, "rods", conductivity=1.0)
    with pytest.warns(RuntimeWarning, match="too thin or too small for the cells"):
        tissue_volumes(model)


def test_contacts_in_a_cavity(coarse, cavity, no_work):
    shaft = SIDE + np.outer([0.005, 0.01, 0.02, 0.025], [0, 0, 1])
    info = with_contacts(D=("seeg", shaft))
    with pytest.raises(ValueError, match=r"'cavity' covers 2 contacts: D1, D2\."):
        mh.make_lead_field(info, None, cavity)
    grid = with_contacts(G=("ecog", patch(2, 2, 0.01, 0.078)))
    mask = ball_mask(0.005, grid["chs"][2]["loc"][:3])
    with pytest.raises(ValueError, match=r"covers 1 contact: G3\."):
        coarse.with_subdural_grid(grid, None).with_region(mask, "c", conductivity=1.0)
    with pytest.raises(ValueError, match=r"covers 1 contact: G3\."):
        coarse.with_region(mask, "c", conductivity=1.0).with_subdural_grid(grid, None)


def test_bad_contacts_in_a_cavity_are_left_out(cavity):
    info = with_contacts(D=("seeg", SIDE + np.outer([0.01, 0.02, 0.025], [0, 0, 1])))
    info["bads"] = ["D1"]
    assert mh.make_lead_field(info, None, cavity).ch_names == ["D2", "D3"]


def test_bad_regions(coarse, cavity, layered_model, no_work):
    good = ball_mask(0.01, SIDE)
    in_mni = nibabel.Nifti1Image(good.dataobj, good.affine)
    in_mni.set_sform(good.affine, 4)
    sphere = ball_surface(0.01)
    slab = mask_of(lambda p: (abs(p[..., 0]) < 0.002) & ((p**2).sum(-1) < 0.094**2))
    for mask, options, message in [
        (mask_of(lambda p: p[..., 0] > 1, 8.0), {}, "mask is empty"),
        (ball_mask(0.001), {}, "too small to mesh"),
        (ball_mask(0.01, (0.2, 0, 0)), {}, "misses the head"),
        (ball_surface(0.01, (0.2, 0, 0)), {}, "misses the head"),
        (ball_mask(0.01, (0.096, 0, 0)), {}, "of the mask is outside the head"),
        (in_mni, {}, "says that it is in MNI152"),
        (sphere | dict(coord_frame=4), {}, "is in the head frame"),
        (sphere | dict(tris=sphere["tris"][1:]), {}, "is open"),
        (slab, {}, "cuts the head in two"),
        (ball_mask(0.082, size=4.0), {}, "replaces the whole brain"),
        (good, dict(within="skull"), "misses skull.*lies in brain"),
        (good, dict(within="bone"), "within"),
        (good, dict(name="Skull"), "is taken"),
        (good, dict(conductivity=0), "conductivity"),
        (ball_mask(0.004, (0, 0, 0.086)), dict(sources=True), "cannot hold sources"),
    ]:
        with pytest.raises(ValueError, match=message):
            coarse.with_region(mask, **dict(name="a", conductivity=1.0) | options)
    with pytest.raises(TypeError, match="mask must be a nibabel image"):
        coarse.with_region(np.ones((4, 4, 4)), "a", conductivity=1.0)
    with pytest.raises(ValueError, match="is taken"):
        cavity.with_region(good, "cavity", conductivity=1.0)
    with pytest.raises(ValueError, match="Nothing would be left"):
        cavity.with_region(ball_mask(0.015, SIDE), "again", conductivity=1.0)
    with pytest.raises(ValueError, match="misses the head"):
        layered_model.with_region(ball_mask(0.01, (0.2, 0, 0)), "a", conductivity=1.0)
    with (
        pytest.warns(RuntimeWarning, match="16% of the mask is outside the head"),
        pytest.raises(ValueError, match="cuts the head in two"),
    ):
        layered_model.with_region(slab, "a", conductivity=1.0)
