"""Nested dissection of a mesh: the elimination order, and what it will cost.

Cells, not nodes, are split. A separator is then one sheet of faces however
high the order, and the graph to cut is small.
"""

from dataclasses import dataclass

import numpy as np

from ...utils.arrays import Ints
from ..mesh import Mesh
from .bisection import Bisection

_LEAF_NODES = 900  # cells times nodes a cell; below this, cutting saves no time


@dataclass(frozen=True, eq=False)
class Front:
    """One dense step of the elimination, in the eliminated order's numbering.

    Attributes
    ----------
    own : slice
        The unknowns that it eliminates.
    border : array
        The later unknowns that they are coupled to, sorted.
    cells : array
        The cells that a leaf assembles; empty for the other fronts.
    children : tuple of int
        The fronts whose Schur complements it adds up.
    """

    own: slice
    border: Ints
    cells: Ints
    children: tuple[int, ...]

    @property
    def n_own(self) -> int:
        """How many unknowns it eliminates."""
        return int(self.own.stop - self.own.start)


@dataclass(frozen=True, eq=False)
class Dissection:
    """Fronts, children before parents, and each node's place in their order."""

    fronts: list[Front]
    rank: Ints

    @property
    def n_bytes(self) -> int:
        """The size of the factor, plus that of the work space at its largest."""
        sizes = [(f.n_own, f.n_own + len(f.border)) for f in self.fronts]
        factor = sum(own * total for own, total in sizes)
        return 8 * (factor + 4 * max(total for _, total in sizes) ** 2)

    def work_size(self, k: int) -> int:
        """Return how many numbers the Schur complements under a front need at once."""
        children = self.fronts[k].children
        own = sum(len(self.fronts[child].border) ** 2 for child in children)
        return own + max(map(self.work_size, children), default=0)


def dissect(mesh: Mesh) -> Dissection:
    """Bisect the mesh again and again, and order the nodes leaves first."""
    row = Bisection(mesh.nodes[mesh.corners], mesh.neighbors)
    parts: list[tuple[Ints, tuple[int, ...]]] = []  # a front's cells and children

    def split(start: int, stop: int) -> int:
        if (stop - start) * mesh.cells.shape[1] <= _LEAF_NODES:
            parts.append((row.cells(start, stop), ()))
        else:
            middle = row.split(start, stop)
            children = split(start, middle), split(middle, stop)
            parts.append((row.cells(0, 0), children))
        return len(parts) - 1

    split(0, len(mesh.cells))
    return _number(mesh, parts)


def _number(mesh: Mesh, parts: list[tuple[Ints, tuple[int, ...]]]) -> Dissection:
    """Give each node to the lowest front above all the leaves that touch it."""
    first, last = np.full(len(mesh.nodes), len(parts)), np.zeros(len(mesh.nodes), int)
    for k, (cells, _) in enumerate(parts):
        nodes = mesh.cells[cells]
        first[nodes], last[nodes] = np.minimum(first[nodes], k), k
    parent, lowest = np.arange(len(parts)), np.arange(len(parts))
    for k, (_, children) in enumerate(parts):
        if children:
            parent[list(children)], lowest[k] = k, lowest[children[0]]
    owner = last.copy()
    while (climb := lowest[owner] > first).any():
        owner[climb] = parent[owner[climb]]
    # Within a separator, follow the leaves that its nodes touch. A child's
    # border is then a few runs of its parent's, which are copied as slices.
    rank = np.argsort(np.lexsort((last, first, owner)))
    stops = np.cumsum(np.bincount(owner, minlength=len(parts))).tolist()
    fronts: list[Front] = []
    for (cells, children), start, stop in zip(parts, [0, *stops], stops, strict=False):
        touched = [
            rank[mesh.cells[cells]].ravel(),
            *(fronts[k].border for k in children),
        ]
        index = np.sort(np.concatenate(touched))
        border = index[(index >= stop) & (np.diff(index, prepend=-1) > 0)]
        fronts.append(Front(slice(start, stop), border, cells, children))
    return Dissection(fronts, rank)
