"""The same MEG sensors at another position of the head."""

from dataclasses import replace
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ..analytic.coils import Coils
from ..anatomy.head import Anatomy
from ..io.frames import check_rigid
from ..io.info import pick_names, read_info, sss_record
from ..utils.arrays import Floats
from ..utils.checks import format_names
from .coils import check_coils
from .place import Sensors

_FRAMES = FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD


def move_coils(
    sensors: Sensors,
    position: Any,
    head_model_t: Floats,
    anatomy: Anatomy,
    on_inside: str,
) -> Sensors:
    """Return the sensors at the head position of a Transform, an Info or its file."""
    coils, channels = sensors.probes.coils, dict(sensors.channels)
    if not len(coils):
        raise ValueError(
            "The lead field has no MEG channels, and only MEG channels depend on the "
            "head's position."
        )
    if isinstance(position, mne.Info | str | PathLike):
        info = read_info(position)
        _require_same_channels(sensors.info, info)
        bads = [
            ch["ch_name"] for ch in channels["chs"] if ch["ch_name"] in info["bads"]
        ]
        channels |= {"bads": bads, "sss": sss_record(info)}
        if (position := info["dev_head_t"]) is None:
            raise ValueError(
                'info["dev_head_t"] is None, as in an empty-room recording, so it has '
                "no head position."
            )
    new = _read_matrix(position)
    change = head_model_t @ new @ np.linalg.inv(head_model_t @ channels["dev_head_t"])
    coils = Coils(
        apply_trans(change, coils.points),
        apply_trans(change, coils.moments, move=False),
        coils.counts,
    )
    check_coils(coils.add_up(coils.points) / coils.counts[:, None], anatomy, on_inside)
    probes = replace(sensors.probes, coils=coils)
    return Sensors(channels | {"dev_head_t": new}, probes, sensors.mixing)


def _read_matrix(transform: Any) -> Floats:
    """Return the matrix from the device to the head, whichever way it is given."""
    if not isinstance(transform, mne.Transform):
        raise TypeError(
            "dev_head_t must be an mne.Transform, an Info or its file, got "
            f'{type(transform).__name__}. For a matrix, use mne.Transform("meg", '
            '"head", matrix).'
        )
    frames = transform["from"], transform["to"]
    if frames not in (_FRAMES, _FRAMES[::-1]):
        raise ValueError(
            "dev_head_t must lead from the MEG device to the head, but it leads from "
            f"{transform.from_str} to {transform.to_str}."
        )
    matrix = np.array(transform["trans"], float)
    check_rigid("dev_head_t", matrix)
    return matrix if frames == _FRAMES else np.linalg.inv(matrix)


def _require_same_channels(own: mne.Info, other: mne.Info) -> None:
    """Refuse a recording whose MEG channels are not the lead field's."""
    theirs = {ch["ch_name"]: ch for ch in other["chs"]}
    names = set(pick_names(own, meg=True)) & set(theirs)
    shared = [ch for ch in own["chs"] if ch["ch_name"] in names]
    if not shared:
        raise ValueError("info has none of the lead field's MEG channels.")
    if changed := [
        ch["ch_name"]
        for ch in shared
        if ch["coil_type"] != theirs[ch["ch_name"]]["coil_type"]
        or not np.allclose(ch["loc"], theirs[ch["ch_name"]]["loc"], 0, 1e-5)
    ]:
        raise ValueError(
            f"The MEG channels {format_names(changed)} have another place in the "
            "device, coil type or compensation grade in info than in the lead field. "
            "Make a new lead field for this recording."
        )
