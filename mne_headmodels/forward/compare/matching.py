"""Line up two forward solutions: the same channels, sources and orientations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mne.forward import is_fixed_orient
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from scipy.spatial import KDTree

from ...io.info import channel_types
from ...io.objects import read_forward
from ...measurement.picks import read_picks
from ...utils.arrays import Floats, Ints, norm
from ...utils.checks import count_of, format_names
from ...utils.memory import require_memory

#: Below this share of the usual gain, a FIF file's single precision leaves only noise.
SILENT = 1e-6
_SAME_PLACE = 1e-5  # m
_SAME_WAY = 1e-4  # rad


@dataclass(frozen=True, eq=False)
class Matched:
    """What two forward solutions share, in the order of the reference.

    Attributes
    ----------
    gain, reference : array, shape (n_channels, n_sources, 1 or 3)
        EEG has an average reference. Both are divided, for each type of
        channel, by the norm of ``reference``.
    ch_names, ch_types : array of str, shape (n_channels,)
        The channels.
    ch_pos, pos : array, shape (n_channels, 3) and (n_sources, 3)
        The reference's sensors and sources, in m in the head frame.
    vertices : list of array
        The sources' numbers in each of the reference's source spaces.
    kind, subject : str, str | None
        Those of the reference's source spaces.
    """

    gain: Floats
    reference: Floats
    ch_names: Any
    ch_types: Any
    ch_pos: Floats
    pos: Floats
    vertices: list[Ints]
    kind: str
    subject: str | None


def match_forwards(fwd: Any, reference: Any, picks: Any) -> Matched:
    """Keep what is in both, and make it comparable."""
    fwd, reference = read_forward(fwd, "fwd"), read_forward(reference, "reference")
    names, types = _match_channels(fwd, reference, picks)
    frame, ours, theirs = _match_sources(fwd, reference)
    require_memory(
        6 * 24 * len(names) * len(ours),
        f"Comparing {len(ours):,} sources",
        "Pick fewer channels, or use fewer sources.",
    )
    gain, wanted = _same_orientations(
        *_columns(fwd, "fwd", names, ours, frame),
        *_columns(reference, "reference", names, theirs, frame),
    )
    _balance(gain, wanted, types, reference["_orig_sol"][_rows(reference, names)])
    src, numbers = reference["src"], _numbers(reference)[theirs]
    return Matched(
        gain,
        wanted,
        np.array(names),
        types,
        _sensor_positions(reference["info"], names),
        apply_trans(_to_frame(reference, "head"), reference["source_rr"][theirs]),
        [numbers[numbers[:, 0] == k, 1] for k in range(len(src))],
        src.kind,
        src[0].get("subject_his_id"),
    )


def _match_channels(fwd: Any, reference: Any, picks: Any) -> tuple[list[str], Any]:
    ours, theirs = channel_types(fwd["info"]), channel_types(reference["info"])
    bads = {*fwd["info"]["bads"], *reference["info"]["bads"]}
    either = ours | {name: kind for name, kind in theirs.items() if name not in ours}
    if isinstance(picks, slice) or np.asarray(picks).dtype.kind in "iu":
        either = ours  # which is what indices count
    picked = set(read_picks(picks, either, bads))
    if lone := [p for p in sorted({*ours} ^ {*theirs}) if p in np.array(picks, object)]:
        raise ValueError(
            f"picks holds {format_names(lone)}, which only one of the two forward "
            "solutions has. Pick channels that both have."
        )
    names = [name for name in theirs if name in ours and name in picked]
    if not names:
        raise ValueError(
            f"With picks={picks!r}, fwd and reference share no good channel. fwd has "
            f"{format_names(list(ours))}; reference has {format_names(list(theirs))}."
        )
    if clash := [name for name in names if ours[name] != theirs[name]]:
        raise ValueError(
            f"fwd and reference differ in type for {format_names(clash)}. Leave those "
            "channels out with picks, or make both from the same Info."
        )
    if lone := sorted(picked.difference(names)):
        logger.warning(
            f"Leaving out channels that are in one forward only: {format_names(lone)}"
        )
    if skipped := sorted(bads & (set(read_picks(picks, either)) - picked)):
        logger.info(f"Leaving out the channels marked bad: {format_names(skipped)}")
    return names, np.array([theirs[name] for name in names])


def _rows(fwd: Any, names: list[str]) -> Ints:
    row = {name: k for k, name in enumerate(fwd["sol"]["row_names"])}
    return np.array([row[name] for name in names])


def _sensor_positions(info: Any, names: list[str]) -> Floats:
    chs = {ch["ch_name"]: ch for ch in info["chs"]}
    pos = np.array([chs[name]["loc"][:3] for name in names])
    if info["dev_head_t"] is not None:
        meg = [chs[name]["kind"] == FIFF.FIFFV_MEG_CH for name in names]
        pos[meg] = apply_trans(info["dev_head_t"], pos[meg])
    return pos


def _to_frame(fwd: Any, frame: str) -> Floats:
    """Return the 4 x 4 matrix from a forward's own frame to "head" or "mri"."""
    if (fwd["coord_frame"] == FIFF.FIFFV_COORD_HEAD) == (frame == "head"):
        return np.eye(4)
    mri_head = np.asarray(fwd["mri_head_t"]["trans"], dtype=float)
    return mri_head if frame == "head" else np.linalg.inv(mri_head)


