"""Bounds and monotony, against SciPy and the optimality conditions."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose
from scipy import optimize


def kernel(rows, columns):
    return np.exp(-np.logspace(-2, 1, rows)[:, None] / np.logspace(-2, 1, columns))


def relaxation(random, rows, columns, noise):
    factors = [kernel(*size) for size in zip(rows, columns, strict=True)]
    i, j = np.meshgrid(*(np.linspace(0, 1, n) for n in columns), indexing="ij")
    x = np.exp(-80 * ((i - 0.3) ** 2 + (j - 0.4) ** 2)) + np.exp(
        -150 * ((i - 0.7) ** 2 + (j - 0.8) ** 2)
    )
    b = factors[0] @ x @ factors[1].T
    return factors, b + noise * b.max() * random.normal(size=b.shape)


def stacked(factors, b, ridge=0, penalties=(), weights=1.0):
    """The explicit least-squares problem."""
    roots, eyes = (
        np.sqrt(np.broadcast_to(weights, b.shape)).ravel(),
        [np.eye(a.shape[1]) for a in factors],
    )
    terms = [reduce(np.kron, [*eyes[:n], p, *eyes[n + 1 :]]) for n, p in enumerate(penalties)]
    terms += [np.sqrt(ridge) * reduce(np.kron, eyes)] if ridge else []
    rows = np.vstack([roots[:, None] * reduce(np.kron, factors), *terms])
    return rows, np.r_[roots * b.ravel(), np.zeros(len(rows) - b.size)]


def check_monotone_optimality(x, gradient, directions):
    """The gradient is a non-negative combination of the differences that are zero."""
    eyes = [np.eye(n) for n in x.shape]
    rows = np.vstack(
        [
            d * reduce(np.kron, [*eyes[:n], np.diff(eyes[n], axis=0), *eyes[n + 1 :]])
            for n, d in enumerate(directions)
            if d
        ]
    )
    assert all(np.all(d * np.diff(x, axis=n) >= 0) for n, d in enumerate(directions))
    active = rows[rows @ x.ravel() < 1e-9]
    assert 0 < len(active) < len(rows)
    assert optimize.nnls(active.T, gradient, maxiter=10_000)[1] < 1e-6 * np.linalg.norm(gradient)


@pytest.mark.parametrize(
    ("ridge", "columns"),
    [(0, (14, 17)), (1e-6, (14, 17)), (0.01, (14, 17)), (0, (32, 33)), (0.01, (32, 33))],
)
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_exponential_kernels_against_nnls(random, ridge, columns, noise):
    factors, b = relaxation(random, (12, 40), columns, noise)
    fit = kronreg.solve(factors, b, ridge=ridge, lower=0)
    rows, right = stacked(factors, b, ridge)
    x, norm = optimize.nnls(rows, right, maxiter=100_000)
    assert fit.converged and fit.x.min() == 0
    assert fit.loss == pytest.approx(np.sum((rows @ fit.x.ravel() - right) ** 2), rel=1e-9)
    assert fit.loss == pytest.approx(norm**2, rel=1e-7)
    if ridge:
        assert_allclose(fit.x.ravel(), x, atol=1e-6 * x.max())
        assert np.mean((fit.x.ravel() == 0) == (x == 0)) > 0.99


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
@pytest.mark.parametrize("basis", ["splines", "dense"])
def test_boxes_with_weights_and_penalties_against_lsq_linear(random, basis, scale):
    factors = [bspline_basis(np.arange(n), d) for n, d in [(25, 9), (21, 8)]]
    factors = factors if basis == "splines" else [random.normal(size=a.shape) / 9 for a in factors]
    b, weights = (
        random.normal(size=(25, 21)),
        random.random((25, 21)) * (random.random((25, 21)) > 0.3),
    )
    penalties = [0.1 * difference_matrix(9), 0.2 * difference_matrix(8, 1)]
    lower, upper = np.where(random.random((9, 8)) < 0.5, -0.1, -np.inf), np.linspace(0, 0.7, 8)
    fit = kronreg.solve(
        factors,
        scale * b,
        ridge=0.01,
        penalties=penalties,
        weights=weights,
        lower=scale * lower,
        upper=scale * upper,
    )
    limits = lower.ravel(), np.tile(upper, 9)
    x = optimize.lsq_linear(*stacked(factors, b, 0.01, penalties, weights), limits, "bvls", 1e-14).x
    assert fit.converged and np.all(fit.x >= scale * lower) and np.all(fit.x <= scale * upper)
    assert_allclose(fit.x.ravel() / scale, x, atol=1e-9)


@pytest.mark.parametrize("directions", [(1, 0), (0, -1), (1, -1)])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_monotone_fits_meet_the_optimality_conditions(random, directions, family):
    factors = [bspline_basis(np.arange(n), d) for n, d in [(25, 9), (21, 8)]]
    i, j = np.ogrid[:25, :21]
    b = random.poisson(np.exp(1 + np.sin(i / 6) + np.cos(j / 4)))
    fit = kronreg.solve(factors, b, ridge=0.1, monotone=directions, family=family)
    k, x = np.kron(*factors), fit.x.ravel()
    mean = np.exp(k @ x) if family == "poisson" else k @ x
    assert fit.converged
    check_monotone_optimality(fit.x, k.T @ (mean - b.ravel()) + 0.1 * x, directions)


def test_isotonic_regression_with_bounds(random):
    y = np.linspace(-2, 2, 300) + random.normal(size=300)
    fit = kronreg.solve([np.eye(300)], y, monotone=1, lower=-1, upper=1)
    assert_allclose(fit.x, optimize.isotonic_regression(y).x.clip(-1, 1), atol=1e-10)


@pytest.mark.parametrize("strength", [1e2, 1e6, 1e8])
def test_monotony_against_the_data_under_a_strong_penalty(random, strength):
    """The reference solves for the first row and for non-negative increments."""
    bases = [kronreg.bspline_basis(np.arange(n), 9) for n in (24, 20)]
    y = random.normal(size=(24, 20)) - np.arange(24)[:, None] / 5
    p, eye = np.sqrt(strength) * kronreg.difference_matrix(9), np.eye(9)
    fit = kronreg.solve(bases, y, penalties=[p, p], monotone=[1, 0])
    stacked = np.vstack([np.kron(*bases), np.kron(p, eye), np.kron(eye, p)])
    right = np.r_[y.ravel(), np.zeros(126)]
    lower = np.repeat([-np.inf, 0], [9, 72])
    best = optimize.lsq_linear(stacked @ np.kron(np.tri(9), eye), right, (lower, np.inf), "bvls")
    assert fit.converged and np.diff(fit.x, axis=0).min() >= 0
    assert np.sum((stacked @ fit.x.ravel() - right) ** 2) <= 2 * best.cost * (1 + 1e-8)


def test_several_responses_against_nnls(random):
    factors = [random.normal(size=(9, 3)), random.normal(size=(8, 4))]
    b = random.normal(size=(9, 8, 2))
    x = optimize.nnls(np.kron(*factors), b[..., 1].ravel())[0]
    assert_allclose(kronreg.solve(factors, b, lower=0).x[..., 1].ravel(), x, atol=1e-12)


def degenerate(random, shape):
    """Often zero, constant, of rank 1 or mostly zero."""
    x = random.normal(size=shape)
    outer = reduce(np.multiply.outer, [random.normal(size=n) for n in shape])
    return [x, x, x, 0 * x, 1 + 0 * x, outer, x * (random.random(shape) < 0.2)][random.integers(7)]


def small_problem(random):
    shapes = random.choice([1, 1, 2, 3, 5], (random.integers(1, 4), 2))
    factors = [degenerate(random, tuple(shape)) for shape in shapes]
    return factors, reduce(np.kron, factors), degenerate(random, tuple(shapes[:, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_degenerate_problems_against_lsq_linear(seed):
    random = np.random.default_rng(seed)
    for _ in range(60):
        factors, k, b = small_problem(random)
        ridge, scale = random.choice([0, 0.5]), random.choice([1, 1, 1e-150, 1e150])
        lower, upper = [(0, np.inf), (-np.inf, -1), (-0.1, 0.1), (1, 2)][random.integers(4)]
        fit = kronreg.solve(
            factors, scale * b, ridge=ridge, lower=scale * lower, upper=scale * upper
        )
        assert scale * lower <= fit.x.min() <= fit.x.max() <= scale * upper
        rows = np.vstack([k, np.sqrt(ridge) * np.eye(k.shape[1])])
        right = np.r_[b.ravel(), np.zeros(k.shape[1])]
        best = optimize.lsq_linear(rows, right, (lower, upper), "bvls").x.clip(lower, upper)
        ours, least = (np.linalg.norm(rows @ x - right) ** 2 for x in (fit.x.ravel() / scale, best))
        assert ours <= least + 1e-7 * (least + np.linalg.norm(b) ** 2 + np.linalg.norm(k) ** 2), (
            lower,
            upper,
            ridge,
        )
