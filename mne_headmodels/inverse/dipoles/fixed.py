"""Dipoles that keep their places over a window."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ...forward.lead_field import LeadFieldLike
from ...forward.sensitivity.derivatives import check_sources
from ...io.types import CovLike, EvokedLike
from ...measurement.picks import Picks
from ...measurement.rank import Rank
from ...measurement.references import Reference
from ...uncertainty.description import Uncertainty, read_uncertainty
from ...uncertainty.region import ConfidenceRegion
from ...uncertainty.unknowns import Unknowns
from ...utils.arrays import Floats, dot, norm, unit
from ...utils.checks import check_count, check_points
from ...utils.logs import Verbose, verbose
from ...utils.memory import require_memory
from .fields import EXACT_HEAD, Recording, principal_axes, visible
from .joint import Joint, JointFit
from .search import Search
from .several import Several, excess_noise
from .spread import Z95, Spread, invert

MAX_DIPOLES = 10


@verbose
def fit_fixed_dipoles(
    evoked: EvokedLike,
    cov: CovLike,
    lead_field: LeadFieldLike,
    n_dipoles: int = 1,
    *,
    uncertainty: Uncertainty | None = None,
    return_region: bool = False,
    min_dist: float | None = None,
    picks: Picks = None,
    reference: Reference | None = None,
    rank: Rank = None,
    nave: float | None = None,
    verbose: Verbose = None,
) -> (
    tuple[list[mne.Dipole], mne.Evoked]
    | tuple[list[mne.Dipole], mne.Evoked, ConfidenceRegion]
):
    """Fit dipoles with one place and orientation each to a whole window.

    The fit is by least squares, so the sources may be synchronous.

    Parameters
    ----------
    evoked, cov, lead_field
        As in `fit_dipole`. Crop ``evoked`` to the window.
    n_dipoles : int
        How many dipoles, up to 10.
    uncertainty : Uncertainty | None
        As in `fit_dipole`, but the whole window and all dipoles share the unknowns.
        Without it the confidence limits assume an exact head, which no head is.
    return_region, min_dist, picks, reference, rank, nave, verbose
        As in `fit_dipole`.

    Returns
    -------
    dipoles : list of mne.Dipole
        The strongest in the data first. Each repeats its place and orientation at
        every time, and its signed ``amplitude`` has a positive peak. ``gof`` is
        that of all together; ``conf`` allows for the others being unknown too.
    residual : mne.Evoked
        As in `fit_dipole`.
    region : ConfidenceRegion
        Only with ``return_region``: one region for each dipole, in their order.
    """
    uncertainty = read_uncertainty(uncertainty)
    n_dipoles = check_count("n_dipoles", n_dipoles, 1, MAX_DIPOLES)
    recording = Recording.read(
        evoked, cov, lead_field, picks=picks, reference=reference, rank=rank, nave=nave
    )
    fields, white = recording.fields, recording.white
    fields.measurement.require(6 * n_dipoles, f"a fit with n_dipoles={n_dipoles}")
    recording.require_signal()
    search = Search.of(fields, min_dist)
    if uncertainty is None:
        logger.info(EXACT_HEAD)
    else:
        size = n_dipoles * fields.matrix.shape[1]
        require_memory(64 * size**2, "The fit's weights", "Fit fewer dipoles.")
    unknowns = recording.unknowns(uncertainty)
    logger.info(f"Fitting {n_dipoles} dipoles to {len(white)} time points")
    pos, ori = Several(search, white).fit(n_dipoles)
    joint = None if unknowns is None else _joint(search, unknowns, white, pos, ori)
    if joint is None:
        readings = fields.readings(pos, ori)
    else:
        pos, ori, sizes = joint.pos, unit(joint.moments), norm(joint.moments)
        readings = (fields.mixing @ joint.maps.T).T / sizes[:, None]
    check_sources(fields.lead_field, pos)
    maps = readings @ fields.measurement.whitener.T
    weights = np.eye(white.shape[1])
    if joint is not None and joint.weights is not None:
        (weights,) = joint.weights
    courses = _least_squares(maps @ weights, white @ weights)
    fitted = courses.T @ readings
    sign = np.where(courses.max(axis=1) < -courses.min(axis=1), -1.0, 1.0)[:, None]
    ori, courses = sign * ori, sign * courses
    if joint is None:
        errors = _errors(search, white, pos, ori, courses)
    else:
        errors = _joint_errors(joint, maps, courses, weights)
    order = np.argsort(-norm(maps) * norm(courses))
    conf = [errors[k].limits(pos[k] - search.free.region.center, ori[k]) for k in order]
    oris = np.repeat(ori[order, None], len(white), axis=1)
    dipoles = _pack(
        recording, fitted, pos[order], courses[order], oris, n_dipoles, conf, weights
    )
    if not return_region:
        return dipoles, recording.residual(fitted)
    covs = np.array([errors[k].spread.cov()[0, :3, :3] for k in order])
    return dipoles, recording.residual(fitted), recording.region(pos[order], covs)


@verbose
def fit_dipole_moments(
    evoked: EvokedLike,
    cov: CovLike,
    lead_field: LeadFieldLike,
    pos: ArrayLike,
    ori: ArrayLike | None = None,
    *,
    picks: Picks = None,
    reference: Reference | None = None,
    rank: Rank = None,
    nave: float | None = None,
    verbose: Verbose = None,
) -> tuple[list[mne.Dipole], mne.Evoked]:
    """Fit the moments of dipoles at known places, together, by least squares.

    Parameters
    ----------
    evoked, cov, lead_field
        As in `fit_dipole`.
    pos : array-like, shape (n, 3)
        The places in m in the head frame.
    ori : array-like, shape (n, 3) | None
        Fixed orientations. ``None`` leaves them free at each time point, without
        one that is silent, such as the radial one of MEG in a sphere.
    picks, reference, rank, nave, verbose
        As in `fit_dipole`.

    Returns
    -------
    dipoles : list of mne.Dipole
        One for each place, with the ``gof`` of all together. With ``ori`` the
        amplitudes are signed.
    residual : mne.Evoked
        As in `fit_dipole`.
    """
    recording = Recording.read(
        evoked, cov, lead_field, picks=picks, reference=reference, rank=rank, nave=nave
    )
    fields, white = recording.fields, recording.white
    pos = check_sources(fields.lead_field, pos)
    gain = fields.gain(pos)
    if ori is None:
        _, vectors, keep = principal_axes(gain, fields.floor)
        owner, axes = np.nonzero(keep)[0], vectors.mT[keep]
    else:
        owner, axes = np.arange(len(pos)), _read_ori(ori, gain, fields.floor)
    fields.measurement.require(len(axes), f"a fit of {len(axes)} amplitudes")
    courses = _least_squares((axes[:, None] @ gain[owner])[:, 0], white)
    fitted = courses.T @ fields.readings(pos[owner], axes)
    if ori is None:
        moments = np.zeros((len(pos), len(white), 3))
        np.add.at(moments, owner, courses[..., None] * axes[:, None])
        courses, oris = norm(moments), unit(moments)
    else:
        oris = np.repeat(axes[:, None], len(white), axis=1)
    dipoles = _pack(recording, fitted, pos, courses, oris, len(axes), None)
    return dipoles, recording.residual(fitted)


def _read_ori(ori: Any, gain: Floats, floor: float) -> Floats:
    ori = unit(check_points("ori", np.atleast_2d(ori)))
    if len(ori) != len(gain):
        raise ValueError(f"ori has {len(ori)} rows, but pos has {len(gain)}.")
    silent = norm((ori[:, None] @ gain)[:, 0]) <= floor * np.linalg.svdvals(gain)[:, 0]
    if silent.any():
        raise ValueError(
            f"Row {silent.argmax()} of ori is zero or gives no field at the sensors, "
            "as a radial dipole in a sphere gives no MEG."
        )
    return ori


def _least_squares(maps: Floats, white: Floats) -> Floats:
    """Return the time courses (n, n_times) of some maps (n, rank)."""
    sizes = norm(maps)[:, None]
    courses, _, rank, _ = np.linalg.lstsq((maps / sizes).T, white.T, rcond=1e-7)
    if rank < len(maps):
        warn(
            f"The sensors tell only {rank} of the {len(maps)} amplitudes apart, so "
            "these are the least-norm ones of many that fit. Use fewer dipoles."
        )
    return courses / sizes


class _Errors(NamedTuple):
    """One dipole's errors at each time point, and its amplitude's variance."""

    spread: Spread
    variance: Floats

    @classmethod
    def of(
        cls, cov: Floats, null: Floats, course: Floats, variance: Floats
    ) -> "_Errors":
        """Take the errors (6, 6) of a place and a unit moment along a time course."""
        scale = np.where(np.arange(6) < 3, 1.0, course[:, None])
        finite = cov * scale[:, :, None] * scale[:, None]
        return cls(Spread(finite, np.broadcast_to(null, finite.shape)), variance)

    def limits(self, outward: Floats, ori: Floats) -> dict[str, Floats]:
        """Return MNE's limits."""
        repeats = len(self.variance), 1
        limits = self.spread.limits(np.tile(outward, repeats), np.tile(ori, repeats))
        qlong = np.where(np.isinf(limits["vol"]), np.inf, Z95 * np.sqrt(self.variance))
        return limits | {"qlong": qlong}


