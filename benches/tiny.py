"""The fixed cost of a call."""

import ctypes
from collections.abc import Callable
from pathlib import Path

import kronreg
import numpy as np
from measure import WORK, Array, compile_c, heading, race, require, row

from regression import RIDGE

CALLS = 1000
SHAPES = [(4, 2), (8, 3), (9, 3), (12, 4), (16, 4), (24, 6), (32, 8), (64, 8)]


def by_grams(a1: Array, a2: Array, b: Array) -> Array:
    (s, u), (t, v) = np.linalg.eigh(a1.T @ a1), np.linalg.eigh(a2.T @ a2)
    x: Array = u @ (u.T @ (a1.T @ b @ a2) @ v / (s[:, None] * t + RIDGE)) @ v.T
    return x


def case(solve_many: Callable[..., int], rows: int, columns: int) -> None:
    random = np.random.default_rng(0)
    a1, a2 = random.standard_normal((2, rows, columns))
    b, x = random.standard_normal((rows, rows)), np.empty((columns, columns))
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (a1, a2, b, x)]
    entrants = {
        "C": lambda: solve_many(*pointers, rows, columns, CALLS),
        "NumPy": lambda: [by_grams(a1, a2, b) for _ in range(CALLS)],
    }
    times, results = race(entrants, 9)
    require(results["C"] == 0 and np.allclose(x, results["NumPy"][0], 1e-12), "x is NumPy's")
    ours, theirs = (1e6 * times[name] / CALLS for name in entrants)
    measured = f"{ours / theirs:.2f} of careful NumPy's time ({ours:.1f} against {theirs:.1f} µs)"
    target = 0.25 if (rows, columns) == (8, 3) else 1
    row(f"two {rows}×{columns} factors, through C", measured, f"{target}", ours <= target * theirs)


def run() -> None:
    heading("A tiny solve")
    library = Path(kronreg.__file__).with_name("libkronreg.so")
    solve_many = compile_c("tiny", f"-I{WORK.parent.parent}/include", str(library)).solve_many
    for rows, columns in SHAPES:
        case(solve_many, rows, columns)
