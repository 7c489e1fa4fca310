"""The account of each pond: what it holds, what it gets, and what it passes on.

The saddles over which water runs join the ponds into trees. Each tree ends in one pond that is
not full, or off the map. A full pond with only one such saddle left passes its surplus over it,
and is taken off the tree. That surplus can be negative: of several ponds that are full to the
same saddle, one may owe its water to another.

Before: The ponds are numbered.
After: Each has its row of `COLUMNS`, in the units of `rows`.
Cost: A pass over the tiles, and one over their rows and over the ponds, in paged memory.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.hollows.bodies import Bodies
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.pits import is_lower
from thalweg.hollows.pouring import has_full_side, is_full
from thalweg.hollows.reduction import Terrain, Tiles
from thalweg.hollows.rows import (
    Rows,
    capacity_of,
    counts_of,
    is_hollow,
    name_of,
    own_rows,
    reals,
)
from thalweg.hollows.saddles import leaf_of
from thalweg.hollows.storms import Storm, water_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import check_stop, inline, kernel
from thalweg.native.primitives import at, wide
from thalweg.native.types import F64, I32, I64
from thalweg.store.cursor import Cursor, edit
from thalweg.store.layer import F64Notes, I32Notes
from thalweg.store.table import PagedTable
from thalweg.store.tasks import Typed
from thalweg.store.tile import Tile, block, find, find_in_passing, keep, new_array, values_of
from thalweg.store.values import F64Values

#: A pond's row. `lowest` is 1 + the position of its first lowest cell, and `next` may be 0.
#: Last come its saddles that still run: how many, and all their names and ponds xor-ed.
COLUMNS = dict.fromkeys(
    ("level", "area", "volume", "catchment", "bottom", "capacity", "surplus", "outflow"),
    np.float64,
) | dict.fromkeys(("lowest", "rising", "next", "running", "saddles", "beyond"), np.int64)
_LEVEL, _AREA, _VOLUME, _CATCHMENT, _BOTTOM, _CAPACITY, _SURPLUS, OUTFLOW = range(8)
_LOWEST, _RISING, _NEXT, _RUNNING, _SADDLES, _BEYOND = range(8, 14)
_WIDTH = PagedTable.width_of(COLUMNS)
#: The first words of that row, which tiles find for each leaf.
_SUMS = 4
_SHARE = 0.5


class Books(NamedTuple):
    """A storm, the pond over each row, and the ponds' rows."""

    storm: Storm
    numbers: I32Notes
    ponds: Cursor


@inline
def account_of(ponds: Cursor, pond: int) -> I64:
    """A pond's row. Row 0 takes what leaves the map, and what belongs to no pond."""
    return edit(ponds, _WIDTH * pond)


@kernel
def _sum_leaves(
    tile: Tile, terrain: Terrain, tiles: Tiles, surface: F64Values, kept: F64Notes
) -> None:
    """Keep the `_SUMS` of a tile's cells, for each leaf."""
    size = _SUMS * counts_of(tile, tiles.rows).leaves
    if size == 0:
        return
    sums = set_all(new_array(tile, size, np.float64), size, 0.0)
    levels = values_of(tile, surface)
    areas = values_of(tile, terrain.areas)
    labels = block(tile, tiles.labels, False)
    z = block(tile, terrain.z, False)
    for line in range(tile.dims.h):
        for cell in row_cells(tile.dims, line):
            of_leaf = at(sums, _SUMS * wide(labels[cell]))
            of_leaf[_CATCHMENT] += areas[line]
            if levels[cell] > z[cell]:
                of_leaf[_LEVEL] = levels[cell]
                of_leaf[_AREA] += areas[line]
                of_leaf[_VOLUME] += areas[line] * (levels[cell] - z[cell])
    keep(tile, kept, tile.number, sums, size)


