"""Names and rows for SQLite."""

import sqlite3
from collections.abc import Sequence
from typing import Any

#: The values that a statement may take in any SQLite.
_MOST_VALUES = 999


def quoted(name: str) -> str:
    """A name for SQL."""
    return '"' + name.replace('"', '""') + '"'


def insert(database: sqlite3.Connection, table: str, columns: Sequence[Sequence[Any]]) -> None:
    """Add rows to a table. A statement takes many, as SQLite needs no GIL while it runs one."""
    width, values = len(columns), list[Any]([None]) * (len(columns) * len(columns[0]))
    for i, column in enumerate(columns):
        values[i::width] = column
    row, most = f"({', '.join('?' * width)})", max(1, _MOST_VALUES // width)
    whole = len(values) - len(values) % (most * width)
    for rows, first, end in ((most, 0, whole), (1, whole, len(values))):
        parts = (
            values[start : start + rows * width] for start in range(first, end, rows * width)
        )
        database.executemany(f"INSERT INTO {table} VALUES {', '.join([row] * rows)}", parts)
