"""Compression: dtypes, masks, indices, and the codec for Zarr."""

import numpy as np
import pytest
import zarr
from kronreg import compress, decompress
from kronreg.numcodecs import Kronreg
from numpy.testing import assert_allclose, assert_array_equal


def field():
    shape = 30, 26, 11
    axes = np.ix_(*(np.linspace(0, 1 + n % 3, n) for n in shape))
    wave = np.sin(3 * sum(axes)) + np.cos(2 * axes[0] * axes[-1])
    return wave + 0.01 * np.random.default_rng(1).normal(size=shape)


def error(x, y):
    assert (y.shape, y.dtype) == (x.shape, x.dtype.newbyteorder("="))
    assert_array_equal(np.isnan(y), np.isnan(x))
    unit = np.nanmax(np.abs(x.astype(float)))
    x, y = x.astype(float) / unit, y.astype(float) / unit
    return np.sqrt(np.nansum((x - y) ** 2) / np.nansum(x**2))


@pytest.mark.parametrize(
    "dtype", ["f8", "f4", "f2", ">f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
)
def test_every_dtype_comes_back(dtype):
    x = np.asfortranarray(25 * (field() + 2.1)).astype(dtype)
    assert error(x, decompress(compress(x, max_error=0.02))) <= 0.02


@pytest.mark.parametrize(
    "x", [np.arange(6).reshape(2, 3) % 2 == 0, np.array(2.5), np.zeros((3, 0), "i2")]
)
def test_booleans_scalars_and_empty_arrays_come_back(x):
    assert_array_equal(decompress(compress(x, max_error=1e-20)), x, strict=True)


def test_masked_entries_come_back_as_nan():
    x = np.ma.masked_less(field().astype("f4"), 0)
    assert error(x.filled(np.nan), decompress(compress(x, max_error=0.02))) <= 0.02


def test_the_bound_may_be_a_peak_ratio_or_a_size():
    x = field()
    rmse = np.sqrt(np.mean((decompress(compress(x, psnr=45)) - x) ** 2))
    assert 45 <= 20 * np.log10(np.ptp(x) / rmse) < 45.5
    assert 850 <= len(compress(x, max_bytes=1000)) <= 1000


def test_damaged_bytes_raise_a_value_error():
    with pytest.raises(ValueError, match="damaged"):
        decompress(compress(field(), max_error=0.05)[:-1])


@pytest.mark.parametrize("bound", [0, 0.01])
def test_blocks(bound):
    x = field()
    x[4:9, 3] = np.nan
    data = compress(x, max_error=bound)
    whole = decompress(data)
    for block in (
        np.s_[3:9, :, 5],
        np.s_[-1],
        np.s_[..., ::-3],
        np.s_[5:5],
        np.s_[1, 2, 3],
        np.s_[2:20:7, 3],
    ):
        assert_allclose(decompress(data, block=block), whole[block], atol=1e-13, strict=True)
    with pytest.raises(IndexError):
        decompress(data, block=(30,))
    with pytest.raises(TypeError, match="axis 0 takes a slice"):
        decompress(data, block=[1, 2, 3])


@pytest.mark.parametrize("order", "CF")
def test_zarr_takes_the_codec_by_its_name(tmp_path, order):
    x, path = field().astype("f4") + 3, tmp_path / "x.zarr"
    options = {"chunks": (15, 13, 11), "zarr_format": 2, "order": order}
    stored = zarr.create_array(
        path, shape=x.shape, dtype="f4", compressors=Kronreg(max_error=0.01), **options
    )
    stored[...] = x
    assert error(x, zarr.open_array(path)[...]) <= 0.01
    assert sum(file.stat().st_size for file in path.iterdir()) < x.nbytes / 10


def test_the_codec_keeps_a_fill_value_apart():
    x, codec = field().astype("f4"), Kronreg(max_error=0.01, fill_value=-9999.9)
    x[:, :5, :4] = np.nan
    found = codec.decode(codec.encode(np.nan_to_num(x, nan=-9999.9))).reshape(x.shape)
    assert error(x, np.where(found == np.float32(-9999.9), np.nan, found)) <= 0.01
    with pytest.raises(TypeError, match="needs floats"):
        codec.encode(np.ones(9, "i2"))
