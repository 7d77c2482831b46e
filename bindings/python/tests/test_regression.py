import tracemalloc
from functools import reduce

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular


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
    random = np.random.RandomState(0)
    factors = [random.normal(1, 0.001, (n, d)) for _ in range(2)]
    fit = kronreg.solve(factors, np.broadcast_to(1.0, (n, n)), ridge=1e-3)
    assert fit.loss_is_exact
    assert round(fit.loss, 4) == loss


@pytest.mark.parametrize(
    "shapes", [[(4, 7), (6, 2)], [(9, 5), (3, 8), (4, 4)], [(300, 40), (5, 2)]]
)
def test_wide_and_deficient_factors_get_the_least_norm(random, shapes):
    factors = [random.normal(size=shape) for shape in shapes]
    factors[0][:, -1] = factors[0][:, 0] - 2 * factors[0][:, 1]
    k = reduce(np.kron, factors)
    b = random.normal(size=len(k))
    fit = kronreg.solve(factors, b)
    assert_allclose(fit.x, np.linalg.pinv(k, rcond=1e-12) @ b, atol=1e-11)
    assert "least norm" in fit.warnings[0]


def test_a_zero_factor_gives_zero(problem):
    (a, _), b = problem
    fit = kronreg.solve([a, np.zeros((7, 3))], b)
    assert not fit.x.any()
    assert fit.loss == pytest.approx(np.sum(b**2))


@pytest.mark.parametrize("rows", [12, 3000])
@pytest.mark.parametrize("graded", [False, True])
def test_condition_1e9_loses_no_more_than_qr(random, rows, graded):
    """The error is a random multiple of its bound, so the medians of many problems are compared."""

    def factor(n, d):
        u, v = (np.linalg.qr(random.normal(size=(m, d)))[0] for m in (n, d))
        return (u @ v if graded else u) * np.logspace(0, -9, d) @ (np.eye(d) if graded else v)

    def by_qr(a, b):
        q, r = np.linalg.qr(a)
        return solve_triangular(r, q.T @ b)

    ours, theirs = [], []
    for _ in range(40):
        a1, a2 = factor(rows, 6), factor(40, 5)
        # Weighted so that every direction of K shows in b, and x can be recovered.
        x = np.linalg.pinv(a1, 0) @ random.normal(size=(rows, 40)) @ np.linalg.pinv(a2, 0).T
        b = (a1.astype(np.longdouble) @ x @ a2.T).astype(float)
        ours.append(np.linalg.norm(kronreg.solve([a1, a2], b).x - x) / np.linalg.norm(x))
        theirs.append(np.linalg.norm(by_qr(a2, by_qr(a1, b).T).T - x) / np.linalg.norm(x))
    assert np.log10(np.median(ours) / np.median(theirs)) < 0.5
    assert max(ours) < 1e-5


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


@pytest.mark.parametrize("condition", [1, 1e4, 1e8])
def test_tall_factors_are_sampled_through_their_gram_matrices(random, condition):
    """Or, if that would lose too much or no sample pays, decomposed in full after all."""
    rotation = np.linalg.qr(random.normal(size=(32, 32)))[0]
    tall = random.normal(size=(4100, 32)) * np.geomspace(1, condition, 32) @ rotation
    factors, b = [tall, random.normal(size=(90, 2))], random.normal(size=(4100, 90))
    exact, fit = kronreg.solve(factors, b), kronreg.solve(factors, b, method="sampled")
    loss = np.sum((tall @ fit.x @ factors[1].T - b) ** 2)
    assert fit.method == "sampled" and exact.loss < loss < 1.1 * exact.loss
    assert (kronreg.solve(factors, b, epsilon=1e-6).x == exact.x).all()


