"""From EEG channels to electrodes that lie on a head's scalp."""

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy import sparse

from ..anatomy.head import Anatomy
from ..io.info import bipolar_names, channel_locs, has_position
from ..utils.arrays import Floats, norm
from ..utils.checks import format_names
from .checks import check_distinct, require_positions

#: In m from the scalp: one electrode this far gives a warning, and a median this far
#: an error. The third is the limit of the median if the model has only one shell.
_FAR, _TOO_FAR, _ON_SURFACE = 0.010, 0.030, 0.003


def place_electrodes(
    info: mne.Info, names: list[str], head_model_t: Floats, anatomy: Anatomy
) -> tuple[Floats, sparse.csr_array]:
    """Return the electrodes on the scalp, and the matrix from them to channels."""
    locs = channel_locs(info, names)
    electrodes, mixing = _read_electrodes(names, locs)
    _check_bipolar(info, names, locs)
    check_distinct("EEG", names, locs[:, :6], info["bads"])
    return _project(names, apply_trans(head_model_t, electrodes), anatomy), mixing


def _read_electrodes(names: list[str], locs: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return the electrodes, then their references, and the matrix to channels."""
    active, reference = locs[:, :3], locs[:, 3:6]
    placed = has_position(active)
    require_positions("EEG", names, placed, "Set a montage, or drop them.")
    # As in MNE, a channel that knows where its reference was subtracts it.
    rows = np.flatnonzero(has_position(reference))
    places, columns = np.unique(reference[rows], axis=0, return_inverse=True)
    minus = sparse.coo_array(
        (-np.ones(len(rows)), (rows, columns.ravel())), (len(names), len(places))
    )
    return np.vstack([active, places]), sparse.hstack(
        [sparse.eye_array(len(names)), minus]
    )


def _check_bipolar(info: mne.Info, names: list[str], locs: Floats) -> None:
    """Refuse a good bipolar channel whose gain would be that of one electrode."""
    bipolar = set(bipolar_names(info)) - set(info["bads"])
    # mne.set_bipolar_reference copies the anode's loc, with the common reference.
    common = info["custom_ref_applied"] and (locs[:, 3:6] == locs[0, 3:6]).all()
    if halves := [
        name
        for name, known in zip(names, has_position(locs[:, 3:]), strict=True)
        if name in bipolar and (common or not known)
    ]:
        raise ValueError(
            f"The bipolar channels {format_names(halves)} know only one electrode's "
            "position. Make the forward solution for the single electrodes; dipole "
            'fits then form a channel named "A-B" from A and B. Or mark the bipolar '
            "channels as bad."
        )


def _project(names: list[str], electrodes: Floats, anatomy: Anatomy) -> Floats:
    """Move electrodes onto the scalp, if they are near enough to belong there."""
    feet = anatomy.scalp.project(electrodes)
    distance, of_references = np.split(norm(feet - electrodes), [len(names)])
    median = np.median(distance)
    figures = f"median {1e3 * median:.1f} mm, at most {1e3 * distance.max():.1f} mm"
    if len(anatomy.shells) == 1 and median > _ON_SURFACE:
        raise ValueError(
            f"The model has one shell, and the electrodes are not on it ({figures} "
            "away). EEG needs a skull and a scalp: use three shells, or pass eeg=False."
        )
    if median > _TOO_FAR:
        raise ValueError(
            f"{np.sum(distance > _TOO_FAR)} of the {len(names)} electrodes are over "
            f"{1e3 * _TOO_FAR:.0f} mm from the scalp ({figures}). Check trans, and "
            "that the montage is in metres, not mm."
        )
    logger.info(f"Projected {len(names)} electrodes onto the scalp ({figures})")
    if far := [names[k] for k in np.argsort(-distance) if distance[k] > _FAR]:
        warn(
            f"{len(far)} of the {len(names)} electrodes are over {1e3 * _FAR:.0f} mm "
            f"from the scalp ({figures}) and were projected onto it: "
            f"{format_names(far)}. Check trans and the montage."
        )
    # References are often on the nose, which BEM scalps lack; allow them more.
    if (worst := of_references.max(initial=0)) > _TOO_FAR:
        warn(
            f"The EEG reference, loc[3:6], is {1e3 * worst:.0f} mm from the scalp and "
            "was projected onto it. An average reference removes its effect."
        )
    return feet
