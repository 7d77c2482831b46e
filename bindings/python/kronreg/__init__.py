"""Kronecker regression, smoothing of grids, Tucker decomposition and compression.

Arrays are read where they lie, in their own type and layout, and the GIL is released meanwhile.
Options are keywords; `describe_options()` lists them.
"""

from ._call import Cancelled, NumericalError
from ._codec import compress, decompress
from ._info import describe_options, info, version
from ._products import RowSample, kron_mul, leverage_scores, mode_product, sample_rows
from ._progress import Progress
from ._regression import Fit, Problem, ask, solve, tell
from ._smooth import Prediction, Smooth, smooth
from ._smoothing import (
    RidgePath,
    bspline_basis,
    difference_matrix,
    leave_one_out,
    predict_points,
    prediction_errors,
    ridge_path,
)
from ._tensors import Function, Observed, Slab, Sparse
from ._tucker import Decomposition, Tucker, tucker

__version__ = version()

__all__ = [
    "Cancelled",
    "Decomposition",
    "Fit",
    "Function",
    "NumericalError",
    "Observed",
    "Prediction",
    "Problem",
    "Progress",
    "RidgePath",
    "RowSample",
    "Slab",
    "Smooth",
    "Sparse",
    "Tucker",
    "ask",
    "bspline_basis",
    "compress",
    "decompress",
    "describe_options",
    "difference_matrix",
    "info",
    "kron_mul",
    "leave_one_out",
    "leverage_scores",
    "mode_product",
    "predict_points",
    "prediction_errors",
    "ridge_path",
    "sample_rows",
    "smooth",
    "solve",
    "tell",
    "tucker",
]
