"""Weights, missing cells and penalties, against dense weighted least squares."""

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve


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
