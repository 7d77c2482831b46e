"""The many forms in which data, gaps and options arrive."""

import copy
import pickle

import kronreg
import netCDF4
import numpy as np
import pandas as pd
import pytest
import pyttb
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

SHAPE = 9, 8, 7


@pytest.fixture
def factors(random):
    return [random.normal(size=(n, 2)) for n in SHAPE]


@pytest.fixture
def x(random):
    return random.integers(-50, 50, SHAPE).astype(float)


@pytest.fixture
def seen(random):
    return random.random(SHAPE) < 0.8


def least_squares(factors, b, weights):
    k = factors[0]
    for a in factors[1:]:
        k = np.kron(k, a)
    roots = np.sqrt(np.broadcast_to(weights, b.shape).astype(float)).ravel()
    solution = np.linalg.lstsq(roots[:, None] * k, roots * b.ravel())[0]
    return solution.reshape([a.shape[1] for a in factors])


def masked_forms(x, seen):
    masked = np.ma.masked_array(np.where(seen, x, -999), ~seen)
    yield masked
    yield masked.astype(np.int16)
    yield list(masked)
    yield [list(frame) for frame in masked]
    yield kronreg.Function(lambda at: masked[tuple(at.T)], SHAPE)
    yield kronreg.Observed(np.argwhere(np.ones(SHAPE)), masked.ravel(), SHAPE)
    with netCDF4.Dataset("field.nc", "w", diskless=True) as file:
        names = [file.createDimension(f"axis{n}", n).name for n in SHAPE]
        field = file.createVariable("field", "f4", names, fill_value=-999.0)
        field[:] = masked
        yield field


def test_masked_means_not_observed(factors, x, seen):
    expected, model = least_squares(factors, x, seen), kronreg.Tucker(np.ones((2, 2, 2)), factors)
    error = kronreg.tucker(x, 2, mask=seen).relative_error
    for data in masked_forms(x, seen):
        assert_allclose(kronreg.solve(factors, data, missing="skip").x, expected)
        assert_allclose(model.project(data, missing="skip"), expected)
        assert kronreg.tucker(data, 2, missing="skip").relative_error == pytest.approx(error)
        with pytest.raises(ValueError, match='masked entries.*missing="skip"'):
            kronreg.solve(factors, data)


def test_masked_weights_count_as_zero_and_masked_factors_are_refused(factors, x, seen):
    masked = np.ma.masked_array(1 + x**2, ~seen)
    expected = least_squares(factors, x, masked.filled(0))
    for weights in masked, list(masked):
        assert_allclose(kronreg.solve(factors, x, weights=weights).x, expected)
    with pytest.raises(ValueError, match="factor 0 has masked entries"):
        kronreg.solve([list(np.ma.masked_less(factors[0], 0)), *factors[1:]], x, missing="skip")


@pytest.mark.parametrize("dtype", ["Float64", "Int32", object])
def test_pandas_na_is_nan(factors, x, seen, dtype):
    frame = pd.DataFrame(x[:, :, 0]).astype(dtype).mask(~seen[:, :, 0], pd.NA)
    expected = least_squares(factors[:2], x[:, :, 0], seen[:, :, 0])
    for data in frame, frame.to_numpy(), frame.to_numpy().tolist():
        assert_allclose(kronreg.solve(factors[:2], data, missing="skip").x, expected)
    with pytest.raises(TypeError, match="real numbers"):
        kronreg.solve(factors[:2], pd.DataFrame(x[:, :, 0]).astype(str))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
@pytest.mark.parametrize("form", ["coo", "csr", "three axes"])
def test_repeated_sparse_entries_mean_what_toarray_means(dtype, form):
    values = np.array([100, 7, 100]).astype(dtype)
    given = {
        "coo": lambda: sparse.coo_array((values, ([0, 1, 0], [1, 0, 1])), (2, 3)),
        "csr": lambda: sparse.csr_array((values, [1, 0, 1], [0, 3, 3]), (2, 3)),
        "three axes": lambda: sparse.coo_array(
            (values, ([0, 1, 0], [1, 0, 1], [1] * 3)), (2, 3, 2)
        ),
    }[form]()
    found = kronreg.kron_mul([np.eye(n) for n in given.shape], given)
    assert given.nnz == 3
    assert_array_equal(found, given.toarray())


def test_pyttb_tensors(x, seen):
    expected = kronreg.tucker(x * seen, 2, method="hosvd").core
    dense = pyttb.tensor(x * seen)
    for tensor in dense, dense.to_sptensor():
        assert_allclose(kronreg.tucker(tensor, 2, method="hosvd").core, expected, atol=1e-10)


def test_coordinates_far_from_zero():
    steps, start = 1000 * np.arange(50), 1_609_459_200 * 10**9 + 1
    dates = (start + steps).astype("datetime64[ns]")
    zoned = pd.Series(pd.DatetimeIndex(dates, tz="UTC"))
    for points, step in [
        (start + steps, 1),
        (np.uint64(2**63 + 1) + steps.astype(np.uint64), 1),
        (dates, np.timedelta64(1, "ns")),
        (dates - dates[0], np.timedelta64(1, "ns")),
        (zoned, pd.Timedelta(1, "ns")),
    ]:
        assert_array_equal(kronreg.bspline_basis(points, 8), kronreg.bspline_basis(steps, 8))
        wider = kronreg.bspline_basis(points, 8, bounds=(points[0] - step, points[49] + step))
        assert_array_equal(wider, kronreg.bspline_basis(steps, 8, bounds=(-1, 49_001)))
    days = np.arange("2020-01-01", "2020-01-11", dtype="datetime64[D]")
    assert_allclose(
        kronreg.bspline_basis(days, 5, bounds=("2020-01-01", "2020-01-10T12")),
        kronreg.bspline_basis(np.arange(10), 5, bounds=(0, 9.5)),
    )
    with pytest.raises(ValueError, match="point 1 is NaT"):
        kronreg.bspline_basis(np.array(["2020", "NaT", "2021"], "datetime64[Y]"), 4)


def test_other_spellings_of_the_options(factors, x):
    expected = kronreg.tucker(x, [3, 2], modes=[2, 0], ridge=0.5)
    same = kronreg.tucker(x, np.array([3, 2]), modes=[-1, -3], ridge=np.array(0.5))
    assert_array_equal(same.core, expected.core)
    t = kronreg.tucker(x, np.array(2))
    warm = kronreg.tucker(x, start=t.factors).core
    for start in t, tuple(t), list(t), pyttb.ttensor(pyttb.tensor(t.core), t.factors):
        assert_allclose(kronreg.tucker(x, start=start).core, warm)
    weights = [list(range(1, n + 1)) for n in SHAPE]
    outer = np.einsum("i,j,k", *weights)
    assert_allclose(kronreg.solve(factors, x, weights=weights).x, least_squares(factors, x, outer))
    for rank, error in ("same", TypeError), (-1, ValueError), ([2, 2, None], TypeError):
        with pytest.raises(error, match="whole number") as caught:
            kronreg.tucker(x, rank)
        assert repr(rank) in str(caught.value)
    with pytest.raises(ValueError, match=r"numbers \(1, 2.5\), but must hold a matrix"):
        kronreg.solve(factors[:2], x, penalties=[1.0, 2.5])


def test_a_problem_is_pickled_and_copied(factors, x):
    given = [sparse.csr_array(factors[0]), *factors[1:]]
    expected, problem = least_squares(factors, x, 1.0), kronreg.Problem(given)
    factors[1] *= 2
    for other in pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem), copy.copy(problem):
        assert_allclose(other.solve(x).x, expected)
