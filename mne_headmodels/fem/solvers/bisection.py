"""Split sets of cells in two, along the plane that cuts the fewest faces."""

import numpy as np

from ...utils.arrays import Floats, Ints, settled, unit
from ...utils.compiled import kernel

_DIRECTIONS = unit(np.array(list(np.ndindex(3, 3, 3))[14:]) - 1.0)


class Bisection:
    """A mesh's cells in a row, of which any part made so far can be split.

    ``corners`` are positions (n_cells, 4, 3), and ``neighbors`` is `Mesh.neighbors`.
    """

    def __init__(self, corners: Floats, neighbors: Ints) -> None:
        heights = np.einsum("dx,ncx->cdn", _DIRECTIONS, corners)
        # Sorting cells by their lowest or highest corner makes a cut run along
        # the mesh's own sheets of faces, where centres would leave it jagged.
        keys = np.concatenate([heights.min(axis=0), heights.max(axis=0)])
        self._orders = np.argsort(keys, axis=1).astype(np.int32)
        self._neighbors = settled(neighbors, np.int32)
        # 0 or 1 for the cells being split, and else -1. The last is for no cell.
        self._side = np.full(len(corners) + 1, -1, np.int8)

    def cells(self, start: int, stop: int) -> Ints:
        """Return the cells of a part."""
        return np.sort(self._orders[0, start:stop])

    def split(self, start: int, stop: int) -> int:
        """Split a part, with over a third on each side; return where the two meet."""
        orders, side = self._orders[:, start:stop].copy(), self._side
        cells = orders[0]
        cuts = np.zeros(orders.shape, np.int32)
        count_cuts(orders, self._neighbors, side, cuts)
        n = len(cells)
        last = np.arange(n // 3, 2 * n // 3)
        score = (cuts[:, last] + 1) / ((last + 1) * (n - last - 1))
        key, k = divmod(int(score.argmin()), len(last))
        side[cells], side[orders[key, : last[k] + 1]] = 1, 0
        first = side[orders] == 0
        middle = start + int(first[0].sum())
        self._orders[:, start:middle] = orders[first].reshape(len(orders), -1)
        self._orders[:, middle:stop] = orders[~first].reshape(len(orders), -1)
        side[cells] = -1
        return middle


@kernel
def count_cuts(orders: Ints, neighbors: Ints, side: Ints, cuts: Ints) -> None:
    """Count the faces between the cells up to each place of an order, and the rest."""
    for key in range(len(orders)):
        for k in range(orders.shape[1]):
            side[orders[key, k]] = 1
        cut = 0
        for k in range(orders.shape[1]):
            cell = orders[key, k]
            for face in range(4):
                other = side[neighbors[cell, face]]
                cut += (other == 1) - (other == 0)
            side[cell], cuts[key, k] = 0, cut
