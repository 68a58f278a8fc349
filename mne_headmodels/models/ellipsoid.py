"""Confocal ellipsoids, solved by their series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from mne.utils import logger, warn

from ..analytic.coils import Coils
from ..analytic.ellipsoid import (
    MAX_ORDER,
    TOLERANCE,
    Layers,
    Series,
    eeg_series,
    meg_series,
)
from ..analytic.lame import Confocal
from ..anatomy.head import Anatomy
from ..geometry.ellipsoid import Ellipsoid, proper
from ..geometry.shell import Sphere
from ..io.archive import State
from ..sensors.probes import Probes
from ..tissues.conductivity import principal_values
from ..utils.arrays import Floats
from ..utils.checks import check_count
from ..utils.frozen import FrozenDict
from .base import HeadModel, Solution
from .shells import ShellModel
from .sphere import SphereModel

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid


@dataclass(frozen=True, eq=False)
class _Solved(Solution):
    """The series of the coils and of the electrodes, and their frame."""

    cavity: Ellipsoid
    rotation: Floats
    parts: list[Series]

    def local(self, pos: Floats) -> Floats:
        return (pos - self.cavity.center) @ self.rotation

    def gain(self, pos: Floats) -> Floats:
        gains = [series.gain(self.local(pos)) for series in self.parts]
        return self.rotation @ np.concatenate(gains, axis=2)

    def check(self, pos: Floats) -> None:
        errors = np.zeros(len(pos))
        for series in self.parts:
            if series.cut_short:
                errors = np.maximum(errors, series.error(self.local(pos)))
        if (poor := errors > TOLERANCE).any():
            worst = errors.max()
            size = "over 100%" if worst >= 1 else f"up to {100 * worst:.2g}%"
            depth = self.cavity.clearance(pos[poor]).max()
            warn(
                f"The ellipsoid's series has not converged at its largest order, "
                f"{MAX_ORDER}, for {poor.sum()} of the {len(pos)} sources: the "
                f"estimated error is {size}. They are too near the sensors, within "
                f"{1e3 * depth:.1f} mm of the innermost shell. Raise mindist."
            )


@dataclass(frozen=True, eq=False, repr=False)
class EllipsoidModel(ShellModel):
    """Confocal ellipsoids; see `make_ellipsoid_model` and `fit_ellipsoid_model`.

    The series needs isotropic tissues. A model with an `Anisotropy` is solved by finite
    elements instead, unless its shells are spheres.

    Attributes
    ----------
    order : int | "auto"
        The highest degree of the series.
    residual, sphere_residual : float | None
        For a fitted model, the median distance in m of the points from the outer
        shell, and from the sphere that is fitted to the same points.
    """

    kind = "ellipsoid"

    order: int | str
    residual: float | None = None
    sphere_residual: float | None = None

    @property
    def _shells(self) -> tuple[Ellipsoid, ...]:
        return cast(tuple[Ellipsoid, ...], self.anatomy.shells)

    @property
    def semi_axes(self) -> Floats:
        """The shells' semi-axes (n_shells, 3) in m, innermost first."""
        return np.array([shell.semi_axes for shell in self._shells])

    @property
    def center(self) -> Floats:
        """The centre (3,) in m."""
        return self._shells[0].center.copy()

    @property
    def rotation(self) -> Floats:
        """The matrix (3, 3) whose columns are the directions of the semi-axes."""
        return self._shells[0].rotation.copy()

    @property
    def thickness(self) -> Mapping[str, tuple[float, float]]:
        """The least and greatest thickness in m of each tissue around the brain."""
        gaps = np.diff(self.semi_axes, axis=0)
        ranges = [(float(gap.min()), float(gap.max())) for gap in gaps]
        return FrozenDict(zip(list(self.conductivity)[1:], ranges, strict=True))

    @property
    def _is_isotropic(self) -> bool:
        return np.array_equal(*principal_values(self.conductivity))

    @property
    def is_meshed(self) -> bool:
        """Whether finite elements solve the model: it is anisotropic, and no sphere."""
        round_ = np.allclose(self.semi_axes, self.semi_axes[:, :1], rtol=1e-7, atol=0)
        return not (self._is_isotropic or round_)

    @property
    def resolution(self) -> str | None:
        """The resolution of the finite elements, if those solve the model."""
        return "normal" if self.is_meshed else None

    def to_pyvista(self) -> "UnstructuredGrid":
        """Return the shells' mesh, as `FEMModel.to_pyvista` does."""
        return self.meshed().to_pyvista()

    def ready_for(self, probes: Probes) -> HeadModel:
        """Return the model that solves these probes: itself, spheres, or its mesh."""
        if self._is_isotropic or self.is_meshed:
            return super().ready_for(probes)
        spheres = tuple(Sphere(self.center, shell.radius) for shell in self._shells)
        return SphereModel(replace(self.anatomy, shells=spheres)).ready_for(probes)

    def _layers(self) -> tuple[Layers, Floats]:
        """Return the shells with their longest axis first, and that frame's axes."""
        by_size = np.argsort(-self.semi_axes[0], kind="stable")
        squares = nearest_confocal(self.semi_axes)[:, by_size] ** 2
        sigma = principal_values(self.conductivity)[0]
        family = Confocal(squares[0] - squares[0, 2])
        layers = Layers(family, np.sqrt(squares[:, 2]), sigma)
        return layers, proper(self.rotation[:, by_size])

    def solve(self, probes: Probes, solver: str) -> Solution:
        """Sum the series for each probe."""
        if not self._is_isotropic:
            return self.ready_for(probes).solve(probes, solver)
        if n_inside := self._shells[0].contains(probes.coils.points).sum():
            raise ValueError(
                f"{n_inside} integration points of the MEG coils are inside the "
                "innermost ellipsoid, where its series does not hold. Check trans and "
                'info["dev_head_t"].'
            )
        if len(probes.coils) and self.order == 1:
            warn("The MEG gain is zero with order=1, since its series starts at 2.")
        solved = self.restore(probes, {})
        orders = " and ".join(str(series.interior.order) for series in solved.parts)
        logger.info(f"    Ellipsoidal harmonics up to degree {orders}")
        return solved

    def restore(self, probes: Probes, state: State) -> _Solved:
        """Sum the series again, which takes little longer than reading it would."""
        (layers, rotation), center, parts = self._layers(), self.center, []
        order = None if self.order == "auto" else int(self.order)
        if len(coils := probes.coils):
            points = (coils.points - center) @ rotation
            coils = Coils(points, coils.moments @ rotation, coils.counts)
            parts.append(meg_series(layers, coils, order))
        if len(probes.electrodes):
            electrodes = (probes.electrodes - center) @ rotation
            parts.append(eeg_series(layers, electrodes, order))
        return _Solved(self._shells[0], rotation, parts)

    def facts(self) -> dict[str, str]:
        """Return the lines of the model's description, by heading."""
        outer = " × ".join(f"{1e3 * a:.1f}" for a in self.semi_axes[-1])
        facts = super().facts() | {"Size": f"outer semi-axes {outer} mm"}
        if self.thickness:
            facts["Thickness"] = ", ".join(
                f"{name} {1e3 * least:.1f} to {1e3 * most:.1f} mm"
                for name, (least, most) in self.thickness.items()
            )
        if self.residual is not None and self.sphere_residual is not None:
            facts["Fit"] = (
                f"residual {1e3 * self.residual:.1f} mm "
                f"(sphere {1e3 * self.sphere_residual:.1f} mm)"
            )
        return facts | {"Order": f"order {self.order}"}

    def own_state(self) -> State:
        """Return the order and the residuals."""
        return {"order": self.order, "residuals": [self.residual, self.sphere_residual]}

    @classmethod
    def from_state(cls, anatomy: Anatomy, state: State) -> Self:
        """Make the model from its state."""
        return cls(anatomy, check_order(state["order"]), *state["residuals"])


def nearest_confocal(semi_axes: Floats) -> Floats:
    """Return shells near these that are confocal with the innermost."""
    squares = semi_axes**2
    return np.sqrt(squares[0] + (squares - squares[0]).mean(axis=1, keepdims=True))


def check_order(order: Any) -> int | str:
    """Require "auto", or a degree that can be computed."""
    if isinstance(order, str) and order == "auto":
        return "auto"
    return check_count('order, unless it is "auto",', order, 1, MAX_ORDER)
