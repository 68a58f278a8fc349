"""The gain anywhere in the brain, from the lead potentials at its nodes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ...analytic.coils import Coils
from ...analytic.contacts import OpenField
from ...utils.arrays import Floats, Ints, settled
from ...utils.compiled import kernel
from .contacts import Lift
from .open_field import open_gain


class Fit(Protocol):
    """A way to get gradients from the values at the nodes that hold sources."""

    def gradient(self, pos: Floats) -> sparse.csr_array:
        """Return the matrix (3 * n_pos, n_nodes) from values to gradients."""


@dataclass(frozen=True, eq=False)
class LeadPotentials:
    """Each probe's lead potential (n_nodes, n_probes) at the brain's nodes.

    The coils come first, and the contacts last. Both lack their field in open
    space, which is too sharp to fit and is added exactly.
    """

    values: Floats
    nodes: Floats
    coils: Coils
    field: OpenField | None = None
    lift: Lift | None = None

    def gain(self, pos: Floats, matrix: sparse.csr_array) -> Floats:
        """Return (n_pos, 3, n_probes), given the `Fit.gradient` of the positions."""
        values, nodes = self.values, self.nodes
        # In a mixed cell, the fit also turns a uniform field into its tissue's.
        turn = (matrix @ nodes).reshape(-1, 3, 3)
        gain = _product(matrix, values).reshape(len(pos), 3, -1)
        gain[..., : len(self.coils)] += turn @ self.coils.vector_potential(pos)
        if self.field is not None:
            open_ = open_gain(self.field, self.lift, pos, turn, matrix, nodes)
            gain[..., -open_.shape[2] :] += open_
        return gain


def _product(matrix: sparse.csr_array, values: Floats) -> Floats:
    """Multiply in double precision, for which SciPy would copy all the values."""
    out = np.zeros((matrix.shape[0], values.shape[1]))
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    starts, columns = (settled(a, np.int32) for a in (matrix.indptr, matrix.indices))
    _add_rows(starts, columns, settled(matrix.data), settled(values, dtype), out)
    return out


@kernel
def _add_rows(
    starts: Ints, columns: Ints, weights: Floats, values: Floats, out: Floats
) -> None:
    for k in range(len(out)):
        total, rest = out[k], starts[k + 1] - (starts[k + 1] - starts[k]) % 4
        for entry in range(starts[k], rest, 4):
            p, q = values[columns[entry]], values[columns[entry + 1]]
            r, s = values[columns[entry + 2]], values[columns[entry + 3]]
            a, b = weights[entry], weights[entry + 1]
            c, d = weights[entry + 2], weights[entry + 3]
            for i in range(len(total)):
                total[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i])
        for entry in range(rest, starts[k + 1]):
            weight, row = weights[entry], values[columns[entry]]
            for i in range(len(total)):
                total[i] += weight * row[i]
