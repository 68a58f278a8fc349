"""Bend straight cells onto the smooth surfaces, without folding any."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from ..fem.assembly import assemble, cell_stiffness, jacobian_ratio
from ..fem.element import Bary, node_index, set_basis, shape_functions
from ..fem.mesh import Mesh
from ..geometry.smooth import SmoothSurface
from ..utils.arrays import Bools, Floats, Ints, norm, settled
from ..utils.compiled import inline, kernel
from ..utils.vectors import Vector, cross, inner, minus, row

# Jacobian ratios: below the first a cell's free nodes give way, and below the
# second it is not fit for use.
_STRAINED, _FOLDED = 0.15, 0.02


def curve(mesh: Mesh, shells: Sequence[SmoothSurface], order: int) -> Mesh:
    """Raise a linear mesh to ``order``, with its interfaces on the shells.

    The mesh is made quadratic first. That spreads the bulge of a face through
    its cell, as a higher order needs to keep its rate of convergence.
    """
    for degree in sorted({2, order}):
        start = mesh.with_order(degree)
        nodes, fixed = start.nodes.copy(), np.zeros(len(start.nodes), bool)
        for k, shell in enumerate(shells):
            on_shell = np.zeros(len(nodes), bool)
            on_shell[start.envelope(start.tissue <= k)] = True
            fixed |= on_shell
            on_shell[start.corners] = False
            nodes[on_shell] = shell.project(nodes[on_shell])
        ratio = _relax(start, nodes, fixed)
        mesh = unfold(start, nodes, ratio < _FOLDED)
    return mesh


def measure_misfit(mesh: Mesh, shells: Sequence[SmoothSurface]) -> list[Floats]:
    """Return each shell's distance from a point between the nodes of each face."""
    basis = shape_functions(mesh.order, np.array([[0.13, 0.42, 0.45]]))[0][0]
    samples = [
        basis @ mesh.nodes[mesh.envelope(mesh.tissue <= k)] for k in range(len(shells))
    ]
    return [
        norm(shell.project(p) - p) for shell, p in zip(shells, samples, strict=True)
    ]


def _relax(start: Mesh, nodes: Floats, fixed: Bools) -> Floats:
    """Move the free nodes of strained cells, in place; return the Jacobian ratios."""
    cells = start.cells
    ratio = jacobian_ratio(nodes[cells], start.order)
    firmness = np.ones(len(cells))
    for _ in range(5):
        strained = ratio < _STRAINED
        firmness[strained] *= 3
        free = np.zeros(len(nodes), bool)
        free[cells[strained]] = True
        free &= ~fixed
        if not free.any():
            break
        patch = np.flatnonzero(free[cells].any(axis=1))
        nodes[free] = _harmonic(start, nodes, free, patch, firmness)
        ratio[patch] = jacobian_ratio(nodes[cells[patch]], start.order)
    return ratio


def _harmonic(
    start: Mesh, nodes: Floats, free: Bools, patch: Ints, firmness: Floats
) -> Floats:
    """Return the free nodes' places when their displacement is harmonic."""
    part = replace(start, cells=start.cells[patch], tissue=start.tissue[patch])
    # Small cells have the least room, so they are the stiffest.
    corners = part.nodes[part.corners]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    local = cell_stiffness(part, (firmness[patch] / volume)[:, None, None] * np.eye(3))
    rows = assemble(part.cells, local, len(nodes))[free]
    factor = splu(
        rows[:, free].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return nodes[free] - factor.solve(rows @ (nodes - start.nodes))


def unfold(start: Mesh, nodes: Floats, folded: Bools) -> Mesh:
    """Move the nodes of folded cells back toward ``start`` until none is folded."""
    share, shift = np.ones(len(nodes)), nodes - start.nodes
    nodes, cells = nodes.copy(), start.cells[folded]
    while len(back := np.unique(cells[share[cells] > 0])):
        share[back] -= 0.125
        nodes[back] = start.nodes[back] + share[back, None] * shift[back]
        cells = start.cells[np.isin(start.cells, back).any(axis=1)]
        cells = cells[jacobian_ratio(nodes[cells], start.order) < _FOLDED]
    return replace(start, nodes=nodes)


def carry(mesh: Mesh, cells: Ints, points: Floats) -> Floats:
    """Carry points from a mesh's straight cells to their places in the curved ones.

    Each point goes with the one of its row of ``cells`` that it lies deepest in.
    """
    out, lattice = np.zeros((len(points), 3)), node_index(mesh.order)
    own, corners, cells = (
        settled(a, np.int32) for a in (mesh.cells, mesh.corners, cells)
    )
    work, basis = np.empty((mesh.order + 1, 8)), np.empty((len(lattice), 4))
    nodes, points = settled(mesh.nodes), settled(points)
    _carry(nodes, own, corners, cells, points, lattice, work, basis, out)
    return out


@inline
def _barycentric(nodes: Floats, corners: Ints, cell: int, point: Vector) -> Bary:
    a = row(nodes, corners[cell, 0])
    u, v = (
        minus(row(nodes, corners[cell, 1]), a),
        minus(row(nodes, corners[cell, 2]), a),
    )
    w, x = minus(row(nodes, corners[cell, 3]), a), minus(point, a)
    scale = 1 / inner(u, cross(v, w))
    r, s = scale * inner(x, cross(v, w)), scale * inner(x, cross(w, u))
    t = scale * inner(x, cross(u, v))
    return 1 - r - s - t, r, s, t


@kernel
def _carry(
    nodes: Floats,
    cells: Ints,
    corners: Ints,
    choices: Ints,
    points: Floats,
    lattice: Ints,
    work: Floats,
    basis: Floats,
    out: Floats,
) -> None:
    for i in range(len(points)):
        cell, best = choices[i, 0], (-np.inf, 0.0, 0.0, 0.0)
        for k in range(choices.shape[1]):
            bary = _barycentric(nodes, corners, choices[i, k], row(points, i))
            if min(bary) > min(best):
                cell, best = choices[i, k], bary
        set_basis(lattice, best, work, basis)
        for k in range(len(basis)):
            for x in range(3):
                out[i, x] += basis[k, 3] * nodes[cells[cell, k], x]
