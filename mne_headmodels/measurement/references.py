"""What the electrodes were measured against, from the header or from the user."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..io.info import MEG_TYPES, contact_names, is_bipolar
from ..utils.checks import check_option, format_names
from .montages import (
    Pair,
    Sums,
    find_chain,
    find_neighbors,
    find_shafts,
    layout_of,
    read_pair,
    subtract_means,
)

#: A montage's name, the reference channels, pairs, or each channel's references.
Reference = (
    str | Sequence[str] | Sequence[Sequence[str]] | Mapping[str, str | Sequence[str]]
)
NAMED = ("average", "bipolar", "laplacian", "shaft", "as_recorded")

#: How the projectors that record a local reference in an Info are named.
DESCRIPTIONS = {"laplacian": "Laplacian reference", "shaft": "Shaft reference"}
# A forward solution has no projectors. Its rows say the same in ``loc[10]``, which
# electrodes do not use, and which survives picking and FIF files.
_MARKS = {"laplacian": 8101.0, "shaft": 8102.0}


@dataclass(frozen=True)
class Montage:
    """How the data's channels come from a gain's rows.

    Attributes
    ----------
    local : dict
        The channels that are known to be sums in which the reference cancels.
    pairs : dict
        Other channels that are differences, by their names alone.
    shafts : dict
        The groups of channels that have a reference each.
    unused : list of str
        The contacts that have no place in the montage.
    """

    local: Sums = field(default_factory=dict)
    pairs: Sums = field(default_factory=dict)
    shafts: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def read_reference(reference: Any) -> tuple[str, Any]:
    """Return a reference's kind, and its channels, pairs or mapping."""
    if isinstance(reference, str):
        check_option("reference", reference, NAMED)
        return reference, None
    if isinstance(reference, Mapping) and reference:
        lists = {k: [v] if isinstance(v, str) else v for k, v in reference.items()}
        if all(_are_names(v) for v in lists.values()):
            return "mapping", {k: list(v) for k, v in lists.items()}
    elif _are_names(reference):
        return "channels", [str(name) for name in dict.fromkeys(reference)]
    elif _is_list(reference) and all(_are_names(p) and len(p) == 2 for p in reference):
        pairs = [(str(a), str(b)) for a, b in reference]
        if same := [a for a, b in pairs if a == b]:
            raise ValueError(
                f"reference pairs {format_names(same)} with itself. A pair needs two "
                "different channels."
            )
        return "pairs", list(dict.fromkeys(pairs))
    raise TypeError(
        f"reference must be one of {', '.join(map(repr, NAMED))}, a list of channels "
        f"or a list of pairs of channels, got {reference!r}."
    )


def require_known(named: Collection[str], offered: Collection[str], what: str) -> None:
    """Require that a reference names only electrodes that exist."""
    if unknown := [name for name in dict.fromkeys(named) if name not in offered]:
        raise ValueError(
            f"The reference needs {format_names(unknown)}, which {what} lacks."
        )


def read_montage(
    info: mne.Info, gain: mne.Info, reference: Reference | None, what: str
) -> Montage:
    """Describe the data's channels; ``what`` is the gain's name in messages."""
    given: Any
    kind, given = ("", None) if reference is None else read_reference(reference)
    header, names = recorded_reference(info), info["ch_names"]
    if header and kind not in ("", "as_recorded", *header):
        raise ValueError(
            f"The data's header says that their reference is {next(iter(header))!r}, "
            f"so reference={reference!r} is wrong. Leave reference out."
        )
    rows = {ch["ch_name"]: ch for ch in gain["chs"]}
    _check_marks([rows[n] for n in names if n in rows], {kind, *header}, what)
    found = {name: read_pair(name, rows) for name in names if name not in rows}
    pairs = {name: _difference(pair) for name, pair in found.items() if pair}
    bads = {*info["bads"], *gain["bads"]}
    solved = [name for name in contact_names(gain) if name not in bads]
    contacts = [name for name in solved if name in names]
    if kind in ("laplacian", "shaft", "bipolar") and not (contact_names(info) or pairs):
        raise ValueError(
            f"reference={kind!r} is for ECoG, sEEG and DBS, and the data have no such "
            "channels. For scalp electrodes, pass a list of pairs, or a dict from each "
            "channel to its references."
        )
    if "laplacian" in (kind, *header):
        if marked := [name for name in contacts if row_reference(rows[name])]:
            return Montage({name: {name: 1.0} for name in marked}, pairs)
        took_part = header.get("laplacian", solved)
        require_known(took_part, rows, f"the {what}")
        neighbors = find_neighbors(layout_of(gain, info), took_part)
        if not header:
            _check_gaps(neighbors, names, what)
        local = subtract_means({n: v for n, v in neighbors.items() if n in names})
        return Montage(local, pairs, unused=[n for n in contacts if n not in local])
    if kind == "shaft" and not header:
        return Montage(pairs=pairs, shafts=find_shafts(layout_of(gain, info), contacts))
    if kind == "mapping":
        require_known(
            [n for k, v in given.items() for n in (k, *v)], rows, f"the {what}"
        )
        return Montage(subtract_means(given), pairs)
    if kind == "pairs":
        left = [pair for pair in given if pair not in found.values()]
        left = [(a, b) for a, b in left if f"{a}-{b}" not in rows]
        require_known([name for pair in left for name in pair], rows, f"the {what}")
        return Montage(_under_anodes(left, names), pairs)
    if kind == "bipolar" and not pairs:
        single = [name for name in solved if not is_bipolar(rows[name])]
        local = _under_anodes(find_chain(layout_of(gain, info), single), names)
        return Montage(local, unused=[name for name in single if name not in local])
    return Montage(pairs=pairs)


