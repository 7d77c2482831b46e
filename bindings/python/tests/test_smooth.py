"""Smoothing in one call, and the periodic and derivative forms of the bases."""

import pickle

import kronreg
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kronreg import bspline_basis, difference_matrix, smooth
from numpy.testing import assert_allclose, assert_array_equal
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


def test_periodic_differences(random):
    x = random.normal(size=7)
    assert_allclose(difference_matrix(7, periodic=True) @ x, np.diff(np.r_[x, x[:2]], 2))


def test_it_is_the_regression_on_its_splines(z):
    s = smooth(z, [S, T], splines=(12, 9))
    bases, penalties = (
        [bspline_basis(S, 12), bspline_basis(T, 9)],
        [difference_matrix(12), difference_matrix(9)],
    )
    fit = kronreg.solve(
        bases,
        z,
        missing="skip",
        penalties=penalties,
        tune="penalties",
        criterion="reml",
        standard_errors=True,
    )
    assert_allclose(s.values, kronreg.kron_mul(bases, fit.x), atol=1e-9)
    assert_allclose(s.standard_errors, fit.standard_errors, rtol=1e-8)
    assert_allclose(smooth(z, splines=(12, 9), strengths=s.strengths).values, s.values, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_bands_cover_200_surfaces(random, family):
    covered = []
    for _ in range(200):
        a, b, c = random.uniform(1, 3, 3)
        surface = np.sin(a * S[::2, None] + c) * np.cos(b * T[::2])
        z = (
            random.poisson(9 * np.exp(surface))
            if family == "poisson"
            else surface + random.normal(0, 0.3, surface.shape)
        )
        options = {"family": family, "exposure": 9} if family == "poisson" else {}
        s = smooth(np.where(random.random(z.shape) < 0.1, np.nan, z), splines=(10, 8), **options)
        covered.append(np.mean(np.abs(s.values - surface) < 1.96 * s.standard_errors))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_predictions_derivatives_and_extrapolation(z):
    s = pickle.loads(pickle.dumps(smooth(z, [S, T])))
    assert not s.warnings and np.abs(s.values - truth(S[:, None], T)).max() < 0.2
    assert_allclose(
        s.predict([S, T], standard_errors=True)[:2], [s.values, s.standard_errors], atol=1e-12
    )
    at, step = np.array([-0.5, 0.3, 1.7, 3.05]), 1e-6
    slope = (s.predict([at + step, T]) - s.predict([at - step, T])) / (2 * step)
    assert_allclose(s.predict([at, T], derivative=(1, 0)), slope, atol=1e-7)
    beyond = s.predict([[4, 5, 6], T], standard_errors=True)
    assert_allclose(np.diff(beyond.values, 2, axis=0), 0, atol=1e-10)
    assert np.all(np.diff(beyond.standard_errors, axis=0) > 0)
    assert_allclose(s.predict([S[:30], T], scattered=True), s.values.diagonal())
    assert s.predict([1.0, 1.0]).item() == pytest.approx(truth(1, 1), abs=0.1)


def test_the_order_and_the_units_of_coordinates_do_not_matter(random, z):
    uneven = S**1.5
    s, order = smooth(z, [uneven, T]), random.permutation(40)
    assert_allclose(
        smooth(z[order, ::-1], [1e9 * uneven[order], T[::-1]]).values,
        s.values[order, ::-1],
        atol=1e-7,
    )
    assert_allclose(
        smooth(1e-200 * z, [uneven, T]).standard_errors, 1e-200 * s.standard_errors, rtol=1e-6
    )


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


def test_a_periodic_axis_is_the_regression_on_periodic_splines(random):
    hours = np.arange(24)
    z = np.sin(hours * np.pi / 12) + S[:, None] ** 2 + random.normal(0, 0.2, (40, 24))
    z[:, :3] = np.nan
    s = smooth(z, periodic=[False, True], splines=(8, 17), strengths=1)
    bases = [bspline_basis(S, 8), bspline_basis(hours, 17, bounds=(0, 24), periodic=True)]
    fit = kronreg.solve(
        bases,
        z,
        missing="skip",
        penalties=[difference_matrix(8), difference_matrix(17, periodic=True)],
        standard_errors=True,
    )
    assert_allclose(
        s.predict([np.arange(40), hours - 48], standard_errors=True)[:2],
        [kronreg.kron_mul(bases, fit.x), fit.standard_errors],
        atol=1e-10,
    )
    assert_array_equal(smooth(z, period=[0, 24], splines=(8, 17), strengths=1).values, s.values)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_scattered_points_agree_with_the_grid(random, z, family):
    z = np.round(np.exp(z))
    weights = random.random(z.shape)
    options = {"splines": (9, 8), "family": family}
    grid = smooth(z, [S, T], weights=weights, **options)
    points = np.stack(np.meshgrid(S, T, indexing="ij"), -1).reshape(-1, 2)
    for coordinates in points, list(points.T):
        s = smooth(z.ravel(), coordinates, weights=weights.ravel(), **options)
        assert not s.warnings
        assert_allclose(
            [s.values, s.standard_errors],
            [grid.values.ravel(), grid.standard_errors.ravel()],
            atol=1e-6,
        )
    seen = ~np.isnan(z)
    listed = smooth(
        kronreg.Observed(np.argwhere(seen), z[seen], z.shape),
        [S, T],
        weights=weights[seen],
        **options,
    )
    assert_allclose(listed.standard_errors, grid.standard_errors, atol=1e-6)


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


def test_shapes_hold_between_the_cells(z):
    s = smooth(z, [S, T], monotone=[1, 0], upper=2.5, splines=12)
    fine = s.predict([np.linspace(0, 3, 500), T])
    assert np.diff(fine, axis=0).min() > -1e-14 and fine.max() < 2.5 + 1e-14
    assert s.converged and "without bounds" in s.warnings[0]


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (3,), (5, 1), (1, 5), (2, 2), (4, 3, 2), (50,), (9, 8, 7)]
)
@pytest.mark.parametrize("slope", [0, 2])
def test_planes_of_any_shape_are_kept(shape, slope):
    z = slope * (1 + np.indices(shape).sum(0))
    s = smooth(z)
    assert s.converged and not any("search" in text for text in s.warnings)
    assert_allclose(s.values, z, atol=1e-9)


