"""The Fisher information of one dipole, with uncertain electrodes and tissues.

The parameters are x, y, z, qx, qy, qz, and the logarithm of each uncertain
conductivity. Jitter is linearised into noise whose covariance depends on them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...forward.lead_field import LeadField
from ...forward.sensitivity.derivatives import (
    electrode_slope,
    nudged,
    source_slope,
    tissue_slope,
)
from ...forward.sensitivity.variants import Tissue
from ...uncertainty.unknowns import jitter_correlation
from ...utils.arrays import Floats, Ints, dot, norm, unit
from ...utils.checks import check_number
from .descent import Quadratic
from .fields import Fields

_MOST_JITTER = 0.25  # over the scalp's radius


@dataclass(frozen=True, eq=False)
class Doubts:
    """The jitter and the uncertain conductivities, which a `Likelihood` allows for.

    Attributes
    ----------
    jitter : float
        The electrodes' SD in m along each tangent.
    length : float | None
        Its correlation length in m.
    tissues : dict
        The SD of each uncertain conductivity, over its value.
    """

    jitter: float
    length: float | None
    tissues: dict[Tissue, float]

    @classmethod
    def read(
        cls, lead_field: LeadField, jitter: Any, length: Any, std: Any
    ) -> "Doubts":
        """Check the user's arguments."""
        jitter = check_number("jitter", jitter, "m", zero=True)
        if jitter > _MOST_JITTER * min(lead_field.shells[-1].radius, 0.1):
            raise ValueError(
                f"jitter is {jitter:g} m, which is too large for this head. Check that "
                "it is in metres, not mm."
            )
        if length is not None:
            length = check_number("jitter_length", length, "m")
        if std is not None and not isinstance(std, Mapping):
            raise TypeError(
                f'conductivity_std must be like {{"skull": SD in S/m}}; got {std!r}.'
            )
        tissues = {}
        for name, value in (std or {}).items():
            tissue = Tissue.of(lead_field.model, name)
            if np.ndim(value) or value != np.inf:
                value = check_number(
                    f"conductivity_std of {name}", value, "S/m", zero=True
                )
            if value:
                tissues[tissue] = value / tissue.value
        return cls(jitter, length, tissues)

    def require_electrodes(self, types: Any) -> None:
        """Refuse jitter if none of these channel types is on the scalp."""
        if self.jitter and "eeg" not in types:
            raise ValueError(
                "jitter moves scalp electrodes, but no good EEG channel is in use. "
                "MEG sensors and intracranial contacts do not jitter: pass jitter=0."
            )


