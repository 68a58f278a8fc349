"""The finite-element head model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from mne.utils import logger, warn

from ..anatomy.brain import Brain
from ..anatomy.head import Anatomy
from ..dti.volume import TensorVolume
from ..fem.leads.harmonic import HarmonicFit
from ..fem.leads.readout import Fit
from ..fem.leads.recovery import GradientFit
from ..fem.mesh import Mesh
from ..geometry.surface import Surface
from ..implants.carved import Carved, inherit, mesh_state, read_mesh_state
from ..implants.implants import Implants
from ..implants.region_brain import RegionBrain
from ..io.archive import State
from ..meshing.shells.fill import RESOLUTIONS, mesh_shells
from ..sensors.probes import Probes
from ..tissues.conductivity import Anisotropy, Conductivity, principal, to_state
from ..tissues.plausible import warn_implausible
from ..tissues.roles import BRAIN, find_bone, having
from ..tissues.shells import checked, override
from ..tissues.tensors import (
    Tensors,
    conductivity_tensors,
    map_diffusion,
    require_isotropic,
)
from ..utils.arrays import Bools, Floats, Ints
from ..utils.checks import select
from ..utils.frozen import FrozenDict, freeze
from .base import Accuracy, HeadModel, Solution
from .region_fit import fit_regions
from .scene import MeshScene
from .solving import Solving
from .thinning import thin_mesh
from .vtk import to_grid

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid

#: The mean distance of the mesh from an inner shell that warns, over its radius.
_ROUGH = 0.002
#: By the elements' order.
_ACCURACY = {
    1: Accuracy(source_step=2e-2, electrode_step=0.04, tissue_step=0.05, floor=0.03),
    2: Accuracy(source_step=2e-4, electrode_step=0.02, tissue_step=0.02, floor=0.02),
    3: Accuracy(source_step=2e-4, electrode_step=0.02, tissue_step=0.02, floor=0.004),
}


@dataclass(frozen=True, eq=False, repr=False)
class FEMModel(HeadModel):
    """A head of tetrahedra; see `make_fem_model` and its relatives.

    Attributes
    ----------
    resolution : str
        The resolution that it was meshed at, or ``"given"`` for a user's mesh.
    """

    kind = "fem"

    resolution: str
    intact: Mesh  # without implants; tensors and mixtures belong to its cells
    tensors: Mapping[str, Tensors] = field(default_factory=FrozenDict)
    carved: Carved | None = None
    #: Those of the holes and the regions, in the order of `Implants.fillings`.
    fillings: Mapping[str, Conductivity] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        for name in self.tensors:
            require_isotropic(name, self.conductivity[name])
        for name, sigma in self.fillings.items():
            if isinstance(sigma, Anisotropy):
                raise ValueError(f"The filling of {name!r} must be isotropic.")
        freeze(self)

    @property
    def conductivity(self) -> Mapping[str, Conductivity]:
        """Each tissue's conductivity in S/m, innermost first (read-only)."""
        return FrozenDict({**self.anatomy.tissues, **self.fillings})

    @property
    def accuracy(self) -> Accuracy:
        """How finely the elements resolve the gain."""
        order = self.intact.order
        rounded = order > 1 and isinstance(self.anatomy.scalp, Surface)
        whole = not any(region.sources for region in self.implants.regions.values())
        return replace(_ACCURACY[min(order, 3)], rounded=rounded, continuous=whole)

    @property
    def implants(self) -> Implants:
        """The sheets, holes, regions and contacts."""
        return self.carved.implants if self.carved else Implants()

    @property
    def is_meshed(self) -> bool:
        """Whether finite elements solve the model, as they do."""
        return True

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved."""
        return self.carved.carving.mesh if self.carved else self.intact

    @property
    def brain(self) -> Brain:
        """Where sources may lie."""
        return self.implants.confine(self._region_brain or self._intact_brain)

    @cached_property
    def _region_brain(self) -> RegionBrain | None:
        if self.carved is None or not self.implants.regions:
            return None
        return RegionBrain(self._intact_brain, self.anatomy.cavity, self.carved.regions)

    @property
    def _intact_brain(self) -> Brain:
        return self.anatomy.brain

    def brain_points(self) -> Floats:
        """Return the intact mesh's nodes in the brain, grey and white matter alike."""
        brain = having(self.anatomy.tissues, *BRAIN) | self.anatomy.holds_sources
        return self.intact.nodes[self.intact.nodes_of(brain[self.intact.tissue])]

    def meshed(self) -> Self:
        """Return the model itself."""
        return self

    def with_tissues(self, tissues: Mapping[str, Conductivity]) -> Self:
        """Return the model with other conductivities of tissues and fillings."""
        anatomy, fillings = _split(
            self.anatomy, override(self.conductivity, tissues), self.implants
        )
        return replace(self, anatomy=anatomy, fillings=fillings)

    def with_thinner_skull(self, step: float) -> Self:
        """Return the model with its inner table's nodes ``step`` m farther out."""
        if self.carved is None:
            nodes = thin_mesh(self.intact, self.anatomy, step)
            return replace(self, intact=replace(self.intact, nodes=nodes))
        # A filling moves as the tissue that it has replaced.
        tissue = self.intact.tissue[self.carved.carving.parent]
        nodes = thin_mesh(replace(self.mesh, tissue=tissue), self.anatomy, step)
        carved = replace(self.carved)
        carved.recall(self.carved.carving_state() | {"nodes": nodes})
        return replace(self, carved=carved)

    def with_implants(
        self, implants: Implants, fillings: Mapping[str, Conductivity] | None = None
    ) -> Self:
        """Return the model with these in place of its own; they are cut when needed."""
        known, carved = {**self.fillings, **(fillings or {})}, None
        implants.check_own_contacts()
        fillings = FrozenDict({name: known[name] for name in implants.fillings})
        tissues = checked({**self.anatomy.tissues, **fillings})
        new = [name for name in fillings if name not in self.fillings]
        warn_implausible(tissues, new, fillings)
        if implants:
            bone = find_bone(self.anatomy.tissues)
            carved = Carved(self.intact, self.resolution, bone, implants)
        return replace(self, carved=carved, fillings=fillings)

    def with_tensors(
        self, volume: TensorVolume, to_model: Floats, names: Sequence[str], mapping: str
    ) -> Self:
        """Return the model with checked diffusion tensors in some tissues."""
        mesh, tissues, tensors = self.intact, self.anatomy.tissues, dict(self.tensors)
        for name in names:
            cells = np.flatnonzero(mesh.tissue == list(tissues).index(name))
            sigma = principal(tissues[name])[0]
            tensors[name] = map_diffusion(
                volume, to_model, mesh, cells, name, sigma, mapping
            )
        return replace(self, tensors=FrozenDict(tensors))

    def to_pyvista(self) -> "UnstructuredGrid":
        """Return the mesh: as linear tetrahedra if it is, or else as quadratic ones.

        Returns
        -------
        grid : pyvista.UnstructuredGrid
            In m and in the model's frame. Each cell has a ``"conductivity"``
            in S/m and a ``"tissue"``, which indexes the field array
            ``"tissue_names"``. In an anisotropic model each also has a
            ``"conductivity_tensor"`` (9 entries), and its conductivity is the
            geometric mean of the eigenvalues. For other programs, see `export`.
        """
        varying = any(map(self._is_anisotropic, self.anatomy.tissues))
        sigma = self._inherited(self._pure_sigma()) if varying else None
        return to_grid(self.mesh, self.conductivity, sigma)

    def scene(self) -> MeshScene:
        """Return what there is to draw."""
        parts = self.anatomy, self.conductivity, self.implants
        return MeshScene(
            *parts, mesh=self.mesh, intact=self.intact, tensors=self.tensors
        )

    def sigma(self) -> Floats:
        """Return the conductivity tensors of the `mesh`, as for `cell_stiffness`."""
        return self._inherited(self._pure_sigma())

    def _is_anisotropic(self, name: str) -> bool:
        return name in self.tensors or isinstance(self.conductivity[name], Anisotropy)

    def _pure_sigma(self) -> Floats:
        return conductivity_tensors(self.intact, self.anatomy.tissues, self.tensors)

    def _inherited(self, sigma: Floats) -> Floats:
        """Carry the intact mesh's tensors over to the mesh that is solved."""
        if self.carved is None:
            return sigma
        return inherit(
            self.carved, sigma, [principal(s)[0] for s in self.fillings.values()]
        )

    @property
    def _kept_tissues(self) -> Bools:
        """Mark the tissues at whose nodes a solution keeps its potentials."""
        return self.anatomy.holds_sources

    @property
    def _source_cells(self) -> Bools:
        holds = np.append(self._kept_tissues, [False] * len(self.fillings))
        return holds.astype(bool)[self.mesh.tissue]

    @property
    def _source_regions(self) -> Ints:
        n = len(self.anatomy.tissues)
        return n + np.flatnonzero(self.holds_sources[n:])

    @cached_property
    def _source_nodes(self) -> Ints:
        cells = self._source_cells | np.isin(self.mesh.tissue, self._source_regions)
        return np.flatnonzero(self.mesh.nodes_of(cells))

    def _whole_fit(self) -> Fit:
        """Return the brain's fit, joined with those of the regions with sources."""
        fit, regions = self._make_fit(), self._source_regions
        if self._region_brain is None or not len(regions):
            return fit
        brain, region_at = (fit, self._source_cells), self._region_brain.region_at
        return fit_regions(
            self.mesh, self._source_nodes, brain, regions, region_at, self.implants.lift
        )

    def _make_fit(self) -> Fit:
        mesh, name, lift = self.mesh, self.anatomy.cortex, self.implants.lift
        radial, tangential = principal(self.conductivity[name])
        if name not in self.tensors and radial == tangential:
            nodes = mesh.nodes[mesh.nodes_of(self._source_cells)]
            return HarmonicFit(nodes, mesh.order, lift)
        return GradientFit(mesh, self._source_cells, lift)

    @property
    def solving(self) -> Solving:
        """The ways to solve the model."""
        sources = select(list(self.anatomy.tissues), self.anatomy.holds_sources)
        anisotropic = any(map(self._is_anisotropic, sources))
        return Solving(self, self._source_nodes, self._whole_fit, anisotropic)

    def solve(self, probes: Probes, solver: str) -> Solution:
        """Solve for each probe's lead potential."""
        return self.solving.solve(probes, solver)

    def restore(self, probes: Probes, state: State) -> Solution:
        """Return the solution of saved lead potentials."""
        if self.carved:  # before anything asks for the mesh, which would cut it anew
            self.carved.recall(state)
        return self.solving.restore(probes, state)

    def facts(self) -> dict[str, str]:
        """Return the lines of the model's description, by heading."""
        mesh, facts = self.intact, super().facts() | self.implants.facts()
        if self.tensors:
            names = ", ".join(f"{k} ({t.mapping})" for k, t in self.tensors.items())
            facts["Tensors"] = f"diffusion tensors in {names}"
        return facts | {
            "Mesh": f"{self.resolution}: {len(mesh.cells):,} cells of order "
            f"{mesh.order}, {len(mesh.nodes):,} unknowns"
        }

    def own_state(self) -> State:
        """Return the mesh, the tensors and the implants."""
        return mesh_state(self.intact) | {
            "tissues": [(name, to_state(s)) for name, s in self.conductivity.items()],
            "resolution": self.resolution,
            "carved": self.carved and self.carved.state(),
            "tensors": [(k, t.upper, t.mapping) for k, t in self.tensors.items()],
        }

    @classmethod
    def from_state(cls, anatomy: Anatomy, state: State, **more: Any) -> Self:
        """Make the model from its state; format version 1 has only the mesh."""
        mesh, resolution = (
            read_mesh_state(state, len(anatomy.tissues)),
            state["resolution"],
        )
        tensors = {name: Tensors(*rest) for name, *rest in state.get("tensors", [])}
        if state.get("carved"):
            carved = Carved.from_state(state["carved"], mesh, resolution)
            anatomy, fillings = _split(anatomy, anatomy.tissues, carved.implants)
            more |= {"carved": carved, "fillings": fillings}
        return cls(anatomy, resolution, mesh, FrozenDict(tensors), **more)


