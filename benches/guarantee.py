"""How often a sampled solve misses (1 + epsilon), over many seeds."""

from collections.abc import Iterator

import kronreg
import numpy as np
from careful import solve
from datasets import terrain, times
from measure import Array, heading, row

SEEDS, EPSILON = 400, 0.1


def problems() -> Iterator[tuple[str, list[Array], Array, float]]:
    random = np.random.default_rng(1)

    def noisy(factors: list[Array]) -> tuple[list[Array], Array]:
        clean = times(factors, random.standard_normal([a.shape[1] for a in factors]))
        return factors, clean + random.standard_normal(clean.shape)

    def gaussian(*shapes: tuple[int, int]) -> list[Array]:
        return [random.standard_normal(shape) for shape in shapes]

    yield "Gaussian factors", *noisy(gaussian((1000, 16), (900, 15))), 0
    yield "Cauchy factors", *noisy([random.standard_cauchy(s) for s in ((1000, 16), (900, 15))]), 0
    for size in (1e2, 1e4):
        factors, b = noisy(gaussian((1000, 16), (900, 15)))
        b.flat[random.choice(b.size, 20)] += size
        yield f"twenty outliers of {size:g} σ in b", factors, b, 0
    yield "order 3", *noisy(gaussian((110, 7), (100, 6), (90, 5))), 0
    yield "order 4", *noisy(gaussian((36, 5), (32, 4), (30, 4), (28, 3))), 0
    if (found := terrain()) is not None:
        yield "the terrain", *found, 0
    for name, draw in ("Gaussian", random.standard_normal), ("Cauchy", random.standard_cauchy):
        graded = [np.linalg.qr(draw(s)).Q * 0.7 ** np.arange(s[1]) for s in ((1000, 32), (900, 30))]
        yield (
            f"{name} bases under a ridge that damps most directions",
            *noisy([1e3 * a for a in graded]),
            1e10,
        )


def run() -> None:
    heading(f"The guarantee: {SEEDS} seeds at ε = {EPSILON}, δ = 0.01")
    for name, factors, b, ridge in problems():
        best, problem = solve(factors, b.astype(float), ridge), kronreg.Problem(factors)
        least = np.sum((times(factors, best) - b) ** 2) + ridge * np.sum(best**2)
        triangles = [np.linalg.qr(a).R for a in factors]
        options = {"method": "sampled", "epsilon": EPSILON, "ridge": ridge}
        fits = [problem.solve(b, seed=seed, **options) for seed in range(SEEDS)]
        errors = [fit.x - best for fit in fits]
        excess = np.array([np.sum(times(triangles, e) ** 2 + ridge * e**2) for e in errors]) / least
        misses, exact = int(np.sum(excess > EPSILON)), sum(fit.method == "exact" for fit in fits)
        estimate = np.median([fit.estimated_excess for fit in fits])
        measured = (
            f"{misses} misses; median excess {np.median(excess):.4f} (estimated {estimate:.4f}),"
            f" largest {excess.max():.3f}; {exact} ended exact"
        )
        row(name, measured, f"{SEEDS // 100} misses", misses <= SEEDS // 100)
