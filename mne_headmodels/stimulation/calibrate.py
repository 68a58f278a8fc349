"""Conductivities, fitted to the artefacts of stimulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ..analytic.contacts import Contacts
from ..forward.sensitivity.variants import Tissue
from ..io.info import read_info
from ..io.objects import read_cov
from ..io.types import CovLike, InfoLike, TransLike
from ..measurement.noise import check_covariance, square
from ..models.adapt import ModelLike
from ..models.base import HeadModel
from ..utils.arrays import Bools, Floats
from ..utils.checks import format_names, select
from ..utils.frozen import FrozenDict, freeze
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .artefacts import Artefacts, read_potentials
from .circuit import Circuit, Patterns
from .descent import RANGE, Calibration, Descent, ScaledCircuit

#: The standard deviation, over the estimate, at which a tissue is not determined.
_UNDETERMINED = 0.5
#: Artefacts this many times the model's, or as much less, are in another unit.
_OTHER_UNIT = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class StimulationFit:
    """The conductivities that `fit_conductivity_from_stimulation` returns.

    Attributes
    ----------
    conductivity : mapping
        The estimate for each fitted tissue, in S/m. A tissue that the artefacts do not
        determine keeps the model's value.
    std : mapping
        The standard deviation of each estimate, in S/m. It is infinite for a tissue
        that the artefacts do not determine.
    model : HeadModel
        The head model with these conductivities.
    scale : float
        The fitted ratio of the artefacts to the model's potentials. It is 1 without
        ``free_scale``.
    used : array of bool, shape (n_patterns, n_channels)
        Which values of ``potentials`` entered the fit.
    misfit : float
        The median relative difference between those values and the model's.
    """

    conductivity: Mapping[str, float]
    std: Mapping[str, float]
    model: HeadModel
    scale: float
    used: Bools
    misfit: float

    def __post_init__(self) -> None:
        freeze(self.used)

    def __repr__(self) -> str:
        found = (
            f"{k} {s:.3g} ± {self.std[k]:.2g}" for k, s in self.conductivity.items()
        )
        return f"<StimulationFit | {', '.join(found)} S/m | misfit {self.misfit:.1%}>"


@verbose
def fit_conductivity_from_stimulation(
    info: InfoLike,
    trans: TransLike,
    model: ModelLike,
    currents: Patterns,
    potentials: ArrayLike,
    *,
    tissues: str | Sequence[str],
    noise_cov: CovLike | None = None,
    free_scale: bool = False,
    saturation: float | None = None,
    contact_size: Mapping[str, ArrayLike] | None = None,
    solver: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> StimulationFit:
    """Estimate conductivities from the artefacts that stimulation leaves on channels.

    This is research software, not a medical device.

    Parameters
    ----------
    info, trans, model, currents
        As in `compute_stimulation`. The search starts at the model's conductivities,
        and stays within a factor of 30 of them.
    potentials : array-like, shape (n_patterns, n_channels)
        The artefacts in V, for the Info's electrodes and contacts in its order, against
        any common reference. NaN marks what was not measured. Bad and driven channels
        are left out.
    tissues : str | sequence of str
        The tissues to fit, named as in `compute_gain_derivative`.
    noise_cov : mne.Covariance | path-like | None
        The known noise of the artefacts. Only its variances are used. The fit
        estimates the size of any further error, so this argument is optional.
    free_scale : bool
        Whether to fit a common factor too, such as an amplifier's filters cause. The
        artefacts then determine only ratios of conductivities. The tissues that are not
        fitted set the scale; if all are fitted, their geometric mean is held fixed.
    saturation : float | None
        Values of at least this size, in V, are left out. Extremes that several channels
        share, and values far from the fit, are always left out.
    contact_size, solver, n_jobs, verbose
        As in `make_forward_solution`.

    Returns
    -------
    fit : StimulationFit
        The estimates, their standard deviations, and the new model. You can pass the
        fit to `Uncertainty` as ``conductivity``.

    Warns
    -----
    RuntimeWarning
        If a tissue is not determined, or the model does not explain the artefacts.

    Notes
    -----
    The standard deviations allow for noise and for slightly misplaced contacts. They
    do not include errors in the anatomy, or in the tissues that are not fitted.
    """
    info = read_info(info)
    with limit_threads(n_jobs):
        circuit = Circuit.read(info, trans, model, currents, contact_size, solver)
        groups = _read_tissues(circuit.model, tissues)
        data = read_potentials(potentials, circuit, info["bads"], saturation)
        recorded = np.asarray(np.isfinite(data).any(axis=0))
        noise = _read_noise(noise_cov, circuit.ch_names, recorded)
        n_free = np.maximum(np.isfinite(data).sum(axis=1) - 1, 0).sum()
        if n_free < (needed := len(groups) + bool(free_scale) + 3):
            raise ValueError(
                f"The fit needs at least {needed} values, besides one for each "
                f"pattern's reference, but only {n_free} are usable. Values that are "
                "NaN, saturated, or on a bad or driven channel do not count. Add "
                "patterns or channels, or fit fewer tissues."
            )
        scaled = ScaledCircuit(circuit, list(groups.values()), solver)
        start = scaled.potentials(np.zeros(len(groups)))
        artefacts = Artefacts(circuit, np.isfinite(data))
        scale = _first_scale(artefacts, data, start, free_scale)
        found = Descent(
            scaled, data, noise, start, scale=scale, free_scale=bool(free_scale)
        ).run()
    logs, spreads = _judge(groups, found)
    values = {
        k: g.value * float(np.exp(x))
        for (k, g), x in zip(groups.items(), logs, strict=True)
    }
    errors = {k: values[k] * float(s) for k, s in zip(groups, spreads, strict=True)}
    head = scaled.at(logs).with_contacts(Contacts())
    fit = StimulationFit(
        FrozenDict(values),
        FrozenDict(errors),
        head,
        found.scale,
        found.used,
        found.misfit,
    )
    logger.info(repr(fit))
    return fit


def _read_tissues(model: HeadModel, tissues: Any) -> dict[str, Tissue]:
    names = [tissues] if isinstance(tissues, str) else list(tissues)
    if not names:
        raise ValueError("tissues is empty. Name at least one tissue to fit.")
    groups = [Tissue.of(model, name) for name in names]
    members = [name for group in groups for name in group.names]
    if twice := sorted({name for name in members if members.count(name) > 1}):
        raise ValueError(
            f"tissues names {format_names(twice)} twice, perhaps once within "
            '"skull" or "brain". Name each tissue once.'
        )
    return dict(zip(names, groups, strict=True))


def _read_noise(noise_cov: Any, names: list[str], needed: Bools) -> Floats:
    """Return each channel's variance, or zeros."""
    variance = np.zeros(len(names))
    if noise_cov is not None:
        cov = read_cov("noise_cov", noise_cov)
        if lacking := [n for n in select(names, needed) if n not in cov.ch_names]:
            raise ValueError(
                f"noise_cov lacks the channels {format_names(lacking)}. Add them to "
                "the covariance, or mark them as bad."
            )
        check_covariance("noise_cov", matrix := square(cov, select(names, needed)))
        variance[needed] = matrix.diagonal()
    return variance


