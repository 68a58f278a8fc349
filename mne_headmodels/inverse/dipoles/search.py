"""The place of one dipole with a free moment, for many sets of data at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtri

from ...utils.arrays import Bools, Floats, Ints, argmin_by, blocks
from ...utils.checks import check_number
from .descent import TOLERANCE, Quadratic, descend
from .fields import ROUNDING, Fields, KeptSlopes, restrain, unmixing
from .region import Region, lattice_ball

_MNE_MARGIN = 0.005
_RIVAL = 0.9  # a peak of the grid is followed if it explains this share of the best
#: How unlikely a better fit must be by chance, to lift MNE's restraints.
_LEVEL = 1e-4
_N_NEARBY = 4  # further starts around a fit, in a detailed head
_RIVALS_TOLERANCE = 5e-4  # their descents only have to show which is best


@dataclass(frozen=True, eq=False)
class Limits:
    """Where a dipole may be, and the weakest orientation that it may have."""

    region: Region
    weak: float

    def confine(self, pos: Floats) -> tuple[Floats, Floats]:
        """Confine dipoles (n, 3), as `descend` asks."""
        moved, normals = self.region.confine(pos)
        return moved, normals[:, None]

    @property
    def reach(self) -> float:
        """The longest step of a descent."""
        return self.region.radius / 4


def read_limits(fields: Fields, min_dist: float | None) -> tuple[Limits, Limits]:
    """Return the limits of a cautious fit, and those that the data can insist on."""
    lead_field = fields.lead_field
    if min_dist is None:
        least, usual = 0.0, 0.0 if fields.has_contacts else _MNE_MARGIN
        usual = min(usual, Region(lead_field, 0.0).radius / 10)
    else:
        least = usual = check_number("min_dist", min_dist, "mm", zero=True) / 1e3
    return (
        Limits(Region(lead_field, usual), fields.weak),
        Limits(Region(lead_field, least), fields.floor),
    )


def is_significant(before: Floats, after: Floats, n_more: int, n_left: int) -> Bools:
    """Tell by the F test where more parameters lower a cost by more than chance."""
    if n_left < 1:
        return np.zeros(np.shape(before), bool)
    critical = fdtri(n_more, n_left, 1 - _LEVEL)
    return (before - after) * n_left > critical * n_more * after


@dataclass(frozen=True, eq=False)
class Search:
    """Fits to whitened data (n, k, rank); the k maps of a set share their place."""

    fields: Fields
    cautious: Limits
    free: Limits
    tol: float = TOLERANCE

    @classmethod
    def of(cls, fields: Fields, min_dist: float | None) -> "Search":
        """Check the arguments, and set up the search."""
        return cls(fields, *read_limits(fields, min_dist))

    @property
    def looser(self) -> list[tuple[Limits, float]]:
        """The limits to try in turn, and the share of the cost that they may leave.

        An orientation that is as weak as the model's error could soak up that error
        with a huge moment. So it is only fitted if next to nothing is left then.
        """
        stages = [(self.free, 1.0)]
        if self.free.weak > ROUNDING:
            stages.append((replace(self.free, weak=ROUNDING), 0.01))
        return stages

    @cached_property
    def grid_gain(self) -> Floats:
        """The gain (n_guesses, 3, rank) at the starting places."""
        return self.fields.whiten(self.cautious.region.guesses().gain)

    @cached_property
    def _grid_basis(self) -> Floats:
        return unmixing(self.grid_gain, self.cautious.weak) @ self.grid_gain

    def rough(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the best places that descents from the grid reach, and their costs."""
        owner, starts = self._starts(data)
        pos, cost = self.refine(data[owner], starts, self.cautious)
        best = argmin_by(owner, cost)
        return pos[best], cost[best]

    def __call__(self, data: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the places (n, 3), the moments (n, k, 3), and `Limits.weak` (n,)."""
        pos, cost = self._polish(data, *self.rough(data), self.cautious)
        weak, k = np.full(len(data), self.cautious.weak), data.shape[1]
        n_left = k * (data.shape[2] - 3) - 3
        hoped = _quadratic(data, *self.fields.slope(pos, False), ROUNDING).least()
        for limits, share in self.looser:
            hopeful = is_significant(cost, hoped, k, n_left) & (
                hoped < 10 * share * cost
            )
            if not len(rows := np.flatnonzero(hopeful)):
                continue
            moved, lower = self.refine(data[rows], pos[rows], limits)
            moved, lower = self._polish(data[rows], moved, lower, limits)
            taken = is_significant(cost[rows], lower, k, n_left) & (
                lower < share * cost[rows]
            )
            rows = rows[taken]
            pos[rows], cost[rows], weak[rows] = moved[taken], lower[taken], limits.weak
        gain, moments = self.fields.gain(pos), np.empty((len(data), k, 3))
        for value in np.unique(weak):
            same = weak == value
            root = unmixing(gain[same], value)
            moments[same] = data[same] @ (root @ gain[same]).mT @ root
        return pos, moments, weak

    def scores(self, data: Floats) -> Floats:
        """Return how much of each set (n_guesses, n) the starting places explain."""
        basis = self._grid_basis
        overlap = basis.reshape(-1, data.shape[2]) @ data.reshape(-1, data.shape[2]).T
        return (overlap**2).reshape(len(basis), 3, *data.shape[:2]).sum(axis=(1, 3))

    def _starts(self, data: Floats) -> tuple[Ints, Floats]:
        """Return the grid's best peaks, and the set of data that each is for."""
        guesses, score = self.cautious.region.guesses(), self.scores(data)
        around = score.copy()
        for column in guesses.neighbors.T:
            np.maximum(around, score[column], out=around)
        rival, count = (0.5, 8) if self.fields.has_contacts else (_RIVAL, 3)
        score = np.where((score >= around) & (score >= rival * score.max(0)), score, -1)
        ranks = np.argpartition(-score, range(count), axis=0)[:count]
        place, owner = np.nonzero(np.take_along_axis(score, ranks, 0) >= 0)
        return owner, guesses.pos[ranks[place, owner]]

    def refine(
        self, data: Floats, pos: Floats, limits: Limits
    ) -> tuple[Floats, Floats]:
        """Descend from some places, and return the new ones with their costs."""
        slopes = KeptSlopes(self.fields, len(pos))
        return descend(
            lambda x, rows: _quadratic(data[rows], *slopes(x, rows), limits.weak),
            limits.confine,
            pos,
            limits.reach,
            self.tol,
        )

    def _polish(
        self, data: Floats, pos: Floats, cost: Floats, limits: Limits
    ) -> tuple[Floats, Floats]:
        """Look across the jumps between tissues, which stop a descent."""
        if self.fields.lead_field.model.accuracy.continuous:
            return pos, cost
        ball, starts = lattice_ball(2.3) * limits.region.radius / 30, []
        for part in blocks(len(pos), 32):
            middles = pos[part].repeat(len(ball), axis=0)
            cloud = limits.region.confine((pos[part, None] + ball).reshape(-1, 3))[0]
            cloud = np.where(np.isnan(cloud), middles, cloud)
            gain = self.fields.gain(cloud)
            basis = unmixing(gain, limits.weak) @ gain
            overlap = basis.reshape(-1, 3 * len(ball), data.shape[2]) @ data[part].mT
            score = (overlap**2).reshape(len(overlap), len(ball), -1).sum(axis=2)
            nearby = np.argsort(-score)[:, :_N_NEARBY, None]
            starts.append(np.take_along_axis(cloud.reshape(*score.shape, 3), nearby, 1))
        owner = np.repeat(np.arange(len(pos)), _N_NEARBY)
        moved, lower = replace(self, tol=_RIVALS_TOLERANCE).refine(
            data[owner], np.vstack(starts).reshape(-1, 3), limits
        )
        best = argmin_by(owner, lower)
        gained = lower[best] < cost
        return self.refine(data, np.where(gained[:, None], moved[best], pos), limits)


def _quadratic(data: Floats, gain: Floats, slope: Floats, weak: float) -> Quadratic:
    return Quadratic.of(*project_moments(data, *restrain(gain, slope, weak)[1:]))


def project_moments(data: Floats, gain: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Fit the moments, and return the residual and the slopes that they cannot mimic.

    The data are (n, k, m), the gain (n, 3, m) and its slopes (n, p, 3, m). The
    results are (n, k m) and (n, p, k m): Kaufman's variable projection.
    """
    root = unmixing(gain, ROUNDING)
    basis = root @ gain
    overlap = data @ basis.mT
    jacobian = (overlap @ root)[:, None] @ slope
    jacobian -= jacobian @ basis.mT[:, None] @ basis[:, None]
    residual = data - overlap @ basis
    return residual.reshape(len(data), -1), jacobian.reshape(*slope.shape[:2], -1)
