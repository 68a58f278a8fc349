"""CHOLMOD, through scikit-sparse 0.4 or 0.5."""

import numpy as np
from scipy import sparse

from ...utils.arrays import Floats, Ints
from ..assembly import assemble
from .dissection import Dissection

_LONG_INDICES = 8 * 2**30  # bytes of a factor that may outgrow 32-bit indices


class Cholmod:
    """CHOLMOD's factor, with the interface of `Multifrontal`.

    It eliminates in the order of ``plan``, whose memory estimate thus holds.
    """

    BYTES_PER_ENTRY = 36

    def __init__(self, plan: Dissection, cells: Ints, local: Floats) -> None:
        from sksparse import cholmod

        self._rank, self._order = plan.rank, np.argsort(plan.rank)
        matrix = assemble(plan.rank[cells], local, len(plan.rank)).T  # symmetric: CSC
        if long := plan.n_bytes > _LONG_INDICES:
            matrix.indices = matrix.indices.astype(np.int64)
            matrix.indptr = matrix.indptr.astype(np.int64)
        if hasattr(cholmod, "cho_factor"):
            self._solve = cholmod.cho_factor(
                matrix, lower=True, order="natural", supernodal_mode="supernodal"
            ).solve
        else:
            old_style = sparse.csc_matrix(matrix)  # this may narrow the indices
            old_style.indices, old_style.indptr = matrix.indices, matrix.indptr
            self._solve = cholmod.cholesky(
                old_style,
                mode="supernodal",
                ordering_method="natural",
                use_long=long,
            ).solve_A

    def solve(self, loads: Floats, keep: Ints) -> Floats:
        """Return the solution at the nodes ``keep`` for each column of ``loads``."""
        solution = self._solve(np.asfortranarray(loads[self._order]))
        return np.reshape(solution, loads.shape)[self._rank[keep]]
