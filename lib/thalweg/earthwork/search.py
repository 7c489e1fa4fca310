"""The cheapest way out of a pit (Lindsay and Dhun 2015), within a length.

Paths leave a heap by their cost, the earth above the pit's level, and then by their *key*:
their length, and the cell that they start from. A cell is entered again only by a shorter
path, which cannot be cheaper. So the first to arrive is the cheapest that is short enough.
"""

from typing import NamedTuple

import numpy as np

from thalweg.earthwork.pits import OUTLET, PIT
from thalweg.grid.d8 import in_flood_order, step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, from_bits, wide
from thalweg.native.types import F64, I32, I64, U8, Real

#: The longest path in the unit of `Window.steps`, and the bits of a key below its length.
LONGEST, SOURCE_BITS = 2**30, 16
UNSEEN = 2**63 - 1
_NONE, _RETRY = -1, -2
#: When a shorter path enters a cell again. At first only if it ties in cost, which is exact
#: until some path is too long. Then always; or never, if there was no room for that.
_TIES, _ALWAYS, _NEVER = range(3)


class Window(NamedTuple):
    """The terrain around a tile, inside a frame of NULL."""

    z: Real
    kinds: U8
    stride: int
    #: For each row, the length of the step to each neighbour.
    steps: I64
    max_depth: float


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


class Starts(NamedTuple):
    """The shores of some pits: pit `i` has the `cells` from `offsets[i]` to the next."""

    cells: I64
    offsets: I64
    number: int


class Found(NamedTuple):
    """For each pit its cost, or infinity, and its key; and pairs of a pit and a cell to cut."""

    costs: F64
    keys: I64
    cuts: I64
    #: The search stops once there are this many cuts; `cuts` has room for one path more.
    enough: int


@inline
def _before(cost: int, key: int, word: int, entry: I64) -> bool:
    return bool(
        cost < entry[0]
        or (cost == entry[0] and (key < entry[1] or (key == entry[1] and word < entry[2])))
    )


@inline
def _move(heap: I64, to: int, cost: int, key: int, word: int) -> None:
    heap[3 * to], heap[3 * to + 1], heap[3 * to + 2] = cost, key, word


@inline
def _rise(heap: I64, hole: int, cost: int, key: int, word: int) -> None:
    while hole and _before(cost, key, word, at(heap, 3 * ((hole - 1) >> 1))):
        above = (hole - 1) >> 1
        _move(heap, hole, heap[3 * above], heap[3 * above + 1], heap[3 * above + 2])
        hole = above
    _move(heap, hole, cost, key, word)


@inline
def _pop(heap: I64, left: int) -> None:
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
        _rise(heap, hole, heap[3 * left], heap[3 * left + 1], heap[3 * left + 2])


@inline
def _search(
    window: Window, room: Room, starts: Starts, pit: int, mode: int, found: Found
) -> int:
    """The best path of a pit, `_NONE`, or `_RETRY` in the next mode."""
    z, kinds, keys, paths, heap = window.z, window.kinds, room.keys, room.paths, room.heap
    level = np.float64(z[starts.cells[starts.offsets[pit]]])
    made, best, bound, last, tied = 0, _NONE, np.inf, 0.0, 0
    for i in range(starts.offsets[pit], starts.offsets[pit + 1]):
        paths[2 * made], paths[2 * made + 1] = starts.cells[i], _NONE
        _move(heap, made, 0, made, starts.cells[i] << 32 | made)
        keys[starts.cells[i]] = room.latest[starts.cells[i]] = made
        made += 1
    waiting = made
    while waiting and best == _NONE:
        cost, key, cell, path = from_bits(heap[0]), heap[1], heap[2] >> 32, heap[2] & 0xFFFFFFFF
        if (
            z[cell] < level
            or kinds[cell] == OUTLET
            or (z[cell] == level and kinds[cell] != PIT)
        ):
            found.costs[pit], found.keys[pit], best = cost, key, path
            break
        waiting -= 1
        _pop(heap, waiting)
        if mode == _TIES and key > keys[cell]:
            continue
        # The paths from `tied` on were made from ones of this same cost.
        tied, last = (made if cost > last else tied), cost
        again = 0 if mode == _ALWAYS else tied if mode == _TIES else room.size
        steps = at(window.steps, 8 * (cell // window.stride))
        for j in range(8):
            k = in_flood_order(j)
            other, longer = cell + step(k, window.stride), key + (steps[k] << SOURCE_BITS)
            if longer >= keys[other] or (keys[other] != UNSEEN and room.latest[other] < again):
                continue
            depth = z[other] - level
            total = cost + max(depth, 0.0)
            # The pit's own floor leads nowhere that its shore does not.
            if not (depth <= window.max_depth and total <= bound and (total > 0 or depth < 0)):
                continue
            if made == room.size or longer >> SOURCE_BITS > LONGEST:
                best = _RETRY if made == room.size or mode == _TIES else best
                continue
            keys[other], room.latest[other] = longer, made
            paths[2 * made], paths[2 * made + 1] = other, path
            _rise(heap, waiting, bits(total), longer, other << 32 | made)
            made, waiting, bound = made + 1, waiting + 1, total if depth < 0 else bound
    for path in range(made):
        keys[paths[2 * path]] = UNSEEN
    return best


@kernel
def breach(
    window: Window, room: Room, starts: Starts, first: int, found: Found
) -> tuple[int, int]:
    """Solve pits from `first` on; return the next one, and the number of cuts."""
    pit, count = first, 0
    while pit < starts.number and count < found.enough:
        path, mode, level = _RETRY, _TIES, window.z[starts.cells[starts.offsets[pit]]]
        while path == _RETRY:
            path, mode = _search(window, room, starts, pit, mode, found), mode + 1
        while path >= 0:
            found.cuts[2 * count], found.cuts[2 * count + 1] = pit, room.paths[2 * path]
            count += window.z[room.paths[2 * path]] > level
            path = wide(room.paths[2 * path + 1])
        pit += 1
    return pit, count
