"""Dipoles fitted together with the unknowns of the head, and their errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...uncertainty.unknowns import Unknowns
from ...utils.arrays import Floats, Ints, dot, unit
from .conditional import Conditional
from .descent import Quadratic, descend
from .joint_errors import enclose, linear_errors, trace_paths
from .normals import root
from .sampling import Sampler
from .search import Search
from .spread import Spread
from .weighted import Linear, State, weigh, weights_of

_N_ROUNDS = 3  # of new weights and a descent
#: The length that one SD of an unknown counts as in a step, over the longest step.
_UNIT = 0.3
#: How often noise alone may pass for a dipole at one place.
_CHANCE = 1e-5


@dataclass(frozen=True, eq=False)
class JointFit:
    """What was found for the s = n × d dipoles.

    Attributes
    ----------
    pos, moments : array, shape (s, 3)
        The moments are those of time courses of unit length.
    maps : array, shape (s, n_probes)
        Their readings, with the estimated unknowns.
    spread : Spread
        Their errors.
    weights : array, shape (n, rank, rank) | None
        What makes a time point's row white again, if electrodes or contacts move.
        A contact beside a dipole can be far from its reading, and so counts little.
    """

    pos: Floats
    moments: Floats
    maps: Floats
    spread: Spread
    weights: Floats | None


@dataclass(frozen=True, eq=False)
class Joint:
    """Fits to data (n, k, rank), whose k maps sum up ``n_times`` time points."""

    search: Search
    unknowns: Unknowns
    data: Floats
    n_times: int = 1

    def fit(self, pos: Floats, courses: Floats) -> JointFit:
        """Start from plain fits: places (n, d, 3) and time courses (n, k, d)."""
        z = np.zeros((len(pos), len(self.unknowns)))
        state = State(pos, z, unit(courses.mT).mT)
        now, rivals = self._weigh(state), None
        for round_ in range(_N_ROUNDS * self.unknowns.move_the_fit):
            if round_ == 1:
                state, rivals = self._jump(now, state)
            state = self._descend(now, state)
            now = self._weigh(state)
        pos = state.pos.reshape(-1, 3)
        spread = self._errors(now, state, rivals or self._rivals(now, pos)[1:])
        weights = None
        if (scatter := now.problem.scatter) is not None:
            weights = weights_of(np.eye(scatter.shape[1]) + scatter / self.n_times)
        moments, maps = now.moments.reshape(-1, 3), now.maps.reshape(len(pos), -1)
        return JointFit(pos, moments, maps, spread, weights)

    def _weigh(self, state: State) -> Linear:
        fields, region = self.search.fields, self.search.cautious.region
        return weigh(fields, self.unknowns, region, self.data, state)

    def _descend(self, now: Linear, state: State) -> State:
        problem, limits, (n, d) = now.problem, self.search.free, state.pos.shape[:2]
        scale = np.r_[np.ones(3 * d), np.full(state.z.shape[1], _UNIT * limits.reach)]

        def linear(x: Floats, rows: Ints) -> tuple[Linear, Floats]:
            some, (pos, z) = problem.take(rows), np.split(x / scale, [3 * d], axis=1)
            return Linear(some, some.local(pos.reshape(-1, d, 3), z)), z

        def evaluate(x: Floats, rows: Ints) -> Quadratic:
            there, z = linear(x, rows)
            cost, pull, curvature = there.quadratic(z)
            return Quadratic(cost, pull / scale, curvature / np.outer(scale, scale))

        def confine(x: Floats) -> tuple[Floats, Floats]:
            pos, normals = limits.region.confine(x[:, : 3 * d].reshape(-1, 3))
            walls = np.zeros((len(x), d, x.shape[1]))
            each = normals.reshape(-1, 1, d, 3) * np.eye(d)[:, :, None]
            walls[..., : 3 * d] = each.reshape(len(x), d, -1)
            return np.hstack([pos.reshape(len(x), -1), x[:, 3 * d :]]), walls

        start = np.hstack([state.pos.reshape(n, -1), state.z]) * scale
        # In a head of many tissues, a smaller gain than this is the cost's roughness.
        least = 0.02 if problem.fields.lead_field.model.accuracy.continuous else 0.2
        tol = least / problem.data.shape[1]
        x = descend(evaluate, confine, start, limits.reach, tol)[0]
        courses = state.courses
        if courses.shape[1] > 1:
            maps = problem.fields.whiten(linear(x, np.arange(n))[0].maps)
            courses = unit((self.data @ np.linalg.pinv(maps, rtol=1e-7)).mT).mT
        return State(x[:, : 3 * d].reshape(n, d, 3), (x / scale)[:, 3 * d :], courses)

    def _own_maps(self, now: Linear) -> tuple[Floats, Floats]:
        """Return each dipole's whitened map (s, rank), and the residual along it."""
        white, courses = self.search.fields.whiten(now.maps), now.problem.courses
        left = courses.mT @ (self.data - courses @ white)
        return white.reshape(-1, white.shape[-1]), left.reshape(-1, white.shape[-1])

    def _rivals(self, now: Linear, pos: Floats) -> tuple[Conditional, Ints, Floats]:
        alone = Conditional.of(now)
        return alone, *alone.rivals(self.search, np.add(*self._own_maps(now)), pos)

    def _jump(self, now: Linear, state: State) -> tuple[State, tuple[Ints, Floats]]:
        """Swap dipoles with rivals that fit better, now that the weights are known."""
        pos = state.pos.reshape(-1, 3).copy()
        alone, owners, rivals = self._rivals(now, pos)
        for k in np.unique(owners).tolist():
            rows = np.flatnonzero(owners == k)
            gain = self.unknowns.lead_field.probe_gain(
                np.vstack([pos[k], rivals[rows]])
            )
            if best := alone.cost(k, gain).argmin():
                pos[k], rivals[rows[best - 1]] = rivals[rows[best - 1]], pos[k].copy()
        return replace(state, pos=pos.reshape(state.pos.shape)), (owners, rivals)

    def _errors(self, now: Linear, state: State, rivals: tuple[Ints, Floats]) -> Spread:
        region, alone = self.search.free.region, Conditional.of(now)
        pos, local = state.pos.reshape(-1, 3), now.local
        cov, own = linear_errors(now, region.radius)
        paths = trace_paths(now, state, region) if self.unknowns.heads.axes else None
        given = alone.quadratic_of(
            np.arange(len(pos)), local.gains[:, 0], local.gain_slopes[:, :, 0]
        ).curvature
        prior, null = np.eye(3) / region.radius**2, np.zeros_like(cov)
        dilution = self._dilution(now)
        sampled = Sampler(alone, dilution).run(pos, given, rivals)
        for k, factor in enumerate(dilution):
            if np.isinf(factor):
                null[k] = np.eye(6)
                continue
            held, samples = np.linalg.inv(own[k] / factor + prior), None
            if k in sampled:
                # They are of the head as it is given, whose curvature differs a bit.
                stretch = root(given[k] / factor + prior) @ root(held)
                samples = (sampled[k][0] - pos[k]) @ stretch, sampled[k][1]
            rest = cov[k, :3, :3] - np.linalg.inv(own[k] + prior)
            path = paths[k] if paths else None
            cov[k, :3, :3] = enclose(held, samples, rest, path, self.unknowns.anatomy)
        return Spread(cov, null)

    def _dilution(self, now: Linear) -> Floats:
        """Return by how much fitting its time course overrates each dipole's precision.

        A fitted course takes up noise from every time point. The factor is infinite
        if the dipole explains no more than noise alone might.
        """
        maps = self._own_maps(now)[0]
        excess = now.problem.excess.repeat(now.problem.courses.shape[2])
        power, count = dot(maps, maps) / excess, np.maximum(self.n_times / excess, 1)
        real = power > chdtri(count + 2, _CHANCE)
        return np.where(real, power / np.where(real, power - count + 1, 1), np.inf)
