"""The regions that hold the true dipoles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import nibabel
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ..models.base import HeadModel
from ..utils.arrays import Bools, Floats, dot
from ..utils.checks import (
    PathType,
    check_count,
    check_number,
    check_points,
    count_of,
)
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from .labels import LabelsLike, read_labels
from .probability import Normals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def ellipsoid_scale(level: float) -> float:
    """Return the SDs along an axis of the ellipsoid that holds some probability."""
    if check_number("level", level, "probability") >= 1:
        raise ValueError(f"level must be a probability under 1, got {level:g}.")
    return float(np.sqrt(chdtri(3, 1 - level)))


def ellipsoid_volume(cov: Floats, level: float) -> Floats:
    """Return the volumes of the ellipsoids of finite covariances (n, 3, 3)."""
    det = np.maximum(np.linalg.det(cov), 0)
    return 4 / 3 * np.pi * ellipsoid_scale(level) ** 3 * np.sqrt(det)


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion:
    """Where the true dipoles may be; see `fit_dipole` and `fit_fixed_dipoles`.

    Attributes
    ----------
    pos : array, shape (n, 3)
        The fitted positions in m in the head frame: one for each time point of
        `fit_dipole`, or for each dipole of `fit_fixed_dipoles`.
    cov : array, shape (n, 3, 3)
        The covariance of the true position around each, in m². If the data do not
        determine a position, its variances are inf and the region is the whole brain.
    """

    pos: Floats
    cov: Floats
    _model: HeadModel
    _head_model_t: Floats

    def __post_init__(self) -> None:
        freeze(self.pos, self.cov)

    @property
    def _lost(self) -> Bools:
        return np.isinf(self.position_std)

    @property
    def _finite(self) -> Floats:
        return np.where(self._lost[:, None, None], np.eye(3), self.cov)

    @property
    def position_std(self) -> Floats:
        """The root mean square distance (n,) in m from the true position."""
        return np.sqrt(np.trace(self.cov, axis1=1, axis2=2))

    def volume(self, level: float = 0.95) -> Floats:
        """Return the volume of each region.

        Parameters
        ----------
        level : float
            The probability that a region holds the true position.

        Returns
        -------
        volume : array, shape (n,)
            In m³.
        """
        return np.where(self._lost, np.inf, ellipsoid_volume(self._finite, level))

    def contains(self, pos: ArrayLike, level: float = 0.95) -> Bools:
        """Tell whether each region, which is an ellipsoid, holds a point.

        Parameters
        ----------
        pos : array-like, shape (n, 3) | (3,)
            A point for each region or one for all, in m in the head frame. A single
            region takes any number of points.
        level : float
            The probability that a region holds the true position.

        Returns
        -------
        inside : array of bool, shape (n,)
            Whether each point is in its region.
        """
        points, scale = check_points("pos", np.atleast_2d(pos)), ellipsoid_scale(level)
        if len(points) not in (1, len(self.pos)) and len(self.pos) != 1:
            raise ValueError(
                f"pos has {len(points)} rows, but there are {len(self.pos)} regions."
            )
        offsets = points - self.pos
        if len(offsets) and np.abs(offsets).max(axis=1).min() > 1:
            raise ValueError("pos is over 1 m from the head. It must be in m, not mm.")
        scaled = np.linalg.solve(self._finite, offsets[..., None])[..., 0]
        return self._lost | (dot(offsets, scaled) <= scale**2)

    def _normals(self, index: int | None) -> Normals:
        """Return all the regions, or one, in the model's frame."""
        rows = slice(None)
        if index is not None:
            k = check_count("index", index, -len(self.pos), len(self.pos) - 1)
            rows = slice(k, k + 1 or None)
        turn = self._head_model_t[:3, :3]
        return Normals(
            apply_trans(self._head_model_t, self.pos[rows]),
            turn @ self._finite[rows] @ turn.T,
            self._lost[rows],
            self._model,
        )

    @fill_doc
    def plot(
        self,
        level: float = 0.95,
        *,
        index: int | None = None,
        show: bool = True,
        **kwargs: Any,
    ) -> "Figure":
        """Draw the regions on three slices through the smallest of them.

        Each region is projected onto the slice, and is faint if the slice misses it. A
        dipole whose position the data do not determine is drawn as a cross.

        Parameters
        ----------
        level : float
            The probability that a region holds the true position.
        index : int | None
            The one region to draw; by default all.
        %(show)s
        **kwargs
            ``mri``, ``subject``, ``subjects_dir`` and ``affine``, to draw over an
            MRI as in `HeadModel.plot`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, whose axes are the model's.
        """
        from .plot import draw_ellipsoids

        scale, some = ellipsoid_scale(level), self._normals(index)
        cut = some.pos[np.trace(some.cov, axis1=1, axis2=2).argmin()]
        fig = cast("Figure", self._model.plot(center=cut, show=False, **kwargs))
        cov = scale**2 * some.cov
        return draw_ellipsoids(fig, cut, some.pos, cov, some.lost, level, show)

    @fill_doc
    def to_image(
        self,
        index: int | None = None,
        *,
        voxel_size: float = 1.0,
        subject: str | None = None,
        subjects_dir: PathType | None = None,
        affine: ArrayLike | None = None,
    ) -> nibabel.Nifti1Image:
        """Return the probability that the source is in each voxel.

        Parameters
        ----------
        index : int | None
            The region. ``None`` is the mean of all.
        voxel_size : float
            In mm.
        subject : str | None
            The subject whose surface RAS the model is in, if it does not know.
        %(subjects_dir)s
        affine : array, shape (4, 4) | None
            From the world frame that the image should have to the model's, in mm.

        Returns
        -------
        image : nibabel.Nifti1Image
            It sums to 1 within the inner skull. It is in the world frame of the
            subject's MRI, or for a template in MNI305, so that a viewer overlays it.
            If the model knows no MRI, it is in the model's frame, with a warning.
        """
        size = check_number("voxel_size", voxel_size, "mm")
        if not 0.2 <= size <= 20:
            raise ValueError(f"voxel_size must be from 0.2 to 20 mm, got {size:g}.")
        return self._normals(index).image(size / 1e3, subject, subjects_dir, affine)

    @fill_doc
    def by_label(
        self,
        labels: LabelsLike | None = None,
        *,
        subject: str | None = None,
        subjects_dir: PathType | None = None,
        affine: ArrayLike | None = None,
    ) -> Mapping[str, Floats]:
        """Return the probability that the source is in each label, or in a lesion.

        Parameters
        ----------
        labels : None | ProbabilisticAtlas | nibabel image | path-like | tuple | list
            An atlas from `read_probabilistic_atlas`; a label volume in FreeSurfer's
            numbers; a lesion's mask or closed surface, as in
            `compare_dipoles_to_lesion`, which is named ``"lesion"``; or a list of
            `mne.Label`, each of which takes the places whose nearest vertex of the
            white surface it has. ``None`` is the subject's ``aparc+aseg.mgz`` or
            ``aseg.mgz`` if ``subject`` or ``subjects_dir`` is given, and otherwise
            the model's tissues.
        subject : str | None
            The subject whose surface RAS the model is in, if it does not know.
        %(subjects_dir)s
        affine : array, shape (4, 4) | None
            From the labels' world frame to the model's, in mm.

        Returns
        -------
        probabilities : dict
            For each label an array (n,), the most probable label first. An atlas's
            labels that no region reaches are left out.
        """
        found = read_labels(self._model, labels, subject, subjects_dir, affine)
        table = np.array([found.shares(p) for p in self._normals(None).samples()]).T
        order = np.argsort(-table.sum(axis=1), kind="stable")
        return {
            found.names[k]: table[k] for k in order if table[k].any() or len(table) == 1
        }

    def __repr__(self) -> str:
        lost = f", {self._lost.sum()} infinite" if self._lost.any() else ""
        return (
            f"<ConfidenceRegion | {count_of(len(self.pos), 'dipole')} | median "
            f"position SD {1e3 * np.median(self.position_std):.3g} mm, 95% volume "
            f"{1e6 * np.median(self.volume()):.3g} cm³{lost}>"
        )
