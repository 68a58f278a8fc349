"""Compare two forward solutions, source by source and sensor by sensor."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ...io.estimates import estimate_class
from ...io.types import ForwardLike, LabelsLike, ScalarEstimate
from ...measurement.picks import Picks
from ...utils.arrays import Bools, Floats, norm
from ...utils.checks import check_file, check_number, check_option
from ...utils.docs import fill_doc
from ...utils.frozen import freeze
from ...utils.logs import Verbose, verbose
from .matching import SILENT, Matched, match_forwards
from .measures import differences, sloreta_variance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ("relative_error", "rdm", "mag")

_LEAST_LAMBDA2 = 1e-10  # below it, rounding errors do the regularising


@dataclass(frozen=True, eq=False, repr=False)
class _Comparison:
    relative_error: Floats
    rdm: Floats
    mag: Floats
    ord: float
    _matched: Matched

    @property
    def ch_names(self) -> list[str]:
        """The channels that were compared."""
        return self._matched.ch_names.tolist()

    @property
    def ch_pos(self) -> Floats:
        """The channels' positions (n_channels, 3), in m in the head frame."""
        return self._matched.ch_pos.copy()

    def _describe(self, what: str) -> str:
        medians = [f"{name} {_median(getattr(self, name)):.3g}" for name in _MEASURES]
        types = ", ".join(dict.fromkeys(self._matched.ch_types))
        return (
            f"<{type(self).__name__} | {what}{len(self.ch_names)} channels ({types}), "
            f"ord={self.ord:g} | median {', '.join(medians)}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class SensorComparison(_Comparison):
    """How each sensor's view of a region differs; see `ForwardComparison.per_sensor`.

    Attributes
    ----------
    relative_error : array, shape (n_channels,)
        As in `ForwardComparison`, but for each channel of ``ch_names``, over the
        region's sources. All three measures are NaN for a sensor that is blind to
        the region.
    rdm : array, shape (n_channels,)
        The relative difference measure of each channel.
    mag : array, shape (n_channels,)
        The ratio of magnitudes of each channel.
    ord : float
        The norm, 2 or infinity.
    """

    def __repr__(self) -> str:
        return self._describe("")

    @fill_doc
    def plot(self, measure: str = "relative_error", *, show: bool = True) -> "Figure":
        """Draw a measure at the sensors, in a row for each type of channel.

        Parameters
        ----------
        measure : "relative_error" | "rdm" | "mag"
            What to draw.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            Three views and a histogram in each row.
        """
        from .plot import plot_measure

        check_option("measure", measure, _MEASURES)
        values, pos = getattr(self, measure), self._matched.ch_pos
        types = self._matched.ch_types
        rows = {
            f"{kind} sensors": (pos[types == kind], values[types == kind])
            for kind in dict.fromkeys(types)
        }
        return plot_measure(rows, measure, self.ord, show)


@dataclass(frozen=True, eq=False, repr=False)
class ForwardComparison(_Comparison):
    """How each source's gain a differs from the reference's b; see `compare_forward`.

    Attributes
    ----------
    relative_error : array, shape (n_sources,)
        ‖a − b‖ / ‖b‖, as a fraction. All measures are NaN where b is silent, which
        means that it is zero but for rounding.
    rdm : array, shape (n_sources,)
        The relative difference measure ‖a/‖a‖ − b/‖b‖‖, from 0 to 2. It tells how
        the topography changes, and is also NaN where a is silent.
    mag : array, shape (n_sources,)
        The ratio of magnitudes ‖a‖ / ‖b‖, which is 1 if the size is the same.
    ord : float
        The norm, 2 or infinity.
    """

    _lambda2: float

    def __repr__(self) -> str:
        return self._describe(f"{len(self.mag):,} sources, ")

    @property
    def pos(self) -> Floats:
        """The sources that were compared, (n_sources, 3) in m in the head frame."""
        return self._matched.pos

    @cached_property
    def variance_ratio(self) -> Floats:
        """Each source's sLORETA variance with ``fwd``, over that with ``reference``."""
        both = self._matched
        rank = len(both.ch_types) - len(set(both.ch_types) - {"mag", "grad"})
        ours, theirs = (
            sloreta_variance(gain, self._lambda2, rank)
            for gain in (both.gain, both.reference)
        )
        ratio = ours / np.where(np.isnan(self.mag), np.nan, theirs)
        freeze(ratio)
        return ratio

    @verbose
    def per_sensor(
        self, region: LabelsLike | ArrayLike | None = None, *, verbose: Verbose = None
    ) -> SensorComparison:
        """Take the measures over a region's sources, for each sensor.

        Parameters
        ----------
        region : mne.Label | path-like | list | array | None
            One or more labels of the cortex, or a boolean mask or indices of
            the compared sources (see ``pos``). ``None`` is all sources.
        %(verbose)s

        Returns
        -------
        sensors : SensorComparison
            The ``relative_error``, ``rdm`` and ``mag`` of each channel.
        """
        both = self._matched
        inside = _region_mask(region, both)
        logger.info(f"The region holds {inside.sum():,} of the compared sources")
        gains = both.gain[:, inside], both.reference[:, inside]
        measures = _measure(*gains, both, self.ord, "sensors")
        return SensorComparison(*measures, self.ord, both)

    def to_stc(self, measure: str = "relative_error") -> ScalarEstimate:
        """Return a measure as a source estimate with one time point.

        Parameters
        ----------
        measure : "relative_error" | "rdm" | "mag" | "variance_ratio"
            The measure to return.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            The measure at the compared sources, on the reference's source spaces.
        """
        both = self._matched
        return estimate_class(both.kind)(
            self._values(measure)[:, None].copy(),
            [vertices.copy() for vertices in both.vertices],
            tmin=0.0,
            tstep=1.0,
            subject=both.subject,
        )

    @fill_doc
    def plot(self, measure: str = "relative_error", *, show: bool = True) -> "Figure":
        """Draw a measure at the sources. It needs no display and no anatomy.

        Parameters
        ----------
        measure : "relative_error" | "rdm" | "mag" | "variance_ratio"
            What to draw.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            Three views, with the largest differences in front, and a histogram.
        """
        from .plot import plot_measure

        rows = {"sources": (self.pos, self._values(measure))}
        return plot_measure(rows, measure, self.ord, show)

    def _values(self, measure: str) -> Floats:
        check_option("measure", measure, (*_MEASURES, "variance_ratio"))
        return getattr(self, measure)


@verbose
def compare_forward(
    fwd: ForwardLike,
    reference: ForwardLike,
    *,
    picks: Picks = None,
    ord: float | str = 2,
    lambda2: float = 1 / 9,
    verbose: Verbose = None,
) -> ForwardComparison:
    """Measure how a forward solution differs from a reference.

    Channels are matched by name and sources by position. Those that only one forward
    solution has are left out, and logged. Each type of electrode gets an average
    reference over its compared channels. A free source counts as one vector of all
    three orientations. If one forward solution has fixed orientations, the other is
    projected on them.

    Parameters
    ----------
    fwd, reference : mne.Forward | path-like
        The forward solutions.
    picks : str | list | slice | None
        Channel types, names, or indices into ``fwd``'s channels. A type leaves
        out the channels that are bad in either forward; ``None`` is every type.
        Several types get equal weight: each is divided by its norm in ``reference``.
    ord : 2 | numpy.inf
        The norm over sensors, or over a region's sources in ``per_sensor``.
    lambda2 : float
        sLORETA's regularisation, 1 / SNR² as in MNE, for ``variance_ratio``.
    %(verbose)s

    Returns
    -------
    comparison : ForwardComparison
        The ``relative_error``, ``rdm``, ``mag`` and ``variance_ratio`` of each
        source, with ``per_sensor()``, ``to_stc()`` and ``plot()``.
    """
    if np.ndim(ord) or ord not in (2, np.inf, "inf"):
        raise ValueError(f"ord must be 2 or numpy.inf, got {ord!r}.")
    if (lambda2 := check_number("lambda2", lambda2, "1/SNR²")) < _LEAST_LAMBDA2:
        raise ValueError(f"lambda2 must be at least {_LEAST_LAMBDA2:g}, got {lambda2}.")
    both = match_forwards(fwd, reference, picks)
    gains = both.gain.swapaxes(0, 1), both.reference.swapaxes(0, 1)
    measures = _measure(*gains, both, float(ord), "sources")
    freeze(both.pos)
    return ForwardComparison(*measures, float(ord), both, lambda2)


def _measure(
    gain: Floats, reference: Floats, both: Matched, order: float, what: str
) -> tuple[Floats, Floats, Floats]:
    """Return the measures along the first axis, and report the undefined ones."""
    silent = _is_silent(gain, both.gain), _is_silent(reference, both.reference)
    for mask, name, effect in (
        (silent[1], "reference", "measures are"),
        (silent[0] & ~silent[1], "fwd", "RDM is"),
    ):
        if mask.any():
            logger.warning(
                f"{mask.sum():,} of the {len(mask):,} {what} are silent in {name}, so "
                f"their {effect} NaN"
            )
    measures = differences(gain, reference, order, silent)
    freeze(*measures)
    return measures


def _median(values: Floats) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmedian(values))


