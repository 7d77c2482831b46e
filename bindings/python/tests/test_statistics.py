"""Counts, criteria and standard errors, against dense IRLS on the explicit Kronecker product."""

from functools import reduce
from types import SimpleNamespace

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, difference_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

SHAPE, COUNTS = (23, 19), (9, 7)
BASES = [bspline_basis(np.arange(n), d) for n, d in zip(SHAPE, COUNTS, strict=True)]
PENALTIES = [difference_matrix(d) for d in COUNTS]
SURFACE = np.sin(np.arange(23)[:, None] / 4) * np.cos(np.arange(19) / 3)
FAMILIES = ["gaussian", "poisson", "binomial"]


def penalty_matrix(factors, penalties, strengths, ridge=0):
    eyes = [np.eye(a.shape[1]) for a in factors]
    terms = [
        s * reduce(np.kron, [*eyes[:n], p.T @ p, *eyes[n + 1 :]])
        for n, (p, s) in enumerate(zip(penalties, strengths, strict=True))
    ]
    return sum(terms) + ridge * reduce(np.kron, eyes)


def dense(factors, y, family, s, sizes=1.0, weights=1.0):
    whole, seen = reduce(np.kron, factors), ~np.isnan(y.ravel())
    m, w = (np.broadcast_to(a, y.shape).ravel()[seen] for a in (sizes, weights))
    k, y, x = whole[seen], y.ravel()[seen], np.zeros(whole.shape[1])
    for _ in range(2 if family == "gaussian" else 25):
        link = k @ x
        mean = {
            "gaussian": link,
            "poisson": m * np.exp(np.minimum(link, 50)),
            "binomial": m * special.expit(link),
        }[family]
        variance = {"gaussian": 1, "poisson": mean, "binomial": mean * (1 - mean / m)}[family]
        information = k.T @ ((w * variance)[:, None] * k)
        x = x + np.linalg.solve(information + s, k.T @ (w * (y - mean)) - s @ x)
    if family == "gaussian":
        deviance = w @ (y - mean) ** 2
    else:
        failures = special.kl_div(m - y, m - mean) if family == "binomial" else 0
        deviance = 2 * w @ (special.kl_div(y, mean) + failures)
    inverse = np.linalg.inv(information + s)
    freedom = np.sum(inverse * information)
    dispersion = w @ ((y - mean) ** 2 / variance) / (len(y) - freedom)
    covariance = inverse * (dispersion if family == "gaussian" else 1)
    errors = np.sqrt(np.sum(whole @ covariance * whole, axis=1))
    log_determinant = np.linalg.slogdet(information + s)[1]
    return SimpleNamespace(**locals())


