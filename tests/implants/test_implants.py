"""Contacts, sheets and holes against exact solutions and each other."""

import pickle

import mne
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    LAYERS,
    RADII,
    SIGMA,
    directions,
    discrete,
    error,
    layered_contacts,
    make_info,
    patch,
    rigid,
    sarvas,
    shared,
    sphere_surfaces,
    spiral,
    tensor_image,
    voxel_centers,
    with_contacts,
)
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh
from mne_headmodels.fem.assembly import jacobian_ratio, quadrature_points
from mne_headmodels.fem.element import tabulate
from mne_headmodels.utils.arrays import norm, unit

SCALP = make_info(0.092 * spiral(16))
GRID = patch(3, 3, 0.01, 0.076)


@pytest.fixture(scope="module")
def coarse():
    return mh.make_fem_model(sphere_surfaces(), resolution="coarse")


def volumes(model):
    """Return each tissue's volume, by the curved cells."""
    mesh = model.mesh
    assert jacobian_ratio(mesh.nodes[mesh.cells], mesh.order).min() > 0
    assert not mesh.pieces().any()
    _, slopes, weights = tabulate(mesh.order, mesh.order + 1)
    cells = np.linalg.det(slopes @ mesh.nodes[mesh.cells][:, None]) @ weights
    return np.bincount(mesh.tissue, cells, len(model.conductivity))


def void(model, intact):
    return volumes(intact).sum() - volumes(model).sum()


def near(contact, distances, top):
    """Return sources around a contact, under a radius and clear of the contact's."""
    pos = (contact + np.multiply.outer(distances, directions(14))).reshape(-1, 3)
    return pos[(norm(pos) < top) & (abs(norm(pos) - norm(contact)) > 4e-4)]


def test_contacts_with_sources_millimetres_away(sphere_model):
    contacts = spiral(4) * np.array([[0.03], [0.077], [0.0793], [0.08]])
    info = with_contacts(SCALP, A=("seeg", contacts))
    lead_field = mh.make_lead_field(info, None, sphere_model)
    for k, limit in enumerate([0.4, 1.0, 3.0, 0.5]):
        pos = near(contacts[k], [0.001, 0.002, 0.003, 0.008], 0.0797)
        exact = layered_contacts(contacts[[k]], pos, RADII, SIGMA)
        assert error(lead_field.gain(pos)[[16 + k]], exact).max() < limit
    pos = 0.055 * directions(10)
    exact = layered_contacts(np.r_[0.092 * spiral(16), contacts], pos, RADII, SIGMA)
    assert error(lead_field.gain(pos), exact).max() < 0.25


def test_contacts_in_a_detailed_head(layered_model):
    contacts = spiral(3) * np.array([[0.04], [0.068], [0.0705]])
    lead_field = mh.make_lead_field(
        with_contacts(A=("seeg", contacts)), None, layered_model
    )
    for k, limit in enumerate([0.5, 3, 10]):
        pos = near(contacts[k], [0.0015, 0.002, 0.003], 0.0697)
        pos = pos[(norm(pos) < 0.06) | (norm(pos) > 0.0665)]
        exact = layered_contacts(
            contacts[[k]], pos, LAYERS.values(), LAYER_SIGMA.values()
        )
        assert np.median(error(lead_field.gain(pos)[[k]], exact)) < limit


def test_a_contact_in_anisotropic_tissue(coarse):
    points, affine = voxel_centers(20.0, 120)
    tensor = np.diag([4.0, 1.0, 0.25])
    image = tensor_image(
        np.broadcast_to(1e-3 * tensor**0.5, (*points.shape, 3)), affine
    )
    model = coarse.with_diffusion_tensors(
        image, convention="mrtrix", tissue="brain", affine=np.eye(4)
    )
    contact, offsets = np.array([0.01, 0.0, 0.02]), 0.0015 * directions(12)
    lead_field = mh.make_lead_field(with_contacts(A=("seeg", [contact])), None, model)
    pulled = offsets @ np.linalg.inv(tensor**0.5)
    exact = -pulled / (4 * np.pi * 0.3 * np.sum(pulled * offsets, 1)[:, None] ** 1.5)
    assert error(lead_field.gain(contact + offsets), exact[None]).max() < 1


