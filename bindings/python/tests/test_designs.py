"""The designs that people write, with masks, weights and penalties, against dense least squares."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose
from scipy import sparse

LONG = np.longdouble


def dummies(random, n):
    year = 1950.0 + np.arange(n)
    return np.c_[np.ones(n), np.eye(3)[random.permutation(n) % 3], year, year**2]


def raw_polynomial(random, n):
    return np.vander(np.sort(random.uniform(0, 100, n)), 5)


def timestamps(random, n):
    return np.c_[np.ones(n), 1.7e9 + np.sort(random.uniform(0, 86_400, n))]


def units(random, n):
    return random.normal(size=(n, 4)) * [1e-5, 1, 1e5, 1e2]


def uneven_splines(random, n):
    """Some of the splines meet no point, and others a single one."""
    return bspline_basis(np.r_[random.uniform(0, 0.25, n - 2), 0.9, 1], 11)


def even_splines(random, n):
    return bspline_basis(np.arange(n), 8)


DESIGNS = [dummies, raw_polynomial, timestamps, units, uneven_splines, even_splines]


def stacked(factors, b, weights=1.0, ridge=0.0, penalties=()):
    """The rows and the right-hand side of the whole loss, in extended precision."""
    eyes = [np.eye(a.shape[1], dtype=LONG) for a in factors]
    roots = np.sqrt(np.broadcast_to(weights, b.shape).astype(LONG)).ravel()
    rows = [roots[:, None] * reduce(np.kron, [a.astype(LONG) for a in factors])]
    rows.append(np.sqrt(LONG(ridge)) * reduce(np.kron, eyes))
    for n, p in enumerate(penalties):
        if p is not None:
            rows.append(reduce(np.kron, [*eyes[:n], p, *eyes[n + 1 :]]))
    rows = np.vstack(rows)
    return rows, np.r_[roots * b.ravel(), np.zeros(len(rows) - b.size)]


def least_loss(rows, right):
    """By Gram-Schmidt with pivoting, on columns of length 1."""
    columns = rows.T[rows.any(axis=0)]
    columns /= np.sqrt((columns**2).sum(axis=1, keepdims=True))
    while (lengths := np.sqrt((columns**2).sum(axis=1))).max() > 1e-14:
        unit = columns[lengths.argmax()] / lengths.max()
        columns -= np.outer(columns @ unit, unit)
        right = right - (right @ unit) * unit
    return float(right @ right)


def check(fit, rows, right):
    loss = float(np.sum((rows @ fit.x.ravel() - right) ** 2))
    assert fit.converged
    assert loss == pytest.approx(least_loss(rows, right), rel=1e-6)
    assert fit.loss == pytest.approx(loss, rel=1e-6)


@pytest.mark.parametrize("second", DESIGNS)
@pytest.mark.parametrize("first", DESIGNS)
def test_against_dense_least_squares(first, second):
    random = np.random.default_rng([DESIGNS.index(first), DESIGNS.index(second)])
    factors = [first(random, 27), second(random, 22)]
    b = np.sin(np.arange(27)[:, None] / 8 + np.arange(22) / 9) + random.normal(0, 0.1, (27, 22))
    seen = random.random(b.shape) < 0.9
    uneven = seen * 10 ** random.uniform(-2, 2, b.shape)
    rough = [difference_matrix(a.shape[1], 1) for a in factors]
    for weights, options in (1.0, {}), (seen, {"mask": seen}), (uneven, {"weights": uneven}):
        for terms in {}, {"ridge": 1e-3}, {"penalties": [None, rough[1]]}, {"penalties": rough}:
            fit = kronreg.solve(factors, b, **options, **terms)
            check(fit, *stacked(factors, b, weights, **terms))


@pytest.mark.parametrize("second", DESIGNS)
@pytest.mark.parametrize("first", DESIGNS)
def test_unit_weights_give_the_unweighted_answer(random, first, second):
    factors, b = [first(random, 40), second(random, 33)], random.normal(size=(40, 33))
    plain, weighted = kronreg.solve(factors, b), kronreg.solve(factors, b, weights=np.ones(b.shape))
    assert_allclose(weighted.x, plain.x, rtol=0, atol=1e-7 * abs(plain.x).max())
    assert weighted.loss == pytest.approx(plain.loss, rel=1e-9)
    assert bool(weighted.warnings) == bool(plain.warnings)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_many_splines_on_uneven_points_with_a_mask(random, kind):
    """Too many unknowns for a pseudo-inverse, and a third of the splines meet no point."""
    points = np.r_[np.linspace(0, 0.3, 3000), np.linspace(0.7, 1, 3000)]
    factors = [bspline_basis(points, 60), bspline_basis(np.arange(200), 50)]
    b, seen = random.normal(size=(6000, 200)), random.random((6000, 200)) < 0.9
    fit = kronreg.solve([kind(factors[0]), factors[1]], b, mask=seen)
    residuals = seen * (b - factors[0] @ fit.x @ factors[1].T)
    assert fit.converged and "least norm" in fit.warnings[0]
    assert fit.loss == pytest.approx(np.sum(residuals**2), rel=1e-9)
    assert abs(factors[0].T @ residuals @ factors[1]).max() < 1e-7


@pytest.mark.parametrize(
    ("factor", "weight", "ridge"),
    [(1e-29, 1, 0), (1e40, 1, 0), (1e-40, 1e-200, 0), (1, 1e200, 1e200), (1e-20, 1, 1e-240)],
)
def test_scales_that_multiply_out_of_range(random, factor, weight, ridge):
    factors, b = list(random.normal(size=(6, 3, 2))), random.normal(size=(3,) * 6)
    seen = random.random(b.shape) < 0.9
    expected = kronreg.solve(factors, b, mask=seen, ridge=float(ridge > 0))
    fit = kronreg.solve([factor * a for a in factors], b, weights=weight * seen, ridge=ridge)
    assert_allclose(fit.x * factor**6, expected.x, rtol=1e-9)
    assert fit.loss / weight == pytest.approx(expected.loss, rel=1e-12)


def test_a_ridge_that_dwarfs_the_factors(random):
    factors, b = list(1e-100 * random.normal(size=(2, 9, 2))), random.normal(size=(9, 9))
    fit = kronreg.solve(factors, b, mask=b < 1, ridge=2.0)
    assert_allclose(fit.x, factors[0].T @ (b * (b < 1)) @ factors[1] / 2, rtol=1e-12)
    assert fit.loss == pytest.approx(np.sum(b[b < 1] ** 2))


@pytest.mark.parametrize("shape", [(10, 11), (19, 20, 21)], ids=["direct", "iterative"])
@pytest.mark.parametrize("mean", [1e4, 1e6, 1e8])
def test_a_mean_that_the_penalties_ignore_leaves_the_loss_alone(random, shape, mean):
    t = np.linspace(0, 1, 40)
    z = np.sin(3 * sum(np.ix_(*[t] * len(shape))))
    bases = [bspline_basis(t, count) for count in shape]
    options = {"penalties": [30 * difference_matrix(count) for count in shape]}
    options["mask"] = random.random(z.shape) < 0.9
    loss = kronreg.solve(bases, z, **options).loss
    assert kronreg.solve(bases, z + mean, **options).loss == pytest.approx(loss, rel=1e-7)
    if len(shape) == 2:
        path = kronreg.ridge_path(bases, z + mean, [0], **options)
        assert path.loss[0] == pytest.approx(loss, rel=1e-7)


def test_a_column_of_rounding_error_is_still_left_out(random):
    k = np.arange(50)
    design = np.c_[np.ones(50), np.cos(np.pi * k), np.sin(np.pi * k) / 100]
    fit = kronreg.solve([design], random.normal(size=50))
    assert abs(fit.x).max() < 1 and "least norm" in fit.warnings[0]
