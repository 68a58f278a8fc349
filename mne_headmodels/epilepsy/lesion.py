"""Where dipoles lie against a lesion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ..geometry.solid import Solid
from ..io.frames import head_to, read_trans
from ..io.objects import read_dipoles
from ..io.types import DipolesLike, ImageLike, TransLike
from ..utils.arrays import Floats, norm, unit
from ..utils.checks import PathType, check_points, count_of, format_place
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from .lesion_files import read_lesion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FARTHEST = 0.3  # m; no head is wider


@dataclass(frozen=True, eq=False, repr=False)
class LesionComparison:
    """Dipoles against a lesion; see `compare_dipoles_to_lesion`.

    Attributes
    ----------
    mean_dipole : mne.Dipole
        The mean position, moment, time and goodness of fit, in the head frame.
    dispersion : float
        The dipoles' mean distance from the mean dipole, in m.
    distance : array, shape (n_dipoles,)
        The distance from each dipole to the lesion's boundary in m, negative inside.
    scale_factor : array, shape (n_dipoles,)
        How much the lesion must be scaled about its centre of mass for its
        boundary to meet each dipole: under 1 inside, over 1 outside. NaN if the
        lesion is in several pieces, or its centre lies outside it.
    mean_dipole_distance : float
        The ``distance`` of the mean dipole.
    mean_dipole_scale_factor : float
        The ``scale_factor`` of the mean dipole.
    volume : float
        The lesion's volume, in m³.
    center : array, shape (3,)
        The lesion's centre of mass, in m in the MRI frame.
    n_pieces : int
        The number of separate parts. Voxels that share a corner are joined.
    """

    mean_dipole: mne.Dipole
    dispersion: float
    distance: Floats
    scale_factor: Floats
    mean_dipole_distance: float
    mean_dipole_scale_factor: float
    volume: float
    center: Floats
    n_pieces: int
    _pos: Floats
    _corners: Floats

    def __repr__(self) -> str:
        return (
            f"<LesionComparison | {count_of(len(self.distance), 'dipole')}, "
            f"dispersion {1e3 * self.dispersion:.1f} mm | mean dipole "
            f"{1e3 * self.mean_dipole_distance:+.1f} mm from {1e6 * self.volume:.3g} "
            f"cm³ in {count_of(self.n_pieces, 'piece')}>"
        )

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the dipoles and the lesion. It needs no display.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            Three views in the MRI frame, and a histogram of the distances.
        """
        from .plot_lesion import plot_lesion

        return plot_lesion(self._corners, self._pos, self.distance, show)


@verbose
def compare_dipoles_to_lesion(
    dipoles: DipolesLike,
    lesion: ImageLike | tuple[ArrayLike, ArrayLike] | Mapping[str, ArrayLike],
    trans: TransLike,
    *,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    affine: ArrayLike | None = None,
    verbose: Verbose = None,
) -> LesionComparison:
    """Measure how near to a lesion dipoles lie, and how they scatter.

    Parameters
    ----------
    dipoles : mne.Dipole | list of mne.Dipole | path-like
        The dipoles, in the head frame. Every position counts, so keep only one for
        each spike.
    lesion : nibabel image | tuple | dict | path-like
        A mask, binary or of probabilities (over 0.5 is lesion). Or closed surfaces
        in the MRI frame: ``(rr, tris)`` or MNE's dict in m, or a FreeSurfer, OBJ
        or GIfTI file in mm. A file that states another frame is converted.
    trans : mne.Transform | path-like | "fsaverage" | None
        The head-to-MRI transform, as in MNE. ``None`` says that the dipoles are in
        the lesion's own frame.
    subject : str | None
        The FreeSurfer subject whose surface RAS ``trans`` leads to. A mask is in its
        scanner RAS, unless the header says MNI. With ``trans``, a mask needs this or
        ``affine``.
    %(subjects_dir)s
    affine : array, shape (4, 4) | None
        The transform from the lesion's own frame to the MRI frame, in mm.
    %(verbose)s

    Returns
    -------
    comparison : LesionComparison
        The mean dipole, dispersion, signed distances, scale factors and volume.
    """
    fits = read_dipoles(dipoles)
    pos = check_points("dipoles", np.vstack([fit.pos for fit in fits]))
    pos = apply_trans(head_to("mri", read_trans(trans)), pos)
    solid = read_lesion(lesion, trans, subject, subjects_dir, affine)
    if np.median(norm(pos - solid.center)) > _FARTHEST:
        raise ValueError(
            f"The dipoles are around {format_place(pos.mean(axis=0))} and the "
            f"lesion at {format_place(solid.center)}, farther apart than a head is "
            "wide. Check the units and trans."
        )
    points = np.vstack([pos, pos.mean(axis=0)])
    distance, scale = solid.signed_distance(points), _scale_factor(solid, points)
    freeze(distance, scale, solid.center)
    result = LesionComparison(
        mean_dipole=_mean_dipole(fits),
        dispersion=float(norm(pos - points[-1]).mean()),
        distance=distance[:-1],
        scale_factor=scale[:-1],
        mean_dipole_distance=float(distance[-1]),
        mean_dipole_scale_factor=float(scale[-1]),
        volume=solid.volume,
        center=solid.center,
        n_pieces=solid.n_pieces,
        _pos=pos,
        _corners=solid.boundary.corners,
    )
    logger.info(repr(result))
    return result


def _scale_factor(solid: Solid, points: Floats) -> Floats:
    if solid.n_pieces > 1:
        why = f"The lesion is in {solid.n_pieces} separate pieces"
    elif not solid.boundary.contains(solid.center[None])[0]:
        why = "The lesion's centre of mass lies outside it"
    else:
        return solid.scale_factor(points)
    warn(f"{why}, so the scale factor is undefined (NaN). The distances are valid.")
    return np.full(len(points), np.nan)


def _mean_dipole(fits: list[mne.Dipole]) -> mne.Dipole:
    times, pos, amplitude, ori, gof = (
        np.concatenate([getattr(fit, name) for fit in fits], dtype=float)
        for name in ("times", "pos", "amplitude", "ori", "gof")
    )
    moment = (amplitude[:, None] * ori).mean(axis=0, keepdims=True)
    return mne.Dipole(
        times.mean(keepdims=True),
        pos.mean(axis=0, keepdims=True),
        norm(moment),
        unit(moment),
        gof.mean(keepdims=True),
        name="mean",
    )
