"""Dipoles and the unknowns of the head as one problem of weighted least squares.

There are n separate problems. Each has k whitened maps, which d dipoles make with
known time courses, and which share the unknowns. The moments are solved for at every
step. The weights depend on the dipoles, and are held fixed through a descent.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from ...uncertainty.unknowns import Local, Unknowns
from ...utils.arrays import Floats, Ints, dot, norm
from .descent import Quadratic
from .fields import Fields
from .region import Region

#: With MEG alone, the prior SD of a moment over the size of its visible part. This
#: keeps a nearly silent orientation from fitting the noise with a huge moment.
_HIDDEN = 3.0
#: A misfit counts if chance would give it less often than this.
_CHANCE = 0.005
#: How many patterns are searched for a misfit, from how many places around a source.
_N_PATTERNS, _N_AROUND = 12, 16


@dataclass(frozen=True, eq=False)
class State:
    """Places (n, d, 3), unknowns (n, u) and time courses (n, k, d) of unit length."""

    pos: Floats
    z: Floats
    courses: Floats


@dataclass(frozen=True, eq=False)
class Weighted:
    """The data (n, m), with m = k × rank, and how to weigh them.

    Attributes
    ----------
    weights : array, shape (n, m, m) | None
        Makes the noise white again, with that from moved electrodes and contacts.
    ridge : array, shape (n, d)
        The prior precision of each moment.
    excess : array, shape (n,)
        The factor, 1 or more, by which the misfit's variance exceeds that noise.
    temper : array, shape (n,)
        A further factor for the unknowns alone, from that misfit and the errors of
        their slopes. It keeps them from being learnt from a smaller difference.
    scatter : array, shape (n, rank, rank) | None
        The covariance from moved electrodes and contacts, summed over the k maps.
    """

    fields: Fields
    unknowns: Unknowns
    data: Floats
    courses: Floats
    weights: Floats | None
    ridge: Floats
    excess: Floats
    temper: Floats
    scatter: Floats | None = None

    def take(self, rows: Ints) -> "Weighted":
        """Return some of the problems, without ``scatter``, which no step needs."""
        if len(rows) == len(self.data):
            return self
        names = "data", "courses", "weights", "ridge", "excess", "temper"
        arrays = {name: getattr(self, name) for name in names}
        some = {k: a[rows] for k, a in arrays.items() if a is not None}
        return replace(self, scatter=None, **some)

    def weigh(self, rows: Floats) -> Floats:
        """Weigh rows (n, j, m)."""
        weighted = rows if self.weights is None else rows @ self.weights
        return weighted / np.sqrt(self.excess)[:, None, None]

    def spread(self, maps: Floats) -> Floats:
        """Turn each dipole's maps (n d, j, n_probes) into rows (n, d, j, m)."""
        (n, _, d), j = self.courses.shape, maps.shape[1]
        white = self.fields.whiten(maps).reshape(n, d, j, 1, -1)
        return (self.courses.mT[:, :, None, :, None] * white).reshape(n, d, j, -1)

    def local(self, pos: Floats, z: Floats, central: bool = False) -> Local:
        """Evaluate the gain at places (n, d, 3)."""
        return self.unknowns.at(pos.reshape(-1, 3), z.repeat(pos.shape[1], 0), central)


