"""MNE's ``picks`` argument."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import mne
import numpy as np
from mne.io import get_channel_type_constants
from numpy.typing import NDArray

from ..io.info import DATA_TYPES, MEG_TYPES

#: Channel types, names or indices.
Picks = str | int | slice | Sequence[str | int] | NDArray[Any] | None


def read_picks(
    picks: Picks, types: Mapping[str, str], bads: Collection[str] = ()
) -> list[str]:
    """Return the picked channels' names, given each channel's type by its name.

    As in MNE, a type leaves ``bads`` out, and a name or an index does not.
    """
    names = list(types)
    if isinstance(picks, slice):
        return names[picks]
    present = set(types.values())
    groups = {kind: {kind} for kind in (*get_channel_type_constants(True), *present)}
    groups |= {"all": present, "data": set(DATA_TYPES), "meg": set(MEG_TYPES)}
    picked = []
    for pick in np.array("all" if picks is None else picks, object).ravel():
        whole = isinstance(pick, Integral) and not isinstance(pick, bool)
        if whole and -len(names) <= int(pick) < len(names):
            picked.append(names[int(pick)])
        elif pick in types:
            picked.append(str(pick))
        elif pick in groups:
            picked += [n for n in names if types[n] in groups[pick] and n not in bads]
        else:
            raise ValueError(
                f"picks holds {pick!r}, which is neither a channel type, nor the name "
                f"or the index of one of the {len(names)} channels."
            )
    return list(dict.fromkeys(picked))


def good_channels(
    info: mne.Info, picks: Picks = None, bads: Collection[str] = ()
) -> dict[str, str]:
    """Return the type of each good data channel among ``picks``, by name."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    picked = set(read_picks(picks, types)) - {*info["bads"], *bads}
    good = {n: kind for n, kind in types.items() if n in picked and kind in DATA_TYPES}
    if not good:
        raise ValueError(
            "Too few sensors: no good MEG, EEG, ECoG, sEEG or DBS channel is left. "
            'Check picks and info["bads"].'
        )
    return good