def test_discs_and_cylinders(coarse):
    shaft = [0.0, 0.0, 0.01] + np.outer([0, 0.005], [0.6, 0, 0.8])
    info = with_contacts(G=("ecog", GRID), A=("seeg", shaft))
    model = coarse.with_subdural_grid(info, None, contact_diameter=0.004, margin=0.012)
    sized = mh.make_lead_field(info, None, model, contact_size={"seeg": (0.001, 0.003)})
    # On its axis, a disc on an insulator gives twice the field of a charged disc.
    depth = np.array([0.001, 0.002])
    gain = sized.gain(GRID[4] - np.outer(depth, [0, 0, 1]))[4, :, 2]
    exact = (1 - depth / np.hypot(depth, 0.002)) / (np.pi * 0.3 * 0.002**2)
    assert_allclose(gain, exact, rtol=0.06)
    # On its axis, a charged tube's field depends on the distances to its ends.
    along = np.array([0.002, 0.003])
    gain = sized.gain(shaft[0] - np.outer(along, [0.6, 0, 0.8]))[9] @ [0.6, 0, 0.8]
    ends = [1 / np.hypot(along + s, 0.0005) for s in (-0.0015, 0.0015)]
    assert_allclose(gain, (ends[0] - ends[1]) / (4 * np.pi * 0.3 * 0.003), rtol=0.01)
    with pytest.raises(ValueError, match="1 of the 1 positions are outside"):
        sized.gain(shaft[0] + 0.0014 * np.array([0.6, 0, 0.8]))


@pytest.fixture(scope="module")
def reference():
    data = np.load(shared("reference/implant.npz"))
    info = with_contacts(make_info(data["electrodes"]), G=("ecog", data["contacts"]))
    return data, info, sphere_surfaces(data["radii"], data["conductivity"], 4)


@pytest.mark.parametrize(
    "case",
    ["grid", *(pytest.param(c, marks=pytest.mark.slow) for c in ("hole", "intact"))],
)
def test_the_reference_solutions(reference, case):
    data, info, surfaces = reference
    model = mh.make_fem_model(surfaces)
    if case == "grid":
        model = model.with_subdural_grid(info, None, thickness=0.002, margin=0)
    elif case == "hole":
        model = model.with_skull_hole((0, 0, 0.0825), 0.008, conductivity=0.33)
    info = mne.pick_info(info, [*range(128), *range(128, 177, 4)])
    gain = mh.make_lead_field(info, None, model).gain(data["sources"])
    gain -= gain[:128].mean(axis=0)
    assert error(gain[:128], data[f"eeg_{case}"]).max() < 0.7
    assert error(gain[128:], data[f"ecog_{case}"][:49:4]).max() < 0.7


def test_a_sheet_insulates_however_thin_it_is(coarse):
    info = with_contacts(
        make_info(0.092 * spiral(16)), G=("ecog", patch(5, 5, 0.012, 0.074))
    )
    model = coarse.with_subdural_grid(info, None, thickness=1e-4)
    assert_allclose(void(model, coarse), 1e-4 * 0.056**2, rtol=0.12)
    lead_field = mh.make_lead_field(mne.pick_info(info, [0, 15, 28]), None, model)
    # No current crosses it: the field along its normal vanishes on both faces.
    way = unit(np.array([0.08, 0.07, 1]))
    gain = lead_field.gain([0.0739 * way, 0.0742 * way, 0.0745 * np.eye(3)[2]])
    assert np.all(
        abs(gain[[2, 0], [0, 1]] @ way) < [0.03, 0.2] * norm(gain[[2, 0], [0, 1]])
    )
    # By its image, a contact on it sees twice what it would in open tissue.
    assert_allclose(
        lead_field.gain([0, 0, 0.073])[2, 0, 2], 2 / (4e-6 * np.pi * 0.3), 0.02
    )
    assert norm(gain[2, 2]) < 0.01 * norm(gain[2, 0])


