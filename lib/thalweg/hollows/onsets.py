"""The rain at which each cell first goes under water.

The water in a hollow grows with the rain along a bent line, which gets steeper at each inflow.
Its cells come in order of height, so one walk along that line gives all their onsets.

Before: The hierarchy is built.
After: A cell that the fill raises has its onset, unless no rain runs to it.
Cost: `inflows`; a pass over the open cells, whose onsets are then sorted back to their
    tiles; and in each tile a sort of the cells that the fill raises.
Paper: Arge, Revsbæk and Zeh (2010).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import (
    Areas,
    OpenLists,
    area_of,
    cell_at,
    cells_below,
    queue_cell,
    sorted_cells,
    spread,
    start_of,
)
from thalweg.hollows.climbing import RAIN, climb, own_table
from thalweg.hollows.gauges import AREA, FREE, HELD, gauge_in, rain_to_reach, reach
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.inflows import inflows
from thalweg.hollows.measures import Measures, exact_area, rain_for
from thalweg.hollows.reduction import Terrain, Tiles
from thalweg.hollows.rows import (
    Rows,
    counts_of,
    is_open,
    name_of,
    place_in_tile,
    reals,
    tile_of,
)
from thalweg.hollows.tables import Table, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import bits, exists, from_bits
from thalweg.native.sort import key_float
from thalweg.native.types import F64, I64, Array
from thalweg.schedule.sorting import by_tile
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.queue import Buckets
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, find, length, new_array, new_block, values_of
from thalweg.store.tile_cursor import cursor_over

#: In a gauge: its next inflow, or 0. An inflow has an area, a held volume, and the next.
_NEXT = FREE
_WORDS = 4
_SHARE = 0.4


class _Lines(NamedTuple):
    """The inflows of some rows, numbered from 1; and how many there are so far."""

    measures: Measures
    cursor: Cursor
    used: I64


@inline
def _start(
    tile: Tile, rows: Rows, table: Table, lines: _Lines, notes: Notes, wanted: bool
) -> None:
    """Give their own rain and their inflows to a tile's open rows, or else to the closed."""
    counts = counts_of(tile, rows)
    for place in range(counts.pits):
        if is_open(counts, place) == wanted:
            row = row_of(table, name_of(tile.number, place))
            reals(gauge_in(row))[AREA] = exact_area(lines.measures, reals(row)[RAIN])
    words = find(tile, notes, tile.number, False)
    for i in range(length(words) - 3 if exists(words) else -1, -1, -3):
        if is_open(counts, words[i]) == wanted:
            lines.used[0] += 1
            inflow = edit(lines.cursor, _WORDS * lines.used[0])
            gauge = gauge_in(row_of(table, name_of(tile.number, words[i])))
            inflow[0] = words[i + 1]
            inflow[1] = words[i + 2]
            inflow[2] = gauge[_NEXT]
            gauge[_NEXT] = lines.used[0]


@inline
def _onset(lines: _Lines, row: I64, height: float, area: float) -> float:
    """That of a hollow's next cell, or NaN. An inflow that starts sooner hastens it."""
    gauge = gauge_in(row)
    rain = rain_to_reach(lines.measures, gauge, height)
    while gauge[_NEXT]:
        inflow = look(lines.cursor, _WORDS * gauge[_NEXT])
        if rain_for(lines.measures, from_bits(inflow[1]), from_bits(inflow[0])) >= rain:
            break
        reals(gauge)[AREA] += from_bits(inflow[0])
        reals(gauge)[HELD] += from_bits(inflow[1])
        gauge[_NEXT] = inflow[2]
        rain = rain_to_reach(lines.measures, gauge, height)
    reach(gauge, height, area)
    return rain if rain < np.inf else np.nan


@kernel
def _start_open(tile: Tile, rows: Rows, table: Table, lines: _Lines, notes: I64Notes) -> None:
    """See `_start`."""
    _start(tile, rows, table, lines, notes, True)


