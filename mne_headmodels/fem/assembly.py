"""The integrals of the weak form, ∫ ∇v · σ ∇u = load(v)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..utils.arrays import Floats, Ints, blocks, dot, norm
from ..utils.compiled import kernel
from ..utils.parallel import thread_map
from ..utils.vectors import cross, inner, row
from .element import node_index, quadrature, shape_functions, tabulate
from .linear import linear_stiffness
from .mesh import Mesh

_CELL_BLOCK = 512  # small enough for the temporaries to stay in cache


def _cofactors(nodes: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return det(J) ∇ξ_a as [a, x, cell, point], and det(J) as [cell, point]."""
    jac = nodes.transpose(2, 0, 1)[None] @ slopes.transpose(1, 2, 0)[:, None]
    cof = np.empty_like(jac)
    for a in range(3):
        u, v = jac[a - 2], jac[a - 1]
        for x in range(3):
            cof[a, x] = u[x - 2] * v[x - 1] - u[x - 1] * v[x - 2]
    return cof, (jac[0] * cof[0]).sum(axis=0)


def _jacobians(nodes: Floats, slopes: Floats) -> Floats:
    """Return ∂x / ∂ξ_a as [cell, x, point, a]."""
    flat = nodes.mT.reshape(-1, nodes.shape[1]) @ slopes.reshape(-1, nodes.shape[1]).T
    return flat.reshape(len(nodes), 3, -1, 3)


