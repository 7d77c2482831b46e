"""Kronecker regression."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import matrices
from ._call import Call
from ._library import Handle, lib
from ._report import Report
from ._result import Array
from ._tensors import Data, Entries, Function


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionReport(Report):
    ridge: float | None = None
    """With `tune`, the ridge that was used."""
    strengths: Array | None = None
    """With `tune`, the multiple of each axis's squared penalty that is in the loss."""
    gcv: float | None = None
    degrees_of_freedom: float | None = None
    """This and the next three come with `tune`, `standard_errors` or a `family`."""
    deviance: float | None = None
    """For least squares, the weighted squared residual."""
    dispersion: float | None = None
    """For least squares, the variance of the noise. For counts it should be near 1."""
    statistics_are_exact: bool | None = None
    """False where the degrees of freedom or the standard errors are estimated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(RegressionReport):
    """The solution of a regression, with its report."""

    x: Array = field(repr=False)
    """The coefficients, shaped as the response was."""
    y: Array | None = field(default=None, repr=False)
    """With `subspace`, the y for which the flat x is ``subspace @ y``."""
    standard_errors: Array | None = field(default=None, repr=False)
    """With `standard_errors`, those of the fitted values, on the scale of the link."""
    posterior: Array | None = field(default=None, repr=False)
    """With `standard_errors`, what `prediction_errors` needs. Its layout is private."""


def _response(call: Call, b: Data | Entries, rows: Sequence[int]) -> Handle:
    return call.data(Function(b, rows) if callable(b) else b, "the response")


def _rows(factors: Sequence[Array]) -> list[int]:
    return [factor.shape[0] if factor.ndim else 1 for factor in factors]


def operands(call: Call, factors: Iterable[ArrayLike], b: Data | Entries) -> tuple[Any, ...]:
    """The factors, their number and the response, as C takes them."""
    arrays = matrices(factors)
    return *call.factors(arrays), _response(call, b, _rows(arrays))


def solve(factors: Iterable[ArrayLike], b: Data | Entries, **options: Any) -> Fit:
    """Minimize ``|kron(A1, ..., An) @ x - b|**2 + ridge * |x|**2``.

    Where many x do, the one of least norm is returned.

    Parameters
    ----------
    factors
        The matrices A1, ..., An: arrays, or from scipy.sparse.
    b
        An array whose axis n belongs to factor n, or a flat one in C order. One extra trailing axis
        holds several right-hand sides. It may also be a function from a (k, n) array of indices to
        k values; wrap that in `Function` to give it a trailing axis. `Observed` lists known cells.
    **options
        Such as ``ridge=1e-3``, or ``epsilon=0.1`` to accept 10% more loss for a sampled solve. See
        `describe_options`. ``progress=True`` draws a bar, and ``progress=f`` has f called with a
        `Progress`.

    Raises
    ------
    ValueError, TypeError
        For bad input. An exception in a callback comes back as itself.
    """
    call = Call(options)
    return Fit(**call.run(lib.kronreg_solve, *operands(call, factors, b)))


class Problem:
    """Factors that are decomposed once, to be solved for many responses and options.

    It keeps its own copy of the factors, and makes their SVDs when a ridge, a sample or `tune`
    first needs them. Threads may share it, and it may be pickled.
    """

    def __init__(self, factors: Iterable[ArrayLike], **options: Any) -> None:
        """It takes only `threads` and `progress`. Each `solve` has options of its own."""
        call, arrays = Call(options), matrices(factors)
        self._handle = call.make(
            lib.kronreg_problem_new, *call.factors(arrays), free=lib.kronreg_problem_free
        )
        self._factors = [array.copy() for array in arrays]
        self._rows = _rows(arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy decomposes the factors again."""
        return type(self), (self._factors,)

    def solve(self, b: Data | Entries, **options: Any) -> Fit:
        """Like `kronreg.solve`, with this problem's factors. It takes every option."""
        call = Call(options)
        return Fit(
            **call.run(lib.kronreg_problem_solve, self._handle, _response(call, b, self._rows))
        )


def ask(factors: Iterable[ArrayLike], **options: Any) -> NDArray[np.intp]:
    """The entries of b that a sampled solve needs: one line of indices for each.

    Measure them, and pass the values to `tell`. If that warns that the sample was too small, ask
    again with more `samples`: the earlier lines are among the new ones.
    """
    call = Call(options)
    rows: NDArray[np.intp] = call.run(lib.kronreg_ask, *call.factors(matrices(factors)))["rows"]
    return rows


def tell(factors: Iterable[ArrayLike], rows: ArrayLike, values: ArrayLike, **options: Any) -> Fit:
    """Solve from the `rows` that `ask` gave for these factors and options, and their `values`."""
    call = Call(options)
    operands = call.tensor(rows, "rows"), call.tensor(values, "values")
    return Fit(**call.run(lib.kronreg_tell, *call.factors(matrices(factors)), *operands))
