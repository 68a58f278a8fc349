import re

import meshio
import mne
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    RADII,
    error,
    make_info,
    patch,
    sphere_surfaces,
    spiral,
    tensor_image,
    tissue_volumes,
    voxel_centers,
    with_contacts,
    write_subject,
)
from numpy.testing import assert_allclose, assert_array_equal
from programs import octave, run
from scipy.io import loadmat, savemat

import mne_headmodels as mh
from mne_headmodels.io.matlab import as_cells

SUFFIXES = [".msh", ".vtu", ".mat"]
SIGMA = dict(brain=0.25, skull=0.011, scalp=0.41)


def load(path):
    """Return points, right-handed cells and each cell's tissue, by other readers."""
    if path.suffix == ".mat":
        mesh = loadmat(path, simplify_cells=True)["mesh"]
        tets = mesh["tet"].astype(int)[:, [0, 1, 3, 2]] - 1
        return mesh["pos"], tets, mesh["tissuelabel"][mesh["tissue"].astype(int) - 1]
    mesh = meshio.read(path, {".msh": "gmsh", ".vtu": "vtu"}[path.suffix])
    tags = np.hstack(mesh.cell_data.get("tissue") or mesh.cell_data["gmsh:physical"])
    names = {pair[0]: name for name, pair in mesh.field_data.items()}
    table = np.array([names.get(k) for k in range(max(names) + 1)])
    return mesh.points, mesh.cells_dict["tetra"], table[tags]


def volumes(points, tets):
    return np.linalg.det(points[tets[:, 1:]] - points[tets[:, :1]]) / 6


@pytest.fixture(scope="module")
def shells():
    return mh.make_fem_model(sphere_surfaces(), conductivity=SIGMA, resolution="coarse")


