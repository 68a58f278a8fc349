"""The whitener of fits, scans, beamformers and bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ..io._mne import projection_matrix
from ..io.info import MEG_TYPES, modalities
from ..utils.arrays import Floats
from ..utils.checks import check_number, format_names, select
from .channels import Channels, Names, match_channels, too_few
from .empty import count_empty
from .noise import check_covariance, square
from .picks import Picks
from .rank import Rank, count_rank, ranks_as_in_mne, sss_rank
from .references import Reference, average_references


@dataclass(frozen=True, eq=False)
class Measurement:
    """Some channels, what has been projected out of them, and their whitener.

    Attributes
    ----------
    channels : Channels
        The channels, and how a gain's rows make them.
    projector : array, shape (n, n)
        The projectors, with an average reference for each type of electrode.
    whitener : array, shape (rank, n)
        It makes the noise white, and is blind to what the projector removes. So the
        gain and the data need not share their reference.
    """

    channels: Channels
    projector: Floats
    whitener: Floats

    @property
    def names(self) -> list[str]:
        """The channels' names."""
        return list(self.channels.info["ch_names"])

    @cached_property
    def types(self) -> list[str]:
        """The channels' types."""
        return list(self.channels.info.get_channel_types())

    @property
    def meg_only(self) -> bool:
        """Whether all channels are MEG."""
        return set(self.types) <= set(MEG_TYPES)

    def require(self, rank: int, task: str) -> None:
        """Require as many independent channels as a task has unknowns."""
        if len(self.whitener) < rank:
            raise too_few(len(self.types), len(self.whitener), rank, task)

    def data_of(self, evoked: mne.Evoked) -> Floats:
        """Return a checked copy of the channels' data."""
        if np.iscomplexobj(evoked.data):
            raise TypeError("The evoked data are complex; they must be real.")
        row = {name: k for k, name in enumerate(evoked.ch_names)}
        data = np.asarray(evoked.data[[row[name] for name in self.names]], dtype=float)
        if broken := select(self.names, ~np.isfinite(data).all(axis=1)):
            raise ValueError(
                f"The evoked data are not finite in {format_names(broken)}. Mark those "
                "channels as bad."
            )
        return data

    def without_empty(self, data: Floats) -> "Measurement":
        """Leave out the directions in which the channels' data hold nothing."""
        keep = np.ones(len(self.whitener), bool)
        weight = np.abs(self.whitener) * np.abs(data).max(axis=1)
        groups = modalities(self.types)
        owner = np.argmax([weight[:, rows].sum(axis=1) for rows in groups.values()], 0)
        for k, kind in enumerate(groups):
            own = np.flatnonzero(owner == k)
            if len(own) and (count := count_empty(self.whitener[own] @ data)):
                keep[own[:count]] = False
                logger.info(
                    f"Left out {count} directions in which the {kind} data are zero "
                    "but their noise covariance is not, as happens after interpolation "
                    "or ICA"
                )
        return replace(self, whitener=self.whitener[keep])


def measure_evoked(
    evoked: mne.Evoked,
    cov: mne.Covariance,
    gain: mne.Info,
    what: str,
    *,
    picks: Picks,
    rank: Rank,
    reference: Reference | None,
    nave: float | None = None,
) -> Measurement:
    """Match an evoked response with a gain, and whiten each modality as MNE does."""
    nave = check_number("nave", evoked.nave if nave is None else nave, "trials")
    names = Names(data="evoked data", gain=what, cov="cov")
    channels = match_channels(
        evoked.info, gain, cov, picks, names, reference, evoked.data.real
    )
    info, projector, noise = _project(channels, cov, "cov", bipolar=False)
    types, whole = info.get_channel_types(), noise.copy()
    for rows in modalities(types).values():
        noise[rows] = 0
        noise[np.ix_(rows, rows)] = whole[np.ix_(rows, rows)]
    scale: Floats = np.empty(len(types))
    for rows in modalities(types).values():  # one scale each leaves MNE's directions
        if not (power := np.diag(noise)[rows].mean()) > 0:
            raise ValueError(
                f"cov has no noise in the {types[rows[0]]} channels, once the "
                "projectors and the reference are applied. Compute it from data that "
                "have those channels, or leave them out with picks."
            )
        scale[rows] = power**-0.5
    ranks = ranks_as_in_mne(
        info, mne.Covariance(noise, info["ch_names"], [], [], 0), rank
    )
    if rank != "full":
        ranks, scale = _after_maxwell(channels, noise, projector, ranks, scale)
    whitener = _whiten(noise, scale, types, ranks, sum(ranks.values()))
    found = Measurement(channels, projector, np.sqrt(nave) * whitener @ projector)
    data = found.data_of(evoked)
    return found if cov["diag"] else found.without_empty(data)


