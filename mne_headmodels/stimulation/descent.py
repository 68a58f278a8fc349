"""The search for conductivities, in as few solves as will do.

The unknowns are the logarithms of factors on the tissues. Slopes come from one more
solve for each tissue. Between those, each step corrects them by Broyden's rule. The
contacts' misplacements join the unknowns once the search is near its end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mne.utils import logger, warn
from scipy import sparse

from ..forward.sensitivity.variants import Tissue
from ..models.fem import FEMModel
from ..utils.arrays import Bools, Floats
from .artefacts import SHIFT, Artefacts
from .circuit import Circuit
from .linear_fit import Estimate, LinearFit

#: How many times higher or lower than the model's a conductivity may be.
RANGE = 30.0
_DIFFERENCE = 0.03  # the step of a finite difference
_LONGEST_STEP = 1.0
#: Steps shorter than this are near the end, where slopes from farther are renewed.
_STALE = 0.15
_OUTLIER = 5.0  # robust standard deviations
_MAX_STEPS = 15


@dataclass(frozen=True, eq=False)
class Calibration:
    """The factors' logarithms with their standard deviations; see `StimulationFit`."""

    logs: Floats
    spreads: Floats
    scale: float
    used: Bools
    misfit: float


@dataclass(frozen=True, eq=False)
class ScaledCircuit:
    """A circuit whose tissues are scaled, as a function of the factors' logarithms."""

    circuit: Circuit
    tissues: Sequence[Tissue]
    solver: str

    def at(self, logs: Floats) -> FEMModel:
        """Return the head with its tissues scaled."""
        head: Any = self.circuit.model
        for tissue, factor in zip(self.tissues, np.exp(logs), strict=True):
            head = tissue.scale(head, float(factor))
        return head

    def potentials(self, logs: Floats) -> Floats:
        """Return (n_patterns, n_channels); multiples of a pattern are solved once."""
        circuit, amperes = self.circuit, self.circuit.probe_currents
        peak = np.take_along_axis(amperes, np.abs(amperes).argmax(axis=1)[:, None], 1)
        distinct, row = np.unique(amperes / peak, axis=0, return_inverse=True)
        potentials = self.at(logs).solving.sensor_potentials(
            circuit.sensors.probes, sparse.csr_array(distinct), self.solver
        )
        return circuit.to_channels(peak * potentials[row.ravel()])

    def position_slopes(self, logs: Floats) -> Floats:
        """Return the `Circuit.position_slopes`."""
        return self.circuit.position_slopes(self.at(logs), self.solver)


