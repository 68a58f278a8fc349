"""Thin the skull by moving its inner surface outward, in shells or in a mesh."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..anatomy.head import Anatomy
from ..fem.assembly import jacobian_ratio
from ..fem.element import node_index
from ..fem.mesh import Mesh, cell_volumes
from ..geometry.ellipsoid import Ellipsoid
from ..geometry.shell import Shell, Sphere
from ..geometry.surface import Surface
from ..tissues.roles import BRAIN, find_bone, having
from ..utils.arrays import Bools, Floats, Ints, norm, unit

#: A cell keeps at least this share of its volume, and of its `jacobian_ratio`.
_LEAST_HEALTH = 0.2


def skull_thickness(anatomy: Anatomy) -> float | None:
    """Return the skull's thickness in its thinner parts, if the head has one."""
    inner, outer = anatomy.skull
    if inner is outer:
        return None
    points = inner.triangulated().points
    points = points[:: len(points) // 500 + 1]
    return float(np.percentile(norm(outer.project(points) - points), 25))


def thin_shells(anatomy: Anatomy, step: float) -> Anatomy:
    """Return an anatomy whose inner skull lies ``step`` m farther out."""
    inner = anatomy.skull[0]
    shells = [_grown(s, step) if s is inner else s for s in anatomy.shells]
    return replace(anatomy, shells=tuple(shells))


def _grown(shell: Shell, step: float) -> Shell:
    if isinstance(shell, Sphere):
        return Sphere(shell.center, shell.radius + step)
    if isinstance(shell, Ellipsoid):  # which stays confocal, and moves so on average
        more = (shell.radius + step) ** 2 - shell.radius**2
        return replace(shell, semi_axes=np.sqrt(shell.semi_axes**2 + more))
    flat = shell.triangulated()
    return Surface(flat.points + step * flat.vertex_normals, flat.tris)


def thin_mesh(mesh: Mesh, anatomy: Anatomy, step: float) -> Floats:
    """Return a mesh's nodes with the inner table ``step`` m farther out.

    The bone is squeezed and the tissue under it stretched, so the outer table and a
    brain under CSF stay where they are. The cells remain the same, so most of the
    mesh's error cancels in the difference of two solves.
    """
    inside, bone = _sides(anatomy)
    within, in_bone, beyond = (
        _corners_of(mesh, marks) for marks in (inside, bone, ~inside & ~bone)
    )
    if bone.any():
        table = within & in_bone
    else:  # a single shell, as for MEG
        table = within & beyond
        table[mesh.face_corners(mesh.boundary)] |= inside.all()
    share = table.astype(float)
    if len(free := np.flatnonzero(in_bone & ~table & ~beyond)) and beyond.any():
        inward, outward = (
            cKDTree(mesh.nodes[ends], balanced_tree=False).query(mesh.nodes[free])[0]
            for ends in (table, (in_bone & beyond))
        )
        share[free] = outward / (inward + outward)
    moves, moving = np.zeros_like(mesh.nodes), np.flatnonzero(share)
    normals = _normals(anatomy.skull[0].triangulated(), mesh.nodes[moving])
    moves[moving] = step * share[moving, None] * normals
    touched = np.flatnonzero((share > 0)[mesh.corners].any(axis=1))
    return _moved(mesh, touched, moves)


def _sides(anatomy: Anatomy) -> tuple[Bools, Bools]:
    """Mark the tissues within the skull, and its own."""
    bone = find_bone(anatomy.tissues)
    if anatomy.is_nested:
        inside = np.arange(len(bone)) <= anatomy.shells.index(anatomy.skull[0])
    else:
        inside = having(anatomy.tissues, *BRAIN, "csf") | anatomy.holds_sources
    return inside, bone


def _corners_of(mesh: Mesh, tissues: Bools) -> Bools:
    marks = np.zeros(len(mesh.nodes), bool)
    marks[mesh.corners[tissues[mesh.tissue]]] = True
    return marks


def _normals(surface: Surface, points: Floats) -> Floats:
    """Return a surface's normals near points, smoothed over any steps of a mesh."""
    normals = surface.vertex_normals
    for _ in range(4):
        normals = surface.averaging @ normals
    return unit(normals[surface.nearest_vertex(points)[1]])


def _moved(mesh: Mesh, touched: Ints, moves: Floats) -> Floats:
    """Move the corners of some cells, but less where that would flatten or fold one."""
    cells, corners = mesh.cells[touched], mesh.corners[touched]
    bary = node_index(mesh.order) / mesh.order

    def health(nodes: Floats) -> Floats:
        volumes = cell_volumes(nodes, corners)
        if mesh.order == 1:
            return volumes[None]
        return np.array([volumes, jacobian_ratio(nodes[cells], mesh.order)])

    before = health(mesh.nodes)
    for attempt in range(100):
        if mesh.order > 1:
            moves[cells] = bary @ moves[corners]
        harmed = (health(mesh.nodes + moves) / before < _LEAST_HEALTH).any(axis=0)
        if not harmed.any():
            break
        moves[np.unique(corners[harmed])] *= 0.7 if attempt < 8 else 0.0
    return mesh.nodes + moves
