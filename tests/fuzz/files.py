"""Damaged files of every format: the command reads or refuses each, with no crash or hang.

Archives and compressed arrays are also damaged inside, under a valid checksum, since a wrong one
would hide all else.
"""

import gzip
import io
import subprocess
import tempfile
import zipfile
import zlib
from functools import cache
from pathlib import Path

import h5py
import kronreg
import netCDF4
import nibabel
import numpy as np
import tifffile
from driver import CHECKED, main, pick
from scipy import sparse
from scipy.io import savemat

WORDS = [b"0", b"-1", b"1e999", b"9" * 19, b"4294967296", b"nan", b"NA", b",", b";", b"\t", b" "]
WORDS += [b"\n", b"\r", b'"', b"'", b"(", b")", b"()", b"[", b"L", b"#", b"\0", b"\xff\xfe", b"x"]
WORDS += [b"True", b"<f16", b">u2", b"|b1", b"<U9", b"\xef\xbb\xbf", b"\xe2\x88\x92", b"\\", b"."]
NUMBERS = [0, 1, 2, 5, 9, 14, 15, 17, 0x209, 0xFFFF, 0x10001, 0x40005, 2**31 - 1, 2**31, 2**32 - 1]


def damaged(random, data, spared=0):
    data = bytearray(data)
    for _ in range(pick(random, [0, 1, 1, 1, 2, 3, 8])):
        at, word = spared + int(random.integers(max(len(data) - spared, 1))), pick(random, WORDS)
        match random.integers(8):
            case 0:
                data[at : at + 1] = random.bytes(1)
            case 1 | 2:
                data[at & ~3 : (at & ~3) + 4] = pick(random, NUMBERS).to_bytes(4, "little")
            case 3 | 4:
                data[at : at + len(word)] = word
            case 5:
                data[at:at] = pick(random, [word, data[at : at + 24]])
            case 6:
                del data[at : at + pick(random, [1, 2, 8, 10**6])]
            case 7 if at < len(data):
                data[at] ^= 1 << int(random.integers(8))
    return bytes(data)


