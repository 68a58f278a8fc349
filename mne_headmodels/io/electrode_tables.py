"""Tables of electrodes: their columns, and what they say of their axes and unit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from mne.utils import logger

from ..utils.arrays import Floats
from .bids import frame_of, read_coordsystem
from .cells import is_missing, is_number
from .devices import parse_device
from .montages import TO_RAS, Points
from .tables import Columns, numeric_columns, plain, read_columns

_UNIT = re.compile(
    r"(?i)(?<![^\W_])([mcdµμu]m|(?<=[(\[_])m|(?<=in )m|m(?= m m)|"
    r"(?:milli|centi|deci|micro)?met(?:er|re)s?|inch(?:es)?|microns?|"
    r"(?<=in )(?:vox|pix)els|(?:vox|pix)el(?= coord| ind))(?![^\W_])"
)
# A length, as in "Spacing 10 mm", says nothing of the table's unit.
_LENGTH = re.compile(rf"(?i)\b\d[\d.,]*[\s-]*{_UNIT.pattern[4:]}")
_SPACES = r"mni\d*|ras|lps|tkr(as)?|mri|t1|head|scanner|native|acpc|surface|talairach"
_EXTRA = rf"(pos(ition)?|coord(inate)?|loc|{_SPACES})"
_NAME = (
    *("name", "labels?", "electrodes?", "contact", "channel", "chname"),
    *("(electrode|channel|contact)(name|label)", "site", "(columns)?id"),
    *("columnslabel", ""),
)
_WAYS = {"x": "right|l-r", "y": "anterior|front|p-a", "z": "superior|up|i-s"}
_LAYOUTS = (
    {"name": _NAME, "x": ("r|right",), "y": ("a|anterior",), "z": ("s|superior",)},
    {"name": _NAME, "x": ("l|left",), "y": ("p|posterior",), "z": ("s|superior",)},
    {
        "name": _NAME,
        **{a: (a, f"pos{a}|{a}pos", f"{_EXTRA}{a}|{a}{_EXTRA}") for a in "xyz"},
    },
)
_AXES = re.compile(r"\b(?:[RL][AP]|[AP][RL])[SI]\b")
_SYSTEM = r"(?i)(?:coord\w* ?(?:system|frame)\b|^space ?[=:])[\s=:]*([a-z][\w-]*|\d+$)"
#: Words that can only head a column of positions.
_AXIS = "[xyzlpasrijk]|theta|phi|rho|azimuth|elevation|radius|latitude|longitude"
#: Slicer's older files number their axes.
_SLICER = {"0": "RAS", "1": "LPS", "RAS": "RAS", "LPS": "LPS"}
#: The kinds of rows in the cap files of SimNIBS.
_KINDS = ("electrode", "referenceelectrode", "fiducial", "headpoint")


def read_electrode_table(path: Path) -> Points:
    """Read a table of names and positions, with its BIDS sidecar if it has one."""
    table = read_columns(path, "electrode", _LAYOUTS, _guess)
    system = read_coordsystem(path)
    _check_notes(table)
    name, axes, frame = _stated_frame(table)
    system = replace(system, name=system.name or name)
    frame = frame if frame_of(system.name) == "unknown" else frame_of(system.name)
    pos = table.numbers("xyz", "")
    if "pixels" in (system.unit, system.name.lower()) or (
        np.isnan(pos[:, 2]).all() and not np.isnan(pos).all()
    ):
        raise ValueError(
            f"{path} has 2-D positions, such as pixels on a photograph. A head "
            "model needs x, y and z in m, cm or mm."
        )
    names, types = table.text("name"), table.text("type")
    kinds = list(map(_point_kind, names, types))
    _check_rows(table, names, kinds, pos)
    if not (axes == "ALS" and frame == "ctf_head"):  # which is turned with its frame
        pos = pos @ TO_RAS[axes].T
    rows = list(zip(names, kinds, pos, strict=True))
    groups = ["" if is_missing(cell) else cell for cell in table.text("group")]
    return Points(
        path,
        {name: place for name, kind, place in rows if not kind},
        {name: place for name, kind, place in rows if kind == "fiducial"},
        (_stated_units(table) | {_spelt(system.unit)}) - {""},
        frame,
        system,
        dict(zip(names, map(parse_device, groups, types), strict=True)),
        pos[[kind == "headpoint" for kind in kinds]],
        is_cap=path.suffix.lower() in (".sfp", ".xyz"),
    )


def _point_kind(name: str, kind: str) -> str:
    """Return "fiducial" or "headpoint" for a row that is one, and otherwise ""."""
    if name == "headshape":
        return "headpoint"
    return plain(kind) if plain(kind) in ("fiducial", "headpoint") else ""


def _guess(rows: list[list[str]]) -> Mapping[str, int] | None:
    """Find a name before or after three numbers, or rising numbers as the names."""
    numeric, first = numeric_columns(rows), [row[0] for row in rows]
    counted = all(map(str.isdecimal, first)) and first == sorted(set(first), key=int)
    after = {"x": 1, "y": 2, "z": 3}
    if numeric[1:4] == [True] * 3 and numeric[4:]:
        if all(plain(kind) in _KINDS for kind in first):
            return {"type": 0, "name": len(numeric) - 1, **after}
        # EEGLAB's .xyz counts the rows from 1, unlike a coordinate beside a size.
        if first == [str(k + 1) for k in range(len(first))] and numeric[4:] == [False]:
            return {"name": 4, **after}
    if numeric == [True, True, True, False]:
        return {"name": 3, "x": 0, "y": 1, "z": 2}
    if numeric[1:] == [True] * 3 and (counted or not numeric[0]):
        return {"name": 0, **after}
    return None


def _check_notes(table: Columns) -> None:
    """Refuse a header or an electrode that would pass for a title or a comment."""
    for row in table.notes:
        where, line = f"{table.path}, line {row.line}", " ".join(row.cells)
        words = re.findall(r"[^\W_]+", line.lower())
        axes = [word for word in words if re.fullmatch(_AXIS, word)]
        angles = sum(len(word) > 1 for word in axes)
        heads = angles > 1 or len(axes) >= max(3, len(words) - 2)
        if heads and not table.header and row.line < table.rows[0].line:
            if axes not in (list("xyz"), list("ras")):
                raise ValueError(
                    f"{where}: the headings {row.cells} are not known. The table "
                    "needs the columns name, x, y, z, or R, A, S, or L, P, S."
                )
        elif (
            row.comment
            and len(row.cells) == len(table.rows[0].cells)
            and all(is_number(row.cells[table.places[axis]]) for axis in "xyz")
        ):
            if row.comment == "#" and row.cells[0]:
                raise ValueError(
                    f"{where}: #{row.cells[0]} could be a name or a comment. Quote "
                    "a name, or put a space after the # of a comment."
                )
            logger.warning(
                f"{where} is a comment, so this electrode is left out: {line:.40}"
            )


def _check_rows(
    table: Columns, names: list[str], kinds: list[str], pos: Floats
) -> None:
    for k, (name, lacking) in enumerate(zip(names, np.isnan(pos), strict=True)):
        if is_missing(name) and name.lower() != "na" and not kinds[k]:
            raise table.error(k, "the electrode has no name")
        if lacking.any() and not lacking.all():
            raise table.error(
                k,
                f"{name} lacks {'xyz'[lacking.argmax()]}. Give all three coordinates, "
                "or none",
            )
    keys = [None if kind else name for name, kind in zip(names, kinds, strict=True)]
    table.require_distinct(keys, "electrode")


def _is_slicer(table: Columns) -> bool:
    titled = any(text.startswith("Markups fid") for text in table.captions())
    return titled or table.path.suffix.lower() == ".fcsv"


def _stated_frame(table: Columns) -> tuple[str, str, str]:
    """Return the system's name, the axes and the frame that a table states."""
    captions = table.captions() + table.captions(above=False)
    column = {
        c for c in table.text(r"coord\w*(system|frame)|space") if not is_missing(c)
    }
    if len(column) > 1:
        raise ValueError(
            f"{table.path} mixes {' and '.join(sorted(column))}. Split it into one "
            "table for each coordinate system."
        )
    captions += [f"space: {cell}" for cell in column]
    name, codes = "", set(_AXES.findall(table.unit("x").upper()))
    for text in map(str.strip, captions):
        if stated := re.search(_SYSTEM, text):
            name = stated[1]
        # LPS is also the name of an electrode, and ALS that of a disease.
        if re.search(r"(?i)coord|orient|axes|frame|space|convention", text):
            codes.update(_AXES.findall(text.replace("lps", "LPS")))
        codes.update(re.findall(r"(?:^(?=LPS$)|\(|, |\bin )(LPS)\b", text))
    if table.header:
        heading = table.header[table.places["x"]].lower()
        codes |= {"LPS"} if re.match(r"(l|left)(?![a-z])|.*lps", heading) else set()
        codes |= {"RAS"} if re.match(r"(r|right)(?![a-z])|.*ras", heading) else set()
    slicer = _is_slicer(table)
    if name.upper() in _SLICER:
        codes.add(_SLICER[name.upper()])
    elif name.isdecimal() or re.match(r"(?i)ijk|voxel", name) or (slicer and name):
        raise ValueError(
            f"{table.path} has the coordinate system {name}, which may be voxel "
            "indices. Save the positions in mm, with RAS or LPS axes."
        )
    if len(codes) > 1 or not codes <= set(TO_RAS):
        raise ValueError(
            f"{table.path} gives its axes as {' and as '.join(sorted(codes))}. State "
            "just one of RAS, LPS and ALS; the letters say where x, y and z point."
        )
    return name, min(codes, default="RAS"), "ras" if slicer else "unknown"


