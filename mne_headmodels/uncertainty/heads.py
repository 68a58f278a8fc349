"""The gain of every plausible head, blended from a few solves.

Each unknown is a number z, in units of its prior SD. Its solves give the gain's change
of size and of shape. Sizes multiply and shapes add, which keeps most of the interplay
between unknowns without a solve for each pair.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Protocol

import numpy as np
from mne.utils import logger

from ..forward.lead_field import LeadField
from ..forward.sensitivity.sweep import weights
from ..forward.sensitivity.variants import Tissue, solve_scaled
from ..models.thinning import skull_thickness
from ..utils.arrays import Floats

#: A conductivity is solved this many SDs either way, and twice as many if it is wide.
_NODE, _WIDE, _FARTHEST = 1.7, np.log(2.6), np.log(30.0)
#: The inner table's step, and the least that is left, over the skull's thickness.
_THINNER, _THINNEST = 0.2, 0.3
#: The thickness that stands in if there is no skull, over the brain's radius.
_BARE = 0.1


class Axis(Protocol):
    """One unknown of the head."""

    #: Whether its solves have another shape of head. Such axes come last.
    reshapes: ClassVar[bool]

    @property
    def solved(self) -> list[LeadField]:
        """The lead fields of other values; the first use solves them."""

    def mix(self, z: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the size (n, 1, ...) at z (n,), and the weights of the solves' shapes.

        ``sizes`` (n, n_solved, ...) are those of the solves, over the model's own.
        """


@dataclass(frozen=True, eq=False)
class ConductivityAxis:
    """A tissue whose conductivity's logarithm has the SD ``spread``."""

    reshapes: ClassVar[bool] = False

    lead_field: LeadField
    tissue: Tissue
    spread: float

    @cached_property
    def _factors(self) -> list[float]:
        step = max(_NODE * self.spread, 0.1)
        steps = [step]
        if self.spread > _WIDE:
            far = min(1.4 * step, _FARTHEST)
            steps = [far / 2, far]
        return np.exp([sign * s for s in steps for sign in (-1, 1)]).tolist()

    @cached_property
    def solved(self) -> list[LeadField]:
        """The lead fields of other conductivities."""
        return [
            self.lead_field.cached((self.tissue, "times", f), partial(self._solve, f))
            for f in self._factors
        ]

    def check(self) -> None:
        """Refuse conductivities that no model may have, before anything is solved."""
        for factor in self._factors:
            self.tissue.scale(self.lead_field.model, factor)

    def _solve(self, factor: float) -> LeadField:
        names = ", ".join(self.tissue.names)
        logger.info(f"Solving with {factor:.3g} times the conductivity of {names}")
        return solve_scaled(self.lead_field, self.tissue, factor)

    def mix(self, z: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Interpolate by a rational function, as `sweep_conductivity` does."""
        nodes = np.array([1.0, *self._factors])
        reach = np.log(nodes.max()) + 2.0
        factors = np.exp(np.clip(self.spread * z, -reach, reach))
        mix = weights(self.tissue, nodes, factors)[..., None]
        parts = mix[:, 1:] * sizes
        size = mix[:, :1] + parts.sum(axis=1, keepdims=True)
        size = np.maximum(size, 0.05 * np.minimum(sizes.min(axis=1, keepdims=True), 1))
        return size, parts / size


@dataclass(frozen=True, eq=False)
class ThicknessAxis:
    """The inner table's place, with the SD ``spread`` in m."""

    reshapes: ClassVar[bool] = True

    lead_field: LeadField
    spread: float

    @cached_property
    def _thickness(self) -> float:
        anatomy = self.lead_field.model.anatomy
        return skull_thickness(anatomy) or _BARE * anatomy.cavity.radius

    @property
    def _step(self) -> float:
        """Outward, since then every source of the model stays in the brain."""
        return _THINNER * self._thickness

    @cached_property
    def solved(self) -> list[LeadField]:
        """The lead field of a thinner skull."""
        return [self.lead_field.cached("thinner skull", self._solve)]

    def _solve(self) -> LeadField:
        logger.info(f"Solving with a skull that is {1e3 * self._step:.2g} mm thinner")
        return self.lead_field.solve_with(
            self.lead_field.model.with_thinner_skull(self._step)
        )

    def mix(self, z: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Extend the change in the logarithm of the thickness, as of a resistance."""
        left = 1 - z * self.spread / self._thickness
        logs = np.log(np.maximum(left, _THINNEST)) + np.minimum(left / _THINNEST - 1, 0)
        steps = logs[:, None, None] / np.log(1 - _THINNER)
        return sizes**steps, steps * np.ones_like(sizes)


def read_tissues(
    lead_field: LeadField, factors: Mapping[str, float] | None
) -> dict[Tissue, float]:
    """Return the SD of the logarithm of each uncertain tissue's conductivity."""
    found: dict[Tissue, float] = {}
    for name, factor in (factors or {}).items():
        tissue = Tissue.of(lead_field.model, name)
        if tissue in found:
            raise ValueError(f"conductivity names {', '.join(tissue.names)} twice.")
        found[tissue] = float(np.log(factor))
    return {tissue: spread for tissue, spread in found.items() if spread}


@dataclass(frozen=True, eq=False)
class Heads:
    """A lead field and its axes."""

    lead_field: LeadField
    axes: tuple[Axis, ...]

    @cached_property
    def _kinds(self) -> Floats:
        """Marks (n_kinds, n_probes) of the coils, electrodes and contacts present."""
        probes = self.lead_field.sensors.probes
        counts = len(probes.coils), len(probes.electrodes), len(probes.contacts)
        marks = np.repeat(np.eye(3), counts, axis=1)
        return marks[marks.any(axis=1)]

    def gains(self, pos: Floats) -> Floats:
        """Return the gain (..., n_solves, 3, n_probes) of each solve, the own first."""
        scaled = [each for a in self.axes if not a.reshapes for each in a.solved]
        reshaped = [each for a in self.axes if a.reshapes for each in a.solved]
        gains = [each.probe_gain(pos)[..., None, :, :] for each in reshaped]
        return np.concatenate([self.lead_field.probe_gains(scaled, pos), *gains], -3)

    def blend(self, gains: Floats, z: Floats) -> Floats:
        """Return the gain (n, 3, n_probes), given `gains` and z (n, n_axes)."""
        if not self.axes:
            return gains[:, 0]
        overlap = np.einsum("nvqp,nqp->nvp", gains, gains[:, 0]) @ self._kinds.T
        own = overlap[:, :1]
        sizes = np.where(own > 0, overlap / np.where(own > 0, own, 1), 1.0).clip(1e-3)
        size, shares, start = np.ones_like(own), [], 1
        for axis, values in zip(self.axes, z.T, strict=True):
            stop = start + len(axis.solved)
            factor, mix = axis.mix(values, sizes[:, start:stop])
            size, start = size * factor, stop
            shares.append(mix)
        others = np.concatenate(shares, axis=1)
        mix = np.concatenate([1 - others.sum(axis=1, keepdims=True), others], axis=1)
        return np.einsum("nvp,nvqp->nqp", size * mix / sizes @ self._kinds, gains)
