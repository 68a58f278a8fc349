"""Point location and the fit of gradients, against plain NumPy."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import brentq
from scipy.spatial import Delaunay

from mne_headmodels.fem.leads.readout import _product
from mne_headmodels.fem.leads.recovery import GradientFit
from mne_headmodels.fem.locate import CellFinder
from mne_headmodels.fem.mesh import Mesh
from mne_headmodels.fem.mixture import Mixture
from mne_headmodels.utils.arrays import unit

POS = np.random.default_rng(1).uniform(0.1, 0.9, (6, 3))


@pytest.fixture(scope="module")
def cloud():
    """Return random tetrahedra in the unit cube, smaller toward one corner."""
    return Delaunay(np.random.default_rng(0).random((500, 3)) ** 1.3)


@pytest.fixture(scope="module")
def mesh(cloud):
    cells, corners = cloud.simplices.copy(), cloud.points[cloud.simplices]
    inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
    return Mesh(cloud.points, cells, 1 * (corners[..., 0].mean(axis=1) > 0.4), 1)


def test_points_are_found_in_their_cells(cloud):
    finder = CellFinder(cloud.points, cloud.simplices)
    points = np.random.default_rng(2).uniform(-0.1, 1.1, (3000, 3))
    assert_array_equal(finder.find(points), cloud.find_simplex(points))
    holders = cloud.simplices[finder.find(cloud.points)]
    assert (holders == np.arange(500)[:, None]).any(axis=1).all()
    lost = [[np.nan, 0, 0], [np.inf, 0.5, 0.5], [-1e300, 0.5, 0.5]]
    assert_array_equal(finder.find(np.array(lost)), -1)


def plain_fit(mesh, shares, normals, sigma, tissue, pos, values):
    """Fit a quadratic's gradients to those in one tissue, by least squares."""
    corners = mesh.nodes[mesh.cells] - pos
    edges, distance = (
        corners[:, 1:] - corners[:, :1],
        np.linalg.norm(corners.mean(1), axis=1),
    )

    def closeness(reach):
        return np.maximum(1 - (distance / reach) ** 2, 0)

    def slopes(at_corners):
        return np.linalg.solve(edges, at_corners[:, 1:] - at_corners[:, :1])

    reach = brentq(lambda r: shares[:, tissue] @ closeness(r) - 0.4 * 120, 1e-3, 9)
    keys = [k for n in (1, 2) for k in combinations_with_replacement(range(3), n)]
    design = slopes(np.stack([(corners / reach)[..., k].prod(-1) for k in keys], -1))
    data = slopes(values[mesh.cells, None])[..., 0]
    across = 1 / (shares @ (sigma[tissue] / sigma))
    data += ((across - 1) * (data * normals).sum(axis=1))[:, None] * normals
    weight = np.linalg.det(edges) * shares[:, tissue] * closeness(reach) ** 2
    gram = np.einsum("c,cxa,cxb->ab", weight, design, design)
    gram[3:, 3:] += 1e-3 * gram[0, 0] * np.eye(6)
    fitted = np.linalg.solve(gram, np.einsum("c,cxa,cx->a", weight, design, data))
    return fitted[:3] / reach


def test_a_blend_of_fits_in_mixed_cells(mesh):
    rng, sigma = np.random.default_rng(3), np.array([0.14, 0.33])
    cells, part = (
        np.arange(0, len(mesh.cells), 3),
        rng.integers(17, size=len(mesh.cells)),
    )
    shares, normals = np.eye(2)[mesh.tissue], unit(rng.normal(size=(len(part), 3)))
    shares[cells] = np.c_[part, 16 - part][cells] / 16
    mixture = Mixture(cells, (16 * shares[cells]).astype(np.uint8), normals[cells])
    fit = GradientFit(mesh, np.ones(len(part), bool), None, mixture, sigma)
    values, turns = rng.normal(size=500), rng.normal(size=(len(POS), 2, 3, 3))
    turns[0, 1] = turns[1] = 0
    found = fit.blend(POS, np.tile([1, 0], (len(POS), 1)), turns) @ values
    plain = [
        [plain_fit(mesh, shares, normals, sigma, k, pos, values) for k in (1, 0)]
        for pos in POS
    ]
    assert_allclose(found, np.einsum("nmxy,nmy->nx", turns, plain).ravel(), atol=1e-4)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_higher_orders_are_exact_for_polynomials(mesh, order):
    part = mesh.with_order(order)
    held, way = part.tissue == 1, np.array([0.3, -0.5, 0.8])
    values = (part.nodes[part.nodes_of(held)] @ way) ** (order + 1)
    pos = POS * [0.5, 1, 1] + [0.45, 0, 0]
    exact = np.outer((order + 1) * (pos @ way) ** order, way)
    found = GradientFit(part, held).gradient(pos) @ values
    assert_allclose(found, exact.ravel(), atol=1e-5)


def test_a_fit_stays_on_its_side_of_a_sheet(mesh):
    whole = Mesh(mesh.nodes, mesh.cells, 0 * mesh.tissue, 1)
    fit = GradientFit(whole, whole.tissue == 0, lambda p: 5.0 * (p[:, 2] > 0.5))
    pos = np.array([[0.4, 0.4, 0.49]])
    below = mesh.nodes_of(mesh.nodes[mesh.cells, 2].mean(axis=1) <= 0.5)
    assert below[fit.gradient(pos).indices].all()
    assert not below[GradientFit(whole, whole.tissue == 0).gradient(pos).indices].all()


def test_a_single_cell_and_points_far_away(mesh):
    held = np.arange(len(mesh.cells)) == 7
    fit, way = GradientFit(mesh, held), np.array([1.0, 2, 3])
    found = fit.gradient(np.array([[0.5] * 3, [9.0] * 3])) @ (
        mesh.nodes[mesh.nodes_of(held)] @ way
    )
    assert_allclose(found, np.tile(way, 2), rtol=1e-6)
    with pytest.raises(ValueError, match="must be finite"):
        fit.gradient(np.full((1, 3), np.nan))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_are_summed_in_double_precision(dtype):
    rng = np.random.default_rng(4)
    matrix = sparse.csr_array(rng.normal(size=(9, 50)) * (rng.random((9, 50)) < 0.3))
    values = rng.normal(size=(50, 7)).astype(dtype)
    assert_allclose(_product(matrix, values), matrix @ values.astype(float), 1e-12)
