from math import factorial, prod

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_headmodels.fem.element import node_index, quadrature, shape_functions
from mne_headmodels.fem.leads.harmonic import _STENCILS, HarmonicFit


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_quadrature_integrates_monomials(n, dim):
    bary, weights = quadrature(n, dim)
    for powers in node_index(2 * n - 1, dim):
        exact = prod(map(factorial, powers)) / factorial(2 * n - 1 + dim)
        assert_allclose(weights @ (bary**powers).prod(1), exact, 1e-12)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_basis_reproduces_a_polynomial_and_its_slopes(order, dim):
    rng = np.random.default_rng(order)
    c, bary = rng.normal(size=dim + 1), rng.dirichlet(np.ones(dim + 1), 5)
    nodal = (node_index(order, dim) @ c / order) ** order
    values, slopes = shape_functions(order, bary)
    assert_allclose(values @ nodal, (bary @ c) ** order, atol=1e-12)
    exact = order * np.outer((bary @ c) ** (order - 1), c[1:] - c[0])
    assert_allclose(slopes @ nodal, exact, atol=1e-11)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_harmonic_fit_is_exact_for_a_harmonic_polynomial(order):
    rng = np.random.default_rng(0)
    nodes, pos = rng.uniform(-1, 1, (500, 3)), rng.uniform(-1, 1, (20, 3))
    null, n = np.array([3, 4, 5j]), order + 2  # null · null = 0 makes it harmonic
    gradient = HarmonicFit(nodes, order).gradient(pos) @ ((nodes @ null) ** n).real
    exact = np.outer(n * (pos @ null) ** (n - 1), null).real
    assert_allclose(gradient, exact.ravel(), atol=1e-6 * np.abs(exact).max())


def test_the_harmonic_fit_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    nodes, values = rng.normal(size=(300, 3)), rng.normal(size=300)
    degree, count = _STENCILS[2]
    reach = np.sort(np.linalg.norm(nodes, axis=1))[count]
    root = np.maximum(1 - ((nodes / reach) ** 2).sum(axis=1), 0) ** 1.5
    # The powers of k · x are harmonic if k · k = 0, and they span all such terms.
    turns = np.linalg.qr(rng.normal(size=(40, 3, 3)))[0]
    null = turns[:, 0] + 1j * turns[:, 1]
    terms = np.hstack([((nodes @ null.T) ** n).real for n in range(degree + 1)])
    factors = np.linalg.lstsq(root[:, None] * terms, root * values, 1e-10)[0]
    found = HarmonicFit(nodes, 2).gradient(np.zeros((1, 3))) @ values
    assert_allclose(found, factors[40:80] @ null.real, 1e-7)
