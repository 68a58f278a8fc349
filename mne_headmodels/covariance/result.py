"""The result of `compute_kronecker_covariance`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import mne

from ..utils.arrays import Floats
from ..utils.docs import fill_doc

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class KroneckerCovariance:
    """Noise whose covariance is the product of a spatial and a temporal factor.

    Make one with `compute_kronecker_covariance`.

    Attributes
    ----------
    spatial : mne.Covariance
        The covariance between channels, of one trial.
    temporal : array, shape (n_times, n_times)
        The covariance between samples, with mean diagonal 1.
    times : array, shape (n_times,)
        The samples' times in s.
    shrinkage : float
        The share of the target in ``spatial``, from 0 to 1. With several modalities,
        it is their mean share, weighted by their ranks.
    temporal_shrinkage : float
        The share of the target in ``temporal``, from 0 to 1.
    spatial_target : array, shape (n_channels, n_channels) | None
        The fitted target of ``spatial``, in the same units. It is ``None`` for the
        methods that do not shrink.
    temporal_target : array, shape (n_times, n_times) | None
        The fitted target of ``temporal``, or ``None``.
    parameters : dict
        The targets' fitted parameters. ``"radius"`` is that of the dipole layer, as a
        share of the scalp's. The damped cosine has a ``"decay"`` in 1/s and a
        ``"frequency"`` in Hz.
    """

    spatial: mne.Covariance
    temporal: Floats
    times: Floats
    shrinkage: float
    temporal_shrinkage: float
    spatial_target: Floats | None
    temporal_target: Floats | None
    parameters: dict[str, float]
    # The spatial and temporal sample covariances, to draw the fits against.
    _samples: tuple[Floats, Floats] = field(kw_only=True)

    def __repr__(self) -> str:
        return (
            f"<KroneckerCovariance | {self.spatial['method']}, "
            f"{self.spatial['dim']} channels, {len(self.times)} samples, shrinkage "
            f"{self.shrinkage:.2f} in space and {self.temporal_shrinkage:.2f} in time>"
        )

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Draw both estimates beside their targets, as correlations.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            A row for space and one for time: the estimate, the target, and the
            fit of both to the sample's correlations.
        """
        from .plot import Factor, plot_kronecker

        space = Factor(
            self._samples[0], self.spatial.data, self.spatial_target, self.shrinkage
        )
        time = Factor(
            self._samples[1],
            self.temporal,
            self.temporal_target,
            self.temporal_shrinkage,
        )
        return plot_kronecker(space, time, self.times, self.parameters, show)
