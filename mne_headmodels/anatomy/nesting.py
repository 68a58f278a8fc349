"""Repair shells that cross, by moving the outer one outward."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from mne.utils import logger

from ..geometry.crossings import find_crossings
from ..geometry.surface import Surface
from ..geometry.validate import check_nested, closed_surface
from ..utils.arrays import Floats, norm, unit
from ..utils.checks import format_place

#: Over the innermost shell's radius, which is about 75 mm in an adult: the thickness
#: that a repair gives a layer, and the deepest crossing that is repaired.
THINNEST, DEEPEST = 0.013, 0.11
_MOST_STEPS = 12


def depth_in(surface: Surface, points: Floats) -> Floats:
    """Return how far inside a surface points are; outside it is negative."""
    distance = surface.distance(points)
    return np.where(surface.contains(points), distance, -distance)


def nest(shells: Mapping[str, Surface]) -> tuple[dict[str, Surface], list[str]]:
    """Move each shell out where the one before crosses it; also return what moved.

    Shells that are apart stay as they are, however thin the layer between them.
    """
    nested, repairs = dict(shells), []
    radius = next(iter(shells.values())).radius
    for name, outer_name in pairwise(shells):
        inner, outer = nested[name], shells[outer_name]
        crosses = len(find_crossings(inner, outer)[0]) > 0
        if not crosses and inner is shells[name] and outer.contains(inner.points[:1]):
            continue
        thickness = depth_in(outer, inner.points)
        usual = float(np.median(thickness))
        gap = min(THINNEST * radius, usual / 2)
        # A shell that is mostly outside the next is the wrong one, not a rough one.
        if usual > 1e-3 * radius and thickness.min() > -DEEPEST * radius:
            nested[outer_name] = _move_outward(inner, outer, gap, outer_name)
        check_nested({name: inner, outer_name: nested[outer_name]})
        shift = norm(nested[outer_name].points - outer.points)
        if shift.any():
            repairs.append(
                f"The {name} surface crosses or nearly touches the {outer_name} "
                f"surface. To leave {1e3 * gap:.1f} mm of {outer_name}, the outer of "
                f"the two was moved outward by up to {1e3 * shift.max():.2f} mm, at "
                f"{format_place(outer.points[shift.argmax()])}"
            )
    for message in repairs:
        logger.warning(message)
    return nested, repairs


def _move_outward(inner: Surface, outer: Surface, gap: float, name: str) -> Surface:
    """Return ``outer`` with its vertices moved until it clears ``inner`` by ``gap``."""
    average = outer.averaging
    # Along smoothed normals, neighbours do not run into each other.
    normals = unit(average @ (average @ outer.vertex_normals))
    for _ in range(_MOST_STEPS):
        lack = np.maximum(gap + depth_in(inner, outer.points), 0)
        # A bump of the inner shell can rise between the outer one's vertices.
        under = outer.tris[outer.locate(inner.points)[0]]
        np.maximum.at(lack, under, (gap - depth_in(outer, inner.points))[:, None])
        if lack.max() < 0.1 * gap:
            edges = outer.tris[find_crossings(inner, outer)[1]]
            if len(edges) == 0:
                break
            lack[edges] = gap
        for _ in range(2):
            lack = np.maximum(lack, average @ lack)
        outer = Surface(outer.points + lack[:, None] * normals, outer.tris)
    return closed_surface(outer.points, outer.tris, name)
