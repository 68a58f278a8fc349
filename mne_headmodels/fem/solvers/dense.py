"""The dense steps of a Cholesky solver, in place, without the interpreter lock.

SciPy's Python wrappers of BLAS and LAPACK hold the lock, so that fronts could not be
factorised side by side. The same routines are called here through its C interface.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ...utils.arrays import Floats
from ...utils.compiled import kernel


def eliminate(own: Floats, below: Floats, rest: Floats) -> None:
    """Turn the parts of a front's lower triangle, in Fortran order, into its factor.

    ``own`` becomes the inverse of its Cholesky factor, so that sweeps are matrix
    products; ``below`` the factor under that; and ``rest`` the Schur complement.
    """
    (m, n), failed = below.shape, np.zeros(1, np.intc)
    _call("lapack", "dpotrf", b"L", n, own, n, failed)
    if failed[0]:
        raise np.linalg.LinAlgError("The stiffness matrix is not positive definite.")
    _call("lapack", "dtrtri", b"L", b"N", n, own, n, failed)
    if m:
        _call("blas", "dtrmm", b"R", b"L", b"T", b"N", m, n, 1.0, own, n, below, m)
        _call("blas", "dsyrk", b"L", b"N", m, n, -1.0, below, m, 1.0, rest, m)


@kernel
def solve_small(gram: Floats, rows: Floats) -> None:
    """Solve for each row, in place, by the Cholesky factor of a lower triangle."""
    n = len(gram)
    for a in range(n):
        for b in range(a + 1):
            rest = gram[a, b]
            for c in range(b):
                rest -= gram[a, c] * gram[b, c]
            gram[a, b] = np.sqrt(rest) if a == b else rest / gram[b, b]
    for x in range(len(rows)):
        for a in range(n):
            for c in range(a):
                rows[x, a] -= gram[a, c] * rows[x, c]
            rows[x, a] /= gram[a, a]
        for a in range(n - 1, -1, -1):
            for c in range(a + 1, n):
                rows[x, a] -= gram[c, a] * rows[x, c]
            rows[x, a] /= gram[a, a]


def _call(library: str, name: str, *args: Any) -> None:
    """Call a Fortran routine, which takes all its arguments by their addresses."""
    _routine(library, name, len(args))(*map(_address, args))


def _address(value: Any) -> Any:
    if isinstance(value, int | float):
        kind = ctypes.c_int if isinstance(value, int) else ctypes.c_double
        return ctypes.byref(kind(value))  # type: ignore[arg-type]
    return value if isinstance(value, bytes) else value.ctypes.data


@cache
def _routine(library: str, name: str, n_args: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_args)(address)
