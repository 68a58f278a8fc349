"""How fine a mesh must be around sheets, holes, regions and contacts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..anatomy.tissue_map import flat_surface
from ..fem.element import node_index
from ..fem.mesh import Mesh
from ..meshing.refining import Sizing
from ..utils.arrays import Bools, Floats, norm
from .hole import Hole
from .implants import Implants
from .region import BONE, Region


class _Sizes(NamedTuple):
    """The longest edges in mm, and their growth with the distance."""

    face: float  # over a sheet
    rim: float  # along its rim, where the field is singular
    wall: float  # of a hole, and of a region in bone
    contact: float  # at a contact beside an interface
    growth: float
    smooth: float  # on a region's wall where that is flat
    bent: float  # and where it is not


#: By the elements' order, and for linear ones by the resolution.
_CURVED = {
    2: _Sizes(6.0, 2.0, 3.0, 2.0, 0.7, 6.0, 4.0),
    3: _Sizes(8.0, 2.0, 3.5, 1.8, 0.9, 9.0, 5.5),
    4: _Sizes(8.0, 1.6, 3.0, 2.0, 1.1, 8.0, 5.0),
}
_LINEAR = {
    "coarse": _Sizes(3.2, 1.8, 2.2, 1.4, 0.5, 3.2, 2.2),
    "normal": _Sizes(2.2, 1.2, 1.5, 0.7, 0.4, 2.2, 1.5),
    "fine": _Sizes(1.5, 0.8, 1.0, 0.6, 0.4, 1.5, 1.0),
    "given": _Sizes(2.2, 1.2, 1.5, 0.9, 0.4, 2.2, 1.5),
}
#: How far a region's wall may leave a tangent as long as an edge, over that length:
#: in straight cells, and in curved ones.
_SAG = 0.03, 0.045


def size_implants(
    mesh: Mesh, resolution: str, bone: Bools, implants: Implants
) -> Sizing:
    """Return the edge lengths that implants need in an intact mesh."""
    order = mesh.order
    sizes = _LINEAR[resolution] if order == 1 else _CURVED[order]
    face, rim, wall, contact = 1e-3 * np.array(sizes[:4])
    features = []
    for sheet in implants.sheets:
        shares = np.linspace(0, 1, int(sheet.thickness / face) + 2)
        features.append((np.vstack([sheet.cover(s) for s in shares]), face))
        finest = 1.5 * sheet.outline.hole_radius or rim
        features.append((sheet.rim(), min(rim, finest)))
    holes = list(implants.holes.values())
    in_bone = _bone_points(mesh, bone, holes) if holes else None
    for hole in holes:
        size = min(wall, 0.6 * hole.radius)
        features.append((_rings_in(in_bone, hole, np.array([hole.radius]), size), size))
        radii = np.arange(0, hole.radius, face)
        features.append((_rings_in(in_bone, hole, radii, face), 2 * face))
    for region in implants.regions.values():
        features += _wall_sizes(region, sizes, _SAG[order > 1])
    if len(centers := implants.contacts.centers):
        steps = np.zeros(len(centers))
        if order > 1:
            clearance = _clearance(mesh, implants)
            steps = np.floor(2 * np.log2(clearance / contact)).clip(0, 4)
        features += [
            (centers[steps == k], contact * 2 ** (k / 2)) for k in np.unique(steps)
        ]
    return Sizing(features, sizes.growth)


def _rings_in(bone: cKDTree, hole: Hole, radii: Floats, size: float) -> Floats:
    """Return points on cylinders in a hole, as far as they are in or by bone."""
    points = hole.rings(radii, size / 2)
    return points[bone.query(points, distance_upper_bound=size)[0] < size]


def _bone_points(mesh: Mesh, bone: Bools, holes: Sequence[Hole]) -> cKDTree:
    """Return points all through the bone around the holes, under a millimetre apart."""
    chosen = []
    nodes = mesh.nodes[mesh.corners[bone[mesh.tissue]]]
    middles = nodes.mean(axis=1)
    radii = norm(nodes - middles[:, None]).max(axis=1)
    near = np.zeros(len(nodes), bool)
    for hole in holes:
        reach = np.hypot(hole.radius, hole.depth)
        near |= (hole.inset(middles) > -2 * radii) & (
            norm(middles - hole.center) < reach + 2 * radii
        )
    counts = np.ceil(radii / 1e-3).astype(int).clip(1, 16)
    for n in np.unique(counts[near]):
        bary = node_index(int(n)) / n
        chosen.append((bary @ nodes[near & (counts == n)]).reshape(-1, 3))
    return cKDTree(np.vstack(chosen), balanced_tree=False)


def _clearance(mesh: Mesh, implants: Implants) -> Floats:
    """Return the distance from each contact to an interface that it can see."""
    centers = implants.contacts.centers
    beyond = np.append(mesh.tissue, -1)[mesh.neighbors]
    faces = mesh.faces(*np.nonzero(beyond < mesh.tissue[:, None]))
    feet = flat_surface(mesh, faces).project(centers)
    clearance = np.maximum(norm(feet - centers), 1e-6)
    for sheet in implants.sheets:
        height, inset, _ = sheet.locate(feet)
        clearance[(inset > 0) & (height > -3e-4) & (height < 0.01)] = np.inf
    for region in implants.regions.values():
        gap = cKDTree(region.wall[0]).query(centers)[0]
        clearance = np.minimum(clearance, np.maximum(gap, 1e-6))
    return clearance


def _wall_sizes(
    region: Region, sizes: _Sizes, sag: float
) -> list[tuple[Floats, float]]:
    """Return points on a region's wall with their edges, which are short at bends."""
    points, features, width = region.wall[0], [], np.cbrt(region.volume)
    smooth, bent, wall = 1e-3 * np.array([sizes.smooth, sizes.bent, sizes.wall])
    bent, wall = min(bent, 0.22 * width), min(wall, 0.3 * width)
    todo, soft = np.ones(len(points), bool), region.found_at(points) != BONE
    for size in np.geomspace(smooth, bent, 3):
        fits = todo & soft & region.is_thicker(size / 3)
        if size > 1.001 * bent:
            fits &= region.is_flatter(size, sag * size)
        features.append((points[fits], size))
        todo &= ~fits
    opening = region.voxels[region.found_at(region.voxels) == BONE]
    return [*features, (points[todo], wall), (opening, 2e-3 * sizes.face)]
