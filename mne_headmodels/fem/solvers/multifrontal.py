"""A multifrontal Cholesky solver on NumPy's and SciPy's dense kernels."""

import numpy as np

from ...utils.arrays import Bools, Floats, Ints
from ...utils.compiled import kernel
from ...utils.parallel import count_workers, thread_map
from .dense import eliminate
from .dissection import Dissection


class Multifrontal:
    """The factor of the matrix that the cells' matrices ``local`` add up to."""

    #: The memory needed beside the factor, for each entry of ``local``.
    BYTES_PER_ENTRY = 8

    def __init__(self, plan: Dissection, cells: Ints, local: Floats) -> None:
        self._fronts = fronts = plan.fronts
        # Few large arrays: the system takes as long to hand out many small ones to
        # threads as the arithmetic does.
        shapes = [(f.n_own, n) for f in fronts for n in (f.n_own, len(f.border))]
        self._factor = np.zeros(sum(n * m for n, m in shapes))
        parts = _carve(self._factor, shapes)[0]
        self._factors = list(zip(parts[::2], parts[1::2], strict=True))
        self._index = [
            np.concatenate([np.arange(f.own.start, f.own.stop), f.border])
            for f in fronts
        ]
        self._nodes = np.argsort(plan.rank)[np.concatenate(self._index)]
        self._steps = np.array([(f.n_own, len(f.border)) for f in fronts], np.intp)
        cells = plan.rank[cells]
        # Whole branches go to the threads first, and then the fronts above them.
        waves, enough = [[len(fronts) - 1]], 2 * count_workers()
        while 0 < len(waves[-1]) < enough:
            waves.append([child for k in waves[-1] for child in fronts[k].children])
        done: dict[int, Floats] = {}

        def factorise(k: int) -> None:
            rest = np.zeros((len(fronts[k].border),) * 2)
            if k in waves[-1]:
                self._branch(cells, local, k, rest, np.empty(plan.work_size(k)))
            else:
                updates = [done.pop(child) for child in fronts[k].children]
                self._front(cells, local, k, updates, rest)
            done[k] = rest

        for wave in reversed(waves):
            thread_map(factorise, wave, "Factorising")

    def _branch(
        self, cells: Ints, local: Floats, k: int, rest: Floats, work: Floats
    ) -> None:
        """Factorise a front after all those under it, which use the space ``work``."""
        children = self._fronts[k].children
        shapes = [(len(self._fronts[child].border),) * 2 for child in children]
        updates, work = _carve(work, shapes)
        for child, update in zip(children, updates, strict=True):
            _clear(update)
            self._branch(cells, local, child, update, work)
        self._front(cells, local, k, updates, rest)

    def _front(
        self, cells: Ints, local: Floats, k: int, updates: list[Floats], rest: Floats
    ) -> None:
        """Factorise one front, and put its Schur complement in the zeros ``rest``.

        ``updates`` are its children's. A row of an array is a column of a triangle.
        """
        front, (own, below) = self._fronts[k], self._factors[k]
        index = self._index[k]
        if len(front.cells):
            place = index.searchsorted(cells[front.cells])
            add_cells(place, local[front.cells], own, below, rest)
        for child, update in zip(front.children, updates, strict=True):
            place = index.searchsorted(self._fronts[child].border)
            add_complement(place, update, own, below, rest)
        if front.n_own:
            eliminate(own.T, below.T, rest.T)

    def solve(self, loads: Floats, keep: Ints) -> Floats:
        """Return the solution at the nodes ``keep`` for loads, which it overwrites."""
        x, wanted = np.ascontiguousarray(loads, float), np.zeros(len(loads), bool)
        wanted[keep] = True
        sweep(self._factor, self._steps, self._nodes, wanted, x)
        return x[keep]


def _carve(space: Floats, shapes: list[tuple[int, int]]) -> tuple[list[Floats], Floats]:
    """Return arrays that lie one after another in a flat one, and what is left."""
    parts = []
    for n, m in shapes:
        parts.append(space[: n * m].reshape(n, m))
        space = space[n * m :]
    return parts, space


