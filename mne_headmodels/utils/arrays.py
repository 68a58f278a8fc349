"""Array types and small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def dot(a: Floats, b: Floats) -> Floats:
    """Return the dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def norm(a: Floats) -> Floats:
    """Return the lengths along the last axis."""
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """Scale the last axis to length one; zero vectors stay zero."""
    return a / np.maximum(norm(a), np.finfo(float).tiny)[..., None]


def sum_by(index: Ints, values: Floats, n: int) -> Floats:
    """Add up the rows of ``values`` that share an index, into ``n`` rows."""
    return np.stack([np.bincount(index, column, n) for column in values.T], axis=1)


def argmin_by(index: Ints, values: Floats) -> Ints:
    """Return where the least value of each index stands, by rising index."""
    order = np.lexsort((values, index))
    return order[np.flatnonzero(np.diff(index[order], prepend=-1))]


def components(a: Ints, b: Ints, n: int) -> Ints:
    """Return each node's connected part, in a graph with the edges a-b."""
    graph = sparse.coo_array((np.ones(len(a), bool), (a, b)), (n, n))
    return connected_components(graph, directed=False)[1]


def blocks(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into nearly equal slices of at most ``size``."""
    count = -(-n // max(size, 1))
    return [slice(n * k // count, n * (k + 1) // count) for k in range(count)]


def smoothstep(x: Floats) -> Floats:
    """Rise from 0 at 0 to 1 at 1, with no slope at either end."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def trust(miss: Floats, least: float) -> Floats:
    """Return the roots of Cauchy weights, which discount the misses of stray points.

    Their scale is twice the median miss, or ``least`` if that is more.
    """
    return 1 / np.hypot(1, miss / max(least, 2 * float(np.median(np.abs(miss)))))


def settled(values: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """Return an array as contiguous and read-only, so that a kernel compiles once."""
    view = np.ascontiguousarray(values, dtype).view()
    view.setflags(write=False)
    return view
