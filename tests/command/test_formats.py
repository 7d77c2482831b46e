"""The command reads each scientific format as its usual reader does."""

import gzip
import resource
from pathlib import Path

import h5py
import kronreg
import netCDF4
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

SHAPE = (7, 20, 18)


@pytest.fixture
def x(random):
    return 100 * random.random(SHAPE)


def read(command, name):
    """The array as the command sees it, through a compression without loss."""
    command.report(f"compress {name} --max-error 0 -o x.krz")
    command.report("decompress x.krz -o back.npy")
    return command.load("back.npy")


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_hdf5(command, x, version):
    forms = {
        "plain": {"dtype": "f8"},
        "fields/u": {
            "dtype": ">f4",
            "chunks": (3, 8, 5),
            "compression": "gzip",
            "shuffle": True,
            "fletcher32": True,
        },
        "half": {"dtype": "f2", "maxshape": (None, 20, 18)},
        "long": {"dtype": ">i8"},
        "scaled": {"dtype": "u2", "scaleoffset": 0},
    }
    with h5py.File(command.folder / "x.h5", "w", libver=version) as file:
        for name, form in forms.items():
            file.create_dataset(name, data=x, **form)
        file.create_dataset("unwritten", SHAPE, "i2", chunks=(2, 9, 9), fillvalue=-3)[0] = 1
        file["flags"], file["fields/circle"] = x > 50, file["fields"]
        file["complex"], file["words"] = x * 1j, "text"
        file.create_dataset("lzf", data=np.ones(SHAPE), compression="lzf")
        file.create_dataset("absurd", (10**5,) * 3, "f8", chunks=(9, 9, 9))
        expected = {name: file[name][()] for name in [*forms, "unwritten", "flags"]}
    for name, array in expected.items():
        found = read(command, f"x.h5:/{name}")
        assert_array_equal(found, array)
        assert found.itemsize == array.itemsize
    for name, words in [
        ("", "`/fields/u`"),
        (":nothing", "no array `/nothing`"),
        (":complex", "complex"),
        (":words", "strings"),
        (":lzf", "LZF"),
        (":absurd", "claims shape"),
    ]:
        command.refuses(f"tucker x.h5{name} --rank 1", words)


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4", "NETCDF4_CLASSIC"]
)
def test_netcdf(command, x, form):
    with netCDF4.Dataset(command.folder / "x.nc", "w", format=form) as file:
        axes = [
            file.createDimension(name, n) for name, n in zip("tyx", (None, 20, 18), strict=True)
        ]
        file.createVariable("y", "f4", "y")[:] = range(20)
        packed = file.createVariable("packed", "i2", axes, fill_value=-999, zlib=True)
        packed.setncatts({"scale_factor": 0.01, "add_offset": 50.0})
        packed[:] = np.ma.masked_less(x, 9)
        file.createVariable("whole", "i4", axes)[:] = x.astype(int)
        file.createVariable("partly", "f4", axes)[:3] = x[:3]
        ranged = file.createVariable("ranged", "f4", axes)
        ranged.setncatts({"missing_value": np.float32(x[0, 0, 0]), "valid_max": np.float32(90)})
        ranged[:] = x
    with netCDF4.Dataset(command.folder / "x.nc") as file:
        for name in "packed", "whole", "partly", "ranged":
            expected, found = file[name][:], read(command, f"x.nc:{name}")
            assert_allclose(found, expected.astype(float).filled(np.nan), rtol=1e-15)
            assert found.dtype == expected.dtype
    command.refuses("tucker x.nc --rank 1", "`packed`")
    command.refuses("tucker x.nc:packed --rank 1", "`missing` to `skip`")


