"""Triangulate nested shells at the size that the solver needs."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ...geometry.crossings import find_crossings, find_tangles
from ...geometry.neighbors import thin_out
from ...geometry.smooth import SmoothSurface
from ...geometry.surface import Surface
from ...utils.arrays import Floats, norm
from ...utils.checks import format_place
from ...utils.parallel import thread_map
from .remesh import Remesher

#: Brain-to-scalp distance, over the brain's radius, at which edges have the
#: nominal size. An electrode's field varies on the scale of that distance.
_NOMINAL_COVER = 0.15
#: The outer shells hold no sources; their edges are this much longer.
_OUTER_GROWTH = 1.27
#: A layer thinner than this many edges gets vertices that face each other.
_THIN = 0.25
#: Refine at an edge whose middle is further off the surface, over its length.
_SAG = 0.07


class Interfaces:
    """The shells as coarse triangulations that do not cross.

    Parameters
    ----------
    shells : sequence of Surface
        Closed, nested and apart, innermost first.
    size : float
        The nominal edge length on the innermost one, in m.
    scale, least : float
        A factor on that, and the least share of its nominal length that an edge gets.
    """

    def __init__(
        self, shells: Sequence[Surface], size: float, scale: float, least: float
    ) -> None:
        self._scale, self._least = scale, least
        rounded = [SmoothSurface.through(shell) for shell in shells]
        for _ in range(4):
            self._triangulate(rounded, size)
            crossing = self._separate()
            if len(crossing) == 0:
                return
            # The flat shells are apart, so it is the rounding that crosses.
            rounded = [shell.flattened(crossing) for shell in rounded]
        raise ValueError(
            f"The surfaces are too close to mesh near {format_place(crossing[0])}. "
            "Move them at least 0.5 mm apart there."
        )

    def size_at(self, points: Floats) -> Floats:
        """Return the wanted edge length at points on the innermost shell."""
        return self._meshers[0].size_at(points)

    def _triangulate(self, rounded: Sequence[SmoothSurface], nominal: float) -> None:
        sizes = [nominal] + [nominal * _OUTER_GROWTH] * (len(rounded) - 1)
        shells = range(len(rounded))
        dense = thread_map(lambda k: rounded[k].sample(sizes[k] / 2.2), shells)
        grades = thread_map(partial(self._grading, dense), shells)
        for k, grade in enumerate(grades):
            if grade.min() < 0.75:  # the samples have to stay closer than the vertices
                dense[k] = rounded[k].sample(grade.min() * sizes[k] / 1.65)
                grades[k] = self._grading(dense, k)
        # Points are projected by way of the flat triangles, which have to be
        # small for that to be smooth.
        self.smooth = thread_map(SmoothSurface.through, dense)
        self._meshers: list[Remesher] = []
        self.surfaces: list[Surface] = []
        for k, smooth in enumerate(self.smooth):
            size = sizes[k] * grades[k]
            mesher = Remesher(
                smooth, size, np.vstack([_creases(smooth, size), self._anchors(smooth)])
            )
            self._meshers.append(mesher)
            self.surfaces.append(_follow_curvature(mesher))

    def _grading(self, dense: Sequence[Surface], k: int) -> Floats:
        """Return the edge length at the vertices of shell k, over the nominal one."""
        points, ends = dense[k].points, {0, len(dense) - 1} - {k}
        if not ends:
            return np.full(len(points), 0.85)
        cover = sum(dense[end].rough_distance(points) for end in ends)
        ratio = cover / (_NOMINAL_COVER * dense[0].radius)
        factor = np.minimum(
            ratio**0.5, ratio**0.75
        )  # quicker to refine than to coarsen
        # What a skull does not blur is the error around the electrode, in the scalp.
        factor *= self._scale ** (1.6 if k else 1)
        return np.clip(factor, self._least, 2.0 if k else 1.2)

    def _anchors(self, smooth: SmoothSurface) -> Floats:
        """Return the points that face the last shell's across a thin layer."""
        if not self.surfaces:
            return np.empty((0, 3))
        inner = self.surfaces[-1].points
        size = self._meshers[-1].size_at(inner)
        near = smooth.flat.rough_distance(inner) < (_THIN + 0.4) * size
        facing = smooth.project(inner[near])
        return facing[norm(facing - inner[near]) < _THIN * size[near]]

    def _add_vertices(self, near: Floats) -> bool:
        changed = [k for k, mesher in enumerate(self._meshers) if mesher.refine(near)]
        for k in changed:
            self.surfaces[k] = self._meshers[k].triangulate()
        return bool(changed)

    def _separate(self) -> Floats:
        """Refine where triangles cross; return the places that still do."""
        for _ in range(12):
            crossing = self._crossings()
            if len(crossing) == 0 or not self._add_vertices(crossing):
                break
        return crossing

    def _crossings(self) -> Floats:
        places = [s.corners[find_tangles(s)] for s in self.surfaces]
        for a, b in pairwise(self.surfaces):
            i, j = find_crossings(a, b)
            places += [a.corners[np.unique(i)], b.corners[np.unique(j)]]
        return np.concatenate(places).mean(axis=1)


def _creases(smooth: SmoothSurface, size: Floats) -> Floats:
    """Return points along sharp edges, the sharpest first, for mesh edges to join."""
    sharp = np.flatnonzero(smooth.rounding == 0)
    sharp = sharp[np.argsort(smooth.flat.flatness[sharp], kind="stable")]
    points = smooth.flat.points[sharp]
    return points[thin_out(points, 0.6 * size[sharp])]


def _follow_curvature(mesher: Remesher) -> Surface:
    """Triangulate, with smaller triangles where the surface bends sharply."""
    surface = mesher.triangulate()
    for _ in range(4):
        a, b = surface.points[surface.edges[0].T]
        feet, length = mesher.smooth.project((a + b) / 2), norm(a - b)
        coarse = norm(feet - (a + b) / 2) > _SAG * length
        if not mesher.refine(feet[coarse & (length > 0.6 * mesher.size_at(feet))]):
            break
        surface = mesher.triangulate()
    return surface