def written(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def array(random):
    x = 9 * random.random(random.integers(1, 4, pick(random, [0, 1, 2, 2, 3])))
    return np.asarray(
        x, pick(random, ["f8", ">f4", "f2", "g", "u1", ">i8", "?"]), pick(random, "CF")
    )


def matrix(random):
    return pick(random, [sparse.csr_array, sparse.csc_array])(np.triu(random.random((4, 3))))


def npy(random):
    whole = written(np.lib.format.write_array, array(random), (random.integers(1, 4), 0))
    if random.random() < 0.5:
        return damaged(random, whole)
    start, end = whole.index(b"{"), whole.index(b"}") + 1
    header = damaged(random, whole[start:end]) + b"\n"
    data = whole[whole.index(b"\n", end) + 1 :]
    return b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header + data


def rezipped(random, whole):
    if random.random() < 0.3:
        return damaged(random, whole)
    old, file = zipfile.ZipFile(io.BytesIO(whole)), io.BytesIO()
    victim = pick(random, old.namelist())
    with zipfile.ZipFile(
        file, "w", pick(random, [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
    ) as new:
        for name in old.namelist():
            data = old.read(name)
            if name == victim:
                inside = damaged(random, data, pick(random, [0, 128]))
                data = pick(random, [inside, inside, npy(random)])
            new.writestr(name, data)
    return file.getvalue()


def npz(random):
    if random.random() < 0.5:
        return rezipped(random, written(sparse.save_npz, matrix(random)))
    return rezipped(random, written(pick(random, [np.savez, np.savez_compressed]), array(random)))


def model(random):
    parts = {"core": random.random((2, 3, 1)), "modes": [2, 0], "format_version": 1}
    factors = {"factor_0": random.random((3, 1)), "factor_1": random.random((4, 2))}
    return rezipped(random, written(np.savez, **parts, **factors))


def mat(random):
    dense, listed = array(random).astype(pick(random, ["f8", "i2", "?"])), matrix(random)
    variable = pick(random, [dense, dense, listed, listed > 0, {"a": dense}, "text"])
    whole = written(savemat, {"x": variable})
    if random.random() < 0.6:
        return damaged(random, whole, 120)
    packed = zlib.compress(damaged(random, whole[128:]))
    packed = damaged(random, packed) if random.random() < 0.2 else packed
    return whole[:128] + np.array([15, len(packed)], "<u4").tobytes() + packed


def csv(random):
    mark, end = pick(random, ",;\t |"), pick(random, ["\n", "\r\n", "\r"])
    rows = [[f"{x:.3g}" for x in row] for row in random.normal(size=random.integers(1, 4, 2))]
    rows = [["year", *row] for row in rows] if random.random() < 0.3 else rows
    top = pick(random, [[], [["Title"]], [["", *"ab"]], [["a"] * len(rows[0])], [["# note"]]])
    text = damaged(random, "".join(mark.join(row) + end for row in top + rows).encode())
    wide = text.decode("latin-1").encode(pick(random, ["utf-16", "utf-16-be"]))
    return pick(random, [text, text, text, damaged(random, wide)])


@cache
def samples():
    """Small files of the formats that other crates parse, by their extensions."""
    x, files = np.arange(120, dtype="f4").reshape(4, 5, 6), []
    for version, form in (
        ("earliest", {}),
        ("earliest", {"compression": "gzip"}),
        ("latest", {"chunks": (2, 2, 2)}),
    ):
        with h5py.File(buffer := io.BytesIO(), "w", libver=version) as file:
            file.create_dataset("x", data=x, **form)
        files.append(("h5", buffer.getvalue()))
    for form in "NETCDF3_CLASSIC", "NETCDF4":
        with netCDF4.Dataset(path := Path(FOLDER.name) / "sample.nc", "w", format=form) as file:
            axes = [
                file.createDimension(name, n) for name, n in zip("ijk", (None, 5, 6), strict=True)
            ]
            file.createVariable("x", "i2", axes, fill_value=-1 if form == "NETCDF4" else None)[
                :
            ] = x
        files.append(("nc", path.read_bytes()))
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        file.create_dataset("x", data=x, chunks=(2, 5, 3)).attrs["MATLAB_class"] = np.bytes_(
            "single"
        )
    files.append(("mat", b"MATLAB 7.3".ljust(512) + buffer.getvalue()[512:]))
    volume = nibabel.Nifti1Image(x / 7, np.eye(4), dtype="i2").to_bytes()
    files += [("nii", volume), ("nii.gz", gzip.compress(volume))]
    files += [
        ("tif", written(tifffile.imwrite, x, photometric="minisblack", **form))
        for form in ({}, {"compression": "zlib"}, {"tile": (16, 16), "bigtiff": True})
    ]
    return [*files, ("tns", b"1 2 3 4.5\n2 1 1 -1\n"), ("tns", b"sptensor\n2\n3 4\n1\n2 2 7\n")]


@cache
def compressed():
    x = np.sin(np.arange(1260).reshape(9, 10, 14) / 50)
    holed = np.where(x > 0.9, np.nan, x)
    arrays = [x, holed.astype("f4"), (99 * x).astype("i1"), 0 * holed, x[0, 0, :2], x.ravel()]
    return [kronreg.compress(array, max_error=0.05) for array in arrays]


def krz(random):
    data = damaged(random, pick(random, compressed())[:-4], pick(random, [5, 12, 40]))
    return data + zlib.crc32(data).to_bytes(4, "little")


def scientific(random):
    extension, data = pick(random, samples())
    return extension, damaged(random, data)


def case(random):
    kind = pick(random, [npy, npz, model, mat, mat, csv, csv, krz, krz, *[scientific] * 4])
    extension, data = kind(random) if kind is scientific else (kind.__name__, kind(random))
    path = Path(FOLDER.name) / f"x.{extension.replace('model', 'npz')}"
    path.write_bytes(data)
    words = ["tucker", path, "--rank=1", "--max-iterations=1", "--threads=1"]
    if kind is csv:
        words += [
            "--missing=skip",
            "--labels",
            pick(random, ["auto", "auto", "row", "column", "both"]),
        ]
    elif kind is model:
        words = ["reconstruct", path, "-o", path.with_name("y.npy")]
    elif kind is krz:
        words = ["decompress", path, "--block=0:1", "-o", path.with_name("y.npy")]
    done = subprocess.run([CHECKED / "kronreg", *words], capture_output=True, timeout=20)
    assert done.returncode in (0, 1, 2), (kind.__name__, done)
    assert done.returncode == 0 or done.stderr.startswith(b"kronreg: "), (kind.__name__, done)
    assert b"NaN" not in done.stdout, (kind.__name__, done)
    return [kind.__name__, "refused" if done.returncode else "answered"]


if __name__ == "__main__":
    with (FOLDER := tempfile.TemporaryDirectory(dir=CHECKED)):
        main(case)
