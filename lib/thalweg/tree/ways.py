"""Tracing the tiles of a flow tree, and following the paths from their rims."""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import node_beside, place_of, rim_cell
from thalweg.grid.d8 import NULL, SINK
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import copy, exists, pick, wide
from thalweg.native.types import F64, I64, U8, U16
from thalweg.store.layer import Layer, Notes, U8Layer, U16Notes, Values
from thalweg.store.tasks import Computed
from thalweg.store.tile import (
    Tile,
    block,
    find_in_passing,
    keep,
    length,
    new_array,
    new_block,
    values_of,
)
from thalweg.store.values import F64Values, U8Values, U16Values, marks, typed
from thalweg.tree.forest import pointer
from thalweg.tree.trace import END, Paths, find_order, find_receivers, leaves_tile


@kernel
def _stopped(tile: Tile, out: U8, codes: U8Layer, stops: U8Values) -> None:
    """Copy flow codes, with sinks in the marked cells that are not NULL."""
    given, marked = block(tile, codes, False), values_of(tile, stops)
    for cell in range(tile.dims.size):
        is_stop = (marked[cell] != 0) & (given[cell] != NULL)
        out[cell] = pick(is_stop, np.uint8(SINK), given[cell])


@kernel
def _receivers(tile: Tile, out: U16, codes: U8Values) -> None:
    """See `Paths.to`."""
    find_receivers(tile.dims, values_of(tile, codes), out)


@kernel
def _order(
    tile: Tile, out: U16, codes: U8Values, to: U16Values, orders: U16Notes | None
) -> None:
    """See `Paths.order`; the block's last cell gets its length. `orders` may be None."""
    known = find_in_passing(tile, orders)
    if exists(known):
        count = length(known)
        copy(known, out, count)
    else:
        count = find_order(tile, values_of(tile, codes), values_of(tile, to), out)
        if exists(orders):
            keep(tile, orders, tile.number, out, count)
    out[tile.dims.size - 1] = count


class Ways(NamedTuple):
    """A layer of flow codes, and the maps from which a kernel gets each tile's `Paths`."""

    layer: U8Layer
    codes: U8Values
    to: U16Values
    order: U16Values

    @classmethod
    def of(cls, layer: Layer, orders: Notes | None) -> "Ways":
        """`orders` keeps each tile's order of cells, if that is worth it."""
        tiling, codes = layer.tiling, typed(layer.tiling, layer.get)
        to = Computed(tiling, np.uint16, _receivers, codes)
        return cls(layer, codes, to, Computed(tiling, np.uint16, _order, codes, to, orders))

    def stopped(self, stop: Values | None) -> "Ways":
        """The same, with sinks in some cells. The order of cells still holds."""
        if stop is None:
            return self
        tiling = self.layer.tiling
        codes = Computed(tiling, np.uint8, _stopped, self.layer, marks(tiling, stop))
        return self._replace(codes=codes, to=Computed(tiling, np.uint16, _receivers, codes))

    def paths(self, tile: int) -> Paths:
        """A tile's paths, for Python."""
        order = self.order(tile).ravel()
        return Paths(self.codes(tile), self.to(tile).ravel(), order, int(order[-1]))


@inline
def trace(tile: Tile, ways: Ways) -> Paths:
    """A tile's paths."""
    order = values_of(tile, ways.order)
    count = wide(order[tile.dims.size - 1])
    return Paths(values_of(tile, ways.codes), values_of(tile, ways.to), order, count)


class Rim(NamedTuple):
    """For each place on a tile's rim."""

    #: Its node's first word. A cell that leaves the tile leads to the next tile, and any other
    #: to where its path does.
    pointers: I64
    #: Its path's last cell in the tile, and whether it is that cell and leaves.
    last: I64
    leaves: U8
    #: The length to its next node, or to its end.
    lengths: F64


class _Known(NamedTuple):
    """For cells that have been passed: the last cell of their paths, and the way there."""

    ends: U16
    lengths: F64
    #: Whether lengths are wanted, and each cell's step.
    along: bool
    steps: F64


@inline
def _follow(to: U16, known: _Known, start: int) -> None:
    """Make a cell known. Paths merge, so most of them soon meet one that is."""
    (ends, lengths, along, steps), cell, total = known, start, 0.0
    while ends[cell] == END and to[cell] != END:
        total += steps[cell] if along else 0.0
        cell = wide(to[cell])
    if ends[cell] == END:
        ends[cell] = cell
        lengths[cell if along else END] = 0.0
    total += lengths[cell] if along else 0.0
    while start != cell:
        ends[start] = ends[cell]
        if along:
            lengths[start], total = total, total - steps[start]
        start = wide(to[start])


@outline
def survey_rim(tile: Tile, paths: Paths, along: bool, steps: F64) -> Rim:
    """Where the paths from a tile's rim lead; with `along`, also how far by `steps`."""
    dims, size = tile.dims, tile.dims.rim
    ends = set_all(new_block(tile, np.uint16), dims.size, END)
    known = _Known(ends, new_array(tile, dims.size if along else 1, np.float64), along, steps)
    pointers, lasts = new_array(tile, size, np.int64), new_array(tile, size, np.int64)
    rim = Rim(
        pointers, lasts, new_array(tile, size, np.uint8), new_array(tile, size, np.float64)
    )
    for place in range(size):
        cell, last, target, far, leaves = rim_cell(dims, place), END, -1, 0.0, False
        if cell >= 0 and paths.codes[cell] != NULL:
            _follow(paths.to, known, cell)
            last, leaves = wide(ends[cell]), leaves_tile(paths, cell)
            if along:
                far = steps[cell] if leaves else known.lengths[cell]
            if leaves:
                target = node_beside(dims, tile.number, cell, wide(paths.codes[cell]))
            elif leaves_tile(paths, last):
                target = tile.number * size + place_of(dims, last)
        pointers[place], lasts[place] = pointer(target), last
        rim.leaves[place], rim.lengths[place] = leaves, far
    return rim


@inline
def steps_of(tile: Tile, along: F64Values | None) -> F64:
    """The block of each cell's step; or, for None, an array that must not be used."""
    return values_of(tile, along) if exists(along) else new_array(tile, 1, np.float64)