@pytest.mark.parametrize("name", ["coarse", "layered_model"])
def test_edits_take_their_volumes_in_any_order(name, request):
    intact, info = (
        request.getfixturevalue(name),
        with_contacts(G=("ecog", patch(3, 3, 0.01, 0.071))),
    )
    inner, outer = (0.08, 0.085) if name == "coarse" else (0.073, 0.079)

    def grid(model):
        return model.with_subdural_grid(info, None, margin=0.003, project=False)

    def holes(model):
        model = model.with_skull_hole([0, 0, outer], 0.006, conductivity=1.0)
        return model.with_skull_hole([0, outer + 0.005, 0], 0.03)

    one, other = holes(grid(intact)), grid(holes(intact))
    assert_array_equal(one.mesh.nodes, other.mesh.nodes)
    assert list(one.conductivity)[-2:] == ["hole", "hole_2"]
    assert (list(intact.sheets), list(one.sheets)) == ([], ["G"])
    area = 0.02**2 + 4 * 0.02 * 0.003 + np.pi * 0.003**2
    assert_allclose(void(one, intact), 0.001 * area, rtol=0.04)
    a = np.array([0.006, 0.03])
    cap = [2 / 3 * np.pi * (r**3 - (r**2 - a**2) ** 1.5) for r in (inner, outer)]
    assert_allclose(volumes(one)[-2:], cap[1] - cap[0], rtol=0.03)
    grid_ = one.with_conductivity(hole=2.0).to_pyvista()
    assert set(grid_["conductivity"][grid_["tissue"] == len(intact.conductivity)]) == {
        2
    }
    assert len(one.to_bem_surfaces()) == 3


def test_a_wide_sheet_leaves_no_other_void(coarse):
    info = with_contacts(G=("ecog", patch(5, 5, 0.012, 0.06, (0.4, 0.3, 0))))
    model = coarse.with_subdural_grid(info, None)
    mesh, (sheet,) = model.mesh, model.implants.sheets
    free = mesh.nodes[mesh.faces(*np.nonzero(mesh.neighbors < 0))].mean(axis=1)
    assert sheet.depth(free[norm(free) < 0.09]).min() > -0.001


def test_a_sheet_on_a_lone_shell_takes_no_brain():
    model = mh.make_fem_model(sphere_surfaces([0.08], [0.3]), resolution="coarse")
    contacts = patch(3, 3, 0.01, 0.08)
    info, pos = with_contacts(G=("ecog", contacts)), patch(2, 2, 0.008, 0.076)
    gain = mh.make_lead_field(info, None, model.with_subdural_grid(info, None)).gain(
        pos
    )
    assert error(gain, layered_contacts(contacts, pos, [0.08], [0.3]), True).max() < 1.5


def test_the_narrower_of_two_holes_fills_what_they_share(coarse):
    top = [0, 0, 0.085]
    flap = coarse.with_skull_hole(top, 0.012, conductivity=0.01)
    one = volumes(flap.with_skull_hole(top, 0.005))
    other = volumes(coarse.with_skull_hole(top, 0.005).with_skull_hole(top, 0.012))
    assert_allclose(one[-1], np.pi * 0.005**3, rtol=0.03)
    assert_allclose(one[-2:], other[:-3:-1], rtol=1e-6)
    with pytest.raises(ValueError, match=r"already has that hole.*\(hole=\.\.\.\)"):
        flap.with_skull_hole(top, 0.012)


def test_a_hole_goes_through_tables_of_any_name():
    sigma = dict(brain=0.3, interna=0.006, diploe=0.02, externa=0.006, scalp=0.3)
    sphere = mne.make_sphere_model(
        (0, 0, 0),
        0.09,
        relative_radii=np.array([76, 79, 82, 85, 90]) / 90,
        sigmas=list(sigma.values()),
    )
    model = mh.make_fem_model(sphere, conductivity=sigma, resolution="coarse")
    filling = volumes(model.with_skull_hole([0, 0, 0.09], 0.006))[-1]
    assert_allclose(filling, np.pi * 0.006**2 * 0.009, rtol=0.03)


def test_a_hole_full_of_bone_changes_nothing(coarse):
    info = make_info(0.092 * spiral(16), 0.11 * spiral(8))
    pos = 0.06 * spiral(12, 0.5)
    model = coarse.with_skull_hole([0, 0, 0.092], 0.015, conductivity=0.006)
    gain = mh.make_lead_field(info, None, model).gain(pos)
    exact = layered_contacts(0.092 * spiral(16), pos, RADII, SIGMA)
    assert error(gain[8:], exact, eeg=True).max() < 1
    assert error(gain[:8], sarvas(info, pos)).max() < 1
    opened = mh.make_lead_field(info, None, model.with_conductivity(hole=0.3)).gain(pos)
    assert opened[8, 0, 2] > 1.8 * gain[8, 0, 2]


