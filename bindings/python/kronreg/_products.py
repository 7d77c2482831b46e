"""Products, leverage scores and row sampling."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import axis, matrices, whole
from ._call import Call
from ._library import lib
from ._output import check_out, delivered, is_writable_in_place
from ._result import Array


class RowSample(NamedTuple):
    """Rows of a Kronecker product, drawn with replacement."""

    rows: NDArray[np.intp]
    """One line for each draw, and one column for each factor."""
    weights: Array
    """``1 / sqrt(count * probability)`` for each draw."""


def kron_mul(
    factors: Iterable[ArrayLike],
    x: ArrayLike,
    *,
    transpose: bool = False,
    rows: ArrayLike | None = None,
    out: Array | None = None,
    **options: Any,
) -> Array:
    """``K @ x`` or ``K.T @ x`` for ``K = kron(A1, ..., An)``, without forming K.

    `x` has one axis for each factor or is flat, and the result is shaped alike. One extra trailing
    axis holds several vectors. With `rows`, a (k, n) array of indices, K is only those k rows.

    `out` is a float64 array of the result's shape, which is filled and returned. It must not
    overlap an input. If it is contiguous, nothing of its size is allocated.
    """
    call, arrays = Call(options), matrices(factors)
    operands = *call.factors(arrays), call.tensor(x, "x")
    if out is not None:
        check_out(out, [*arrays, x, rows])
        if rows is None and is_writable_in_place(out):
            into = lib.kronreg_kron_mul_transpose_into if transpose else lib.kronreg_kron_mul_into
            call.write(into, *operands, out=out)
            return out
    function = lib.kronreg_kron_mul_transpose if transpose else lib.kronreg_kron_mul
    return delivered(call.run(function, *operands, call.optional(rows, "rows"))["y"], out)


def mode_product(
    x: ArrayLike, matrix: ArrayLike, mode: int, *, out: Array | None = None, **options: Any
) -> Array:
    """Multiply every fibre of `x` along axis `mode` by `matrix`. `out` is as for `kron_mul`."""
    call = Call(options)
    operands = (
        call.tensor(x, "x"),
        call.tensor(matrix, "the matrix"),
        axis(mode, np.ndim(x), "mode"),
    )
    if out is not None:
        check_out(out, [x, matrix])
        if is_writable_in_place(out):
            call.write(lib.kronreg_mode_product_into, *operands, out=out)
            return out
    return delivered(call.run(lib.kronreg_mode_product, *operands)["y"], out)


def leverage_scores(
    factors: Iterable[ArrayLike], *, rows: ArrayLike | None = None, **options: Any
) -> Array:
    """The leverage scores of ``kron(A1, ..., An)``, or with `ridge` its ridge leverage scores.

    They have one axis for each factor, or one entry for each line of `rows`. For a single matrix A,
    pass ``[A]``.
    """
    call = Call(options)
    operands = *call.factors(matrices(factors)), call.optional(rows, "rows")
    scores: Array = call.run(lib.kronreg_leverage_scores, *operands)["scores"]
    return scores


def sample_rows(factors: Iterable[ArrayLike], count: int, **options: Any) -> RowSample:
    """Draw `count` rows of ``kron(A1, ..., An)`` by leverage score. See `seed`, `uniform_share`."""
    call = Call(options)
    operands = *call.factors(matrices(factors)), whole(count, "count")
    return RowSample(**call.run(lib.kronreg_sample_rows, *operands))