@kernel
def _queue_open(tile: Tile, rows: Rows, cells: OpenLists, queue: Buckets) -> None:
    """Queue a tile's open cells."""
    heights = find(tile, cells.heights, tile.number, False)
    words = find(tile, cells.words, tile.number, False)
    for i in range(length(words) if exists(words) else 0):
        queue_cell(tile, queue, heights[i], words[i])


@kernel
def _find_open(
    table: Table, lines: _Lines, areas: Areas, pairs: I64, count: int, out: I64
) -> None:
    """List the tile and the onset of each of the next open cells."""
    for i in range(count):
        height = key_float(pairs[2 * i])
        word = pairs[2 * i + 1]
        row = row_of(table, climb(table, start_of(word), height))
        out[2 * i] = tile_of(start_of(word))
        out[2 * i + 1] = bits(_onset(lines, row, height, area_of(areas, word)))


def _of_open_cells(hierarchy: Hierarchy, measures: Measures, notes: Notes) -> Iterator[Array]:
    work = hierarchy.work
    cells = hierarchy.open_cells
    most = 1 + int(hierarchy.counts.rows.sum())
    with hierarchy.open_rows() as table, work.paged(_WORDS * most, 0.3) as memory:
        lines = _Lines(measures, memory.cursor, np.zeros(1, np.int64))
        hierarchy.in_turn(_start_open, table, lines, notes)
        for pairs in sorted_cells(
            work,
            cells,
            _SHARE,
            lambda queue: hierarchy.in_turn(_queue_open, cells.lists, queue),
        ):
            onsets = np.empty_like(pairs)
            _find_open(table, lines, cells.areas, pairs, len(onsets), onsets)
            yield onsets


class _Known(NamedTuple):
    """Each tile's inflows, and the onsets of its open cells in its own order of height."""

    measures: Measures
    inflows: I64Notes
    onsets: I64Notes


@kernel
def _onsets(tile: Tile, out: F64, terrain: Terrain, tiles: Tiles, known: _Known) -> None:
    """See `onset_of`."""
    set_all(out, tile.dims.size, np.nan)
    counts = counts_of(tile, tiles.rows)
    if counts.rows == 0:
        return
    table = own_table(tile, tiles.rows, counts)
    words = find(tile, known.inflows, tile.number, False)
    size = _WORDS * (1 + (length(words) // 3 if exists(words) else 0))
    cursor = cursor_over(tile, new_array(tile, size, np.int64), size)
    lines = _Lines(known.measures, cursor, set_all(new_array(tile, 1, np.int64), 1, 0))
    _start(tile, tiles.rows, table, lines, known.inflows, False)
    labels = block(tile, tiles.labels, False)
    z = block(tile, terrain.z, False)
    areas = values_of(tile, terrain.areas)
    fills = spread(
        tile, labels, find(tile, tiles.fills, tile.number, False), new_block(tile, z)
    )
    pairs, count = cells_below(tile, z, labels, fills)
    of_open = find(tile, known.onsets, tile.number, False)
    taken = 0
    for i in range(count):
        cell, height, leaf, line = cell_at(pairs, i)
        hollow = place_in_tile(climb(table, leaf, height))
        if is_open(counts, hollow):
            out[cell] = from_bits(of_open[taken])
            taken += 1
        else:
            out[cell] = _onset(lines, row_of(table, hollow), height, areas[line])


def onset_of(hierarchy: Hierarchy, measures: Measures) -> Typed:
    """The map of onsets, in millimetres."""
    work = hierarchy.work
    notes = inflows(hierarchy, measures)
    of_open = _of_open_cells(hierarchy, measures, notes)
    known = _Known(measures, notes, by_tile(work, of_open, hierarchy.open_cells.total))
    onsets = Computed(
        work.tiling, np.float64, _onsets, hierarchy.terrain, hierarchy.tiles, known
    )
    return onsets.null_without(hierarchy.terrain.z)
