"""The bound of diffusion tensors, carried over to what is derived from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import chi2

from ..io.types import RandomLike
from ..utils.arrays import Bools, Floats, dot, norm
from ..utils.checks import check_count, check_option, check_share, count_of
from ..utils.docs import fill_doc
from ..utils.jobs import spawn_seeds
from .gradients import FROM_SIX, bilinear
from .indices import (
    Index,
    area_ratio,
    fractional_anisotropy,
    mean_diffusivity,
    relative_anisotropy,
    shape_shares,
    themselves,
    ties,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Formula = Callable[[Floats], Index]
LABELS = {
    "relative_rmse": "Least relative RMS error",
    "fa_std": "Least SD of FA",
    "ra_std": "Least SD of RA",
    "ear_std": "Least SD of EAR",
    "md_std": "Least SD of MD (mm²/s)",
    "cone_angle": "95% cone (°)",
}


def _value(formula: _Formula, doc: str) -> property:
    def get(self: "DiffusionCRB") -> Floats:
        return self._shaped(formula(self._eigen[0])[0])

    return property(get, doc=doc)


def _std(formula: _Formula, doc: str) -> property:
    def get(self: "DiffusionCRB") -> Floats:
        values, cov, known = self._eigen[0], self._turned[:, :3, :3], self._known
        slope = formula(values)[1]
        std = np.sqrt(np.maximum(dot(slope @ cov, slope), 0))
        return self._shaped(np.where(known[:, None], std, np.inf))

    return property(get, doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class DiffusionCRB:
    """The least errors of diffusion tensors; see `compute_dti_crb`.

    Each of ``eigenvalues``, ``md``, ``fa``, ``ra``, ``ear`` and ``westin`` has a
    least standard deviation, such as ``fa_std``. It is NaN where equal eigenvalues
    leave the index without a derivative, as for the FA of an isotropic tensor.

    Attributes
    ----------
    cov : array, shape (..., 6, 6)
        The least covariance of xx, yy, zz, xy, xz, yz, in (mm²/s)². Infinite
        where too little signal is left to determine the tensor.
    tensor : array, shape (..., 3, 3)
        The true tensors, in the same frame.
    valid : array of bool, shape (...)
        Where there is a bound; elsewhere every result is NaN.
    affine : array, shape (4, 4) | None
        An image's map from voxels to its world frame, in mm.
    frame : str
        The frame that the image's header states, such as "scanner" or "mni152". It is
        empty if none is stated.
    """

    cov: Floats
    tensor: Floats
    valid: Bools
    affine: Floats | None
    frame: str = ""

    eigenvalues = _value(themselves, "The eigenvalues (..., 3), the largest first.")
    eigenvalues_std = _std(themselves, "The eigenvalues' least SDs, in mm²/s.")
    md = _value(mean_diffusivity, "The mean diffusivity.")
    md_std = _std(mean_diffusivity, "The least SD of ``md``, in mm²/s.")
    fa = _value(fractional_anisotropy, "The fractional anisotropy.")
    fa_std = _std(fractional_anisotropy, "The least SD of ``fa``.")
    ra = _value(relative_anisotropy, "The relative anisotropy, up to √2.")
    ra_std = _std(relative_anisotropy, "The least SD of ``ra``.")
    ear = _value(area_ratio, "The ellipsoidal area ratio.")
    ear_std = _std(area_ratio, "The least SD of ``ear``.")
    westin = _value(shape_shares, "Westin's linear, planar and spherical shares.")
    westin_std = _std(shape_shares, "The least SDs of ``westin``, (..., 3).")

    def __repr__(self) -> str:
        error = np.median(np.asarray(self.relative_rmse)[self.valid])
        return (
            f"<DiffusionCRB | {count_of(int(self.valid.sum()), 'tensor')} | median "
            f"relative error {error:.2%}>"
        )

    @property
    def mse(self) -> Floats:
        """The least mean squared error over all nine entries, in (mm²/s)²."""
        return self.cov.diagonal(0, -2, -1) @ [1, 1, 1, 2, 2, 2]

    @property
    def relative_rmse(self) -> Floats:
        """The root of `mse` over the tensor's Frobenius norm, as a fraction."""
        return np.sqrt(self.mse) / np.where(self.valid, norm(norm(self.tensor)), np.nan)

    def cone_angle(self, level: float = 0.95, *, dof: int = 2) -> Floats:
        """Return the half-angle of the cone around the main direction's error ellipse.

        Parameters
        ----------
        level : float
            How often the estimated direction lies in the ellipse.
        dof : 2 | 3
            The degrees of freedom of the χ² quantile. A direction has 2. The figures
            of Beltrachini (2012) use 3, which gives wider cones.

        Returns
        -------
        angle : array, shape (...)
            The angle in degrees. It is 90 where the two largest eigenvalues are equal.
        """
        if check_share("level", level) in (0, 1):
            raise ValueError(f"level must lie strictly between 0 and 1, got {level}.")
        quantile = chi2.ppf(level, check_count("dof", dof, 2, 3))
        values = self._eigen[0]
        aimed = self._known & ~ties(values)[:, 0]
        # To first order the direction moves by v_kᵀ dD v_1 / (λ_1 − λ_k) along v_k.
        gaps = np.where(aimed[:, None], values[:, :1] - values[:, 1:], 1)
        ellipse = self._turned[:, 3:, 3:] / (gaps[:, None] * gaps[..., None])
        longest = np.linalg.eigvalsh(ellipse)[:, 1:]
        angle = np.degrees(np.arctan(np.sqrt(quantile * longest)))
        return self._shaped(np.where(aimed[:, None], angle, 90))

    @fill_doc
    def draw(self, rng: RandomLike = None) -> Floats:
        """Draw tensors as the best unbiased fit would give them, each independently.

        Parameters
        ----------
        %(rng)s

        Returns
        -------
        tensors : array, shape (..., 3, 3)
            The draws are Gaussian around the true tensors, and so not always positive
            definite. A tensor without a bound is unchanged, and one with an infinite
            bound is NaN.
        """
        noise = np.random.default_rng(spawn_seeds(rng, 1)[0])
        cov = self.cov[self.valid]
        cov[~self._known] = np.eye(6)
        errors = dot(np.linalg.cholesky(cov), noise.standard_normal((len(cov), 1, 6)))
        errors[~self._known] = np.nan
        tensors = self.tensor.copy()
        tensors[self.valid] += errors[:, FROM_SIX]
        return tensors

    @fill_doc
    def plot(self, measure: str = "cone_angle", *, show: bool = True) -> "Figure":
        """Draw a measure against FA, its histogram, and three slices of a volume.

        Parameters
        ----------
        measure : str
            ``"cone_angle"``, ``"relative_rmse"``, ``"fa_std"``, ``"ra_std"``,
            ``"ear_std"`` or ``"md_std"``.
        %(show_and_figure)s
        """
        from .plot import plot_bound

        check_option("measure", measure, LABELS)
        values = self.measure(measure)
        return plot_bound(values, self.fa, self.affine, LABELS[measure], show)

    def measure(self, name: str) -> Floats:
        """Return one of the measures that `plot` draws, by its name."""
        return self.cone_angle() if name == "cone_angle" else getattr(self, name)

    @cached_property
    def _known(self) -> Bools:
        return np.isfinite(self.cov[..., 0, 0][self.valid])

    @cached_property
    def _eigen(self) -> tuple[Floats, Floats]:
        """The valid tensors' falling eigenvalues, and their vectors as rows."""
        values, vectors = np.linalg.eigh(self.tensor[self.valid])
        return values[:, ::-1], vectors.swapaxes(1, 2)[:, ::-1]

    @cached_property
    def _turned(self) -> Floats:
        """The bound of the entries 11, 22, 33, 12 and 13 along the eigenvectors."""
        vectors, cov = self._eigen[1], self.cov[self.valid]
        cov[~self._known] = 0
        turn = bilinear(vectors[:, [0, 1, 2, 0, 0]], vectors[:, [0, 1, 2, 1, 2]])
        return turn @ cov @ turn.swapaxes(1, 2)

    def _shaped(self, values: Floats) -> Floats:
        """Lay the valid tensors' values (n, k) out like the tensors."""
        out = np.full((*self.valid.shape, values.shape[1]), np.nan)
        out[self.valid] = values
        return out if values.shape[1] > 1 else out[..., 0][()]
