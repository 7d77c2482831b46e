"""The fixed cost of a call."""

import ctypes
from pathlib import Path

import kronreg
import numpy as np
from measure import WORK, compile_c, heading, race, require, row

from regression import RIDGE, careful_numpy

CALLS = 2000


def run() -> None:
    heading("A tiny solve")
    random = np.random.default_rng(0)
    a1, a2, b, x = (random.standard_normal(shape) for shape in [(8, 3), (8, 3), (8, 8), (3, 3)])
    library = Path(kronreg.__file__).with_name("libkronreg.so")
    solve_many = compile_c("tiny", f"-I{WORK.parent.parent}/include", str(library)).solve_many
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (a1, a2, b, x)]
    entrants = {
        "C": lambda: solve_many(*pointers, CALLS),
        "NumPy": lambda: [careful_numpy([a1, a2], b, RIDGE) for _ in range(CALLS)],
    }
    times, results = race(entrants, 9)
    require(results["C"] == 0 and np.allclose(x, results["NumPy"][0], 1e-12), "x is NumPy's")
    ours, theirs = (1e6 * times[name] / CALLS for name in entrants)
    measured = f"{ours / theirs:.2f} of careful NumPy's time ({ours:.1f} against {theirs:.1f} µs)"
    row("two 8×3 factors, through C", measured, "0.25", ours <= theirs / 4)
