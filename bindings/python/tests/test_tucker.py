import kronreg
import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.tenalg import multi_mode_dot

norm = np.linalg.norm
METHODS = ["hooi", "hosvd", "als"]


def unfold(x, mode):
    return np.moveaxis(x, mode, 0).reshape(x.shape[mode], -1)


def low_rank(random, shape, rank, noise=0.0):
    factors = [random.normal(size=size) for size in zip(shape, rank, strict=True)]
    x = multi_mode_dot(random.normal(size=rank), factors)
    return x + noise * x.std() * random.normal(size=shape)


def smooth(*shape):
    return 1 / (1.0 + sum(np.ix_(*map(np.arange, shape))))


def error(x, t):
    return norm(tensorly.tucker_to_tensor(t, modes=t.modes) - x) / norm(x)


def assert_orthonormal(factors):
    for factor in factors:
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


@pytest.fixture
def x(random):
    return low_rank(random, (60, 50, 40), (7, 6, 5), 0.2)


def test_indian_pines(data):
    x = np.load(data / "indian_pines.npy")
    assert kronreg.tucker(x, (16, 16, 8)).relative_error < 1.001 * 0.06279
    assert round(kronreg.tucker(x, (16, 16, 8), tolerance=1e-6).relative_error, 5) == 0.06279


@pytest.mark.parametrize("init", ["auto", "hosvd", "random"])
@pytest.mark.parametrize(
    ("shape", "rank"),
    [
        ((70, 90), (5, 5)),
        ((60, 50, 40), (5, 4, 3)),
        ((30, 9, 20, 3), (4, 3, 5, 3)),
        ((7, 8, 9, 6, 5), (2, 3, 4, 2, 3)),
    ],
)
def test_hooi_is_stationary_and_canonical(random, shape, rank, init):
    x = low_rank(random, shape, rank, 0.3)
    t = kronreg.tucker(x, rank, init=init, tolerance=1e-12, max_iterations=1000)
    assert (t.method, t.converged) == ("hooi", True)
    assert t.relative_error == pytest.approx(error(x, t), rel=1e-10)
    assert np.all(np.diff(t.history) < 1e-14)
    assert_orthonormal(t.factors)
    for mode, factor in enumerate(t.factors):
        projected = multi_mode_dot(x, t.factors, skip=mode, transpose=True)
        sigma = np.linalg.svd(unfold(projected, mode), compute_uv=False)[: rank[mode]]
        slices = unfold(t.core, mode)
        assert_allclose(slices @ slices.T, np.diag(sigma**2), atol=1e-9 * sigma[0] ** 2)
        assert np.all(factor.max(axis=0) == abs(factor).max(axis=0))


def test_hosvd_truncates_the_shortest_mode_first(x):
    t, shrunk = kronreg.tucker(x, (5, 4, 3), method="hosvd"), x
    for mode in 2, 1, 0:
        basis = np.linalg.svd(unfold(shrunk, mode), full_matrices=False).U[:, : t.core.shape[mode]]
        assert_allclose(t.factors[mode] @ t.factors[mode].T, basis @ basis.T, atol=1e-10)
        shrunk = multi_mode_dot(shrunk, [basis.T], [mode])