def _is_silent(part: Floats, whole: Floats) -> Bools:
    usual = np.sqrt(np.einsum("ijk,ijk", whole, whole) / whole.size)
    return norm(norm(part)) <= SILENT * usual * np.sqrt(part[0].size)


def _region_mask(region: Any, both: Matched) -> Bools:
    inside = np.full(len(both.pos), region is None)
    parts = region if isinstance(region, list | tuple) else [region]
    labels = str | PathLike | mne.Label | mne.BiHemiLabel
    if all(isinstance(part, labels) for part in parts):
        for label in parts:
            inside |= _label_mask(label, both)
    elif region is not None:
        try:
            inside[np.atleast_1d(region)] = True
        except IndexError as error:
            raise ValueError(
                "region must be labels, or a boolean mask or indices of the "
                f"{len(inside):,} compared sources ({error})."
            ) from error
    if not inside.any():
        raise ValueError(
            f"The region holds none of the {len(inside):,} compared sources. Choose a "
            "larger region, or check that it belongs to this source space."
        )
    return inside


def _label_mask(label: Any, both: Matched) -> Bools:
    if isinstance(label, str | PathLike):
        label = mne.read_label(check_file(label, "label"), verbose=False)
    if both.kind not in ("surface", "mixed"):
        raise ValueError(
            f"A label needs sources on the cortex, but this source space is of the "
            f"kind {both.kind!r}. Pass a boolean mask, made from the comparison's pos."
        )
    if label.subject and both.subject and label.subject != both.subject:
        raise ValueError(
            f"The label is of the subject {label.subject!r}, but the sources are of "
            f"{both.subject!r}. Morph the label to that subject."
        )
    masks = [np.zeros(len(vertices), bool) for vertices in both.vertices]
    for half in (label.lh, label.rh) if label.hemi == "both" else (label,):
        k = ("lh", "rh").index(half.hemi)
        masks[k] = np.isin(both.vertices[k], half.vertices)
    return np.concatenate(masks)