def test_meg_of_an_axial_dipole_under_round_implants_is_zero(coarse):
    angle = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    rings = [
        np.c_[r * np.cos(angle), r * np.sin(angle), np.ones(16)] for r in (0.1, 0.2)
    ]
    contacts = 0.076 * unit(np.vstack([[0, 0, 1], *rings]))
    coils = 0.105 * spiral(12, 0.5)
    info = with_contacts(
        make_info(meg=coils, normals=unit(coils)), G=("ecog", contacts)
    )
    model = coarse.with_subdural_grid(info, None).with_skull_hole([0, 0, 0.08], 0.01)
    gain = mh.make_lead_field(info, None, model, ieeg=False).gain([0, 0, 0.068])[:, 0]
    assert norm(gain[:, 2]) < 0.01 * norm(gain[:, 0])


def test_anisotropy_is_carried_through_edits(coarse):
    skull = mh.Anisotropy(radial=0.004, tangential=0.04)
    model = coarse.with_skull_hole([0, 0, 0.083], 0.01).with_conductivity(skull=skull)
    mesh, sigma = model.mesh, model.sigma()
    way = unit(quadrature_points(mesh, np.flatnonzero(mesh.tissue == 1)))
    radial = np.einsum("nqx,nqxy,nqy->nq", way, sigma[mesh.tissue == 1], way)
    assert_allclose(radial, 0.004, rtol=0.12)
    assert_allclose(sigma[mesh.tissue == 3] - 0.3 * np.eye(3), 0)
    with pytest.raises(ValueError, match="must be isotropic"):
        model.with_conductivity(hole=skull)


@pytest.mark.parametrize(
    ("contacts", "options", "area"),
    [
        (patch(1, 4, 0.01, 0.076), {}, 30 * 10 + np.pi * 25),
        (patch(1, 1, 0.01, 0.076), {}, np.pi * 25),
        (np.delete(patch(4, 4, 0.01, 0.076), [1, 5, 6], 0), dict(margin=0), 900),
        (GRID, dict(margin=0, perforation=0.004), 400 - 16 * np.pi),
    ],
    ids=["strip", "single", "missing", "perforated"],
)
def test_shapes(coarse, contacts, options, area):
    model = coarse.with_subdural_grid(
        with_contacts(G=("ecog", contacts)), None, **options
    )
    assert_allclose(void(model, coarse), 1e-9 * area, rtol=0.05)
    assert_allclose(norm(model.implants.sheets[0].cover()), 0.076, atol=3e-4)


def test_contacts_move_out_to_the_cortex(layered_model, log):
    sunk = patch(4, 4, 0.008, 0.070) - [0, 0, 0.005]
    info = with_contacts(G=("ecog", sunk))
    model = layered_model.with_subdural_grid(info, None)
    assert "16 of the 16 contacts of G were under" in log()
    assert "They moved by a median 4.9 mm" in log()
    fwd = mh.make_forward_solution(
        mne.pick_info(info, [0, 1]), None, discrete([[0, 0, 0.06]]), model
    )
    places = model.implants.grids[0].places
    assert_allclose([ch["loc"][:3] for ch in fwd["info"]["chs"]], places[:2])
    assert_allclose(norm(places), 0.070, atol=4e-4)
    assert_allclose(norm(np.diff(places.reshape(4, 4, 3), axis=0)), 0.008, rtol=0.02)
    assert_array_equal([ch["loc"][:3] for ch in info["chs"]], sunk)
    stay = layered_model.with_subdural_grid(info, None, project=False)
    assert_array_equal(stay.implants.grids[0].places, sunk)
    # A grid between the hemispheres has no envelope to move to.
    y, z = np.indices((3, 3)).reshape(2, -1) * 0.01
    deep = np.c_[np.full(9, 0.002), y - 0.01, z + 0.035]
    grid = layered_model.with_subdural_grid(with_contacts(G=("ecog", deep)), None)
    assert_array_equal(grid.implants.grids[0].places, deep)
    assert_allclose(grid.implants.grids[0].normals[:, 0], -1)


def test_frames_and_channel_order(coarse):
    info, pos = with_contacts(SCALP, G=("ecog", GRID)), 0.068 * spiral(8, 0.9)
    gain = mh.make_lead_field(info, None, coarse.with_subdural_grid(info, None)).gain(
        pos
    )
    trans, order = rigid(3, "mri", "head"), np.random.default_rng(0).permutation(25)
    moved = mne.pick_info(info, order)
    for ch in moved["chs"]:
        ch["loc"][:3] = apply_trans(trans, ch["loc"][:3])
    lead_field = mh.make_lead_field(
        moved, trans, coarse.with_subdural_grid(moved, trans)
    )
    rows = [lead_field.ch_names.index(name) for name in info["ch_names"]]
    again = lead_field.gain(apply_trans(trans, pos))[rows] @ trans["trans"][:3, :3]
    assert error(again, gain).max() < 0.7


