"""Find where a subject's surfaces cross, cut its brain, or are cut off."""

from collections.abc import Sequence

import numpy as np
from mne.utils import warn

from ..geometry.flats import Facets
from ..geometry.surface import Surface
from ..io.freesurfer import BEM_SURFACES
from ..utils.arrays import Floats
from ..utils.checks import format_place
from ..utils.parallel import thread_map
from .cortex import Cortex
from .cuts import report_cut_shells, report_cuts
from .nesting import DEEPEST, THINNEST, depth_in

#: The share of its own volume that an inner skull may cut from the brain.
MOST_LOST = 0.03
#: In m: white and pial surfaces coincide on the medial wall, to about this.
_TOUCHING = 1.5e-4


def _overlap(points: Floats, outer: Surface, gap: float = 0.0) -> tuple[float, Floats]:
    """Return how far points are, at most, from ``gap`` inside a surface, and where."""
    if not gap:
        points = points[~outer.contains(points)]
    if len(points) == 0:
        return 0.0, np.zeros(3)
    excess = gap - depth_in(outer, points)
    return max(float(excess.max()), 0.0), points[excess.argmax()]


def find_cuts(shells: Sequence[Surface], brain: Cortex | None) -> list[str]:
    """Warn where the field of view cut the surfaces, or else the aseg inside them."""
    cuts = report_cut_shells(shells)
    if cuts or brain is None or brain.aseg is None:
        return cuts
    return report_cuts(Facets.of_mask(brain.aseg > 0, brain.affine))


def describe_cut(inner: Surface, brain: Cortex) -> str:
    """Say how an inner skull cuts the brain, if the cut is too large to repair."""
    depth = _overlap(brain.outline(), inner)[0]
    lost = brain.volume_outside(inner) if depth else 0.0
    if depth <= DEEPEST * inner.radius and lost <= MOST_LOST * inner.volume:
        return ""
    return f"The subject's inner skull cuts the brain by up to {1e3 * depth:.1f} mm"


def find_repairs(
    shells: Sequence[Surface],
    brain: Cortex | None,
    *,
    uniform: bool = False,
    own: bool = True,
) -> list[str]:
    """Say what `subject_layers` will move, and refuse crossings that are too deep.

    With ``uniform``, one tissue fills the inner skull, so a deep cut into ``brain``
    only warns. Shells that are not the subject's ``own`` were made around this brain.
    They can cut only its stray voxels, and are never refused.
    """
    radius, found = shells[0].radius, []

    def note(
        fault: str, cure: str, depth: float, place: Floats, refuse: bool = True
    ) -> None:
        where = format_place(place)
        if own and depth > DEEPEST * radius:
            start = f"{fault} by up to {1e3 * depth:.1f} mm, at {where}."
            advice = (
                "Look at the surfaces with mne.viz.plot_bem, and check that all belong "
                'to this subject. Or pass skull="t1" to measure a new skull.'
            )
            if refuse:
                limit = 1e3 * DEEPEST * radius
                raise ValueError(
                    f"{start} At most {limit:.1f} mm can be repaired. {advice}"
                )
            warn(f"{start} {advice}")
        if depth > 1e-5:
            found.append(f"{fault}. {cure} by up to {1e3 * depth:.2f} mm, at {where}")

    gap = THINNEST * radius
    for k, name in enumerate(("skull", "scalp")):
        # The scalp has to clear the skull as that was moved.
        overlaps = [
            _overlap(shells[j].points, shells[k + 1], (k + 1 - j) * gap)
            for j in range(k + 1)
        ]
        depth, place = max(overlaps, key=lambda overlap: overlap[0])
        inner, outer = (BEM_SURFACES[j].replace("_", " ") for j in (k, k + 1))
        fault = f"The {inner} surface crosses or nearly touches the {outer}"
        cure = f"To leave {1e3 * gap:.1f} mm of {name}, the {outer} was moved outward"
        note(fault, cure, depth, place)
    if brain is None:
        return found
    pairs = [] if uniform else list(zip(brain.white, brain.pial, strict=True))
    crossings = thread_map(lambda pair: _overlap(pair[0].points, pair[1]), pairs)
    for (depth, place), side in zip(crossings, ("left", "right"), strict=False):
        fault = f"The {side} white surface crosses the pial surface"
        if depth > _TOUCHING:
            note(fault, "The pial surface was moved outward", depth, place)
    depth, place = _overlap(brain.outline(), shells[0])
    cure = "It was cut back"
    if depth and (lost := 1e6 * brain.volume_outside(shells[0])) >= 0.05:
        cure = f"It lost {lost:.1f} ml to the skull, and was cut back"
    note("The brain crosses the inner skull", cure, depth, place, not uniform)
    return found
