"""Read a file of electrode positions as an MNE montage, in metres and in its frame."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from mne.utils import logger, warn

from ..utils.arrays import Floats, norm, unit
from ..utils.checks import (
    PathType,
    blaming,
    check_file,
    check_number,
    check_option,
    check_points,
    format_names,
)
from ..utils.logs import Verbose, verbose
from .bids import frame_of
from .devices import mark_devices
from .electrode_tables import read_electrode_table
from .frames import TO_MNI305, read_trans
from .freesurfer import is_fsaverage, scanner_to_surface, subject_folder, surface_to_mni
from .montages import FIDUCIALS, RADIUS, TO_RAS, Points, read_montage
from .tables import plain
from .types import TransLike

_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_FRAMES = ("auto", "head", "ctf_head", "mri", "ras", "mni_tal")
#: The names of the nasion, the LPA and the RPA, best first.
_LANDMARKS = (
    ("nasion", "nas", "fidnz", "nz"),
    ("lpa", "fidt9", "lhj", "leftear"),
    ("rpa", "fidt10", "rhj", "rightear"),
)
#: In m: the greatest distance of an electrode from its frame's origin, the least
#: extent of a set of electrodes, and the least width of a cap or between the ears.
_REACH, _LEAST_SPAN, _LEAST_HEAD = 0.35, 0.001, 0.04
_LEFT_RIGHT = ("fp1 fp2", "f3 f4", "f7 f8", "c3 c4", "t7 t8", "p3 p4", "p7 p8", "o1 o2")


@verbose
def read_electrodes(
    fname: PathType,
    *,
    unit: str = "auto",
    coord_frame: str = "auto",
    trans: TransLike = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    head_size: float = 0.095,
    verbose: Verbose = None,
) -> mne.channels.DigMontage:
    """Read the positions of electrodes or contacts from a table or a montage file.

    Parameters
    ----------
    fname : path-like
        A text table with the columns name, x, y and z, a point list of Slicer, a
        cap of SimNIBS, or a montage that MNE reads. A BIDS ``electrodes.tsv`` is
        read with its ``coordsystem.json``.
    unit : "auto" | "m" | "cm" | "mm"
        The unit of the positions. ``"auto"`` takes the unit that the file or its
        sidecar states. If neither states one, it takes the only unit in which the
        positions fit a head, and raises an error if several do.
    coord_frame : "auto" | "head" | "ctf_head" | "mri" | "ras" | "mni_tal"
        The frame of the positions. In MNE's ``"head"`` frame x points to the right
        ear, and in the ``"ctf_head"`` frame of CTF and EEGLAB to the nose. ``"mri"``
        is FreeSurfer's surface RAS, ``"ras"`` the scanner's, and ``"mni_tal"``
        MNI305. ``"auto"`` is the frame that the file states, or else unknown.
    trans : mne.Transform | path-like | "fsaverage" | None
        The head-to-MRI transform. With it, the montage is in the head frame.
    subject : str | None
        The FreeSurfer subject. It is needed to convert scanner RAS to surface RAS, and
        with ``trans`` to convert MNI305.
    %(subjects_dir)s
    head_size : float
        The head's radius in m, for a file that has only directions. Measured
        positions are never scaled to it.
    %(verbose)s

    Returns
    -------
    montage : mne.channels.DigMontage
        The positions, in m. A row with no position has NaN. If rows are named for all
        three of the nasion, LPA and RPA, they become the fiducials. The table's columns
        ``group`` and ``type`` survive ``set_montage``, and `group_contacts` uses them.
    """
    check_option("unit", unit, ("auto", *_UNITS))
    check_option("coord_frame", coord_frame, _FRAMES)
    if not 0.02 < check_number("head_size", head_size, "m") < 0.2:
        raise ValueError(f"head_size is a radius in m, such as 0.095; got {head_size}.")
    points = read_points(fname)
    places = dict(points.places)
    fiducials = _take_fiducials(dict(points.landmarks)) or _take_fiducials(places)
    if not any(np.isfinite(place).all() for place in places.values()):
        raise ValueError(f"{points.path} gives no electrode a position.")
    if lost := [name for name, place in places.items() if np.isnan(place).any()]:
        logger.warning(f"{points.path.name} has no position for {format_names(lost)}")
    scale = _find_scale(points, bool(fiducials), unit, head_size)
    frame = _choose_frame(points, coord_frame)
    fiducials = {key: scale * place for key, place in fiducials.items()}
    fiducials = fiducials or _sidecar_fiducials(points, frame, scale)
    if frame in ("head", "ctf_head"):
        frame, matrix = "head", _to_head(points, frame, fiducials)
    else:
        frame, matrix = _from_mri(
            points, frame, bool(fiducials), trans, subject, subjects_dir
        )
    places = {name: apply_trans(matrix, scale * at) for name, at in places.items()}
    if frame == "head" or not (fiducials or frame == "unknown"):
        _check_sides(points, places)
    logger.info(f"Read {len(places)} electrodes; their frame is {frame}")
    montage = mne.channels.make_dig_montage(
        places,
        **{key: apply_trans(matrix, place) for key, place in fiducials.items()},
        hsp=apply_trans(matrix, scale * points.shape) if len(points.shape) else None,
        coord_frame=frame,
    )
    mark_devices(montage, points.devices)
    return montage


def read_points(fname: PathType) -> Points:
    """Return what a file of electrodes holds and states."""
    path = check_file(fname, "electrode")
    return read_montage(path) or read_electrode_table(path)


def _find_scale(points: Points, has_ears: bool, unit: str, head_size: float) -> float:
    """Return the file's unit in m, if the positions then fit a head."""
    path = points.path
    pos = np.array([*points.places.values(), *points.landmarks.values()])
    pos, stated = pos[~np.isnan(pos[:, 0])], set(points.units)
    if (
        not stated
        and unit == "auto"
        and len(pos) > 3
        and np.allclose(norm(pos), 1, 0.02)
    ):
        stated = {RADIUS}
    if stated == {RADIUS}:
        if unit != "auto":
            raise ValueError(
                f"{path} has only directions, so it has no unit. Pass head_size, not "
                "unit."
            )
        logger.info(
            f"{path.name} has only directions, so the head's radius is taken as "
            f"{head_size:g} m"
        )
        return head_size
    reach, span = np.abs(pos).max(), np.ptp(pos, axis=0).max()
    fitting = [
        name
        for name, size in _UNITS.items()
        if reach * size <= _REACH and (len(pos) == 1 or span * size >= _LEAST_SPAN)
    ]
    figures = f"The positions in {path} span {span:.4g} and reach {reach:.4g}"
    if unit != "auto":
        stated = {unit}
    elif not stated:
        # A few millimetres around the origin are no electrodes.
        stated = {"m"} if "m" in fitting else set(fitting)
        if len(stated) > 1 and (has_ears or points.is_cap):
            stated = {name for name in stated if span * _UNITS[name] >= _LEAST_HEAD}
        if len(stated) != 1:
            raise ValueError(
                f"{figures}, which fits {' or '.join(fitting) or 'no unit'}. State "
                "the unit in the header, as in 'x (mm)', or pass unit."
            )
        logger.info(f"{path.name} states no unit; only {min(stated)} fits a head")
    if len(stated) > 1 or not stated <= set(_UNITS):
        raise ValueError(
            f"The unit of {path} is given as {' and as '.join(sorted(stated))}. If all "
            "positions are in m, in cm or in mm, pass unit. Otherwise convert them."
        )
    if (unit := stated.pop()) not in fitting:
        advice = f"Are they in {' or '.join(fitting)}? " if fitting else ""
        raise ValueError(
            f"{figures} {unit}, which fits no head. {advice}Correct the file's unit, "
            "or pass unit."
        )
    return _UNITS[unit]


