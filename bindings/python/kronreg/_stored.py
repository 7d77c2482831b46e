"""Arrays that live in files, and are read a box at a time: h5py, netCDF4, Zarr and lazy xarray."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._arrays import as_array
from ._result import view

# A smaller array is loaded whole, which spares unpacking it again in every pass.
LOADED_BYTES = 1 << 25


class Stored(NamedTuple):
    source: Any
    shape: tuple[int, ...]
    chunks: tuple[int, ...] | None
    dtype: np.dtype[Any]
    name: str
    masked: float | str

    def reader(self) -> Callable[..., bool]:
        """The function that the library calls for each box."""

        def read(_: int, ndim: int, first: int, lengths: int, out: int) -> bool:
            starts, shape = (view(at, (ndim,), np.intp).tolist() for at in (first, lengths))
            box = tuple(slice(start, start + n) for start, n in zip(starts, shape, strict=True))
            entries = as_array(self.source[box], self.name, self.masked)
            if list(entries.shape) != shape:
                raise ValueError(f"{self.name} gave shape {entries.shape} for a box of {shape}")
            np.copyto(view(out, entries.shape, self.dtype.type), entries, "safe")
            return False

        return read


def _chunks(value: Any) -> Any:
    """The shape of its chunks, as each package gives it."""
    if hasattr(value, "chunking"):
        return value.chunking()
    chunks = getattr(value, "chunks", None)
    if chunks is None and hasattr(value, "encoding"):
        preferred = value.encoding.get("preferred_chunks", {})
        return [preferred.get(name, 1) for name in value.dims]
    return chunks and [own[0] if isinstance(own, tuple) else own for own in chunks]


def as_stored(value: Any, name: str, masked: float | str) -> Stored | None:
    """None for anything else, or for one that is small. `masked` is as for `as_array`."""
    package = type(value).__module__.partition(".")[0]
    if package == "xarray" and not getattr(value, "_in_memory", True):
        value = getattr(value, "variable", value)
    elif package not in ("h5py", "netCDF4", "zarr"):
        return None
    shape = tuple(getattr(value, "shape", None) or ())
    if not shape or math.prod(shape) * np.dtype(value.dtype).itemsize <= LOADED_BYTES:
        return None
    # Scale and offset may change the type, and any later box may have masked entries.
    corner = value[tuple(slice(0, 1) for _ in shape)]
    dtype = as_array(np.ma.getdata(corner), name).dtype
    if isinstance(corner, np.ma.MaskedArray) and not isinstance(masked, str):
        dtype = np.result_type(dtype, np.float16)
    chunks = _chunks(value)
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    return Stored(value, shape, chunks, dtype, name, masked)
