"""Gradient tables: read them, check them, and spread directions evenly."""

import re
from os import PathLike
from typing import Any

import numpy as np
from mne.utils import warn
from scipy.optimize import minimize

from ..io.cells import is_number, split_rows
from ..io.tables import Headings, numeric_columns, plain, read_columns
from ..utils.arrays import Floats, dot, norm, unit
from ..utils.checks import check_file

#: The row and column of xx, yy, zz, xy, xz, yz; and the way back.
SIX = np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])
FROM_SIX = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_UNWEIGHTED = 0.05  # of the largest b; scanners call such volumes b = 0
_DEPENDENT = 1e-3  # the rounding of a table must not pass for a sixth direction
#: The headings that a file may have, and the marks that may set off thousands.
_COLUMNS: dict[str, tuple[Headings, str]] = {
    "bvals": ({"b": ("b", "bval(ue)?s?|bfactor")}, ",."),
    "bvecs": (
        {a: (a, f"(g|v|b|bvecs?|dir(ection)?|grad(ient)?){a}") for a in "xyz"},
        "",
    ),
}
#: In s/mm², by the unit's letters.
_B_UNITS = {"smm2": 1.0, "secmm2": 1.0, "msum2": 1e3, "msμm2": 1e3, "sm2": 1e-6}
_B_UNIT = re.compile(r"\bm?s(?:ec)? ?/ ?\w?m\^?[2²]")


def bilinear(u: Floats, v: Floats) -> Floats:
    """Return the derivative of uᵀDv by the six components of D."""
    row, column = SIX
    both = u[..., row] * v[..., column] + u[..., column] * v[..., row]
    return both * np.where(row == column, 0.5, 1)


def read_gradients(bvals: Any, bvecs: Any) -> tuple[Floats, Floats]:
    """Return b (n,) and unit directions (n, 3) of the weighted volumes."""
    b, vectors = _read_table(bvals, "bvals").squeeze(), _read_table(bvecs, "bvecs")
    if vectors.ndim != 2 or 3 not in vectors.shape:
        raise ValueError(f"bvecs must have the shape (n, 3), got {vectors.shape}.")
    vectors = vectors if vectors.shape[1] == 3 else vectors.T
    if b.shape not in ((), (len(vectors),)):
        raise ValueError(
            f"There are {b.size} bvals for {len(vectors)} bvecs. Give one b-value for "
            "each direction, or one for all."
        )
    b = np.broadcast_to(b, len(vectors))
    if not (np.isfinite(b) & (b >= 0)).all():
        raise ValueError("bvals must be finite and not negative.")
    length, weighted = norm(vectors), b > _UNWEIGHTED * b.max(initial=0)
    aimed = np.isfinite(length) & (length > 0)
    if lacking := np.count_nonzero(weighted & ~aimed):
        raise ValueError(
            f"{lacking} of the bvecs are zero or not finite where b > 0. Check that "
            "bvals and bvecs are of the same scan."
        )
    if (off := abs(length[weighted] - 1) > 0.02).any():
        warn(
            f"{off.sum()} of the bvecs are not unit vectors, and were normalised. If "
            "their lengths stand for lower b-values, put those into bvals."
        )
    _check_rank(unit(vectors[weighted]))
    return b[aimed & (b > 0)], unit(vectors[aimed & (b > 0)])


def _read_table(table: Any, name: str) -> Floats:
    if not isinstance(table, str | PathLike):
        return np.array(table, float)
    path, (headings, thousands) = check_file(table, name), _COLUMNS[name]
    rows, separator = split_rows(path)
    wide = [row.cells for row in rows if len(row.cells) > 1 and not row.comment]
    pairs = all(len(cells) == 2 and all(map(is_number, cells)) for cells in wide)
    if name == "bvals" and separator == "," and pairs and len(rows) > 1:
        separator = ";"  # in a single column, a comma is a decimal mark

    def guess(rows: list[list[str]]) -> dict[str, int] | None:
        n = len(rows[0])
        keys = headings if n == len(headings) else map(str, range(n))
        return (
            dict(zip(keys, range(n), strict=True))
            if any(numeric_columns(rows))
            else None
        )

    found = read_columns(path, name, [headings], guess, separator)
    values = found.numbers(list(found.places), thousands)
    if name == "bvecs":
        return values
    units = [found.unit("b"), *_B_UNIT.findall(" ".join(found.captions()))]
    sizes = {_B_UNITS.get(plain(text).replace("²", "2"), 0) for text in units if text}
    if 0 in sizes or len(sizes) > 1:
        raise ValueError(
            f"{path} gives b in {' and in '.join(filter(None, units))}. Convert the "
            "values to s/mm², and state that unit or none."
        )
    return values * min(sizes, default=1)


def _check_rank(directions: Floats) -> None:
    sizes = np.linalg.svd(bilinear(directions, directions), compute_uv=False)
    if (rank := np.count_nonzero(sizes > _DEPENDENT * sizes.max(initial=0))) < 6:
        raise ValueError(
            "A tensor needs at least six independent gradient directions, but the "
            f"{len(directions)} with b > 0 give {rank}. Opposite directions count as "
            "one, those in a plane as three, and those on a cone as five."
        )


def repelled(n: int) -> Floats:
    """Return directions at which n pairs of opposite charges repel each other least."""
    z, angle = (np.arange(n) + 0.5) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    start = np.c_[np.sqrt(1 - z**2)[:, None] * np.c_[np.cos(angle), np.sin(angle)], z]

    def energy(flat: Floats) -> tuple[float, Floats]:
        points = flat.reshape(n, 3)
        cosine = (u := unit(points)) @ u.T * (1 - np.eye(n))
        near, far = (2 - 2 * cosine) ** -0.5, (2 + 2 * cosine) ** -0.5
        force = 2 * (near**3 - far**3) @ u
        force -= dot(force, u)[:, None] * u
        return float((near + far).sum()), (force / norm(points)[:, None]).ravel()

    found = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-13)
    return unit(found.x.reshape(n, 3))