def test_hosvd_of_large_data_is_within_its_tolerance(random):
    x = low_rank(random, (230, 220, 210), (12, 11, 10), 0.1)
    quick, exact = (kronreg.tucker(x, 6, method="hosvd", tolerance=t) for t in (None, 0))
    assert quick.entries_read > exact.entries_read
    assert quick.relative_error == pytest.approx(exact.relative_error, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_hosvd_of_large_data_finds_what_its_sample_misses(random, scale):
    x = low_rank(random, (230, 220, 210), (5, 5, 5), 1e-3)
    for fibre in np.s_[:, 7, 9], np.s_[3, :, 100], np.s_[50, 60, :]:
        x[fibre] += 100 * x.std() * random.normal(size=x[fibre].shape)
    quick = kronreg.tucker(scale * x, 8, method="hosvd")
    assert norm(quick.reconstruct() / scale - x) / norm(x) == pytest.approx(quick.relative_error)
    assert quick.relative_error < 1e-3
    x[200, 100, 5] = np.inf
    with pytest.raises(ValueError, match=r"inf at \(200, 100, 5\)"):
        kronreg.tucker(x, 8, method="hosvd")


@pytest.mark.parametrize("rank", [4, 6])
def test_hosvd_of_large_data_of_low_rank_is_exact(random, rank):
    factors = [random.normal(size=(n, 4)) * 0.03 ** np.arange(4) for n in (230, 220, 210)]
    x = multi_mode_dot(random.normal(size=(4, 4, 4)), factors)
    t = kronreg.tucker(x, rank, method="hosvd")
    assert_orthonormal(t.factors)
    assert error(x, t) < 1e-13


def test_hosvd_of_a_matrix_with_two_long_sides(random):
    left, right = (np.linalg.qr(random.normal(size=(n, 12))).Q for n in (2100, 2200))
    sigma = 0.7 ** np.arange(12)
    t = kronreg.tucker(left * sigma @ right.T, 3, method="hosvd")
    assert t.relative_error == pytest.approx(norm(sigma[3:]) / norm(sigma), rel=1e-9)


@pytest.mark.parametrize("ridge", [1e-3, 1.0, 300.0])
@pytest.mark.parametrize("rank", [(7, 6, 5), (3, 4, 40)])
def test_als_reaches_a_stationary_point(x, ridge, rank):
    t = kronreg.tucker(x, rank, ridge=ridge, tolerance=1e-14)
    core, factors = t
    residual = multi_mode_dot(core, factors) - x
    loss = norm(residual) ** 2 + ridge * sum(norm(a) ** 2 for a in (core, *factors))
    assert (t.method, t.converged) == ("als", True)
    assert t.loss == pytest.approx(loss, rel=1e-10)
    assert t.relative_error == pytest.approx(error(x, t), rel=1e-10)
    assert np.all(np.diff(t.loss_history) < 1e-13 * loss)
    # A gradient g in a block A could gain about |g| |A| for each relative change of A.
    gradients = [multi_mode_dot(residual, factors, transpose=True) + ridge * core]
    for mode, factor in enumerate(factors):
        design = unfold(multi_mode_dot(core, factors, skip=mode), mode)
        gradients.append(unfold(residual, mode) @ design.T + ridge * factor)
    for gradient, block in zip(gradients, (core, *factors), strict=True):
        assert norm(gradient) * norm(block) < 1e-6 * norm(x) ** 2
        assert norm(block) == pytest.approx(norm(core), rel=1e-3)
    assert kronreg.tucker(x, start=factors, ridge=ridge).iterations == 1


@pytest.mark.parametrize("method", ["auto", "hooi"])
@pytest.mark.parametrize("bound", [0.5, 1e-2, 1e-5, 1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("shape", [(50, 40, 30), (3000, 9, 8)])
def test_max_error_holds(shape, bound, method):
    x = smooth(*shape)
    t = kronreg.tucker(x, max_error=bound, method=method)
    assert error(x, t) <= bound
    assert t.relative_error == pytest.approx(error(x, t), rel=1e-3)
    assert_orthonormal(t.factors)
    for mode, rank in enumerate(t.core.shape):
        tails = np.cumsum(np.linalg.svd(unfold(x, mode), compute_uv=False)[::-1] ** 2)
        assert rank <= np.sum(tails > (bound * norm(x)) ** 2 / 3.01) + 1


def test_max_size_is_near_the_best_of_all_ranks():
    x = smooth(30, 20, 10)
    t = kronreg.tucker(x, max_size=300)
    assert x.size / t.compression_ratio <= 300
    fitting = [r for r in np.ndindex(8, 8, 8) if all(r) and np.prod(r) + np.dot(r, x.shape) <= 300]
    assert t.relative_error <= 1.1 * min(kronreg.tucker(x, r).relative_error for r in fitting)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("x", "rank"),
    [
        (np.ones((3, 3, 3)), 2),
        (np.ones((90, 80, 70)), 3),
        (np.zeros((4, 5, 6)), 2),
        (np.zeros((90, 80, 70)), 2),
        (np.arange(12.0).reshape(4, 1, 3), (2, 1, 2)),
        (np.arange(5.0), 1),
        (np.arange(5.0), 3),
        (np.ones((1, 1)), 1),
        (np.arange(24.0).reshape(2, 3, 4), (2, 3, 4)),
        (np.outer(np.arange(300_000), [1, 2, 3]), (2, 3)),
    ],
    ids=lambda value: str(getattr(value, "shape", value)),
)
def test_degenerate_tensors_fit_exactly(x, rank, method):
    t = kronreg.tucker(x, rank, method=method)
    assert norm(t.reconstruct() - x) <= 1e-13 * norm(x)
    assert t.relative_error < 1e-13
    assert t.converged
    if method != "als":
        assert_orthonormal(t.factors)


@pytest.mark.parametrize("method", METHODS)
def test_an_exactly_low_rank_tensor(random, method):
    x = low_rank(random, (80, 70, 60), (5, 4, 3))
    assert 0 < kronreg.tucker(x, (5, 4, 3), method=method).relative_error < 1e-14


def test_a_graded_spectrum_keeps_its_small_directions():
    x = smooth(80, 70, 60)
    assert error(x, kronreg.tucker(x, 17)) < 1e-12


def test_a_rank_above_the_product_of_the_others(random):
    t = kronreg.tucker(random.normal(size=(20, 9, 8, 7)), (8, 2, 2, 1))
    assert t.core.shape == (8, 2, 2, 1)
    assert_orthonormal(t.factors)


def test_the_start_notices_what_its_sample_missed(random):
    x = np.zeros((90, 80, 70))
    x[:45, :40, :35] = low_rank(random, (45, 40, 35), (2, 2, 2))
    x[88, 77, 66] = 100 * norm(x)
    assert kronreg.tucker(x, 2).relative_error < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_scale_and_storage_change_nothing(x, method):
    x = np.round(x)
    plain = kronreg.tucker(x, (5, 4, 3), method=method)
    for scaled in x * 1e200, x * 1e-200, (x * 1e20).astype("f4"):
        t = kronreg.tucker(scaled, (5, 4, 3), method=method)
        assert t.relative_error == pytest.approx(plain.relative_error, rel=1e-6)
        assert_allclose(
            t.reconstruct() * (x.max() / float(scaled.max())), plain.reconstruct(), atol=1e-3
        )
    callback = kronreg.Function(lambda at: x[tuple(at.T)], x.shape)
    for stored in (
        np.asfortranarray(x),
        x.astype("i2"),
        x[::-1].copy()[::-1],
        x.repeat(2, 2)[..., ::2],
        callback,
    ):
        t = kronreg.tucker(stored, (5, 4, 3), method=method)
        assert_allclose(t.core, plain.core, atol=1e-9 * norm(plain.core))


@pytest.mark.parametrize("method", METHODS)
def test_the_bits_do_not_depend_on_the_threads(random, method):
    x = low_rank(random, (130, 120, 110), (9, 8, 7), 0.5)
    first, *others = (kronreg.tucker(x, (8, 7, 6), method=method, threads=n) for n in (1, 2, 3, 4))
    for t in others:
        for ours, theirs in zip([t.core, *t.factors], [first.core, *first.factors], strict=True):
            assert_array_equal(ours, theirs)


@pytest.mark.parametrize("options", [{}, {"method": "hosvd"}, {"ridge": 0.5}])
def test_modes_and_fixed_factors(x, random, options):
    t = kronreg.tucker(x, (3, 7), modes=[2, 0], **options)
    assert (t.core.shape, t.modes) == ((7, 50, 3), [2, 0])
    assert t.relative_error == pytest.approx(error(x, t), rel=1e-10)
    assert_allclose(t.reconstruct(), tensorly.tucker_to_tensor(t, modes=t.modes), atol=1e-10)

    given = random.normal(size=(50, 4))
    t = kronreg.tucker(x, (6, 4, 2), start=[None, given, None], fixed=[1], **options)
    assert t.core.shape == (6, 4, 2)
    assert_array_equal(t.factors[1], given)
    assert t.relative_error == pytest.approx(error(x, t), rel=1e-10)


def test_a_warm_start_computes_the_core(x):
    cold = kronreg.tucker(x, (5, 4, 3), tolerance=1e-10)
    warm = kronreg.tucker(x, start=cold.factors)
    assert warm.iterations == 1
    assert_allclose(warm.core, cold.core, atol=1e-4 * norm(x))
    assert_allclose(
        kronreg.tucker(x, start=cold.factors, fixed=[0, 1, 2]).core, cold.core, atol=1e-10
    )


def test_the_progress_bar_is_drawn_and_cleared(x, capsys):
    t = kronreg.tucker(x, 2, progress=True)
    *_, last, blank, end = capsys.readouterr().err.split("\r")
    assert f"iteration {t.iterations}, loss {t.loss:.6g}" in last
    assert (blank.strip(), end) == ("", "")
    kronreg.tucker(x, 2, progress=False)
    assert capsys.readouterr().err == ""


def test_progress_cancellation_and_the_limit(x):
    seen = []
    t = kronreg.tucker(x, 3, tolerance=0, max_iterations=2, progress=seen.append)
    assert (t.converged, t.iterations, seen[-1].iteration, seen[-1].loss) == (False, 2, 2, t.loss)
    assert "max_iterations" in t.warnings[0]
    with pytest.raises(kronreg.Cancelled):
        kronreg.tucker(x, 3, progress=lambda _: True)


@pytest.mark.parametrize("modes", [[0, 1, 2], [2, 0]])
def test_reading_from_a_model(x, random, modes):
    t = kronreg.tucker(x, 4, modes=modes, ridge=0.1)
    whole = tensorly.tucker_to_tensor(t, modes=modes)
    for block in np.s_[3], np.s_[5:9, -1], np.s_[::-7, 2:2], np.s_[:, 10:40:3, 7:]:
        assert_allclose(t.reconstruct(block), whole[block], atol=1e-10)
    at = random.integers(0, 40, (200, 3))
    assert_allclose(t.entries(at), whole[tuple(at.T)], atol=1e-10)
    new = random.normal(size=x.shape)
    assert_allclose(
        t.project(new),
        multi_mode_dot(new, [np.linalg.pinv(a) for a in t.factors], modes),
        atol=1e-12,
    )
    with pytest.raises(ValueError, match="has 60 for axis 0"):
        t.entries([[60, 0, 0]])


def test_bad_input(x):
    infinite = x.copy()
    infinite[3, 2, 1] = np.inf
    for words, arguments, options in [
        ("rank of mode 1 is 0", (x, (2, 0, 2)), {}),
        ("rank of mode 2 is 41", (x, (2, 2, 41)), {}),
        ("2 ranks, but 3 modes", (x, (2, 2)), {}),
        ("no rank", (x,), {}),
        ("only one of", (x, 2), {"max_error": 0.1}),
        ("rank 1 holds 151", (x,), {"max_size": 150}),
        ("no mode 3", (x, 2), {"modes": [3]}),
        ("twice", (x, 2), {"modes": [1, 1]}),
        ("mode 1 is fixed", (x, 2), {"fixed": [1]}),
        ("start of mode 0 has shape", (x, 2), {"start": [x[0], None, None]}),
        ("use `als`", (x, 2), {"ridge": 1, "method": "hooi"}),
        ("for regression", (x, 2), {"method": "exact"}),
        ("inf at .3, 2, 1.", (infinite, 2), {}),
        ("NaN at .*`missing`", (x * np.nan, 2), {"method": "hosvd"}),
    ]:
        with pytest.raises(ValueError, match=words):
            kronreg.tucker(*arguments, **options)


def test_equal_singular_values(random):
    """LAPACK's search for a few eigenvalues often comes back short on these."""
    for size in range(10, 90):
        x = np.linalg.qr(random.normal(size=(size, size)))[0]
        t = kronreg.tucker(x, 1 + size % 2, method="hosvd")
        assert t.loss == pytest.approx(size - 1 - size % 2)


def test_too_large_for_memory_is_refused_before_any_read():
    def unread(_):
        raise AssertionError

    with pytest.raises(MemoryError, match="needs 240000.0 GB"):
        kronreg.tucker(kronreg.Function(unread, (10**12, 10, 10)), 10, epsilon=0.1)
    with pytest.raises(MemoryError, match="needs 320000.0 GB"):
        kronreg.solve([np.broadcast_to(1.0, (10**12, 10))] * 2, unread, epsilon=0.1)


def test_an_ellipsis_and_a_model_as_the_start(x):
    t = kronreg.tucker(x, (3, 2), modes=[2, 0])
    assert_allclose(t.reconstruct(np.s_[..., 3]), t.reconstruct()[..., 3], atol=1e-12)
    with pytest.raises(IndexError, match="axis 1 takes .* but got 99"):
        t.reconstruct(np.s_[0, 99])
    again = kronreg.tucker(x, start=t)
    assert again.modes == [2, 0] and again.relative_error <= t.relative_error * (1 + 1e-12)
