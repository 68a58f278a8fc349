"""The Cramér-Rao bound of a dipole."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ..covariance.background import read_noise
from ..forward.lead_field import LeadField, LeadFieldLike, load_lead_field
from ..forward.sensitivity.derivatives import check_sources, outward
from ..inverse.dipoles.fields import Fields
from ..inverse.dipoles.information import Doubts, Likelihood
from ..inverse.dipoles.spread import Spread
from ..io.types import NoiseLike
from ..measurement.channels import channels_of_noise
from ..measurement.picks import Picks, good_channels
from ..measurement.references import Reference
from ..measurement.whitening import measure_noise
from ..uncertainty.description import Uncertainty, read_uncertainty
from ..uncertainty.heads import read_tissues
from ..uncertainty.unknowns import INDEPENDENT
from ..utils.arrays import Floats, blocks
from ..utils.checks import check_number, check_points
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads, thread_map
from .causes import Setting
from .result import DipoleBound

_BLOCK = 32


@verbose
def compute_dipole_crb(
    lead_field: LeadFieldLike,
    pos: ArrayLike,
    moment: ArrayLike,
    *,
    noise_cov: NoiseLike | None = None,
    uncertainty: Uncertainty | None = None,
    jitter: float = 0.0,
    jitter_length: float | None = None,
    conductivity_std: Mapping[str, float] | None = None,
    nave: float = 1,
    picks: Picks = None,
    reference: Reference | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> DipoleBound:
    """Compute the least errors of any unbiased fit of a dipole to one time point.

    Each dipole is taken alone, with its place and moment unknown. Each type of
    electrode has an unknown reference, which is the same as an average one.
    The bound is not a confidence region for a fit; `fit_dipole` gives that.

    Parameters
    ----------
    lead_field : LeadField | path-like
        The head and its sensors. Bad channels are left out.
    pos : array-like, shape (n, 3)
        The dipoles' places in m in the head frame.
    moment : array-like, shape (n, 3) | (3,)
        Their moments in A·m.
    noise_cov : mne.Covariance | path-like | dict | None
        The noise of one trial, with its projectors, or the SD of each channel type
        such as ``{"eeg": 0.5e-6}``. Types that it lacks are left out. ``None`` is
        no sensor noise: that needs jitter, and uses the scalp EEG alone.
    uncertainty : Uncertainty | None
        What is not known of the head and the sensors. It takes the place of the
        next three arguments, and adds further unknowns.
    jitter : float
        The SD in m of each scalp electrode's true place, along each tangent.
    jitter_length : float | None
        The moves of electrodes a distance d apart have the correlation
        exp(-d² / 2 length²), as under a cap that slips. ``None`` is independent.
    conductivity_std : dict | None
        The SD in S/m of each tissue whose conductivity is uncertain; ``numpy.inf``
        is wholly unknown. The names are those of `compute_gain_derivative`.
    nave : float
        The number of trials in the average. It divides ``noise_cov`` alone.
    picks : str | array-like | slice | None
        The lead field's channels to use, as in MNE.
    reference : None | str | list | dict
        The reference of the data, as in `fit_dipole`. ``noise_cov`` is the noise of
        the channels with that reference.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    bound : DipoleBound
        The covariances and their summaries. Whatever the data cannot determine
        has an infinite variance.
    """
    with limit_threads(n_jobs):
        lead_field = load_lead_field(lead_field)
        setting = read_setting(
            lead_field,
            noise_cov,
            jitter,
            jitter_length,
            conductivity_std,
            nave,
            picks,
            reference,
            uncertainty,
        )
        pos = check_sources(lead_field, pos)
        moments = read_moments(moment, len(pos))
        if (largest := np.abs(moments).max()) > 1e-4:
            logger.warning(
                f"A moment of {largest:g} A·m is too large for a brain. Is it in nAm?"
            )
        return bound_of(setting, pos, moments)


def read_moments(moment: Any, n: int) -> Floats:
    """Require a moment for each of ``n`` dipoles, or one for all."""
    moments = check_points("moment", np.atleast_2d(moment))
    if len(moments) not in (1, n):
        raise ValueError(f"moment has {len(moments)} rows, but pos has {n}.")
    return np.broadcast_to(moments, (n, 3)).copy()


def read_setting(
    lead_field: LeadField,
    noise_cov: Any = None,
    jitter: float = 0.0,
    jitter_length: float | None = None,
    conductivity_std: Any = None,
    nave: float = 1,
    picks: Any = None,
    reference: Any = None,
    uncertainty: Any = None,
) -> Setting:
    """Check what `compute_dipole_crb` is told of the noise, and solve nothing yet."""
    uncertainty = read_uncertainty(
        uncertainty,
        jitter=jitter,
        jitter_length=jitter_length,
        conductivity_std=conductivity_std,
    )
    doubts = Doubts.read(lead_field, jitter, jitter_length, conductivity_std)
    nave, info = check_number("nave", nave, "trials"), lead_field.sensors.info
    doubts.require_electrodes(good_channels(info, picks).values())
    if uncertainty is not None:
        moves = uncertainty.electrodes * ("eeg" in good_channels(info, picks).values())
        tissues = read_tissues(lead_field, uncertainty.conductivity)
        doubts = Doubts(moves, uncertainty.electrode_length, tissues)
    if noise_cov is None and not doubts.jitter:
        raise ValueError(
            "Without noise_cov and without jitter the data have no noise, and the "
            "bound is zero. Pass at least one of them."
        )
    # Without noise any scale will do, and the whitener only removes the reference.
    noise = {"eeg": 1e-6} if noise_cov is None else noise_cov
    cov = read_noise("noise_cov", noise, info["ch_names"], info.get_channel_types())
    measurement = measure_noise(
        channels_of_noise(info, cov, picks, reference), cov, nave=nave
    )
    if uncertainty is not None and "eeg" not in measurement.types:
        doubts = replace(doubts, jitter=0.0)
    doubts.require_electrodes(measurement.types)
    measurement.require(6, "a dipole's bound")
    if noise_cov is None and doubts.length is not None:
        logger.warning(
            "Correlated jitter alone leaves fine detail almost free of noise, so the "
            f"bound rests on the {INDEPENDENT**0.5:.0%} of the jitter that is taken as "
            "independent. Give noise_cov for a bound that a fit can reach."
        )
    fields = Fields(lead_field, measurement)
    likelihood = Likelihood(fields, doubts, noise_cov is not None)
    if uncertainty is None:
        return Setting(likelihood)
    others = replace(uncertainty, electrodes=0.0, conductivity=None)
    return Setting(likelihood, fields.unknowns(others))


def bound_of(setting: Setting, pos: Floats, moments: Floats) -> DipoleBound:
    """Compute the bound of dipoles that have been checked."""
    if not setting.likelihood.noisy and not moments.any(axis=1).all():
        raise ValueError(
            "A moment of zero gets no noise from jitter, so it has no bound. Pass "
            "noise_cov."
        )
    lead_field = setting.fields.lead_field
    setting.prepare()
    parts = thread_map(
        lambda part: setting.bound(pos[part], moments[part]),
        blocks(len(pos), _BLOCK),
        "Bounds",
    )
    return DipoleBound(
        pos,
        moments,
        Spread.join([spread for spread, _ in parts]),
        outward(lead_field, pos),
        {c: np.hstack([added[c] for _, added in parts]) for c in parts[0][1]},
        lead_field.model,
        lead_field.head_model_t,
    )
