"""Keeping the large depressions as real sinks.

A *depression* is an 8-connected set of cells that the fill raises. One that is deep, wide and
large enough gets a sink in its first lowest cell, and the rule then applies to those that
remain inside it. The hierarchy has them all at once. Of two hollows that merge, the one with
the lower pit goes on. The other is what would remain, if that pit were a sink.

Before: `outlets` is what the hierarchy was built with.
After: The sinks are added to `outlets`. A table has each one's measures, and the sink whose
    depression it lies in.
Cost: A pass over the tiles and two over the open rows, however deep the nesting. The table is
    held in memory.
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.outlets import end_flow
from thalweg.hollows.climbing import (
    BASE,
    CAPACITY,
    IS_HOLLOW,
    PARENT,
    PLACE,
    SPARE,
    SPILL,
    SPILL_AREA,
    WIDTH,
    climb,
    load_open,
    own_table,
)
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.pits import is_lower
from thalweg.hollows.rows import NONE, Rows, counts_of, is_open, name_of, place_in_tile, reals
from thalweg.hollows.tables import Table, look_at, row_of
from thalweg.label.places import mark
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, wide
from thalweg.native.types import F64, I64, Array
from thalweg.store.layer import F64Notes, I64Notes, Layer
from thalweg.store.tile import Tile, find, keep, length, new_array

#: Words of a row: its children that are measured, its first lowest cell, that cell's height,
#: and all the water in its children.
_MEASURED, _LOWEST, _BOTTOM, _BELOW = range(SPARE, SPARE + 4)
#: The floats of a depression. `outer` is the lowest cell of the one around it, or -1. Until
#: that is known, `above` is the name of an open row above it, and otherwise -1.
_COLUMNS = "lowest", "outer", "above", "bottom", "spill", "area", "volume"
_OWN, _OUTER, _ABOVE, _FLOOR, _SPILL, _AREA, _VOLUME, _WIDTH = range(8)


class Least(NamedTuple):
    """What a depression must reach to be kept."""

    depth: float
    area: float
    volume: float


class _Rule(NamedTuple):
    """That, and the square metres and the metres in the hierarchy's units."""

    least: Least
    square_meters: float
    meters: float


class _Found(NamedTuple):
    """For each tile: the `_COLUMNS` of depressions, and the four words of each open row."""

    depressions: F64Notes
    open_words: I64Notes


@inline
def _start_pit(row: I64) -> None:
    row[_LOWEST] = row[PLACE]
    reals(row)[_BOTTOM] = reals(row)[BASE]


@inline
def _pass_up(table: Table, row: I64) -> None:
    """Add a pit to the hollow above it, and so on while that has both its children."""
    while True:
        above = row_of(table, row[PARENT])
        bottom = reals(row)[_BOTTOM]
        is_first = is_lower(bottom, row[_LOWEST], reals(above)[_BOTTOM], above[_LOWEST])
        if above[_MEASURED] == 0 or is_first:
            above[_LOWEST] = row[_LOWEST]
            reals(above)[_BOTTOM] = bottom
        reals(above)[_BELOW] += reals(row)[_BELOW] + reals(row)[CAPACITY]
        above[_MEASURED] += 1
        if above[_MEASURED] < 2:
            return
        row = above


@inline
def _describe(row: I64, name: int, rule: _Rule, entry: F64) -> bool:
    """Fill in the entry of a row, and tell if that is a depression that is large enough."""
    sizes = reals(row)
    entry[_OWN] = row[_LOWEST]
    entry[_OUTER] = NONE
    entry[_ABOVE] = name
    entry[_FLOOR] = sizes[_BOTTOM]
    entry[_SPILL] = sizes[SPILL]
    entry[_AREA] = sizes[SPILL_AREA] * rule.square_meters
    entry[_VOLUME] = (sizes[_BELOW] + sizes[CAPACITY]) * rule.square_meters * rule.meters
    is_deep = sizes[BASE] < sizes[SPILL] and sizes[SPILL] - sizes[_BOTTOM] >= rule.least.depth
    is_large = entry[_AREA] >= rule.least.area and entry[_VOLUME] >= rule.least.volume
    return bool(row[IS_HOLLOW] and is_deep and is_large)


@inline
def _has_other_pit(table: Table, entry: F64, above: int) -> bool:
    """Note the hollow `above` a depression, and tell if its lowest cell is another."""
    outer = row_of(table, above)
    entry[_ABOVE] = NONE
    entry[_OUTER] = outer[_LOWEST] if outer[IS_HOLLOW] else NONE
    return bool(entry[_OUTER] != entry[_OWN])


