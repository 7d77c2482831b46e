"""Kronecker regression and Tucker decomposition, exact or by leverage-score sampling.

Arrays are read where they lie, in their own type and layout, and the GIL is released meanwhile.
Options are keywords; `describe_options()` lists them.
"""

from ._call import Cancelled, Function, NumericalError, Progress, Sparse
from ._info import describe_options, info, version
from ._products import RowSample, kron_mul, leverage_scores, mode_product, sample_rows
from ._regression import Fit, Problem, ask, solve, tell
from ._tucker import Decomposition, Tucker, tucker

__version__ = version()

__all__ = [
    "Cancelled",
    "Decomposition",
    "Fit",
    "Function",
    "NumericalError",
    "Problem",
    "Progress",
    "RowSample",
    "Sparse",
    "Tucker",
    "ask",
    "describe_options",
    "info",
    "kron_mul",
    "leverage_scores",
    "mode_product",
    "sample_rows",
    "solve",
    "tell",
    "tucker",
]
