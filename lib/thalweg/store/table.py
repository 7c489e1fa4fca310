"""A table in paged memory, for rows that are filled in any order."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from thalweg.native.types import Array
from thalweg.store.paged import Paged


def row_chunks(count: int, size: int = 8192) -> Iterator[Array]:
    """The numbers from 1 to `count`, some at a time."""
    return (np.arange(n, min(n + size, count + 1)) for n in range(1, count + 1, size))


class PagedTable:
    """Rows from 0, of 64-bit columns that start as 0. To a kernel, each row is a record."""

    def __init__(self, memory: Paged, columns: Mapping[str, Any]) -> None:
        self.cursor, self._memory = memory.cursor, memory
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

    def _indices(self, rows: Array, names: Collection[str]) -> Array:
        words = np.array([self._columns[name][0] for name in names])
        return np.asarray(rows.astype(np.int64)[:, None] * self.width + words)