@pytest.mark.parametrize("draw", ["standard_normal", "standard_cauchy"])
def test_a_ridge_shrinks_the_sample_only_where_no_row_needs_it(random, draw):
    rows, ridge = (1500, 1400), 1e-2
    factors = [
        np.linalg.qr(getattr(random, draw)((n, 20)))[0] * np.r_[1, [1e-3] * 19] for n in rows
    ]
    b = 1e3 * np.outer(factors[0][:, 0], factors[1][:, 0]) + 1e-3 * random.normal(size=rows)
    least, problem = kronreg.solve(factors, b, ridge=ridge).loss, kronreg.Problem(factors)
    for seed in range(10):
        fit = problem.solve(b, ridge=ridge, method="sampled", exact_loss=True, seed=seed)
        assert fit.loss <= 1.1 * least
    assert draw == "standard_cauchy" or fit.samples < 2 * 400 * np.log(400 / 0.01) / 2


def test_symmetric_factors_that_are_indefinite_or_singular(random):
    half = random.normal(size=(300, 200))
    first, second = half @ (half * random.choice([-1, 1], 200)).T, random.normal(size=(7, 3))
    first, b = first + first.T, random.normal(size=(300, 7))
    expected = np.linalg.pinv(first, 1e-10) @ b @ np.linalg.pinv(second).T
    assert_allclose(kronreg.solve([first, second], b).x, expected, atol=1e-12)


def test_kernel_regression_on_two_large_symmetric_factors(random):
    points = [np.sort(random.random(n)) for n in (701, 530)]
    kernels = [np.exp(-50 * np.subtract.outer(t, t) ** 2) for t in points]
    b = random.normal(size=(701, 530))
    x = kronreg.solve(kernels, b, ridge=0.1).x
    residuals = b - kernels[0] @ x @ kernels[1]
    assert_allclose(kernels[0] @ residuals @ kernels[1], 0.1 * x, atol=1e-7)


def test_a_product_with_square_factors_names_a_nan(random):
    x = random.normal(size=(130, 120))
    x[7, 9] = np.nan
    with pytest.raises(ValueError, match=r"NaN at \(7, 9\)"):
        kronreg.kron_mul([random.normal(size=(n, n)) for n in x.shape], x)


@pytest.mark.parametrize(
    "shapes", [[(130, 110), (90, 120)], [(3, 4), (4, 3), (2, 2), (5, 4), (30, 20), (21, 23)]]
)
def test_products_with_nearly_square_factors(random, shapes):
    factors = [random.normal(size=shape) for shape in shapes]
    x = expected = np.asfortranarray(random.normal(size=[shape[1] for shape in shapes]))
    for factor in factors:
        expected = np.tensordot(expected, factor, (0, 1))
    assert_allclose(kronreg.kron_mul(factors, x), expected, atol=1e-10)
    assert_allclose(
        kronreg.kron_mul([a.T for a in factors], x, transpose=True), expected, atol=1e-10
    )
    x.flat[5] = np.nan
    with pytest.raises(ValueError, match="x holds NaN"):
        kronreg.kron_mul(factors, x)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_the_rounding_of_single_precision_does_not_grow_with_the_length(random, dtype):
    factors = [random.random((400_000, 3)), random.random((17, 2))]
    b = (200 * random.random((400_000, 17))).astype(dtype)
    x = np.linalg.pinv(factors[0]) @ b @ np.linalg.pinv(factors[1]).T
    loss = np.sum((factors[0] @ x @ factors[1].T - b) ** 2)
    fit = kronreg.solve(factors, b, precision="single")
    assert_allclose(fit.x, x, rtol=1e-5)
    assert abs(fit.loss - loss) <= fit.loss_uncertainty <= 1e-4 * loss
    fit = kronreg.solve(factors, b, precision="single", exact_loss=True)
    assert fit.loss == pytest.approx(loss, rel=1e-10) and fit.loss_uncertainty == 0


def test_a_loss_too_small_for_single_precision_is_marked(random):
    factors = [random.random((900, 3)), random.random((700, 2))]
    b = (factors[0] @ random.random((3, 2)) @ factors[1].T).astype(np.float32)
    fit = kronreg.solve(factors, b, precision="single")
    loss = np.sum((factors[0] @ fit.x @ factors[1].T - b) ** 2)
    assert not fit.loss_is_exact and abs(fit.loss - loss) <= fit.loss_uncertainty
