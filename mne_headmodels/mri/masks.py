"""Masks of voxels: growing them, and making them from labels or from a surface."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..geometry.distance import Grid, inside_voxels
from ..geometry.masks import dilate
from ..geometry.surface import Surface
from ..utils.arrays import Bools, Floats, Ints
from .atlas_labels import TO_LEFT


def grow(mask: Bools, steps: int, within: Bools | None = None) -> Bools:
    """Dilate a mask about equally in all directions, staying ``within`` another."""
    for step in range(steps):
        grown = dilate(mask, corners=step % 3 == 1)
        mask = grown if within is None else mask | (grown & within)
    return mask


def shrink(mask: Bools, steps: int) -> Bools:
    """Erode a mask as `grow` dilates it."""
    return ~grow(~mask, steps)


def largest(mask: Bools, *, corners: bool = False) -> Bools:
    """Return a mask's largest piece, of voxels that share faces or also ``corners``."""
    parts = ndimage.label(mask, np.ones((3, 3, 3)) if corners else None)[0]
    return mask & (parts == np.bincount(parts[mask], minlength=1).argmax())


def labelled(labels: Ints, *structures: int) -> Bools:
    """Mark the voxels of some structures, in both hemispheres."""
    return np.isin(TO_LEFT, structures)[labels]


def enclosed(surface: Surface, affine: Floats, shape: tuple[int, ...]) -> Bools:
    """Tell which voxels a closed surface holds; it may reach beyond their grid."""
    points = apply_affine(np.linalg.inv(affine), surface.points)
    # The odd offset keeps the voxels' centres off the surface's edges.
    grid = Grid(np.array([3.1e-4, 4.1e-4, 0]), 1.0, shape)
    return inside_voxels(Surface(points, surface.tris), grid)
