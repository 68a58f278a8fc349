"""An epileptic patch of neural populations on the cortex."""

from functools import partial
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ..io.estimates import read_src
from ..io.types import RandomLike, SourcesLike
from ..utils.arrays import Floats, blocks
from ..utils.checks import check_number
from ..utils.jobs import run_jobs, spawn_seeds
from ..utils.logs import Verbose, verbose
from ..utils.memory import require_memory
from .jansen_rit import NORMAL_EXCITATION, resting_potential
from .patch_area import Patch, lay_patch, source_areas
from .populations import (
    MAX_COUPLED,
    check_excitation,
    sample_times,
    simulate_neural_mass,
)

_BLOCK = 1024  # populations in a task; they fit in the processor's cache
_WIDEST = 0.5  # m


@verbose
def simulate_epileptic_patch(
    src: SourcesLike,
    center: ArrayLike | tuple[str, int],
    duration: float = 20.0,
    *,
    radius: float = 0.03,
    spread: float = 0.015,
    coupled: bool = True,
    coupling_width: float = 0.01,
    coupling_gain: float = 1.0,
    excitation: float = 3.55,
    background: bool = True,
    moment_density: float = 5.25e-4,
    sfreq: float = 400.0,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.SourceEstimate:
    """Simulate interictal spikes, with a Jansen-Rit population at each source.

    The model is that of Blenkmann (2012).

    Parameters
    ----------
    src : mne.SourceSpaces | path-like | mne.Forward
        A surface source space. Pass the forward solution if it dropped sources.
    center : tuple | array, shape (3,)
        A hemisphere and a source's vertex, as in ``("lh", 120)``. Or a position in
        m in the frame of ``src``, whose nearest source is taken; for a forward
        solution that is the head frame, as for an electrode.
    duration : float
        The simulation's length in s.
    radius : float
        The patch's radius in m. All distances are along the cortex.
    spread : float
        The SD in m of the Gaussian weight W, which is 1 at the centre.
    coupled : bool
        ``True`` raises each population's gain in proportion to W, and couples
        them. ``False`` mixes one spiking population, by W, into normal ones, so
        that the whole patch spikes at once.
    coupling_width : float
        The SD in m of the coupling's Gaussian decay.
    coupling_gain : float
        The sum of the gains into each population. The default, which Blenkmann (2012)
        uses, is weak; about 100 makes several times as many populations spike.
    excitation : float
        The gain A at the centre, in mV; elsewhere it falls to the normal 3.25.
    background : bool
        Whether every other source gets an independent normal population. If not,
        the result has only the patch's sources; their values are the same.
    moment_density : float
        The dipole moment in A·m for each m² of cortex, and for each mV by which the
        potential differs from rest.
    sfreq : float
        The sampling rate in Hz.
    %(rng)s
    n_jobs : int | None
        How many processes simulate the background. The result is the same.
    %(verbose)s

    Returns
    -------
    stc : mne.SourceEstimate
        Dipole moments along the cortex's normals, in A·m.
    """
    src = _read_cortex(src)
    _check_lengths(radius=radius, spread=spread, coupling_width=coupling_width)
    check_number("coupling_gain", coupling_gain, "(a gain)", zero=True)
    check_number("moment_density", moment_density, "A·m/m²/mV")
    check_excitation(check_number("excitation", excitation, "mV"))
    patch, areas = lay_patch(src, center, radius), source_areas(src)
    rows = np.arange(len(areas)) if background else np.sort(patch.rows)
    data = np.empty((len(rows), len(sample_times(duration, sfreq, len(rows)))))
    _report(patch, areas, coupled)
    weight = np.exp(-((patch.distance / spread) ** 2) / 2)
    seeds = spawn_seeds(rng, 2)
    run = partial(simulate_neural_mass, duration=duration, sfreq=sfreq)
    inside = np.searchsorted(rows, patch.rows)
    if coupled:
        coupling = coupling_matrix(patch.between(), weight, coupling_width)
        gains = NORMAL_EXCITATION + (excitation - NORMAL_EXCITATION) * weight
        data[inside] = run(gains, coupling=coupling_gain * coupling, rng=seeds[0])
    else:
        gains = np.r_[excitation, np.full(len(weight) - 1, NORMAL_EXCITATION)]
        own = run(gains, rng=seeds[0])
        data[inside] = own + weight[:, None] * (own[0] - own)
    _fill(data, np.setdiff1d(np.arange(len(rows)), inside), run, seeds[1], n_jobs)
    data -= resting_potential()
    data *= moment_density * areas[rows, None]
    left, right = src[0]["vertno"], src[1]["vertno"]
    vertices = [
        left[rows[rows < len(left)]],
        right[rows[rows >= len(left)] - len(left)],
    ]
    subject = src[0].get("subject_his_id")
    return mne.SourceEstimate(data, vertices, 0.0, 1 / sfreq, subject)


def coupling_matrix(distance: Floats, weight: Floats, width: float) -> Floats:
    """Return the gains from rows to columns; each column sums to 1."""
    if len(weight) == 1:
        return np.zeros((1, 1))
    exponent = -((distance / width) ** 2) / 2
    np.fill_diagonal(exponent, -np.inf)
    # Relative to the nearest neighbour, so that a narrow kernel does not underflow.
    gains = np.exp(np.maximum(exponent - exponent.max(axis=0), -200))
    gains *= 1 + weight[:, None]
    np.fill_diagonal(gains, 0)
    return gains / gains.sum(axis=0)


def _run_normal(run: Any, n: int, seed: Any) -> Floats:
    return run(np.full(n, NORMAL_EXCITATION), rng=seed)


def _fill(data: Floats, rows: Any, run: Any, seed: Any, n_jobs: int | None) -> None:
    """Give these rows independent, normal populations."""
    if not (parts := [rows[part] for part in blocks(len(rows), _BLOCK)]):
        return
    seeds = seed.spawn(len(parts))
    tasks = [(run, len(part), own) for part, own in zip(parts, seeds, strict=True)]
    results = run_jobs(_run_normal, tasks, n_jobs, "Populations")
    for part, potentials in zip(parts, results, strict=True):
        data[part] = potentials


def _read_cortex(src: Any) -> mne.SourceSpaces:
    src = read_src(src)[0]
    if src.kind != "surface" or any(space.get("tris") is None for space in src):
        raise ValueError(
            f"A patch needs a surface source space with triangles; src is {src.kind}. "
            "Make one with mne.setup_source_space."
        )
    return src


def _check_lengths(**lengths: float) -> None:
    for name, value in lengths.items():
        if check_number(name, value, "m") > _WIDEST:
            raise ValueError(f"{name} is {value:g} m, wider than a head. Is it in mm?")


def _report(patch: Patch, areas: Floats, coupled: bool) -> None:
    n = len(patch.rows)
    if coupled:
        advice = "Use a smaller radius or a coarser source space."
        if n > MAX_COUPLED:
            raise ValueError(
                f"The patch has {n:,} sources; at most {MAX_COUPLED:,} can be coupled. "
                + advice
            )
        require_memory(40 * n**2, f"Coupling {n:,} populations", advice)
    if n == 1:
        warn("The patch has one source. Use a larger radius or a finer source space.")
    logger.info(
        f"The patch has {n:,} populations on {1e4 * areas[patch.rows].sum():.1f} cm²"
    )
