"""The conductivity tensors of a mesh: anisotropic layers, and diffusion images."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..dti.volume import FULL, UPPER, TensorVolume
from ..fem.assembly import quadrature_points
from ..fem.element import quadrature
from ..fem.mesh import Mesh, cell_volumes
from ..meshing.normals import normal_projectors
from ..utils.arrays import Bools, Floats, Ints
from ..utils.checks import format_place
from ..utils.frozen import freeze
from .conductivity import Anisotropy, Conductivity, principal_values
from .diffusion import MAX_RATIO, linear_conductivity, normalized_conductivity
from .roles import BONE, having

MAPPINGS = ("volume", "linear")


@dataclass(frozen=True, eq=False)
class Tensors:
    """A tissue's conductivity tensors, over its isotropic conductivity.

    Attributes
    ----------
    upper : array, shape (n_cells, n_points, 6)
        xx, xy, xz, yy, yz, zz at the `quadrature_points` of the tissue's cells.
    mapping : str
        One of `MAPPINGS`.
    """

    upper: Floats
    mapping: str

    @cached_property
    def typical(self) -> float:
        """The median of the tensors' geometric means."""
        some = self.full(slice(None, None, len(self.upper) // 10_000 + 1))
        return float(np.cbrt(np.median(np.linalg.det(some))))

    def full(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return some cells' tensors as matrices."""
        return self.upper[rows][..., FULL].astype(float)


def map_diffusion(
    volume: TensorVolume,
    to_model: Floats,
    mesh: Mesh,
    cells: Ints,
    name: str,
    sigma: float,
    mapping: str,
) -> Tensors:
    """Sample diffusion tensors at a tissue's points, and turn them to its frame."""
    points, to_world = quadrature_points(mesh, cells), np.linalg.inv(to_model)
    world = apply_trans(to_world, points.reshape(-1, 3))
    diffusion, found = volume.sample(1e3 * world)
    sizes = np.outer(
        cell_volumes(mesh.nodes, mesh.corners[cells]), quadrature(mesh.order)[1]
    )
    _report_cover(volume, world, found, np.abs(sizes).ravel(), name)
    if mapping == "linear":
        mapped, n_capped = linear_conductivity(diffusion[found])
        mapped /= sigma
    else:
        mapped, n_capped = normalized_conductivity(diffusion[found], 1.0)
    logger.info(
        "    Limited the ratio of the largest to the smallest eigenvalue to "
        f"{MAX_RATIO:g} in {n_capped:,} tensors"
    )
    left, _, right = np.linalg.svd(to_model[:3, :3])  # a scaling does not turn fibres
    turn = left @ right
    upper = np.tile(np.eye(3, dtype=np.float32)[UPPER], (len(world), 1))
    upper[found] = mapped.reshape(-1, 9) @ np.kron(turn, turn)[[0, 1, 2, 4, 5, 8]].T
    freeze(upper)
    return Tensors(upper.reshape(*points.shape[:2], 6), mapping)


def _report_cover(
    volume: TensorVolume, world: Floats, found: Bools, sizes: Floats, name: str
) -> None:
    if not found.any():
        middle = np.append(np.argwhere(volume.valid).mean(axis=0), 1)
        raise ValueError(
            f"The tensors miss the brain: none lies in the tissue {name!r}. In the "
            "image's world frame, the tensors are around "
            f"{format_place((volume.affine @ middle)[:3] / 1e3)} and the tissue is "
            f"around {format_place(world.mean(axis=0))}. Check subject or affine."
        )
    voxels = np.rint(apply_trans(np.linalg.inv(volume.affine), 1e3 * world[~found]))
    voxels = voxels[((voxels >= 0) & (voxels < volume.valid.shape)).all(axis=1)]
    index = np.unique(
        np.ravel_multi_index(tuple(voxels.astype(int).T), volume.valid.shape)
    )
    n_missing = np.count_nonzero(volume.missing.flat[index])
    lost = sizes[~found].sum() / sizes.sum()
    message = (
        f"{lost:.1%} of the tissue {name!r} falls back to isotropic: it lies in "
        f"{len(index) - n_missing:,} bad and {n_missing:,} missing voxels, or outside "
        "the image"
    )
    if lost > 0.5:
        warn(f"{message}. Do the tensors cover this head? Check subject or affine.")
    else:
        (logger.info if found.all() else logger.warning)(message)


def typical_conductivity(
    tissues: Mapping[str, Conductivity], tensors: Mapping[str, Tensors]
) -> Floats:
    """Return one number for each tissue: the geometric mean of its eigenvalues."""
    radial, tangential = principal_values(tissues)
    factors = [tensors[name].typical if name in tensors else 1.0 for name in tissues]
    return tangential * np.cbrt(radial / tangential) * factors


def conductivity_tensors(
    mesh: Mesh, tissues: Mapping[str, Conductivity], tensors: Mapping[str, Tensors]
) -> Floats:
    """Return σ at the `quadrature_points`, or at one point a cell if that will do."""
    radial, tangential = principal_values(tissues)
    varying = bool(tensors) or (radial != tangential).any()
    sigma = np.zeros((len(mesh.cells), mesh.order**3 if varying else 1, 3, 3))
    sigma[..., range(3), range(3)] = tangential[mesh.tissue, None, None]
    bone = having(tissues, *BONE)
    for k, (name, value) in enumerate(tissues.items()):
        if name in tensors:
            sigma[mesh.tissue == k] = tangential[k] * tensors[name].full()
        elif isinstance(value, Anisotropy) and radial[k] != tangential[k]:
            cells = np.flatnonzero(mesh.tissue == k)
            if len(cells) == 0:
                continue
            # Compact and spongy bone lie along the skull as a whole.
            layer = bone[mesh.tissue] if bone[k] else mesh.tissue == k
            points = quadrature_points(mesh, cells)
            across = normal_projectors(mesh, layer, points.reshape(-1, 3))
            sigma[cells] += (radial[k] - tangential[k]) * across.reshape(
                len(cells), -1, 3, 3
            )
    return sigma


def require_isotropic(name: str, sigma: Conductivity) -> None:
    """Refuse an `Anisotropy` in a tissue that has diffusion tensors."""
    if isinstance(sigma, Anisotropy):
        raise ValueError(
            f"The tissue {name!r} cannot have both diffusion tensors and an "
            "Anisotropy. Give it a single number as its conductivity."
        )
