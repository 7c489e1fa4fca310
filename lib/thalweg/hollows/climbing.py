"""Climbing from a pit to the hollow at a height, and tables with all that is known of rows."""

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
from thalweg.hollows.tables import Table, look_at, row_of, table_over
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import pick, wide
from thalweg.store.tile import Tile, find_in_passing, new_array

#: All that `climb` needs of a row: an ancestor that it may skip to, and as a float its spill.
JUMP, SPILL, NARROW = range(3)
#: Its other integers, and its other floats; see `rows`. From `SPARE` on, five words are left
#: for whoever uses the table.
PARENT, IS_HOLLOW, PLACE = range(2, 5)
SPILL_AREA, RAIN, BASE, BASE_AREA, CAPACITY, SPARE = 5, 6, 8, 9, 10, 11
WIDTH = 16
#: So many steps take less time than guessing wrongly whether they are needed.
_USUAL_STEPS = 4


@inline
def _step_up(table: Table, name: int, height: float) -> int:
    row = look_at(table, name)
    return pick(reals(row)[SPILL] <= height, row[JUMP], name)


@inline
def climb(table: Table, name: int, height: float) -> int:
    """The first row from one upwards that spills above `height`.

    The way is shortened, so no row on it may later be asked for with a lower height.
    """
    top = name
    for _ in range(_USUAL_STEPS):
        top = _step_up(table, top, height)
    while reals(look_at(table, top))[SPILL] <= height:
        row = row_of(table, top)
        top = row[JUMP] = _step_up(table, row[JUMP], height)
    row = row_of(table, name)
    row[JUMP] = pick(top == name, row[JUMP], top)
    return top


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
