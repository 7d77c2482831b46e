"""The fields that every solver reports."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    method: str
    """The method that produced the result; never "auto"."""
    route: str = ""
    """The algorithms that ran, and any fallback. It is for a person: its wording may change."""
    loss: float
    """The squared residual plus the penalty, summed over all right-hand sides."""
    loss_is_exact: bool
    """Whether `loss` was computed from all the data, and not estimated from a sample."""
    loss_uncertainty: float = 0.0
    """A bound on what 32-bit passes may have changed `loss` by; 0 if it is from 64-bit ones."""
    samples: int
    """The number of rows drawn, repeats included."""
    entries_read: int
    """The number of entries of the data that were read, counting every pass."""
    iterations: int
    converged: bool
    """False where a limit stopped the solver. The result is still usable."""
    estimated_excess: float
    """The estimate of loss / least loss - 1; 0 for an exact method."""
    seconds: float
    warnings: list[str]
    """What to know before trusting the result."""
