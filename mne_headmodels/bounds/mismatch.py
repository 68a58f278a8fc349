"""The localisation error that a wrong brain/skull conductivity ratio causes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ..forward.lead_field import LeadField, LeadFieldLike, load_lead_field
from ..forward.sensitivity.derivatives import check_sources
from ..forward.sensitivity.sweep import solve_all
from ..forward.sensitivity.variants import Tissue
from ..inverse.dipoles.fields import Fields, unmixing
from ..inverse.dipoles.information import Likelihood
from ..inverse.dipoles.moving import BLOCK
from ..inverse.dipoles.search import Search
from ..io.types import NoiseLike, RandomLike, SourcesLike
from ..measurement.picks import Picks, good_channels
from ..tissues.conductivity import principal
from ..utils.arrays import Floats, blocks, dot, norm
from ..utils.checks import check_count, check_option, check_values, import_optional
from ..utils.docs import fill_doc
from ..utils.jobs import run_jobs
from ..utils.logs import Verbose, verbose
from ..utils.memory import require_memory
from ..utils.parallel import check_jobs
from .causes import Setting
from .dipole import bound_of, read_moments, read_setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MAX_FITS = 10_000_000
_SAMPLES = 4  # of the beamformer's window, for each independent channel


@dataclass(frozen=True, eq=False, repr=False)
class ConductivityMismatch:
    """What `simulate_conductivity_mismatch` found.

    Attributes
    ----------
    ratios : array, shape (n_ratios,)
        The brain's conductivity over the skull's.
    pos : array, shape (n_sources, 3)
        The sources in m in the head frame.
    noise_levels : array, shape (n_levels,)
        The noise's root mean square over the signal's.
    errors : array, shape (n_ratios, n_ratios, n_sources, n_levels, n_repeats)
        The distance in m from the true place, by true and then by assumed ratio.
    bound : array, shape (n_ratios, n_sources, n_levels)
        The Cramér-Rao bound in m on their root mean square, by true ratio.
    method : str
        ``"dipole"`` or ``"beamformer"``.
    """

    ratios: Floats
    pos: Floats
    noise_levels: Floats
    errors: Floats
    bound: Floats
    method: str

    @property
    def rms(self) -> Floats:
        """The errors' root mean square over the repetitions, in m."""
        return np.sqrt((self.errors**2).mean(axis=-1))

    def to_data_frame(self) -> "DataFrame":
        """Return a table with a row for each pair of ratios, source and noise level.

        Returns
        -------
        table : pandas.DataFrame
            The errors' mean, root mean square and 95th percentile, and the bound,
            in m.
        """
        pandas = import_optional("pandas", "to_data_frame")
        true, assumed, source, level = np.indices(self.rms.shape).reshape(4, -1)
        return pandas.DataFrame(
            {
                "true_ratio": self.ratios[true],
                "assumed_ratio": self.ratios[assumed],
                "source": source,
                "noise_level": self.noise_levels[level],
                "mean": self.errors.mean(axis=-1).ravel(),
                "rms": self.rms.ravel(),
                "p95": np.percentile(self.errors, 95, axis=-1).ravel(),
                "bound": self.bound[true, source, level],
            }
        )

    @fill_doc
    def plot(self, source: int | None = None, *, show: bool = True) -> "Figure":
        """Draw a heat map of the error for each noise level, beside the bound.

        Parameters
        ----------
        source : int | None
            A source's index. ``None`` is the root mean square over all.
        %(show_and_figure)s
        """
        from .plot import plot_mismatch

        if source is not None and source not in range(len(self.pos)):
            raise ValueError(
                f"source must be None or under {len(self.pos)}; got {source!r}."
            )
        which = slice(None) if source is None else slice(source, source + 1)
        both = np.concatenate([self.rms, self.bound[:, None]], axis=1)[:, :, which]
        errors = np.sqrt((both**2).mean(axis=2))
        return plot_mismatch(errors, self.ratios, self.noise_levels, self.method, show)

    def __repr__(self) -> str:
        n, _, n_sources, n_levels, n_repeats = self.errors.shape
        return (
            f"<ConductivityMismatch | {self.method} | {n} × {n} ratios, {n_sources} "
            f"sources, {n_levels} noise levels, {n_repeats} repeats | RMS error up to "
            f"{1e3 * self.rms.max():.3g} mm>"
        )


