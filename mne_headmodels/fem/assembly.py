"""The integrals of the weak form, ∫ ∇v · σ ∇u = load(v)."""

import numpy as np
from scipy import sparse

from ..utils.arrays import Floats, Ints, blocks, dot, norm
from .element import node_index, quadrature, shape_functions, tabulate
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


def jacobian_ratio(nodes: Floats, order: int) -> Floats:
    """Return each cell's least over its largest Jacobian determinant.

    ``nodes`` has the shape (n_cells, n_cell_nodes, 3). The ratio is 1 for a
    straight cell and not positive for a folded one. It is sampled on a
    lattice that includes the faces, and at the quadrature points.
    """
    lattice = node_index(order + 1) / (order + 1)
    slopes = shape_functions(order, np.vstack([lattice, quadrature(order)[0]]))[1]
    ratio = np.empty(len(nodes))
    for part in blocks(len(nodes), _CELL_BLOCK // 2):
        det = _cofactors(nodes[part], slopes)[1]
        ratio[part] = det.min(axis=1) / np.abs(det).max(axis=1)
    return ratio


def cell_stiffness(mesh: Mesh, sigma: Floats) -> Floats:
    """Return ∫ ∇φ_i · σ ∇φ_j for each cell, given ``sigma`` (n_cells, 3, 3)."""
    _, slopes, weights = tabulate(mesh.order, mesh.order)
    n = mesh.cells.shape[1]
    products = np.einsum("q,qai,qbj->abqij", weights, slopes, slopes).reshape(-1, n * n)
    out = np.empty((len(mesh.cells), n * n))
    for part in blocks(len(out), _CELL_BLOCK):
        cof, det = _cofactors(mesh.nodes[mesh.cells[part]], slopes)
        grad = cof.transpose(2, 0, 1, 3)
        flux = sigma[part, None] @ grad / det[:, None, None]
        metric = np.einsum("eaxq,ebxq->eabq", grad, flux)
        out[part] = metric.reshape(len(det), -1) @ products
    return out.reshape(-1, n, n)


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


def cell_flux(mesh: Mesh, cells: Ints, direction: Floats) -> Floats:
    """Return ∫ (∇φ_i · direction) φ_j for each of ``cells``."""
    values, slopes, weights = tabulate(mesh.order, mesh.order + 1)
    n = cells.shape[1]
    products = np.einsum("q,qai,qj->aqij", weights, slopes, values).reshape(-1, n * n)
    out = np.empty((len(cells), n * n))
    for part in blocks(len(out), _CELL_BLOCK):
        cof = _cofactors(mesh.nodes[cells[part]], slopes)[0]
        along = np.einsum("axeq,ex->eaq", cof, direction[part])
        out[part] = along.reshape(len(along), -1) @ products
    return out.reshape(-1, n, n)
