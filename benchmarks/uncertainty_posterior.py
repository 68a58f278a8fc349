"""The least RMS error that any estimator can have, for EEG in the spheres.

That is the error of the posterior mean. Markov chains find it here with the exact
series, and share no code with the fit. A chain's state is the source's place in mm,
then the skull's conductivity and thickness, the translation and the rotation in SDs,
and each electrode's move.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.spatial.transform import Rotation
from uncertainty_cases import DEPTHS, RADII, SIGMA

from mne_headmodels.analytic.sphere import transmission
from mne_headmodels.utils.arrays import dot, norm, unit

DEGREES = np.arange(1.0, 51)
N_PARAMETERS = 11


def anywhere(pos):
    """Return the log prior of a source that may be anywhere in the brain."""
    return np.where(norm(pos) < RADII[0], 0.0, -np.inf)


def as_drawn(pos):
    """Return the log prior that the sources are drawn from, which no fit knows."""
    radius = norm(pos)
    inside = (DEPTHS[0] < radius) & (radius < DEPTHS[1]) & (pos[:, 2] > 0)
    return np.where(inside, -2 * np.log(radius), -np.inf)


@numba.njit(fastmath=True)
def _series(weights, cosine):
    """Return the sums of weights × P'(n), and of weights × P'(n - 1)."""
    along, radial = np.zeros_like(cosine), np.zeros_like(cosine)
    for k in range(len(cosine)):
        before, slope = np.zeros_like(cosine[k]), np.ones_like(cosine[k])
        for n in range(1, weights.shape[1] + 1):
            weight, over = weights[k, n - 1], 1 / n
            for e in range(len(slope)):
                along[k, e] += weight * slope[e]
                radial[k, e] += weight * before[e]
                after = (2 + over) * cosine[k, e] * slope[e] - (1 + over) * before[e]
                before[e], slope[e] = slope[e], after
    return along, radial


@dataclass
class Chains:
    """One chain for each map of ``data`` (n, n_electrodes), whose noise has SD 1."""

    electrodes: np.ndarray
    uncertainty: object
    data: np.ndarray
    log_prior: object
    rng: np.random.Generator

    def gain(self, x, moves):
        """Return the gain (n, 3, n_electrodes), at a scale of about 1."""
        given, pos = self.uncertainty, x[:, :3] / 1e3
        radii, sigma = (
            np.tile(a[:, None, None], (1, len(x), 1)) for a in (RADII, SIGMA)
        )
        sigma[1] *= given.conductivity["skull"] ** x[:, [3]]
        radii[0] += given.skull_thickness * x[:, [4]].clip(-3.5, 3.5)
        degrees = np.tile(DEGREES, (len(x), 1))
        weights = transmission(radii, sigma, np.ones((3, 1)), degrees) / radii[0]
        weights *= (norm(pos)[:, None] / radii[0]) ** (DEGREES - 1) / 100
        turn = Rotation.from_rotvec(given.rotation * x[:, 8:], degrees=True).as_matrix()
        places = turn @ (self.electrodes.T + moves)
        places += given.translation * x[:, 5:8, None]
        places /= np.sqrt((places**2).sum(axis=1, keepdims=True))
        along, radial = _series(weights, (unit(pos)[:, None] @ places)[:, 0])
        return along[:, None] * places - radial[:, None] * unit(pos)[..., None]

    def draw_moment(self, x, moves):
        """Draw the moment and the reference; return them, and x's log probability.

        Both are for a flat prior on the moment.
        """
        design = np.hstack([self.gain(x, moves), np.ones_like(self.data[:, None])])
        root = np.linalg.cholesky(design @ design.mT)
        overlap = np.linalg.solve(root, design @ self.data[..., None])
        drawn = np.linalg.solve(root.mT, overlap + self.rng.normal(size=overlap.shape))
        weight = ((overlap**2).sum((1, 2)) - dot(x[:, 3:], x[:, 3:])) / 2
        weight -= np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return drawn.mT, weight + self.log_prior(x[:, :3] / 1e3)

    def draw_moves(self, x, moves, moment):
        """Offer each electrode a new move from its prior."""
        normal = unit(self.electrodes).T
        new = self.rng.normal(0, self.uncertainty.electrodes, moves.shape)
        new -= (new * normal).sum(axis=1, keepdims=True) * normal
        before, after = (
            (self.data[:, None] - moment[..., :3] @ self.gain(x, m) - moment[..., 3:])
            ** 2
            for m in (moves, new)
        )
        taken = after - before < 2 * self.rng.exponential(size=before.shape)
        return np.where(taken, new, moves)

    def step_root(self, x, moves):
        """Return a root of the steps' covariance, from the curvature at x."""
        gain = self.gain(x, moves)
        gain -= gain.mean(axis=2, keepdims=True)
        inverse = np.linalg.pinv(gain)
        maps = [
            self.data[:, None] @ inverse @ self.gain(x + step, moves)
            for step in 1e-3 * np.eye(N_PARAMETERS + 1, N_PARAMETERS, -1)
        ]
        slopes = (np.hstack(maps[1:]) - maps[0]) / 1e-3
        slopes -= slopes.mean(axis=2, keepdims=True) + slopes @ inverse @ gain
        prior = np.diag(np.arange(N_PARAMETERS) > 2)
        cov = np.linalg.inv(slopes @ slopes.mT + prior)
        return 2.2 / np.sqrt(N_PARAMETERS) * np.linalg.cholesky(cov)

    def run(self, start, n_steps=1600, n_discarded=600):
        """Return the mean places (2, n, 3) in m, of each half of the chains."""
        x = np.pad(1e3 * start, ((0, 0), (0, N_PARAMETERS - 3)))
        moves, places = np.zeros((len(x), *self.electrodes.T.shape)), []
        moment, weight = self.draw_moment(x, moves)
        for k in range(n_discarded + n_steps):
            if k < n_discarded and k % 200 == 0:
                root = self.step_root(x, moves)
            if self.uncertainty.electrodes and k % 8 == 0:
                moves = self.draw_moves(x, moves, moment)
                weight = self.draw_moment(x, moves)[1]
            new = x + dot(root, self.rng.normal(size=x.shape)[:, None])
            offered, offered_weight = self.draw_moment(new, moves)
            # The moment has any direction and any order of magnitude.
            growth = np.log(norm(offered[:, 0, :3]) / norm(moment[:, 0, :3]))
            loss = weight - offered_weight + 3 * growth
            taken = loss < self.rng.exponential(size=len(x))
            x[taken], moment[taken] = new[taken], offered[taken]
            weight[taken] = offered_weight[taken]
            places.append(x[:, :3] / 1e3)
        return np.mean(np.split(np.array(places[n_discarded:]), 2), axis=1)
