"""Smoothing in one call: coordinates in every form, labelled arrays, and the result."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kronreg import smooth
from numpy.testing import assert_allclose

S, T = np.linspace(0, 3, 40), np.linspace(0, 2, 30)


def truth(s, t):
    return np.sin(2 * s) * np.cos(2 * t) + s


@pytest.fixture
def z(random):
    z = truth(S[:, None], T) + random.normal(0, 0.1, (40, 30))
    z[10:15, 8:14] = np.nan
    return z


def test_dates(z):
    days, series = np.datetime64("2001-02-03") + 2 * np.arange(40), z[:, 0]
    plain = smooth(series, 2 * np.arange(40))
    for given in days, days.astype("M8[ns]"), pd.DatetimeIndex(days), days.tolist():
        s = smooth(series, given)
        assert_allclose(
            s.predict(["2001-02-08"], derivative=1), plain.predict([5], derivative=1), rtol=1e-8
        )
    stamps = 1_700_000_000_000_000_000 + 2 * np.arange(40)
    assert_allclose(smooth(series, stamps).values, plain.values, rtol=1e-8)
    with pytest.raises(TypeError, match="all dates"):
        s.predict([5])
    with pytest.raises(TypeError, match="numbers or dates"):
        smooth(series, [str(year) for year in range(40)])
    with pytest.raises(TypeError, match="not dates"):
        smooth(series, period=pd.Timedelta("24h"))


def test_a_data_array_gets_one_back(random):
    coords = {"time": pd.date_range("2020-01-01", periods=40), "depth": T[::-1] ** 2}
    exposure = xr.DataArray(random.uniform(5, 9, (40, 30)), coords)
    counts = exposure.copy(data=random.poisson(exposure * np.exp(truth(S[:, None], T))))
    s = smooth(counts, family="poisson", exposure=exposure.T.sortby("depth"))
    plain = smooth(
        counts.values, [None, coords["depth"]], family="poisson", exposure=exposure.values
    )
    xr.testing.assert_allclose(s.means, counts.copy(data=np.exp(plain.values)))
    at_depth = s.predict({"depth": [1.5]})
    assert at_depth.dims == counts.dims and at_depth.time.equals(counts.time)
    assert_allclose(at_depth, plain.predict([np.arange(40), 1.5]))


def test_a_data_array_with_other_coordinates_and_labelled_weights(random, z):
    labelled = xr.DataArray(z, {"t": T}, ("s", "t"))
    weights = xr.DataArray(random.random(30), {"t": T})
    s = smooth(labelled, {"s": S}, weights=[None, weights[::-1]], splines={"t": 7})
    assert_allclose(
        s.values, smooth(z, [S, T], weights=weights.values, splines=(0, 7)).values, atol=1e-7
    )
    assert_allclose(s.predict({"t": T}), s.values, atol=1e-12)


def test_a_pickled_fit_predicts_on_grids_and_at_points(z):
    s = pickle.loads(pickle.dumps(smooth(z, [S, T], splines=(12, 9))))
    assert s.splines == (12, 9) and np.abs(s.values - truth(S[:, None], T)).max() < 0.2
    found = s.predict([S, None], standard_errors=True)
    assert_allclose(found[:2], [s.values, s.standard_errors], atol=1e-12)
    assert_allclose(s.predict([S[:30], T], scattered=True), s.values.diagonal())
    assert s.predict([S[3], T[4]]).item() == pytest.approx(s.values[3, 4])
    slope = (s.predict([S + 1e-6, T]) - s.predict([S - 1e-6, T])) / 2e-6
    assert_allclose(s.predict([S, T], derivative=(1, 0)), slope, atol=1e-7)


def test_scattered_points_come_as_rows_or_as_vectors(z):
    options = {"splines": (9, 8), "strengths": (1, 2)}
    points = np.stack(np.meshgrid(S, T, indexing="ij"), -1).reshape(-1, 2)
    grid = smooth(z, [S, T], **options)
    for coordinates in points, list(points.T):
        s = smooth(z.ravel(), coordinates, **options)
        assert_allclose(s.values, grid.values.ravel(), atol=1e-6)


def test_the_chosen_strengths_give_the_same_fit_again(z):
    s = smooth(z, splines=(12, 9))
    assert_allclose(smooth(z, splines=(12, 9), strengths=s.strengths).values, s.values, atol=1e-9)


def test_an_axis_is_periodic_by_a_flag_or_by_its_period(z):
    for options in {"periodic": [False, True]}, {"period": [0, 30]}:
        s = smooth(z, splines=8, **options)
        assert_allclose(s.predict([None, np.arange(30) - 60]), s.values, atol=1e-10)


def test_coordinates_for_too_few_axes_are_refused(z):
    with pytest.raises(ValueError, match="for 1 axes"):
        smooth(z, [S])
    with pytest.raises(ValueError, match="for 1 axes, but the fit has 2"):
        smooth(z).predict([S])
