"""Pits: connected cells of one height that have no lower neighbour and no way out.

A cell that is lower than all of its neighbours is first raised to the lowest of them. Cells
with no lower neighbour are then joined into flats across the tiles, as in `flood.components`. A
flat drains, and is no pit, if it touches an equally high cell that has a lower neighbour or is
an outlet. A pit's *shore* is those of its cells that have a higher neighbour; every breach
starts from one.

Before: `outlets` is as `find_outlets` leaves it.
After: Each cell is `PLAIN`, `PIT` or `OUTLET`. Each tile lists its shore cells pit by pit, and
    a pit has the same name in all of its tiles.
Cost: Four passes over the tiles, and `levels.solve`.
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.components import free_heights
from thalweg.flood.levels import Levels, Summaries, solve, summarise, tile_levels
from thalweg.flood.pieces import pieces_of
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import add_ring
from thalweg.grid.block import HALO
from thalweg.grid.d8 import UNSET, Neighbourhood, step
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, pick, wide
from thalweg.native.sort import sort_pairs
from thalweg.native.types import F32, I64, U8, U16, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Layer, Notes, RealLayer, U8Layer, U16Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    find,
    hand_over,
    has_block,
    keep,
    keep_block,
    length,
    new_array,
    new_block,
    padded,
)

#: The kinds of cell: any other, one in a pit, an edge cell or real sink.
PLAIN, PIT, OUTLET = range(3)
#: The name of every flat that drains.
_DRAINS = -1.0


@kernel
def _fill_single_pits(tile: Tile, heights: RealLayer, ends: U8Layer, kept: RealLayer) -> None:
    """Raise each cell that is no outlet to its lowest neighbour, if it is below that."""
    if not has_block(tile, heights):
        return
    dims = tile.dims
    z = padded(tile, heights, False)
    outlets = block(tile, ends, False)
    raised = blank_block(tile, kept)
    for cell in range(dims.first, dims.end):
        least = z[cell + 1]
        for k in range(1, 8):
            other = z[cell + step(k, dims.stride)]
            least = pick((other < least) | (least != least), other, least)
        raised[cell] = pick((least > z[cell]) & (outlets[cell] == UNSET), least, z[cell])
    keep_block(tile, kept, raised)


@kernel
def _classify(tile: Tile, heights: RealLayer, ends: U8Layer, kept: U8Layer) -> None:
    """Mark outlets, and as `PIT` all other data with no lower neighbour."""
    if not has_block(tile, heights):
        return
    dims = tile.dims
    z = padded(tile, heights, False)
    outlets = block(tile, ends, False)
    kinds = blank_block(tile, kept)
    for cell in range(dims.first, dims.end):
        falls = z[cell] != z[cell]
        for k in range(8):
            falls |= z[cell + step(k, dims.stride)] < z[cell]
        kind = pick(falls, np.uint8(PLAIN), np.uint8(PIT))
        kinds[cell] = pick(outlets[cell] < UNSET, np.uint8(OUTLET), kind)
    keep_block(tile, kept, kinds)


@inline
def _list_low_cells(tile: Tile, z: Real, kinds: U8) -> U16:
    """List a tile's `PIT` cells, some of which may yet turn out to drain.

    The list has four columns, one after the other: the cell; whether it has a level neighbour
    that drains; whether it has a higher one; and whether it has a level one in another tile.
    """
    dims = tile.dims
    cells = new_block(tile, np.uint16)
    size = 0
    for i in range(list_matches(kinds, dims.first, dims.end, PIT, cells)):
        cells[size] = cells[i]
        size += dims.where[cells[i]] < HALO
    listed = new_array(tile, 4 * size, np.uint16)
    for i in range(size):
        cell = wide(cells[i])
        drains = False
        is_shore = False
        is_shared = False
        for k in range(8):
            other = cell + step(k, dims.stride)
            drains |= (z[other] == z[cell]) & (kinds[other] != PIT)
            is_shore |= z[other] > z[cell]
            is_shared |= (z[other] == z[cell]) & (dims.where[other] >= HALO)
        listed[i] = cell
        listed[size + i] = drains
        listed[2 * size + i] = is_shore
        listed[3 * size + i] = is_shared
    return listed


@kernel
def _summarise(
    tile: Tile,
    heights: RealLayer,
    lows: U8Layer,
    low_cells: U16Notes,
    free: F32,
    summaries: Summaries,
) -> None:
    """Keep the list of a tile's `PIT` cells, and sweep their graph as `components` does."""
    dims = tile.dims
    kinds = padded(tile, lows, False)
    listed = _list_low_cells(tile, padded(tile, heights, False), kinds)
    is_other = new_block(tile, np.uint8)
    keep(tile, low_cells, tile.number, listed, length(listed))
    for cell in range(dims.size):
        is_other[cell] = kinds[cell] != PIT
    size = length(listed) // 4
    graph = pieces_of(tile, is_other, Neighbourhood(0xFF, 0xFF), 1, size)
    count = add_ring(dims, graph, summaries.ring, free)
    for i in range(size):
        if listed[size + i]:
            count = add_edge(
                graph.edges, count, wide(graph.labels[listed[i]]), OUTSIDE, _DRAINS
            )
    summarise(tile, summaries, graph, count)


