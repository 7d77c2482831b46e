"""Completion of dense data, whose gaps are filled within the passes."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.tenalg import multi_mode_dot

SHAPE, RANK = (70, 60, 50), (4, 3, 5)
norm = np.linalg.norm


def low_rank(random, shape=SHAPE, rank=RANK):
    factors = [random.normal(size=size) for size in zip(shape, rank, strict=True)]
    return multi_mode_dot(random.normal(size=rank), factors)


@pytest.fixture(params=["one", "scattered", "region"])
def seen(request, random):
    seen = random.random(SHAPE) > (0.3 if request.param == "scattered" else -1)
    seen[3, 4, 5] = False
    if request.param == "region":
        seen[:, 10:30, 20:40] = False
    return seen


def check_report(t, x, seen, ridge=0):
    error = norm((t.reconstruct() - x)[seen])
    assert t.relative_error == pytest.approx(error / norm(x[seen]), rel=1e-8)
    penalty = ridge * sum(np.sum(a**2) for a in (t.core, *t.factors))
    assert t.loss == pytest.approx(error**2 + penalty, rel=1e-8)
    assert np.all(np.diff(t.loss_history) <= 1e-12 * t.loss)


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_hidden_cells_are_recovered(random, seen, scale):
    x = low_rank(random)
    t = kronreg.tucker(np.where(seen, scale * x, np.nan), RANK, missing="skip")
    assert t.converged and not t.warnings
    assert_allclose(t.reconstruct() / scale, x, atol=1e-8)


@pytest.mark.parametrize(("missing", "ridge"), [(0.3, 0), (0.03, 0), (0.03, 2.0)])
def test_it_finds_the_minimum_that_the_list_of_cells_finds(random, missing, ridge):
    seen = random.random(SHAPE) > missing
    x = (low_rank(random) + random.normal(size=SHAPE)).astype(np.float32)
    options = {"ridge": ridge, "tolerance": 1e-10}
    t = kronreg.tucker(np.asfortranarray(np.where(seen, x, 1e9)), RANK, mask=seen, **options)
    check_report(t, x.astype(float), seen, ridge)
    cells = kronreg.Observed(np.argwhere(seen), x[seen], SHAPE)
    assert t.loss == pytest.approx(kronreg.tucker(cells, RANK, start=t.factors, **options).loss)


def test_the_threads_do_not_change_the_bits(random, seen):
    holed = np.where(seen, low_rank(random) + random.normal(size=SHAPE), np.nan)
    first, second = (kronreg.tucker(holed, RANK, missing="skip", threads=n) for n in (1, 3))
    assert_array_equal(first.core, second.core)


def test_ranks_from_an_error_or_a_size(random, seen):
    x = low_rank(random) + 0.01 * random.normal(size=SHAPE)
    holed = np.where(seen, x, np.nan)
    t = kronreg.tucker(holed, missing="skip", max_error=0.01)
    check_report(t, x, seen)
    assert t.relative_error <= 0.01 and max(t.core.shape) <= 10
    t = kronreg.tucker(holed, missing="skip", max_size=1000)
    check_report(t, x, seen)
    assert t.core.size + sum(a.size for a in t.factors) <= 1000 and t.relative_error < 0.5


@pytest.mark.parametrize("modes", [(2,), (2, 1)])
def test_some_modes(random, seen, modes):
    x = low_rank(random) + 0.01 * random.normal(size=SHAPE)
    t = kronreg.tucker(x * seen, [RANK[m] for m in modes], modes=modes, mask=seen)
    check_report(t, x, seen)
    assert t.core.shape[0] == SHAPE[0] and norm(t.reconstruct() - x) < 0.01 * norm(x)


@pytest.mark.parametrize("fixed", [[1], [0, 1, 2]])
def test_fixed_factors(random, seen, fixed):
    x = low_rank(random)
    start = [a @ random.normal(size=(a.shape[1],) * 2) for a in kronreg.tucker(x, RANK).factors]
    t = kronreg.tucker(x * seen, start=start, fixed=fixed, mask=seen)
    assert_array_equal(t.factors[1], start[1])
    assert_allclose(t.reconstruct(), x, atol=1e-8)


def test_one_hole_in_every_frame():
    wrong = 0
    for seed in range(200):
        random = np.random.default_rng(seed)
        shape, rank = random.integers(16, 28, 3), random.integers(2, 5, 3)
        waves = [
            np.cos(np.outer(np.linspace(0, 3, n), np.arange(r)) + random.random(r))
            for n, r in zip(shape, rank, strict=True)
        ]
        x = multi_mode_dot(random.normal(size=rank), waves)
        x = x if seed % 2 else low_rank(random, shape, rank)
        holed, (row, column) = x.copy(), random.integers(1, 9, 2)
        holed[:, row : row + shape[1] // 3, column : column + shape[2] // 3] = np.nan
        t = kronreg.tucker(holed, rank, missing="skip")
        wrong += norm(t.reconstruct() - x) > 1e-5 * norm(x)
    assert wrong <= 2


def test_a_model_that_leaves_the_observed_range_gets_a_warning():
    growth = np.exp(np.linspace(0, 2, 40))
    x = np.outer(growth, growth)
    t = kronreg.tucker(np.where(x < 15, x, np.nan), 1, missing="skip")
    assert_allclose(t.reconstruct(), x, rtol=1e-6)
    assert len(t.warnings) == 1 and "far outside the observed range" in t.warnings[0]


@pytest.mark.parametrize("ridge", [0, 2.0])
def test_weights_give_the_minimum_that_the_list_of_cells_finds(random, ridge):
    x, weights = low_rank(random) + random.normal(size=SHAPE), random.uniform(2, 6, SHAPE)
    options = {"ridge": ridge, "tolerance": 1e-11, "max_iterations": 1000}
    t = kronreg.tucker(x, RANK, weights=weights, **options)
    penalty = ridge * sum(np.sum(a**2) for a in (t.core, *t.factors))
    assert t.loss == pytest.approx(np.sum(weights * (t.reconstruct() - x) ** 2) + penalty)
    assert np.all(np.diff(t.loss_history) <= 1e-12 * t.loss)
    cells = kronreg.Observed(np.argwhere(weights), x.ravel(), SHAPE)
    listed = kronreg.tucker(cells, start=t.factors, weights=weights.ravel(), **options)
    assert t.loss == pytest.approx(listed.loss)
