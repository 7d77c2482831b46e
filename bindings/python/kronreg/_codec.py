"""Compression to bytes, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import TYPES
from ._call import Call, result_of
from ._library import lib
from ._output import check_out, delivered
from ._selection import Selection
from ._tensors import Data

_DTYPES = {tag: dtype for dtype, tag in TYPES.items() if dtype.kind != "b"}


def compress(x: Data, **options: Any) -> bytes:
    """Compress an array, as a quantized and entropy-coded Tucker model.

    Give one of ``max_error=0.01`` (relative, in the Frobenius norm), ``psnr=60`` and
    ``max_bytes=10_000``. The bound is checked on the array that `decompress` will return. The
    shape, the dtype and the places of NaN come back exactly; masked entries come back as NaN, and
    so masked integers as floats.
    """
    is_boolean = getattr(x, "dtype", None) == np.dtype(bool) and not np.ma.is_masked(x)
    call = Call({"boolean": is_boolean, **options})
    packed: NDArray[np.uint8] = call.run(
        lib.kronreg_compress, call.data(x, "the array", keeps_gaps=True)
    )["bytes"]
    return packed.tobytes()


def _dtype(description: dict[str, Any]) -> np.dtype[Any]:
    return np.dtype(bool) if description["boolean"] else _DTYPES[description["type"]]


def decompress(
    data: Any, block: Any = None, *, out: NDArray[Any] | None = None, **options: Any
) -> NDArray[Any]:
    """The array that `compress` was given, within its bound.

    `block` is an index such as ``np.s_[10:20, :, 5]``. Only that part is then computed. `out` is
    an array of the result's shape and dtype, which is filled and returned.
    """
    packed = np.frombuffer(data, np.uint8)
    given = packed.ctypes.data, packed.size
    call, selection = Call(options), Selection([])
    if block is not None or out is not None:
        description = result_of(lib.kronreg_describe_compressed, *given)
        shape = tuple(int(length) for length in description["shape"])
        selection = Selection.of(() if block is None else block, shape)
    if out is not None:
        check_out(out, [packed], _dtype(description))
        if (box := selection.as_box(out)) is not None:
            call.write(lib.kronreg_decompress_into, *given, *selection.box(), out=box)
            return out
    found = call.run(lib.kronreg_decompress, *given, *selection.box())
    entries = found["bytes"].view(_dtype(found)).reshape(found["shape"].astype(int))
    return delivered(entries[selection.within_box() or ...], out)
