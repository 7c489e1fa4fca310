"""Stages whose values cross tile borders any number of times.

Distances on a plateau and flow that spreads can weave along a border, crossing it
at every cell. So a task takes a square *group* of tiles and passes values between
them in compiled code until nothing changes, loading a tile only once something
reaches it. Rounds of groups repeat until no tile is woken; every other round is
shifted by half a group. The values have one fixed point, so neither the size of
the groups nor their order affects the result.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from thalweg.grid.d8 import col_step, row_step
from thalweg.grid.rim import cell_table
from thalweg.native.kernel import I32, I64, U16, Array, inline
from thalweg.native.primitives import at, view, wide
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes
from thalweg.store.temp import temp

# A slot describes a tile of a group: why it must be visited, which neighbours out
# of reach it has woken, a count for the stage's use, then its arrays' addresses.
_WOKEN, _WAKES, COUNT, ARRAYS, _SLOT = 0, 1, 2, 3, 16
#: Reasons for a visit, besides a bit for each neighbour with news: the tile has
#: just been loaded, and for the first time.
LOADED, CREATED = 256, 512
#: Larger groups load each tile fewer times, but every sweep looks at all their slots.
_LARGEST_SIDE = 16


class Stage(Protocol):
    """What `relax` needs of an algorithm."""

    #: The values that are exchanged.
    values: Layer
    #: The bytes per cell that `load` returns.
    cell_bytes: int

    def create(self, tile: int) -> Array | None:
        """The first values of a tile, or None if it takes no part."""

    def load(self, tile: int) -> list[Array]:
        """The other arrays that a visit needs."""

    def run(self, *arguments: Any) -> None:
        """Call a kernel that passes these arguments on to `drive`."""


@inline
def _pull(mine: Array, theirs: Array, k: int, h: int, w: int, changed: I32) -> int:
    """Update the part of a halo that neighbour `k` owns, and list what changed."""
    stride, down, right = w + 2, row_step(k), col_step(k)
    cell = (1 if down == 0 else (h + 1) * (down > 0)) * stride
    cell += 1 if right == 0 else (w + 1) * (right > 0)
    shift = down * h * stride + right * w
    length = 1 if k & 1 else (h if down == 0 else w)
    found = 0
    for _ in range(length):
        if mine[cell] != theirs[cell - shift]:
            mine[cell] = theirs[cell - shift]
            changed[found] = cell
            found += 1
        cell += stride if down == 0 else 1
    return found


@inline
def _loaded_neighbour(slots: I64, side: int, number: int, k: int) -> int:
    row, col = number // side + row_step(k), number % side + col_step(k)
    if 0 <= row < side and 0 <= col < side and slots[(row * side + col) * _SLOT + ARRAYS]:
        return row * side + col
    return -1


@inline
def drive(
    visit: Callable[..., int],
    context: Any,
    like: Array,
    slots: I64,
    side: int,
    h: int,
    w: int,
    cells: U16,
    queue: U16,
    changed: I32,
) -> None:
    """Visit woken tiles of a group until none is left.

    ``visit(context, slot, reason, h, w, cells, queue, changed, count)`` is told which
    halo cells changed, and returns the mask of neighbours that it has news for. The
    exchanged values have the type of `like`.
    """
    busy = True
    while busy:
        busy = False
        for number in range(side * side):
            slot = at(slots, number * _SLOT)
            reason = wide(slot[_WOKEN])
            if reason == 0:
                continue
            busy = True
            slot[_WOKEN] = 0
            mine = view(slot[ARRAYS], like)
            count = 0
            for k in range(8):
                if reason & (LOADED | 1 << k):
                    other = _loaded_neighbour(slots, side, number, k)
                    if other >= 0:
                        theirs = view(slots[other * _SLOT + ARRAYS], like)
                        count += _pull(mine, theirs, k, h, w, at(changed, count))
            wakes = visit(context, slot, reason, h, w, cells, queue, changed, count)
            for k in range(8):
                if wakes >> k & 1:
                    other = _loaded_neighbour(slots, side, number, k)
                    if other >= 0:
                        slots[other * _SLOT + _WOKEN] |= 1 << (k ^ 4)
                    else:
                        slot[_WAKES] |= 1 << k


#: A group's number in its round, its first band and place, and its woken tiles.
Group = tuple[int, int, int, list[int]]


def _relax_group(
    stage: Stage, side: int, journal: Notes, group: Group
) -> tuple[set[int], dict[int, int]]:
    """Return the tiles woken outside the group, and the count of each tile visited.

    A task that died while it saved its tiles has left their names, and those it woke,
    in the `journal`: its repeat would find no change to pass on.
    """
    task, band, place, woken = group
    if (earlier := journal.find(task)) is not None:
        woken = sorted({*woken, *earlier.tolist()})
    values, tiling = stage.values, stage.values.tiling
    h, w = tiling.height, tiling.width
    slots = np.zeros((side * side, _SLOT), np.int64)
    held: dict[int, tuple[int, list[Array]]] = {}
    outside: set[int] = set()
    while woken:
        for tile in woken:
            row, col = divmod(tile, tiling.across)
            if not (0 <= row - band < side and 0 <= col - place < side):
                outside.add(tile)
                continue
            block, reason = values.find(tile, last=True), LOADED
            if block is None:
                block, reason = stage.create(tile), LOADED | CREATED
            if block is not None:
                arrays = [values.fill_halo(tile, block), *stage.load(tile)]
                number = (row - band) * side + col - place
                held[number] = tile, arrays
                slots[number, _WOKEN] = reason
                slots[number, ARRAYS : ARRAYS + len(arrays)] = [
                    array.ctypes.data for array in arrays
                ]
        queue = temp("queue", tiling.block_size + 8, np.uint16)
        changed = temp("changed", 2 * (h + w) + 4, np.int32)
        stage.run(slots, side, h, w, cell_table(h, w), queue, changed)
        reached = {
            tiling.neighbour(held[number][0], k)
            for number, wakes in enumerate(slots[:, _WAKES].tolist())
            if wakes
            for k in range(8)
            if wakes >> k & 1
        }
        slots[:, _WAKES] = 0
        woken = sorted(reached - {-1})
    journal.put(task, np.array([*outside, *(tile for tile, _ in held.values())], np.int64))
    for tile, arrays in held.values():
        values.put(tile, arrays[0])
    return outside, {held[n][0]: int(slots[n, COUNT]) for n in held}


def relax(work: Work, stage: Stage, tiles: list[int]) -> dict[int, int]:
    """Bring a stage to its fixed point, starting from `tiles`.

    Returns the last count that each tile reported. This takes one pass of progress.
    """
    tiling = work.tiling
    per_tile = stage.cell_bytes * tiling.block_size
    affordable = (work.task_memory or work.share(0.5) // work.threads) // per_tile
    plenty = len(tiling.tiles) // (4 * work.tasks_at_once)
    side = max(2, min(_LARGEST_SIDE, math.isqrt(min(affordable, plenty))))
    counts: dict[int, int] = {}
    woken, shift = set(tiles), 0
    with work.store.lend(side * side * per_tile * work.threads):
        while woken:
            groups = defaultdict(list)
            for tile in sorted(woken):
                row, col = divmod(tile, tiling.across)
                corner = row - (row + shift) % side, col - (col + shift) % side
                groups[corner].append(tile)
            woken = set()
            items = [(n, *corner, tiles) for n, (corner, tiles) in enumerate(groups.items())]
            journal = work.notes(np.int64)
            task = functools.partial(_relax_group, stage, side, journal)
            for outside, visited in work.map(task, items, batch=1):
                woken |= outside
                counts |= visited
            journal.drop()
            shift = side // 2 - shift
    return counts
