"""Shaded surfaces with Matplotlib alone, painted from the back to the front."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import TriMesh
from matplotlib.tri import Triangulation

from ...utils.arrays import Floats, Ints, unit

#: In the view's frame: the light comes from above the viewer's left shoulder.
_LIGHT = unit(np.array([-0.35, 0.45, 1.0]))


@dataclass(frozen=True)
class View:
    """A parallel projection of a head whose axes point right, forward and up.

    Attributes
    ----------
    azimuth, elevation : float
        The viewer's direction in degrees: from the nose to the left ear, and upward.
    """

    azimuth: float
    elevation: float

    @cached_property
    def _axes(self) -> Floats:
        a, e = np.radians([self.azimuth, self.elevation])
        toward = np.array([-np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
        right = unit(np.cross([0.0, 0.0, 1.0], toward))
        return np.array([right, np.cross(toward, right), toward])

    def project(self, points: Floats) -> Floats:
        """Return coordinates (..., 3) to the right, upward and toward the viewer."""
        return points @ self._axes.T

    def shade(self, colors: Floats, normals: Floats) -> Floats:
        """Return the RGB colours (n, 3) of a lit surface with a slight gloss."""
        lit = (self.project(normals) @ _LIGHT).clip(0)[:, None]
        return (colors * (0.56 + 0.47 * lit) + 0.07 * lit**24).clip(0, 1)

    def paint(self, ax: Axes, points: Floats, tris: Ints, colors: Floats) -> None:
        """Draw triangles, blending the RGB colours (n_points, 3) of their corners."""
        x, y, nearness = self.project(points).T
        tris = tris[np.argsort(nearness[tris].sum(axis=1))]
        ax.add_collection(TriMesh(Triangulation(x, y, tris), facecolors=colors))
