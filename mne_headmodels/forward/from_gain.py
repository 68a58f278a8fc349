"""Make an ``mne.Forward`` of a gain that another solver computed."""

from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.dig import dig_frame, move_to_head
from ..io.frames import FRAMES, head_to, is_trans, read_trans
from ..io.info import contact_names, pick_names, read_info
from ..io.types import InfoLike, SourcesLike, TransLike
from ..sensors.probes import describe
from ..utils.arrays import Floats, norm
from ..utils.checks import check_option, check_points, format_names
from ..utils.docs import fill_doc
from .pack import pack_forward
from .plausible import warn_scale
from .sources import positions, read_sources


@fill_doc
def forward_from_gain(
    gain: ArrayLike,
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike,
    *,
    coord_frame: str,
    ch_names: Sequence[str] | None = None,
    ori: ArrayLike | None = None,
) -> mne.Forward:
    """Make an ``mne.Forward`` of another solver's gain matrix.

    A gain that is orders of magnitude from what a head gives warns, because its
    units are then likely to be wrong.

    Parameters
    ----------
    gain : array
        In V, T or T/m per A·m, for the sources in use, in the order of ``src``.
        With free orientations the shape is (n_channels, 3 * n_sources) or
        (n_channels, n_sources, 3), with the columns x, y, z for each source. With
        fixed orientations it is (n_channels, n_sources).
    %(info)s
    %(trans)s
    src : mne.SourceSpaces | path-like
        The sources. All that are in use are kept.
    coord_frame : "head" | "mri"
        The frame of the x, y, z columns, and of ``ori``.
    ch_names : list of str | None
        The channel of each row. By default the MEG, EEG and intracranial
        channels of ``info`` in its order, bad ones too.
    ori : array, shape (n_sources, 3) | None
        The unit vectors of fixed orientations. By default the normals of ``src``.

    Returns
    -------
    fwd : mne.Forward
        The forward solution, with MEG, EEG and then contacts, in the head frame.
    """
    check_option("coord_frame", coord_frame, FRAMES)
    mri_head_t = read_trans(trans)
    info, src = read_head_info(info, mri_head_t), read_sources(src, mri_head_t)
    gain, n = np.asarray(gain), len(positions(src))
    names = _row_names(info, ch_names, gain.shape[:1])
    free, fixed = ((len(names), 3 * n), (len(names), n, 3)), (len(names), n)
    if gain.shape not in (*free, fixed):
        raise ValueError(
            f"gain must have the shape {free[0]} for {len(names)} channels and {n} "
            f"sources, or {fixed} with fixed orientations; got {gain.shape}."
        )
    if gain.dtype.kind not in "fiu" or not np.isfinite(gain).all():
        raise ValueError("gain must hold real, finite numbers only.")
    turn, directions = head_to(coord_frame, mri_head_t)[:3, :3], None
    if gain.shape == fixed:
        directions = source_normals(src) if ori is None else _check_ori(ori, n) @ turn
    elif ori is None:
        gain = gain.reshape(len(names), n, 3) @ turn
    else:
        raise ValueError("ori is for a gain with one column a source, not three.")
    fwd = pack_rows(gain, names, info, mri_head_t, src, "forward_from_gain", directions)
    warn_scale(fwd)
    return fwd


def read_head_info(info: InfoLike, mri_head_t: mne.Transform) -> mne.Info:
    """Return an Info with its electrodes in the head frame, if the way is known."""
    stated, moved = dig_frame(info := read_info(info))
    # The gain does not depend on them, so positions with no known way are left.
    if stated == "mri" or (stated == "mni305" and is_trans(mri_head_t, "fsaverage")):
        return move_to_head(info, moved, mri_head_t["trans"])
    return info


def data_names(info: mne.Info) -> list[str]:
    """Return the MEG, EEG and intracranial channels, bad ones too."""
    return pick_names(info, meg=True, eeg=True, ecog=True, seeg=True, dbs=True)


def source_normals(src: mne.SourceSpaces) -> Floats:
    """Return the normals of the sources in use."""
    return np.concatenate([space["nn"][space["vertno"]] for space in src], dtype=float)


def pack_rows(
    gain: Floats,
    names: Sequence[str],
    info: mne.Info,
    mri_head_t: mne.Transform,
    src: mne.SourceSpaces,
    origin: str,
    ori: Floats | None,
) -> mne.Forward:
    """Do as `pack_forward`, with the rows ``names`` put in MNE's order."""
    row = {name: k for k, name in enumerate(names)}
    ordered = (
        pick_names(info, meg=True) + pick_names(info, eeg=True) + contact_names(info)
    )
    ordered = [name for name in dict.fromkeys(ordered) if name in row]
    gain = gain[[row[name] for name in ordered]].astype(float, copy=False)
    if ori is not None:  # MNE takes them from the source space when it reads a file
        stops = np.cumsum([space["nuse"] for space in src])
        for space, part in zip(src, np.split(ori, stops[:-1]), strict=True):
            space["nn"][space["vertno"]] = part
    return pack_forward(gain, describe(info, ordered), mri_head_t, src, origin, ori)


def _row_names(
    info: mne.Info, ch_names: Sequence[str] | None, rows: tuple[int, ...]
) -> list[str]:
    known, outer = data_names(info), pick_names(info, meg=True, eeg=True)
    if ch_names is None and outer and rows == (len(outer),):
        return outer  # a gain may leave the contacts out
    names = known if ch_names is None else list(ch_names)
    if unknown := [str(name) for name in names if name not in known]:
        raise ValueError(
            f"Not MEG, EEG or intracranial channels of info: {format_names(unknown)}."
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"ch_names repeats {format_names(twice)}.")
    if not names:
        raise ValueError("No MEG or EEG channels found.")
    return names


def _check_ori(ori: ArrayLike, count: int) -> Floats:
    vectors = check_points("ori", ori)
    if len(vectors) != count or not np.allclose(norm(vectors), 1, atol=1e-3):
        raise ValueError(f"ori must be {count} unit vectors, one for each source.")
    return vectors
