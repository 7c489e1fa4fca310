"""The cheapest way out of a pit, within a length.

This is Dijkstra's search from the pit's shore, with a limit. Paths leave a heap by their
*cost*, the sum of their cells' heights above the pit's level, and then by their *key*: their
length, and the cell that they start from. A cell is entered again only by a shorter path, which
cannot be cheaper. So the first to arrive is the cheapest that is short enough.

Most pits are solved by a quicker mode, in which only paths of equal cost enter a cell again.
`reach` and `guide` spare the others the paths that cannot arrive.

Before: The window holds all that the pits can reach, and pits of one level follow each other.
After: Each pit has the cost and the cells to cut of its best path, or a cost of infinity. A
    search that runs out of room is repeated with each cell entered once, which may miss the
    best.
Cost: A heap operation for each path that is tried; an attempt tries at most `Room.size`.
Paper: Lindsay and Dhun (2015).
"""

from typing import NamedTuple

import numpy as np

from thalweg.earthwork.guide import WORDS, Guide, fill_guide, least_earth
from thalweg.earthwork.paths import LONGEST, Room, Window, is_end
from thalweg.earthwork.pits import OUTLET
from thalweg.earthwork.reach import may_end, measure_to_ends
from thalweg.grid.d8 import in_flood_order, step
from thalweg.native.heap import pop, push
from thalweg.native.kernel import check_stop, inline, outline
from thalweg.native.primitives import at, bits, from_bits, view, wide
from thalweg.native.types import F64, I64

#: The bits of a key below its length.
SOURCE_BITS = 16
UNSEEN = 2**63 - 1
#: In place of a path: there is none; the mode cannot tell; or more earth must be allowed.
_NONE, _RETRY, _TOO_DEAR = -1, -2, -3
#: When a shorter path enters a cell again. At first only if it ties in cost, which is exact
#: until some path is too long. Then always; or never, if there was no room for that.
_TIES, _ALWAYS, _NEVER = range(3)
#: The pits of a level have no guide, one without prices, or one with them.
_UNGUIDED, _GUIDED, _PRICED = range(3)
#: After so many paths, a search looks whether it can end at all.
_FEW = 300
#: Sums that are taken in another order differ by less than this factor.
_ROUNDING = 1 + 1e-9


class Starts(NamedTuple):
    """The shores of some pits: pit `i` has the `cells` from `offsets[i]` to the next."""

    cells: I64
    offsets: I64
    #: The pits to solve, in order.
    order: I64
    number: int


class Breaches(NamedTuple):
    """For each pit its cost, or infinity, and its key; and pairs of a pit and a cell to cut."""

    costs: F64
    keys: I64
    cuts: I64
    #: The search stops once there are this many cuts; `cuts` has room for one path more.
    enough: int


class _Attempt(NamedTuple):
    pit: int
    mode: int
    #: Whether the guide is for this pit's level; and then the most earth that a path may need.
    is_guided: bool
    allowed: float


