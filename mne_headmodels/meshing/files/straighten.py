"""Turn curved cells into those that other programs take, with none inverted."""

from dataclasses import replace

import numpy as np

from ...fem.assembly import jacobian_ratio
from ...fem.element import FACES, node_corners, shape_functions
from ...fem.mesh import Mesh
from ...utils.arrays import Floats, Ints, blocks, norm, sum_by
from ...utils.checks import format_place
from ..curving import unfold
from .checks import signed_quality

#: A cell flatter than this, by `signed_quality`, has its corners moved apart.
_THIN = 1e-6
_MOST_STEPS = 2000

# The nodes of a quadratic cell are 00, 01, 02, 03, 11, 12, 13, 22, 23, 33. Halving its
# edges leaves a cell at each corner, and four around one of three diagonals.
_AT_CORNERS = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])
_AROUND_DIAGONALS = np.array(
    [
        [[1, 8, 2, 3], [1, 8, 3, 6], [1, 8, 6, 5], [1, 8, 5, 2]],
        [[2, 6, 3, 1], [2, 6, 8, 3], [2, 6, 5, 8], [2, 6, 1, 5]],
        [[3, 5, 1, 2], [3, 5, 2, 8], [3, 5, 8, 6], [3, 5, 6, 1]],
    ]
)


def is_curved(mesh: Mesh) -> bool:
    """Tell whether any node is off its place in a straight cell."""
    ends = node_corners(mesh.order)
    for part in blocks(len(mesh.cells) * (mesh.order > 1), 5000):
        straight = mesh.nodes[mesh.corners[part][:, ends]].mean(axis=2)
        if abs(mesh.nodes[mesh.cells[part]] - straight).max() > 1e-9:
            return True
    return False


def straighten(mesh: Mesh, subdivisions: int) -> tuple[Mesh, Ints]:
    """Halve every edge some times, with the new nodes on the curved cells.

    Returns the straight cells, and the old cell that each lies in.
    """
    linear, parent = _corners(mesh), np.arange(len(mesh.cells))
    bary = np.broadcast_to(np.eye(4), (len(parent), 4, 4))
    for _ in range(subdivisions):
        halved, bary = linear.with_order(2), bary[:, node_corners(2)].mean(axis=2)
        first = np.unique(halved.cells, return_index=True)[1]
        nodes = _place(mesh, parent[first // 10], bary.reshape(-1, 4)[first])
        row, local = np.arange(len(parent))[:, None, None], _split(nodes, halved.cells)
        parent, bary = parent.repeat(8), bary[row, local].reshape(-1, 4, 4)
        cells = halved.cells[row, local].reshape(-1, 4)
        linear = Mesh(nodes, cells, mesh.tissue[parent], 1)
    nodes = _untangle(linear.nodes, linear.cells)
    return replace(linear, nodes=nodes), parent


def as_quadratic(mesh: Mesh) -> Mesh:
    """Return quadratic cells that are inverted neither curved nor by their corners."""
    curved = mesh.with_order(2)
    straight = replace(curved, nodes=_untangle(curved.nodes, curved.corners))
    nodes, ends = straight.nodes.copy(), curved.corners[:, node_corners(2)]
    straight.nodes[curved.cells] = nodes[ends].mean(axis=2)
    return unfold(straight, nodes, jacobian_ratio(nodes[curved.cells], 2) <= 0)


def _corners(mesh: Mesh) -> Mesh:
    whole = np.ones(len(mesh.cells), bool)
    return Mesh(mesh.nodes, mesh.corners, mesh.tissue, 1).part(whole)


def _place(mesh: Mesh, cells: Ints, bary: Floats) -> Floats:
    """Return the points of some cells that have these barycentric coordinates."""
    points = np.empty((len(cells), 3))
    for part in blocks(len(cells), 5000):
        basis = shape_functions(mesh.order, bary[part])[0]
        nodes = mesh.nodes[mesh.cells[cells[part]]]
        points[part] = np.einsum("ck,ckx->cx", basis, nodes)
    return points


def _split(nodes: Floats, cells: Ints) -> Ints:
    """Cut quadratic cells in eight (n, 8, 4), by the diagonal that shapes them best."""
    worst = [
        signed_quality(nodes, cells[:, four].reshape(-1, 4)).reshape(-1, 4).min(axis=1)
        for four in _AROUND_DIAGONALS
    ]
    inner = _AROUND_DIAGONALS[np.argmax(worst, axis=0)]
    return np.concatenate([np.broadcast_to(_AT_CORNERS, inner.shape), inner], axis=1)


def _untangle(points: Floats, tets: Ints) -> Floats:
    """Return the points, with the corners of flat and inverted cells moved apart.

    Each step is the shortest that would give a cell a volume, were it alone.
    """
    points, suspects = points.copy(), tets
    for _ in range(_MOST_STEPS):
        quality = signed_quality(points, suspects)
        if not len(bad := suspects[quality < _THIN]):
            return points
        corners = points[bad]
        a, b, c = np.moveaxis(corners[:, FACES], 2, 0)
        slopes = np.cross(c - a, b - a)  # of six times the volume, at each corner
        longest = norm(corners[:, :, None] - corners[:, None]).max(axis=(1, 2))
        lacking = (10 * _THIN - quality[quality < _THIN]) * longest**3
        steps = slopes * (lacking / (slopes**2).sum(axis=(1, 2)))[:, None, None]
        count = np.bincount(bad.ravel(), minlength=len(points))
        total = sum_by(bad.ravel(), steps.reshape(-1, 3), len(points))
        points += total / np.maximum(count, 1)[:, None]
        suspects = tets[(count > 0)[tets].any(axis=1)]
    raise RuntimeError(
        f"{len(bad):,} cells cannot be made straight without turning inside out, the "
        f"first at {format_place(points[bad[0]].mean(axis=0))}. Make the model at "
        "another resolution, or export it with more subdivisions."
    )
