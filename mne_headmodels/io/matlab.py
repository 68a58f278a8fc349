"""MATLAB's .mat files, as FieldTrip and Brainstorm use them."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec
from scipy.io import loadmat, savemat
from scipy.io.matlab import matfile_version

from ..utils.arrays import Floats, unit
from ..utils.checks import blaming, format_names, import_optional
from .archive import NOTES, State, replacing

#: A struct, or the variables of a file. Arrays have lost their axes of length 1.
Struct = dict[str, Any]

#: FieldTrip's units of length, in m.
METRES = {"mm": 1e-3, "cm": 1e-2, "dm": 1e-1, "m": 1.0}
#: FieldTrip's names of MNE's head frame, whose x axis passes through the ears.
HEAD_FRAMES = ("neuromag", "itab")
#: Its names of the frame whose x axis points at the nasion, and Brainstorm's name.
CTF_FRAMES = ("ctf", "4d", "bti", "eeglab", "scs")

_HDF5 = 2  # the major version of what MATLAB saves with -v7.3


def read_matlab(path: Path) -> Struct:
    """Return the variables of a file of any version."""
    advice = "In MATLAB or Octave, save it with the option -v7."
    with blaming(f"{path} cannot be read as a MATLAB file", advice):
        if matfile_version(str(path))[0] == _HDF5:
            reader = import_optional("pymatreader", "Reading a MATLAB 7.3 file")
            with warnings.catch_warnings():  # of objects, such as a cfg's functions
                warnings.filterwarnings("ignore", category=UserWarning)
                return reader.read_mat(path)
        return loadmat(path, simplify_cells=True, appendmat=False)


def write_matlab(path: Path, variables: Struct) -> None:
    """Write variables, whole or not at all. Vectors become columns."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        savemat(file, variables, oned_as="column")


def find_structs(variables: Struct, *fields: str) -> dict[str, Struct]:
    """Return, by name, the structs that have one of these fields.

    The file itself is one, with the name "", if a struct's fields were saved apart.
    """
    found = {
        name: dict(value)
        for name, value in variables.items()
        if isinstance(value, Mapping) and any(field in value for field in fields)
    }
    return found or ({"": variables} if any(f in variables for f in fields) else {})


def list_variables(variables: Struct) -> str:
    """Name a file's variables, for a message."""
    return format_names([k for k in variables if not k.startswith("__")]) or "nothing"


def get_field(struct: Any, *names: str) -> Any:
    """Return a field of nested structs, or None if it is missing or empty."""
    for name in names:
        struct = struct.get(name) if isinstance(struct, Mapping) else None
    return None if isinstance(struct, np.ndarray) and not struct.size else struct


def get_text(struct: Any, *names: str) -> str:
    """Return a field that holds text, or else ""."""
    return text if isinstance(text := get_field(struct, *names), str) else ""


def get_coordsys(struct: Struct) -> str:
    """Return the name of a FieldTrip struct's frame, or ""."""
    return get_text(struct, "coordsys").lower().removeprefix("unknown")


def get_texts(struct: Any, *names: str) -> list[str]:
    """Return a field that holds a cell array of texts, or none if it is missing."""
    if (texts := get_field(struct, *names)) is None:
        return []
    texts = [texts] if isinstance(texts, str) else texts
    return [text.strip() if isinstance(text, str) else "" for text in texts]


def get_rows(struct: Any, name: str, width: int) -> Floats:
    """Return a field as a matrix (n, width); it may be stored transposed."""
    if (value := get_field(struct, name)) is None:
        return np.empty((0, width))
    matrix = np.atleast_2d(value)
    if matrix.dtype.kind not in "fiu" or matrix.ndim > 2 or width not in matrix.shape:
        raise ValueError(
            f"The file's {name} must be numbers in {width} columns, but it is "
            f"{matrix.dtype} of the shape {matrix.shape}."
        )
    return np.asarray(matrix if matrix.shape[1] == width else matrix.T, float)


def get_structs(struct: Struct, name: str, key: str) -> list[Struct]:
    """Return a field that holds an array of structs, whose field ``key`` is text."""
    array = get_field(struct, name)
    if not isinstance(array, Mapping):
        return [] if array is None else list(array)
    if isinstance(array[key], str):
        return [dict(array)]
    # From a file of version 7.3, each field comes as a list.
    rows = zip(*array.values(), strict=True)
    return [dict(zip(array, row, strict=True)) for row in rows]


def get_notes(struct: Any) -> State:
    """Return what this package has noted in a struct that it wrote."""
    return json.loads(get_text(struct, NOTES) or "{}")


def as_cells(items: Sequence[Any]) -> Any:
    """Return what MATLAB will load as a cell array."""
    cells = np.empty(len(items), object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells


def find_landmarks(info: mne.Info) -> list[Floats]:
    """Return the nasion and the left and right ear points, if an Info has all three."""
    marks = {
        point["ident"]: np.array(point["r"], float)
        for point in info.get("dig") or []
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    }
    idents = FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA
    return [marks[ident] for ident in idents] if set(idents) <= set(marks) else []


def ctf_to_head(info: mne.Info, coordsys: str) -> Floats:
    """Return the map to MNE's head frame from one of `CTF_FRAMES`."""
    # A system's own frame is defined by its coils, and Brainstorm's by the landmarks.
    if coordsys not in ("scs", "eeglab") and info.get("ctf_head_t") is not None:
        return info["ctf_head_t"]["trans"]
    if not (landmarks := find_landmarks(info)):
        raise ValueError(
            "The file is in CTF's or Brainstorm's frame, which the nasion and "
            "the two ear points define, but info lacks them. Set a montage that has "
            "them."
        )
    nasion, left, right = landmarks
    origin = (left + right) / 2
    front, up = unit(nasion - origin), unit(np.cross(nasion - origin, left - right))
    return from_matvec(np.c_[front, np.cross(up, front), up], origin)
