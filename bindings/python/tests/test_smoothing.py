"""Weights, missing cells and penalties, against dense weighted least squares."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve


def dense(factors, b, weights=1.0, ridge=0.0, penalties=()):
    """The solution of least norm, its loss and its degrees of freedom."""
    k, eyes = reduce(np.kron, factors), [np.eye(a.shape[1]) for a in factors]
    roots = np.sqrt(np.broadcast_to(weights, b.shape)).ravel()
    terms = [
        reduce(np.kron, [*eyes[:n], p, *eyes[n + 1 :]])
        for n, p in enumerate(penalties)
        if p is not None
    ]
    rows = np.vstack([roots[:, None] * k, np.sqrt(ridge) * np.eye(k.shape[1]), *terms])
    right = np.r_[roots * np.where(roots > 0, b.ravel(), 0), np.zeros(len(rows) - len(k))]
    inverse = np.linalg.pinv(rows, 1e-12)
    x = inverse @ right
    return (
        x.reshape([len(eye) for eye in eyes]),
        np.sum((rows @ x - right) ** 2),
        np.sum(rows[: len(k)] * inverse.T[: len(k)]),
    )


@pytest.fixture(params=["splines", "dense", "powers", "order 1"])
def grid(request, random):
    factors = {
        "splines": [
            bspline_basis(np.arange(n), d, degree)
            for n, d, degree in [(13, 6, 3), (17, 7, 1), (8, 4, 2)]
        ],
        "dense": [random.normal(size=shape) for shape in [(13, 4), (11, 5)]],
        "powers": [np.vander(np.linspace(0, 1, n), d) for n, d in [(30, 6), (25, 5)]],
        "order 1": [bspline_basis(np.arange(60), 9)],
    }[request.param]
    return factors, random.normal(size=[len(a) for a in factors])


@pytest.mark.parametrize("ridge", [0, 0.3])
@pytest.mark.parametrize("penalized", [False, True])
@pytest.mark.parametrize("way", ["none", "cells", "axes", "skip", "mask", "list", "callback"])
def test_every_way_of_weighing(grid, random, way, penalized, ridge):
    factors, b = grid
    penalties = [
        None if n == 1 else 0.7 * difference_matrix(a.shape[1]) for n, a in enumerate(factors)
    ]
    penalties = penalties if penalized else []
    seen, axes = (
        random.random(b.shape) < 0.85,
        [random.random(n) * (np.arange(n) != 4) for n in b.shape],
    )
    weights = {
        "none": 1.0,
        "cells": seen * random.random(b.shape),
        "axes": reduce(np.multiply.outer, axes),
    }.get(way, seen)
    spoilt = np.where(np.asarray(weights) > 0, b, np.nan)
    response, options = {
        "none": (b, {}),
        "cells": (np.asfortranarray(spoilt), {"weights": weights}),
        "axes": (spoilt, {"weights": axes}),
        "skip": (spoilt, {"missing": "skip"}),
        "mask": (np.where(seen, b, 1e9), {"mask": 3 * seen}),
        "list": (kronreg.Observed(np.argwhere(seen), b[seen], b.shape), {}),
        "callback": (lambda at: spoilt[tuple(at.T)], {"missing": "skip"}),
    }[way]
    x, loss, freedom = dense(factors, b, weights, ridge, penalties)
    fit = kronreg.solve(factors, response, ridge=ridge, penalties=penalties or None, **options)
    assert fit.converged
    assert_allclose(fit.x, x, atol=1e-8 * abs(x).max())
    assert fit.loss == pytest.approx(loss, rel=1e-9)
    path = kronreg.ridge_path(factors, response, [1, ridge], penalties=penalties or None, **options)
    assert_allclose(path.x[1], x, atol=1e-8 * abs(x).max())
    assert path.degrees_of_freedom[1] == pytest.approx(freedom, rel=1e-7)
    cells = np.count_nonzero(np.broadcast_to(weights, b.shape))
    residual = np.sum(weights * (kronreg.kron_mul(factors, x) - b) ** 2)
    assert path.gcv[1] == pytest.approx(cells * residual / (cells - freedom) ** 2, rel=1e-7)


def test_sides_flat_arrays_repeats_and_scales(random):
    factors, b = (
        [random.normal(size=(9, 3)), random.normal(size=(8, 2))],
        random.normal(size=(9, 8, 2)),
    )
    b[random.random(b.shape) < 0.2], weights = np.nan, random.random((9, 8))
    x = np.stack(
        [dense(factors, side, weights * ~np.isnan(side))[0] for side in b.transpose(2, 0, 1)],
        axis=2,
    )
    for scale in 1, 1e200, 1e-200:
        fit = kronreg.solve(
            factors, scale * b.reshape(72, 2), weights=weights.ravel(), missing="skip"
        )
        assert_allclose(fit.x / scale, x.reshape(6, 2))
    at, values, weights = (
        random.integers(0, 8, (200, 2)),
        random.normal(size=200),
        random.random(200),
    )
    rows = np.kron(*factors)[at @ [8, 1]] * np.sqrt(weights)[:, None]
    fit = kronreg.solve(factors, kronreg.Observed(at, values, (9, 8)), weights=weights)
    assert_allclose(fit.x.ravel(), np.linalg.lstsq(rows, values * np.sqrt(weights))[0])


def test_a_list_costs_nothing_for_the_grid(random):
    factors = [bspline_basis(np.arange(50_000), 8) for _ in range(3)]
    at, x = random.integers(0, 50_000, (20_000, 3)), random.normal(size=(8, 8, 8))
    values = kronreg.predict_points([a[i] for a, i in zip(factors, at.T, strict=True)], x)
    assert_allclose(
        values,
        np.einsum("abc,ka,kb,kc->k", x, *(a[i] for a, i in zip(factors, at.T, strict=True))),
        atol=1e-13,
    )
    factors[0] = sparse.csr_array(factors[0])
    assert_allclose(
        kronreg.solve(factors, kronreg.Observed(at, values, [50_000] * 3)).x, x, atol=1e-6
    )


@pytest.mark.parametrize("hole", [False, True])
def test_conjugate_gradients_where_the_band_is_large(random, hole):
    factors, b = (
        [bspline_basis(np.arange(n), 21, 1) for n in (30, 31, 32)],
        random.normal(size=(30, 31, 32)),
    )
    penalties = [0.3 * difference_matrix(21, 3)] * 3
    seen = random.random(b.shape) < 0.7
    seen[8:20, 8:20, 8:20] &= not hole
    fit = kronreg.solve(factors, b, mask=seen, penalties=penalties)
    assert fit.converged and fit.iterations > 10
    pull = kronreg.kron_mul(factors, seen * (b - kronreg.kron_mul(factors, fit.x)), transpose=True)
    push = sum(
        np.moveaxis(np.tensordot(p.T @ p, fit.x, (1, n)), 0, n) for n, p in enumerate(penalties)
    )
    assert_allclose(pull, push, atol=1e-9)
    stopped = kronreg.solve(factors, b, mask=seen, penalties=penalties, max_iterations=3)
    assert not stopped.converged and "max_iterations" in stopped.warnings[0]


def test_the_terrain_across_a_hole(data):
    z = np.load(data / "jacksboro_dem.npy").astype(float)
    z[120:200, 150:250] = np.nan
    bases, d, eye = (
        [bspline_basis(np.arange(n), 50) for n in z.shape],
        difference_matrix(50),
        sparse.eye(50),
    )
    k = sparse.kron(*map(sparse.csr_array, bases), "csr")[~np.isnan(z).ravel()]
    x = spsolve(
        sparse.csc_array(k.T @ k + sparse.kron(d.T @ d, eye) + sparse.kron(eye, d.T @ d)),
        k.T @ z[~np.isnan(z)],
    )
    assert_allclose(
        kronreg.solve(bases, z, missing="skip", penalties=[d, d]).x.ravel(), x, rtol=1e-8
    )


def test_an_undetermined_region(random):
    b = random.normal(size=(120, 110))
    b[30:90] = np.nan
    factors = [bspline_basis(np.arange(120), 12, 1), np.vander(np.linspace(0, 1, 110), 5)]
    fit = kronreg.solve(factors, b, missing="skip")
    assert_allclose(fit.x, dense(factors, b, ~np.isnan(b))[0], atol=1e-8)
    assert (
        "60 of the 120 slices along the 1st axis" in fit.warnings[0]
        and "least norm" in fit.warnings[1]
    )
    many = [bspline_basis(np.arange(n), 55) for n in b.shape]
    by_axis = kronreg.solve(many, b, weights=[~np.isnan(b[:, 0]), None])
    assert kronreg.solve(many, b, missing="skip").loss == pytest.approx(by_axis.loss, rel=1e-9)
    too_many = [bspline_basis(np.arange(n), 100) for n in b.shape]
    with pytest.raises(ValueError, match="undetermined"):
        kronreg.solve(too_many, b, missing="skip", mask=random.random(b.shape) < 0.2)


def test_a_prepared_problem_takes_weights_and_penalties(random):
    factors = [bspline_basis(np.arange(19), 7), random.normal(size=(11, 4))]
    problem, b = kronreg.Problem(factors), random.normal(size=(19, 11))
    penalties, weights = [difference_matrix(7), None], random.random(b.shape)
    rows, seen = random.random(19), weights > 0.3
    for options, cells in [
        ({"weights": weights}, weights),
        ({"weights": [rows, None]}, rows[:, None]),
        ({"mask": seen, "penalties": penalties}, seen),
        ({}, 1.0),
    ]:
        x, loss, _ = dense(factors, b, cells, 0.2, options.get("penalties", ()))
        fit = problem.solve(b, ridge=0.2, **options)
        assert_allclose(fit.x, x, atol=1e-10)
        assert fit.loss == pytest.approx(loss, rel=1e-10)
    tuned = problem.solve(b, mask=seen, penalties=penalties, tune="penalties")
    x = dense(factors, b, seen, 0, [np.sqrt(tuned.strengths[0]) * penalties[0], None])[0]
    assert_allclose(tuned.x, x, atol=1e-7)


def test_a_path_starts_each_iteration_from_the_last_solution(random):
    factors = [random.normal(size=(150, 62)), random.normal(size=(140, 55))]
    b, seen = random.normal(size=(150, 140)), random.random((150, 140)) < 0.8
    steps = []
    path = kronreg.ridge_path(factors, b, [1.0], mask=seen, progress=steps.append)
    first = steps[-1].iteration
    twice = kronreg.ridge_path(factors, b, [1.0, 1.001], mask=seen, progress=steps.append)
    assert first > 10 and steps[-1].iteration < 1.8 * first
    assert_allclose(twice.x[0], path.x[0], atol=1e-12)
    assert_allclose(twice.x[1], kronreg.solve(factors, b, ridge=1.001, mask=seen).x, atol=1e-9)


def test_leave_one_out_by_brute_force(random):
    factors, b = (
        [random.normal(size=(5, 3)), random.normal(size=(4, 2))],
        random.normal(size=(5, 4)),
    )
    residuals = kronreg.leave_one_out(factors, b, ridge=0.4)
    for cell in np.ndindex(b.shape):
        weights = np.ones(b.shape)
        weights[cell] = 0
        fitted = factors[0] @ dense(factors, b, weights, 0.4)[0] @ factors[1].T
        assert residuals[cell] == pytest.approx(b[cell] - fitted[cell])
    with pytest.raises(kronreg.NumericalError, match="cannot be left out"):
        kronreg.leave_one_out([np.eye(3)], np.ones(3))


def test_tuning_finds_the_least_score(random):
    factors = [bspline_basis(np.arange(n), 9) for n in (40, 30)]
    b = np.sin(np.arange(40)[:, None] / 6 + np.arange(30) / 20) + random.normal(0, 0.3, (40, 30))
    path, fit = (
        kronreg.ridge_path(factors, b, np.logspace(-6, 3, 300)),
        kronreg.solve(factors, b, tune="ridge"),
    )
    assert path.entries_read == fit.entries_read == b.size
    assert fit.gcv == pytest.approx(path.gcv.min(), rel=1e-5)
    assert_allclose(fit.x, dense(factors, b, ridge=fit.ridge)[0])

    b[:9, :9], d = np.nan, difference_matrix(9)
    fit = kronreg.solve(factors, b, missing="skip", penalties=[d, d], tune="penalties")
    assert_allclose(
        fit.x, dense(factors, b, ~np.isnan(b), penalties=[s**0.5 * d for s in fit.strengths])[0]
    )
    for first, second in np.ndindex(9, 9):
        penalties = [3.0 ** (first - 4) * d, 3.0 ** (second - 4) * d]
        assert (
            fit.gcv
            <= kronreg.ridge_path(factors, b, [0], missing="skip", penalties=penalties).gcv[0]
            * 1.0001
        )


@pytest.mark.parametrize(("order", "count"), [(2, 55), (3, 24)])
def test_degrees_of_freedom_are_estimated_only_beyond_a_factor(random, order, count):
    factors, d = [bspline_basis(np.arange(60), count)] * order, difference_matrix(count)
    penalties = [0 * d] + [None] * (order - 1)
    path = kronreg.ridge_path(factors, random.normal(size=[60] * order), [0.1], penalties=penalties)
    energies = reduce(np.kron, [np.linalg.svd(factors[0], compute_uv=False) ** 2] * order)
    is_estimated = any("estimated" in text for text in path.warnings)
    assert is_estimated == (order == 3)
    expected = np.sum(energies / (energies + 0.1))
    assert path.degrees_of_freedom[0] == pytest.approx(expected, rel=0.02 if is_estimated else 1e-9)


@pytest.mark.parametrize("degree", [0, 1, 3, 5])
def test_the_helpers(random, degree):
    points, knots = (
        np.r_[2, random.uniform(2, 5, 30), 4.999],
        2 + 3 * np.arange(-degree, 10) / (9 - degree),
    )
    expected = BSpline.design_matrix(points, knots, degree).toarray()
    assert_allclose(bspline_basis(points, 9, degree, (2, 5)), expected, atol=1e-13)
    assert np.array_equal(difference_matrix(9, degree), np.diff(np.eye(9), degree, axis=0))
    with pytest.raises(ValueError, match="point 1 is 6, outside"):
        bspline_basis([2, 6], 9, degree, (2, 5))


def test_bad_input():
    factors, b = [np.eye(3), np.eye(2)], np.ones((3, 2))
    for words, response, options in [
        ("weight at .0, 1. is -1", b, {"weights": b * [1, -1]}),
        ("weight at .0, 0. is NaN", b, {"weights": b * np.nan}),
        ("entry 1 of the weights of axis 1 is -1", b, {"weights": [None, np.array([1, -1])]}),
        ("has shape .2, 3., but the grid", b, {"weights": b.T}),
        ("no cell is observed", b * np.nan, {"missing": "skip"}),
        ("holds inf at", b * [np.nan, np.inf], {"missing": "skip"}),
        ("penalty 1 has 3 columns", b, {"penalties": [None, np.eye(3)]}),
        ("only `method` `exact`", b, {"mask": b, "method": "sampled"}),
        ("there are none", b, {"tune": "penalties"}),
        ("index 2 for axis 1", kronreg.Observed([[0, 2]], [1.0], (3, 2)), {}),
    ]:
        with pytest.raises(ValueError, match=words):
            kronreg.solve(factors, response, **options)


@pytest.mark.parametrize("ridge", [0, 1e-6])
@pytest.mark.parametrize("shape", [(14, 14), (12, 12, 12)])
def test_a_strong_penalty_gives_a_plane_or_says_why_not(shape, ridge):
    points, outcomes = np.linspace(0, 1, 30), []
    plane = 5 + sum(np.ix_(*[points] * len(shape)))
    bases = [bspline_basis(points, count) for count in shape]
    for scale in 10.0 ** np.arange(2, 13):
        penalties = [scale * difference_matrix(count) for count in shape]
        try:
            fit = kronreg.solve(bases, plane, penalties=penalties, ridge=ridge)
        except ValueError as error:
            outcomes.append("refused")
            assert "strong `penalties`" in str(error)
            continue
        outcomes.append("answered")
        assert fit.converged == (not fit.warnings)
        assert_allclose(kronreg.kron_mul(bases, fit.x), plane, 1e-5 if fit.converged else 1e-3)
    assert outcomes[:3] == ["answered"] * 3 and outcomes[-1] == "refused"


@pytest.mark.parametrize("weight", [1e8, 1e16, 1e24])
def test_heavy_weights_pin_their_cells_or_get_a_warning(weight):
    points = np.linspace(0, 1, 16)
    plane, bases = 5 + sum(np.ix_(*[points] * 3)), [bspline_basis(points, 11)] * 3
    weights = np.ones(plane.shape)
    weights.flat[[77, 400]] = weight
    fit = kronreg.solve(bases, plane, weights=weights, ridge=1e-3)
    assert bool(fit.warnings) == (weight > 1e10)
    if not fit.warnings:
        assert_allclose(fit.x.ravel(), np.ravel(dense(bases, plane, weights, 1e-3)[0]), 1e-8)
