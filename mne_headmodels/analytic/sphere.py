"""Exact fields of a dipole in concentric spheres centred on the origin."""

import numpy as np

from ..utils.arrays import Floats, dot, norm, unit
from .coils import MU0_OVER_4PI, Coils

MAX_TERMS = 20_000


def _count_terms(eccentricity: float, tolerance: float = 1e-9) -> int:
    """Return how many terms the series needs; they fall as n² eccentricityⁿ."""
    rate = -np.log(np.clip(eccentricity, 0.01, 1 - 1e-12))
    n = -np.log(tolerance) / rate
    return int(np.ceil(n + 2 * np.log(n) / rate))


def _transmission(radii: Floats, sigma: Floats, n: Floats) -> Floats:
    """Return the weight of each degree in an electrode's lead potential.

    In the innermost shell, a unit current that enters at direction e gives
    the potential Σ weight_n (r / R)ⁿ P_n(cos γ), with R the outer radius.
    """
    # r σ u' / u is continuous. Carry it outward, with the ratio by which the
    # potential's growth across each shell differs from that of rⁿ.
    admittance, gain = sigma[0] * n, np.ones_like(n)
    for inner, outer, s in zip(radii[:-1], radii[1:], sigma[1:], strict=True):
        falling = (s * n - admittance) / (s * (n + 1) + admittance)
        left = falling * (inner / outer) ** (2 * n + 1)
        gain *= (1 + falling) / (1 + left)
        admittance = s * (n - (n + 1) * left) / (1 + left)
    return (2 * n + 1) / (4 * np.pi * radii[-1]) * gain / admittance


def eeg_gain(radii: Floats, sigma: Floats, electrodes: Floats, pos: Floats) -> Floats:
    """Return potentials (n_electrodes, n_pos, 3) per unit dipole, in V/(A·m).

    The electrodes are taken radially to the outer sphere, over which the
    potential has zero mean. The sources lie in the innermost shell.
    """
    toward, outward, depth = unit(electrodes), unit(pos), norm(pos) / radii[-1]
    if (n_terms := _count_terms(depth.max())) > MAX_TERMS:
        raise ValueError(
            f"A source at {depth.max():.4f} of the outer radius needs {n_terms:,} "
            f"terms of the sphere's series; the limit is {MAX_TERMS:,}. Raise mindist."
        )
    degrees = np.arange(1.0, n_terms + 1)
    weights = _transmission(radii, sigma, degrees) / radii[-1]
    # ∇ rⁿ P_n(c) = rⁿ⁻¹ (P'_n(c) e - P'_{n-1}(c) r̂), with c = e · r̂.
    cosine = toward @ outward.T
    before, slope = np.zeros_like(cosine), np.ones_like(cosine)
    along, radial = np.zeros_like(cosine), np.zeros_like(cosine)
    for n, weight in zip(degrees, weights, strict=True):
        scale = weight * depth ** (n - 1)
        along += scale * slope
        radial += scale * before
        before, slope = slope, (2 + 1 / n) * cosine * slope - (1 + 1 / n) * before
    return along[..., None] * toward[:, None] - radial[..., None] * outward


def meg_gain(coils: Coils, pos: Floats) -> Floats:
    """Return Sarvas's field (n_coils, n_pos, 3) per unit dipole, in T/(A·m)."""
    r, moment = coils.points, coils.moments
    r2, rm = dot(r, r)[:, None], dot(r, moment)[:, None]
    rp, pm, length = r @ pos.T, moment @ pos.T, np.sqrt(r2)
    a = np.sqrt(r2 - 2 * rp + dot(pos, pos))
    f = a * (length * a + r2 - rp)
    shared = a + 2 * length + (r2 - rp) / a
    slope = ((a * a / length + a + shared) * rm - shared * pm) / f**2
    # B · m = (q × p) · (m / F - r (∇F · m) / F²), and (q × p) · v = q · (p × v).
    v = [coils.add_up(moment[:, [x]] / f - r[:, [x]] * slope) for x in range(3)]
    return MU0_OVER_4PI * np.cross(pos, np.stack(v, axis=-1))
