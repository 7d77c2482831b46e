"""What counts as an array, and how the library is told its type."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._wrappers import is_sparse, unwrap

_TAGS = {
    "f8": 1,
    "f4": 2,
    "f2": 11,
    "i1": 3,
    "u1": 4,
    "b1": 4,
    "i2": 5,
    "u2": 6,
    "i4": 7,
    "u4": 8,
    "i8": 9,
    "u8": 10,
}
TYPES = {np.dtype(code): tag for code, tag in _TAGS.items()}


def is_plain(value: Any) -> bool:
    """Whether it is an array that the library reads as it is. It spares a small call all else."""
    return type(value) is np.ndarray and value.dtype in TYPES and value.flags.forc


def unwrapped(value: Any, name: str) -> NDArray[Any]:
    """`value` as an array of any type, which may be masked."""
    try:
        return value if type(value) is np.ndarray and value.dtype != object else unwrap(value)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None


def as_array(value: Any, name: str, masked: float | str = "") -> NDArray[Any]:
    """`value` itself where the library can read it, or else a converted copy.

    Masked entries are replaced by `masked` if it is a number. Otherwise they are an error, and it
    is the advice that ends the message.
    """
    array = unwrapped(value, name)
    if type(array) is not np.ndarray:
        if np.ma.is_masked(array) and array.dtype.kind in "biuf":
            if isinstance(masked, str):
                raise ValueError(f"{name} has masked entries, which would be taken as data{masked}")
            exact = np.result_type(array.dtype, np.float16) if np.isnan(masked) else array.dtype
            array = np.where(np.ma.getmask(array), exact.type(masked), np.ma.getdata(array))
        array = np.asarray(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but its dtype is {array.dtype}")
    if array.dtype not in TYPES:
        native = array.dtype.newbyteorder("=")
        return array.astype(native if native in TYPES else np.float64)
    if any(stride % array.itemsize for stride in array.strides):
        return array.copy()
    return array


def whole(value: Any, name: str) -> int:
    """A count or an index that fits in a size_t."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, but is {value!r}") from None
    if not 0 <= number < 2**63:
        raise ValueError(f"{name} must be from 0 to 2**63 - 1, but is {number}")
    return number


def axis(value: Any, order: int, name: str) -> int:
    """An axis, which may be counted from the end."""
    counts_back = isinstance(value, int | np.integer) and -order <= value < 0
    return whole(value + order if counts_back else value, name)


def matrices(factors: Iterable[Any]) -> list[Any]:
    """The factors as arrays or sparse matrices."""
    if type(factors) in (list, tuple) and all(map(is_plain, factors)):
        return list(factors)
    if getattr(factors, "ndim", 3) < 3 or not isinstance(factors, Iterable):
        raise TypeError("factors must be a sequence of matrices; for one matrix A, pass [A]")
    return [a if is_sparse(a) else as_array(a, f"factor {mode}") for mode, a in enumerate(factors)]


def one_or_many(value: Any, of_matrices: bool) -> list[Any]:
    """The value of an option as a list of arrays.

    Nested lists of numbers are one array, unless their lengths differ, or the option holds matrices
    and they are nested three deep.
    """
    if not isinstance(value, list | tuple):
        return [value]
    lists = [item for item in value if isinstance(item, list | tuple)]
    several = (
        any(item is None or getattr(item, "ndim", 0) for item in value)
        or len({len(item) for item in lists}) > 1
        or (of_matrices and any(item and np.ndim(item[0]) for item in lists))
    )
    return list(value) if several else [value]
