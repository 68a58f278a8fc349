"""Signs in the data that their electrodes do not share one reference."""

import mne
import numpy as np
from mne.utils import warn
from scipy.spatial import cKDTree

from ..io.info import CONTACT_KINDS, channel_locs, has_position
from ..utils.arrays import Floats
from ..utils.checks import format_names, select
from .montages import find_neighbors, find_shafts, layout_of
from .noise import square

#: The amplitude that counts as zero, over a channel's; it allows for 16-bit storage.
_ZERO = 2e-3
#: Neighbours that share a reference correlate above this; a Laplacian gives -0.67.
_OPPOSED = -0.2


def check_common(
    info: mne.Info,
    gain: mne.Info,
    single: dict[str, str],
    cov: mne.Covariance | None,
    data: Floats,
) -> None:
    """Warn if electrodes, given as name: type, seem to have local references.

    ``data`` has a row for each channel of ``info``.
    """
    for kind in sorted(set(single.values())):
        names = [name for name in single if single[name] == kind]
        rows = data[[info["ch_names"].index(name) for name in names]]
        locs = channel_locs(gain, names)
        usable = np.isfinite(rows).all() and rows.any() and has_position(locs).all()
        if len(names) < 4 or not usable:
            continue
        rows = rows / np.sqrt(np.mean(rows**2))
        sign = None
        if kind in CONTACT_KINDS:
            sign = _vanishing(layout_of(gain, info), names, rows)
        if not sign and info["custom_ref_applied"]:
            noise = None if cov is None or cov["diag"] else square(cov, names)
            sign = _flat(names, rows) or _opposed(locs[:, :3], rows, noise)
        if sign:
            warn(
                f"The {kind} channels do not seem to share one reference: {sign}. They "
                "are treated as if they did, which can misplace the sources. Pass "
                'their true reference, as in reference="shaft", "laplacian" or '
                '"bipolar", or start from the recorded data and use set_ieeg_reference.'
            )


def _vanishing(gain: mne.Info, names: list[str], rows: Floats) -> str | None:
    """Find the sums that a reference by shaft, or a Laplacian, makes zero."""
    shafts = [s for s in find_shafts(gain, names).values() if len(s) > 1]
    neighbors = find_neighbors(gain, names)
    degree = np.array([len(neighbors.get(name, ())) for name in names])
    for weights, sign in (
        (np.ones(len(names)), "the contacts of each shaft add up to zero"),
        (degree, "they add up to zero as after a Laplacian"),
    ):
        zero = []
        for members in (np.isin(names, shaft) for shaft in shafts):
            total = np.linalg.norm(weights[members] @ rows[members])
            size = np.linalg.norm(weights[members, None] * rows[members])
            zero.append(total < _ZERO * size)
        # One shaft alone has the average reference, which is a common one.
        enough = len(shafts) > 1 or (weights is degree and rows.shape[1] > 2)
        if enough and sum(zero) > len(shafts) / 2:
            return sign
    return None


def _flat(names: list[str], rows: Floats) -> str | None:
    flat = select(names, ~rows.any(axis=1))
    return f"{format_names(flat)} are all zero" if len(flat) > 1 else None


def _opposed(pos: Floats, rows: Floats, noise: Floats | None) -> str | None:
    nearest = cKDTree(pos).query(pos, [2])[1][:, 0]
    own = np.arange(len(pos))
    # Samples that follow each other are not independent, so few of them count.
    samples = [(rows @ rows.T, min(rows.shape[1], 8))]
    for moments, count in samples + ([] if noise is None else [(noise, 8)]):
        size = np.sqrt(np.abs(moments[own, own] * moments[nearest, nearest]))
        typical = np.sum(np.sqrt(size) * moments[own, nearest] / (size + 1e-300))
        chance = 3 / np.sqrt(count * len(pos) / 2)
        if typical < min(_OPPOSED, -chance) * np.sqrt(size).sum():
            return "neighbours vary in opposite ways"
    return None
