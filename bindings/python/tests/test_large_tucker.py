"""The routes that Tucker takes from 10⁷ entries on: sampled bases, 32-bit passes, an early stop."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from tensorly.tenalg import multi_mode_dot

SHAPE, RANK = (230, 210, 220), (6, 5, 4)
norm = np.linalg.norm


def with_spectrum(values):
    random = np.random.default_rng(1)
    factors = [np.linalg.qr(random.normal(size=(n, len(values))))[0] * values for n in SHAPE]
    return np.ascontiguousarray(multi_mode_dot(random.normal(size=[len(values)] * 3), factors))


@pytest.fixture(scope="module")
def smooth():
    return with_spectrum(0.3 ** np.arange(30))


@pytest.fixture(scope="module")
def noisy():
    x = with_spectrum(1 / np.arange(1, 31))
    x += 0.1 * x.std() * np.random.default_rng(2).standard_normal(SHAPE)
    return x.astype(np.float32)


def error(x, t):
    return norm(t.reconstruct() - x) / norm(x.astype(float, copy=False))


def hosvd_size(x, bound):
    """The size of the model from a truncated HOSVD in which each mode cuts off an equal share."""
    share, size = bound**2 * norm(x) ** 2 / x.ndim, 0
    for length in x.shape:
        unfolding = x.reshape(length, -1)
        values, vectors = np.linalg.eigh(unfolding @ unfolding.T)
        kept = vectors[:, np.searchsorted(np.cumsum(values), share) :]
        x, size = unfolding.T @ kept, size + kept.size
    return size + x.size


@pytest.mark.parametrize(("bound", "passes"), [(1e-2, 1), (1e-4, 1), (1e-8, 2), (1e-12, 2)])
def test_the_bound_holds_after_few_passes(smooth, bound, passes):
    t = kronreg.tucker(smooth, max_error=bound)
    assert t.converged and error(smooth, t) <= bound
    assert t.relative_error == pytest.approx(error(smooth, t), rel=1e-2)
    assert t.entries_read < (passes + 0.5) * smooth.size
    if passes == 1:
        assert smooth.size / t.compression_ratio <= 1.02 * hosvd_size(smooth, bound)


def test_the_bound_holds_with_a_spike_that_no_sample_meets(smooth):
    x = smooth.copy()
    x[101, 57, 203] += 0.05 * norm(x)
    assert error(x, kronreg.tucker(x, max_error=0.01)) <= 0.01


def test_the_bound_holds_over_the_observed_cells(smooth):
    x = smooth.copy()
    x[5, 6:9, 7] = np.nan
    t = kronreg.tucker(x, max_error=0.01, missing="skip")
    assert np.nansum((t.reconstruct() - x) ** 2) <= 0.01**2 * np.nansum(x**2)


def test_a_size_is_kept_and_well_spent(smooth):
    t = kronreg.tucker(smooth, max_size=5000)
    assert smooth.size / t.compression_ratio <= 5000
    assert error(smooth, t) <= 1.001 * kronreg.tucker(smooth, 7).relative_error


@pytest.mark.parametrize(("bound", "is_rounded"), [(0.03, True), (1e-4, False)])
def test_a_bound_that_32_bits_cannot_prove_is_met_in_64(smooth, bound, is_rounded):
    x = smooth.astype(np.float32)
    t = kronreg.tucker(x, max_error=bound, precision="single")
    assert error(x, t) <= bound
    assert (t.loss_uncertainty > 0) == is_rounded


@pytest.mark.parametrize("method", ["hooi", "hosvd", "als"])
def test_single_precision_says_what_it_vouches_for(noisy, method):
    t = kronreg.tucker(noisy, RANK, method=method, precision="single")
    loss = norm(t.reconstruct() - noisy) ** 2
    assert abs(t.loss - loss) <= t.loss_uncertainty + 1e-10 * loss
    assert t.loss_uncertainty <= 0.01 * loss
    assert loss <= 1.001 * kronreg.tucker(noisy, RANK, method=method).loss


@pytest.mark.parametrize(
    "options",
    [{}, {"max_iterations": 1}, {"tolerance": 0.5}, {"precision": "single", "exact_loss": True}],
)
def test_passes_that_only_steer_leave_no_rounding_in_the_result(noisy, options):
    t = kronreg.tucker(noisy, RANK, **options)
    assert t.loss_uncertainty == 0
    assert t.relative_error == pytest.approx(error(noisy, t), rel=1e-10)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_single_precision_at_the_ends_of_its_range(noisy, scale):
    x = noisy * np.float32(scale)
    t = kronreg.tucker(x, RANK, precision="single")
    assert t.relative_error == pytest.approx(kronreg.tucker(noisy, RANK).relative_error, rel=1e-3)


def test_epsilon_is_met_by_one_pass(noisy):
    best = kronreg.tucker(noisy, RANK).loss
    fits = [kronreg.tucker(noisy, RANK, epsilon=0.2, seed=seed) for seed in range(5)]
    assert all(t.loss <= 1.2 * best for t in fits)
    assert fits[0].relative_error == pytest.approx(error(noisy, fits[0]), rel=1e-10)
    assert np.median([t.entries_read for t in fits]) < 1.5 * noisy.size


@pytest.mark.parametrize(
    "options", [{"max_error": 0.3, "precision": "single"}, {"max_size": 4000}, {"epsilon": 0.2}]
)
def test_the_threads_do_not_change_the_bits(noisy, options):
    rank = [RANK] if "epsilon" in options else []
    first, second = (kronreg.tucker(noisy, *rank, threads=n, **options) for n in (1, 3))
    assert_array_equal(first.core, second.core)
