"""Recognise watershed's outer skull, which is only the skin moved inward."""

from collections.abc import Sequence

import numpy as np

from ..geometry.surface import Surface


def describe_watershed(shells: Sequence[Surface]) -> str | None:
    """Say what shows that surfaces come from watershed; None for any others.

    Their scalp is equally thin everywhere, so that face and neck are bone. A
    phantom's scalp is even too, but then so is its skull.
    """
    if len(shells) < 3:
        return None
    inner, outer, skin = shells[-3:]
    points = outer.points[:: len(outer.points) // 1000 + 1]
    low, scalp, high = np.percentile(skin.distance(points), [15, 50, 85])
    skull = np.percentile(inner.distance(points), 90)
    if high - low > 0.3 * scalp or scalp > 0.065 * inner.radius or skull < 5 * scalp:
        return None
    return (
        f"the scalp is {1e3 * scalp:.1f} mm thick everywhere, and the face, neck and "
        "temporal muscles are bone"
    )
