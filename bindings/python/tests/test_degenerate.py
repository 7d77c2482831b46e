"""Every solver on degenerate shapes, values and scales: a right answer, or a named error."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from scipy.optimize import lsq_linear

norm = np.linalg.norm


def matrix(random, shape):
    """Often zero, constant, of rank 1 or mostly zero."""
    x = random.normal(size=shape)
    outer = reduce(np.multiply.outer, [random.normal(size=n) for n in shape])
    return [x, x, x, 0 * x, 1 + 0 * x, outer, x * (random.random(shape) < 0.2)][random.integers(7)]


def spoil(random, x):
    """Returns whether an entry was made NaN or infinite."""
    if spoilt := random.random() < 0.1:
        x.flat[random.integers(x.size)] = random.choice([np.nan, np.inf, -np.inf])
    return spoilt


def truncated_hosvd(x, ranks):
    for axis, rank in enumerate(ranks):
        unfolded = np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)
        basis = np.linalg.svd(unfolded, full_matrices=False).U[:, :rank]
        x = np.moveaxis(np.tensordot(basis @ basis.T, x, (1, axis)), 0, axis)
    return x


@pytest.mark.parametrize("seed", range(8))
def test_tucker(seed):
    random, answers = np.random.default_rng(seed), 0
    for _ in range(100):
        shape = tuple(random.choice([1, 1, 2, 3, 7, 30], random.integers(1, 4)))
        x, rank = matrix(random, shape), [random.integers(1, min(n, 4) + 1) for n in shape]
        scale, seen = random.choice([1, 1, 1e-200, 1e200]), random.random(shape) < 0.8
        options = [
            {"method": "hooi", "init": random.choice(["auto", "random"])},
            {"method": "hosvd"},
            {"method": "als", "ridge": random.choice([0, 1e-3, 1e3])},
            {"method": "sampled", "exact_loss": True},
            {
                "samples": 500,
                "fibres": 100,
                "factor_update": random.choice(["fibres", "rows"]),
                "exact_loss": True,
            },
            {"mask": seen, "ridge": random.choice([0, 0.1])},
            {"max_error": 0.3},
            {"max_size": 1 + sum(shape) + x.size // 2},
        ][random.integers(8)]
        given, seen = scale * x, options.get("mask", np.ones(shape, bool))
        spoilt = spoil(random, given)
        if not spoilt and "mask" not in options and random.random() < 0.2:
            given = kronreg.Sparse(np.argwhere(x), given[x != 0], shape)
        try:
            t = kronreg.tucker(
                given, None if {"max_error", "max_size"} & set(options) else rank, **options
            )
        except ValueError as error:
            assert spoilt or "no cell" in str(error), (error, options)
            continue
        assert not spoilt or "mask" in options
        error = norm((t.reconstruct() / scale - x)[seen])
        assert error == pytest.approx(t.relative_error * norm(x[seen]), abs=1e-7 * norm(x)), options
        assert t.relative_error <= options.get("max_error", np.inf), options
        assert not np.isnan(t.loss), options
        squares = norm(x[seen]) ** 2
        if options.get("ridge", 0) > 0 and (scale < 1 or (scale == 1 and options["ridge"] > 0.01)):
            # Under such a ridge the best model may well be zero, and none is worse.
            assert error**2 <= squares * (1 + 1e-9), options
        else:
            # A local minimum must explain half of what the HOSVD does. A sample may add epsilon.
            least = norm((truncated_hosvd(x * seen, t.core.shape) - x)[seen]) ** 2
            slack = 0.1 * least * (t.method == "sampled") + 1e-9 * squares
            assert error**2 <= (least + squares) / 2 + slack, options
        answers += 1
    assert answers > 70


def small_problem(random):
    shapes = random.choice([1, 1, 2, 3, 5], (random.integers(1, 4), 2))
    factors = [matrix(random, tuple(shape)) for shape in shapes]
    return factors, reduce(np.kron, factors), matrix(random, tuple(shapes[:, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_bounds(seed):
    random = np.random.default_rng(seed)
    for _ in range(60):
        factors, k, b = small_problem(random)
        ridge, scale = random.choice([0, 0.5]), random.choice([1, 1, 1e-150, 1e150])
        lower, upper = [(0, np.inf), (-np.inf, -1), (-0.1, 0.1), (1, 2)][random.integers(4)]
        fit = kronreg.solve(
            factors, scale * b, ridge=ridge, lower=scale * lower, upper=scale * upper
        )
        assert scale * lower <= fit.x.min() <= fit.x.max() <= scale * upper
        stacked = np.vstack([k, np.sqrt(ridge) * np.eye(k.shape[1])])
        right = np.r_[b.ravel(), np.zeros(k.shape[1])]
        best = lsq_linear(stacked, right, (lower, upper), "bvls").x.clip(lower, upper)
        ours, least = (norm(stacked @ x - right) ** 2 for x in (fit.x.ravel() / scale, best))
        assert ours <= least + 1e-7 * (least + norm(b) ** 2 + norm(k) ** 2), (lower, upper, ridge)


@pytest.mark.parametrize("seed", range(4))
def test_nonnegative_models_single_precision_and_compression(seed):
    random = np.random.default_rng(seed)
    for _ in range(60):
        shape = tuple(random.choice([1, 1, 2, 3, 7, 30], random.integers(1, 4)))
        x, rank = matrix(random, shape), [random.integers(1, min(n, 4) + 1) for n in shape]
        scale, bound = random.choice([1, 1, 1e-200, 1e200]), random.choice([0.9, 0.1, 1e-6])

        t = kronreg.tucker(scale * x, rank, nonnegative=True)
        assert min(part.min() for part in (t.core, *t.factors)) >= 0
        error = norm(t.reconstruct() / scale - x)
        assert error == pytest.approx(t.relative_error * norm(x), abs=1e-7 * norm(x))
        assert error <= norm(x) * (1 + 1e-9)

        restored = kronreg.decompress(kronreg.compress(scale * x, max_error=bound))
        assert norm(restored / scale - x) <= bound * norm(x)

        single = (random.choice([1, 1e-35, 1e35]) * x).astype(np.float32)
        t = kronreg.tucker(single, max_error=bound, precision="single")
        assert norm(t.reconstruct() - single) <= bound * norm(single.astype(float))


def test_absurd_sizes_that_fuzzing_found(random):
    x = random.normal(size=(30, 2, 3))
    tiny = kronreg.tucker(x, 1, method="sampled", epsilon=1e-300, exact_loss=True)
    assert tiny.relative_error == pytest.approx(kronreg.tucker(x, 1).relative_error, rel=0.05)
    with pytest.raises(MemoryError):
        kronreg.solve([x[0]], np.broadcast_to(1.0, (2, 2**32)), penalties=[np.eye(3)])
    with pytest.raises(ValueError, match="but the grid has shape"):
        huge, mask = (np.broadcast_to(True, 2**62 + more) for more in (0, 1))
        kronreg.tucker(huge, 1, mask=mask)
    loose = kronreg.tucker(x, 2, epsilon=2e9, ridge=1e-300, exact_loss=True)
    assert loose.relative_error == pytest.approx(norm(loose.reconstruct() - x) / norm(x))
