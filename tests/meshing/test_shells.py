from contextlib import nullcontext

import mne
import numpy as np
import pytest
from heads import ball, cube, directions, head_surfaces, shared
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

import mne_headmodels as mh
from mne_headmodels.fem.assembly import face_rule, jacobian_ratio
from mne_headmodels.meshing.shells.remesh import push_apart
from mne_headmodels.utils.arrays import dot, norm, unit


def enclosed_volumes(model):
    """Check that no cell folds, and return the volume inside each shell."""
    mesh, volumes = model.mesh, []
    assert jacobian_ratio(mesh.nodes[mesh.cells], mesh.order).min() > 0.01
    for k in range(len(model.conductivity)):
        nodes = mesh.nodes[mesh.envelope(mesh.tissue <= k)]
        values, area = face_rule(nodes, mesh.order, 5)
        volumes.append(((values @ nodes) * area).sum() / 3)
    return np.array(volumes)


def scattered(radius):
    points = radius * directions(900, seed=int(1e3 * radius))
    return points, ConvexHull(points).simplices


def globe(radius):
    """Return a sphere of long, thin triangles."""
    lat, lon = np.meshgrid(np.linspace(0, np.pi, 20)[1:-1], np.arange(90) * np.pi / 45)
    rings = np.stack(
        [np.sin(lat) * np.cos(lon), np.sin(lat) * np.sin(lon), np.cos(lat)], -1
    )
    points = radius * np.vstack([rings.reshape(-1, 3), [[0, 0, 1], [0, 0, -1]]])
    return points, ConvexHull(points).simplices


def icosahedral(subdivisions):
    def make(radius):
        shell = ball(radius, subdivisions, seed=int(1e3 * radius))
        return shell.points, shell.tris

    return make


def torus(radius):
    i, j = np.indices((60, 30))
    u, v, tube = i * np.pi / 30, j * np.pi / 15, radius - 0.05
    ring = 0.07 + tube * np.cos(v)
    points = np.stack([ring * np.cos(u), ring * np.sin(u), tube * np.sin(v)], -1)
    a, b, c, d = (
        (i + p) % 60 * 30 + (j + q) % 30 for p, q in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return points.reshape(-1, 3), np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)


def ball_volume(radius):
    return 4 / 3 * np.pi * radius**3


@pytest.mark.parametrize(
    ("shape", "volume", "tolerance"),
    [
        (icosahedral(2), ball_volume, 1e-3),
        (icosahedral(6), ball_volume, 1e-5),
        (scattered, ball_volume, 3e-4),
        (globe, ball_volume, 1e-4),
        (lambda r: cube(2 * r), lambda r: 8 * r**3, 1e-3),
        (torus, lambda r: 2 * np.pi**2 * 0.07 * (r - 0.05) ** 2, 2e-4),
    ],
    ids=["ico2", "ico6", "scattered", "globe", "cube", "torus"],
)
def test_any_closed_triangulation(shape, volume, tolerance):
    radii = np.array([0.08, 0.086, 0.093])
    model = mh.make_fem_model(
        [dict(zip(("rr", "tris"), shape(r), strict=True)) for r in radii]
    )
    assert_allclose(enclosed_volumes(model), volume(radii), tolerance)
    assert len(model.mesh.nodes) < 130_000


@pytest.mark.parametrize(
    ("inner", "shift"), [(0.0845, 0), (0.08, 0.0048)], ids=["thin", "nearly touching"]
)
def test_thin_layers(inner, shift):
    shells = [ball(r, 4, seed=k) for k, r in enumerate((inner, 0.085, 0.092))]
    surfaces = [dict(rr=s.points, tris=s.tris) for s in shells]
    surfaces[0]["rr"] = surfaces[0]["rr"] + [0, 0, shift]
    volumes = enclosed_volumes(mh.make_fem_model(surfaces))
    assert_allclose(volumes, ball_volume(np.array([inner, 0.085, 0.092])), 1e-4)


def test_rounding_gives_way_to_a_dent_in_the_next_shell():
    inner, outer = ball(0.08, 1), ball(0.088, 4)
    middle = inner.corners[0].mean(axis=0)
    apart = np.linalg.norm(
        outer.points / 0.088 - middle / np.linalg.norm(middle), axis=1
    )
    dented = outer.points * (1 - 0.11 * np.exp(-((apart / 0.25) ** 2)))[:, None]
    assert np.linalg.norm(middle) < np.linalg.norm(dented, axis=1).min() < 0.079
    surfaces = [
        dict(rr=inner.points, tris=inner.tris),
        dict(rr=dented, tris=outer.tris),
    ]
    volume = enclosed_volumes(mh.make_fem_model(surfaces))[0]
    assert inner.volume < volume < 0.995 * ball_volume(0.08)


def test_a_noisy_surface_warns():
    shell = ball(0.08, 5)
    noise = np.random.default_rng(0).normal(1, 0.006, (len(shell.points), 1))
    with pytest.warns(RuntimeWarning, match="detail that the mesh cannot follow"):
        mh.make_fem_model(
            [dict(rr=shell.points * noise, tris=shell.tris)], resolution="coarse"
        )


def test_meshing_is_repeatable_and_leaves_no_trace(
    head_model, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    again = mh.make_fem_model(head_surfaces(), resolution="coarse")
    assert_array_equal(again.mesh.nodes, head_model.mesh.nodes)
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "subject", ["mne_sample/subjects/sample", "mne_ieeg/subjects/sample_ecog"]
)
def test_real_surface_files(subject):
    folder = shared(f"data/{subject}/bem")
    files = [
        folder / f"{name}.surf" for name in ("inner_skull", "outer_skull", "outer_skin")
    ]
    flat = [
        np.linalg.det(rr[tris] / 1e3).sum() / 6
        for rr, tris in map(mne.read_surface, files)
    ]
    warns = pytest.warns(RuntimeWarning, match="watershed")
    with warns if "ecog" in subject else nullcontext():
        assert_allclose(enclosed_volumes(mh.make_fem_model(files)), flat, 4e-3)


def test_the_mesh_is_finer_only_where_the_skull_is_thin():
    surfaces = []
    for radius, height in (0.08, 0.006), (0.085, 0.0035), (0.092, 0.0):
        shell = ball(radius, 3, seed=int(1e3 * radius))
        surfaces.append(dict(rr=shell.points + [0, 0, height], tris=shell.tris))
    mesh = mh.make_fem_model(surfaces, conductivity=(0.3, 0.006, 0.3)).mesh
    height = mesh.nodes[mesh.envelope(mesh.tissue == 0), 2].mean(axis=1) - 0.006
    # The cover is 6 mm at the top, the usual 12 mm at the side, and 18 mm below.
    counts = np.histogram(height, 8, (-0.08, 0.08))[0]
    assert counts[-1] > 1.9 * counts[3:5].mean() > 2.2 * counts[0]


def test_near_points_push_each_other_within_their_planes():
    rng = np.random.default_rng(0)
    points, feet, normals = rng.normal(size=(3, 30, 3))
    size, normals = rng.uniform(0.5, 1.5, 30), unit(normals)
    others = norm(points[:20, None] - points).argsort(axis=1)[:, :6].copy()
    away = points[:20, None] - points[others[:, 1:]]
    push = np.maximum(0.6 * (size[:20, None] + size[others[:, 1:]]) - norm(away), 0)
    exact = points.copy()
    exact[:20] += 0.25 * (push[..., None] * unit(away)).sum(axis=1)
    exact[:20] -= (dot(exact - feet, normals)[:, None] * normals)[:20]
    assert_allclose(push_apart(points, size, others, feet, normals), exact, atol=1e-14)
