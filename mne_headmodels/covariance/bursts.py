"""Scale back a blink, or another burst that outweighs all other trials together."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import fdtri

from ..utils.arrays import Floats
from .spectrum import count_independent
from .trials import sample_covariance, scatter

_LEAST_RATIO = 10.0
_FALSE_ALARM = 0.05
_MAX_BURSTS = 6
_DOMINANT = 2.0  # the power of one direction, over that of all others


def tame_bursts(data: Floats) -> list[int]:
    """Scale the bursts in ``data`` back, in place; return their trials.

    Only the burst's own topography is touched, so the rest of its trial still
    counts. The threshold grows with the number of trials: artefacts that recur
    are part of the noise, and stay.
    """
    tamed: list[int] = []
    while len(data) > 2 and len(tamed) < _MAX_BURSTS:
        mean = data.mean(axis=0)
        worst = int(np.argmax([np.sum((trial - mean) ** 2) for trial in data]))
        if not _tame(data, worst):
            break
        tamed.append(worst)
    return sorted(set(tamed))


def _tame(data: Floats, index: int) -> bool:
    n = len(data)
    others = np.delete(data, index, axis=0)
    deviation = data[index] - others.mean(axis=0)
    others -= others.mean(axis=0)
    usual = scatter(others) / (n - 2)
    power, pattern = _strongest(deviation @ deviation.T * (n - 1) / n)
    # The pattern was picked for its power, so its usual power alone is too low a bar.
    own = abs(pattern @ usual @ pattern)
    expected = (own + _strongest(usual)[0]) / 2
    if not 0 < max(_LEAST_RATIO, n - 1) * expected < power:
        return False
    dof = count_independent(others)
    if power < expected * fdtri(dof, dof * (n - 2), 1 - _FALSE_ALARM / n):
        return False
    # The more trials, the more of it stays: rare bursts are real noise too.
    excess = 1 - np.sqrt((own + expected * (n - 3) / 2) / power)
    data[index] -= excess * np.outer(pattern, pattern @ deviation)
    return True


def set_aside(noise: Floats) -> Floats:
    """Cap the residuals' strongest direction, in place; return the covariance taken.

    Two trials cannot tell a burst from the background, so it has to stay in the
    estimate. Kept out of the fit, it does not inflate all other directions too.
    """
    sample = sample_covariance(noise)
    power, pattern = _strongest(sample)
    cap = _DOMINANT * (np.trace(sample) - power)
    if not 1e-12 * power < cap < power:
        return np.zeros_like(sample)
    noise -= (1 - np.sqrt(cap / power)) * np.outer(pattern, pattern) @ noise
    return (power - cap) * np.outer(pattern, pattern)


def _strongest(matrix: Floats) -> tuple[float, Floats]:
    values, vectors = eigh(matrix, subset_by_index=[len(matrix) - 1] * 2)
    return float(values[0]), vectors[:, 0]