@pytest.fixture(scope="module")
def folder(shells, tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    for suffix in SUFFIXES:
        shells.export(folder / f"a{suffix}", subdivisions=0)
    return folder


@pytest.fixture
def struct(folder):
    """Return a FieldTrip mesh that this package has not marked as its own."""
    mesh = loadmat(folder / "a.mat", simplify_cells=True)["mesh"]
    return {key: mesh[key] for key in ("pos", "tet", "tissue", "tissuelabel", "unit")}


def read(tmp_path, variables, **options):
    savemat(tmp_path / "b.mat", variables, do_compression=True)
    return mh.make_fem_model_from_mesh(tmp_path / "b.mat", order=1, **options)


def test_subdivided_cells_follow_the_curved_surfaces(shells, tmp_path):
    shells.export(tmp_path / "a.vtu")
    points, tets, tissues = load(tmp_path / "a.vtu")
    assert len(tets) == 8 * len(shells.mesh.cells)
    sizes = volumes(points, tets)
    assert sizes.min() > 0
    enclosed = np.cumsum([sizes[tissues == name].sum() for name in SIGMA])
    assert_allclose(enclosed, 4 / 3 * np.pi * (1e3 * np.array(RADII)) ** 3, 0.012)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_reads_back_with_its_conductivities(shells, folder, suffix):
    points, tets, tissues = load(path := folder / f"a{suffix}")
    assert volumes(points, tets).min() > 0
    assert_array_equal(tissues, np.array(list(SIGMA))[shells.mesh.tissue])
    model = mh.make_fem_model_from_mesh(path, order=1, conductivity={"Scalp": 0.3})
    assert model.conductivity == SIGMA | {"scalp": 0.3}
    assert_allclose(1e3 * model.mesh.nodes[model.mesh.cells], points[tets], atol=1e-9)


@pytest.mark.slow
def test_mixed_cells_and_the_tissue_map_read_back(layered_model, tmp_path, log):
    layered_model.export(path := tmp_path / "a.mat")
    assert "cells hold several tissues" in log()
    model = mh.make_fem_model_from_mesh(path)
    assert_allclose(model.sigma(), layered_model.sigma(), atol=1e-12)
    assert_array_equal(model.tissue_map.fields, layered_model.tissue_map.fields)
    with pytest.warns(RuntimeWarning, match="mixed cells and tensors are not read"):
        model = mh.make_fem_model_from_mesh(path, list(LAYER_SIGMA)[:4] + ["skin"])
    assert model.mixture is None


@pytest.mark.slow
def test_anisotropy(shells, tmp_path, log):
    fiber = np.diag([1.5e-3, 0.4e-3, 0.3e-3])
    points, affine = voxel_centers(10.0, 110)
    tensors = np.where(points[..., :1, None] > 0, fiber, fiber[::-1, ::-1])
    model = shells.with_conductivity(skull=mh.Anisotropy(0.004, 0.032))
    model = model.with_diffusion_tensors(
        tensor_image(tensors, affine),
        convention="mrtrix",
        tissue="brain",
        affine=np.eye(4),
    )
    model.export(tmp_path / "a.msh", subdivisions=0)
    assert "brain, skull is in the array conductivity_tensor only" in log()
    (written,) = meshio.read(tmp_path / "a.msh", "gmsh").cell_data[
        "conductivity_tensor"
    ]
    assert_allclose(written.reshape(-1, 3, 3), model.sigma().mean(axis=1))
    model.export(tmp_path / "a.mat", subdivisions=0)
    assert "lost to other programs" in log()
    assert loadmat(tmp_path / "a.mat")["mesh"]["cond"].item()[0, 1] == pytest.approx(
        0.016
    )
    back = mh.make_fem_model_from_mesh(tmp_path / "a.mat", order=1)
    assert back.conductivity == model.conductivity
    brain = model.mesh.tissue == 0
    assert_allclose(back.sigma()[brain, 0].reshape(-1, 9), written[brain], atol=1e-6)


@pytest.mark.slow
def test_implants(shells, tmp_path, log):
    info = with_contacts(G=("ecog", patch(2, 2, 0.01, 0.076)))
    model = shells.with_subdural_grid(info, None).with_skull_hole(
        (0.0825, 0, 0), 0.008, conductivity=0.5
    )
    model.export(tmp_path / "a.vtu", subdivisions=0)
    assert "sheets are hollows" in log()
    points, tets, tissues = load(tmp_path / "a.vtu")
    sizes = volumes(points, tets)
    assert sizes.min() > 0
    hole = 1e9 * tissue_volumes(model)["hole"]
    assert sizes[tissues == "hole"].sum() == pytest.approx(hole, rel=0.1)
    back = mh.make_fem_model_from_mesh(tmp_path / "a.vtu", order=1)
    assert back.conductivity == model.conductivity
    assert back.anatomy.sources == ("brain",)


def test_the_frame_reads_back(folder, tmp_path):
    write_subject(tmp_path, shift=(5, -21, 14))
    options = dict(subject="ball", subjects_dir=tmp_path, order=1)
    grid = meshio.read(folder / "a.vtu")
    model = mh.make_fem_model_from_mesh(grid, **options)  # as if in scanner RAS
    assert_allclose(1e3 * model.mesh.nodes, grid.points - (5, -21, 14), atol=1e-4)
    model.export(tmp_path / "a.mat")
    for given in dict(order=1), options:
        back = mh.make_fem_model_from_mesh(tmp_path / "a.mat", **given)
        assert back.anatomy.frame.subject == "ball"
        assert_allclose(back.mesh.nodes, model.mesh.nodes, atol=1e-12)


def test_a_series_is_meshed_in_its_frame(tmp_path):
    mh.make_ellipsoid_model([(0.07, 0.08, 0.06)], [0.3]).export(
        tmp_path / "a.mat", subdivisions=0
    )
    assert loadmat(tmp_path / "a.mat")["mesh"]["coordsys"].item() == "neuromag"
    assert (
        mh.make_fem_model_from_mesh(tmp_path / "a.mat", order=1).coord_frame == "head"
    )
    with pytest.raises(ValueError, match="in a head frame"):
        mh.make_fem_model_from_mesh(tmp_path / "a.mat", subject="fsaverage")
    sphere = mne.make_sphere_model((0, 0, 0), None)
    model = mh.make_lead_field(make_info(meg=0.11 * spiral(3)), None, sphere).model
    with pytest.raises(ValueError, match="without layers"):
        model.export(tmp_path / "b.mat")


def test_a_file_that_was_edited(folder, tmp_path):
    mesh = loadmat(folder / "a.mat", simplify_cells=True)["mesh"]
    mesh["cond"][1] = 0.02
    assert read(tmp_path, {"mesh": mesh}).conductivity == SIGMA | {"skull": 0.02}
    mesh["pos"], mesh["unit"] = mesh["pos"] / 10, "cm"
    with pytest.warns(RuntimeWarning, match="changed since it was exported"):
        model = read(tmp_path, {"mesh": mesh})
    assert model.mesh.nodes.max() == pytest.approx(RADII[-1], abs=0.002)


def test_refusals_leave_no_file(shells, folder, tmp_path):
    for name, options, message in [
        ("a.stl", {}, "must end in .msh"),
        ("a.mat", dict(tensors=True), "no place for tensors"),
        ("a.msh", dict(subdivisions=9), "subdivisions"),
    ]:
        with pytest.raises(ValueError, match=message):
            shells.export(tmp_path / name, **options)
    with pytest.raises(ValueError, match="use model.export"):
        shells.save(tmp_path / "a.msh")
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileExistsError):
        shells.export(folder / "a.msh")


