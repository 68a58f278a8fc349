"""Bounds over a source space, for one montage or for several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from ..forward.lead_field import LeadField, LeadFieldLike, load_lead_field
from ..forward.sensitivity.derivatives import check_sources, outward
from ..forward.sources import confine, read_sources
from ..io.estimates import as_estimate
from ..io.info import DATA_TYPES
from ..io.types import NoiseLike, ScalarEstimate, SourcesLike
from ..measurement.picks import Picks
from ..measurement.references import Reference
from ..uncertainty.description import Uncertainty, read_uncertainty
from ..uncertainty.region import ellipsoid_scale
from ..utils.arrays import Floats, norm, unit
from ..utils.checks import check_number, check_option, check_points, import_optional
from ..utils.docs import fill_doc
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .dipole import bound_of, read_setting
from .result import MEASURES, DipoleBound

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ORIENTATIONS = ("auto", "normal", "tangential", "radial")


@verbose
def compute_crb_map(
    lead_field: LeadFieldLike,
    src: SourcesLike,
    *,
    amplitude: float = 20e-9,
    orientation: str | ArrayLike = "auto",
    measure: str = "position_std",
    level: float = 0.9,
    noise_cov: NoiseLike | None = None,
    uncertainty: Uncertainty | None = None,
    jitter: float = 0.0,
    jitter_length: float | None = None,
    conductivity_std: Mapping[str, float] | None = None,
    nave: float = 1,
    picks: Picks = None,
    reference: Reference | None = None,
    mindist: float = 0.0,
    on_outside: str = "drop",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ScalarEstimate:
    """Map how well a dipole at each source of a source space can be located.

    Parameters
    ----------
    %(lead_field)s
    %(src)s
    amplitude : float
        The dipoles' strength in A·m.
    orientation : "auto" | "normal" | "tangential" | "radial" | array, shape (3,)
        ``"normal"`` is the source space's own. ``"radial"`` is the normal of the
        nearest point of the scalp, and ``"tangential"`` is at right angles to that
        and to the head frame's z axis. ``"auto"`` is tangential in a grid, and
        normal elsewhere. A vector is in the head frame.
    measure : str
        ``"position_std"`` or ``"depth_std"`` in m, ``"volume"`` in m³,
        or a cause of `DipoleBound.shares` with ``"_share"``, as in ``"noise_share"``.
    level : float
        The confidence level of ``"volume"``.
    noise_cov, uncertainty, jitter, jitter_length, conductivity_std
        As in `compute_dipole_crb`.
    nave, picks, reference
        As in `compute_dipole_crb`.
    mindist, on_outside
        As in `make_forward_solution`.
    n_jobs, verbose
        As in `compute_dipole_crb`.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        One time point; infinite where the sensors cannot locate the dipole. If
        sources were dropped, plot it with ``lead_field.make_forward(src)["src"]``,
        given the same ``mindist`` and ``on_outside``.
    """
    check_option("measure", measure, MEASURES)
    ellipsoid_scale(level)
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
        src = _read_sources(src, [lead_field], mindist, on_outside)
        bound = bound_of(setting, *_dipoles(lead_field, src, amplitude, orientation))
        return as_estimate(bound.measure(measure, level), src)


def _read_sources(
    src: Any, lead_fields: list[LeadField], mindist: float, on_outside: str
) -> mne.SourceSpaces:
    """Return the sources that every head holds, in the first one's head frame."""
    first = lead_fields[0]
    src = read_sources(src, first.mri_head_t)
    for lead_field in lead_fields:
        if not np.allclose(
            lead_field.mri_head_t["trans"], first.mri_head_t["trans"], atol=1e-6
        ):
            raise ValueError("The montages' lead fields must share one trans.")
        confine(src, lead_field.model, lead_field.head_model_t, mindist, on_outside)
    return src


def _dipoles(
    lead_field: LeadField, src: mne.SourceSpaces, amplitude: float, orientation: Any
) -> tuple[Floats, Floats]:
    """Return the places and the moments of the sources in use."""
    amplitude = check_number("amplitude", amplitude, "A·m")
    if isinstance(orientation, str):
        check_option("orientation", orientation, _ORIENTATIONS)
        ori = np.vstack([_orient(lead_field, s, orientation) for s in src if s["nuse"]])
    else:
        ori = check_points("orientation", [orientation])
    if not ori.any(axis=1).all():
        raise ValueError("The orientation, or a normal of the source space, is zero.")
    pos = check_sources(lead_field, lead_field.source_points(src))
    return pos, amplitude * unit(ori) * np.ones_like(pos)


def _orient(lead_field: LeadField, space: dict[str, Any], orientation: str) -> Floats:
    pos, normals = space["rr"][space["vertno"]], space["nn"][space["vertno"]]
    if orientation == "auto":
        # MNE gives every point of a grid the z axis of its frame.
        z = apply_trans(lead_field.mri_head_t, [0, 0, 1.0], move=False)
        blank = any(np.allclose(normals, axis, atol=1e-6) for axis in (z, [0, 0, 1]))
        orientation = "tangential" if blank and space["type"] != "surf" else "normal"
    if orientation == "normal":
        return np.asarray(normals, dtype=float)
    radial = outward(lead_field, pos)
    if orientation == "radial":
        return radial
    level = np.cross([0, 0, 1.0], radial)
    return np.where(norm(level)[:, None] > 1e-6, level, [1.0, 0, 0])


