"""Counts with standard errors, `smooth`, bounds and non-negative Tucker."""

import os
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import kronreg
import numpy as np
import tensorly.decomposition
from datasets import holed_terrain, load, sweden
from grids import by_scipy
from measure import WORK, Array, heading, peak_memory, race, require, row, speedup
from scipy import ndimage

from tucker import error


def by_mgcv(table: dict[str, Array]) -> list[float]:
    """Its seconds, deviance and degrees of freedom, with the threads in mgcv or in the BLAS."""
    columns = [
        *np.meshgrid(table["age"], table["year"], indexing="ij"),
        table["deaths"],
        table["exposure"],
    ]
    cells = np.stack([column.ravel() for column in columns], 1)
    WORK.mkdir(parents=True, exist_ok=True)
    path = WORK / "mortality.csv"
    np.savetxt(
        path, cells[cells[:, 3] > 0], delimiter=",", header="age,year,deaths,exposure", comments=""
    )
    threads, runs = kronreg.info()["threads"], []
    for own, of_blas in (threads, 1), (1, threads):
        words = ["Rscript", str(Path(__file__).with_name("mortality.R")), str(path), str(own)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(of_blas)}
        runs.append(
            [float(word) for word in subprocess.check_output(words, env=environment).split()]
        )
    return min(runs)


def mortality() -> None:
    if (table := sweden()) is None:
        return
    coordinates = [table["age"], table["year"]]
    ours = partial(
        kronreg.smooth,
        table["deaths"],
        coordinates,
        family="poisson",
        exposure=table["exposure"],
        splines=(21, 25),
    )
    (seconds, found), (peer, deviance, freedom) = race({"ours": ours}, 7), by_mgcv(table)
    fit = found["ours"]
    require(abs(fit.deviance / deviance - 1) < 0.01, "the deviance is mgcv's")
    note = f"{fit.degrees_of_freedom:.0f} degrees of freedom against {freedom:.0f}"
    speedup("Swedish deaths, against mgcv's `bam`", seconds["ours"], peer, 10, note)


def terrain_problem(zoom: float) -> Callable[[], kronreg.Smooth]:
    z = holed_terrain()
    assert z is not None
    heights = ndimage.zoom(np.nan_to_num(z, nan=float(np.nanmean(z))), zoom)
    return partial(
        kronreg.smooth, np.where(ndimage.zoom(np.isnan(z), zoom, order=0), np.nan, heights)
    )


def terrain() -> None:
    if (z := holed_terrain()) is None:
        return
    bases = [kronreg.bspline_basis(np.arange(n), 100) for n in z.shape]
    entrants: dict[str, Callable[[], Any]] = {
        "ours": partial(kronreg.smooth, z),
        "peer": partial(by_scipy, bases, z, kronreg.difference_matrix(100)),
        "large": terrain_problem(10**0.5),
    }
    seconds, found = race(entrants, 3, with_scipy=["peer"])
    require(found["ours"].converged and found["large"].converged, "both have converged")
    note = f"{found['ours'].splines} splines"
    solves = seconds["ours"] / seconds["peer"]
    measured = f"{solves:.1f} times one `solveh_banded` ({seconds['ours']:.3g} s); {note}"
    row("`smooth` on the terrain, with REML and standard errors", measured)
    slower = seconds["large"] / seconds["ours"]
    larger = peak_memory(terrain_problem, 10**0.5)[0] / peak_memory(terrain_problem, 1)[0]
    measured = f"{slower:.1f} times the time, {larger:.1f} times the memory"
    measured += f"; {found['large'].splines} splines"
    row("the same at ten times the cells", measured, "12", max(slower, larger) <= 12)


def by_dual_newton(factors: list[Array], b: Array, ridge: float) -> Array:
    """The method of Butler, Reeds and Dawson, on the singular values above rounding."""
    kept = []
    for factor in factors:
        u, sigma, vt = np.linalg.svd(factor, full_matrices=False)
        rank = np.sum(sigma > 1e-8 * sigma[0])
        kept.append((u[:, :rank], sigma[:rank, None] * vt[:rank]))
    (u1, k1), (u2, k2) = kept
    k, data = np.kron(k1, k2), (u1.T @ b @ u2).ravel()

    def dual_loss(c: Array) -> float:
        return float(np.sum((c @ k).clip(0) ** 2) + ridge * c @ c - 2 * c @ data)

    c = np.zeros(len(k))
    for _ in range(200):
        free = k[:, c @ k >= 0]
        step = np.linalg.solve(free @ free.T + ridge * np.eye(len(k)), data) - c
        if np.linalg.norm(step) <= 1e-9 * np.linalg.norm(c):
            break
        loss = dual_loss(c)
        while dual_loss(c + step) > loss:
            step /= 2
        c += step
    return np.reshape((c @ k).clip(0), (k1.shape[1], -1))


def relaxation() -> None:
    """Two peaks of relaxation times, seen by inversion recovery and by a train of echoes."""
    times, ridge = np.logspace(-3, 1, 64), 0.01
    recovery = 1 - 2 * np.exp(-np.logspace(-3, 1, 32)[:, None] / times)
    factors = [recovery, np.exp(-1e-3 * np.arange(1, 4097)[:, None] / times)]
    i, j = np.ogrid[:64, :64]
    x = np.exp(-((i - 25) ** 2 + (j - 20) ** 2) / 18) + np.exp(-((i - 46) ** 2 + (j - 42) ** 2) / 8)
    b = factors[0] @ (x / x.sum()) @ factors[1].T
    b += np.random.default_rng(0).normal(0, 0.005, b.shape)
    ours, found = race({"ours": partial(kronreg.solve, factors, b, ridge=ridge, lower=0)}, 5)
    peer, known = race({"peer": partial(by_dual_newton, factors, b, ridge)}, 3)
    loss, least = (
        np.sum((factors[0] @ x @ factors[1].T - b) ** 2) + ridge * np.sum(x**2)
        for x in (found["ours"].x, known["peer"])
    )
    require(loss <= least * (1 + 1e-6) and found["ours"].x.min() >= 0, "the loss is the peer's")
    note = f"{found['ours'].iterations} steps; the losses differ by {abs(loss / least - 1):.0e}"
    speedup(
        "64×64 non-negative coefficients, against dual Newton", ours["ours"], peer["peer"], 1, note
    )


def nonnegative_pines() -> None:
    if (x := load("indian_pines.npy")) is None:
        return
    x, rank = np.ascontiguousarray(x, float), (16, 16, 8)
    hals: Any = tensorly.decomposition.non_negative_tucker_hals
    ours, found = race({"ours": partial(kronreg.tucker, x, rank, nonnegative=True)}, 5)
    peer, known = race({"peer": partial(hals, x, rank, init="random", random_state=0)}, 1)
    own, theirs = error(x, found["ours"]), error(x, known["peer"])
    require(own <= theirs, "the error is at most TensorLy's")
    note = f"error {own:.5f} against {theirs:.5f}"
    speedup(
        "non-negative Indian Pines, against TensorLy's HALS", ours["ours"], peer["peer"], 15, note
    )


def run() -> None:
    heading("Counts, error bars and constraints")
    for case in mortality, terrain, relaxation, nonnegative_pines:
        case()
