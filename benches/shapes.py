"""A search for cliffs: awkward shapes against careful NumPy, and the growth of time and memory."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import careful
import kronreg
import numpy as np
import threadpoolctl
from datasets import generated
from measure import Array, heading, keep_freed_memory, peak_memory, race, require, row

Shape = tuple[int, ...]
Case = tuple[str, Array, Shape]
Ratios = tuple[float, float]  # Our speed and our error, over the peer's.
RIDGE = 1e-3
SHAPES: list[tuple[Shape, Shape]] = [
    ((3, 2000, 1500), (2, 7, 9)),
    ((2000, 3, 1500), (7, 2, 9)),
    ((2000, 1500, 3), (7, 9, 2)),
    ((1_000_000, 3, 3), (3, 2, 2)),
    ((3, 3, 1_000_000), (2, 2, 3)),
    ((25, 23, 27, 21, 26), (3, 5, 4, 3, 7)),
    ((14, 13, 15, 16, 12, 17), (3, 2, 5, 4, 3, 3)),
    ((40, 30, 20), (5, 4, 3)),
]


def cases(square: Shape) -> Iterator[Case]:
    def case(shape: Shape, rank: Shape) -> Case:
        return f"{'×'.join(map(str, shape))} at {rank}", generated(shape, rank), rank

    yield from (case(square, (r,) * len(square)) for r in (1, 2, 3, 5, 9, 13, 17, 25, 33, 65, 100))
    yield from (case(shape, rank) for shape, rank in SHAPES)
    x, rank = generated((300, 280, 260), (9, 7, 5)), (9, 7, 5)
    yield "x[20:-20, 20:-20, 20:-20]", x[20:-20, 20:-20, 20:-20], rank
    yield "x[:, :, ::2]", x[:, :, ::2], rank
    yield "x[::-2, ::-1]", x[::-2, ::-1], rank


def regression(b: Array, rank: Shape, threads: int | None) -> Ratios:
    random = np.random.default_rng(0)
    factors = [random.standard_normal(shape) for shape in zip(b.shape, rank, strict=True)]
    ours = partial(kronreg.solve, factors, b, ridge=RIDGE, threads=threads)
    times, found = race(
        {"ours": ours, "peer": partial(careful.solve_by_grams, factors, b, RIDGE)}, 4
    )
    require(np.allclose(found["ours"].x, found["peer"], 1e-6, 1e-9), "x is NumPy's")
    return times["peer"] / times["ours"], 1.0


def tucker(method: str, x: Array, rank: Shape, threads: int | None) -> Ratios:
    ours = partial(kronreg.tucker, x, rank, method=method, threads=threads)
    peer = partial(careful.tucker, x, rank, 100 if method == "hooi" else 0)
    times, found = race({"ours": ours, "peer": peer}, 2)
    error = found["ours"].relative_error / found["peer"]
    # The error of an HOSVD depends on the order of its modes, so that one is listed as a miss.
    require(error <= 1.001 or (method == "hosvd" and np.isfinite(error)), "the error is NumPy's")
    return times["peer"] / times["ours"], error


def compare(setting: str, threads: int | None = None) -> None:
    """Each case goes to standard error, and those that are slower or less exact into the table."""
    tasks: dict[str, Callable[..., Ratios]] = {"regression": regression}
    tasks |= {f"`{m}`": partial(tucker, m) for m in ("hooi", "hosvd")}
    for task, measure in tasks.items():
        speeds, misses = [], []
        for name, x, rank in cases((3001, 2999) if task == "regression" else (211, 199, 203)):
            with threadpoolctl.threadpool_limits(threads):
                speed, error = measure(x, rank, threads)
            print(f"{task}, {setting}, {name}: {speed:.2f}×, error {error:.4f}", file=sys.stderr)
            if error > 1.001:
                misses.append(f"{name}: error {error:.3f} of NumPy's")
                continue
            speeds.append(speed)
            misses += [f"{name}: {speed:.2f}×"] * (speed < 1)
        parts = [f"median {np.median(speeds):.1f}×", *(misses or [f"least {min(speeds):.2f}×"])]
        row(f"{task}, {setting}", "; ".join(parts), "1× on each", not misses)


def problem(task: str, entries: float) -> Callable[[], Any]:
    if task == "Tucker":
        return partial(kronreg.tucker, generated((round(entries ** (1 / 3)),) * 3, (8, 8, 8)), 8)
    random, n = np.random.default_rng(0), round(entries**0.5)
    return partial(kronreg.solve, [random.random((n, 16))] * 2, random.random((n, n)))


def growth(task: str) -> None:
    sizes = {"small": 1.6e7, "large": 1.6e8}
    times, _ = race({name: problem(task, entries) for name, entries in sizes.items()}, 5)
    small, large = (peak_memory(problem, task, entries)[0] for entries in sizes.values())
    time, memory = times["large"] / times["small"], large / small
    measured = f"{time:.1f} times the time, {memory:.1f} times the added memory"
    row(f"{task}, from 16 to 160 million entries", measured, "12", max(time, memory) <= 12)


def run() -> None:
    heading("Awkward shapes")
    compare("two threads" if kronreg.info()["threads"] == 2 else "all threads")
    compare("one thread", 1)
    if kronreg.info()["simd"] == "avx512":
        older = {"KRONREG_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"}
        subprocess.run([sys.executable, __file__], env=os.environ | older, check=True)
    growth("exact regression")
    growth("Tucker")


if __name__ == "__main__":
    keep_freed_memory()
    compare("both on AVX2")
