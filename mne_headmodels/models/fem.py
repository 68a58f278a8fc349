"""The finite-element head model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from mne.utils import warn

from ..analytic.coils import Coils
from ..fem.element import node_corners
from ..fem.harmonic import HarmonicFit
from ..fem.mesh import Mesh
from ..fem.reciprocity import lead_potentials
from ..geometry.section import cut_cells
from ..utils.archive import State
from ..utils.arrays import Floats, Ints
from ..utils.checks import import_optional
from .base import HeadModel, Probes


@dataclass(frozen=True, eq=False)
class _LeadPotentials:
    """Each probe's lead potential (n_nodes, n_probes) at the brain's nodes."""

    fit: HarmonicFit
    values: Floats
    coils: Coils

    def gain(self, pos: Floats) -> Floats:
        gain = (self.fit.gradient(pos) @ self.values).reshape(len(pos), 3, -1)
        gain[..., : len(self.coils)] += self.coils.vector_potential(pos)
        return gain

    def state(self) -> State:
        return {"potentials": self.values}


@dataclass(frozen=True, eq=False, repr=False)
class FEMModel(HeadModel):
    """A head of curved, higher-order tetrahedra; see `make_fem_model`.

    Attributes
    ----------
    coord_frame : str
        ``"mri"`` or ``"head"``.
    resolution : str
        The resolution that it was meshed at.
    """

    _KIND = "fem"

    resolution: str
    _mesh: Mesh

    def to_pyvista(self) -> Any:
        """Return the mesh, as quadratic tetrahedra.

        Returns
        -------
        grid : pyvista.UnstructuredGrid
            In m and in the model's frame. Each cell has a ``"conductivity"``
            in S/m and a ``"tissue"``, which indexes the field array
            ``"tissue_names"``.
        """
        pyvista = import_optional("pyvista", "to_pyvista")
        mesh = self._mesh.with_order(2)
        ours = node_corners(2).tolist()
        vtk = [[k, k] for k in range(4)] + [
            [0, 1],
            [1, 2],
            [0, 2],
            [0, 3],
            [1, 3],
            [2, 3],
        ]
        cells = mesh.cells[:, [ours.index(node) for node in vtk]]
        grid = pyvista.UnstructuredGrid(
            {pyvista.CellType.QUADRATIC_TETRA: cells}, mesh.nodes
        )
        grid.cell_data["tissue"] = mesh.tissue.copy()
        grid.cell_data["conductivity"] = self._cell_conductivity()
        grid.field_data["tissue_names"] = list(self._tissues)
        return grid

    def _cell_conductivity(self) -> Floats:
        return np.array(list(self._tissues.values()))[self._mesh.tissue]

    @cached_property
    def _brain_nodes(self) -> Ints:
        return np.unique(self._mesh.cells[self._mesh.tissue == 0])

    def _solve(self, probes: Probes, solver: str) -> _LeadPotentials:
        if len(probes.electrodes) and len(self._shells) < 3:
            warn(
                "The model has no skull to blur the EEG, and its mesh does not resolve "
                "sources near an electrode: within a third of the head's radius of "
                "one, the gain can be off by over 10%."
            )
        sigma = self._cell_conductivity()[:, None, None] * np.eye(3)
        values = lead_potentials(
            self._mesh,
            sigma,
            probes.coils,
            probes.electrodes,
            self._brain_nodes,
            solver,
        )
        return self._restore(probes, {"potentials": values})

    def _restore(self, probes: Probes, state: State) -> _LeadPotentials:
        if state["potentials"].shape != (len(self._brain_nodes), len(probes)):
            raise ValueError("the potentials do not fit the mesh and the sensors")
        fit = HarmonicFit(self._mesh.nodes[self._brain_nodes], self._mesh.order)
        return _LeadPotentials(fit, state["potentials"], probes.coils)

    def _section(self, axis: int, height: float) -> tuple[Floats, Ints]:
        polygons, cell = cut_cells(self._mesh.nodes[self._mesh.corners], axis, height)
        return polygons, self._mesh.tissue[cell]

    def _facts(self) -> dict[str, str]:
        mesh = self._mesh
        return super()._facts() | {
            "Mesh": f"{self.resolution}: {len(mesh.cells):,} cells of order "
            f"{mesh.order}, {len(mesh.nodes):,} unknowns"
        }

    def _state(self) -> State:
        mesh = self._mesh
        return super()._state() | {
            "resolution": self.resolution,
            "order": mesh.order,
            "nodes": mesh.nodes,
            "cells": mesh.cells.astype(np.int32),
            "tissue": mesh.tissue.astype(np.int16),
        }

    @classmethod
    def _from_state(cls, state: State, *common: Any) -> Self:
        nodes, order = state["nodes"], state["order"]
        cells, tissue = state["cells"].astype(np.intp), state["tissue"].astype(np.intp)
        if (
            cells.shape != (len(tissue), len(node_corners(order)))
            or nodes.shape != (cells.max() + 1, 3)
            or tissue.max() + 1 != len(state["tissues"])
        ):
            raise ValueError("the mesh's arrays do not fit each other")
        frame, shells, tissues = common
        return cls(
            frame,
            shells,
            tissues,
            state["resolution"],
            Mesh(nodes, cells, tissue, order),
        )
