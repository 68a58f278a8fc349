"""The brain's tissues, in a T1 that lies on the template's grid.

Lengths are the template's, so the same ones serve heads of any size. Intensities
are put on a scale of tone: 0 is CSF, 1 is grey matter and 2 is white matter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..io.images import shifted
from ..utils.arrays import Bools, Floats, Ints
from . import atlas_labels as names
from .atlas import load_atlas
from .masks import grow, labelled, largest, shrink
from .registration_itk import fit_bias, fit_demons
from .scan import resample_scan
from .volume import Volume

_MARGIN = 6  # voxels around the template
_VAULT = 100  # the axial slice above the orbits and the temporal muscles
_TEMPLATE_LEVELS = (0.3, 0.65, 0.87)  # of CSF, grey and white matter
#: The noise that is left after smoothing, over the contrast of grey and white matter.
_NOISE = 0.075


@dataclass(frozen=True, eq=False)
class Tissues:
    """A brain in MNI305.

    Attributes
    ----------
    tone : Volume
        The T1 as tone, with little noise.
    labels : array of uint8
        The template's labels, warped onto the grid of ``tone``.
    right : array of bool
        Which voxels are to the right of the warped template's middle.
    warp : list of Volume
        The shifts in x, y and z from each point of this brain to the template's.
    bias : Volume
        The intensity that white matter would have at each place in the scan.
    contrast : float
        The difference between white and grey matter, over the noise.
    """

    tone: Volume
    labels: Ints
    right: Bools
    warp: list[Volume]
    bias: Volume
    contrast: float

    def reach(self, margin: int) -> Bools:
        """Return where brain can be: near the warped template, and clear of fat."""
        near = _near(self.labels > 0, margin)
        fat = (self.tone.data > 3) & ~shrink(self.labels > 0, 4)
        return near & ~grow(fat, 2)

    def from_template(self, points: Floats) -> Floats:
        """Carry points of the template to this brain."""
        found = points.copy()
        for _ in range(40):
            shift = np.column_stack([part.at(found) for part in self.warp])
            found += 0.4 * (points - found - shift)
        return found


def measure_tissues(scan: Volume) -> Tissues:
    """Correct the bias of a scan in MNI305, and warp the template to it."""
    atlas = load_atlas()
    labels = np.pad(atlas.labels, _MARGIN)
    image = resample_scan(scan, shifted(atlas.affine, -_MARGIN), labels.shape, 3)
    template = _to_tone(np.pad(atlas.t1, _MARGIN), *_TEMPLATE_LEVELS)
    model = _masked(template, template > 0.3, image)

    rough = image.coarse(5.0)
    inside = Volume(labels > 0, image.affine).coarse(5.0).data > 0.95
    bias = _spread(fit_bias(rough, inside, 2).data, inside, rough.affine, 6.0)
    data = image.data / bias.like(image)
    levels = _find_levels(Volume(data, image.affine).blurred(0.7).data, labels)
    data, contrast = _denoise(data, shrink(template > 1.9, 2), levels)
    tone = _to_tone(data, *levels)

    # The first warp only has to find the brain's outline, for the second.
    brain = _find_brain(tone, _near(labels > 0, 3))
    warp = fit_demons(_masked(tone, brain, image), model, [(6, 30, 1.2), (4, 20, 1.5)])
    warped = _carry(labels, warp, image.affine)[0]
    tone, white = _refine_tone(Volume(data, image.affine), warped, levels)
    brain = _find_brain(tone, _near(warped > 0, 2) | grow(labels > 0, 1))
    schedule = [(6, 40, 1.0), (4, 50, 1.0), (2.5, 25, 1.5)]
    warp = fit_demons(_masked(tone, brain, image), model, schedule)
    bias = Volume(bias.data * white.like(bias), bias.affine)
    warped, right = _carry(labels, warp, image.affine)
    return Tissues(Volume(tone, image.affine), warped, right, warp, bias, contrast)


def _near(brain: Bools, margin: int) -> Bools:
    """Widen a mask, and more at the top, where thin gyri can reach far beyond it."""
    upper = brain & (np.arange(brain.shape[2]) >= _VAULT)
    return grow(brain, margin) | grow(upper, margin + 4)


def _spread(values: Floats, mask: Bools, affine: Floats, width: float) -> Volume:
    """Return the local mean of the values in a mask, and carry it on outside."""
    total, weight = (Volume(a, affine).coarse(5.0) for a in (values * mask, mask))
    mean = np.float32(values[mask].mean())
    for scale, share in (4, 1e-6), (1, 1e-3):
        top, bottom = (v.blurred(scale * width).data for v in (total, weight))
        mean = (top + share * mean) / (bottom + share)
    return Volume(mean, total.affine)


def _find_levels(data: Floats, labels: Ints) -> tuple[float, float, float]:
    """Return the intensities of CSF, grey matter and white matter."""
    cerebrum = labelled(labels, names.WHITE, names.CORTEX, names.VENTRICLE, names.CSF)
    values = data[shrink(labels > 0, 4) & cerebrum][::7]
    white = np.median(data[shrink(labelled(labels, names.WHITE), 3)])
    fluid = np.percentile(values, 2)
    gray = (fluid + 2 * white) / 3
    for _ in range(10):
        gray = np.median(
            values[(2 * values > fluid + gray) & (2 * values < gray + white)]
        )
    return float(fluid), float(gray), float(white)


def _denoise(
    data: Floats, white: Bools, levels: tuple[float, float, float]
) -> tuple[Floats, float]:
    """Smooth no more than the noise in white matter demands."""
    slow, ratios = ndimage.gaussian_filter(data, 1.8, truncate=2.5)[white], []
    for width in 0.0, 0.45, 0.55, 0.65, 0.8, 1.0:
        smooth = ndimage.gaussian_filter(data, width, truncate=3.0)
        noise = 1.48 * np.median(np.abs(smooth[white] - slow))
        ratios.append(noise / (levels[2] - levels[1]))
        if ratios[-1] < _NOISE:
            break
    return smooth, float(1 / max(ratios[0], 1e-3))


def _to_tone(data: Floats, fluid: Any, gray: Any, white: Any) -> Floats:
    step = np.where(data > gray, np.float32(white - gray), np.float32(gray - fluid))
    return 1 + (data - gray) / step


def _refine_tone(
    image: Volume, labels: Ints, levels: tuple[float, float, float]
) -> tuple[Floats, Volume]:
    """Follow the intensities of white and grey matter from place to place."""
    data, (fluid, _, white) = image.data, levels
    cerebrum = shrink(labels > 0, 2) & labelled(labels, names.WHITE, names.CORTEX)
    tone = _to_tone(data, *levels)
    for width in 10.0, 7.0, 7.0:
        core = shrink((sharpen(tone) > 1.5) & (tone < 3), 1) & cerebrum
        bright = _spread(data, core, image.affine, width)
        even = data / bright.like(image)
        core = shrink((tone > 0.5) & (tone < 1.5), 1) & cerebrum
        dark = _spread(even, core, image.affine, 12.0)
        tone = _to_tone(even, fluid / white, dark.like(image), 1.0)
    return tone, bright


def sharpen(tone: Floats) -> Floats:
    """Give thin white matter, and narrow sulci, the tone that blur took from them."""
    narrow = ndimage.gaussian_filter(np.clip(tone, 0.3, 2.1), 0.7, truncate=3.0)
    return tone + 0.8 * (narrow - ndimage.gaussian_filter(narrow, 1.7, truncate=2.5))


def _find_brain(tone: Floats, region: Bools) -> Bools:
    """Return the tissue in a region, cut loose from dura, vessels and fat."""
    tissue = region & (tone > 0.6) & (tone < 3)
    core = largest(shrink(tissue, 3))
    # A wasted gyrus is too thin to have a core, but it has white matter.
    white = largest(shrink(tissue, 1) & (sharpen(tone) > 1.5))
    return grow(grow(core | white, 4, tissue), 1)


def _masked(tone: Floats, brain: Bools, grid: Volume) -> Volume:
    """Return the image that is warped; its outline spans wide sulci."""
    outline = shrink(grow(brain, 8), 8)
    return Volume(np.clip(tone, 0, 2) * brain + np.float32(0.7) * outline, grid.affine)


def _carry(labels: Ints, warp: list[Volume], affine: Floats) -> tuple[Ints, Bools]:
    """Return the template's label, and its side, at each voxel of a brain."""
    grid = Volume(labels, affine)
    steps = np.tensordot(np.linalg.inv(affine[:3, :3]), [part.data for part in warp], 1)
    voxels = np.stack([Volume(np.float32(s), warp[0].affine).like(grid) for s in steps])
    voxels += np.indices(labels.shape, np.float32)
    right = voxels[0] > (len(labels) - 1) / 2
    return ndimage.map_coordinates(labels, voxels, order=0), right
