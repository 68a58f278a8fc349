"""Directions in which the data do not vary, though the header is silent on them.

Interpolation and ICA leave such directions. A shrunk covariance gives them a little
noise, so a fit would take their zeros for its most precise measurements.
"""

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import null_space, qr

from ..io._mne import projection_matrix
from ..io.info import MEG_TYPES, channel_locs, has_position
from ..utils.arrays import Floats, norm
from ..utils.checks import format_names
from .noise import square

#: The data's whitened power in an empty direction, over that in a typical one.
_EMPTY = 1e-5
#: The step between two eigenvalues of the noise that sets the weaker ones apart.
_STEP = 10.0
#: The samples for each channel that it takes for such a step to mean something.
_SAMPLES = 3
#: In m: how near to an electrode the weighted mean of its sources' places lies.
_NEAR = 0.015


def count_empty(white: Floats) -> int:
    """Count the first rows of whitened data that hold nothing but rounding."""
    power = np.mean(white**2, axis=1)
    empty = power[: len(power) // 3] < _EMPTY * np.median(power)
    return int(np.argmin(np.append(empty, False)))


def find_interpolated(
    info: mne.Info,
    good: dict[str, str],
    cov: mne.Covariance | None,
    data: Floats | None,
) -> list[str]:
    """Return the electrodes that are weighted means of their neighbours.

    ``data`` has a row for each channel of ``info``.
    """
    found: list[str] = []
    for kind in sorted(set(good.values()) - set(MEG_TYPES)):
        names = [name for name in good if good[name] == kind]
        locs = channel_locs(info, names)
        if len(names) < 8 or not has_position(locs).all():
            continue
        rows = None if data is None else data[[*map(info["ch_names"].index, names)]]
        projs = [*info["projs"], *([] if cov is None else cov["projs"])]
        projector = projection_matrix([p for p in projs if p["active"]], names)
        noise = None if cov is None or cov["diag"] else square(cov, names)
        for null in _relations(
            noise, 0 if cov is None else cov["nfree"], rows, projector
        ):
            if some := _solve_for(null, locs[:, :3]):
                found += [names[k] for k in sorted(some)]
                break
    if found:
        logger.info(
            f"Left out {format_names(found)}: they are weighted means of their "
            "neighbours, as interpolated channels are, and so add no information"
        )
    return found


def _relations(
    noise: Floats | None, n_free: float, data: Floats | None, projector: Floats
) -> list[Floats]:
    """Return sets of weights, as columns, under which the channels add up to zero."""
    n = len(projector)
    basis = null_space(np.vstack([np.ones(n), np.eye(n) - projector]), rcond=1e-6)
    if basis.shape[1] < 6 or any(
        x is not None and not np.isfinite(x).all() for x in (noise, data)
    ):
        return []
    found = []
    if data is not None and data.shape[1] >= _SAMPLES * n:
        found.append(_set_apart(data @ data.T, basis))
    if noise is not None and n_free >= _SAMPLES * n:
        found.append(_set_apart(noise, basis))
    if noise is not None and data is not None:  # heavy shrinkage leaves no step
        vectors = basis @ np.linalg.eigh(basis.T @ noise @ basis)[1]
        found.append(vectors[:, : count_empty(vectors.T @ data)])
    return [null for null in found if null.size]


def _set_apart(moments: Floats, basis: Floats) -> Floats:
    """Span the weakest eigenvectors, up to the last large step, within ``basis``.

    The basis comes last, since MNE's covariance of data with an unapplied average
    reference can mix their common signal into one of those directions.
    """
    values, vectors = np.linalg.eigh(moments)
    values = np.maximum(values, 1e-10 * values[-1])
    steps = (values[1:] > _STEP * values[:-1])[: len(values) // 3]
    weak = vectors[:, : np.max(np.flatnonzero(steps) + 1, initial=0)]
    inside, sizes, _ = np.linalg.svd(basis.T @ weak, full_matrices=False)
    return basis @ inside[:, sizes > 0.01]


def _solve_for(null: Floats, pos: Floats) -> list[int]:
    """Return the electrodes that some relations give as a mean of those around."""
    chosen = qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    relations = np.linalg.solve(null[chosen].T, null.T)
    return list(chosen[norm(relations @ pos) < _NEAR])
