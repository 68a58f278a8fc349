"""Read an Info, and pick its channels."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from ..utils.arrays import Bools, Floats, Ints
from .objects import read_object

#: The intracranial channel types.
CONTACT_KINDS = {
    "ecog": FIFF.FIFFV_ECOG_CH,
    "seeg": FIFF.FIFFV_SEEG_CH,
    "dbs": FIFF.FIFFV_DBS_CH,
}
MEG_TYPES = ("mag", "grad")
#: The channel types that sense the brain.
DATA_TYPES = (*MEG_TYPES, "eeg", *CONTACT_KINDS)
#: MNE's numbers of the three fiducials, in the order in which it stores them.
FIDUCIAL_IDENTS = FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA


def read_info(info: Any) -> mne.Info:
    """Return an Info, from itself or from its file."""
    return read_object("info", info, mne.Info, mne.io.read_info)


def info_of(
    chs: Sequence[Mapping[str, Any]], dev_head_t: mne.Transform | None
) -> mne.Info:
    """Return a new Info of some channels alone, none of them bad."""
    info = mne.create_info([ch["ch_name"] for ch in chs], 1.0)
    for blank, ch in zip(info["chs"], chs, strict=True):
        blank.update(ch, loc=np.array(ch["loc"]))
    info["dev_head_t"] = dev_head_t
    return info


def sss_record(info: mne.Info) -> dict[str, Any] | None:
    """Return the settings of the last spatial Maxwell filter, as plain values."""
    keys = "in_order", "out_order", "frame", "origin", "nchan", "components"
    for step in info.get("proc_history", ()):
        record = step.get("max_info", {}).get("sss_info", {})
        if "in_order" in record:
            return {k: np.asarray(record[k]).tolist() for k in keys if k in record}
    return None


def pick_names(info: mne.Info, **types: bool) -> list[str]:
    """Return the names of the channels of some types, bad ones too."""
    picks = mne.pick_types(info, **{"ref_meg": False, **types}, exclude=())
    return [info["ch_names"][k] for k in picks]


def has_position(locs: Floats) -> Bools:
    """Tell which rows start with a position; MNE writes none as NaN or as zeros."""
    return np.asarray(np.isfinite(locs[:, :3]).all(axis=1) & locs[:, :3].any(axis=1))


def channel_locs(info: mne.Info, names: Sequence[str]) -> Floats:
    """Return a copy of some channels' ``loc``, (n, 12)."""
    by_name = {ch["ch_name"]: ch["loc"] for ch in info["chs"]}
    return np.array([by_name[name] for name in names], float).reshape(-1, 12)


def is_bipolar(ch: Mapping[str, Any]) -> bool:
    """Tell whether a channel is marked as the difference of two electrodes."""
    return bool(ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR)


def bipolar_names(info: mne.Info) -> list[str]:
    """Return the names of the channels that are marked as bipolar."""
    return [ch["ch_name"] for ch in info["chs"] if is_bipolar(ch)]


def compensation_grade(ch: Mapping[str, Any]) -> int:
    """Return an MEG channel's grade, which FIF keeps in its coil type's upper bits."""
    return int(ch["coil_type"]) >> 16


def as_electrode(ch: dict[str, Any]) -> dict[str, Any]:
    """Return a channel for a forward solution, where MNE knows only MEG and EEG.

    A contact is labelled EEG. Its own kind goes into the last entry of ``loc``,
    which electrodes do not use, and which survives picking and FIF files.
    """
    ch = {**ch, "loc": ch["loc"].copy()}
    if ch["kind"] in CONTACT_KINDS.values():
        ch["loc"][11], ch["kind"] = ch["kind"], FIFF.FIFFV_EEG_CH
    return ch


def channel_types(info: mne.Info) -> dict[str, str]:
    """Return each channel's type by its name, undoing `as_electrode`."""
    hidden = {float(kind): name for name, kind in CONTACT_KINDS.items()}
    types = {}
    for k, ch in enumerate(info["chs"]):
        types[ch["ch_name"]] = mne.channel_type(info, k)
        if ch["kind"] == FIFF.FIFFV_EEG_CH and ch["loc"][11] in hidden:
            types[ch["ch_name"]] = hidden[ch["loc"][11]]
    return types


def contact_names(info: mne.Info) -> list[str]:
    """Return the names of the intracranial channels, bad ones too."""
    return [name for name, kind in channel_types(info).items() if kind in CONTACT_KINDS]


def modalities(types: ArrayLike) -> dict[str, Ints]:
    """Return the rows of each modality; SSS ties the two MEG types together."""
    kinds = np.where(np.isin(types, MEG_TYPES), "meg", types)
    return {str(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
