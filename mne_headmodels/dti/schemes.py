"""Compare gradient schemes over all orientations of a tensor."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..utils.arrays import Floats
from ..utils.checks import PathType, check_count
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from .crb import compute_dti_crb
from .gradients import read_gradients, repelled
from .result import LABELS
from .volume import from_eigen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ("relative_rmse", "fa_std", "cone_angle")


@dataclass(frozen=True, eq=False, repr=False)
class SchemeComparison:
    """The bounds of several gradient schemes; see `compare_gradient_schemes`.

    Attributes
    ----------
    names : tuple of str
        The schemes' names.
    relative_rmse : array, shape (n_schemes, n_orientations)
        The least relative error of the tensor, as in `DiffusionCRB`.
    fa_std : array, shape (n_schemes, n_orientations)
        The least SD of the fractional anisotropy.
    cone_angle : array, shape (n_schemes, n_orientations)
        The half-angle of the main direction's 95% cone, in degrees.
    bvecs : tuple of array
        Each scheme's directions, (n, 3).
    """

    names: tuple[str, ...]
    relative_rmse: Floats
    fa_std: Floats
    cone_angle: Floats
    bvecs: tuple[Floats, ...]

    def __repr__(self) -> str:
        pairs = zip(self.names, np.median(self.relative_rmse, axis=1), strict=True)
        listed = ", ".join(f"{name}: {error:.2%}" for name, error in pairs)
        return f"<SchemeComparison | median relative error | {listed}>"

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Draw how each measure varies with the tensor's orientation.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            Box plots, whose whiskers reach the extremes.
        """
        from .plot import plot_schemes

        panels = {LABELS[name]: getattr(self, name) for name in _MEASURES}
        return plot_schemes(self.names, panels, show)


@verbose
def compare_gradient_schemes(
    schemes: Mapping[str, int | ArrayLike | tuple[ArrayLike | PathType, ...]],
    eigenvalues: ArrayLike = (1e-3, 1e-4, 1e-4),
    *,
    bval: float = 1200.0,
    snr: float = 30.0,
    n_coils: int = 1,
    n_orientations: int = 1000,
    verbose: Verbose = None,
) -> SchemeComparison:
    """Compare gradient schemes by the bounds of one tensor in many orientations.

    Parameters
    ----------
    schemes : mapping
        The schemes by name. Each is ``bvecs`` or a tuple ``(bvals, bvecs)``, as in
        `compute_dti_crb`. A number from 6 to 500 stands for that many directions,
        spread evenly by electrostatic repulsion.
    eigenvalues : array, shape (3,)
        The tensor's eigenvalues in mm²/s. The default is typical of a fibre.
    bval : float
        The b-value in s/mm², for the schemes without b-values of their own.
    snr, n_coils, verbose
        As in `compute_dti_crb`.
    n_orientations : int
        How many uniformly drawn rotations to take. They are the same in every call.

    Returns
    -------
    comparison : SchemeComparison
        The measures for each scheme and orientation, and ``plot()``.
    """
    if not isinstance(schemes, Mapping) or not schemes:
        raise TypeError("schemes must map one or more names to gradient directions.")
    if np.shape(eigenvalues) != (3,):
        raise ValueError(f"There must be three eigenvalues, got {eigenvalues!r:.60}.")
    count = check_count("n_orientations", n_orientations, 1, 1_000_000)
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(count, 4)))
    tensors = from_eigen(np.array(eigenvalues, float), turns.as_matrix())
    tables = [_gradients(name, scheme, bval) for name, scheme in schemes.items()]
    bounds = [compute_dti_crb(tensors, *t, snr, n_coils=n_coils) for t in tables]
    rmse, fa, cone = (np.array([b.measure(m) for b in bounds]) for m in _MEASURES)
    freeze(rmse, fa, cone)
    names, bvecs = tuple(map(str, schemes)), tuple(table[1] for table in tables)
    return SchemeComparison(names, rmse, fa, cone, bvecs)


def _gradients(name: str, scheme: Any, bval: float) -> tuple[Floats, Floats]:
    if isinstance(scheme, Integral):
        scheme = repelled(
            check_count(f"The number of directions of {name!r}", scheme, 6, 500)
        )
    paired = isinstance(scheme, tuple) and len(scheme) == 2
    try:
        return read_gradients(*(scheme if paired else (bval, scheme)))
    except ValueError as error:
        raise ValueError(f"In the scheme {name!r}: {error}") from error
