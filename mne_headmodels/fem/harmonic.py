"""The gradient of a harmonic field, from a local fit to its nodal values.

A finite-element gradient jumps from cell to cell and is least accurate at
interfaces, where cortical sources lie. In uniform tissue a lead potential is
harmonic, so a harmonic polynomial fitted to the nearby nodes of that tissue
does better, and it changes continuously with the position.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..utils.arrays import Floats, dot

#: By the elements' order: the polynomial's degree, and how many nodes it fits.
_STENCILS = {2: (4, 90), 3: (5, 140), 4: (6, 200)}


class HarmonicFit:
    """Fits over the ``nodes`` of one uniform, isotropic tissue."""

    def __init__(self, nodes: Floats, order: int) -> None:
        self._nodes, self._tree = nodes, cKDTree(nodes)
        self._degree, self._count = _STENCILS[order]

    def gradient(self, pos: Floats) -> sparse.csr_array:
        """Return the matrix (3 * n_pos, n_nodes) from nodal values to gradients."""
        distance, near = self._tree.query(pos, self._count + 1)
        # A node's weight is zero and flat as it joins or leaves the stencil,
        # which keeps the result's own slope steady too.
        reach, near = distance[:, -1:], near[:, :-1]
        weight = (1 - (distance[:, :-1] / reach) ** 2) ** 3
        offsets = (self._nodes[near] - pos[:, None]) / reach[..., None]
        basis = _solid_harmonics(offsets, self._degree)
        weighted = basis * weight[:, None]
        gram = weighted @ basis.mT
        n = gram.shape[-1]
        gram[:, range(4, n), range(4, n)] *= 1 + 1e-13  # if the nodes are nearly flat
        # At the origin only the terms x, y and z have a gradient.
        rows = np.linalg.solve(gram, np.eye(n)[:, 1:4]).mT @ weighted / reach[..., None]
        columns = np.repeat(near, 3, axis=0)
        starts = np.arange(len(columns) + 1) * self._count
        return sparse.csr_array(
            (rows.ravel(), columns.ravel(), starts), (len(columns), len(self._nodes))
        )


def _solid_harmonics(points: Floats, degree: int) -> Floats:
    """Return a basis (n, n_terms, k) at points (n, k, 3), from 1, x, y, z on."""
    x, y, z = np.ascontiguousarray(points.transpose(2, 0, 1))
    r2 = dot(points, points)
    out = np.empty((len(points), (degree + 1) ** 2, points.shape[1]))
    real, imag = np.ones_like(x), np.zeros_like(x)  # of (x + iy)^m
    for m in range(degree + 1):
        before, radial = np.zeros_like(x), np.ones_like(x)
        for n in range(m, degree + 1):  # Legendre's recurrence
            out[:, n * n + (2 * m - 2 if m else 2 * n)] = radial * real
            if m:
                out[:, n * n + 2 * m - 1] = radial * imag
            after = ((2 * n + 1) * z * radial - (n + m) * r2 * before) / (n - m + 1)
            before, radial = radial, after
        real, imag = real * x - imag * y, real * y + imag * x
    return out
