"""A file larger than the memory allowed, and several processes."""

import json
import os
import resource
import subprocess
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import kronreg
import numpy as np
from datasets import video
from measure import WORK, heading, require, row

RELEASE, SIDE, CAP = WORK.parent / "release", 1000, 1_400_000_000


def command(folder: Path, line: str, *launcher: str) -> dict[str, Any]:
    """The report, under the cap on the data segment."""
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (CAP, CAP))
    words = [
        *launcher,
        str(RELEASE / ("kronreg-mpi" if launcher else "kronreg")),
        *line.split(),
        "--json",
    ]
    done = subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, preexec_fn=cap)
    report: dict[str, Any] = json.loads(done.stdout)
    return report


def cached_bytes(path: Path) -> int:
    return int(
        subprocess.check_output(["fincore", "--bytes", "--noheadings", "--output", "RES", path])
    )


def beyond_memory(folder: Path) -> None:
    random = np.random.default_rng(0)
    factors = [random.standard_normal((SIDE, 8)) for _ in range(3)]
    core = random.standard_normal((8, 8, 8))
    model: dict[str, Any] = {f"factor_{n}": a for n, a in enumerate(factors)}
    np.savez(folder / "a.npz", format_version=1, core=core, **model)
    command(folder, "reconstruct a.npz -o x.npy")
    row("8 GB reconstructed under `ulimit -d` of 1.4 GB", "done", "done", True)

    x, solve = (
        np.load(folder / "x.npy"),
        "solve a.npz:factor_0 a.npz:factor_1 a.npz:factor_2 --response x.npy",
    )
    require(
        np.allclose(
            x[-1, -1], np.einsum("abc,a,b,kc->k", core, factors[0][-1], factors[1][-1], factors[2])
        ),
        "the file is whole",
    )
    cases: dict[str, tuple[str, Any]] = {
        "decomposed at rank 7": ("tucker x.npy --rank 7", partial(kronreg.tucker, x, 7)),
        "solved against": (f"{solve} --ridge 1e3", partial(kronreg.solve, factors, x, ridge=1e3)),
    }
    for name, (line, in_memory) in cases.items():
        runs = [(command(folder, line), in_memory()) for _ in range(3)]
        require(np.isclose(runs[0][0]["loss"], runs[0][1].loss, 1e-6), "the losses agree")
        file, memory = min(run[0]["seconds"] for run in runs), min(run[1].seconds for run in runs)
        measured = (
            f"{file / memory:.2f} of the time in memory ({file:.2g} s against {memory:.2g} s)"
        )
        row(f"the warm file {name}, under the cap", measured, "1.5", file <= 1.5 * memory)

    stored = np.load(folder / "x.npy", mmap_mode="r+")
    kept, stored[5, 6] = stored[5, 6].copy(), np.nan
    holed = command(folder, "tucker x.npy --rank 7 --missing skip")
    stored[5, 6] = kept
    stored.flush()
    del stored
    complete = command(folder, cases["decomposed at rank 7"][0])
    require(np.isclose(holed["loss"], complete["loss"], 1e-3), "the gaps hardly change the loss")
    measured = f"{holed['seconds'] / complete['seconds']:.1f} times the complete file"
    row("the same with a fibre of NaN, decomposed under the cap", measured)

    with open(folder / "x.npy") as opened:
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    entries, touched = (
        command(folder, f"{solve} --epsilon 0.1")["entries_read"],
        cached_bytes(folder / "x.npy"),
    )
    measured = f"{touched // 4096} of {8 * SIDE**3 // 4096} pages read, for {entries} entries"
    row("a sampled solve on the cold file", measured)


def chunked(folder: Path) -> None:
    """The bare reading time is h5py's, for one pass in slabs of whole chunks."""
    shape, chunk = (700, SIDE, SIDE), (50, 100, 100)
    random = np.random.default_rng(0)
    first, second, third = (random.standard_normal((n, 8), np.float32) for n in shape)
    slices = np.einsum("abc,jb,kc->ajk", random.standard_normal((8, 8, 8), "f"), second, third)
    starts = range(0, shape[0], chunk[0])
    for name, packing in ("plain", {}), ("gzip", {"compression": "gzip", "compression_opts": 1}):
        with h5py.File(folder / "x.h5", "w") as file:
            stored = file.create_dataset("x", shape, "f", chunks=chunk, **packing)
            for at in starts:
                stored[at : at + chunk[0]] = np.tensordot(
                    first[at : at + chunk[0]], slices, 1
                ).round()
        slab = np.empty((chunk[0], *shape[1:]), np.float32)
        reports, readings = [], []
        for _ in range(2):
            reports.append(command(folder, "tucker x.h5:/x --rank 8"))
            with h5py.File(folder / "x.h5") as file:
                began = time.perf_counter()
                for at in starts:
                    file["x"].read_direct(slab, np.s_[at : at + chunk[0]])
                readings.append(time.perf_counter() - began)
        require(reports[0]["relative_error"] < 0.02, "only the rounding is left")
        passes = reports[0]["entries_read"] / np.prod(shape)
        seconds, bare = min(report["seconds"] for report in reports), passes * min(readings)
        measured = f"{seconds / bare:.2f} of h5py's time to read it {passes:.1f} times"
        row(
            f"2.8 GB in HDF5 chunks, {name}, decomposed under the cap",
            f"{measured} ({seconds:.2g} s against {bare:.2g} s)",
            "1.5",
            seconds <= 1.5 * bare,
        )


def processes(folder: Path) -> None:
    np.save(folder / "video.npy", video().astype(float))
    launcher = [
        "mpirun",
        "--host",
        "localhost:2",
        "--mca",
        "pml",
        "ob1",
        "--mca",
        "btl",
        "self,vader",
    ]
    launcher += [
        "--mca",
        "oob_tcp_if_include",
        "lo",
        *(["--allow-run-as-root"] if os.geteuid() == 0 else []),
    ]

    def run(count: int, sweeps: int) -> dict[str, Any]:
        line = (
            f"tucker video.npy --rank 8,8,8,3 --threads 1 --tolerance 0 --max-iterations {sweeps}"
        )
        return command(folder, line, *launcher, "-n", str(count))

    runs = [(run(1, 5), run(2, 5)) for _ in range(4)]
    one, two = (min(pair[side]["seconds"] for pair in runs) for side in (0, 1))
    # Slabs take other passes, so the two meet only once the sweeps have converged.
    require(np.isclose(run(1, 30)["loss"], run(2, 30)["loss"], 1e-10), "the losses agree")
    measured = f"{one / two:.2f}× ({two:.2g} s against {one:.2g} s)"
    row(
        "five sweeps on the video: two processes of one thread against one",
        measured,
        "1.6×",
        one >= 1.6 * two,
    )
    sweep = (runs[0][1]["bytes_summed"] - run(2, 4)["bytes_summed"]) / 1e6
    row("summed over the processes in one sweep", f"{sweep:.1f} MB")


def run() -> None:
    heading("Large files and several processes")
    WORK.mkdir(parents=True, exist_ok=True)
    for case in processes, beyond_memory, chunked:
        with TemporaryDirectory(dir=WORK) as folder:
            case(Path(folder))
