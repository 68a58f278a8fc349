"""The gradient of a field in any tissue, from a local fit to the cells' gradients.

A fit to gradients does not mind a neighbour across a sulcus, whose potential is
offset by what lies between. It also needs no uniform or isotropic tissue, as
`HarmonicFit` does. It takes a fixed number of cells, so it shrinks with them.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...utils.arrays import Bools, Floats, Ints, settled
from ...utils.compiled import inline, kernel
from ...utils.vectors import cross, inner, plus, row, times
from ..element import tabulate
from ..mesh import Mesh
from ..mixture import N_SAMPLES, Mixture
from ..solvers.dense import solve_small
from .contacts import Lift
from .samples import Samples, find_reaches, gather, take_samples

#: By the elements' order: the polynomial's degree, and about how many points it fits.
_STENCILS = {1: (2, 120), 2: (3, 160), 3: (4, 200), 4: (5, 280)}
#: This holds back the terms that a thin or tiny piece of tissue cannot determine.
_RIDGE = {1: 1e-3, 2: 1e-6, 3: 1e-8, 4: 1e-9}


class _Elements(NamedTuple):
    """A mesh and a polynomial, as the kernels take them.

    ``slopes`` and ``weights`` are those of `tabulate`. Each row of ``products`` makes
    a term after x, y and z, as an earlier term times one of those three.
    """

    nodes: Floats
    cells: Ints
    slopes: Floats
    weights: Floats
    products: Ints
    ridge: float
    resistivity: Floats  # of each tissue


class GradientFit:
    """Fits over the cells that are ``held``, each within one tissue.

    Parameters
    ----------
    mesh : Mesh
        The head.
    held : array of bool
        The cells whose nodes have values.
    lift : callable | None
        This keeps a fit from reaching through an insulating sheet.
    mixture, typical
        The mixed cells, if any, and each tissue's conductivity as one number.
    """

    def __init__(
        self,
        mesh: Mesh,
        held: Bools,
        lift: Lift | None = None,
        mixture: Mixture | None = None,
        typical: Floats | None = None,
    ) -> None:
        values, slopes, weights = tabulate(mesh.order, min(mesh.order, 2))
        cells, (degree, count) = np.flatnonzero(held), _STENCILS[mesh.order]
        self._samples = take_samples(mesh, cells, settled(values), mixture, lift)
        self._lift, counts = lift, self._samples.counts
        self._elements = _Elements(
            settled(mesh.nodes),
            settled(mesh.cells, np.int32),
            settled(slopes),
            settled(weights),
            _products(degree),
            _RIDGE[mesh.order],
            np.ones(counts.shape[1]) if mixture is None else 1 / np.asarray(typical),
        )
        used = mesh.nodes_of(held)
        self._columns = np.cumsum(used, dtype=np.int32) - 1
        totals = np.bincount(self._samples.kinds, minlength=len(counts))
        totals = np.einsum("k,kt->t", totals, counts) / N_SAMPLES
        # Over a ball, the mean of 1 - r² / R² is 2 / 5.
        self._masses = np.minimum(0.4 * count, 0.75 * totals)

    def knows(self, tissue: Ints) -> Bools:
        """Tell which tissues the cells hold any of."""
        return np.isin(tissue, np.flatnonzero(self._masses))

    def gradient(self, pos: Floats) -> sparse.csr_array:
        """Return the matrix (3 * n_pos, n_nodes) from nodal values to gradients.

        The cells must be of one tissue.
        """
        turns = np.broadcast_to(np.eye(3), (len(pos), 1, 3, 3))
        return self.blend(pos, np.full((len(pos), 1), self._masses.argmax()), turns)

    def reach(self, pos: Floats, tissue: Ints) -> Floats:
        """Return how far the fits in some tissues reach."""
        return self._reaches(self._centers(pos), settled(tissue, np.int64))[0]

    def blend(self, pos: Floats, tissues: Ints, turns: Floats) -> sparse.csr_array:
        """Return the matrix for sums of m gradients at each point.

        Each is fitted in one of the ``tissues`` (n, m), and multiplied by one of the
        ``turns`` (n, m, 3, 3). One that is multiplied by zero is not fitted.
        """
        owner, term = np.nonzero(turns.any(axis=(2, 3)))
        centers = self._centers(pos)[owner]
        tissue = settled(tissues[owner, term], np.int64)
        reaches, counts = self._reaches(centers, tissue)
        firsts = np.searchsorted(owner, np.arange(len(pos) + 1))
        room = int(counts.sum()) * self._elements.cells.shape[1]
        data, nodes = np.empty(3 * room), np.empty(3 * room, np.int32)
        starts = np.zeros(3 * len(pos) + 1, np.int32)
        fits = _Fits(centers, tissue, reaches, counts, settled(turns[owner, term]))
        _fill_rows(self._samples, self._elements, fits, firsts, data, nodes, starts)
        columns = self._columns[nodes[: starts[-1]]]
        shape = 3 * len(pos), self._columns[-1] + 1
        return sparse.csr_array((data[: starts[-1]], columns, starts), shape)

    def _centers(self, pos: Floats) -> Floats:
        if not np.isfinite(pos).all():
            raise ValueError("The positions must be finite.")
        centers = np.zeros((len(pos), 4))
        centers[:, :3] = pos
        if self._lift is not None:
            centers[:, 3] = self._lift(pos)
        return centers

    def _reaches(self, centers: Floats, tissue: Ints) -> tuple[Floats, Ints]:
        if not self.knows(tissue).all():
            raise ValueError("The mesh has no cell of a source's tissue.")
        reaches, counts = np.zeros(len(centers)), np.zeros(len(centers), np.int64)
        find_reaches(self._samples, centers, tissue, self._masses, reaches, counts)
        return reaches, counts


def _products(degree: int) -> Ints:
    terms = [
        key
        for n in range(1, degree + 1)
        for key in combinations_with_replacement(range(3), n)
    ]
    return np.array([(terms.index(key[:-1]), key[-1]) for key in terms[3:]], np.int64)


class _Fits(NamedTuple):
    """What differs from one fit to the next."""

    centers: Floats
    tissues: Ints
    reaches: Floats
    counts: Ints
    turns: Floats


@kernel
def _fill_rows(
    samples: Samples,
    elements: _Elements,
    fits: _Fits,
    firsts: Ints,
    data: Floats,
    nodes: Ints,
    starts: Ints,
) -> None:
    """Write three sparse rows for each point, whose fits begin at ``firsts``."""
    for point in range(len(firsts) - 1):
        room = 1
        for k in range(firsts[point], firsts[point + 1]):
            room += fits.counts[k] * elements.cells.shape[1]
        # A hash table from the nodes to their places in the rows.
        table, size = np.empty((2 * room, 2), np.int32), 0
        for k in range(len(table)):
            table[k, 0] = -1
        start, rows = starts[3 * point], np.zeros((room, 3))
        for k in range(firsts[point], firsts[point + 1]):
            cells, weights = _fit(samples, elements, fits, k)
            for n in range(len(cells)):
                for corner in range(weights.shape[1]):
                    node = elements.cells[cells[n], corner]
                    slot = (node * 2654435761 & 0xFFFFFFFF) * len(table) >> 32
                    while table[slot, 0] >= 0 and table[slot, 0] != node:
                        slot = slot + 1 if slot + 1 < len(table) else 0
                    if table[slot, 0] < 0:
                        table[slot, 0], table[slot, 1] = node, size
                        nodes[start + size] = node
                        size += 1
                    for axis in range(3):
                        rows[table[slot, 1], axis] += weights[n, corner, axis]
        for axis in range(3):
            starts[3 * point + axis + 1] = start + (axis + 1) * size
            for n in range(size):
                data[start + axis * size + n] = rows[n, axis]
                nodes[start + axis * size + n] = nodes[start + n]


@kernel
def _fit(
    samples: Samples, elements: _Elements, fits: _Fits, k: int
) -> tuple[Ints, Floats]:
    """Return a fit's cells, and what their nodes add to it, (n, n_cell_nodes, 3)."""
    center, tissue, reach = fits.centers[k], fits.tissues[k], fits.reaches[k]
    near = np.empty((fits.counts[k], 3))
    count = min(gather(samples, center, tissue, reach, near), len(near))
    n_nodes, n_terms = elements.cells.shape[1], 3 + len(elements.products)
    cells, slopes = np.empty(count, np.int32), np.empty((count, n_nodes, 3))
    terms, design = np.empty((n_nodes, n_terms)), np.zeros((3, n_terms))
    weighted, gram = np.empty((count, 3, n_terms)), np.zeros((n_terms, n_terms))
    for n in range(count):
        sample = int(near[n, 0])
        cell, point = divmod(samples.bins.items[sample], len(elements.weights))
        cells[n] = samples.cells[cell]
        _tabulate_terms(elements, cells[n], center, 1 / reach, terms)
        volume = _shape_gradients(terms, elements.slopes[point], slopes[n])
        # A point's weight is zero and flat as it joins or leaves the stencil.
        weight = volume * elements.weights[point] * near[n, 2]
        weight *= (1 - near[n, 1] / reach**2) ** 2
        # The polynomials pass through the elements as the field did, so that the
        # elements' own error on them, which is one-sided at an interface, cancels.
        for axis in range(3):
            for a in range(n_terms):
                total = 0.0
                for node in range(n_nodes):
                    total += slopes[n, node, axis] * terms[node, a]
                design[axis, a], weighted[n, axis, a] = total, weight * total
        for a in range(n_terms):
            x, y, z = weighted[n, 0, a], weighted[n, 1, a], weighted[n, 2, a]
            for b in range(a + 1):
                gram[a, b] += x * design[0, b] + y * design[1, b] + z * design[2, b]
        _unmix(samples, elements, samples.kinds[sample], tissue, slopes[n])
    for a in range(3, n_terms):
        gram[a, a] += elements.ridge * gram[0, 0]
    # At the source only the terms x, y and z have a gradient.
    wanted = np.zeros((3, n_terms))
    for axis in range(3):
        for a in range(3):
            wanted[axis, a] = fits.turns[k, axis, a] / reach
    solve_small(gram, wanted)
    _weigh(weighted, wanted, slopes)
    return cells, slopes


