"""The template's images on a subject's grid, inside a simulated head."""

import numpy as np
from mne.transforms import apply_trans
from numpy.typing import NDArray
from scipy import ndimage

from ..geometry.distance import Grid, signed_distance
from ..geometry.surface import Surface
from ..io.freesurfer import WHITE_INTENSITY
from ..utils.arrays import Bools, Floats, blocks
from .atlas import load_atlas
from .atlas_labels import CORTEX, CSF, TO_LEFT, TO_RIGHT, WHITE
from .masks import enclosed
from .skull_prior import Shells
from .warp import Warp

# Intensities, on the scale of `WHITE_INTENSITY`.
_CSF, _BONE, _MARROW, _MUSCLE, _FAT = 28, 10, 50, 62, 150
#: In mm: each table of compact bone, the skin, and the depth at which the fat ends.
_TABLE, _SKIN, _FAT_DEPTH = 2.0, 2.0, 6.0
_BAND = 4  # voxels of 2 mm, out to which the depth inside a shell is known


def simulate_images(
    warp: Warp,
    shells: Shells,
    pial: list[Surface],
    affine: Floats,
    shape: tuple[int, ...],
) -> tuple[NDArray[np.uint8], Bools, NDArray[np.uint8]]:
    """Return a whole-head T1, the brain's mask and the aseg, with voxels of 1 mm."""
    cavity, skull, head = (_depth(s, affine, shape) for s in vars(shells).values())
    t1 = _step(head) * _MUSCLE
    fat = np.minimum(head - _SKIN, np.minimum(_FAT_DEPTH - head, -0.5 - skull))
    t1 += _step(fat) * (_FAT - t1)
    t1 += _step(skull) * (_BONE - t1)
    t1 += _step(np.minimum(skull, -cavity) - _TABLE) * (_MARROW - t1)

    atlas, aseg = load_atlas(), np.zeros(shape, np.uint8)
    gain = WHITE_INTENSITY / np.median(atlas.t1[TO_LEFT[atlas.labels] == WHITE])
    inside = np.argwhere(cavity > -0.5)
    for part in blocks(len(inside), 500_000):
        voxels = tuple(inside[part].T)
        points = warp.invert(apply_trans(affine, inside[part]))
        index = apply_trans(np.linalg.inv(atlas.affine), points).T
        brain = np.maximum(
            gain * ndimage.map_coordinates(atlas.t1, index, order=1), _CSF
        )
        t1[voxels] += _step(cavity[voxels]) * (brain - t1[voxels])
        aseg[voxels] = ndimage.map_coordinates(atlas.labels, index, order=0)
    aseg[(aseg == CSF) & (cavity < 0)] = 0
    # The two templates' sulci differ a little, and the cortex is fsaverage's.
    for surface, label in zip(pial, (CORTEX, TO_RIGHT[CORTEX]), strict=True):
        aseg[enclosed(surface, affine, shape) & ((aseg == CSF) | (aseg == 0))] = label
    return np.rint(t1).astype(np.uint8), aseg > 0, aseg


def _step(depth: Floats) -> Floats:
    """Return the share of a voxel that is inside a boundary."""
    return np.clip(depth + 0.5, 0, 1)


def _depth(shell: Surface, affine: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the depth of each voxel inside a shell, which levels off at 8 mm."""
    grid = Grid.around(shell.points, 2.0, 2.0 * (_BAND + 1))
    to_grid = np.linalg.solve(grid.affine, affine)
    depth = signed_distance(shell, grid, _BAND)
    return ndimage.affine_transform(
        depth, to_grid, output_shape=shape, order=1, cval=-2.0 * _BAND
    )
