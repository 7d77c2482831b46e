"""Tucker decomposition: the result, reading from it, its keywords and its progress."""

import kronreg
import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.tenalg import multi_mode_dot

norm = np.linalg.norm


@pytest.fixture
def x(random):
    factors = [random.normal(size=size) for size in [(60, 7), (50, 6), (40, 5)]]
    clean = multi_mode_dot(random.normal(size=(7, 6, 5)), factors)
    return clean + 0.2 * clean.std() * random.normal(size=clean.shape)


def test_the_result_unpacks_and_reports(x):
    t = kronreg.tucker(x, rank=(5, 4, 3))
    core, factors = t
    error = norm(multi_mode_dot(core, factors) - x)
    assert (t.method, t.converged, t.shape, t.modes) == ("hooi", True, x.shape, [0, 1, 2])
    assert t.compression_ratio == x.size / (5 * 4 * 3 + 60 * 5 + 50 * 4 + 40 * 3)
    assert_allclose([t.relative_error, t.history[-1]], error / norm(x))
    assert_allclose([t.loss, t.loss_history[-1]], error**2)


@pytest.mark.parametrize("modes", [[0, 1, 2], [2, 0]])
def test_reading_from_a_model_that_tensorly_takes(x, random, modes):
    t = kronreg.tucker(x, 4, modes=modes)
    whole = tensorly.tucker_to_tensor(t, modes=modes)
    for block in (), np.s_[3], np.s_[5:9, -1], np.s_[::-7, 2:2], np.s_[:, 10:40:3, 7:]:
        assert_allclose(t.reconstruct(block), whole[block], atol=1e-10, strict=True)
    at = random.integers(0, 40, (200, 3))
    assert_allclose(t.entries(at), whole[tuple(at.T)], atol=1e-10)
    by_hand = kronreg.Tucker(*t, modes=[mode - 3 for mode in modes])
    assert_allclose(by_hand.project(whole), t.core, atol=1e-10)


def test_an_error_or_a_size_may_stand_for_the_rank(x):
    assert 0.2 < kronreg.tucker(x, max_error=0.3).relative_error <= 0.3
    assert 500 < x.size / kronreg.tucker(x, max_size=700).compression_ratio <= 700


def test_a_start_may_give_and_fix_some_factors(x, random):
    given = random.normal(size=(50, 4))
    t = kronreg.tucker(x, (6, 4, 2), start=[None, given, None], fixed=[-2])
    assert_array_equal(t.factors[1], given)


def test_a_model_may_be_nonnegative(x):
    t = kronreg.tucker(abs(x), 2, nonnegative=True)
    assert min(part.min() for part in (t.core, *t.factors)) >= 0 and t.relative_error < 1


@pytest.mark.parametrize(
    "option",
    [{"init": "random"}, {"core_update": "exact"}, {"factor_update": "rows"}, {"fibres": 900}],
)
def test_each_way_of_sampling_finds_another_good_model(x, option):
    options = {"method": "sampled", "exact_loss": True}
    usual, other = (kronreg.tucker(x, (7, 6, 5), **options, **more) for more in ({}, option))
    assert other.loss != usual.loss and other.loss == pytest.approx(usual.loss, rel=0.1)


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


def test_an_ellipsis_and_a_model_as_the_start(x):
    t = kronreg.tucker(x, (3, 2), modes=[2, 0])
    assert_allclose(t.reconstruct(np.s_[..., 3]), t.reconstruct()[..., 3], atol=1e-12)
    with pytest.raises(IndexError, match="axis 1 takes .* but got 99"):
        t.reconstruct(np.s_[0, 99])
    again = kronreg.tucker(x, start=t)
    assert again.modes == [2, 0] and again.relative_error <= t.relative_error * (1 + 1e-12)
