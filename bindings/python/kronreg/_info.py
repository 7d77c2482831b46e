"""What the library says about itself."""

from typing import Any

from ._call import result_of
from ._library import lib


def version() -> str:
    return str(lib.kronreg_version().decode())


def info() -> dict[str, Any]:
    """The versions, the OpenBLAS kernel, the SIMD level, the thread count and any warnings."""
    return result_of(lib.kronreg_info)


def describe_options() -> dict[str, str]:
    """The meaning and the default of every option, under its keyword."""
    return result_of(lib.kronreg_options_describe)
