"""One time course for each region, by a spatial filter around its centroid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from mne.utils import logger

from ..io.estimates import read_estimate
from ..io.types import AnyEstimate, TransLike
from ..utils.arrays import Floats, Ints
from ..utils.checks import PathType, check_number, check_option
from ..utils.logs import Verbose, verbose
from .kernels import KERNELS, kernel_weights, mode
from .places import PlacesLike, locate
from .regions import Regions, RegionsLike, read_regions


@dataclass(frozen=True, eq=False)
class Filter:
    """A kernel laid over regions."""

    regions: Regions
    kernel: str
    width: float | None
    flip: bool = False

    def apply(self, data: Any) -> Any:
        """Return the regions' values from the sources' (n_sources, ...)."""
        if self.flip and data.ndim == 3:
            raise ValueError(
                "flip is for signed scalar estimates, not for vectors. Pass flip=False."
            )
        if self.kernel == "mode" and (data.ndim == 3 or np.iscomplexobj(data)):
            raise ValueError(
                "Vectors and complex values have no mode. Use another kernel, or pass "
                "their magnitudes."
            )
        shape = len(self.regions.names), *data.shape[1:]
        out = np.full(shape, np.nan, np.result_type(data, float))
        for k, (rows, weights) in self._weights.items():
            if self.kernel == "mode":
                out[k] = mode(np.sign(weights)[:, None] * data[rows])
            else:
                out[k] = np.tensordot(weights, data[rows], 1)
        return out

    @cached_property
    def _weights(self) -> dict[int, tuple[Ints, Floats]]:
        found, places = {}, self.regions.places
        for k in np.flatnonzero(self.regions.sizes).tolist():
            rows, probability = self.regions.members(k)
            weights = probability / probability.sum()
            if self.kernel not in ("mean", "mode"):
                pos = places.pos[rows]
                weights = kernel_weights(pos, probability, self.kernel, self.width)
            if self.flip:
                weights = weights * _signs(self._normals[rows])
            found[k] = rows[weights != 0], weights[weights != 0]
        return found

    @cached_property
    def _normals(self) -> Floats:
        places = self.regions.places
        if places.src is None:
            raise ValueError("flip needs the sources' normals. Pass src.")
        if any(space["type"] == "vol" for space in places.src):
            logger.warning("flip does not change a volume grid, which has no normals")
        return places.gather([space["nn"] for space in places.src])


def _signs(normals: Floats) -> Floats:
    """Align normals with their main direction, as `mne.label_sign_flip` does."""
    along = normals @ np.linalg.svd(normals, full_matrices=False)[2][0]
    return np.where(along * (1 if along.mean() >= 0 else -1) < 0, -1.0, 1.0)


def check_kernel(kernel: str, width: Any) -> float | None:
    """Require a kernel's name, and return its width."""
    check_option("kernel", kernel, KERNELS)
    if width is None or (np.ndim(width) == 0 and width == np.inf):
        return width
    return check_number("width", width, "m")


@verbose
def extract_roi_time_course(
    stc: AnyEstimate | PathType | Iterable[AnyEstimate],
    labels: RegionsLike,
    src: PlacesLike,
    *,
    kernel: str = "gaussian",
    width: float | None = None,
    flip: bool = False,
    trans: TransLike = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    verbose: Verbose = None,
) -> Floats | list[Floats]:
    """Extract each region's time course, with most weight at its centroid.

    Parameters
    ----------
    stc : source estimate | path-like | list | generator
        One or more estimates. They may be surface, volume or mixed, and scalar or
        vector.
    labels : list of mne.Label | ProbabilisticAtlas
        As ``regions`` in `roi_activation_index`. An atlas's probabilities
        multiply the kernel.
    src : mne.SourceSpaces | path-like | mne.Forward | InverseOperator
        The sources' positions and normals.
    kernel : str
        How a region's sources are weighted (Bueno, 2019). The centroid is the region's
        source nearest its centre of mass. Let u be a source's straight distance from
        the centroid, divided by ``width``. The weights are scaled to sum to 1.

        - ``"gaussian"`` is exp(−u²/2).
        - ``"exponential"`` or ``"laplace"`` is exp(−u).
        - ``"cauchy"`` is 1/(1 + u²).
        - ``"student"`` is 1/(1 + u²/3)².
        - ``"triangular"`` is 1 − u, down to 0.
        - ``"centroid"``, ``"mean"`` and ``"mode"`` take the centroid's value, the
          mean and the most common value. They have no width.
    width : float | None
        The kernel's width in m. ``None`` is half the root-mean-square distance of each
        region's sources from its centroid, and √6 times that for the triangle.
    flip : bool
        Whether to reverse the sources whose normals oppose the region's main
        direction, as MNE's ``"mean_flip"`` does. Use it for signed estimates.
    trans, subject, subjects_dir, verbose
        As in `roi_activation_index`.

    Returns
    -------
    time_courses : array, shape (n_labels, n_times) | list of array
        The time courses. Vector estimates give the shape (n_labels, 3, n_times), and
        several estimates give a list. An empty region is NaN, with a warning.
    """
    width, many = check_kernel(kernel, width), isinstance(stc, list | tuple | Iterator)
    out, last, spatial_filter = [], None, None
    for one in map(read_estimate, cast(Iterable[Any], stc) if many else [stc]):
        key = type(one), one.subject, [part.tobytes() for part in one.vertices]
        if spatial_filter is None or key != last:
            places = locate(one, src, trans, subject, subjects_dir)
            spatial_filter = Filter(read_regions(labels, places), kernel, width, flip)
        last = key
        out.append(spatial_filter.apply(one.data))
    return out if many else out[0]


@verbose
def apply_roi_filter(
    stc: AnyEstimate | PathType,
    labels: RegionsLike,
    src: PlacesLike,
    *,
    kernel: str = "gaussian",
    width: float | None = None,
    flip: bool = False,
    trans: TransLike = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    verbose: Verbose = None,
) -> AnyEstimate:
    """Replace each source's values by its region's filtered time course.

    Parameters
    ----------
    stc : source estimate | path-like
        The estimate.
    labels, src, kernel, width, flip, trans, subject, subjects_dir, verbose
        As in `extract_roi_time_course`.

    Returns
    -------
    filtered : source estimate
        An estimate of the same class, on the sources that lie in a region. Where
        regions overlap, a source gets their mean, weighted by probability.
    """
    width, stc = check_kernel(kernel, width), read_estimate(stc)
    places = locate(stc, src, trans, subject, subjects_dir)
    regions = read_regions(labels, places)
    courses = Filter(regions, kernel, width, flip).apply(stc.data)
    kept = regions.probability.sum(axis=0) > 0
    data = regions.paint(courses.reshape(len(courses), -1))[kept]
    masks = np.split(kept, np.cumsum([len(part) for part in places.vertices])[:-1])
    return type(stc)(
        data.reshape(-1, *stc.data.shape[1:]),
        [part[mask] for part, mask in zip(places.vertices, masks, strict=True)],
        stc.tmin,
        stc.tstep,
        places.subject,
    )
