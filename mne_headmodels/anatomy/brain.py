"""The region of a model that may hold sources."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.shell import Shell, move_inside
from ..utils.arrays import Bools, Floats, Ints, blocks, norm, unit
from ..utils.parallel import thread_map
from .columns import cortical_offsets
from .tissue_map import Feet, Tissues

#: In m: how deep a moved source is at least, so that rounding in FIF keeps it in.
_LEAST_DEPTH = 1e-4


class Brain(ABC):
    """Where sources may lie; positions are in m."""

    #: Whether the gain continues smoothly a little way past the region's boundary.
    is_smooth: ClassVar[bool] = False

    @abstractmethod
    def tissue_at(self, points: Floats) -> Ints:
        """Return the tissue of a source at each point, or -1 if it can hold none."""

    def contains(self, points: Floats) -> Bools:
        """Tell which points may hold a source."""
        return self.tissue_at(points) >= 0

    @abstractmethod
    def clearance(self, points: Floats) -> Floats:
        """Return the distance from the inner skull, as ``mindist`` counts it."""

    @abstractmethod
    def farthest(self, outside: Floats) -> float:
        """Return about how far the farthest of some outside points is."""

    @abstractmethod
    def move_in(self, outside: Floats, mindist: float) -> Floats:
        """Return nearby points that are inside, and clear of the inner skull."""

    def among(self, points: Floats, tissues: Bools) -> Bools:
        """Tell which points lie in some of the tissues, with no margin around any."""
        return np.append(tissues, False)[self.tissue_at(points)]

    def gain_points(self, points: Floats) -> Floats:
        """Return where the gain of sources is taken: as a rule, where they are."""
        return points

    def in_cortex(self, points: Floats, normals: Floats, depth: float) -> Floats:
        """Move points along unit normals to a share of the grey matter's thickness.

        Points with no grey matter near them do not move.
        """
        return points


class Everywhere(Brain):
    """All of space, as in MNE's sphere without layers."""

    is_smooth = True

    def tissue_at(self, points: Floats) -> Ints:
        """Return the one tissue."""
        return np.zeros(len(points), int)

    def clearance(self, points: Floats) -> Floats:
        """Return infinity, since there is no skull."""
        return np.full(len(points), np.inf)

    def farthest(self, outside: Floats) -> float:
        """Return 0, since no point is outside."""
        return 0.0

    def move_in(self, outside: Floats, mindist: float) -> Floats:
        """Leave the points where they are."""
        return outside


@dataclass(frozen=True, eq=False)
class ShellBrain(Brain):
    """All that the innermost shell encloses."""

    is_smooth = True

    cavity: Shell

    def tissue_at(self, points: Floats) -> Ints:
        """Return 0 inside the shell, and -1 outside."""
        return np.where(self.cavity.contains(points), 0, -1)

    def clearance(self, points: Floats) -> Floats:
        """Return the distance from the shell."""
        return self.cavity.clearance(points)

    def farthest(self, outside: Floats) -> float:
        """Return the distance of the point that is farthest from the vertices."""
        point = outside[[self.cavity.clearance(outside).argmax()]]
        return float(norm(self.cavity.project(point) - point)[0])

    def move_in(self, outside: Floats, mindist: float) -> Floats:
        """Move points in along the shell's normal."""
        return move_inside(self.cavity, outside, max(mindist, _LEAST_DEPTH))