@dataclass(frozen=True, eq=False)
class Linear:
    """The problems, linearised at some places and unknowns."""

    problem: Weighted
    local: Local

    @cached_property
    def design(self) -> Floats:
        """The weighted gain (n, 3 d, m)."""
        rows = self.problem.spread(self.local.gain)
        return self.problem.weigh(rows.reshape(len(rows), -1, rows.shape[-1]))

    @cached_property
    def _ridge(self) -> Floats:
        ridge = self.problem.ridge.repeat(3, axis=1)
        least = 1e-13 * dot(self.design, self.design).max(axis=1, keepdims=True)
        return ridge + least + np.finfo(float).tiny

    @cached_property
    def gram(self) -> Floats:
        """The information (n, 3 d, 3 d) on the moments, with their prior."""
        ridge = self._ridge[:, None] * np.eye(self._ridge.shape[1])
        return self.design @ self.design.mT + ridge

    @cached_property
    def _data(self) -> Floats:
        return self.problem.weigh(self.problem.data[:, None])

    @cached_property
    def moments(self) -> Floats:
        """The best moments (n, 3 d)."""
        return np.linalg.solve(self.gram, self.design @ self._data.mT)[..., 0]

    @cached_property
    def maps(self) -> Floats:
        """Each dipole's readings (n, d, n_probes)."""
        maps = self.moments.reshape(-1, 1, 3) @ self.local.gain
        return maps.reshape(len(self.moments), -1, maps.shape[-1])

    @cached_property
    def residual(self) -> Floats:
        """What the dipoles leave of the weighted data, (n, m)."""
        return (self._data - self.moments[:, None] @ self.design)[:, 0]

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        return self.local.slopes(self.moments.reshape(-1, 3))

    @cached_property
    def jacobian(self) -> Floats:
        """The slopes (n, 3 d + u, m) in the places and the unknowns."""
        rows = self.problem.spread(self._slopes[0])
        moves = rows[:, :, :3].reshape(len(rows), -1, rows.shape[-1])
        return self.problem.weigh(np.hstack([moves, rows[:, :, 3:].sum(axis=1)]))

    def _beyond_moments(self, rows: Floats) -> Floats:
        """Return the products of rows (n, j, m), less what the moments can mimic."""
        overlap = self.design @ rows.mT
        return rows @ rows.mT - overlap.mT @ np.linalg.solve(self.gram, overlap)

    def quadratic(self, z: Floats) -> Quadratic:
        """Return -2 log posterior, with its pull and curvature."""
        prior: Floats = np.zeros(self.jacobian.shape[:2])
        prior[:, prior.shape[1] - z.shape[1] :] = self.problem.temper[:, None]
        offset = prior * np.pad(z, ((0, 0), (prior.shape[1] - z.shape[1], 0)))
        cost = dot(self.residual, self.residual) + dot(self._ridge, self.moments**2)
        return Quadratic(
            cost + self.problem.temper * dot(z, z),
            dot(self.jacobian, self.residual[:, None]) - offset,
            self._beyond_moments(self.jacobian)
            + prior[:, None] * np.eye(prior.shape[1]),
        )

    def slope_error(self) -> Floats:
        """Return the squared error (n,) of the model, at one SD of every unknown."""
        if not len(self.problem.unknowns):
            return np.zeros(len(self.moments))
        errors = self.problem.weigh(self.problem.spread(self._slopes[1]).sum(axis=1))
        return np.trace(self._beyond_moments(errors), axis1=1, axis2=2).clip(0)


def weigh(
    fields: Fields, unknowns: Unknowns, region: Region, data: Floats, state: State
) -> Linear:
    """Find the weights of data (n, k, rank) around a state, and linearise there."""
    ones = np.ones(len(data))
    flat, ridge = data.reshape(len(data), -1), np.zeros(state.pos.shape[:2])
    plain = Weighted(fields, unknowns, flat, state.courses, None, ridge, ones, ones)
    local = plain.local(state.pos, state.z, central=True)
    if fields.measurement.meg_only:
        plain = _with_ridge(Linear(plain, local))
    now = Linear(plain, local)
    if unknowns.scatters:
        # The moments that set the weights are better found with some weights already.
        for _ in range(2):
            now = Linear(_with_scatter(plain, now), local)
    if data.shape[1] > 1:
        now = Linear(_with_free_courses(now), local)
    excess = _excess(now, region, state.pos)
    # A wrong head errs most in the broad patterns that the unknowns would explain.
    temper = excess + now.slope_error() / excess
    return Linear(replace(now.problem, excess=excess, temper=temper), local)


def _with_ridge(now: Linear) -> Weighted:
    n, d = now.problem.ridge.shape
    design = now.design.reshape(n, d, 3, -1)
    fitted = (now.moments.reshape(n, d, 1, 3) @ design)[:, :, 0]
    strongest = np.linalg.eigvalsh(design @ design.mT)[..., -1]
    ridge = strongest / (_HIDDEN**2 * (1 + dot(fitted, fitted)))
    return replace(now.problem, ridge=ridge)