def test_noise_is_flattened_and_detail_is_reported(random):
    assert smooth(random.normal(size=(60, 50))).degrees_of_freedom < 8
    rough = np.cumsum(np.cumsum(random.normal(size=5000)))
    assert "raise `splines`" in smooth(rough, splines=20).warnings[0]


def test_a_rapid_signal_is_not_taken_for_noise(random):
    signal = np.sin(np.arange(240) * np.pi / 3) + np.arange(240) / 100
    s = smooth(signal + random.normal(0, 0.1, 240))
    assert np.std(s.values - signal) < 0.12


def test_what_the_bands_do_not_allow_for_is_reported(random):
    x = np.logspace(-3, 3, 200)
    assert "correlated" in smooth(np.sin(np.log(x)) + random.normal(0, 0.05, 200), x).warnings[0]
    counts = random.poisson(1000 * random.gamma(10, 0.1, 300))
    assert "dispersion" in smooth(counts, family="poisson").warnings[0]


def test_a_data_array_with_other_coordinates_and_labelled_weights(random, z):
    labelled = xr.DataArray(z, {"t": T}, ("s", "t"))
    weights = xr.DataArray(random.random(30), {"t": T})
    s = smooth(labelled, {"s": S}, weights=[None, weights[::-1]], splines={"t": 7})
    assert_allclose(
        s.values, smooth(z, [S, T], weights=weights.values, splines=(0, 7)).values, atol=1e-7
    )
    assert_allclose(s.predict({"t": T}), s.values, atol=1e-12)


def test_bad_input(z):
    s = smooth(z)
    for call, words in [
        (lambda: smooth(z * np.nan), "no cell is observed"),
        (lambda: smooth(z, [S, S]), "axis 1 has 40 entries, but the axis has 30"),
        (lambda: smooth(z, mask=np.arange(30) == 4), "lie on a line"),
        (lambda: smooth(z, [S]), "for 1 axes"),
        (lambda: smooth(z, [S * np.nan, T]), "NaN"),
        (lambda: smooth(z, splines=(5, 5, 5)), "3 entries"),
        (lambda: smooth(z, periodic=True, monotone=1), "periodic"),
        (lambda: smooth(z, ridge=1), "does not apply"),
        (lambda: s.predict([S, T], derivative=1), "one entry"),
        (lambda: s.predict([S, T], scattered=True), "one entry for each point"),
        (lambda: kronreg.prediction_errors([np.eye(3)], s.model), "not the `posterior`"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_a_changed_model_is_refused_or_harmless(z):
    s = smooth(z[:5, :3], periodic=[True, False])
    refused = 0
    for place in range(len(s.model)):
        old = s.model[place]
        for s.model[place] in 0, -1, 3, 1e9, 1e300, np.nan:
            try:
                assert s.predict([S, T]).shape == (40, 30)
            except (ValueError, MemoryError):
                refused += 1
        s.model[place] = old
    assert refused > len(s.model)


def test_many_scattered_points_agree_with_the_grid(random):
    s, t = np.linspace(0, 3, 110), np.linspace(0, 2, 100)
    z = truth(s[:, None], t) + random.normal(0, 0.1, (110, 100))
    points = [own.ravel() for own in np.meshgrid(s, t, indexing="ij")]
    options = {"splines": (34, 30), "strengths": 1}
    grid, scattered = smooth(z, [s, t], **options), smooth(z.ravel(), points, **options)
    assert_allclose(scattered.values, grid.values.ravel(), atol=1e-10)
    assert_allclose(scattered.standard_errors, grid.standard_errors.ravel(), atol=1e-10)