@dataclass(frozen=True, eq=False)
class Terms:
    """The model of n dipoles' whitened data, with its slopes in p parameters.

    Attributes
    ----------
    mean, slopes : array, shape (n, rank) and (n, p, rank)
        The expected data.
    silent : array, shape (n, 3, 3)
        The projector on the orientations that the model cannot tell from silence.
    gradient, bends : array, shape (n, 3, n_electrodes) and (n, p, 3, n_electrodes)
        With jitter, the potential's gradient along the scalp times the SD.
    """

    mean: Floats
    slopes: Floats
    silent: Floats
    gradient: Floats | None
    bends: Floats | None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The Gaussian law of whitened data.

    Without ``noisy``, jitter is all the noise. With ``blurred`` the mean has the
    second-order effect of jitter, which flattens a map and makes a source look deeper.
    """

    fields: Fields
    doubts: Doubts
    noisy: bool = True
    blurred: bool = False

    def prepare(self) -> None:
        """Do the solves now, so that threads do not each start them."""
        lead_field = self.fields.lead_field
        ups = [nudged(lead_field, tissue, 1) for tissue in self.doubts.tissues]
        for tissue in self.doubts.tissues:
            nudged(lead_field, tissue, -1)
        for each in [lead_field, *ups] if self.doubts.jitter else []:
            electrode_slope(each)

    @property
    def _columns(self) -> slice:
        return self.fields.lead_field.sensors.probes.electrode_columns

    @cached_property
    def _moved(self) -> Ints:
        """The electrodes that the channels use."""
        return np.unique(self.fields.mixing[:, self._columns].indices)

    @cached_property
    def _whitener(self) -> Floats:
        """The whitened channels as sums of those electrodes."""
        return self.fields.matrix[:, self._columns][:, self._moved]

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        """A basis (rank, r) of the data that electrodes reach, and the map onto it."""
        left, values, right = np.linalg.svd(self._whitener, full_matrices=False)
        keep = values > 1e-9 * values[0]
        return left[:, keep], values[keep, None] * right[keep]

    @cached_property
    def _correlation(self) -> Floats | None:
        if self.doubts.length is None:
            return None
        places = self.fields.lead_field.sensors.probes.electrodes[self._moved]
        return jitter_correlation(places, self.doubts.length)

    def terms(self, pos: Floats, moments: Floats) -> Terms:
        """Evaluate the model for dipoles (n, 3) and (n, 3)."""
        fields, lead_field = self.fields, self.fields.lead_field
        gain, slope = fields.slope(pos)
        mean, moves = _times(moments, gain), _times(moments, slope)
        silent: Floats = np.zeros((len(pos), 3, 3))
        if fields.measurement.meg_only:
            silent, moves, gain = self._without_silent(gain, slope, moments)
        tissues = [
            fields.whiten(moments[:, None] @ tissue_slope(lead_field, tissue, pos))
            for tissue in self.doubts.tissues
        ]
        slopes = np.concatenate([moves, gain, *tissues], axis=1)
        if not self.doubts.jitter:
            return Terms(mean, slopes, silent, None, None)
        gradient, bends = self._along_scalp(pos, moments)
        if gradient.shape[1] > 3:
            blur = self.doubts.jitter / 2 * self._whitener.T
            mean = mean + gradient[:, 3] @ blur
            slopes += bends[:, :, 3] @ blur
        return Terms(mean, slopes, silent, gradient[:, :3], bends[:, :, :3])

    def _without_silent(
        self, gain: Floats, slope: Floats, moments: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Keep the model's error in a silent orientation from passing for signal."""
        lead_field, floor = self.fields.lead_field, self.fields.floor
        values, vectors = np.linalg.eigh(gain @ gain.mT)
        # Near a sphere's centre all orientations are weak, but the slope is not.
        steep = (0.2 * lead_field.shells[0].radius) ** 2 * (slope**2).sum((1, 2, 3)) / 4
        mute = values <= floor**2 * np.maximum(values[:, -1], steep)[:, None]
        silent = (vectors * mute[:, None]) @ vectors.mT
        hidden = _times(moments, silent)
        heard = moments - hidden
        heard[norm(heard) < 2 * floor * norm(moments)] = 0
        # A moment that stays silent as it moves can only turn into a visible one.
        scale = np.where(mute, np.inf, values)[..., None] ** -0.5
        basis = scale * vectors.mT @ gain
        moves = _times(heard, slope) + _times(moments - heard, slope) @ basis.mT @ basis
        # A detailed head's floor is above many real fields, which cost information.
        return (
            silent,
            moves,
            gain if not lead_field.model.accuracy.continuous else gain - silent @ gain,
        )

    def _along_scalp(self, pos: Floats, moments: Floats) -> tuple[Floats, Floats]:
        lead_field = self.fields.lead_field
        # Linear elements have no second derivative.
        laplacian = self.blurred and lead_field.model.accuracy.continuous
        # A gain is the gradient of a lead potential, so its slope is symmetric:
        # one difference along the moment gives all three slopes of q · gain.
        along = np.where(norm(moments)[:, None] > 0, unit(moments), [0, 0, 1.0])
        gain, slope = source_slope(
            lead_field, electrode_slope(lead_field, laplacian), pos, along[:, None]
        )
        gradient = np.einsum("nq,nqxe->nxe", moments, gain)
        bends = [norm(moments)[:, None, None, None] * slope[:, 0], gain]
        for tissue in self.doubts.tissues:
            other = electrode_slope(nudged(lead_field, tissue, 1), laplacian)(pos)
            change = np.einsum("nq,nqxe->nxe", moments, other) - gradient
            bends.append(change[:, None] / lead_field.model.accuracy.tissue_step)
        return (
            self.doubts.jitter * gradient[..., self._moved],
            self.doubts.jitter * np.concatenate(bends, axis=1)[..., self._moved],
        )

    def fisher(self, terms: Terms) -> Floats:
        """Return the information (n, p, p), without the conductivities' prior."""
        return self.quadratic(terms, terms.mean).curvature

    def quadratic(self, terms: Terms, data: Floats) -> Quadratic:
        """Return -2 log likelihood of data (n, rank), its score and information."""
        residual = data - terms.mean
        if terms.gradient is None or terms.bends is None:
            return Quadratic.of(residual, terms.slopes)
        basis, spread = self._reach
        both = np.concatenate([residual[:, None], terms.slopes], axis=1)
        inside = both @ basis
        outside = (both - inside @ basis.T) * self.noisy
        cov = self._covariance(terms.gradient)
        inverse = np.linalg.inv(cov)
        weighted = inside @ inverse
        products = outside @ outside.mT + weighted @ inside.mT
        score, trace = self._of_covariance(
            terms.gradient,
            terms.bends,
            spread.T @ inverse @ spread,
            weighted[:, 0] @ spread,
        )
        # Slopes past the bends' are of unknowns that leave the jitter as it is.
        more = 0, terms.slopes.shape[1] - terms.bends.shape[1]
        score, trace = (
            np.pad(score, [(0, 0), more]),
            np.pad(trace, [(0, 0), more, more]),
        )
        cost = products[:, 0, 0]
        if residual.any():
            cost = cost + np.linalg.slogdet(cov)[1]
        return Quadratic(cost, products[:, 1:, 0] + score, products[:, 1:, 1:] + trace)

    def _covariance(self, gradient: Floats) -> Floats:
        spread = self._reach[1]
        if self._correlation is None:
            cov = (spread * (gradient**2).sum(axis=1)[:, None]) @ spread.T
        else:
            cov = spread @ (self._correlation * (gradient.mT @ gradient)) @ spread.T
        rows = np.arange(len(spread))
        cov[:, rows, rows] += self.noisy + 1e-12 * cov[:, rows, rows].mean(1)[:, None]
        return cov

    def _of_covariance(
        self, gradient: Floats, bends: Floats, precision: Floats, pull: Floats
    ) -> tuple[Floats, Floats]:
        """Return what the covariance's slopes S' add to the score and the information.

        With the precision M and the weighted residual b at the electrodes, those
        are (b S' b - tr M S') / 2 and tr(M S'ᵢ M S'ⱼ) / 2.
        """
        if self._correlation is None:
            half = (gradient[:, None] * bends).sum(axis=2)
            excess = pull**2 - np.diagonal(precision, axis1=1, axis2=2)
            return dot(half, excess[:, None]), 2 * half @ precision**2 @ half.mT
        n, p = bends.shape[:2]
        score, trace = np.empty((n, p)), np.empty((n, p, p))
        for k in range(n):  # one at a time stays in the cache
            half = self._correlation * (gradient[k].T @ bends[k])
            product = precision[k] @ (half + half.mT)
            score[k] = (
                half @ pull[k] @ pull[k] - np.trace(product, axis1=1, axis2=2) / 2
            )
            trace[k] = product.reshape(p, -1) @ product.mT.reshape(p, -1).T / 2
        return score, trace


def _times(moments: Floats, gain: Floats) -> Floats:
    """Sum over the dipole's axis, which is the last but one."""
    return np.einsum("nq,n...qm->n...m", moments, gain)
