"""Finding the tiles of one cell's basin, from the index.

The rim cells that drain to the outlet within its own tile give a few stretches; see
`numbering`. Anywhere else, a cell is in the basin just if the label at which its path leaves
its tile lies in one of those. A search spreads from the outlet's tile, and sorts each tile that
it meets:

    . m m .      .  outside: none of its labels is in a stretch
    m I I m      I  inside: all are in one, and it has no NULL and no path's end
    m I m O      m  mixed; and O, the outlet's tile

Before: the outlet is a cell with data.
After: each tile that has any of the basin, or touches one that does, has its state.
Cost: the cells of the outlet's tile, the rims of some others, and a few words for the rest.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, rim_cell
from thalweg.grid.d8 import col_step, row_step
from thalweg.index.file import Index
from thalweg.index.records import (
    GREATEST,
    IS_WHOLE,
    LEAST,
    TABLE_WORDS,
    Records,
    Stretches,
    label_at,
    paths_of,
    read_record,
    read_stretches,
    room_for_stretches,
)
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at
from thalweg.native.sort import last_not_above
from thalweg.native.types import F64, I64, U8, Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, new_block
from thalweg.tree.order import END, inherit

_UNSEEN, OUTSIDE, MIXED, INSIDE = range(4)


class Basin(NamedTuple):
    """An outlet's tile and its cell in that, and what is known of its basin."""

    tile: int
    cell: int
    #: -1, and then the bits of the near and the far end of each stretch; `size` in all.
    ends: I64
    size: int
    #: For each of `tiles`, where it lies.
    states: U8
    tiles: int


@inline
def _rank(basin: Basin, label: int) -> int:
    """How many ends lie before a label. The number is odd in a stretch."""
    return last_not_above(basin.ends, basin.size, label - 1)


@inline
def mark_rim(dims: Dims, basin: Basin, rim: Stretches, marks: U8) -> None:
    """Give a rim cell 1 if its path leaves the tile into a stretch, and else 0.

    Where water enters, the far end is the label of a cell that flows in. If that cell is the
    outlet, the basin ends there. If not, the basin goes on just beyond it, with this tile's
    land.
    """
    for place in range(dims.rim):
        if rim_cell(dims, place) >= 0:
            label = label_at(rim, place)
            rank = _rank(basin, label)
            is_in = rank & 1 and (rim.lengths[place] <= 0 or label < basin.ends[rank + 1])
            marks[rim_cell(dims, place)] = is_in


@outline
def mark_members(tile: Tile, codes: U8, basin: Basin, rim: Stretches, marks: U8) -> None:
    """Give each cell 1 if its path meets the outlet or leaves in a stretch, and else 0."""
    paths = paths_of(tile, codes)
    set_all(marks, tile.dims.size, 0)
    for place in range(tile.dims.rim):
        if rim.lengths[place] < 0:
            marks[rim_cell(tile.dims, place)] = _rank(basin, label_at(rim, place)) & 1
    if tile.number == basin.tile:
        marks[basin.cell] = 1
        paths.to[basin.cell] = END
    inherit(paths, marks)


@kernel
def _list_stretches(tile: Tile, records: Records, basin: Basin, pairs: F64) -> int:
    """List the ends of the stretches that reach the outlet within its tile, and count those."""
    dims = tile.dims
    rim, codes = read_record(tile, records)
    marks = new_block(tile, np.uint8)
    mark_members(tile, codes, basin, rim, marks)
    count = 0
    for place in range(dims.rim):
        if rim.lengths[place] and marks[rim_cell(dims, place)]:
            pairs[2 * count] = rim.starts[place]
            pairs[2 * count + 1] = rim.starts[place] + abs(rim.lengths[place])
            count += 1
    return count


def _ends_of(pairs: Array) -> Array:
    """`Basin.ends`, in which stretches that touch or overlap are one."""
    near, far = pairs[np.argsort(pairs[:, 0])].T
    far = np.maximum.accumulate(far)
    gaps = near[1:] > far[:-1]
    ends = np.concatenate([near[:1], near[1:][gaps], far[:-1][gaps], far[-1:]])
    return np.r_[-1, np.sort(ends).view(np.int64)]


@inline
def _state_of(dims: Dims, records: Records, basin: Basin, number: int, room: Stretches) -> int:
    """Where a tile lies. Its row of the table mostly tells that."""
    row = at(records.table, TABLE_WORDS * number)
    first = _rank(basin, row[LEAST])
    last = _rank(basin, row[GREATEST])
    if first == last and first & 1 and row[IS_WHOLE]:
        return INSIDE
    if (first | last) & 1:
        return MIXED
    if first < last:  # Its labels lie on both sides of a stretch, and some may be in it.
        rim = read_stretches(dims, records, number, room)
        for place in range(dims.rim):
            if rim.lengths[place] < 0 and _rank(basin, label_at(rim, place)) & 1:
                return MIXED
    return OUTSIDE


@inline
def neighbour(dims: Dims, basin: Basin, number: int, down: int, right: int) -> int:
    """The tile some steps from another, or -1."""
    other = number + down * dims.across + right
    is_there = 0 <= number % dims.across + right < dims.across and 0 <= other < basin.tiles
    return other if is_there else -1


@kernel
def _search(tile: Tile, records: Records, basin: Basin, met: I64) -> int:
    """List the tiles that have any of the basin or touch those, and count them."""
    dims = tile.dims
    room = room_for_stretches(tile)
    basin.states[basin.tile] = MIXED
    met[0] = basin.tile
    count = 1
    done = 0
    while done < count:
        number = met[done]
        done += 1
        for k in range(0 if basin.states[number] == OUTSIDE else 8):
            other = neighbour(dims, basin, number, row_step(k), col_step(k))
            if other >= 0 and basin.states[other] == _UNSEEN:
                basin.states[other] = _state_of(dims, records, basin, other, room)
                met[count] = other
                count += 1
    return count


def find_basin(work: Work, index: Index, row: int, col: int) -> tuple[Basin, Array]:
    """A basin with its `states`, and the tiles that have any."""
    tiling = work.tiling
    tiles = len(tiling.tiles)
    tile, cell = tiling.find(row, col)
    basin = Basin(tile, cell, np.full(1, -1), 1, np.zeros(tiles, np.uint8), tiles)
    pairs = np.empty((tiling.dims.rim, 2))
    count = Task(tiling, _list_stretches, index.records, basin, pairs)(tile)
    ends = _ends_of(pairs[:count])
    basin = basin._replace(ends=ends, size=ends.size)
    met = np.empty(tiles, np.int64)
    count = Task(tiling, _search, index.records, basin, met)(tile)
    return basin, np.sort(met[:count])
