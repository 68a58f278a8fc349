"""fsaverage's meshes, and the operations on a surface whose vertices move."""

from dataclasses import dataclass
from functools import cache, cached_property

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..geometry.crossings import find_crossings
from ..geometry.surface import Surface
from ..utils.arrays import Floats, Ints, dot, norm, unit


@dataclass(frozen=True, eq=False)
class Net:
    """The triangles of a closed surface, without positions."""

    tris: Ints

    @cached_property
    def _blank(self) -> Surface:
        return Surface(np.zeros((self.tris.max() + 1, 3)), self.tris)

    @cached_property
    def _corners(self) -> sparse.csr_array:
        tri = np.repeat(np.arange(len(self.tris)), 3)
        return sparse.csr_array((np.ones(len(tri)), (self.tris.ravel(), tri)))

    def normals(self, points: Floats) -> Floats:
        """Return the unit normals at the vertices, weighted by area."""
        a, b, c = points[self.tris.T]
        return unit(self._corners @ np.cross(b - a, c - a))

    def mean(self, values: Floats) -> Floats:
        """Return the mean over each vertex's neighbours."""
        return self._blank.averaging @ values

    def smooth(self, values: Floats, steps: int) -> Floats:
        """Blur values over the surface."""
        for _ in range(steps):
            values = (values + 2 * self.mean(values)) / 3
        return values

    def relax(self, points: Floats, normals: Floats, rate: float) -> Floats:
        """Even out the triangles and their creases, without shrinking the folds."""
        pull = self.mean(points) - points
        bend = dot(pull, normals)[:, None] * normals
        return points + rate * (pull - self.mean(bend))

    def refine(self, values: Floats) -> Floats:
        """Interpolate values from the vertices of the next coarser net."""
        edges, n = self._blank.edges[0], len(values)
        edges = edges[edges[:, 0] < n]
        parents = edges[np.argsort(edges[:, 1], kind="stable"), 0].reshape(-1, 2)
        return np.concatenate([values, values[parents].mean(axis=1)])

    def curvature(self, points: Floats) -> Floats:
        """Return the mean curvature, which is positive in sulci as in FreeSurfer."""
        normals = self.normals(points)
        a, b = self._blank.edges[0].T
        edge = points[a] - points[b]
        turn, length = dot(normals[b] - normals[a], edge), norm(edge) ** 2
        top, bottom = (np.bincount(np.r_[a, b], np.r_[x, x]) for x in (turn, length))
        return self.smooth(top / bottom, 2)

    def untangle(self, points: Floats, safe: Floats | None = None) -> Floats:
        """Smooth a surface where it crosses itself, and draw it toward ``safe``."""
        suspect = np.ones(len(points), bool)
        for attempt in range(30):
            patch = Surface(points, self.tris[suspect[self.tris].any(axis=1)])
            bad = patch.tris[np.unique(find_crossings(patch, patch))]
            if not len(bad):
                break
            weight = np.zeros(len(points))
            weight[bad] = 1
            for _ in range(1 + attempt // 4):
                weight = np.maximum(weight, np.minimum(2 * self.mean(weight), 1))
            rows = np.flatnonzero(weight)
            averaging, rate = self._blank.averaging[rows], weight[rows, None]
            points = points.copy()
            for _ in range(3 + attempt if safe is None else 2):
                points[rows] += 0.6 * rate * (averaging @ points - points[rows])
            if safe is not None:
                share = min(0.06 * (1 + attempt), 1)
                points[rows] += share * rate * (safe[rows] - points[rows])
            near = cKDTree(points[rows]).query(points, distance_upper_bound=2.5)[0]
            suspect = np.isfinite(near)
        return points


@cache
def fsaverage6() -> Net:
    """Return the triangles of fsaverage6, which MNE ships."""
    both = mne.grade_to_tris(6, verbose=False)
    return Net(both[: len(both) // 2].astype(np.intp))
