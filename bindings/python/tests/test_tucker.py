import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorly.tenalg import multi_mode_dot


def low_rank(random, shape, rank, noise=0.0):
    factors = [random.normal(size=size) for size in zip(shape, rank, strict=True)]
    x = multi_mode_dot(random.normal(size=rank), factors)
    return x + noise * x.std() * random.normal(size=shape)


@pytest.fixture
def x(random):
    return low_rank(random, (60, 50, 40), (7, 6, 5), 0.2)


def test_indian_pines(data):
    x = np.load(data / "indian_pines.npy")
    assert kronreg.tucker(x, (16, 16, 8)).relative_error < 1.001 * 0.06279
    assert round(kronreg.tucker(x, (16, 16, 8), tolerance=1e-6).relative_error, 5) == 0.06279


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
