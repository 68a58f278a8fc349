"""From information to covariance, with infinite variance for what is not observed."""

from dataclasses import dataclass

import numpy as np

from ...uncertainty.region import ellipsoid_volume
from ...utils.arrays import Floats, dot, norm, unit

# Information under this share of the largest is the error of the derivatives.
_NULL = 1e-11
# A parameter is undetermined if it has this share of a direction without information.
_INVOLVED = 1e-8
#: The SDs that make a 95% limit.
Z95 = 1.96


def invert(fisher: Floats, groups: list[int]) -> tuple[Floats, Floats]:
    """Return the pseudo-inverse (n, p, p), and the projector on the null space.

    ``groups`` has the sizes of the runs of parameters that share a unit. Each run
    gets one scale, so the result does not depend on units or on the frame.
    """
    starts = np.cumsum(groups) - groups
    power = np.add.reduceat(np.diagonal(fisher, axis1=1, axis2=2), starts, axis=1)
    scale = np.repeat(np.where(power > 0, power, 1.0), groups, axis=1) ** -0.5
    scale = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(fisher * scale)
    null = values <= _NULL * values[:, -1:]
    cov = (vectors / np.where(null, np.inf, values)[:, None]) @ vectors.mT
    return (cov + cov.mT) / 2 * scale, (vectors * null[:, None]) @ vectors.mT


@dataclass(frozen=True, eq=False)
class Spread:
    """The errors of n dipoles in x, y, z, qx, qy, qz.

    Attributes
    ----------
    finite : array, shape (n, 6, 6)
        The covariance, which holds for whatever is determined.
    null : array, shape (n, 6, 6)
        Over `_INVOLVED` along a direction of position or moment that is not.
    """

    finite: Floats
    null: Floats

    @classmethod
    def of(cls, fisher: Floats, silent: Floats, floor: float) -> "Spread":
        """Invert information whose parameters past the sixth are nuisances.

        ``silent`` (n, 3, 3) are orientations, known to within ``floor``, that the
        data do not determine.
        """
        fisher = fisher.copy()
        size = np.trace(fisher[:, 3:6, 3:6], axis1=1, axis2=2)[:, None, None]
        own = (silent * fisher[:, 3:6, 3:6]).sum((1, 2), keepdims=True)
        fisher[:, 3:6, 3:6] += silent * size * (own <= _NULL * size)
        cov, null = invert(fisher, [3, 3] + [1] * (fisher.shape[1] - 6))
        null[:, 3:6, 3:6] += silent * _INVOLVED / max(2 * floor, 1e-4) ** 2
        return cls(cov[:, :6, :6], null[:, :6, :6])

    @classmethod
    def join(cls, parts: list["Spread"]) -> "Spread":
        """Put the dipoles of several in a row."""
        return cls(
            np.concatenate([part.finite for part in parts]),
            np.concatenate([part.null for part in parts]),
        )

    def cov(self) -> Floats:
        """Return the covariance; what is undetermined has inf, and zeros beside."""
        lost = np.diagonal(self.null, axis1=1, axis2=2) > _INVOLVED
        cov = np.where(lost[:, :, None] | lost[:, None], 0.0, self.finite)
        cov[:, range(6), range(6)] += np.where(lost, np.inf, 0.0)
        return cov

    def position_variance(self) -> Floats:
        """Return the trace of the position's block."""
        return np.trace(self.cov()[:, :3, :3], axis1=1, axis2=2)

    def std(self, directions: Floats, moment: bool = False) -> Floats:
        """Return the SD of the position, or moment, along unit vectors (n, 3)."""
        part = slice(3, 6) if moment else slice(3)
        finite, null = (
            np.einsum("ni,nij,nj->n", directions, matrix[:, part, part], directions)
            for matrix in (self.finite, self.null)
        )
        return np.where(null > _INVOLVED, np.inf, np.sqrt(np.maximum(finite, 0)))

    def volume(self, level: float) -> Floats:
        """Return the volume of the position's confidence ellipsoid."""
        volume = ellipsoid_volume(self.finite[:, :3, :3], level)
        return np.where(np.isinf(self.position_variance()), np.inf, volume)

    def limits(self, outward: Floats, ori: Floats) -> dict[str, Floats]:
        """Return MNE's 95% limits, for dipoles at some offsets from the centre."""
        long, trans, depth = dipole_axes(outward, ori)
        return {
            "vol": self.volume(0.95),
            "depth": Z95 * self.std(depth),
            "long": Z95 * self.std(long),
            "trans": Z95 * self.std(trans),
            "qlong": Z95 * self.std(long, moment=True),
            "qtrans": Z95 * self.std(trans, moment=True),
        }


def dipole_axes(outward: Floats, ori: Floats) -> tuple[Floats, Floats, Floats]:
    """Return MNE's axes: along the dipole, across it, and in depth."""
    long = np.where(norm(ori)[:, None] > 0, ori, [1.0, 0, 0])
    depth: Floats = unit(outward) - long * dot(long, unit(outward))[:, None]
    other = np.cross(long, np.eye(3)[np.abs(long).argmin(axis=1)])
    depth = unit(np.where(norm(depth)[:, None] > 1e-9, depth, other))
    return long, np.cross(depth, long), depth
