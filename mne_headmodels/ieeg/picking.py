"""Pick a forward solution's channels by their true types."""

from collections.abc import Sequence

import mne

from ..io.info import CONTACT_KINDS, channel_types, info_of
from ..io.objects import read_forward
from ..io.types import ForwardLike
from ..utils.checks import either


def pick_types_forward(
    fwd: ForwardLike | None = None,
    meg: bool | str = False,
    eeg: bool = False,
    ref_meg: bool | str = True,
    seeg: bool = False,
    ecog: bool = False,
    dbs: bool = False,
    include: Sequence[str] = (),
    exclude: Sequence[str] | str = (),
    *,
    orig: ForwardLike | None = None,
) -> mne.Forward:
    """Pick a forward solution's channels by their true types.

    A forward solution labels its intracranial contacts as EEG, so
    `mne.pick_types_forward` cannot tell them from scalp electrodes.

    Parameters
    ----------
    fwd : mne.Forward | path-like
        The forward solution.
    meg : bool | "mag" | "grad" | "planar1" | "planar2"
        Whether to keep MEG channels, or which.
    eeg, ref_meg, seeg, ecog, dbs : bool
        Whether to keep the channels of each type; ``eeg`` is on the scalp.
    include : list of str
        Further channels to keep, of any type.
    exclude : list of str | "bads"
        Channels to leave out. By default bad channels are kept.
    orig : mne.Forward | path-like
        MNE's name for ``fwd``.

    Returns
    -------
    fwd : mne.Forward
        A copy with those channels.
    """
    given = read_forward(either(fwd=fwd, orig=orig), "fwd")
    types = channel_types(given["info"])
    chs = [
        ch | {"kind": CONTACT_KINDS.get(types[ch["ch_name"]], ch["kind"])}
        for ch in given["info"]["chs"]
    ]
    info = info_of(chs, None)
    info["bads"] = list(given["info"]["bads"])
    wanted = {"eeg": eeg, "seeg": seeg, "ecog": ecog, "dbs": dbs}
    picks = mne.pick_types(
        info,
        meg if isinstance(meg, str) else bool(meg),
        **{kind: bool(value) for kind, value in wanted.items()},
        ref_meg=ref_meg,
        include=include,
        exclude=exclude,
    )
    if not len(picks):
        raise ValueError(
            "The forward solution has no channel of those types, or all of them are "
            f"excluded. Its types are {', '.join(dict.fromkeys(types.values()))}."
        )
    names = [info["ch_names"][k] for k in picks]
    return mne.pick_channels_forward(given, names, verbose=False)
