"""Listing the `corners` of each label's cells, in sorted runs.

Before: Each cell has a label, or a negative number for none. A label may have a parent, which
    covers its cells too.
After: Each corner is one word in the store, in a run that is sorted by label.
Cost: One pass over the cells, one over the tiles' rims, and a sort of each run.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.grid.block import rim_cell
from thalweg.grid.formats import NULL_INT
from thalweg.label.outlines.corners import FORM_BITS, LABEL_SHIFT, Nesting, is_turn, list_vertex
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import kernel, outline
from thalweg.native.primitives import at, wide
from thalweg.native.types import I32, I64, U16, Array, State
from thalweg.store.layer import I32Layer, I32Notes, I64Notes, Layer, Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, fill_halo, find, keep, keep_rim, new_block, write_values
from thalweg.store.values import I32Values

#: A listed corner's place is its vertex in a block, and above that its tile in a group.
TILE_SHIFT = FORM_BITS + 16
MOST_TILES = 1 << (LABEL_SHIFT - TILE_SHIFT)


class _Run(State):
    """Corners that are being listed, until there are over `most`."""

    corners: I64
    count: int
    most: int
    #: The group's first tile.
    first: int
    #: Once it is full, the tile and the vertex at which to go on. A vertex is named by the cell
    #: to its north-west.
    is_full: int
    tile: int
    vertex: int


@outline
def _list_turns(
    tile: Tile, labels: I32, nesting: Nesting, turns: U16, count: int, run: _Run
) -> None:
    """Add the corners at `count` rising vertices, but none twice if the run was resumed."""
    stride = tile.dims.stride
    start = run.vertex if run.tile == tile.number else 0
    for i in range(count):
        cell = wide(turns[i])
        if cell >= start:
            if run.count > run.most:
                run.is_full = 1
                run.tile = tile.number
                run.vertex = cell
                return
            nw = wide(labels[cell])
            ne = wide(labels[cell + 1])
            sw = wide(labels[cell + stride])
            se = wide(labels[cell + stride + 1])
            place = (tile.number - run.first) << TILE_SHIFT | cell << FORM_BITS
            run.count = list_vertex(nesting, (nw, sw, ne, se), place, run.corners, run.count)


@kernel
def list_inner(
    tile: Tile, values: I32Values, layer: I32Layer, nesting: Nesting, run: _Run
) -> None:
    """List the corners between a tile's own cells, and keep the labels on its rim."""
    if run.is_full:
        return
    dims = tile.dims
    labels = write_values(tile, values, new_block(tile, np.int32))
    for row in range(dims.h):
        inside = tile.cols * (row < tile.rows)
        set_all(at(labels, dims.first + row * dims.stride + inside), dims.w - inside, NULL_INT)
    keep_rim(tile, layer, labels)
    turning = set_all(new_block(tile, np.uint8), dims.size, 0)
    turns = new_block(tile, np.uint16)
    for row in range(dims.h - 1):
        first = dims.first + row * dims.stride
        for cell in range(first, first + dims.w - 1):
            turning[cell] = is_turn(labels, cell, dims.stride)
    count = list_matches(turning, 0, dims.size, 1, turns)
    _list_turns(tile, labels, nesting, turns, count, run)


@kernel
def list_outer(
    tile: Tile, rims: I32Notes, layer: I32Layer, nesting: Nesting, run: _Run
) -> None:
    """List the corners along a tile's north and west sides, and the region's other two."""
    if run.is_full:
        return
    dims = tile.dims
    labels = new_block(tile, np.int32)
    turns = new_block(tile, np.uint16)
    rim = find(tile, rims, tile.number, False)
    count = 0
    for place in range(dims.rim):
        labels[max(0, rim_cell(dims, place))] = rim[place]
    fill_halo(tile, layer, labels)
    cols = dims.w + (tile.col + dims.w >= tile.region_cols)
    for row in range(dims.h + (tile.row + dims.h >= tile.region_rows)):
        for col in range(0, cols, 1 if row == 0 or row == dims.h else dims.w):
            turns[count] = row * dims.stride + col
            count += is_turn(labels, row * dims.stride + col, dims.stride)
    _list_turns(tile, labels, nesting, turns, count, run)


@kernel
def _keep_pages(
    tile: Tile, run: I64, count: int, page: int, first: int, pages: I64Notes
) -> None:
    """Keep a run of `count` corners as pages, whose numbers start at `first`."""
    for start in range(0, count, page):
        keep(tile, pages, first + start // page, at(run, start), min(page, count - start))


@dataclass(frozen=True)
class Lister:
    """Stores the corners of groups of tiles as sorted runs, cut into pages."""

    #: `list_inner` or `list_outer`, and its first argument.
    function: Any
    source: Any
    layer: Layer
    nesting: Nesting
    pages: Notes
    #: About how many corners a run has, and at most how many a page has.
    run: int
    page: int

    def _runs(self, tiles: range) -> Iterator[Array]:
        # One vertex can be a corner of every ancestor of its four cells.
        spare = 4 * (int(self.nesting.depths.max(initial=0)) + 1)
        run = _Run(corners=np.empty(self.run + spare, np.int64), most=self.run, first=tiles[0])
        tiling = self.layer.tiling
        task = Task(tiling, self.function, self.source, self.layer, self.nesting, run)
        run.is_full = True
        run.tile = tiles[0]
        while run.is_full:
            run.is_full = run.count = 0
            task.each(range(run.tile, tiles.stop))
            yield run.corners[: run.count]

    def __call__(self, tiles: range) -> Array:
        """For each page: its number, its group's first tile, its first and last labels."""
        index = [np.empty((0, 4), np.int64)]
        first = tiles[0] << 32 | (self.function is list_outer) << 31
        for run in self._runs(tiles):
            run.sort()
            Task(self.layer.tiling, _keep_pages, run, run.size, self.page, first, self.pages)(0)
            starts = np.arange(0, run.size, self.page)
            lasts = np.minimum(starts + self.page, run.size) - 1
            numbers = first + np.arange(starts.size)
            labels = run[starts] >> LABEL_SHIFT, run[lasts] >> LABEL_SHIFT
            index.append(np.column_stack([numbers, np.full_like(starts, tiles[0]), *labels]))
            first += starts.size
        return np.concatenate(index)
