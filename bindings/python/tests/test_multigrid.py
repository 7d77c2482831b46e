"""Large problems on local bases, against SciPy's sparse direct solve."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from kronreg import difference_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu


def normal_equations(factors, b, weights, penalties, ridge=0):
    k = reduce(sparse.kron, map(sparse.csr_array, factors)).tocsr()
    weighted = k.T @ sparse.diags_array((weights * ~np.isnan(b)).ravel())
    matrix = weighted @ k + ridge * sparse.eye_array(k.shape[1])
    eyes = [sparse.eye_array(a.shape[1]) for a in factors]
    for axis, p in enumerate(penalties):
        if p is not None:
            matrix += reduce(sparse.kron, [*eyes[:axis], p.T @ p, *eyes[axis + 1 :]])
    return sparse.csc_array(matrix), weighted @ np.nan_to_num(b).ravel()


def direct(*problem):
    matrix, right = normal_equations(*problem)
    return splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(right)


@pytest.fixture
def image(random):
    rows, columns = np.ogrid[:201, :230]
    b = np.sin(rows / 20) * np.cos(columns / 15) + random.normal(0, 0.1, (201, 230))
    b[random.random(b.shape) < 0.3] = np.nan
    b[40:90, 100:160] = np.nan
    return b


@pytest.mark.parametrize(("strength", "order"), [(0.01, 2), (9, 2), (1e4, 2), (3, 3)])
def test_an_image_with_a_hole(image, strength, order):
    factors = [sparse.eye_array(n) for n in image.shape]
    penalties = [np.sqrt(strength) * difference_matrix(n, order) for n in image.shape]
    fit = kronreg.solve(factors, image, missing="skip", penalties=penalties)
    assert_allclose(fit.x.ravel(), direct(factors, image, 1.0, penalties), atol=1e-8)
    assert fit.converged and 5 < fit.iterations <= 20 * order and fit.entries_read <= 4 * image.size
    alone = kronreg.solve(factors, image, missing="skip", penalties=penalties, threads=1)
    assert_array_equal(alone.x, fit.x)


def test_a_complete_image_takes_one_step(random):
    b = random.normal(size=(201, 230))
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    fit = kronreg.solve(factors, b, penalties=penalties)
    assert_allclose(fit.x.ravel(), direct(factors, b, 1.0, penalties), atol=1e-10)
    assert fit.iterations <= 2