def _choose_frame(points: Points, asked: str) -> str:
    """Return the user's frame, unless the file's axes rule that out."""
    if asked == "auto" or (points.frame, asked) == ("ctf_head", "head"):
        return points.frame
    if points.frame == "ctf_head" != asked:
        raise ValueError(
            f"{points.path} is in the frame of {points.system.name or 'CTF'}, with x "
            f'to the nose, so coord_frame="{asked}" cannot be right. Leave coord_frame '
            "out."
        )
    return asked


def _take_fiducials(places: dict[str, Any]) -> dict[str, Floats]:
    """Take the three fiducials out of ``places``, if all have a position there."""
    names = {plain(name): name for name in places}
    found = [next((names[w] for w in words if w in names), "") for words in _LANDMARKS]
    if not all(name and np.isfinite(places[name]).all() for name in found):
        return {}
    return dict(zip(FIDUCIALS, map(places.pop, found), strict=True))


def _sidecar_fiducials(points: Points, frame: str, scale: float) -> dict[str, Floats]:
    """Return the sidecar's first landmarks that can be put in the table's frame."""
    system, where = points.system, f"the sidecar of {points.path}"
    for marks in system.landmarks:
        # Beside an image's frame, landmarks with no system may well be voxels.
        implied = not marks.system and frame in ("unknown", "head", "ctf_head")
        same = implied or marks.system.lower() == system.name.lower()
        if not (same or {frame, frame_of(marks.system)} <= {"head", "ctf_head"}):
            logger.info(
                f"The landmarks in {where} are not in the electrodes' frame, and are "
                "not used"
            )
            continue
        with blaming(f"A landmark in {where} is not three numbers"):
            listed = {k: v for k, v in marks.places.items() if isinstance(v, list)}
            found = _take_fiducials(
                {k: check_points(k, [v])[0] for k, v in listed.items()}
            )
        if not found:
            continue
        # A unit that the user corrects for the electrodes is corrected here too.
        size = scale if marks.unit in ("", system.unit) else _UNITS.get(marks.unit, 0)
        nasion, lpa, rpa = pos = size * np.array(list(found.values()))
        if not _LEAST_HEAD < norm(rpa - lpa) < _REACH:
            raise ValueError(
                f"The ears in {where} are {norm(found['rpa'] - found['lpa']):.4g} "
                f"{marks.unit or system.unit or 'units'} apart, which fits no head. "
                "Correct the landmarks' unit there to m, cm or mm."
            )
        if not same:  # their triangle alone fixes them in either kind of head frame
            pos = apply_trans(get_ras_to_neuromag_trans(nasion, lpa, rpa), pos)
            if frame == "ctf_head":
                pos -= pos[1:].mean(axis=0)
                front = unit(pos[0])
                pos = pos @ np.array([front, np.cross([0, 0, 1], front), [0, 0, 1]]).T
        return dict(zip(FIDUCIALS, pos, strict=True))
    return {}


