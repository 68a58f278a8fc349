"""Give intracranial data and their forward solution the same reference."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import mne
from mne.io.constants import FIFF
from mne.utils import logger, warn

from ..implants.positions import read_positions
from ..io._mne import unlocked
from ..io.info import (
    CONTACT_KINDS,
    channel_locs,
    channel_types,
    contact_names,
    has_position,
    is_bipolar,
)
from ..io.objects import read_forward
from ..io.types import ForwardLike, Recorded
from ..measurement.montages import (
    Pair,
    Sums,
    find_chain,
    find_neighbors,
    find_shafts,
    read_pair,
    subtract_means,
)
from ..measurement.references import (
    DESCRIPTIONS,
    Reference,
    read_reference,
    recorded_reference,
    reference_projector,
    require_known,
    row_reference,
    shaft_references,
)
from ..utils.checks import PathType, check_file, format_names
from ..utils.logs import Verbose, verbose
from .mixing import mark_pairs, mix_data, mix_forward, pair_data, pair_forward

_AVERAGE = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF


@verbose
def set_ieeg_reference(
    inst: Recorded | PathType,
    fwd: ForwardLike,
    reference: str | Sequence[str] | Sequence[Sequence[str]] = "average",
    *,
    verbose: Verbose = None,
) -> tuple[Recorded, mne.Forward]:
    """Give intracranial data and their forward solution one reference.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked | path-like
        The data. All contacts must have been recorded against one reference, unless
        ``reference`` is ``"as_recorded"``.
    fwd : mne.Forward | path-like
        The forward solution of the single contacts, with no reference set.
    reference : str | list of str | list of tuple
        What to subtract from each contact:

        ``"average"``
            The mean of the good channels of its type (ECoG, sEEG or DBS).
        ``"shaft"``
            The mean of the good contacts of its shaft, strip or grid.
        ``"laplacian"``
            The mean of its good neighbours: two on a shaft or a strip, one at its
            ends, and up to four on a grid.
        ``"bipolar"``
            The next contact on its shaft, strip or row. The channels are named as
            in ``"A1-A2"``.
        a list of channels
            The mean of those contacts, such as some in white matter.
        a list of pairs
            Each pair becomes a channel: its first contact minus its second. Contacts
            that are in no pair are dropped.
        ``"as_recorded"``
            Nothing. The data are bipolar already, with names such as ``"A1-A2"``
            or ``"A1-2"``, and the forward solution is made to match them.
    %(verbose)s

    Returns
    -------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        A copy of the data with the new reference, which its ``info`` records. MNE's
        inverse solvers and this package's accept it. Compute the noise covariance
        from this copy. Scalp EEG gets an average-reference projector if it has none.
    fwd : mne.Forward
        A copy of the forward solution with the same reference.
    """
    kind, given = read_reference(reference)
    if kind == "mapping":
        raise TypeError(
            'set_ieeg_reference does not take a dict. Pass a name such as "bipolar", '
            "a list of channels or a list of pairs."
        )
    inst, fwd = _read_data(inst), read_forward(fwd, "fwd")
    if not (names := contact_names(inst.info)):
        raise ValueError("The data have no ECoG, sEEG or DBS channels.")
    if kind != "as_recorded":
        _check_single(inst.info, fwd["info"], names)
    stale = _stale_projectors(inst.info, names, kind)
    inst, fwd = inst.copy(), fwd.copy()
    if not isinstance(inst, mne.Evoked):
        inst.load_data()
    with unlocked(inst.info):
        projs = inst.info["projs"]
        inst.info["projs"] = [p for k, p in enumerate(projs) if k not in stale]
        inst.info["custom_ref_applied"] = FIFF.FIFFV_MNE_CUSTOM_REF_OFF
    if kind in ("bipolar", "pairs", "as_recorded"):
        pairs = _set_pairs(inst, fwd, names, kind, given)
        fwd = pair_forward(fwd, pairs, names)
        added = [_idle("Bipolar reference", list(pairs))]
    else:
        sums, added = _subtracted(inst.info, names, kind, given)
        fwd = mix_forward(fwd, sums, kind)
        mix_data(inst, sums)
        if kind in DESCRIPTIONS:
            good = [name for name in names if name not in inst.info["bads"]]
            _drop_lone(inst, [name for name in good if name not in sums])
        logger.info(f"Gave {len(sums)} contacts the reference {reference!r}")
    inst.add_proj([*added, *_scalp_average(inst.info)], verbose=False)
    for proj in inst.info["projs"]:  # add_proj takes each as not yet applied
        proj["active"] |= proj["desc"] in [p["desc"] for p in added]
    return inst, fwd


def montage_sums(info: mne.Info, reference: Reference) -> Sums:
    """Return the channels of a montage, as sums of an Info's single electrodes."""
    (kind, given), names = read_reference(reference), contact_names(info)
    if kind == "mapping":
        named = [name for key, others in given.items() for name in (key, *others)]
        require_known(named, info["ch_names"], "the list of good channels")
        return subtract_means(given)
    if kind != "pairs" and not names:
        raise ValueError(
            f"reference={reference!r} is for ECoG, sEEG and DBS, and none is in use. "
            "For scalp electrodes, give pairs, or a dict of each one's references."
        )
    if kind == "bipolar":
        _require_neighbors(given := find_chain(info, names), names)
    elif kind != "pairs":
        return _subtracted(info, names, kind, given)[0]
    named = [name for pair in given for name in pair]
    require_known(named, info["ch_names"], "the list of good channels")
    return {f"{a}-{b}": {a: 1.0, b: -1.0} for a, b in given}


