"""Compression: the bound, what comes back exactly, blocks, and damaged bytes."""

import zlib

import numpy as np
import pytest
import zarr
from kronreg import compress, decompress
from kronreg.numcodecs import Kronreg
from numpy.testing import assert_allclose, assert_array_equal

TYPES = ["f8", "f4", "f2", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def field(shape=(30, 26, 11), noise=0.01):
    axes = np.ix_(*(np.linspace(0, 1 + n % 3, n) for n in shape))
    wave = np.sin(3 * sum(axes)) + np.cos(2 * axes[0] * axes[-1])
    return wave + noise * np.random.default_rng(1).normal(size=shape)


def error(x, y):
    assert (y.shape, y.dtype) == (x.shape, x.dtype.newbyteorder("="))
    assert_array_equal(np.isnan(y), np.isnan(x))
    unit = np.nanmax(np.abs(x.astype(float)))
    x, y = x.astype(float) / unit, y.astype(float) / unit
    return np.sqrt(np.nansum((x - y) ** 2) / np.nansum(x**2))


@pytest.mark.parametrize("dtype", [*TYPES, ">f4"])
@pytest.mark.parametrize("bound", [0.3, 0.02, 0.003, 1e-4])
def test_the_bound_holds_in_every_type(dtype, bound):
    x = np.asfortranarray(25 * (field() + 2.1)).astype(dtype)
    data = compress(x, max_error=bound)
    assert error(x, decompress(data)) <= bound
    assert len(data) < x.nbytes * (0.1 if bound > 0.01 else 1) + 20


@pytest.mark.parametrize(
    "shape", [(5000,), (300, 200), (1, 90, 1), (3, 2000), (9, 8, 7, 6), (4,) * 6]
)
@pytest.mark.parametrize("bound", [0.05, 1e-3, 1e-7, 1e-12])
def test_the_bound_is_well_used_in_any_shape(shape, bound):
    x = field(shape)
    data = compress(x, max_error=bound)
    assert (
        (0.8 if bound < 0.01 and x.size > 1000 else 0) * bound
        <= error(x, decompress(data))
        <= bound
    )
    assert len(data) < x.nbytes or x.size < 100


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e6), (1e-310, 0)])
def test_odd_scales_and_the_peak_ratio(scale, offset):
    x = scale * field() + offset
    data = compress(x, psnr=45)
    rmse = np.sqrt(np.mean(((decompress(data) - x) / scale) ** 2))
    assert 45 <= 20 * np.log10(np.ptp(x / scale) / rmse) < 45.5
    assert len(data) < x.nbytes / 20


@pytest.mark.parametrize("gaps", ["one", "scattered", "land", "all but one", "all"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "f2"])
def test_gaps_come_back_exactly(random, gaps, dtype):
    x = field().astype(dtype)
    seen = {
        "one": np.arange(x.size).reshape(x.shape) != 777,
        "scattered": random.random(x.shape) < 0.7,
        "land": np.broadcast_to(field((26, 11)) > 0, x.shape),
        "all but one": np.arange(x.size).reshape(x.shape) == 777,
        "all": np.zeros(x.shape, bool),
    }[gaps]
    data = compress(np.ma.array(x, mask=~seen), max_error=0.02)
    assert len(data) < (2000 if gaps == "scattered" else 1000)
    assert_array_equal(np.isnan(decompress(data)), ~seen)
    if seen.any():
        assert error(np.where(seen, x, np.nan), decompress(data)) <= 0.02


@pytest.mark.parametrize("budget", [150, 1000, 10_000])
def test_a_budget_is_kept_and_well_spent(budget):
    x = field().astype("f4")
    data = compress(x, max_bytes=budget)
    assert 0.85 * budget <= len(data) <= budget
    assert len(compress(x, max_error=error(x, decompress(data)))) > 0.8 * budget


@pytest.mark.parametrize(
    "x",
    [
        np.zeros((50, 60)),
        np.full((50, 60), 0.1, "f4"),
        np.full(9, 2**62) + np.arange(9),
        np.arange(6).reshape(2, 3) % 2 == 0,
        np.array(2.5),
        np.zeros((3, 0), "i2"),
        np.random.default_rng(0).random((20, 20)).T,
    ],
)
def test_what_is_constant_or_cannot_shrink_comes_back_exactly(x):
    data = compress(x, max_error=1e-20)
    assert_array_equal(decompress(data), x, strict=True)
    assert len(data) <= (30 if x.size > 1000 else x.nbytes + 20)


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


def test_the_threads_do_not_change_the_bytes():
    x = field((150, 120, 40))
    assert compress(x, max_error=0.005, threads=1) == compress(x, max_error=0.005, threads=3)


def test_bad_input():
    for x, options, words in [
        (field(), {}, "give one of"),
        (field(), {"psnr": 40, "max_error": 0.1}, "give one of"),
        (field(), {"max_bytes": 9}, "takes at least"),
        (np.array([1, np.inf]), {"psnr": 40}, r"inf at \(1\)"),
        (field(), {"psnr": 40, "ridge": 1}, "does not apply"),
    ]:
        with pytest.raises(ValueError, match=words):
            compress(x, **options)


def test_every_cut_and_every_changed_byte_is_refused():
    data = compress(field(), max_error=0.05)
    changed = [data[:n] + bytes([data[n] ^ 1 << n % 8]) + data[n + 1 :] for n in range(len(data))]
    for damaged in [*changed, *(data[:n] for n in range(len(data))), data + b"\0"]:
        with pytest.raises(ValueError, match="damaged|does not start"):
            decompress(damaged)
    later = data[:4] + b"\2" + data[5:-4]
    with pytest.raises(ValueError, match="version 2.*upgrade"):
        decompress(later + zlib.crc32(later).to_bytes(4, "little"))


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


def test_indian_pines(data):
    x = np.load(data / "indian_pines.npy").astype("f4")
    packed = compress(x, max_error=0.0301)
    assert x.nbytes / len(packed) > 274 and error(x, decompress(packed)) <= 0.0301
