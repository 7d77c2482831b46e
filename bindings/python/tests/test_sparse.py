"""Sparse and very tall factors, against their dense forms."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline


def splines(rows, count):
    knots = np.r_[[0] * 3, np.linspace(0, 1, count - 2), [1] * 3]
    return BSpline.design_matrix(np.linspace(0, 1, rows), knots, 3)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil"])
@pytest.mark.parametrize("first", [True, False])
def test_exact_solves_and_products(random, form, first):
    tall, small = splines(20_000, 20), random.normal(size=(7, 3))
    pairs = [(tall.asformat(form), tall.toarray()), (small, small)][:: 1 if first else -1]
    factors, (a1, a2) = zip(*pairs, strict=True)
    b = random.normal(size=(len(a1), len(a2)))
    x = np.linalg.pinv(a1) @ b @ np.linalg.pinv(a2).T
    fit = kronreg.solve(factors, b, exact_loss=True)
    assert_allclose(fit.x, x, atol=1e-12)
    assert fit.loss == pytest.approx(np.sum((a1 @ x @ a2.T - b) ** 2), rel=1e-12)
    assert_allclose(kronreg.kron_mul(factors, x), a1 @ x @ a2.T, atol=1e-13)
    assert_allclose(kronreg.kron_mul(factors, b, transpose=True), a1.T @ b @ a2, atol=1e-10)
    rows = random.integers(0, b.shape, (50, 2))
    assert_allclose(
        kronreg.kron_mul(factors, x, rows=rows), (a1 @ x @ a2.T)[tuple(rows.T)], atol=1e-13
    )
    for ridge in 0, 2:
        assert_allclose(
            *(kronreg.leverage_scores(f, rows=rows, ridge=ridge) for f in (factors, [a1, a2]))
        )


def test_malformed_matrices():
    for words, part, value in [
        ("index 9 for axis 1", "indices", 9),
        ("below 0", "indices", -1),
        ("must rise", "indptr", 7),
        ("NaN", "data", np.nan),
    ]:
        a = sparse.csr_array(np.eye(4))
        getattr(a, part)[1] = value
        with pytest.raises(ValueError, match=f"factor 0: .*{words}"):
            kronreg.solve([a], np.ones(4))
