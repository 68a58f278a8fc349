"""A scan: reading it, checking that it is a T1 of a head, and resampling it."""

import numpy as np
from mne.utils import warn
from nibabel.affines import apply_affine, voxel_sizes

from ..geometry.masks import box_around
from ..io.images import load_image, read_volume, shifted
from ..io.types import ImageLike
from ..utils.arrays import Floats
from .volume import Volume

#: In mm: the thickest slices that give a good cortex, and that are taken at all.
_GOOD_SLICE, _THICKEST_SLICE = 2.0, 4.0
_LEAST_EXTENT = 90.0  # mm; a newborn's head is wider
NEEDED = "A T1-weighted image of the whole head is needed."


def read_scan(t1: ImageLike) -> Volume:
    """Read a T1, with air near 0, and make the checks that need no registration."""
    image = load_image(t1, "T1")
    if (count := int(np.prod(image.shape[3:]))) > 1:
        raise ValueError(
            f"The image is a 4-D series of {count} volumes, not one T1. Pass one "
            "volume, such as image.slicer[..., 0], or the mean of a T1's echoes."
        )
    if len(image.shape) < 3 or min(image.shape[:3]) < 2:
        raise ValueError(f"The image is a single slice, not a volume. {NEEDED}")
    data, affine = read_volume(image, "T1")
    if data.dtype.kind not in "biuf":
        raise ValueError(f"The image holds colours or complex numbers. {NEEDED}")
    affine[:3] *= 1e3
    data = np.nan_to_num(data.astype(np.float32), copy=False, posinf=0, neginf=0)
    _check_values(data)
    data = np.maximum(data - np.percentile(data[::2, ::2, ::2], 2), 0)
    scan = Volume(np.ascontiguousarray(data / data.max()), affine)
    _check_grid(scan)
    return scan


def _check_values(data: Floats) -> None:
    if data.min() == data.max():
        raise ValueError(f"The image is empty: every voxel is {data.flat[0]:g}.")
    some = data[::2, ::2, ::2]
    if (some < -800).mean() > 0.1 and (np.abs(some - 30) < 150).mean() > 0.03:
        raise ValueError(
            f"The image looks like a CT: its air is near -1000, as in Hounsfield "
            f"units. {NEEDED}"
        )
    filled = some > some.min()
    count = len(np.unique(some))
    flat = (some == np.roll(data, 1, (0, 1, 2))[::2, ::2, ::2])[filled]
    if count <= 16 or (count < 1000 and flat.mean() > 0.5):
        raise ValueError(
            "The image looks like a mask or a segmentation: it has flat patches of "
            f"{count} values. {NEEDED} To mesh an image of labels, use "
            "make_fem_model_from_segmentation."
        )


def covered_extent(scan: Volume) -> Floats:
    """Return the edges, in mm, of the box around all voxels that are not zero."""
    box = box_around(scan.data > 0, 0)
    return voxel_sizes(scan.affine) * [part.stop - part.start for part in box]


def _check_grid(scan: Volume) -> None:
    sizes = voxel_sizes(scan.affine)
    extent = covered_extent(scan)
    text = " x ".join(f"{length:.3g}" for length in extent)
    if extent.max() < _LEAST_EXTENT or extent.min() > 600:
        raise ValueError(
            f"The image covers {text} mm, which is not the size of a human head. "
            "Check the voxel size and the unit in its header."
        )
    if extent.min() < _LEAST_EXTENT:
        raise ValueError(f"The image is a slab: it covers only {text} mm. {NEEDED}")
    if sizes.max() > _THICKEST_SLICE:
        raise ValueError(
            f"The T1's slices are {sizes.max():.1f} mm thick, which hides the cortex "
            f"and the skull; the limit is {_THICKEST_SLICE:g} mm. Use "
            "make_template_subject if there is no finer scan."
        )
    if sizes.max() > 1.01 * _GOOD_SLICE:
        warn(
            f"The T1's slices are {sizes.max():.1f} mm thick. Above {_GOOD_SLICE:g} mm "
            "the cortex loses its finer folds, and the skull is less exact."
        )


def resample_scan(
    scan: Volume, affine: Floats, shape: tuple[int, ...], order: int
) -> Volume:
    """Interpolate a scan, averaging voxels that are much finer than the grid's."""
    excess = (0.9 * voxel_sizes(affine).min()) ** 2 - voxel_sizes(scan.affine) ** 2
    return scan.blurred(0.4 * np.sqrt(np.maximum(excess, 0))).on(affine, shape, order)


def conformed_affine(scan: Volume, head: Floats, layout: Floats) -> Floats:
    """Return a grid of 256³ voxels of 1 mm, whose axes are those of ``layout``.

    As in FreeSurfer it is centred on the scan, but it moves if it has to, to hold
    the points ``head``.
    """
    # The scan is stored in RAS order here, and FreeSurfer's middle is in LIA order.
    shape = np.array(scan.data.shape)
    middle = apply_affine(scan.affine, shape // 2 - [1, 0, 1])
    held = np.clip(middle, head.max(axis=0) - 127, head.min(axis=0) + 127)
    affine = layout.copy()
    affine[:3, 3] = middle + np.rint(held - middle)
    return shifted(affine, -128)
