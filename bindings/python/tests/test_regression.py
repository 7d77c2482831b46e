"""Regression and products: what goes in, what comes back, and what is raised."""

import tracemalloc

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.fixture
def problem(random):
    return [random.normal(size=(9, 4)), random.normal(size=(7, 3))], random.normal(size=(9, 7))


@pytest.mark.parametrize(
    ("n", "d", "loss"),
    [
        (1024, 8, 0.2531),
        (1024, 16, 0.1306),
        (4096, 16, 2.0915),
        (1024, 64, 0.0307),
        (16384, 64, 8.2375),
    ],
)
def test_the_losses_in_the_paper(n, d, loss):
    """Its factors come from NumPy's legacy generator."""
    random = np.random.RandomState(0)
    factors = [random.normal(1, 0.001, (n, d)) for _ in range(2)]
    fit = kronreg.solve(factors, np.broadcast_to(1.0, (n, n)), ridge=1e-3)
    assert fit.loss_is_exact
    assert round(fit.loss, 4) == loss


@pytest.mark.parametrize(
    "dtype", ["f8", "f4", "f2", ">f8", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "?"]
)
def test_every_dtype(problem, dtype):
    factors, b = problem
    b = np.asfortranarray(abs(10 * b).astype(int).astype(dtype))[::-1]
    expected = np.linalg.lstsq(np.kron(*factors), b.ravel().astype(float))[0]
    assert_allclose(kronreg.solve(factors, b).x.ravel(), expected, atol=1e-12)


def test_the_response_is_not_copied(random):
    factors, b = (
        [random.normal(size=(n, 2)) for n in (1000, 500)],
        np.ones((1000, 1000), "f4")[:, ::2],
    )
    tracemalloc.start()
    kronreg.solve(factors, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < b.size / 4


def test_callbacks_and_prepared_problems(problem):
    factors, b = problem
    k = np.kron(*factors)
    expected = np.linalg.solve(k.T @ k + 2 * np.eye(12), k.T @ b.ravel()).reshape(4, 3)
    assert_allclose(kronreg.solve(factors, lambda at: b[tuple(at.T)], ridge=2).x, expected)
    assert_allclose(kronreg.Problem(factors).solve(b, ridge=2).x, expected)
    with pytest.raises(ValueError, match="give it to each solve"):
        kronreg.Problem(factors, ridge=2)


def test_products_and_leverage(problem, random):
    (factors, b), x = problem, random.normal(size=12)
    k, rows = np.kron(*factors), [[8, 0], [1, 6]]
    assert_allclose(kronreg.kron_mul(factors, x), k @ x)
    assert_allclose(kronreg.kron_mul(factors, b.ravel(), transpose=True), k.T @ b.ravel())
    assert_allclose(kronreg.kron_mul(factors, x, rows=rows), k[[56, 13]] @ x)
    assert_allclose(kronreg.mode_product(b, factors[1].T, -1), b @ factors[1])
    scores = np.diag(k @ np.linalg.pinv(k))
    assert_allclose(kronreg.leverage_scores(factors).ravel(), scores)
    assert_allclose(kronreg.leverage_scores(factors, rows=rows), scores[[56, 13]])
    drawn, weights = kronreg.sample_rows(factors, 5, uniform_share=0)
    assert_allclose(weights**-2, 5 * scores[drawn @ [7, 1]] / 12)


def test_bad_input_names_the_argument(problem):
    factors, b = problem
    for error, words, arguments, options in [
        (ValueError, "factor 0 has 9 rows", (factors, b.T), {}),
        (ValueError, "the response holds NaN at .0, 0.", (factors, b * np.nan), {}),
        (TypeError, "the response must hold real numbers", (factors, b * 1j), {}),
        (ValueError, "masked", (factors, np.ma.masked_less(b, 0)), {}),
        (TypeError, r"pass \[A\]", (factors[0], b), {}),
        (ValueError, "did you mean `seed`", (factors, b), {"random_state": 1}),
        (ValueError, "did you mean `ridge`", (factors, b), {"rigde": 1}),
        (ValueError, "`method` must be one of", (factors, b), {"method": "fast"}),
        (ValueError, "returned shape", (factors, lambda at: at), {}),
    ]:
        with pytest.raises(error, match=words):
            kronreg.solve(*arguments, **options)


def test_each_kind_of_failure_has_its_exception():
    with pytest.raises(kronreg.NumericalError, match="cannot be left out"):
        kronreg.leave_one_out([np.eye(3)], np.ones(3))
    with pytest.raises(MemoryError, match="needs 320000.0 GB"):
        kronreg.solve([np.broadcast_to(1.0, (10**12, 10))] * 2, np.ones_like, epsilon=0.1)


def test_ask_and_tell(random):
    factors, b = [random.normal(size=(n, 3)) for n in (300, 200)], random.normal(size=(300, 200))
    rows = kronreg.ask(factors, samples=400, seed=3)
    fit = kronreg.tell(factors, rows, b[tuple(rows.T)], samples=400, seed=3)
    assert_allclose(fit.x, kronreg.solve(factors, b, samples=400, seed=3).x)
    with pytest.raises(ValueError, match="no value for row"):
        kronreg.tell(factors, rows, b[tuple(rows.T)], samples=400, seed=4)


def test_cross_validation_follows_the_hat_matrix(problem):
    factors, b = problem
    k, path = np.kron(*factors), kronreg.ridge_path(factors, b, [0.5, 2])
    inverse = np.linalg.solve(k.T @ k + 2 * np.eye(12), k.T)
    x, hat = inverse @ b.ravel(), k @ inverse
    residuals, freedom = b.ravel() - k @ x, np.trace(hat)
    squares = residuals @ residuals
    assert (path.converged, path.entries_read, path.warnings) == (True, 63, [])
    assert_allclose(path.x[1], x.reshape(4, 3))
    assert_allclose(
        np.array([path.ridges, path.loss, path.residual, path.degrees_of_freedom, path.gcv])[:, 1],
        [2, squares + 2 * x @ x, squares, freedom, 63 * squares / (63 - freedom) ** 2],
    )
    left_out = kronreg.leave_one_out(factors, b, ridge=2)
    assert_allclose(left_out.ravel(), residuals / (1 - hat.diagonal()))


def test_predictions_and_their_standard_errors(problem):
    factors, b = problem
    k, fit = np.kron(*factors), kronreg.solve(factors, b, standard_errors=True)
    errors = np.sqrt(np.diag(k @ np.linalg.pinv(k)) * fit.loss / (63 - 12)).reshape(9, 7)
    assert fit.statistics_are_exact
    assert_allclose([fit.deviance, fit.dispersion], [fit.loss, fit.loss / (63 - 12)])
    assert_allclose(fit.standard_errors, errors)
    assert_allclose(kronreg.prediction_errors(factors, fit.posterior), errors)
    points = [factors[0][:7], factors[1]]
    assert_allclose(kronreg.predict_points(points, fit.x), np.diag(points[0] @ fit.x @ points[1].T))
    assert_allclose(
        kronreg.prediction_errors(points, fit.posterior, scattered=True), errors.diagonal()
    )
    with pytest.raises(ValueError, match="there is no posterior"):
        kronreg.prediction_errors(factors, kronreg.solve(factors, b).posterior)
