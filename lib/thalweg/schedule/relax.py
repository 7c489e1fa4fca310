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
from typing import Any, NamedTuple, Protocol

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.d8 import col_step, opposite, row_step
from thalweg.native.kernel import check_stop, inline
from thalweg.native.primitives import at, state_at
from thalweg.native.types import I32, I64, U16, Array, State
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.temp import Temp

#: Reasons for a visit, besides a bit for each neighbour with news: the tile has
#: just been loaded, and for the first time.
LOADED, CREATED = 256, 512
#: Larger groups load each tile fewer times, but every sweep looks at all their slots.
_LARGEST_SIDE = 16
_QUEUE, _CHANGED = Temp(np.uint16), Temp(np.int32)


class Slot(State):
    """A loaded tile. A stage adds `values`, the block that is exchanged, and what it needs."""

    #: Why it must be visited, and which neighbours out of reach it has woken.
    woken: int
    wakes: int
    #: A count for the stage's use.
    count: int


class Group(NamedTuple):
    """A square of tiles, with room to work on one of them."""

    dims: Dims
    side: int
    #: The address of each tile's slot, or 0 if it is not loaded.
    slots: I64
    #: Room for a block's cells, and the halo cells that have changed since the last visit.
    queue: U16
    changed: I32
    #: See `Work.stop`.
    stop: I64


class Stage(Protocol):
    """What `relax` needs of an algorithm."""

    #: The values that are exchanged.
    values: Layer
    #: The bytes per cell in a slot.
    cell_bytes: int

    def create(self, tile: int) -> Array:
        """The first values of a tile."""

    def load(self, tile: int, values: Array) -> Slot:
        """All that a visit needs."""

    def run(self, group: Group, like: Any) -> None:
        """Call a kernel that passes these on to `drive`."""


@inline
def _pull(dims: Dims, mine: Array, theirs: Array, k: int, changed: I32) -> int:
    """Update the part of a halo that neighbour `k` owns, and list what changed."""
    h, w, stride, down, right = dims.h, dims.w, dims.stride, row_step(k), col_step(k)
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
def _neighbour(group: Group, number: int, k: int) -> int:
    """The address of the slot in direction `k`, or 0."""
    side = group.side
    row, col = number // side + row_step(k), number % side + col_step(k)
    return group.slots[row * side + col] if 0 <= row < side and 0 <= col < side else 0


@inline
def drive(visit: Callable[..., int], group: Group, like: Any) -> None:
    """Visit woken tiles of a group until none is left; `like` is any of its slots.

    ``visit(group, slot, reason, count)`` is told how many halo cells changed, and returns
    the mask of neighbours that it has news for.
    """
    busy = True
    while busy:
        busy = False
        for number in range(group.side * group.side):
            if group.slots[number] == 0:
                continue
            slot = state_at(group.slots[number], like)
            reason = slot.woken
            if reason == 0:
                continue
            check_stop(group.stop)
            busy = True
            slot.woken = count = 0
            for k in range(8):
                other = _neighbour(group, number, k) if reason & (LOADED | 1 << k) else 0
                if other:
                    theirs = state_at(other, like).values
                    count += _pull(group.dims, slot.values, theirs, k, at(group.changed, count))
            wakes = visit(group, slot, reason, count)
            for k in range(8):
                if wakes >> k & 1:
                    other = _neighbour(group, number, k)
                    if other:
                        beside = state_at(other, like)
                        beside.woken |= 1 << opposite(k)
                    else:
                        slot.wakes |= 1 << k


#: A group's first band and place, and its woken tiles.
_Task = tuple[int, int, list[int]]


def _relax_group(
    stage: Stage, side: int, stop: Array, job: _Task
) -> tuple[set[int], dict[int, int]]:
    """Return the tiles woken outside the group, and the count of each tile visited."""
    band, place, woken = job
    values, tiling = stage.values, stage.values.tiling
    dims, addresses = tiling.dims, np.zeros(side * side, np.int64)
    group = Group(dims, side, addresses, _QUEUE(dims.size + 8), _CHANGED(dims.rim + 4), stop)
    held: dict[int, Any] = {}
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
            held[tile] = stage.load(tile, values.fill_halo(tile, block))
            held[tile].woken = reason
            addresses[(row - band) * side + col - place] = held[tile].address
        stage.run(group, next(iter(held.values())))
        reached = set()
        for tile, slot in held.items():
            if wakes := slot.wakes:
                reached |= {tiling.neighbour(tile, k) for k in range(8) if wakes >> k & 1}
                slot.wakes = 0
        woken = sorted(reached - {-1})
    for tile, slot in held.items():
        values.put(tile, slot.values)
    return outside, {tile: slot.count for tile, slot in held.items()}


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
            items = [(*corner, tiles) for corner, tiles in groups.items()]
            task = functools.partial(_relax_group, stage, side, work.stop)
            for outside, visited in work.map(task, items, batch=1):
                woken |= outside
                counts |= visited
            shift = side // 2 - shift
    return counts
