"""Match a file's channels with an Info's, although toolboxes spell them differently."""

import re
from collections import Counter
from collections.abc import Sequence

import mne

from ..forward.from_gain import data_names
from ..io.info import MEG_TYPES, channel_types
from ..utils.checks import format_names
from .stored import StoredGain


def match_names(stored: Sequence[str], info: mne.Info) -> dict[str, int]:
    """Return the row of each MEG, EEG or intracranial channel that a file has.

    Equal names match first. The rest match if they differ only in spaces, in letter
    case, or in an ending that the toolboxes cut: "-Ref", or a CTF system's number.
    """
    ours, types = data_names(info), channel_types(info)
    if twice := [n for n, k in Counter(stored).items() if k > 1 and n in ours]:
        raise ValueError(f"The file has several channels named {format_names(twice)}.")
    rows = {name: k for k, name in enumerate(stored) if name in ours}
    spare = [k for k, name in enumerate(stored) if name not in info["ch_names"]]
    keys = {meg: {k: _plain(stored[k], meg) for k in spare} for meg in (False, True)}
    for name in [name for name in ours if name not in rows]:
        key = _plain(name, meg := types[name] in MEG_TYPES)
        found = [k for k, other in keys[meg].items() if other == key]
        if len(found) > 1 or (found and found[0] in rows.values()):
            raise ValueError(
                f"The file's {format_names([repr(stored[k]) for k in found])} cannot "
                f"be matched with {name!r} of info, because several channels are spelt "
                "alike. Give the channels of info the file's names."
            )
        if found:
            rows[name] = found[0]
    if not rows:
        raise ValueError(
            f"None of the file's channels ({format_names(stored)}) is among the MEG, "
            f"EEG and intracranial channels here ({format_names(ours)})."
        )
    return rows


def _plain(name: str, meg: bool) -> str:
    return re.sub(r"\s|-\d+$" if meg else r"\s|-ref$", "", name.casefold())


def compensation_grade(info: mne.Info, names: Sequence[str]) -> int | None:
    """Return the CTF compensation of some channels, or None if none is a CTF one."""
    # The grade is in the upper bits of the coil's type.
    coils = [int(ch["coil_type"]) for ch in info["chs"] if ch["ch_name"] in names]
    ctf = mne.io.constants.FIFF.FIFFV_COIL_CTF_GRAD
    return next((coil >> 16 for coil in coils if coil & 0xFFFF == ctf), None)


def check_compensation(
    stored: StoredGain, info: mne.Info, names: Sequence[str]
) -> None:
    """Require that a file and some channels have one grade of CTF compensation."""
    grade = compensation_grade(info, names)
    if grade is not None and grade not in stored.grades:
        raise ValueError(
            "The file is for the CTF compensation grade "
            f"{' or '.join(map(str, stored.grades))}, but the channels here have the "
            f"grade {grade}. Use raw.apply_gradient_compensation to make them agree."
        )
