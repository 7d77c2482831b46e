"""Compression to bytes, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import TYPES
from ._call import Call, result_of, sizes
from ._library import lib
from ._tensors import Data

_DTYPES = {tag: dtype for dtype, tag in TYPES.items() if dtype.kind != "b"}


def compress(x: Data, **options: Any) -> bytes:
    """Compress an array, as a quantized and entropy-coded Tucker model.

    Give one of ``max_error=0.01`` (relative, in the Frobenius norm), ``psnr=60`` and
    ``max_bytes=10_000``. The bound is checked on the array that `decompress` will return. The
    shape, the dtype and the places of NaN come back exactly; masked entries come back as NaN.
    """
    is_boolean = getattr(x, "dtype", None) == np.dtype(bool) and not np.ma.is_masked(x)
    call = Call({"boolean": is_boolean, **options})
    packed: NDArray[np.uint8] = call.run(
        lib.kronreg_compress, call.data(x, "the array", keeps_gaps=True)
    )["bytes"]
    return packed.tobytes()


def _box(block: Any, shape: list[int]) -> tuple[list[range], tuple[Any, ...]]:
    """The smallest box that holds an index of slices and numbers, and the index within that box."""
    parts = list(block) if isinstance(block, tuple | list) else [block]
    at = next((k for k, part in enumerate(parts) if part is Ellipsis), len(parts))
    parts[at : at + 1] = [slice(None)] * (len(shape) - len(parts) + (at < len(parts)))
    if len(parts) != len(shape):
        raise IndexError(f"the block has {len(parts)} indices, but there are {len(shape)} axes")
    picks = [range(length)[part] for part, length in zip(parts, shape, strict=True)]
    box = [range(pick, pick + 1) if isinstance(pick, int) else pick for pick in picks]
    box = [
        range(min(own[0], own[-1]), max(own[0], own[-1]) + 1) if own else range(0) for own in box
    ]
    return box, tuple(
        0 if isinstance(pick, int) else slice(None, None, pick.step) for pick in picks
    )


def decompress(data: Any, block: Any = None, **options: Any) -> NDArray[Any]:
    """The array that `compress` was given, within its bound.

    `block` is an index such as ``np.s_[10:20, :, 5]``. Only that part is then computed.
    """
    packed = np.frombuffer(data, np.uint8)
    given = packed.ctypes.data, packed.size
    box: list[range] = []
    within: Any = ...
    if block is not None:
        shape = result_of(lib.kronreg_describe_compressed, *given)["shape"]
        box, within = _box(block, [int(length) for length in shape])
    place = sizes([own.start for own in box]), sizes([len(own) for own in box]), len(box)
    found = Call(options).run(lib.kronreg_decompress, *given, *place)
    entries = found["bytes"].view(bool if found["boolean"] else _DTYPES[found["type"]])
    array: NDArray[Any] = entries.reshape(found["shape"].astype(int))[within]
    return array
