"""The volume meshes in FieldTrip's and Brainstorm's MATLAB files."""

from collections import Counter
from pathlib import Path

import numpy as np
from mne.utils import warn

from ...io.archive import NOTES
from ...io.matlab import (
    Struct,
    find_structs,
    get_coordsys,
    get_field,
    get_rows,
    get_text,
    get_texts,
    list_variables,
    read_matlab,
)
from ...utils.arrays import Floats
from .notes import unpack_notes
from .raw import RawMesh, Stated


def read_toolbox_mesh(path: Path) -> RawMesh:
    """Return the one mesh in a file."""
    variables = read_matlab(path)
    found = find_structs(variables, "tet", "hex", "Elements")
    if not found:
        raise ValueError(
            f"{path} holds no volume mesh: neither FieldTrip's tet nor Brainstorm's "
            f"Elements, but {list_variables(variables)}."
        )
    if len(found) > 1:
        raise ValueError(
            f"{path} holds the meshes {', '.join(found)}. Save one in a file by itself."
        )
    (struct,) = found.values()
    return (_from_brainstorm if "Elements" in struct else _from_fieldtrip)(struct, path)


def _from_fieldtrip(mesh: Struct, path: Path) -> RawMesh:
    names, values = get_texts(mesh, "tissuelabel"), get_field(mesh, "cond")
    conductivity = {}
    if values is not None and np.size(values) == len(names):
        conductivity = dict(zip(names, map(float, np.ravel(values)), strict=True))
    elif values is not None:
        warn(
            f"The cond in {path} is not read: it has no one value for each tissuelabel."
        )
    packed = get_field(mesh, "cfg", NOTES)
    notes = unpack_notes(b"" if packed is None else np.uint8(packed).tobytes(), path)
    stated = Stated(get_text(mesh, "unit"), get_coordsys(mesh), conductivity, notes)
    points = get_rows(mesh, "pos" if "pos" in mesh else "pnt", 3)
    cells = get_rows(mesh, "tet", 4) if "tet" in mesh else get_rows(mesh, "hex", 8)
    return _assemble(points, cells, get_field(mesh, "tissue"), names, stated)


def _from_brainstorm(mesh: Struct, path: Path) -> RawMesh:
    if get_field(mesh, "Tensors") is not None:
        warn(
            f"The conductivity tensors in {path} are not read, so every tissue is "
            "isotropic. See conductivity and with_diffusion_tensors."
        )
    cells = get_rows(
        mesh, "Elements", 8 if np.shape(mesh["Elements"])[1:] == (8,) else 4
    )
    points, names = get_rows(mesh, "Vertices", 3), get_texts(mesh, "TissueLabels")
    return _assemble(
        points, cells, get_field(mesh, "Tissue"), names, Stated("m", "scs")
    )


def _assemble(
    points: Floats, cells: Floats, tags: Floats | None, names: list[str], stated: Stated
) -> RawMesh:
    """Return a mesh whose nodes and tissues count from 1."""
    if cells.shape[1] == 8:
        raise ValueError(
            f"The mesh is of {len(cells):,} hexahedra, and only tetrahedra are read. "
            "Mesh the head with tetrahedra, or give its segmentation to "
            "make_fem_model_from_segmentation."
        )
    if len(cells) and not (cells == cells.round()).all() & (cells.min() >= 1):
        raise ValueError("The mesh's nodes must have whole numbers, counting from 1.")
    if tags is None or np.size(tags) != len(cells):
        raise ValueError(
            f"The mesh must have a tissue for each of its {len(cells):,} tetrahedra; "
            f"it has {0 if tags is None else np.size(tags):,}."
        )
    named = {"tissue": {k: name for k, name in enumerate(names, 1) if name}}
    arrays = {"tissue": np.ravel(tags)}
    return RawMesh(
        points, [cells.astype(np.intp) - 1], arrays, named, Counter(), stated
    )
