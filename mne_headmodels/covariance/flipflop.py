"""The maximum-likelihood estimate of a Kronecker covariance."""

import numpy as np
from scipy.linalg import solve_triangular

from ..measurement.rank import count_rank
from ..utils.arrays import Floats
from .trials import sample_covariance

_TOLERANCE = 1e-8
_MAX_STEPS = 1000


def flip_flop(noise: Floats, rank: int) -> tuple[Floats, Floats]:
    """Return the spatial and the temporal factor.

    Equations (6.3) and (6.4) of Beltrachini (2012) are solved in turn.
    A baseline correction removes a direction in time, as a reference does in
    space. Both are left out, or the likelihood would have no maximum.
    """
    space, time = _span(noise), _span(noise.mT)
    # Starting from white margins keeps steep spectra from limiting the precision.
    noise = np.linalg.pinv(space) @ noise @ np.linalg.pinv(time).T
    n, p, q = len(noise) - 1, max(rank, space.shape[1]), time.shape[1]
    # A single row or column is the ordinary sample covariance.
    if space.shape[1] < rank or p * p + q * q >= n * p * q + 2 * (min(p, q) == 1):
        raise ValueError(
            f"The likelihood has no unique maximum for {n + 1} trials of rank {p} in "
            f'space and {q} in time. Use more trials, or method="shrinkage".'
        )
    temporal: Floats = np.eye(q)
    for _ in range(_MAX_STEPS):
        spatial = sample_covariance(noise @ _whitener(temporal).T)
        before, temporal = temporal, sample_covariance(noise.mT @ _whitener(spatial).T)
        whitener = _whitener(before)
        if abs(whitener @ temporal @ whitener.T - np.eye(q)).max() < _TOLERANCE:
            return space @ spatial @ space.T, time @ temporal @ time.T
    raise RuntimeError(
        f"The maximum-likelihood estimate did not converge in {_MAX_STEPS} steps. Use "
        'more trials, or method="shrinkage".'
    )


def _span(noise: Floats) -> Floats:
    """Return a square root of the sample covariance, without its null space."""
    values, vectors = np.linalg.eigh(sample_covariance(noise))
    rank = count_rank(values[::-1])
    return vectors[:, -rank:] * np.sqrt(values[-rank:])


def _whitener(cov: Floats) -> Floats:
    return solve_triangular(np.linalg.cholesky(cov), np.eye(len(cov)), lower=True)
