"""libkronreg, with the argument types of kronreg.h."""

import ctypes
import sys
from ctypes import c_char_p, c_double, c_int32, c_size_t, c_void_p
from pathlib import Path
from typing import Any

ENTRIES_FN = ctypes.CFUNCTYPE(c_int32, c_void_p, c_void_p, c_size_t, c_size_t, c_void_p)
SUM_FN = ctypes.CFUNCTYPE(c_int32, c_void_p, c_void_p, c_size_t)
BLOCK_FN = ctypes.CFUNCTYPE(c_int32, c_void_p, c_size_t, c_void_p, c_void_p, c_void_p)
PROGRESS_FN = ctypes.CFUNCTYPE(c_int32, c_void_p, c_size_t, c_double, c_double)

# The result, a colon, and the arguments: pointer, text, size, double, int32, and the callbacks.
_LETTERS: dict[str, Any] = {
    "p": c_void_p,
    "t": c_char_p,
    "z": c_size_t,
    "d": c_double,
    "i": c_int32,
    "E": ENTRIES_FN,
    "S": SUM_FN,
    "B": BLOCK_FN,
    "P": PROGRESS_FN,
    "": None,
}
SIGNATURES = {
    "version": "t:",
    "last_error": "t:",
    "info": "i:p",
    "tensor_new": "i:pizppp",
    "tensor_new_callback": "i:Epzpp",
    "tensor_new_blocks": "i:Bpiizppip",
    "tensor_new_compressed": "i:zzipppp",
    "tensor_new_coordinates": "i:zpppp",
    "tensor_new_observed": "i:zpppp",
    "tensor_new_slab": "i:pzzzSpp",
    "tensor_free": ":p",
    "options_new": "i:p",
    "options_set": "i:ptt",
    "options_set_arrays": "i:ptpz",
    "options_set_progress": "i:pPp",
    "options_describe": "i:p",
    "options_free": ":p",
    "result_count": "z:p",
    "result_field": "i:pzpp",
    "result_number": "i:ptp",
    "result_text": "i:ptp",
    "result_array": "i:ptppp",
    "result_indices": "i:ptppp",
    "result_bytes": "i:ptpp",
    "result_free": ":p",
    "solve": "i:pzppp",
    "ask": "i:pzpp",
    "tell": "i:pzpppp",
    "problem_new": "i:pzpp",
    "problem_solve": "i:pppp",
    "problem_free": ":p",
    "ridge_path": "i:pzpppp",
    "leave_one_out": "i:pzppp",
    "predict_points": "i:pzppp",
    "prediction_errors": "i:pzppp",
    "smooth": "i:ppp",
    "predict_smooth": "i:pzppp",
    "bspline_basis_with": "i:pzzpizp",
    "periodic_difference_matrix": "i:zzp",
    "difference_matrix": "i:zzp",
    "tucker": "i:ppzpp",
    "tucker_reconstruct": "i:pppzppzpp",
    "tucker_reconstruct_into": "i:pppzppzpp",
    "tucker_entries": "i:pppzppp",
    "tucker_project": "i:pppzppp",
    "compress": "i:ppp",
    "describe_compressed": "i:pzp",
    "decompress": "i:pzppzpp",
    "decompress_into": "i:pzppzpp",
    "kron_mul": "i:pzpppp",
    "kron_mul_transpose": "i:pzpppp",
    "mode_product": "i:ppzpp",
    "kron_mul_into": "i:pzppp",
    "kron_mul_transpose_into": "i:pzppp",
    "mode_product_into": "i:ppzpp",
    "leverage_scores": "i:pzppp",
    "sample_rows": "i:pzzpp",
}


def load(path: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise ImportError(
            f"cannot load libkronreg; was kronreg installed by pip? {error}"
        ) from error
    for name, signature in SIGNATURES.items():
        result, arguments = signature.split(":")
        function = getattr(library, f"kronreg_{name}")
        function.restype, function.argtypes = _LETTERS[result], [_LETTERS[a] for a in arguments]
    return library


FILE_NAME = {"darwin": "libkronreg.dylib", "win32": "kronreg.dll"}.get(
    sys.platform, "libkronreg.so"
)
lib = load(Path(__file__).with_name(FILE_NAME))


class Handle:
    """Owns one C handle, which `free` releases when the object is collected."""

    def __init__(self, free: Any) -> None:
        self._as_parameter_ = c_void_p()
        self._free = free

    @property
    def out(self) -> Any:
        """The place where a C function writes the handle."""
        return ctypes.byref(self._as_parameter_)

    def __del__(self) -> None:
        self._free(self._as_parameter_)
