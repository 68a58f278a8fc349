"""The electrodes and digitised points of an Info, to which a head is fitted."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ..geometry.cranium import cranium_points
from ..geometry.ellipsoid_fit import MIN_POINTS
from ..io.dig import describe_dig, dig_frame
from ..io.info import has_position, pick_names
from ..utils.arrays import Floats, norm


def _scalp_points(info: mne.Info, *, eeg_dig: bool) -> Floats:
    """Return the EEG channels' positions, and the digitised points on the cranium.

    ``eeg_dig`` also takes the points that ``info["dig"]`` marks as electrodes.
    """
    locs = [ch["loc"][:3] for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    found = [
        point["r"]
        for point in info["dig"] or []
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
        and (eeg_dig or point["kind"] != FIFF.FIFFV_POINT_EEG)
    ]
    dig, electrodes = (np.reshape(p, (-1, 3)).astype(float) for p in (found, locs))
    return cranium_points(dig[has_position(dig)], electrodes[has_position(electrodes)])


def head_points(info: mne.Info) -> Floats | None:
    """Return the points to fit the template to; None if they are in MNI already."""
    stated, names = dig_frame(info)
    if stated == "mni305":
        logger.info(f"{describe_dig(stated)}, so the template needs no scaling")
        return None
    if stated in ("mri", "scanner") and set(names) & set(pick_names(info, eeg=True)):
        raise ValueError(
            f"{describe_dig(stated)}, but the template is fitted in the head frame. "
            "Set a montage that has the nasion, LPA and RPA, which define that frame."
        )
    array = np.unique(_scalp_points(info, eeg_dig=False), axis=0)
    if len(array) < 3:
        raise ValueError(
            "Scaling the template needs at least 3 electrode positions or digitised "
            f"points, but info has {len(array)}. Set a montage, or pass info=None."
        )
    if not 0.02 < (reach := np.median(norm(array))) < 0.2:
        raise ValueError(
            f"The head's points lie a median {reach:.3g} m from the origin. They must "
            "be in metres, not mm."
        )
    return array


def points_for_ellipsoid(info: mne.Info) -> Floats:
    """Return the electrodes and digitised points, without the face if they allow."""
    # In info["dig"], intracranial contacts count as EEG electrodes.
    has_contacts = bool(pick_names(info, ecog=True, seeg=True, dbs=True))
    points = _scalp_points(info, eeg_dig=not has_contacts)
    if len(points) == 0:
        raise ValueError(
            "Too few points: info has no electrode positions and no digitised points "
            "in the head frame. Set a montage."
        )
    # The face is before the ears and under the plane of the fiducials.
    margin = 0.05 * np.median(norm(points))
    cranium = points[(points[:, 1] < 4 * margin) | (points[:, 2] > -margin)]
    return cranium if len(cranium) >= 4 * MIN_POINTS else points
