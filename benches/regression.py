"""Regression on the paper's problem, against careful NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import kronreg
import numpy as np
from measure import Array, heading, peak_flops, peak_memory, race, reader, require, row, speedup

N, RIDGE = 16384, 1e-3


def paper_factors(d: int, n: int = N) -> list[Array]:
    random = np.random.RandomState(0)
    return [random.normal(1, 0.001, (n, d)) for _ in range(2)]


def thin_svd(a: Array) -> tuple[Array, Array, Array]:
    """By CholeskyQR2, which for a very tall matrix is far quicker than `svd`, and as accurate."""
    q, r = a, np.eye(a.shape[1], dtype=a.dtype)
    for _ in range(2):
        step = np.linalg.cholesky(q.T @ q, upper=True)
        q, r = q @ np.linalg.inv(step), step @ r
    u, sigma, vt = np.linalg.svd(r)
    return q @ u, sigma, vt


def careful_numpy(factors: list[Array], b: Array, ridge: float, left_first: bool = True) -> Array:
    """The paper's factors are too ill-conditioned for their Gram matrices."""
    (u1, s1, v1), (u2, s2, v2) = map(thin_svd, factors)
    projection = u1.T @ b @ u2 if left_first else u1.T @ (b @ u2)
    sigma = np.outer(s1, s2)
    x: Array = v1.T @ (projection * sigma / (sigma**2 + ridge)) @ v2
    return x


def loss(factors: list[Array], b: Array, x: Array) -> float:
    left, right = factors[0] @ x, factors[1].T
    blocks = (left[i : i + 512] @ right - b[i : i + 512] for i in range(0, N, 512))
    return float(sum(np.vdot(block, block) for block in blocks) + RIDGE * np.vdot(x, x))


def entrants(factors: list[Array], b: Array) -> dict[str, Callable[[], Any]]:
    return {
        "exact": lambda: kronreg.solve(factors, b, ridge=RIDGE),
        "left": partial(careful_numpy, factors, b, RIDGE, True),
        "right": partial(careful_numpy, factors, b, RIDGE, False),
    }


def thin(b: Array, order: str, flops: float) -> None:
    factors = paper_factors(8)
    times, results = race(entrants(factors, b) | {"read": reader(b)}, 9)
    require(np.allclose(results["exact"].x, results["left"], rtol=1e-6, atol=0), "x is NumPy's")
    speedup(f"exact, d = 8, {order} order", times["exact"], min(times["left"], times["right"]), 1.3)
    share, rate = times["read"] / times["exact"], b.nbytes / times["exact"] / 1e9
    busy = (
        18 * b.size / times["exact"] / flops
    )  # Eight multiply-adds for each entry, and one for |b|².
    measured = f"{share:.0%} ({rate:.1f} of {rate / share:.1f} GB/s); {busy:.0%} of peak arithmetic"
    row("the same, as a share of the read bandwidth", measured, "70%", share >= 0.7)


def wide(b: Array) -> float:
    factors = paper_factors(64)
    sampled = {"sampled": lambda: kronreg.solve(factors, b, ridge=RIDGE, epsilon=0.1)}
    times, results = race(entrants(factors, b) | sampled, 7)
    peer, least = min(times["left"], times["right"]), loss(factors, b, results["left"])
    require(loss(factors, b, results["exact"].x) <= least * (1 + 1e-6), "the exact loss is NumPy's")
    speedup("exact, d = 64", times["exact"], peer, 1.1)
    ratio = loss(factors, b, results["sampled"].x) / least
    require(ratio <= 1.1 and results["sampled"].method == "sampled", "the sample meets epsilon")
    speedup("sampled, d = 64, ε = 0.1", times["sampled"], peer, 6, f"loss {ratio:.3f} of the least")
    return peer


def callback_problem() -> Callable[[], kronreg.Fit]:
    """b is the sum of a term within the range of K, and noise of variance 1."""
    random = np.random.default_rng(0)
    factors = [random.standard_normal((100_000, 16)) for _ in range(3)]
    signals = [factor @ random.standard_normal(16) for factor in factors]

    def entries(at: Array) -> Array:
        signal: Array = signals[0][at[:, 0]] * signals[1][at[:, 1]] * signals[2][at[:, 2]]
        signal += np.sqrt(2) * np.sin(at @ [12.9898, 78.233, 37.719])
        return signal

    return lambda: kronreg.solve(factors, entries, epsilon=0.1)


def exact_problem(d: int) -> Callable[[], kronreg.Fit]:
    return partial(kronreg.solve, paper_factors(d), np.ones((N, N)), ridge=RIDGE)


def run() -> None:
    flops = peak_flops()
    heading(f"Regression (peak arithmetic {flops / 1e9:.1f} GFLOP/s)")
    b = np.ones((N, N))
    thin(b, "C", flops)
    thin(b.T, "Fortran", flops)
    peer = wide(b)

    times, results = race({"callback": callback_problem()}, 3)
    fit, seconds, (_, peak) = results["callback"], times["callback"], peak_memory(callback_problem)
    require(fit.converged and 0.95 < fit.loss / 1e15 < 1.1, "the loss is near that of the noise")
    measured = f"{seconds:.3g} s, {seconds / peer:.2f} of the peer's time at d = 64"
    row("callback, 10¹⁵ rows, ε = 0.1", measured, "2", seconds <= 2 * peer)
    row("the same, peak of the whole process", f"{peak / 1e6:.0f} MB", "500 MB", peak < 500e6)
    for d in (8, 64):
        added, _ = peak_memory(exact_problem, d)
        measured = f"{added / b.nbytes:.1%} of b ({added / 1e6:.0f} MB)"
        row(f"memory beyond the inputs, exact, d = {d}", measured, "5%", added < 0.05 * b.nbytes)
