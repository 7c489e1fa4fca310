"""The outline of one cell's basin, from the index.

Of the tiles that the `search` meets, only the mixed ones have their cells read. Each lists the
corners between its own cells, and keeps the marks on its rim. From those rims, and from the
states of the other tiles, come the corners on the seams. So holes are found too, which a walk
round the outline would miss.

Before: the outlet is a cell with data.
After: the polygons are those that `label.outlines` gives for the whole basin.
Cost: the tiles that the outline crosses, and a sort of its corners, which are held in memory.
"""

from typing import Any, NamedTuple

import numpy as np

from thalweg.index.divides import UNKNOWN, follow_divide
from thalweg.index.file import Index
from thalweg.index.records import IS_WHOLE, TABLE_WORDS, Records, read_record
from thalweg.index.search import (
    INSIDE,
    MIXED,
    OUTSIDE,
    Basin,
    find_basin,
    mark_members,
    mark_rim,
    neighbour,
)
from thalweg.label.outlines.corners import FORM_BITS, Nesting, is_turn, list_vertex, nesting_of
from thalweg.label.outlines.rings import Packing, Polygons, join
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at, copy, exists, wide
from thalweg.native.types import I64, U8, U16, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, U8Layer, U8Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    fill_halo,
    find,
    keep,
    keep_rim,
    length,
    new_array,
    new_block,
)

#: The tiles that a thread takes at a time.
_LEAST_BATCH, _MOST_BATCH = 8, 1024


class _Corners(NamedTuple):
    """How corners are listed, and where each tile keeps their keys and its rim's marks."""

    nesting: Nesting
    packing: Packing
    keys: I64Notes
    rims: U8Layer


@outline
def _keep_keys(tile: Tile, corners: _Corners, marks: U8, turns: U16, vertices: int) -> int:
    """Add the corners at so many vertices to those of a tile, and count them."""
    stride = tile.dims.stride
    earlier = find(tile, corners.keys, tile.number, True)
    before = length(earlier) if exists(earlier) else 0
    keys = new_array(tile, before + 2 * vertices, np.int64)
    if exists(earlier):
        copy(earlier, keys, before)
    count = before
    for i in range(vertices):
        cell = wide(turns[i])
        place = tile.row + cell // stride << corners.packing.col_bits | tile.col + cell % stride
        # The basin is label 0, and the rest has none.
        nw, ne = wide(marks[cell]) - 1, wide(marks[cell + 1]) - 1
        sw, se = wide(marks[cell + stride]) - 1, wide(marks[cell + stride + 1]) - 1
        count = list_vertex(corners.nesting, (nw, sw, ne, se), place << FORM_BITS, keys, count)
    keep(tile, corners.keys, tile.number, keys, count)
    return count


@inline
def _list_inner_turns(tile: Tile, marks: U8, turns: U16) -> int:
    dims = tile.dims
    turning = set_all(new_block(tile, np.uint8), dims.size, 0)
    for row in range(dims.h - 1):
        first = dims.first + row * dims.stride
        for cell in range(first, first + dims.w - 1):
            turning[cell] = is_turn(marks, cell, dims.stride)
    return list_matches(turning, 0, dims.size, 1, turns)


@kernel
def _list_inner(tile: Tile, records: Records, basin: Basin, corners: _Corners) -> None:
    """Keep the corners between a mixed tile's own cells, and its rim."""
    dims = tile.dims
    rim, codes = read_record(tile, records)
    marks = new_block(tile, np.uint8)
    turns = new_block(tile, np.uint16)
    if records.table[TABLE_WORDS * tile.number + IS_WHOLE] and tile.number != basin.tile:
        for cell in range(dims.size):
            marks[cell] = np.uint8((codes[cell] & 7) + UNKNOWN)
        mark_rim(dims, basin, rim, marks)
        count = follow_divide(tile, marks, turns)
    else:
        mark_members(tile, codes, basin, rim, marks)
        count = _list_inner_turns(tile, marks, turns)
    keep_rim(tile, corners.rims, marks)
    _keep_keys(tile, corners, marks, turns, count)


