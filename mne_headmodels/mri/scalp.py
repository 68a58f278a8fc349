"""The skin in a T1, completed by the template's where the scan does not show it."""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage

from ..geometry.masks import box_around
from ..utils.arrays import Bools, Floats
from .skull_prior import load_template_head
from .skull_rays import Rays, around, fill_in, icosahedron, smooth, vault

_STEP = 0.5  # mm along a ray
_SEARCH = 28.0  # mm to either side of the template's skin
#: The least and the most by which skin is brighter than the air, over the cortex.
_FAINTEST, _SKIN = 0.14, 0.85
#: In mm: a lump higher than this is an ear or a marker, and a face that lies deeper
#: than this under the template's was removed.
_LUMP, _DEFACED = 3.0, 12.0


@dataclass(frozen=True, eq=False)
class Skin:
    """For each ray: the skin, the last tissue in the scan, and whether that is skin."""

    radii: Floats
    last: Floats
    seen: Bools


def find_skin(
    t1: Floats, affine: Floats, rays: Rays, brain: Floats, cortex: Floats
) -> Skin:
    """Find the skin outside the radii ``brain``, where the cortex is that bright."""
    template = smooth(rays.cast(load_template_head().skin), 2)
    upper = vault()
    start = np.where(upper > 0, brain - 4, np.maximum(template - _SEARCH, brain))
    radii = start[:, None] + np.arange(0, 2 * _SEARCH + 10, _STEP)
    values = rays.sample(t1, affine, radii) / cortex[:, None]
    last, beyond = _last_edge(values, upper == 1)
    last = start + _STEP * last
    cut = _at_border(t1, affine, rays.points(last)) | np.isnan(beyond)
    if np.nanmedian(beyond[upper == 1]) > 0.01:  # air has noise, so 0 is no air
        cut |= beyond == 0
    offset = last - template
    usual = fill_in(offset, upper * ~cut, 25, 0.0)
    cut |= (upper < 1) & (offset - usual < -_DEFACED)
    cut = around(cut, 1).mean(axis=1) > 0.3
    # An opening levels what is narrower than an ear.
    level = around(around(np.where(cut, np.inf, offset), 5).min(axis=1), 5).max(axis=1)
    _, y, z = icosahedron().points.T
    face = (y > 0.6) & (z < 0)
    lump = (offset > level + np.where(face, np.inf, _LUMP)) | (offset - usual > _SEARCH)
    seen = ~around(cut, 2).any(axis=1) & ~around(lump, 1).any(axis=1)
    guess = fill_in(offset, 1.0 * seen, 20, 0.0)
    guess += fill_in(offset - guess, 1.0 * seen, 5, 0.0)
    found = np.where(seen, last, template + guess)
    found = np.where(cut & (upper > 0), np.maximum(found, last), found)
    # Smoothing what a first pass took away puts back the head's own curvature.
    once = smooth(found, 2)
    return Skin(once + smooth(found - once, 2), last, seen)


def _last_edge(values: Floats, upper: Bools) -> tuple[Floats, Floats]:
    """Return the index where each ray leaves the head, and the intensity past it.

    That intensity is NaN if the ray is in the head throughout, or never.
    """
    n, rows = values.shape[1], np.arange(len(values))[:, None]
    far = values[:, -10:].mean(axis=1)
    air = fill_in(far, 1.0 * (upper & (far > 0)), 25, 0.0)
    air = np.minimum(air, 2 * np.median(air[upper]))
    signal = ndimage.gaussian_filter1d(smooth(values, 1.3), 1.0) - air[:, None]
    tissue = signal > _FAINTEST
    end = n - 1 - tissue[:, ::-1].argmax(axis=1)
    # The edge is halfway down from the skin's own intensity, not from the fat's.
    window = np.clip(end[:, None] + np.arange(-5, 2), 0, n - 1)
    half = np.clip(signal[rows, window].max(axis=1) / 2, 0.9 * _FAINTEST, _SKIN / 2)
    inside = n - 1 - (signal > half[:, None])[:, ::-1].argmax(axis=1)
    high, low = signal[rows, np.minimum(inside[:, None] + [0, 1], n - 1)].T
    edge = inside + np.clip((high - half) / np.maximum(high - low, 1e-6), 0, 1)
    past = values[rows, np.minimum(end[:, None] + np.arange(5, 10), n - 1)]
    return (
        np.where(tissue.any(axis=1), edge, 0),
        np.where(end < n - 1, np.abs(past).max(axis=1), np.nan),
    )


def _at_border(t1: Floats, affine: Floats, points: Floats) -> Bools:
    """Tell the points at which the box around all that is not 0 ends."""
    box = box_around(t1 != 0, 0)
    low, high = np.array([(side.start, side.stop - 1) for side in box]).T
    voxels = apply_trans(np.linalg.inv(affine), points)
    return ((voxels < low + 1) | (voxels > high - 1)).any(axis=1)