def _to_head(points: Points, frame: str, fiducials: Mapping[str, Floats]) -> Floats:
    """Return the map to MNE's head frame from itself, or from that of CTF."""
    matrix = np.eye(4)
    matrix[:3, :3] = TO_RAS["RAS" if frame == "head" else "ALS"]
    if not fiducials:
        if frame == "ctf_head":
            logger.info(
                "The file has no landmarks, so the nasion is taken to lie on the plane "
                "midway between the ears"
            )
        return matrix
    nasion, lpa, rpa = pos = np.array(list(fiducials.values()))
    if not np.cross(lpa - nasion, rpa - nasion).any():
        raise ValueError(
            f"The fiducials of {points.path} lie on one line, so they define no head "
            "frame. Check their positions."
        )
    exact = get_ras_to_neuromag_trans(nasion, lpa, rpa)
    if frame == "ctf_head":
        return exact
    if (off := norm(apply_trans(exact, pos) - pos).max()) > 0.01:
        warn(
            f"{points.path.name} is taken to be in MNE's head frame, but its fiducials "
            f"are up to {1e3 * off:.0f} mm from their places in that frame. To let the "
            'fiducials define the head frame, pass coord_frame="ctf_head".'
        )
    return matrix


def _from_mri(
    points: Points,
    frame: str,
    has_fiducials: bool,
    trans: Any,
    subject: str | None,
    subjects_dir: PathType | None,
) -> tuple[str, Floats]:
    """Return the frame that the subject and ``trans`` lead to, and the map to it."""
    matrix: Floats = np.eye(4)
    template = is_fsaverage(subject) or (isinstance(trans, str) and is_fsaverage(trans))
    if frame == "ras" and subject is not None:
        frame, matrix = "mri", scanner_to_surface(subject_folder(subject, subjects_dir))
    if trans is None:
        return "unknown" if frame == "mni152" else frame, matrix
    if frame in ("mni_tal", "mni152") and template:
        matrix = TO_MNI305.get(frame, matrix)
    elif frame == "mni_tal" and subject is not None:
        matrix = np.linalg.inv(surface_to_mni(subject_folder(subject, subjects_dir)))
    elif frame != "mri":
        raise ValueError(_no_way(points, frame, has_fiducials))
    return "head", read_trans(trans)["trans"] @ matrix


def _no_way(points: Points, frame: str, has_fiducials: bool) -> str:
    """Say why ``trans`` cannot take a frame to the head's, and what can."""
    as_is = 'Pass coord_frame="mri" only if the model is in the very same coordinates.'
    if frame == "ras":
        return (
            f"{points.path} is in scanner RAS, which can be centimetres from surface "
            f"RAS. Pass subject. {as_is}"
        )
    remedy = {
        "mni_tal": "Pass subject, which is fsaverage for the template itself.",
        "mni152": 'For the template, pass trans="fsaverage".',
    }.get(frame)
    if remedy is None:
        remedy = (
            "Leave trans out, and the file's fiducials give the head frame. "
            * has_fiducials
        )
        remedy += (
            'For a scanner\'s coordinates, pass coord_frame="ras" and the subject.'
        )
    return (
        f"The frame of {points.path} is {points.system.name or frame}, but trans needs "
        f"positions in the MRI frame (surface RAS). {remedy} {as_is}"
    )


def _check_sides(points: Points, places: Mapping[str, Floats]) -> None:
    """Warn if the names of a 10-20 cap show that x does not point to the right."""
    known = {name.lower(): at for name, at in places.items() if np.isfinite(at).all()}
    pairs = [pair.split() for pair in _LEFT_RIGHT]
    ways = [known[b] - known[a] for a, b in pairs if a in known and b in known]
    if len(ways) > 2 and {"fz", "cz", "pz"} & set(known):
        way = np.mean(unit(np.array(ways)), axis=0)
        if norm(way) > 0.9 and way[0] < 0.7 * norm(way):
            warn(
                f"Judging by the electrodes' names in {points.path.name}, its x axis "
                "does not point to the right. If x points to the nose, pass "
                'coord_frame="ctf_head". If x points to the left and y to the back, '
                "name the columns L, P, S."
            )
