"""Models of the brain's background activity, as noise covariances."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial.distance import cdist

from ..forward.grid import lay_grid
from ..forward.lead_field import LeadField, LeadFieldLike, load_lead_field
from ..io.info import DATA_TYPES, read_info
from ..io.objects import read_cov
from ..io.types import InfoLike, NoiseLike, SourcesLike
from ..measurement.noise import check_covariance, square
from ..utils.arrays import Floats, blocks
from ..utils.checks import check_number, format_names
from ..utils.logs import Verbose, verbose
from .patterns import positions as channel_positions

_NFREE = 10**6  # a model has no sampling error


def make_distance_covariance(
    info: InfoLike,
    std: float | Mapping[str, float],
    *,
    length: float = 0.0357,
    exponent: float = 1.02,
    sensor_noise: NoiseLike | None = None,
) -> mne.Covariance:
    """Model background activity whose correlation falls with distance.

    Electrodes a distance d apart have the correlation exp(-(d / length)^exponent),
    after Huizenga et al. (2002). The defaults are for scalp EEG.

    Parameters
    ----------
    info : mne.Info | path-like
        The channels. Its EEG, ECoG, sEEG and DBS channels are modelled, and
        different types are independent.
    std : float | dict
        The SD of each channel in V before any reference, or one for each type.
        A type that a dict lacks is left out.
    length : float
        The correlation length in m. Distances are measured along a straight line.
    exponent : float
        The exponent, which must be at most 2.
    sensor_noise : mne.Covariance | path-like | dict | None
        Noise to add: a covariance, or the SD of each channel type.

    Returns
    -------
    cov : mne.Covariance
        The covariance of one trial.
    """
    info, length = read_info(info), check_number("length", length, "m")
    if check_number("exponent", exponent, "") > 2:
        raise ValueError(
            f"exponent must be at most 2, or the matrix is not a valid covariance; got "
            f"{exponent:g}."
        )
    kinds = DATA_TYPES[2:]
    levels = read_levels(
        "std", std if isinstance(std, Mapping) else dict.fromkeys(kinds, std), kinds
    )
    all_types = np.array(info.get_channel_types())
    pos, known = channel_positions(info)
    rows = np.isin(all_types, list(levels)) & (
        known | ~np.isin(info["ch_names"], info["bads"])
    )
    if not rows.any():
        raise ValueError(
            f"info has no channel of the types {', '.join(levels)}. For MEG, use "
            "make_random_dipole_covariance."
        )
    names, types = np.array(info["ch_names"]), all_types[rows]
    if missing := names[rows & ~known].tolist():
        raise ValueError(
            f"The channels {format_names(missing)} have no position. Set a montage, or "
            "mark them as bad."
        )
    sizes = np.array([levels[kind] for kind in types])
    matrix = np.exp(-((cdist(pos[rows], pos[rows]) / length) ** exponent))
    matrix *= np.outer(sizes, sizes) * (types[:, None] == types)
    return _wrap(
        matrix, names[rows].tolist(), types.tolist(), info["bads"], sensor_noise
    )


@verbose
def make_random_dipole_covariance(
    lead_field: LeadFieldLike,
    std: float | Mapping[str, float],
    *,
    src: SourcesLike | None = None,
    sensor_noise: NoiseLike | None = None,
    verbose: Verbose = None,
) -> mne.Covariance:
    """Model background activity as independent dipoles throughout the brain.

    Parameters
    ----------
    lead_field : LeadField | path-like
        The head and its sensors. Channels of different types are correlated too.
    std : float | dict
        The root mean square moment of each dipole in A·m. Or a dict with one entry,
        such as ``{"eeg": 5e-6}``, which sets the root mean square of that type's good
        channels. Electrodes are taken against their average for this.
    src : mne.SourceSpaces | path-like | None
        The dipoles' positions. Dipoles on a surface point along its normals, and all
        others point in random directions. The default is a grid with a spacing of
        about 10 mm, which stays about 5 mm from the inner skull.
    sensor_noise : mne.Covariance | path-like | dict | None
        Noise to add: a covariance, or the SD of each channel type. Without it,
        fine spatial detail is almost free of noise, and bounds are far too small.
    %(verbose)s

    Returns
    -------
    cov : mne.Covariance
        The covariance of one trial.
    """
    lead_field = load_lead_field(lead_field)
    info = lead_field.sensors.info
    names, types = info["ch_names"], info.get_channel_types()
    if not isinstance(std, Mapping):
        std = check_number("std", std, "A·m")
    elif len(std := read_levels("std", std, sorted(set(types)))) != 1:
        raise ValueError(
            f"std must have one channel type, but has {len(std)}. The head model "
            "determines the level of the other types."
        )
    matrix = _dipole_scatter(lead_field, src)
    if isinstance(std, dict):
        ((kind, level),) = std.items()
        rows = (np.array(types) == kind) & ~np.isin(names, info["bads"])
        if rows.sum() < 2:
            raise ValueError(
                f"std needs at least two good {kind} channels, but the lead field has "
                f"{rows.sum()}. Name another type, or give std as a moment in A·m."
            )
        own = matrix[np.ix_(rows, rows)]
        std = level / np.sqrt(
            np.diag(own).mean() - (kind in DATA_TYPES[2:]) * own.mean()
        )
        logger.info(f"Each dipole has a moment of {1e9 * std:.3g} nAm")
    return _wrap(std**2 * matrix, names, types, info["bads"], sensor_noise)


def _dipole_scatter(lead_field: LeadField, src: Any) -> Floats:
    """Return the covariance from dipoles of unit mean square moment."""
    model = lead_field.model
    if src is None:
        if not model.anatomy.shells:
            raise ValueError("A sphere without layers has no brain to fill. Pass src.")
        radius = 1e3 * lead_field.shells[0].radius
        src = lay_grid(model, radius / 8, radius / 16)
    matrix = np.zeros((len(lead_field.ch_names),) * 2)
    for space in lead_field.read_sources(src):
        pos, normals = lead_field.source_points([space]), space["nn"][space["vertno"]]
        for part in blocks(len(pos), 2000):
            gain = lead_field.gain(pos[part])
            if space["type"] == "surf":
                columns = np.einsum("cnq,nq->cn", gain, normals[part])
            else:
                columns = gain.reshape(len(gain), -1) / np.sqrt(3)
            matrix += columns @ columns.T
    return matrix


def read_levels(
    name: str, levels: Mapping[str, Any], kinds: Sequence[str]
) -> dict[str, float]:
    """Require a positive SD for each of some channel types."""
    if not levels or not set(levels) <= set(kinds):
        raise ValueError(
            f"The keys of {name} must be among the channel types {', '.join(kinds)}; "
            f"got {list(levels)}."
        )
    return {k: check_number(f"{name} of {k}", v, "SI units") for k, v in levels.items()}


def read_noise(
    name: str, noise: Any, names: Sequence[str], types: Sequence[str]
) -> mne.Covariance:
    """Return a covariance from itself, its file, or the SD of each channel type."""
    if isinstance(noise, mne.Covariance) or not isinstance(noise, Mapping):
        return read_cov(name, noise)
    levels = read_levels(name, noise, DATA_TYPES)
    pairs = {
        n: levels[t] ** 2 for n, t in zip(names, types, strict=True) if t in levels
    }
    if not pairs:
        raise ValueError(
            f"{name} is for {', '.join(levels)}, but the channels are "
            f"{', '.join(sorted(set(types)))}. Give an SD for those types."
        )
    return mne.Covariance(np.array(list(pairs.values())), list(pairs), [], [], _NFREE)


def _wrap(
    matrix: Floats, names: list[str], types: list[str], bads: list[str], noise: Any
) -> mne.Covariance:
    projs = []
    if noise is not None:
        noise = read_noise("sensor_noise", noise, names, types)
        bads, projs = [*bads, *noise["bads"]], [p.copy() for p in noise["projs"]]
        have = np.isin(names, noise.ch_names)
        if missing := np.array(names)[~have & ~np.isin(names, bads)].tolist():
            raise ValueError(
                f"sensor_noise lacks the channels {format_names(missing)}. Add them, "
                "or mark them as bad."
            )
        added = square(noise, np.array(names)[have].tolist())
        check_covariance("sensor_noise", added)
        matrix[np.ix_(have, have)] += added
    bads = [name for name in names if name in bads]
    return mne.Covariance(matrix, list(names), bads, projs, _NFREE)
