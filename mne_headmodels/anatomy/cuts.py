"""Where the edge of an image's field of view has cut a head off.

A cut is told by the flat face that it leaves. That face survives padding, reslicing
and meshing, after which the image's edge is no longer known.
"""

from collections.abc import Sequence

import numpy as np
from mne.utils import warn
from scipy.spatial import cKDTree

from ..geometry.flats import Facets, Flat, find_flats
from ..geometry.surface import Surface
from ..utils.checks import format_place
from ..utils.parallel import thread_map

#: The least flat face that counts, over the cranial cavity's cross-section: on the
#: cavity, which an ordinary image cuts at the brain stem, and on the scalp.
_LEAST_INSIDE, _LEAST_OUTSIDE = 0.25, 0.1
#: A flat face of the scalp does no harm if most of it is this far from the cavity,
#: over that one's radius: at the neck, and elsewhere, as at the nose or an ear.
_CLEAR_BELOW, _CLEAR = 0.18, 0.25
_SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))


def report_cuts(cavity: Facets, scalp: Facets | None = None) -> list[str]:
    """Warn of each plane that cuts the cranium, and return the messages."""
    radius = cavity.radius
    section = np.pi * radius**2
    bodies = (cavity, _LEAST_INSIDE * section), (scalp, _LEAST_OUTSIDE * section)
    cuts, outer = thread_map(lambda b: find_flats(b[0], b[1]) if b[0] else [], bodies)
    for flat in outer:
        if any(flat.normal @ cut.normal > 0.9 for cut in cuts):
            continue
        some = flat.points[:: len(flat.points) // 500 + 1]
        cover = cKDTree(cavity.middles, balanced_tree=False).query(some)[0]
        clear = _CLEAR_BELOW if flat.normal[2] < -0.7 else _CLEAR
        if np.median(cover) < clear * radius:
            cuts.append(flat)
    messages = [_describe(cut, cavity) for cut in cuts]
    for message in messages:
        warn(
            f"{message}. No current flows there in the model, so the gain is wrong, "
            "most of all near the cut. Use an image that covers the whole cranium."
        )
    return messages


def report_cut_shells(shells: Sequence[Surface]) -> list[str]:
    """Do as `report_cuts` for a head's surfaces, innermost first."""
    scalp = Facets.of_surface(shells[-1]) if shells[1:] else None
    return report_cuts(Facets.of_surface(shells[0]), scalp)


def _describe(cut: Flat, cavity: Facets) -> str:
    axis = np.abs(cut.normal).argmax()
    side = _SIDES[axis][int(cut.normal[axis] > 0)]
    beyond = cavity.middles @ cut.normal - (cut.points @ cut.normal).min()
    area = (cavity.area_vectors[beyond >= -1e-9] @ cut.normal).sum()
    if area > 0:
        lost = (
            f"passes through about {1e4 * area:.3g} cm² of the cranial cavity, and "
            "the brain, skull and scalp beyond it are missing"
        )
    else:
        lost = (
            f"is {1e4 * cut.area:.3g} cm² large and passes "
            f"{-1e3 * beyond.max():.1f} mm from the cranial cavity, and the scalp and "
            "any skull beyond it are missing"
        )
    return (
        f"The head is cut off at the {side}, as by the edge of an image's field of "
        f"view. The cut, around {format_place(cut.points.mean(axis=0))}, {lost}"
    )
