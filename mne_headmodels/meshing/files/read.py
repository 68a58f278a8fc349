"""Read another program's tetrahedral mesh, with a tag for each element."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mne.utils import logger, warn

from ...fem.element import EDGES
from ...io.matlab import METRES
from ...utils.arrays import Floats, Ints
from ...utils.checks import check_option, format_names
from ...utils.frozen import freeze
from ...utils.memory import require_memory
from .checks import check_tetrahedra
from .formats import load_mesh
from .notes import fingerprint
from .raw import RawMesh, Stated

#: In m, the longest side of a head, from a preterm infant's to one with shoulders.
_HEAD_SIZE = (0.06, 0.6)
#: In m, the same for a stated unit, which may be that of a mouse or of a phantom.
_ANY_SIZE = (0.004, 3.0)
#: Where VTK keeps the middle of each of EDGES.
_VTK_MIDDLES = [4, 6, 7, 5, 8, 9]
_TAG_NAMES = {
    *("tissue", "tissues", "tag", "tags", "label", "labels", "material", "region"),
    *("gmsh:physical", "medit:ref", "tetgen:ref", "cell_tags"),
}
_MEMORY_PER_ELEMENT = 250


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """A checked mesh in one piece. The arrays are read-only.

    Attributes
    ----------
    points : array, shape (n, 3)
        The corners, in m; each belongs to an element.
    tets : array, shape (m, 4)
        Each element's corners, wound so that its volume is positive.
    tags : array, shape (m,)
        Each element's number in the file's tag array; 0 if it has none.
    names : dict
        The names that the file gives to those tags. It may lack some or all.
    middles : array, shape (m, 6, 3) | None
        For quadratic elements, the nodes on the edges 01, 02, 03, 12, 13, 23, in m.
    stated : Stated
        What else the file says.
    """

    points: Floats
    tets: Ints
    tags: Ints
    names: dict[int, str]
    middles: Floats | None = None
    stated: Stated = field(default_factory=Stated)


def read_tetrahedra(
    mesh: Any, unit: str = "auto", *, scalars: str | None = None
) -> Tetrahedra:
    """Read and check a mesh, as `make_fem_model_from_mesh` takes it, in m.

    Triangles, lines and vertices are left out. So are elements that hang on by an
    edge or a corner, if they are at most 0.1% of their tissue's. ``unit="auto"``
    never takes cm, since a human head in cm has the numbers of a rat's in mm.
    """
    check_option("unit", unit, ("auto", "mm", "cm", "m"))
    raw = load_mesh(mesh)
    points, tets, middles = _geometry(raw)
    scalars, tags = _tags(raw.arrays, scalars, len(tets))
    stated = _check_notes(raw, tags)
    unit = stated.unit if unit == "auto" and stated.unit in METRES else unit
    unit = _check_unit(unit, float(np.ptp(points, axis=0).max()))
    points *= METRES[unit]
    left, crumbs = check_tetrahedra(points, tets, tags)
    tets[left] = tets[left][:, [0, 1, 3, 2]]
    if middles is not None:
        middles *= METRES[unit]
        middles[left] = middles[left][:, [0, 2, 1, 4, 3, 5]]
        middles = middles[~crumbs]
        freeze(middles)
    (points, tets), tags = _compact(points, tets[~crumbs]), tags[~crumbs]
    present, known = np.unique(tags).tolist(), raw.names.get(scalars or "", {})
    logger.info(
        f"Read {len(tets):,} tetrahedra in {unit}, with the tags "
        f"{format_names([str(tag) for tag in present], 12)} "
        + (f"from the array {scalars!r}." if scalars else "for want of an array.")
    )
    freeze(points, tets, tags)
    names = {tag: known[tag] for tag in present if tag in known}
    return Tetrahedra(points, tets, tags, names, middles, stated)


def _check_notes(raw: RawMesh, tags: Ints) -> Stated:
    """Drop the notes on an exported mesh's cells and frame, if it has been changed."""
    stated, notes = raw.stated, raw.stated.notes
    if notes and notes["fingerprint"] != fingerprint(raw.points, raw.blocks[0], tags):
        warn(
            "The mesh has been changed since it was exported. Its conductivities are "
            "read, but not the model's frame, its mixed cells or its tensors."
        )
        return replace(stated, notes={"tissues": notes["tissues"]})
    return stated