@kernel
def add_cells(
    place: Ints, local: Floats, own: Floats, below: Floats, rest: Floats
) -> None:
    """Add cells' matrices to a front, at the rows and columns ``place``."""
    n = len(own)
    for cell in range(len(place)):
        for a in range(place.shape[1]):
            for b in range(place.shape[1]):
                j, i, value = place[cell, a], place[cell, b], local[cell, a, b]
                if i < j:
                    continue
                if i < n:
                    own[j, i] += value
                elif j < n:
                    below[j, i - n] += value
                else:
                    rest[j - n, i - n] += value


@kernel
def add_complement(
    place: Ints, update: Floats, own: Floats, below: Floats, rest: Floats
) -> None:
    """Add a child's Schur complement to a front, at the rising ``place``."""
    n, size = len(own), len(place)
    stops = np.full(size, size)  # where the run of consecutive places ends
    for a in range(size - 2, -1, -1):
        joined = place[a + 1] == place[a] + 1 and place[a + 1] != n
        stops[a] = stops[a + 1] if joined else a + 1
    for a in range(size):
        j, b = place[a], a
        while b < size:
            i, source = place[b], update[a, b : stops[b]]
            if i < n:
                target = own[j, i:]
            else:
                target = below[j, i - n :] if j < n else rest[j - n, i - n :]
            for k in range(len(source)):
                target[k] += source[k]
            b = stops[b]


@kernel
def _clear(triangle: Floats) -> None:
    for a in range(len(triangle)):
        triangle[a, a:] = 0.0


@kernel
def sweep(factor: Floats, steps: Ints, nodes: Ints, wanted: Bools, x: Floats) -> None:
    """Solve in place, at least for the rows that are ``wanted``.

    Front after front, ``steps`` has the counts of own and border nodes, ``nodes`` has
    those nodes, and ``factor`` the two parts that `eliminate` leaves.
    """
    starts, firsts, most = np.zeros(len(steps) + 1, np.intp), [0], 0
    for k in range(len(steps)):
        n, size = steps[k, 0], steps[k, 0] + steps[k, 1]
        starts[k + 1], most = starts[k] + n * size, max(most, size)
        firsts.append(firsts[k] + size)
    work, spare = np.empty((most, x.shape[1])), np.empty((most, x.shape[1]))
    for turn in range(2 * len(steps)):
        forward = turn < len(steps)
        k = turn if forward else 2 * len(steps) - 1 - turn
        n, m, rows = steps[k, 0], steps[k, 1], nodes[firsts[k] : firsts[k + 1]]
        inverse = factor[starts[k] : starts[k] + n * n].reshape((n, n))
        below = factor[starts[k] + n * n : starts[k + 1]].reshape((n, m))
        own, border = work[:n], work[n : n + m]
        if forward:
            if _any_marked(wanted, rows[:n]):  # then so is all that it depends on
                for row in rows:
                    wanted[row] = True
            if not _take(x, rows[:n], own):  # an electrode loads few fronts
                continue
            np.dot(inverse.T, own, spare[:n])
            _put(x, rows[:n], spare, 0.0, 1.0)
            if m:
                np.dot(below.T, spare[:n], border)
                _put(x, rows[n:], border, 1.0, -1.0)
        elif _any_marked(wanted, rows[:n]):
            if m:
                _take(x, rows[n:], border)
                np.dot(below, border, spare[:n])
                _put(x, rows[:n], spare, 1.0, -1.0)
            _take(x, rows[:n], own)
            np.dot(inverse, own, spare[:n])
            _put(x, rows[:n], spare, 0.0, 1.0)


@kernel
def _any_marked(marks: Bools, rows: Ints) -> bool:
    count = 0
    for row in rows:
        count += marks[row]
    return count > 0


@kernel
def _take(x: Floats, rows: Ints, out: Floats) -> bool:
    """Copy some rows of x, and tell whether they hold anything but zeros."""
    count = 0
    for k in range(len(rows)):
        source, target = x[rows[k]], out[k]
        for column in range(len(source)):
            target[column] = source[column]
            count += source[column] != 0
    return count > 0


@kernel
def _put(x: Floats, rows: Ints, values: Floats, old: float, new: float) -> None:
    """Make some rows of x a weighted sum of themselves and the rows of ``values``."""
    for k in range(len(rows)):
        target, source = x[rows[k]], values[k]
        for column in range(len(source)):
            target[column] = old * target[column] + new * source[column]
