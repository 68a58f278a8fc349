"""Simulate neural populations, alone or coupled."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..io.types import RandomLike
from ..utils.arrays import Floats
from ..utils.checks import check_number
from ..utils.docs import fill_doc
from ..utils.jobs import spawn_seeds
from ..utils.memory import require_memory
from .jansen_rit import DRIVE_STD, MEAN_DRIVE, NORMAL_INHIBITION, integrate

MAX_DURATION = 3600.0  # s
MAX_COUPLED = 10_000
WARMUP = 2.0  # s


@fill_doc
def simulate_neural_mass(
    excitation: ArrayLike = 3.25,
    duration: float = 20.0,
    *,
    coupling: ArrayLike | None = None,
    inhibition: ArrayLike = NORMAL_INHIBITION,
    drive: ArrayLike = MEAN_DRIVE,
    drive_std: ArrayLike = DRIVE_STD,
    sfreq: float = 400.0,
    warmup: float = WARMUP,
    rng: RandomLike = None,
) -> Floats:
    """Simulate neural populations by the model of Jansen and Rit (1995).

    Potentials are in mV, as is usual for this model.

    Parameters
    ----------
    excitation : float | array, shape (n_populations,)
        The excitatory gain A in mV. 3.25 gives background activity, and 3.4-3.6
        gives spikes.
    duration : float
        The simulation's length in s, up to an hour.
    coupling : array, shape (n_populations, n_populations) | None
        The gain K from each row's population to each column's; about 100 lets
        spikes spread. The diagonal must be zero.
    inhibition : float | array, shape (n_populations,)
        The inhibitory gain B in mV.
    drive, drive_std : float | array, shape (n_populations,)
        The mean and SD, in pulses/s, of each population's own input. The input is the
        absolute value of Gaussian noise, drawn at 400 Hz. An SD of 0 fixes the input.
    sfreq : float
        The result's sampling rate in Hz. It samples the same signal at any rate,
        with no filter against aliasing.
    warmup : float
        How long in s the populations run, from a state of zero, before time 0.
    %(rng)s

    Returns
    -------
    potentials : array, shape (n_populations, n_times)
        The pyramidal cells' mean membrane potential, y1 − y2, in mV.
    """
    given = {
        "excitation": excitation,
        "inhibition": inhibition,
        "drive": drive,
        "drive_std": drive_std,
    }
    coupling = None if coupling is None else _check_coupling(coupling)
    excite, inhibit, mean, std = _per_population(given, coupling)
    check_excitation(excite)
    times = sample_times(duration, sfreq, len(excite))
    times += check_number("warmup", warmup, "s", zero=True)
    if warmup > MAX_DURATION:
        raise ValueError(f"warmup is limited to {MAX_DURATION:g} s, got {warmup:g}.")
    noise = np.random.default_rng(spawn_seeds(rng, 1)[0])

    def pulses() -> Floats:
        return abs(mean + std * noise.standard_normal(len(mean)))

    return integrate(excite, inhibit, coupling, pulses, times)


def sample_times(duration: float, sfreq: float, n_populations: int) -> Floats:
    """Return the times of a simulation that is not too large."""
    duration = check_number("duration", duration, "s")
    count = round(duration * check_number("sfreq", sfreq, "Hz"))
    if duration > MAX_DURATION or count < 1:
        raise ValueError(
            f"duration must be from one sample to {MAX_DURATION:g} s, got {duration:g}."
        )
    require_memory(
        8.0 * count * (2 * n_populations + 12),
        f"Simulating {n_populations:,} populations for {count:,} samples",
        "Shorten duration, lower sfreq, or use fewer sources.",
    )
    return np.arange(count) / sfreq


def check_excitation(excitation: Any) -> None:
    """Refuse a gain in volts, which would give a flat line."""
    if 0 < np.max(excitation) < 0.1:
        raise ValueError(
            f"excitation is in mV, normally 3.25; got {np.max(excitation):g}. If that "
            "is in V, multiply it by 1000."
        )


def _check_coupling(coupling: Any) -> Floats:
    shape = np.shape(coupling)
    if len(shape) != 2 or shape[0] != shape[1] or not 0 < shape[0] <= MAX_COUPLED:
        raise ValueError(
            f"coupling must be a square matrix of up to {MAX_COUPLED:,} populations, "
            f"got the shape {shape}."
        )
    matrix = np.ascontiguousarray(coupling, float)
    if not np.isfinite(matrix).all() or matrix.diagonal().any():
        raise ValueError("coupling must be finite, with zeros on its diagonal.")
    return matrix


def _per_population(given: dict[str, Any], coupling: Floats | None) -> list[Floats]:
    arrays = {name: np.atleast_1d(np.asarray(v, float)) for name, v in given.items()}
    n = max(map(len, arrays.values())) if coupling is None else len(coupling)
    for name, array in arrays.items():
        if array.shape not in ((1,), (n,)):
            raise ValueError(
                f"{name} must be one number or {n}, one for each population; got the "
                f"shape {array.shape}."
            )
        if not (np.isfinite(array) & (array >= 0)).all():
            raise ValueError(f"{name} must be finite and not negative.")
    return [np.broadcast_to(array, n) for array in arrays.values()]
