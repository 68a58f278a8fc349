"""Maxwell filtering (SSS): what it does to a field, and what it leaves of the noise.

The filter keeps about 70 patterns of the whole helmet. On a part of the helmet some
of them are almost alike, so the noise looks tiny in directions where the filtered
field differs from the true one. A whitener would give those directions all the weight.
"""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ..io.info import compensation_grade, info_of, pick_names, sss_record
from ..utils.arrays import Floats
from .noise import correlation, square
from .rank import SSS_LEAK, count_rank

#: The share of the filtered sensors that counts as the whole helmet.
_WHOLE = 0.9
#: A direction is left out if its noise power is under this share of a typical one.
_WEAK = 0.1
#: About how many sensors a helmet has for each pattern that the filter keeps.
_SENSORS_EACH = 4


@dataclass(frozen=True, eq=False)
class Maxwell:
    """A Maxwell filter that the data went through.

    Attributes
    ----------
    rank : int
        How many patterns it kept.
    n_sensors : int
        How many sensors it took in.
    matrix : array, shape (n, n) | None
        The filter for the gain's MEG channels, unless the gain lacks some sensors.
    """

    rank: int
    n_sensors: int
    matrix: Floats | None = None

    def is_blind(self, noise: Floats) -> bool:
        """Tell whether a covariance is too near a diagonal one to show the filter."""
        between = correlation(noise)[~np.eye(len(noise), dtype=bool)]
        return bool(np.sum(between**2) <= 0.25 * between.size / self.rank)

    def count_solid(self, scaled: Floats) -> int | None:
        """Count the directions of the noise to use; ``None`` if its rank is clear."""
        values = np.linalg.eigvalsh(scaled)[::-1]
        share = min(len(values) / self.n_sensors, 1.0)
        if share >= _WHOLE and values[self.rank :].sum() < SSS_LEAK * values.sum():
            return None
        # A gain that went through the filter holds in weaker directions too.
        share = share if self.matrix is None else np.sqrt(share)
        typical = np.median(values[: max(round(share * self.rank), 8)])
        return min(self.rank, int(np.sum(values > _WEAK * typical)))


def find_maxwell(
    info: mne.Info, gain: mne.Info, cov: mne.Covariance | None
) -> Maxwell | None:
    """Return the data's filter, from their header or else from the noise's rank."""
    names = pick_names(gain, meg=True)
    if (record := sss_record(info)) is None:
        return None if cov is None else _from_noise(cov, names)
    n_sensors = record.get("nchan", len(names))
    whole = len(names) >= _WHOLE * n_sensors and "origin" in record
    matrix = _matrix(record, gain, names) if whole else None
    if matrix is None:
        logger.info(
            "The data are Maxwell filtered, but the same filter cannot be applied to "
            "the gain"
        )
    else:
        logger.info(
            "The data are Maxwell filtered, so the same filter is applied to the gain"
        )
    return Maxwell(sum(_kept(record)), n_sensors, matrix)


def _kept(record: dict[str, Any]) -> list[int]:
    """Return 1 for each pattern of the inside that the filter kept, or else 0."""
    return record["components"][: (record["in_order"] + 1) ** 2 - 1]


def _matrix(record: dict[str, Any], gain: mne.Info, names: list[str]) -> Floats | None:
    chs = [gain["chs"][gain["ch_names"].index(name)] for name in names]
    if any(map(compensation_grade, chs)):  # a gain has no reference channels
        return None
    basis, inverse, _, n_inner = mne.preprocessing.compute_maxwell_basis(
        info_of(chs, gain["dev_head_t"]),
        origin=record["origin"],
        int_order=record["in_order"],
        ext_order=record["out_order"],
        coord_frame="head" if record["frame"] == FIFF.FIFFV_COORD_HEAD else "meg",
        regularize=None if all(_kept(record)) else "in",
        bad_condition="ignore",
        verbose="error",
    )
    return basis[:, :n_inner] @ inverse[:n_inner]


def _from_noise(cov: mne.Covariance, names: list[str]) -> Maxwell | None:
    """Recognise the filter in data whose header has lost it."""
    names = [name for name in names if name in cov.ch_names and name not in cov["bads"]]
    if cov["diag"] or len(names) < 64 or cov["nfree"] < len(names):
        return None
    if not np.isfinite(noise := square(cov, names)).all() or not noise.any():
        return None
    rank = count_rank(np.linalg.eigvalsh(correlation(noise))[::-1])
    if rank > 0.8 * len(names):
        return None
    logger.info(f"The MEG noise has rank {rank} only, as after Maxwell filtering")
    whole = len(names) >= (_SENSORS_EACH - 1) * rank
    return Maxwell(rank, len(names) if whole else _SENSORS_EACH * rank)
