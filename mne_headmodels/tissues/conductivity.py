"""A tissue's conductivity: one number, or one across a layer and one along it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..utils.arrays import Floats
from ..utils.checks import PathType, check_number


@dataclass(frozen=True)
class Anisotropy:
    """The conductivity of a layer that conducts differently across and along itself.

    Parameters
    ----------
    radial : float
        The conductivity in S/m along the layer's local normal.
    tangential : float
        The conductivity in S/m at right angles to that normal.
    """

    radial: float
    tangential: float

    def __post_init__(self) -> None:
        for name in ("radial", "tangential"):
            value = check_number(f"The {name} conductivity", getattr(self, name), "S/m")
            object.__setattr__(self, name, value)


Conductivity = float | Anisotropy
#: By tissue name, or in a table's file; for shells, also innermost first.
TissueConductivities = Mapping[str, Conductivity] | PathType
ShellConductivities = TissueConductivities | Sequence[Conductivity]


def principal(sigma: Conductivity) -> tuple[float, float]:
    """Return the radial and the tangential conductivity."""
    if isinstance(sigma, Anisotropy):
        return sigma.radial, sigma.tangential
    return sigma, sigma


def principal_values(tissues: Mapping[str, Conductivity]) -> Floats:
    """Return the tissues' radial and tangential conductivities, as two rows."""
    return np.array([principal(sigma) for sigma in tissues.values()]).T


def describe(sigma: Conductivity) -> str:
    """Write a conductivity, without its unit."""
    if isinstance(sigma, Anisotropy):
        return f"{sigma.radial:.4g} radial / {sigma.tangential:.4g} tangential"
    return f"{sigma:.4g}"


def to_state(sigma: Conductivity) -> float | list[float]:
    """Return a conductivity as JSON holds it."""
    return list(principal(sigma)) if isinstance(sigma, Anisotropy) else sigma


def from_state(entry: Any) -> Any:
    """Undo `to_state`."""
    return Anisotropy(*entry) if isinstance(entry, list) else entry
