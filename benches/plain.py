"""Plain Kronecker systems and products, against the lines that a user writes by hand."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import careful
import kronreg
import numpy as np
from measure import Array, heading, peak_memory, race, require, row, speedup
from scipy import linalg, sparse
from scipy.optimize import Bounds, minimize

Solver = Callable[[Array], Array]
LONG = 1_000_000
random = np.random.default_rng(0)


class Case(NamedTuple):
    name: str
    ours: Callable[[], Any]
    peer: Callable[[], Array]
    target: float = 1
    tolerance: float = 1e-9


def axis_by_axis(solvers: Sequence[Solver], b: Array) -> Array:
    """Each solver takes the first axis, which then becomes the last."""
    for solver in solvers:
        b = solver(b.reshape(len(b), -1)).T.reshape(*b.shape[1:], -1)
    return b


def system(name: str, factors: list[Any], solvers: list[Solver], target: float = 1) -> Case:
    b = random.standard_normal([factor.shape[0] for factor in factors])
    return Case(name, partial(kronreg.solve, factors, b), partial(axis_by_axis, solvers, b), target)


def square(length: int, order: int, target: float = 1) -> Case:
    factors = list(random.standard_normal((order, length, length)))
    solvers: list[Solver] = [partial(np.linalg.solve, factor) for factor in factors]
    return system(f"{order} square factors of {length}", factors, solvers, target)


def by_cholesky(a: Array, b: Array) -> Array:
    x: Array = linalg.cho_solve(linalg.cho_factor(a, check_finite=False), b, check_finite=False)
    return x


def definite(length: int) -> Iterator[Case]:
    factors = [a @ a.T + length * np.eye(length) for a in random.normal(size=(2, length, length))]
    solvers: list[Solver] = [partial(by_cholesky, factor) for factor in factors]
    yield system(f"2 definite factors of {length}", factors, solvers)
    factors = [np.triu(factor) for factor in factors]
    solvers = [partial(linalg.solve_triangular, a, check_finite=False) for a in factors]
    yield system(f"2 triangular factors of {length}", factors, solvers)


def band(length: int, width: int) -> tuple[Any, Solver]:
    diagonals = np.ones((2 * width + 1, length))
    diagonals[width] = 2 * width + 2
    matrix = sparse.dia_array((diagonals, range(width, -width - 1, -1)), (length, length))
    solver = partial(linalg.solve_banded, (width, width), diagonals, check_finite=False)
    return matrix.tocsr(), solver


def banded(length: int, width: int, target: float = 1) -> Case:
    factor, solver = band(length, width)
    name = f"2 sparse factors of {length} with {2 * width + 1} diagonals"
    return system(name, [factor] * 2, [solver] * 2, target)


def long_band() -> Case:
    (factor, solver), small = band(LONG, 1), random.standard_normal((8, 8))
    solvers: list[Solver] = [solver, partial(np.linalg.solve, small)]
    return system("a tridiagonal factor of 10⁶ and a square one of 8", [factor, small], solvers)


def by_qr(factors: list[Array], b: Array) -> Array:
    pairs = [linalg.qr(factor, mode="economic", check_finite=False) for factor in factors]
    projection = careful.project(b, [q for q, _ in pairs], range(b.ndim))
    solvers = [partial(linalg.solve_triangular, r, check_finite=False) for _, r in pairs]
    return axis_by_axis(solvers, projection)


def tall(rows: int, columns: int, target: float = 1, order: int = 2, mean: float = 0) -> Case:
    factors = list(random.normal(mean, 1, (order, rows, columns)))
    b = random.standard_normal((rows,) * order)
    name = f"{order} factors of {rows}×{columns}{' whose entries have a mean' if mean else ''}"
    return Case(name, partial(kronreg.solve, factors, b), partial(by_qr, factors, b), target)


def ridge(rows: int, columns: int) -> Case:
    factors = list(random.standard_normal((2, rows, columns)))
    b = random.standard_normal((rows, rows))
    ours = partial(kronreg.solve, factors, b, ridge=1.0)
    peer = partial(careful.solve_by_grams, factors, b, 1.0)
    return Case(f"2 factors of {rows}×{columns}, with a ridge", ours, peer)


def expansion(rows: int, columns: int) -> Case:
    a, x = random.standard_normal((rows, columns)), random.standard_normal((columns, columns))
    name = f"`kron_mul` with 2 factors of {rows}×{columns}"
    return Case(name, partial(kronreg.kron_mul, [a, a], x), lambda: a @ x @ a.T)


def one_mask(responses: int) -> Case:
    factors = [random.standard_normal((100, 20)), random.standard_normal((90, 20))]
    b, mask = random.standard_normal((100, 90, responses)), random.random((100, 90)) > 0.3

    def by_normal_equations() -> Array:
        k = np.kron(*factors)[mask.ravel()]
        return np.linalg.solve(k.T @ k, k.T @ b[mask]).reshape(20, 20, -1)

    ours = partial(kronreg.solve, factors, b, mask=mask[:, :, None])
    return Case(f"{responses} responses under one mask", ours, by_normal_equations)


def deblurring(length: int) -> Case:
    """Small bright rectangles under a Gaussian blur, with noise."""
    distances = np.subtract.outer(np.arange(length), np.arange(length))
    blur = np.exp(-((distances / 1.5) ** 2) / 2) * (abs(distances) <= 5)
    blur /= blur[length // 2].sum()
    image = np.zeros((length, length))
    for top, left in random.integers(0, length, (image.size // 164, 2)):
        image[top : top + 6, left : left + 5] += random.random()
    b, strength = blur @ image @ blur.T + random.normal(0, 0.01, image.shape), 1e-3

    def loss_with_gradient(flat: Array) -> tuple[float, Array]:
        residual = blur @ flat.reshape(image.shape) @ blur.T - b
        gradient = (blur.T @ residual @ blur).ravel() + strength * flat
        return np.vdot(residual, residual) + strength * flat @ flat, 2 * gradient

    def by_lbfgsb() -> Array:
        settings = {"method": "L-BFGS-B", "options": {"ftol": 1e-15, "gtol": 1e-12}, "jac": True}
        found = minimize(loss_with_gradient, np.zeros(b.size), bounds=Bounds(0), **settings)
        return np.reshape(found.x, image.shape)

    ours = partial(kronreg.solve, [blur, blur], b, ridge=strength, lower=0)
    return Case(f"deblurring {length}² pixels with `lower=0`", ours, by_lbfgsb, 3, 1e-6)


def cases() -> Iterator[Case]:
    yield square(1500, 2, 1.1)
    yield square(300, 2)
    yield square(150, 3)
    yield square(40, 4)
    yield from definite(1500)
    yield banded(1500, 1, 1.5)
    yield banded(1500, 40)
    yield long_band()
    yield tall(2000, 1000, 1.3)
    yield tall(1500, 300, 1.3)
    yield tall(500, 10)
    yield tall(2000, 1000, mean=2)
    yield tall(200, 100, order=3)
    yield ridge(2000, 1000)
    yield ridge(1200, 1200)
    yield expansion(8000, 64)
    yield expansion(1000, 16)
    yield one_mask(300)
    yield deblurring(96)


def compare(case: Case) -> None:
    entrants = {"ours": case.ours, "peer": case.peer}
    first, _ = race(entrants, 1)
    seconds, found = race(entrants, 3 if first["ours"] > 0.01 else 9, with_scipy=["peer"])
    x = getattr(found["ours"], "x", found["ours"])
    apart = np.linalg.norm(x - found["peer"]) / np.linalg.norm(x)
    require(apart <= case.tolerance, f"with {case.name} the answer is the peer's")
    speedup(case.name, seconds["ours"], seconds["peer"], case.target)


def unequal_penalties(length: int) -> None:
    i, j = np.ogrid[:length, :length]
    z = np.sin(i / 20 + j / 30) + random.normal(0, 0.1, (length, length))
    mask = random.random(z.shape) > 0.3
    mask[length // 5 : 2 * length // 5, length // 5 : length // 2] = False
    d, bases = kronreg.difference_matrix(length), [sparse.eye_array(length, format="csr")] * 2
    solve = partial(kronreg.solve, bases, z, mask=mask)
    entrants = {
        "equal": partial(solve, penalties=[d, d]),
        "unequal": partial(solve, penalties=[10 * d, 0.1 * d]),
    }
    seconds, found = race(entrants, 3)
    require(found["equal"].converged and found["unequal"].converged, "both have converged")
    note = f"{found['unequal'].iterations} iterations against {found['equal'].iterations}"
    name = f"strengths of 100 and 0.01 on {length}² cells with gaps, against our own equal ones"
    speedup(name, seconds["unequal"], seconds["equal"], 0.33, note)


def long_problem(strength: float) -> Callable[[], Any]:
    factors = [band(LONG, 1)[0], random.standard_normal((8, 8))]
    return partial(kronreg.solve, factors, random.standard_normal((LONG, 8)), ridge=strength)


def product_into(length: int) -> Callable[[], Any]:
    factors = list(random.standard_normal((3, length, length)))
    x, out = np.ones((2, length, length, length))
    return partial(kronreg.kron_mul, factors, x, out=out)


def memory() -> None:
    for strength in 0, 1:
        size = peak_memory(long_problem, strength)[0] / LONG
        row(f"memory for that factor of 10⁶, with a ridge of {strength}", f"{size:.0f} bytes a row")
    share = peak_memory(product_into, 200)[0] / (8 * 200**3)
    row("memory of `kron_mul` into `out`, 3 factors of 200", f"{share:.0%} of the result")


def run() -> None:
    heading("Plain systems")
    for case in cases():
        compare(case)
    memory()
    unequal_penalties(300)
