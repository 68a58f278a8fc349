"""A head model from a segmented MRI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mne.utils import logger
from nibabel.affines import voxel_sizes

from ...anatomy.cuts import report_cuts
from ...anatomy.head import Anatomy
from ...anatomy.layers import close_leaks, outer_bone, segmentation_layers
from ...anatomy.leaks import seal_mesh
from ...anatomy.segmentation import Segmentation, read_segmentation
from ...fem.mesh import Mesh, cell_volumes
from ...geometry.flats import Facets
from ...io.frames import Frame, frame_of_image
from ...io.types import ImageLike
from ...meshing.voxels.layers import STEPS
from ...tissues.adjacency import check_covered, find_cavity, voxel_contacts
from ...tissues.conductivity import Conductivity, TissueConductivities
from ...tissues.labels import TableLike
from ...tissues.roles import BONE, SOFT, assign_conductivity, having, pick_sources
from ...utils.arrays import Bools, Floats
from ...utils.checks import (
    PathType,
    check_number,
    check_option,
    count_of,
)
from ...utils.logs import Verbose, verbose
from ...utils.memory import require_memory
from ..detailed import MARGIN, DetailedModel, mesh_head, outlines
from ..fem import FEMModel

_MAX_LEAK = 0.008


@dataclass(frozen=True, eq=False)
class Draft:
    """A segmentation that has been checked, and is ready to mesh.

    Attributes
    ----------
    head : Segmentation
        The voxels, with their leaks closed.
    frame, tissues, sources
        As in `Anatomy`.
    cavity : array of bool
        The tissues inside the skull.
    radius : float
        The radius in m of a ball with their volume.
    openings : array, shape (n, 3) | None
        Points in the skull's gaps that stay open. With ``None``, no gap is sealed.
    """

    head: Segmentation
    frame: Frame
    tissues: Mapping[str, Conductivity]
    sources: tuple[str, ...]
    cavity: Bools
    radius: float
    openings: Floats | None

    def describe(self) -> str:
        """List the tissues with their volumes."""
        volumes = zip(self.head.names, 1e6 * self.head.volumes(), strict=True)
        return ", ".join(f"{name} {volume:,.0f} ml" for name, volume in volumes)

    def mesh(self, resolution: str) -> FEMModel:
        """Return the model."""
        head, names, cavity = self.head, self.head.names, self.cavity
        voxel = float(voxel_sizes(head.affine).max())
        mesh, mixture, tissue_map = mesh_head(
            segmentation_layers(head), names, self.sources, self.radius, resolution
        )
        if self.openings is not None:
            reach = 3 * max(voxel, STEPS[resolution] * self.radius)
            soft, bone = having(names, *SOFT), outer_bone(names)
            mesh, count = seal_mesh(mesh, soft, cavity, bone, self.openings, reach)
            if count:
                cells = count_of(count, "cell")
                logger.info(f"    Turned {cells} into bone where the skull is thinnest")
        shells = outlines(mesh, names, cavity)
        repairs = (*head.repairs, *_check_volumes(head, mesh))
        anatomy = Anatomy(self.frame, shells, self.tissues, self.sources, repairs)
        margin = max(MARGIN * self.radius, voxel / 2)
        return DetailedModel(
            anatomy,
            resolution,
            mesh,
            margin=margin,
            mixture=mixture,
            tissue_map=tissue_map,
        )


@verbose
def make_fem_model_from_segmentation(
    image: ImageLike | Sequence[ImageLike],
    tissues: TableLike,
    *,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    conductivity: TissueConductivities | None = None,
    resolution: str = "normal",
    max_leak: float = _MAX_LEAK,
    source_tissues: Sequence[str] | None = None,
    verbose: Verbose = None,
) -> FEMModel:
    """Mesh a label volume, or probability maps, with smooth interfaces.

    Parameters
    ----------
    image : nibabel image | path-like | list
        A label volume; or probability maps, as a list or as one 4-D image. Any
        voxel order, size and affine will do.
    tissues : dict | list of str | path-like | "charm" | "spm" | "fieldtrip" | "roast"
        The tissue of each label, as ``{label: name}`` or the path of such a table.
        Labels may share a name. For probability maps, list a name for each map. Or
        name the program that made the image. The label 0, and the names ``None`` and
        ``"background"``, are outside the head.
    subject : str | None
        The FreeSurfer subject that the image belongs to. The model is then in that
        subject's surface RAS, which is MNE's MRI frame. The image must be in the
        subject's scanner RAS, unless its header says MNI. With ``None``, the model
        is in the image's world frame, in m.
    %(subjects_dir)s
    conductivity : mapping | path-like | None
        The conductivities in S/m, by tissue name or in a table. Tissues that have a
        default may be left out.
    resolution : "coarse" | "normal" | "fine"
        The size of the elements, relative to the brain's.
    max_leak : float
        A gap in the skull up to this wide, in m, is taken for an artefact and
        closed. Wider ones, such as burr holes, stay. 0 closes none.
    source_tissues : sequence of str | None
        The tissues that may hold sources. By default those whose names say
        brain, grey or white matter, or else the innermost one.
    %(verbose)s

    Returns
    -------
    model : FEMModel
        The model. Its ``repairs`` list the gaps in the skull, and where the image's
        field of view cuts the head off.
    """
    check_option("resolution", resolution, STEPS)
    draft = survey_segmentation(
        image,
        tissues,
        subject=subject,
        subjects_dir=subjects_dir,
        conductivity=conductivity,
        max_leak=max_leak,
        source_tissues=source_tissues,
    )
    return draft.mesh(resolution)


def survey_segmentation(
    image: ImageLike | Sequence[ImageLike],
    tissues: TableLike,
    *,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    conductivity: TissueConductivities | None = None,
    max_leak: float = _MAX_LEAK,
    source_tissues: Sequence[str] | None = None,
) -> Draft:
    """Do all the checks and repairs of `make_fem_model_from_segmentation`."""
    if check_number("max_leak", max_leak, "m", zero=True) > 0.1:
        raise ValueError(
            f"max_leak must be in metres, and at most 0.1; got {max_leak}."
        )
    frame, to_model = frame_of_image(image, subject, subjects_dir)
    head = read_segmentation(image, tissues, to_model)
    names = head.names
    sigma = assign_conductivity(names, conductivity, head.absent)
    sources = pick_sources(names, source_tissues)
    require_memory(
        (60 + 4 * len(names)) * head.tissue.size,
        f"Smoothing {len(names)} tissues in {head.tissue.size:,} voxels",
        "Resample the image to 1 mm.",
    )
    logger.info(f"The model is in {frame.name}")
    contacts = voxel_contacts(head.tissue, len(names))
    cavity = find_cavity(names, sources, contacts)
    inside = Facets.of_mask(head.mask(cavity), head.affine)
    if not (cuts := report_cuts(inside, Facets.of_mask(head.tissue >= 0, head.affine))):
        check_covered(cavity, contacts)
    volume = head.mask(cavity).sum() * abs(np.linalg.det(head.affine))
    radius = float(np.cbrt(3 * volume / (4 * np.pi)))
    head, spared = replace(head, repairs=head.repairs + cuts), None
    if having(names, *BONE).any() and having(names, *SOFT).any():
        head, openings = close_leaks(head, cavity, max_leak)
        spared = openings if max_leak else None
    return Draft(head, frame, sigma, sources, cavity, radius, spared)


def _check_volumes(head: Segmentation, mesh: Mesh) -> list[str]:
    """Report the tissues, over 0.1% of the head, whose volume the mesh misses."""
    n = len(head.names)
    meshed = np.bincount(mesh.tissue, cell_volumes(mesh.nodes, mesh.cells), n)
    wanted = head.volumes()
    off = np.abs(meshed - wanted) > np.maximum(0.2 * wanted, 0.001 * wanted.sum())
    found = [
        f"The mesh has {1e6 * meshed[k]:.0f} ml of {head.names[k]}, and the image "
        f"{1e6 * wanted[k]:.0f} ml: the tissue is too thin for this resolution"
        for k in np.flatnonzero(off)
    ]
    for message in found:
        logger.warning(message)
    return found
