"""Arrays in files are read a box at a time, and give what they give in memory."""

import h5py
import kronreg
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from kronreg import _stored
from numpy.testing import assert_allclose
from tensorly.tenalg import multi_mode_dot

SHAPE = (61, 50, 43)


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(_stored, "LOADED_BYTES", 0)


def tensor(random, shape=SHAPE):
    x = multi_mode_dot(random.normal(size=(3, 3, 3)), [random.normal(size=(n, 3)) for n in shape])
    return x + 0.01 * random.standard_normal(shape, "f4")


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        yield file


def test_every_solver_takes_blocks(random, file):
    x, factors = tensor(random), [random.normal(size=(n, 3)) for n in SHAPE]
    holed = np.where(random.random(SHAPE) < 0.1, np.nan, x)
    for number, (data, call) in enumerate(
        [
            (x, lambda t: kronreg.tucker(t, 3, method="sampled", max_iterations=2).reconstruct()),
            (x * 1e200, lambda t: kronreg.tucker(t, 3, method="hosvd").core),
            (x.astype(">i2"), lambda t: kronreg.tucker(t, max_error=0.2).reconstruct()),
            (x, lambda t: kronreg.solve(factors, t, samples=900, exact_loss=True).x),
            (x.ravel(), lambda t: kronreg.solve(factors, t).x),
            (holed, lambda t: kronreg.solve(factors[:2], t, missing="skip").x),
            (holed, lambda t: kronreg.smooth(t, splines=4).values),
            (x.astype("f4"), lambda t: kronreg.decompress(kronreg.compress(t, max_error=0))),
        ]
    ):
        expected, stored = call(data), file.create_dataset(str(number), data=data, chunks=True)
        assert_allclose(
            call(stored), expected, rtol=0, atol=1e-9 * abs(expected).max(), strict=True
        )


@pytest.mark.parametrize("chunks", [None, (1, 230, 225), (50, 70, 60)])
def test_an_array_of_many_boxes_is_never_read_whole(random, file, monkeypatch, chunks):
    x, factors = (
        tensor(random, (200, 230, 225)),
        [random.normal(size=(n, 2)) for n in (200, 230, 225)],
    )
    stored, sizes, read = (
        file.create_dataset("x", data=x, chunks=chunks),
        [],
        h5py.Dataset.__getitem__,
    )
    monkeypatch.setattr(
        h5py.Dataset,
        "__getitem__",
        lambda *given: sizes.append((part := read(*given)).size) or part,
    )
    assert_allclose(kronreg.solve(factors, stored).x, kronreg.solve(factors, x).x, atol=1e-12)
    assert sum(sizes) == x.size + 1
    for options in {"rank": 3}, {"max_error": 0.05}:
        assert kronreg.tucker(stored, **options).loss == pytest.approx(
            kronreg.tucker(x, **options).loss
        )
    stored[7, 8, 9] = x[7, 8, 9] = np.nan
    filled = kronreg.tucker(stored, 3, missing="skip", max_iterations=1)
    assert filled.loss == pytest.approx(kronreg.tucker(x, 3, missing="skip", max_iterations=1).loss)
    assert max(sizes) < x.size / 4


def test_netcdf_xarray_and_zarr(random, tmp_path):
    x, path = np.ma.masked_greater(tensor(random), 9), tmp_path / "x.nc"
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension(name, n) for name, n in zip("ijk", SHAPE, strict=True)]
        variable = file.createVariable("x", "i2", axes, fill_value=-9999, chunksizes=(9, 9, 9))
        variable.scale_factor = 0.01
        variable[:] = x
    with netCDF4.Dataset(path) as file, xr.open_dataset(path) as lazy:
        values = file["x"][:].filled(np.nan)
        expected = kronreg.tucker(values, 3, missing="skip").loss
        for stored in file["x"], lazy["x"], zarr.array(values, chunks=(20, 50, 9)):
            assert kronreg.tucker(stored, 3, missing="skip").loss == pytest.approx(expected)
        assert not lazy["x"]._in_memory
        with pytest.raises(ValueError, match="masked entries"):
            kronreg.tucker(file["x"], 3)


def test_a_failure_to_read_comes_back_as_itself(random, tmp_path):
    stored = zarr.create_array(tmp_path / "x", data=tensor(random), chunks=(30, 50, 43))
    (tmp_path / "x/c/1/0/0").write_bytes(b"damaged")
    with pytest.raises(RuntimeError, match="(?i)zstd"):
        kronreg.tucker(stored, 3)