def test_a_fieldtrip_head_model(struct, tmp_path):
    struct |= dict(pos=struct["pos"] / 10, unit="cm", cond=[0.33, 0.01, 0.43])
    model = read(tmp_path, {"headmodel": struct | {"coordsys": "acpc"}, "x": 1})
    assert model.conductivity == dict(brain=0.33, skull=0.01, scalp=0.43)
    assert model.mesh.nodes.max() == pytest.approx(RADII[-1], abs=0.002)
    assert model.coord_frame == "mri"


def test_a_brainstorm_mesh_goes_to_the_head_frame(struct, tmp_path):
    # With uneven ears, SCS has its origin between them and x through the nasion.
    info = make_info(0.09 * spiral(3))
    marks = dict(nasion=[0, 0.08, 0], lpa=[-0.06, 0, 0], rpa=[0.08, 0, 0])
    places = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    info.set_montage(mne.channels.make_dig_montage(places, **marks, coord_frame="head"))
    front, left = np.array([[-1, 8, 0], [-8, -1, 0]]) / 65**0.5
    head = struct["pos"] / 1e3
    scs = (head - [0.01, 0, 0]) @ np.c_[front, left, [0, 0, 1]]
    mesh = dict(Vertices=scs, Elements=struct["tet"], Tissue=struct["tissue"])
    mesh |= dict(TissueLabels=struct["tissuelabel"], Tensors=np.empty((0, 0)))
    model = read(tmp_path, mesh, info=info)
    assert model.coord_frame == "head"
    assert_allclose(model.mesh.nodes, head, atol=1e-8)
    with pytest.warns(RuntimeWarning, match="'scs'.*Pass info"):
        read(tmp_path, mesh)
    with pytest.raises(ValueError, match="Leave subject out, and pass info"):
        read(tmp_path, mesh, subject="fsaverage")
    with pytest.warns(RuntimeWarning, match="tensors .* are not read"):
        read(tmp_path, mesh | {"Tensors": np.ones((len(struct["tet"]), 12))}, info=info)


