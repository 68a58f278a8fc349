"""The skull, measured in a T1. Lengths are in mm.

From the cortex outward, a T1 shows dark CSF, the faint dura, the dark inner table,
marrow of any brightness, the dark outer table, and then scalp or muscle. Depths
count from the brain's envelope, and intensities are relative to the cortex under it.
"""

import numpy as np
from mne.utils import logger, warn
from scipy import ndimage

from ..utils.arrays import Bools, Floats, smoothstep
from .scalp import Skin, find_skin
from .skull_envelope import (
    GAP,
    LEAST_GAP,
    LEAST_SKULL,
    SCALP,
    VAULT,
    Envelope,
    boundary_points,
    usual_gap,
)
from .skull_prior import Shells
from .skull_rays import around, fill_in, icosahedron, smooth, temples, vault

_STEP = 0.5
_DEPTHS = np.arange(-6, 28, _STEP)
#: The depth under the skin from which the skull is sought, and to which fat reaches.
_SKIN, _DARK_FAT = 4.2, 5.2
#: The medians over the vault that pass without a warning, in a head of adult size.
NORMAL_RANGES = {"CSF and dura": (0.0, 6.0), "skull": (2.8, 11.0), "scalp": (3.5, 15.0)}


def measure_shells(t1: Floats, brain: Bools, affine: Floats, to_mni: Floats) -> Shells:
    """Measure the inner skull, the outer skull and the skin.

    Parameters
    ----------
    t1 : array, shape (nx, ny, nz)
        The whole head, with or without its bias field; 0 where nothing was scanned.
    brain : array of bool, shape (nx, ny, nz)
        Grey and white matter, all of which the inner skull will hold.
    affine, to_mni : array, shape (4, 4)
        From voxels to the frame of the result, and from that to MNI305.
    """
    envelope = Envelope.around(boundary_points(brain, affine), to_mni)
    return measure_around(envelope, t1, affine)


def measure_around(envelope: Envelope, t1: Floats, affine: Floats) -> Shells:
    """Measure the shells around an envelope; raise or warn if they are implausible."""
    radii = envelope.radii[:, None] + envelope.stride[:, None] * _DEPTHS
    values = envelope.rays.sample(t1, affine, radii)
    # Weighted by itself, the intensity is that of the gyri, however wide the sulci.
    under = np.maximum(values[:, _DEPTHS < -1], 0)
    cortex = smooth((under**2).sum(axis=1), 15), smooth(under.sum(axis=1), 15)
    if not (cortex[1] > 0).all():
        raise ValueError(
            "The T1 is empty where the brain should be. Check that the T1 and the "
            "brain's labels or surfaces belong to the same subject."
        )
    unit = cortex[0] / cortex[1]
    values = values / unit[:, None]
    skin = find_skin(t1, affine, envelope.rays, envelope.radii, unit)
    _check_layers(values, envelope.depth(skin.last))
    outer = _find_outer(values, envelope, skin)
    gap = _find_inner(values, outer)
    layers = gap, outer - gap, envelope.depth(skin.radii) - outer
    _report(layers, _shifted(values, outer, np.array([-1.5, 1.5])), skin, envelope.size)
    return envelope.shells(gap, outer - gap, skin.radii)


def _check_layers(values: Floats, last: Floats) -> None:
    """Require a dark layer around the brain, and tissue beyond it."""
    values, last = values[vault() == 1], last[vault() == 1]
    if (room := np.median(last)) < GAP + LEAST_SKULL + 1:
        raise ValueError(
            f"The T1 ends a median {max(room, 0):.1f} mm outside the brain, so it is "
            "skull-stripped. The skull and the skin need the whole head."
        )
    between = (_DEPTHS > 0) & (last[:, None] - 3 > _DEPTHS)
    if (share := np.mean((between & (values < 0.75)).any(axis=1))) < 0.6:
        raise ValueError(
            f"The T1 shows dark bone around only {share:.0%} of the upper brain. Check "
            "that it is T1-weighted, and that the brain's mask lies on it."
        )


