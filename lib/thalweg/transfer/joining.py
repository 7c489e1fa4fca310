"""Giving a table the columns of others, by their keys, a chunk at a time."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from thalweg.errors import require
from thalweg.native.types import Array
from thalweg.transfer.tables import Columns, Table

#: The values in a chunk of the result.
_CHUNK = 2**19


class _Follower:
    """Goes once through a table of reals, as it is asked for rising keys."""

    def __init__(self, table: Table) -> None:
        self._key, *self._names = table.columns
        self._chunks = table.chunks()
        self._held = next(self._chunks, None)

    def rows_at(self, keys: Array) -> Columns:
        """Its rows for some keys, with NaN for a key that it lacks."""
        rows = {name: np.full(keys.size, np.nan) for name in self._names}
        while self._held is not None:
            own = self._held[self._key]
            places = np.minimum(np.searchsorted(own, keys), own.size - 1)
            matched = np.flatnonzero(own[places] == keys)
            for name in self._names:
                rows[name][matched] = self._held[name][places[matched]]
            if own[-1] >= keys[-1]:
                break
            self._held = next(self._chunks, None)
        return rows


def _chunks(table: Table, others: Sequence[Table], width: int) -> Iterator[Columns]:
    followers = [_Follower(other) for other in others]
    for rows in table.pieces(_CHUNK * len(table.columns) // width):
        for follower in followers:
            rows |= follower.rows_at(rows[table.key])
        yield rows


def joined(table: Table, others: Sequence[Table]) -> Table:
    """A table with the reals of others, none of whose chunks is empty. All keys rise."""
    columns = dict(table.columns)
    taken = {name.casefold() for name in columns}
    for other in others:
        for name in list(other.columns)[1:]:
            require(
                name.casefold() not in taken,
                f"Two columns would be named {name}; give one of their maps another name",
            )
            taken.add(name.casefold())
            columns[name] = "real"
    return Table(columns, functools.partial(_chunks, table, others, len(columns)))
