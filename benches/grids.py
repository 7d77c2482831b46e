"""Missing cells, penalties, cross-validation and sparse tensors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import kronreg
import numpy as np
import pyttb
import tensorly.decomposition
from datasets import holed_terrain, load, times
from measure import Array, heading, peak_memory, race, require, row, speedup
from scipy import sparse
from scipy.sparse.linalg import spsolve


def by_scipy(bases: list[Array], z: Array, penalty: Array) -> Array:
    seen, eye, square = ~np.isnan(z.ravel()), sparse.eye(100), sparse.csr_array(penalty.T @ penalty)
    k = sparse.kron(*map(sparse.csr_array, bases), "csr")[seen]
    normal = k.T @ k + sparse.kron(square, eye) + sparse.kron(eye, square)
    x: Array = spsolve(sparse.csc_array(normal), k.T @ z.ravel()[seen], permc_spec="MMD_AT_PLUS_A")
    return x


def hole() -> None:
    if (z := holed_terrain()) is None:
        return
    bases, penalty = (
        [kronreg.bspline_basis(np.arange(n), 100) for n in z.shape],
        kronreg.difference_matrix(100),
    )
    ours = partial(kronreg.solve, bases, z, missing="skip", penalties=[penalty] * 2)
    seconds, found = race({"ours": ours, "SciPy": partial(by_scipy, bases, z, penalty)}, 5)
    apart = np.max(abs(found["ours"].x.ravel() / found["SciPy"] - 1))
    require(apart < 1e-6, "x is SciPy's")
    speedup(
        "the terrain with a hole",
        seconds["ours"],
        seconds["SciPy"],
        8,
        f"`spsolve`; agreeing to {apart:.0e}",
    )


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
        np.linalg.norm((times(m[1], m[0]) - x)[~seen]) / np.linalg.norm(x[~seen])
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


def sparse_tensor() -> None:
    at, values = sparse_cells()
    np.random.seed(0)  # noqa: NPY002 (pyttb draws its start from the global generator)
    theirs = partial(
        pyttb.tucker_als,
        pyttb.sptensor(at, values[:, None], (10_000,) * 3),
        (10, 10, 10),
        printitn=0,
    )
    ours, (_, peak) = race({"ours": sparse_problem()}, 3), peak_memory(sparse_problem)
    seconds, found = race({"pyttb": theirs}, 1)
    ratio = ours[1]["ours"].relative_error / (1 - found["pyttb"][2]["fit"])
    require(ratio <= 1.001 and peak < 1e9, "the error is pyttb's, within 1 GB")
    note = f"pyttb; error {ratio:.4f} of its; {peak / 1e6:.0f} MB"
    speedup("a sparse 10,000³ tensor, rank 10", ours[0]["ours"], seconds["pyttb"], 3, note)


def run() -> None:
    heading("Real grids")
    for case in hole, cube, path, completion, sparse_tensor:
        case()