class Pits(NamedTuple):
    """A terrain without pits of one cell, the kind of each cell, and each tile's pits."""

    z: RealLayer
    kinds: U8Layer
    #: Three columns: the cells that have a higher neighbour, by pit; their pits' names; and
    #: whether those lie in other tiles too.
    shores: I64Notes


@inline
def _keep_shores(tile: Tile, listed: U16, pairs: I64, count: int, shores: Notes) -> None:
    """Keep the shores among sorted `pairs` of a pit's name and a row of `listed`."""
    size = length(listed) // 4
    is_shore = at(listed, 2 * size)
    is_shared = at(listed, 3 * size)
    total = 0
    for i in range(count):
        total += is_shore[pairs[2 * i + 1]]
    columns = new_array(tile, 3 * total, np.int64)
    first = done = 0
    while first < count:
        name = pairs[2 * first]
        end = first
        spans = 0
        while end < count and pairs[2 * end] == name:
            spans |= is_shared[pairs[2 * end + 1]]
            end += 1
        for i in range(first, end):
            if is_shore[pairs[2 * i + 1]]:
                columns[done] = listed[pairs[2 * i + 1]]
                columns[total + done] = name
                columns[2 * total + done] = spans
                done += 1
        first = end
    keep(tile, shores, tile.number, columns, 3 * total)


@kernel
def _list_shores(
    tile: Tile, levels: Levels, low_cells: U16Notes, lows: U8Layer, pits: Pits
) -> None:
    """Keep a tile's kinds, in which flats that drain are no pits any more; and its shores."""
    listed = find(tile, low_cells, tile.number, True)
    size = length(listed) // 4
    labels, names = tile_levels(tile, levels, True)
    kinds = block(tile, lows, True)
    pairs = new_array(tile, 2 * size, np.int64)
    count = 0
    for i in range(size):
        name = wide(names[labels[listed[i]]])
        if name < 0:
            kinds[listed[i]] = PLAIN
        elif listed[2 * size + i] or listed[3 * size + i]:
            pairs[2 * count] = name
            pairs[2 * count + 1] = i
            count += 1
    hand_over(tile, pits.kinds, kinds)
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    _keep_shores(tile, listed, pairs, count, pits.shores)


def find_pits(work: Work, terrain: Layer, outlets: Layer) -> Pits:
    """Fill the pits of one cell, and find all others."""
    tiling = work.tiling
    z = work.layer(terrain.dtype, np.nan, halo=True)
    lows = work.layer(np.uint8, PLAIN, halo=True)
    low_cells = work.notes(np.uint16)
    work.run(_fill_single_pits, terrain, outlets, z)
    work.run(_classify, z, outlets, lows)
    pits = Pits(z, work.layer(np.uint8, PLAIN), work.notes(np.int64))
    free = free_heights(tiling.block_shape)
    levels = solve(work, lambda kept: Task(tiling, _summarise, z, lows, low_cells, free, kept))
    work.run(_list_shores, levels, low_cells, lows, pits)
    return pits
