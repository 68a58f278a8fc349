"""Write a model's mesh for other programs."""

from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path

import numpy as np
from mne.utils import logger

from ..io.archive import State, check_target
from ..meshing.files.notes import fingerprint, pack_notes
from ..meshing.files.straighten import is_curved, straighten
from ..meshing.files.write import WRITERS, Exported
from ..tissues.conductivity import Anisotropy, Conductivity, principal, to_state
from ..utils.arrays import Ints
from ..utils.checks import PathType, check_count
from ..utils.memory import require_memory
from .base import HeadModel
from .detailed import DetailedModel
from .fem import FEMModel

_MEMORY_PER_CELL = 500


def export_model(
    head: HeadModel,
    fname: PathType,
    overwrite: bool,
    subdivisions: int | None,
    tensors: bool | None,
) -> None:
    """Do the work of `HeadModel.export`."""
    if (suffix := Path(fname).suffix.lower()) not in WRITERS:
        raise ValueError(
            f"The name {fname} must end in .msh (Gmsh), .vtu (VTK) or .mat "
            "(FieldTrip). To keep a model for this package, use model.save."
        )
    if tensors and suffix == ".mat":
        raise ValueError("FieldTrip's mesh has no place for tensors. Use .msh or .vtu.")
    if subdivisions is not None:
        check_count("subdivisions", subdivisions, 0, 3)
    path = check_target(fname, overwrite)
    if not head.anatomy.shells:
        raise ValueError("A sphere without layers has no tissues, so it has no mesh.")
    model = head.meshed()
    if subdivisions is None:
        subdivisions = int(is_curved(model.mesh))
    if tensors is None:
        tensors = bool(_anisotropic(model)) and suffix != ".mat"
    count = len(model.mesh.cells) * 8**subdivisions
    require_memory(
        _MEMORY_PER_CELL * count,
        f"Exporting {count:,} cells",
        "Use fewer subdivisions.",
    )

    mesh, parent = straighten(model.mesh, subdivisions)
    points, tags = 1e3 * mesh.nodes, mesh.tissue.astype(np.intp) + 1
    notes = _notes(model, parent, mesh.tissue)
    notes["fingerprint"] = fingerprint(points, mesh.cells, tags)
    exported = Exported(
        points,
        mesh.cells,
        tags,
        {name: as_number(sigma) for name, sigma in model.conductivity.items()},
        model.sigma().mean(axis=1).reshape(-1, 9)[parent] if tensors else None,
        model.coord_frame,
        pack_notes(notes),
    )
    WRITERS[suffix](path, exported)
    logger.info(
        f"Wrote {count:,} tetrahedra to {path}, in mm, in the {model.anatomy.frame}"
    )
    for loss in _losses(model, tensors):
        logger.warning(loss)


def as_number(sigma: Conductivity) -> float:
    """Return a conductivity, or the geometric mean of its three principal values."""
    radial, tangential = principal(sigma)
    return radial if radial == tangential else float(np.cbrt(radial * tangential**2))


def _anisotropic(model: FEMModel) -> list[str]:
    return [
        name
        for name, sigma in model.conductivity.items()
        if name in model.tensors or isinstance(sigma, Anisotropy)
    ]


def _notes(model: FEMModel, parent: Ints, tissue: Ints) -> State:
    """Return what the tags do not say of cells that lie in the mesh's ``parent``."""
    names, intact = list(model.conductivity), model.intact
    if model.carved:
        parent = model.carved.carving.parent[parent]
    notes: State = {
        "frame": model.anatomy.frame.state(),
        "tissues": [(k, to_state(sigma)) for k, sigma in model.conductivity.items()],
        "sources": [
            k for k, holds in zip(names, model.holds_sources, strict=True) if holds
        ],
        "tensors": [],
    }
    for name, own in model.tensors.items():
        rows = np.cumsum(intact.tissue == names.index(name)) - 1
        upper = own.upper[rows[parent[tissue == names.index(name)]]]
        notes["tensors"].append((name, upper.mean(1, keepdims=True), own.mapping))
    if isinstance(model, DetailedModel):
        if model.mixture is not None:
            cells, counts, normals = astuple(model.mixture.of(parent))
            kept = tissue[cells] == intact.tissue[parent[cells]]  # and not filled
            notes["mixture"] = cells[kept], counts[kept], normals[kept]
        if model.tissue_map and not model.carved:  # it knows no implants
            notes |= {"tissue_map": model.tissue_map.state(), "margin": model.margin}
    return notes


def _losses(model: FEMModel, tensors: bool) -> Iterator[str]:
    """Say what another program will not find in the file."""
    if names := ", ".join(_anisotropic(model)):
        yield f"The anisotropy of {names} is " + (
            "in the array conductivity_tensor only. A program that goes by the tissues "
            "will not see it."
            if tensors
            else "lost to other programs, which get one conductivity for each tissue."
        )
    if isinstance(model, DetailedModel) and model.mixture is not None and not tensors:
        share = len(model.mixture.cells) / len(model.intact.cells)
        yield (
            f"{share:.0%} of the cells hold several tissues. Other programs get one "
            "tissue for each, which changes the gain by a few percent. In .msh and "
            ".vtu, tensors=True adds each cell's own conductivity."
        )
    if model.implants.sheets:
        yield "The insulating sheets are hollows in the mesh, and have no tissue."
