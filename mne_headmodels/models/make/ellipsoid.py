"""Make a head of ellipsoids from their semi-axes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ...analytic.lame import MAX_ASPECT
from ...anatomy.head import Anatomy
from ...geometry.ellipsoid import Ellipsoid, proper
from ...geometry.validate import check_width
from ...io.frames import Frame
from ...tissues.conductivity import ShellConductivities
from ...tissues.shells import name_shells
from ...utils.arrays import Floats, norm
from ...utils.checks import check_option, check_points
from ...utils.logs import Verbose, verbose
from ..adapt import make_fem_model
from ..base import HeadModel
from ..ellipsoid import EllipsoidModel, check_order, nearest_confocal

#: Semi-axes may be this far, relatively, from confocal: a few float32 roundings.
_ROUNDING = 1e-6


@verbose
def make_ellipsoid_model(
    semi_axes: ArrayLike,
    conductivity: ShellConductivities | None,
    *,
    center: ArrayLike = (0, 0, 0),
    rotation: ArrayLike | Rotation | None = None,
    order: int | str = "auto",
    coord_frame: str = "head",
    method: str = "series",
    verbose: Verbose = None,
) -> HeadModel:
    """Make a head of nested ellipsoids that share their centre and axes.

    Parameters
    ----------
    semi_axes : array-like, shape (n_shells, 3)
        Each shell's semi-axes in m, innermost shell first. They lie along the model's
        x, y and z, and any of them may be the longest. The series needs confocal
        shells: each is ``sqrt(inner**2 + t)``, with one ``t`` for its three axes.
    conductivity : mapping | sequence of float | path-like | None
        In S/m, as in `make_fem_model`: by tissue name, or innermost first.
    center : array-like, shape (3,)
        The centre in m.
    rotation : array-like, shape (3, 3) | scipy Rotation | None
        The ellipsoids' orientation: their point ``x`` lies at
        ``rotation @ x + center``.
    order : int | "auto"
        The highest degree of the series, at most 300. ``"auto"`` keeps the error
        of every source under 0.001%, and warns if order 300 is not enough.
        An integer cuts the series there, whatever the error.
    coord_frame : "head" | "mri"
        The frame of ``center`` and ``rotation``.
    method : "series" | "fem"
        ``"fem"`` meshes the shells, which then need not be confocal.
    %(verbose)s

    Returns
    -------
    model : EllipsoidModel | FEMModel
        The model. With an `Anisotropy` it is meshed, unless its shells are spheres.
    """
    order = check_method(method, order)
    semi_axes = check_points("semi_axes", np.atleast_2d(semi_axes))
    if len(semi_axes) == 0 or semi_axes.min() <= 0:
        raise ValueError(f"semi_axes must be positive, got {semi_axes.tolist()}.")
    center, rotation = _check_center(center), _check_rotation(rotation)
    shells = tuple(Ellipsoid(center, axes, rotation) for axes in semi_axes)
    tissues = name_shells([None] * len(shells), conductivity)
    anatomy = Anatomy(Frame(coord_frame, np.eye(4)), shells, tissues)
    return finish(EllipsoidModel(anatomy, order), method)


def check_method(method: str, order: Any) -> int | str:
    """Check a method and an order, and return the order."""
    check_option("method", method, ("series", "fem"))
    if (checked := check_order(order)) != "auto" and method == "fem":
        raise ValueError(
            f'order={order} applies only to method="series". Leave it out with '
            'method="fem".'
        )
    return checked


def finish(draft: EllipsoidModel, method: str) -> HeadModel:
    """Check the shells, and return the model that solves them by ``method``."""
    semi_axes, names = draft.semi_axes, list(draft.conductivity)
    for name, axes in zip(names, semi_axes, strict=True):
        check_width(f"{name} ellipsoid", 2 * axes.max())
    for k in np.flatnonzero((np.diff(semi_axes, axis=0) <= 0).any(axis=1))[:1]:
        raise ValueError(
            f"The shells are not nested: the {names[k]} has the semi-axes "
            f"{_mm(semi_axes[k])} and the {names[k + 1]} {_mm(semi_axes[k + 1])}. List "
            "them innermost first, each larger than the last along every axis."
        )
    if (aspect := semi_axes[0].max() / semi_axes[0].min()) > MAX_ASPECT * (1 + 1e-9):
        raise ValueError(
            f"The {names[0]}'s longest semi-axis is {aspect:.3g} times its shortest; "
            f"the limit is {MAX_ASPECT:g}."
        )
    if method == "fem":
        return make_fem_model(draft)
    nearest = nearest_confocal(semi_axes)
    miss = np.abs(nearest / semi_axes - 1).max(axis=1)
    if miss[k := miss.argmax()] > _ROUNDING:
        raise ValueError(
            f"The shells are not confocal, as the series needs: the {names[k]} has "
            f"the semi-axes {_mm(semi_axes[k])}, and the nearest that are confocal "
            f"with the {names[0]} are {_mm(nearest[k])}. Call make_ellipsoid_model("
            '..., method="fem") to mesh the shells as they are, as make_fem_model '
            "does; or make each shell sqrt(inner**2 + t), with one t for its axes."
        )
    return draft.meshed() if draft.is_meshed else draft


def _mm(axes: Floats) -> str:
    return "({:.7g}, {:.7g}, {:.7g}) mm".format(*(1e3 * axes))


def _check_center(center: Any) -> Floats:
    point = np.array(center, dtype=float)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise ValueError(f"center must be three finite numbers, got {center!r}.")
    if norm(point) > 3:
        raise ValueError(f"center is {norm(point):.4g} m from the origin. Is it in mm?")
    return point


def _check_rotation(rotation: Any) -> Floats:
    """Return the nearest rotation; a reflection gives the same ellipsoids."""
    if isinstance(rotation, Rotation):
        rotation = rotation.as_matrix()
    matrix = np.eye(3) if rotation is None else np.array(rotation, dtype=float)
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise ValueError(f"rotation must be a finite 3 x 3 matrix, got {rotation!r}.")
    left, scales, right = np.linalg.svd(matrix)
    if np.abs(scales - 1).max() > 1e-3:
        raise ValueError(
            f"rotation must be orthonormal, but it scales by {scales.min():.4g} to "
            f"{scales.max():.4g}. Put the sizes in semi_axes."
        )
    return proper(left @ right)
