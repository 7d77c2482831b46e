"""Sampled Tucker, sparse factors, and the direct baseline."""

from collections.abc import Callable
from functools import partial
from typing import Any

import kronreg
import numpy as np
from datasets import generated, video
from measure import Array, heading, peak_memory, race, require, row, speedup
from scipy.interpolate import BSpline

from regression import RIDGE, N, paper_factors
from tucker import VIDEO_RANK, error

NOISE = 0.1


def noise(at: Array) -> Array:
    """Of variance 1, and the same for the same index."""
    values: Array = np.sqrt(2) * np.sin(at @ [12.9898, 78.233, 37.719][: at.shape[1]])
    return values


def on_the_video() -> None:
    x = video()
    best = kronreg.tucker(x, VIDEO_RANK)
    for update, bound in ("fibres", 1.03), ("rows", None):
        t = kronreg.tucker(x, VIDEO_RANK, method="sampled", factor_update=update)
        ratio, read = error(x, t) / best.relative_error, t.entries_read / x.size
        measured = (
            f"{ratio:.3f} of HOOI's error from {read:.1%} of the entries, in {t.seconds:.2g} s"
        )
        case = f"the video, `factor_update = {update}`"
        if bound:
            row(
                case,
                f"{measured} (HOOI: {best.seconds:.2g} s)",
                "1.03, 15%",
                ratio <= bound and read <= 0.15,
            )
        else:
            row(case, measured)


def with_epsilon(name: str, x: Array, rank: tuple[int, ...]) -> None:
    run = partial(kronreg.tucker, x, rank)
    entrants = {
        "default": run,
        "auto": partial(run, epsilon=0.1),
        "sampled": partial(run, epsilon=0.1, method="sampled"),
    }
    seconds, results = race(entrants, 5)
    losses = np.array([run(epsilon=0.1, seed=seed).loss for seed in range(100)])
    ratios = losses / results["default"].loss
    require(np.sum(ratios <= 1.1) >= 99, "the loss is within 1.1 of HOOI's in 99 of 100 seeds")
    note = f"loss at most {ratios.max():.3f} of its in 100 seeds"
    speedup(f"{name}, ε = 0.1, against the default", seconds["auto"], seconds["default"], 2.5, note)
    speedup("the same with `method = sampled`", seconds["sampled"], seconds["default"], 1)


def huge_tensor() -> kronreg.Function:
    """A sum of eight products, of variance 1, and noise."""
    random = np.random.default_rng(0)
    a, b, c = (random.standard_normal((4000, 8)) for _ in range(3))

    def entries(at: Array) -> Array:
        signal: Array = np.einsum("kr,kr,kr->k", a[at[:, 0]], b[at[:, 1]], c[at[:, 2]])
        return signal / 8**0.5 + NOISE * noise(at)

    return kronreg.Function(entries, (4000, 4000, 4000))


def huge_problem() -> Callable[[], kronreg.Decomposition]:
    return partial(kronreg.tucker, huge_tensor(), 8, epsilon=0.1)


def on_a_callback() -> None:
    t, (_, peak) = huge_problem()(), peak_memory(huge_problem)
    at = np.random.default_rng(1).integers(0, 4000, (1_000_000, 3))
    missed = t.entries(at) - np.asarray(huge_tensor().entries(at))
    ratio = np.linalg.norm(missed) / np.linalg.norm(NOISE * noise(at))
    read = t.entries_read / 4000**3
    measured = f"{ratio:.3f} of the noise floor from {read:.2%}, "
    measured += f"in {peak / 1e6:.0f} MB and {t.seconds:.2g} s"
    row(
        "a callback of 4000³, rank 8",
        measured,
        "1.05, 0.5%, 1 GB",
        ratio <= 1.05 and read < 0.005 and peak < 1e9,
    )


def spline_problem(rows: int) -> Callable[[], Any]:
    knots = np.r_[[0] * 3, np.linspace(0, 1, 126), [1] * 3]
    factors = [
        BSpline.design_matrix(np.linspace(0, 1, rows) ** power, knots, 3) for power in (1, 1.1)
    ]
    return partial(
        kronreg.solve,
        factors,
        lambda at: np.sin(9 * at.sum(axis=1) / rows) + noise(at),
        epsilon=0.1,
    )


def on_splines() -> None:
    times, fits = race({str(rows): spline_problem(rows) for rows in (200_000, 2_000_000)}, 2)
    (small, large), fit = times.values(), fits["2000000"]
    require(fit.converged and 0.95 < fit.loss / 4e12 < 1.1, "the loss is near that of the noise")
    _, peak = peak_memory(spline_problem, 2_000_000)
    measured = f"{peak / 1e6:.0f} MB; {large:.2g} s, "
    measured += f"{large / small:.1f} times that for a tenth of the rows"
    row(
        "two spline factors of 2,000,000×128",
        measured,
        "1 GB, 12",
        peak < 1e9 and large <= 12 * small,
    )


def against_the_baseline() -> None:
    run = partial(kronreg.solve, paper_factors(64), np.ones((N, N)), ridge=RIDGE, bound_scale=1e-5)
    direct, (times, _) = run(method="sketch-direct", exact_loss=False), race({"ours": run}, 7)
    ratio = run(exact_loss=True).loss / run(exact_loss=True, tolerance=1e-12).loss
    note = f"{direct.samples} rows; loss {ratio:.3f} of that at the sample's minimum"
    speedup("sampled against `sketch-direct`, d = 64", times["ours"], direct.seconds, 100, note)


def run() -> None:
    heading("Sublinear methods")
    with_epsilon("the video", video().astype(float), VIDEO_RANK)
    with_epsilon("1024×1344×33", generated((1024, 1344, 33), (16, 16, 4)), (16, 16, 4))
    on_the_video()
    on_a_callback()
    on_splines()
    against_the_baseline()
