"""Gauss-Newton descent in a trust region, for many small problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...utils.arrays import Floats, Ints, dot, norm

#: The share of the cost that a step must promise, for a descent to go on.
TOLERANCE = 2e-6
_MAX_STEPS = 100
_DAMPINGS = np.geomspace(1e-13, 1e7, 121)  # over the largest curvature


class Quadratic(NamedTuple):
    """Costs near some points: ``cost - 2 pull · step + step · curvature · step``."""

    cost: Floats
    pull: Floats
    curvature: Floats

    @classmethod
    def of(cls, residual: Floats, jacobian: Floats) -> "Quadratic":
        """Make that of residuals (n, m), with the model's slopes (n, p, m)."""
        pull = (jacobian @ residual[..., None])[..., 0]
        return cls(dot(residual, residual), pull, jacobian @ jacobian.mT)

    def least(self) -> Floats:
        """Return the lowest cost that it foresees."""
        step = _step(self.pull, self.curvature, np.full(len(self.cost), np.inf))
        return np.maximum(self.cost - dot(step, self.pull), 0)


#: Takes points (n, p) and the numbers of their problems.
Evaluate = Callable[[Floats, Ints], Quadratic]
#: Moves points to where they are allowed, or to NaN. It also returns the outward
#: normals (n, k, p) of the walls that they were stopped at, orthonormal or zero.
Confine = Callable[[Floats], tuple[Floats, Floats]]


def descend(
    evaluate: Evaluate,
    confine: Confine,
    start: Floats,
    reach: float,
    tol: float = TOLERANCE,
) -> tuple[Floats, Floats]:
    """Return a local minimum (n, p) near each start, and its cost.

    The parameters share one unit, in which ``reach`` is the longest step. Only
    steps that lower the cost are taken, so it may have jumps. A problem ends when
    a step promises less than ``tol`` times its cost, or is too short to matter.
    """
    x, todo = start.copy(), np.arange(len(start))
    now = Quadratic(*map(np.array, evaluate(x, todo)))
    walls, radius = (
        np.zeros_like(confine(x[:1])[1]).repeat(len(x), 0),
        np.full(len(x), reach),
    )
    for _ in range(_MAX_STEPS):
        pull, curvature = now.pull[todo], now.curvature[todo]
        step = _step_along(walls[todo], pull, curvature, radius[todo])
        promise = dot(step, 2 * pull - (curvature @ step[..., None])[..., 0])
        busy = (promise > tol * np.abs(now.cost[todo])) & (norm(step) > 1e-5 * reach)
        todo, step, promise = todo[busy], step[busy], promise[busy]
        if not len(todo):
            break
        trial, met = confine(x[todo] + step)
        trial = np.where(np.isnan(trial).any(axis=1, keepdims=True), x[todo], trial)
        new = evaluate(trial, todo)
        ratio = (now.cost[todo] - new.cost) / promise
        grown = np.minimum(np.maximum(radius[todo], 2 * norm(step)), reach)
        radius[todo] = np.where(
            ratio > 0.25, grown, norm(step) / np.where(ratio > 0, 2, 4)
        )
        better = ratio > 0
        x[todo[better]], walls[todo[better]] = trial[better], met[better]
        for old, values in zip(now, new, strict=True):
            old[todo[better]] = values[better]
    return x, now.cost


def _step_along(
    walls: Floats, pull: Floats, curvature: Floats, radius: Floats
) -> Floats:
    """Return steps that slide along the walls that they would cross."""
    step = _step(pull, curvature, radius)
    walls = walls * (walls @ step[..., None] > 0)
    if not walls.any():
        return step
    free = np.eye(pull.shape[1]) - walls.mT @ walls
    # Without any curvature across a wall, rounding would make a step across it.
    stiff = walls.mT @ walls * np.trace(curvature, axis1=1, axis2=2)[:, None, None]
    return _step(dot(free, pull[:, None]), free @ curvature @ free + stiff, radius)


def _step(pull: Floats, curvature: Floats, radius: Floats) -> Floats:
    """Return the least damped step that is no longer than the radius."""
    values, vectors = np.linalg.eigh(curvature)
    top = np.where(values[:, -1:] > 0, values[:, -1:], np.inf)
    along = (pull[:, None] @ vectors) / top[:, None]
    steps = along / (np.maximum(values / top, 0)[:, None] + _DAMPINGS[:, None])
    first = np.minimum((norm(steps) > radius[:, None]).sum(axis=1), len(_DAMPINGS) - 1)
    return (vectors @ steps[np.arange(len(pull)), first, :, None])[..., 0]
