"""Non-negative Tucker."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tensorly import unfold
from tensorly.tenalg import multi_mode_dot

SHAPE, RANK = (30, 26, 22), (4, 3, 2)
norm = np.linalg.norm


@pytest.fixture
def clean(random):
    factors = [np.maximum(random.normal(size=size), 0) for size in zip(SHAPE, RANK, strict=True)]
    return multi_mode_dot(random.random(RANK) ** 2, factors)


def check(t, x, ridge=0, weights=1):
    assert all(part.min() >= 0 for part in (t.core, *t.factors))
    penalty = ridge * sum(np.sum(part**2) for part in (t.core, *t.factors))
    assert t.loss == pytest.approx(
        np.nansum(weights * (t.reconstruct() - x) ** 2) + penalty, rel=1e-8
    )
    assert np.all(np.diff(t.loss_history) <= 1e-12 * t.loss)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_an_exact_model_is_recovered(clean, scale):
    t = kronreg.tucker(scale * clean, RANK, nonnegative=True)
    assert norm(t.reconstruct() / scale - clean) < 1e-4 * norm(clean)


@pytest.mark.parametrize("ridge", [0, 2.0])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_it_ends_at_the_optimality_conditions(random, clean, ridge, missing):
    x = clean + random.normal(0, 0.3, SHAPE)
    x[random.random(SHAPE) < missing] = np.nan
    t = kronreg.tucker(x, RANK, nonnegative=True, ridge=ridge, missing="skip", tolerance=1e-11)
    check(t, x, ridge)
    residuals = np.nan_to_num(t.reconstruct() - x)
    gradients = [multi_mode_dot(residuals, t.factors, transpose=True)]
    gradients += [
        unfold(residuals, n) @ unfold(multi_mode_dot(t.core, t.factors, skip=n), n).T
        for n in range(3)
    ]
    for part, gradient in zip((t.core, *t.factors), gradients, strict=True):
        gradient = (gradient + ridge * part) * norm(part) / norm(clean) ** 2
        assert np.abs(np.where(part > 0, gradient, np.minimum(gradient, 0))).max() < 1e-5


def test_a_region_and_weights(random, clean):
    x, weights = clean.copy(), random.uniform(0.5, 1, SHAPE)
    x[:, 5:12, 3:9] = np.nan
    t = kronreg.tucker(x, RANK, nonnegative=True, missing="skip", weights=weights)
    assert norm(t.reconstruct() - clean) < 1e-2 * norm(clean)
    x += random.normal(0, 0.1, SHAPE)
    check(
        kronreg.tucker(x, RANK, nonnegative=True, missing="skip", weights=weights, ridge=0.1),
        x,
        0.1,
        weights,
    )


def test_modes_starts_and_sizes(random, clean):
    x = (clean + random.normal(0, 0.1, SHAPE)).astype(np.float32)
    t = kronreg.tucker(x, RANK, nonnegative=True)
    assert kronreg.tucker(x, start=t.factors, nonnegative=True).loss <= 1.0001 * t.loss
    fixed = kronreg.tucker(
        x, RANK, start=[None, 3 * t.factors[1], None], fixed=[1], nonnegative=True
    )
    assert_array_equal(fixed.factors[1], 3 * t.factors[1])
    assert fixed.loss == pytest.approx(t.loss, rel=1e-2)
    for options in {"rank": 3, "modes": [1]}, {"rank": (4, 26, 2)}, {"max_size": 300}:
        other = kronreg.tucker(x, options.pop("rank", None), nonnegative=True, **options)
        check(other, x.astype(float))
        assert other.loss < 1.05 * t.loss
    assert_array_equal(kronreg.tucker(x, RANK, nonnegative=True, threads=1).core, t.core)


@pytest.mark.parametrize("value", [0, -1, 3])
def test_constants(value):
    t = kronreg.tucker(np.full((6, 5, 4), value), 2, nonnegative=True)
    assert_allclose(t.reconstruct(), max(value, 0), atol=1e-5)


def test_what_it_refuses(clean):
    for options, words in [
        ({"method": "hooi"}, "must be `als`"),
        ({"start": [-np.ones((30, 4)), None, None]}, "negative entry"),
    ]:
        with pytest.raises(ValueError, match=words):
            kronreg.tucker(clean, RANK, nonnegative=True, **options)
    with pytest.raises(ValueError, match="cannot be kept"):
        kronreg.tucker(clean, max_error=0.1, nonnegative=True)


def test_indian_pines(data):
    t = kronreg.tucker(np.load(data / "indian_pines.npy"), (16, 16, 8), nonnegative=True)
    assert t.converged and 0.06279 < t.relative_error < 0.06773
