"""A table in paged memory, for rows that are filled in any order."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import bits, exists, from_bits
from thalweg.native.types import I64, Array
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.paged import Paged
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, keep, length, new_array


def row_chunks(count: int, size: int = 8192) -> Iterator[Array]:
    """The numbers from 1 to `count`, some at a time."""
    return (np.arange(n, min(n + size, count + 1)) for n in range(1, count + 1, size))


@kernel
def _enter(
    tile: Tile, entries: I64Notes, cursor: Cursor, width: int, summed: int, is_real: int
) -> None:
    """See `PagedTable.entering`."""
    triples = find(tile, entries, tile.number, True)
    for i in range(0, length(triples) if exists(triples) else 0, 3):
        value = triples[i + 2]
        there = edit(cursor, triples[i] * width + triples[i + 1])
        if triples[i + 1] == summed and is_real:
            value = bits(from_bits(there[0]) + from_bits(value))
        elif triples[i + 1] == summed:
            value += there[0]
        there[0] = value


@inline
def add_entry(entries: I64, count: int, row: int, word: int, value: int) -> int:
    """List a value for `PagedTable.entering`, and return the words that are listed then."""
    entries[count] = row
    entries[count + 1] = word
    entries[count + 2] = value
    return count + 3


@kernel
def _look_up(
    tile: Tile, rows: I64Notes, cursor: Cursor, width: int, words: I64, count: int
) -> None:
    """See `PagedTable.looking_up`."""
    wanted = find(tile, rows, tile.number, True)
    if exists(wanted):
        size = length(wanted)
        columns = new_array(tile, (1 + count) * size, np.int64)
        for i in range(size):
            columns[i] = wanted[i]
            record = look(cursor, wanted[i] * width)
            for column in range(count):
                columns[(1 + column) * size + i] = record[words[column]]
        keep(tile, rows, tile.number, columns, (1 + count) * size)


class PagedTable:
    """Rows from 0, of 64-bit columns that start as 0. To a kernel, each row is a record."""

    def __init__(self, memory: Paged, columns: Mapping[str, Any]) -> None:
        self.cursor = memory.cursor
        self._memory = memory
        self._columns = {
            name: (word, kind) for word, (name, kind) in enumerate(columns.items())
        }
        self.width = self.width_of(columns)

    @staticmethod
    def width_of(columns: Collection[str]) -> int:
        """The words in a record, which must not straddle pages."""
        return 1 << (len(columns) - 1).bit_length()

    def put(self, rows: Array, columns: Mapping[str, Any]) -> None:
        """Set some columns of some rows."""
        words = np.empty((len(rows), len(columns)), np.int64)
        for i, (name, values) in enumerate(columns.items()):
            words.view(self._columns[name][1])[:, i] = values
        self._memory.scatter(self._indices(rows, columns), words)

    def get(self, rows: Array, names: Collection[str]) -> dict[str, Array]:
        """Some columns of some rows."""
        words = self._memory.gather(self._indices(rows, names))
        return {name: words.view(self._columns[name][1])[:, i] for i, name in enumerate(names)}

    def add(self, rows: Array, name: str, values: Array) -> None:
        """Add to one column of distinct rows."""
        self.put(rows, {name: self.get(rows, [name])[name] + values})

    def word(self, name: str) -> int:
        """The place of a column in a record."""
        return self._columns[name][0]

    def dtype(self, name: str) -> np.dtype[Any]:
        """The type of a column."""
        return np.dtype(self._columns[name][1])

    def entering(self, tiling: Tiling, entries: Notes, summed: str = "") -> Task[None]:
        """A task for one thread that uses up the tiles' entries; see `add_entry`.

        Those of the column `summed` are added to it.
        """
        word, kind = self._columns.get(summed, (-1, None))
        return Task(tiling, _enter, entries, self.cursor, self.width, word, kind == np.float64)

    def looking_up(self, tiling: Tiling, rows: Notes, names: Collection[str]) -> Task[None]:
        """A task for one thread that appends some columns to each tile's list of rows."""
        words = np.array([self.word(name) for name in names], np.int64)
        return Task(tiling, _look_up, rows, self.cursor, self.width, words, words.size)

    def _indices(self, rows: Array, names: Collection[str]) -> Array:
        words = np.array([self._columns[name][0] for name in names])
        return np.asarray(rows.astype(np.int64)[:, None] * self.width + words)
