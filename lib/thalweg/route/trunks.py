"""Directions on plateaus that gather into one trunk, as a river through a lake does.

A step costs its length over the square of the distance from the shore. So the cheapest way to a
spill point makes for the middle of the lake, and follows that. Costs are whole numbers, so they
have one fixed point, which Dijkstra's search reaches tile by tile.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.grid.block import HALO, Dims, rim_cells, row_cells
from thalweg.grid.d8 import UNSET, step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.native.types import I32, I64, U8, U16, Array
from thalweg.route.slopes import Directions, Flats, Ways
from thalweg.schedule.relax import CREATED, LOADED, Group, Slot, drive, relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.temp import Temp

#: The cost of a way that has not been found; cells that are not flat have 0.
_UNREACHED = 2**62
#: Over the square of twice the distance from the shore, this is the cost of a cell.
_SCALE = 2**36
_PLACES = Temp(np.uint16)


@inline
def _length(k: int) -> int:
    """Nearly as 1 to the root of 2."""
    return 7 if k & 1 else 5


@kernel
def _costs(dims: Dims, away: I32, costs: I64) -> None:
    """Of two middle lines, the southern or eastern is dearer, so that they become one."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            is_twin = False
            for across in (1, dims.stride):
                is_twin |= (
                    away[cell - across] == away[cell] and away[cell + across] < away[cell]
                )
            twice = max(2, min(2 * wide(away[cell]) - is_twin, 2**20))
            costs[cell] = _SCALE // (twice * twice) + 1


def _costs_of(away: Layer, tile: int) -> Array:
    _costs(
        away.tiling.dims,
        away.padded(tile),
        costs := np.zeros(away.tiling.block_shape, np.int64),
    )
    return costs


@kernel
def _start(dims: Dims, equals: U8, codes: U8, costs: I64, totals: I64) -> None:
    """Only the cells next to a spill point have a way."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if codes[cell] == UNSET:
                totals[cell] = _UNREACHED
                for k in range(8):
                    if equals[cell] >> k & 1 and codes[cell + step(k, dims.stride)] != UNSET:
                        totals[cell] = min(totals[cell], costs[cell] * _length(k))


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
    heap[place], lake.places[cell] = cell, place
    return waiting


@inline
def _take(heap: U16, lake: _Lake, waiting: int) -> int:
    """Remove the cheapest of the cells that are `waiting`, and return it."""
    first, last, place = wide(heap[1]), heap[waiting], 1
    while 2 * place < waiting:
        child = 2 * place
        if child + 1 < waiting and lake.values[heap[child + 1]] < lake.values[heap[child]]:
            child += 1
        if lake.values[heap[child]] >= lake.values[last]:
            break
        heap[place] = heap[child]
        lake.places[heap[place]] = place
        place = child
    heap[place], lake.places[last] = last, place
    lake.places[first] = 0
    return first


@inline
def _search(group: Group, lake: _Lake, reason: int, changes: int) -> int:
    """Lower a tile's costs to the least that its halo allows."""
    if changes == 0 and not reason & LOADED:
        return 0
    dims, heap, totals, waiting, wakes = group.dims, group.queue, lake.values, 0, 0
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


@kernel
def _run(group: Group, like: _Lake) -> None:
    """Bring a group's costs to the least that its halo allows."""
    drive(_search, group, like)


@dataclass
class _Search:
    """The `relax` stage."""

    values: Layer
    away: Layer
    equals: Layer
    codes: Layer
    cell_bytes: int = 17

    def create(self, tile: int) -> Array:
        costs, totals = _costs_of(self.away, tile), self.values.full()
        _start(
            self.values.tiling.dims,
            self.equals.get(tile),
            self.codes.padded(tile),
            costs,
            totals,
        )
        return totals

    def load(self, tile: int, values: Array) -> Slot:
        places = _PLACES(values.size)
        places.fill(0)
        costs, codes = _costs_of(self.away, tile), self.codes.padded(tile)
        return _Lake(values=values, costs=costs, codes=codes, places=places)

    def run(self, group: Group, like: Any) -> None:
        _run(group, like)


@kernel
def _follow(dims: Dims, equals: U8, costs: I64, totals: I64, ways: Ways) -> None:
    """Send each flat cell along its cheapest way. In a tie a corner wins, to join sooner."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            for k in (0, 2, 4, 6, 1, 3, 5, 7):
                total = totals[cell + step(k, dims.stride)] + costs[cell] * _length(k)
                if equals[cell] >> k & 1 and total == totals[cell] < _UNREACHED:
                    ways.codes[cell], ways.masks[cell] = k, 1 << k


def _follow_tile(search: _Search, found: Directions, tile: int) -> None:
    codes = found.codes.get(tile, last=True)
    masks = np.empty_like(codes) if found.masks is None else found.masks.get(tile, True)
    totals, costs = search.values.padded(tile), _costs_of(search.away, tile)
    _follow(found.codes.tiling.dims, search.equals.get(tile), costs, totals, Ways(codes, masks))
    found.put(tile, Ways(codes, masks))


def route_trunks(work: Work, found: Directions, flats: Flats, away: Layer) -> None:
    """Give `flats` single directions; `away` is their distance from higher ground.

    Those with no way out stay `UNSET`. This takes two passes of progress.
    """
    search = _Search(work.layer(np.int64, 0, halo=True), away, flats.equals, found.codes)
    relax(work, search, flats.tiles)
    list(work.map(functools.partial(_follow_tile, search, found), flats.tiles))
    search.values.drop()
