"""Tucker to an error bound, against TuckerMPI's method in careful NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import careful
import kronreg
import numpy as np
from datasets import fronts, load, times, video
from measure import Array, heading, peak_memory, race, require, row, speedup


def size(model: Any) -> int:
    core, factors = model
    return int(core.size + sum(factor.size for factor in factors))


def against_numpy(name: str, x: Array, bound: float, target: float, **options: Any) -> None:
    ours = partial(kronreg.tucker, x, max_error=bound, **options)
    seconds, models = race({"ours": ours, "peer": partial(careful.within_error, x, bound)}, 5)
    core, factors = models["ours"]
    squares = np.square(x, dtype=float).sum()
    error = np.linalg.norm(times(factors, core) - x) / np.sqrt(squares)
    require(error <= bound, f"the model of {name} is within {bound:g}")
    note = f"ranks {core.shape}; {size(models['ours']) / size(models['peer']):.2f} of its size"
    speedup(f"{name} at {bound:g}", seconds["ours"], seconds["peer"], target, note)


def problem(data: Callable[[], Array], bound: float) -> Callable[[], Any]:
    return partial(kronreg.tucker, data().astype(float), max_error=bound)


def memory(name: str, data: Callable[[], Array], cells: int, bound: float) -> None:
    share = peak_memory(problem, data, bound)[0] / (8 * cells)
    row(f"memory beyond {name} at {bound:g}", f"{share:.1%} of its size", "20%", share < 0.2)


def run() -> None:
    heading("Tucker to an error bound")
    cases: list[tuple[str, Callable[[], Array], dict[float, float]]] = [
        ("the fronts", fronts, {1e-2: 4, 1e-4: 2.5, 1e-6: 1.3}),
        ("the video", video, {0.3: 4, 0.15: 2}),
    ]
    for name, data, targets in cases:
        x = data().astype(float)
        for bound, target in targets.items():
            against_numpy(name, x, bound, target)
        memory(name, data, x.size, min(targets))
    if (pines := load("indian_pines.npy")) is not None:
        for bound, target in (0.05, 1.5), (0.01, 1):
            against_numpy("Indian Pines", np.ascontiguousarray(pines, float), bound, target)
