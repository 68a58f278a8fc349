"""Take the tetrahedra and their arrays out of files, pyvista's grids and meshio's."""

import io
import mmap
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...utils.checks import blaming, check_file, import_optional
from ...utils.memory import require_memory
from .notes import read_comments
from .raw import RawMesh, Stated
from .toolboxes import read_toolbox_mesh

_NODES = {"tetra": 4, "tetra10": 10}
_VTK_KINDS = {10: "tetra", 24: "tetra10"}
#: Measured on binary Gmsh 2.2, for which meshio makes a Python object of each tag.
_MEMORY_PER_FILE_BYTE = 6


def load_mesh(mesh: Any) -> RawMesh:
    """Return the content of a path, a pyvista grid or a ``meshio.Mesh``."""
    if isinstance(mesh, str | PathLike):
        if (path := check_file(mesh, "mesh")).suffix.lower() == ".mat":
            return read_toolbox_mesh(path)
        raw, notes = load_mesh(_read_file(path)), read_comments(path)
        return replace(raw, stated=Stated("mm", notes=notes)) if notes else raw
    # By their modules, so that neither package is imported for the other's sake.
    packages = {cls.__module__.partition(".")[0] for cls in type(mesh).__mro__}
    if "meshio" in packages and hasattr(mesh, "cells"):
        return _from_meshio(mesh)
    if "pyvista" in packages and hasattr(mesh, "combine"):
        return _from_pyvista(mesh.combine())
    if "pyvista" in packages and hasattr(mesh, "cast_to_unstructured_grid"):
        return _from_pyvista(mesh.cast_to_unstructured_grid())
    raise TypeError(
        "mesh must be a path, a pyvista grid or a meshio.Mesh, "
        f"got {type(mesh).__name__}."
    )


def _read_file(path: Path) -> Any:
    meshio = import_module("meshio")
    if not path.stat().st_size:  # some of meshio's readers would wait for a line
        raise ValueError(f"{path} cannot be read as a mesh (it is empty).")
    require_memory(
        _MEMORY_PER_FILE_BYTE * path.stat().st_size,
        f"Reading {path.name}",
        "Use a coarser mesh, or save it without its result fields.",
    )
    with path.open("rb") as file:
        if file.read(64).lstrip().startswith((b"$MeshFormat", b"$Comments")):
            return _read_gmsh(path)
    name = path.name.lower()
    # meshio loses the strings of VTK's files, and with them the tissues' names.
    vtk = name.endswith((".vtk", ".vtu")) and find_spec("pyvista")
    if not vtk and name.endswith(tuple(meshio.extension_to_filetypes)):
        with _blaming(path):
            return meshio.read(path)
    pyvista = import_optional("pyvista", f"Reading a {path.suffix} file")
    with _blaming(path), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        mesh = pyvista.get_reader(path).read()
        if caught.error_events:  # VTK goes on, and returns what it has got
            raise ValueError(caught.error_events[0].alert)
        return mesh


def _read_gmsh(path: Path) -> Any:
    read, last = import_module("meshio").gmsh.read, b"$EndElements"
    with (
        _blaming(path),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if (end := content.find(last)) < 0:
            raise ValueError("it has no $EndElements, so it may be cut short")
        try:
            return read(path)
        except MemoryError:
            raise
        except Exception:
            # meshio refuses a result field that covers only some of the elements.
            with TemporaryDirectory() as folder:
                bare = Path(folder, "bare.msh")
                bare.write_bytes(content[: end + len(last)])
                return read(bare)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Blame the file also for what meshio prints before it exits."""
    printed = io.StringIO()
    with blaming(f"{path} cannot be read as a mesh"):
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                yield
        except SystemExit as error:
            raise ValueError(printed.getvalue()) from error
        except IndexError as error:
            cause = f"an element may name a node that does not exist: {error}"
            raise ValueError(cause) from error


def _from_meshio(mesh: Any) -> RawMesh:
    ours = [k for k, block in enumerate(mesh.cells) if block.type in _NODES]
    others: Counter[str] = Counter()
    for block in mesh.cells:
        if block.dim == 3 and block.type not in _NODES and len(block):
            others[block.type] += len(block)
    arrays = {
        name: np.concatenate([parts[k] for k in ours])
        for name, parts in mesh.cell_data.items()
        if ours
    }
    blocks = [np.asarray(mesh.cells[k].data) for k in ours]
    return RawMesh(mesh.points, blocks, arrays, _names(mesh.field_data), others)


def _from_pyvista(grid: Any) -> RawMesh:
    kinds = np.asarray(grid.celltypes)
    others: Counter[str] = Counter()
    blocks, rows = [], []
    for kind in np.unique(kinds).tolist():
        index = np.flatnonzero(kinds == kind)
        if kind in _VTK_KINDS:
            starts = import_module("pyvista").convert_array(
                grid.GetCells().GetOffsetsArray()
            )
            nodes = starts[index, None] + np.arange(_NODES[_VTK_KINDS[kind]])
            blocks.append(np.asarray(grid.cell_connectivity)[nodes])
            rows.append(index)
        elif (cell := grid.get_cell(index[0])).dimension == 3:
            others[cell.type.name.lower()] = len(index)
    arrays = {
        name: np.asarray(values)[np.concatenate(rows)]
        for name, values in grid.cell_data.items()
        if rows
    }
    names = _names(dict(grid.field_data.items()))
    return RawMesh(np.asarray(grid.points), blocks, arrays, names, others)


def _names(fields: Mapping[str, Any]) -> dict[str, dict[int, str]]:
    """Find our own list of tissues, and Gmsh's pairs of tag and dimension."""
    pairs = {name: np.ravel(value) for name, value in fields.items()}
    named = {
        int(pair[0]): name
        for name, pair in pairs.items()
        if pair.dtype.kind in "iu" and len(pair) == 2 and pair[1] == 3
    }
    listed = dict(enumerate(map(str, pairs.get("tissue_names", ()))))
    return {"tissue": listed or named, "gmsh:physical": named}