@inline
def _tabulate_terms(
    elements: _Elements, cell: int, center: Floats, scale: float, terms: Floats
) -> None:
    """Evaluate the polynomial's terms at a cell's nodes."""
    products = elements.products
    for n in range(len(terms)):
        node = elements.cells[cell, n]
        for axis in range(3):
            terms[n, axis] = (elements.nodes[node, axis] - center[axis]) * scale
        for a in range(len(products)):
            terms[n, 3 + a] = terms[n, products[a, 0]] * terms[n, products[a, 1]]


@inline
def _shape_gradients(nodes: Floats, slopes: Floats, out: Floats) -> float:
    """Write the shape functions' gradients, and return the Jacobian's size."""
    u = v = w = 0.0, 0.0, 0.0
    for n in range(len(nodes)):
        u = plus(u, times(slopes[0, n], row(nodes, n)))
        v = plus(v, times(slopes[1, n], row(nodes, n)))
        w = plus(w, times(slopes[2, n], row(nodes, n)))
    a, b, c = cross(v, w), cross(w, u), cross(u, v)
    volume = inner(u, a)
    for n in range(len(nodes)):
        along = times(1 / volume, (slopes[0, n], slopes[1, n], slopes[2, n]))
        out[n, 0] = inner(along, (a[0], b[0], c[0]))
        out[n, 1] = inner(along, (a[1], b[1], c[1]))
        out[n, 2] = inner(along, (a[2], b[2], c[2]))
    return abs(volume)


