"""The smooth surface that a triangulation stands for."""

from dataclasses import dataclass

import numpy as np

from ..utils.arrays import Bools, Floats, Ints, norm, settled
from ..utils.compiled import kernel
from ..utils.vectors import inner, minus, plus, row, times
from .surface import Surface, nearest_on_triangles, split_edges

#: A vertex is a corner if one of its triangles leans further from its normal.
_CORNER_ANGLE = np.deg2rad(40)


@dataclass(frozen=True, eq=False)
class SmoothSurface:
    """Cubic patches through a surface's vertices (Vlachos's PN triangles).

    Attributes
    ----------
    flat : Surface
        The triangulation.
    rounding : array, shape (n_points,)
        1 where the patches follow the vertex's normal, 0 where they leave it
        along the flat triangles.
    """

    flat: Surface
    rounding: Floats

    @classmethod
    def through(cls, flat: Surface) -> "SmoothSurface":
        """Round a surface everywhere but at its corners and creases."""
        return cls(flat, 1.0 * (flat.flatness > np.cos(_CORNER_ANGLE)))

    def flattened(self, near: Floats) -> "SmoothSurface":
        """Return the surface with the patches under some points left flat."""
        rounding = self.rounding.copy()
        rounding[self.flat.tris[self.flat.locate(near)[0]]] = 0
        return SmoothSurface(self.flat, rounding)

    def evaluate(self, tri: Ints, bary: Floats) -> Floats:
        """Return the points at barycentric coordinates of the patches."""
        flat, out = self.flat, np.empty((len(tri), 3))
        normals = flat.vertex_normals * self.rounding[:, None]
        corners = settled(flat.tris[tri], np.intp)
        _evaluate(settled(flat.points), normals, corners, settled(bary), out)
        return out

    def project(self, points: Floats) -> Floats:
        """Move nearby points onto the surface."""
        return self.evaluate(*self.flat.locate(points))

    def sample(self, spacing: float) -> Surface:
        """Return a triangulation with no edge much longer than ``spacing``."""
        surface, parent = self.flat, np.arange(len(self.flat.tris))
        while (long := _longer(surface, spacing)).any():
            middles = surface.points[surface.edges[0][long]].mean(axis=1)
            tris, origin = split_edges(surface, long)
            surface = Surface(np.vstack([surface.points, middles]), tris)
            parent = parent[origin]
        tri = np.empty(len(surface.points), np.intp)
        tri[surface.tris] = parent[:, None]
        bary = nearest_on_triangles(surface.points, self.flat.corners[tri])[0]
        return Surface(self.evaluate(tri, bary), surface.tris)


@kernel
def _evaluate(
    points: Floats, normals: Floats, corners: Ints, bary: Floats, out: Floats
) -> None:
    for k in range(len(out)):
        total, middle = (0.0, 0.0, 0.0), 1.5 * bary[k, 0] * bary[k, 1] * bary[k, 2]
        for i in range(3):
            point, normal = row(points, corners[k, i]), row(normals, corners[k, i])
            bulge = 0.0
            for j in range(3):  # the control point toward j lies in the tangent plane
                height = inner(minus(row(points, corners[k, j]), point), normal) / 3
                bulge -= (3 * bary[k, i] ** 2 * bary[k, j] + middle) * height
            total = plus(total, plus(times(bary[k, i], point), times(bulge, normal)))
        out[k, 0], out[k, 1], out[k, 2] = total


def _longer(surface: Surface, spacing: float) -> Bools:
    a, b = surface.points[surface.edges[0].T]
    return norm(a - b) > spacing
