"""Forward solutions for many conductivities of one tissue, from a few solves.

The stiffness matrix is K + s K₁, so a gain is a constant plus terms c / (s + λ)
with λ ≥ 0. A rational function through m solves, with its poles near their
mirror images, has an error of about Π |s - sₖ| / (s + sₖ) for every λ at once.
"""

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import logsumexp

from ...io.grids import copy_sources
from ...io.types import SourcesLike
from ...tissues.plausible import warn_implausible
from ...tissues.roles import BONE, role
from ...utils.arrays import Floats
from ...utils.checks import check_number, check_values
from ...utils.jobs import run_jobs
from ...utils.logs import Verbose, verbose
from ..lead_field import LeadField, LeadFieldLike, check_gain_memory, load_lead_field
from ..pack import pack_forward
from ..sources import MID_GRAY
from .variants import Tissue, solve_scaled

# Bone that conducts less than this, in S/m, has its λ above s. Poles that are
# shifted up then cut the error to a third, as measured on layered spheres.
_INSULATING, _SHIFT, _GAIN = 0.03, 1.5, 3.0


@verbose
def sweep_conductivity(
    lead_field: LeadFieldLike,
    src: SourcesLike,
    conductivities: ArrayLike,
    *,
    tissue: str = "skull",
    mindist: float = 0.0,
    on_outside: str = "drop",
    cortical_depth: float = MID_GRAY,
    tol: float = 2e-3,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[mne.Forward]:
    """Compute a forward solution for each of a tissue's conductivities.

    This is faster than separate forward solutions. A finite-element model is solved
    at a few conductivities on one mesh, and the gain is interpolated between them.
    Spheres and ellipsoids are solved at every conductivity.

    Parameters
    ----------
    %(lead_field)s
    %(src)s
    conductivities : array-like, shape (n,)
        The tissue's conductivities, in S/m.
    tissue : str
        As in `compute_gain_derivative`.
    mindist, on_outside
        As in `make_forward_solution`.
    %(cortical_depth)s
    tol : float
        About the largest relative error that interpolation may add to a source's
        gain. 0 solves at every conductivity.
    n_jobs : int | None
        How many solves run at once, through joblib.
    %(verbose)s

    Returns
    -------
    fwds : list of mne.Forward
        A forward solution for each conductivity, in the same order.
    """
    lead_field = load_lead_field(lead_field)
    tol = check_number("tol", tol, "", zero=True)
    model, group = lead_field.model, Tissue.of(lead_field.model, tissue)
    factors = check_values("conductivities", conductivities, "S/m") / group.value
    models = [group.scale(model, factor) for factor in factors]
    for k in sorted({factors.argmin(), factors.argmax()}):
        warn_implausible(models[k].conductivity, group.names)
    src = lead_field.read_sources(src, mindist, on_outside)
    pos = lead_field.check_inside(lead_field.source_points(src, cortical_depth))
    check_gain_memory(len(lead_field.ch_names), len(pos), copies=2 * len(factors))
    nodes = choose_nodes(group, factors, tol if model.is_meshed else 0)
    n_solves = np.sum(nodes != 1)
    logger.info(f"Computing {len(factors)} conductivities from {n_solves} solves")
    solved = solve_all(lead_field, group, nodes, n_jobs)
    mix = np.array([weights(group, nodes, factor) for factor in factors])
    gains = lead_field.blend_gains(solved, mix, pos)
    channels, mri_head_t = lead_field.sensors.channels, lead_field.mri_head_t
    return [
        pack_forward(gain, channels, mri_head_t, copy_sources(src), repr(scaled))
        for gain, scaled in zip(gains, models, strict=True)
    ]


def solve_all(
    lead_field: LeadField, tissue: Tissue, factors: Floats, n_jobs: int | None
) -> list[LeadField]:
    """Solve with a tissue scaled by each factor."""
    tasks = [(lead_field, tissue, factor) for factor in factors]
    return run_jobs(solve_scaled, tasks, n_jobs, "Conductivities")


def _insulates(tissue: Tissue, factors: Floats) -> bool:
    middle = tissue.value * np.sqrt(factors.min() * factors.max())
    return all(role(name) in BONE for name in tissue.names) and middle < _INSULATING


def weights(tissue: Tissue, nodes: Floats, factor: float | Floats) -> Floats:
    """Return the weights (..., n_nodes) of the gains at nodes, for other factors."""
    wanted = np.asarray(factor)[..., None, None]
    rising = np.sort(nodes)
    poles = np.sqrt(rising[1:] * rising[:-1]) * (
        _SHIFT if _insulates(tissue, nodes) else 1
    )
    same = np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1.0, nodes[:, None] - nodes)
    lagrange = np.where(same, 1.0, (wanted - nodes) / gaps).prod(axis=-1)
    return lagrange * ((nodes[:, None] + poles) / (wanted + poles)).prod(axis=-1)


def choose_nodes(tissue: Tissue, factors: Floats, tol: float) -> Floats:
    """Return the fewest factors to solve at; 1 is at hand already."""
    distinct = np.unique(factors)
    low, high = np.log(distinct[[0, -1]])
    grid, given = np.linspace(low, high, 201), [0.0] * bool(low - 0.4 < 0 < high + 0.4)
    allowed = tol * (_GAIN if _insulates(tissue, distinct) else 1)

    def log_error(free: Floats) -> Floats:
        gaps = np.abs(np.tanh((grid[:, None] - np.r_[given, free]) / 2))
        return np.log(gaps + 1e-12).sum(axis=1)

    for count in range(2, np.sum(distinct != 1) if tol else 0):
        angles = np.pi * (np.arange(count + len(given)) + 0.5) / (count + len(given))
        start = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
        start = start[np.argsort(np.abs(start))[len(given) :]]
        free = minimize(lambda x: logsumexp(6 * log_error(x)), start).x
        if np.exp(log_error(free).max()) <= allowed:
            return np.exp(np.r_[given, free])
    return distinct
