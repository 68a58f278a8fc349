"""Choose a sparse solver, check that it fits in memory, and factorise."""

import logging
from importlib import import_module

import numpy as np

from ..utils.arrays import Floats, Ints
from ..utils.checks import check_option
from ..utils.memory import require_memory
from .assembly import cell_stiffness
from .cholmod import Cholmod
from .dissection import dissect
from .mesh import Mesh
from .multifrontal import Multifrontal

logger = logging.getLogger("mne")


def pick_solver(solver: str) -> str:
    """Return "cholmod" or "scipy"; "auto" is CHOLMOD if it can be imported."""
    check_option("solver", solver, ("auto", "cholmod", "scipy"))
    if solver == "scipy":
        return solver
    try:
        import_module("sksparse.cholmod")
    except ImportError as error:
        if solver == "cholmod":
            raise ImportError(
                'solver="cholmod" needs scikit-sparse (the extra "cholmod"), '
                f"which did not import: {error}"
            ) from error
        return "scipy"
    return "cholmod"


class Solver:
    """The factorised stiffness matrix of an insulated conductor.

    Parameters
    ----------
    mesh : Mesh
        The conductor, in one piece.
    sigma : array, shape (n_cells, 3, 3)
        The conductivity tensors in S/m.
    solver : str
        See `pick_solver`.
    reserve : int
        The bytes that the caller will need beside the factor.
    """

    def __init__(
        self, mesh: Mesh, sigma: Floats, solver: str, reserve: int = 0
    ) -> None:
        solver = pick_solver(solver)
        backend = Cholmod if solver == "cholmod" else Multifrontal
        plan = dissect(mesh)
        n_entries = mesh.cells.size * mesh.cells.shape[1]
        n_bytes = plan.n_bytes + backend.BYTES_PER_ENTRY * n_entries + reserve
        require_memory(
            n_bytes,
            f"Solving for {len(mesh.nodes):,} unknowns",
            "Use a coarser resolution or fewer channels.",
        )
        logger.info(
            f"    Factorising {len(mesh.nodes):,} unknowns with the {solver} solver "
            f"(about {n_bytes / 1e9:.1f} GB)"
        )
        local = cell_stiffness(mesh, sigma)
        local[0, 0, 0] *= 2  # grounds one node; no current leaves by it
        self._rank, self._order = plan.rank, np.argsort(plan.rank)
        self._factor = backend(plan, plan.rank[mesh.cells], local)

    def solve(self, loads: Floats, keep: Ints) -> Floats:
        """Return the potential at ``keep`` for each column, which must sum to zero."""
        return self._factor.solve(loads[self._order])[self._rank[keep]]
