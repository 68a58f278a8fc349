"""A head model from another program's mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy.spatial import cKDTree

from ...anatomy.cuts import report_cut_shells
from ...anatomy.head import Anatomy
from ...anatomy.mesh_leaks import report_mesh_leaks
from ...fem.assembly import jacobian_ratio
from ...fem.element import node_corners
from ...fem.mesh import Mesh, cell_volumes
from ...io.archive import State
from ...io.types import InfoLike
from ...meshing.files.read import Tetrahedra, read_tetrahedra
from ...tissues.adjacency import (
    check_covered,
    find_cavity,
    gray_is_outside,
    mesh_contacts,
)
from ...tissues.conductivity import TissueConductivities
from ...tissues.labels import (
    PRESETS,
    Table,
    TableLike,
    check_scalp,
    read_table,
    require_named,
)
from ...tissues.roles import assign_conductivity, order_tissues, pick_sources
from ...utils.arrays import Floats, norm
from ...utils.checks import PathType, format_place
from ...utils.logs import Verbose, verbose
from ..detailed import MARGIN, DetailedModel, outlines
from ..fem import FEMModel
from .mesh_file import add_cell_notes, add_conductivity, place_mesh

if TYPE_CHECKING:
    import meshio
    from pyvista import DataSet

#: The most cells that get elements of each order by default.
_MOST_CELLS = {3: 25_000, 2: 500_000}


@verbose
def make_fem_model_from_mesh(
    mesh: "PathType | DataSet | meshio.Mesh",
    tissues: TableLike | None = None,
    *,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    info: InfoLike | None = None,
    conductivity: TissueConductivities | None = None,
    unit: str = "auto",
    scalars: str | None = None,
    order: int | None = None,
    source_tissues: Sequence[str] | None = None,
    verbose: Verbose = None,
) -> FEMModel:
    """Take a tetrahedral mesh, as it is, for a head model.

    Parameters
    ----------
    mesh : path-like | pyvista.UnstructuredGrid | meshio.Mesh
        A SimNIBS or DUNEuro ``.msh`` file (2.x or 4.1), any that meshio or
        PyVista reads, or a ``.mat`` file with a mesh of FieldTrip or Brainstorm.
    tissues : dict | list of str | path-like | "simnibs" | "roast" | None
        The tissue of each tag, as ``{tag: name}`` or the path of such a table. Tags
        may share a name, and the name ``None`` leaves a tag out. You can also list a
        name for each tag by rising number, or name the program that made the mesh.
        By default the names in the file are used. If it has none and its tags fit
        SimNIBS's, those are assumed, with a warning.
    subject : str | None
        With a FreeSurfer subject, the mesh is taken to be in its scanner RAS, as
        SimNIBS's meshes are, and the model is in its surface RAS: MNE's MRI frame.
        Without, the model is in the mesh's own frame. A file of
        `HeadModel.export` knows its frame, and needs no subject.
    %(subjects_dir)s
    info : mne.Info | path-like | None
        For a mesh in Brainstorm's or CTF's frame: the recording whose nasion and ear
        points take the model to the head frame.
    conductivity : mapping | path-like | None
        In S/m, by tissue name or in a table. Those with a default may be left
        out, as may those in a file of FieldTrip or of `HeadModel.export`.
    unit : "auto" | "mm" | "cm" | "m"
        ``"auto"`` is the file's, or mm or m, whichever makes the mesh 6 to 60 cm long.
    scalars : str | None
        The cell array that holds the tags, if several could.
    order : 1 | 2 | 3 | None
        The elements' degree. By default 3 up to 25,000 cells, 2 up to 500,000,
        and else 1.
    source_tissues : sequence of str | None
        As in `make_fem_model_from_segmentation`.
    %(verbose)s

    Returns
    -------
    model : FEMModel
        The model. It calls its frame the MRI frame, with or without ``subject``,
        unless the file or ``info`` puts it in the head frame.
        Its ``repairs`` list the gaps in the skull, and where the head is cut off.
    """
    if order is not None and (isinstance(order, bool) or order not in (1, 2, 3)):
        raise ValueError(f"order must be 1, 2, 3 or None; got {order!r}.")
    given = read_tetrahedra(mesh, unit, scalars=scalars)
    frame, matrix = place_mesh(given.stated, subject, subjects_dir, info)
    given = _moved(given, matrix)
    tags, index = np.unique(given.tags, return_inverse=True)
    linear = Mesh(given.points, given.tets, index, 1)
    table = _read_tags(tissues, given, linear, tags.tolist())
    names = order_tissues(_depths(linear, [table[tag] for tag in tags]))
    absent = {name for name in table.values() if name}
    notes = _cell_notes(given, table, order, matrix)
    conductivity = add_conductivity(conductivity, given.stated, absent)
    sigma = assign_conductivity(names, conductivity, absent)
    if source_tissues is None and notes:
        source_tissues = [name for name in notes["sources"] if name in names]
    sources = pick_sources(names, source_tissues)

    if "mixture" in notes:
        order = 1
    elif order is None:
        order = next((k for k, n in _MOST_CELLS.items() if len(index) <= n), 1)
    number = [names.index(name) if (name := table[tag]) else -1 for tag in tags]
    head = _raise_order(
        replace(linear, tissue=np.array(number)[index]), given, int(order)
    )
    if min(number) < 0:
        head = head.part(head.tissue >= 0)
        if head.pieces().any():
            raise ValueError(
                "Without the tags that are left out, the mesh is disconnected."
            )
    logger.info(f"{len(head.cells):,} cells of order {order}, in the {frame}")
    contacts = mesh_contacts(head, len(names))
    cavity = find_cavity(names, sources, contacts)
    shells = outlines(head, names, cavity)
    # An exported model was checked when it was made, and its hollows are implants.
    if not (cuts := report_cut_shells(shells)) and not notes:
        check_covered(cavity, contacts)
    leaks = report_mesh_leaks(head, names, cavity, shells)
    anatomy = Anatomy(frame, shells, sigma, sources, (*cuts, *leaks))
    model = DetailedModel(anatomy, "given", head, margin=MARGIN * shells[0].radius)
    return add_cell_notes(model, notes) if notes else model


def _cell_notes(
    given: Tetrahedra, table: Table, order: int | None, matrix: Floats
) -> State:
    """Return an exported mesh's notes, if they hold for the model that is asked for."""
    if "fingerprint" not in (notes := given.stated.notes):
        return {}
    if (
        all(table[tag] == name for tag, name in given.names.items())
        and np.array_equal(matrix, np.eye(4))
        and ("mixture" not in notes or order in (None, 1))
    ):
        return notes
    if "mixture" in notes or notes["tensors"]:
        warn(
            "The exported model's mixed cells and tensors are not read, because "
            "tissues, order or subject asks for a different model."
        )
    return {}


