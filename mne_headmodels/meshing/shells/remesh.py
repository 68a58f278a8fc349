"""Triangulate a surface anew, as the dual of a geodesic Voronoi diagram."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...geometry.neighbors import thin_out
from ...geometry.smooth import SmoothSurface
from ...geometry.surface import Surface
from ...utils.arrays import Bools, Floats, Ints, argmin_by, dot, norm, unit
from ...utils.compiled import kernel
from ...utils.vectors import inner, minus, plus, row, times

_RELAXATIONS = 10


class Remesher:
    """Seeds on a densely sampled surface, and the triangles between them.

    Seeds are only ever added, and with every sample a seed the result is the
    dense surface itself. So refining until a test passes comes to an end.

    Parameters
    ----------
    smooth : SmoothSurface
        The surface, with edges a few times shorter than ``size``.
    size : array, shape (n_points,)
        The wanted edge length at each of its vertices.
    anchors : array, shape (n, 3)
        Points on the surface that become vertices unless they crowd.
    """

    def __init__(self, smooth: SmoothSurface, size: Floats, anchors: Floats) -> None:
        self.smooth, self.size = smooth, size
        self.dense = dense = smooth.flat
        a, b = dense.edges[0].T
        steps = norm(dense.points[a] - dense.points[b]) * 2 / (size[a] + size[b])
        graph = sparse.csr_array((steps, (a, b)), (len(size),) * 2)
        self._graph = graph + graph.T
        self._tree = cKDTree(dense.points)
        self._places = dense.points.copy()

        nearest = self._tree.query(anchors)[1]
        self._places[nearest] = anchors
        fixed = self._spread(nearest, 0.25)
        covered = self._tree.query_ball_point(dense.points[fixed], 0.9 * size[fixed])
        order = np.argsort(dijkstra(self._graph, indices=0), kind="stable")
        if len(fixed):
            order = order[~np.isin(order, np.concatenate(covered))]
        free = dense.points[self._spread(order, 0.82)]
        self.seeds = fixed
        if len(free):
            free = smooth.project(self._relax(free, self._places[fixed]))
            nearest = self._tree.query(free)[1]
            self._places[nearest] = free
            self.seeds = np.union1d(fixed, nearest)

    def _spread(self, candidates: Ints, spacing: float) -> Ints:
        """Take candidates in turn, but for those near one already taken."""
        reach = spacing * self.size[candidates]
        return candidates[thin_out(self.dense.points[candidates], reach)]

    def _cells(self) -> tuple[Ints, Floats]:
        """Return each sample's nearest seed, and how far it is."""
        distance, _, source = dijkstra(
            self._graph, indices=self.seeds, min_only=True, return_predecessors=True
        )
        number = np.empty(len(self.size), np.intp)
        number[self.seeds] = np.arange(len(self.seeds))
        return number[source], distance

    def _relax(self, free: Floats, fixed: Floats) -> Floats:
        """Even out the free points, by letting near ones push each other."""
        dense, n = self.dense, len(free)
        points = np.vstack([free, fixed])
        for _ in range(_RELAXATIONS):
            home = self._tree.query(points)[1]
            others = cKDTree(points).query(points[:n], min(10, len(points)))[1]
            planes = dense.points[home], dense.vertex_normals[home]
            for _ in range(3):
                points = push_apart(points, self.size[home], others, *planes)
        return points[:n]

    def refine(self, near: Floats) -> bool:
        """Add seeds by the given points; tell whether there was room for any."""
        free = np.setdiff1d(np.arange(len(self.size)), self.seeds)
        if len(free) == 0 or len(near) == 0:
            return False
        distance, nearest = cKDTree(self.dense.points[free]).query(near)
        nearest = free[nearest]
        new = self._spread(nearest[distance < 0.5 * self.size[nearest]], 0.4)
        self.seeds = np.concatenate([self.seeds, new])
        return len(new) > 0

    def size_at(self, points: Floats) -> Floats:
        """Return the wanted edge length at points on the surface."""
        return self.size[self._tree.query(points)[1]]

    def triangulate(self) -> Surface:
        """Return a closed surface on the seeds, of the dense one's topology."""
        while True:
            cell, distance = self._cells()
            corners = cell[self.dense.tris]
            mixed = corners != np.roll(corners, 1, axis=1)
            tris = corners[mixed.all(axis=1)]
            bad = self._irregular(cell, corners[~mixed.any(axis=1), 0], tris)
            new = argmin_by(cell, -distance)[bad]
            if not bad.any():
                normals = self.dense.vertex_normals[self.seeds]
                return _flip_edges(Surface(self._places[self.seeds], tris), normals)
            new = self._spread(new[distance[new] > 0], 0.3)
            self.seeds = np.concatenate([self.seeds, new])

    def _irregular(self, cell: Ints, whole: Ints, tris: Ints) -> Bools:
        """Flag the cells that are no discs, or that meet a neighbour twice."""
        n = len(self.seeds)
        a, b = cell[self.dense.edges[0].T]
        euler = np.bincount(cell, minlength=n) - np.bincount(a[a == b], minlength=n)
        euler += np.bincount(whole, minlength=n)
        bad = (euler != 1) | (np.bincount(tris.ravel(), minlength=n) < 3)
        keys, count = np.unique(tris * n + np.roll(tris, 1, axis=1), return_counts=True)
        bad[np.concatenate(np.divmod(keys[count > 1], n))] = True
        # A cell of one sample cannot be split, so its neighbours have to be.
        stuck = bad & (np.bincount(cell, minlength=n) == 1)
        bad[a[stuck[b]]] = bad[b[stuck[a]]] = True
        return bad


