"""A model's mesh with its implants, carved when it is first needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mne.utils import logger, warn

from ..fem.assembly import quadrature_points
from ..fem.element import node_corners, tabulate
from ..fem.mesh import Mesh
from ..io.archive import State
from ..utils.arrays import Bools, Floats, Ints, blocks, norm
from .carving import Carving, carve
from .implants import Implants
from .region import Region
from .sizing import size_implants

#: The share of a region's volume by which the mesh's may differ without a warning.
_VOLUME_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class Carved:
    """Implants in an intact mesh, whose tissues ``bone`` are the skull.

    All implants are cut at once, and only when the mesh is needed. So the order
    of the edits does not matter, and no cut spoils the cells for the next.
    """

    intact: Mesh
    resolution: str
    bone: Bools
    implants: Implants

    @cached_property
    def carving(self) -> Carving:
        """The mesh with the implants."""
        implants, holes = self.implants, list(self.implants.holes.values())
        if not (implants.sheets or implants.fillings or len(implants.contacts)):
            return Carving(self.intact, np.arange(len(self.intact.cells)))
        logger.info("Meshing the implants")
        sizing = size_implants(self.intact, self.resolution, self.bone, implants)
        out = carve(
            self.intact, sizing, implants.sheets, holes, self.bone, self.regions
        )
        self._check_regions(out.mesh)
        logger.info(f"    {len(out.mesh.cells):,} cells, {len(out.mesh.nodes):,} nodes")
        return out

    @property
    def regions(self) -> dict[int, Region]:
        """The `Implants.ranked_regions`, by their tissues' numbers."""
        names, ranked = self.implants.fillings, self.implants.ranked_regions
        return {len(self.bone) + names.index(k): r for k, r in ranked.items()}

    def _check_regions(self, mesh: Mesh) -> None:
        """Require the regions in a mesh, and warn if it misses much of their shape."""
        _, slopes, weights = tabulate(mesh.order, min(mesh.order, 2))
        volumes = self.implants.region_volumes()
        for k, (name, wanted) in zip(self.regions, volumes.items(), strict=True):
            nodes = mesh.nodes[mesh.cells[mesh.tissue == k]]
            volume = (np.linalg.det(slopes @ nodes[:, None]) @ weights).sum()
            message = (
                f"The mesh has {1e6 * volume:.3g} ml of the region {name!r}, and its "
                f"mask has {1e6 * wanted:.3g} ml. The region is too thin or too small "
                "for the cells. Widen the mask, or use a finer resolution."
            )
            if not len(nodes):
                raise ValueError(message)
            if abs(volume - wanted) > _VOLUME_ERROR * wanted:
                warn(message)

    def state(self) -> State:
        """Return what `from_state` needs. The carving is left out, being derived."""
        return {"implants": self.implants.state(), "bone": self.bone}

    @classmethod
    def from_state(cls, state: State, intact: Mesh, resolution: str) -> "Carved":
        """Make the one whose `state` this is."""
        implants = Implants.from_state(state["implants"])
        carved = cls(intact, resolution, state["bone"], implants)
        carved.recall(state)  # format version 2 has the carving here
        return carved

    def carving_state(self) -> State:
        """Return the carving, for a solution that needs these very nodes."""
        parent = self.carving.parent.astype(np.int32)
        return mesh_state(self.carving.mesh) | {"parent": parent}

    def recall(self, state: State) -> None:
        """Take the carving from a `carving_state`, in place of cutting it again."""
        if "parent" in state:
            mesh = read_mesh_state(state, len(self.bone) + len(self.implants.fillings))
            vars(self)["carving"] = Carving(mesh, state["parent"].astype(np.intp))


def inherit(carved: Carved, sigma: Floats, fillings: Sequence[float]) -> Floats:
    """Return the carved mesh's tensors, from the intact one's and the fillings."""
    mesh, parent = carved.carving.mesh, carved.carving.parent
    out = sigma[parent]
    if sigma.shape[1] > 1:  # each point takes the nearest of its parent's
        for part in blocks(len(parent), 1000):
            cells: Ints = np.arange(part.start, part.stop)
            old = quadrature_points(carved.intact, parent[part])
            new = quadrature_points(mesh, cells)
            nearest = norm(new[:, :, None] - old[:, None]).argmin(axis=2)
            out[part] = sigma[parent[part, None], nearest]
    for k, value in enumerate(fillings, len(carved.bone)):
        out[mesh.tissue == k] = value * np.eye(3)
    return out


def mesh_state(mesh: Mesh) -> State:
    """Return a mesh as a file holds it."""
    return {
        "order": mesh.order,
        "nodes": mesh.nodes,
        "cells": mesh.cells.astype(np.int32),
        "tissue": mesh.tissue.astype(np.int16),
    }


def read_mesh_state(state: State, n_tissues: int) -> Mesh:
    """Undo `mesh_state`."""
    nodes, order = state["nodes"], state["order"]
    cells, tissue = state["cells"].astype(np.intp), state["tissue"].astype(np.intp)
    if (
        cells.shape != (len(tissue), len(node_corners(order)))
        or nodes.shape != (cells.max() + 1, 3)
        or tissue.max() >= n_tissues
    ):
        raise ValueError("the mesh's arrays do not fit each other")
    return Mesh(nodes, cells, tissue, order)