@verbose
def simulate_conductivity_mismatch(
    lead_field: LeadFieldLike,
    pos: ArrayLike,
    moment: ArrayLike,
    ratios: ArrayLike = (10, 20, 40, 80, 200),
    *,
    noise_levels: ArrayLike = (0.01, 0.05, 0.1),
    n_repeats: int = 100,
    method: str = "dipole",
    src: SourcesLike | None = None,
    noise_cov: NoiseLike | None = None,
    picks: Picks = None,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ConductivityMismatch:
    """Simulate data with each brain/skull ratio, and localise them with each.

    This is the experiment of Colunga González (2024). The skull's conductivity is
    varied, and the other tissues keep theirs.

    Parameters
    ----------
    %(lead_field)s
    pos, moment : array-like, shape (n_sources, 3)
        The dipoles in the head frame, each simulated alone. Only the moments'
        directions matter, since the noise is relative.
    ratios : array-like, shape (n_ratios,)
        The brain's conductivity over the skull's; in a detailed head, grey
        matter's over compact bone's.
    noise_levels : array-like, shape (n_levels,)
        The root mean square of the noise over that of the signal, in the average
        over the window, after whitening.
    n_repeats : int
        How often each case is simulated.
    method : "dipole" | "beamformer"
        `fit_dipole`, or the peak over ``src`` of the LCMV beamformer's neural
        activity index, from a window of four samples for each channel.
    src : mne.SourceSpaces | path-like | None
        The places that the beamformer scans. Their spacing limits its accuracy.
    noise_cov : mne.Covariance | path-like | dict | None
        The noise's pattern, as in `compute_dipole_crb`; its size has no effect.
        ``None`` is white, and needs channels of one type.
    picks : str | array-like | slice | None
        The lead field's channels to use, as in MNE.
    rng : int | numpy.random.Generator | None
        The source of the noise. Every assumed ratio gets the same data.
    n_jobs : int | None
        How many tasks run at once, through joblib. It does not change the result.
    %(verbose)s

    Returns
    -------
    mismatch : ConductivityMismatch
        The errors and the bound, as arrays, a table and a heat map.
    """
    check_option("method", method, ("dipole", "beamformer"))
    check_jobs(n_jobs)
    lead_field = load_lead_field(lead_field)
    ratios = check_values("ratios", ratios, "")
    levels = check_values("noise_levels", noise_levels, "")
    setting = read_setting(
        lead_field, _noise(lead_field, noise_cov, picks), picks=picks
    )
    pos = check_sources(lead_field, pos)
    moments = read_moments(moment, len(pos))
    if not moments.any(axis=1).all():
        raise ValueError("A moment is zero, so there is nothing to localise.")
    shape = len(ratios), len(pos), len(levels)
    _check_size(shape, n_repeats)
    places = _places(lead_field, src, method)
    seeds = np.random.default_rng(rng).integers(2**63, size=shape)
    heads = [
        replace(setting.fields, lead_field=each)
        for each in _solve(lead_field, ratios, n_jobs)
    ]
    signals = np.array([(moments[:, None] @ f.gain(pos))[:, 0] for f in heads])
    # The SD of each whitened channel's noise, in the window's average.
    sizes = norm(signals)[..., None] / np.sqrt(signals.shape[-1]) * levels
    scaled = signals[:, :, None] / sizes[..., None]
    logger.info(f"Localising {len(ratios) * sizes.size * n_repeats:,} simulations")
    tasks = [
        (f, places, scaled[k], seeds[k], n_repeats)
        for k in range(len(ratios))
        for f in heads
    ]
    found = np.array(run_jobs(_localise, tasks, n_jobs, "Pairs of ratios"))
    errors = norm(found.reshape(len(ratios), *shape, -1, 3) - pos[:, None, None])
    doubts = setting.likelihood.doubts
    bounds = [bound_of(Setting(Likelihood(f, doubts)), pos, moments) for f in heads]
    bound = np.array([b.position_std for b in bounds])[..., None] * sizes
    return ConductivityMismatch(ratios, pos, levels, errors, bound, method)


def _noise(lead_field: LeadField, noise_cov: Any, picks: Any) -> Any:
    if noise_cov is not None:
        return noise_cov
    kinds = sorted(set(good_channels(lead_field.sensors.info, picks).values()))
    if len(kinds) > 1:
        raise ValueError(
            f"The channels are {', '.join(kinds)}. Give noise_cov to weigh these types "
            "against each other, or pick one."
        )
    return {kinds[0]: 1.0}


def _check_size(shape: tuple[int, int, int], n_repeats: Any) -> None:
    check_count("n_repeats", n_repeats, 1)
    if (count := shape[0] * int(np.prod(shape)) * int(n_repeats)) > MAX_FITS:
        raise ValueError(
            f"That is {count:,} localisations; the limit is {MAX_FITS:,}. Use fewer "
            "ratios, sources or repeats."
        )
    require_memory(100 * count, f"{count:,} localisations", "Use fewer repeats.")


def _places(lead_field: LeadField, src: Any, method: str) -> Floats | None:
    if (src is None) == (method == "beamformer"):
        raise ValueError('method="beamformer" needs src, and "dipole" takes none.')
    if src is None:
        return None
    return lead_field.check_inside(
        lead_field.source_points(lead_field.read_sources(src))
    )


def _solve(
    lead_field: LeadField, ratios: Floats, n_jobs: int | None
) -> list[LeadField]:
    model = lead_field.model
    skull = Tissue.of(model, "skull")
    brain = principal(model.conductivity[model.anatomy.cortex])[0]
    factors = brain / ratios / skull.value
    for factor in factors:
        skull.scale(model, factor)  # which refuses too high a contrast
    return solve_all(lead_field, skull, factors, n_jobs)


def _localise(
    fields: Fields, places: Floats | None, signals: Floats, seeds: Any, n_repeats: int
) -> Floats:
    """Return the places found (n_cases, n_repeats, 3), for signals in unit noise."""
    signals = signals.reshape(-1, signals.shape[-1])
    streams = [np.random.default_rng(seed) for seed in seeds.ravel()]
    if places is None:
        noise = [
            stream.normal(size=(n_repeats, signals.shape[1])) for stream in streams
        ]
        data = (signals[:, None] + noise).reshape(-1, 1, signals.shape[1])
        search = Search.of(fields, 0.0)
        found = np.vstack([search(data[part])[0] for part in blocks(len(data), BLOCK)])
        return found.reshape(len(signals), n_repeats, 3)
    gain = fields.gain(places)
    basis = unmixing(gain, fields.floor) @ gain
    peaks = [
        [_peak(basis, signal, stream) for _ in range(n_repeats)]
        for signal, stream in zip(signals, streams, strict=True)
    ]
    return places[np.array(peaks)]


def _peak(basis: Floats, signal: Floats, rng: np.random.Generator) -> int:
    """Simulate a window, and return where the activity index peaks.

    With the orthonormal fields U of a source and the data's second moment R, the
    index is the largest of (q Uᵀ U q) / (q Uᵀ R⁻¹ U q) over orientations q.
    """
    n_times = _SAMPLES * len(signal)
    data = signal + np.sqrt(n_times) * rng.normal(size=(n_times, len(signal)))
    root = np.linalg.inv(np.linalg.cholesky(data.T @ data))
    filtered = (basis.reshape(-1, len(signal)) @ root.T).reshape(basis.shape)
    inverse = filtered @ filtered.mT
    # An orientation that was left out must not be the least.
    inverse[:, range(3), range(3)] += np.where(
        dot(basis, basis) > 0, 0, (root**2).sum()
    )
    return int(np.linalg.eigvalsh(inverse)[:, 0].argmin())
