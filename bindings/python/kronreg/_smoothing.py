"""Splines, prediction and cross-validation."""

from collections.abc import Iterable
from ctypes import c_double
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import matrices, unwrapped, whole
from ._call import Call, result_of
from ._library import lib
from ._regression import operands
from ._result import Array
from ._tensors import Data, Entries


@dataclass(frozen=True, eq=False, kw_only=True)
class RidgePath:
    """The solutions for several ridges. Every array has one entry for each."""

    ridges: Array
    x: Array = field(repr=False)
    """``x[k]`` is the solution for ``ridges[k]``."""
    loss: Array
    residual: Array
    """The squared residual alone, with the weights."""
    degrees_of_freedom: Array
    gcv: Array
    """The generalized cross-validation score. The least is the best."""
    converged: bool
    entries_read: int
    warnings: list[str]
    route: str = ""
    """The algorithms that the solves took. It is for a person: its wording may change."""


def ridge_path(
    factors: Iterable[ArrayLike], b: Data | Entries, ridges: ArrayLike, **options: Any
) -> RidgePath:
    """The exact solution for each of `ridges`. For a whole grid they share one pass over `b`."""
    call = Call(options)
    given = *operands(call, factors, b), call.tensor(ridges, "ridges")
    return RidgePath(**call.run(lib.kronreg_ridge_path, *given))


def leave_one_out(factors: Iterable[ArrayLike], b: Data | Entries, **options: Any) -> Array:
    """Each cell of `b` less its prediction from all the other cells. It takes `ridge`."""
    call = Call(options)
    residuals: Array = call.run(lib.kronreg_leave_one_out, *operands(call, factors, b))["residuals"]
    return residuals


def predict_points(factors: Iterable[ArrayLike], x: ArrayLike, **options: Any) -> Array:
    """Predict at scattered points, where row i of every factor belongs to point i.

    On a grid, use `kron_mul`.
    """
    call = Call(options)
    y: Array = call.run(
        lib.kronreg_predict_points, *call.factors(matrices(factors)), call.tensor(x, "x")
    )["y"]
    return y


def prediction_errors(factors: Iterable[ArrayLike], posterior: ArrayLike, **options: Any) -> Array:
    """The standard errors of ``kron_mul(factors, fit.x)``, given ``fit.posterior``.

    With ``scattered=True`` they are those of `predict_points`.
    """
    if posterior is None:
        raise ValueError("there is no posterior; solve with standard_errors=True")
    call = Call(options)
    given = *call.factors(matrices(factors)), call.tensor(posterior, "posterior")
    errors: Array = call.run(lib.kronreg_prediction_errors, *given)["standard_errors"]
    return errors


def _ticks(times: NDArray[Any]) -> NDArray[np.int64]:
    """Dates or durations as whole numbers of their unit."""
    if np.isnat(times).any():
        raise ValueError(f"point {np.isnat(times).argmax()} is NaT")
    return times.astype(np.int64)


def _from_lower_bound(points: NDArray[Any], low: Any, high: Any) -> tuple[NDArray[Any], Any, Any]:
    """Measures dates, and integers that a float would round, from `low`. The basis is the same."""
    if points.dtype.kind in "mM":
        kind = points.dtype.type
        low, high = (kind(getattr(end, "asm8", end)) for end in (low, high))
        unit = np.result_type(points.dtype, low.dtype, high.dtype)
        low, high = _ticks(np.array([low, high], unit))
        points = _ticks(points.astype(unit))
    is_whole = points.dtype.kind in "iu" and all(
        isinstance(n, int | np.integer) for n in (low, high)
    )
    if is_whole and max(abs(int(low)), abs(int(high))) > 2**53:
        offsets = (points.astype(object) - int(low)).astype(float)
        return offsets, 0, int(high) - int(low)
    return points, low, high


def bspline_basis(
    points: ArrayLike,
    count: int,
    degree: int = 3,
    bounds: tuple[Any, Any] | None = None,
    *,
    periodic: bool = False,
    derivative: int = 0,
) -> Array:
    """The values of `count` B-splines, with one row for each point.

    The knots are equally spaced within `bounds`, by default the least and the greatest point. The
    points may be dates or durations, and the bounds are then of the same kind. `periodic`
    splines repeat from one bound to the other. A `derivative` by dates is by their finest unit.
    """
    values = unwrapped(points, "points")
    ends = None
    if bounds is not None:
        low, high = bounds
        values, low, high = _from_lower_bound(values, low, high)
        ends = (c_double * 2)(low, high)
    elif values.dtype.kind in "mM":
        values = _ticks(values)
    call = Call({})
    given = call.tensor(values, "points"), whole(count, "count"), whole(degree, "degree"), ends
    form = bool(periodic), whole(derivative, "derivative")
    basis: Array = result_of(lib.kronreg_bspline_basis_with, *given, *form)["matrix"]
    return basis


def difference_matrix(count: int, order: int = 2, *, periodic: bool = False) -> Array:
    """The matrix that takes differences of `count` coefficients, for the option `penalties`.

    If they are `periodic`, the first follows the last.
    """
    function = lib.kronreg_periodic_difference_matrix if periodic else lib.kronreg_difference_matrix
    matrix: Array = result_of(function, whole(count, "count"), whole(order, "order"))["matrix"]
    return matrix
