"""Check a region against a head, and add it to the head's implants."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy import ndimage

from ..anatomy.head import Anatomy
from ..anatomy.tissue_map import MeshedTissues
from ..fem.mesh import Mesh, corner_sum
from ..geometry.distance import Grid, inside_voxels
from ..geometry.masks import dilate, rim, voxels_of
from ..tissues.names import match_name
from ..tissues.roles import BRAIN, find_bone, having
from ..utils.arrays import Bools, Floats, Ints
from ..utils.checks import check_option, format_place, select
from .implants import Implants
from .masks import Shape
from .region import BONE, KEPT, SOFT, Region

#: The shares of a mask outside the head that warn, and that are refused.
_STRAYS, _MISSES = 0.1, 0.5
#: The share of the head, or of its brain, under which a piece is only a crumb.
_CRUMB = 0.01
_USE_WITHIN = "pass the tissues that the region may replace as the argument within"

#: Gives the intact head's tissue at points, or -1 outside it.
Finder = Callable[[Floats], Ints]


def check_name(name: Any, anatomy: Anatomy, implants: Implants) -> None:
    """Require a name that stands for nothing else in the model."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {name!r:.60}.")
    if not name.strip():
        raise ValueError("name must not be empty.")
    taken = {*anatomy.tissues, *implants.fillings, *_groups(anatomy)}
    if same := [other for other in taken if other.casefold() == name.casefold()]:
        raise ValueError(
            f"The name {name!r} is taken: the model already has {same[0]!r}. Choose "
            "another, or call with_conductivity to change that tissue."
        )


def _groups(anatomy: Anatomy) -> dict[str, Bools]:
    """Mark the tissues that each name stands for."""
    names = list(anatomy.tissues)
    groups = {"brain": having(names, *BRAIN) | anatomy.holds_sources}
    if (bone := find_bone(anatomy.tissues)).any():
        groups["skull"] = bone
    return {name: np.isin(names, name) for name in names} | groups


def read_within(within: str | Sequence[str] | None, anatomy: Anatomy) -> Bools:
    """Mark the tissues that a region may replace."""
    if within is None:
        return np.ones(len(anatomy.tissues), bool)
    groups, chosen = _groups(anatomy), np.zeros(len(anatomy.tissues), bool)
    for typed in (list(within) or [""]) if np.ndim(within) else [within]:
        check_option("within", name := match_name(typed, groups), groups)
        chosen |= groups[name]
    return chosen


def add_region(
    anatomy: Anatomy,
    mesh: Mesh | None,
    implants: Implants,
    name: str,
    shape: Shape,
    within: Bools,
    sources: bool,
) -> Implants:
    """Return the implants with a checked region; nested shells need no ``mesh``."""
    find = partial(_tissues_at, anatomy, mesh)
    inside = shape.field > 0
    near, tissue = dilate(inside), np.full(inside.shape, -1, np.int16)
    tissue[near] = find(apply_trans(shape.affine, voxels_of(near)))
    volumes = np.bincount(tissue[inside] + 1, minlength=len(within) + 1)[1:]
    volumes = volumes * abs(np.linalg.det(shape.affine))
    _check_place(anatomy, shape, volumes, within)
    bone = find_bone(anatomy.tissues)
    kinds = np.append(np.where(within, np.where(bone, BONE, SOFT), KEPT), KEPT)
    region = Region(
        shape.field, kinds.astype(np.int8)[tissue], shape.affine, within, sources
    )
    implants = replace(implants, regions={**implants.regions, name: region})
    volumes *= within
    if volumes[-1]:  # it reaches into the scalp
        _check_whole(anatomy, region, name)
    _check_brain(anatomy, find, region, name, volumes)
    for other, volume in implants.region_volumes().items():
        if volume < _CRUMB * implants.regions[other].volume:
            raise ValueError(
                f"Nothing would be left of the region {other!r}: the model's holes and "
                "other regions already take up its place. Check that no mask is given "
                "twice."
            )
    parts = zip(anatomy.tissues, 1e6 * volumes, strict=True)
    listed = ", ".join(f"{ml:.3g} ml of {tissue}" for tissue, ml in parts if ml)
    logger.info(f"The region {name} replaces {listed}")
    if within.all() and 0 < volumes[bone].sum() < 0.1 * volumes.sum():
        logger.warning(
            f"The region {name} also replaces {1e6 * volumes[bone].sum():.2g} ml of "
            "the skull, which changes the EEG. If the skull is intact there, "
            f"{_USE_WITHIN}"
        )
    return implants


