"""Arrays from the types of other packages, none of which need be installed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._tensors import Sparse

_NUMBERS = {bool, int, float}


def _package(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def unwrap(value: Any) -> NDArray[Any]:
    """`value` as an array: a masked one if any part of it is, and with NaN for pandas' NA.

    `np.asarray` would drop the mask of a netCDF variable or of a list of masked frames, and leave
    their fill values as data.
    """
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _NUMBERS:
            return np.asarray(value)
        parts = [unwrap(item) for item in value]
        masked = any(np.ma.is_masked(part) for part in parts)
        return np.ma.stack(parts) if masked else np.asarray(parts)
    if _package(value) == "pyttb":
        return np.asarray(value.double())
    if _package(value) == "pandas":
        return _from_pandas(value)
    array: NDArray[Any] = np.asanyarray(value)
    return _without_na(array) if array.dtype == object else array


def _from_pandas(value: Any) -> NDArray[Any]:
    """Nullable columns, and dates with a time zone, would come to NumPy as objects."""
    dtypes = list(value.dtypes) if hasattr(value, "columns") else [getattr(value, "dtype", None)]
    kinds = {getattr(dtype, "kind", "O") for dtype in dtypes}
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        return np.asarray(value, f"datetime64[{value.dtype.unit}]")
    is_plain = len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype)
    if kinds <= set("biuf") and not is_plain and (len(dtypes) > 1 or np.any(value.isna())):
        return np.asarray(value.to_numpy(float, na_value=np.nan))
    array = np.asarray(value)
    return _without_na(array) if array.dtype == object else array


def _without_na(objects: NDArray[Any]) -> NDArray[Any]:
    """The array of the type that the objects have in common, with NaN for pandas' NA."""
    items = [np.nan if type(item).__name__ == "NAType" else item for item in objects.flat]
    is_real = all(isinstance(item, int | float | np.number | np.bool_) for item in items)
    return np.asarray(items).reshape(objects.shape) if is_real else objects


def is_sparse(value: Any) -> bool:
    """Whether it is from scipy.sparse."""
    return hasattr(value, "tocsr")


def without_repeats(matrix: Any) -> Any:
    """A SciPy array whose repeated entries are added as `toarray` adds them, in their own type.

    The library itself adds them in float64.
    """
    if getattr(matrix, "fill_value", 0) != 0:
        raise ValueError(f"its other entries must be zeros, but are {matrix.fill_value}")
    if matrix.dtype != np.float64 and hasattr(matrix, "sum_duplicates"):
        matrix = matrix.copy()
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's compiled code trusts the indices.
        matrix.sum_duplicates()
    return matrix


def from_pyttb(value: Any) -> Any:
    """A pyttb sptensor as `Sparse`, and anything else as it is."""
    if _package(value) == "pyttb" and hasattr(value, "subs"):
        return Sparse(value.subs.reshape(-1, len(value.shape)), value.vals.ravel(), value.shape)
    return value
