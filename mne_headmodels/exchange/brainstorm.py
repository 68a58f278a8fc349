"""Brainstorm's head model file, and the channel file that names its rows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.archive import NOTES
from ..io.matlab import (
    Struct,
    get_field,
    get_notes,
    get_rows,
    get_structs,
    get_text,
    read_matlab,
)
from ..utils.arrays import Floats, dot
from .stored import StoredGain

#: From MNE's head frame to SCS, for ear points that lie evenly about the nasion.
HEAD_TO_SCS = np.array([[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
#: Brainstorm's name of each type of channel, and the field that names its method.
_TYPES = {
    "mag": ("MEG", "MEGMethod"),
    "grad": ("MEG GRAD", "MEGMethod"),
    "eeg": ("EEG", "EEGMethod"),
    "ecog": ("ECOG", "ECOGMethod"),
    "seeg": ("SEEG", "SEEGMethod"),
    "dbs": ("SEEG", "SEEGMethod"),
}
_PROGRAM = "mne-headmodels"


def to_brainstorm(
    stored: StoredGain, types: Mapping[str, str], sources: Struct
) -> Struct:
    """Return the variables of a file, for a lead field in SCS.

    ``types`` are MNE's, of the channels that have a gain, and ``sources`` has the
    fields that describe the sources.
    """
    gain, notes = stored.gain, {"grades": stored.grades, "fixed": stored.is_fixed}
    if stored.is_fixed:  # Brainstorm always has three columns, and projects them
        normals = sources["GridOrient"]
        single = np.array_equal(gain, gain.astype(np.float32), equal_nan=True)
        notes["single"] = single
        gain = gain * (normals / dot(normals, normals)[:, None])
    empty = np.empty((0, 0))
    labels = {kind: label for kind, (label, _) in _TYPES.items()}
    if "grad" in types.values():
        labels["mag"] = "MEG MAG"
    channels = np.empty(
        (1, len(stored.names)), [(key, object) for key in ("Name", "Type", "Loc")]
    )
    for k, name in enumerate(stored.names):
        label = labels.get(types.get(name, ""), "Misc")
        channels[0, k] = name, label, stored.sensors.get(name, empty)
    return {
        **{method: "" for _, method in _TYPES.values()},
        **{_TYPES[kind][1]: _PROGRAM for kind in types.values()},
        "NIRSMethod": "",
        "Comment": _PROGRAM + " (fixed orientations)" * stored.is_fixed,
        "Gain": gain.reshape(len(gain), -1),
        **sources,
        **dict.fromkeys(("GridAtlas", "GridOptions", "Param", "History"), empty),
        "Channel": channels,
        NOTES: json.dumps(notes | {"to_head": np.asarray(stored.to_head).tolist()}),
    }


def from_brainstorm(
    model: Struct, path: Path, channel_file: Path | None, named: bool = False
) -> StoredGain:
    """Return the lead field of a head model, which was read from ``path``.

    It needs no channel file if the caller has ``named`` the rows.
    """
    pos, normals = get_rows(model, "GridLoc", 3), get_rows(model, "GridOrient", 3)
    gain = np.atleast_2d(model["Gain"])
    if gain.dtype.kind not in "fiu" or not len(pos) or gain.shape[1] != 3 * len(pos):
        raise ValueError(
            f"Gain must have three columns for each of the {len(pos)} rows of GridLoc, "
            f"but it has the shape {gain.shape}. Is the file a whole head model?"
        )
    gain, notes = gain.reshape(len(gain), -1, 3).astype(float), get_notes(model)
    if notes.get("fixed"):
        gain = dot(gain, normals)[..., None]
        gain = gain.astype(np.float32).astype(float) if notes["single"] else gain
    stored = StoredGain(gain, pos, normals if len(normals) else None, [], "scs")
    if channel_file is None and "Channel" in model:
        stored = _with_channels(stored, model, path)
    elif found := channel_file or _find_channel_file(path, named):
        stored = _with_channels(stored, read_matlab(found), found)
    if not notes:
        return stored
    to_head = np.array(notes["to_head"])
    return replace(stored, to_head=to_head, grades=tuple(notes["grades"]))


def _find_channel_file(path: Path, named: bool) -> Path | None:
    found = sorted(path.parent.glob("channel*.mat"))
    if len(found) == 1 or named:
        return found[0] if len(found) == 1 else None
    raise ValueError(
        f"A Brainstorm head model does not name its channels; the study's channel file "
        f"does. {path.parent} has {len(found) or 'no'} files named channel*.mat, and "
        "one is needed. Use the head model in its study's folder, or give "
        "import_forward the channel_file."
    )


def _with_channels(stored: StoredGain, content: Struct, path: Path) -> StoredGain:
    channels = get_structs(content, "Channel", "Name")
    if len(channels) != len(stored.gain):
        raise ValueError(
            f"The head model has {len(stored.gain)} rows, but {path} has "
            f"{len(channels)} channels. It is not this head model's channel file."
        )
    names = [get_text(channel, "Name") for channel in channels]
    if "MegRefCoef" in content:  # the weights of the reference coils
        weights = get_field(content, "MegRefCoef")
        stored = replace(stored, grades=(1, 2, 3) if np.any(weights) else (0,))
    return replace(stored, names=names, sensors=_centers(names, channels))


def _centers(names: Sequence[str], channels: Sequence[Any]) -> dict[str, Floats]:
    """Return the middle of each coil's points, and each electrode's position."""
    centers = {}
    for name, channel in zip(names, channels, strict=True):
        if (loc := get_field(channel, "Loc")) is not None:
            points = np.reshape(loc, (3, -1)).astype(float)
            coil = get_text(channel, "Type").upper().startswith("MEG")
            centers[name] = points.mean(axis=1) if coil else points[:, 0]
    return centers
