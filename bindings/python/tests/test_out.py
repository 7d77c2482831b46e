"""The argument `out`."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def blanks(shape, dtype=float):
    """In C order, in Fortran order, and with gaps."""
    yield np.ones(shape, dtype)
    yield np.ones(shape, dtype, order="F")
    yield np.ones((*shape, 2), dtype)[..., 0]


def test_products(random):
    a, b, x = random.normal(size=(9, 4)), random.normal(size=(7, 3)), random.normal(size=(4, 3))
    y, rows = a @ x @ b.T, [[8, 0], [1, 6]]
    model = kronreg.Tucker(x, [a, b])
    for call, expected in [
        (lambda out: kronreg.kron_mul([a, b], x, out=out), y),
        (lambda out: kronreg.kron_mul([a, b], x.ravel(), out=out), y.ravel()),
        (lambda out: kronreg.kron_mul([a, b], y, transpose=True, out=out), a.T @ y @ b),
        (lambda out: kronreg.kron_mul([a, b], x, rows=rows, out=out), y[[8, 1], [0, 6]]),
        (lambda out: kronreg.mode_product(x, b, 1, out=out), x @ b.T),
        (lambda out: model.reconstruct(out=out), y),
        (lambda out: model.reconstruct(np.s_[3, 2:], out=out), y[3, 2:]),
        (lambda out: model.reconstruct(np.s_[::-2], out=out), y[::-2]),
    ]:
        for out in blanks(expected.shape):
            assert call(out) is out
            assert_allclose(out, expected, atol=1e-13)
        with pytest.raises(ValueError, match="`out` has shape"):
            call(np.ones((*expected.shape, 1)))
        with pytest.raises(TypeError, match="`out` holds float32"):
            call(np.ones(expected.shape, np.float32))


@pytest.mark.parametrize("kind", ["model", "stored", "constant", "boolean", "gaps"])
def test_decompress(kind, random):
    x = np.sin(np.add.outer(np.arange(40) / 9, np.arange(30) / 7)).astype(np.float32)
    x = {
        "model": (100 * x).astype(np.int16),
        "stored": random.integers(0, 256, x.shape, np.uint8),
        "constant": np.full(x.shape, 3.0),
        "boolean": x > 0,
        "gaps": np.where(random.random(x.shape) < 0.1, np.nan, x),
    }[kind]
    data = kronreg.compress(x, max_error=1e-9 if kind == "stored" else 0.01)
    for block in None, np.s_[3:20, 5:9], np.s_[7], np.s_[::3]:
        expected = kronreg.decompress(data, block)
        for out in blanks(expected.shape, x.dtype):
            assert kronreg.decompress(data, block, out=out) is out
            assert_allclose(out, expected, rtol=1e-6)
    with pytest.raises(TypeError, match="`out` holds uint32"):
        kronreg.decompress(data, out=np.ones(x.shape, np.uint32))


def test_what_cannot_be_written_is_refused(random):
    a, x = random.normal(size=(2, 5, 5))
    kept = x.copy()
    for out in x, x.T, a, x[::-1]:
        with pytest.raises(ValueError, match="overlaps"):
            kronreg.kron_mul([a, a], x, out=out)
    with pytest.raises(ValueError, match="overlaps"):
        kronreg.Tucker(x, [a, a]).reconstruct(out=x)
    assert_array_equal(x, kept)
    with pytest.raises(ValueError, match="read-only"):
        kronreg.kron_mul([a, a], x, out=np.broadcast_to(0.0, (5, 5)))
    with pytest.raises(TypeError, match="must be a NumPy array"):
        kronreg.kron_mul([a, a], x, out=kept.tolist())
