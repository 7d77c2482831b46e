"""`compress` as a codec of numcodecs, under the name "kronreg", so that Zarr can use it."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ndarray_copy

from ._codec import compress, decompress


class Kronreg(Codec):  # type: ignore[misc]
    """Compresses each chunk to one of `max_error`, `psnr` and `max_bytes`.

    It is lossy, so it must get the chunks as arrays: put no filter before it that makes them bytes.
    If a number marks the gaps of a float array, give it as `fill_value`. It then comes back
    exactly, also in place of NaN, and does not count towards the error.
    """

    codec_id = "kronreg"

    def __init__(
        self,
        max_error: float | None = None,
        psnr: float | None = None,
        max_bytes: int | None = None,
        fill_value: float | None = None,
    ) -> None:
        self.max_error, self.psnr, self.max_bytes = max_error, psnr, max_bytes
        self.fill_value = None if fill_value is None else float(fill_value)

    def encode(self, buf: Any) -> bytes:
        if not isinstance(buf, np.ndarray) or not buf.dtype.isnative or buf.dtype.itemsize > 8:
            raise TypeError(
                "the codec takes an array of up to 64 bits, in the machine's byte order"
            )
        if self.fill_value is not None:
            if buf.dtype.kind != "f":
                raise TypeError("`fill_value` needs floats; store the values without packing them")
            buf = buf.copy("K")
            buf[buf == buf.dtype.type(self.fill_value)] = np.nan
        # Zarr takes what `decode` gives in the order in which the chunk lay in memory.
        in_memory_order = buf.T if buf.flags.f_contiguous and not buf.flags.c_contiguous else buf
        return compress(
            in_memory_order, max_error=self.max_error, psnr=self.psnr, max_bytes=self.max_bytes
        )

    def decode(self, buf: Any, out: Any = None) -> Any:
        entries = decompress(buf).reshape(-1)
        if self.fill_value is not None:
            entries[np.isnan(entries)] = self.fill_value
        return ndarray_copy(entries, out)
