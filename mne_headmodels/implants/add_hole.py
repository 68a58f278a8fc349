"""Check a hole in the skull, and add it to a head's implants."""

from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger

from ..anatomy.head import Anatomy
from ..utils.arrays import norm
from ..utils.checks import check_number, check_points, format_place
from .hole import Hole
from .implants import Implants

#: Over the cranial cavity's radius: how far a hole's centre may be from the skull,
#: which allows a point on the scalp; and the least and the largest radius.
_REACH, _LEAST, _LARGEST = 0.2, 0.006, 0.85
#: In m: holes that differ by less than this count as the same.
_SAME = 1e-4


def add_hole(
    anatomy: Anatomy, implants: Implants, center: Any, radius: float
) -> Implants:
    """Check a hole, and return the implants with it as their last."""
    if np.shape(center) != (3,):
        raise ValueError(f"center must have the shape (3,), got {np.shape(center)}.")
    center = check_points("center", [center])
    radius = check_number("radius", radius, "m")
    (inner, outer), tissues = anatomy.skull, [*anatomy.tissues, *implants.fillings]
    if inner is outer:
        raise ValueError(
            f"The model has no skull to open; its tissues are {', '.join(tissues)}. "
            "Use a model with a skull layer."
        )
    if not _LEAST <= radius / inner.radius <= _LARGEST:
        raise ValueError(
            f"A hole's radius must be from {_LEAST * inner.radius:.2g} to "
            f"{_LARGEST * inner.radius:.2g} m in this head; got {radius:g}. "
            "Is it in mm?"
        )
    gap = min(norm(shell.project(center) - center)[0] for shell in (inner, outer))
    in_bone = outer.contains(center)[0] and not inner.contains(center)[0]
    if gap > _REACH * inner.radius and not in_bone:
        raise ValueError(
            f"The hole at {format_place(center[0])} misses the skull by "
            f"{1e3 * gap:.0f} mm. Its centre must be in metres, in the "
            f"{anatomy.frame.kind} frame."
        )
    hole = Hole.through(inner.triangulated(), outer.triangulated(), center[0], radius)
    for name, other in implants.holes.items():
        if abs(radius - other.radius) + norm(hole.center - other.center) < _SAME:
            raise ValueError(
                f"The skull already has that hole at {format_place(hole.center)}. To "
                f"change its filling, call with_conductivity({name}=...)."
            )
    names = ("hole", *(f"hole_{k + 2}" for k in range(len(tissues))))
    name = next(name for name in names if name not in map(str.casefold, tissues))
    logger.info(
        f"Opening the skull at {format_place(hole.center)}: {name}, of radius "
        f"{1e3 * radius:.3g} mm"
    )
    return replace(implants, holes={**implants.holes, name: hole})
