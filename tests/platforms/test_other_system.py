"""The command of another system, against this one's library. scripts/platforms.sh runs these."""

import os
from pathlib import Path

import h5py
import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

PLATFORM = os.environ.get("KRONREG_PLATFORM")
RELEASED = Path(__file__).parent.parent / "released"


@pytest.fixture
def other(command):
    command.launcher = os.environ["KRONREG_COMMAND"].split()
    return command


@pytest.fixture
def field(random):
    i, j, k = np.ogrid[:50, :40, :30]
    return 50 * np.sin(i / 9 + j / 7) * np.cos(k / 5 + i / 20) + random.normal(size=(50, 40, 30))


def error(restored, x):
    return np.sqrt(np.nansum((restored - x.astype(float)) ** 2) / np.nansum(x.astype(float) ** 2))


def test_the_kernel_is_the_platform_s(other):
    assert (other.report("info")["simd"] == "neon") == (PLATFORM == "aarch64")


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "i2"])
@pytest.mark.parametrize("bound", [0.05, 0.005])
def test_compressed_bytes_go_both_ways(other, field, dtype, bound):
    x = field.astype(dtype)
    if x.dtype.kind == "f":
        x[:, :9, :7] = np.nan
    other.save(x=x)
    other.report(f"compress x.npy --max-error {bound} -o theirs.krz")
    (other.folder / "ours.krz").write_bytes(kronreg.compress(x, max_error=bound))
    for name in "theirs", "ours":
        other.report(f"decompress {name}.krz -o y.npy")
        there, here = (
            other.load("y.npy"),
            kronreg.decompress((other.folder / f"{name}.krz").read_bytes()),
        )
        assert there.dtype == here.dtype == x.dtype
        assert_array_equal(np.isnan(there), np.isnan(x))
        assert max(error(there, x), error(here, x)) <= bound
        assert error(there, here) < 1e-4 * bound


def test_stored_models_go_both_ways(other, field):
    other.report(f"reconstruct {RELEASED / 'model-version-1.npz'} -o y.npy")
    i, j, k = np.ogrid[:5, :2, :4]
    assert_allclose(other.load("y.npy"), (i + j + 2 * k) ** 2, atol=1e-10)
    other.save(x=field)
    report = other.report("tucker x.npy --rank 4 -o model.npz")
    model = other.load("model.npz")
    whole = np.einsum("abc,ia,jb,kc->ijk", model["core"], *(model[f"factor_{n}"] for n in range(3)))
    assert report["relative_error"] == pytest.approx(error(whole, field))
    assert report["loss"] == pytest.approx(kronreg.tucker(field, 4).loss)


def test_smoothing_agrees(other, field):
    z = field[:, :, 0].copy()
    z[10:20, 10:20] = np.nan
    other.save(z=z)
    other.report("smooth z.npy -o fitted.npy")
    assert_allclose(other.load("fitted.npy"), kronreg.smooth(z).values, atol=1e-3)


def test_paths(other, field):
    folder = other.folder / "données du 実験"
    folder.mkdir()
    with h5py.File(folder / "run.h5", "w") as file:
        file["fields/u"] = field
    # Wine shows the root of the file system as a drive.
    full = "Z:" + str(folder).replace("/", "\\") + "\\" if PLATFORM == "windows" else f"{folder}/"
    other.report("tucker --rank 2", f"{full}run.h5:/fields/u", "-o", f"{full}model.npz")
    assert np.load(folder / "model.npz")["core"].shape == (2, 2, 2)
    missing = other.run("tucker --rank 2", f"{full}none.npy")
    assert missing.returncode == 2
    assert f"{full}none.npy" in missing.stderr


def test_an_output_is_replaced_whole_or_not_at_all(other, field):
    other.save(x=field, y=[42.0], nan=field * np.nan)
    other.report("tucker x.npy --rank 2 -o model.npz")
    before = (other.folder / "model.npz").read_bytes()
    other.refuses("tucker nan.npy --rank 2 -o model.npz", "NaN")
    assert (other.folder / "model.npz").read_bytes() == before
    other.report("reconstruct model.npz -o y.npy")
    assert other.load("y.npy").shape == field.shape
    os.link(other.folder / "model.npz", other.folder / "link.npz")
    other.refuses("reconstruct model.npz -o link.npz", "overwrite an input")
    assert not list(other.folder.glob(".kronreg-*"))


def test_a_file_too_large_to_load_is_mapped(other, random):
    """A hole on disk, just above the 16 GiB that the command would load.

    qemu maps no file that is larger than the machine's memory and swap.
    """
    side = 47_000
    np.lib.format.open_memmap(other.folder / "b.npy", "w+", float, (side, side))[-1, -1] = 7
    other.save(a=random.random((side, 2)))
    report = other.report("solve a.npy a.npy --response b.npy --samples 1000")
    assert 0 < report["entries_read"] < 10_000


def test_a_problem_beyond_the_memory_is_refused(other):
    (other.folder / "x.tns").write_text("1 1 1 1\n20000 20000 20000 2\n")
    done = other.run("tucker x.tns --rank 10000")
    assert done.returncode == 1
    assert "not enough memory" in done.stderr
