"""Where the tissues that hold sources lie: by a head's fields, or by its mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from nibabel.affines import voxel_sizes

from ..fem.locate import CellFinder, cell_centers
from ..fem.mesh import Mesh
from ..geometry.masks import box_around
from ..geometry.sampling import sample
from ..geometry.surface import Surface
from ..io.archive import State
from ..io.images import shifted
from ..meshing.voxels.layers import Layers
from ..utils.arrays import Bools, Floats, Ints, norm, sum_by, unit

#: In voxels: the half-width of a field's differences, and the step off a boundary
#: at which the tissue beside it is read.
_SLOPE_STEP, _BESIDE = 0.5, 0.05
#: The least slope that a field has at a boundary; a distance's is 1.
_LEAST_SLOPE = 0.3


@dataclass(frozen=True, eq=False)
class Feet:
    """The feet of the perpendiculars from some points to an interface of tissues.

    Only the points that lie near the interface are listed.

    Attributes
    ----------
    rows : array, shape (n,)
        The points' numbers.
    places, normals : array, shape (n, 3)
        The places, and the interface's normals there, in either direction.
    own, other : array, shape (n,)
        The tissues that meet there.
    bulges : array, shape (n,)
        The sum of the two curvatures in 1/m, positive where ``own`` is convex; 0 if
        that is not known.
    """

    rows: Ints
    places: Floats
    normals: Floats
    own: Ints
    other: Ints
    bulges: Floats

    @classmethod
    def none(cls) -> "Feet":
        """Return the feet of no point."""
        numbers, vectors = np.empty(0, np.intp), np.empty((0, 3))
        return cls(numbers, vectors, vectors, numbers, numbers, np.empty(0))

    def __getitem__(self, chosen: Bools) -> "Feet":
        return Feet(*(values[chosen] for values in vars(self).values()))


class Tissues(Protocol):
    """A head's brain, tissue by tissue; arrays of bool mark some tissues."""

    def tissue_at(self, points: Floats) -> Ints:
        """Return each point's tissue. It may be -1 for one that holds no sources."""

    def feet(self, points: Floats, reach: float, own: Bools, other: Bools) -> Feet:
        """Find where two sets of tissues meet within ``reach`` of some points."""

    def points_in(self, tissues: Bools) -> Floats:
        """Return points all over some tissues, and close to their whole boundary."""

    def creases(self, lines: Floats, gray: Bools) -> Bools:
        """Mark where lines (n, m, 3) pass between two folds of brain that touch."""


