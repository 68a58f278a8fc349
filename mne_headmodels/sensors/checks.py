"""The checks of positions that all kinds of channels share."""

from typing import Any

import numpy as np
from mne.utils import warn
from scipy.spatial import cKDTree

from ..utils.arrays import Floats
from ..utils.checks import format_names, select

_SAME_PLACE = 1e-4  # m


def require_positions(kind: str, names: list[str], placed: Any, advice: str) -> None:
    """Require that all channels are marked as ``placed``."""
    if missing := select(names, ~placed):
        raise ValueError(
            f"{len(missing)} of the {len(names)} {kind} channels have no position: "
            f"{format_names(missing)}. {advice}"
        )


def check_distinct(
    kind: str, names: list[str], locs: Floats, bads: list[str], *, aliases: bool = True
) -> None:
    """Warn of good channels that have one place, and so one gain.

    ``aliases`` allows a few pairs, since montages have some electrodes under two
    names, such as T3 and T7.
    """
    good = ~np.isin(names, bads)
    locs = np.nan_to_num(locs[good])
    shared = cKDTree(locs).query_ball_point(locs, _SAME_PLACE, return_length=True)
    if shared.max(initial=0) > 1 + aliases or 2 * np.sum(shared > 1) > len(locs):
        same = select(select(names, good), shared > 1)
        warn(
            f"{len(same)} of the {len(names)} {kind} channels are at the same place "
            f"as another, and so get the same gain: {format_names(same)}. Check "
            "their positions, or mark the copies as bad."
        )