def _read_data(inst: Any) -> Any:
    if isinstance(inst, str | PathLike):
        path = check_file(inst, "data")
        kind = mne.what(path) if ".fif" in path.suffixes else "raw"
        readers = {"epochs": mne.read_epochs, "evoked": mne.read_evokeds}
        inst = readers.get(kind, mne.io.read_raw)(path, verbose=False)
        inst = inst[0] if isinstance(inst, list) and len(inst) == 1 else inst
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"inst must be one Raw, Epochs or Evoked, got {type(inst).__name__}."
        )
    return inst


def _check_single(info: mne.Info, solved: mne.Info, names: list[str]) -> None:
    """Require data and a forward solution of single contacts."""
    chs, rows = [*info["chs"], *solved["chs"]], set(solved["ch_names"])
    pairs = {ch["ch_name"] for ch in chs if is_bipolar(ch)}
    pairs |= {name for name in names if name not in rows and read_pair(name, rows)}
    if found := [name for name in names if name in pairs]:
        raise ValueError(
            f"The channels {format_names(found)} are bipolar already. Pass "
            'reference="as_recorded", or start from the single contacts.'
        )
    references = {*recorded_reference(info), *map(row_reference, solved["chs"])}
    if local := references - {None}:
        raise ValueError(
            f"The data or the forward solution have the {local.pop()!r} reference "
            "already, which cannot be undone. Start from the recorded data, and from "
            "the forward solution of single contacts."
        )
    if not set(names) & rows:
        raise ValueError(
            f"The forward solution has none of the contacts {format_names(names)}. "
            "Make it from these data's info, with ieeg=True."
        )
    if info["custom_ref_applied"]:
        warn(
            "The data have a custom reference already. That does no harm if all "
            "channels of a type share it. If it is local, as a Laplacian is, the "
            "result is wrong; start from the recorded data."
        )


def _stale_projectors(info: mne.Info, names: list[str], kind: str) -> list[int]:
    """Return the projectors that the new reference undoes or replaces."""
    stale = []
    for k, proj in enumerate(info["projs"]):
        if not set(proj["data"]["col_names"]) & set(names):
            continue
        if proj["kind"] == _AVERAGE or proj["desc"].startswith("Average "):
            # Recorded pairs whose mean was subtracted must keep that projector.
            applied = proj["active"] and proj["data"]["data"].any()
            if kind != "as_recorded" or not applied:
                stale.append(k)
        elif kind not in ("average", "shaft", "as_recorded"):
            raise ValueError(
                f"The projector {proj['desc']!r} involves contacts, and would be wrong "
                "for their new reference. Set the reference before you compute it."
            )
    return stale


def _scalp_average(info: mne.Info) -> list[mne.Projection]:
    good = [info["ch_names"][k] for k in mne.pick_types(info, eeg=True)]
    covered = [p["data"]["col_names"] for p in info["projs"] if p["kind"] == _AVERAGE]
    if not good or any(good[0] in names for names in covered):
        return []
    return [reference_projector("Average EEG reference", good)]


def _idle(desc: str, names: list[str]) -> mne.Projection:
    """Return a projector that changes nothing, since MNE's inverses insist on one."""
    return reference_projector(desc, names, 0.0)


