"""What a `progress` callback is told, and the bar that `progress=True` draws."""

import math
import sys
from typing import NamedTuple

_WIDTH = 30


class Progress(NamedTuple):
    """What a `progress` callback is given. It returns True to cancel the call."""

    iteration: int
    """The iterations or sweeps that are finished."""
    fraction: float
    """How much of the current step is done, from 0 to 1."""
    loss: float
    """The loss after the latest iteration, or NaN before the first."""


class Bar:
    """Shows the current step on one line of standard error, in a terminal or a notebook."""

    def __init__(self) -> None:
        self._shown = ""

    def __call__(self, progress: Progress) -> None:
        line = f"[{'=' * round(progress.fraction * _WIDTH):<{_WIDTH}}]"
        if progress.iteration > 0:
            line += f" iteration {progress.iteration}"
        if not math.isnan(progress.loss):
            line += f", loss {progress.loss:.6g}"
        if line != self._shown:
            print(f"\r{line:<{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = line

    def clear(self) -> None:
        if self._shown:
            print(f"\r{' ' * len(self._shown)}\r", end="", file=sys.stderr, flush=True)
            self._shown = ""