def _stated_units(table: Columns) -> set[str]:
    """Return the units of the headings, of a column and of the titles, known or not."""
    words = [
        w for text in table.captions() for w in _UNIT.findall(_LENGTH.sub("", text))
    ]
    words += re.findall(r"(?im)^units? ?[:=] ?(\w+)\W*$", "\n".join(table.captions()))
    words += [cell for cell in table.text("units?") if not is_missing(cell)]
    for axis, ways in _WAYS.items():
        note = re.sub(
            rf"(?i)\b(in(?= )|{ways}|{_SPACES}|als)\b|^in_|[,;]|\.$",
            "",
            table.unit(axis),
        )
        if re.search(
            r"(?i)\b(left|right|anterior|posterior|inferior|front|nose)", note
        ):
            raise ValueError(
                f"{table.path} heads {axis} with {table.unit(axis)!r}, which is not "
                "understood. Name the columns R, A, S or L, P, S, after the direction "
                "in which each axis points."
            )
        words.append(note.strip())
    if _is_slicer(table) or "type" in table.places:
        words = words if any(words) else ["mm"]  # as Slicer and SimNIBS write
    return set(map(_spelt, words))


def _spelt(unit: str) -> str:
    """Return a unit's symbol."""
    found = re.fullmatch(r"(?:(m)illi|(c)enti)?met(?:er|re)s?", unit.lower())
    return f"{found[1] or found[2] or ''}m" if found else unit.lower()
