"""Large problems on local bases, against SciPy's sparse direct solve."""

import kronreg
import numpy as np
import pytest
from kronreg import difference_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu


def direct(b, penalties):
    """One coefficient for each cell of the image b, in which NaN is a gap."""
    (rows, columns), (p, q) = map(sparse.eye_array, b.shape), penalties
    matrix = sparse.diags_array(1.0 * ~np.isnan(b).ravel())
    matrix += sparse.kron(p.T @ p, columns) + sparse.kron(rows, q.T @ q)
    factor = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return factor.solve(np.nan_to_num(b).ravel())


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
    assert_allclose(fit.x.ravel(), direct(image, penalties), atol=1e-8)
    assert fit.converged and 5 < fit.iterations <= 20 * order and fit.entries_read <= 4 * image.size
    alone = kronreg.solve(factors, image, missing="skip", penalties=penalties, threads=1)
    assert_array_equal(alone.x, fit.x)


@pytest.mark.parametrize("strengths", [(100, 0.01), (0.01, 100), (1e4, 1e-3)])
def test_unequal_penalties_take_no_more_iterations(image, strengths):
    factors = [sparse.eye_array(n) for n in image.shape]
    pairs = zip(strengths, image.shape, strict=True)
    penalties = [np.sqrt(strength) * difference_matrix(n) for strength, n in pairs]
    fit = kronreg.solve(factors, image, missing="skip", penalties=penalties)
    assert_allclose(fit.x.ravel(), direct(image, penalties), atol=1e-7)
    assert "multigrid; iterative" in fit.route and fit.iterations <= 40


def test_a_complete_image_takes_one_step(random):
    b = random.normal(size=(201, 230))
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    fit = kronreg.solve(factors, b, penalties=penalties)
    assert_allclose(fit.x.ravel(), direct(b, penalties), atol=1e-10)
    assert fit.iterations <= 2
