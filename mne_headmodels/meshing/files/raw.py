"""A mesh as a file holds it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...io.archive import State
from ...utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stated:
    """What a file says about its mesh, if its format has a place for that.

    Attributes
    ----------
    unit : str
        The unit of length, or "".
    coordsys : str
        FieldTrip's name of the frame, "scs" for Brainstorm's, or "".
    conductivity : dict
        In S/m, by the tissues' names.
    notes : dict
        What `HeadModel.export` has noted.
    """

    unit: str = ""
    coordsys: str = ""
    conductivity: dict[str, float] = field(default_factory=dict)
    notes: State = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RawMesh:
    """What a file holds, before any check.

    Attributes
    ----------
    points : array, shape (n, 3)
        In the file's unit.
    blocks : list of array, each of shape (m_k, 4) or (m_k, 10)
        The tetrahedra, with their nodes in VTK's order.
    arrays : dict of array, each of shape (m, ...)
        The cell data of those tetrahedra.
    names : dict
        For an array's name, the names that the file gives its values.
    others : Counter
        The number of volume cells of each other kind.
    stated : Stated
        What else the file says.
    """

    points: Floats
    blocks: list[Ints]
    arrays: dict[str, Any]
    names: dict[str, dict[int, str]]
    others: Counter[str]
    stated: Stated = field(default_factory=Stated)
