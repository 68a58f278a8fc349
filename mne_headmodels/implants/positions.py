"""Which channels are contacts, and whether they can be where an Info has them."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from ..geometry.shell import Shell
from ..io.info import CONTACT_KINDS, channel_locs, channel_types, has_position
from ..measurement.picks import Picks, read_picks
from ..utils.arrays import Floats, norm
from ..utils.checks import count_of, format_names, select

#: In m: how far past a flat-faced surface a point may be and still be on it.
_ON_SURFACE = 4e-4


def pick_contacts(info: mne.Info, picks: Picks) -> list[str]:
    """Return the names of intracranial channels, bad ones too."""
    types = channel_types(info)
    picked = read_picks(list(CONTACT_KINDS) if picks is None else picks, types)
    if not picked:
        raise ValueError(
            f"picks={picks!r} finds no channel. The channel types of info are "
            f"{', '.join(dict.fromkeys(types.values()))}."
        )
    if others := [name for name in picked if types[name] not in CONTACT_KINDS]:
        raise ValueError(
            f"picks holds channels that are not ECoG, sEEG or DBS: "
            f"{format_names(others)}. Leave them out, or set their channel types."
        )
    return picked


def read_positions(info: mne.Info, names: Sequence[str]) -> Floats:
    """Return contacts' positions in the head frame, and refuse impossible ones."""
    pos = channel_locs(info, names)[:, :3]
    flat = np.isfinite(pos[:, :2]).all(axis=1) & pos[:, :2].any(axis=1)
    if flat.any() and not np.nan_to_num(pos[:, 2]).any():
        # Real contacts with z = 0 throughout are a shaft or a strip, not a grid.
        plane = pos[flat, :2] - pos[flat, :2].mean(axis=0)
        wide = len(plane) > 8 and np.linalg.svd(plane, compute_uv=False)[1] > 0.05
        if wide or np.isnan(pos[flat, 2]).any() or np.abs(pos[flat]).max() > 1:
            raise ValueError(
                f"The contacts {format_names(names)} have no z coordinate. They look "
                "like 2-D pixel coordinates on a photograph; a head model needs 3-D "
                "positions in metres."
            )
    if missing := select(names, ~has_position(pos)):
        raise ValueError(
            f"{len(missing)} of the {len(names)} intracranial channels have no "
            f"position: {format_names(missing)}. Set a montage, or drop them."
        )
    if far := select(names, norm(pos) > 3):
        raise ValueError(
            f"{len(far)} of the {len(names)} contacts are up to {norm(pos).max():.3g} "
            f"m from the origin: {format_names(far)}. Positions must be in metres, "
            "not mm."
        )
    return pos


def check_inside(
    names: Sequence[str], pos: Floats, subdural: Any, inner: Shell, outer: Shell
) -> Floats:
    """Require contacts within the outer skull; take ``subdural`` ones out of bone."""
    if len(pos) > 1 and np.ptp(pos, axis=0).max() < 2e-3 * inner.radius:
        raise ValueError(
            f"The contacts {format_names(names)} span "
            f"{1e3 * np.ptp(pos, axis=0).max():.2g} mm. Positions must be in metres."
        )
    beyond = norm(outer.project(pos) - pos) * ~outer.contains(pos)
    if far := select(names, beyond > _ON_SURFACE):
        raise ValueError(
            f"{len(far)} of the {len(names)} contacts are outside the skull, by up to "
            f"{1e3 * beyond.max():.1f} mm: {format_names(far)}. Check trans and the "
            "positions' frame, or drop those channels."
        )
    feet = inner.project(pos)
    depth, subdural = norm(feet - pos) * ~inner.contains(pos), np.array(subdural, bool)
    for chosen, fate in (
        (subdural, "They are subdural, so they are moved onto the inner skull"),
        (~subdural, "They are modelled in the bone"),
    ):
        if in_bone := select(names, chosen & (depth > _ON_SURFACE)):
            warn(
                f"The skull's bone holds {count_of(len(in_bone), 'contact')}, up to "
                f"{1e3 * depth[chosen].max():.1f} mm outside the inner skull: "
                f"{format_names(in_bone)}. {fate}. If that is unexpected, check trans."
            )
    moved = (depth > _ON_SURFACE) & subdural | (inner is outer) & (depth > 0)
    return np.where(moved[:, None], feet, pos)
