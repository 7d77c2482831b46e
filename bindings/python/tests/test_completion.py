import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorly.tenalg import multi_mode_dot

SHAPE, RANK = (40, 35, 30), (4, 3, 2)
norm = np.linalg.norm


@pytest.fixture
def x(random):
    factors = [random.normal(size=size) for size in zip(SHAPE, RANK, strict=True)]
    return multi_mode_dot(random.normal(size=RANK), factors)


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_hidden_cells_are_recovered(x, random, share):
    t = kronreg.tucker(np.where(random.random(SHAPE) < share, x, np.nan), RANK, missing="skip")
    assert t.converged
    assert norm(t.reconstruct() - x) < 1e-9 * norm(x)
    assert_allclose(t.factors[0].T @ t.factors[0], np.eye(4), atol=1e-13)


@pytest.mark.parametrize("ridge", [0, 2.0])
def test_the_loss_covers_observed_cells_and_is_stationary(x, random, ridge):
    x, weights = x + random.normal(size=SHAPE), random.random(SHAPE) * (random.random(SHAPE) < 0.5)
    t = kronreg.tucker(
        np.where(weights > 0, x, 1e9), RANK, weights=weights, ridge=ridge, tolerance=1e-13
    )
    residual = t.reconstruct() - x
    error = np.sum(weights * residual**2)
    assert t.relative_error == pytest.approx(np.sqrt(error / np.sum(weights * x**2)), rel=1e-10)
    assert t.loss == pytest.approx(
        error + ridge * sum(np.sum(a**2) for a in (t.core, *t.factors)), rel=1e-10
    )
    assert np.all(np.diff(t.loss_history) < 1e-13 * t.loss)
    gradient = multi_mode_dot(weights * residual, t.factors, transpose=True) + ridge * t.core
    assert norm(gradient) * norm(t.core) < 1e-3 * norm(x) ** 2


def test_every_way_gives_the_same_model(x, random):
    x, seen = x + random.normal(size=SHAPE), random.random(SHAPE) < 0.5
    expected = kronreg.tucker(np.where(seen, x, np.nan), RANK, missing="skip").core
    for scale, tensor, options in [
        (1, np.asfortranarray(np.where(seen, x, 1e9)), {"mask": seen}),
        (1, kronreg.Observed(np.argwhere(seen), x[seen], SHAPE), {}),
        (1e200, np.where(seen, 1e200 * x, np.nan), {"weights": 1.0 * seen}),
    ]:
        assert_allclose(
            kronreg.tucker(tensor, RANK, **options).core / scale, expected, atol=1e-7 * norm(x)
        )


def test_a_slice_with_nothing_observed(x):
    x[:, 7] = np.nan
    t = kronreg.tucker(x, RANK, missing="skip")
    assert "1 of the 35 slices along the 2nd axis" in t.warnings[0]
    assert_allclose(t.reconstruct(), np.nan_to_num(x), atol=1e-8)


def test_the_il2_responses(data):
    x = np.load(data / "il2_response.npy")
    t, seen = kronreg.tucker(x, (4, 3, 4, 3), missing="skip"), ~np.isnan(x)
    assert t.converged
    assert t.relative_error == pytest.approx(norm((t.reconstruct() - x)[seen]) / norm(x[seen]))
    filled = kronreg.tucker(np.nan_to_num(x), (4, 3, 4, 3)).reconstruct()
    assert t.relative_error < norm((filled - x)[seen]) / norm(x[seen])


@pytest.mark.parametrize(
    "options", [{"init": "random"}, {"method": "hosvd"}, {"ridge": 0.1, "init": "random"}]
)
@pytest.mark.parametrize("shape", [(60, 50, 40), (20, 9, 30, 8), (300, 200)])
def test_a_sparse_tensor_goes_where_its_dense_form_goes(random, shape, options):
    at, values = random.integers(0, shape, (1500, len(shape))), random.normal(size=1500)
    dense = np.zeros(shape)
    np.add.at(dense, tuple(at.T), values)
    t = kronreg.tucker(kronreg.Sparse(at, values, shape), 3, **options)
    assert t.relative_error == pytest.approx(norm(t.reconstruct() - dense) / norm(dense), rel=1e-10)
    # Noise has many local minima, so both forms go on from the same factors.
    more = options | {"start": t.factors, "tolerance": 1e-12, "max_iterations": 2000}
    losses = [
        kronreg.tucker(form, **more).loss for form in (kronreg.Sparse(at, values, shape), dense)
    ]
    assert losses[0] == pytest.approx(losses[1], rel=1e-8)


def test_a_sparse_tensor_stays_sparse(x, random):
    places = [random.choice(100_000, n, replace=False) for n in SHAPE]
    at = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, 3)
    t = kronreg.tucker(kronreg.Sparse(at, x.ravel(), [100_000] * 3), RANK)
    assert_allclose(t.entries(at), x.ravel(), atol=1e-10)
    assert t.relative_error < 1e-7 and not t.loss_is_exact