def simulate(random, family):
    """The response with gaps, the options that give the sizes, and the sizes."""
    sizes = random.integers(1, 9, SHAPE)
    y, options = {
        "gaussian": (SURFACE + random.normal(0, 0.3, SHAPE), {}),
        "poisson": (random.poisson(sizes * np.exp(SURFACE)), {"exposure": sizes}),
        "binomial": (random.binomial(sizes, special.expit(2 * SURFACE)), {"trials": sizes}),
    }[family]
    y = np.where(random.random(SHAPE) < 0.2, np.nan, y)
    return y, {"family": family, "missing": "skip", **options}, sizes


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("basis", ["splines", "dense", "identity"])
def test_the_fit_and_its_statistics(random, family, basis):
    y, options, sizes = simulate(random, family)
    factors = {
        "splines": BASES,
        "dense": [random.normal(size=a.shape) / 3 for a in BASES],
        "identity": [np.eye(23), BASES[1]],
    }[basis]
    penalties, weights = [difference_matrix(a.shape[1]) for a in factors], random.random(SHAPE)
    fit = kronreg.solve(
        factors, y, penalties=penalties, ridge=0.1, weights=weights, standard_errors=True, **options
    )
    s = penalty_matrix(factors, penalties, (1, 1), 0.1)
    known = dense(factors, y, family, s, sizes, weights)
    assert fit.converged and fit.statistics_are_exact and not fit.warnings
    assert_allclose(fit.x.ravel(), known.x, atol=1e-9)
    assert_allclose(fit.standard_errors.ravel(), known.errors, rtol=1e-6)
    assert_allclose(
        [fit.deviance, fit.loss, fit.degrees_of_freedom, fit.dispersion],
        [known.deviance, known.deviance + known.x @ s @ known.x, known.freedom, known.dispersion],
        rtol=1e-7,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_list_of_cells_and_several_responses_agree_with_the_grid(random, family):
    y, options, sizes = simulate(random, family)
    options |= {"penalties": PENALTIES, "standard_errors": True}
    grid, seen = kronreg.solve(BASES, y, **options), ~np.isnan(y)
    of_list = {name: sizes[seen] if value is sizes else value for name, value in options.items()}
    listed = kronreg.solve(BASES, kronreg.Observed(np.argwhere(seen), y[seen], SHAPE), **of_list)
    assert_allclose(listed.x, grid.x, atol=1e-9)
    assert_allclose(listed.standard_errors, grid.standard_errors[seen], rtol=1e-6)
    both = kronreg.solve(BASES, np.stack([np.minimum(y, 1), y], -1), **options)
    assert_allclose(both.x[..., 1], grid.x, atol=1e-9)
    assert_allclose(
        kronreg.prediction_errors(BASES, both.posterior)[..., 1], grid.standard_errors, rtol=1e-5
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("criterion", ["reml", "aic", "bic", "gcv"])
def test_each_criterion_is_minimized(random, family, criterion):
    y, options, sizes = simulate(random, family)
    n = np.sum(~np.isnan(y))

    def score(logarithms):
        s = penalty_matrix(BASES, PENALTIES, np.exp(logarithms))
        fit = dense(BASES, y, family, s, sizes)
        if criterion == "gcv":
            return n * np.log(fit.deviance / (n - fit.freedom) ** 2)
        if criterion == "reml":
            loss, rest = fit.deviance + fit.x @ s @ fit.x, fit.log_determinant
            rest -= np.log(np.linalg.eigvalsh(s)[4:]).sum()
            return rest + ((n - 4) * np.log(loss) if family == "gaussian" else loss)
        price = 2 if criterion == "aic" else np.log(n)
        return price * fit.freedom + (
            n * np.log(fit.deviance) if family == "gaussian" else fit.deviance
        )

    fit = kronreg.solve(
        BASES, y, penalties=PENALTIES, tune="penalties", criterion=criterion, **options
    )
    found = np.log(fit.strengths)
    best = optimize.minimize(
        score,
        found,
        method="Nelder-Mead",
        options={"maxfev": 30, "initial_simplex": found + [[0, 0], [0.3, 0], [0, 0.3]]},
    )
    assert score(found) <= best.fun + (1e-3 if criterion == "reml" else 2e-2)


@pytest.mark.parametrize("scale", [1, 1e-120, 1e120])
def test_a_ridge_by_reml_and_the_errors_of_predictions(random, scale):
    factors = [random.normal(size=(30, 4)), random.normal(size=(5, 6))]
    k, new = np.kron(*factors), [random.normal(size=(3, 4)), random.normal(size=(3, 6))]
    y = (k @ random.normal(size=24) + random.normal(size=150)).reshape(30, 5)
    fit = kronreg.solve(
        [factors[0] / scale**0.5, factors[1]],
        scale * y,
        tune="ridge",
        criterion="reml",
        standard_errors=True,
    )
    ridge = fit.ridge * scale
    known = dense(factors, y, "gaussian", ridge * np.eye(24))
    assert ridge == pytest.approx(known.dispersion * known.freedom / (known.x @ known.x), rel=1e-2)
    # The second factor is wide, so the ridge alone bounds some of these.
    errors = scale * np.sqrt(np.diag(np.kron(*new) @ known.covariance @ np.kron(*new).T)).reshape(
        3, 3
    )
    new[0] /= scale**0.5
    assert_allclose(kronreg.prediction_errors(new, fit.posterior), errors, rtol=1e-8)
    assert_allclose(
        kronreg.prediction_errors(new, fit.posterior, scattered=True), errors.diagonal(), rtol=1e-8
    )


def test_standard_errors_of_a_complete_grid_with_identity_bases(random):
    factors, y = [np.eye(n) for n in SHAPE], SURFACE + random.normal(0, 0.3, SHAPE)
    penalties = [difference_matrix(n) for n in SHAPE]
    fit = kronreg.solve(factors, y, penalties=penalties, standard_errors=True)
    known = dense(factors, y, "gaussian", penalty_matrix(factors, penalties, (1, 1)))
    assert_allclose(fit.standard_errors.ravel(), known.errors, rtol=1e-9)


def test_estimated_standard_errors_say_so_and_are_as_accurate_as_they_say(random):
    shape = (16, 16, 16, 6)
    factors, penalties = [np.eye(n) for n in shape], [difference_matrix(n) / 3 for n in shape]
    y, options = random.normal(size=shape), {"penalties": penalties, "standard_errors": True}
    exact = kronreg.solve(factors, y, **options)
    fit = kronreg.solve(factors, y, weights=np.ones(shape), **options)
    assert exact.statistics_are_exact and not fit.statistics_are_exact
    assert "9%" in fit.warnings[0]
    ratios = fit.standard_errors / exact.standard_errors
    assert abs(ratios.mean() - 1) < 0.02 and ratios.std() < 0.1


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (-1, {"family": "poisson"}, r"count at \(2, 3\) is -1"),
        (5, {"family": "binomial", "trials": 4}, r"5 successes at \(2, 3\), but `trials` is 4"),
        (5, {"family": "poisson", "exposure": 0}, r"\(2, 3\) is 5, but `exposure` is 0"),
        (5, {"family": "poisson", "exposure": np.nan}, r"`exposure` at \(0, 0\) is NaN"),
        (np.nan, {"family": "poisson"}, r"NaN at \(2, 3\)"),
        (0, {"family": "poisson", "exposure": 0}, "no cell is observed"),
        (5, {"exposure": 2}, "needs `family`"),
        (5, {"family": "poisson", "method": "sampled"}, "only `method` `exact`"),
        (5, {"standard_errors": True, "block": np.eye(63)}, "cannot go with `block`"),
    ],
)
def test_bad_counts_name_their_cell(change, options, words):
    y = np.zeros(SHAPE)
    y[2, 3] = change
    with pytest.raises(ValueError, match=words):
        kronreg.solve(BASES, y, **options)


