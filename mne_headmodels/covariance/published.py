"""Shrinkage toward one of six targets, with the weight of least squared error.

The method and the numbers of the equations are those of Beltrachini (2012).
Arrays are (n_trials, n, n_other), and the covariance is over their middle axis;
the temporal estimate takes them transposed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import least_squares, minimize_scalar

from ..measurement.noise import correlation
from ..utils.arrays import Floats
from .patterns import dipole_layer
from .spatial import Estimate
from .trials import sample_covariance

#: Each target's correlations, and how it takes its power from the sample.
TARGETS = {
    "identity": ("none", "fixed"),
    "scaled_identity": ("none", "equal"),
    "diagonal": ("none", "own"),
    "rank_one": ("perfect", "own"),
    "equal_power_model": ("model", "equal"),
    "unequal_power_model": ("model", "own"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """Space or time.

    Attributes
    ----------
    keep : callable
        Projects a matrix on the subspace of the data.
    fit : callable
        Fits the model to a sample covariance; returns correlations and parameters.
    one : float
        The variance 1 in SI units, on the scale of the data.
    n_other : callable
        Returns how many independent columns one trial is worth.
    """

    keep: Callable[[Floats], Floats]
    fit: Callable[[Floats], tuple[Floats, dict[str, float]]]
    one: float
    n_other: Callable[[], float]


def shrink(noise: Floats, name: str, axis: Axis) -> Estimate:
    """Shrink the sample covariance of residuals toward a named target."""
    sample, (shape, power) = sample_covariance(noise), TARGETS[name]
    parameters: dict[str, float] = {}
    if shape == "model":
        pattern, parameters = axis.fit(sample)
    else:
        pattern = np.eye(len(sample)) if shape == "none" else np.ones_like(sample)
    variance = np.diag(sample)
    if power == "own":
        pattern = pattern * np.sqrt(np.outer(variance, variance))
    target = axis.keep(pattern)
    # A projection takes power away; with full rank, this is the published scale.
    factor = axis.one if power == "fixed" else variance.sum() / np.trace(target)
    target, pattern = factor * target, factor * pattern
    if len(noise) > 2:
        excess = _excess_from_trials(noise, sample, pattern, power)
    else:
        excess = _excess_if_gaussian(sample, pattern, power) / axis.n_other()
    distance = np.sum((sample - target) ** 2)
    weight = float(np.clip(excess / distance, 0, 1)) if distance else 1.0  # (6.7)
    cov = weight * target + (1 - weight) * sample
    return Estimate(cov, target, weight, parameters)


def _excess_from_trials(
    noise: Floats, sample: Floats, target: Floats, power: str
) -> float:
    """Return Var(S) - Cov(S, T) from the spread of the trials' own covariances."""
    n, variance, total = len(noise), np.diag(sample), 0.0
    for trial in noise:
        change = trial @ trial.T / noise.shape[2] - sample * (n - 1) / n
        total += np.sum(change**2)
        # T follows the diagonal of S; to first order where it is not linear.
        if power == "equal":
            total -= np.sum(change * target) * np.trace(change) / variance.sum()
        elif power == "own":
            relative = np.diag(change) / np.where(variance > 0, variance, 1)
            total -= np.sum(change * target, axis=1) @ relative
    return float(total * n / (n - 1) ** 3)


def _excess_if_gaussian(sample: Floats, target: Floats, power: str) -> float:
    """Return the same for one Gaussian column, with Wishart's moments.

    The residuals of two trials are mirror images, so their spread is zero.
    """
    total = np.trace(sample) ** 2 + np.sum(sample**2)
    if power == "equal":
        total -= 2 * np.sum((sample @ target) * sample) / np.trace(sample)
    elif power == "own":
        total -= 2 * np.sum(sample * target)
    return float(total)


def fit_dipole_layer(
    sample: Floats, cosines: Floats, keep: Callable[[Floats], Floats]
) -> tuple[Floats, dict[str, float]]:
    """Fit the layer's radius to the correlations, through the data's own reference."""
    observed = correlation(sample)

    def misfit(radius: float) -> float:
        model = correlation(keep(dipole_layer(cosines, radius)))
        return float(np.sum((model - observed) ** 2))

    grid = np.linspace(0.05, 0.95, 19)
    best = grid[np.argmin([misfit(radius) for radius in grid])]
    bounds = max(best - 0.05, 0.05), min(best + 0.05, 0.99)
    radius = float(minimize_scalar(misfit, bounds=bounds).x)
    return dipole_layer(cosines, radius), {"radius": radius}


def fit_damped_cosine(sample: Floats) -> tuple[Floats, dict[str, float]]:
    """Fit exp(-κ lag) cos(ω lag) to the correlations (6.14)."""
    observed, lags = correlation(sample), np.arange(len(sample))
    mean = np.array([np.diagonal(observed, lag).mean() for lag in lags])
    counts = len(lags) - lags

    def model(x: Floats) -> Floats:
        return np.exp(-x[0] * lags) * np.cos(x[1] * lags)

    def misfit(x: Floats) -> Floats:
        return np.sqrt(counts) * (model(x) - mean)

    # The misfit has a minimum near every peak of the spectrum.
    spectrum = np.fft.rfft(counts * mean, 8 * len(lags)).real
    peak = np.pi * spectrum.argmax() / (len(spectrum) - 1)
    starts = [
        np.array([decay, np.clip(angle, 1e-3, np.pi - 1e-3)])
        for decay in np.geomspace(1e-3, 5, 12)
        for angle in (peak, *np.geomspace(0.01, np.pi, 16))
    ]
    start = min(starts, key=lambda x: float(np.sum(misfit(x) ** 2)))
    x = least_squares(misfit, start, bounds=([1e-6, 0], [20, np.pi])).x
    parameters = {"decay": float(x[0]), "frequency": float(x[1] / (2 * np.pi))}
    return toeplitz(model(x)), parameters
