"""The kinds of data that are not arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Entries = Callable[[NDArray[np.intp]], ArrayLike]


@dataclass(frozen=True)
class Function:
    """A tensor of `shape` whose entries are computed on demand, so that it need never exist.

    `entries` maps a (k, len(shape)) array of indices to k values.
    """

    entries: Entries
    shape: Sequence[int]


@dataclass(frozen=True, eq=False)
class Sparse:
    """A tensor of `shape` that is zero but for `values`, each at one line of `indices`."""

    indices: ArrayLike
    values: ArrayLike
    shape: Sequence[int]


@dataclass(frozen=True, eq=False)
class Observed:
    """A tensor of `shape` of which only `values` are known, each at one line of `indices`."""

    indices: ArrayLike
    values: ArrayLike
    shape: Sequence[int]


@dataclass(frozen=True, eq=False)
class Slab:
    """This process's part of a tensor: the entries from `first` on, of `length` along `axis`.

    `sum` must replace an array by its sum over all processes, in place, as mpi4py's
    ``lambda a: comm.Allreduce(MPI.IN_PLACE, a)`` does.
    """

    local: ArrayLike
    first: int
    length: int
    sum: Callable[[NDArray[np.float64]], object]
    axis: int = 0


Data = ArrayLike | Function | Sparse | Observed | Slab