def test_sources_in_a_sheet_or_on_a_contact(coarse, log, tmp_path):
    info = with_contacts(G=("ecog", GRID[[4]]), A=("seeg", [[0, 0, 0.03]]))
    model = coarse.with_subdural_grid(info, None).with_skull_hole([0.083, 0, 0], 0.005)
    src = discrete([[0.002, 0, 0.0765], [0, 0, 0.03], [0, 0, 0.05], [0.083, 0, 0]])
    lead_field = mh.make_lead_field(info, None, model)
    assert list(lead_field.make_forward(src)["src"][0]["vertno"]) == [2]
    assert "3 of the 4 sources are outside the brain" in log()
    assert "behind" not in log()
    lead_field.make_forward(discrete([[0, 0, 0.0785], [0, 0, 0.07]]))
    assert "1 of the 2 sources lie behind a subdural sheet" in log()
    moved = lead_field.make_forward(src, on_outside="move")
    assert norm(moved["source_rr"] - src[0]["rr"])[:2].max() < 8e-4
    assert norm(moved["source_rr"][0]) < 0.076
    assert np.isfinite(moved["sol"]["data"]).all()
    with pytest.raises(ValueError, match="3 of the 4 sources are outside"):
        mh.make_forward_solution(info, None, src, model, on_outside="raise")

    lead_field.save(tmp_path / "a-lead.npz")
    for again in (
        mh.read_lead_field(tmp_path / "a-lead.npz"),
        pickle.loads(pickle.dumps(lead_field)),
    ):
        assert_array_equal(
            again.gain(moved["source_rr"]), lead_field.gain(moved["source_rr"])
        )
    model.save(tmp_path / "a-model.npz")
    again = mh.read_head_model(tmp_path / "a-model.npz")
    assert repr(again) == repr(model)
    assert "sheet G (1 contact), hole (radius 5 mm)" in repr(
        mh.make_fem_model(again, resolution="coarse")
    )
    assert_array_equal(again.mesh.nodes, model.mesh.nodes)


def test_exact_models_are_meshed_for_contacts():
    sphere = mne.make_sphere_model((0, 0, 0), 0.092)
    radii, sigma = (
        [layer[key] for layer in sphere["layers"]] for key in ("rad", "sigma")
    )
    contacts, pos = 0.05 * spiral(3), 0.06 * directions(5)
    gain = mh.make_lead_field(with_contacts(A=("dbs", contacts)), None, sphere).gain(
        pos
    )
    assert error(gain, layered_contacts(contacts, pos, radii, sigma)).max() < 0.3


def test_plots(coarse):
    info = with_contacts(G=("ecog", GRID))
    model = coarse.with_subdural_grid(info, None).with_skull_hole([0, 0, 0.083], 0.006)
    fig = model.plot(show=False)
    labels = [text.get_text() for text in fig.legends[0].texts]
    assert labels[3:] == ["hole, 0.3 S/m", "insulating sheet", "contacts within 2.5 mm"]
    assert_allclose(fig.axes[0].lines[0].get_xydata(), 1e3 * GRID[1::3, 1:], atol=1e-6)
    sheet = fig.axes[0].collections[1].get_paths()[0].vertices
    assert_allclose([norm(sheet).min(), norm(sheet).max()], [76, 77], atol=0.2)
    plotter = model.plot("3d", show=False)
    assert len(plotter.meshes) == 6
    plotter.close()


def pixels():
    return np.c_[400 + 30 * np.indices((3, 3)).reshape(2, -1).T, np.full(9, np.nan)]


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        (np.r_[GRID, [[np.nan] * 3]], "1 of the 10 intracranial .* no position: G10"),
        (np.r_[GRID, [[0, 0, 0]]], "no position: G10"),
        (pixels(), "G1, G2.* 2-D pixel"),
        (np.nan_to_num(pixels()) / 1e3, "2-D pixel"),
        (1e3 * GRID, "G1, G2.* metres, not mm"),
        (GRID / 1e3, "span 0.02 mm"),
        (np.r_[GRID, [[0, 0, 0.09]]], "outside the skull, by up to 5.. mm: G10"),
    ],
)
def test_bad_contacts(coarse, contacts, message, no_work):
    info = with_contacts(G=("ecog", contacts))
    with pytest.raises(ValueError, match=message):
        coarse.with_subdural_grid(info, None)
    with pytest.raises(ValueError, match=message):
        mh.make_lead_field(info, None, sphere_surfaces())


