"""One dipole for each time point."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ...forward.given import HeadLike
from ...forward.sensitivity.derivatives import check_sources
from ...io.objects import read_cov, read_evoked
from ...io.types import CovLike, EvokedLike, TransLike
from ...measurement.picks import Picks
from ...measurement.rank import Rank
from ...measurement.references import Reference
from ...measurement.whitening import measure_evoked
from ...uncertainty.description import Uncertainty, read_uncertainty
from ...uncertainty.region import ConfidenceRegion
from ...uncertainty.unknowns import Unknowns
from ...utils.arrays import Floats, Ints, blocks, dot, norm, unit
from ...utils.checks import check_number, check_option, either
from ...utils.jobs import run_jobs
from ...utils.logs import Verbose, verbose
from ...utils.parallel import check_jobs, limit_threads
from .descent import TOLERANCE, Quadratic, descend
from .fields import EXACT_HEAD, Fields, Recording, visible
from .head import head_for_fit
from .information import Doubts, Likelihood
from .joint import Joint
from .placed import Place
from .search import Limits, Search
from .spread import Spread

#: How many time points are fitted together.
BLOCK = 128
_MNE_TOL = 5e-5  # m; a descent's own `TOLERANCE` comes about this near


@verbose
def fit_dipole(
    evoked: EvokedLike,
    cov: CovLike,
    lead_field: HeadLike | None = None,
    trans: TransLike = None,
    min_dist: float | None = None,
    n_jobs: int | None = None,
    pos: ArrayLike | None = None,
    ori: ArrayLike | None = None,
    rank: Rank = None,
    accuracy: str = "normal",
    tol: float = _MNE_TOL,
    verbose: Verbose = None,
    *,
    bem: HeadLike | None = None,
    uncertainty: Uncertainty | None = None,
    return_region: bool = False,
    jitter: float = 0.0,
    jitter_length: float | None = None,
    conductivity_std: Mapping[str, float] | None = None,
    picks: Picks = None,
    reference: Reference | None = None,
    nave: float | None = None,
) -> (
    tuple[mne.Dipole | mne.DipoleFixed, mne.Evoked]
    | tuple[mne.Dipole, mne.Evoked, ConfidenceRegion]
):
    """Fit a dipole at each time point; `mne.fit_dipole` for any head model.

    Parameters
    ----------
    evoked : mne.Evoked | path-like
        MEG, EEG or intracranial data. Crop it to the times of interest.
    cov : mne.Covariance | path-like
        The noise of one trial.
    lead_field : LeadField | HeadModel | ConductorModel | list of dict | path-like
        The head. A model, a sphere or a BEM is solved for the channels first, so pass
        a lead field if you fit more than once. Channel types that the lead field or
        ``cov`` lacks are left out; of the others both must have every good channel.
    trans : mne.Transform | path-like | "fsaverage" | None
        The head-to-MRI transform. As in MNE, a BEM needs it. For other models
        ``None`` is the identity, and a lead field has its own.
    min_dist : float | None
        The least distance in mm from a vertex of the inner skull, as in MNE.
        ``None`` is MNE's 5 mm unless a dipole nearer the skull fits significantly
        better. It is 0 with intracranial channels, ``uncertainty`` or ``pos``.
    n_jobs : int | None
        How many blocks of time points are fitted at once, through joblib, and the
        most threads with which a model is solved.
    pos : array-like, shape (3,) | None
        A fixed position, in m in the head frame. Only the moment is fitted then,
        with no confidence limits, so the arguments on uncertainty do not apply.
    ori : array-like, shape (3,) | None
        A fixed unit orientation for ``pos``. Only the amplitude is fitted then.
    rank : None | "info" | "full" | dict
        The rank of the noise, as in MNE.
    accuracy : "normal" | "accurate"
        Both use MNE's accurate definitions of the coils, as forward solutions do.
    tol : float
        About how near the least-squares search comes to the best position, in m. A
        larger value than the default is treated as the default.
    %(verbose)s
    bem : LeadField | HeadModel | ConductorModel | list of dict | path-like
        MNE's name for ``lead_field``.
    uncertainty : Uncertainty | None
        What is not known of the head and the sensors. Those unknowns are estimated
        with the dipole, anew at each time point, and the confidence limits allow
        for them. Without it the limits assume an exact head, which no head is.
    return_region : bool
        Whether to return the confidence regions too.
    jitter, jitter_length
        As in `compute_dipole_crb`. With jitter the fit maximises the likelihood
        that includes it, and so do the confidence limits.
    conductivity_std : dict | None
        The SD in S/m of tissues whose conductivity is uncertain. The fit keeps
        the model's values, and the limits widen by the error that this may cause.
    picks : str | array-like | slice | None
        The channels to use, as in MNE. Bad ones are always left out.
    reference : None | str | list | dict
        The reference that the data have; they are not changed. ``None`` serves for
        any common reference, for channels named as in ``"A1-A2"``, and for data
        from `set_ieeg_reference`. If you made a local reference another way, name
        it: ``"shaft"``, ``"laplacian"`` or ``"bipolar"`` as `set_ieeg_reference`
        defines them, a list of pairs, or the dict that you gave to
        `mne.set_eeg_reference`.
    nave : float | None
        The number of trials that ``cov`` is divided by; by default
        ``evoked.nave``. It bears on ``conf`` and ``khi2``, which with 1 are those
        of `mne.fit_dipole`.

    Returns
    -------
    dipole : mne.Dipole | mne.DipoleFixed
        In the head frame, with ``gof`` in percent and the 95% limits ``conf``. A
        limit that the data do not determine is infinite. As in MNE, ``pos`` gives no
        ``conf``, ``khi2`` or ``nfree``, and ``ori`` gives an `mne.DipoleFixed`.
    residual : mne.Evoked
        The data less the dipoles' fields. The fitted channels have the
        projectors applied, and an average reference for each type of electrode.
    region : ConfidenceRegion
        Only with ``return_region``: where the true dipole of each time point may be.

    Notes
    -----
    As in MNE, with MEG an orientation whose field is under a fifth of the
    strongest is left out. Here a moving dipole keeps it if that fits significantly
    better. At a fixed ``pos`` it is always left out, as in MNE, unless there are
    intracranial channels; `fit_dipole_moments` keeps it.

    If ``uncertainty`` lets electrodes or contacts move, the fit counts the effect of
    those moves as further noise, and so do ``gof`` and ``khi2``. The ``residual`` is
    that at their given places, and can be large at a contact beside the dipole.
    """
    check_jobs(n_jobs)
    check_option("accuracy", accuracy, ("normal", "accurate"))
    tol, place = check_number("tol", tol, "m"), Place.read(pos, ori)
    if min_dist is not None:
        check_number("min_dist", min_dist, "mm", zero=True)
    uncertainty = read_uncertainty(
        uncertainty,
        jitter=jitter,
        jitter_length=jitter_length,
        conductivity_std=conductivity_std,
    )
    if place and (
        uncertainty is not None or return_region or jitter or conductivity_std
    ):
        raise ValueError(
            "A dipole at a fixed pos has no confidence limits, so uncertainty, "
            "return_region, jitter and conductivity_std do not apply. Leave pos out, "
            "or use fit_fixed_dipoles, which estimates one position for all times."
        )
    evoked, cov = read_evoked(evoked), read_cov("cov", cov)
    given = either(lead_field=lead_field, bem=bem)
    head = head_for_fit(evoked.info, cov, given, trans, picks)
    measurement = measure_evoked(
        evoked,
        cov,
        head.sensors.info,
        "lead field",
        picks=picks,
        rank=rank,
        reference=reference,
        nave=nave,
    )
    if place:
        place.require_inside(head, min_dist)
    measurement.require(6 if not place else 3 if ori is None else 1, "a dipole fit")
    white = (measurement.whitener @ measurement.data_of(evoked)).T
    with limit_threads(n_jobs):
        recording = Recording(evoked, Fields(head.solve(), measurement), white)
    recording.require_signal()
    if place:
        return place.fit(recording)
    fields = recording.fields
    doubts = Doubts.read(fields.lead_field, jitter, jitter_length, conductivity_std)
    doubts.require_electrodes(measurement.types)
    if np.inf in doubts.tissues.values():
        raise ValueError("conductivity_std must be finite; see fit_conductivity.")
    # Near a minimum the cost grows with the square of the distance.
    share = TOLERANCE * min(tol / _MNE_TOL, 1) ** 2
    search = replace(Search.of(fields, min_dist), tol=share)
    likelihood = Likelihood(fields, doubts)
    return _fit_all(recording, search, likelihood, uncertainty, return_region, n_jobs)


def _fit_all(
    recording: Recording,
    search: Search,
    likelihood: Likelihood,
    uncertainty: Uncertainty | None,
    return_region: bool,
    n_jobs: int | None,
) -> tuple[mne.Dipole, mne.Evoked] | tuple[mne.Dipole, mne.Evoked, ConfidenceRegion]:
    """Fit the time points in blocks, and wrap the results."""
    fields, white = recording.fields, recording.white
    unknowns = recording.unknowns(uncertainty)
    if unknowns is None:
        logger.info(EXACT_HEAD)
    logger.info(f"Fitting {len(white)} time points, in rank {white.shape[1]}")
    fit = partial(_fit, likelihood) if unknowns is None else partial(_joint, unknowns)
    tasks = [(search, white[k]) for k in blocks(len(white), BLOCK)]
    *arrays, spreads = zip(*run_jobs(fit, tasks, n_jobs, "Fitting"), strict=True)
    pos, moments, maps, n_fitted, white, left = map(np.concatenate, arrays)
    check_sources(fields.lead_field, pos)
    fitted = (fields.mixing @ maps.T).T
    ori, spread = unit(moments), Spread.join(list(spreads))
    conf = spread.limits(pos - search.free.region.center, ori)
    dipole = recording.dipole(pos, norm(moments), ori, left, conf, n_fitted, white)
    if not return_region:
        return dipole, recording.residual(fitted)
    region = recording.region(pos, spread.cov()[:, :3, :3])
    return dipole, recording.residual(fitted), region


class _Fitted(NamedTuple):
    """Dipoles, their probes' readings, and how many orientations each was given.

    ``white`` and ``left`` are the data and the residual, as the goodness of fit weighs
    them.
    """

    pos: Floats
    moments: Floats
    maps: Floats
    n_fitted: Ints
    white: Floats
    left: Floats
    spread: Spread


def _fit(likelihood: Likelihood, search: Search, white: Floats) -> _Fitted:
    """Fit in the head as it is given."""
    pos, moments, weak = search(white[:, None])
    moments, gain = moments[:, 0], search.fields.gain(pos)
    seen = np.empty((len(pos), 3, 3))
    for value in np.unique(weak):
        seen[weak == value] = visible(gain[weak == value], value)
    if likelihood.doubts.jitter and len(rows := np.flatnonzero(moments.any(axis=1))):
        doubts = replace(likelihood.doubts, tissues={})
        plain = replace(likelihood, doubts=doubts, blurred=True)
        pos[rows], moments[rows] = _most_likely(
            plain, search, white[rows], pos[rows], moments[rows], seen[rows]
        )
    n_fitted = np.rint(np.trace(seen, axis1=1, axis2=2)).astype(int)
    maps = (moments[:, None] @ search.fields.lead_field.probe_gain(pos))[:, 0]
    left, spread = white - search.fields.whiten(maps), _errors(likelihood, pos, moments)
    return _Fitted(pos, moments, maps, n_fitted, white, left, spread)


def _joint(unknowns: Unknowns, search: Search, white: Floats) -> _Fitted:
    """Fit each time point with unknowns of its own."""
    brief = unknowns.move_the_fit and not search.fields.has_contacts
    starts, fits = (search.rough if brief else search)(white[:, None])[0], []
    rows = np.stack([white, white], axis=1)  # the data, and what is left of them
    # Each time point has a matrix of weights, and a block of those takes 32 MB.
    for part in blocks(len(white), 4_000_000 // search.fields.matrix.size):
        joint = Joint(search, unknowns, white[part, None])
        fit = joint.fit(starts[part, None], np.ones((len(joint.data), 1, 1)))
        rows[part, 1] -= search.fields.whiten(fit.maps)
        if fit.weights is not None:
            rows[part] = rows[part] @ fit.weights
        fits.append(replace(fit, weights=None))
    pos, moments, maps = (
        np.vstack([getattr(fit, name) for fit in fits])
        for name in ("pos", "moments", "maps")
    )
    seen = visible(search.fields.gain(pos), search.fields.floor)
    n_fitted = np.rint(np.trace(seen, axis1=1, axis2=2)).astype(int)
    spread = Spread.join([fit.spread for fit in fits])
    return _Fitted(pos, moments, maps, n_fitted, rows[:, 0], rows[:, 1], spread)


def _most_likely(
    likelihood: Likelihood,
    search: Search,
    white: Floats,
    pos: Floats,
    moments: Floats,
    seen: Floats,
) -> tuple[Floats, Floats]:
    """Refine least-squares dipoles by Fisher scoring, in the orientations ``seen``."""
    # Moments are measured in a unit that makes them comparable with positions.
    scale = seen * (norm(moments) / search.free.region.radius)[:, None, None]
    x = np.hstack([pos, unit(moments) * search.free.region.radius])
    kept_clear = ~search.cautious.region.confine(pos)[1].any(axis=1)

    def refine(some: Ints, limits: Limits) -> Floats:
        def evaluate(x: Floats, rows: Ints) -> Quadratic:
            rows, chain = some[rows], np.tile(np.eye(6), (len(rows), 1, 1))
            chain[:, 3:, 3:] = scale[rows]
            terms = likelihood.terms(x[:, :3], dot(scale[rows], x[:, None, 3:]))
            cost, pull, curvature = likelihood.quadratic(terms, white[rows])
            return Quadratic(cost, dot(chain, pull[:, None]), chain @ curvature @ chain)

        def confine(x: Floats) -> tuple[Floats, Floats]:
            moved, walls = limits.confine(x[:, :3])
            return np.hstack([moved, x[:, 3:]]), np.dstack([walls, 0 * walls])

        return descend(evaluate, confine, x[some], limits.reach)[0]

    for which, limits in (kept_clear, search.cautious), (~kept_clear, search.free):
        if which.any():
            x[which] = refine(np.flatnonzero(which), limits)
    return x[:, :3], dot(scale, x[:, None, 3:])


def _errors(likelihood: Likelihood, pos: Floats, moments: Floats) -> Spread:
    """Return the errors of a fit that takes the conductivities as they are."""
    terms = likelihood.terms(pos, moments)
    fisher = likelihood.fisher(terms)
    spread = Spread.of(fisher[:, :6, :6], terms.silent, likelihood.fields.floor)
    # A wrong conductivity shifts the fit by as much as the dipole can mimic it.
    shift = spread.finite @ fisher[:, :6, 6:] * list(likelihood.doubts.tissues.values())
    return replace(spread, finite=spread.finite + shift @ shift.mT)
