"""Sizes beyond 32 bits. Only `make test-huge` runs these: they take minutes, and 20 GB."""

import os

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.skipif(not os.environ.get("KRONREG_HUGE"), reason="see `make test-huge`")
LONG = 2**31 + 1000


def outer_bytes(random, shape):
    """A tensor of rank 1, and its vectors."""
    vectors = [random.integers(1, 6, n, dtype="u1") for n in shape]
    return np.multiply.outer(vectors[0], np.multiply.outer(*vectors[1:])), vectors


def test_more_than_two_to_the_32_entries(random):
    x, vectors = outer_bytes(random, (1700, 1601, 1599))
    assert x.size > 2**32
    factors = [random.normal(size=(len(v), 2)) + v[:, None] for v in vectors]
    best = [np.linalg.lstsq(a, v)[0] for a, v in zip(factors, vectors, strict=True)]
    expected = np.einsum("i,j,k", *best)
    exact = kronreg.solve(factors, x)
    assert_allclose(exact.x, expected, 1e-9)
    assert_allclose(kronreg.solve(factors, x.reshape(-1)).x, expected.ravel(), 1e-9)
    sampled = kronreg.solve(factors, x.reshape(-1), epsilon=0.1, exact_loss=True)
    assert sampled.method == "sampled" and exact.loss <= sampled.loss <= 1.1 * exact.loss

    # The very last entry is the only thing that a model of rank 1 cannot hold.
    x[-1, -1, -1] += 100
    t = kronreg.tucker(x, 1)
    assert t.loss == pytest.approx(100**2, rel=1e-3)
    for factor, vector in zip(t.factors, vectors, strict=True):
        assert_allclose(factor[:, 0], vector / np.linalg.norm(vector.astype(float)), 1e-5)


def test_an_axis_longer_than_two_to_the_31():
    # Pages of zeros that are never written take no memory, which the core needs: 17 GB.
    x, marked = np.zeros((LONG, 2), "u1"), [0, 2**31 - 1, 2**31, LONG - 1]
    x[marked] = [[3, 0], [4, 0], [0, 1], [12, 0]]
    t = kronreg.tucker(x, 1, modes=[1], method="hosvd")
    assert_allclose(t.factors[0][:, 0], [1, 0], atol=1e-15)
    assert_allclose(t.core[marked, 0], [3, 4, 0, 12], atol=1e-14)
    assert np.count_nonzero(t.core) <= 4 and t.loss == pytest.approx(1)


def test_a_flat_response_longer_than_two_to_the_31():
    rows = [LONG // 8, 8]
    b, factors = np.zeros(LONG, "u1"), [np.broadcast_to(1.0, (n, 1)) for n in rows]
    b[[0, 2**31, LONG - 1]] = 1, 2, 4
    assert kronreg.solve(factors, b).x == pytest.approx(7 / LONG, rel=1e-9)
