"""The whitened fields of dipoles, and the orientations that sensors can see."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy import sparse

from ...forward.lead_field import LeadField, load_lead_field
from ...forward.sensitivity.derivatives import source_slope
from ...io.info import CONTACT_KINDS, MEG_TYPES
from ...io.objects import read_cov, read_evoked
from ...measurement.whitening import Measurement, measure_evoked
from ...uncertainty.description import Uncertainty
from ...uncertainty.region import ConfidenceRegion
from ...uncertainty.unknowns import Unknowns
from ...utils.arrays import Floats, Ints, dot, norm

#: As in MNE, an orientation whose field is under this share of the strongest
#: is not fitted to MEG.
WEAK = 0.2
ROUNDING = 1e-6
_KEPT = 0.5  # how far a slope is kept, over the step that it is taken with
EXACT_HEAD = (
    "The confidence limits assume an exact head model and co-registration, and are too "
    "narrow for real data. Pass uncertainty=Uncertainty.typical(lead_field)"
)


@dataclass(frozen=True, eq=False)
class Fields:
    """A lead field, seen through some channels' whitener."""

    lead_field: LeadField
    measurement: Measurement

    @cached_property
    def mixing(self) -> sparse.csr_array:
        """The channels as sums of probes."""
        return self.measurement.channels.selection @ self.lead_field.sensors.mixing

    @cached_property
    def matrix(self) -> Floats:
        """The whitened channels as sums of probes, (rank, n_probes)."""
        return np.ascontiguousarray(self.measurement.whitener @ self.mixing)

    @property
    def has_contacts(self) -> bool:
        """Whether some channels are intracranial."""
        return bool(set(self.measurement.types) & set(CONTACT_KINDS))

    @property
    def floor(self) -> float:
        """The share of the strongest orientation's field that counts as none."""
        return (
            self.lead_field.model.accuracy.floor
            if self.measurement.meg_only
            else ROUNDING
        )

    @property
    def weak(self) -> float:
        """The share under which a cautious fit leaves the third orientation out."""
        cautious = (
            set(self.measurement.types) & set(MEG_TYPES) and not self.has_contacts
        )
        return WEAK if cautious else self.floor

    def unknowns(self, uncertainty: Uncertainty) -> Unknowns:
        """Return the unknowns that bear on these channels; nothing is solved yet."""
        used = np.zeros(self.mixing.shape[1], bool)
        used[self.mixing.indices] = True
        return Unknowns.of(uncertainty, self.lead_field, used)

    def whiten(self, values: Floats) -> Floats:
        """Turn the last axis from probes into whitened channels."""
        flat = values.reshape(-1, values.shape[-1]) @ self.matrix.T
        return flat.reshape(*values.shape[:-1], -1)

    def gain(self, pos: Floats) -> Floats:
        """Return the gain (n, 3, rank)."""
        return self.whiten(self.lead_field.probe_gain(pos))

    def slope(self, pos: Floats, central: bool = True) -> tuple[Floats, Floats]:
        """Return the gain, and its slope (n, 3, 3, rank) along each axis in turn."""
        field = self.lead_field.probe_gain
        gain, slope = source_slope(self.lead_field, field, pos, central=central)
        return self.whiten(gain), self.whiten(slope)

    def restrained(self, pos: Floats, weak: float) -> tuple[Floats, Floats, Floats]:
        """Return `visible`, and the gain and slope of those orientations alone."""
        return restrain(*self.slope(pos, central=False), weak)

    def readings(self, pos: Floats, moments: Floats) -> Floats:
        """Return each dipole's readings (n, n_channels) in SI units."""
        gain = self.lead_field.probe_gain(pos)
        return (self.mixing @ (moments[:, None] @ gain)[:, 0].T).T