def _first_scale(
    artefacts: Artefacts, data: Floats, model: Floats, free_scale: bool
) -> float:
    """Return the data's rough scale if that is free; if not, require it near 1."""
    ours, theirs = (artefacts.centered(a[artefacts.used]) for a in (model, data))
    size = float(np.abs(theirs).sum() / np.abs(ours).sum())
    if size == 0:
        raise ValueError(
            "potentials are the same on all channels, so they say nothing about the "
            "conductivities. Pass each artefact's height on each channel."
        )
    size *= 1 if np.sign(ours) @ theirs > 0 else -1
    if free_scale:
        return size
    if not 1 / _OTHER_UNIT < size < _OTHER_UNIT:
        raise ValueError(
            f"potentials are about {size:.2g} times the model's. They must be in V, "
            "and positive near a contact with a positive current. If their scale or "
            "sign is not known, pass free_scale=True."
        )
    return 1.0


def _judge(groups: Mapping[str, Tissue], found: Calibration) -> tuple[Floats, Floats]:
    """Return the logarithms and their errors; warn of undetermined tissues."""
    if found.misfit > 0.5:
        warn(
            f"The model misses the artefacts by a median {found.misfit:.0%}. Check the "
            "order of the patterns and channels, trans, and the contacts' positions."
        )
    at_limit = np.abs(found.logs) > 0.999 * np.log(RANGE)
    undetermined = at_limit | (found.spreads > _UNDETERMINED)
    for (name, group), x, spread, limit, lost in zip(
        groups.items(), found.logs, found.spreads, at_limit, undetermined, strict=True
    ):
        if lost:
            why = (
                f"the search ends at its limit, {group.value * np.exp(x):.3g} S/m"
                if limit
                else f"it is known only to a factor of {np.exp(spread):.2g}"
            )
            warn(
                f"The artefacts do not determine the conductivity of {name}: {why}. "
                "The tissue keeps the model's value. Add contacts or electrodes near "
                "that tissue."
            )
    return np.where(undetermined, 0, found.logs), np.where(
        undetermined, np.inf, found.spreads
    )
