"""Find the map from the frame of another toolbox's file to MNE's head frame."""

from collections.abc import Mapping
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel.affines import from_matvec
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..forward.plausible import sensor_places
from ..forward.sources import positions
from ..io.frames import check_rigid
from ..io.matlab import CTF_FRAMES, HEAD_FRAMES, ctf_to_head, find_landmarks
from ..utils.arrays import Floats, dot, norm
from ..utils.checks import check_option
from .stored import StoredGain

#: In m: the misfit of the sensors that warns, and that at which they are others.
_LOOSE, _OTHERS = 0.005, 0.02
#: In m: how far from one line sensors must spread, to fix the turn about that line.
_SPREAD = 0.003
#: In m: how near a file's source must be to one of a source space, to be the same.
SAME = 1e-4


class Fit(NamedTuple):
    """A rigid map, and the median distance in m by which it misses."""

    matrix: Floats
    misfit: float


def given_frame(
    coord_frame: str | ArrayLike, info: mne.Info, mri_head_t: mne.Transform
) -> Floats:
    """Return the map to the head frame from the frame that the user states."""
    if isinstance(coord_frame, str):
        check_option("coord_frame", coord_frame, ("head", "mri", "ctf", "scs"))
        if coord_frame in CTF_FRAMES:
            return ctf_to_head(info, coord_frame)
        return np.eye(4) if coord_frame == "head" else mri_head_t["trans"]
    if (matrix := np.array(coord_frame, float)).shape != (4, 4):
        raise ValueError(f"coord_frame must be a name or 4 x 4; got {matrix.shape}.")
    check_rigid("coord_frame", matrix)
    return matrix


def find_frame(
    stored: StoredGain,
    rows: Mapping[str, int],
    info: mne.Info,
    mri_head_t: mne.Transform,
    src: mne.SourceSpaces | None,
) -> Floats:
    """Return the map from a file's frame to the head frame, if anything settles it."""
    if stored.to_head is not None:
        return stored.to_head
    fit = fit_sensors(stored, rows, info)
    stated: Floats | None = None
    if stored.coordsys in HEAD_FRAMES:
        stated = np.eye(4)
    elif stored.coordsys in CTF_FRAMES and (fit is None or find_landmarks(info)):
        stated = ctf_to_head(info, stored.coordsys)
    if fit is not None:
        return fit.matrix if stated is None else _choose(stored, fit, stated)
    if stated is not None:
        logger.info(f"The file is in the frame {stored.coordsys!r}, by its own account")
        return stated
    if src is not None:  # the file is in the frame in which it has these sources
        frames = [mri_head_t["trans"]] + [np.eye(4)] * (not stored.coordsys)
        tree = KDTree(positions(src))
        fits = [m for m in frames if _overlap(apply_trans(m, stored.pos), tree)]
        if fits and np.allclose(fits[0], fits[-1]):
            return fits[0]
    said = f"is in the frame {stored.coordsys!r}" if stored.coordsys else "has no frame"
    raise ValueError(
        f"The lead field {said}, and the file has no sensor positions that would tie "
        'it to the head frame. Pass coord_frame: "head", "ctf", "scs", a matrix, or '
        '"mri" for '
        "FreeSurfer's surface RAS, which can be centimetres from scanner RAS. Or save "
        "grad or elec in the same file."
    )


def _overlap(pos: Floats, tree: KDTree) -> bool:
    """Tell whether one of two sets of points contains the other."""
    return bool(np.sum(tree.query(pos)[0] < SAME) >= min(len(pos), tree.n))


def _choose(stored: StoredGain, fit: Fit, stated: Floats) -> Floats:
    """Return the map that a file's sensors give, or that of the frame that it names."""
    gaps = apply_trans(fit.matrix, stored.pos) - apply_trans(stated, stored.pos)
    if (shift := float(np.median(norm(gaps)))) > _LOOSE:
        warn(
            f"By the file's sensors, its sources are {1e3 * shift:.1f} mm from where "
            f"its frame {stored.coordsys!r} puts them. The sensors were followed, "
            "which is right if the co-registration was refined in the other program. "
            "If the file is of another head position, compute the lead field again."
        )
        return fit.matrix
    # Electrodes that were projected onto a scalp pull the fit by about their misfit.
    return stated if shift < SAME + 2 * fit.misfit else fit.matrix


def fit_points(points: Floats, goals: Floats) -> Fit:
    """Return the rigid map that lays points on their goals."""
    start, end = points.mean(axis=0), goals.mean(axis=0)
    turn = Rotation.align_vectors(goals - end, points - start)[0].as_matrix()
    matrix = from_matvec(turn, end - turn @ start)
    return Fit(matrix, float(np.median(norm(apply_trans(matrix, points) - goals))))


def fit_sensors(
    stored: StoredGain, rows: Mapping[str, int], info: mne.Info
) -> Fit | None:
    """Return the rigid map that lays a file's sensors on the Info's, if they fix one.

    The MEG sensors decide if there are any, because toolboxes move electrodes.
    """
    names = [name for name, k in rows.items() if stored.names[k] in stored.sensors]
    theirs = np.reshape([stored.sensors[stored.names[rows[n]]] for n in names], (-1, 3))
    ours = sensor_places(info, names)
    known = np.isfinite(theirs + ours[:, 0]).all(axis=1) & theirs.any(axis=1)
    theirs, centers, axes = theirs[known], ours[known, 0], ours[known, 3]
    meg = axes.any(axis=1)
    used = next((k for k in (meg, np.ones_like(meg)) if _fixes_frame(centers[k])), None)
    if used is None:
        return None
    # A file may place a coil anywhere along its axis, as between a gradiometer's loops.
    lift = 0.0
    for _ in range(100 if meg.any() else 1):
        fit = fit_points(theirs[used], (centers + lift * axes)[used])
        gaps = apply_trans(fit.matrix, theirs) - centers
        lift = dot(gaps, axes).sum() / max(meg.sum(), 1)
    misses = norm(gaps - lift * axes)
    _report_misfit(max(float(np.median(misses[k])) for k in (meg, ~meg) if k.any()))
    return fit


def _fixes_frame(points: Floats) -> bool:
    if len(points) < 4:
        return False
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > _SPREAD * np.sqrt(len(points)))


def _report_misfit(misfit: float) -> None:
    message = (
        f"After the best rigid alignment, the file's sensors are a median "
        f"{1e3 * misfit:.1f} mm from the sensors of the same names here"
    )
    if misfit > _OTHERS:
        raise ValueError(f"{message}. The file is of another recording or montage.")
    if misfit > _LOOSE:
        warn(f"{message}, so the sources may be off by as much. Is it this montage's?")
    else:
        logger.info(message)
