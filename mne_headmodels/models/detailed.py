"""A finite-element head whose tissues need not be nested shells."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from mne.utils import logger

from ..anatomy.brain import TissueBrain
from ..anatomy.head import Anatomy
from ..anatomy.tissue_map import MeshedTissues, TissueMap, flat_surface
from ..fem.leads.harmonic import HarmonicFit
from ..fem.leads.readout import Fit
from ..fem.leads.recovery import GradientFit
from ..fem.mesh import Mesh
from ..fem.mixture import Mixture
from ..geometry.surface import Surface
from ..io.archive import State
from ..meshing.voxels.layers import STEPS, Layers, mesh_layers
from ..meshing.voxels.mixing import measure_mixture
from ..tissues.roles import BONE, BRAIN, having, role
from ..tissues.tensors import typical_conductivity
from ..utils.arrays import Bools, Floats
from .base import Accuracy
from .fem import FEMModel
from .tissue_fit import TissueFit

#: `TissueBrain.margin`, at least, over the cranial cavity's radius.
MARGIN = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DetailedModel(FEMModel):
    """A `FEMModel` of a subject, a segmentation or a user's mesh."""

    kind = "detailed"

    margin: float  # see TissueBrain
    mixture: Mixture | None = None
    tissue_map: TissueMap | None = None  # a user's mesh and older files have none
    keeps_white: bool = True  # False in older files, whose solutions lack those nodes

    @property
    def accuracy(self) -> Accuracy:
        """How finely the elements resolve the gain, which jumps between tissues."""
        return replace(super().accuracy, continuous=False)

    @cached_property
    def _intact_brain(self) -> TissueBrain:
        anatomy = self.anatomy
        gray, white = having(anatomy.tissues, "gray"), having(anatomy.tissues, "white")
        sources = anatomy.holds_sources
        tissues = self.tissue_map or MeshedTissues(self.intact, sources | white)
        return TissueBrain(anatomy.cavity, tissues, sources, gray, white, self.margin)

    def sigma(self) -> Floats:
        """Return the conductivity tensors of the `mesh`, with its mixed cells'."""
        sigma = self._pure_sigma()
        if self.mixture is not None:
            typical = typical_conductivity(self.anatomy.tissues, self.tensors)
            self.mixture.apply(sigma[:, 0], self.intact.tissue, typical)
        return self._inherited(sigma)

    @property
    def _kept_tissues(self) -> Bools:
        """Mark the tissues with sources, and those that `TissueFit` needs beside."""
        names, kept = list(self.anatomy.tissues), self.anatomy.holds_sources
        if self.keeps_white:
            kept = _with_white(names, kept)
        return kept | (having(names, "csf") & (self.tissue_map is not None))

    def _make_fit(self) -> Fit:
        mesh, (name, *others) = self.mesh, self.anatomy.sources
        lift, mixture = self.implants.lift, self.mixture
        if mesh.order > 1 and not (
            others or role(name) == "gray" or self._is_anisotropic(name)
        ):
            nodes = mesh.nodes[mesh.nodes_of(self._source_cells)]
            if len(nodes) > 500:  # one thick, uniform brain, as in nested shells
                return HarmonicFit(nodes, mesh.order, lift)
        tissues = self.anatomy.tissues
        if mixture is not None and self.carved:
            mixture = mixture.of(self.carved.carving.parent)
        typical = typical_conductivity(tissues, self.tensors)
        fit = GradientFit(mesh, self._source_cells, lift, mixture, typical)
        brain, kept = self._intact_brain, self._kept_tissues
        return TissueFit(brain, fit, kept, self.intact, tissues, self.tensors)

    def own_state(self) -> State:
        """Return the mesh with its mixed cells, the tensors and the implants."""
        mixture = self.mixture and astuple(self.mixture)
        return super().own_state() | {
            "margin": self.margin,
            "mixture": mixture,
            "tissue_map": self.tissue_map and self.tissue_map.state(),
            "keeps_white": self.keeps_white,
        }

    @classmethod
    def from_state(cls, anatomy: Anatomy, state: State, **more: Any) -> Self:
        """Make the model from its state."""
        mixture = state["mixture"] and Mixture(*state["mixture"])
        fields = state.get("tissue_map")
        return super().from_state(
            anatomy,
            state,
            margin=state["margin"],
            mixture=mixture,
            tissue_map=fields and TissueMap(**fields),
            keeps_white=state.get("keeps_white", False),
        )


def _with_white(names: Sequence[str], sources: Bools) -> Bools:
    """Add the white matter if grey matter holds sources, whose gain depends on it."""
    return sources | (having(names, "white") & having(names, "gray")[sources].any())


def outlines(mesh: Mesh, names: Sequence[str], cavity: Bools) -> tuple[Surface, ...]:
    """Return a mesh's inner skull, outer skull and scalp, or those that it has."""
    regions = [cavity, cavity | having(names, *BONE)]
    regions = regions[: 1 + having(names, *BONE).any()]
    faces = [mesh.outside_of(r[mesh.tissue]) for r in regions if not r.all()]
    return tuple(flat_surface(mesh, f) for f in [*faces, mesh.boundary])


def mesh_head(
    layers: Layers,
    names: Sequence[str],
    sources: Sequence[str],
    radius: float,
    resolution: str,
) -> tuple[Mesh, Mixture, TissueMap]:
    """Return layers as a mesh in one piece, its mixed cells, and their brain.

    ``radius`` is that of a ball as large as the cranial cavity.
    """
    step = STEPS[resolution] * radius
    logger.info(
        f"Meshing {', '.join(names)} at {resolution} resolution "
        f"({1e3 * step:.2f} mm in the brain)"
    )
    # The usual tissues are nested, or else `measure_mixture` restores their sheets.
    sheets = ~having(names, *BRAIN, "csf", "skull", "scalp", "air")
    brain = _with_white(names, np.isin(names, sources))
    mesh = mesh_layers(layers, brain, sheets, step)
    piece = mesh.pieces()
    if piece.any():  # crumbs that the lattice cut off
        mesh = mesh.part(piece == np.bincount(piece).argmax())
    if not np.isin(names, sources)[mesh.tissue].any():
        raise ValueError(
            f"The tissues that hold sources ({', '.join(sources)}) are too small to "
            "mesh."
        )
    logger.info(f"    {len(mesh.cells):,} cells, {len(mesh.nodes):,} nodes")
    mixture = measure_mixture(mesh, layers, having(names, *BRAIN, "csf"))
    return mesh, mixture, TissueMap.of(layers, brain | having(names, "csf"))
