"""Local features under spline bases: the hard cases for a sampled solve, and a search among them.

`python benches/features.py | sort -r | head` prints the cases whose excess has the longest tail.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import kronreg
import numpy as np
from datasets import times
from measure import Array

SIDES = {2: 1500, 3: 150}
PLACES = {"corner": (0.0, 0.0, 0.0), "side": (0.0, 0.47, 0.53), "middle": (0.52, 0.47, 0.53)}


class Feature(NamedTuple):
    kind: str
    place: str
    width: float
    """As a share of the distance between knots."""
    splines: int
    order: int
    noise: float
    """The noise's sum of squares over the feature's."""
    ridge: float
    """As a share of the mean squared singular value."""

    def __str__(self) -> str:
        name = (
            f"{self.kind} {self.width:g} wide, {self.place}, {self.splines}{'²³'[self.order - 2]}"
        )
        return name + ", noise" * (self.noise > 0) + ", ridge" * (self.ridge > 0)

    def values(self) -> Array:
        side = SIDES[self.order]
        cells = max(self.width * side / (self.splines - 3), 1)
        starts = PLACES[self.place][: self.order]
        x = [a / cells for a in np.ix_(*(np.arange(side) - round(s * side) for s in starts))]
        inside = [(a >= 0) & (a < 1) for a in x]
        box = np.ones((side,) * self.order)
        if self.kind == "peak":
            box *= np.exp(-2 * sum(a**2 for a in x))
        elif self.kind == "edge":
            box *= (sum(x) >= 0) & (sum(x) < 1) if self.place == "corner" else sum(x) >= 0
        elif self.kind == "line":
            box *= (x[0] == 0) * np.prod(np.broadcast_arrays(*(abs(a) < 4 for a in x[1:])), axis=0)
        else:
            box *= np.prod(np.broadcast_arrays(*inside), axis=0)
        spread = np.sqrt(self.noise * np.mean(box**2))
        box += np.random.default_rng(0).normal(0, spread, box.shape)
        return box


class Trials:
    """Sampled solves of one problem, measured against its exact solution in NumPy."""

    def __init__(self, factors: list[Array], b: Array, ridge: float) -> None:
        self.problem, self.b, self.ridge = kronreg.Problem(factors), b, ridge
        svds = [np.linalg.svd(a, full_matrices=False) for a in factors]
        sigma = np.prod(np.meshgrid(*(svd.S for svd in svds), indexing="ij"), axis=0)
        projection = times([svd.U.T for svd in svds], b)
        self.best = times([svd.Vh.T for svd in svds], projection * sigma / (sigma**2 + ridge))
        self.least = np.sum((times(factors, self.best) - b) ** 2) + ridge * np.sum(self.best**2)
        self.roots = [svd.S[:, None] * svd.Vh for svd in svds]

    @classmethod
    def of(cls, feature: Feature) -> "Trials":
        basis = kronreg.bspline_basis(np.arange(SIDES[feature.order]), feature.splines)
        mean_square = (np.sum(basis**2) / feature.splines) ** feature.order
        return cls([basis] * feature.order, feature.values(), feature.ridge * mean_square)

    def run(self, seeds: int, epsilon: float, delta: float) -> tuple[Array, list[kronreg.Fit]]:
        """The true excess of each seed's solution, and the solutions."""
        options = {"method": "sampled", "epsilon": epsilon, "delta": delta, "ridge": self.ridge}
        fits = [self.problem.solve(self.b, seed=seed, **options) for seed in range(seeds)]
        errors = [fit.x - self.best for fit in fits]
        excess = [np.sum(times(self.roots, e) ** 2) + self.ridge * np.sum(e**2) for e in errors]
        return np.array(excess) / self.least, fits


def barely_mattering(feature: Feature, epsilon: float) -> Feature:
    """The feature at the width at which a sample that misses it altogether just misses epsilon."""
    narrow, wide = 0.0, 1.0
    for _ in range(9):
        width = round((narrow + wide) / 2, 3)
        trials = Trials.of(feature._replace(width=width))
        matters = np.sum(trials.b**2) > (1 + epsilon) * trials.least
        narrow, wide = (narrow, width) if matters else (width, wide)
    return feature._replace(width=wide)


def candidates(epsilon: float) -> Iterator[Feature]:
    for (splines, order), kind, place in itertools.product(
        [(8, 2), (16, 2), (8, 3), (32, 2)], ["patch", "peak", "edge", "line"], PLACES
    ):
        hardest = barely_mattering(Feature(kind, place, 1, splines, order, 0, 0), epsilon)
        for width in hardest.width, 2 * hardest.width:
            for noise, ridge in (0, 0), (3, 0), (0.01, 0.01):
                yield hardest._replace(width=width, noise=noise, ridge=ridge)


def search(delta: float = 0.1) -> None:
    """Prints each case's share of misses and its largest excess. Small problems get more seeds."""
    for epsilon in 0.1, 0.5:
        for feature in candidates(epsilon):
            seeds = max(25, 12_800 // feature.splines**feature.order)
            excess = Trials.of(feature).run(seeds, epsilon, delta)[0] / epsilon
            print(
                f"{np.mean(excess > 1):.3f} {excess.max():.2f} of {epsilon}: {feature!r}",
                flush=True,
            )


if __name__ == "__main__":
    search()
