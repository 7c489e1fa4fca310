"""Measuring a tile's closed hollows.

The cells below the fill are taken from the lowest, and each is added to its hollow. A hollow
then gets the water that lies over its children.

Before: The tile's rows are linked.
After: Closed hollows have their areas and capacities, and an open saddle has the area of its
    closed child. The cells that reach an open row are listed.
Cost: A sort of the cells below the fill.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.hollows.cells import (
    OpenLists,
    cell_at,
    cells_below,
    open_word,
)
from thalweg.hollows.climbing import JUMP, NARROW, SPILL, climb
from thalweg.hollows.linking import Columns
from thalweg.hollows.rows import Counts, is_open, reals
from thalweg.hollows.tables import Table, look_at, row_of, table_over
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U16, Real
from thalweg.store.tile import (
    Tile,
    keep,
    new_array,
)


class Cells(NamedTuple):
    """Blocks of each cell's height, leaf and fill; and the area of a cell in each line."""

    z: Real
    labels: U16
    fills: Real
    areas: F64


class Sizes(NamedTuple):
    """More columns of a tile's rows, as in `Rows`."""

    capacities: F64
    base_areas: F64
    spill_areas: F64


@inline
def _zeros(tile: Tile, count: int) -> F64:
    return set_all(new_array(tile, count, np.float64), count, 0.0)


@inline
def catch_rain(tile: Tile, counts: Counts, labels: U16, rain: F64) -> F64:
    """The area whose rain runs to each leaf."""
    caught = _zeros(tile, counts.leaves)
    for line in range(tile.dims.h):
        for cell in row_cells(tile.dims, line):
            caught[labels[cell]] += rain[cell]
    caught[counts.pits] = 0  # It would leave at once, and has the NULL cells too.
    return caught


@inline
def _ways_up(tile: Tile, columns: Columns) -> Table:
    """A table in which a `climb` stops at the first row that is open."""
    counts = columns.counts
    words = new_array(tile, NARROW * counts.rows, np.int64)
    table = table_over(tile, words, counts.rows, NARROW)
    for place in range(counts.rows):
        row = row_of(table, place)
        row[JUMP] = columns.parents[place]
        reals(row)[SPILL] = np.inf if is_open(counts, place) else columns.bases[row[JUMP]]
    return table


@inline
def _add_cells(
    tile: Tile, columns: Columns, cells: Cells, sizes: Sizes, kept: OpenLists
) -> int:
    """Add cells to closed hollows. List the others, and count them."""
    z, labels, fills, areas = cells
    table = _ways_up(tile, columns)
    pairs, raised = cells_below(tile, z, labels, fills)
    heights = new_array(tile, raised + 1, z)
    words = new_array(tile, raised + 1, np.int32)
    listed = 0
    for i in range(raised):
        _, height, leaf, line = cell_at(pairs, i)
        hollow = climb(table, leaf, height)
        depth = reals(look_at(table, hollow))[SPILL] - height
        sizes.spill_areas[hollow] += areas[line]
        sizes.capacities[hollow] += areas[line] * depth
        heights[listed] = height
        words[listed] = open_word(hollow, pick(areas[line] == areas[0], 0, line))
        listed += is_open(columns.counts, hollow)
    if listed:
        keep(tile, kept.heights, tile.number, heights, listed)
        keep(tile, kept.words, tile.number, words, listed)
    return listed


@inline
def _sum_up(columns: Columns, sizes: Sizes, first: int, end: int) -> float:
    """Add to some closed hollows the water over their children; return all that they hold."""
    capacities, base_areas, spill_areas = sizes
    volume = 0.0
    for place in range(first, end):
        parent = columns.parents[place]
        capacities[place] += base_areas[place] * (columns.bases[parent] - columns.bases[place])
        spill_areas[place] += base_areas[place]
        base_areas[parent] += spill_areas[place]
        volume += capacities[place]
    return volume


@inline
def sound(
    tile: Tile, columns: Columns, cells: Cells, kept: OpenLists
) -> tuple[Sizes, int, float]:
    """A tile's sizes, how many open cells it has, and all that its closed hollows hold."""
    counts = columns.counts
    rows = counts.rows
    sizes = Sizes(_zeros(tile, rows), _zeros(tile, rows), _zeros(tile, rows))
    listed = _add_cells(tile, columns, cells, sizes, kept)
    volume = _sum_up(columns, sizes, 0, counts.closed_pits)
    volume += _sum_up(columns, sizes, counts.open_rows, rows)
    return sizes, listed, volume
