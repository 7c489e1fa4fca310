"""Tables with all that is known of each row, in which to climb from a pit to a height."""

import numpy as np

from thalweg.hollows.rows import (
    NONE,
    Counts,
    Rows,
    base_area_of,
    capacity_of,
    counts_of,
    is_hollow,
    is_open,
    name_of,
    own_rows,
    parent_of,
    reals,
    spill_area_of,
    spill_of,
)
from thalweg.hollows.tables import Table, row_of, table_over
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.store.tile import Tile, find_in_passing, new_array

#: The integers of a row; see `rows`. `JUMP` is an ancestor that `climb` may skip to.
PARENT, JUMP, IS_HOLLOW, PLACE = range(4)
#: Its floats. From `SPARE` on, five words are left for whoever uses the table.
SPILL, SPILL_AREA, RAIN, BASE, BASE_AREA, CAPACITY, SPARE = 4, 5, 6, 8, 9, 10, 11
WIDTH = 16


@inline
def climb(table: Table, name: int, height: float) -> int:
    """The first row from one upwards that spills above `height`.

    The way is halved, so no row on it may later be asked for with a lower height.
    """
    row = row_of(table, name)
    while reals(row)[SPILL] <= height:
        above = row_of(table, row[JUMP])
        if reals(above)[SPILL] > height:
            return row[JUMP]
        name = row[JUMP] = above[JUMP]
        row = row_of(table, name)
    return name


@inline
def _enter(tile: Tile, rows: Rows, counts: Counts, table: Table, wanted: bool) -> None:
    """Put a tile's open rows in a table, or else its closed ones."""
    own = own_rows(tile, rows, counts)
    bases = find_in_passing(tile, rows.bases)
    base_areas = find_in_passing(tile, rows.base_areas)
    spill_areas = find_in_passing(tile, rows.spill_areas)
    places = find_in_passing(tile, rows.places)
    for place in range(counts.rows):
        if is_open(counts, place) != wanted:
            continue
        row = row_of(table, name_of(tile.number, place))
        row[PARENT] = row[JUMP] = parent_of(own, place)
        row[IS_HOLLOW] = wide(is_hollow(own, place))
        row[PLACE] = places[place]
        sizes = reals(row)
        sizes[SPILL] = np.inf if row[PARENT] == NONE else spill_of(own, bases, place)
        sizes[SPILL_AREA] = spill_area_of(own, spill_areas, place)
        sizes[RAIN] = own.rains[place] if place < counts.leaves else 0.0
        sizes[BASE] = bases[place]
        sizes[BASE_AREA] = base_area_of(own, base_areas, place)
        sizes[CAPACITY] = capacity_of(own, place)


@kernel
def load_open(tile: Tile, rows: Rows, table: Table) -> None:
    """Put a tile's open rows in a table."""
    counts = counts_of(tile, rows)
    if counts.rows:
        _enter(tile, rows, counts, table, True)


@inline
def own_table(tile: Tile, rows: Rows, counts: Counts) -> Table:
    """A table of a tile's rows, in which a `climb` stops at the first that is open."""
    size = WIDTH * counts.rows
    words = set_all(new_array(tile, size, np.int64), size, 0)
    table = table_over(tile, words, counts.rows, WIDTH)
    for place in range(counts.closed_pits, counts.open_rows):
        reals(row_of(table, place))[SPILL] = np.inf
    if counts.rows:
        _enter(tile, rows, counts, table, False)
    return table
