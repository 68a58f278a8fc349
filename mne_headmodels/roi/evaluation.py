"""How well a filtered map finds the regions that hold known sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..io.estimates import magnitude, read_estimate
from ..io.types import AnyEstimate, TransLike
from ..utils.arrays import Floats, Ints, norm
from ..utils.checks import PathType, format_names
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from .filters import Filter, check_kernel
from .kernels import centroid
from .places import PlacesLike, locate
from .regions import Regions, RegionsLike, read_regions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ROILocalization:
    """The regions that a map points to; see `evaluate_roi_localization`.

    Attributes
    ----------
    found : tuple of str
        The names of the strongest regions, as many as are truly active, in falling
        order.
    error : array, shape (n_found,)
        The distance from each found region's centroid to the nearest true centroid,
        in m.
    dispersion : array, shape (n_found,)
        The distance from each found region's centroid to the nearest source where the
        map is 3 dB lower, in m. It is infinite if there is no such source.
    """

    found: tuple[str, ...]
    error: Floats
    dispersion: Floats
    _regions: Regions
    _map: Floats
    _marks: dict[str, Ints]

    def __repr__(self) -> str:
        return (
            f"<ROILocalization | {format_names(self.found)} | mean error "
            f"{1e3 * self.error.mean():.1f} mm, dispersion "
            f"{1e3 * self.dispersion.mean():.1f} mm>"
        )

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the filtered map, with the true and the found centroids.

        Parameters
        ----------
        %(show_and_figure)s
        """
        from .plot import plot_cortex

        title = f"Found {format_names(self.found)}; "
        title += f"mean error {1e3 * self.error.mean():.1f} mm"
        places = self._regions.places
        return plot_cortex(places, self._map, "Activity", title, show, self._marks)


@verbose
def evaluate_roi_localization(
    stc: AnyEstimate | PathType,
    labels: RegionsLike,
    src: PlacesLike,
    true: str | int | mne.Label | Sequence[str | int | mne.Label],
    *,
    kernel: str | None = "gaussian",
    width: float | None = None,
    power: bool = False,
    trans: TransLike = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    verbose: Verbose = None,
) -> ROILocalization:
    """Measure the localisation error and the dispersion of a simulated estimate.

    The region with the map's largest value is found first. It is then removed,
    and so on until there are as many as in ``true``.

    Parameters
    ----------
    stc : source estimate | path-like
        Amplitudes, as MNE's inverses give. The map is their root mean square
        over time.
    labels, src
        As in `extract_roi_time_course`.
    true : str | int | mne.Label | list
        The regions that hold the simulated sources: names, indices or labels.
    kernel : str | None
        As in `extract_roi_time_course`. ``None`` leaves the map unfiltered.
    width : float | None
        As in `extract_roi_time_course`.
    power : bool
        Whether to square the map before it is filtered. Either way, −3 dB is
        half the power.
    trans, subject, subjects_dir, verbose
        As in `roi_activation_index`.

    Returns
    -------
    localization : ROILocalization
        The regions that were ``found``, with their ``error`` and ``dispersion``.
    """
    width = check_kernel("mean" if kernel is None else kernel, width)
    stc = read_estimate(stc)
    values = (magnitude(stc.data) ** 2).mean(axis=1) ** (1 if power else 0.5)
    if not np.isfinite(values).all() or not values.any():
        raise ValueError("stc must be finite, and not zero everywhere.")
    regions = read_regions(labels, locate(stc, src, trans, subject, subjects_dir))
    true = _indices(true, regions)
    if kernel is None:
        found = _strongest_sources(regions, values, len(true))
    else:
        scores = Filter(regions, kernel, width).apply(values[:, None])[:, 0]
        found, values = np.argsort(-scores, stable=True), regions.paint(scores)
    found, pos = found[: len(true)], regions.places.pos
    marks = {"true": _centroids(regions, true), "found": _centroids(regions, found)}
    distance = norm(pos[marks["found"], None] - pos)
    low = values <= values[marks["found"], None] * (0.5 if power else np.sqrt(0.5))
    error = distance[:, marks["true"]].min(axis=1)
    dispersion = np.where(low, distance, np.inf).min(axis=1)
    freeze(error, dispersion)
    names = tuple(regions.names[k] for k in found)
    return ROILocalization(names, error, dispersion, regions, values, marks)


def _indices(true: Any, regions: Regions) -> Ints:
    found = []
    for item in true if isinstance(true, list | tuple | np.ndarray) else [true]:
        name = getattr(item, "name", item)
        if isinstance(item, Integral) and 0 <= int(item) < len(regions.names):
            found.append(int(item))
        elif isinstance(name, str) and regions.names.count(name) == 1:
            found.append(regions.names.index(name))
        else:
            raise ValueError(
                f"true holds {name!r}, which is not the name or index of exactly one "
                f"region ({format_names(regions.names)})."
            )
    if not found or len(set(found)) < len(found) or not regions.sizes[found].all():
        raise ValueError(
            "true must hold one or more different regions, and each must have sources."
        )
    return np.array(found)


def _strongest_sources(regions: Regions, values: Floats, n: int) -> Ints:
    """Take the most probable region of the strongest source that is left, n times."""
    left, found = regions.probability.sum(axis=0) > 0, []
    for _ in range(n):
        if not left.any():
            raise ValueError(
                f"The regions overlap too much to find {n} of them without a filter. "
                "Pass a kernel, or fewer true regions."
            )
        source = np.where(left, values, -1).argmax()
        found.append(int(regions.probability[:, [source]].toarray().argmax()))
        left[regions.members(found[-1])[0]] = False
    return np.array(found)


def _centroids(regions: Regions, which: Ints) -> Ints:
    members = map(regions.members, which)
    return np.array([r[centroid(regions.places.pos[r], p)] for r, p in members])
