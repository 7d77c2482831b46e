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
