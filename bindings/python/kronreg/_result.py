"""From a kronreg_result to Python values."""

from ctypes import POINTER, byref, c_char_p, c_double, c_int32, c_size_t, c_void_p
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._library import Handle, lib

Array = NDArray[np.float64]

NUMBER, COUNT, FLAG, TEXT, LINES, ARRAY, INDICES, BYTES = range(1, 9)
_NUMBERS = {NUMBER: float, COUNT: int, FLAG: bool}


class _Memory:
    """Lends C memory to NumPy, and keeps its owner alive for as long as the array."""

    def __init__(self, address: int | None, shape: tuple[int, ...], dtype: str, owner: object):
        self.__array_interface__ = {
            "data": (address, False),
            "shape": shape,
            "typestr": dtype,
            "version": 3,
        }
        self.owner = owner


@cache
def _type_code(dtype: type) -> str:
    return np.dtype(dtype).str


def view(
    address: int | None, shape: tuple[int, ...], dtype: type, owner: object = None
) -> NDArray[Any]:
    """A C-order array at `address`, without a copy."""
    return np.asarray(_Memory(address, shape, _type_code(dtype), owner))


def fields(result: Handle) -> dict[str, Any]:
    """Every field under its name."""
    values: dict[str, Any] = {}
    name, kind, number, text, data = c_char_p(), c_int32(), c_double(), c_char_p(), c_void_p()
    places, number_place = (byref(name), byref(kind)), byref(number)
    for index in range(lib.kronreg_result_count(result)):
        lib.kronreg_result_field(result, index, *places)
        key = (name.value or b"").decode()
        if kind.value in _NUMBERS:
            lib.kronreg_result_number(result, name, number_place)
            values[key] = _NUMBERS[kind.value](number.value)
        elif kind.value in (TEXT, LINES):
            lib.kronreg_result_text(result, name, byref(text))
            string = (text.value or b"").decode()
            values[key] = string if kind.value == TEXT else string.splitlines()
        elif kind.value == ARRAY:
            ndim, shape = c_size_t(), POINTER(c_size_t)()
            lib.kronreg_result_array(result, name, byref(data), byref(ndim), byref(shape))
            values[key] = view(data.value, tuple(shape[: ndim.value]), np.float64, result)
        elif kind.value == INDICES:
            lines, columns = c_size_t(), c_size_t()
            lib.kronreg_result_indices(result, name, byref(data), byref(lines), byref(columns))
            values[key] = view(data.value, (lines.value, columns.value), np.intp, result)
        elif kind.value == BYTES:
            length = c_size_t()
            lib.kronreg_result_bytes(result, name, byref(data), byref(length))
            values[key] = view(data.value, (length.value,), np.uint8, result)
    return values
