"""The bounds of some dipoles."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from ..inverse.dipoles.spread import Spread
from ..models.base import HeadModel
from ..uncertainty.region import ellipsoid_scale
from ..utils.arrays import Floats
from ..utils.checks import check_option, check_points, count_of, import_optional
from ..utils.docs import fill_doc
from .causes import CAUSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MAX_ELLIPSOIDS = 2000
MEASURES = ("position_std", "depth_std", "volume", *(f"{c}_share" for c in CAUSES))


@dataclass(frozen=True, eq=False, repr=False)
class DipoleBound:
    """The least errors of unbiased estimates of dipoles; see `compute_dipole_crb`.

    Attributes
    ----------
    pos, moment : array, shape (n, 3)
        The dipoles, in m and A·m in the head frame.
    """

    pos: Floats
    moment: Floats
    _spread: Spread
    _normals: Floats
    _variances: Mapping[str, Floats]  # of the position, as each cause is added
    _model: HeadModel
    _head_model_t: Floats

    @property
    def cov(self) -> Floats:
        """The covariance (n, 6, 6) of x, y, z, qx, qy, qz.

        A parameter that the data cannot determine has the variance inf, and zero
        covariance with the others.
        """
        return self._spread.cov()

    @property
    def position_std(self) -> Floats:
        """The root mean square distance in m from the true place."""
        return np.sqrt(self._spread.position_variance())

    @property
    def depth_std(self) -> Floats:
        """The SD in m along the normal of the nearest point of the scalp."""
        return self._spread.std(self._normals)

    @property
    def shares(self) -> Mapping[str, Floats]:
        """The share of "noise", "jitter" and "conductivity" in the position's variance.

        An `Uncertainty` adds those of "contacts", "skull_thickness", "coregistration"
        and "anatomy" that apply. Each is what that cause adds to those before it, so
        they sum to 1. An infinite variance is all put down to the cause that first
        makes it so.
        """
        variances = np.array(list(self._variances.values()))
        totals = np.where(np.isinf(variances[-1]), np.isinf(variances), variances)
        shares = np.diff(totals, axis=0, prepend=0) / totals[-1]
        return MappingProxyType(dict(zip(self._variances, shares, strict=True)))

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures, with the shares of this bound's causes."""
        return *MEASURES[:3], *(f"{cause}_share" for cause in self._variances)

    def volume(self, level: float = 0.9) -> Floats:
        """Return the volume of the position's confidence ellipsoid.

        Parameters
        ----------
        level : float
            The probability that the ellipsoid holds the estimate.

        Returns
        -------
        volume : array, shape (n,)
            In m³.
        """
        return self._spread.volume(level)

    def measure(self, name: str, level: float = 0.9) -> Floats:
        """Return one of the measures of `compute_crb_map`, by its name."""
        check_option("measure", name, MEASURES)
        if name.endswith("_share"):
            return self.shares.get(name.removesuffix("_share"), np.zeros(len(self.pos)))
        return self.volume(level) if name == "volume" else getattr(self, name)

    def to_data_frame(self) -> "DataFrame":
        """Return a table with a row for each dipole.

        Returns
        -------
        table : pandas.DataFrame
            The dipole, its SDs, its 90% volume and the shares, in SI units.
        """
        pandas = import_optional("pandas", "to_data_frame")
        names = ("x", "y", "z", "qx", "qy", "qz")
        columns = dict(zip(names, np.hstack([self.pos, self.moment]).T, strict=True))
        return pandas.DataFrame(columns | {m: self.measure(m) for m in self.measures})

    @fill_doc
    def plot(
        self,
        level: float = 0.9,
        *,
        center: ArrayLike | None = None,
        show: bool = True,
        **kwargs: Any,
    ) -> "Figure":
        """Draw the confidence ellipsoids on three slices of the head.

        Each ellipsoid is projected onto the slice, and is faint if the slice misses it.
        A dipole without a finite bound is drawn as a cross.

        Parameters
        ----------
        level : float
            The probability that an ellipsoid holds the estimate.
        center : array-like, shape (3,) | None
            The point to cut through, in m in the head frame like ``pos``. By
            default the first dipole.
        %(show)s
        **kwargs
            ``mri``, ``subject``, ``subjects_dir`` and ``affine``, to draw over an
            MRI as in `HeadModel.plot`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, whose axes are the model's.
        """
        from ..uncertainty.plot import draw_ellipsoids

        to_model, scale = self._head_model_t, ellipsoid_scale(level)
        if len(self.pos) > MAX_ELLIPSOIDS:
            raise ValueError(
                f"{len(self.pos):,} ellipsoids are too many to draw; the limit is "
                f"{MAX_ELLIPSOIDS:,}. compute_crb_map gives a map."
            )
        cut = self.pos[:1] if center is None else check_points("center", [center])
        cut, pos = apply_trans(to_model, cut)[0], apply_trans(to_model, self.pos)
        cov = to_model[:3, :3] @ self._spread.finite[:, :3, :3] @ to_model[:3, :3].T
        fig = cast("Figure", self._model.plot(center=cut, show=False, **kwargs))
        lost = np.isinf(self.position_std)
        return draw_ellipsoids(fig, cut, pos, scale**2 * cov, lost, level, show)

    def __repr__(self) -> str:
        std = self.position_std
        lost = f", {np.isinf(std).sum()} infinite" if np.isinf(std).any() else ""
        return (
            f"<DipoleBound | {count_of(len(std), 'dipole')} | median position SD "
            f"{1e3 * np.median(std):.3g} mm{lost}>"
        )
