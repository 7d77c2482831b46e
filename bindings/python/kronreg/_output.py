"""The argument `out`: the caller's own array for a result."""

from collections.abc import Iterable, Sequence
from ctypes import POINTER, Structure, c_int32, c_size_t, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import TYPES

_ROW_MAJOR, _COLUMN_MAJOR = 1, 2


class Output(Structure):
    """A kronreg_output."""

    _fields_ = (
        ("data", c_void_p),
        ("type", c_int32),
        ("layout", c_int32),
        ("ndim", c_size_t),
        ("shape", POINTER(c_size_t)),
    )

    @classmethod
    def of(cls, out: NDArray[Any]) -> "Output":
        layout = _ROW_MAJOR if out.flags.c_contiguous else _COLUMN_MAJOR
        shape = (c_size_t * out.ndim)(*out.shape)
        return cls(out.ctypes.data, TYPES[out.dtype], layout, out.ndim, shape)


def check_out(out: Any, inputs: Iterable[Any], dtype: Any = np.float64) -> None:
    """Refuses what cannot take a result of this type from these inputs."""
    if not isinstance(out, np.ndarray) or np.ma.isMaskedArray(out):
        raise TypeError(f"`out` must be a NumPy array, but is a {type(out).__name__}")
    if out.dtype != dtype:
        raise TypeError(f"`out` holds {out.dtype}, but the result holds {np.dtype(dtype)}")
    if not out.flags.writeable:
        raise ValueError("`out` is read-only")
    if any(isinstance(given, np.ndarray) and np.shares_memory(out, given) for given in inputs):
        raise ValueError("`out` overlaps an input")


def check_shape(out: NDArray[Any], shape: Sequence[int]) -> None:
    if out.shape != tuple(shape):
        raise ValueError(f"`out` has shape {out.shape}, but the result has shape {tuple(shape)}")


def is_writable_in_place(out: NDArray[Any]) -> bool:
    """Whether the library can write to it. Any other array is filled from a new one."""
    return bool(out.flags.aligned and (out.flags.c_contiguous or out.flags.f_contiguous))


def delivered(result: NDArray[Any], out: NDArray[Any] | None) -> NDArray[Any]:
    """The result itself, or `out` filled with it."""
    if out is None:
        return result
    check_shape(out, result.shape)
    out[...] = result
    return out
