"""Choose a sparse solver, check that it fits in memory, and set it up."""

import logging
from importlib import import_module
from weakref import WeakKeyDictionary

import numpy as np

from ...utils.arrays import Floats, Ints, blocks
from ...utils.checks import check_option
from ...utils.memory import require_memory
from ...utils.parallel import count_workers
from ..assembly import cell_stiffness
from ..mesh import Mesh
from .cholmod import Cholmod
from .dissection import Dissection, dissect
from .multifrontal import Multifrontal
from .multigrid import Multigrid

logger = logging.getLogger("mne")

#: By the elements' order: the unknowns past which "auto" iterates.
_ITERATE = {1: 20_000, 2: 150_000}
_BLOCK = 64  # the most loads that a thread takes through a factor
_ADVICE = "Use a coarser resolution, fewer channels or a lower n_jobs."
#: Each mesh's elimination order, which holds for any conductivities.
_PLANS: WeakKeyDictionary[Mesh, Dissection] = WeakKeyDictionary()


def check_solver(solver: str) -> None:
    """Require a solver's name, and that it is installed."""
    check_option("solver", solver, ("auto", "cholmod", "scipy", "multigrid"))
    if solver == "cholmod":
        try:
            import_module("sksparse.cholmod")
        except ImportError as error:
            raise ImportError(
                'solver="cholmod" needs scikit-sparse (the extra "cholmod"), '
                f"which did not import: {error}"
            ) from error


def pick_solver(solver: str, mesh: Mesh) -> str:
    """Resolve "auto": multigrid for large meshes of low order, or else a factor."""
    check_solver(solver)
    if solver != "auto":
        return solver
    large = len(mesh.nodes) > _ITERATE.get(mesh.order, np.inf)
    return "multigrid" if large else "scipy"


class Direct:
    """The factorised stiffness matrix."""

    def __init__(
        self,
        mesh: Mesh,
        sigma: Floats,
        plan: Dissection,
        backend: type[Cholmod | Multifrontal],
    ) -> None:
        local = cell_stiffness(mesh, sigma)
        local[0, 0, 0] *= 2  # grounds one node; no current leaves by it
        self._n_nodes = len(mesh.nodes)
        self.threaded = backend is Multifrontal  # CHOLMOD has threads of its own
        self._factor = backend(plan, mesh.cells, local)

    def share(self, n_loads: int) -> list[slice]:
        """Return the loads to solve for at a time."""
        workers = count_workers() if self.threaded else 1
        count = workers * -(-n_loads // (workers * _BLOCK))
        return blocks(n_loads, max(-(-n_loads // count), 16))

    def new_loads(self, n_loads: int) -> Floats:
        """Return zeros for `solve`."""
        return np.zeros((self._n_nodes, n_loads))

    def solve(self, loads: Floats, keep: Ints) -> Floats:
        """Return the potential at ``keep`` for each column, which must sum to zero.

        The loads may be overwritten.
        """
        return self._factor.solve(loads, keep)


def make_solver(
    mesh: Mesh, sigma: Floats, solver: str, n_loads: int = 1, reserve: int = 0
) -> Direct | Multigrid:
    """Prepare to solve for the potential in an insulated conductor of one piece.

    ``sigma`` is as for `cell_stiffness`. The caller will need ``reserve`` bytes
    beside the solver's.
    """
    solver, n = pick_solver(solver, mesh), len(mesh.nodes)
    task = f"Solving for {n:,} unknowns"
    if solver == "multigrid":
        shared, each = Multigrid.count_bytes(mesh)
        threads = min(count_workers(), len(Multigrid.share(n_loads)))
        _admit(reserve + shared + threads * each, task, solver)
        return Multigrid(mesh, sigma)
    # No head's factor is smaller, and ordering a huge mesh would take minutes.
    require_memory(int(30 * n ** (4 / 3)), task, _ADVICE)
    backend = Cholmod if solver == "cholmod" else Multifrontal
    if (plan := _PLANS.get(mesh)) is None:
        plan = _PLANS[mesh] = dissect(mesh)
    n_entries = mesh.cells.size * mesh.cells.shape[1]
    reserve += 40 * n * min(n_loads, _BLOCK * count_workers())
    _admit(reserve + plan.n_bytes + backend.BYTES_PER_ENTRY * n_entries, task, solver)
    return Direct(mesh, sigma, plan, backend)


def _admit(n_bytes: int, task: str, solver: str) -> None:
    require_memory(n_bytes, task, _ADVICE)
    logger.info(f"    {task} with the {solver} solver (about {n_bytes / 1e9:.1f} GB)")
