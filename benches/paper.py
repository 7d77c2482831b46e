"""The experiments of Fahrbach, Fu and Ghadiri (2022). Each figure comes from one run."""

import time
from functools import partial

import kronreg
import numpy as np
from datasets import load, video
from matplotlib.figure import Figure
from measure import Array
from plots import save

from regression import RIDGE, paper_factors

# The losses in the paper's table: the least, and that of FastKroneckerRegression.
PRINTED = {
    (8, 1024): (0.2531, 0.2636),
    (8, 16384): (66.6618, 72.6006),
    (16, 1024): (0.1306, 0.1328),
    (16, 16384): (33.3611, 34.4764),
    (64, 1024): (0.031, 0.032),
    (64, 4096): (0.507, 0.520),
    (64, 16384): (8.238, 8.608),
}
SIDES = [128 << step for step in range(8)]


def table(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def line(*cells: object) -> None:
    texts = [
        f"{cell:.4g}" if isinstance(cell, float) else "" if cell is None else str(cell)
        for cell in cells
    ]
    print(f"| {' | '.join(texts)} |", flush=True)


def naive(factors: list[Array], b: Array) -> tuple[float, float]:
    """The paper's baseline, the normal equations of the explicit product: its loss and time."""
    start, k = time.perf_counter(), np.kron(*factors)
    x = np.linalg.solve(k.T @ k + RIDGE * np.eye(k.shape[1]), k.T @ b.ravel())
    seconds = time.perf_counter() - start
    return float(np.sum((k @ x - b.ravel()) ** 2) + RIDGE * x @ x), seconds


def regression_cell(d: int, n: int, b: Array) -> dict[str, tuple[float, float]]:
    factors, cell = paper_factors(d, n), {}
    if (n * d) ** 2 <= 2**26 and d <= 32:
        cell["naive"] = naive(factors, b)
    paper = {"bound_scale": 1e-5, "uniform_share": 0, "iteration": "richardson"}
    runs = {"exact": {}, "sampled": paper, "sketch-direct": paper | {"method": "sketch-direct"}}
    # The direct solve's time hardly depends on n, and at d = 64 it is long.
    for name in runs if d < 64 or n in (1024, 16384) else ("exact", "sampled"):
        fit = kronreg.solve(factors, b, ridge=RIDGE, **runs[name])
        blocks = (factors[0][i : i + 512] @ fit.x @ factors[1].T - 1 for i in range(0, n, 512))
        loss = sum(np.vdot(block, block) for block in blocks) + RIDGE * np.vdot(fit.x, fit.x)
        cell[name] = float(loss), fit.seconds
    return cell


def regression() -> None:
    names, ones = ["naive", "exact", "sampled", "sketch-direct"], np.ones(SIDES[-1] ** 2)
    table("d", "n", *names, "printed: least", "printed: sampled")
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, d in zip(figure.subplots(1, 4, sharey=True), (8, 16, 32, 64), strict=True):
        cells = {n: regression_cell(d, n, ones[: n * n].reshape(n, n)) for n in SIDES}
        for n, cell in cells.items():
            line(
                d,
                n,
                *(cell[name][0] if name in cell else None for name in names),
                *PRINTED.get((d, n), (None, None)),
            )
        for name in names:
            sides = [n for n in SIDES if name in cells[n]]
            axes.loglog(sides, [cells[n][name][1] for n in sides], "o-", label=name, markersize=3)
        axes.set(title=f"d = {d}", xlabel="n", ylabel="seconds" if d == 8 else "")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    save(figure, "paper")


def growth() -> None:
    """With a callback and many rows, so that few sampled rows share an index."""
    table("R", "samples", "seconds", "exponent since the line above")
    random, before = np.random.default_rng(0), None
    for d in 16, 32, 64, 128:
        problem = kronreg.Problem([random.standard_normal((200_000, d)) for _ in range(2)])
        fits = [
            problem.solve(lambda at: np.sin(at @ [12.9898, 78.233]), epsilon=0.1) for _ in range(3)
        ]
        seconds = min(fit.seconds for fit in fits)
        line(
            d * d,
            fits[0].samples,
            seconds,
            before and f"{np.log(seconds / before) / np.log(4):.2f}",
        )
        before = seconds


def tucker() -> None:
    """Five sweeps with exact factor updates, as in the paper: the error, and the seconds."""
    counts = 1024, 4096, 16384
    table("data", "rank", "HOOI", "ALS", *(f"core from {count}" for count in counts))
    cases: list[tuple[str, Array, list[tuple[int, ...]]]]
    cases = [("the video", video(), [(4, 4, 2, 2), (8, 4, 4, 2), (8, 8, 8, 3)])]
    if (pines := load("indian_pines.npy")) is not None:
        cases.insert(0, ("Indian Pines", pines, [(4, 4, 4), (8, 8, 4), (8, 8, 8), (16, 16, 8)]))
    for name, x, ranks in cases:
        for rank in ranks:
            run = partial(kronreg.tucker, x, rank, max_iterations=5, tolerance=0)
            sampled = partial(run, ridge=RIDGE, factor_update="exact", exact_loss=True)
            found = [
                run(),
                run(ridge=RIDGE),
                *(sampled(samples=s) if s > np.prod(rank) else None for s in counts),
            ]
            line(name, rank, *(t and f"{t.relative_error:.4f} ({t.seconds:.2g} s)" for t in found))


def run() -> None:
    regression()
    growth()
    tucker()
