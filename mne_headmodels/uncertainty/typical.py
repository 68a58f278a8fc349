"""Typical figures, by the kind of head and sensors; the manual gives their sources."""

from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial import cKDTree

from ..anatomy.head import Anatomy
from ..anatomy.watershed import describe_watershed
from ..covariance.patterns import sphere_center
from ..forward.lead_field import LeadField
from ..geometry.surface import Surface
from ..io.freesurfer import is_fsaverage
from ..io.info import MEG_TYPES
from ..sensors.frames import has_fsaverage_skull
from ..tissues.roles import BONE, find_bone, having
from ..utils.arrays import Floats, norm
from ..utils.checks import check_option


class _Head(NamedTuple):
    """A kind of head, with SDs in mm: of its skull's thickness, and ``anatomy``."""

    words: str
    thickness: float
    eeg: float
    meg: float
    contacts: float


class _Sensors(NamedTuple):
    """SDs in mm, and in degrees."""

    electrodes: float
    translation: float
    rotation: float


_HEADS = {
    "template": _Head("a template or a simple shape", 1.5, 7.0, 5.5, 3.5),
    "watershed": _Head("watershed's surfaces", 1.5, 6.0, 5.5, 3.5),
    "shells": _Head("measured shells", 1.0, 3.5, 4.5, 3.5),
    "tissues": _Head("measured tissues with CSF", 1.0, 3.0, 4.5, 3.5),
}
#: The factor on the skull's conductivity, in every head.
_SKULL = 2.0
_DIGITIZED, _STANDARD = _Sensors(3.0, 2.0, 1.5), _Sensors(5.0, 4.0, 4.0)
#: In mm, by the type of contact.
_CONTACTS = {"seeg": 1.0, "dbs": 1.0, "ecog": 2.0}
#: In m: the RMS distance within which places are those of a standard montage.
_SAME = 7e-4


def typical_figures(lead_field: LeadField, head: str, digitized: Any) -> dict[str, Any]:
    """Return the arguments of a typical `Uncertainty`."""
    check_option("head", head, ("auto", *_HEADS))
    if digitized not in (None, True, False):
        raise TypeError(f"digitized must be True, False or None; got {digitized!r}.")
    anatomy, info = lead_field.model.anatomy, lead_field.sensors.info
    kind = _HEADS[_kind_of_head(anatomy) if head == "auto" else head]
    types = np.array(info.get_channel_types())
    eeg, meg = types == "eeg", np.isin(types, MEG_TYPES).any()
    contacts = max((_CONTACTS.get(name, 0.0) for name in types), default=0.0)
    if digitized is None:
        names = [name.lower() for name in np.array(info["ch_names"])[eeg]]
        digitized = not _is_standard(
            names, lead_field.sensors.channels["locs"][eeg, :3]
        )
    sensors = _DIGITIZED if digitized or not eeg.any() else _STANDARD
    cap = f", with {'digitised' if digitized else 'standard'} electrodes"
    logger.info(f"Typical uncertainty of {kind.words}{cap if eeg.any() else ''}")
    outside, has_skull = bool(eeg.any() or meg), find_bone(anatomy.tissues).any()
    has_table = bool(has_skull or (anatomy.is_nested and anatomy.shells))
    left_out = kind.eeg * eeg.any(), kind.meg * meg, kind.contacts * bool(contacts)
    return {
        "electrodes": sensors.electrodes * eeg.any() / 1e3,
        "contacts": contacts / 1e3,
        "translation": sensors.translation * outside / 1e3,
        "rotation": sensors.rotation * outside,
        "conductivity": {_skull_name(anatomy): _SKULL} if has_skull else None,
        "skull_thickness": kind.thickness * has_table / 1e3,
        "anatomy": max(left_out) / 1e3,
    }


def _skull_name(anatomy: Anatomy) -> str:
    """Return "skull", unless only its conductivity tells the bone."""
    if having(anatomy.tissues, *BONE).any():
        return "skull"
    return list(anatomy.tissues)[find_bone(anatomy.tissues).argmax()]


def _kind_of_head(anatomy: Anatomy) -> str:
    shells = [shell for shell in anatomy.shells if isinstance(shell, Surface)]
    frame = anatomy.frame
    if (
        not shells
        or frame.simulated
        or is_fsaverage(frame.subject)
        or has_fsaverage_skull(anatomy)
    ):
        return "template"
    if describe_watershed(shells):
        return "watershed"
    detailed = not anatomy.is_nested and having(anatomy.tissues, "csf").any()
    return "tissues" if detailed else "shells"


def _is_standard(names: list[str], places: Floats) -> bool:
    """Tell whether electrodes lie on a sphere, in mirror pairs, or as in a montage."""
    if len(places) < 8:  # too few to tell, so assume the worse
        return True
    if (center := sphere_center(places)) is None or norm(places - center).std() < _SAME:
        return True
    if np.median(cKDTree(places).query(places * [-1, 1, 1])[0]) < _SAME:
        return True
    for montage in _montages():
        rows = [k for k, name in enumerate(names) if name in montage]
        if len(rows) >= max(8, len(names) // 2):
            known = np.array([[*montage[names[k]], 1.0] for k in rows])
            miss = known @ np.linalg.lstsq(known, places[rows])[0] - places[rows]
            if np.sqrt((miss**2).sum() / (len(rows) - 4)) < _SAME:
                return True
    return False


@cache
def _montages() -> list[dict[str, Floats]]:
    """Return the places of MNE's montages, by lower-case name."""
    montages = map(
        mne.channels.make_standard_montage, mne.channels.get_builtin_montages()
    )
    return [
        {name.lower(): place for name, place in each.get_positions()["ch_pos"].items()}
        for each in montages
    ]
