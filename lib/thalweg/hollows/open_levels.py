"""The level of the water over each open row, which is found in paged memory.

Before: The storm is poured.
After: A row under no pond has minus infinity.
Cost: A pass over the open rows and cells, and a sort of the cells between the base and the
    spill of ponds that are not full.
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import (
    Areas,
    OpenLists,
    area_of,
    queue_cell,
    sorted_cells,
    start_of,
)
from thalweg.hollows.covering import first_link, is_wet, link_to, pond_over
from thalweg.hollows.gauges import (
    LEVEL,
    WIDTH,
)
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.pouring import is_full
from thalweg.hollows.rising import CEILING, RISING, Shape, level_of, rise, start_gauge
from thalweg.hollows.rows import (
    NONE,
    OPEN_BASE_AREA,
    OPEN_CAPACITY,
    OPEN_PARENT,
    OPEN_SPILL,
    Rows,
    counts_of,
    is_proxy,
    name_of,
    open_row,
    place_in_tile,
    reals,
    tile_of,
)
from thalweg.hollows.storms import Storm, open_water
from thalweg.hollows.tables import Table, load_words, look_at, paged_table, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits
from thalweg.native.sort import key_float
from thalweg.native.types import I64
from thalweg.store.layer import F64Notes, I64Notes, Notes
from thalweg.store.queue import Buckets
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    find_in_passing,
    keep,
    length,
    new_array,
)

#: An open row has its link, as in `covering`, and then its mark.
_MARK, _LINK_WIDTH = 1, 2
_SHARE, _QUEUE_SHARE = 0.4, 0.15


@kernel
def _start_open(tile: Tile, rows: Rows, storm: Storm, links: I64Notes, gauges: I64Notes) -> int:
    """Keep the links and marks of a tile's open rows. Keep their gauges, and count those."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return 0
    kept = find_in_passing(tile, rows.open)
    bases = at(find_in_passing(tile, rows.open_bases), -counts.closed_pits)
    water = open_water(tile, counts, storm)
    count = counts.open_rows - counts.closed_pits
    words = new_array(tile, _LINK_WIDTH * count, np.int64)
    started = set_all(new_array(tile, WIDTH * count, np.int64), WIDTH * count, 0)
    rising = 0
    for place in range(counts.closed_pits, counts.open_rows):
        row = at(words, _LINK_WIDTH * (place - counts.closed_pits))
        parent = open_row(kept, counts, place)[OPEN_PARENT]
        sizes = reals(open_row(kept, counts, place))
        shape = Shape(
            bases[place], sizes[OPEN_BASE_AREA], sizes[OPEN_SPILL], sizes[OPEN_CAPACITY]
        )
        wet = is_wet(storm, water, place)
        row[0] = first_link(parent, wet, shape.base, shape.spill)
        row[_MARK] = bits(shape.spill)
        if is_proxy(counts, place):
            row[0] = link_to(parent)
        elif wet and not is_full(water, place):
            start_gauge(storm, shape, water, place, reals(at(started, WIDTH * rising)))
            row[_MARK] = RISING + rising
            rising += 1
    keep(tile, links, tile.number, words, _LINK_WIDTH * count)
    keep(tile, gauges, tile.number, started, WIDTH * rising)
    return rising


class _OpenPonds(NamedTuple):
    """The paged tables of all those."""

    storm: Storm
    links: Table
    gauges: Table


@inline
def _mark_over(ponds: _OpenPonds, name: int) -> tuple[int, int]:
    """The mark of the pond over an open row, and the name of its gauge if it has one."""
    pond = pond_over(ponds.links, name)
    mark = bits(-np.inf) if pond == NONE else look_at(ponds.links, pond)[_MARK]
    return mark, name_of(tile_of(pond), place_in_tile(mark))


@kernel
def _queue_open(
    tile: Tile, rows: Rows, ponds: _OpenPonds, cells: OpenLists, queue: Buckets
) -> None:
    """Queue a tile's cells between the bases and the spills of open ponds that rise."""
    counts = counts_of(tile, rows)
    lows = new_array(tile, counts.open_rows, np.float64)
    highs = new_array(tile, counts.open_rows, np.float64)
    for place in range(counts.closed_pits, counts.open_rows):
        mark, gauge = _mark_over(ponds, name_of(tile.number, place))
        lows[place] = highs[place] = np.inf
        if mark >= RISING:
            lows[place] = reals(look_at(ponds.gauges, gauge))[LEVEL]
            highs[place] = reals(look_at(ponds.gauges, gauge))[CEILING]
    heights = find_in_passing(tile, cells.heights)
    words = find_in_passing(tile, cells.words)
    for i in range(length(words) if exists(words) else 0):
        place = start_of(words[i])
        if (lows[place] <= heights[i]) & (heights[i] < highs[place]):
            queue_cell(tile, queue, heights[i], words[i])


@kernel
def _rise_open(ponds: _OpenPonds, areas: Areas, pairs: I64, count: int) -> None:
    """Offer the next of those cells to their ponds."""
    for i in range(count):
        word = pairs[2 * i + 1]
        gauge = row_of(ponds.gauges, _mark_over(ponds, start_of(word))[1])
        rise(ponds.storm, gauge, key_float(pairs[2 * i]), area_of(areas, word))


@kernel
def _keep_open(tile: Tile, rows: Rows, ponds: _OpenPonds, kept: F64Notes) -> None:
    """Keep the level over each of a tile's open rows."""
    counts = counts_of(tile, rows)
    count = counts.open_rows - counts.closed_pits
    levels = new_array(tile, count, np.float64)
    for i in range(count):
        mark, gauge = _mark_over(ponds, name_of(tile.number, counts.closed_pits + i))
        levels[i] = from_bits(mark)
        if mark >= RISING:
            levels[i] = level_of(ponds.storm, reals(look_at(ponds.gauges, gauge)))
    if count:
        keep(tile, kept, tile.number, levels, count)


def open_levels(hierarchy: Hierarchy, storm: Storm) -> Notes:
    """For each tile, the level over each open row."""
    work = hierarchy.work
    cells = hierarchy.open_cells
    words = work.notes(np.int64, compress=False), work.notes(np.int64, compress=False)
    rising = np.array(work.run(_start_open, hierarchy.tiles.rows, storm, *words))
    levels = work.notes(np.float64)
    with (
        hierarchy.open_table(_LINK_WIDTH) as links,
        paged_table(work, 0, rising, _SHARE, WIDTH) as gauges,
    ):
        work.in_turn(Task(work.tiling, load_words, links, words[0], True))
        work.in_turn(Task(work.tiling, load_words, gauges, words[1], True))
        ponds = _OpenPonds(storm, links, gauges)
        for pairs in sorted_cells(
            work,
            cells,
            _QUEUE_SHARE,
            lambda queue: hierarchy.in_turn(_queue_open, ponds, cells.lists, queue),
        ):
            _rise_open(ponds, cells.areas, pairs, len(pairs))
        hierarchy.in_turn(_keep_open, ponds, levels)
    return levels
