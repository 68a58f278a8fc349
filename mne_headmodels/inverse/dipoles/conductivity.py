"""A tissue's conductivity, fitted together with a dipole."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ...forward.lead_field import LeadFieldLike
from ...forward.sensitivity.derivatives import check_sources
from ...forward.sensitivity.sweep import weights
from ...forward.sensitivity.variants import Tissue, solve_scaled
from ...io.types import CovLike, EvokedLike
from ...measurement.picks import Picks
from ...measurement.rank import Rank
from ...measurement.references import Reference
from ...models.base import HeadModel
from ...utils.arrays import Floats, norm, unit
from ...utils.checks import check_values
from ...utils.logs import Verbose, verbose
from .descent import Quadratic, descend
from .fields import Fields, Recording, unmixing
from .music import count_components
from .search import Search, project_moments
from .several import excess_noise
from .spread import Spread, invert

_RANGE = 30.0  # either way from the model's value
_FIRST = 3.0  # the factor of the first two solves, and how far past them to look
_MAX_SOLVES = 12
_VAGUE = 0.5  # the standard error, over the estimate, that draws a warning


@dataclass(frozen=True, eq=False, repr=False)
class ConductivityFit:
    """What `fit_conductivity` found.

    Attributes
    ----------
    tissue : str
        The tissue's name.
    conductivity : float
        The estimate in S/m.
    std : float
        Its standard error in S/m; infinite if the data say nothing of it.
    dipole : mne.Dipole
        The source: one place, and a moment for each time point. Its confidence
        limits allow for the conductivity's error.
    model : HeadModel
        The head with the estimated conductivity.
    """

    tissue: str
    conductivity: float
    std: float
    dipole: mne.Dipole
    model: HeadModel

    def __repr__(self) -> str:
        return (
            f"<ConductivityFit | {self.tissue} {self.conductivity:.3g} ± "
            f"{self.std:.2g} S/m | GOF up to {self.dipole.gof.max():.1f}%>"
        )


@verbose
def fit_conductivity(
    evoked: EvokedLike,
    cov: CovLike,
    lead_field: LeadFieldLike,
    *,
    tissue: str = "skull",
    limits: ArrayLike | None = None,
    picks: Picks = None,
    reference: Reference | None = None,
    rank: Rank = None,
    nave: float | None = None,
    verbose: Verbose = None,
) -> ConductivityFit:
    """Estimate a tissue's conductivity from the response of one focal source.

    EEG alone can hardly tell a better conducting skull from a shallower source,
    and needs a strong, superficial one. MEG beside it fixes the depth and the
    moment, and makes the estimate far more precise.

    Parameters
    ----------
    evoked, cov
        As in `fit_dipole`. Crop ``evoked`` to where one source dominates. The
        dipole keeps its place over that window, and may turn.
    lead_field : LeadField | path-like
        The head and its sensors; its conductivity is where the search starts.
    tissue : str
        As in `compute_gain_derivative`.
    limits : tuple of float | None
        The lowest and highest conductivity in S/m; by default a factor of 30
        either way.
    picks, reference, rank, nave, verbose
        As in `fit_dipole`.

    Returns
    -------
    fit : ConductivityFit
        The estimate, its standard error, the dipole and the new model.

    Warns
    -----
    RuntimeWarning
        If the data cannot determine the conductivity: they are MEG alone, the
        standard error is over half of the estimate, or that is at a limit.

    Notes
    -----
    The standard error grows if the residual exceeds the noise. It cannot hold
    errors of the head's shape or of the other tissues, which the estimate absorbs.
    """
    recording = Recording.read(
        evoked, cov, lead_field, picks=picks, reference=reference, rank=rank, nave=nave
    )
    fields, model = recording.fields, recording.fields.lead_field.model
    group = Tissue.of(model, tissue)
    span = _read_limits(limits, group)
    for end in np.exp(span):
        group.scale(model, end)  # which refuses too high a contrast
    fields.measurement.require(7, "a fit of a dipole and a conductivity")
    recording.require_signal()
    _, values, maps = np.linalg.svd(recording.white, full_matrices=False)
    count = min(count_components(values, recording.white.shape), 3)
    data = values[:count, None] * maps[:count]
    family, x = _estimate(Family(group, {0.0: fields}), data, span)
    check_sources(fields.lead_field, x[:3])
    dipole, spread = _describe(recording, family, data, x)
    factor = float(np.exp(x[3]))
    value = group.value * factor
    _judge(
        tissue,
        value,
        spread,
        fields.measurement.meg_only,
        np.abs(span - x[3]).min() < 1e-3,
    )
    return ConductivityFit(
        tissue, value, spread * value, dipole, group.scale(model, factor)
    )


def _read_limits(limits: Any, tissue: Tissue) -> Floats:
    """Return the limits as logarithms of the factor on the tissue."""
    if limits is None:
        return np.log([1 / _RANGE, _RANGE])
    ends = check_values("limits", limits, "S/m")
    if len(ends) != 2 or not ends[0] <= tissue.value <= ends[1] or ends[0] == ends[1]:
        raise ValueError(
            "limits must be a lower and a higher conductivity around the model's, "
            f"{tissue.value:g} S/m; got {limits!r}."
        )
    return np.log(ends / tissue.value)


@dataclass(frozen=True, eq=False)
class Family:
    """Fields solved at some logarithms of a tissue's factor, and all between."""

    tissue: Tissue
    solved: dict[float, Fields]

    def add(self, place: float) -> None:
        """Solve at one more."""
        first = self.solved[0.0]
        logger.info(f"Solving at {self.tissue.value * np.exp(place):.4g} S/m")
        lead_field = solve_scaled(first.lead_field, self.tissue, float(np.exp(place)))
        self.solved[place] = replace(first, lead_field=lead_field)

    def slope(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the gain and its slopes (n, 4, 3, rank) at places and logarithms."""
        nodes, step = np.exp(list(self.solved)), 1e-4
        mix, above, below = (
            np.array([weights(self.tissue, nodes, s) for s in np.exp(x[:, 3] + shift)])
            for shift in (0, step, -step)
        )
        gains, slopes = zip(
            *(f.slope(x[:, :3]) for f in self.solved.values()), strict=True
        )
        change = np.einsum("nk,knqm->nqm", (above - below) / (2 * step), gains)
        slope = np.einsum("nk,knxqm->nxqm", mix, slopes)
        gain = np.einsum("nk,knqm->nqm", mix, gains)
        return gain, np.concatenate([slope, change[:, None]], axis=1)


def _estimate(family: Family, data: Floats, span: Floats) -> tuple[Family, Floats]:
    """Fit between the solves, and solve at the fit, until it is next to two."""
    search = Search.of(family.solved[0.0], None)
    x = np.append(search(data[None])[0][0], 0.0)
    if search.fields.measurement.meg_only:
        return family, x
    for side in np.clip(np.log([1 / _FIRST, _FIRST]), *span):
        if abs(side) > 0.01:
            family.add(float(side))
    starts = np.array([np.append(x[:3], place) for place in family.solved])
    while True:
        nodes = np.array(list(family.solved))
        reach = np.clip(
            [nodes.min() - np.log(_FIRST), nodes.max() + np.log(_FIRST)], *span
        )
        x = _descend(family, search, data, starts, reach)
        gaps, starts = np.sort(np.abs(nodes - x[3])), x[None]
        if gaps[0] < 0.005 and (gaps[1:2] < 0.2).any():
            return family, x
        if len(nodes) > _MAX_SOLVES:
            warn(f"The conductivity has not settled after {_MAX_SOLVES} solves.")
            return family, x
        family.add(float(x[3] if gaps[0] >= 0.005 else x[3] - np.copysign(0.1, x[3])))


def _descend(
    family: Family, search: Search, data: Floats, starts: Floats, span: Floats
) -> Floats:
    limits = search.free
    scale = np.array([1, 1, 1, limits.reach])  # a step may change the factor by e

    def evaluate(x: Floats, _: Any) -> Quadratic:
        gain, slope = family.slope(x / scale)
        maps = np.broadcast_to(data, (len(x), *data.shape))
        return Quadratic.of(*project_moments(maps, gain, slope / scale[:, None, None]))

    def confine(x: Floats) -> tuple[Floats, Floats]:
        walls, place = np.zeros((len(x), 2, 4)), np.clip(x[:, 3], *span * scale[3])
        pos, walls[:, 0, :3] = limits.region.confine(x[:, :3])
        walls[:, 1, 3] = np.sign(x[:, 3] - place)
        return np.column_stack([pos, place]), walls

    x, cost = descend(evaluate, confine, starts * scale, limits.reach)
    return x[cost.argmin()] / scale


def _describe(
    recording: Recording, family: Family, data: Floats, x: Floats
) -> tuple[mne.Dipole, float]:
    """Return the dipole, and the standard error of the conductivity's logarithm."""
    fields, white = recording.fields, recording.white
    gain, slope = family.slope(x[None])
    residual, jacobian = project_moments(data[None], gain, slope)
    left = residual.reshape(data.shape)
    excess = excess_noise(left, np.eye(len(left)), 7)  # each map has its own course
    cov, null = (a[0] for a in invert(jacobian @ jacobian.mT / excess, [3, 1]))
    root = unmixing(gain, fields.floor)[0]
    inverse = (root @ gain[0]).T @ root
    moments = white @ inverse
    left = white - moments @ gain[0]
    # The errors of the place and the conductivity carry over to each moment.
    through = np.zeros((len(white), 6, 4))
    through[:, :3, :3] = np.eye(3)
    through[:, 3:] = -np.einsum("tq,pqr->trp", moments, slope[0] @ inverse)
    finite, lost = through @ cov @ through.mT, np.zeros((len(white), 6, 6))
    finite[:, 3:, 3:] += inverse.T @ inverse
    lost[:, :3, :3], lost[:, 3:, 3:] = null[:3, :3], np.trace(null[:3, :3]) * np.eye(3)
    pos = np.tile(x[:3], (len(white), 1))
    center = Search.of(fields, None).free.region.center
    conf = Spread(finite, lost).limits(pos - center, unit(moments))
    n_fitted = int(np.count_nonzero(root.any(axis=1)))
    dipole = recording.dipole(pos, norm(moments), unit(moments), left, conf, n_fitted)
    return dipole, np.inf if null[3, 3] > 1e-8 else float(np.sqrt(cov[3, 3]))


def _judge(
    name: str, value: float, spread: float, meg_only: bool, at_limit: bool
) -> None:
    start = f"The data cannot determine the conductivity of the {name}"
    advice = "Use a stronger or shallower source, more trials, or EEG with MEG."
    if meg_only:
        warn(f"{start}: MEG hardly depends on it. The model's value is kept; add EEG.")
    elif at_limit:
        warn(f"{start}: the best fit is at a limit, {value:.3g} S/m. {advice}")
    elif spread > _VAGUE:
        warn(f"{start}: it is {value:.3g} ± {spread * value:.2g} S/m. {advice}")
    else:
        logger.info(f"The {name} conducts {value:.4g} ± {spread * value:.2g} S/m")
