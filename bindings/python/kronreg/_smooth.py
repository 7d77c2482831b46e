"""Smoothing in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ._call import Call
from ._coordinates import Origin, aligned, by_position, is_labelled, per_axis
from ._library import lib
from ._regression import RegressionReport
from ._result import Array
from ._tensors import Data

_ARRAYS = ("values", "standard_errors", "means")


class Prediction(NamedTuple):
    """A smooth function at some coordinates. The fields are as in `Smooth`."""

    values: Any
    standard_errors: Any
    means: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooth(RegressionReport):
    """A smooth function, with its report. For a DataArray, the arrays are DataArrays."""

    values: Any = field(repr=False)
    """The function at every cell, gaps included. With a `family`, log rates or logits."""
    standard_errors: Any = field(repr=False)
    """Those of `values`."""
    means: Any = field(default=None, repr=False)
    """With a `family`, the rates or the probabilities."""
    splines: tuple[int, ...]
    model: Array = field(repr=False)
    """All that `predict` needs. Its layout is private."""
    _origins: list[Origin] = field(repr=False)
    _coordinates: list[Any] = field(repr=False)

    def predict(self, coordinates: Any, *, standard_errors: bool = False, **options: Any) -> Any:
        """The function on the grid of these coordinates, one vector for each axis.

        Beyond the data it goes on in straight lines.

        Parameters
        ----------
        coordinates
            None keeps an axis as it was fitted. For a DataArray, they may be a mapping by name.
            A two-dimensional array has one row for each point, and so one column for each axis.
        standard_errors
            Whether to return a `Prediction`, and not its `values` alone.
        **options
            ``derivative=(1, 0)`` gives the slope along the first axis; by dates, per day.
            ``scattered=True`` takes the vectors as the coordinates of points.
        """
        order = len(self._origins)
        dims = self.values.dims if is_labelled(self.values) and self.values.ndim == order else None
        given = per_axis(coordinates, dims)
        is_one_point = len(given) == 1 and np.size(given[0]) == order
        if is_one_point and order > 1:
            given = list(given[0])
        if len(given) != order:
            raise ValueError(
                f"there are coordinates for {len(given)} axes, but the fit has {order}"
            )
        given = _filled_in(given, self._coordinates)

        call = Call({name: by_position(value, dims) for name, value in options.items()})
        offsets = [origin.offsets(own) for origin, own in zip(self._origins, given, strict=True)]
        model = call.tensor(self.model, "the model")
        found = call.run(lib.kronreg_predict_smooth, *call.factors(offsets), model)
        if dims and not options.get("scattered"):
            labels = list(zip(dims, map(np.atleast_1d, given), strict=True))
            found = {name: type(self.values)(array, labels) for name, array in found.items()}
        return Prediction(**found) if standard_errors else found["values"]


def _filled_in(given: Sequence[Any], defaults: Sequence[Any]) -> list[Any]:
    """The default for each axis that is given None, or for all if none is given."""
    if given and len(given) != len(defaults):
        return list(given)
    return [other if own is None else own for own, other in zip_longest(given, defaults)]


def smooth(data: Data, coordinates: Any = None, **options: Any) -> Smooth:
    """Smooth an array by penalized splines, whose numbers and strengths are chosen from it.

    Parameters
    ----------
    data
        An array, in which NaN or a masked entry is a gap. A DataArray brings its coordinates.
    coordinates
        One vector for each axis, of numbers or dates in any order; None stands for 0, 1, 2, ...
        If `data` is a vector and these are several as long, they are scattered points.
    **options
        Such as ``splines=(21, 25)``, ``periodic=[False, True]``, ``weights``, ``monotone``, or
        ``family="poisson"`` with ``exposure``. See `describe_options`.
    """
    labelled: Any = data if is_labelled(data) else None
    dims = None if labelled is None else labelled.dims
    given = [] if coordinates is None else per_axis(coordinates, dims)
    if dims:
        given = _filled_in(given, [labelled[name].values for name in dims])
        options = {name: aligned(value, labelled) for name, value in options.items()}
    origins = [Origin.of(own) for own in given]
    if (period := options.get("period")) is not None:
        periods = period if np.ndim(period) else [period] * max(len(origins), 1)
        pairs = zip(chain(origins, repeat(Origin())), periods, strict=False)
        options["period"] = [origin.period(own) for origin, own in pairs]

    offsets = [origin.offsets(own) for origin, own in zip(origins, given, strict=True)]
    call = Call({**options, "missing": "skip", "coordinates": offsets or None})
    found = call.run(lib.kronreg_smooth, call.data(data, "the data"))
    found["splines"] = tuple(int(count) for count in found["splines"])
    order = len(found["splines"])
    given = _filled_in(given, [np.arange(length) for length in found["values"].shape[:order]])
    if dims:
        for name in found.keys() & _ARRAYS:
            found[name] = type(labelled)(found[name], labelled.coords, dims, labelled.name)
    return Smooth(**found, _origins=origins or [Origin()] * order, _coordinates=given)
