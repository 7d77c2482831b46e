"""Coordinates as floats: dates, durations, long integers, and those of an xarray DataArray."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import unwrapped

_DAY = np.timedelta64(1, "D")


def _as_vector(values: Any) -> NDArray[Any]:
    """Strings and Python's dates become NumPy's."""
    is_plain = isinstance(values, list | tuple)
    array = np.atleast_1d(values if is_plain else unwrapped(values, "the coordinates"))
    if array.dtype.kind == "O" and array.size and hasattr(array.flat[0], "total_seconds"):
        return array.astype("timedelta64[us]")
    is_text = array.dtype.kind in "US"
    if is_text or (array.dtype.kind == "O" and array.size and hasattr(array.flat[0], "year")):
        try:
            return array.astype("datetime64")
        except ValueError:
            raise TypeError(
                f"coordinates must be numbers or dates, but one is {array.flat[0]!r}"
            ) from None
    return array


def in_days(duration: Any) -> Any:
    """A duration in days. A number stays as it is."""
    is_duration = isinstance(duration, np.timedelta64) or hasattr(duration, "total_seconds")
    return float(np.timedelta64(duration) / _DAY) if is_duration else duration


class Origin(NamedTuple):
    """What one axis is measured from, so that a float can hold its coordinates."""

    value: Any = None

    @classmethod
    def of(cls, coordinates: Any) -> "Origin":
        if coordinates is None or not (array := _as_vector(coordinates)).size:
            return cls()
        is_long = array.dtype.kind in "iu" and abs(int(array.flat[0])) > 2**53
        return cls(array.flat[0] if array.dtype.kind in "mM" or is_long else None)

    def offsets(self, coordinates: Any) -> NDArray[Any] | None:
        """Dates and durations are measured in days."""
        if coordinates is None:
            return None
        array = _as_vector(coordinates)
        is_time = isinstance(self.value, np.datetime64 | np.timedelta64)
        if (array.dtype.kind in "mM") != is_time:
            raise TypeError("the coordinates of an axis must be all dates, or all numbers")
        if self.value is None:
            return array
        if not is_time:
            return np.array(array.astype(object) - int(self.value), float)
        # Months and years are of no fixed length until they are days.
        unit = np.result_type(array.dtype, self.value.dtype, f"{array.dtype.kind}8[D]")
        days: NDArray[Any] = (array.astype(unit) - self.value.astype(unit)) / _DAY
        return days


def is_labelled(data: Any) -> bool:
    """Whether it is a DataArray. xarray need not be installed."""
    return type(data).__module__.startswith("xarray.") and hasattr(data, "coords")


def per_axis(coordinates: Any, dims: Sequence[Any] | None) -> list[Any]:
    """One entry for each axis, from a list, a mapping by `dims`, or one axis's own vector."""
    if isinstance(coordinates, Mapping):
        if dims is None or not set(coordinates) <= set(dims):
            raise ValueError(
                f"coordinates are given for {list(coordinates)}, but the axes are {dims}"
            )
        return [coordinates.get(name) for name in dims]
    if isinstance(coordinates, list | tuple):
        is_one_vector = all(item is not None and np.ndim(item) == 0 for item in coordinates)
        return [coordinates] if is_one_vector else list(coordinates)
    # A matrix has one row for each point.
    return list(np.asarray(coordinates).T) if np.ndim(coordinates) == 2 else [coordinates]


def aligned(option: Any, data: Any) -> Any:
    """A labelled array of weights or sizes, in the order of the data's axes and labels."""
    if not is_labelled(option):
        return option
    labels = {
        name: data[name] for name in option.dims if name in option.indexes and name in data.indexes
    }
    return option.sel(labels).broadcast_like(data).transpose(*data.dims).values