def _subtracted(
    info: mne.Info, names: list[str], kind: str, given: Any
) -> tuple[Sums, list[mne.Projection]]:
    """Return each contact minus a mean of others, and projectors that record this."""
    good = [name for name in names if name not in info["bads"]]
    if kind == "channels":
        require_known(given, good, "the list of good contacts")
        sums = subtract_means(dict.fromkeys(good, given))
        return sums, [_idle("Chosen reference", good)]
    if kind == "average":
        groups = _group_types(info, good)
        added = [reference_projector(*item) for item in groups.items()]
    else:
        read_positions(info, good)
        if kind == "laplacian":
            # The fits find the neighbours again, among the contacts that are kept.
            _require_neighbors(kept := list(find_neighbors(info, good)), names)
            sums = subtract_means(find_neighbors(info, kept))
            return sums, [_idle(DESCRIPTIONS[kind], kept)]
        groups = {k: v for k, v in find_shafts(info, good).items() if len(v) > 1}
        _require_neighbors(groups, names)
        added = shaft_references(groups)
    return subtract_means({n: group for group in groups.values() for n in group}), added


def _group_types(info: mne.Info, good: list[str]) -> dict[str, list[str]]:
    types, groups = channel_types(info), {}
    for kind in CONTACT_KINDS:
        if len(some := [name for name in good if types[name] == kind]) == 1:
            raise ValueError(
                f"{some[0]} is the only good {kind} channel, so an average reference "
                "would make it zero. Drop it."
            )
        if some:
            groups[f"Average {kind.upper()} reference"] = some
    return groups


def _set_pairs(
    inst: Any, fwd: mne.Forward, names: list[str], kind: str, given: Any
) -> dict[str, Pair | None]:
    """Make the data bipolar, or mark them so, and return each channel's contacts.

    Those are ``None`` for a channel that is bipolar in the forward solution already.
    """
    if kind == "as_recorded":
        return _read_recorded(inst.info, fwd["info"], names)
    if kind == "bipolar":
        placed = has_position(channel_locs(inst.info, names))
        usable = [
            name
            for name, known in zip(names, placed, strict=True)
            if known or name not in inst.info["bads"]
        ]
        read_positions(inst.info, usable)
        given = find_chain(inst.info, usable)
        _require_neighbors(given, names)
        paired = {name for pair in given for name in pair}
        _drop_lone(inst, [name for name in names if name not in paired])
    require_known([n for pair in given for n in pair], names, "the list of contacts")
    if kind == "bipolar":  # each pair takes its anode's place in the forward too
        place = {name: k for k, name in enumerate(fwd["info"]["ch_names"])}
        given.sort(key=lambda pair: place.get(pair[0], 0))
    pairs = {f"{a}-{b}": (a, b) for a, b in given}
    pair_data(inst, pairs, in_order=kind == "pairs")
    logger.info(f"Made {len(pairs)} bipolar channels of {len(names)} contacts")
    return dict(pairs)


def _read_recorded(
    info: mne.Info, solved: mne.Info, names: list[str]
) -> dict[str, Pair | None]:
    rows = {ch["ch_name"]: ch for ch in solved["chs"]}
    ready = {name for name, ch in rows.items() if is_bipolar(ch)}
    single = {name for name, ch in rows.items() if not row_reference(ch)} - ready
    pairs = {n: None if n in ready else read_pair(n, single) for n in names}
    unknown = [name for name in names if not pairs[name] and name not in ready]
    if good := [name for name in unknown if name not in info["bads"]]:
        raise ValueError(
            f'With reference="as_recorded", channels must be named as in "A1-A2", by '
            f"two contacts of the forward solution ({format_names(list(rows))}). "
            f"These are not: {format_names(good)}. Rename or drop them, or compute the "
            "forward solution for the single contacts."
        )
    mark_pairs(info, {n: pair for n, pair in pairs.items() if pair}, solved)
    return {name: pair for name, pair in pairs.items() if name not in unknown}


def _require_neighbors(found: Any, names: list[str]) -> None:
    if not found:
        raise ValueError(
            f"No two of the contacts {format_names(names)} follow each other on a "
            "shaft. Their names must end in their numbers, as in A1, A2."
        )


def _drop_lone(inst: Any, lone: list[str]) -> None:
    if lone:
        warn(f"Dropped contacts with no neighbour to pair with: {format_names(lone)}.")
        inst.drop_channels(lone)
