"""The activation index of anatomical regions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mne.utils import warn

from ..io.estimates import magnitude, read_estimate
from ..io.types import AnyEstimate, TransLike
from ..utils.arrays import Floats, Ints
from ..utils.checks import (
    PathType,
    check_option,
    check_share,
    count_of,
    format_names,
    import_optional,
    select,
)
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from .places import PlacesLike, locate
from .regions import Regions, RegionsLike, read_regions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Peak(NamedTuple):
    """The strongest source's time, value, MNI position in mm, and regions."""

    time: float
    value: float
    mni: Floats
    regions: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class ActivationIndex:
    """Each region's mean activity; see `roi_activation_index`.

    Attributes
    ----------
    data : array, shape (n_regions, n_times)
        The index, in the estimate's unit or, with ``power``, in its square. It is NaN
        for a region without sources.
    times : array, shape (n_times,)
        The times in s.
    nave : array, shape (n_regions,)
        How many estimates each row is the average of.
    power : bool
        Whether the estimate was squared.
    """

    data: Floats
    times: Floats
    nave: Ints
    power: bool
    regions: Regions
    _strongest: tuple[Ints, Floats] | None  # at each time; None for a group

    def __repr__(self) -> str:
        return (
            f"<ActivationIndex | {count_of(len(self.data), 'region')}, "
            f"{count_of(len(self.times), 'time')}, nave={self.nave.max()}>"
        )

    @property
    def names(self) -> list[str]:
        """The regions' names, in the order of ``data``."""
        return list(self.regions.names)

    def active(
        self,
        threshold: float = 0.75,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> list[str]:
        """Return the regions whose index reaches a share of the largest one.

        Parameters
        ----------
        threshold : float
            The share of the largest index that a region must reach, from 0 to 1.
        tmin, tmax : float | None
            The index is averaged over these times, in s; by default over all.

        Returns
        -------
        names : list of str
            The regions, the strongest first. The list is empty if no index is positive.
        """
        values = self.data[:, self._window(tmin, tmax)].mean(axis=1)
        level = check_share("threshold", threshold) * np.nanmax(np.append(values, 0))
        order = np.argsort(-values, kind="stable")
        names = self.regions.names
        return [names[k] for k in order if values[k] >= level and values[k] > 0]

    def get_peak(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        min_probability: float = 0.05,
    ) -> Peak:
        """Return the estimate's strongest source, and the regions that it lies in.

        Parameters
        ----------
        tmin, tmax : float | None
            The times to search, in s.
        min_probability : float
            Regions with a lower probability at the peak are left out.

        Returns
        -------
        peak : named tuple
            ``time``, ``value``, ``mni`` and ``regions``, which maps names to
            probabilities, the highest first. ``mni`` is in mm, as from
            `mne.vertex_to_mni`, or in MNI152 if the atlas is in that frame.
        """
        least = check_share("min_probability", min_probability)
        if self._strongest is None:
            raise ValueError(
                "A group average has no sources. For the group's peak, morph the "
                "estimates to fsaverage and take the index of their mean."
            )
        window, (sources, values) = self._window(tmin, tmax), self._strongest
        when, regions = window[np.nanargmax(abs(values[window]))], self.regions
        there = regions.probability[:, [sources[when]]].toarray()[:, 0]
        found = {
            regions.names[k]: float(there[k])
            for k in np.argsort(-there, kind="stable")
            if there[k] > 0 and there[k] >= least * (1 - 1e-6)  # stored as float32
        }
        mni = 1e3 * regions.places.in_space(regions.mni)[sources[when]]
        return Peak(float(self.times[when]), float(values[when]), mni, found)

    def to_data_frame(self, *, long_format: bool = False) -> "DataFrame":
        """Return the index as a table. It needs pandas.

        Parameters
        ----------
        long_format : bool
            Whether to give the columns ``time``, ``region`` and ``value``, instead
            of ``time`` and one for each region.

        Returns
        -------
        table : pandas.DataFrame
            The index, in the layout of MNE's own tables.
        """
        pandas = import_optional("pandas", "to_data_frame")
        if not long_format:
            rows = np.column_stack([self.times, self.data.T])
            return pandas.DataFrame(rows, columns=["time", *self.names])
        columns = {
            "time": np.tile(self.times, len(self.data)),
            "region": np.repeat(self.names, len(self.times)),
            "value": self.data.flatten(),
        }
        return pandas.DataFrame(columns)

    @fill_doc
    def plot(
        self,
        kind: str = "bar",
        *,
        threshold: float = 0.75,
        tmin: float | None = None,
        tmax: float | None = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the index, averaged over time. It needs no display.

        Parameters
        ----------
        kind : "bar" | "cortex"
            ``"bar"`` draws the 40 strongest regions, left beside right. ``"cortex"``
            draws the index on the sources; a group uses its first member's sources.
        threshold, tmin, tmax
            As in `active`.
        %(show_and_figure)s
        """
        from .plot import plot_bars, plot_cortex

        check_option("kind", kind, ("bar", "cortex"))
        threshold = check_share("threshold", threshold)
        values = self.data[:, self._window(tmin, tmax)].mean(axis=1)
        label = "Activation index" + " (power)" * self.power
        if kind == "bar":
            return plot_bars(self.names, values, threshold, label, show)
        active = format_names(self.active(threshold, tmin=tmin, tmax=tmax), 4)
        title = f"At {threshold:.0%} of the largest or more: {active}"
        regions = self.regions
        return plot_cortex(regions.places, regions.paint(values), label, title, show)

    def _window(self, tmin: float | None, tmax: float | None) -> Ints:
        low = -np.inf if tmin is None else tmin - 1e-9
        high = np.inf if tmax is None else tmax + 1e-9
        window = np.flatnonzero((self.times >= low) & (self.times <= high))
        if not len(window):
            raise ValueError(
                f"No sample lies between tmin={tmin} and tmax={tmax}; the times go "
                f"from {self.times[0]:g} to {self.times[-1]:g} s."
            )
        return window


@verbose
def roi_activation_index(
    stc: AnyEstimate | PathType,
    regions: RegionsLike,
    src: PlacesLike | None = None,
    *,
    power: bool = False,
    label_values: bool = False,
    trans: TransLike = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    verbose: Verbose = None,
) -> ActivationIndex:
    """Average an estimate over each region, weighted by the region's probability.

    Parameters
    ----------
    stc : source estimate | path-like
        A surface, volume or mixed estimate. Vectors and complex values count by
        their magnitude. Signed values cancel in the mean, and give a warning.
    regions : list of mne.Label | ProbabilisticAtlas
        Labels or their files, an atlas, or a FreeSurfer label volume in the form that
        `mne.extract_label_time_course` takes.
    src : mne.SourceSpaces | path-like | mne.Forward | InverseOperator | None
        The sources' positions, which an atlas, the peak and the cortex plot need.
        For a surface, ``None`` reads the subject's white surface.
    power : bool
        Whether to square the estimate first. Blenkmann (2012) defines the index on
        sLORETA's power, so pass ``True`` with MNE's sLORETA, which is an amplitude.
    label_values : bool
        Whether the labels' ``values`` are probabilities to weight by.
    trans : mne.Transform | path-like | None
        The head-to-MRI transform, for source spaces in the head frame.
    subject : str | None
        The subject, if neither ``stc`` nor ``src`` names it.
    subjects_dir : path-like | None
        The folder of subjects, as in MNE. The subject's MRI and ``talairach.xfm`` are
        read from it; fsaverage needs neither.
    %(verbose)s

    Returns
    -------
    index : ActivationIndex
        The index, with a row for each label or for each map in each hemisphere.
    """
    stc = read_estimate(stc)
    places = locate(stc, src, trans, subject, subjects_dir)
    found = read_regions(regions, places, label_values)
    values = _activity(stc.data, power)
    total = np.where(found.sizes, found.probability.sum(axis=1), np.nan)
    data, times = found.probability @ values / total[:, None], stc.times.copy()
    sources = np.nan_to_num(abs(values), copy=False, nan=-1).argmax(axis=0)
    strongest = sources, values[sources, np.arange(len(times))]
    nave = (found.sizes > 0).astype(int)
    freeze(data, times, nave)
    return ActivationIndex(data, times, nave, bool(power), found, strongest)


def _activity(data: Any, power: bool) -> Floats:
    if power or data.ndim == 3 or np.iscomplexobj(data):
        return magnitude(data) ** (2 if power else 1)
    if (negative := data < 0).any():
        warn(
            f"stc is signed ({negative.mean():.1%} of its values are negative), so "
            "sources cancel in a region's mean. The index is defined on sLORETA's "
            "power: pass power=True."
        )
    return np.asarray(data, float)


@verbose
def average_activation_indices(
    indices: Iterable[ActivationIndex], *, verbose: Verbose = None
) -> ActivationIndex:
    """Average the indices of a group; no morphing is needed.

    Parameters
    ----------
    indices : list of ActivationIndex
        The subjects' indices. They must have the same regions, in any order, and the
        same times. Each subject has the same weight, also if an entry is an average.
    %(verbose)s

    Returns
    -------
    average : ActivationIndex
        The mean index. A region that is empty in some subjects is averaged over the
        other subjects, with a warning; ``nave`` counts those subjects.
    """
    indices = list(indices)
    if not indices or not all(isinstance(x, ActivationIndex) for x in indices):
        raise TypeError("indices must be one or more results of roi_activation_index.")
    first = indices[0]
    total, nave = np.zeros(first.data.shape), np.zeros(len(first.data), int)
    for k, index in enumerate(indices):
        rows = _matching_rows(first, index, k)
        count = index.nave[rows]
        total[count > 0] += (count[:, None] * index.data[rows])[count > 0]
        nave += count
    if short := select(first.names, nave < nave.max()):
        warn(
            f"Some subjects have no sources in {format_names(short)}. These regions "
            "are averaged over the other subjects, or are NaN if no subject has "
            "sources there. The result's nave counts the subjects of each region."
        )
    data = total / np.where(nave, nave, np.nan)[:, None]
    freeze(data, nave)
    return ActivationIndex(data, first.times, nave, first.power, first.regions, None)


def _matching_rows(first: ActivationIndex, index: ActivationIndex, k: int) -> Ints:
    if sorted(index.names) != sorted(first.names):
        odd = format_names(sorted(set(index.names) ^ set(first.names)))
        raise ValueError(
            f"The indices 0 and {k} have different regions: {odd}. Compute all indices "
            "with the same atlas or labels."
        )
    if index.times.shape != first.times.shape or not np.allclose(
        index.times, first.times, rtol=0, atol=1e-6
    ):
        raise ValueError(
            f"The indices 0 and {k} have different times. Crop or resample the "
            "estimates to the same times."
        )
    if index.power != first.power:
        raise ValueError(
            f"Only one of the indices 0 and {k} was made with power=True. Compute all "
            "indices with the same value of power."
        )
    rows = np.empty(len(first.data), int)
    rows[np.argsort(first.names, stable=True)] = np.argsort(index.names, stable=True)
    return rows
