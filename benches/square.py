"""Square factors, and products whose result is large."""

import multiprocessing
from functools import partial

import kronreg
import numpy as np
from datasets import video
from measure import Array, heading, race, require, row, speedup


def by_eigh(kernels: list[Array], b: Array, ridge: float) -> Array:
    (s, u), (t, v) = map(np.linalg.eigh, kernels)
    sigma = np.outer(s, t)
    x: Array = u @ (u.T @ b @ v * sigma / (sigma**2 + ridge)) @ v.T
    return x


def kernel_regression() -> None:
    random = np.random.default_rng(0)
    points = [random.random(n) for n in (2000, 1500)]
    kernels = [np.exp(-10 * abs(t[:, None] - t)) for t in points]
    b = random.standard_normal((2000, 1500))
    ours, peer = partial(kronreg.solve, kernels, b, ridge=1.0), partial(by_eigh, kernels, b, 1.0)
    seconds, found = race({"ours": ours, "eigh": peer}, 3)
    require(np.allclose(found["ours"].x, found["eigh"], rtol=0, atol=1e-9), "x is NumPy's")
    speedup("symmetric factors of 2000 and 1500 rows", seconds["ours"], seconds["eigh"], 1)


def by_reshaping(factors: list[Array], x: Array) -> Array:
    shape = x.shape
    for factor in factors:
        x = x.reshape(len(factor), -1).T @ factor.T
    return x.reshape(shape)


def products() -> None:
    random = np.random.default_rng(0)
    for length, order in (1000, 2), (200, 3), (64, 3), (4, 12):
        factors = list(random.standard_normal((order, length, length)))
        x = random.standard_normal((length,) * order)
        ours, peer = partial(kronreg.kron_mul, factors, x), partial(by_reshaping, factors, x)
        seconds, found = race({"ours": ours, "NumPy": peer}, 5)
        require(np.allclose(found["ours"], found["NumPy"], 0, 1e-8), "the product is NumPy's")
        case = f"`kron_mul` with {order} factors of {length}×{length}"
        speedup(case, seconds["ours"], seconds["NumPy"], 1)


def reconstruction_times() -> dict[str, float]:
    frames = video()
    model = kronreg.tucker(frames, (8, 8, 8, 3))
    return race({"ours": model.reconstruct, "ones": partial(np.ones, frames.shape)}, 5)[0]


def reconstruction() -> None:
    """In a process of its own, which returns freed memory to the system as usual."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds = pool.apply(reconstruction_times)
    ratio = seconds["ours"] / seconds["ones"]
    measured = f"{ratio:.2f} times `np.ones` ({seconds['ours']:.2g} s)"
    row("`reconstruct` of the video, on fresh memory", measured, "2", ratio <= 2)


def run() -> None:
    heading("Square factors and large results")
    for case in kernel_regression, products, reconstruction:
        case()
