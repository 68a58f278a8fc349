"""Concentric spheres, solved exactly."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..analytic.coils import Coils
from ..analytic.sphere import eeg_gain, meg_gain
from ..geometry.shell import Sphere
from ..sensors.probes import Probes
from ..tissues.conductivity import principal_values
from ..utils.arrays import Floats
from .base import Solution
from .shells import ShellModel


@dataclass(frozen=True, eq=False)
class _Series(Solution):
    """The spheres, and the probes as seen from their centre."""

    center: Floats
    radii: Floats
    radial: Floats
    tangential: Floats
    probes: Probes

    def gain(self, pos: Floats) -> Floats:
        pos, parts = pos - self.center, []
        if len(self.probes.coils):
            parts.append(meg_gain(self.probes.coils, pos))
        if len(electrodes := self.probes.electrodes):
            parts.append(
                eeg_gain(self.radii, self.radial, electrodes, pos, self.tangential)
            )
        return np.concatenate(parts).transpose(1, 2, 0)


@dataclass(frozen=True, eq=False, repr=False)
class SphereModel(ShellModel):
    """An MNE sphere model: Legendre's series for EEG, Sarvas's formula for MEG."""

    kind = "sphere"

    @property
    def is_meshed(self) -> bool:
        """Whether finite elements solve the model, which they do not."""
        return False

    def solve(self, probes: Probes, solver: str) -> Solution:
        """Set up the series."""
        shells, coils = cast(tuple[Sphere, ...], self.anatomy.shells), probes.coils
        center = (
            shells[0].center if self.anatomy.center is None else self.anatomy.center
        )
        coils = Coils(coils.points - center, coils.moments, coils.counts)
        radial, tangential = principal_values(self.conductivity)
        probes = Probes(coils, probes.electrodes - center)
        radii = np.array([shell.radius for shell in shells])
        return _Series(center, radii, radial, tangential, probes)

    def facts(self) -> dict[str, str]:
        """Return the lines of the model's description, by heading."""
        radii = ", ".join(f"{1e3 * shell.radius:.1f}" for shell in self.anatomy.shells)
        return super().facts() | {
            "Radii": f"radii {radii} mm" if radii else "no layers"
        }