def _joint(
    search: Search, unknowns: Unknowns, white: Floats, pos: Floats, ori: Floats
) -> JointFit:
    """Refine a plain fit with the unknowns, on the data along its time courses."""
    maps = (ori[:, None] @ search.fields.gain(pos))[:, 0]
    basis, courses = np.linalg.qr(white @ np.linalg.pinv(unit(maps), rtol=1e-7))
    joint = Joint(search, unknowns, (basis.T @ white)[None], len(white))
    return joint.fit(pos[None], courses[None])


def _joint_errors(
    fit: JointFit, maps: Floats, courses: Floats, weights: Floats
) -> list[_Errors]:
    """Carry the errors of each moment over to its time course, with the noise."""
    maps = maps @ weights
    inverse, errors = weights @ np.linalg.pinv(unit(maps)) / norm(maps), []
    for k, (moment, course) in enumerate(zip(fit.moments, courses, strict=True)):
        cov, relative = fit.spread.finite[k], course / norm(moment)
        along = unit(moment) @ cov[3:, 3:] @ unit(moment)
        variance = inverse[:, k] @ inverse[:, k] + along * relative**2
        errors.append(_Errors.of(cov, fit.spread.null[k], relative, variance))
    return errors


def _errors(
    search: Search, white: Floats, pos: Floats, ori: Floats, courses: Floats
) -> list[_Errors]:
    """Return each dipole's errors in an exact head, with all else estimated too."""
    n, (gain, slope) = len(pos), search.fields.slope(pos)
    seen = visible(gain, search.fields.floor)
    own = unit(dot(seen, ori[:, None]))
    turns = seen - own[:, :, None] * own[:, None]
    maps = (ori[:, None] @ gain)[:, 0]
    slopes = np.concatenate([np.einsum("nq,nxqm->nxm", ori, slope), turns @ gain], 1)
    slopes = slopes.reshape(6 * n, -1)
    inverse = np.linalg.pinv(unit(maps)) / norm(maps)
    mimic = slopes @ inverse  # the change of each amplitude that hides a move
    apart, weights = slopes - mimic @ maps, np.repeat(courses, 6, axis=0)
    fisher = (apart @ apart.T) * (weights @ weights.T)
    for k in range(n):  # what is not a turn of the orientation is no parameter
        block = fisher[6 * k + 3 : 6 * k + 6, 6 * k + 3 : 6 * k + 6]
        block += (np.eye(3) - turns[k]) * np.trace(block)
    cov, null = (a[0] for a in invert(fisher[None], [3] * 2 * n))
    cov *= excess_noise(white - courses.T @ maps, courses, 6 * n)
    errors = []
    for k in range(n):
        part, through = slice(6 * k, 6 * k + 6), weights.T * mimic[:, k]
        variance = inverse[:, k] @ inverse[:, k] + dot(through @ cov, through)
        errors.append(
            _Errors.of(cov[part, part], null[part, part], courses[k], variance)
        )
    return errors


def _pack(
    recording: Recording,
    fitted: Floats,
    pos: Floats,
    amplitudes: Floats,
    oris: Floats,
    n_fitted: int,
    conf: list[dict[str, Floats]] | None,
    weights: Floats | None = None,
) -> list[mne.Dipole]:
    white = recording.white
    left = white - fitted @ recording.fields.measurement.whitener.T
    if weights is not None:
        white, left = white @ weights, left @ weights
    return [
        recording.dipole(
            np.tile(pos[k], (len(left), 1)),
            amplitudes[k],
            oris[k],
            left,
            conf[k] if conf else None,
            n_fitted,
            white,
        )
        for k in range(len(pos))
    ]
