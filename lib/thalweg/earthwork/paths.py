"""What a search for a breach sees, and the room in which its paths wait."""

from typing import NamedTuple

from thalweg.earthwork.pits import OUTLET, PIT
from thalweg.native.kernel import inline
from thalweg.native.types import I32, I64, U8, Real

#: The longest path in the unit of `Window.steps`.
LONGEST = 2**30


class Window(NamedTuple):
    """The terrain around a tile, inside a frame of NULL."""

    z: Real
    kinds: U8
    stride: int
    size: int
    #: For each row, the length of the step to each neighbour.
    steps: I64
    max_depth: float
    #: Whether a path may end at an edge cell or a real sink that is higher than its pit.
    uphill: int
    #: The paths that the pits of one level may try, before a guide is worth its cost.
    patience: int


class Room(NamedTuple):
    """What a search works in."""

    #: For each cell the least key that has entered it, which is `UNSEEN` between searches.
    keys: I64
    #: And the last path that did.
    latest: I32
    #: For each of up to `size` paths, its last cell and the path before that.
    paths: I32
    size: int
    #: Entries of three words: the bits of a cost, a key, and a cell above a path's number.
    heap: I64
    #: See `Work.stop`.
    stop: I64


@inline
def is_end(window: Window, cell: int, level: float) -> bool:
    """Whether a breach from a pit at `level` may end in a cell."""
    z = window.z[cell]
    kind = window.kinds[cell]
    return bool(
        (z < level) | (z == level) & (kind != PIT) | (kind == OUTLET) & (window.uphill != 0)
    )
