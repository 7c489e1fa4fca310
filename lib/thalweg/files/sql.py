"""Names and rows for SQLite.

Python's module takes longer to hand a value to SQLite than SQLite takes to store it, and holds
the GIL meanwhile. So a kernel hands over numbers and blobs, where the library can be reached.
"""

import contextlib
import ctypes
import functools
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, from_bits
from thalweg.native.types import I64, U8, Array
from thalweg.system import files
from thalweg.transfer.wkb import Blobs

#: The values that a statement may take in any SQLite.
_MOST_VALUES = 999
_INTEGER, _REAL, _BLOB = range(3)
_DONE = 101  # SQLITE_DONE
#: Its `handle` is SQLite's own for the connection that this thread opened last.
_opened = threading.local()


def quoted(name: str) -> str:
    """A name for SQL."""
    return '"' + name.replace('"', '""') + '"'


def open_to_read(path: str) -> contextlib.closing[sqlite3.Connection]:
    """A database. Unless it has a log of its own, reading it leaves no such log behind."""
    mode = "mode=ro" if os.path.exists(f"{path}-wal") else "immutable=1"
    name = os.fsencode(os.path.abspath(path).replace(os.sep, "/").removeprefix("/"))
    escaped = "".join(f"%{byte:02x}" for byte in name)
    return contextlib.closing(sqlite3.connect(f"file:///{escaped}?{mode}", uri=True))


def _note_handle(handle: int, message: int, functions: int) -> int:
    _opened.handle = handle
    return 0


#: SQLite calls its extensions for each new connection.
_EXTENSION = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)(_note_handle)


@functools.cache
def _library() -> Any:
    """The SQLite that Python's module is linked to, or None if its functions are hidden."""
    import _sqlite3

    names = "errmsg", "auto_extension", "cancel_auto_extension", *_Functions._fields
    module = getattr(_sqlite3, "__file__", "")  # It may be built into Python.
    library = module and files.library_behind(module, (f"sqlite3_{name}" for name in names))
    if not library:
        return None
    library.sqlite3_errmsg.restype = ctypes.c_char_p
    return library


class Database(sqlite3.Connection):
    """A connection that commits only when it is told to."""

    def __init__(self, path: str) -> None:
        _opened.handle = None
        with contextlib.ExitStack() as stack:
            if library := _library():
                library.sqlite3_auto_extension(_EXTENSION)
                stack.callback(library.sqlite3_cancel_auto_extension, _EXTENSION)
            super().__init__(path, isolation_level=None)
        #: SQLite's own handle, if that is known.
        self.handle: int | None = _opened.handle


class _Functions(NamedTuple):
    """The addresses of SQLite's functions of these names."""

    bind_int64: int
    bind_double: int
    bind_blob: int
    bind_null: int
    step: int
    reset: int


@functools.cache
def _functions() -> _Functions:
    names = (f"sqlite3_{name}" for name in _Functions._fields)
    return _Functions(*(files.address_of(_library()[name]) for name in names))


class _Columns(NamedTuple):
    """The bits of each value, column after column. For a blob that is where it ends."""

    words: I64
    rows: int
    kinds: I64
    width: int
    #: The bytes of the one column that may have blobs.
    data: U8


@inline
def _bind(
    c: _Functions, statement: int, place: int, given: _Columns, column: int, row: int
) -> int:
    words = at(given.words, column * given.rows)
    kind = given.kinds[column]
    if kind == _INTEGER:
        return call(c.bind_int64, statement, place, words[row])
    if kind == _REAL:
        return call(c.bind_double, statement, place, from_bits(words[row]))
    start = words[row - 1] if row else 0
    if start == words[row]:
        return call(c.bind_null, statement, place)
    blob = address(at(given.data, start))
    return call(c.bind_blob, statement, place, blob, words[row] - start, 0)


@kernel
def _insert(
    c: _Functions, statement: int, given: _Columns, first: int, end: int, rows: int
) -> int:
    """Run a statement of so many `rows` on those from `first` to `end`; 0 if it fails."""
    for start in range(first, end, rows):
        for row in range(rows):
            for column in range(given.width):
                place = row * given.width + column + 1
                if np.int32(_bind(c, statement, place, given, column, start + row)):
                    return 0
        if np.int32(call(c.step, statement)) != _DONE:
            return 0
        call(c.reset, statement)
    return 1


def _statements(table: str, width: int, count: int) -> Iterator[tuple[str, int, int, int]]:
    """Statements for `count` rows, each with its first row, its end, and its rows a time."""
    row = f"({', '.join('?' * width)})"
    most = max(1, _MOST_VALUES // width)
    whole = count - count % most
    for first, end, rows in ((0, whole, most), (whole, count, 1)):
        if first < end:
            yield f"INSERT INTO {table} VALUES {', '.join([row] * rows)}", first, end, rows


def _as_words(columns: Sequence[Array | Blobs]) -> _Columns:
    words = np.empty((len(columns), len(columns[0])), np.int64)
    kinds = []
    data = np.empty(0, np.uint8)
    for into, column in zip(words, columns, strict=True):
        if isinstance(column, Blobs):
            into[:] = column.ends
            data = column.data
            kinds.append(_BLOB)
        elif column.dtype.kind == "f":
            into.view(np.float64)[:] = column
            kinds.append(_REAL)
        else:
            into[:] = column
            kinds.append(_INTEGER)
    return _Columns(words, words.shape[1], np.array(kinds), len(columns), data)


def _insert_directly(handle: int, table: str, given: _Columns) -> None:
    library = _library()
    database = ctypes.c_void_p(handle)
    c = _functions()
    for text, *rows in _statements(table, given.width, given.rows):
        statement = ctypes.c_void_p()
        try:
            library.sqlite3_prepare_v2(
                database, text.encode(), -1, ctypes.byref(statement), None
            )
            if not (statement.value and _insert(c, statement.value, given, *rows)):
                raise sqlite3.OperationalError(library.sqlite3_errmsg(database).decode())
        finally:
            library.sqlite3_finalize(statement)


def insert(database: Database, table: str, columns: Sequence[Array | Blobs]) -> None:
    """Add rows to a table. At most one column has blobs."""
    has_text = any(not isinstance(c, Blobs) and c.dtype.kind not in "biuf" for c in columns)
    if database.handle and not has_text:
        _insert_directly(database.handle, table, _as_words(columns))
        return
    width = len(columns)
    values = list[Any]([None]) * (len(columns) * len(columns[0]))
    for i, column in enumerate(columns):
        values[i::width] = column.tolist()
    for text, first, end, rows in _statements(table, width, len(columns[0])):
        starts = range(first * width, end * width, rows * width)
        database.executemany(text, (values[start : start + rows * width] for start in starts))
