"""Maximum-contrast filters on arrays, for all sources at once.

The numbers of the equations are those of Beltrachini (2012).
"""

from dataclasses import dataclass

import numpy as np

from ...utils.arrays import Floats, blocks, dot

# The field of an orientation, over the strongest, below which it is not searched.
# MEG hardly sees a radial dipole, and unit gain for one would only amplify noise.
WEAKEST_MEG = 0.02
WEAKEST = 1e-5  # single-precision rounding in a forward solution's file


@dataclass(frozen=True, eq=False)
class Scan:
    """The filters of all sources.

    Attributes
    ----------
    weights : array, shape (n_sources, n_channels)
        Unit gain for each source's orientation; zero if no sensor sees it.
    orientation : array, shape (n_sources, n_orient)
        Unit vectors along the gain's columns.
    power : array, shape (n_sources,)
        The signal's power at each filter's output, over that of the noise.
    """

    weights: Floats
    orientation: Floats
    power: Floats


def scan(
    gain: Floats, whitener: Floats, signal: Floats, weakest: float, reduce_rank: bool
) -> Scan:
    """Maximise qᵀPq / qᵀQq at each source (7.4).

    Parameters
    ----------
    gain : array, shape (n_channels, n_sources, n_orient)
        The lead fields, with all channel types on one scale.
    whitener : array, shape (rank, n_channels)
        It turns the noise covariance into the identity.
    signal : array, shape (rank, n)
        A square root of the whitened signal's covariance.
    weakest : float
        Orientations whose field is under this share of the strongest are left out.
    reduce_rank : bool
        Whether to leave out the weakest orientation in any case.
    """
    n_channels, n_sources, n_orient = gain.shape
    found = Scan(
        np.empty((n_sources, n_channels)),
        np.empty((n_sources, n_orient)),
        np.empty(n_sources),
    )
    for part in blocks(n_sources, 1000):
        fields = np.ascontiguousarray(gain[:, part].transpose(1, 2, 0))
        white = _times(fields, whitener.T)
        visible = _visible(fields, weakest, reduce_rank)
        q, found.power[part] = _orient(white, _times(white, signal), visible)
        field = (q[:, None] @ white)[:, 0]
        strength = dot(field, field)[:, None]
        # (7.3): w = Ω⁻¹ l / (lᵀ Ω⁻¹ l)
        found.weights[part] = field / np.where(strength, strength, np.inf) @ whitener
        found.orientation[part] = q
    return found


def _times(stack: Floats, matrix: Floats) -> Floats:
    """Multiply as one large product, which is far faster than many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], -1)


def _visible(fields: Floats, weakest: float, reduce_rank: bool) -> Floats:
    """Return each source's principal orientations as columns, zero where too weak."""
    values, vectors = np.linalg.eigh(fields @ fields.mT)
    keep = values > weakest**2 * values[:, -1:]
    if reduce_rank:
        keep[:, 0] = False
    return vectors * keep[:, None]


def _orient(white: Floats, overlap: Floats, visible: Floats) -> tuple[Floats, Floats]:
    """Solve P q = F Q q through a square root of Q, which may be singular."""
    values, vectors = np.linalg.eigh(visible.mT @ (white @ white.mT) @ visible)
    values = np.where(values > 1e-12 * values[:, -1:], values, np.inf)
    root = visible @ vectors / np.sqrt(values)[:, None]
    power, best = np.linalg.eigh(root.mT @ (overlap @ overlap.mT) @ root)
    # Without any signal all orientations tie: take the strongest.
    best = np.where(power[:, -1:] > 0, best[..., -1], np.eye(best.shape[1])[-1])
    q = (root @ best[..., None])[..., 0]
    length = np.linalg.norm(q, axis=1, keepdims=True)
    return q / np.where(length, length, 1), np.maximum(power[:, -1], 0)