@inline
def _unmix(
    samples: Samples, elements: _Elements, kind: int, tissue: int, slopes: Floats
) -> None:
    """Turn a cell's mean gradients into those in one of its sheets.

    All sheets carry the same current across, so that component goes by resistivity.
    """
    mean, normal = 0.0, row(samples.normals, kind)
    for other in range(samples.counts.shape[1]):
        mean += samples.counts[kind, other] * elements.resistivity[other] / N_SAMPLES
    excess = elements.resistivity[tissue] / mean - 1
    for n in range(len(slopes)):
        slope = row(slopes, n)
        slope = plus(slope, times(excess * inner(slope, normal), normal))
        slopes[n, 0], slopes[n, 1], slopes[n, 2] = slope


@kernel
def _weigh(weighted: Floats, solved: Floats, slopes: Floats) -> None:
    """Turn each sample's gradients, in place, into what they add to the result."""
    for n in range(len(slopes)):
        x = y = z = 0.0, 0.0, 0.0
        for a in range(solved.shape[1]):
            term = weighted[n, 0, a], weighted[n, 1, a], weighted[n, 2, a]
            x = plus(x, times(solved[0, a], term))
            y = plus(y, times(solved[1, a], term))
            z = plus(z, times(solved[2, a], term))
        for node in range(slopes.shape[1]):
            slope = row(slopes[n], node)
            slopes[n, node, 0] = inner(x, slope)
            slopes[n, node, 1] = inner(y, slope)
            slopes[n, node, 2] = inner(z, slope)
