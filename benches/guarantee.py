"""How often a sampled solve misses (1 + epsilon), over many seeds."""

from collections.abc import Iterator

import numpy as np
from datasets import terrain, times
from features import Feature, Trials
from measure import Array, heading, row

SEEDS, EPSILON = 400, 0.1
FEATURE_SEEDS = 2000
# A bright corner of 20 × 20 cells, and ten of the hardest cases of `features.search`.
HARDEST = [
    Feature("patch", "corner", 0.0666, 8, 2, 0, 0),
    Feature("edge", "corner", 0.044, 8, 2, 0, 0),
    Feature("edge", "corner", 0.044, 8, 2, 3, 0),
    Feature("edge", "side", 0.004, 8, 2, 3, 0),
    Feature("edge", "middle", 0.004, 8, 2, 3, 0),
    Feature("edge", "side", 0.004, 8, 3, 3, 0),
    Feature("edge", "side", 0.004, 16, 2, 3, 0),
    Feature("peak", "corner", 0.037, 8, 2, 3, 0),
    Feature("peak", "corner", 0.035, 16, 2, 3, 0),
    Feature("patch", "middle", 0.616, 8, 2, 3, 0),
    Feature("line", "corner", 0.04, 16, 2, 0, 0),
]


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


def ordinary_problems() -> None:
    heading(f"The guarantee: {SEEDS} seeds at ε = {EPSILON}, δ = 0.01")
    for name, factors, b, ridge in problems():
        excess, fits = Trials(factors, b.astype(float), ridge).run(SEEDS, EPSILON, 0.01)
        misses, exact = int(np.sum(excess > EPSILON)), sum(fit.method == "exact" for fit in fits)
        estimate = np.median([fit.estimated_excess for fit in fits])
        measured = (
            f"{misses} misses; median excess {np.median(excess):.4f} (estimated {estimate:.4f}),"
            f" largest {excess.max():.3f}; {exact} ended exact"
        )
        row(name, measured, f"{SEEDS // 100} misses", misses <= SEEDS // 100)

    _, factors, b, _ = next(problems())
    unknowns = factors[0].shape[1] * factors[1].shape[1]
    fits = Trials(factors, b, 0).run(20, EPSILON, 0.01)[1]
    size = max(fit.samples for fit in fits) * EPSILON / unknowns
    row("rows drawn for Gaussian factors", f"{size:.2f} R / ε", "4.5 R / ε", size <= 4.5)


def local_features() -> None:
    deltas = [0.1, 0.01, 0.001]
    heading(f"Local features: misses in {FEATURE_SEEDS} seeds, at δ = {deltas}")
    for feature in HARDEST:
        trials, parts, met, exact = Trials.of(feature), [], True, 0
        for epsilon in 0.1, 0.5:
            runs = [trials.run(FEATURE_SEEDS, epsilon, delta) for delta in deltas]
            misses = [int(np.sum(excess > epsilon)) for excess, _ in runs]
            exact += sum(fit.method == "exact" for _, fits in runs for fit in fits)
            parts.append(f"{', '.join(map(str, misses))} at ε = {epsilon}")
            met &= all(m <= d * FEATURE_SEEDS for m, d in zip(misses, deltas, strict=True))
        row(str(feature), "; ".join([*parts, f"{exact} ended exact"]), "200, 20, 2", met)


def run() -> None:
    ordinary_problems()
    local_features()