def _moved(given: Tetrahedra, matrix: Any) -> Tetrahedra:
    """Take a mesh to another frame, which may be mirrored."""
    tets, middles = given.tets, given.middles
    if np.linalg.det(matrix) < 0:
        tets = tets[:, [0, 1, 3, 2]]
        middles = None if middles is None else middles[:, [0, 2, 1, 4, 3, 5]]
    if middles is not None:
        middles = apply_trans(matrix, middles)
    points = apply_trans(matrix, given.points)
    return replace(given, points=points, tets=tets, middles=middles)


def _read_tags(tissues: Any, given: Tetrahedra, mesh: Mesh, tags: list[int]) -> Table:
    """Return the checked table; ``mesh.tissue`` indexes ``tags``."""
    cell, side = np.nonzero(mesh.neighbors < 0)
    a, b, c = mesh.nodes[mesh.faces(cell, side).T]
    area = np.bincount(mesh.tissue[cell], norm(np.cross(b - a, c - a)), len(tags))
    exposed = dict(zip(tags, area / area.sum(), strict=True))
    if tissues is None:
        if set(tags) <= set(given.names):
            tissues = given.names
        elif _fits_simnibs(mesh, tags, exposed):
            _report_guess(tags)
            tissues = "simnibs"
        else:
            raise ValueError(
                f"The mesh does not name the tissues of its tags, {tags}. Pass "
                f'tissues={{tag: name}}, or "simnibs" or "roast"; the outermost'
                f" is {tags[area.argmax()]}."
            )
    elif isinstance(tissues, Sequence) and not isinstance(tissues, str):
        if len(tissues) != len(tags):
            raise ValueError(f"tissues lists {len(tissues)} names for the tags {tags}.")
        tissues = dict(zip(tags, tissues, strict=True))
    table = read_table(tissues, exposed)
    counts = np.bincount(mesh.tissue).tolist()
    require_named(table, dict(zip(tags, counts, strict=True)), "elements")
    if all(table[tag] for tag in tags):
        check_scalp(table, exposed)
    elif not any(table[tag] for tag in tags):
        raise ValueError("The head is empty: tissues leaves every tag out.")
    return table