def _report(layers: tuple[Floats, ...], edge: Floats, skin: Skin, size: float) -> None:
    """Log the layers' thickness, and warn of anything implausible."""
    upper, figures, faults = vault() == 1, [], []
    for (name, (low, high)), layer in zip(NORMAL_RANGES.items(), layers, strict=True):
        median = np.median(layer[upper])
        figures.append(f"{name} {size * median:.1f} mm")
        if not low <= median <= high:
            faults.append(
                f"the {name} is a median {size * median:.1f} mm thick, where "
                f"{size * low:.1f} to {size * high:.1f} mm are normal"
            )
    logger.info(f"Median thickness over the upper head: {', '.join(figures)}")
    bone, scalp = smooth(edge, 3)[upper].T
    if (share := np.mean(scalp < 1.2 * bone + 0.03)) > 0.25:
        faults.append(f"{share:.0%} of the upper skull shows no edge against the scalp")
    if (share := np.mean(~skin.seen[upper])) > 0.4:
        faults.append(f"{share:.0%} of the upper skin is cut off or hidden in the scan")
    if faults:
        warn(
            f"The measured skull may be wrong: {'; '.join(faults)}. Look at it with "
            "mne.viz.plot_bem."
        )


def _find_outer(values: Floats, envelope: Envelope, skin: Skin) -> Floats:
    """Return the depth at which the scalp begins."""
    top, upper = envelope.depth(skin.radii), vault() == 1
    fat = np.median(_shifted(values, top, np.arange(-7.5, -3))[upper].max(axis=1))
    has_fat = np.clip((fat - 0.6) / 0.3, 0, 1)
    limit = np.minimum(top - _SKIN, envelope.depth(skin.last) - 1.5)[:, None]
    allowed = np.clip(limit + 1 - _DEPTHS, 0, 1) * (_DEPTHS > 1.5)
    # On this scale, the step from bone to muscle is higher than from muscle to fat.
    level = np.log(np.clip(values, 0, 1.2) + 0.15)
    rise = ndimage.maximum_filter1d(np.maximum(_slope(level, 0.8), 0), 3)
    # Marrow is followed by the dark outer table, so a later fall counts against a
    # rise; but not in a scan that suppresses fat, whose marrow is dark as well.
    floor = np.where(limit < _DEPTHS - 1, np.inf, level)
    floor = np.minimum.accumulate(floor[:, ::-1], axis=1)[:, ::-1]
    fall = np.maximum(level - floor, 0) * has_fat
    later = np.roll(np.maximum.accumulate(fall[:, ::-1], axis=1)[:, ::-1], -2, axis=1)
    score = allowed * rise * np.exp(-2.5 * later)
    # There the fat is a second dark layer, and the skin over it a second rise.
    score *= np.where(top[:, None] - _DARK_FAT < _DEPTHS, 0.2 + 0.8 * has_fat, 1)
    # The temples have no marrow, so whatever is grey beyond the dark bone is muscle.
    darkest = np.minimum.accumulate(np.where(_DEPTHS > 1, level, np.inf), axis=1)
    grey = _STEP * np.cumsum(np.maximum(level - darkest - 0.15, 0), axis=1)
    score *= np.exp(-temples()[:, None] * np.roll(grey, 2, axis=1))
    usual = np.full_like(top, np.median(top[upper]) - SCALP)
    depth = _follow(score, usual, 12.0, (3, 4))
    # Both the skull's and the scalp's thickness change slowly.
    scalp = fill_in(top - depth, vault() * skin.seen, 20, SCALP)
    usual = (top - scalp + fill_in(depth, vault(), 20, GAP + VAULT)) / 2
    depth = _follow(score, usual, 4.0, (4, 4, 3))
    # The tissue on the bone is no brighter than the cortex; the fat lies beyond it.
    level = np.log(np.clip(values, 0, 0.95) + 0.15)
    return _follow(allowed * _slope(level), depth, 1.2, (3, 2))


