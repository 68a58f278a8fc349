"""Gaps in the skull, where the scalp touches the cranial cavity."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..fem.cells import corner_sum, joined
from ..fem.mesh import Mesh
from ..geometry.masks import box_around, dilate, rim, voxels_of, within
from ..mri.masks import largest
from ..utils.arrays import Bools, Floats, Ints, components


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps of a skull; places are voxel indices, and widths in m.

    Attributes
    ----------
    fill : array of bool
        The voxels that become bone to close the leaks.
    leaks : array, shape (n_leaks, 3)
        A place in each leak, the largest first.
    openings : list of tuple
        The middle and the width of each gap that stays open, the widest first.
    open_voxels : array, shape (n, 3)
        The scalp's voxels that touch the cavity in those.
    """

    fill: Bools
    leaks: Ints
    openings: list[tuple[Ints, float]]
    open_voxels: Ints


def find_gaps(
    soft: Bools, bone: Bools, fluid: Bools, brain: Bools, sizes: Floats, widest: float
) -> Gaps:
    """Find where ``soft`` tissue touches the cavity, and how to close narrow gaps.

    Islands, such as marrow labelled as scalp or eyes labelled as fluid, lead no
    current through the skull, and are ignored. ``sizes`` are a voxel's edges.
    """
    scalp, cavity = largest(soft, corners=True), largest(fluid | brain, corners=True)
    contact = voxels_of(scalp & dilate(cavity))
    fill = np.zeros_like(bone)
    if len(contact) == 0:
        return Gaps(fill, contact, [], contact)
    # A gap's width is twice the distance from its middle to the edge of the bone.
    edge = voxels_of(rim(bone))
    to_bone = cKDTree(edge * sizes, balanced_tree=False).query(contact * sizes)[0]
    width = 2 * to_bone - sizes.min() / 2
    wide = width > widest
    is_open = np.zeros(len(contact), bool)
    if wide.any():
        to_wide = cKDTree(contact[wide] * sizes).query(contact * sizes)[0]
        is_open = to_wide <= widest + 2 * sizes.max()

    leaking = contact[~is_open]
    if len(leaking):
        fill[tuple(leaking.T)] = True
        radius = to_bone[~is_open].max() + sizes.max()
        fill = _plug(fill, bone, sizes, radius) & (scalp | fluid)
        if is_open.any():  # leave the real openings as wide as they are
            voxels = voxels_of(fill)
            apart = cKDTree(contact[is_open] * sizes).query(voxels * sizes)[0]
            fill[tuple(voxels[apart < 2 * radius].T)] = False
        fill[tuple(leaking.T)] = True
    leaks = sorted(_clusters(leaking), key=len, reverse=True)
    opened, width = contact[is_open], width[is_open]
    openings = [
        (opened[g[width[g].argmax()]], width[g].max()) for g in _clusters(opened)
    ]
    return Gaps(
        fill,
        leaking[[group[len(group) // 2] for group in leaks]],
        sorted((o for o in openings if o[1] > widest), key=lambda o: -o[1]),
        opened,
    )


def _clusters(voxels: Ints) -> list[Ints]:
    """Group voxels that touch."""
    if len(voxels) == 0:
        return []
    pairs = cKDTree(voxels).query_pairs(1.8, output_type="ndarray")
    group = components(pairs[:, 0], pairs[:, 1], len(voxels))
    return np.split(
        np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]
    )


def _plug(leaks: Bools, bone: Bools, sizes: Floats, radius: float) -> Bools:
    """Return the channels through the bone, narrower than a ball, that hold leaks."""
    # A channel is as long as the skull is thick; what lies beyond is no part of it.
    across = int(np.ceil(2 * radius / sizes.min()))
    box, steps = box_around(leaks, 2 * across + 6), across + 4
    far = ~within(bone[box], sizes, radius)
    narrow = ~within(far, sizes, radius) & ~bone[box]
    channel = leaks.copy()
    for _ in range(steps):
        channel[box] |= dilate(channel[box], corners=False) & narrow
    return channel


def seal_mesh(
    mesh: Mesh, soft: Bools, cavity: Bools, bone: int, spared: Floats, reach: float
) -> tuple[Mesh, int]:
    """Turn the ``soft`` tissues' cells that touch the ``cavity``'s into bone.

    Smoothing and meshing can pierce a skull that is one voxel thick. Cells
    within ``reach`` of the points ``spared`` stay. Also returns how many turned.
    """
    inner = mesh.nodes_of(cavity[mesh.tissue])
    touching = np.flatnonzero(soft[mesh.tissue] & (corner_sum(mesh.cells, inner) > 0))
    if len(spared) and len(touching):
        middles = mesh.nodes[mesh.cells[touching]].mean(axis=1)
        touching = touching[cKDTree(spared).query(middles)[0] > reach]
    if len(touching) == 0:
        return mesh, 0
    # As among the voxels, islands are no leak.
    touching = touching[in_largest(mesh, soft)[mesh.cells[touching, 0]]]
    touching = touching[in_largest(mesh, cavity)[mesh.cells[touching]].any(axis=1)]
    tissue = mesh.tissue.copy()
    tissue[touching] = bone
    return mesh.with_tissue(tissue), len(touching)


def in_largest(mesh: Mesh, tissues: Bools) -> Bools:
    """Mark the nodes of the largest piece of some tissues."""
    cells = mesh.cells.compress(tissues[mesh.tissue], axis=0)
    piece = joined(cells[:, 0], cells, len(mesh.nodes))
    return piece == np.bincount(piece).argmax()
