"""Importance samples of dipoles' places, with the unknowns held fixed.

The curvature at the best fit misleads if the signal is weak, if the source is next to
contacts, or if a second place fits as well. So the places around every good fit are
sampled from a growing mixture of normal laws, and weighed by how well they fit.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...utils.arrays import Floats, Ints, dot, norm
from .conditional import HOPELESS, Conditional
from .normals import paired_normals, root

#: Samples around the best fit, by how much wider than its curvature says they lie.
_FIRST = (1.25, 48), (2.5, 16)
_N_FURTHER, _N_CENTERS, _N_ROUNDS = 20, 6, 5
#: Effective samples that will do; more near contacts, where the law is far from normal.
_ENOUGH, _ENOUGH_NEAR = 70, 150
#: Fewer in a head of many tissues, where each costs more and many fall into CSF.
_ENOUGH_DETAILED = 35
#: The share of the weight that may lie elsewhere than the curvature says.
_MISPLACED = 0.1


class _Law(NamedTuple):
    """A normal law, by a root of its covariance, and how many samples it gives."""

    center: Floats
    factor: Floats
    size: int


@dataclass(eq=False)
class _Cloud:
    """One dipole's samples, their costs, and the laws that they came from."""

    laws: list[_Law] = field(default_factory=list)
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    costs: Floats = field(default_factory=lambda: np.empty(0))

    def draw(self, law: _Law) -> None:
        normal = paired_normals(law.size, 1 + 32 * (len(self.laws) % 16))
        self.points = np.vstack([self.points, law.center + normal @ law.factor])
        self.laws.append(law)

    def weights(self, costs: Floats | None = None) -> Floats:
        """Return the samples' weights, for their own costs or for others."""
        centers, factors, sizes = map(np.array, zip(*self.laws, strict=True))
        z = (self.points - centers[:, None]) @ np.linalg.inv(factors)
        heights = np.log(sizes) - np.linalg.slogdet(factors)[1]
        density = logsumexp(heights[:, None] - dot(z, z) / 2, axis=0)
        return softmax(-(self.costs if costs is None else costs) / 2 - density)

    def is_normal(self, curvature: Floats) -> bool:
        """Tell whether the curvature at the best fit foretells the weights."""
        if (outside := np.isinf(self.costs)).all():
            return True
        offsets = self.points - self.laws[0].center
        foretold = np.where(outside, np.inf, dot(offsets @ curvature, offsets))
        return bool(abs(self.weights() - self.weights(foretold)).sum() < 2 * _MISPLACED)


class Sampler:
    """Samples for all dipoles at once; each one's cost is divided by ``dilution``."""

    def __init__(self, alone: Conditional, dilution: Floats) -> None:
        self._alone, self._dilution = alone, dilution
        self._clouds = {int(k): _Cloud() for k in np.flatnonzero(np.isfinite(dilution))}

    def run(
        self, pos: Floats, curvature: Floats, rivals: tuple[Ints, Floats]
    ) -> dict[int, tuple[Floats, Floats]]:
        """Return the samples and weights of the dipoles whose law is not normal."""
        clouds, (owners, places) = self._clouds, rivals
        factors = self._factors(np.arange(len(pos)), pos, curvature)
        for k, cloud in clouds.items():
            for wider, size in _FIRST:
                cloud.draw(_Law(pos[k], wider * factors[k], size))
        self._evaluate()
        known = np.isfinite(self._dilution[owners])
        self._draw_around(owners[known], places[known])
        odd = [
            k
            for k in clouds
            if not clouds[k].is_normal(curvature[k] / self._dilution[k])
        ]
        unknowns = self._alone.unknowns
        smooth = unknowns.lead_field.model.accuracy.continuous
        enough = _ENOUGH if smooth else _ENOUGH_DETAILED
        enough = _ENOUGH_NEAR if unknowns.used[2] else enough
        todo, steps = odd, (np.arange(_N_CENTERS) + 0.5) / _N_CENTERS
        for _ in range(_N_ROUNDS):
            weights = {k: clouds[k].weights() for k in todo}
            if not (todo := [k for k, w in weights.items() if enough * (w @ w) > 1]):
                break
            # The heaviest samples are where the mixture is too thin.
            picks = [
                np.unique(np.searchsorted(weights[k].cumsum(), steps)) for k in todo
            ]
            centers = [clouds[k].points[p] for k, p in zip(todo, picks, strict=True)]
            self._draw_around(
                np.repeat(todo, list(map(len, picks))), np.vstack(centers)
            )
        return {k: (clouds[k].points, clouds[k].weights()) for k in odd}

    def _factors(self, owners: Ints, centers: Floats, curvature: Floats) -> Floats:
        """Return roots of covariances, no wider than the gain stays alike."""
        reach = np.maximum(0.5 * self._alone.unknowns.sensor_distance(centers), 1e-3)
        precision = curvature / self._dilution[owners, None, None]
        return root(precision + np.eye(3) / reach[:, None, None] ** 2, -0.5)

    def _draw_around(self, owners: Ints, centers: Floats) -> None:
        """Add a law at each centre that fits well enough, by the curvature there."""
        if not len(owners):
            return
        near = self._alone.quadratic(owners, centers)
        factors = 1.4 * self._factors(owners, centers, near.curvature)
        costs, counts = near.cost / self._dilution[owners], np.bincount(owners)
        for k, center, factor, cost in zip(
            owners, centers, factors, costs, strict=True
        ):
            if cost < self._clouds[k].costs.min() + HOPELESS:
                size = _N_FURTHER * max(_N_CENTERS // (2 * counts[k]), 1)
                self._clouds[k].draw(_Law(center, factor, size))
        self._evaluate()

    def _evaluate(self) -> None:
        """Find the costs of all new samples, which are infinite outside the brain."""
        new = {k: c.points[len(c.costs) :] for k, c in self._clouds.items()}
        points = np.vstack([np.empty((0, 3)), *new.values()])
        owners = np.repeat(np.array(list(new), int), list(map(len, new.values())))
        lead_field = self._alone.unknowns.lead_field
        costs, there = np.full(len(points), np.inf), lead_field.to_model(points)
        inside = lead_field.model.brain.contains(there)
        if (center := lead_field.model.anatomy.center) is not None:
            inside &= norm(there - center) < lead_field.shells[0].radius
        if inside.any():
            gain, whose = lead_field.probe_gain(points[inside]), owners[inside]
            parts = [self._alone.cost(k, gain[whose == k]) for k in np.unique(whose)]
            costs[inside] = np.concatenate(parts) / self._dilution[whose]
        for k, cloud in self._clouds.items():
            cloud.costs = np.concatenate([cloud.costs, costs[owners == k]])