class Descent:
    """A Gauss-Newton fit to ``data`` (n_patterns, n_channels), with its state.

    ``noise`` is each channel's known variance. ``start`` holds the potentials with
    the model's own conductivities, and ``scale`` is the data's rough factor on those.
    """

    def __init__(
        self,
        scaled: ScaledCircuit,
        data: Floats,
        noise: Floats,
        start: Floats,
        *,
        scale: float,
        free_scale: bool,
    ) -> None:
        self._scaled, self._data, self._noise = scaled, data, noise
        self._scale, self._free_scale = scale, free_scale
        self._used = np.isfinite(data)
        #: The present logarithms, and the potentials there.
        self._logs: Floats = np.zeros(len(scaled.tissues))
        self._potentials = start
        #: The potentials' slopes, and the logarithms at which those were solved.
        self._slopes = self._differentiate()
        self._slopes_at: Floats = self._logs
        #: The slopes for the contacts' positions, once the search is near its end.
        self._moves: Floats | None = None
        #: The logarithms of the errors' variances in the last linear fit.
        self._levels: Floats | None = None

    def run(self) -> Calibration:
        """Step until the next step is small, or within the fit's own error."""
        n = len(self._logs)
        for _ in range(_MAX_STEPS):
            fit = self._fit()
            step = fit.x[:n].clip(-_LONGEST_STEP, _LONGEST_STEP)
            step = (self._logs + step).clip(-np.log(RANGE), np.log(RANGE)) - self._logs
            spreads = np.sqrt(fit.cov.diagonal()[:n])
            near = np.maximum(_STALE, spreads)
            if (np.abs(step) < near).all() and self._moves is None:
                if (np.abs(self._logs - self._slopes_at) > near).any():
                    self._slopes, self._slopes_at = self._differentiate(), self._logs
                self._moves = self._scaled.position_slopes(self._logs)
                continue
            self._logs = self._logs + step
            self._scale *= float(np.exp(fit.x[n].clip(-1, 1)))
            self._potentials = expected = self._potentials + np.tensordot(
                step, self._slopes, 1
            )
            # What a step leaves is of the order of its square.
            small = (np.abs(step) < np.maximum(0.04, spreads)).all()
            if small and self._moves is not None:
                break
            factors = ", ".join(f"{f:.3g}" for f in np.exp(self._logs))
            logger.info(f"Solving at {factors} times the model's conductivities")
            self._potentials = self._scaled.potentials(self._logs)
            self._slopes += np.multiply.outer(
                step / (step @ step), self._potentials - expected
            )
        else:
            warn(
                f"The conductivities have not settled after {_MAX_STEPS} steps, so the "
                "estimates are not reliable. Start from a model that is nearer to "
                "them, or fit fewer tissues."
            )
        return self._result(fit, spreads)

    def _differentiate(self) -> Floats:
        steps = _DIFFERENCE * np.eye(len(self._logs))
        beside = [self._scaled.potentials(self._logs + step) for step in steps]
        return (np.array(beside) - self._potentials) / _DIFFERENCE

    def _fit(self) -> Estimate:
        """Fit the linear model; near the end, again without its outliers."""
        fit = self._linear_fit()
        for _ in range(0 if self._moves is None else 4):
            limit = _OUTLIER * max(np.median(np.abs(fit.scores)) / 0.6745, 1)
            if not (far := np.abs(fit.scores) > limit).any():
                break
            self._used[self._used.copy()] = ~far
            fit = self._linear_fit()
        return fit

    def _linear_fit(self) -> Estimate:
        """Fit the changes of the logarithms and of the scale, and the references."""
        circuit, used, n = self._scaled.circuit, self._used, len(self._logs)
        artefacts, values = (
            Artefacts(circuit, used),
            self._scale * self._potentials[used],
        )
        dense = np.column_stack([*(self._scale * self._slopes[:, used]), values])
        references = np.abs(values).mean() * artefacts.references
        effects = [sparse.csr_array((len(values), 0))] * 2
        if self._moves is not None:
            effects[0] = artefacts.by_pattern_and_contact(dense.T[:n])
            effects[1] = self._scale * artefacts.moves(self._moves)
        # Weak priors keep what the data do not determine in its place.
        weights = [np.log(RANGE) ** -2] * n + [1e-4 if self._free_scale else 1e14]
        precision = np.diag(weights + [1e-8] * len(used))
        fitted = {name for tissue in self._scaled.tissues for name in tissue.names}
        if self._free_scale and fitted == set(circuit.model.conductivity):
            precision[:n, :n] += 1e8  # the geometric mean is held
        fit = LinearFit(
            artefacts.centered(self._data[used] - values),
            sparse.hstack([sparse.csr_array(dense), references], "csr"),
            effects,
            precision,
            np.r_[-self._logs, np.zeros(1 + len(used))],
            np.broadcast_to(self._noise, used.shape)[used],
            artefacts.variance_shapes(values),
        ).solve(self._levels)
        self._levels = fit.levels
        return fit

    def _result(self, fit: Estimate, spreads: Floats) -> Calibration:
        used, shift = self._used, 1e3 * SHIFT * np.exp(fit.levels[-1] / 2)
        outliers = np.isfinite(self._data).sum() - used.sum()
        logger.info(f"Used {used.sum()} values, and left out {outliers} outliers")
        if len(self._scaled.circuit.sensors.probes.contacts):
            logger.info(f"The contacts seem {shift:.1f} mm off along each axis")
        values = self._scale * self._potentials[used]
        left = Artefacts(self._scaled.circuit, used).centered(self._data[used] - values)
        misfit = np.median(np.abs(left) / np.maximum(np.abs(values), 1e-300))
        return Calibration(self._logs, spreads, self._scale, used, float(misfit))
