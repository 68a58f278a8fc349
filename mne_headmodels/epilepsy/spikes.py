"""Choose the interictal spikes that one dipole can stand for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger

from ..io.objects import read_dipoles, read_epochs
from ..io.types import DipolesLike, EpochsLike
from ..measurement.picks import Picks, read_picks
from ..utils.arrays import Bools, Floats
from ..utils.checks import check_number, check_share, count_of
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_REACH = 0.006  # s on each side of the peak


@dataclass(frozen=True, eq=False, repr=False)
class SpikeSelection:
    """Each spike's measures of quality; see `select_spikes`.

    Attributes
    ----------
    keep : array of bool, shape (n_spikes,)
        Which spikes meet every criterion. You can index epochs and dipoles with it.
    snr : array, shape (n_spikes,)
        The mean power in the spike's interval over that in the rest of the
        epoch. It is NaN if the power never falls to half.
    explained : array, shape (n_spikes,)
        The first principal component's share of the energy in that interval.
    gof : array, shape (n_spikes,) | None
        The dipoles' goodness of fit in percent, if dipoles were given.
    peak_times : array, shape (n_spikes,)
        The time of each spike's largest power, in s.
    """

    keep: Bools
    snr: Floats
    explained: Floats
    gof: Floats | None
    peak_times: Floats
    _limits: tuple[float, float, float]
    _peaks: mne.Evoked

    def __repr__(self) -> str:
        return f"<SpikeSelection | {self.keep.sum()} of {len(self.keep)} spikes kept>"

    def to_evoked(self) -> mne.Evoked:
        """Return all spikes' peaks as successive samples, to fit a dipole to each.

        Returns
        -------
        peaks : mne.Evoked
            The peaks, with every channel of the epochs and ``nave=1``.
        """
        return self._peaks.copy()

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Draw each spike's measures against their limits.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            A panel for each criterion.
        """
        from .plot_spikes import plot_selection

        snr, explained, gof = self._limits
        panels = {
            "SNR (power)": (self.snr, snr),
            "First component (%)": (100 * self.explained, 100 * explained),
        }
        if self.gof is not None:
            panels["Goodness of fit (%)"] = self.gof, gof
        return plot_selection(panels, self.keep, show)


@verbose
def select_spikes(
    epochs: EpochsLike,
    dipoles: DipolesLike | None = None,
    *,
    picks: Picks = None,
    min_snr: float = 1.5,
    min_explained: float = 0.9,
    min_gof: float = 60.0,
    verbose: Verbose = None,
) -> SpikeSelection:
    """Judge single spikes by their SNR, first principal component and dipole fit.

    A spike's interval is the stretch around its peak in which the power, summed
    over channels, stays above half the peak's. For the principal component it
    reaches at least 6 ms, and one sample, to each side.

    Parameters
    ----------
    epochs : mne.Epochs | path-like
        Filtered epochs with one spike each. The default limits are those of Blenkmann
        (2012), for ±200 ms at 3-40 Hz. EEG is judged with an average reference.
    dipoles : mne.Dipole | list of mne.Dipole | path-like | None
        One position for each spike; or a list with a fit for each, of which the
        time nearest the peak counts. ``None`` leaves the goodness of fit out.
    picks : str | list | slice | None
        Channels of one type. ``None`` is the data channels. Bad ones are left out.
    min_snr : float
        The least ratio of the power in the spike's interval to the power outside it.
    min_explained : float
        The least share of the first principal component, from 0 to 1.
    min_gof : float
        The least goodness of fit, in percent as in MNE.
    %(verbose)s

    Returns
    -------
    selection : SpikeSelection
        Which spikes to ``keep``, and each spike's measures.
    """
    limits = (
        check_number("min_snr", min_snr, "(a ratio)", zero=True),
        check_share("min_explained", min_explained),
        check_number("min_gof", min_gof, "percent", zero=True),
    )
    epochs = read_epochs(epochs)
    if not len(epochs) or len(epochs.times) < 5:
        raise ValueError(
            "There must be at least one epoch, of five samples or more; got "
            f"{count_of(len(epochs), 'epoch')} of {len(epochs.times)} samples."
        )
    reach = max(int(_LEAST_REACH * epochs.info["sfreq"] + 1e-6), 1)
    measures = [_measure(spike, reach) for spike in _picked(epochs, picks)]
    peaks, snr, explained = map(np.array, zip(*measures, strict=True))
    times, keep = epochs.times[peaks], (snr >= limits[0]) & (explained >= limits[1])
    gof = None if dipoles is None else _goodness(dipoles, times)
    if gof is not None:
        keep &= gof >= limits[2]
    logger.info(f"Kept {keep.sum()} of the {len(keep)} spikes")
    data = epochs.get_data(copy=False)[np.arange(len(peaks)), :, peaks]
    evoked = mne.EvokedArray(data.T, epochs.info, comment="peaks", nave=1)
    freeze(keep, snr, explained, times)
    return SpikeSelection(keep, snr, explained, gof, times, limits, evoked)


def _picked(epochs: Any, picks: Any) -> Floats:
    types = dict(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    names = read_picks("data" if picks is None else picks, types)
    names = [name for name in names if name not in epochs.info["bads"]]
    if len(names) < 3:
        raise ValueError(
            f"A topography needs 3 good channels, got {len(names)}. Pick more channels."
        )
    some = epochs.copy().pick(names)
    kinds, data = some.get_channel_types(unique=True), some.get_data(copy=False)
    if len(kinds) > 1:
        raise ValueError(
            "Powers of different units cannot be added. With picks, pick one of "
            f"{sorted(kinds)}."
        )
    if not np.isfinite(data).all():
        raise ValueError(
            "The epochs hold values that are not finite. Drop those epochs, or mark "
            "those channels as bad."
        )
    return data - data.mean(axis=1, keepdims=True) if kinds == ["eeg"] else data


def _measure(spike: Floats, reach: int) -> tuple[int, float, float]:
    """Return the peak's sample, the SNR and the first component's share."""
    power = (spike**2).sum(axis=0)
    peak = int(power.argmax())
    low = np.flatnonzero(power <= power[peak] / 2)
    if not power[peak]:
        return peak, np.nan, np.nan
    start, stop = low[low < peak].max(initial=-1) + 1, len(power)
    stop = low[low > peak].min(initial=stop)
    rest = np.r_[power[:start], power[stop:]]
    with np.errstate(divide="ignore"):
        snr = power[start:stop].mean() / rest.mean() if len(rest) else np.nan
    window = spike[:, max(min(start, peak - reach), 0) : max(stop, peak + reach + 1)]
    energy = np.linalg.svd(window, compute_uv=False) ** 2
    return peak, snr, energy[0] / energy.sum()


def _goodness(dipoles: Any, times: Floats) -> Floats:
    fits = read_dipoles(dipoles)
    if len(fits) == len(times):
        pairs = zip(fits, times, strict=True)
        gof = [fit.gof[abs(fit.times - time).argmin()] for fit, time in pairs]
    elif len(gof := [value for fit in fits for value in fit.gof]) != len(times):
        raise ValueError(
            f"There are {len(gof)} dipoles for {len(times)} spikes. Fit one dipole to "
            "each spike, for instance to the selection's to_evoked()."
        )
    values = np.array(gof, float)
    freeze(values)
    return values
