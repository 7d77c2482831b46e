"""Splines, prediction and cross-validation."""

from collections.abc import Iterable
from ctypes import c_double
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import matrices, whole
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


def ridge_path(
    factors: Iterable[ArrayLike], b: Data | Entries, ridges: ArrayLike, **options: Any
) -> RidgePath:
    """As `solve`, exactly, for each of `ridges`. For a whole grid they share one pass over `b`."""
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


def bspline_basis(
    points: ArrayLike, count: int, degree: int = 3, bounds: tuple[float, float] | None = None
) -> Array:
    """The values of `count` B-splines, with one row for each point.

    The knots are equally spaced within `bounds`, by default the least and the greatest point.
    """
    call, ends = Call({}), None
    if bounds is not None:
        low, high = bounds
        ends = (c_double * 2)(low, high)
    given = call.tensor(points, "points"), whole(count, "count"), whole(degree, "degree"), ends
    basis: Array = result_of(lib.kronreg_bspline_basis, *given)["matrix"]
    return basis


def difference_matrix(count: int, order: int = 2) -> Array:
    """The matrix that takes differences of `count` coefficients, for the option `penalties`."""
    matrix: Array = result_of(
        lib.kronreg_difference_matrix, whole(count, "count"), whole(order, "order")
    )["matrix"]
    return matrix