def jacobian_ratio(nodes: Floats, order: int) -> Floats:
    """Return each cell's least over its largest Jacobian determinant.

    ``nodes`` has the shape (n_cells, n_cell_nodes, 3). The ratio is 1 for a
    straight cell and not positive for a folded one. It is sampled on a
    lattice that includes the faces, and at the quadrature points.
    """
    lattice = node_index(order + 1) / (order + 1)
    slopes = shape_functions(order, np.vstack([lattice, quadrature(order)[0]]))[1]
    ratio = np.empty(len(nodes))

    def fill(part: slice) -> None:
        jacobians = _jacobians(nodes[part], slopes)
        least_determinant(jacobians, ratio[part])

    thread_map(fill, blocks(len(nodes), _CELL_BLOCK // 2))
    return ratio


@kernel
def least_determinant(jacobians: Floats, ratio: Floats) -> None:
    """Write each cell's least determinant of `_jacobians`, over its largest."""
    for cell in range(len(ratio)):
        x, y, z = jacobians[cell, 0], jacobians[cell, 1], jacobians[cell, 2]
        least, most = np.inf, 0.0
        for q in range(len(x)):
            det = inner(row(x, q), cross(row(y, q), row(z, q)))
            least, most = min(least, det), max(most, abs(det))
        ratio[cell] = least / most


def _per_point(sigma: Floats) -> Floats:
    """Return tensors as [x, y, cell, point], with one point if that is all."""
    return sigma.reshape(len(sigma), -1, 3, 3).transpose(2, 3, 0, 1)


def _cell_blocks(mesh: Mesh, n_cells: int) -> list[slice]:
    return blocks(n_cells, _CELL_BLOCK * (8 if mesh.order == 1 else 1))


def quadrature_points(mesh: Mesh, cells: Ints) -> Floats:
    """Return where a conductivity that varies is taken, (n_cells, n_points, 3)."""
    return tabulate(mesh.order, mesh.order)[0] @ mesh.nodes[mesh.cells[cells]]


def cell_stiffness(mesh: Mesh, sigma: Floats) -> Floats:
    """Return ∫ ∇φ_i · σ ∇φ_j for each cell.

    ``sigma`` is (n_cells, 3, 3), or (n_cells, n_points, 3, 3) with a tensor
    for each of `quadrature_points`.
    """
    _, slopes, weights = tabulate(mesh.order, mesh.order)
    n = mesh.cells.shape[1]
    products = np.einsum("q,qai,qbj->abqij", weights, slopes, slopes).reshape(-1, n * n)
    out = np.empty((len(mesh.cells), n * n))

    def fill(part: slice) -> None:
        cof, det = _cofactors(mesh.nodes[mesh.cells[part]], slopes)
        flux = np.einsum("xyeq,ayeq->axeq", _per_point(sigma[part]), cof / det)
        metric = np.einsum("axeq,bxeq->eabq", cof, flux)
        out[part] = metric.reshape(len(det), -1) @ products

    thread_map(fill, _cell_blocks(mesh, len(out)))
    return out.reshape(-1, n, n)


def stiffness_matrix(mesh: Mesh, sigma: Floats) -> sparse.csr_array:
    """Assemble `cell_stiffness`, a share of the cells at a time to save memory."""
    if mesh.order == 1:
        return linear_stiffness(mesh, sigma)
    total = sparse.csr_array((len(mesh.nodes),) * 2)
    for part in blocks(len(mesh.cells), 16_000_000 // mesh.cells.shape[1] ** 2):
        some = replace(mesh, cells=mesh.cells[part], tissue=mesh.tissue[part])
        total += assemble(
            some.cells, cell_stiffness(some, sigma[part]), len(mesh.nodes)
        )
    return total


def assemble(cells: Ints, local: Floats, n_nodes: int) -> sparse.csr_array:
    """Add up the matrices ``local`` (n_cells, n, n) of ``cells`` (n_cells, n)."""
    index = cells.astype(np.int32)
    rows = np.broadcast_to(index[:, :, None], local.shape).ravel()
    columns = np.broadcast_to(index[:, None, :], local.shape).ravel()
    return sparse.coo_array((local.ravel(), (rows, columns)), (n_nodes,) * 2).tocsr()


def face_rule(nodes: Floats, order: int, n: int) -> tuple[Floats, Floats]:
    """Return the basis (n², n_face_nodes) and n dS (n_faces, n², 3) on faces."""
    values, slopes, weights = tabulate(order, n, dim=2)
    area = np.cross(slopes[:, 0] @ nodes, slopes[:, 1] @ nodes)
    return values, area * weights[:, None]


def boundary_mean(mesh: Mesh) -> Floats:
    """Return the node weights that average a field over the outer surface."""
    values, area = face_rule(mesh.nodes[mesh.boundary], mesh.order, mesh.order + 2)
    local = norm(area) @ values
    total = np.bincount(mesh.boundary.ravel(), local.ravel(), len(mesh.nodes))
    return total / total.sum()


def boundary_values(mesh: Mesh, points: Floats, face: Ints) -> sparse.csr_array:
    """Return the matrix that evaluates a field at points on the outer surface.

    Each point is looked for on the boundary faces of its row of ``face``
    (n_points, n_candidates), and takes the nearest place found.
    """
    nodes = mesh.nodes[mesh.boundary[face.ravel()]]
    target = np.repeat(points, face.shape[1], axis=0)
    bary = np.full((len(nodes), 3), 1 / 3)
    for _ in range(8):  # Gauss-Newton, kept inside the triangle
        values, slopes = shape_functions(mesh.order, bary)
        tangents = slopes @ nodes
        miss = target - np.einsum("ni,nix->nx", values, nodes)
        step = np.linalg.solve(tangents @ tangents.mT, tangents @ miss[..., None])
        bary = np.maximum(bary + step[..., 0] @ [[-1, 1, 0], [-1, 0, 1]], 0)
        bary /= bary.sum(axis=1, keepdims=True)
    values = shape_functions(mesh.order, bary)[0]
    miss = target - np.einsum("ni,nix->nx", values, nodes)
    best = dot(miss, miss).reshape(face.shape).argmin(axis=1)
    best += face.shape[1] * np.arange(len(face))
    columns = mesh.boundary[face.ravel()[best]]
    starts = np.arange(len(points) + 1) * columns.shape[1]
    return sparse.csr_array(
        (values[best].ravel(), columns.ravel(), starts), (len(points), len(mesh.nodes))
    )


def cell_flux(mesh: Mesh, cells: Ints, sigma: Floats, axis: int) -> Floats:
    """Return ∫ (σ ∇φ_i)[axis] φ_j for ``cells``, with ``sigma`` theirs alone."""
    values, slopes, weights = tabulate(mesh.order, mesh.order)
    n = cells.shape[1]
    products = np.einsum("q,qai,qj->aqij", weights, slopes, values).reshape(-1, n * n)
    out = np.empty((len(cells), n * n))
    for part in _cell_blocks(mesh, len(out)):
        cof = _cofactors(mesh.nodes[cells[part]], slopes)[0]
        along = np.einsum("axeq,xeq->eaq", cof, _per_point(sigma[part])[axis])
        out[part] = along.reshape(len(along), -1) @ products
    return out.reshape(-1, n, n)
