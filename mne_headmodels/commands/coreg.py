"""``--trans fit``: lay a digitised head on a subject's skin."""

from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from ..anatomy.digitised import head_points
from ..geometry.surface import Surface
from ..io.dig import read_fiducials
from ..io.freesurfer import first_file
from ..io.info import FIDUCIAL_IDENTS, pick_names
from ..io.surfaces import read_surfaces
from ..utils.arrays import Floats, dot, norm, trust, unit
from ..utils.logs import log_level

#: In m: how far a point usually is from the skin, and a fiducial from the MRI's.
_POINT, _FIDUCIAL = 0.002, 0.007
#: In m: the same two misses in a poor fit.
_POOR, _APART = 0.004, 0.02
#: Fewer points let the head slide. More add no weight, since they share their errors.
_FEWEST, _MOST = 20, 100


def fit_trans(info: mne.Info, folder: Path) -> mne.Transform:
    """Return the head-to-MRI transform of a recording and a subject."""
    if pick_names(info, ecog=True, seeg=True, dbs=True):
        raise ValueError(
            "--trans fit is for sensors outside the head. Intracranial contacts need "
            "the transform that they were located with."
        )
    if (marks := read_fiducials(info)) is None or (points := head_points(info)) is None:
        raise ValueError(
            "--trans fit needs the digitised nasion, LPA and RPA, and points in the "
            "head frame, which the sensors lack. Pass a transform's file."
        )
    skin, targets = _read_head(folder)
    points = points[:: len(points) // 1000 + 1].astype(float)
    matrix = _fit(skin, points, marks / 1e3, targets)
    points = apply_trans(matrix, points)
    miss = np.median(norm(skin.project(points) - points))
    message = (
        f"--trans fit left {len(points)} points a median {1e3 * miss:.1f} mm from "
        "the skin"
    )
    if len(points) < _FEWEST:
        warn(f"{message}. They are so few that the head may be a centimetre off.")
    elif miss > _POOR:
        warn(f"{message}. Check that they were digitised on this head.")
    elif (apart := norm(apply_trans(matrix, marks / 1e3) - targets).mean()) > _APART:
        warn(
            f"{message}, but the fiducials {1e3 * apart:.0f} mm from the subject's. "
            "Check both in mne coreg."
        )
    else:
        logger.info(message)
    return mne.Transform("head", "mri", matrix)


def _read_head(folder: Path) -> tuple[Surface, Floats]:
    """Return a subject's skin, and its LPA, nasion and RPA."""
    bem, name = folder / "bem", folder.name
    if (path := first_file(bem, f"{name}-head.fif", "outer_skin.surf")) is None:
        raise FileNotFoundError(
            f"--trans fit needs the skin, but {bem} lacks {name}-head.fif and "
            "outer_skin.surf. make_bem_surfaces measures it."
        )
    skin = read_surfaces(path)[0]
    with log_level("WARNING"):
        if path := first_file(bem, f"{name}-fiducials.fif"):
            marks = mne.io.read_fiducials(path)[0]
        else:
            marks = mne.coreg.get_mni_fiducials(name, folder.parent)
    places = {mark["ident"]: mark["r"] for mark in marks}
    fiducials = np.array([places[k] for k in FIDUCIAL_IDENTS], float)
    return Surface(skin["rr"], skin["tris"]), fiducials


def _fit(skin: Surface, points: Floats, marks: Floats, targets: Floats) -> Floats:
    """Start from the fiducials, and then minimise distances along the skin's normals.

    MNE's own fit pulls each point to a vertex, and so stops near where it starts.
    """
    middles = targets.mean(axis=0), marks.mean(axis=0)
    turn = Rotation.align_vectors(targets - middles[0], marks - middles[1])[0]
    matrix = from_matvec(turn.as_matrix(), middles[0] - turn.apply(middles[1]))
    share = np.sqrt(min(_MOST / len(points), 1)) / _POINT
    for _ in range(40):
        moved = apply_trans(matrix, points)
        where = skin.locate(moved)
        normals = unit(skin.interpolate(skin.vertex_normals, *where))
        miss = dot(skin.interpolate(skin.points, *where) - moved, normals)
        # Points far from the skin, as on a face that the scan lacks, count little.
        weight = share * trust(miss, _POINT)
        ends = apply_trans(matrix, marks)
        places = np.vstack([moved, np.repeat(ends, 3, axis=0)])
        ways = np.vstack(
            [weight[:, None] * normals, np.tile(np.eye(3), (3, 1)) / _FIDUCIAL]
        )
        wanted = np.r_[weight * miss, (targets - ends).ravel() / _FIDUCIAL]
        step = np.linalg.lstsq(np.c_[np.cross(places, ways), ways], wanted)[0]
        matrix = (
            from_matvec(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:]) @ matrix
        )
    return matrix
