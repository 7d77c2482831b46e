"""The bases against SciPy's B-splines, and the difference matrices against NumPy's."""

import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline


@pytest.mark.parametrize("degree", [0, 1, 3, 5])
def test_every_degree(random, degree):
    points, knots = (
        np.r_[2, random.uniform(2, 5, 30), 4.999],
        2 + 3 * np.arange(-degree, 10) / (9 - degree),
    )
    expected = BSpline.design_matrix(points, knots, degree).toarray()
    assert_allclose(bspline_basis(points, 9, degree, (2, 5)), expected, atol=1e-13)
    with pytest.raises(ValueError, match="point 1 is 6, outside"):
        bspline_basis([2, 6], 9, degree, (2, 5))


@pytest.mark.parametrize("derivative", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("periodic", [False, True])
def test_derivatives_and_periodic_bases(random, derivative, periodic):
    points, intervals = random.uniform(2, 7, 50), 8 if periodic else 5
    knots = 2 + 5 * np.arange(-3, intervals + 4) / intervals
    coefficients = np.eye(8)[np.arange(intervals + 3) % 8]
    found = bspline_basis(
        points + 10 * periodic, 8, bounds=(2, 7), periodic=periodic, derivative=derivative
    )
    assert_allclose(found, BSpline(knots, coefficients, 3)(points, derivative), atol=1e-12)


def test_plain_and_periodic_differences(random):
    x = random.normal(size=7)
    assert_allclose(difference_matrix(7, order=3) @ x, np.diff(x, 3))
    assert_allclose(difference_matrix(7, periodic=True) @ x, np.diff(np.r_[x, x[:2]], 2))
