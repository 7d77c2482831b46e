"""Blocks, constraints and subspaces, against dense least squares."""

import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space


def reference(k, b, ridge=0, block=None, block_response=None, constraints=None, subspace=None):
    """The solution of least norm, and the function that gives the loss."""
    size = k.shape[1]
    block = np.zeros((0, size)) if block is None else block
    target = np.zeros((len(block), *b.shape[1:])) if block_response is None else block_response
    basis = np.eye(size) if constraints is None else null_space(constraints)
    basis = basis if subspace is None else subspace
    rows = np.vstack([k @ basis, block @ basis, np.sqrt(ridge) * np.eye(basis.shape[1])])
    right = np.concatenate([b, target, np.zeros((basis.shape[1], *b.shape[1:]))])
    y = np.linalg.pinv(rows, 1e-11) @ right

    def loss(fit):
        ours = basis.T @ fit.x if subspace is None else fit.y
        return np.sum((rows @ ours - right) ** 2)

    return basis @ y, np.sum((rows @ y - right) ** 2), loss


def terms(random, kind, size, sides=()):
    def redundant(count):
        rows = random.normal(size=(count, size))
        return np.vstack([rows, rows[0] - rows[1]])

    def block(count):
        return {
            "block": redundant(count),
            "block_response": random.normal(size=(count + 1, *sides)),
        }

    return {
        "block": block(3),
        "tall block": block(2 * size),
        "constraints": {"constraints": redundant(4)},
        "all constrained": {"constraints": redundant(size)},
        "block and constraints": block(2) | {"constraints": redundant(2)},
        "subspace": {"subspace": redundant(5).T},
        "block and subspace": block(2) | {"subspace": redundant(5).T},
    }[kind]


KINDS = [
    "block",
    "tall block",
    "constraints",
    "block and constraints",
    "subspace",
    "block and subspace",
]


@pytest.mark.parametrize("ridge", [0, 0.7])
@pytest.mark.parametrize("kind", [*KINDS, "all constrained"])
@pytest.mark.parametrize("factors", ["tall", "wide", "zero"])
def test_exact(random, factors, kind, ridge):
    a1 = random.normal(size=(3 if factors == "wide" else 9, 5)) * (factors != "zero")
    a2 = random.normal(size=(7, 4))
    k, given = np.kron(a1, a2), terms(random, kind, 20, (2,))
    b = random.normal(size=(len(k), 2))
    x, least, _ = reference(k, b, ridge, **given)
    fit = kronreg.solve([a1, a2], b, ridge=ridge, **given)
    assert_allclose(fit.x, x, atol=1e-10)
    assert fit.loss == pytest.approx(least, rel=1e-10)


@pytest.mark.parametrize("ridge", [0, 0.7])
@pytest.mark.parametrize("kind", [*KINDS, "all constrained"])
@pytest.mark.parametrize("factors", ["tall", "wide", "splines", "tiny", "zero"])
def test_with_weights_on_cells(random, factors, kind, ridge):
    a1 = random.normal(size=(3 if factors == "wide" else 19, 5))
    a1 = kronreg.bspline_basis(np.arange(19), 5, 1) if factors == "splines" else a1
    a1, a2 = a1 * {"zero": 0, "tiny": 1e-3}.get(factors, 1), random.normal(size=(7, 4))
    k, given = np.kron(a1, a2), terms(random, kind, 20, (2,))
    b = random.normal(size=(len(k), 2))
    weights = random.random(len(k)) * (random.random(len(k)) < 0.8)
    roots = np.sqrt(weights)[:, None]
    x, least, _ = reference(roots * k, roots * b, ridge, **given)
    fit = kronreg.solve([a1, a2], b, ridge=ridge, weights=weights, **given)
    assert_allclose(fit.x, x, atol=1e-9 * max(1, abs(x).max()))
    assert fit.loss == pytest.approx(least, rel=1e-9) and fit.converged
    if "subspace" in given:
        assert_allclose(fit.y, np.linalg.pinv(given["subspace"], 1e-11) @ fit.x, atol=1e-9)