def _geometry(raw: RawMesh) -> tuple[Floats, Ints, Floats | None]:
    """Return new arrays: the corners in use, the elements, and their middles."""
    if raw.others:
        listed = ", ".join(f"{n:,} {kind}" for kind, n in raw.others.items())
        raise ValueError(
            f"The mesh has volume cells that would be lost ({listed}); only linear "
            "and quadratic tetrahedra are read. Cut them up, for instance with "
            "pyvista's grid.triangulate()."
        )
    if not (count := sum(map(len, raw.blocks))):
        raise ValueError(
            "The mesh has no tetrahedra. For nested surfaces, use make_fem_model."
        )
    require_memory(
        _MEMORY_PER_ELEMENT * count, f"Checking {count:,} elements", "Use fewer."
    )
    points = np.asarray(raw.points, dtype=float)
    _check_nodes(points, raw.blocks)
    tets = np.concatenate([block[:, :4] for block in raw.blocks]).astype(np.intp)
    middles = None
    if any(block.shape[1] > 4 for block in raw.blocks):
        middles = np.concatenate([_middles(points, block) for block in raw.blocks])
    return *_compact(points, tets), middles


def _compact(points: Floats, tets: Ints) -> tuple[Floats, Ints]:
    used = np.zeros(len(points), bool)
    used[tets] = True
    return points[used], (np.cumsum(used, dtype=np.intp) - 1)[tets]


def _middles(points: Floats, block: Ints) -> Floats:
    if block.shape[1] > 4:
        return points[block[:, _VTK_MIDDLES]]
    return points[block[:, EDGES]].mean(axis=2)


def _check_nodes(points: Floats, blocks: list[Ints]) -> None:
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(
            f"The mesh's points must have the shape (n, 3), got {points.shape}."
        )
    stray = np.concatenate([((b < 0) | (b >= len(points))).any(axis=1) for b in blocks])
    if stray.any():
        raise ValueError(
            f"{stray.sum():,} of the mesh's {len(stray):,} elements name a node that "
            f"is not among its {len(points):,}; the first is tetrahedron "
            f"{stray.argmax()}, counting from 0. Do the indices start at 1?"
        )
    bad = np.count_nonzero(np.isfinite(points), axis=1) < 3
    if len(nodes := np.unique(np.concatenate([b[bad[b]] for b in blocks]))):
        raise ValueError(
            f"{len(nodes):,} of the mesh's {len(points):,} points are not finite; "
            f"the first is point {nodes[0]}, counting from 0."
        )


def _tags(
    arrays: dict[str, Any], scalars: str | None, count: int
) -> tuple[str | None, Ints]:
    """Return the name and the values of the tag array."""
    whole = {
        name: values.ravel().astype(np.intp)
        for name, values in arrays.items()
        if values.size == count and _is_whole(values)
    }
    if scalars is None:
        scalars = _find_tags(whole)
    elif scalars not in whole:
        raise ValueError(
            f"scalars must name a cell array with one whole number for each element; "
            f"got {scalars!r}. The mesh has {list(whole) or 'none'} of that kind, "
            f"among {list(arrays)}."
        )
    return scalars, np.zeros(count, np.intp) if scalars is None else whole[scalars]


def _is_whole(values: Any) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((abs(values) < 2**31) & (values == np.round(values))))
    return values.dtype.kind in "iub"


def _find_tags(whole: dict[str, Ints]) -> str | None:
    # VTK's arrays are its own bookkeeping. In Gmsh's and Medit's, 0 is "no tag".
    names = [
        name
        for name, values in whole.items()
        if not name.startswith("vtk") and (":" not in name or values.any())
    ]
    names = [name for name in names if name.lower() in _TAG_NAMES] or names
    if any(not np.array_equal(whole[name], whole[names[0]]) for name in names[1:]):
        raise ValueError(
            f"The tissues could be in any of the cell arrays {names}. Name one with "
            "scalars=."
        )
    # Of equal arrays, these two can have names for their values.
    named = [name for name in names if name in ("tissue", "gmsh:physical")]
    return next(iter(named + names), None)


def _check_unit(unit: str, length: float) -> str:
    """Return the unit in which a mesh of that length can be a head."""
    if unit != "auto":
        if _ANY_SIZE[0] <= (size := length * METRES[unit]) <= _ANY_SIZE[1]:
            return unit
        raise ValueError(
            f"With unit={unit!r} the mesh is {size:.3g} m long; the limits are "
            f"{_ANY_SIZE[0]:g} and {_ANY_SIZE[1]:g} m. Check the unit."
        )
    for unit in ("mm", "m"):
        if _HEAD_SIZE[0] <= length * METRES[unit] <= _HEAD_SIZE[1]:
            return unit
    raise ValueError(
        f"The mesh is {length:.4g} units long, which is a human head neither in mm "
        "nor in m. Pass unit='mm', 'cm' or 'm'."
    )
