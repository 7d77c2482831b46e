"""Tucker decomposition."""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import axis as counted_axis
from ._arrays import matrices
from ._call import Call, sizes
from ._library import lib
from ._output import check_out, delivered
from ._report import Report
from ._result import Array
from ._selection import Selection
from ._tensors import Data
from ._wrappers import from_pyttb


@dataclass(frozen=True, eq=False)
class Tucker:
    """A core times one factor for each mode. It unpacks as ``core, factors``, like TensorLy's."""

    core: Array = field(repr=False)
    factors: list[Array] = field(repr=False)
    """One matrix for each of `modes`, with a row for each index of that axis."""
    modes: Sequence[int] | None = None
    """The axis of each factor. The other axes are whole in the core. None means every axis."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.core, self.factors))

    def __getitem__(self, index: int) -> Any:
        return (self.core, self.factors)[index]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the tensor that the model stands for."""
        modes = range(len(self.factors)) if self.modes is None else self._axes()
        rows = {mode: len(factor) for mode, factor in zip(modes, self.factors, strict=True)}
        return tuple(rows.get(axis, rank) for axis, rank in enumerate(np.shape(self.core)))

    @property
    def compression_ratio(self) -> float:
        """The entries of the tensor over the numbers in the model."""
        return math.prod(self.shape) / sum(np.size(a) for a in (self.core, *self.factors))

    def _axes(self) -> list[int]:
        modes = [] if self.modes is None else self.modes
        return [counted_axis(mode, np.ndim(self.core), "a mode") for mode in modes]

    def _operands(self, call: Call) -> tuple[Any, ...]:
        factors, count = call.factors(matrices(self.factors))
        if self.modes is not None and len(self.modes) != count:
            raise ValueError(f"there are {count} factors, but {len(self.modes)} modes")
        modes = None if self.modes is None else sizes(self._axes())
        return call.tensor(self.core, "the core"), factors, modes, count

    def reconstruct(self, block: Any = (), *, out: Array | None = None, **options: Any) -> Array:
        """The whole tensor, or only ``tensor[block]`` for slices, whole numbers and ``...``.

        For example ``t.reconstruct(np.s_[10, :, 5:8])``. `out` is as for `kron_mul`.
        """
        selection = Selection.of(block, self.shape)
        if out is not None:
            check_out(out, [self.core, *self.factors])
        if selection.is_empty():
            return delivered(np.zeros(selection.shape()), out)
        call = Call(options)
        operands = *self._operands(call), *selection.box()
        if out is not None and (box := selection.as_box(out)) is not None:
            call.write(lib.kronreg_tucker_reconstruct_into, *operands, out=box)
            return out
        y = call.run(lib.kronreg_tucker_reconstruct, *operands)["y"]
        return delivered(y[selection.within_box()], out)

    def entries(self, indices: ArrayLike, **options: Any) -> Array:
        """The entries at `indices`, which has one line for each, and one column for each axis."""
        call = Call(options)
        y: Array = call.run(
            lib.kronreg_tucker_entries, *self._operands(call), call.tensor(indices, "indices")
        )["y"]
        return y

    def project(self, x: Data, **options: Any) -> Array:
        """The core that best fits new data on the same factors.

        It takes `ridge`, and for data with gaps `missing`, `mask` and `weights`.
        """
        call = Call(options)
        core: Array = call.run(
            lib.kronreg_tucker_project, *self._operands(call), call.data(x, "the tensor")
        )["core"]
        return core


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition(Tucker, Report):
    """A Tucker model, with the report of how it was found."""

    relative_error: float
    """``norm(x - reconstruction) / norm(x)``, not squared."""
    history: Array = field(repr=False)
    """The relative error after each sweep."""
    loss_history: Array = field(repr=False)
    """The loss after each sweep."""


def _ranks(rank: Any) -> list[int]:
    if rank is None:
        return []
    is_list = (
        isinstance(rank, Iterable) and not isinstance(rank, str) and getattr(rank, "ndim", 1) > 0
    )
    message = (
        f"the rank must be a whole number, 1 or more, or one for each mode, but is {rank!r}; "
        "to keep an axis whole, give its length or leave it out of `modes`"
    )
    try:
        ranks = [operator.index(number) for number in (rank if is_list else [rank])]
    except TypeError:
        raise TypeError(message) from None
    if not all(0 <= number < 2**63 for number in ranks):
        raise ValueError(message)
    return ranks


def _start(start: Any) -> dict[str, Any]:
    """The options that `start` stands for, if it is a whole model from any package."""
    if isinstance(start, Tucker):
        return {"start": start.factors, "modes": start.modes}
    for attribute in "factors", "factor_matrices":
        if hasattr(start, attribute):
            return {"start": list(getattr(start, attribute))}
    # The second of two factors would be a matrix, and the second part of a model is a list of them.
    is_pair = isinstance(start, list | tuple) and len(start) == 2
    if is_pair and isinstance(start[1], list | tuple) and all(np.ndim(a) == 2 for a in start[1]):
        return {"start": list(start[1])}
    return {"start": start}


def _counted_from_front(modes: Any, order: int) -> Any:
    """Modes that may be counted from the end. The library refuses whatever else they are."""
    numbers = np.asarray(modes)
    if numbers.dtype.kind != "i" or not (numbers < 0).any():
        return modes
    return np.where((-order <= numbers) & (numbers < 0), numbers + order, numbers)


def tucker(x: Data, rank: int | Iterable[int] | None = None, **options: Any) -> Decomposition:
    """Decompose `x` as a small core times one factor for each mode.

    The loss is the squared error, plus `ridge` times the squared norms of the core and the factors.

    Parameters
    ----------
    x
        An array of any real type and layout, or a `Function`, `Sparse` or `Observed` tensor.
    rank
        One rank for each mode, or one for all. Leave it out where ``max_error=``, ``max_size=`` or
        ``start=`` sets the ranks.
    **options
        Such as ``ridge=0.1``, ``method="hosvd"``, ``modes=[0, 1]``, or ``start=factors`` with
        ``fixed=[2]``; ``start`` also takes a whole model. See `describe_options`. ``progress=f``
        has f called with a `Progress`, and ``progress=True`` draws a bar.
    """
    if callable(x):
        raise TypeError("a function has no shape; pass kronreg.Function(f, shape)")
    x = from_pyttb(x)
    if options.get("start") is not None:
        implied = _start(options["start"])
        options = implied | options | {"start": implied["start"]}
    for name in options.keys() & {"modes", "fixed"}:
        local = getattr(x, "local", x)
        order = len(local.shape) if hasattr(local, "shape") else np.ndim(local)
        options[name] = _counted_from_front(options[name], order)
    call = Call(options)
    ranks = _ranks(rank)
    found = call.run(lib.kronreg_tucker, call.data(x, "the tensor"), sizes(ranks), len(ranks))
    del found["compression_ratio"]
    modes = found.pop("modes")[0].tolist()
    return Decomposition(
        factors=[found.pop(f"factor_{n}") for n in range(len(modes))], modes=modes, **found
    )