@kernel
def push_apart(
    points: Floats, size: Floats, others: Ints, feet: Floats, normals: Floats
) -> Floats:
    """Move the points that have a row of ``others`` away from those, within planes."""
    out = points.copy()
    for i in range(len(others)):
        point = row(points, i)
        for k in range(1, others.shape[1]):  # the first is the point itself
            away = minus(row(points, i), row(points, others[i, k]))
            length = np.sqrt(inner(away, away))
            push = 0.6 * (size[i] + size[others[i, k]]) - length
            if push > 0 and length > 0:
                point = plus(point, times(0.25 * push / length, away))
        height = inner(minus(point, row(feet, i)), row(normals, i))
        out[i, 0], out[i, 1], out[i, 2] = minus(point, times(height, row(normals, i)))
    return out


def _flip_edges(surface: Surface, normals: Floats) -> Surface:
    """Flip edges toward the Delaunay triangulation, without creasing it."""
    points, n = surface.points, len(surface.points)
    for _ in range(20):
        (left, right), (k, m) = np.divmod(surface.edge_sides.T, 3)
        tris = surface.tris.copy()
        a, b = tris[left, k], tris[left, k - 2]
        c, d = tris[left, k - 1], tris[right, m - 1]
        gain = -dot(unit(points[a] - points[c]), unit(points[b] - points[c]))
        gain -= dot(unit(points[a] - points[d]), unit(points[b] - points[d]))
        key = np.minimum(c, d) * n + np.maximum(c, d)
        gain[np.isin(key, surface.edges[0] @ [n, 1])] = 0
        todo = np.flatnonzero(gain > 1e-6)
        a, b, c, d = a[todo], b[todo], c[todo], d[todo]
        old = _agreement(points, normals, np.array([[a, b, c], [b, a, d]]))
        new = _agreement(points, normals, np.array([[a, d, c], [b, c, d]]))
        busy: set[int] = set()
        quads, order = np.c_[a, b, c, d].tolist(), np.argsort(-gain[todo])
        for e in order[(new > np.minimum(old, 0.9))[order]]:
            if busy.isdisjoint(quads[e]):
                busy.update(quads[e])
                tris[left[todo[e]]] = a[e], d[e], c[e]
                tris[right[todo[e]]] = b[e], c[e], d[e]
        if not busy:
            break
        surface = Surface(points, tris)
    return surface


def _agreement(points: Floats, normals: Floats, tris: Ints) -> Floats:
    """Return the least cosine between triangles (2, 3, n) and their normals."""
    p = points[tris]
    facing = unit(np.cross(p[:, 1] - p[:, 0], p[:, 2] - p[:, 0]))
    return dot(facing, unit(normals[tris].sum(axis=1))).min(axis=0)
