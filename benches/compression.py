"""`compress` against SZ3, SPERR and ZFP through hdf5plugin, and against TTHRESH's ratios."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import hdf5plugin
import kronreg
import numpy as np
from datasets import fronts, levitus, load, video
from matplotlib.figure import Figure
from measure import Array, heading, race, require, row
from plots import save

# Each takes the largest error of an entry. SPERR must be told that the last axis runs fastest.
PEERS: dict[str, Callable[[float], Any]] = {
    "SZ3": lambda bound: hdf5plugin.SZ3(absolute=bound),
    "SPERR": lambda bound: hdf5plugin.Sperr(absolute=bound, swap=True),
    "ZFP": lambda bound: hdf5plugin.Zfp(accuracy=bound),
}


def error(x: Array, restored: Array) -> float:
    return float(
        np.sqrt(
            np.nansum(np.square(restored - x, dtype=float)) / np.nansum(np.square(x, dtype=float))
        )
    )


def written(x: Array, peer: str, bound: float) -> io.BytesIO:
    """A file in memory, with the whole array as one chunk."""
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("x", data=x, chunks=x.shape, **PEERS[peer](bound))
    return buffer


def by_peer(x: Array, peer: str, bound: float) -> tuple[float, float]:
    """Its error and its ratio. The peers take no NaN: they get the mean there, and no mask."""
    with h5py.File(written(np.nan_to_num(x, nan=float(np.nanmean(x))), peer, bound)) as file:
        return error(x, file["x"][()]), x.nbytes / file["x"].id.get_storage_size()


def rms(x: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(x, dtype=float))))


def against_targets(name: str, x: Array, bound: float, tthresh: float, slowest: float) -> None:
    pointwise = 2 * bound * rms(x)
    for _ in range(4):
        pointwise *= bound / by_peer(x, "SZ3", pointwise)[0]
    data = kronreg.compress(x, max_error=bound)
    entrants: dict[str, Callable[[], Any]] = {
        "ours": partial(kronreg.compress, x, max_error=bound),
        "back": partial(kronreg.decompress, data),
        "SZ3": partial(written, x, "SZ3", pointwise),
    }
    seconds, found = race(entrants, 5)
    require(error(x, found["back"]) <= bound, "the bound holds")
    ratio, peer = x.nbytes / len(data), by_peer(x, "SZ3", pointwise)[1]
    row(
        f"{name} at {bound:g}: the ratio",
        f"{ratio:.1f}; SZ3 {peer:.0f}",
        f"{tthresh:g}",
        ratio > tthresh,
    )
    share = seconds["ours"] / seconds["SZ3"]
    measured = f"{share:.2f} of SZ3's ({seconds['ours']:.2g} s); {seconds['back']:.2g} s back"
    row(
        "its time",
        measured,
        f"{slowest:g}",
        share <= slowest and seconds["back"] <= seconds["ours"],
    )


def plot(arrays: dict[str, tuple[Array, list[float]]]) -> None:
    figure = Figure(figsize=(11, 3), layout="constrained")
    for number, (name, (x, bounds)) in enumerate(arrays.items(), 1):
        axes = figure.add_subplot(1, len(arrays), number, title=name, xlabel="relative error")
        packed = [kronreg.compress(x, max_error=bound) for bound in bounds]
        curves = {
            "kronreg": [
                (error(x, kronreg.decompress(data)), x.nbytes / len(data)) for data in packed
            ]
        }
        for peer, slack in ("SZ3", 2), ("SPERR", 4), ("ZFP", 16):
            curves[peer] = [by_peer(x, peer, slack * bound * rms(x)) for bound in bounds]
        for label, points in curves.items():
            axes.loglog(*zip(*points, strict=True), ".-", label=label if number == 1 else None)
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.supylabel("ratio to float32", fontsize="medium")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, "compression")


def run() -> None:
    heading("Compression of float32")
    field = np.ascontiguousarray(fronts()[::2, ::2, ::2], np.float32)
    arrays = {}
    if (pines := load("indian_pines.npy")) is not None:
        pines = np.ascontiguousarray(pines, np.float32)
        against_targets("Indian Pines", pines, 0.0301, 274, 1.5)
        against_targets("Indian Pines", pines, 0.009, 32.8, 2.5)
        arrays["Indian Pines"] = pines, [0.06, 0.03, 0.009, 0.002]
    against_targets("the fronts", field, 1.09e-4, 817, 0.7)
    arrays["the fronts"] = field, [1e-2, 1e-3, 1e-4, 1e-5]
    arrays["Levitus"] = levitus().astype(np.float32), [3e-2, 1e-2, 2e-3, 3e-4]
    arrays["60 grey video frames"] = (
        video()[:60].mean(3, np.float32),
        [0.1, 0.04, 0.015, 0.005],
    )
    centre = np.hypot(np.hypot(*np.ogrid[-1:1:120j, -1:1:120j])[..., None], np.linspace(-1, 1, 120))
    labels = np.digitize(centre + 0.2 * np.sin(9 * field[:120, :120, :120]), [0.3, 0.5, 0.7, 0.9])
    arrays["labelled regions"] = (4 - labels).astype(np.float32), [0.1, 0.03, 0.01, 0.003]
    plot(arrays)
