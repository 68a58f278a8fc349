"""MEG coils as sets of magnetic dipoles, and their field in empty space."""

from dataclasses import dataclass

import numpy as np

from ..utils.arrays import Floats, Ints, blocks, dot

MU0_OVER_4PI = 1e-7


@dataclass(frozen=True, eq=False)
class Coils:
    """Coils, each of which measures Σ moment · B(point) over its points.

    Attributes
    ----------
    points : array, shape (n_points, 3)
        The integration points in m, coil after coil.
    moments : array, shape (n_points, 3)
        Each point's normal times its weight.
    counts : array, shape (n_coils,)
        How many points each coil has.
    """

    points: Floats
    moments: Floats
    counts: Ints

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, part: slice) -> "Coils":
        bounds = np.concatenate([[0], np.cumsum(self.counts)])
        rows = slice(bounds[part.start], bounds[part.stop])
        return Coils(self.points[rows], self.moments[rows], self.counts[part])

    def add_up(self, values: Floats) -> Floats:
        """Sum rows, one a point, into one row a coil."""
        return np.add.reduceat(values, np.cumsum(self.counts) - self.counts)

    def vector_potential(self, pos: Floats) -> Floats:
        """Return each coil's vector potential A, with shape (n_pos, 3, n_coils).

        A dipole q in empty space makes the coil read q · A(pos).
        """
        out = np.empty((len(pos), 3, len(self)))
        starts = np.cumsum(self.counts) - self.counts
        lifted = np.vstack([-2 * pos.T, dot(pos, pos), np.ones(len(pos))])
        for count in np.unique(self.counts):
            alike = np.flatnonzero(self.counts == count)
            rows = starts[alike, None] + np.arange(count)
            r, m = self.points[rows], MU0_OVER_4PI * self.moments[rows]
            left = np.dstack([r, np.ones(rows.shape), dot(r, r)]).reshape(-1, 5)
            # Σ m × (x - r) / d³ = (Σ m / d³) × x - Σ (m × r) / d³
            terms = np.dstack([m, np.cross(m, r)]).transpose(0, 2, 1).copy()
            for part in blocks(len(pos), max(64, 100_000 // rows.size)):
                d3 = left @ lifted[:, part]
                d3 *= np.sqrt(d3)
                s = terms @ np.reciprocal(d3, out=d3).reshape(*rows.shape, -1)
                x = pos[part].T
                for k in range(3):
                    i, j = (k + 1) % 3, (k + 2) % 3
                    out[part, k, alike] = (
                        s[:, i] * x[j] - s[:, j] * x[i] - s[:, 3 + k]
                    ).T
        return out
