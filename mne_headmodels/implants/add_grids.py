"""From an Info to the groups of its contacts, and to their sheets in a model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import mne
from mne.transforms import apply_trans
from mne.utils import logger

from ..anatomy.head import Anatomy
from ..geometry.layout import find_groups
from ..geometry.shell import Shell
from ..geometry.smooth import SmoothSurface
from ..geometry.surface import Surface
from ..io.devices import Device, read_devices
from ..io.electrodes import read_points
from ..io.info import read_info
from ..io.types import InfoLike
from ..measurement.picks import Picks
from ..utils.arrays import Floats
from ..utils.checks import PathType, format_names
from .implants import Implants
from .laying import GridMaker, SheetSpec, make_room, require_no_overlap
from .positions import check_inside, pick_contacts, read_positions

#: On one sheet. The time to lay a sheet flat grows with the cube of this number.
MAX_CONTACTS = 2048


def group_contacts(
    info: InfoLike, picks: Picks = "ecog", *, table: PathType | None = None
) -> dict[str, list[str]]:
    """Find which contacts share a grid, a strip or a shaft.

    If a table has the columns ``group`` and ``type``, those decide. Other contacts are
    grouped by their names without the closing number. Such a group is then split
    where its rows of contacts do not continue each other.

    Parameters
    ----------
    info : mne.Info | path-like
        The channels, with their positions.
    picks : str | sequence | slice
        The contacts, by type, name or index. Bad ones are included.
    table : path-like | None
        A BIDS ``electrodes.tsv`` or another table with those columns. It is not
        needed if the montage of ``info`` came from `read_electrodes`.

    Returns
    -------
    groups : dict
        The channel names of each group, in the order of their numbers. You can edit
        the dict, and pass it to `HeadModel.with_subdural_grid`.
    """
    return _group(read_info(info), picks, table)[0]


def _group(
    info: mne.Info, picks: Picks, table: PathType | None
) -> tuple[dict[str, list[str]], dict[str, Device]]:
    """Return the contacts of each group, and what is stated of each contact."""
    names = pick_contacts(info, picks)
    stated = read_devices(info, names) if table is None else _read_stated(table, names)
    groups = find_groups(names, read_positions(info, names), stated)
    named = {key: [names[k] for k in rows] for key, rows in groups.items()}
    return named, dict(zip(names, stated, strict=True))


def _read_stated(table: PathType, names: list[str]) -> list[Device]:
    devices = read_points(table).devices
    if not any(map(any, devices.values())):
        raise ValueError(
            f"{table} does not say which contacts belong together. It needs a column "
            '"group", or a column "type" with values such as "grid".'
        )
    if lacking := [name for name in names if name not in devices]:
        raise ValueError(
            f"{table} lacks the contacts {format_names(lacking)}. Add them to the "
            "table, or leave them out of picks."
        )
    return [devices[name] for name in names]


def _find_sheets(
    info: mne.Info, picks: Picks, table: PathType | None
) -> dict[str, list[str]]:
    """Return the groups that are not stated to be shafts."""
    groups, stated = _group(info, picks, table)
    shafts = [
        k for k, group in groups.items() if stated[group[0]].ch_type in ("seeg", "dbs")
    ]
    if len(shafts) == len(groups):
        raise ValueError(
            f"The table's type says that {format_names(shafts)} are depth electrodes, "
            "which have no sheet. To lay sheets anyway, list their contacts in groups."
        )
    if shafts:
        logger.info(f"The depth electrodes {format_names(shafts)} get no sheet")
    return {key: group for key, group in groups.items() if key not in shafts}


def add_grids(
    anatomy: Anatomy,
    implants: Implants,
    info: mne.Info,
    head_model_t: Floats,
    groups: Mapping[str, list[str]],
    spec: SheetSpec,
    cortex: Callable[[], Floats] | None,
) -> Implants:
    """Check grids, and return the implants with them.

    ``cortex`` gives points that fill the brain, if contacts move out to its envelope.
    """
    for name, group in groups.items():
        if len(group) > MAX_CONTACTS:
            raise ValueError(
                f"The sheet {name} has {len(group):,} contacts; the limit is "
                f"{MAX_CONTACTS:,}. Pass groups to split the sheet."
            )
    names = [name for group in groups.values() for name in group]
    given = apply_trans(head_model_t, read_positions(info, names))
    skull = anatomy.skull
    places = check_inside(names, given, [True] * len(names), *skull)
    if anatomy.is_nested and skull[0] is skull[1]:
        places = _keep_bulge(given, places, skull[0])

    maker = GridMaker(skull[0], None if cortex is None else cortex(), spec)
    grids, start = implants.grids, 0
    for name, group in groups.items():
        part = slice(start, start := start + len(group))
        while name in [grid.name for grid in grids]:
            name += "'"
        grids += (maker.make(name, group, given[part], places[part]),)
    if spec.margin is None:
        grids = grids[: -len(groups)] + tuple(
            make_room(grid, [other for other in grids if other is not grid])
            for grid in grids[-len(groups) :]
        )
    require_no_overlap(grids)
    return replace(implants, grids=grids)


def _keep_bulge(given: Floats, places: Floats, shell: Shell) -> Floats:
    """Put contacts that were moved onto flat triangles on the mesh's smooth surface.

    A sheet on the triangles would shave off the brain that bulges over them.
    """
    moved = (given != places).any(axis=1)
    if not isinstance(shell, Surface) or not moved.any():
        return places
    out = places.copy()
    out[moved] = SmoothSurface.through(shell).project(places[moved])
    return out


def read_groups(info: mne.Info, picks: Picks, groups: Any) -> dict[str, list[str]]:
    """Return the channels of each sheet, as the user gives them or as found."""
    if isinstance(groups, str) and groups == "auto":
        return _find_sheets(info, picks, None)
    if isinstance(groups, PathLike) or (isinstance(groups, str) and "." in groups):
        return _find_sheets(info, picks, groups)
    if isinstance(groups, list | tuple):
        groups = {str(k + 1): group for k, group in enumerate(groups)}
    if (
        not isinstance(groups, Mapping)
        or not groups
        or any(isinstance(group, str) for group in groups.values())
    ):
        raise TypeError(
            'groups must be "auto", a table, or a list of channel names for each '
            f"sheet; got {groups!r:.80}."
        )
    out = {str(name): pick_contacts(info, group) for name, group in groups.items()}
    names = [name for group in out.values() for name in group]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(
            f"Two sheets overlap: both hold {format_names(twice)}. List each contact "
            "once in groups."
        )
    return out
