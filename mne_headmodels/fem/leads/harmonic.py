"""The gradient of a harmonic field, from a local fit to its nodal values.

A finite-element gradient jumps from cell to cell and is least accurate at
interfaces, where cortical sources lie. In uniform tissue a lead potential is
harmonic, so a harmonic polynomial fitted to the nearby nodes of that tissue
does better, and it changes continuously with the position.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...utils.arrays import Floats, Ints, settled
from ...utils.compiled import kernel
from ...utils.vectors import inner, minus, row, times
from ..solvers.dense import solve_small
from .contacts import Lift, lifted

#: By the elements' order: the polynomial's degree, and how many nodes it fits.
_STENCILS = {2: (4, 90), 3: (5, 140), 4: (6, 200)}


class HarmonicFit:
    """Fits over the ``nodes`` of one uniform, isotropic tissue.

    ``lift`` keeps a fit from reaching through an insulating sheet.
    """

    def __init__(self, nodes: Floats, order: int, lift: Lift | None = None) -> None:
        self._nodes, self._tree = settled(nodes), cKDTree(lifted(nodes, lift))
        self._lift = lift
        self._degree, self._count = _STENCILS[order]

    def gradient(self, pos: Floats) -> sparse.csr_array:
        """Return the matrix (3 * n_pos, n_nodes) from nodal values to gradients."""
        distance, near = self._tree.query(lifted(pos, self._lift), self._count + 1)
        near = near[:, :-1].astype(np.int32)
        rows = np.empty((len(pos), 3, self._count))
        fit_rows(self._nodes, settled(pos), near, distance, self._degree, rows)
        starts = np.arange(3 * len(pos) + 1, dtype=np.int32) * self._count
        return sparse.csr_array(
            (rows.ravel(), np.repeat(near, 3, axis=0).ravel(), starts),
            (3 * len(pos), len(self._nodes)),
        )


@kernel
def fit_rows(
    nodes: Floats, pos: Floats, near: Ints, distance: Floats, degree: int, rows: Floats
) -> None:
    """Write what the nodes ``near`` add to each gradient, (n_pos, 3, count).

    ``distance`` has one more column, for the first node that is left out.
    """
    n_terms, count = (degree + 1) ** 2, near.shape[1]
    basis, offsets = np.empty((n_terms, count)), np.empty((4, count))
    gram, wanted = np.empty((n_terms, n_terms)), np.empty((3, n_terms))
    for point in range(len(pos)):
        scale = 1 / distance[point, count]
        for k in range(count):
            # A node's weight is zero and flat as it joins or leaves the stencil,
            # which keeps the result's own slope steady too.
            fade = max(1 - (distance[point, k] * scale) ** 2, 0.0)
            basis[0, k] = fade * np.sqrt(fade)
            offset = times(scale, minus(row(nodes, near[point, k]), row(pos, point)))
            offsets[0, k], offsets[1, k], offsets[2, k] = offset
            offsets[3, k] = inner(offset, offset)
        _solid_harmonics(offsets, degree, basis)
        np.dot(basis, basis.T, gram)
        for a in range(n_terms):
            gram[a, a] *= 1 + 1e-13 * (a > 3)  # in case the nodes are nearly flat
            for axis in range(3):  # at the origin only x, y and z have a gradient
                wanted[axis, a] = scale * (a == axis + 1)
        solve_small(gram, wanted)
        np.dot(wanted, basis, rows[point])
        for axis in range(3):
            for k in range(count):
                rows[point, axis, k] *= basis[0, k]


@kernel
def _solid_harmonics(points: Floats, degree: int, out: Floats) -> None:
    """Fill in a basis, times its first row, at points given as x, y, z and r².

    Its first terms are 1, x, y and z.
    """
    x, y, z, square = points[0], points[1], points[2], points[3]
    for axis in range(3):
        for k in range(len(x)):
            out[axis + 1, k] = points[axis, k] * out[0, k]
    for n in range(2, degree + 1):
        # A degree's terms: the real and imaginary part for each m > 0, and m = 0.
        before, last, new, end = (n - 2) ** 2, (n - 1) ** 2, n * n, (n + 1) ** 2
        real, imag = out[new - 3], out[new - 2]
        for k in range(len(x)):
            out[end - 3, k] = real[k] * x[k] - imag[k] * y[k]
        for k in range(len(x)):
            out[end - 2, k] = real[k] * y[k] + imag[k] * x[k]
        for j in range(-1, 2 * n - 2):  # Legendre's recurrence
            m = j // 2 + 1
            a, b = (2 * n - 1) / (n - m), (n + m - 1) / (n - m) * (m < n - 1)
            target = out[new + j if m else end - 1]
            one = out[last + j if m else new - 1]
            two = out[before + j if m else last - 1]
            for k in range(len(x)):
                target[k] = a * z[k] * one[k] - b * square[k] * two[k]
