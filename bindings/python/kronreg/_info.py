"""What the library says about itself."""

from typing import Any

from ._call import check
from ._library import Handle, lib
from ._result import fields


def _ask(function: Any) -> dict[str, Any]:
    result = Handle(lib.kronreg_result_free)
    check(function(result.out))
    return fields(result)


def version() -> str:
    return str(lib.kronreg_version().decode())


def info() -> dict[str, Any]:
    """The versions, the OpenBLAS kernel, the SIMD level, the thread count and any warnings."""
    return _ask(lib.kronreg_info)


def describe_options() -> dict[str, str]:
    """The meaning and the default of every option, under its keyword."""
    return _ask(lib.kronreg_options_describe)