def test_the_degrees_of_freedom_of_a_singular_problem():
    seen = np.arange(23)[:, None] + np.zeros(19) == 4
    fit = kronreg.solve(BASES, SURFACE, mask=seen, penalties=PENALTIES, standard_errors=True)
    k = np.kron(*BASES)[seen.ravel()]
    inverse = np.linalg.pinv(k.T @ k + penalty_matrix(BASES, PENALTIES, (1, 1)), 1e-10)
    assert fit.degrees_of_freedom == pytest.approx(np.trace(k @ inverse @ k.T))


def test_zero_exposure_is_a_gap(random):
    y, options, sizes = simulate(random, "poisson")
    unexposed = kronreg.solve(
        BASES, np.nan_to_num(y), family="poisson", exposure=sizes * ~np.isnan(y), ridge=1
    )
    assert_allclose(unexposed.x, kronreg.solve(BASES, y, ridge=1, **options).x, atol=1e-12)


@pytest.mark.parametrize("tune", ["none", "penalties"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_separation_ends_with_a_warning(family, tune):
    y = np.zeros(SHAPE)
    y[12:] = family == "binomial"
    fit = kronreg.solve(
        BASES,
        y,
        family=family,
        penalties=PENALTIES,
        tune=tune,
        criterion="reml",
        standard_errors=True,
    )
    assert not fit.converged and any("separation" in text for text in fit.warnings)
    assert (
        np.isfinite(fit.x).all() and np.isfinite(fit.standard_errors).all() and fit.deviance < 1e-3
    )


def test_counts_over_many_orders_of_magnitude(random):
    line = np.c_[np.ones(40), np.linspace(-1, 1, 40)]
    y = random.poisson(np.exp(8 + 20 * line[:, 1]))
    y[0] = 1000
    fit = kronreg.solve([line], y, family="poisson", exposure=1e-30)
    residuals = y - 1e-30 * np.exp(line @ fit.x)
    assert fit.converged and np.abs(line.T @ residuals).max() < 1e-12 * y.sum()


def test_the_threads_do_not_change_the_bits(random):
    y = random.poisson(3, (300, 200))
    first, second = (
        kronreg.smooth(y, family="poisson", splines=(40, 30), threads=n) for n in (1, 3)
    )
    assert_array_equal(first.model, second.model)


def test_swedish_mortality(data):
    table = np.load(data / "sweden_mortality.npz")
    fit = kronreg.smooth(
        table["deaths"],
        [table["age"], table["year"]],
        family="poisson",
        exposure=table["exposure"],
        splines=(21, 25),
    )
    assert_allclose(fit.strengths, [28.424, 1.1104], rtol=1e-2)
    assert_allclose([fit.degrees_of_freedom, fit.deviance], [314.60, 21122.95], rtol=1e-3)
    cells = [50, 90], [60, 0]
    assert_allclose(fit.values[cells], [-4.68668, -0.31688], rtol=1e-3)
    assert_allclose(fit.standard_errors[cells], [0.009777, 0.10930], rtol=1e-3)
