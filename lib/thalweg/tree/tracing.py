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
from thalweg.tree.order import (
    END,
    Paths,
    carried,
    find_order,
    find_receivers,
    leaves_tile,
    no_step,
)


@kernel
def _stopped(tile: Tile, out: U8, codes: U8Layer, stops: U8Values) -> None:
    """Copy flow codes, with sinks in the marked cells that are not NULL."""
    given = block(tile, codes, False)
    marked = values_of(tile, stops)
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


class Tracer(NamedTuple):
    """A layer of flow codes, and the maps from which a kernel gets each tile's `Paths`."""

    layer: U8Layer
    codes: U8Values
    to: U16Values
    order: U16Values

    @classmethod
    def of(cls, layer: Layer, orders: Notes | None) -> "Tracer":
        """`orders` keeps each tile's order of cells, if that is worth it."""
        tiling = layer.tiling
        codes = typed(layer.tiling, layer.get)
        to = Computed(tiling, np.uint16, _receivers, codes)
        return cls(layer, codes, to, Computed(tiling, np.uint16, _order, codes, to, orders))

    def stopped(self, stop: Values | None) -> "Tracer":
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
def trace(tile: Tile, tracer: Tracer) -> Paths:
    """A tile's paths."""
    order = values_of(tile, tracer.order)
    count = wide(order[tile.dims.size - 1])
    return Paths(values_of(tile, tracer.codes), values_of(tile, tracer.to), order, count)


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
    #: Whether lengths are wanted, each cell's step, and how steps are `carried`.
    along: bool
    steps: F64
    how: int


@inline
def _follow(to: U16, known: _Known, start: int, passed: U16) -> None:
    """Make a cell known. Paths merge, so most of them soon meet one that is.

    Lengths are built from the end upwards, so none depends on a step above its cell.
    """
    ends, lengths, along, steps, how = known
    cell = start
    count = 0
    while ends[cell] == END and to[cell] != END:
        passed[count] = cell
        count += 1
        cell = wide(to[cell])
    if ends[cell] == END:
        ends[cell] = cell
        lengths[cell if along else END] = no_step(how)
    for i in range(count - 1, -1, -1):
        above = passed[i]
        ends[above] = ends[cell]
        if along:
            lengths[above] = carried(how, lengths[to[above]], steps[above])


@outline
def follow_rim(tile: Tile, paths: Paths, along: bool, steps: F64, how: int) -> Rim:
    """Where the paths from a tile's rim lead; with `along`, also all their `steps` as one."""
    dims = tile.dims
    size = dims.rim
    ends = set_all(new_block(tile, np.uint16), dims.size, END)
    lengths = new_array(tile, dims.size if along else 1, np.float64)
    known = _Known(ends, lengths, along, steps, how)
    passed = new_block(tile, np.uint16)
    rim = Rim(
        new_array(tile, size, np.int64),
        new_array(tile, size, np.int64),
        new_array(tile, size, np.uint8),
        new_array(tile, size, np.float64),
    )
    for place in range(size):
        cell = rim_cell(dims, place)
        last = END
        target = -1
        far = 0.0
        leaves = False
        if cell >= 0 and paths.codes[cell] != NULL:
            _follow(paths.to, known, cell, passed)
            last = wide(ends[cell])
            leaves = leaves_tile(paths, cell)
            if along:
                far = steps[cell] if leaves else lengths[cell]
            if leaves:
                target = node_beside(dims, tile.number, cell, wide(paths.codes[cell]))
            elif leaves_tile(paths, last):
                target = tile.number * size + place_of(dims, last)
        rim.pointers[place] = pointer(target)
        rim.last[place] = last
        rim.leaves[place] = leaves
        rim.lengths[place] = far
    return rim


@inline
def steps_of(tile: Tile, along: F64Values | None) -> F64:
    """The block of each cell's step; or, for None, an array that must not be used."""
    return values_of(tile, along) if exists(along) else new_array(tile, 1, np.float64)