@inline
def _state_beside(tile: Tile, basin: Basin, down: int, right: int) -> int:
    other = neighbour(tile.dims, basin, tile.number, down, right)
    return max(OUTSIDE, wide(basin.states[other])) if other >= 0 else OUTSIDE


@inline
def _marks_at_seams(tile: Tile, basin: Basin, rims: U8Notes, layer: U8Layer) -> U8:
    """A block with the marks of any tile's rim, and with those to its north and west."""
    dims = tile.dims
    marks = set_all(new_block(tile, np.uint8), dims.size, basin.states[tile.number] == INSIDE)
    own = find(tile, rims, tile.number, False)
    if exists(own):
        copy(own, at(marks, dims.first), dims.w)
        copy(at(own, dims.w), at(marks, dims.first + (dims.h - 1) * dims.stride), dims.w)
        for row in range(dims.h):
            marks[dims.first + row * dims.stride] = own[2 * dims.w + row]
            marks[dims.first + row * dims.stride + dims.w - 1] = own[2 * dims.w + dims.h + row]
    fill_halo(tile, layer, marks)
    marks[0] |= _state_beside(tile, basin, -1, -1) == INSIDE
    set_all(at(marks, 1), dims.w * (_state_beside(tile, basin, -1, 0) == INSIDE), 1)
    for row in range(dims.h * (_state_beside(tile, basin, 0, -1) == INSIDE)):
        marks[(row + 1) * dims.stride] = 1
    return marks


@kernel
def _list_seams(tile: Tile, basin: Basin, rims: U8Notes, corners: _Corners) -> int:
    """Add the corners on a tile's north and west sides, and on the region's other two.

    Return the number of all its corners.
    """
    dims = tile.dims
    rows = dims.h + (tile.row + dims.h >= tile.region_rows)
    cols = dims.w + (tile.col + dims.w >= tile.region_cols)
    state = wide(basin.states[tile.number])
    is_even = state == OUTSIDE or (state == INSIDE and rows + cols == dims.h + dims.w)
    for down, right in ((-1, -1), (-1, 0), (0, -1)):
        is_even = is_even and _state_beside(tile, basin, down, right) == state
    if is_even:
        return 0
    marks = _marks_at_seams(tile, basin, rims, corners.rims)
    turns = new_block(tile, np.uint16)
    count = 0
    for row in range(rows):
        for col in range(0, cols, 1 if row == 0 or row == dims.h else dims.w):
            turns[count] = row * dims.stride + col
            count += is_turn(marks, row * dims.stride + col, dims.stride)
    return _keep_keys(tile, corners, marks, turns, count)


@kernel
def _gather(tile: Tile, kept: I64Notes, keys: I64, used: I64) -> None:
    """Move a tile's keys to the end of the `used` part of all."""
    own = find(tile, kept, tile.number, True)
    copy(own, at(keys, used[0]), length(own))
    used[0] += length(own)


def _on_threads(work: Work, task: Task[Any], tiles: Array) -> Array:
    """The results of a task. Its tiles are quick, so a thread takes a large part at once."""
    batch = max(_LEAST_BATCH, -(-tiles.size // (4 * work.threads)))
    return np.array(list(work.map_here(task, tiles.tolist(), min(batch, _MOST_BATCH))))


def basin_outline(work: Work, index: Index, row: int, col: int) -> Polygons:
    """The polygons of all that drains to a cell."""
    tiling = work.tiling
    basin, met = find_basin(work, index, row, col)
    nesting = nesting_of(np.zeros(2))  # Whole basins nest, and so have no straight corners.
    rims = work.layer(np.uint8, 0, halo=True)
    assert rims.rims is not None
    corners = _Corners(nesting, Packing.of(tiling), work.notes(np.int64), rims)
    _on_threads(
        work,
        Task(tiling, _list_inner, index.records, basin, corners),
        met[basin.states[met] == MIXED],
    )
    counts = _on_threads(work, Task(tiling, _list_seams, basin, rims.rims, corners), met)
    keys = np.empty(counts.sum(), np.int64)
    Task(tiling, _gather, corners.keys, keys, np.zeros(1, np.int64)).each(
        met[counts > 0].tolist()
    )
    keys.sort()
    return join(keys, corners.packing)
