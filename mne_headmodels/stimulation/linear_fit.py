"""A linear fit to artefacts, whose errors' sizes are estimated along with it.

Artefacts span orders of magnitude, and whether their error is the amplifier's noise,
a share of their size, or a contact's misplacement differs from study to study. So
each kind has a variance, which restricted maximum likelihood finds (Patterson and
Thompson, 1971). What many values share, such as one contact's misplacement, is an
effect: an unknown, whose prior's variance is found in the same way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from ..utils.arrays import Floats

#: The logarithms of the variances lie in this range, in units of their shapes.
_SMALLEST, _LARGEST = np.log(1e-7), np.log(4.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The unknowns with their covariance, and what is left of the data.

    ``scores`` are the residuals over their errors' standard deviations, and ``levels``
    the logarithms of the variances: of each shape, and then of each kind of effect.
    """

    x: Floats
    cov: Floats
    scores: Floats
    levels: Floats


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The model data = slopes x + effects z + errors.

    Attributes
    ----------
    slopes : sparse array, shape (n_data, n)
        For the unknowns.
    effects : list of sparse array
        The slopes for each kind of effect.
    precision, mean : array
        The unknowns' prior.
    known : array, shape (n_data,)
        The variance of the errors that is known.
    shapes : array, shape (n_kinds, n_data)
        The variance of each other kind, but for a factor.
    """

    data: Floats
    slopes: sparse.csr_array
    effects: list[sparse.csr_array]
    precision: Floats
    mean: Floats
    known: Floats
    shapes: Floats

    def solve(self, start: Floats | None = None) -> Estimate:
        """Find the likeliest variances, from the ``levels`` of an earlier fit."""
        design = sparse.hstack([self.slopes, *self.effects], "csr")
        across, n = design.T.tocsr(), self.slopes.shape[1]
        data = self.data - self.slopes @ self.mean
        prior = np.zeros((design.shape[1],) * 2)
        prior[:n, :n], own = self.precision, np.arange(n, len(prior))
        counts, m = [each.shape[1] for each in self.effects], len(self.shapes)
        kind = np.repeat(np.arange(len(counts)), counts)

        def fit(levels: Floats) -> tuple[float, Floats, Estimate]:
            parts = np.exp(levels[:m, None]) * self.shapes
            variance = self.known + parts.sum(axis=0)
            prior[own, own] = np.exp(-levels[m:])[kind]
            factor = cho_factor(((across / variance) @ design).toarray() + prior)
            x = cho_solve(factor, across @ (data / variance))
            cov = cho_solve(factor, np.eye(len(x)))
            scores = (data - design @ x) / np.sqrt(variance)
            cost = scores @ scores + x @ prior @ x + np.log(variance).sum()
            cost += 2 * np.log(factor[0].diagonal()).sum() + levels[m:] @ counts
            leverage = design.multiply(design @ cov).sum(axis=1) / variance
            slack = 1 - (x[own] ** 2 + cov[own, own]) * prior[own, own]
            slope = np.r_[
                parts @ ((1 - leverage - scores**2) / variance),
                np.bincount(kind, slack, len(counts)),
            ]
            return cost, slope, Estimate(x[:n] + self.mean, cov[:n, :n], scores, levels)

        # A variance that has fallen to nothing has no slope by which to come back.
        first = np.full(m + len(counts), -5.0) if start is None else start.clip(-9)
        bounds = [(_SMALLEST, _LARGEST)] * len(first)
        best = minimize(
            lambda levels: fit(levels)[:2],
            first,
            jac=True,
            bounds=bounds,
            options={"gtol": 0.02, "ftol": 0.01 / (50 * len(data))},
        )
        return fit(best.x)[2]
