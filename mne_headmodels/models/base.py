"""The interface of every head model, and of its solutions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from mne.surface import complete_surface_info

from ..analytic.coils import Coils
from ..anatomy.brain import Brain
from ..anatomy.head import Anatomy
from ..io.archive import State, write_archive
from ..io.frames import FRAMES
from ..sensors.probes import Probes
from ..tissues.conductivity import Conductivity, describe, principal
from ..tissues.names import match_keys
from ..tissues.plausible import warn_implausible
from ..tissues.shells import override, surface_ids
from ..utils.arrays import Floats
from ..utils.checks import PathType
from ..utils.docs import fill_doc
from ..utils.logs import Verbose, verbose
from ..utils.plotting import html_table
from .edits import Editable
from .scene import Drawable
from .thinning import thin_shells

#: Every subclass that has been defined, by the kind that its files name.
MODEL_KINDS: dict[str, type["HeadModel"]] = {}


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """How finely a model resolves the gain, which sets the steps of its derivatives.

    Attributes
    ----------
    source_step, electrode_step : float
        The steps of a source and of an electrode, as shares of the brain's radius and
        of the scalp's.
    tissue_step : float
        The step in the logarithm of a conductivity.
    floor : float
        The model's numerical error in MEG: the field of a radial dipole in a sphere,
        which should be zero, over that of a tangential dipole. A weaker field cannot
        be told from none.
    continuous : bool
        Whether the gain is continuous between the tissues that hold sources.
    rounded : bool
        Whether the scalp's flat triangles stand for a smooth surface, onto which
        the model itself takes electrodes.
    """

    source_step: float
    electrode_step: float
    tissue_step: float
    floor: float
    continuous: bool = True
    rounded: bool = False


#: The accuracy of a closed form or a converged series.
EXACT = Accuracy(source_step=2e-4, electrode_step=1e-3, tissue_step=0.02, floor=1e-6)


class Solution(ABC):
    """A model solved for some `Probes`; positions are in the model's frame."""

    @abstractmethod
    def gain(self, pos: Floats) -> Floats:
        """Return (n_pos, 3, n_probes), in the probes' order."""

    def gains(self, others: Sequence[Self], pos: Floats) -> list[Floats]:
        """Return the gains of solutions that differ from this one in conductivity."""
        return [other.gain(pos) for other in others]

    def with_coils(self, coils: Coils, solver: str) -> "Solution | None":
        """Return the solution for moved coils, or None if solving anew is as quick."""
        return None

    def check(self, pos: Floats) -> None:  # noqa: B027 (most have nothing to say)
        """Warn, once for all the positions, if their gain will be inaccurate."""

    def state(self) -> State:
        """Return what `HeadModel.restore` needs, if solving again is too slow."""
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class HeadModel(Editable, Drawable, ABC):
    """A volume conductor. It is immutable; ``with_*`` methods return a new one.

    A new kind of head is a frozen dataclass that derives from this one, and defines
    `accuracy` and `solve`.

    Attributes
    ----------
    anatomy : Anatomy
        The head's frame, shells and tissues.
    """

    #: The name of the class in files; by default its module and its own name.
    kind: ClassVar[str]

    anatomy: Anatomy

    def __init_subclass__(cls) -> None:
        cls.kind = vars(cls).get("kind", f"{cls.__module__}.{cls.__qualname__}")
        MODEL_KINDS[cls.kind] = cls

    @property
    @abstractmethod
    def accuracy(self) -> Accuracy:
        """How finely the model resolves the gain."""

    @abstractmethod
    def solve(self, probes: Probes, solver: str) -> Solution:
        """Do all the work that does not depend on the sources."""

    def ready_for(self, probes: Probes) -> "HeadModel":
        """Return the model that solves these probes: itself, or its mesh."""
        return self.with_contacts(probes.contacts) if len(probes.contacts) else self

    def restore(self, probes: Probes, state: State) -> Solution:
        """Return the solution that had this state."""
        return self.solve(probes, "auto")

    @property
    def coord_frame(self) -> str:
        """The frame of the model's positions: ``"mri"`` or ``"head"``."""
        return self.anatomy.frame.kind

    @property
    def conductivity(self) -> Mapping[str, Conductivity]:
        """Each tissue's conductivity in S/m, innermost first (read-only)."""
        return self.anatomy.tissues

    @property
    def repairs(self) -> tuple[str, ...]:
        """The faults that were found in the input, and what was done about each."""
        return self.anatomy.repairs

    @property
    def brain(self) -> Brain:
        """Where sources may lie."""
        return self.anatomy.brain

    def with_conductivity(self, /, **tissues: Conductivity) -> Self:
        """Return the model with other conductivities, on the same mesh.

        Parameters
        ----------
        **tissues : float | Anisotropy
            Conductivities in S/m, by the name of a tissue, a region or a hole's
            filling, in any letter case. Implausible values raise a warning.

        Returns
        -------
        model : HeadModel
            The new model, of the same class.
        """
        changed = override(self.conductivity, tissues)
        model = self.with_tissues(changed)
        warn_implausible(changed, match_keys(tissues, changed), self.implants.fillings)
        return model

    def with_tissues(self, tissues: Mapping[str, Conductivity]) -> Self:
        """Do as `with_conductivity` without a warning, for values of our own choice."""
        changed = override(self.conductivity, tissues)
        return replace(self, anatomy=replace(self.anatomy, tissues=changed))

    def with_thinner_skull(self, step: float) -> Self:
        """Return the model with its inner skull a small ``step`` in m farther out."""
        return replace(self, anatomy=thin_shells(self.anatomy, step))

    def to_bem_surfaces(self) -> list[dict[str, Any]]:
        """Return the shells as MNE's BEM surfaces.

        Returns
        -------
        surfaces : list of dict
            The surfaces, outermost first, in m and in the model's frame. An
            anisotropic shell is given its radial conductivity.

        Notes
        -----
        For a model of a segmentation or a mesh, the surfaces are the outlines of its
        cells. They are good for plots, but may touch themselves, so a BEM cannot use
        them.
        """
        shells, surfaces = self.anatomy.shells or (self.anatomy.cavity,), []
        values, ids = self.anatomy.shell_tissues.values(), surface_ids(len(shells))
        for shell, sigma, id_ in zip(shells, values, ids, strict=True):
            flat = shell.triangulated()
            surface = {
                "id": id_,
                "sigma": principal(sigma)[0],
                "coord_frame": FRAMES[self.coord_frame],
                "rr": flat.points.copy(),
                "tris": flat.tris.copy(),
                "np": len(flat.points),
                "ntri": len(flat.tris),
            }
            surfaces.append(complete_surface_info(surface, copy=False, verbose=False))
        return surfaces[::-1]

    @fill_doc
    def save(self, fname: PathType, overwrite: bool = False) -> None:
        """Save the model, for `read_head_model`.

        Parameters
        ----------
        fname : path-like
            The file's name, which is used as given. We suggest ending it in
            ``-model.npz``.
        %(overwrite)s
        """
        write_archive(fname, "head model", self.state(), overwrite)

    @verbose
    def export(
        self,
        fname: PathType,
        overwrite: bool = False,
        *,
        subdivisions: int | None = None,
        tensors: bool | None = None,
        verbose: Verbose = None,
    ) -> None:
        """Write the mesh for another program, and log what that program will lack.

        The file has straight tetrahedra in mm, in the model's frame, and the tissues'
        names and conductivities. `make_fem_model_from_mesh` reads it back.

        Parameters
        ----------
        fname : path-like
            The file's name, which ends in ``.msh`` for Gmsh, ``.vtu`` for VTK, or
            ``.mat`` for FieldTrip.
        %(overwrite)s
        subdivisions : int | None
            How many times to cut every cell in eight. By default once if the cells
            are curved, so that the straight ones follow the same surfaces.
        tensors : bool | None
            Whether to add each cell's conductivity tensor to a ``.msh`` or ``.vtu``
            file. By default only if a tissue is anisotropic.
        %(verbose)s
        """
        from .export import export_model  # which imports the subclasses

        export_model(self, fname, overwrite, subdivisions, tensors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {' | '.join(self.facts().values())}>"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self.facts())

    def facts(self) -> dict[str, str]:
        """Return the lines of the model's description, by heading."""
        tissues = ", ".join(f"{k} {describe(s)}" for k, s in self.conductivity.items())
        return {"Conductivity": f"{tissues} S/m", "Frame": str(self.anatomy.frame)}

    def state(self) -> State:
        """Return all that a file holds of the model."""
        return {"kind": self.kind} | self.anatomy.state() | self.own_state()

    def own_state(self) -> State:
        """Return a subclass's fields, as arrays and values that JSON can hold."""
        return {"fields": {f.name: getattr(self, f.name) for f in fields(self)[1:]}}

    @classmethod
    def from_state(cls, anatomy: Anatomy, state: State) -> Self:
        """Make the model whose `own_state` is in ``state``."""
        return cls(anatomy, **state.get("fields", {}))