@dataclass(frozen=True, eq=False, repr=False)
class MontageComparison:
    """The bounds of several montages for the same dipoles; see `compare_montages`.

    Attributes
    ----------
    bounds : mapping
        The `DipoleBound` of each montage, by its name.
    n_channels : mapping
        How many channels each one uses.
    """

    bounds: Mapping[str, DipoleBound]
    n_channels: Mapping[str, int]
    _src: mne.SourceSpaces

    def to_stc(self, name: str, measure: str = "position_std") -> ScalarEstimate:
        """Return one montage's map.

        Parameters
        ----------
        name : str
            The montage.
        measure : str
            As in `compute_crb_map`.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            One time point.
        """
        check_option("name", name, self.bounds)
        return as_estimate(self.bounds[name].measure(measure), self._src)

    def to_data_frame(self) -> "DataFrame":
        """Return a table with a row for each montage.

        Returns
        -------
        table : pandas.DataFrame
            The number of channels, each measure's median over the sources, and
            the share of sources without a finite bound.
        """
        pandas = import_optional("pandas", "to_data_frame")
        used = {name for bound in self.bounds.values() for name in bound.measures}
        measures = [name for name in MEASURES if name in used]
        rows = {
            name: {"n_channels": self.n_channels[name]}
            | {measure: np.median(bound.measure(measure)) for measure in measures}
            | {"infinite": np.isinf(bound.position_std).mean()}
            for name, bound in self.bounds.items()
        }
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("montage")

    @fill_doc
    def plot(self, measure: str = "position_std", *, show: bool = True) -> "Figure":
        """Plot, for each montage, the share of sources under each bound.

        Parameters
        ----------
        measure : "position_std" | "depth_std" | "volume"
            What to compare.
        %(show_and_figure)s
        """
        from .plot import plot_montages

        check_option("measure", measure, MEASURES[:3])
        values = {
            f"{name} ({self.n_channels[name]} channels)": bound.measure(measure)
            for name, bound in self.bounds.items()
        }
        return plot_montages(values, measure, show)

    def __repr__(self) -> str:
        medians = ", ".join(
            f"{name} {1e3 * np.median(bound.position_std):.3g} mm"
            for name, bound in self.bounds.items()
        )
        return f"<MontageComparison | median position SD: {medians}>"


@verbose
def compare_montages(
    montages: Mapping[str, LeadFieldLike | tuple[LeadFieldLike, Picks]],
    src: SourcesLike,
    *,
    amplitude: float = 20e-9,
    orientation: str | ArrayLike = "auto",
    noise_cov: NoiseLike | Mapping[str, NoiseLike] | None = None,
    uncertainty: Uncertainty | None = None,
    jitter: float = 0.0,
    jitter_length: float | None = None,
    conductivity_std: Mapping[str, float] | None = None,
    nave: float = 1,
    mindist: float = 0.0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> MontageComparison:
    """Compare how well several sets of sensors locate the same dipoles.

    Parameters
    ----------
    montages : dict
        For each name a lead field, or a pair of a lead field and ``picks``. Picks
        of one lead field share its solves.
    src : mne.SourceSpaces | path-like
        The sources; those outside the brain are dropped.
    amplitude, orientation
        As in `compute_crb_map`.
    noise_cov : mne.Covariance | path-like | dict | None
        As in `compute_dipole_crb`, or a dict with one for each montage's name.
    uncertainty, jitter, jitter_length, conductivity_std, nave
        As in `compute_dipole_crb`. Montages without scalp EEG get no jitter.
    mindist, n_jobs, verbose
        As in `compute_crb_map`.

    Returns
    -------
    comparison : MontageComparison
        The bounds, as maps, a table and a figure.
    """
    if not isinstance(montages, Mapping) or not montages:
        raise TypeError("montages must be a dict of names and lead fields.")
    with limit_threads(n_jobs):
        read_uncertainty(uncertainty, jitter=jitter)
        settings, shared = {}, (jitter_length, conductivity_std, nave)
        for name, entry in montages.items():
            lead_field, picks = entry if isinstance(entry, tuple) else (entry, None)
            lead_field = load_lead_field(lead_field)
            noise = _own(noise_cov, montages, name)
            still = noise is not None and "eeg" not in (
                read_setting(lead_field, noise, picks=picks).fields.measurement.types
            )
            moves = 0.0 if still else jitter
            settings[name] = read_setting(
                lead_field, noise, moves, *shared, picks, uncertainty=uncertainty
            )
        if jitter and not any(s.likelihood.doubts.jitter for s in settings.values()):
            raise ValueError("jitter moves scalp electrodes, but no montage has any.")
        lead_fields = list(
            dict.fromkeys(s.fields.lead_field for s in settings.values())
        )
        src = _read_sources(src, lead_fields, mindist, "drop")
        dipoles = _dipoles(lead_fields[0], src, amplitude, orientation)
        return MontageComparison(
            {name: bound_of(s, *dipoles) for name, s in settings.items()},
            {name: len(s.fields.measurement.names) for name, s in settings.items()},
            src,
        )


def _own(noise: Any, montages: Mapping[str, Any], name: str) -> Any:
    """Return a montage's noise, from one for all or from one for each."""
    if isinstance(noise, mne.Covariance) or not isinstance(noise, Mapping):
        return noise
    if set(noise) <= set(DATA_TYPES) and all(
        np.isscalar(v) and not isinstance(v, str) for v in noise.values()
    ):
        return noise
    if set(noise) != set(montages):
        raise ValueError(
            f"The keys of noise_cov must be channel types or the montages' names, "
            f"{list(montages)}; got {list(noise)}."
        )
    return noise[name]