@dataclass(frozen=True, eq=False)
class TissueBrain(Brain):
    """Some tissues of a detailed head.

    Attributes
    ----------
    cavity : Shell
        The inner skull.
    tissues : Tissues
        Where each tissue lies.
    sources, gray, white : array of bool
        For each tissue: whether it holds sources, and is grey or white matter.
    margin : float
        A point of white matter that is this near to grey matter counts as grey.
        Cortical sources lie on the white surface, across which the gain jumps, and
        the model follows that surface only to about this distance.
    """

    cavity: Shell
    tissues: Tissues
    sources: Bools
    gray: Bools
    white: Bools
    margin: float
    _goals: dict[float, cKDTree] = field(default_factory=dict, init=False)

    def feet(self, points: Floats, reach: float, own: Bools, other: Bools) -> Feet:
        """Find where some tissues with sources meet others, near some points."""
        own = own & self.sources
        if not (len(points) and reach and own.any() and other.any()):
            return Feet.none()
        return self.tissues.feet(points, reach, own, other)

    def _within_margin(self, points: Floats) -> tuple[Ints, Ints, Feet]:
        """Return each point's tissue, and find the white ones within the margin."""
        tissue = self.tissues.tissue_at(points)
        rows = np.flatnonzero(np.append(self.white, False)[tissue])
        feet = self.feet(points[rows], self.margin, self.gray, self.white)
        return tissue, rows[feet.rows], feet

    def tissue_at(self, points: Floats) -> Ints:
        """Return the tissue of a source at each point, or -1 if it can hold none."""
        tissue, rows, feet = self._within_margin(points)
        tissue[rows] = feet.own
        return np.where(np.append(self.sources, False)[tissue], tissue, -1)

    def contains(self, points: Floats) -> Bools:
        """Tell which points may hold a source."""
        if (self.white & ~self.sources).any():  # the white surface still holds sources
            return super().contains(points)
        return self.among(points, self.sources)

    def among(self, points: Floats, tissues: Bools) -> Bools:
        """Tell which points lie in some of the tissues, with no margin around any."""
        return np.append(tissues, False)[self.tissues.tissue_at(points)]

    def gain_points(self, points: Floats) -> Floats:
        """Move white matter's points within the margin onto the white surface."""
        (_, rows, feet), points = self._within_margin(points), points.copy()
        points[rows] = feet.places
        return points

    def in_cortex(self, points: Floats, normals: Floats, depth: float) -> Floats:
        """Move points along unit normals to a share of the grey matter's thickness."""
        if not (gray := self.gray & self.sources).any() or not len(points):
            return points
        head = self.tissues, gray, self.white, self.cavity.radius
        offsets = thread_map(
            lambda part: cortical_offsets(*head, points[part], normals[part], depth),
            blocks(len(points), 1000),
        )
        return points + np.concatenate(offsets)[:, None] * normals

    def clearance(self, points: Floats) -> Floats:
        """Return the distance from the inner skull."""
        return self.cavity.clearance(points)

    def farthest(self, outside: Floats) -> float:
        """Return about how far the farthest of some points has to move in."""
        distance = self._goal_tree(0.0).query(outside, eps=0.1)[0]
        point = outside[[distance.argmax()]]
        return float(norm(self.move_in(point, 0.0) - point)[0])

    def _goal_tree(self, mindist: float) -> cKDTree:
        """Return points all over the brain that are clear of the inner skull."""
        if mindist not in self._goals:
            if mindist:
                goals, skull = self._goal_tree(0.0).data, self.cavity.triangulated()
                near = cKDTree(skull.points).query(
                    goals, distance_upper_bound=1.01 * mindist
                )
                goals = goals[np.isinf(near[0])]
            else:
                goals = self.tissues.points_in(self.sources)
            self._goals[mindist] = cKDTree(
                goals, 32, compact_nodes=False, balanced_tree=False
            )
        return self._goals[mindist]

    def move_in(self, outside: Floats, mindist: float) -> Floats:
        """Move points toward the nearest allowed place, until they are inside."""
        if not (tree := self._goal_tree(mindist)).n:
            return outside

        def is_allowed(points: Floats) -> Bools:
            inside = self.contains(points)
            if mindist:
                inside[inside] = self.cavity.clearance(points[inside]) > mindist
            return inside

        goal = tree.data[tree.query(outside)[1]]
        good, bad = goal.copy(), outside.copy()
        for _ in range(10):
            middle = (good + bad) / 2
            done = is_allowed(middle)
            good[done], bad[~done] = middle[done], middle[~done]
        step = np.minimum(norm(goal - good), _LEAST_DEPTH)[:, None] * unit(goal - good)
        return np.where(is_allowed(good + step)[:, None], good + step, goal)
