"""Measured artefacts: which can be used, and how they depend on the unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mne.utils import logger
from scipy import sparse

from ..utils.arrays import Bools, Floats
from ..utils.checks import check_number, count_of
from .circuit import Circuit

#: In m: the unit of the contacts' misplacements, whose variance is estimated.
SHIFT = 1e-3


def read_potentials(
    potentials: Any, circuit: Circuit, bads: list[str], saturation: float | None
) -> Floats:
    """Return (n_patterns, n_channels) in V, with NaN for all that cannot be used."""
    shape, data = circuit.currents.shape, np.array(potentials, float, ndmin=2)
    if data.shape != shape:
        raise ValueError(
            f"potentials must have the shape {shape}: a row for each pattern, and a "
            f"column for each electrode and contact of info; got {data.shape}. Use NaN "
            "for what was not measured."
        )
    own = (circuit.probe_currents != 0) @ abs(circuit.mixing).T
    lost = np.isin(circuit.ch_names, bads) | ~circuit.placed
    data[(own > 0) | lost | np.isinf(data)] = np.nan
    clipped = _tied_extremes(data)
    if saturation is not None:
        clipped |= np.abs(data) >= check_number("saturation", saturation, "V")
    if clipped.any():
        logger.info(f"Leaving out {count_of(clipped.sum(), 'saturated value')}")
    data[clipped] = np.nan
    return data


def _tied_extremes(data: Floats) -> Bools:
    """Mark the extremes that several values share, as they do when clipped."""
    clipped = np.zeros(data.shape, bool)
    for values in data, -data:
        for axis in 1, None:
            top = np.fmax.reduce(values, axis, keepdims=True)
            tied = np.abs(values - top) <= 1e-9 * np.abs(top)
            clipped |= tied & (tied.sum(axis, keepdims=True) > 1)
    return clipped


@dataclass(frozen=True, eq=False)
class Artefacts:
    """The values of a circuit that are ``used``, as one vector."""

    circuit: Circuit
    used: Bools

    @cached_property
    def references(self) -> sparse.csr_array:
        """The slopes for each pattern's reference; a bipolar channel has none."""
        pattern, channel = np.nonzero(self.used)
        single = self.circuit.mixing.sum(axis=1)[channel]
        shape = len(pattern), len(self.used)
        return sparse.csr_array((single, (np.arange(len(pattern)), pattern)), shape)

    @cached_property
    def _groups(self) -> list[Bools]:
        """The values of each pattern on the scalp, and those on the contacts."""
        pattern, channel = np.nonzero(self.used)
        scalp = self.circuit.mixing[:, self.circuit.sensors.probes.electrode_columns]
        group = 2 * pattern + (np.diff(scalp.indptr) > 0)[channel]
        return [group == k for k in np.unique(group)]

    def centered(self, values: Floats) -> Floats:
        """Take each pattern's median off its values."""
        out, by_pattern = values.copy(), self.references.T.tocsr()
        by_pattern.eliminate_zeros()
        for rows in np.split(by_pattern.indices, by_pattern.indptr[1:-1]):
            out[rows] -= np.median(values[rows]) if len(rows) else 0
        return out

    def variance_shapes(self, model: Floats) -> Floats:
        """Return the variances of four kinds of error, given the model's values.

        The first grows with the value itself, the second with the pattern's median on
        that kind of channel, and the third with the pattern's mean. The last is even.
        """
        square, alike = model**2, np.empty(len(model))
        for group in self._groups:
            alike[group] = np.median(square[group])
        pattern = np.nonzero(self.used)[0]
        whole = np.bincount(pattern, square)[pattern] / np.bincount(pattern)[pattern]
        even = np.full(len(model), square.mean())
        return np.array([square, alike, 1e-2 * whole, 1e-2 * even])

    def by_pattern_and_contact(self, slopes: Floats) -> sparse.csr_array:
        """Return slopes (n, n_values) as effects of each pattern and each contact.

        A contact that is off may lie in another tissue than the model says. All that
        it drives or reads then looks as if the conductivities were different.
        """
        pattern, channel = np.nonzero(self.used)
        contacts = self.circuit.mixing[:, len(self.circuit.sensors.probes.electrodes) :]
        patterns = sparse.eye_array(len(self.used), format="csr")[pattern]
        shares = sparse.hstack([patterns, abs(contacts[channel])], "csr")
        return sparse.hstack([shares * slope[:, None] for slope in slopes], "csr")

    def moves(self, slopes: Floats) -> sparse.csr_array:
        """Return the values' slopes for a `SHIFT` of each contact along each axis.

        ``slopes`` are those of `Circuit.position_slopes`.
        """
        circuit, (pattern, channel) = self.circuit, np.nonzero(self.used)
        # A term for each value, each probe that it reads, and each that is driven.
        reads = circuit.mixing[channel].tocoo()
        terms = sparse.csr_array(circuit.probe_currents)[pattern[reads.row]].tocoo()
        row, reader = reads.row[terms.row], reads.col[terms.row]
        moved, other = np.r_[terms.col, reader], np.r_[reader, terms.col]
        weights = np.tile(SHIFT * reads.data[terms.row] * terms.data, 2)[:, None]
        columns = 3 * moved[:, None] + np.arange(3)
        index = np.tile(row, 2).repeat(3), columns.ravel()
        matrix = sparse.csr_array(
            ((weights * slopes[other, moved]).ravel(), index),
            (len(pattern), 3 * len(slopes)),
        )
        return matrix[:, 3 * len(circuit.sensors.probes.electrodes) :]
