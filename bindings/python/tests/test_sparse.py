"""SciPy's sparse matrices, and lists of cells, against their dense forms."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil"])
def test_a_factor_may_have_any_format(random, form):
    a1 = random.normal(size=(30, 4)) * (random.random((30, 4)) < 0.4)
    a2, b = random.normal(size=(7, 3)), random.normal(size=(30, 7))
    factors = [sparse.csr_array(a1).asformat(form), a2]
    x = np.linalg.pinv(a1) @ b @ np.linalg.pinv(a2).T
    assert_allclose(kronreg.solve(factors, b).x, x, atol=1e-12)
    assert_allclose(kronreg.kron_mul(factors, x), a1 @ x @ a2.T, atol=1e-13)


def test_unlisted_cells_are_zeros_if_sparse_and_gaps_if_observed(random):
    factors = [random.normal(size=(9, 3)), random.normal(size=(8, 2))]
    b, seen = random.normal(size=(9, 8)), random.random((9, 8)) < 0.7
    k, cells = np.kron(*factors), (np.argwhere(seen), b[seen], b.shape)
    with_zeros = kronreg.solve(factors, kronreg.Sparse(*cells))
    assert_allclose(with_zeros.x.ravel(), np.linalg.lstsq(k, (b * seen).ravel())[0])
    with_gaps = kronreg.solve(factors, kronreg.Observed(*cells))
    assert_allclose(with_gaps.x.ravel(), np.linalg.lstsq(k[seen.ravel()], b[seen])[0])


def test_a_malformed_matrix_is_named():
    a = sparse.csr_array(np.eye(4))
    a.indices[1] = 9
    with pytest.raises(ValueError, match="factor 0: .*index 9 for axis 1"):
        kronreg.solve([a], np.ones(4))
