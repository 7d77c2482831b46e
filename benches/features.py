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
            f"a {self.kind} {self.width:g} wide, {self.place}, {self.splines}{'²³'[self.order - 2]}"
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


def candidates() -> Iterator[Feature]:
    """The widths lie around the hardest: that at which missing the feature costs epsilon."""
    widths = {
        2: {"corner": [0.04, 0.08, 0.2], "side": [0.16, 0.25, 0.5], "middle": [0.34, 0.6, 1]},
        3: {"corner": [0.1, 0.17, 0.3], "side": [0.3, 0.45, 0.7], "middle": [0.5, 0.7, 1]},
    }
    for (splines, order), kind, place in itertools.product(
        [(8, 2), (16, 2), (8, 3), (32, 2)], ["patch", "peak", "edge", "line"], PLACES
    ):
        for width in widths[order][place]:
            for noise, ridge in (0, 0), (0.1, 0), (3, 0), (3, 0.1):
                yield Feature(kind, place, width, splines, order, noise, ridge)


def search(epsilon: float = 0.1, delta: float = 0.1) -> None:
    """Prints each case's largest and mean excess. Smaller problems get more seeds."""
    for feature in candidates():
        seeds = max(12, 6400 // feature.splines**feature.order)
        excess, fits = Trials.of(feature).run(seeds, epsilon, delta)
        exact = sum(fit.method == "exact" for fit in fits)
        print(f"{excess.max():.4f} {excess.mean():.4f} {exact} exact {feature!r}", flush=True)


if __name__ == "__main__":
    search()
