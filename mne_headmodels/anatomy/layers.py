"""A segmentation with its leaks closed, as smooth layers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mne.utils import logger
from nibabel.affines import voxel_sizes

from ..geometry.masks import dilate
from ..geometry.voxels import presence, smooth_field
from ..io.images import shifted
from ..meshing.voxels.layers import Layer, Layers
from ..tissues.roles import BONE, SOFT, having
from ..utils.arrays import Bools, Floats
from ..utils.checks import count_of, format_names, format_place
from ..utils.parallel import thread_map
from .leaks import find_gaps
from .segmentation import Segmentation


def outer_bone(names: Sequence[str]) -> int:
    """Return the tissue that closes leaks: the outermost bone."""
    return int(np.flatnonzero(having(names, *BONE))[-1])


def close_leaks(
    head: Segmentation, cavity: Bools, widest: float
) -> tuple[Segmentation, Floats]:
    """Return the head with its leaks closed, and points in the gaps that stay."""
    names = head.names
    gaps = find_gaps(
        head.mask(having(names, *SOFT)),
        head.mask(having(names, *BONE)),
        head.mask(having(names, "csf")),
        head.mask(cavity & ~having(names, "csf")),
        voxel_sizes(head.affine),
        widest,
    )
    found = []
    if len(gaps.leaks):
        found.append(
            f"Closed {count_of(len(gaps.leaks), 'skull leak')}, where the scalp "
            f"touched CSF or brain, by turning {gaps.fill.sum():,} voxels into "
            f"{names[outer_bone(names)]}; the largest was at "
            f"{format_place(head.places(gaps.leaks[0]))}"
        )
    if gaps.openings:
        listed = [
            f"{1e3 * width:.0f} mm at {format_place(head.places(voxel))}"
            for voxel, width in gaps.openings
        ]
        found.append(
            f"Left {count_of(len(listed), 'opening')} in the skull, for being wider "
            f"than max_leak ({1e3 * widest:g} mm): {format_names(listed, 3)}"
        )
    for message in found:
        logger.warning(message)
    shares = head.shares and [
        np.where(gaps.fill, np.float32(k == outer_bone(names)), share)
        for k, share in enumerate(head.shares)
    ]
    tissue = np.where(gaps.fill, np.int8(outer_bone(names)), head.tissue)
    head = replace(head, tissue=tissue, shares=shares, repairs=head.repairs + found)
    return head, head.places(gaps.open_voxels)


def _layer_weight(head: Segmentation, whole: Bools, inner: Bools) -> Floats:
    """Return, on the padded grid, where ``whole`` has tissues around ``inner``."""
    own = whole & ~inner
    weight = presence(head.share(own))
    if having(head.names, *BONE)[own].any():  # even a film of it would close a gap
        touching = dilate(head.mask(inner), corners=False)
        touching &= dilate(head.mask(~whole), corners=False)
        weight[touching & ~head.mask(own)] = 0
    return np.pad(weight, 1, "edge")


def segmentation_layers(head: Segmentation) -> Layers:
    """Carve each tissue from the next outer one, and spongy bone from the compact."""
    n = len(head.names)
    spongy = having(head.names, "spongy") & (having(head.names, "skull").sum() == 1)
    chain = np.flatnonzero(~spongy)[::-1].tolist()
    plan = [(k, np.arange(n) <= k, place - 1) for place, k in enumerate(chain)]
    for k in np.flatnonzero(spongy):
        plan.append((k, np.arange(n) == k, chain.index(outer_bone(head.names))))

    voxel = np.float32(voxel_sizes(head.affine).min())

    def field(tissues: Bools) -> Floats:
        folded = having(head.names, "gray", "white")[tissues][-1]  # the outermost
        depth = smooth_field(head.share(tissues), folded)
        return np.pad(voxel * depth, 1, mode="edge")

    fields = thread_map(field, [tissues for _, tissues, _ in plan])
    for place in range(len(chain) - 2, -1, -1):
        weight = _layer_weight(head, plan[place][1], plan[place + 1][1])
        # Smoothed apart, two boundaries would leave a film where no voxel has one.
        fields[place] += (1 - weight) * (fields[place + 1] - fields[place])
    for axis in range(3):  # a head that the image cuts off ends there
        np.moveaxis(fields[0], axis, 0)[[0, -1]] = -voxel
    layers = [Layer(f, k, up) for f, (k, _, up) in zip(fields, plan, strict=True)]
    return Layers(layers, shifted(head.affine, -1))
