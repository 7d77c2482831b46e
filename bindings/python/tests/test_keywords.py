"""The keywords of a regression reach the library, as numbers, words, arrays and lists of arrays."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.fixture
def problem(random):
    factors = [random.normal(size=(90, 4)), random.normal(size=(70, 3))]
    b = factors[0] @ random.normal(size=(4, 3)) @ factors[1].T / 9
    return factors, np.kron(*factors), b + random.normal(size=b.shape)


def test_none_stands_for_an_axis_without_weights_or_a_penalty(problem, random):
    (factors, k, b), weights, p = problem, random.random(90), random.normal(size=(2, 3))
    fit = kronreg.solve(factors, b, weights=[weights, None], penalties=[None, p])
    weighted = k.T * weights.repeat(70)
    x = np.linalg.solve(weighted @ k + np.kron(np.eye(4), p.T @ p), weighted @ b.ravel())
    assert_allclose(fit.x.ravel(), x)


def test_a_block_constraints_and_a_subspace(problem, random):
    (factors, k, b), rows = problem, random.normal(size=(2, 12))
    fit = kronreg.solve(factors, b, block=rows, block_response=np.array([5, 7]))
    assert_allclose(fit.x.ravel(), np.linalg.lstsq(np.vstack([k, rows]), np.r_[b.ravel(), 5, 7])[0])
    x = kronreg.solve(factors, b, constraints=rows).x.ravel()
    assert x.any() and abs(rows @ x).max() < 1e-13
    fit = kronreg.solve(factors, b, subspace=rows.T)
    assert_allclose(fit.y, np.linalg.lstsq(k @ rows.T, b.ravel())[0])


def test_tuning_reports_its_choice(problem):
    factors, _, b = problem
    fit = kronreg.solve(factors, b, tune="ridge")
    path = kronreg.ridge_path(factors, b, [fit.ridge])
    assert_allclose([fit.gcv, fit.degrees_of_freedom], [path.gcv[0], path.degrees_of_freedom[0]])
    # BIC charges more for each degree of freedom.
    assert kronreg.solve(factors, b, tune="ridge", criterion="bic").ridge > fit.ridge


def test_a_constant_rate_is_the_total_over_the_exposure_or_the_trials(random):
    ones, sizes = [np.ones((9, 1))], random.integers(5, 20, 9)
    y = random.binomial(sizes, 0.3)
    rate = y.sum() / sizes.sum()
    assert_allclose(kronreg.solve(ones, y, family="poisson", exposure=sizes).x, np.log(rate))
    logit = np.log(rate / (1 - rate))
    assert_allclose(kronreg.solve(ones, y, family="binomial", trials=sizes).x, logit)


@pytest.mark.parametrize(
    "option",
    [{"epsilon": 0.05}, {"delta": 1e-6}, {"bound_scale": 1e-4}, {"iteration": "richardson"}],
)
def test_each_way_of_sampling_finds_another_good_solution(problem, option):
    factors, _, b = problem
    options = {"method": "sampled", "exact_loss": True}
    usual, other = (kronreg.solve(factors, b, **options, **more) for more in ({}, option))
    assert other.method == "sampled" and other.loss != usual.loss
    assert other.loss < 1.1 * kronreg.solve(factors, b).loss


def test_single_precision_reports_its_uncertainty(random):
    factors = [random.random((900, 3)), random.random((700, 2))]
    b = random.random((900, 700), np.float32)
    fit = kronreg.solve(factors, b, precision="single")
    assert 0 < abs(fit.loss - kronreg.solve(factors, b).loss) <= fit.loss_uncertainty
