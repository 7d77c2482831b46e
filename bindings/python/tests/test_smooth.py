"""Smoothing in one call, and the periodic and derivative forms of the bases."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kronreg import bspline_basis, smooth
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

S, T = np.linspace(0, 3, 40), np.linspace(0, 2, 30)


def truth(s, t):
    return np.sin(2 * s) * np.cos(2 * t) + s


@pytest.fixture
def z(random):
    z = truth(S[:, None], T) + random.normal(0, 0.1, (40, 30))
    z[10:15, 8:14] = np.nan
    return z


@pytest.mark.parametrize("derivative", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_bases_against_scipy(random, derivative, periodic):
    points, intervals = random.uniform(2, 7, 50), 8 if periodic else 5
    knots = 2 + 5 * np.arange(-3, intervals + 4) / intervals
    coefficients = np.eye(8)[np.arange(intervals + 3) % 8]
    found = bspline_basis(
        points + 10 * periodic, 8, bounds=(2, 7), periodic=periodic, derivative=derivative
    )
    assert_allclose(found, BSpline(knots, coefficients, 3)(points, derivative), atol=1e-12)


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
