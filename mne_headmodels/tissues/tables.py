"""Read the user's tables of conductivities."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..io.cells import is_missing
from ..io.tables import Columns, numeric_columns, plain, read_columns
from ..utils.checks import check_file
from .conductivity import Anisotropy, Conductivity
from .defaults import CONDUCTIVITIES

#: The tissues that have a default, by the ways that tables spell them.
_SPELLINGS = {plain(name): name for name in CONDUCTIVITIES} | {
    spelling: name
    for name, spellings in {
        "white": "wm whitematter",
        "gray": "gm grey graymatter greymatter",
        "csf": "cerebrospinalfluid",
        "skull": "bone",
        "skull_compact": "compactbone bonecompact",
        "skull_spongy": "spongybone bonespongy",
        "scalp": "skin",
        "eyes": "eye eyeballs",
    }.items()
    for spelling in spellings.split()
}
#: The headings of a column of tissue names, best first.
NAME_HEADINGS = (
    "tissue",
    "tissue(name|type)",
    "name",
    "labelname",
    "compartment|layer|material|structure|region",
    "label",
)
_SIGMA = (
    "conductivity",
    "(electric(al)?)?conductivit(y|ies|é)(value)?|leitfähigkeit",
    "sigma",
    "σ",
    "cond",
    "values?",
)
_RADIAL, _TANGENTIAL = (
    (word, "|".join(f"({s}){word}|{word}({s})" for s in _SIGMA))
    for word in ("radial", "tangential")
)
_CONDUCTIVITY_LAYOUTS = (
    {
        "name": NAME_HEADINGS,
        "sigma": _SIGMA,
        "radial": _RADIAL,
        "tangential": _TANGENTIAL,
    },
    {"name": NAME_HEADINGS, "radial": _RADIAL, "tangential": _TANGENTIAL},
    {"name": NAME_HEADINGS, "sigma": _SIGMA},
)
_PER = r"(?:\s*/\s*|[\s_]per[\s_]|_)"
#: Siemens or mho over a length, as in mS/cm, mS cm-1 and S·m⁻¹, with both prefixes.
_UNIT = re.compile(
    r"(?i)(?<![^\W\d_])(milli|micro|deci|[dmµμu]?)(?:siemens|mhos?|S)"
    rf"(?:({_PER})|[\s·⋅.*]*)(centi|milli|[dcm]?)m(?:et(?:er|re))?"
    r"(?(2)|(?:\^|\*\*)?\{?(?:-1|⁻¹)\}?)(?![^\W_]|\^)"
)
# A value that a title quotes says nothing of the table's unit.
_QUOTED = re.compile(rf"(?i)\b\d[\d.,]*\s*{_UNIT.pattern[4:]}")
#: What is left of a unit that is not known, or of another quantity.
_FOREIGN = re.compile(
    r"\b\w?S ?/ ?\w|(?i:mho|siemens ?(/|per)|\bunits? ?[:=] *(?!SI\b)\S)"
)
_RESISTIVE = re.compile(r"(?i)resist|résist|widerstand|\b[km]?ohm(?!a)|Ω|\brho\b|ρ")
#: The frequency or the temperature that a heading may add to its unit.
_CONDITION = re.compile(
    r"(?i)(at|@)? ?[\d.]+ ?(k?Hz|° ?C)|\b(in|SI|mean)(?![a-z])|[\s,;()\[\]_]"
)
_PREFIXES = {"": 1.0, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "μ": 1e-6}
_PREFIXES |= {"deci": 0.1, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
#: In S/m. With no unit stated, a table past these is likely in mS/m or in S/mm.
_MOST, _MOST_OF_BONE, _LEAST_OF_SOFT = 10.0, 2.0, 0.01


def tissue_name(typed: str, names: Iterable[str] = ()) -> str:
    """Return which of ``names``, or of the usual tissues, a table's name means."""
    if typed in (names := list(names)):
        return typed
    same = [name for name in names if _key(name) == _key(typed)]
    return same[0] if len(same) == 1 else _SPELLINGS.get(plain(typed), typed)


def _key(name: str) -> str:
    return _SPELLINGS.get(plain(name), plain(name))


def load_conductivity(conductivity: Any, names: Iterable[str] = ()) -> Any:
    """Read conductivities if they are given by a path; ``names`` are the model's."""
    if not isinstance(conductivity, str | PathLike):
        return conductivity
    table = read_columns(
        check_file(conductivity, "conductivity"),
        "conductivity",
        _CONDUCTIVITY_LAYOUTS,
        _guess,
    )
    known = list(names)
    _check_skipped(table, known)
    tissues = [tissue_name(typed, known) for typed in table.text("name")]
    table.require_distinct(tissues, "tissue")
    columns = [key for key in table.places if key != "name"]
    table, scales = _split_units(table, columns)
    grouping = "," if set(scales) <= {None, 1.0} else ",."
    found = {}
    for k, row in enumerate(table.numbers(columns, grouping)):
        given = {
            key: float(value) * (scales[k] or 1.0)
            for key, value in zip(columns, row, strict=True)
            if not np.isnan(value)
        }
        found[tissues[k]] = _conductivity(table, k, tissues[k], given, scales[k])
    return found


