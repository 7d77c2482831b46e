"""Random shapes, strides and options through the C functions.

Each call gives a finite result or a named error, soon. An array lies between pages that cannot be
read, so a stray read is a crash. Products are also checked against NumPy.
"""

import ctypes
import faulthandler
import math
import mmap
from ctypes import c_size_t, c_ssize_t, c_void_p

import kronreg
import numpy as np
from driver import CHECKED, main, pick
from kronreg import _library, _result
from kronreg._arrays import TYPES

lib = _result.lib = _library.load(CHECKED / "libkronreg.so")
HUGE = [2**31 - 1, 2**31 + 1, 2**32, 10**6, 10**12, 2**53 + 1, 2**62, 2**63, 2**64 - 1]
TEXTS = ["0", "1", "2", "3", "50", "0.5", "0.01", "1e-300", "1e300", "0.9999999999999999", "5e-324"]
TEXTS += ["-1", "nan", "inf", "", ",", "0,1", "1,0", "0,0", "auto", "none", "é", *map(str, HUGE)]
OPTIONS = {
    name: text.partition("One of ")[2].partition(".")[0].split(", ")
    for name, text in kronreg.describe_options().items()
}
ARRAYS = ["weights", "mask", "penalties", "block", "block_response", "constraints", "subspace"]
SOLVE = ["ridge", "epsilon", "delta", "method", "samples", "uniform_share", "iteration", "seed"]
SOLVE += ["threads", "max_iterations", "tolerance", "exact_loss", "missing", "precision"]
TUCKER = [
    "max_error",
    "max_size",
    "modes",
    "fixed",
    "init",
    "core_update",
    "factor_update",
    "fibres",
    "nonnegative",
]
MODELS = ["family", "criterion", "monotone", "lower", "upper", "exposure", "trials"]
SMOOTH = ["splines", "periodic", "period", "strengths", "max_iterations", *MODELS]


UNBOUNDED = [
    "residual",
    "gcv",
    "compression_ratio",
    "deviance",
    "dispersion",
    "standard_errors",
    "means",
    "psnr",
]


class Refused(Exception):
    pass


class Fence:
    """Places for arrays, each between two pages that cannot be read."""

    ROOM = 64 * mmap.PAGESIZE

    def __init__(self, count):
        self.step, self.used = self.ROOM + mmap.PAGESIZE, 0
        self.bytes = np.frombuffer(mmap.mmap(-1, (count + 1) * self.step), "u1")
        for number in range(count + 1):
            page = c_void_p(self.bytes.ctypes.data + number * self.step)
            assert ctypes.CDLL(None).mprotect(page, c_size_t(mmap.PAGESIZE), 0) == 0

    def place(self, values, at_end):
        start = self.used * self.step + mmap.PAGESIZE + at_end * (self.ROOM - values.nbytes)
        self.used += 1
        place = self.bytes[start : start + values.nbytes].view(values.dtype)
        place[:] = values
        return place


FENCE = Fence(40)


@_library.ENTRIES_FN
def entries(_, indices, count, ndim, values):
    at = _result.view(indices, (count, ndim), np.uintp)
    _result.view(values, (count,), np.float64)[:] = np.sin((at % 97).sum(axis=1))
    return 0


@_library.PROGRESS_FN
def cancel_long_calls(_, iteration, fraction, loss):
    return fraction < 1 or iteration > 20


def sizes(values):
    return (c_size_t * len(values))(*values)


@_library.BLOCK_FN
def boxes(_, ndim, first, lengths, out):
    shape = tuple(_result.view(lengths, (ndim,), np.intp))
    _result.view(out, shape, np.uint8)[...] = _result.view(first, (ndim,), np.intp).sum() % 7 + 1
    return 0


