"""The names of an atlas's regions, and which map or voxel value each stands for."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mne

from ..io.cells import read_text
from ..tissues.labels import read_numbered_names
from ..utils.checks import blaming, check_file, format_names

_HEADING = re.compile(
    r'(?i)"?(?:(?:region|label)?[ _]?names?|labels?|regions?)"?([,;\t]|$)'
)
_INDEX = r'(?i)(^|[,;\t])"?(index|id)"?([,;\t]|$| +(name|label))'
_NUMBERED = re.compile(r'"?\d+"?[\s,;]+[^\s,;]')


def name_maps(names: Any, n_maps: int) -> dict[int, str]:
    """Return the name of each volume of a 4-D atlas, by its index."""
    table, kind = _read(names)
    if kind == "table" and isinstance(table, dict):
        table = _without_background([table[key] for key in sorted(table)])
    if isinstance(table, list):
        table = dict(
            enumerate(table if len(table) == n_maps else _without_background(table))
        )
    if len(table) != n_maps:
        raise ValueError(
            f"There are {len(table)} names for the atlas's {n_maps} maps. Give one "
            "name for each map."
        )
    if set(table) != set(range(n_maps)):
        raise ValueError(
            f"The names must be numbered 0 to {n_maps - 1}, like the atlas's maps; "
            f"they go from {min(table)} to {max(table)}."
        )
    return _distinct(dict(sorted(table.items())))


def name_values(names: Any, values: list[int]) -> dict[int, str]:
    """Return the names by voxel value, for a volume with these non-zero ``values``."""
    if names is None:
        known = {value: name for name, value in mne.read_freesurfer_lut()[0].items()}
        _require_named(values, known, "FreeSurfer's colour table")
        return {value: known[value] for value in values}
    table, kind = _read(names)
    if isinstance(table, list):
        table = _without_background(table)
        if len(table) not in (len(values), values[-1]):
            raise ValueError(
                f"There are {len(table)} names for the label volume's {len(values)} "
                "non-zero values. Give one for each, or a mapping {value: name}. A "
                "single map in percent needs a fourth dimension."
            )
        keys = values if len(table) == len(values) else range(1, len(table) + 1)
        return _distinct(dict(zip(keys, table, strict=True)))
    if kind is not None:
        # FSL numbers a probabilistic atlas by its maps; its summary image adds one.
        shift = kind not in ("label", "table") if kind else min(table) == 0
        table = {key + shift: name for key, name in sorted(table.items())}
        _require_named(
            values, table, "the table" if kind == "table" else "the XML file"
        )
    return _distinct({key: name for key, name in table.items() if key})


def _read(names: Any) -> tuple[list[str] | dict[int, str], str | None]:
    """Return the names, and the atlas's type if they are from FSL's XML, or "table"."""
    if isinstance(names, str | PathLike):
        path = check_file(names, "names")
        if path.suffix.lower() == ".xml":
            return _read_xml(path)
        return _read_text(path)
    if isinstance(names, Mapping):
        if all(isinstance(key, str) for key in names):  # as MNE's colour table is
            names = {value: key for key, value in names.items()}
        if all(isinstance(key, Integral) for key in names):
            return {int(key): str(name) for key, name in names.items()}, None
    elif isinstance(names, Iterable):
        return [str(name) for name in names], None
    raise TypeError(
        "names must be a list, a mapping between numbers and names, or the path of "
        f"FSL's XML or of a text file; got {names!r:.60}."
    )


def _read_text(path: Path) -> tuple[list[str] | dict[int, str], str | None]:
    """Read a name on each line, or a table of values and names."""
    lines = [line for line in read_text(path).splitlines() if line.strip(",; \t")]
    lines = [line for line in lines if not re.match(r"#(?!\d)|sep=", line)]
    first, numbered = "".join(lines[:1]), sum(bool(_NUMBERED.match(s)) for s in lines)
    header = _HEADING.match(first)
    if 2 * numbered > len(lines) or re.search(_INDEX, first):
        return read_numbered_names(path, "region"), "table"
    with blaming(f"{path} cannot be read as a list of names"):
        # With no header, a comma may be part of a name, or close an empty column.
        rows = list(csv.reader(lines, delimiter=(header and header[1]) or "\t"))
    if header:
        return [row[0].strip().rstrip(",;") for row in rows[1:]], None
    return ["\t".join(row).strip().rstrip(",;") for row in rows], None


def _read_xml(path: Path) -> tuple[dict[int, str], str]:
    try:
        root = ElementTree.parse(path).getroot()
        labels = list(root.iter("label"))
        table = {int(x.attrib["index"]): (x.text or "").strip() for x in labels}
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise ValueError(f"{path} is not an atlas's XML file ({error!r}).") from error
    if not labels or len(table) < len(labels):
        raise ValueError(f"{path} must have <label> elements, each with its own index.")
    return table, root.findtext("header/type", "").strip().lower()


def _without_background(names: list[str]) -> list[str]:
    """Drop the extra first name that nilearn's lists have."""
    return names[1:] if names and names[0].lower() == "background" else names


def _require_named(values: list[int], table: Mapping[int, str], where: str) -> None:
    if lacking := [str(value) for value in values if value not in table]:
        raise ValueError(
            f"The label volume's values {format_names(lacking)} have no names in "
            f"{where}. Add them there, or pass names as a mapping {{value: name}}."
        )


def _distinct(table: dict[int, str]) -> dict[int, str]:
    if not table:
        raise ValueError("names holds no region. Give at least one name.")
    if twice := [name for name, n in Counter(table.values()).items() if n > 1]:
        raise ValueError(
            f"Several regions have the same name: {format_names(twice)}. Give each "
            "region a name of its own."
        )
    return table