@inline
def _search(
    window: Window,
    room: Room,
    starts: Starts,
    guide: Guide,
    attempt: _Attempt,
    breaches: Breaches,
) -> tuple[int, int, float]:
    """The best path of a pit, `_NONE`, `_RETRY` in the next mode, or `_TOO_DEAR`.

    Also the number of paths that were tried, and the least earth of those that were too dear.
    `room.keys` is all `UNSEEN` before and after. If a path arrives, its cost and key are in
    `breaches`, and its cells can be followed back through `room.paths`.
    """
    z = window.z
    keys = room.keys
    paths = room.paths
    heap = room.heap
    pit, mode, is_guided, allowed = attempt
    level = np.float64(z[starts.cells[starts.offsets[pit]]])
    made = 0
    best = _NONE
    bound = np.inf
    last = 0.0
    tied = 0
    dearer = np.inf
    for i in range(starts.offsets[pit], starts.offsets[pit + 1]):
        paths[2 * made] = starts.cells[i]
        paths[2 * made + 1] = _NONE
        push(heap, made, 0, made, starts.cells[i] << 32 | made)
        keys[starts.cells[i]] = room.latest[starts.cells[i]] = made
        made += 1
    waiting = made
    shore = at(starts.cells, starts.offsets[pit])
    shores = made
    # In this mode `latest` is not needed, and holds each cell's length to an end.
    is_bounded = mode == _ALWAYS and not is_guided
    may_go_on = mode != _TIES
    if is_bounded:
        measure_to_ends(window, shore, shores, level, room.latest)
    while waiting and best == _NONE:
        check_stop(room.stop)
        if made > shores + _FEW and not may_go_on:
            if not may_end(window, shore, shores, level):
                break
            may_go_on = True
        cost = from_bits(heap[0])
        key = heap[1]
        cell = heap[2] >> 32
        path = heap[2] & 0xFFFFFFFF
        if is_end(window, cell, level):
            breaches.costs[pit] = cost
            breaches.keys[pit] = key
            best = path
            break
        waiting -= 1
        pop(heap, waiting)
        # Water would leave by a cut through an outlet, so no path goes on from one.
        if (mode == _TIES and key > keys[cell]) or window.kinds[cell] == OUTLET:
            continue
        # The paths from `tied` on were made from ones of this same cost.
        tied = made if cost > last else tied
        last = cost
        again = 0 if mode == _ALWAYS else tied if mode == _TIES else room.size
        steps = at(window.steps, 8 * (cell // window.stride))
        for j in range(8):
            k = in_flood_order(j)
            other = cell + step(k, window.stride)
            longer = key + (steps[k] << SOURCE_BITS)
            if longer >= keys[other] or (keys[other] != UNSEEN and room.latest[other] < again):
                continue
            depth = z[other] - level
            total = cost + max(depth, 0.0)
            # The pit's own floor leads nowhere that its shore does not.
            if not (depth <= window.max_depth and total <= bound and (total > 0 or depth < 0)):
                continue
            spare = LONGEST - (longer >> SOURCE_BITS)
            if is_bounded and room.latest[other] > spare:
                continue
            if is_guided:
                if guide.length[other] > spare:
                    continue
                least = total + least_earth(guide, other, spare)
                if least > allowed:
                    dearer = min(dearer, least)
                    continue
            if made == room.size or longer >> SOURCE_BITS > LONGEST:
                best = _RETRY if made == room.size or mode == _TIES else best
                continue
            keys[other] = longer
            room.latest[other] = room.latest[other] if is_bounded else made
            paths[2 * made] = other
            paths[2 * made + 1] = path
            push(heap, waiting, bits(total), longer, other << 32 | made)
            made += 1
            waiting += 1
            bound = total if depth < 0 else bound
    for path in range(made):
        keys[paths[2 * path]] = UNSEEN
    return _TOO_DEAR if best == _NONE and dearer < np.inf else best, made, dearer


@inline
def _solve(
    window: Window,
    room: Room,
    starts: Starts,
    guide: Guide,
    pit: int,
    guided: bool,
    breaches: Breaches,
) -> tuple[int, int]:
    """A pit's best path or `_NONE`, and the number of paths that were tried.

    With a guide, the earth that is allowed starts at the least possible, and grows until a path
    arrives. What it allows beyond that least doubles each time.
    """
    path = _RETRY
    mode = _ALWAYS if guided else _TIES
    tried = 0
    allowed = -1.0
    least = np.inf
    while path in (_RETRY, _TOO_DEAR):
        attempt = _Attempt(pit, mode, guided, allowed)
        path, made, dearer = _search(window, room, starts, guide, attempt, breaches)
        tried += made
        if path == _RETRY:
            mode += 1
        elif path == _TOO_DEAR:
            least = min(least, dearer)
            allowed = max(dearer, 2 * allowed - least) * _ROUNDING
    return path, tried


class Progress(NamedTuple):
    """How far the pits of `Starts.order` have been solved."""

    #: The next pit's place in the order.
    place: int
    #: For the last pit's level: its guide, and the paths that were tried since that was made.
    guidance: int
    tried: int


@inline
def guide_in(room: Room, cells: int, prices: F64) -> tuple[Guide, int]:
    """A guide at the end of a room's heap, and the paths that the rest of it holds.

    There is none, and that number is 0, if the rest would not hold a path for each cell.
    """
    size = room.size - (WORDS * cells + 2) // 3
    if size < cells:
        cells = size = 0
    words = at(room.heap, 3 * room.size + 3 - WORDS * cells)
    priced = view(at(words, 2 * cells), np.float32)
    return Guide(view(words, np.float64), at(words, cells), priced, prices), size


@outline
def breach(
    window: Window,
    room: Room,
    starts: Starts,
    guide: Guide,
    guided_size: int,
    progress: Progress,
    breaches: Breaches,
) -> tuple[int, int, int, int]:
    """Solve some more pits; return the new `Progress`, and the number of cuts.

    Pits of one level must follow each other. Whenever they have tried the window's `patience`,
    they get a better guide; their searches then have room for `guided_size` paths.
    """
    place, guidance, tried = progress
    count = 0
    guided = Room(room.keys, room.latest, room.paths, guided_size, room.heap, room.stop)
    while place < starts.number and count < breaches.enough:
        pit = starts.order[place]
        before = starts.order[max(0, place - 1)]
        level = np.float64(window.z[starts.cells[starts.offsets[pit]]])
        if level != window.z[starts.cells[starts.offsets[before]]]:
            guidance = _UNGUIDED
            tried = 0
        if tried > window.patience and guided_size and guidance != _PRICED:
            guidance += 1
            tried = 0
            fill_guide(window, guided, level, guidance == _PRICED, guide)
        is_guided = guidance != _UNGUIDED
        room_left = guided if is_guided else room
        path, more = _solve(window, room_left, starts, guide, pit, is_guided, breaches)
        tried += more
        while path >= 0:
            breaches.cuts[2 * count] = pit
            breaches.cuts[2 * count + 1] = room.paths[2 * path]
            count += window.z[room.paths[2 * path]] > level
            path = wide(room.paths[2 * path + 1])
        place += 1
    return place, guidance, tried, count