@pytest.mark.filterwarnings("ignore:WARNING. valid_range not used")
@pytest.mark.parametrize("form", ["NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_integers_that_are_unwritten_or_have_unpacked_limits(command, x, form):
    types = ["i2", "u2", "i4", "i8"]
    with netCDF4.Dataset(command.folder / "x.nc", "w", format=form) as file:
        axes = [file.createDimension(name, n) for name, n in zip("tyx", SHAPE, strict=True)]
        for name in types:
            file.createVariable(name, name, axes)[:3] = x[:3].astype(int)
        packed = file.createVariable("packed", "i2", axes)
        packed.setncatts({"scale_factor": 0.01, "valid_range": np.float32([0.5, 100.5])})
        packed[:] = x
    with netCDF4.Dataset(command.folder / "x.nc") as file:
        for name in *types, "packed":
            assert_allclose(
                read(command, f"x.nc:{name}"), file[name][:].astype(float).filled(np.nan)
            )


def test_every_index_of_chunks_is_read_rightly_or_refused(command, random):
    answers = 0
    for _ in range(60):
        shape = random.integers(1, 14, random.integers(1, 4))
        largest = [[n, n, n + 9, None][random.integers(4)] for n in shape]
        with h5py.File(
            command.folder / "x.h5", "w", libver=random.choice(["earliest", "latest"]).item()
        ) as file:
            stored = file.create_dataset(
                "x",
                tuple(shape),
                "f4",
                maxshape=largest,
                chunks=tuple(random.integers(1, shape + 1)),
                compression=[None, "gzip"][random.integers(2)],
                fillvalue=-1,
            )
            stored[shape[0] // 3 :] = random.random(shape)[shape[0] // 3 :]
            expected = stored[()]
        if "maxshape" not in command.run("compress x.h5 --max-error 0").stderr:
            assert_array_equal(read(command, "x.h5"), expected)
            answers += 1
    assert 45 < answers < 60


def test_the_matlab_file_in_scipy(command):
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    expected = scipy.io.loadmat(folder / "testdouble_7.4_GLNX86.mat")["testdouble"]
    assert_array_equal(read(command, folder / "testhdf5_7.4_GLNX86.mat"), expected, strict=True)


def test_matlab_7_3(command, x):
    path, matrix = command.folder / "x.mat", scipy.sparse.csc_array(np.triu(x[0]))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array, kind in (
            ("X", x, "double"),
            ("s/a", x[0], "double"),
            ("text", np.ones((3, 1), "u2"), "char"),
        ):
            file.create_dataset(name, data=array.T, compression="gzip").attrs["MATLAB_class"] = (
                np.bytes_(kind)
            )
        file["S/data"], file["S/ir"], file["S/jc"] = (
            matrix.data,
            matrix.indices.astype("u8"),
            matrix.indptr.astype("u8"),
        )
        file["S"].attrs["MATLAB_sparse"] = np.uint64(20)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for name, expected in ("X", x), ("s.a", x[0]), ("S", matrix.toarray()):
        assert_array_equal(read(command, f"x.mat:{name}"), expected)
    command.refuses("tucker x.mat:text --rank 1", "class char")
    command.refuses("tucker x.mat:s --rank 1", "name a field")


@pytest.mark.parametrize("name", ["x.nii", "x.nii.gz"])
@pytest.mark.parametrize(("dtype", "order"), [("f4", "<"), ("i2", ">")])
def test_nifti(command, x, name, dtype, order):
    image = nibabel.Nifti1Image(x, np.eye(4), nibabel.Nifti1Header(endianness=order), dtype=dtype)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename(command.folder / name)
    assert_allclose(
        read(command, name), nibabel.load(command.folder / name).get_fdata(), rtol=1e-14
    )
    nibabel.Nifti2Image(x, np.eye(4)).to_filename(command.folder / name)
    command.refuses(f"tucker {name} --rank 1", "NIfTI-2")


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((20, 18), "f8", {}),
        (SHAPE, "u2", {"byteorder": ">", "compression": "zlib", "predictor": True}),
        (SHAPE, "i2", {"bigtiff": True, "tile": (16, 16), "metadata": None}),
        (SHAPE, "u1", {"photometric": "miniswhite"}),
        ((2, 5, 20, 18), "f4", {"imagej": True}),
        ((2, 5, 20, 18), "f2", {}),
        ((*SHAPE, 3), "u1", {"photometric": "rgb"}),
        ((5, 3, 20, 18), "u2", {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
def test_tiff(command, random, shape, dtype, options):
    tifffile.imwrite(
        command.folder / "x.tif", (100 * random.random(shape)).astype(dtype), **options
    )
    assert_array_equal(
        read(command, "x.tif"), tifffile.imread(command.folder / "x.tif"), strict=True
    )


def test_a_tiff_with_an_overview_and_a_no_data_value(command, x):
    with tifffile.TiffWriter(command.folder / "x.tif") as file:
        file.write(x[0], metadata=None, extratags=[(42113, "s", 0, "-9999")])
        file.write(x[0, ::2, ::2], metadata=None, subfiletype=1)
    assert_array_equal(read(command, "x.tif"), x[0])
    assert "-9999" in command.report("tucker x.tif --rank 1")["warnings"][0]


def test_tiffs_that_are_refused(command):
    tifffile.imwrite(command.folder / "one.tif", np.ones(SHAPE), truncate=True)
    command.refuses("tucker one.tif --rank 1", "more images")
    planes = {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16)}
    tifffile.imwrite(command.folder / "tiled.tif", np.ones((3, 20, 18), "u2"), **planes)
    command.refuses("tucker tiled.tif --rank 1", "overhang")
    tifffile.imwrite(command.folder / "bits.tif", np.ones((9, 9), bool))
    command.refuses("tucker bits.tif --rank 1", "1 bits")
    for width in 9, 8:
        tifffile.imwrite(command.folder / "mixed.tif", np.ones((9, width)), append=True)
    command.refuses("tucker mixed.tif --rank 1", "page 2 differs")


def test_sparse_text(command):
    lines, expected = "1 1 1 1.5\r\n3\t2 4  -2e0\r\n\r\n", np.zeros((3, 5, 4))
    expected[0, 0, 0], expected[2, 1, 3] = 1.5, -2
    (command.folder / "x.tns.gz").write_bytes(gzip.compress(f"# a note\n{lines}".encode()))
    assert_array_equal(read(command, "x.tns.gz"), expected[:, :2])
    (command.folder / "x.txt").write_text(f"sptensor\n3\n3 5 4\n2\n{lines}", "utf-16")
    assert_array_equal(read(command, "x.txt"), expected)
    for text, words in [
        ("0 1 2.5", "line 1 has `0`"),
        ("1 1 2\n1 2", "line 2 has 2 numbers"),
        (f"sptensor\n3\n3 5 4\n3\n{lines}", "declares 3"),
    ]:
        (command.folder / "bad.tns").write_text(text)
        command.refuses("tucker bad.tns --rank 1", words)


def test_a_file_larger_than_the_memory_cap(command):
    """600 MB of doubles, in which each frame is a multiple of one matrix of rank 2."""
    frame = np.add.outer(np.arange(500.0), np.arange(500.0) % 7)
    with h5py.File(command.folder / "x.h5", "w") as file:
        stored = file.create_dataset("x", (300, 500, 500), "f8", chunks=(10, 100, 500))
        for first in range(0, 300, 10):
            stored[first : first + 10] = np.cos(np.arange(first, first + 10))[:, None, None] * frame
    # Of this, OpenBLAS's buffers and the room for one more take 406 MB.
    cap = (590_000_000,) * 2
    done = command.run(
        "tucker x.h5 --rank 1,2,2 --threads 2 -o model.npz",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, cap),
    )
    assert done.returncode == 0, done.stderr
    command.report("reconstruct model.npz --block 123 -o frame.npy")
    assert_allclose(command.load("frame.npy"), np.cos(123) * frame, atol=1e-9)
    (command.folder / "x.h5").unlink()


def test_compressed_files(command, x):
    x = np.cumsum(np.cumsum(x, 1), 2).astype("f4")
    command.save(x=x)
    report = command.report("compress x.npy --max-error 0.01 -o x.krz")
    data = (command.folder / "x.krz").read_bytes()
    assert data == kronreg.compress(x, max_error=0.01) and report["size"] == len(data)
    restored = kronreg.decompress(data)
    assert report["relative_error"] == pytest.approx(
        np.linalg.norm(restored - x) / np.linalg.norm(x), rel=1e-5
    )
    command.report("decompress x.krz --block 2:5,3 -o part.npy")
    assert_allclose(command.load("part.npy"), restored[2:5, 3], rtol=1e-6, strict=True)
    command.report("reconstruct x.krz -o whole.npy")
    assert_array_equal(command.load("whole.npy"), restored.astype(float), strict=True)
    refined = command.report("tucker x.npy --start x.krz")
    assert refined["ranks"] == report["ranks"] and refined["relative_error"] < 0.01
    (command.folder / "x.krz").write_bytes(data[:-1])
    command.refuses("decompress x.krz -o whole.npy", "damaged")
