"""Each feature crossed with each kind of gap, as a multiple of the clean case, worst first."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import kronreg
import numpy as np
from gaps import second_differences
from measure import Array, growth, heading, row
from scipy import sparse

# For each order: about a million cells, the columns of a spline or dense basis, the Tucker rank.
LENGTHS, COLUMNS, RANKS = {2: 1000, 3: 100, 4: 32}, {2: 50, 3: 16, 4: 8}, {2: 20, 3: 10, 4: 5}
GAPS = ["no gaps", "one gap", "30% scattered", "a region", "95% missing"]
TYPES = ["float32", "float16", "int64", "int32", "int16", "int8", "uint8"]
PATIENCE, SHOWN = 6.0, 25


class Case(NamedTuple):
    fit: str
    """`Tucker`, or the kind of basis of a regression."""
    order: int
    gaps: str = "no gaps"
    feature: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.fit, f"order {self.order}", self.gaps, self.feature]))

    def call(self) -> Callable[..., Any]:
        random, length = np.random.default_rng(0), LENGTHS[self.order]
        axes = np.ix_(*[np.linspace(-1, 1, length)] * self.order)
        radius = sum(t**2 for t in axes)
        data = 50 + 30 * np.sin(4 * radius + 3 * axes[0] * axes[-1])
        data += random.normal(0, 2, data.shape)
        options: dict[str, Any] = {}
        if self.feature in TYPES:
            data = data.astype(self.feature)
        if self.gaps != "no gaps":
            draws = random.random(data.shape)
            seen = [draws > draws.min(), draws > 0.3, radius < 0.3 * self.order, draws > 0.95]
            options["mask"] = seen[GAPS.index(self.gaps) - 1]
        if self.feature == "weights":
            options["weights"] = random.uniform(0.5, 2, data.shape)
        if self.feature == "ridge":
            options["ridge"] = 0.1
        if self.feature == "tune":
            options["tune"] = "penalties"
        if self.fit == "Tucker":
            return partial(kronreg.tucker, data, RANKS[self.order], **options)
        basis = self.basis(length)
        if self.feature in ("penalties", "tune"):
            options["penalties"] = [second_differences(basis.shape[1], 1)] * self.order
        return partial(kronreg.solve, [basis] * self.order, data, **options)

    def basis(self, length: int) -> Array | sparse.csr_array:
        if self.fit == "identity":
            return sparse.eye_array(length, format="csr")
        if self.fit == "splines":
            return kronreg.bspline_basis(np.arange(length), COLUMNS[self.order])
        return np.cos(np.outer(np.linspace(0, np.pi, length), np.arange(COLUMNS[self.order])))


def cases() -> Iterator[Case]:
    for order, gaps in itertools.product(LENGTHS, GAPS):
        yield Case("Tucker", order, gaps)
        for basis in "identity", "splines", "dense":
            yield Case(basis, order, gaps, "penalties")
    for gaps, fit in itertools.product(GAPS, ["Tucker", "splines", "dense"]):
        for feature in "weights", "ridge":
            yield Case(fit, 3, gaps, feature)
    for gaps, order in itertools.product(["no gaps", "a region"], [2, 3]):
        yield Case("splines", order, gaps, "tune")
    for gaps, fit, kind in itertools.product(
        ["no gaps", "30% scattered"], ["Tucker", "dense"], TYPES
    ):
        yield Case(fit, 3, gaps, kind)


def measure(case: Case) -> tuple[float, str]:
    """The best time, and what else there is to say."""
    call, start = case.call(), time.perf_counter()

    def stop_when_late(_: object) -> None:
        if time.perf_counter() > start + PATIENCE:
            raise TimeoutError

    results = []
    try:
        added, _ = growth(lambda: lambda: results.append(call(progress=stop_when_late)))
    except TimeoutError:
        return PATIENCE, f"stopped after {PATIENCE:g} s"
    except ValueError as error:
        return 0, f"refused: {str(error).split(';')[0]}"
    while len(results) < 5 and time.perf_counter() < start + 0.3:
        results.append(call())
    seconds, cells = min(result.seconds for result in results), LENGTHS[case.order] ** case.order
    passes, memory = results[0].entries_read / cells, added / cells
    words = f"{seconds:.2g} s, {passes:.0f} passes, {memory:.0f} bytes a cell"
    return seconds, words + ", not converged" * (not results[0].converged)


def run() -> None:
    """A regression on identity bases is set against the plain fit on splines."""
    clean = {
        (fit, order): measure(Case(fit, order))[0]
        for fit, order in itertools.product(["Tucker", "splines", "dense"], LENGTHS)
    }
    found = []
    for case in cases():
        seconds, words = measure(case)
        found.append(
            (seconds / clean[case.fit.replace("identity", "splines"), case.order], case, words)
        )
    found.sort(reverse=True)
    heading(f"The slowest {SHOWN} of {len(found)} cases, and any that were refused")
    for number, (ratio, case, words) in enumerate(found):
        if number < SHOWN or ratio == 0:
            row(str(case), f"{ratio:.0f} times; {words}" if ratio else words)
    row("the median case", f"{found[len(found) // 2][0]:.0f} times")