def test_faulty_matlab_meshes(struct, tmp_path):
    cubes = dict(pos=struct["pos"], hex=np.ones((2, 8)), tissue=[1, 1])
    for variables, message in [
        ({"mesh": cubes}, "2 hexahedra"),
        ({"a": struct, "b": struct}, "holds the meshes a, b"),
        ({"bnd": {"tri": 1}}, "no volume mesh.*bnd"),
        ({"mesh": struct | {"tet": struct["tet"] - 1}}, "counting from 1"),
        ({"mesh": struct | {"tissue": [1, 2]}}, "a tissue for each"),
        ({"mesh": struct | {"tissuelabel": as_cells(["brain"])}}, "does not name"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(tmp_path, variables)


def test_a_mesh_of_version_7_3(struct, tmp_path):
    pytest.importorskip("pymatreader")
    struct["tissuelabel"] = as_cells(list(SIGMA))
    pytest.importorskip("hdf5storage").savemat(tmp_path / "a.mat", {"mesh": struct})
    model = mh.make_fem_model_from_mesh(tmp_path / "a.mat", order=1)
    assert list(model.conductivity) == list(SIGMA)
    assert_allclose(1e3 * model.mesh.nodes, struct["pos"])


@pytest.mark.slow
def test_the_templates_grid_is_sound_and_meshio_reads_it(tmp_path):
    grid = mh.make_template_model().to_pyvista()
    assert volumes(grid.points, grid.cells_dict[24][:, :4]).min() > 0
    grid.save(tmp_path / "a.vtu")
    assert list(grid.field_data["tissue_names"]) == list(SIGMA)
    model = mh.make_fem_model_from_mesh(meshio.read(tmp_path / "a.vtu"), order=2)
    assert list(model.conductivity) == list(SIGMA)


@pytest.mark.slow
def test_gmsh_opens_the_file(shells, folder, tmp_path):
    (tmp_path / "a.geo").write_text(
        f'Merge "{folder / "a.msh"}";'
        "Plugin(AnalyseMeshQuality).JacobianDeterminant = 1;"
        'Plugin(AnalyseMeshQuality).Run; Save "b.msh";\n'
    )
    printed = run("gmsh", "a.geo", "-", cwd=tmp_path)
    assert not re.search("Error|Warning", printed), printed
    assert float(re.search(r"minJ\s+=\s+(\S+),", printed)[1]) > 0
    ours, theirs = load(folder / "a.msh"), load(tmp_path / "b.msh")
    for name in SIGMA:
        sizes = [volumes(p, t)[names == name].sum() for p, t, names in (ours, theirs)]
        assert sizes[1] == pytest.approx(sizes[0])


@pytest.mark.slow
def test_octave_opens_the_file(shells, folder, tmp_path):
    printed = octave(
        f"""load {folder / "a.mat"};
        e = @(k) mesh.pos(mesh.tet(:, k), :) - mesh.pos(mesh.tet(:, 1), :);
        assert(all(dot(cross(e(2), e(4), 2), e(3), 2) > 0));  % as SimBio requires
        assert(iscellstr(mesh.tissuelabel) && isa(mesh.tet, 'double'));
        printf('%s %s %d\\n', mesh.unit, mesh.tissuelabel{{2}}, sum(mesh.tissue == 2));
        save -v7 b.mat mesh""",
        tmp_path,
    )
    assert f"mm skull {np.sum(shells.mesh.tissue == 1)}" in printed
    assert (
        mh.make_fem_model_from_mesh(tmp_path / "b.mat", order=1).conductivity == SIGMA
    )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "bound"), [("shells", 0.5), ("five", 0.01)])
def test_the_template_reads_back_with_the_same_gain(kind, bound, tmp_path):
    if kind == "shells":
        model = mh.make_template_model(resolution="coarse")
    else:
        mh.make_template_subject("anna", tmp_path)
        model = mh.make_fem_model_from_subject("anna", tmp_path, resolution="coarse")
    scalp, center = model.anatomy.scalp.points, model.anatomy.cavity.points.mean(axis=0)
    ways = (scalp - center) / np.linalg.norm(scalp - center, axis=1, keepdims=True)
    electrodes = scalp[(spiral(12, 0.0) @ ways.T).argmax(axis=1)]
    info = make_info(electrodes, center + 1.3 * (electrodes[:4] - center))
    (grid,) = mh.setup_volume_source_space(model, 15.0)
    pos = grid["rr"][grid["vertno"]]
    backs = []
    for suffix in SUFFIXES:
        model.export(path := tmp_path / f"a{suffix}")
        assert volumes(*load(path)[:2]).min() > 0
        backs.append(mh.make_fem_model_from_mesh(path))
    for back in backs[1:]:  # so that one solution stands for all three
        assert_array_equal(back.mesh.nodes, backs[0].mesh.nodes)
        assert_array_equal(back.mesh.cells, backs[0].mesh.cells)
        assert_array_equal(back.sigma(), backs[0].sigma())
    ours, theirs = (mh.make_lead_field(info, None, m).gain(pos) for m in (model, back))
    assert np.median(error(theirs[:4], ours[:4])) < bound
    assert np.median(error(theirs[4:], ours[4:], eeg=True)) < bound
