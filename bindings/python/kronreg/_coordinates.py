"""Coordinates as floats: dates, durations, long integers, and those of an xarray DataArray."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import unwrapped

_DAY = np.timedelta64(1, "D")


def _as_vector(values: Any) -> NDArray[Any]:
    """Strings and Python's dates become NumPy's."""
    if hasattr(values, "to_timestamp") and hasattr(values, "freq"):
        values = values.to_timestamp()
    is_plain = isinstance(values, list | tuple)
    array = np.atleast_1d(values if is_plain else unwrapped(values, "the coordinates"))
    if array.dtype.kind == "O" and array.size and hasattr(array.flat[0], "total_seconds"):
        return array.astype("timedelta64[us]")
    is_text = array.dtype.kind in "US"
    if is_text or (array.dtype.kind == "O" and array.size and hasattr(array.flat[0], "year")):
        # NumPy would take a whole number for a year.
        if "-" in str(array.flat[0])[1:]:
            with suppress(ValueError, TypeError):
                return array.astype("datetime64")
        raise TypeError(f"coordinates must be numbers or dates, but one is {array.flat[0]!r}")
    return array


class Origin(NamedTuple):
    """What one axis is measured from, so that a float can hold its coordinates."""

    value: Any = None

    @classmethod
    def of(cls, coordinates: Any) -> "Origin":
        if coordinates is None or not (array := _as_vector(coordinates)).size:
            return cls()
        is_long = array.dtype.kind in "iu" and abs(int(array.flat[0])) > 2**53
        return cls(array.flat[0] if array.dtype.kind in "mM" or is_long else None)

    @property
    def is_time(self) -> bool:
        return isinstance(self.value, np.datetime64 | np.timedelta64)

    def period(self, period: Any) -> Any:
        """In the unit of the offsets. A year is the calendar's mean one."""
        if not (isinstance(period, np.timedelta64) or hasattr(period, "total_seconds")):
            return period or 0
        if not self.is_time:
            raise TypeError("`period` is a duration, but the axis's coordinates are not dates")
        return float(np.timedelta64(period).astype("timedelta64[us]") / _DAY)

    def offsets(self, coordinates: Any) -> NDArray[Any] | None:
        """Dates and durations are measured in days."""
        if coordinates is None:
            return None
        array = _as_vector(coordinates)
        if (array.dtype.kind in "mM") != self.is_time:
            raise TypeError("the coordinates of an axis must be all dates, or all numbers")
        if self.value is None:
            return array
        if not self.is_time:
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


def by_position(option: Any, dims: Sequence[Any] | None) -> Any:
    """An option that is a mapping from the names of axes, as a list with 0 for the others."""
    return [own or 0 for own in per_axis(option, dims)] if isinstance(option, Mapping) else option


def aligned(option: Any, data: Any) -> Any:
    """An option in the order of the labelled data's axes and labels."""
    if isinstance(option, list | tuple):
        return [_relabelled(own, data).values if is_labelled(own) else own for own in option]
    if not is_labelled(option):
        return by_position(option, data.dims)
    lacking = [name for name in data.dims if name not in option.dims]
    return _relabelled(option, data).expand_dims(lacking).transpose(*data.dims).values


def _relabelled(array: Any, data: Any) -> Any:
    shared = array.indexes.keys() & data.indexes.keys()
    differing = [name for name in shared if not array.indexes[name].equals(data.indexes[name])]
    return array.sel({name: data[name] for name in differing})
