"""Points that keep their distance from each other."""

import numpy as np

from ..utils.arrays import Bools, Floats, Ints, settled
from ..utils.compiled import kernel
from ..utils.vectors import inner, minus, row


def thin_out(points: Floats, reach: Floats) -> Ints:
    """Take points in turn, but for those within reach of one already taken."""
    order = np.argsort(points[:, 0])
    along, taken = points[order, 0], np.zeros(len(points), bool)
    # Only the points in a slab around each one can be within its reach.
    slabs = np.searchsorted(along, points[:, :1] + np.outer(reach, [-1.001, 1.001]))
    _take_in_turn(settled(points), settled(reach), order, slabs, taken)
    return np.flatnonzero(taken)


@kernel
def _take_in_turn(
    points: Floats, reach: Floats, order: Ints, slabs: Ints, taken: Bools
) -> None:
    covered = np.zeros(len(points), np.bool_)
    for k in range(len(points)):
        if not covered[k]:
            taken[k] = True
            for other in order[slabs[k, 0] : slabs[k, 1]]:
                offset = minus(row(points, other), row(points, k))
                covered[other] |= inner(offset, offset) <= reach[k] ** 2
