"""Judge a registration, and name what is wrong with a scan that fails."""

from dataclasses import dataclass
from functools import cache
from typing import NoReturn

import numpy as np
from mne.utils import warn
from nibabel.affines import apply_affine
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from ..geometry.masks import box_around
from ..utils.arrays import Bools, Floats, unit
from . import atlas_labels as names
from .atlas import load_atlas
from .masks import labelled, shrink
from .scan import NEEDED, covered_extent
from .skull_prior import load_template_head
from .volume import Volume

#: The range of a brain's size over the template's, as the mean along its three axes.
NORMAL_SIZE = (0.55, 1.2)


@cache
def _probes() -> tuple[Floats, Floats, Bools, Bools]:
    """Return points well inside the template, its T1 there, and its tissues."""
    atlas = load_atlas()
    inside = shrink(atlas.t1 > 0, 6)[::3, ::3, ::3]
    points = apply_affine(atlas.affine, 3 * np.argwhere(inside))
    t1, gray, white = (
        Volume(values, atlas.affine).coarse(4.0).at(points)
        for values in (atlas.t1, atlas.gray, atlas.white)
    )
    return points, t1, gray > 0.7, white > 0.8


@dataclass(frozen=True, eq=False)
class Match:
    """How well the template fits a scan.

    Attributes
    ----------
    pose : array, shape (4, 4)
        From MNI305 to the scan's frame.
    whole : float
        The correlation over the brain and its dark rim; a T1 has 0.75 to 0.9.
    inner : float
        The correlation with a T1 inside the brain; a T1 has 0.5 to 0.8.
    ratio : float
        The intensity of white matter over that of grey.
    """

    pose: Floats
    whole: float
    inner: float
    ratio: float

    @classmethod
    def of(cls, image: Volume, pose: Floats, whole: float) -> "Match":
        """Compare an image with the template in a pose."""
        points, t1, gray, white = _probes()
        values = image.at(apply_affine(pose, points))
        inner = np.corrcoef(values, t1)[0, 1] if values.std() > 1e-6 else 0.0
        ratio = np.median(values[white]) / (np.median(values[gray]) + 1e-6)
        return cls(pose, whole, float(inner), float(ratio))

    @property
    def is_t1(self) -> bool:
        """Whether a brain with the contrast of a T1 was found."""
        return self.whole > 0.45 and self.inner > 0.25 and self.ratio > 1.06

    @property
    def is_sure(self) -> bool:
        """Whether it is also as like the template as most brains are."""
        return self.is_t1 and self.whole > 0.6 and self.inner > 0.38

    @property
    def is_reversed(self) -> bool:
        """Whether a brain was found whose white matter is darker than its grey."""
        return self.whole > 0.55 and self.ratio < 0.93


def refuse(scan: Volume, match: Match) -> NoReturn:
    """Say why no brain with the contrast of a T1 was found."""
    values = scan.data[::3, ::3, ::3]
    low, middle, high, top = np.percentile(
        values[values > values.mean()], [25, 45, 65, 95]
    )
    if high - low < 0.06 * middle and top > 1.3 * middle:
        raise ValueError(
            "The image looks like a CT: its soft tissue is all one grey, and its bone "
            f"is bright. {NEEDED}"
        )
    if match.is_reversed:
        raise ValueError(
            "The image looks like a T2, FLAIR or proton-density scan, or an infant's "
            f"T1: its white matter is darker than its grey matter. {NEEDED}"
        )
    extent = covered_extent(scan)
    slab = f"It may be a slab, since it covers only {extent.min():.0f} mm. "
    raise ValueError(
        "The registration failed: no brain with white matter brighter than its grey "
        f"matter was found (the correlation with the template is {match.inner:.2f}, "
        f"where a T1 has 0.5 or more). {slab * bool(extent.min() < 135)}Check that the "
        "image is not a T2 or another contrast, that its voxel size is right, and that "
        f"its background is dark; an MP2RAGE must be denoised first. {NEEDED}"
    )


def check_match(scan: Volume, image: Volume, match: Match) -> None:
    """Require a whole head, and warn if the registration may be wrong.

    ``image`` is the scan without its bias.
    """
    _check_scalp(image, match.pose)
    _check_coverage(scan, match.pose)
    turn, stretch = polar(match.pose[:3, :3])
    sizes = np.linalg.eigvalsh(stretch)
    if (
        sizes[-1] > 1.35 * sizes[0]
        or not NORMAL_SIZE[0] < sizes.mean() < NORMAL_SIZE[1]
    ):
        warn(
            f"The brain is {sizes[0]:.2f} to {sizes[-1]:.2f} times the template's size "
            "along its axes, where an adult's is 0.8 to 1.05. Check the voxel size in "
            "the T1's header, and the surfaces with mne.viz.plot_bem."
        )
    elif not match.is_sure:
        warn(
            "The registration may be wrong: the brain's correlation with the template "
            f"is {match.inner:.2f}, where 0.5 or more is usual. Check the surfaces "
            "with mne.viz.plot_bem."
        )
    if (angle := np.degrees(Rotation.from_matrix(turn).magnitude())) > 70:
        warn(
            f"The head is turned by {angle:.0f}° from the orientation in the T1's "
            "header. If the header is wrong, left and right may be swapped too. That "
            "cannot be seen in the image, so check how the file was converted."
        )


def _check_scalp(image: Volume, pose: Floats) -> None:
    skull = load_template_head().inner_skull.points
    skull = skull[skull[:, 2] > 10]
    rays = skull + np.arange(5, 22, 2)[:, None, None] * unit(skull - [0, -20, 0])
    brain = np.median(image.at(apply_affine(pose, _probes()[0])))
    if (image.at(apply_affine(pose, rays)).max(axis=0) > 0.2 * brain).mean() < 0.3:
        raise ValueError(
            "The T1 is skull-stripped: there is no scalp around its brain, so the "
            "skull and the skin cannot be measured. Pass the image of the whole head."
        )


def _check_coverage(scan: Volume, pose: Floats) -> None:
    atlas, box = load_atlas(), box_around(scan.data > 0, 0)

    def missing(points: Floats) -> float:
        voxels = apply_affine(np.linalg.solve(scan.affine, pose), points)
        first, last = np.array([(part.start, part.stop - 1) for part in box]).T
        return float(((voxels < first) | (voxels > last)).any(axis=1).mean())

    # The registration squeezes the template into a cut brain, hence the margin.
    pial = np.vstack([hemi.pial for hemi in atlas.hemispheres])
    cortex = missing(pial + 6 * unit(pial - pial.mean(axis=0)))
    below = np.argwhere(labelled(atlas.labels, names.CEREBELLAR_CORTEX))[::20]
    cerebellum = missing(apply_affine(atlas.affine, below))
    if cortex > 0.02:
        raise ValueError(
            f"The T1 is a slab, or its field of view cuts the brain: {cortex:.0%} of "
            f"the cortex or more is at its edge or beyond. {NEEDED}"
        )
    if cortex > 0.003 or cerebellum > 0.05:
        part = "cortex" if cortex > 0.003 else "cerebellum"
        warn(
            f"The T1's field of view cuts or touches the {part}, so the brain and the "
            "skull may be too small there."
        )
