"""How often a sampled solve misses (1 + epsilon), over many seeds."""

from collections.abc import Iterator

import kronreg
import numpy as np
from datasets import terrain, times
from measure import Array, heading, row

SEEDS, EPSILON = 400, 0.1


def problems() -> Iterator[tuple[str, list[Array], Array]]:
    random = np.random.default_rng(1)

    def noisy(factors: list[Array]) -> tuple[list[Array], Array]:
        clean = times(factors, random.standard_normal([a.shape[1] for a in factors]))
        return factors, clean + random.standard_normal(clean.shape)

    def gaussian(*shapes: tuple[int, int]) -> list[Array]:
        return [random.standard_normal(shape) for shape in shapes]

    yield "Gaussian factors", *noisy(gaussian((1000, 16), (900, 15)))
    yield "Cauchy factors", *noisy([random.standard_cauchy(s) for s in ((1000, 16), (900, 15))])
    for size in (1e2, 1e4):
        factors, b = noisy(gaussian((1000, 16), (900, 15)))
        b.flat[random.choice(b.size, 20)] += size
        yield f"twenty outliers of {size:g} σ in b", factors, b
    yield "order 3", *noisy(gaussian((110, 7), (100, 6), (90, 5)))
    yield "order 4", *noisy(gaussian((36, 5), (32, 4), (30, 4), (28, 3)))
    if (found := terrain()) is not None:
        yield "the terrain", *found


def run() -> None:
    heading(f"The guarantee: {SEEDS} seeds at ε = {EPSILON}, δ = 0.01")
    for name, factors, b in problems():
        best = times([np.linalg.pinv(a) for a in factors], b.astype(float))
        least = np.sum((times(factors, best) - b) ** 2)
        triangles = [np.linalg.qr(a).R for a in factors]
        problem = kronreg.Problem(factors, method="sampled", epsilon=EPSILON)
        fits = [problem.solve(b, seed=seed) for seed in range(SEEDS)]
        excess = np.array([np.sum(times(triangles, fit.x - best) ** 2) / least for fit in fits])
        misses, exact = int(np.sum(excess > EPSILON)), sum(fit.method == "exact" for fit in fits)
        estimate = np.median([fit.estimated_excess for fit in fits])
        measured = (
            f"{misses} misses; median excess {np.median(excess):.4f} (estimated {estimate:.4f}),"
            f" largest {excess.max():.3f}; {exact} ended exact"
        )
        row(name, measured, f"{SEEDS // 100} misses", misses <= SEEDS // 100)
