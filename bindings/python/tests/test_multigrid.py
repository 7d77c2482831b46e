"""Large problems on local bases, against SciPy's sparse direct solve."""

from functools import reduce

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu
from tensorly.tenalg import mode_dot, multi_mode_dot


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


def test_weights_a_ridge_and_a_constraint(image, random):
    factors, weights = [np.eye(n) for n in image.shape], 10 ** random.uniform(-2, 2, image.shape)
    penalties = [3 * difference_matrix(201), difference_matrix(230)]
    options = {"missing": "skip", "weights": weights, "penalties": penalties, "ridge": 1e-3}
    fit = kronreg.solve(factors, image, constraints=np.ones(image.size), **options)
    matrix, right = normal_equations(factors, image, weights, penalties, 1e-3)
    # At the constrained minimum, the gradient is a multiple of the constraint's row.
    assert np.ptp(right - matrix @ fit.x.ravel()) < 1e-7 and abs(fit.x.sum()) < 1e-8


@pytest.mark.parametrize(
    ("shape", "columns"), [((110, 100, 105), (21, 20, 23)), ((150, 140, 3), (70, 75, 3))]
)
def test_splines_on_a_region(random, shape, columns):
    points = np.ix_(*(np.linspace(-1, 1, n) for n in shape))
    b = np.sin(sum(points)) + random.normal(0, 0.1, shape)
    b[np.broadcast_to(points[0] ** 2 + points[1] ** 2 > 0.8, shape)] = np.nan
    factors = [
        bspline_basis(np.arange(n), d) if d > 3 else np.eye(3)
        for n, d in zip(shape, columns, strict=True)
    ]
    penalties = [difference_matrix(d) if d > 3 else None for d in columns]
    fit = kronreg.solve(factors, b, missing="skip", penalties=penalties)
    residuals = np.nan_to_num(b - multi_mode_dot(fit.x, factors))
    penalized = [mode_dot(fit.x, p.T @ p, n) for n, p in enumerate(penalties) if p is not None]
    assert_allclose(multi_mode_dot(residuals, factors, transpose=True), sum(penalized), atol=1e-8)
    assert fit.converged and fit.entries_read <= 5 * b.size


def test_cells_on_one_line_leave_a_plane_undetermined():
    b = np.full((201, 230), np.nan)
    np.fill_diagonal(b, 1.0)
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    with pytest.raises(ValueError, match="undetermined"):
        kronreg.solve(factors, b, missing="skip", penalties=penalties)


def test_a_complete_image_takes_one_step(random):
    b = random.normal(size=(201, 230))
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    fit = kronreg.solve(factors, b, penalties=penalties)
    assert_allclose(fit.x.ravel(), direct(factors, b, 1.0, penalties), atol=1e-10)
    assert fit.iterations <= 2


def test_the_degrees_of_freedom_of_a_complete_image_are_exact(random):
    rows, columns = np.ogrid[:90, :101]
    b = np.sin(rows / 9) * np.cos(columns / 7) + random.normal(0, 0.3, (90, 101))
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    fit = kronreg.solve(factors, b, penalties=penalties, tune="penalties")
    s, t = (k * np.linalg.eigvalsh(p.T @ p) for k, p in zip(fit.strengths, penalties, strict=True))
    assert fit.degrees_of_freedom == pytest.approx(np.sum(1 / (1 + s[:, None] + t)), rel=1e-8)
    assert not fit.warnings


def test_four_corners_determine_a_surface_and_three_do_not():
    rows, columns = np.ogrid[:120, :130]
    bilinear = 1.0 + rows - 2 * columns + rows * columns / 50
    b = np.full(bilinear.shape, np.nan)
    b[::119, ::129] = bilinear[::119, ::129]
    factors, penalties = [np.eye(n) for n in b.shape], [difference_matrix(n) for n in b.shape]
    fit = kronreg.solve(factors, b, missing="skip", penalties=penalties)
    assert_allclose(fit.x, bilinear, atol=1e-5)
    b[0, 0] = np.nan
    with pytest.raises(ValueError, match="undetermined"):
        kronreg.solve(factors, b, missing="skip", penalties=penalties)
