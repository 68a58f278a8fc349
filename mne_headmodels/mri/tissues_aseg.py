"""Label the voxels of a brain, in FreeSurfer's numbers."""

from collections.abc import Sequence

import numpy as np

from ..geometry.surface import Surface
from ..utils.arrays import Floats, Ints
from . import atlas_labels as names
from .atlas import Hemisphere
from .masks import enclosed, grow, labelled, largest, shrink
from .tissues import Tissues
from .volume import Volume

_NUCLEI = (names.THALAMUS, names.CAUDATE, names.PUTAMEN, names.PALLIDUM)


def label_voxels(
    tissues: Tissues,
    hemispheres: Sequence[Hemisphere],
    to_head: Floats,
    affine: Floats,
    shape: tuple[int, ...],
) -> Ints:
    """Return the brain and its ventricles on a grid in the hemispheres' frame.

    The surfaces give the cortex and the white matter. The template names the other
    structures, and the T1 gives their borders with the fluid.
    """
    source = to_head @ tissues.tone.affine
    prior, right, gray = (
        Volume(values, source).on(affine, shape, 0).data
        for values in (_label_deep(tissues), tissues.right, tissues.tone.data > 0.6)
    )
    aseg = np.zeros(shape, np.uint8)
    for name, label in ("pial", names.CORTEX), ("white", names.WHITE):
        for side, hemi in enumerate(hemispheres):
            inside = enclosed(Surface(getattr(hemi, name), hemi.tris), affine, shape)
            aseg[inside], right[inside] = label, side
    # The banks of a narrow sulcus touch, which the pial surface may not.
    aseg[shrink(grow(aseg > 0, 2), 2) & gray & (aseg == 0) & (prior == 0)] = (
        names.CORTEX
    )
    gives_way = labelled(prior, *names.HINDBRAIN, names.CORTEX, names.WHITE) & (
        aseg > 0
    )
    aseg = np.where((prior > 0) & ~gives_way, prior, aseg)
    return np.where(right, names.TO_RIGHT[aseg], aseg)


def _label_deep(tissues: Tissues) -> Ints:
    """Return all structures but the cortex and its white matter, as the left side's."""
    tone, prior = tissues.tone.data, names.TO_LEFT[tissues.labels]
    fluid, tissue = tone < 0.5, (tone >= 0.5) & (tone < 3)
    labels = np.zeros_like(prior)

    # The cerebellum lies against sinuses and marrow, which can be as bright.
    behind = labelled(prior, *names.HINDBRAIN)
    behind = grow(behind, 2, labelled(prior, 0, names.CSF)) & tissue
    behind = grow(largest(shrink(behind, 2)), 3, behind)
    labels[behind] = names.CEREBELLAR_CORTEX
    near_white = grow(prior == names.CEREBELLAR_WHITE, 2)
    labels[behind & near_white & (tone > 1.5)] = names.CEREBELLAR_WHITE
    stem = grow(prior == names.BRAIN_STEM, 3, labelled(prior, 0, names.CSF))
    labels[behind & stem] = names.BRAIN_STEM

    named = labelled(prior, *_NUCLEI, names.DIENCEPHALON) & ~fluid
    named |= labelled(prior, names.HIPPOCAMPUS, names.AMYGDALA) & ~fluid & (tone < 1.6)
    labels[named] = prior[named]
    inner = labelled(prior, names.WHITE, names.VENTRICLE, names.HIPPOCAMPUS, *_NUCLEI)
    lateral = grow((prior == names.VENTRICLE) & fluid, 10, inner & fluid)
    labels[lateral] = names.VENTRICLE
    for label in names.THIRD_VENTRICLE, names.FOURTH_VENTRICLE:
        labels[grow((prior == label) & fluid, 1, fluid & (prior != names.CSF))] = label
    # The choroid plexus, and what the warp has left between the structures.
    rest = (labels == 0) & ~fluid
    labels[rest & labelled(prior, names.VENTRICLE, names.THIRD_VENTRICLE)] = names.WHITE
    return labels