def _find_inner(values: Floats, outer: Floats) -> Floats:
    """Return the depth at which the dura or the CSF gives way to the darker bone."""
    # With no such edge, CSF and bone share what is more or less than usual. But
    # at the back, where the brain rests, it is mostly the bone that varies.
    excess = fill_in(outer - GAP - VAULT, vault(), 8, 0.0)
    back = smoothstep((-icosahedron().points[:, 1] - 0.1) / 0.5)
    usual = np.maximum(usual_gap() + (0.5 - 0.35 * back) * excess, LEAST_GAP)
    values = smooth(values, 2)
    fall = np.maximum(-_slope(np.log(np.maximum(values, 0) + 0.15)), 0)
    # The cortex's own edge only fades with depth, so this leaves it out.
    fading = np.minimum.accumulate(np.where(_DEPTHS > 0, fall, np.inf), axis=1)
    score = np.maximum(fall - fading, 0)
    # Marrow has an edge too, but it comes second, is brighter, and is near the scalp.
    score -= np.roll(np.maximum.accumulate(score, axis=1), 4, axis=1)
    score *= np.clip((1.0 - np.roll(values, 2, axis=1)) / 0.3, 0, 1)
    limit = outer - np.clip(0.45 * outer, LEAST_SKULL, 4.0)
    score = np.maximum(score, 0) * np.clip(limit[:, None] + 0.5 - _DEPTHS, 0, 1)
    # The edge lies past the middle of the dura, which is where the shell belongs.
    spread = 2 + 0.3 * np.maximum(excess, 0)
    depth = _follow(score + 0.03, usual + 0.5, spread, (8, 5, 4)) - 0.5
    return np.minimum(depth, np.maximum(outer - LEAST_SKULL, LEAST_GAP))


def _slope(values: Floats, blur: float = 0.6) -> Floats:
    """Return the rate of change with depth."""
    return (
        ndimage.gaussian_filter1d(values, blur / _STEP, order=1, mode="nearest") / _STEP
    )


def _shifted(values: Floats, depth: Floats, offsets: Floats) -> Floats:
    """Return each ray's values at offsets from a depth of its own."""
    index = (depth[:, None] + offsets - _DEPTHS[0]) / _STEP
    index = np.clip(index, 0, len(_DEPTHS) - 1.001)
    low, rows = index.astype(int), np.arange(len(values))[:, None]
    return values[rows, low] + (index - low) * np.diff(values)[rows, low]


def _follow(
    score: Floats, prior: Floats, spread: Floats | float, blurs: tuple[float, ...]
) -> Floats:
    """Return the smooth sheet of depths with a high score, near a Gaussian prior.

    Neighbours pool their scores along the last sheet found, so a faint edge that
    runs on outweighs a strong one that does not.
    """
    spreads = np.reshape(spread, (-1, 1))
    reach = round(min(3 * spreads.max(), 12) / _STEP)
    offsets, depth = _STEP * np.arange(-reach, reach + 1), prior
    for blur in blurs:
        pooled = smooth(vault()[:, None] * _shifted(score, depth, offsets), blur)
        pooled = np.maximum(pooled, 0) + 1e-6
        pooled *= np.exp(-0.5 * (((depth - prior)[:, None] + offsets) / spreads) ** 2)
        peak = offsets[pooled.argmax(axis=1), None]
        mass = (pooled / pooled.max(axis=1)[:, None]) ** 4 * (abs(offsets - peak) < 1.6)
        found = depth + mass @ offsets / mass.sum(axis=1)
        found = np.median(around(found, 2), axis=1)
        depth = prior + fill_in(found - prior, vault(), blur / 1.5, 0.0)
    return depth