@inline
def _open_saddle(books: Books, numbers: I32, saddle: int, word: int) -> None:
    """Note that water may cross a saddle, unless it lies within one pond."""
    first = wide(numbers[leaf_of(word, 0)])
    second = wide(numbers[leaf_of(word, 1)])
    for side in range(2 if first != second else 0):
        account = account_of(books.ponds, second if side else first)
        account[_RUNNING] += 1
        account[_SADDLES] ^= saddle
        account[_BEYOND] ^= first if side else second


@inline
def volume_over(books: Books, numbers: I32, saddle: int, word: int) -> float:
    """What crosses a saddle from side 0 to side 1. `numbers` are those of its tile's rows."""
    for side in range(2):
        pond = wide(numbers[leaf_of(word, side)])
        account = account_of(books.ponds, pond)
        if pond and account[_SADDLES] == saddle:
            return -reals(account)[_SURPLUS] if side else reals(account)[_SURPLUS]
    return 0.0


@inline
def _enter_pit(account: I64, base: float, position: int) -> None:
    lowest = account[_LOWEST] - 1
    if lowest < 0 or is_lower(base, position, reals(account)[_BOTTOM], lowest):
        reals(account)[_BOTTOM] = base
        account[_LOWEST] = position + 1


@inline
def _enter_leaf(books: Books, account: F64, rain: float, sums: F64) -> None:
    if sums[_AREA]:
        account[_LEVEL] = sums[_LEVEL]
    for word in range(_AREA, _SUMS):
        account[word] += sums[word]
    fallen = books.storm.rain / books.storm.measures.millimeters * rain
    account[_SURPLUS] += fallen - sums[_VOLUME]


@kernel
def _enter(tile: Tile, rows: Rows, books: Books, of_leaves: F64Notes) -> None:
    """Add a tile's rows to the accounts of their ponds."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return
    own = own_rows(tile, rows, counts)
    bases = find_in_passing(tile, rows.bases)
    places = find_in_passing(tile, rows.places)
    water = water_of(tile, own, books.storm)
    numbers = find(tile, books.numbers, tile.number, False)
    sums = find(tile, of_leaves, tile.number, True)
    for place in range(counts.rows):
        account = account_of(books.ponds, wide(numbers[place]))
        if is_hollow(own, place):
            reals(account)[_CAPACITY] += capacity_of(own, place)
            account[_RISING] |= wide(not is_full(water, place))
        if place < counts.pits:
            _enter_pit(account, bases[place], places[place])
        if place < counts.leaves:
            _enter_leaf(books, reals(account), own.rains[place], at(sums, _SUMS * place))
        elif has_full_side(water, place):
            _open_saddle(books, numbers, name_of(tile.number, place), places[place])


@kernel
def _pass_on(books: Books, count: int) -> None:
    """Take the full ponds off their trees, from the tips."""
    for first in range(1, count + 1):
        check_stop(books.ponds.stop)
        pond = first
        account = account_of(books.ponds, pond)
        while pond and not account[_RISING] and account[_RUNNING] == 1:
            surplus = reals(account)[_SURPLUS]
            saddle = account[_SADDLES]
            beyond = account[_BEYOND]
            account[_RUNNING] = 0
            account[_NEXT] = beyond
            reals(account)[OUTFLOW] = max(0.0, surplus)
            account = account_of(books.ponds, beyond)
            account[_RUNNING] -= 1
            account[_SADDLES] ^= saddle
            account[_BEYOND] ^= pond
            reals(account)[_SURPLUS] += surplus
            pond = beyond


@contextlib.contextmanager
def ledger_of(
    hierarchy: Hierarchy, storm: Storm, surface: Typed, bodies: Bodies
) -> Iterator[PagedTable]:
    """The accounts of all ponds, for as long as the context lasts."""
    work = hierarchy.work
    sums = work.notes(np.float64, compress=False)
    work.run(_sum_leaves, hierarchy.terrain, hierarchy.tiles, surface, sums)
    with work.table(bodies.total + 1, COLUMNS, _SHARE) as ponds:
        books = Books(storm, bodies.numbers, ponds.cursor)
        hierarchy.in_turn(_enter, books, sums)
        work.call(_pass_on, books, bodies.total)
        yield ponds
