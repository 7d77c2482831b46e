"""One call into the library: its handles, its callbacks and its exceptions."""

import struct
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from ctypes import byref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import TYPES, as_array, is_plain, one_or_many, unwrapped, whole
from ._library import BLOCK_FN, ENTRIES_FN, PROGRESS_FN, SUM_FN, Handle, lib
from ._output import Output
from ._progress import Bar, Progress
from ._result import fields, view
from ._stored import as_stored
from ._tensors import Entries, Function, Observed, Slab, Sparse
from ._wrappers import from_pyttb, is_sparse, without_repeats


class Cancelled(RuntimeError):
    """The `progress` callback asked to stop."""


class NumericalError(ValueError, ArithmeticError):
    """The result does not fit in a float64, or LAPACK did not converge."""


_ERRORS = {1: ValueError, 2: ValueError, 3: MemoryError, 4: Cancelled, 6: NumericalError}

_ROW_MAJOR = 1
_NOT_ARRAYS = (Function, Observed, Slab, Sparse)
_MASKED_ADVICE = '; to treat them as not observed, pass missing="skip"'


def check(status: int) -> None:
    if status != 0:
        raise _ERRORS.get(status, RuntimeError)(lib.kronreg_last_error().decode())


def result_of(function: Any, *arguments: Any) -> dict[str, Any]:
    """Calls a function that takes no options."""
    result = Handle(lib.kronreg_result_free)
    check(function(*arguments, result.out))
    return fields(result)


def sizes(values: Sequence[int], kind: str = "N") -> bytes:
    """A C array of size_t, or of another of `struct`'s kinds."""
    return struct.pack(f"{len(values)}{kind}", *values)


class _Running(threading.local):
    """The innermost call of this thread. The library runs its callbacks on the same."""

    call: "Call | None" = None


_running = _Running()


def _tell(_: int, iteration: int, fraction: float, loss: float) -> int:
    """The progress callback of every call. Python handles Ctrl-C only while it runs code."""
    call = _running.call
    if call is None:
        return 0
    try:
        is_cancelled = call.raised or (
            call.listener is not None and call.listener(Progress(iteration, fraction, loss))
        )
        return 1 if is_cancelled else 0
    except BaseException as error:
        call.raised.append(error)
        return 1


_TELL = PROGRESS_FN(_tell)


def _new_options() -> Handle:
    options = Handle(lib.kronreg_options_free)
    check(lib.kronreg_options_new(options.out))
    check(lib.kronreg_options_set_progress(options, _TELL, None))
    return options


# Nothing is ever set in these, so all calls without options share them.
_DEFAULTS = _new_options()


