"""What there is to draw of a head: its sections, outlines and fibres."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..anatomy.head import Anatomy
from ..anatomy.tissue_map import flat_surface
from ..fem.assembly import quadrature_points
from ..fem.mesh import Mesh
from ..geometry.section import cut_cells, cut_surface
from ..geometry.surface import Surface
from ..implants.implants import Implants
from ..io.types import ImageLike
from ..tissues.conductivity import Conductivity
from ..tissues.tensors import Tensors
from ..utils.arrays import Floats, Ints
from ..utils.checks import PathType
from ..utils.docs import fill_doc

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import Plotter

#: A surface to draw, with the name and the conductivity of what it encloses.
Outline3D = tuple[str, Conductivity, Surface]


@dataclass(frozen=True, eq=False)
class Scene:
    """A head of nested shells; ``tissues`` has the fillings too."""

    anatomy: Anatomy
    tissues: Mapping[str, Conductivity]
    implants: Implants = field(default_factory=Implants)

    def section(self, axis: int, height: float) -> tuple[Sequence[Floats], Ints]:
        """Return the polygons in a plane and their tissues; later ones lie on top."""
        loops = [
            cut_surface(s.triangulated(), axis, height) for s in self.anatomy.shells
        ]
        tissue = np.repeat(np.arange(len(loops)), [len(some) for some in loops])
        return [loop for some in loops for loop in some][::-1], tissue[::-1]

    def outlines(self) -> list[Outline3D]:
        """Return the shells, innermost first."""
        pairs = zip(
            self.anatomy.shell_tissues.items(), self.anatomy.shells, strict=True
        )
        return [(name, sigma, shell.triangulated()) for (name, sigma), shell in pairs]

    def plugs(self) -> dict[str, Surface]:
        """Return the surface of each hole's and region's filling."""
        return {}

    def fibers(self, axis: int, height: float) -> tuple[Floats, Floats]:
        """Return points near a plane, and the tensors' main directions there.

        A direction's length is from 0, for an isotropic tensor, to 1.
        """
        return np.empty((0, 3)), np.empty((0, 3))


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshScene(Scene):
    """A head of tetrahedra; its ``tensors`` belong to the ``intact`` mesh."""

    mesh: Mesh
    intact: Mesh
    tensors: Mapping[str, Tensors]

    def section(self, axis: int, height: float) -> tuple[Sequence[Floats], Ints]:
        """Return the cells' polygons in a plane, and their tissues."""
        polygons, cells = _cut(self.mesh, axis, height)
        return list(polygons), self.mesh.tissue[cells]

    def outlines(self) -> list[Outline3D]:
        """Return the shells, with a detailed head's brain for its inner skull."""
        anatomy, mesh, outlines = self.anatomy, self.intact, super().outlines()
        if not anatomy.is_nested:
            brain = mesh.outside_of(anatomy.holds_sources[mesh.tissue])
            outlines[0] = anatomy.cortex, outlines[0][1], flat_surface(mesh, brain)
        return outlines

    def plugs(self) -> dict[str, Surface]:
        """Return the surface of each hole's and region's filling."""
        mesh = self.mesh
        return {
            name: flat_surface(mesh, mesh.envelope(mesh.tissue == k))
            for k, name in enumerate(self.tissues)
            if name in self.implants.fillings and k in mesh.tissue
        }

    def fibers(self, axis: int, height: float) -> tuple[Floats, Floats]:
        """Return points in the cells that a plane cuts, and their directions."""
        if not self.tensors:
            return super().fibers(axis, height)
        mesh, points, directions = self.intact, [], []
        crossed = _cut(mesh, axis, height)[1]
        for name, tensors in self.tensors.items():
            cells = np.flatnonzero(mesh.tissue == list(self.tissues).index(name))
            rows = np.flatnonzero(np.isin(cells, crossed))
            values, vectors = np.linalg.eigh(tensors.full(rows).reshape(-1, 3, 3))
            points.append(quadrature_points(mesh, cells[rows]).reshape(-1, 3))
            directions.append(vectors[..., 2] * (1 - values[:, 1:2] / values[:, 2:]))
        return np.vstack(points), np.vstack(directions)


def _cut(mesh: Mesh, axis: int, height: float) -> tuple[Floats, Ints]:
    cells = np.flatnonzero((mesh.nodes[:, axis] < height)[mesh.corners].sum(axis=1) % 4)
    polygons, row = cut_cells(mesh.nodes[mesh.corners[cells]], axis, height)
    return polygons, cells[row]


class Drawable:
    """The part of `HeadModel` that draws it, through `scene`."""

    anatomy: Anatomy

    def scene(self) -> Scene:
        """Return what there is to draw."""
        return Scene(self.anatomy, self.anatomy.tissues)

    @fill_doc
    def plot(
        self,
        kind: str = "slices",
        *,
        center: ArrayLike | None = None,
        mri: ImageLike | None = None,
        subject: str | None = None,
        subjects_dir: PathType | None = None,
        affine: ArrayLike | None = None,
        show: bool = True,
    ) -> "Figure | Plotter":
        """Plot the tissues and implants. Slices also show the tensors' directions.

        Parameters
        ----------
        kind : "slices" | "3d"
            Three slices by matplotlib, which needs no display, or a cut-away
            view by PyVista.
        center : array-like, shape (3,) | None
            The point to cut through, in m in the model's frame. By default
            the middle of the first sheet, hole or region, or else of the brain.
            A detailed brain is sliced about 1 cm to the right of its midline.
        mri : nibabel image | path-like | None
            An MRI to draw the slices over. With ``subject`` it is that
            subject's T1 by default.
        subject, subjects_dir, affine
            How the MRI's world frame relates to the model's, as in
            `HeadModel.with_diffusion_tensors`.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure | pyvista.Plotter
            The figure.
        """
        from .plot import plot_scene, read_backdrop

        backdrop = read_backdrop(self.anatomy.frame, mri, subject, subjects_dir, affine)
        return plot_scene(self.scene(), kind, center, backdrop, show)
