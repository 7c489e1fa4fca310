"""What a search for a breach sees, and the heap in which its paths wait."""

from typing import NamedTuple

from thalweg.earthwork.pits import OUTLET, PIT
from thalweg.native.kernel import inline
from thalweg.native.primitives import at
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
    z, kind = window.z[cell], window.kinds[cell]
    return bool(
        (z < level) | (z == level) & (kind != PIT) | (kind == OUTLET) & (window.uphill != 0)
    )


@inline
def _before(cost: int, key: int, word: int, entry: I64) -> bool:
    """With no branch, as ties are common and no way to predict."""
    by_rest = (key < entry[1]) | (key == entry[1]) & (word < entry[2])
    return bool((cost < entry[0]) | (cost == entry[0]) & by_rest)


@inline
def _move(heap: I64, to: int, cost: int, key: int, word: int) -> None:
    heap[3 * to], heap[3 * to + 1], heap[3 * to + 2] = cost, key, word


@inline
def push(heap: I64, hole: int, cost: int, key: int, word: int) -> None:
    """Add an entry to `hole` others."""
    while hole and _before(cost, key, word, at(heap, 3 * ((hole - 1) >> 1))):
        above = (hole - 1) >> 1
        _move(heap, hole, heap[3 * above], heap[3 * above + 1], heap[3 * above + 2])
        hole = above
    _move(heap, hole, cost, key, word)


@inline
def pop(heap: I64, left: int) -> None:
    """Remove the first of `left` + 1 entries."""
    hole = 0
    while 2 * hole + 1 < left:
        child = 2 * hole + 1
        child += _before(
            heap[3 * child + 3], heap[3 * child + 4], heap[3 * child + 5], at(heap, 3 * child)
        )
        _move(heap, hole, heap[3 * child], heap[3 * child + 1], heap[3 * child + 2])
        hole = child
    if hole != left:
        push(heap, hole, heap[3 * left], heap[3 * left + 1], heap[3 * left + 2])
