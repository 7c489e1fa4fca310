"""Tables with some words for each row of the hierarchy, which is found by its name.

One kind is a tile's own array, and the other is paged and spans the map. The same code serves
both.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.hollows.rows import place_in_tile, tile_of
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, exists, view
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, fetch, word_at
from thalweg.store.layer import I64Notes
from thalweg.store.paged import copy_words
from thalweg.store.tile import Tile, find, keep, length, new_array
from thalweg.store.tile_cursor import cursor_over


class Table(NamedTuple):
    """Rows of `width` words, of one tile or of all."""

    cursor: Cursor
    is_paged: int
    #: If so, for each tile: where its place 0 would be, and where its rows begin.
    zeros: I64
    begins: I64
    width: int


@inline
def _start_of(table: Table, name: int) -> int:
    return table.width * (table.zeros[tile_of(name)] + place_in_tile(name))


@inline
def _words_of(table: Table, name: int, write: bool) -> I64:
    if not table.is_paged:
        return at(view(table.cursor.pool, np.int64), table.width * place_in_tile(name))
    return word_at(table.cursor, _start_of(table, name), write)


@inline
def row_of(table: Table, name: int) -> I64:
    """A row's words, to read or change."""
    return _words_of(table, name, True)


@inline
def look_at(table: Table, name: int) -> I64:
    """The same only to read, which saves writing its page."""
    return _words_of(table, name, False)


@inline
def announce(table: Table, name: int) -> None:
    """Begin to fetch a row of a paged table, if its page is in memory."""
    fetch(table.cursor, _start_of(table, name))


@inline
def table_over(tile: Tile, words: I64, count: int, width: int) -> Table:
    """A table for `count` rows of a tile, in some words."""
    return Table(cursor_over(tile, words, width * count), 0, words, words, width)


@contextlib.contextmanager
def paged_table(
    work: Work, starts: Array | int, ends: Array, share: float, width: int
) -> Iterator[Table]:
    """A table for some places of each tile, on a `share` of the cache. Its words are 0.

    Its pages come and go so often that compressing them would take most of the time.
    """
    totals = np.r_[0, np.cumsum(ends - starts)]
    with work.paged(width * int(totals[-1]), share, width, compress=False) as memory:
        yield Table(memory.cursor, 1, totals[1:] - ends, totals, width)


@kernel
def load_words(tile: Tile, table: Table, notes: I64Notes, last: int) -> None:
    """Put a tile's array of all its rows in a paged table. `last` is as in `Notes.get`."""
    words = find(tile, notes, tile.number, last != 0)
    if exists(words):
        start = table.width * table.begins[tile.number]
        copy_words(table.cursor, start, words, length(words), 1)


@kernel
def keep_words(tile: Tile, table: Table, notes: I64Notes) -> None:
    """The reverse."""
    start = table.width * table.begins[tile.number]
    size = table.width * table.begins[tile.number + 1] - start
    if size:
        words = new_array(tile, size, np.int64)
        copy_words(table.cursor, start, words, size, 0)
        keep(tile, notes, tile.number, words, size)