def recorded_reference(info: mne.Info) -> dict[str, list[str]]:
    """Return the local reference that the header records, with its contacts."""
    found: dict[str, list[str]] = {}
    for proj in info["projs"]:
        for kind, desc in DESCRIPTIONS.items():
            if proj["desc"].startswith(desc):
                found.setdefault(kind, []).extend(proj["data"]["col_names"])
    return found


def mark_row(ch: dict[str, Any], kind: str) -> None:
    """Record a local reference in a forward solution's channel."""
    ch["loc"][10] = _MARKS[kind]


def row_reference(ch: Mapping[str, Any]) -> str | None:
    """Return the local reference that `mark_row` recorded."""
    return next((kind for kind, mark in _MARKS.items() if ch["loc"][10] == mark), None)


def reference_projector(
    desc: str, names: list[str], value: float | None = None
) -> mne.Projection:
    """Return the projector of an average reference, or one of another ``value``."""
    vector = np.full((1, len(names)), len(names) ** -0.5 if value is None else value)
    data = {"col_names": names, "row_names": None, "nrow": 1, "ncol": len(names)}
    kind = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return mne.Projection(data=data | {"data": vector}, desc=desc, kind=kind)


def shaft_references(shafts: Mapping[str, list[str]]) -> list[mne.Projection]:
    """Return the projector of each shaft's mean."""
    return [
        reference_projector(f"{DESCRIPTIONS['shaft']} {label}", names)
        for label, names in shafts.items()
    ]


def average_references(
    info: mne.Info, montage: Montage, bipolar: bool = False
) -> list[mne.Projection]:
    """Return a projector for each unknown reference; ``bipolar`` for pairs too."""
    groups: dict[tuple[str, bool], list[str]] = {}
    for ch, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        local = is_bipolar(ch) or ch["ch_name"] in montage.local
        if kind not in MEG_TYPES and (bipolar or not local):
            apart = local or ch["ch_name"] in montage.pairs
            groups.setdefault((kind, apart), []).append(ch["ch_name"])
    return shaft_references(montage.shafts) + [
        reference_projector(f"Average {kind.upper()} reference", names)
        for (kind, _), names in groups.items()
    ]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and len(value) > 0


def _are_names(value: Any) -> bool:
    return _is_list(value) and all(isinstance(name, str) for name in value)


def _difference(pair: Pair) -> dict[str, float]:
    return {pair[0]: 1.0, pair[1]: -1.0}


def _under_anodes(pairs: list[Pair], names: list[str]) -> Sums:
    """Return the pairs whose channel has the name of their first electrode."""
    anodes = [anode for anode, _ in pairs]
    if twice := [
        n for n in dict.fromkeys(anodes) if anodes.count(n) > 1 and n in names
    ]:
        raise ValueError(
            f"Several pairs start with {format_names(twice)}, so a channel of that "
            'name could be any of them. Name each channel after its pair, as in "A-B".'
        )
    return {pair[0]: _difference(pair) for pair in pairs if pair[0] in names}


def _check_marks(rows: list[dict[str, Any]], told: set[str], what: str) -> None:
    if kinds := {row_reference(ch) for ch in rows} - {None, *told}:
        raise ValueError(
            f"The {what} has the {kinds.pop()!r} reference, and the data do not. Use "
            "the data and the forward solution that one call of set_ieeg_reference "
            "returned."
        )


def _check_gaps(neighbors: dict[str, list[str]], names: list[str], what: str) -> None:
    """Warn of contacts that may have been dropped before or after the Laplacian."""
    if gone := [n for n, near in neighbors.items() if n not in names and len(near) > 1]:
        warn(
            f"The data lack {format_names(gone)}. The {what} has these contacts, so "
            "they are taken as references of their neighbours. If they were dropped "
            "before the Laplacian was taken, pass reference as a dict from each "
            "channel to its references."
        )
