"""Lay a patch on the cortex of a source space."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ..geometry.geodesic import path_graph, share_areas
from ..geometry.surface import Surface
from ..utils.arrays import Floats, Ints, blocks, norm
from ..utils.checks import check_points, format_place

_FARTHEST = 0.03  # m, from a given centre to the nearest source
_REACH = 1.5  # of the sources' spacing, where only that tells each one's area
_DETOUR = 1.5  # of the radius; how far out a path between two populations may go


@dataclass(frozen=True, eq=False)
class Patch:
    """The sources near a centre, nearest first.

    Attributes
    ----------
    rows : array, shape (n,)
        Their places among all sources of both hemispheres.
    distance : array, shape (n,)
        From the centre along the cortex, in m.
    graph, nodes
        The paths in and around the patch, and each source's node among them.
    """

    rows: Ints
    distance: Floats
    graph: sparse.csr_array
    nodes: Ints

    def between(self) -> Floats:
        """Return the distances (n, n) along the cortex."""
        parts = (self.nodes[part] for part in blocks(len(self.nodes), 256))
        return np.vstack(
            [dijkstra(self.graph, indices=p)[:, self.nodes] for p in parts]
        )


def lay_patch(src: mne.SourceSpaces, center: Any, radius: float) -> Patch:
    """Return the sources within a geodesic ``radius``."""
    side, vertex = _find_center(src, center)
    graph, vertno = path_graph(_surface(src[side])), src[side]["vertno"]
    distance = dijkstra(graph, indices=vertex, limit=_DETOUR * radius)
    inside = np.flatnonzero(distance[vertno] <= radius)
    inside = inside[np.argsort(distance[vertno[inside]], stable=True)]
    near = np.flatnonzero(np.isfinite(distance))
    return Patch(
        inside + side * len(src[0]["vertno"]),
        distance[vertno[inside]],
        graph[near][:, near],
        np.searchsorted(near, vertno[inside]),
    )


def source_areas(src: mne.SourceSpaces) -> Floats:
    """Return the area in m² of the cortex that each source stands for."""
    areas = [np.empty(0)]
    for space in src:
        if len(space["vertno"]):
            surface = _surface(space)
            shares = share_areas(surface, path_graph(surface), *_seeds(space))
            areas.append(shares[space["vertno"]])
    return np.concatenate(areas)


def _seeds(space: dict[str, Any]) -> tuple[Ints, float]:
    """Return the vertices that share the cortex, and how far each may reach.

    Sources that were dropped, or cut away with a label, must not leave their
    area to those that remain.
    """
    for key in "use_tris", "nearest":
        if space.get(key) is not None and np.size(space[key]):
            return np.union1d(space["vertno"], space[key]), np.inf
    points = space["rr"][space["vertno"]]
    if len(points) == 1:
        return space["vertno"], 0.0
    spacing = np.median(cKDTree(points).query(points, 2)[0][:, 1])
    return space["vertno"], _REACH * spacing


def _surface(space: dict[str, Any]) -> Surface:
    return Surface(np.asarray(space["rr"], float), space["tris"])


def _find_center(src: mne.SourceSpaces, center: Any) -> tuple[int, int]:
    """Return the hemisphere and the vertex."""
    match center:
        case ["lh" | "rh" as hemi, Integral() as vertex]:
            side = ("lh", "rh").index(hemi)
            if vertex not in src[side]["vertno"]:
                raise ValueError(
                    f"The vertex {vertex} is not a source of {hemi}. Choose one from "
                    f'src[{side}]["vertno"], or pass a position.'
                )
            return side, int(vertex)
    if isinstance(center, str) or np.shape(center) != (3,):
        raise ValueError(
            "center must be a position, or a hemisphere and a vertex such as "
            f"('lh', 120); got {center!r:.60}."
        )
    point = check_points("center", [center])[0]
    distances = [norm(space["rr"][space["vertno"]] - point) for space in src]
    side = int(np.argmin([d.min(initial=np.inf) for d in distances]))
    if (gap := distances[side].min()) > _FARTHEST:
        raise ValueError(
            f"center, at {format_place(point)}, is {1e3 * gap:,.0f} mm from the "
            "nearest source. It must be in metres, in the frame of src."
        )
    return side, int(src[side]["vertno"][distances[side].argmin()])
