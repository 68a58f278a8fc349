"""The description of what is not known."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..forward.lead_field import LeadFieldLike, load_lead_field
from ..utils.checks import check_number
from ..utils.frozen import FrozenDict
from ..utils.logs import Verbose, verbose
from .typical import typical_figures

#: In m: the largest SD of each length. More is not a small error of this head.
_LONGEST = {
    "electrodes": 0.025,
    "electrode_length": 0.5,
    "contacts": 0.01,
    "translation": 0.03,
    "skull_thickness": 0.006,
    "anatomy": 0.05,
}
_MOST_DEGREES, _MOST_FACTOR = 20.0, 20.0


@dataclass(frozen=True, repr=False)
class Uncertainty:
    """What is not known of a head and its sensors, for fits and bounds.

    Each figure is a standard deviation (SD), along or about each axis. One that does
    not concern the channels in use is ignored, so one description serves them all.

    Parameters
    ----------
    electrodes : float
        The SD of each scalp electrode's position along the scalp, in m.
    electrode_length : float | None
        The moves of electrodes a distance d apart have the correlation
        exp(-d² / 2 length²), as under a cap that slips. ``None`` is independent.
    contacts : float
        The SD of each intracranial contact's position, in m.
    translation : float
        The SD of the co-registration's shift, in m. The scalp electrodes and the MEG
        coils move together against the anatomy, and intracranial contacts stay.
    rotation : float
        The SD of the co-registration's rotation, in degrees, about the centre of the
        sphere that fits the inner skull.
    conductivity : dict | ConductivityFit | None
        For each uncertain tissue a factor: ``{"skull": 2.0}`` says that the logarithm
        of the skull's conductivity has the SD log 2. The names are those of
        `compute_gain_derivative`. If you pass the result of a fit of conductivities,
        its standard errors are used; make the lead field from that result's ``model``.
    skull_thickness : float
        The SD of the skull's thickness, in m. The skull's inner surface moves, by the
        same amount all over the head.
    anatomy : float
        A further SD of the source's position, in m, which stands for everything that
        the model leaves out.
    """

    electrodes: float = 0.0
    electrode_length: float | None = None
    contacts: float = 0.0
    translation: float = 0.0
    rotation: float = 0.0
    conductivity: Mapping[str, float] | None = None
    skull_thickness: float = 0.0
    anatomy: float = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: _read_length(name, getattr(self, name)) for name in _LONGEST
        }
        checked["conductivity"] = _read_factors(self.conductivity)
        checked["rotation"] = check_number(
            "rotation", self.rotation, "degrees", zero=True
        )
        if checked["rotation"] > _MOST_DEGREES:
            raise ValueError(
                f"rotation is {self.rotation:g} degrees, and the limit is "
                f"{_MOST_DEGREES:g}. Co-register the sensors with the head first."
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    @verbose
    def typical(
        cls,
        lead_field: LeadFieldLike,
        *,
        head: str = "auto",
        digitized: bool | None = None,
        verbose: Verbose = None,
    ) -> "Uncertainty":
        """Return typical figures for a lead field's kind of head and sensors.

        Parameters
        ----------
        %(lead_field)s
        head : "auto" | "template" | "watershed" | "shells" | "tissues"
            The kind of head: a template, sphere or ellipsoid; watershed's surfaces;
            the subject's measured shells; or the subject's tissues, with CSF.
            ``"auto"`` tells them apart by the model, and logs its choice. Name a
            template other than fsaverage yourself.
        digitized : bool | None
            Whether the scalp electrodes' positions were measured on this head. ``None``
            takes them as measured unless they are those of a standard montage.
        %(verbose)s

        Returns
        -------
        uncertainty : Uncertainty
            The figures. Change some with `dataclasses.replace`.
        """
        return cls(**typical_figures(load_lead_field(lead_field), head, digitized))

    def __repr__(self) -> str:
        parts = []
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name == "conductivity":
                factors = ", ".join(f"{k} ×{v:.3g}" for k, v in (value or {}).items())
                parts.append(f"{name} {factors or 'exact'}")
            elif name == "rotation":
                parts.append(f"{name} {value:.3g}°")
            elif value is not None:
                parts.append(f"{name} {1e3 * value:.3g} mm")
        return f"<Uncertainty | {' | '.join(parts)}>"


def read_uncertainty(uncertainty: Any, **older: Any) -> Uncertainty | None:
    """Check the argument, and that none of the keywords it replaces is given too."""
    if uncertainty is None:
        return None
    if not isinstance(uncertainty, Uncertainty):
        raise TypeError(
            "uncertainty must be an Uncertainty, such as Uncertainty.typical("
            f"lead_field); got {uncertainty!r:.60}."
        )
    if given := [name for name, value in older.items() if value]:
        raise ValueError(
            f"Give uncertainty or {given[0]}, not both. In an Uncertainty, electrodes, "
            "electrode_length and conductivity replace jitter, jitter_length and "
            "conductivity_std."
        )
    return uncertainty


def _read_length(name: str, value: Any) -> float | None:
    optional = name == "electrode_length"
    if optional and value is None:
        return None
    length = check_number(name, value, "m", zero=not optional)
    if length > _LONGEST[name]:
        raise ValueError(
            f"{name} is {length:g} m, and the limit is {_LONGEST[name]:g} m. Check "
            "that it is in metres, not mm."
        )
    return length


def _read_factors(given: Any) -> Mapping[str, float] | None:
    if given is None:
        return None
    if hasattr(given, "conductivity") and hasattr(given, "std"):
        given = _factors_of_fit(given)
    if not isinstance(given, Mapping) or not all(isinstance(k, str) for k in given):
        raise TypeError(
            'conductivity must give a factor for each tissue, like {"skull": 2.0}; '
            f"got {given!r:.60}."
        )
    factors = {}
    for name, value in given.items():
        what = f"The factor on the conductivity of {name}"
        factors[name] = check_number(what, value, "times")
        if not 1 <= factors[name] <= _MOST_FACTOR:
            raise ValueError(
                f"{what} is {value:g}, but must be from 1 to {_MOST_FACTOR:g}. It is "
                "not in S/m or percent: 2 is from half to double, and 1 is exact."
            )
    return FrozenDict(factors)


def _factors_of_fit(fit: Any) -> dict[str, float]:
    """Turn the standard errors of one or several fitted tissues into factors."""
    values, errors = fit.conductivity, fit.std
    if not isinstance(values, Mapping):
        values, errors = {fit.tissue: values}, {fit.tissue: errors}
    for name, error in errors.items():
        if not error <= values[name] * np.log(_MOST_FACTOR):
            raise ValueError(
                f"The fit did not determine the conductivity of {name}: it is "
                f"{values[name]:.3g} ± {error:.2g} S/m. Give a factor instead."
            )
    return {name: float(np.exp(error / values[name])) for name, error in errors.items()}