def _with_scatter(plain: Weighted, now: Linear) -> Weighted:
    """Add the noise from moved electrodes and contacts, which all k maps share."""
    n, k, d = plain.courses.shape
    data, eye = plain.data.copy(), np.eye(plain.data.shape[1])
    cov = np.tile(eye, (n, 1, 1))
    for scatter in now.local.scatter(now.moments.reshape(-1, 3)):
        matrix = plain.fields.matrix[:, scatter.columns]
        blur = plain.courses @ scatter.blur.reshape(n, d, -1) @ matrix.T
        data -= blur.reshape(n, -1)
        for row, courses in enumerate(plain.courses):
            blocks = matrix @ scatter.cov(slice(row * d, row * d + d), courses)
            cov[row] += (blocks @ matrix.T).swapaxes(1, 2).reshape(eye.shape)
    rank = len(eye) // k
    total = np.einsum("nkikj->nij", (cov - eye).reshape(n, k, rank, k, rank))
    return replace(plain, data=data, weights=weights_of(cov), scatter=total)


def weights_of(cov: Floats) -> Floats:
    """Return what makes rows white that have these covariances (n, m, m)."""
    eye = np.eye(cov.shape[1])
    roots = np.linalg.cholesky(cov + 1e-12 * cov.max((1, 2), keepdims=True) * eye)
    return np.array([solve_triangular(root, eye, lower=True).T for root in roots])


def _with_free_courses(now: Linear) -> Weighted:
    """Give no weight to what a change of the time courses would explain."""
    problem, white = now.problem, now.problem.fields.whiten(now.maps)
    (n, k, d), m = problem.courses.shape, problem.data.shape[1]
    across = np.linalg.svd(problem.courses.mT[:, :, None]).Vh[:, :, 1:]
    rows = (across[..., None] * white[:, :, None, None]).reshape(n, d * (k - 1), m)
    basis = np.linalg.qr(problem.weigh(rows).mT).Q
    keep = np.eye(m) - basis @ basis.mT
    return replace(
        problem, weights=keep if problem.weights is None else problem.weights @ keep
    )


def _excess(now: Linear, region: Region, pos: Floats) -> Floats:
    """Measure the misfit, over all patterns and over those of nearby sources.

    A wrong head or a second source errs mostly in the second kind, where it moves
    the fit as much as noise of that size in every pattern would.
    """
    problem, guesses = now.problem, region.guesses()
    (n, k, d), m = problem.courses.shape, problem.data.shape[1]
    fitted = np.linalg.qr(np.hstack([now.design, now.jacobian]).mT).Q
    n_left = m - d * (k - 1) - fitted.shape[2]
    if n_left < 1:
        return np.ones(n)

    def beyond(rows: Floats) -> Floats:
        return rows - rows @ fitted @ fitted.mT

    left = beyond(now.residual[:, None])[:, 0]
    apart = norm(pos.reshape(-1, 1, 3) - guesses.pos)
    near = np.argpartition(apart, _N_AROUND, axis=1)[:, :_N_AROUND]
    maps = guesses.gain[near].reshape(n * d, 3 * _N_AROUND, -1)
    rows = problem.weigh(problem.spread(maps).reshape(n, -1, m))
    rows = beyond(rows / np.maximum(norm(rows), np.finfo(float).tiny)[..., None])
    count = min(_N_PATTERNS * d, n_left)
    values, vectors = np.linalg.eigh(rows @ rows.mT)
    along = (dot(rows, left[:, None])[:, None] @ vectors)[:, 0] ** 2
    smooth = (along / np.maximum(values, 1e-12))[:, -count:].sum(axis=1)
    return np.maximum(_over(dot(left, left), n_left), _over(smooth, count))


def _over(power: Floats, count: int) -> Floats:
    """Return the variance of some patterns, as far as it is surely more than 1."""
    limit = chdtri(count, _CHANCE)
    sure = np.clip((power - limit) / (limit - count), 0, 1)
    return 1 + sure * (power / count - 1)
