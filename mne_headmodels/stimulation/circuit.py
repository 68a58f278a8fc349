"""A head with its electrodes, and the currents that a user drives through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..forward.make import prepare
from ..io.info import contact_names, is_bipolar, pick_names, read_info
from ..io.types import InfoLike, TransLike
from ..models.adapt import ModelLike
from ..models.fem import FEMModel
from ..sensors.place import SensorOptions, Sensors
from ..utils.arrays import Bools, Floats
from ..utils.checks import format_names, select

Patterns = Mapping[str, float] | Sequence[Mapping[str, float]]

#: In A. Stimulators give up to about 0.02, so a larger value was meant as mA.
_MOST_CURRENT = 0.05
#: The share of a pattern's total current that rounding may leave unbalanced.
_UNBALANCED = 1e-6
#: In m: less than a contact's blur, so that a moved one still touches tissue.
_NUDGE = 2e-4


@dataclass(frozen=True, eq=False)
class Circuit:
    """Checked patterns of current, in a head that is ready to be solved.

    Attributes
    ----------
    ch_names : list of str
        The Info's electrodes and contacts, in its order.
    currents : array, shape (n_patterns, n_channels)
        In A.
    mixing : sparse array, shape (n_channels, n_probes)
        The channels as sums of probes. A bad contact with no position has no probe.
    """

    model: FEMModel
    mri_head_t: mne.Transform
    sensors: Sensors
    ch_names: list[str]
    currents: Floats
    mixing: sparse.csr_array

    @classmethod
    def read(
        cls,
        info: InfoLike,
        trans: TransLike,
        model: ModelLike,
        currents: Patterns,
        contact_size: Mapping[str, ArrayLike] | None,
        solver: str,
    ) -> "Circuit":
        """Check the arguments that stimulation and calibration share."""
        info = read_info(info).copy()
        wanted = {*contact_names(info), *pick_names(info, eeg=True)}
        names = [name for name in info["ch_names"] if name in wanted]
        amperes, bipolar = _read_currents(currents, names), []
        for ch in info["chs"]:
            if is_bipolar(ch):
                bipolar.append(ch["ch_name"])
            elif ch["ch_name"] in wanted:
                ch["loc"][3:6] = 0  # all channels share one reference here
        driven = select(names, amperes.any(axis=0))
        if pairs := [name for name in driven if name in bipolar]:
            raise ValueError(
                f"A current cannot enter the bipolar channels {format_names(pairs)}. "
                "Pass an Info of the single contacts, and a current for each contact."
            )
        info["bads"] = [name for name in info["bads"] if name not in driven]
        options = SensorOptions(meg=False, contact_size=contact_size)
        head, mri_head_t, sensors = prepare(info, trans, model, options, solver)
        rows = [names.index(ch["ch_name"]) for ch in sensors.channels["chs"]]
        mixing = sparse.eye_array(len(names), format="csr")[:, rows] @ sensors.mixing
        _require_a_path(names, amperes, amperes @ mixing)
        meshed = head.ready_for(sensors.probes).meshed()
        return cls(
            meshed, mri_head_t, sensors, names, amperes, sparse.csr_array(mixing)
        )

    @cached_property
    def probe_currents(self) -> Floats:
        """The current into each probe, (n_patterns, n_probes)."""
        return self.currents @ self.mixing

    @property
    def placed(self) -> Bools:
        """Mark the channels that have a position, and so a probe."""
        return np.diff(self.mixing.indptr) > 0

    def position_slopes(self, head: FEMModel, solver: str) -> Floats:
        """Return how the potential from each probe changes as another one moves.

        The shape is (n_probes, n_probes, 3), in V/A per m; scalp electrodes stay. Moved
        copies of the contacts read the potentials, so this takes one solve a probe.
        """
        probes = self.sensors.probes
        contacts, n = probes.contacts, len(probes)
        slopes, m = np.zeros((n, n, 3)), len(contacts)
        if m:
            # A contact's axis is its sheet's normal, so step away from the sheet.
            steps = np.where(contacts.axes > 0, -_NUDGE, _NUDGE)
            moves = (steps[:, :, None] * np.eye(3)).reshape(-1, 3)
            every = contacts[np.r_[np.arange(m), np.arange(m).repeat(3)]]
            every = replace(every, centers=every.centers + np.r_[0 * steps, moves])
            units = sparse.eye_array(n, n + 3 * m, format="csr")
            read = head.solving.sensor_potentials(
                replace(probes, contacts=every), units, solver
            )
            change = read[:, n:].reshape(n, m, 3) - read[:, n - m : n, None]
            slopes[:, n - m :] = change / steps
        return slopes

    def to_channels(self, potentials: Floats) -> Floats:
        """Turn the probes' potentials (n_patterns, n_probes) into the channels'."""
        return np.where(self.placed, (self.mixing @ potentials.T).T, np.nan)


def _read_currents(currents: Any, names: list[str]) -> Floats:
    patterns = [currents] if isinstance(currents, Mapping) else currents
    if not isinstance(patterns, Sequence) or not (
        patterns and all(isinstance(pattern, Mapping) for pattern in patterns)
    ):
        raise TypeError(
            'currents must be like {"A1": 0.001, "A2": -0.001}, in A, or a list of '
            f"such patterns; got {currents!r:.60}."
        )
    out = np.zeros((len(patterns), len(names)))
    column = {name: k for k, name in enumerate(names)}
    for k, pattern in enumerate(patterns):
        what = "currents" if patterns is not currents else f"currents[{k}]"
        if unknown := [repr(name) for name in pattern if name not in column]:
            raise ValueError(
                f"{what} names {format_names(unknown)}, which info does not have "
                f"among its electrodes and contacts: {format_names(names) or 'none'}."
            )
        for name, value in pattern.items():
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(
                    f"{what}[{name!r}] must be a number in A, got {value!r}."
                )
            out[k, column[name]] = value
        _check_pattern(what, out[k])
    return out


def _require_a_path(names: list[str], amperes: Floats, by_probe: Floats) -> None:
    """Refuse a pattern whose current returns at the very place where it enters."""
    for pattern, entering in zip(amperes, by_probe, strict=True):
        if np.abs(entering).sum() <= _UNBALANCED * np.abs(pattern).sum():
            raise ValueError(
                f"The currents of {format_names(select(names, pattern != 0))} cancel, "
                "because these channels share a position. No current would cross the "
                "head. Correct the positions, or leave that pattern out."
            )


def _check_pattern(what: str, amperes: Floats) -> None:
    total, largest = np.abs(amperes).sum(), np.abs(amperes).max(initial=0)
    if not np.isfinite(total) or total == 0:
        raise ValueError(f"The values of {what} must be finite, and not all zero.")
    if largest > _MOST_CURRENT:
        raise ValueError(
            f"{what} reaches {largest:g} A, and the limit is {_MOST_CURRENT:g} A. "
            f"If you meant {largest:g} mA, pass {largest / 1e3:g}."
        )
    if abs(amperes.sum()) > _UNBALANCED * total:
        raise ValueError(
            f"{what} must sum to zero, but sums to {amperes.sum():.3g} A. Name the "
            "channels by which the current returns, with negative values."
        )
