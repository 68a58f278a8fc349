"""The Cramér-Rao bound on the mean squared error of a Kronecker covariance."""

from os import PathLike

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.objects import read_cov
from ..io.types import CovLike
from ..measurement.noise import check_covariance, correlation, square
from ..measurement.rank import count_rank
from ..utils.arrays import Floats
from ..utils.checks import check_count


def compute_covariance_crb(
    spatial: ArrayLike | CovLike, temporal: ArrayLike, n_trials: int
) -> tuple[float, float]:
    """Bound the error of any unbiased estimate of both covariances.

    Parameters
    ----------
    spatial : array, shape (n_channels, n_channels) | mne.Covariance | path-like
        The true spatial covariance, without an ``mne.Covariance``'s bad channels.
    temporal : array, shape (n_times, n_times)
        The true temporal covariance, with mean diagonal 1. That fixes the scale
        which the two factors share.
    n_trials : int
        The number of independent Gaussian trials. Estimating their mean costs
        one, so ``n_trials - 1`` gives the tighter bound for residuals.

    Returns
    -------
    spatial_mse, temporal_mse : float
        The least expected sum of squared errors over each matrix, in the square
        of its unit. The sum is meaningful for one channel type at a time.

    Notes
    -----
    A singular matrix is taken to have a known null space.
    """
    if isinstance(spatial, mne.Covariance | str | PathLike):
        cov = read_cov("spatial", spatial)
        spatial = square(cov, [n for n in cov.ch_names if n not in cov["bads"]])
    omega, sigma = np.asarray(spatial, float), np.asarray(temporal, float)
    check_covariance("spatial", omega)
    check_covariance("temporal", sigma)
    if abs((level := np.diag(sigma).mean()) - 1) > 1e-5:
        raise ValueError(
            f"temporal must have mean diagonal 1, got {level:g}. Divide temporal by "
            "that number, and multiply spatial by the same number."
        )
    n_trials = check_count("n_trials", n_trials, 1)
    spatial_mse, temporal_mse = _bound(omega, sigma)
    return spatial_mse / n_trials, temporal_mse / n_trials


def _bound(omega: Floats, sigma: Floats) -> tuple[float, float]:
    """Return the bounds for one trial, without forming the Fisher matrix.

    With Ω = A (I + a I + X) Aᵀ and Σ = B (I + Y) Bᵀ, X and Y traceless, that matrix
    is diagonal. Fixing tr Σ then moves the factor t = tr(B Y Bᵀ) / tr Σ over to Ω.
    """
    p, n = (
        count_rank(np.linalg.eigvalsh(correlation(m))[::-1]) for m in (omega, sigma)
    )
    o1, o2 = np.trace(omega), np.sum(omega**2)
    s1, s2, s3 = np.trace(sigma), np.sum(sigma**2), np.sum((sigma @ sigma) * sigma)
    var_a, var_t = 2 / (n * p), 2 * (s2 / s1**2 - 1 / n) / p
    along_t = 2 * (s3 / s1 - s2 / n) / p  # E t <B Y Bᵀ, Σ>
    spatial = (o1**2 + o2 - 2 * o2 / p) / n + o2 * (var_a + var_t)
    temporal = (s1**2 + s2 - 2 * s2 / n) / p - 2 * along_t + s2 * var_t
    return float(spatial), max(float(temporal), 0.0)
