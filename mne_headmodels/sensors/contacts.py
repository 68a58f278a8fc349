"""From ECoG, sEEG and DBS channels to contacts that are checked against a head."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger
from scipy import sparse
from scipy.spatial import cKDTree

from ..analytic.contacts import Contacts
from ..geometry.layout import find_rows
from ..geometry.shell import Shell
from ..implants.hole import mean_normal
from ..implants.implants import Implants
from ..implants.positions import check_inside, read_positions
from ..io.info import (
    CONTACT_KINDS,
    bipolar_names,
    channel_locs,
    channel_types,
    has_position,
)
from ..utils.arrays import Bools, Floats, unit
from ..utils.checks import check_number, format_names, select
from .checks import check_distinct

#: In m: how far a contact may be from where its sheet had it.
_SAME_PLACE = 5e-5


def omit_lost_bads(
    info: mne.Info,
    names: list[str],
    head_model_t: Floats,
    outer: Shell,
    implants: Implants,
) -> list[str]:
    """Leave out the bad contacts that are not inside the skull, or are in a cavity."""
    pos = channel_locs(info, names)[:, :3]
    placed = has_position(pos)
    placed[placed] = outer.contains(apply_trans(head_model_t, pos[placed]))
    for inside in implants.swallowed(apply_trans(head_model_t, pos)).values():
        placed &= ~inside
    if lost := [name for name in select(names, ~placed) if name in info["bads"]]:
        logger.info(
            "Left out these bad contacts, which are outside the skull, in a cavity or "
            "without a position: " + format_names(lost)
        )
    return [name for name in names if name not in lost]


def place_contacts(
    info: mne.Info,
    names: list[str],
    head_model_t: Floats,
    skull: tuple[Shell, Shell],
    implants: Implants,
    contact_size: Any,
) -> tuple[Contacts, sparse.csr_array, Floats]:
    """Return the contacts, the matrix from them to channels, and the channels' locs."""
    pos, locs = read_positions(info, names), channel_locs(info, names)
    rows = np.flatnonzero(_bipolar(info, names, locs))
    owner = np.r_[np.arange(len(names)), rows]
    given = apply_trans(head_model_t, np.vstack([pos, locs[rows, 3:6]]))
    labels = [names[k] for k in owner]
    types = channel_types(info)
    places = check_inside(labels, given, [types[n] == "ecog" for n in labels], *skull)
    ends = np.c_[pos, np.zeros_like(pos)]
    ends[rows, 3:] = locs[rows, 3:6]
    check_distinct("intracranial", names, ends, info["bads"], aliases=False)

    surface = skull[0].triangulated()
    axes = mean_normal(surface, surface.project(places), 0.008)
    radii, lengths = np.zeros((2, len(owner)))
    on_sheet = np.zeros(len(owner), bool)
    for grid in implants.grids:
        gap, k = cKDTree(grid.given).query(given)
        on = gap < _SAME_PLACE
        if strayed := select(labels, np.isin(labels, grid.ch_names) & ~on):
            raise ValueError(
                f"The contacts {format_names(strayed)} are not where the sheet "
                f"{grid.name} was laid. Use the same positions and trans here as in "
                "with_subdural_grid."
            )
        places[on], axes[on] = grid.places[k[on]], grid.normals[k[on]]
        radii[on], on_sheet[on] = grid.diameter / 2, True
    step = Implants(implants.grids).way_out(places) * ~on_sheet[:, None]
    if buried := select(labels, step.any(axis=1)):
        logger.info(
            "Moved these contacts out of a sheet, toward the brain: "
            f"{format_names(buried)}"
        )
    places += step
    implants.check_clear(labels, places)
    for k, (diameter, length) in _read_sizes(contact_size, labels, types).items():
        radii[k], lengths[k] = diameter / 2, length
    if (long := lengths > 0).any():
        axes[long] = _shaft_axes(labels, given, len(names), rows, long)

    locs[:, :3], locs[rows, 3:6] = np.split(
        apply_trans(np.linalg.inv(head_model_t), places), [len(names)]
    )
    # Bipolar channels share contacts, which are solved once.
    table = np.c_[places, radii, lengths]
    _, first, column = np.unique(table, True, True, axis=0)
    signs = np.r_[np.ones(len(names)), -np.ones(len(rows))]
    mixing = sparse.csr_array((signs, (owner, column.ravel())))
    return Contacts(places, axes, radii, lengths)[first], mixing, locs


def _bipolar(info: mne.Info, names: list[str], locs: Floats) -> Bools:
    bipolar = np.isin(names, bipolar_names(info))
    if halves := select(names, bipolar & ~has_position(locs[:, 3:])):
        raise ValueError(
            f"The bipolar channels {format_names(halves)} know only one contact's "
            "position. Make the forward solution for the single contacts, and then "
            'call set_ieeg_reference(inst, fwd, "bipolar").'
        )
    return bipolar


def _read_sizes(
    sizes: Any, labels: list[str], types: Mapping[str, str]
) -> dict[int, tuple[float, float]]:
    """Return the diameter and the length of the contacts that have a size."""
    if sizes is None:
        return {}
    if not isinstance(sizes, Mapping):
        raise TypeError(
            'contact_size must be like {"ecog": diameter, "seeg": (diameter, length)}; '
            f"got {sizes!r:.60}."
        )
    checked = {}
    for key, size in sizes.items():
        if key not in labels and key not in CONTACT_KINDS:
            raise ValueError(
                f"contact_size names {key!r}, which is neither a contact's name nor "
                f"one of the types {', '.join(CONTACT_KINDS)}."
            )
        values = [
            check_number(f"contact_size[{key!r}]", v, "m") for v in np.ravel(size)
        ]
        if len(values) not in (1, 2) or max(values) > 0.02:
            raise ValueError(
                f"contact_size[{key!r}] must be a diameter, or a diameter and a "
                f"length, of at most 0.02 m (not mm); got {size!r}."
            )
        checked[key] = values[0], sum(values[1:], 0.0)
    keys = [label if label in checked else types[label] for label in labels]
    return {k: checked[key] for k, key in enumerate(keys) if key in checked}


def _shaft_axes(
    labels: list[str], pos: Floats, n: int, pairs: Any, wanted: Bools
) -> Floats:
    """Return the direction of the shaft at contacts, from their neighbours on it."""
    axes = np.zeros_like(pos)
    single = np.setdiff1d(np.arange(n), pairs)
    for group in find_rows([labels[k] for k in single], pos[single]):
        if len(rows := single[group]) > 1:
            axes[rows] = np.gradient(pos[rows], axis=0)
    axes[pairs] = axes[n:] = pos[n:] - pos[pairs]
    if alone := select(labels, wanted & ~axes.any(axis=1)):
        raise ValueError(
            f"The contacts {format_names(alone)} have no neighbour on their shaft, so "
            "the direction of their cylinders is not known. Leave them out of "
            "contact_size."
        )
    return unit(axes[wanted])