@kernel
def _list_closed(tile: Tile, rows: Rows, rule: _Rule, found: _Found) -> None:
    """Measure a tile's closed hollows, and keep those that may get a sink."""
    counts = counts_of(tile, rows)
    table = own_table(tile, rows, counts)
    for pit in range(counts.closed_pits):
        _start_pit(row_of(table, pit))
        _pass_up(table, row_of(table, pit))
    listed = new_array(tile, _WIDTH * counts.rows, np.float64)
    words = new_array(tile, 4 * (counts.open_rows - counts.closed_pits), np.int64)
    used = 0
    for place in range(counts.rows):
        name = name_of(tile.number, place)
        entry = at(listed, used)
        if is_open(counts, place):
            copy(at(row_of(table, name), SPARE), at(words, 4 * (place - counts.closed_pits)), 4)
        elif _describe(row_of(table, name), name, rule, entry):
            above = climb(table, name, entry[_SPILL])
            entry[_ABOVE] = above
            if is_open(counts, place_in_tile(above)) or _has_other_pit(table, entry, above):
                used += _WIDTH
    keep(tile, found.depressions, tile.number, listed, used)
    keep(tile, found.open_words, tile.number, words, length(words))


@kernel
def _load_open(tile: Tile, rows: Rows, table: Table, found: _Found) -> None:
    """Enter a tile's open rows, with their closed children."""
    counts = counts_of(tile, rows)
    words = find(tile, found.open_words, tile.number, True)
    load_open(tile, rows, table)
    for place in range(counts.closed_pits, counts.open_rows):
        row = row_of(table, name_of(tile.number, place))
        copy(at(words, 4 * (place - counts.closed_pits)), at(row, SPARE), 4)


@kernel
def _measure_open(tile: Tile, rows: Rows, table: Table) -> None:
    """Go up from a tile's open pits."""
    counts = counts_of(tile, rows)
    for pit in range(counts.closed_pits, counts.pits):
        row = row_of(table, name_of(tile.number, pit))
        _start_pit(row)
        _pass_up(table, row)


@kernel
def _list_open(tile: Tile, rows: Rows, table: Table, rule: _Rule, found: _Found) -> None:
    """Leave just the depressions of a tile that get a sink, with the open ones among them."""
    counts = counts_of(tile, rows)
    closed = find(tile, found.depressions, tile.number, True)
    listed = new_array(tile, length(closed) + _WIDTH * counts.open_rows, np.float64)
    used = 0
    for i in range(0, length(closed), _WIDTH):
        copy(at(closed, i), at(listed, used), _WIDTH)
        used += _WIDTH * _gets_sink(table, at(listed, used))
    for place in range(counts.closed_pits, counts.open_rows):
        name = name_of(tile.number, place)
        if _describe(look_at(table, name), name, rule, at(listed, used)):
            used += _WIDTH * _gets_sink(table, at(listed, used))
    keep(tile, found.depressions, tile.number, listed, used)


@inline
def _gets_sink(table: Table, entry: F64) -> bool:
    above = wide(entry[_ABOVE])
    return above == NONE or _has_other_pit(table, entry, climb(table, above, entry[_SPILL]))


def _nesting(parents: Array) -> Array:
    """How many depressions lie around each, given the index of the next or -1."""
    depths = (parents >= 0).astype(np.int64)
    above = parents.copy()
    while (inner := np.flatnonzero(above >= 0)).size:
        depths[inner] += depths[above[inner]]
        above[inner] = above[above[inner]]
    return depths


def keep_sinks(
    hierarchy: Hierarchy, outlets: Layer, least: Least, rise: float
) -> dict[str, Array]:
    """A row for each sink, the outermost first. `rise` is the metres in a unit of height."""
    work = hierarchy.work
    rule = _Rule(least, hierarchy.square_meters, rise)
    found = _Found(work.notes(np.float64), work.notes(np.int64))
    work.run(_list_closed, hierarchy.tiles.rows, rule, found)
    with hierarchy.open_table(WIDTH) as table:
        hierarchy.in_turn(_load_open, table, found)
        hierarchy.in_turn(_measure_open, table)
        hierarchy.in_turn(_list_open, table, rule, found)
    rows = np.concatenate(list(map(found.depressions.get, work.tiling.tiles))).reshape(
        -1, _WIDTH
    )
    rows = rows[np.argsort(rows[:, _OWN])]
    parents = np.where(rows[:, _OUTER] < 0, -1, np.searchsorted(rows[:, _OWN], rows[:, _OUTER]))
    order = np.argsort(_nesting(parents), kind="stable")
    numbers = np.zeros(len(rows) + 1, np.int64)  # The last is for no parent.
    numbers[order] = np.arange(1, len(rows) + 1)
    columns = dict(zip(_COLUMNS, rows[order].T, strict=True))
    row, column = np.divmod(columns["lowest"].astype(np.int64), work.tiling.cols)
    end_flow(work, outlets, mark(work, np.column_stack([row, column])))
    return {
        "sink": numbers[order],
        "parent": numbers[parents[order]],
        "row": row,
        "column": column,
        "bottom": columns["bottom"],
        "spill": columns["spill"],
        "depth": columns["spill"] - columns["bottom"],
        "area": columns["area"],
        "volume": columns["volume"],
    }
