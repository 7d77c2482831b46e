"""`epsilon` and `delta` on local features. The guarantee benchmark has more cases and seeds."""

import kronreg
import numpy as np
import pytest

SIDE, SEEDS = 600, 150
BASIS = kronreg.bspline_basis(np.arange(SIDE), 8)
TRIANGLE = np.linalg.qr(BASIS)[1]


def patch(first, width, noise):
    b = np.random.default_rng(0).normal(0, noise, (SIDE, SIDE))
    b[first : first + width, first : first + width] += 1
    return b


def excess(b):
    """The function that gives a solution's true excess."""
    inverse = np.linalg.pinv(BASIS)
    best = inverse @ b @ inverse.T
    least = np.sum((BASIS @ best @ BASIS.T - b) ** 2)
    return lambda fit: np.sum((TRIANGLE @ (fit.x - best) @ TRIANGLE.T) ** 2) / least


@pytest.mark.parametrize("b", [patch(0, 8, 0), patch(0, 5, 0.002), patch(310, 40, 0.02)])
def test_a_patch_is_not_missed(b):
    problem, excess_of = kronreg.Problem([BASIS] * 2), excess(b)
    fits = [problem.solve(b, method="sampled", delta=0.001, seed=seed) for seed in range(SEEDS)]
    assert {fit.method for fit in fits} == {"sampled"}
    assert max(map(excess_of, fits)) <= 0.1


@pytest.mark.parametrize("delta", [0.1, 0.01, 0.001])
def test_benign_data_takes_few_rows(random, delta):
    b = random.normal(size=(SIDE, SIDE))
    for factors in [BASIS] * 2, random.normal(size=(2, SIDE, 8)):
        problem = kronreg.Problem(factors)
        fits = [problem.solve(b, method="sampled", delta=delta, seed=seed) for seed in range(40)]
        assert max(fit.samples for fit in fits) <= 4.5 * 64 / 0.1


@pytest.mark.parametrize("samples", [None, 500, 40_000])
def test_tell_warns_wherever_it_may_miss(random, samples):
    def told(b, seed):
        options = {"epsilon": 0.1, "samples": samples, "seed": seed}
        rows = kronreg.ask([BASIS] * 2, **options)
        return kronreg.tell([BASIS] * 2, rows, b[tuple(rows.T)], **options)

    b = patch(0, 8, 0.002)
    fits = [told(b, seed) for seed in range(20)]
    assert all(bool(fit.warnings) == (samples != 40_000) for fit in fits)
    assert samples != 40_000 or max(map(excess(b), fits)) <= 0.1
    assert bool(told(random.normal(size=b.shape), 0).warnings) == (samples == 500)
