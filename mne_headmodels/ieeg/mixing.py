"""Replace the contacts of data, and of a forward solution, by weighted sums."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..io._mne import bare_info
from ..io.info import contact_names
from ..measurement.montages import Pair, Sums, subtract_means, sum_matrix
from ..measurement.references import DESCRIPTIONS, mark_row, require_known
from ..utils.arrays import Floats


def mix_data(inst: Any, sums: Sums) -> None:
    """Replace some channels of loaded data by sums of the present ones."""
    rows = [inst.ch_names.index(name) for name in sums]
    used = list({name: 0 for weights in sums.values() for name in weights})
    columns = [inst.ch_names.index(name) for name in used]
    matrix = sum_matrix(list(sums.values()), used)

    def mix(x: Floats) -> Floats:
        for trial in x[None] if x.ndim == 2 else x:
            trial[rows] = matrix @ trial[columns]
        return x

    # On epochs, MNE 1.12 passes every channel whatever the picks.
    inst.apply_function(mix, np.arange(len(inst.ch_names)), channel_wise=False)


def pair_data(inst: Any, pairs: Mapping[str, Pair], in_order: bool) -> None:
    """Replace the contacts by pairs, in the given order or where each anode was."""
    contacts, before = contact_names(inst.info), inst.info.copy()
    slots: dict[str, str] = {}  # the channel that each pair is written into
    for name, (anode, _) in pairs.items():
        slots[name] = name if anode in slots.values() else anode
        if slots[name] == name:
            extra = inst.copy().pick([anode]).rename_channels({anode: name})
            inst.add_channels([extra], force_update_info=True)
    mix_data(inst, {slots[n]: {a: 1.0, b: -1.0} for n, (a, b) in pairs.items()})
    inst.drop_channels([name for name in contacts if name not in slots.values()])
    inst.rename_channels({slot: name for name, slot in slots.items()})
    mark_pairs(inst.info, pairs, before)
    if in_order:
        queue = iter(pairs)
        inst.reorder_channels([next(queue) if n in pairs else n for n in inst.ch_names])


def mark_pairs(info: mne.Info, pairs: Mapping[str, Pair], single: mne.Info) -> None:
    """Mark channels as bipolar, with their contacts' positions and bad marks."""
    chs = {ch["ch_name"]: ch for ch in info["chs"]}
    locs = {ch["ch_name"]: ch["loc"][:3].copy() for ch in single["chs"]}
    for name, (a, b) in pairs.items():
        chs[name]["loc"][:6] = *locs[a], *locs[b]
        chs[name]["coil_type"] = FIFF.FIFFV_COIL_EEG_BIPOLAR
        if {a, b} & set(single["bads"]) and name not in info["bads"]:
            info["bads"].append(name)


def mix_forward(fwd: mne.Forward, sums: Sums, kind: str) -> mne.Forward:
    """Replace some rows of a forward solution by sums of its rows, in place."""
    names = fwd["sol"]["row_names"]
    sums = {name: weights for name, weights in sums.items() if name in names}
    if kind in ("average", "shaft"):
        # A projector takes the mean again, of the channels that an inverse uses.
        present = {n: [k for k in w if k in names] for n, w in sums.items()}
        sums = subtract_means(present)
    needed = [name for weights in sums.values() for name in weights]
    require_known(needed, names, "the forward solution")
    for ch in fwd["info"]["chs"]:
        if kind in DESCRIPTIONS and ch["ch_name"] in sums:
            mark_row(ch, kind)
    rows = {name: sums.get(name, {name: 1.0}) for name in names}
    return _with_rows(fwd, rows, fwd["info"]["chs"])


def pair_forward(
    fwd: mne.Forward, pairs: Mapping[str, Pair | None], contacts: list[str]
) -> mne.Forward:
    """Replace the contacts' rows by the rows of the pairs that it has both ends of."""
    single = fwd["info"]
    chs = {ch["ch_name"]: ch for ch in single["chs"]}
    known = {n: pair for n, pair in pairs.items() if pair and set(pair) <= set(chs)}
    spare = {*contacts, *contact_names(single)}
    rows = {name: {name: 1.0} for name in chs if name not in spare}
    for name, pair in pairs.items():
        if pair is None:
            rows[name] = {name: 1.0}
        elif name in known:
            rows[name] = {pair[0]: 1.0, pair[1]: -1.0}
    made = [deepcopy(chs[next(iter(w))]) | {"ch_name": n} for n, w in rows.items()]
    fwd = _with_rows(fwd, rows, made)
    mark_pairs(fwd["info"], known, single)
    return fwd


def _with_rows(fwd: mne.Forward, rows: Sums, chs: list[dict[str, Any]]) -> mne.Forward:
    matrix = sum_matrix(list(rows.values()), fwd["sol"]["row_names"])
    for owner, key in ((fwd["sol"], "data"), (fwd, "_orig_sol")):
        owner[key] = (matrix @ owner[key]).astype(owner[key].dtype, copy=False)
    bads = [name for name in fwd["info"]["bads"] if name in rows]
    kept = {k: v for k, v in fwd["info"].items() if k not in ("ch_names", "nchan")}
    fwd["info"] = bare_info(**kept | {"chs": chs, "bads": bads})
    fwd["sol"].update(row_names=list(rows), nrow=len(rows))
    fwd["nchan"] = len(rows)
    return fwd