@dataclass(frozen=True, eq=False)
class TissueMap:
    """The `Layers` of a brain and its CSF, which are the same at every resolution.

    Attributes
    ----------
    fields : array, shape (n_layers, nx, ny, nz)
        Each layer's field, in m.
    tissues, parents : array, shape (n_layers,)
        As in `Layer`. The parent -1 is all that lies around these.
    affine : array, shape (4, 4)
        From voxel indices to m.
    """

    fields: Floats
    tissues: Ints
    parents: Ints
    affine: Floats

    @classmethod
    def of(cls, head: Layers, wanted: Bools) -> "TissueMap":
        """Keep the layers of the tissues ``wanted``, and all within those."""
        layers, kept = head.layers, list[int]()
        for k, layer in enumerate(layers):
            if wanted[layer.tissue] or layer.parent in kept:
                kept.append(k)
        outer = [k for k in kept if layers[k].parent not in kept]
        inside = np.any([layers[k].field > 0 for k in outer], axis=0)
        box = box_around(inside, 3)
        fields = np.stack([layers[k].field[box] for k in kept])
        for field, k in zip(fields, kept, strict=True):
            while (k := layers[k].parent) >= 0 and k not in kept:  # these cut it
                np.minimum(field, layers[k].field[box], out=field)
        parents = [layers[k].parent for k in kept]
        return cls(
            fields.astype(np.float32, copy=False),
            np.array([layers[k].tissue for k in kept]),
            np.array([kept.index(k) if k in kept else -1 for k in parents]),
            shifted(head.affine, [s.start for s in box]),
        )

    def state(self) -> State:
        """Return the arguments that make this map."""
        return {k: getattr(self, k) for k in ("fields", "tissues", "parents", "affine")}

    @cached_property
    def _voxel(self) -> float:
        return float(voxel_sizes(self.affine).min())

    def _carve(self, values: Floats) -> Ints:
        """Return the tissues at places where the layers' fields have these values."""
        region = np.full(values.shape[1:], -1, np.int8)
        for k, parent in enumerate(self.parents.tolist()):
            region[(region == parent) & (values[k] > 0)] = k
        return np.append(self.tissues, -1).astype(np.int8)[region]

    def tissue_at(self, points: Floats) -> Ints:
        """Return each point's tissue, or -1 around the layers."""
        values = np.array([sample(f, self.affine, points) for f in self.fields])
        # Past the grid a field keeps its value, also where the image cuts the brain.
        voxels = (points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T
        within = ((voxels >= 0) & (voxels + 1 <= self.fields.shape[1:])).all(axis=1)
        return np.where(within, self._carve(values), -1).astype(np.intp)

    def _around(self, field: Floats, points: Floats, step: float) -> Floats:
        """Return a field (7, n) at points, and a step ahead and back on each axis."""
        steps = step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None]
        values = sample(field, self.affine, (points + steps).reshape(-1, 3))
        return values.reshape(7, -1).astype(float)

    def _laplacian(self, field: Floats, points: Floats) -> Floats:
        values = self._around(field, points, self._voxel)
        return (values[1:] - values[0]).sum(axis=0) / self._voxel**2

    def _descend(self, field: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return places on a field's zero level, its normal, and the step still due."""
        size = _SLOPE_STEP * self._voxel
        for _ in range(5):
            values = self._around(field, points, size)
            slope = (values[1:4] - values[4:]).T / (2 * size)
            due = values[0] / np.maximum(norm(slope), _LEAST_SLOPE)
            normals = unit(slope)
            points = points - due.clip(-2 * size, 2 * size)[:, None] * normals
        return points, normals, due

    def _boundaries(self, own: Bools, other: Bools) -> list[int]:
        """Return the layers within which one set of tissues may meet the other."""
        tissues, inner = self.tissues, np.flatnonzero(self.parents >= 0).tolist()
        return [
            k
            for k in inner
            if (own[tissues[k:]].any() and other[tissues[:k]].any())
            or (other[tissues[k:]].any() and own[tissues[:k]].any())
        ]

    def feet(self, points: Floats, reach: float, own: Bools, other: Bools) -> Feet:
        """Find where two sets of tissues meet within ``reach`` of some points."""
        own, other = np.append(own, False), np.append(other, False)
        n, beside = len(points), _BESIDE * self._voxel
        vectors, numbers = np.empty((2, n, 3)), np.empty((2, n), np.intp)
        feet = Feet(
            np.arange(n), vectors[0], vectors[1], numbers[0], numbers[1], np.empty(n)
        )
        least = np.full(n, reach)
        for k in self._boundaries(own, other):
            field = self.fields[k]
            rows = np.flatnonzero(abs(sample(field, self.affine, points)) < 1.5 * reach)
            if not len(rows):
                continue
            places, normals, due = self._descend(field, points[rows])
            sides = places + beside * np.array([normals, -normals])
            a, b = self.tissue_at(sides.reshape(-1, 3)).reshape(2, -1)
            bulges = np.where(own[a], -1, 1) * self._laplacian(field, places)
            a, b = np.where(own[a], (a, b), (b, a))
            gap = norm(places - points[rows])
            ok = own[a] & other[b] & (gap < least[rows]) & (abs(due) < self._voxel)
            rows = rows[ok]
            least[rows], feet.own[rows], feet.other[rows] = gap[ok], a[ok], b[ok]
            feet.places[rows], feet.normals[rows] = places[ok], normals[ok]
            feet.bulges[rows] = bulges[ok]
        return feet[least < reach]

    def points_in(self, tissues: Bools) -> Floats:
        """Return the voxels at some tissues' boundary, and every eighth within."""
        inside = np.append(tissues, False)[self._carve(self.fields)]
        chosen = np.zeros_like(inside)
        chosen[::2, ::2, ::2] = True
        for axis in range(3):
            own, mark = np.moveaxis(inside, axis, 0), np.moveaxis(chosen, axis, 0)
            mark[1:-1] |= ~(own[2:] & own[:-2])
        index = np.unravel_index(np.flatnonzero(chosen & inside), inside.shape)
        return np.transpose(self.affine[:3, :3] @ index + self.affine[:3, 3:])

    def creases(self, lines: Floats, gray: Bools) -> Bools:
        """Mark the minima of the depth in the brain that voxels cannot tell from 0."""
        points = lines.reshape(-1, 3)
        layers = np.flatnonzero(gray[self.tissues])
        depths = [sample(self.fields[k], self.affine, points) for k in layers]
        depth = np.max(depths, axis=0).reshape(lines.shape[:2])
        marks, middle = np.zeros(depth.shape, bool), depth[:, 1:-1]
        marks[:, 1:-1] = (middle < depth[:, 2:]) & (middle <= depth[:, :-2])
        # A dip that is no deeper than the rest of its line is only thin cortex.
        before = np.maximum.accumulate(depth, axis=1)
        after = np.maximum.accumulate(depth[:, ::-1], axis=1)[:, ::-1]
        return marks & (depth < np.minimum(self._voxel, np.minimum(before, after)) / 2)


class MeshedTissues:
    """The tissues ``known`` of a mesh, whose cells are taken as straight."""

    def __init__(self, mesh: Mesh, known: Bools) -> None:
        self._mesh, self._cells = mesh, np.flatnonzero(known[mesh.tissue])
        self._surfaces: dict[bytes, tuple[Surface, Floats, Ints, Ints]] = {}

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self._mesh.nodes, self._mesh.corners[self._cells])

    def tissue_at(self, points: Floats) -> Ints:
        """Return each point's tissue, or -1 if that is not among those known."""
        found = self._finder.find(points)
        tissue = self._mesh.tissue[self._cells[found]].astype(np.intp)
        return np.where(found >= 0, tissue, -1)

    def _between(self, own: Bools, other: Bools) -> tuple[Surface, Floats, Ints, Ints]:
        """Return the faces between tissues, the vertices' normals, and the tissues."""
        mesh, cells = self._mesh, np.flatnonzero(own[self._mesh.tissue])
        beyond = mesh.neighbors[cells]
        row, side = np.nonzero(np.append(other[mesh.tissue], False)[beyond])
        surface = flat_surface(mesh, mesh.faces(cells[row], side))
        normals, tris = surface.area_vectors, surface.tris
        for _ in range(2):  # one ring of triangles leaves them rough
            at_vertices = sum_by(
                tris.ravel(), normals.repeat(3, 0), len(surface.points)
            )
            normals = at_vertices[tris].sum(axis=1)
        normals = unit(at_vertices)
        return surface, normals, mesh.tissue[cells[row]], mesh.tissue[beyond[row, side]]

    def feet(self, points: Floats, reach: float, own: Bools, other: Bools) -> Feet:
        """Find where two sets of tissues meet within ``reach`` of some points."""
        if (key := own.tobytes() + other.tobytes()) not in self._surfaces:
            self._surfaces[key] = self._between(own, other)
        surface, normals, owns, others = self._surfaces[key]
        if not len(owns):
            return Feet.none()
        rows = np.flatnonzero(surface.distance(points, 2 * reach) < reach)
        tri, bary = surface.locate(points[rows])
        places = surface.interpolate(surface.points, tri, bary)
        normals = unit(surface.interpolate(normals, tri, bary))
        return Feet(rows, places, normals, owns[tri], others[tri], np.zeros(len(tri)))

    def points_in(self, tissues: Bools) -> Floats:
        """Return the centres of some tissues' cells."""
        return cell_centers(self._mesh, tissues)

    def creases(self, lines: Floats, gray: Bools) -> Bools:
        """Mark nothing, since a mesh does not tell where two folds touch."""
        return np.zeros(lines.shape[:2], bool)


def flat_surface(mesh: Mesh, faces: Ints) -> Surface:
    """Return the flat triangles between the corners of some faces."""
    used, tris = np.unique(mesh.face_corners(faces), return_inverse=True)
    return Surface(mesh.nodes[used], tris.reshape(-1, 3))
