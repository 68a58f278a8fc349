"""Name the structures of the MNI152 template, which nilearn ships without labels.

The template's tissue maps give the borders. Chains of balls, which are
model-labelled, say which structure a piece of tissue belongs to.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..utils.arrays import Bools, Floats, Ints

# FreeSurfer's numbers: of the left side, where a structure has two.
WHITE, CORTEX, VENTRICLE, CEREBELLAR_WHITE, CEREBELLAR_CORTEX = 2, 3, 4, 7, 8
THALAMUS, CAUDATE, PUTAMEN, PALLIDUM, HIPPOCAMPUS, AMYGDALA = 10, 11, 12, 13, 17, 18
THIRD_VENTRICLE, FOURTH_VENTRICLE, BRAIN_STEM, CSF, DIENCEPHALON = 14, 15, 16, 24, 28
HINDBRAIN = (CEREBELLAR_WHITE, CEREBELLAR_CORTEX, BRAIN_STEM)
#: What segmentations of the whole head add: the CSF around the brain; and air, skull,
#: soft tissue and the eyes.
OUTER_CSF, HEAD_LABELS = 257, (130, 165, 258, 259)

_LEFT = [2, 3, 4, 7, 8, 10, 11, 12, 13, 17, 18, 28]
_RIGHT = [41, 42, 43, 46, 47, 49, 50, 51, 52, 53, 54, 60]
#: Look-up tables from any label to the same structure's label on one side.
TO_LEFT, TO_RIGHT = np.arange(256, dtype=np.uint8), np.arange(256, dtype=np.uint8)
TO_LEFT[_RIGHT], TO_RIGHT[_LEFT] = _LEFT, _RIGHT

# Each chain lists balls as (|x|, y, z, radius), in MNI152 and mm.
Chain = Sequence[tuple[float, float, float, float]]
_STEM: Chain = [
    (0, -46, -72, 11),
    (0, -39, -52, 12),
    (4, -28, -35, 17),
    (4, -26, -22, 13),
    (2, -29, -9, 10),
]
_DIENCEPHALON: Chain = [(4, -5, -9, 7), (9, -16, -10, 10), (19, -23, -7, 6)]
_NUCLEI: list[tuple[int, float, Chain]] = [  # with the least probability of grey
    (THALAMUS, 0.25, [(7, -8, 7, 7), (11, -18, 7, 11), (17, -28, 5, 8)]),
    (CAUDATE, 0.5, [(9, 12, -5, 6), (12, 15, 5, 8), (14, 4, 16, 7), (17, -20, 22, 4)]),
    (PUTAMEN, 0.4, [(20, 11, -4, 7), (26, 2, 0, 7), (30, -14, 0, 5)]),
    (PUTAMEN, 0.4, [(23, 8, 4, 6), (26, -1, 8, 6), (29, -12, 6, 4)]),
    (PALLIDUM, 0.0, [(16, 2, -2, 4), (20, -4, -1, 5), (24, -11, -1, 3)]),
    (AMYGDALA, 0.5, [(21, -4, -19, 7), (25, -4, -21, 7)]),
    (HIPPOCAMPUS, 0.5, [(25, -14, -20, 8), (30, -23, -14, 6), (28, -34, -6, 6)]),
    (HIPPOCAMPUS, 0.5, [(28, -34, -6, 6), (20, -39, 2, 4)]),
]
_VENTRICLES: list[tuple[int, Chain]] = [
    (VENTRICLE, [(15, 26, 3, 9), (7, 10, 12, 11), (9, -12, 23, 10), (19, -33, 19, 10)]),
    (VENTRICLE, [(19, -33, 19, 10), (28, -46, 8, 10), (27, -65, 4, 7)]),
    (VENTRICLE, [(32, -40, 0, 6), (34, -24, -10, 4), (30, -9, -22, 4)]),
    (THIRD_VENTRICLE, [(0, -3, -8, 5), (0, -9, 1, 7), (0, -23, 3, 5)]),
    (FOURTH_VENTRICLE, [(0, -37, -20, 3), (0, -46, -33, 9), (0, -46, -46, 4)]),
]
_CEREBELLUM: list[Chain] = [
    [(0, -50, -10, 7), (0, -62, -32, 17), (22, -62, -42, 18), (40, -60, -42, 12)],
    [(0, -50, -18, 9), (22, -45, -32, 9), (38, -48, -42, 8)],
    [(12, -75, -35, 10), (30, -76, -38, 10)],
]


def label_template(
    t1: Floats, gray: Floats, white: Floats, origin: Floats, cortex: Floats
) -> Ints:
    """Label the template, whose 1 mm voxels lie along MNI152's axes from ``origin``.

    ``cortex`` holds points of the white surfaces, in MNI152.
    """
    # The template is symmetric, so one half is labelled.
    middle, origin = round(-origin[0]), origin * [0, 1, 1]
    cerebrum = np.zeros(t1[middle:].shape, bool)
    cerebrum[tuple(np.rint(np.abs(cortex - origin)).astype(int).T)] = True
    half = _label_half(t1[middle:], gray[middle:], white[middle:], cerebrum, origin)
    return np.concatenate([half[:0:-1], TO_RIGHT[half]])


def _label_half(
    t1: Floats, gray: Floats, white: Floats, cerebrum: Bools, origin: Floats
) -> Ints:
    def within(*chains: Chain) -> Bools:
        return _draw(chains, origin, t1.shape)

    tissue, is_white = (gray + white > 0.5) & (t1 > 0), white > gray
    stem = within(_STEM)
    seeds = np.zeros(t1.shape, np.uint8)
    seeds[ndimage.binary_dilation(cerebrum)] = 1
    seeds[ndimage.binary_erosion(stem | within(*_CEREBELLUM), border_value=1)] = 2
    hindbrain = (_flood(seeds * tissue, t1) == 2) & tissue
    hindbrain[:, round(-12 - origin[1]) :] = False

    labels = np.where(t1 > 0, CSF, 0).astype(np.uint8)
    labels[tissue] = np.where(is_white, WHITE, CORTEX)[tissue]
    labels[hindbrain] = np.where(white > 0.4, CEREBELLAR_WHITE, CEREBELLAR_CORTEX)[
        hindbrain
    ]
    labels[stem & tissue] = BRAIN_STEM
    labels[within(_DIENCEPHALON) & tissue] = DIENCEPHALON
    for label, least, chain in _NUCLEI:
        labels[within(chain) & tissue & (gray >= least)] = label
    for label, chain in _VENTRICLES:
        labels[within(chain) & ~tissue & (t1 > 0)] = label
    # A blend of white matter and fluid looks like grey matter.
    lining = ndimage.binary_dilation(
        np.isin(labels, (VENTRICLE, CAUDATE)), iterations=3
    )
    labels[lining & (labels == CORTEX)] = WHITE
    return labels


def _draw(chains: Sequence[Chain], origin: Floats, shape: tuple[int, ...]) -> Bools:
    """Return the voxels that a ball covers on its way along each chain."""
    mask = np.zeros(shape, bool)
    for first, second in (pair for chain in chains for pair in pairwise(chain)):
        for *center, radius in np.linspace(first, second, 12) - np.r_[origin, 0]:
            box = tuple(
                slice(max(int(c - radius), 0), min(int(c + radius) + 2, n))
                for c, n in zip(center, shape, strict=True)
            )
            squares = [(i - c) ** 2 for i, c in zip(np.ogrid[box], center, strict=True)]
            mask[box] |= sum(squares) < radius**2
    return mask


def _flood(seeds: Ints, t1: Floats) -> Ints:
    """Grow seeds through ever darker voxels, so that they meet in the fluid."""
    for level in np.repeat(np.linspace(0.66, 0.3, 10), 2):
        grown = ndimage.grey_dilation(
            seeds, footprint=ndimage.generate_binary_structure(3, 1)
        )
        seeds = np.where((seeds == 0) & (t1 > level), grown, seeds)
    return seeds
