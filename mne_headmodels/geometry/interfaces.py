"""Triangulate nested shells at the size that the solver needs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..utils.arrays import Floats, dot, norm, unit
from ..utils.checks import format_place
from .crossings import find_crossings, find_tangles
from .remesh import Remesher
from .smooth import SmoothSurface
from .surface import Surface

#: Brain-to-scalp distance, over the brain's radius, at which edges have the
#: nominal size. An electrode's field varies on the scale of that distance.
_NOMINAL_COVER = 0.15
#: The outer shells hold no sources; their edges are this much longer.
_OUTER_GROWTH = 1.35
#: A layer thinner than this many edges gets vertices that face each other.
_THIN = 0.25
#: Refine a triangle whose middle is further off, over its longest edge.
_SAG = 0.08


class Interfaces:
    """The shells as coarse triangulations that do not cross.

    Parameters
    ----------
    shells : sequence of Surface
        Closed, nested and apart, innermost first.
    size : float
        The nominal edge length on the innermost one, in m.
    """

    def __init__(self, shells: Sequence[Surface], size: float) -> None:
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
        dense = [s.sample(size / 2.2) for s, size in zip(rounded, sizes, strict=True)]
        # Points are projected by way of the flat triangles, which have to be
        # small for that to be smooth.
        self.smooth = [SmoothSurface.through(surface) for surface in dense]
        self._meshers: list[Remesher] = []
        self.surfaces: list[Surface] = []
        for k, smooth in enumerate(self.smooth):
            cover = sum(
                (dense[end].rough_distance(dense[k].points) for end in {0, len(dense) - 1} - {k}),
                start=np.zeros(len(dense[k].points)),
            )
            factor = np.sqrt(cover / (_NOMINAL_COVER * dense[0].radius))
            size = sizes[k] * np.clip(factor, 0.85, 2.0 if k else 1.4)
            mesher = Remesher(smooth, size, self._anchors(smooth))
            self._meshers.append(mesher)
            self.surfaces.append(_follow_curvature(mesher))

    def _anchors(self, smooth: SmoothSurface) -> Floats:
        """Return the points that face the last shell's across a thin layer."""
        if not self.surfaces:
            return np.empty((0, 3))
        inner = self.surfaces[-1].points
        facing = smooth.project(inner)
        return facing[norm(facing - inner) < _THIN * self._meshers[-1].size_at(inner)]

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


def _follow_curvature(mesher: Remesher) -> Surface:
    """Triangulate, with smaller triangles where the surface bends sharply."""
    surface = mesher.triangulate()
    for _ in range(4):
        middles = surface.corners.mean(axis=1)
        feet = mesher.smooth.project(middles)
        longest = norm(surface.corners - np.roll(surface.corners, 1, 1)).max(axis=1)
        coarse = norm(feet - middles) > _SAG * longest
        if not mesher.refine(feet[coarse & (longest > 0.6 * mesher.size_at(feet))]):
            break
        surface = mesher.triangulate()
    return surface