def _report_guess(tags: list[int]) -> None:
    """Say what the tags are taken for. Up to 5, SimNIBS and ROAST agree on them."""
    names = ", ".join(f"{tag} {PRESETS['simnibs'][tag - 1]}" for tag in tags)
    message = (
        f"The mesh does not name its tags, so they were guessed as SimNIBS's: {names}."
    )
    if max(tags) <= 5:
        logger.warning(message)
    else:
        warn(
            f"{message} In ROAST's meshes, 6 is air and the higher tags are gel and "
            'electrodes. Pass tissues="simnibs" or tissues="roast", or else '
            "tissues={tag: name}."
        )


def _fits_simnibs(mesh: Mesh, tags: list[int], exposed: dict[int, float]) -> bool:
    """Tell whether the tags lie as SimNIBS's: 5 outermost, and 2 around 1."""
    if not ({1, 2, 3} <= set(tags) <= set(range(1, 13)) and {4, 7} & set(tags)):
        return False
    contacts = mesh_contacts(mesh, len(tags))
    gray, white = np.equal(tags, 2), np.equal(tags, 1)
    return exposed.get(5, 0) > 0.5 and gray_is_outside(contacts, gray, white)


def _depths(mesh: Mesh, names: Sequence[str | None]) -> dict[str, float]:
    """Return the mean depth, under the outer surface, of the cells of each name."""
    tree = cKDTree(mesh.nodes[np.unique(mesh.boundary)])
    depths = {}
    for name in filter(None, set(names)):
        cells = np.flatnonzero(np.array([n == name for n in names])[mesh.tissue])
        tets = mesh.cells[cells[:: len(cells) // 2000 + 1]]
        volumes = cell_volumes(mesh.nodes, tets)
        depth = tree.query(mesh.nodes[tets].mean(axis=1))[0]
        depths[name] = float(np.average(depth, weights=volumes))
    return depths


def _raise_order(linear: Mesh, given: Tetrahedra, order: int) -> Mesh:
    """Return the mesh of that order, curved if its file's is and the order allows."""
    if order == 1:
        return linear
    if given.middles is None:
        return linear.with_order(order)
    mesh = linear.with_order(2)
    on_edges = np.not_equal(*node_corners(2).T)
    mesh.nodes[mesh.cells[:, on_edges]] = given.middles
    folded = np.flatnonzero(jacobian_ratio(mesh.nodes[mesh.cells], 2) <= 0)
    if len(folded):
        place = format_place(mesh.nodes[mesh.corners[folded[0]]].mean(axis=0))
        raise ValueError(
            f"{len(folded):,} curved elements are inverted in part, the first at "
            f"{place}. Pass order=1 to treat them as straight."
        )
    return mesh.with_order(order)
