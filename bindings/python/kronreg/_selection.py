"""An index of slices and whole numbers, as the box that the library computes."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from ._call import sizes
from ._output import check_shape, is_writable_in_place


class Selection(NamedTuple):
    picks: list[Any]
    """For each axis, a range or one index."""

    @classmethod
    def of(cls, block: Any, shape: tuple[int, ...]) -> "Selection":
        return cls(_picks(block if isinstance(block, tuple) else (block,), shape))

    def is_empty(self) -> bool:
        return any(isinstance(pick, range) and not pick for pick in self.picks)

    def shape(self) -> list[int]:
        return [len(pick) for pick in self.picks if isinstance(pick, range)]

    def box(self) -> tuple[Any, Any, int]:
        """The first indices, the lengths and the order of the smallest box that holds it."""
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in self.picks]
        first = [min(span[0], span[-1]) if span else 0 for span in spans]
        lengths = [abs(span[-1] - span[0]) + 1 if span else 0 for span in spans]
        return sizes(first), sizes(lengths), len(spans)

    def as_box(self, out: NDArray[Any]) -> NDArray[Any] | None:
        """`out` with an axis for each of the box's, if the library can write the box to it."""
        check_shape(out, self.shape())
        has_steps = any(isinstance(pick, range) and pick.step != 1 for pick in self.picks)
        if has_steps or not is_writable_in_place(out):
            return None
        return out[
            (*(slice(None) if isinstance(pick, range) else None for pick in self.picks), ...)
        ]

    def within_box(self) -> tuple[Any, ...]:
        return tuple(
            slice(None, None, pick.step) if isinstance(pick, range) else 0 for pick in self.picks
        )


def _picks(keys: tuple[Any, ...], shape: tuple[int, ...]) -> list[Any]:
    """The range or the one index that `keys` takes of each axis."""
    gap = next((place for place, key in enumerate(keys) if key is Ellipsis), len(keys))
    before, after = keys[:gap], keys[gap + 1 :]
    if (given := len(before) + len(after)) > len(shape):
        raise ValueError(f"the block has {given} indices, but the model has {len(shape)} axes")
    picks = []
    for axis, key in enumerate((*before, *[slice(None)] * (len(shape) - given), *after)):
        try:
            picks.append(range(shape[axis])[key])
        except (IndexError, TypeError) as error:
            wanted = f"a slice or one index into its {shape[axis]} entries"
            raise type(error)(f"axis {axis} takes {wanted}, but got {key!r}") from None
    return picks