def measure_noise(
    channels: Channels,
    cov: mne.Covariance,
    *,
    nave: float = 1.0,
    scale: Floats | None = None,
    bipolar: bool = False,
) -> Measurement:
    """Whiten channels with the covariance between their modalities too.

    ``scale`` puts their types on one scale, by default that of the noise.
    ``bipolar`` leaves out the common signal of bipolar channels too.
    """
    info, projector, noise = _project(channels, cov, "noise_cov", bipolar)
    types = np.array(info.get_channel_types())
    if scale is None:
        power, scale = np.diag(square(cov, info["ch_names"])), np.empty(len(types))
        for kind in np.unique(types):
            if not (typical := np.median(power[types == kind])):
                raise ValueError(
                    f"noise_cov has no noise in most {kind} channels. Compute it from "
                    "data that have those channels."
                )
            scale[types == kind] = typical**-0.5
    if not (most := round(np.trace(projector))):
        raise ValueError(
            "The projectors and the reference leave nothing of the data. Use more "
            "channels, or fewer projectors."
        )
    ranks = sss_rank(info, noise * np.outer(scale, scale))
    ranks, scale = _after_maxwell(channels, noise, projector, ranks, scale)
    whitener = _whiten(noise, scale, types, ranks, None)[-most:]
    return Measurement(channels, projector, np.sqrt(nave) * whitener @ projector)


def _project(
    channels: Channels, cov: mne.Covariance, name: str, bipolar: bool
) -> tuple[mne.Info, Floats, Floats]:
    """Return an Info with every projector, their matrix, and the projected noise."""
    info = channels.info.copy()
    check_covariance(name, noise := square(cov, info["ch_names"]))
    info["projs"].extend(
        [*average_references(info, channels.montage, bipolar), *cov["projs"]]
    )
    projector = projection_matrix(info["projs"], info["ch_names"])
    return info, projector, projector @ noise @ projector.T


def _after_maxwell(
    channels: Channels,
    noise: Floats,
    projector: Floats,
    ranks: dict[str, int],
    scale: Floats,
) -> tuple[dict[str, int], Floats]:
    """Return ranks and scales that keep only the directions that the filter fills."""
    if (maxwell := channels.maxwell) is None:
        return ranks, scale
    types = np.array(channels.info.get_channel_types())
    rows = modalities(types)["meg"]
    block, even = np.ix_(rows, rows), scale.copy()
    for kind in np.unique(types[rows]):
        even[types == kind] = np.diag(noise)[types == kind].mean() ** -0.5
    scaled = (noise * np.outer(even, even))[block]
    if maxwell.is_blind(scaled):  # its strongest directions are just some sensors
        most = round(np.trace(projector[block]))
        found = count_rank(np.linalg.eigvalsh(scaled)[::-1])
        return ranks | {"meg": min(most, found)}, even
    if (count := maxwell.count_solid(scaled)) is None:
        return ranks, scale
    count = min(count, ranks.get("meg", count))
    logger.info(
        f"Using the {count} directions of MEG that the Maxwell filter keeps well"
    )
    return ranks | {"meg": count}, even


def _whiten(
    noise: Floats,
    scale: Floats,
    types: ArrayLike,
    ranks: Mapping[str, int],
    rank: int | None,
) -> Floats:
    """Whiten the strongest directions of each modality; the strongest come last.

    ``rank`` is that of all together. ``None`` takes what is more than rounding.
    """
    noise, columns = noise * np.outer(scale, scale), []
    for kind, rows in modalities(types).items():
        vectors = np.linalg.eigh(noise[np.ix_(rows, rows)])[1]
        vectors = vectors[:, len(rows) - ranks.get(kind, len(rows)) :]
        columns.append(np.eye(len(noise))[:, rows] @ vectors)
    basis = np.hstack(columns)
    values, vectors = np.linalg.eigh(basis.T @ noise @ basis)
    if rank is None:
        usual = len(noise) * float(np.median(np.diag(noise)))
        rank = count_rank(values[::-1], usual or np.inf)
    kept = (np.arange(len(values)) >= len(values) - rank) & (values > 0)
    return (basis @ vectors[:, kept] / np.sqrt(values[kept])).T * scale