class KeptSlopes:
    """`Fields.slope` for some moving dipoles, taken anew only after a long move.

    Linear elements give a slope over a step of a millimetre or two, which costs six
    more gains. It hardly changes over the short moves that end a descent.
    """

    def __init__(self, fields: Fields, n: int) -> None:
        lead_field, self._fields = fields.lead_field, fields
        step = lead_field.model.accuracy.source_step * lead_field.shells[0].radius
        self._reach = step * _KEPT
        self._places = np.full((n, 3), np.inf)
        self._slopes = np.empty((n, 3, 3, len(fields.matrix)))

    def __call__(self, pos: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the gain and the slope of the dipoles ``rows`` at new places."""
        far = norm(pos - self._places[rows]) > self._reach
        gain = np.empty((len(pos), *self._slopes.shape[2:]))
        if far.any():
            self._places[rows[far]] = pos[far]
            gain[far], self._slopes[rows[far]] = self._fields.slope(pos[far], False)
        if not far.all():
            gain[~far] = self._fields.gain(pos[~far])
        return gain, self._slopes[rows]


def restrain(gain: Floats, slope: Floats, weak: float) -> tuple[Floats, Floats, Floats]:
    """Return `visible`, and the gain and slope of those orientations alone."""
    values, vectors, keep = principal_axes(gain, weak)
    seen = (vectors * keep[:, None]) @ vectors.mT
    if keep.all():
        return seen, gain, slope
    # The kept orientations turn as the source moves, by first-order perturbation.
    change = slope @ gain.mT[:, None]
    change = vectors.mT[:, None] @ (change + change.mT) @ vectors[:, None]
    across = keep[:, :, None] != keep[:, None]
    gaps = np.where(across, np.abs(values[:, :, None] - values[:, None]), np.inf)
    turn = vectors[:, None] @ (change / gaps[:, None]) @ vectors.mT[:, None]
    return seen, seen @ gain, seen[:, None] @ slope + turn @ gain[:, None]


def principal_axes(gain: Floats, weak: float) -> tuple[Floats, Floats, Any]:
    """Return the powers, orientations as columns, and which of them to fit."""
    values, vectors = np.linalg.eigh(gain @ gain.mT)
    least = np.array([weak, ROUNDING, 0.0]) ** 2
    return values, vectors, values > least * values[:, -1:]


def visible(gain: Floats, weak: float) -> Floats:
    """Return the projectors (n, 3, 3) on the orientations to fit."""
    _, vectors, keep = principal_axes(gain, weak)
    return (vectors * keep[:, None]) @ vectors.mT


def unmixing(gain: Floats, weak: float) -> Floats:
    """Return R (n, 3, 3): the rows of R G are orthonormal or zero, and q = Rᵀ R G y."""
    values, vectors, keep = principal_axes(gain, weak)
    return vectors.mT / np.sqrt(np.where(keep, values, np.inf))[..., None]


@dataclass(frozen=True, eq=False)
class Recording:
    """An evoked response with its `Fields`; ``white`` is (n_times, rank)."""

    evoked: mne.Evoked
    fields: Fields
    white: Floats

    @classmethod
    def read(
        cls, evoked: Any, cov: Any, lead_field: Any, **options: Any
    ) -> "Recording":
        """Read, check and whiten the arguments that all fits share."""
        evoked, cov = read_evoked(evoked), read_cov("cov", cov)
        lead_field = load_lead_field(lead_field)
        measurement = measure_evoked(
            evoked,
            cov,
            lead_field.sensors.info,
            "lead field",
            **options,
        )
        white = (measurement.whitener @ measurement.data_of(evoked)).T
        return cls(evoked, Fields(lead_field, measurement), white)

    def unknowns(self, uncertainty: Uncertainty | None) -> Unknowns | None:
        """Check what is not known, do its solves, and say what the limits allow for."""
        if uncertainty is None:
            return None
        unknowns = self.fields.unknowns(uncertainty)
        logger.info(f"The fit and its limits allow for {uncertainty}")
        unknowns.prepare()
        return unknowns

    def require_signal(self) -> None:
        """Refuse data that hold nothing to fit."""
        if not self.white.any():
            raise ValueError("The evoked data are zero, so there is nothing to fit.")

    def dipole(
        self,
        pos: Floats,
        amplitude: Floats,
        ori: Floats,
        left: Floats,
        conf: dict[str, Floats] | None,
        n_fitted: int | Ints,
        white: Floats | None = None,
    ) -> mne.Dipole:
        """Return the result of a fit that leaves ``left`` of the whitened data.

        A fit that weighs the data further passes them as ``white``.
        """
        white = self.white if white is None else white
        n_times, rank = white.shape
        power, khi2 = dot(white, white), dot(left, left)
        return mne.Dipole(
            self.evoked.times.copy(),
            pos,
            amplitude,
            ori,
            100 * (power - khi2) / np.where(power > 0, power, np.inf),
            self.evoked.comment,
            conf,
            khi2,
            np.full(n_times, rank - n_fitted),
        )

    def region(self, pos: Floats, cov: Floats) -> ConfidenceRegion:
        """Return the regions of places whose covariances (n, 3, 3) may be infinite."""
        lead_field = self.fields.lead_field
        return ConfidenceRegion(
            pos.copy(), cov.copy(), lead_field.model, lead_field.head_model_t
        )

    def residual(self, fitted: Floats) -> mne.Evoked:
        """Return the data less ``fitted`` (n_times, n_channels), projected."""
        measurement = self.fields.measurement
        residual = self.evoked.copy().apply_proj(verbose=False)
        rows = [residual.ch_names.index(name) for name in measurement.names]
        left = measurement.data_of(self.evoked) - fitted.T
        residual.data[rows] = measurement.projector @ left
        return residual