def _guess(rows: list[list[str]]) -> Mapping[str, int] | None:
    """Find a name and one number, which its unit or a remark may follow."""
    numeric = numeric_columns([[_UNIT.sub("", c).strip() for c in r] for r in rows])
    if sum(numeric) != 1 or len(numeric) < 2:
        return None
    return {"name": numeric.index(False), "sigma": numeric.index(True)}


def _check_skipped(table: Columns, names: list[str]) -> None:
    """Refuse what would be lost as a title, or be read as the wrong quantity."""
    known = {*map(_key, names), *CONDUCTIVITIES}
    for row in table.notes:
        if not row.comment and _key(next(filter(None, row.cells))) in known:
            raise ValueError(
                f"{table.path}, line {row.line}: no conductivity can be read from "
                f"{' '.join(row.cells)!r}."
            )
    last = [row.cells[-1] for row in table.rows]
    cells = [cell for cell in last if len(cell) < 8 or not table.header]
    columns = [key for key in table.places if key != "name"]
    cells = [cell for cell in cells if cell not in table.text("name")]
    for text in [
        *table.captions(),
        *map(table.unit, columns),
        *table.text("units?"),
        *cells,
    ]:
        if _RESISTIVE.search(text):
            raise ValueError(
                f"{table.path} mentions resistivity ({text!r:.60}). Give "
                "conductivities, in S/m."
            )
    place = max(table.places[key] for key in columns)
    for k, row in enumerate(table.rows):
        pair = ",".join(row.cells[place : place + 2])
        if table.separator == "," and re.fullmatch(r"\d+,\d+", pair):
            raise table.error(
                k, f"{pair} could be one number or two cells. Write a decimal point"
            )


def _scales(texts: Iterable[str]) -> set[float]:
    """Return the units in some texts, in S/m."""
    found = [match for text in texts for match in _UNIT.findall(text)]
    sizes = (_PREFIXES[a.casefold()] / _PREFIXES[b.casefold()] for a, _, b in found)
    return {float(f"{size:.3g}") for size in sizes}


def _split_units(table: Columns, columns: list[str]) -> tuple[Columns, list[Any]]:
    """Return the table with bare numbers, and each row's unit in S/m, or None."""
    titles = [_QUOTED.sub("", text) for text in table.captions()]
    headings, units = list(map(table.unit, columns)), table.text("units?")
    places = [table.places[key] for key in columns]
    # With no header, what follows a value is its unit or a remark.
    after = [
        c for r in table.rows for c in r.cells[max(places) + 1 :] if not table.header
    ]
    strict = [text for text in headings + units if not is_missing(text)]
    unknown = [t for t in strict if _CONDITION.sub("", _UNIT.sub("", t))]
    unknown += [t for t in titles + after if _FOREIGN.search(t) and not _UNIT.search(t)]
    if unknown:
        raise ValueError(
            f"{table.path} has the unit {unknown[0]!r:.60}, which is not known. "
            "Convert the values to a unit such as S/m, mS/m or S/cm, and state that "
            "unit in the header."
        )
    common, rows, out = _scales(titles + headings), [], []
    for k, row in enumerate(table.rows):
        own = [
            c
            for j, c in enumerate(row.cells)
            if j in places or _UNIT.match(c.lstrip("(["))
        ]
        if len(stated := common | _scales([*own, units[k]])) > 1:
            raise table.error(
                k, "the table states several units for this value. Keep only one"
            )
        out.append(stated.pop() if stated else None)
        rows.append(row._replace(cells=[_UNIT.sub("", c).strip() for c in row.cells]))
    remarks = _scales(_QUOTED.sub("", text) for text in table.captions(above=False))
    if None in out and (set(out) | remarks) - {None, 1.0}:
        raise table.error(
            out.index(None),
            "this value has no unit, but other lines have one. State the unit in the "
            "header",
        )
    return replace(table, rows=rows), out


def _conductivity(
    table: Columns, k: int, name: str, given: dict[str, float], scale: float | None
) -> Conductivity:
    if not name:
        raise table.error(k, "the tissue has no name")
    if set(given) not in ({"sigma"}, {"radial", "tangential"}):
        raise table.error(
            k,
            f"{name} needs one conductivity, or a radial and a tangential one. To "
            "keep its default, remove the line",
        )
    if (low := min(given.values())) <= 0:
        raise table.error(k, f"{name} needs a positive conductivity, not {low:g}")
    soft = _key(name) in ("brain", "gray", "white", "csf", "scalp")
    high = max(given.values())
    most = _MOST_OF_BONE if _key(name).startswith("skull") else _MOST
    if scale is None and (high > most or (soft and high < _LEAST_OF_SOFT)):
        raise table.error(
            k,
            f"{high:g} S/m is unlikely for {name}. State the unit in the header, as "
            "in 'conductivity (mS/m)'; S/m, S/cm and S/mm are known too",
        )
    return given["sigma"] if "sigma" in given else Anisotropy(**given)
