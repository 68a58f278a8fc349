"""Write straight tetrahedra for Gmsh, VTK and FieldTrip."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ...io.archive import NOTES, replacing
from ...io.matlab import as_cells, write_matlab
from ...utils.arrays import Floats, Ints
from .notes import as_comments


@dataclass(frozen=True, eq=False)
class Exported:
    """A mesh as other programs get it.

    Attributes
    ----------
    points : array, shape (n, 3)
        In mm.
    tets : array, shape (m, 4)
        Each cell's corners, wound so that its volume is positive.
    tags : array, shape (m,)
        Each cell's tissue, counting from 1.
    conductivity : mapping
        Each tissue's name and its conductivity in S/m, in the order of the tags.
    tensors : array, shape (m, 9) | None
        Each cell's conductivity tensor.
    coord_frame : "head" | "mri"
        The frame of the points.
    notes : bytes
        From `pack_notes`.
    """

    points: Floats
    tets: Ints
    tags: Ints
    conductivity: Mapping[str, float]
    tensors: Floats | None
    coord_frame: str
    notes: bytes


def _write_gmsh(path: Path, mesh: Exported) -> None:
    given = _to_meshio(mesh, "gmsh:physical", "gmsh:geometrical")
    given.field_data = {name: [k, 3] for k, name in enumerate(mesh.conductivity, 1)}
    comments = b"$Comments\n%s$EndComments\n" % as_comments(mesh.notes)
    with replacing(path) as temporary:
        given.write(temporary, "gmsh22", binary=True)
        _insert(temporary, b"$EndPhysicalNames\n", comments)


def _write_vtk(path: Path, mesh: Exported) -> None:
    # meshio writes no field data, and reads no strings. So these are as Gmsh's names.
    names = "".join(
        f'<DataArray type="Int32" Name={quoteattr(name)} NumberOfTuples="2" '
        f'format="ascii">{k} 3</DataArray>\n'
        for k, name in enumerate(mesh.conductivity, 1)
    )
    fields = f"\n<FieldData>\n{names}</FieldData>\n".encode()
    with replacing(path) as temporary:
        _to_meshio(mesh, "tissue").write(temporary, "vtu")
        _insert(temporary, b"<UnstructuredGrid>", fields + as_comments(mesh.notes))


def _write_fieldtrip(path: Path, mesh: Exported) -> None:
    struct = {
        "pos": mesh.points,
        "tet": mesh.tets[:, [0, 1, 3, 2]] + 1.0,  # SimBio refuses the other winding
        "tissue": mesh.tags.astype(float),
        "tissuelabel": as_cells(list(mesh.conductivity))[None],
        "cond": np.array([list(mesh.conductivity.values())]),
        "unit": "mm",
        "coordsys": "neuromag" if mesh.coord_frame == "head" else "ras",
        "cfg": {NOTES: np.frombuffer(mesh.notes, np.uint8)},
    }
    write_matlab(path, {"mesh": struct})


def _to_meshio(mesh: Exported, *tag_names: str) -> Any:
    arrays: dict[str, Any] = dict.fromkeys(tag_names, mesh.tags.astype(np.int32))
    arrays["conductivity"] = np.array(list(mesh.conductivity.values()))[mesh.tags - 1]
    if mesh.tensors is not None:
        arrays["conductivity_tensor"] = mesh.tensors
    return import_module("meshio").Mesh(
        mesh.points,
        [("tetra", mesh.tets.astype(np.int32))],
        cell_data={name: [values] for name, values in arrays.items()},
    )


def _insert(path: Path, after: bytes, addition: bytes) -> None:
    content = path.read_bytes()
    place = content.index(after) + len(after)
    with path.open("wb") as file:
        file.writelines([content[:place], addition, memoryview(content)[place:]])


#: By the file's suffix.
WRITERS: Mapping[str, Callable[[Path, Exported], None]] = {
    ".msh": _write_gmsh,
    ".vtu": _write_vtk,
    ".mat": _write_fieldtrip,
}
