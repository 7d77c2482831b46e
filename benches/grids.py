"""Missing cells, penalties, cross-validation and sparse tensors."""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import kronreg
import numpy as np
import pyttb
import tensorly.decomposition
from datasets import holed_terrain, load, times
from measure import Array, heading, peak_memory, race, require, row, speedup
from scipy.linalg import solveh_banded

PATIENCE = 20.0


def by_scipy(bases: list[Array], z: Array, penalty: Array) -> Array:
    """The normal equations from the row-wise products of the bases, by a banded Cholesky factor."""
    seen, count, square = ~np.isnan(z), len(penalty.T), penalty.T @ penalty
    band = np.zeros((3 * count + 4, count, count))
    for first in range(4):
        left = (bases[0][:, first:] * bases[0][:, : count - first]).T @ seen
        for second in range(0 if first == 0 else -3, 4):
            columns = np.arange(max(0, -second), count - max(0, second))
            right = bases[1][:, columns] * bases[1][:, columns + second]
            band[first * count + second, : count - first, columns] = (left @ right).T
    for distance in range(3):
        band[distance * count, : count - distance] += np.diagonal(square, distance)[:, None]
        band[distance, :, : count - distance] += np.diagonal(square, distance)
    right_side = (bases[0].T @ np.nan_to_num(z) @ bases[1]).ravel()
    x: Array = solveh_banded(
        band.reshape(len(band), -1), right_side, lower=True, check_finite=False
    )
    return x


def hole() -> None:
    if (z := holed_terrain()) is None:
        return
    bases, penalty = (
        [kronreg.bspline_basis(np.arange(n), 100) for n in z.shape],
        kronreg.difference_matrix(100),
    )
    ours = partial(kronreg.solve, bases, z, missing="skip", penalties=[penalty] * 2)
    peer = partial(by_scipy, bases, z, penalty)
    seconds, found = race({"ours": ours, "peer": peer}, 5, with_scipy=["peer"])
    apart = np.max(abs(found["ours"].x.ravel() / found["peer"] - 1))
    require(apart < 1e-6, "x is SciPy's")
    case = "the terrain with a hole, against `solveh_banded`"
    speedup(case, seconds["ours"], seconds["peer"], 1, f"agreeing to {apart:.0e}")


def cube_problem() -> Callable[[], kronreg.Fit]:
    random, t = np.random.default_rng(0), np.linspace(0, 3, 200)
    b = np.sin(t[:, None, None] * t[:, None] + t) + random.normal(0, 0.1, (200, 200, 200))
    b[random.random(b.shape) < 0.3] = np.nan
    bases, penalties = [kronreg.bspline_basis(t, 30)] * 3, [kronreg.difference_matrix(30)] * 3
    return partial(kronreg.solve, bases, b, missing="skip", penalties=penalties)


def cube() -> None:
    fit, share = cube_problem()(), peak_memory(cube_problem)[0] / (8 * 200**3)
    measured = (
        f"{fit.iterations} iterations in {fit.seconds:.2g} s; {share:.2f} of b in further memory"
    )
    row(
        "a 200³ grid, 30% missing, 30³ splines",
        measured,
        "converges, 3",
        fit.converged and share < 2,
    )


def path() -> None:
    random = np.random.default_rng(0)
    factors, b = (
        [random.standard_normal((8192, 32)) for _ in range(2)],
        random.standard_normal((8192, 8192)),
    )
    many = partial(kronreg.ridge_path, factors, b, np.logspace(0, 9, 100))
    seconds, _ = race({"many": many, "one": partial(kronreg.solve, factors, b, ridge=1.0)}, 9)
    ratio = seconds["many"] / seconds["one"]
    row(
        "100 ridges with scores, n = 8192, d = 32",
        f"{ratio:.2f} of one solve ({seconds['one']:.2g} s)",
        "1.5",
        ratio <= 1.5,
    )


def completion() -> None:
    if (x := load("indian_pines.npy")) is None:
        return
    x, rank = np.ascontiguousarray(x, float), (16, 16, 8)
    seen = np.random.default_rng(0).random(x.shape) < 0.1
    theirs = partial(
        tensorly.decomposition.tucker, x * seen, rank, mask=seen, init="random", random_state=0
    )
    seconds, found = race(
        {"ours": partial(kronreg.tucker, x * seen, rank, mask=seen), "TensorLy": theirs}, 2
    )
    ours, peer = (
        float(np.linalg.norm((times(m[1], m[0]) - x)[~seen]) / np.linalg.norm(x[~seen]))
        for m in found.values()
    )
    require(ours <= min(peer, 0.06556), "the hidden cells are as good as TensorLy's")
    note = f"TensorLy; hidden-cell error {ours:.5f} against {peer:.5f}"
    speedup("Indian Pines, 10% observed", seconds["ours"], seconds["TensorLy"], 5, note)


def sparse_cells() -> tuple[Array, Array]:
    """Ten planted blocks of 30³ cells among uniform noise: a million nonzeros in all."""
    random = np.random.default_rng(0)
    blocks = [
        np.stack(np.meshgrid(*random.choice(10_000, (3, 30), replace=False)), -1).reshape(-1, 3)
        for _ in range(10)
    ]
    at = np.vstack([*blocks, random.integers(0, 10_000, (730_000, 3))])
    values = np.r_[np.repeat(np.linspace(1, 2, 10), 27_000), random.standard_normal(730_000)]
    at, first = np.unique(at, axis=0, return_index=True)
    return at, values[first]


def sparse_problem() -> Callable[[], Any]:
    return partial(kronreg.tucker, kronreg.Sparse(*sparse_cells(), [10_000] * 3), 10)


def by_pyttb() -> float:
    at, values = sparse_cells()
    np.random.seed(0)  # noqa: NPY002 (pyttb draws its start from the global generator)
    x, start = pyttb.sptensor(at, values[:, None], (10_000,) * 3), time.perf_counter()
    pyttb.tucker_als(x, (10, 10, 10), printitn=0)
    return time.perf_counter() - start


def sparse_tensor() -> None:
    (seconds, found), (_, peak) = race({"ours": sparse_problem()}, 3), peak_memory(sparse_problem)
    planted = 27_000 * np.sum(np.linspace(1, 2, 10) ** 2) / np.sum(sparse_cells()[1] ** 2)
    require(found["ours"].relative_error <= 1.001 * np.sqrt(1 - planted), "the blocks are found")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            peer, words = pool.apply_async(by_pyttb).get(PATIENCE + 10), "pyttb took"
        except multiprocessing.TimeoutError:
            peer, words = PATIENCE, "pyttb had not finished after"
    measured = f"{seconds['ours']:.2g} s and {peak / 1e6:.0f} MB; {words} {peer:.2g} s"
    row(
        "a sparse 10,000³ tensor, rank 10",
        measured,
        "3×, 1 GB",
        peer >= 3 * seconds["ours"] and peak < 1e9,
    )


def run() -> None:
    heading("Real grids")
    for case in hole, cube, path, completion, sparse_tensor:
        case()
