"""Checks of arguments, and the wording that messages share."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Floats

PathType = str | PathLike[str]


def format_place(point: Floats) -> str:
    """Write a point in m as millimetres."""
    return "({:.1f}, {:.1f}, {:.1f}) mm".format(*(1e3 * point))


def format_names(names: Sequence[str], most: int = 5) -> str:
    """List the first few names."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def count_of(n: int, noun: str) -> str:
    """Write a count with its noun, in the plural if need be."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def check_option(name: str, value: object, options: Collection[str]) -> None:
    """Require one of a few strings."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def either(**names: Any) -> Any:
    """Return the value of an argument that has two names, of which one is given."""
    if len(given := [value for value in names.values() if value is not None]) != 1:
        raise TypeError(f"Pass {' or '.join(names)}; they are names for one argument.")
    return given[0]


def check_number(name: str, value: Any, unit: str, *, zero: bool = False) -> float:
    """Require a finite number that is positive, or zero if that is allowed."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number in {unit}, got {value!r}.")
    number = float(value)
    if not np.isfinite(number) or number < 0 or (number == 0 and not zero):
        sign = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be {sign} and finite, got {number:g} {unit}.")
    return number


def check_count(name: str, value: object, least: int, most: int | None = None) -> int:
    """Require a whole number in a range."""
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    message = f"{name} must be a whole number {span}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _NoInteger(message)
    if int(value) < least or (most is not None and int(value) > most):
        raise ValueError(message)
    return int(value)


class _NoInteger(TypeError, ValueError):
    """Released functions raised either error for such a value, so it is both."""


def check_values(name: str, values: Any, unit: str, *, zero: bool = False) -> Floats:
    """Require one or more positive numbers."""
    values = np.atleast_1d(np.array(values, dtype=object))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{name} must be a list of numbers, got shape {values.shape}.")
    return np.array([check_number(name, value, unit, zero=zero) for value in values])


def check_share(name: str, value: Any) -> float:
    """Require a fraction."""
    share = check_number(name, value, "(a fraction)", zero=True)
    if share > 1:
        raise ValueError(f"{name} is a fraction from 0 to 1, got {share:g}.")
    return share


def check_points(name: str, points: Any) -> Floats:
    """Require finite points, as an array of shape (n, 3)."""
    array = np.array(points, dtype=float)
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"{name} must have the shape (n, 3), got {array.shape}.")
    if n_bad := np.count_nonzero(~np.isfinite(array).all(axis=1)):
        raise ValueError(
            f"{n_bad} of the {len(array)} points in {name} are not finite."
        )
    return array


def check_file(fname: PathType, what: str) -> Path:
    """Require a file that exists."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"The {what} file does not exist: {path}")
    return path


def import_optional(module: str, purpose: str) -> Any:
    """Import a package that the default install leaves out."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {module}: pip install {module}") from error


@contextmanager
def blaming(fault: str, advice: str = "") -> Iterator[None]:
    """Turn whatever a bad file makes a library's reader raise into one message."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise ValueError(
            f"{fault} ({type(error).__name__}: {cause}). {advice}".strip()
        ) from error


def select(names: Sequence[str], chosen: Any) -> list[str]:
    """Return the names that are marked."""
    return [name for name, marked in zip(names, chosen, strict=True) if marked]