class Case:
    def __init__(self, random):
        self.random, self.handles, self.views, FENCE.used = random, [], {}, 0
        self.wild = pick(random, [0, 0, 0.02, 0.15])

    def rarely(self):
        return self.random.random() < self.wild

    def number(self, usual):
        return pick(self.random, [0, 1, usual + 1, *HUGE]) % 2**64 if self.rarely() else usual

    def shape(self):
        order = pick(self.random, [0, 6, 32, 33] if self.rarely() else [1, 2, 2, 3, 3, 4])
        lengths = [[1, 2, 3, 4, 7, 13, 30], [1, 2, 3, 5], [1] * 7 + [2]][(order > 2) + (order > 6)]
        return [self.number(pick(self.random, lengths)) for _ in range(order)]

    def check(self, status):
        message = lib.kronreg_last_error().decode()
        assert status in range(7), message
        if status:
            assert message
            raise Refused

    def new(self, kind, function, *arguments):
        handle = _library.Handle(getattr(lib, f"kronreg_{kind}_free"))
        status = getattr(lib, f"kronreg_{function}")(*arguments, handle.out)
        assert bool(status) != bool(handle._as_parameter_), "an output only on success"
        self.check(status)
        self.handles.append(handle)
        return handle

    def array(self, shape, below=4):
        """Any type and strides, with whole numbers. Long axes are broadcast."""
        random, shape = self.random, [self.number(length) for length in shape]
        dtype, strides, span = pick(random, [np.dtype("f8")] * 6 + list(TYPES)), [0] * len(shape), 1
        for axis in random.permutation(len(shape)):
            if shape[axis] == 1:
                strides[axis] = pick(random, [0, 1, -7, 2**63 - 1, -(2**63)])
            elif 0 < span * shape[axis] < 5000:
                strides[axis] = pick(random, [span] * 6 + [-span, 2 * span, span + 1, 0, 1])
                span += abs(strides[axis]) * (shape[axis] - 1)
        values = random.integers(0, min(max(below, 1), 100), span).astype(dtype)
        if dtype == "f8" and self.rarely():
            values[random.integers(span)] = pick(random, [np.nan, np.inf, -1, 0.5, 1e300, 1e-300])
        steps = [step * (length > 1) for step, length in zip(strides, shape, strict=True)]
        first = sum(-step * (n - 1) for step, n in zip(steps, shape, strict=True) if step < 0)
        place = FENCE.place(values, random.integers(2))[first:]
        tag, given = TYPES[dtype], (c_ssize_t * len(shape))(*strides)
        tag = pick(random, [0, -1, 12, tag]) if self.rarely() else tag
        handle = self.new(
            "tensor", "tensor_new", place.ctypes.data, tag, len(shape), sizes(shape), given
        )
        if 0 < math.prod(shape) < 10**5:
            steps = [step * dtype.itemsize for step in steps]
            self.views[handle] = np.lib.stride_tricks.as_strided(place, shape, steps).astype(float)
        return handle

    def cells(self, shape, count):
        return self.array([count, len(shape)], min(shape, default=1))

    def tensor(self, shape):
        kind, count = self.random.integers(12), pick(self.random, [1, 5, 40])
        if kind == 0:
            return self.new(
                "tensor", "tensor_new_callback", entries, None, len(shape), sizes(shape)
            )
        if kind == 4:
            form = TYPES[np.dtype("u1")], self.number(1) % 4, len(shape), sizes(shape)
            preferred = pick(self.random, [None, sizes([self.number(2) for _ in shape])])
            return self.new(
                "tensor",
                "tensor_new_blocks",
                boxes,
                None,
                *form,
                preferred,
                self.random.integers(2),
            )
        if kind in (1, 2):
            function = ["tensor_new_coordinates", "tensor_new_observed"][kind - 1]
            lists = self.cells(shape, count), self.array([count])
            return self.new("tensor", function, len(shape), sizes(shape), *lists)
        if kind == 3 and len(shape) == 2 and max(shape) < 100:
            starts = np.sort(self.random.integers(0, count, shape[0] + 1))
            starts[[0, -1]] = self.number(0) % 2**63, count
            starts = FENCE.place(starts, 1)
            starts = self.new(
                "tensor", "tensor_new", starts.ctypes.data, 9, 1, sizes(starts.shape), None
            )
            lists = starts, self.array([count], shape[1]), self.array([count])
            layout = self.number(1) % 4
            return self.new(
                "tensor", "tensor_new_compressed", *map(self.number, shape), layout, *lists
            )
        return None if self.rarely() and self.rarely() else self.array(shape)

    def many(self, shapes):
        make = self.tensor if self.random.random() < 0.2 else self.array
        self.last = [make(shape) for shape in shapes[:6]]
        self.last += self.last[-1:] * (len(shapes) - 6)
        pointers = [handle and handle._as_parameter_ for handle in self.last]
        return (c_void_p * len(pointers))(*pointers), len(pointers)

    def options(self, names, arrays=None, most=3):
        random, options, arrays = self.random, self.new("options", "options_new"), arrays or {}
        lib.kronreg_options_set_progress(options, cancel_long_calls, None)
        for _ in range(random.integers(most + 1)):
            name = pick(random, list(OPTIONS) if self.rarely() else [*names, *arrays])
            if name in arrays:
                lib.kronreg_options_set_arrays(options, name.encode(), *self.many(arrays[name]))
            else:
                text = pick(
                    random, OPTIONS[name] if OPTIONS[name][0] and not self.rarely() else TEXTS
                )
                assert lib.kronreg_options_set(options, name.encode(), text.encode()) in (0, 1)
        return options

    def result(self, function, *arguments):
        fields = _result.fields(self.new("result", function, *arguments))
        for name, value in fields.items():
            if isinstance(value, float | np.ndarray) and np.size(value) < 10**6:
                # Without a cell to spare, the noise is unknown.
                if name not in ("dispersion", "standard_errors"):
                    assert not np.isnan(value).any(), (function, name)
                unbounded = "loss" in name or name in UNBOUNDED
                assert unbounded or np.isfinite(value).all(), (function, name)
        return fields

    def regression(self, rows, ranks):
        factors, flat = self.many(list(zip(rows, ranks, strict=True))), math.prod(ranks) % 2**64
        shape = pick(self.random, [rows, rows, [*rows, 2], [math.prod(rows) % 2**64]])
        weights = pick(self.random, [[rows], [[n] for n in rows]])
        shapes = [
            weights,
            [rows],
            [[2, r] for r in ranks],
            [[2, flat]],
            [[2]],
            [[1, flat]],
            [[flat, 2]],
        ]
        options = self.options(
            [*SOLVE, "tune", "bound_scale"], dict(zip(ARRAYS, shapes, strict=True))
        )
        match self.random.integers(8):
            case 0:
                plain = self.options(["missing"], {"weights": weights, "penalties": shapes[2]})
                self.result("ridge_path", *factors, self.tensor(shape), self.array([3]), plain)
            case 1:
                self.result("leave_one_out", *factors, self.tensor(shape), self.options(["ridge"]))
            case 2:
                self.result("ask", *factors, options)
            case 3:
                self.result("tell", *factors, self.cells(rows, 9), self.tensor([9]), options)
            case 4:
                problem = self.new("problem", "problem_new", *factors, self.options(["threads"]))
                self.result("problem_solve", problem, self.tensor(shape), options)
            case _:
                self.result("solve", *factors, self.tensor(shape), options)

    def statistics(self, rows, ranks):
        factors = self.many(list(zip(rows, ranks, strict=True)))
        arrays = {
            "weights": [rows],
            "penalties": [[2, r] for r in ranks],
            "upper": [ranks],
            "exposure": [rows],
        }
        options = self.options([*MODELS, "ridge", "tune"], arrays, 5)
        lib.kronreg_options_set(options, b"standard_errors", b"true")
        self.result("solve", *factors, self.tensor(rows), options)

    def smooth(self, shape, _):
        arrays = {"weights": [shape], "coordinates": [[n] for n in shape], "trials": [shape]}
        packed = self.result("smooth", self.tensor(shape), self.options(SMOOTH, arrays, 4))["model"]
        model = self.new(
            "tensor", "tensor_new", packed.ctypes.data, 1, 1, sizes(packed.shape), None
        )
        at = self.many([[3] for _ in shape])
        self.result("predict_smooth", *at, model, self.options(["derivative", "scattered"]))

    def compress(self, shape, _):
        options = self.options(["boolean", "threads", "missing", "seed"], most=1)
        name, text = pick(
            self.random,
            [
                (b"max_error", b"0.1"),
                (b"max_error", b"1e-9"),
                (b"psnr", b"30"),
                (b"max_bytes", b"90"),
            ],
        )
        lib.kronreg_options_set(options, name, text)
        packed = FENCE.place(self.result("compress", self.tensor(shape), options)["bytes"], 1)
        block = [sizes([self.number(n) for _ in shape]) for n in (0, 1)]
        self.result(
            "decompress",
            packed.ctypes.data,
            packed.size,
            *block,
            pick(self.random, [0, len(shape)]),
            self.options([], most=0),
        )

    def tucker(self, shape, ranks):
        ranks = [self.number(min(pair)) for pair in zip(shape, ranks, strict=True)]
        arrays = {
            "weights": [shape],
            "mask": [shape],
            "start": list(zip(shape, ranks, strict=True)),
        }
        options, given = (
            self.options(SOLVE + TUCKER, arrays),
            pick(self.random, [ranks] * 4 + [[1], []]),
        )
        self.result("tucker", self.tensor(shape), sizes(given), len(given), options)

    def model(self, shape, ranks):
        factors, count = self.many(list(zip(shape, ranks, strict=True)))
        modes = pick(self.random, [None, sizes([self.number(n) for n in range(count)])])
        model, options = (self.tensor(ranks), factors, modes, count), self.options(["threads"])
        block = [sizes([self.number(n) for _ in shape]) for n in (0, 1)]
        function, *arguments = pick(
            self.random,
            [
                ("tucker_reconstruct", *block, pick(self.random, [0, count])),
                ("tucker_entries", self.cells(shape, 5)),
                ("tucker_project", self.tensor(shape)),
            ],
        )
        self.result(function, *model, *arguments, options)

    def product(self, rows, ranks):
        flipped, options = self.random.integers(2), self.options(["threads"])
        factors, x = (
            self.many(list(zip(rows, ranks, strict=True))),
            self.tensor([ranks, rows][flipped]),
        )
        y = self.result(["kron_mul", "kron_mul_transpose"][flipped], *factors, x, None, options)[
            "y"
        ]
        if all(handle in self.views for handle in (x, *self.last)) and y.ndim == len(rows) > 0:
            expected = self.views[x]
            if expected.shape != tuple(self.views[a].shape[1 - flipped] for a in self.last):
                return  # It was read as flat, with several right-hand sides.
            with np.errstate(all="ignore"):
                for handle in self.last:
                    expected = np.tensordot(expected, self.views[handle], (0, 1 - flipped))
            np.testing.assert_allclose(y, expected, 1e-12, 1e-290)

    def others(self, rows, ranks):
        factors, cells = self.many(list(zip(rows, ranks, strict=True))), self.cells(rows, 5)
        number, options = self.number, self.options(["threads"])
        calls = [
            lambda: ("kron_mul", *factors, self.tensor(ranks), cells, options),
            lambda: ("kron_mul_transpose", *factors, self.tensor([5]), cells, options),
            lambda: (
                "leverage_scores",
                *factors,
                pick(self.random, [None, cells]),
                self.options(["ridge"]),
            ),
            lambda: ("sample_rows", *factors, number(9), self.options(["seed", "uniform_share"])),
            lambda: (
                "predict_points",
                *self.many([(5, r) for r in ranks]),
                self.tensor(ranks),
                options,
            ),
            lambda: (
                "mode_product",
                self.tensor(rows),
                self.tensor([2, *rows[:1]]),
                number(0),
                options,
            ),
            lambda: ("bspline_basis", self.tensor([9]), number(6), number(3), None),
            lambda: ("difference_matrix", number(6), number(2)),
        ]
        self.result(*pick(self.random, calls)())


def case(random):
    made = Case(random)
    shape = made.shape()
    ranks = [
        made.number(pick(random, [1, 2, 3] if len(shape) < 7 else [1] * 9 + [2])) for _ in shape
    ]
    task = pick(
        random,
        [made.regression, made.tucker, made.statistics, made.smooth] * 2
        + [made.model, made.product, made.others, made.compress],
    )
    faulthandler.dump_traceback_later(30, exit=True)
    try:
        task(shape, ranks)
    except Refused:
        return [task.__name__, "refused"]
    return [task.__name__, "answered"]


if __name__ == "__main__":
    faulthandler.enable()
    main(case)
