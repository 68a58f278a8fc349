"""An Info's fiducials, and the frame that its electrodes and contacts are in."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import warn
from scipy.spatial import cKDTree

from ..utils.arrays import Floats
from ..utils.checks import select
from .frames import Frame, frame_of_world
from .info import FIDUCIAL_IDENTS, channel_locs, has_position, pick_names

_NAMES = {
    FIFF.FIFFV_COORD_MRI: "mri",
    FIFF.FIFFV_MNE_COORD_MNI_TAL: "mni305",
    FIFF.FIFFV_MNE_COORD_RAS: "scanner",
    FIFF.FIFFV_COORD_UNKNOWN: "unknown",
}
_WORDS = {
    "mri": "the MRI frame",
    "mni305": "MNI",
    "scanner": "scanner RAS",
    "unknown": "an unknown frame",
}
_SAME = 1e-6  # m


def dig_frame(info: mne.Info) -> tuple[str, list[str]]:
    """Return the frame that ``info["dig"]`` states, and the channels that are in it.

    A montage with no fiducials keeps its frame there, although ``set_montage`` marks
    its channels as in the head frame. The frame is "head" if all are in that, or
    "mri", "mni305", "scanner" or "unknown".
    """
    points = [
        point
        for point in info.get("dig") or []
        if point["kind"] == FIFF.FIFFV_POINT_EEG
        and point["coord_frame"] != FIFF.FIFFV_COORD_HEAD
        and np.isfinite(point["r"]).all()
    ]
    if not points:
        return "head", []
    tree, names, placed = cKDTree([point["r"] for point in points]), [], False
    for kind in "eeg", "ecog", "seeg", "dbs":  # each may be from a montage of its own
        some = pick_names(info, **{kind: True})
        pos = channel_locs(info, some)[:, :3]
        known = has_position(pos)
        placed |= bool(known.any())
        if (tree.query(pos[known])[0] < _SAME).any():
            names += select(some, known)
    numbers = {point["coord_frame"] for point in points}
    if names and (len(numbers) > 1 or not numbers <= set(_NAMES)):
        listed = ", ".join(map(str, numbers))
        raise ValueError(
            f'info["dig"] has the electrodes in the frame {listed}, which cannot be '
            "converted to the head frame. Set a montage in metres that is in the frame "
            '"head" or "mri", or that has fiducials.'
        )
    if not names and placed:
        warn(
            'info["dig"] is not in the head frame, but the channels\' positions '
            "differ from its points, so the channels are taken to be in the head "
            "frame. To remove this warning, set a montage of the channels' positions, "
            "with their true coord_frame."
        )
    return (_NAMES[numbers.pop()], names) if names else ("head", [])


def describe_dig(stated: str) -> str:
    """Begin a message about positions that are not in the head frame."""
    return f'info["dig"] says that the electrodes are in {_WORDS[stated]}'


def frame_of_info(info: mne.Info) -> Frame:
    """Return the frame of a head that is fitted to an Info's positions as they are."""
    stated = dig_frame(info)[0]
    if stated in ("scanner", "mni305"):
        return frame_of_world(None, None, _WORDS[stated], stated)
    return Frame("mri" if stated == "mri" else "head", np.eye(4))


def read_fiducials(info: mne.Info) -> Floats | None:
    """Return the LPA, nasion and RPA in the head frame and in mm, if all are there."""
    found = {
        point["ident"]: point["r"]
        for point in info["dig"] or []
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    }
    points = 1e3 * np.array([found.get(k, np.zeros(3)) for k in FIDUCIAL_IDENTS], float)
    return points if has_position(points).all() else None


def move_to_head(info: mne.Info, names: list[str], matrix: Floats) -> mne.Info:
    """Return a copy in which ``matrix`` has taken channels to the head frame."""
    info = info.copy()
    for ch in info["chs"]:
        if ch["ch_name"] in names:
            pair = ch["loc"][:6].reshape(2, 3)  # the electrode, and its reference
            known = has_position(pair)[:, None]
            ch["loc"][:6] = np.where(known, apply_trans(matrix, pair), pair).ravel()
            ch["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    for point in info["dig"]:
        if point["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
            point["r"] = apply_trans(matrix, point["r"])
            point["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    return info
