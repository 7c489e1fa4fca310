"""Stages whose values cross tile borders any number of times.

Distances on a plateau and flow that spreads can weave along a border, crossing it at every
cell. So a task takes a square of tiles and passes values between them in compiled code. A visit
to a tile copies what has changed into its halo, updates its cells, and *wakes* each neighbour
for which it has news. A tile is loaded only once it is woken. Tiles that are woken outside the
square wait for another square; see `agenda`.

Before: the stage's values have one fixed point, and `tiles` has every tile in which they can
    change without news from a neighbour.
After: no tile is woken, and `stage.values` holds the fixed point. So neither the size of the
    squares nor their order affects the result.
Cost: a task holds at most 16 x 16 tiles, and fewer if memory is short. How often a tile is
    loaded depends on how often the values cross between squares.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from thalweg.grid.block import Dims, halo_start
from thalweg.grid.d8 import col_step, opposite, row_step
from thalweg.native.arrays import set_all
from thalweg.native.kernel import check_stop, inline
from thalweg.native.primitives import address, at, exists, state_at
from thalweg.native.types import I32, I64, U8, U16, Array, State
from thalweg.schedule.agenda import LEAST_QUARTERED, Outcome, WokenSquare, until_settled
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, fill_halo, find, hand_over, move_to, new_array, new_state

#: Reasons for a visit, besides a bit for each neighbour with news: the tile has
#: just been loaded, and for the first time.
LOADED, CREATED = 256, 512
#: Larger groups load each tile fewer times, but every sweep looks at all their slots.
_LARGEST_SIDE = 16
#: In `Square.counts`: the tile was not visited.
_UNSEEN = -1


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


class Square(NamedTuple):
    """The tiles of one task, which may reach beyond the region."""

    side: int
    #: The band and the place of the first, and the bands of the region.
    band: int
    place: int
    down: int
    #: Which tiles are woken, in a frame one tile wide. The task leaves only the frame's.
    woken: U8
    #: For each tile, the last count that it reported.
    counts: I64
    stop: I64


class Stage(Protocol):
    """What `relax` needs of an algorithm."""

    @property
    def values(self) -> Layer:
        """The values that are exchanged."""

    @property
    def cell_bytes(self) -> int:
        """The bytes per cell in a slot."""

    def task(self, square: Square) -> Task[None]:
        """A kernel that calls `settle`."""


@inline
def _pull(dims: Dims, mine: Array, theirs: Array, k: int, changed: I32) -> int:
    """Update the part of a halo that neighbour `k` owns, and list what changed."""
    h = dims.h
    w = dims.w
    stride = dims.stride
    down = row_step(k)
    right = col_step(k)
    cell = halo_start(h, w, down, right)
    shift = down * h * stride + right * w
    length = 1 if k & 1 else (h if down == 0 else w)
    count = 0
    for _ in range(length):
        if mine[cell] != theirs[cell - shift]:
            mine[cell] = theirs[cell - shift]
            changed[count] = cell
            count += 1
        cell += stride if down == 0 else 1
    return count


@inline
def _neighbour(group: Group, number: int, k: int) -> int:
    """The address of the slot in direction `k`, or 0."""
    side = group.side
    row, col = number // side + row_step(k), number % side + col_step(k)
    return group.slots[row * side + col] if 0 <= row < side and 0 <= col < side else 0


@inline
def _drive(visit: Callable[..., int], group: Group, like: Any) -> None:
    """Visit woken tiles of a group until none is left."""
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


@inline
def _woken_tile(tile: Tile, square: Square, number: int) -> int:
    """The tile in a slot if it is woken, which it then no longer is; or else -1."""
    row, col = number // square.side, number % square.side
    mark = (row + 1) * (square.side + 2) + col + 1
    band = square.band + row
    place = square.place + col
    across = tile.dims.across
    is_woken = square.woken[mark] and 0 <= band < square.down and 0 <= place < across
    square.woken[mark] = 0
    return band * across + place if is_woken else -1


@inline
def _pass_wakes_on(square: Square, group: Group, like: Any) -> None:
    """Wake the tiles that are not loaded, for which a slot has news."""
    side = square.side
    for number in range(side * side):
        if group.slots[number]:
            slot = state_at(group.slots[number], like)
            for k in range(8):
                row, col = number // side + 1 + row_step(k), number % side + 1 + col_step(k)
                square.woken[row * (side + 2) + col] |= slot.wakes >> k & 1
            slot.wakes = 0


@inline
def settle(
    tile: Tile,
    square: Square,
    stage: Any,
    like: Any,
    create: Callable[..., Array],
    load: Callable[..., None],
    visit: Callable[..., int],
) -> None:
    """Bring a square to its fixed point. `stage` is a record, and `like` any of its slots.

    ``create(tile, stage)`` gives a tile's first values, and ``load(tile, stage, slot)`` the
    rest of its slot. ``visit(group, slot, reason, count)`` is told how many halo cells
    changed, and returns the mask of neighbours that it has news for.
    """
    dims = tile.dims
    slots = square.side * square.side
    addresses = set_all(new_array(tile, slots, np.int64), slots, 0)
    queue = new_array(tile, dims.size + 8, np.uint16)
    changed = new_array(tile, dims.rim + 4, np.int32)
    group = Group(dims, square.side, addresses, queue, changed, square.stop)
    loaded = 1
    while loaded:
        loaded = 0
        for number in range(slots):
            woken = _woken_tile(tile, square, number)
            if woken >= 0:
                move_to(tile, woken)
                slot = new_state(tile, like)
                values = find(tile, stage.values, woken, True)
                slot.woken = LOADED if exists(values) else LOADED | CREATED
                values = values if exists(values) else create(tile, stage)
                slot.values = fill_halo(tile, stage.values, values)
                load(tile, stage, slot)
                addresses[number] = address(slot)
                loaded += 1
        _drive(visit, group, like)
        _pass_wakes_on(square, group, like)
    for number in range(slots):
        if addresses[number]:
            band = square.band + number // square.side
            place = square.place + number % square.side
            move_to(tile, band * dims.across + place)
            slot = state_at(addresses[number], like)
            hand_over(tile, stage.values, slot.values)
            square.counts[number] = slot.count


def _relax_group(stage: Stage, stop: Array, square: WokenSquare) -> Outcome:
    """Bring one square to its fixed point."""
    (side, band, place), tiles = square
    tiling = stage.values.tiling
    woken = np.zeros((side + 2, side + 2), np.uint8)
    counts = np.full((side, side), _UNSEEN)
    woken[tiles // tiling.across - band + 1, tiles % tiling.across - place + 1] = 1
    stage.task(Square(side, band, place, tiling.down, woken, counts, stop))(0)

    def tiles_at(marks: Array, first: int) -> Array:
        rows, cols = marks.nonzero()
        rows, cols = rows + band + first, cols + place + first
        is_inside = (rows >= 0) & (rows < tiling.down) & (cols >= 0) & (cols < tiling.across)
        return (rows * tiling.across + cols)[is_inside]

    is_visited = counts != _UNSEEN
    return Outcome(tiles_at(woken, -1), tiles_at(is_visited, 0), counts[is_visited])


def relax(work: Work, stage: Stage, tiles: Sequence[int]) -> Array:
    """Bring a stage to its fixed point, starting from `tiles`.

    Returns the last count that each tile reported, or 0.
    """
    tiling = work.tiling
    per_tile = stage.cell_bytes * tiling.block_size
    affordable = (work.task_memory or work.share(0.5) // work.threads) // per_tile
    plenty = len(tiling.tiles) // (8 * work.tasks_at_once)
    side = max(2, min(_LARGEST_SIDE, math.isqrt(min(affordable, plenty))))
    side -= side % 2 * (side > LEAST_QUARTERED)
    counts = np.zeros(len(tiling.tiles), np.int64)
    task = functools.partial(_relax_group, stage, work.stop)
    with work.store.lend(side * side * per_tile * work.threads, as_blocks=True):
        for outcome in until_settled(work, task, np.array(tiles, np.int64), side):
            counts[outcome.visited] = outcome.counts
    return counts