def test_contacts_in_bone_or_bad_and_lost(coarse):
    places = [[0, 0, 0.082], [0, 0.09, 0], [np.nan] * 3]
    info = with_contacts(G=("ecog", places))
    info["bads"] = ["G2", "G3"]
    with pytest.warns(RuntimeWarning, match="G1. They are subdural, so they are moved"):
        fwd = mh.make_forward_solution(info, None, discrete([[0, 0, 0.05]]), coarse)
    assert fwd["info"]["ch_names"] == ["G1"]
    assert_allclose(norm(fwd["info"]["chs"][0]["loc"][:3]), 0.08, atol=4e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(picks="ecog"), "sheets G and H overlap around .* at G"),
        (dict(groups=[["G1", "G2"], ["G2", "G3"]]), "both hold G2"),
        (dict(thickness=1.0), "thickness must be from .* not mm"),
        (dict(margin=-1), "margin must be zero or positive"),
        (dict(contact_diameter=0.012), "no room for contact_diameter"),
        (dict(picks=["G1", "G2", "G3"], margin=0), "one row"),
        (dict(picks="seeg"), "finds no channel"),
        (dict(picks=["EEG0"]), "not ECoG, sEEG or DBS: EEG0"),
        (dict(picks=["G1", "X1"]), "picks holds 'X1'"),
        (dict(groups=[["G1", "G2", "K1"]]), "in one place.*G1 and K1"),
        (dict(project="yes"), "project must be"),
    ],
)
def test_bad_grids(coarse, options, message, no_work):
    shifted = patch(3, 3, 0.01, 0.076, (0.2, 0.06, 0))
    info = with_contacts(
        SCALP, G=("ecog", GRID), H=("ecog", shifted), K=("dbs", GRID[:1])
    )
    with pytest.raises(ValueError, match=message):
        coarse.with_subdural_grid(info, None, **dict(picks=range(16, 25)) | options)


def test_too_many_contacts_for_a_sheet(coarse, no_work):
    info = with_contacts(G=("ecog", patch(46, 46, 0.001, 0.076)))
    with pytest.raises(ValueError, match="2,116 contacts; the limit is 2,048"):
        coarse.with_subdural_grid(info, None, groups=[info["ch_names"]])


def test_a_grid_belongs_to_its_positions(coarse, no_work):
    info = with_contacts(G=("ecog", GRID))
    model = coarse.with_subdural_grid(info, None)
    with pytest.raises(ValueError, match="overlap: both hold G1"):
        model.with_subdural_grid(info, None)
    with pytest.raises(ValueError, match="not where the sheet G was laid"):
        mh.make_lead_field(with_contacts(G=("ecog", 0.98 * GRID)), None, model)
    with pytest.raises(ValueError, match="not mm"):
        mh.make_lead_field(info, None, model, contact_size={"ecog": 2.3})


@pytest.mark.parametrize(
    ("center", "radius", "message"),
    [
        ([0, 0, 0.03], 0.01, r"at \(0.0, 0.0, 30.0\) mm misses the skull by 50 mm"),
        ([0, 0, 83], 0.01, "misses the skull"),
        ([0, 0, 0.083], 8, "Is it in mm"),
        ([0, 0.083], 0.01, "shape"),
    ],
)
def test_bad_holes(coarse, center, radius, message):
    with pytest.raises(ValueError, match=message):
        coarse.with_skull_hole(center, radius)


def test_the_layouts_of_real_patients():
    head = mh.make_fem_model(sphere_surfaces((0.115, 0.12, 0.127)), resolution="coarse")
    several = {
        "sub-gc": [32, 32],
        "sub-zt": [43, 5],
        "sub-01": [32, 32, 27, 20, 6],
        "sub-02": [32, 32, 6, 8, 6, 12],
    }
    for path in sorted(shared("data/bids_ieeg").glob("*/*_ses-*electrodes.tsv")):
        table = np.genfromtxt(path, skip_header=1, usecols=(1, 2, 3))
        places = (table[np.isfinite(table).all(axis=1)] - [0, -18, 12]) / 1e3
        with mne.use_log_level("ERROR"):  # some have contacts that are misplaced
            sheets = head.with_subdural_grid(
                with_contacts(E=("ecog", places)), None
            ).sheets
        assert list(map(len, sheets.values())) == several.get(
            path.name[:6], [len(places)]
        )
