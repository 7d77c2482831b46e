import kronreg
import numpy as np
import pytest
from tensorly.tenalg import multi_mode_dot

SHAPE, RANK = (150, 140, 130), (4, 3, 2)


@pytest.fixture(scope="module")
def x():
    random = np.random.default_rng(0)
    factors = [random.standard_t(4, size=size) for size in zip(SHAPE, RANK, strict=True)]
    clean = multi_mode_dot(random.normal(size=RANK), factors)
    return clean + 0.3 * clean.std() * random.normal(size=SHAPE)


def loss(x, core, factors, ridge):
    penalty = sum(np.sum(a**2) for a in (core, *factors))
    return np.sum((multi_mode_dot(core, factors) - x) ** 2) + ridge * penalty


@pytest.mark.parametrize("ridge", [0, 100])
@pytest.mark.parametrize("core_update", ["sampled", "exact"])
@pytest.mark.parametrize("factor_update", ["fibres", "rows", "exact"])
def test_it_comes_within_epsilon_of_als(x, ridge, core_update, factor_update):
    least = kronreg.tucker(x, RANK, method="als", ridge=ridge).loss
    updates = {"core_update": core_update, "factor_update": factor_update}
    t = kronreg.tucker(x, RANK, method="sampled", ridge=ridge, **updates)
    assert (t.method, t.converged, t.loss_is_exact) == ("sampled", True, False)
    assert loss(x, *t, ridge) < 1.1 * least
    assert t.loss == pytest.approx(loss(x, *t, ridge), rel=0.05)


@pytest.mark.parametrize("ridge", [0, 1e4])
@pytest.mark.parametrize(
    "options", [{}, {"factor_update": "rows"}, {"factor_update": "rows", "iteration": "richardson"}]
)
def test_one_factor_update_is_within_epsilon_of_the_exact_one(x, options, ridge):
    """With the other factors fixed and the core exact, a sweep differs only in that update."""
    start = kronreg.tucker(x, RANK, ridge=1.0).factors
    common = {
        "start": start,
        "fixed": [0, 2],
        "ridge": ridge,
        "core_update": "exact",
        "max_iterations": 1,
    }
    exact = kronreg.tucker(x, **common, factor_update="exact")
    sampled = kronreg.tucker(x, **common, epsilon=0.1, **options)
    assert 1 < loss(x, *sampled, ridge) / loss(x, *exact, ridge) < 1.1


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_a_callback_too_large_to_read(random, scale):
    factors = [random.normal(size=(300, 2)) for _ in range(5)]

    def entries(at):
        return scale * np.prod([a[i] for a, i in zip(factors, at.T, strict=True)], axis=0).sum(
            axis=1
        )

    x = kronreg.Function(entries, [300] * 5)
    t = kronreg.tucker(x, 2, epsilon=0.5)
    at = random.integers(0, 300, (100, 5))
    assert t.converged and t.entries_read < 1e7
    np.testing.assert_allclose(t.entries(at) / scale, entries(at) / scale, atol=1e-8)
    with pytest.raises(ValueError, match="set `epsilon`"):
        kronreg.tucker(x, 2)


def test_the_exact_error_on_request_and_the_same_bits(x):
    one, two = (
        kronreg.tucker(x, RANK, method="sampled", exact_loss=True, threads=n) for n in (1, 3)
    )
    assert one.loss_is_exact and np.array_equal(one.core, two.core)
    assert one.relative_error == pytest.approx(np.sqrt(loss(x, *one, 0) / np.sum(x**2)), rel=1e-10)


def test_bad_input(x):
    for words, tensor, options in [
        ("10 samples cannot determine 24", x, {"samples": 10}),
        ("3 fibres cannot determine", x, {"fibres": 3}),
        ("for method `sampled`", x, {"fibres": 300, "method": "hooi"}),
        ("NaN at", kronreg.Function(lambda at: np.full(len(at), np.nan), SHAPE), {"epsilon": 0.1}),
    ]:
        with pytest.raises(ValueError, match=words):
            kronreg.tucker(tensor, RANK, **options)
    assert "zero" in kronreg.tucker(0 * x, RANK, method="sampled").warnings[0]


@pytest.mark.parametrize("noise", ["even", "where the leverage is"])
@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0.2},
        {"samples": 300, "factor_update": "exact"},
        {"fibres": 60, "core_update": "exact"},
        {"fibres": 100, "factor_update": "rows", "core_update": "exact"},
    ],
)
def test_the_estimated_excess_is_near_the_true_one(x, random, options, noise):
    if noise != "even":
        x = x + 0.5 * x * random.normal(size=SHAPE)
    best = kronreg.tucker(x, RANK, method="als")
    sweeps = {"start": best.factors, "tolerance": 0, "max_iterations": 2, "exact_loss": True}
    fits = [kronreg.tucker(x, method="sampled", seed=n, **sweeps, **options) for n in range(10)]
    true = np.mean([fit.loss for fit in fits]) / best.loss - 1
    assert np.mean([fit.estimated_excess for fit in fits]) == pytest.approx(true, rel=0.35)


def test_exact_updates_have_no_excess(random):
    assert kronreg.tucker(random.normal(size=(4, 4, 4)), 2, method="sampled").estimated_excess == 0