def _numbers(fwd: Any) -> Ints:
    """Return each source's space and its vertex in that space, (n_sources, 2)."""
    vertices = [space["vertno"] for space in fwd["src"]]
    spaces = np.repeat(np.arange(len(vertices)), [len(v) for v in vertices])
    return np.c_[spaces, np.concatenate(vertices)].astype(np.intp)


def _match_sources(fwd: Any, reference: Any) -> tuple[str, Ints, Ints]:
    """Return the frame in which most sources coincide, and their indices in each.

    That is the MRI frame if the forwards were made with different ``trans``.
    """
    pairs = {frame: _coinciding(fwd, reference, frame) for frame in ("head", "mri")}
    frame = max(pairs, key=lambda frame: len(pairs[frame][0]))
    ours, theirs = pairs[frame]
    if not len(ours):
        raise ValueError(
            f"None of fwd's {fwd['nsource']:,} sources is at the place of one of "
            f"reference's {reference['nsource']:,}, in the head frame or in the MRI "
            "frame. Make both from one source space."
        )
    if frame == "mri":
        logger.info(
            "The forwards differ in trans; sources are matched in the MRI frame"
        )
    if len(ours) < max(fwd["nsource"], reference["nsource"]):
        logger.warning(
            f"Comparing the {len(ours):,} sources that are at the same place in both, "
            f"of {fwd['nsource']:,} in fwd and {reference['nsource']:,} in reference"
        )
    return frame, ours, theirs


def _coinciding(fwd: Any, reference: Any, frame: str) -> tuple[Ints, Ints]:
    """Pair by place, since numbers differ between two lists of discrete sources."""
    a, b = (apply_trans(_to_frame(f, frame), f["source_rr"]) for f in (fwd, reference))
    near = KDTree(a).sparse_distance_matrix(
        KDTree(b), _SAME_PLACE, output_type="ndarray"
    )
    i, j = near["i"], near["j"]
    # Only numbers can tell apart the sources that share a place.
    alone = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    keep = alone | (_numbers(fwd)[i] == _numbers(reference)[j]).all(axis=1)
    order = np.argsort(j[keep])
    return i[keep][order], j[keep][order]


def _columns(
    fwd: Any, what: str, names: list[str], sources: Ints, frame: str
) -> tuple[Floats, Floats]:
    """Return a gain (n_channels, n, k), and its columns' directions (n, k, 3)."""
    k, data = 1 if is_fixed_orient(fwd) else 3, fwd["sol"]["data"]
    gain = data.reshape(len(data), -1, k)[np.ix_(_rows(fwd, names), sources)]
    if n_bad := int((~np.isfinite(gain).all(axis=(0, 2))).sum()):
        raise ValueError(
            f"The gain of {count_of(n_bad, 'source')} is not finite in {what}. Compute "
            "that forward solution again, or leave those sources out."
        )
    ways = fwd["source_nn"].reshape(-1, k, 3)[sources] @ _to_frame(fwd, frame)[:3, :3].T
    return gain.astype(float), ways


def _same_orientations(
    a: Floats, a_ways: Floats, b: Floats, b_ways: Floats
) -> tuple[Floats, Floats]:
    """Give a free forward the directions of the other one."""
    if a.shape[2] == 3:
        return _along(a, a_ways, b_ways), b
    if b.shape[2] == 3:
        return a, _along(b, b_ways, a_ways)
    if n_apart := np.count_nonzero(norm(a_ways - b_ways) > _SAME_WAY):
        raise ValueError(
            f"{n_apart:,} of the {len(a_ways):,} fixed sources point different ways in "
            "the two forwards. Convert both with the same use_cps, or leave one free."
        )
    return a, b


def _along(gain: Floats, ways: Floats, wanted: Floats) -> Floats:
    return (gain.swapaxes(0, 1) @ (ways @ wanted.swapaxes(1, 2))).swapaxes(0, 1)


def _balance(gain: Floats, reference: Floats, types: Any, free: Floats) -> None:
    """Re-reference EEG, and give each type of channel the same weight, in place.

    ``free`` is the reference before its orientations were fixed. It shows what is
    loud, even if each fixed source is silent.
    """
    kinds = list(dict.fromkeys(types.tolist()))
    for kind in kinds:
        rows = types == kind
        if kind not in ("mag", "grad"):
            if rows.sum() < 2:
                raise ValueError(
                    f"An average reference needs two or more {kind} channels, but only "
                    "one is compared. Pick more of them, or none."
                )
            gain[rows] -= gain[rows].mean(axis=0)
            reference[rows] -= reference[rows].mean(axis=0)
        size, whole = np.linalg.norm(reference[rows]), np.linalg.norm(free[rows])
        if size <= SILENT * whole * np.sqrt(reference[0].size / free.shape[1]):
            raise ValueError(
                f"Every source of reference is silent in the {kind} channels, as "
                "radial ones are for MEG in a sphere. Leave those channels out with "
                "picks."
            )
        gain[rows] /= size
        reference[rows] /= size
    if len(kinds) > 1:
        logger.info(
            f"Giving {', '.join(kinds)} equal weight; use picks to compare one of them"
        )
