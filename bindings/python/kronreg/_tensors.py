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


Data = ArrayLike | Function | Sparse | Observed