class Call:
    """Turns Python arguments into handles, and keeps what they point to alive."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._kept: list[object] = []
        # Shared with the callbacks, which must not hold the call itself: the cycle would keep the
        # caller's arrays alive until the next garbage collection.
        self.raised: list[BaseException] = []
        self.listener: Callable[[Progress], object] | None = None
        self._callback_codes = [_tell.__code__]
        self._masked_data: float | str = _MASKED_ADVICE
        self._options = _DEFAULTS
        if options:
            self._take(options)

    def _take(self, options: Mapping[str, Any]) -> None:
        # A masked entry of the data becomes NaN, which the library then skips or has no weight for.
        if str(options.get("missing")) == "skip" or any(
            options.get(name) is not None for name in ("mask", "weights")
        ):
            self._masked_data = np.nan
        self._options = _new_options()
        for name, value in options.items():
            if name != "progress" and value is not None:
                self._set(name, value)
        progress = options.get("progress")
        self.listener = Bar() if progress is True else None if progress is False else progress
        if self.listener is not None and not callable(self.listener):
            raise TypeError(f"progress must be callable or True, but is {self.listener!r}")

    def _set(self, name: str, value: Any) -> None:
        label = f"option `{name}`"
        if getattr(value, "ndim", None) == 0:
            value = unwrapped(value, label).item()
        if isinstance(value, str | int | float):
            text = str(value).replace("\0", "\\0")
            check(lib.kronreg_options_set(self._options, name.encode(), text.encode()))
        else:
            given = one_or_many(value, of_matrices=name in ("penalties", "start"))
            if name in ("exposure", "trials"):
                # A masked size is unknown, which `missing` may allow.
                given = [as_array(array, label, masked=np.nan) for array in given]
            if name == "coordinates":
                given = list(value)
            if name in ("mask", "weights"):
                given = [_counting_masked_as_zero(array, label) for array in given]
                given = [np.stack(given)] if _are_frames(given) else given
            arrays = self._handles(given, lambda _: label)
            check(lib.kronreg_options_set_arrays(self._options, name.encode(), *arrays))

    def _callback(self, kind: Any, function: Callable[..., bool], always: bool = False) -> Any:
        """A C function that, unless `always`, returns 1 once any callback has raised."""
        raised = self.raised

        def guarded(*arguments: Any) -> int:
            try:
                return 1 if (raised and not always) or function(*arguments) else 0
            except BaseException as error:
                raised.append(error)
                return 1

        self._callback_codes.append(guarded.__code__)
        self._kept.append(kind(guarded))
        return self._kept[-1]

    def data(self, value: Any, name: str, keeps_gaps: bool = False) -> Handle:
        """The tensor to be fitted, in which a masked entry is one that was not observed."""
        masked = np.nan if keeps_gaps else self._masked_data
        if is_plain(value) or (stored := as_stored(value, name, masked)) is None:
            return self.tensor(value, name, masked)
        handle, read = Handle(lib.kronreg_tensor_free), self._callback(BLOCK_FN, stored.reader())
        form = TYPES[stored.dtype], _ROW_MAJOR, len(stored.shape), sizes(stored.shape)
        chunks = stored.chunks and sizes(stored.chunks)
        check(lib.kronreg_tensor_new_blocks(read, None, *form, chunks, False, handle.out))
        self._kept.append(handle)
        return handle

    def tensor(self, value: Any, name: str, masked: float | str = "") -> Handle:
        """`masked` is as for `as_array`."""
        if is_plain(value):
            return self._array(value)
        handle = Handle(lib.kronreg_tensor_free)
        value = from_pyttb(value)
        if isinstance(value, Function):
            shape = [whole(length, f"each length of {name}") for length in value.shape]
            fill = self._callback(ENTRIES_FN, _filler(value.entries, name, masked))
            check(lib.kronreg_tensor_new_callback(fill, None, len(shape), sizes(shape), handle.out))
        elif isinstance(value, Slab):
            place = [
                whole(n, f"the place of {name}") for n in (value.axis, value.first, value.length)
            ]
            # Even after an exception here, the other processes must be told of it.
            add = self._callback(SUM_FN, _adder(value.sum), always=True)
            check(
                lib.kronreg_tensor_new_slab(
                    self.tensor(value.local, name, masked), *place, add, None, handle.out
                )
            )
        elif isinstance(value, Sparse | Observed) or is_sparse(value):
            try:
                check(self._sparse(value, name, masked, handle))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        else:
            return self._array(as_array(value, name, masked))
        self._kept += [value, handle]
        return handle

    def _array(self, array: NDArray[Any]) -> Handle:
        handle = Handle(lib.kronreg_tensor_free)
        strides = sizes([step // array.itemsize for step in array.strides], "n")
        form = TYPES[array.dtype], array.ndim, sizes(array.shape), strides
        check(lib.kronreg_tensor_new(array.__array_interface__["data"][0], *form, handle.out))
        self._kept += [array, handle]
        return handle

    def _sparse(self, value: Any, name: str, masked: float | str, handle: Handle) -> Any:
        value = without_repeats(value) if is_sparse(value) else value
        shape = [whole(length, "each length") for length in value.shape]
        if is_sparse(value) and len(shape) == 2:
            matrix, layout = (value, 2) if value.format == "csc" else (value.tocsr(), 1)
            parts = [
                self.tensor(part, name) for part in (matrix.indptr, matrix.indices, matrix.data)
            ]
            return lib.kronreg_tensor_new_compressed(*shape, layout, *parts, handle.out)
        if is_sparse(value):
            listed = value.tocoo()
            value = Sparse(np.transpose(listed.coords), listed.data, shape)
        known = isinstance(value, Observed)
        values = self.tensor(value.values, name, masked if known else "")
        parts = [self.tensor(value.indices, name), values]
        new = lib.kronreg_tensor_new_observed if known else lib.kronreg_tensor_new_coordinates
        return new(len(shape), sizes(shape), *parts, handle.out)

    def optional(self, value: Any, name: str) -> Handle | None:
        return None if value is None else self.tensor(value, name)

    def factors(self, arrays: Sequence[Any]) -> tuple[Any, int]:
        return self._handles(arrays, lambda mode: f"factor {mode}")

    def _handles(self, arrays: Sequence[Any], name: Callable[[int], str]) -> tuple[Any, int]:
        """The C array of handles, in which None is NULL, and its length."""
        handles = [self.optional(array, name(number)) for number, array in enumerate(arrays)]
        pointers = [(handle and handle._as_parameter_.value) or 0 for handle in handles]
        return sizes(pointers, "P"), len(handles)

    def make(self, function: Any, *arguments: Any, free: Any) -> Handle:
        """Calls `function` with the arguments, the options, and a place for a new handle."""
        handle = Handle(free)
        self._invoke(function, *arguments, self._options, handle.out)
        return handle

    def write(self, function: Any, *arguments: Any, out: NDArray[Any]) -> None:
        """Calls `function` with the arguments, the options, and a contiguous array to fill."""
        self._invoke(function, *arguments, self._options, byref(Output.of(out)))

    def _invoke(self, function: Any, *arguments: Any) -> None:
        previous, outer = sys.unraisablehook, _running.call

        # A signal's exception arrives as a callback starts, before its `try`, and ctypes hands it
        # to this hook. Signals are handled on the main thread only.
        def rescue(event: Any) -> None:
            trace = event.exc_traceback
            if trace is not None and trace.tb_frame.f_code in self._callback_codes:
                self.raised.append(event.exc_value)
            else:
                previous(event)

        on_main_thread = threading.current_thread() is threading.main_thread()
        try:
            _running.call = self
            if on_main_thread:
                sys.unraisablehook = rescue
            status = function(*arguments)
        finally:
            _running.call = outer
            if on_main_thread:
                sys.unraisablehook = previous
            if isinstance(self.listener, Bar):
                self.listener.clear()
        if self.raised:
            raise self.raised.pop(0)
        check(status)

    def run(self, function: Any, *arguments: Any) -> dict[str, Any]:
        """Like `make`, but for a function that gives a result."""
        return fields(self.make(function, *arguments, free=lib.kronreg_result_free))


def _counting_masked_as_zero(weights: Any, name: str) -> Any:
    is_array = not (weights is None or is_sparse(weights) or isinstance(weights, _NOT_ARRAYS))
    return as_array(weights, name, masked=0) if is_array else weights


def _are_frames(arrays: list[Any]) -> bool:
    """Whether a list holds the slices of one array, and not a vector for each axis."""
    shapes = {getattr(array, "shape", ()) for array in arrays}
    return len(arrays) > 1 and len(shapes) == 1 and sum(n > 1 for n in shapes.pop()) > 1


def _filler(entries: Entries, name: str, masked: float | str) -> Callable[..., bool]:
    def fill(_: int, indices: int, count: int, ndim: int, out: int) -> bool:
        # A copy, since the caller's function may keep it or change it.
        tuples = view(indices, (count, ndim), np.intp).copy()
        values = as_array(entries(tuples), f"what the callback of {name} returns", masked)
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"the callback of {name} got {count} indices, but returned shape {values.shape}"
            )
        view(out, values.shape, np.float64)[...] = values
        return False

    return fill


def _adder(add: Callable[[NDArray[np.float64]], object]) -> Callable[..., bool]:
    def adder(_: int, numbers: int, count: int) -> bool:
        add(view(numbers, (count,), np.float64))
        return False

    return adder
