"""Jansen-Rit populations in mV and s, coupled as by Wendling et al. (2000)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ..utils.arrays import Floats

NORMAL_EXCITATION, NORMAL_INHIBITION = 3.25, 22.0
MEAN_DRIVE, DRIVE_STD = 90.0, 30.0
#: The input is drawn at this rate, on which its power spectrum depends.
DRIVE_RATE = 400.0
_SUBSTEPS = 2
_STEP = 1 / (DRIVE_RATE * _SUBSTEPS)
#: a, a, b and a_d, for the potentials y0, y1, y2 and y6.
_RATES = np.array([[100.0], [100.0], [50.0], [33.0]])
_C1, _C2, _C3, _C4 = 135.0, 108.0, 33.75, 33.75
_E0, _V0, _R = 2.5, 6.0, 0.56
#: From those potentials to the inputs of the sigmoids that feed them.
_WIRING = np.array([[0, 1, -1], [_C1, 0, 0], [_C3, 0, 0]])
#: The cubic through the last four values, newest first, at 0, 1/2 and 1 step ahead.
_AHEAD = np.array([[16, 0, 0, 0], [35, -35, 21, -5], [64, -96, 64, -16]]) / 16


def _firing(v: Floats | float) -> Floats:
    return 2 * _E0 / (1 + np.exp(np.minimum(_R * (_V0 - v), 700)))


def resting_potential() -> float:
    """Return y1 − y2 of a normal population at rest under the mean input."""
    excite, inhibit = NORMAL_EXCITATION / _RATES[0, 0], NORMAL_INHIBITION / _RATES[2, 0]

    def excess(v: float) -> float:
        y0 = excite * _firing(v)
        y1 = excite * (MEAN_DRIVE + _C2 * _firing(_C1 * y0))
        return float(y1 - inhibit * _C4 * _firing(_C3 * y0) - v)

    return float(brentq(excess, -2.0, 2.5))  # the lowest of three equilibria


def _equations(
    excitation: Floats, inhibition: Floats
) -> Callable[[Floats, Floats], Floats]:
    """Return the derivative of the state: potentials and their slopes, (2, 4, n)."""
    gains = _RATES * [excitation, excitation, inhibition, excitation]
    counts, damping, stiffness = np.array([[1], [_C2], [_C4]]), 2 * _RATES, _RATES**2

    def derivative(state: Floats, pulses: Floats) -> Floats:
        change = np.empty_like(state)
        change[0], force = state[1], change[1]
        np.multiply(counts, _firing(_WIRING @ state[0, :3]), out=force[:3])
        force[1] += pulses
        force[3] = force[0]
        force *= gains
        force -= damping * state[1]
        force -= stiffness * state[0]
        return change

    return derivative


def integrate(
    excitation: Floats,
    inhibition: Floats,
    coupling: Floats | None,
    drive: Callable[[], Floats],
    times: Floats,
) -> Floats:
    """Return y1 − y2 (n, n_times) at rising ``times``, from a state of zero at 0.

    ``drive`` gives the next input at `DRIVE_RATE`; it is linear in between.
    The method is Runge-Kutta's of order 4. The coupling's potential is slow, so
    it is extrapolated over each step, which takes one matrix product for four.
    """
    derivative, n, h = _equations(excitation, inhibition), len(excitation), _STEP
    state, past, out = np.zeros((2, 4, n)), np.zeros((4, n)), np.empty((len(times), n))
    steps = (times / h).astype(int)
    first = np.searchsorted(steps, np.arange(steps[-1] + 2)).tolist()
    basis, after = _hermite(times / h - steps), drive()
    for step in range(steps[-1] + 1):
        if not (part := step % _SUBSTEPS):
            before, after = after, drive()
        share = (part + np.array([[0], [0.5], [1]])) / _SUBSTEPS
        pulses = before + share * (after - before)
        if coupling is not None:
            past[1:], past[0] = past[:-1], state[0, 3] @ coupling
            pulses += _AHEAD @ past
        k1 = derivative(state, pulses[0])
        k2 = derivative(state + h / 2 * k1, pulses[1])
        k3 = derivative(state + h / 2 * k2, pulses[1])
        k4 = derivative(state + h * k3, pulses[2])
        old, state = state, state + h / 6 * (k1 + k4 + 2 * (k2 + k3))
        if first[step] < first[step + 1]:
            rows = slice(first[step], first[step + 1])
            ends = np.vstack([old[:, 1] - old[:, 2], state[:, 1] - state[:, 2]])
            out[rows] = basis[rows] @ ends
    return out.T


def _hermite(u: Floats) -> Floats:
    """Return the weights of a step's first value and slope, and of its last."""
    v = 1 - u
    return np.column_stack(
        [
            v * v * (1 + 2 * u),
            _STEP * u * v * v,
            u * u * (1 + 2 * v),
            -_STEP * u * u * v,
        ]
    )
