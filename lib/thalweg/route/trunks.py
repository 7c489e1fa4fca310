"""Directions on flats that gather into one trunk, as a river through a lake does.

A step costs its length over the square of the distance from the shore. So the cheapest path to
a spill point makes for the middle of the lake, and follows that. Costs are whole numbers, so
the least totals do not depend on the order in which Dijkstra's search visits the tiles.

Before: `route_slopes` has left the flat cells `UNSET`, and `flats` has found their distances
    from higher ground.
After: Each cell of a flat with a spill point has one direction, along its cheapest path. Other
    flats stay `UNSET`.
Cost: A search with a binary heap in each tile that has flat cells. It is resumed whenever a
    cheaper path comes in from a neighbour; see `schedule.relax`.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, rim_cells, row_cells
from thalweg.grid.d8 import UNSET, step
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import wide
from thalweg.native.types import I64, U8, U16
from thalweg.route.slopes import Directions, Flats, keep_directions, take_directions
from thalweg.schedule.relax import CREATED, LOADED, Group, Slot, Square, relax, settle
from thalweg.schedule.work import Work
from thalweg.store.layer import I32Layer, I64Layer, Layer, U8Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, blank_block, block, let_go, new_block, padded

#: The cost of a way that has not been found; cells that are not flat have 0.
_UNREACHED = 2**62
#: Over the square of twice the distance from the shore, this is the cost of a cell.
_SCALE = 2**36


class _Search(NamedTuple):
    """The `relax` stage."""

    values: I64Layer
    away: I32Layer
    equals: U8Layer
    codes: U8Layer

    @property
    def cell_bytes(self) -> int:
        return 19

    def task(self, square: Square) -> Task[None]:
        return Task(self.values.tiling, _run, square, self, _Lake())


@inline
def _length(k: int) -> int:
    """Nearly as 1 to the root of 2."""
    return 7 if k & 1 else 5


@outline
def _costs(tile: Tile, search: _Search) -> I64:
    """Of two middle lines, the southern or eastern is dearer, so that they become one."""
    dims = tile.dims
    costs = set_all(new_block(tile, np.int64), tile.dims.size, 0)
    away = padded(tile, search.away, False)
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            is_twin = False
            for across in (1, dims.stride):
                is_as_far = away[cell - across] == away[cell]
                is_twin |= is_as_far and away[cell + across] < away[cell]
            twice = max(2, min(2 * wide(away[cell]) - is_twin, 2**20))
            costs[cell] = _SCALE // (twice * twice) + 1
    let_go(tile, away)
    return costs


@inline
def _start(tile: Tile, search: _Search) -> I64:
    """Only the cells next to a spill point have a way."""
    dims = tile.dims
    totals = blank_block(tile, search.values)
    equals = block(tile, search.equals, False)
    codes = padded(tile, search.codes, False)
    costs = _costs(tile, search)
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if codes[cell] == UNSET:
                totals[cell] = _UNREACHED
                for k in range(8):
                    if equals[cell] >> k & 1 and codes[cell + step(k, dims.stride)] != UNSET:
                        totals[cell] = min(totals[cell], costs[cell] * _length(k))
    let_go(tile, costs)
    return totals


class _Lake(Slot):
    #: The cost of each cell's way.
    values: I64
    costs: I64
    codes: U8
    #: Each cell's place in the heap, from 1, or 0.
    places: U16


@inline
def _lift(heap: U16, lake: _Lake, cell: int, waiting: int) -> int:
    """Put a cell in the heap, or move it up; return how many are `waiting` then."""
    place = wide(lake.places[cell])
    if place == 0:
        place = waiting = waiting + 1
    while place > 1 and lake.values[heap[place >> 1]] > lake.values[cell]:
        heap[place] = heap[place >> 1]
        lake.places[heap[place]] = place
        place >>= 1
    heap[place] = cell
    lake.places[cell] = place
    return waiting


@inline
def _take(heap: U16, lake: _Lake, waiting: int) -> int:
    """Remove the cheapest of the cells that are `waiting`, and return it."""
    first = wide(heap[1])
    last = heap[waiting]
    place = 1
    while 2 * place < waiting:
        child = 2 * place
        if child + 1 < waiting and lake.values[heap[child + 1]] < lake.values[heap[child]]:
            child += 1
        if lake.values[heap[child]] >= lake.values[last]:
            break
        heap[place] = heap[child]
        lake.places[heap[place]] = place
        place = child
    heap[place] = last
    lake.places[last] = place
    lake.places[first] = 0
    return first


@inline
def _search(group: Group, lake: _Lake, reason: int, changes: int) -> int:
    """Lower a tile's costs to the least that its halo allows."""
    if changes == 0 and not reason & LOADED:
        return 0
    dims = group.dims
    heap = group.queue
    totals = lake.values
    waiting = 0
    wakes = 0
    for row in range(dims.h):
        for cell in row_cells(dims, row) if reason & CREATED else range(0):
            if 0 < totals[cell] < _UNREACHED:
                waiting = _lift(heap, lake, cell, waiting)
        for cell in rim_cells(dims, row):
            for k in range(8):
                other = cell + step(k, dims.stride)
                total = totals[other] + lake.costs[cell] * _length(k)
                if dims.where[other] & HALO and totals[other] > 0 and total < totals[cell]:
                    totals[cell] = total
                    waiting = _lift(heap, lake, cell, waiting)
    while waiting:
        cell = _take(heap, lake, waiting)
        waiting -= 1
        for k in range(8):
            other = cell + step(k, dims.stride)
            if dims.where[other] & HALO:
                if lake.codes[other] == UNSET and not 0 < totals[other] <= totals[cell]:
                    wakes |= dims.where[other] & 255
            elif totals[cell] + lake.costs[other] * _length(k) < totals[other]:
                totals[other] = totals[cell] + lake.costs[other] * _length(k)
                waiting = _lift(heap, lake, other, waiting)
    return wakes


@inline
def _load(tile: Tile, search: _Search, lake: _Lake) -> None:
    lake.costs = _costs(tile, search)
    lake.codes = padded(tile, search.codes, False)
    lake.places = set_all(new_block(tile, np.uint16), tile.dims.size, 0)


@kernel
def _run(tile: Tile, square: Square, search: _Search, like: _Lake) -> None:
    """Bring a square's costs to the least that its halo allows."""
    settle(tile, square, search, like, _start, _load, _search)


@kernel
def _follow(tile: Tile, search: _Search, masks: U8Layer | None) -> None:
    """Send each flat cell along its cheapest way. In a tie a corner wins, to join sooner."""
    dims = tile.dims
    equals = block(tile, search.equals, False)
    totals = padded(tile, search.values, False)
    costs = _costs(tile, search)
    blocks = take_directions(tile, search.codes, masks)
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            for k in (0, 2, 4, 6, 1, 3, 5, 7):
                total = totals[cell + step(k, dims.stride)] + costs[cell] * _length(k)
                if equals[cell] >> k & 1 and total == totals[cell] < _UNREACHED:
                    blocks.codes[cell] = k
                    blocks.masks[cell] = 1 << k
    keep_directions(tile, search.codes, masks, blocks)


def route_trunks(work: Work, directions: Directions, flats: Flats, away: Layer) -> None:
    """Give `flats` single directions; `away` is their distance from higher ground.

    Those with no way out stay `UNSET`.
    """
    search = _Search(work.layer(np.int64, 0, halo=True), away, flats.equals, directions.codes)
    relax(work, search, flats.tiles)
    work.gather(Task(work.tiling, _follow, search, directions.masks), flats.tiles)