def _tissues_at(anatomy: Anatomy, mesh: Mesh | None, points: Floats) -> Ints:
    tissue = np.full(len(points), -1)
    if mesh is None:
        rows = np.arange(len(points))
        for k, shell in reversed(list(enumerate(anatomy.shells))):
            if len(rows):
                rows = rows[shell.contains(points[rows])]
                tissue[rows] = k
    elif len(points):
        near = np.ones(len(mesh.cells), bool)
        for beyond in (mesh.nodes < points.min(0)).T, (mesh.nodes > points.max(0)).T:
            for marks in beyond:
                near &= corner_sum(mesh.corners, marks.copy()) < 4
        if near.any():
            part = Mesh(mesh.nodes, mesh.corners[near], mesh.tissue[near], 1)
            known = np.ones(len(anatomy.tissues), bool)
            tissue = MeshedTissues(part, known).tissue_at(points)
    return tissue


def _check_place(
    anatomy: Anatomy, shape: Shape, volumes: Floats, within: Bools
) -> None:
    """Require a mask that lies in the head, by the volumes that it covers."""
    names, outside = list(anatomy.tissues), 1 - volumes.sum() / shape.volume
    head = anatomy.cavity.triangulated().points.mean(axis=0)
    where = (
        f"In the model's {anatomy.frame}, the mask is around "
        f"{format_place(shape.center)} and the brain around {format_place(head)}. "
        "Check that the mask belongs to this head. If it is in another frame, pass "
        "subject or affine."
    )
    if not volumes.any():
        raise ValueError(f"The mask misses the head. {where}")
    if not volumes[within].any():
        raise ValueError(
            f"The mask misses {' and '.join(select(names, within))}, to which the "
            "argument within limits the region. The mask lies in "
            f"{', '.join(select(names, volumes > 0))}. {where}"
        )
    if within.all() and outside > _STRAYS:
        message = (
            f"{outside:.0%} of the mask is outside the head. {where} If the mask is "
            f"meant to reach outside, {_USE_WITHIN}."
        )
        if outside > _MISSES:
            raise ValueError(message)
        warn(message)


def _check_whole(anatomy: Anatomy, region: Region, name: str) -> None:
    """Refuse a region that parts the head into pieces which each reach the air."""
    scalp = anatomy.scalp.triangulated()
    grid = Grid.around(scalp.points, scalp.radius / 40, scalp.radius / 20)
    head = inside_voxels(scalp, grid)
    taken = np.zeros_like(head)
    index = np.rint((region.voxels - grid.origin) / grid.step).astype(int)
    taken[tuple(index.clip(0, np.array(grid.shape) - 1).T)] = True
    if not (taken & (skin := rim(head))).any():
        return
    places = grid.origin + grid.step * voxels_of(head)
    taken[head] |= (region.inset(places) > 0) & (
        region.within.all() | (region.found_at(places) != KEPT)
    )
    pieces = ndimage.label(head & ~taken)[0]
    shares = np.bincount(pieces.ravel()) / head.sum()
    shares = np.sort(shares[np.unique(pieces[skin & ~taken])])[::-1]
    if len(shares) > 1 and shares[1] > _CRUMB:
        raise ValueError(
            f"The region {name!r} cuts the head in two: it leaves {shares[0]:.0%} of "
            f"it on one side and {shares[1]:.0%} on the other. Check the mask, or "
            f"{_USE_WITHIN}."
        )


def _check_brain(
    anatomy: Anatomy, find: Finder, region: Region, name: str, volumes: Floats
) -> None:
    """Require that some brain is left, and that a region's sources can be somewhere."""
    cavity, sources = anatomy.cavity, anatomy.holds_sources
    if region.sources and not cavity.contains(region.voxels).any():
        raise ValueError(
            f"The region {name!r} lies outside the inner skull, so it cannot hold "
            "sources. Pass sources=False, or check the mask's frame."
        )
    flat = cavity.triangulated()
    if volumes[sources].sum() > 0.1 * flat.volume:
        grid = Grid.around(flat.points, cavity.radius / 20, 0.0)
        places = grid.origin + grid.step * voxels_of(inside_voxels(flat, grid))
        tissue = find(places)
        left = (region.inset(places) <= 0) | ~region.within[tissue]
        if left[np.append(sources, False)[tissue]].mean() < _CRUMB:
            raise ValueError(
                f"The region {name!r} replaces the whole brain. The mask must be above "
                "zero only in the region."
            )