@pytest.mark.parametrize("kind", ["block", "block and constraints", "subspace"])
def test_with_gaps_and_penalties_where_the_solver_iterates(random, kind):
    factors = [random.normal(size=(45, 30)), random.normal(size=(40, 25))]
    k, given = np.kron(*factors), terms(random, kind, 750)
    b, seen = random.normal(size=len(k)), random.random(len(k)) < 0.9
    penalty = kronreg.difference_matrix(30)
    rows = np.vstack([k[seen], np.kron(penalty, np.eye(25))])
    x, least, _ = reference(rows, np.r_[b[seen], np.zeros(700)], **given)
    gaps = np.where(seen, b, np.nan)
    fit = kronreg.solve(factors, gaps, missing="skip", penalties=[penalty, None], **given)
    assert_allclose(fit.x, x, atol=1e-9)
    assert fit.loss == pytest.approx(least, rel=1e-10)
    assert fit.iterations > 5 or kind == "subspace"


@pytest.mark.parametrize("method", ["sampled", "sketch-direct"])
@pytest.mark.parametrize("kind", KINDS)
def test_sampled(random, kind, method):
    factors = [random.normal(size=(200, 5)), random.normal(size=(150, 4))]
    k, given = np.kron(*factors), terms(random, kind, 20)
    b = k @ random.normal(size=20) + random.normal(size=len(k))
    _, least, loss = reference(k, b, 0.5, **given)
    for seed in range(10):
        fit = kronreg.solve(
            factors, b, ridge=0.5, method=method, seed=seed, exact_loss=True, **given
        )
        assert fit.method == method
        assert fit.loss == pytest.approx(loss(fit), rel=1e-9)
        assert fit.loss <= 1.1 * least
        assert_allclose(given.get("constraints", np.zeros(20)) @ fit.x, 0, atol=1e-13)


def test_constraints_hold_to_rounding_on_ill_conditioned_factors(random):
    factors, rows = [np.vander(np.linspace(0, 1, 50), 9)] * 2, random.normal(size=(3, 81))
    x = kronreg.solve(factors, random.normal(size=2500), constraints=rows).x
    assert np.linalg.norm(rows @ x) < 1e-14 * np.linalg.norm(x)


def test_one_factor_is_sketch_and_solve_ridge_regression(random):
    a, b = random.standard_t(3, size=(50_000, 12)), random.normal(size=50_000)
    _, least, loss = reference(a, b, 3.0)
    fit = kronreg.solve([a], b, ridge=3.0, method="sampled")
    assert fit.entries_read < 2000
    assert loss(fit) <= 1.1 * least


def test_sketch_direct_solves_the_same_sample(random):
    factors, b = [np.vander(np.linspace(0, 1, 300), 7)] * 2, random.normal(size=(300, 300))
    direct = kronreg.solve(factors, b, method="sketch-direct", samples=3000)
    iterated = kronreg.solve(factors, b, samples=3000, tolerance=1e-24)
    assert direct.iterations <= 2
    assert_allclose(direct.x, iterated.x, atol=1e-8 * abs(iterated.x).max())


def test_ask_and_tell(random):
    factors, b = [random.normal(size=(n, 3)) for n in (300, 200)], random.normal(size=(300, 200, 2))
    rows = random.permutation(kronreg.ask(factors, samples=400, seed=3))
    fit = kronreg.tell(factors, rows, b[tuple(rows.T)], samples=400, seed=3)
    assert_allclose(fit.x, kronreg.solve(factors, b, samples=400, seed=3).x)
    assert set(map(tuple, rows)) < set(map(tuple, kronreg.ask(factors, samples=20_000, seed=3)))
    with pytest.raises(ValueError, match="no value for row"):
        kronreg.tell(factors, rows, b[tuple(rows.T)], samples=400, seed=4)


def test_bad_terms(random):
    factors, b = [np.eye(3), np.eye(2)], np.ones(6)
    for words, options in [
        ("`block` has 5 columns, but x has 6", {"block": np.ones((2, 5))}),
        ("`block_response` has shape", {"block": np.ones((2, 6)), "block_response": np.ones(3)}),
        ("`constraints` holds NaN", {"constraints": np.full((1, 6), np.nan)}),
        ("`subspace` has 5 rows", {"subspace": np.ones((5, 2))}),
        ("not both", {"subspace": np.eye(6), "constraints": np.ones(6)}),
        ("must be an array", {"block": 3}),
    ]:
        with pytest.raises(ValueError, match=words):
            kronreg.solve(factors, b, **options)
