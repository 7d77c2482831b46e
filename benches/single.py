"""Passes in 32 bits, against careful NumPy in float32."""

from collections.abc import Callable
from functools import partial
from typing import Any

import kronreg
import numpy as np
from bounds import against_numpy
from datasets import fronts, video
from measure import heading, race, require, speedup

from regression import N, careful_numpy


def regression() -> None:
    random = np.random.default_rng(0)
    b = random.random((N, N), np.float32)
    for columns, target in (8, 1.5), (64, 1.3):
        factors = [random.random((N, columns), np.float32) for _ in range(2)]
        entrants: dict[str, Callable[[], Any]] = {
            "ours": partial(kronreg.solve, factors, b, ridge=1.0, precision="single"),
            "left": partial(careful_numpy, factors, b, 1.0, True),
            "right": partial(careful_numpy, factors, b, 1.0, False),
        }
        seconds, results = race(entrants, 7)
        exact = kronreg.solve(factors, b, ridge=1.0).x
        ours, peer = (np.abs(x - exact).max() for x in (results["ours"].x, results["left"]))
        require(ours <= 2 * peer, "x is as accurate as NumPy's")
        best = min(seconds["left"], seconds["right"])
        note = f"{ours / peer:.2f} of its error in x"
        speedup(f"exact regression, d = {columns}", seconds["ours"], best, target, note)


def run() -> None:
    heading("Float32 input with `precision = single`")
    regression()
    against_numpy("the fronts", fronts().astype(np.float32), 1e-2, 4, precision="single")
    x = video().astype(np.float32)
    for bound, target in (0.3, 4), (0.15, 2):
        against_numpy("the video", x, bound, target, precision="single")