def _split(
    anatomy: Anatomy, tissues: Mapping[str, Conductivity], implants: Implants
) -> tuple[Anatomy, Mapping[str, Conductivity]]:
    """Give an anatomy its share of some tissues; the rest are the fillings."""
    own = {name: s for name, s in tissues.items() if name not in implants.fillings}
    fillings = FrozenDict({name: tissues[name] for name in implants.fillings})
    return replace(anatomy, tissues=own), fillings


def mesh_anatomy(anatomy: Anatomy, resolution: str = "normal") -> FEMModel:
    """Mesh shells that have been checked."""
    shells, tissues = anatomy.shells or (anatomy.cavity,), anatomy.tissues
    logger.info(f"Meshing {', '.join(tissues)} at {resolution} resolution")
    across = [principal(sigma)[0] for sigma in tissues.values()]
    contrast = min(across[1:-1], default=0.0) / across[-1]
    mesh, misfit = mesh_shells(
        [s.triangulated() for s in shells], RESOLUTIONS[resolution], contrast
    )
    logger.info(f"    {len(mesh.cells):,} cells of order {mesh.order}")
    for name, shell, distances in zip(tissues, shells, misfit, strict=True):
        typical = distances.mean()
        message = (
            f"The mesh is a mean {1e3 * typical:.3f} mm from the {name} surface, "
            f"and at most {1e3 * distances.max():.2f} mm"
        )
        if typical > _ROUGH * shell.radius and (
            shell is not shells[-1] or len(shells) == 1
        ):
            warn(
                f"{message}. The surface has detail that the mesh cannot follow: "
                "smooth it, if that is voxel steps or noise, or use a finer resolution."
            )
        else:
            logger.info(f"    {message}")
    return FEMModel(anatomy, resolution, mesh)
