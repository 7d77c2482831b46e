"""Damaged `.krz` bytes under a valid checksum: the decoder soon answers or refuses."""

import faulthandler
import math

from driver import CHECKED, main
from files import krz
from kronreg import _library, _result
from kronreg._call import sizes

lib = _result.lib = _library.load(CHECKED / "libkronreg.so")
INVALID_ARGUMENT, OUT_OF_MEMORY = 1, 3


def call(function, *arguments):
    result = _library.Handle(lib.kronreg_result_free)
    status = function(*arguments, result.out)
    assert status in (0, INVALID_ARGUMENT, OUT_OF_MEMORY), lib.kronreg_last_error()
    return None if status else _result.fields(result)


def case(random):
    faulthandler.dump_traceback_later(20, exit=True)
    data = krz(random)
    if (described := call(lib.kronreg_describe_compressed, data, len(data))) is None:
        return ["refused"]
    shape = [int(length) for length in described["shape"]]
    lengths = shape if math.prod(shape) < 10**5 else [min(length, 2) for length in shape]
    block = sizes([n - length for n, length in zip(shape, lengths, strict=True)]), sizes(lengths)
    found = call(lib.kronreg_decompress, data, len(data), *block, len(shape), None)
    assert found is None or list(found["shape"]) == lengths
    return ["refused" if found is None else "answered"]


if __name__ == "__main__":
    main(case)
