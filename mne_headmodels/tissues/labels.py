"""Tables from labels to tissues: the user's, and those of other programs."""

from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..io.cells import is_missing
from ..io.tables import numeric_columns, plain, read_columns
from ..utils.checks import PathType, check_file, check_option, format_names
from .roles import SOFT, role
from .tables import NAME_HEADINGS, tissue_name

_CHARM = (
    *("white", "gray", "csf", "skull", "scalp", "eyes", "skull_compact"),
    *("skull_spongy", "blood", "muscle", "cartilage", "fat"),
)
#: Each program's tissues, from the label 1 on.
PRESETS: dict[str, tuple[str | None, ...]] = {
    "charm": _CHARM,
    "simnibs": _CHARM,
    "roast": ("white", "gray", "csf", "skull", "scalp", "air"),
    "spm": ("gray", "white", "csf", "skull", "scalp", None),
    "fieldtrip": ("scalp", "skull", "brain"),
}
#: FieldTrip has numbered five tissues in two ways. The scalp's label tells which.
_FIELDTRIP_FIVE = {
    5: ("gray", "white", "csf", "skull", "scalp"),
    3: ("csf", "gray", "scalp", "skull", "white"),
}
MAX_TISSUES = 32
#: The headings of a column of labels, best first.
_LABEL = (
    "label",
    "index",
    "id",
    "no",
    "number",
    "tag",
    "value",
    "(label|tissue)(id|value|number|no|index)",
    "code",
    "nr|idx|intensity",
)
# "label" heads the numbers beside "name", and the names beside "index".
_LABEL_LAYOUTS = (
    {"name": NAME_HEADINGS[:-1], "label": _LABEL},
    {"label": _LABEL[1:], "name": NAME_HEADINGS},
    {"label": _LABEL, "name": NAME_HEADINGS},
)

#: Names by label; None is the air around the head.
Table = dict[int, str | None]
#: What `read_table` takes.
TableLike = Mapping[int, str | None] | Sequence[str | None] | PathType


def read_table(tissues: Any, exposed: Mapping[int, float]) -> Table:
    """Turn a mapping, a file, a preset, or names from the label 1 on into a table.

    ``exposed`` is each label's share of the outer surface.
    """
    if isinstance(tissues, PathLike) or _is_path(tissues):
        tissues = read_labels(tissues)
        if len(set(tissues.values())) > MAX_TISSUES:  # a program's whole colour table
            tissues = {k: name for k, name in tissues.items() if k in exposed}
    if isinstance(tissues, str):
        check_option("The preset in tissues", preset := tissues.lower(), PRESETS)
        tissues = PRESETS[preset]
        if preset == "fieldtrip" and max(exposed) == 5:
            tissues = _FIELDTRIP_FIVE.get(
                max(exposed, key=exposed.__getitem__), tissues
            )
        if preset == "roast":  # the labels after those are gel and electrodes
            tissues = dict.fromkeys(exposed) | dict(enumerate(tissues, 1))
    if isinstance(tissues, Sequence):
        tissues = dict(enumerate(tissues, 1))
    if not isinstance(tissues, Mapping) or not all(
        isinstance(k, Real) and float(k).is_integer() and isinstance(v, str | None)
        for k, v in tissues.items()
    ):
        raise TypeError(
            "tissues must be {label: name}, a list of names, a file, or one of "
            f"{', '.join(PRESETS)}; got {tissues!r:.100}."
        )
    spelt: dict[str, str | None] = {"background": None}  # the first spelling stands
    table = {
        int(k): None if name is None else spelt.setdefault(name.casefold(), name)
        for k, name in tissues.items()
    }
    if (count := len(set(table.values()) - {None})) > MAX_TISSUES:
        raise ValueError(
            f"tissues has {count} names; the limit is {MAX_TISSUES}. Give the same "
            "name to labels that have the same conductivity."
        )
    return table


def _is_path(tissues: Any) -> bool:
    """Tell a file's name from a preset's, even from a mistyped one."""
    if not isinstance(tissues, str) or tissues.lower() in PRESETS:
        return False
    return not tissues.isidentifier() or Path(tissues).is_file()


def require_named(table: Table, counts: Mapping[int, int], things: str) -> None:
    """Require a tissue for every label in use."""
    if bare := [f"{k} ({n:,} {things})" for k, n in counts.items() if k not in table]:
        raise ValueError(
            f"No tissue for the label {format_names(bare)}. tissues names the labels "
            f"{format_names([str(k) for k in sorted(table)], 14)}; add the missing "
            "ones, with the name None for the background."
        )


def check_scalp(table: Table, exposed: Mapping[int, float]) -> None:
    """Require a scalp, if there is one, to be on the outside."""
    scalp = [k for k in exposed if role(table.get(k) or "") in SOFT]
    if any(role(table[k] or "") == "scalp" for k in scalp):
        share = sum(exposed[k] for k in scalp)
        if share < 0.2:
            outer = max(exposed, key=exposed.__getitem__)
            raise ValueError(
                f"The scalp is only {share:.0%} of the head's outer surface. Most of "
                f"that surface has the label {outer}, which is called "
                f"{table.get(outer)!r}. Are the tissues in the right order?"
            )


def read_numbered_names(fname: PathType, what: str) -> dict[int, str]:
    """Read ``{label: name}`` from two columns, or from a colour lookup table."""
    table = read_columns(check_file(fname, what), what, _LABEL_LAYOUTS, _guess_labels)
    values = table.numbers(["label"], ",.")[:, 0]
    for k in np.flatnonzero(values != np.rint(values))[:1]:
        cell = table.text("label")[k]
        raise table.error(k, f"a label must be a whole number, not {cell!r}")
    labels = [int(value) for value in values]
    table.require_distinct(labels, "label")
    return dict(zip(labels, table.text("name"), strict=True))


def read_labels(fname: PathType) -> dict[int, str | None]:
    """Read the tissue of each label; None is outside the head."""
    found: dict[int, str | None] = {}
    spelt: dict[str, str] = {}
    for label, name in read_numbered_names(fname, "tissue label").items():
        unnamed = is_missing(name) or plain(name) in ("unknown", "clearlabel")
        if plain(name) in ("background", "none") or (unnamed and label == 0):
            found[label] = None
        elif not is_missing(name):
            found[label] = spelt.setdefault(name.casefold(), tissue_name(name))
    return found


def _guess_labels(rows: list[list[str]]) -> Mapping[str, int] | None:
    """Take the first number and the first name; colours may stand beside them."""
    numeric = numeric_columns(rows)
    if all(numeric) or not any(numeric):
        return None
    return {"label": numeric.index(True), "name": numeric.index(False)}
