"""Reading a window of a map from its files."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis.rows.form import PACKED, PLAIN, RowFiles, flag_bytes, libzstd, read_index
from thalweg.grid.formats import NULL_INT
from thalweg.native.arrays import copy_swapped, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, copy, pick, view, wide
from thalweg.native.types import I32, I64, U8, Array
from thalweg.store.codec import Functions, c_functions, move_bytes
from thalweg.store.recut import Area, Window
from thalweg.store.temp import Temp
from thalweg.system import files

_PACKED, _PLAIN = Temp(np.uint8), Temp(np.uint8)


class _Rows(NamedTuple):
    """An open file, and where its rows start."""

    file: int
    offsets: I64


class _Map(NamedTuple):
    """What the kernel needs of a map."""

    cells: _Rows
    flags: _Rows
    cols: int
    #: The bytes in a cell, and whether it is a whole number.
    item: int
    is_whole: int
    #: The address of ZSTD_decompress.
    decompress: int


@inline
def _fetch(c: Functions, rows: _Rows, row: int, packed: U8) -> int:
    """Read a row as it is in its file, and return its length; 0 if that fails."""
    start = rows.offsets[row]
    length = rows.offsets[row + 1] - start
    return 0 if move_bytes(c, False, rows.file, address(packed), length, start) else length


@inline
def _expand_cells(given: _Map, packed: U8, length: int, plain: U8) -> int:
    """Decompress a row of cells, and return the bytes in each; 0 if it is damaged."""
    if length == 0:
        return 0
    first, body = wide(packed[0]), at(packed, 1)
    width = first if given.is_whole else given.item
    size = width * given.cols
    if not (1 <= first <= 4 if given.is_whole else PLAIN <= first <= PACKED):
        return 0
    if length - 1 >= size if given.is_whole else first == PLAIN:
        copy(body, plain, size)
        return width if length - 1 == size else 0
    found = call(given.decompress, address(plain), size, address(body), length - 1)
    return width if found == size else 0


@inline
def _expand_flags(c: Functions, packed: U8, length: int, plain: U8, size: int) -> bool:
    """Decompress a row of `size` bytes of flags; false if it is damaged."""
    if length == size:
        copy(packed, plain, size)
        return True
    return (
        wide(np.int32(call(c.decompress, address(packed), address(plain), length, size)))
        == size
    )


@inline
def _widen(cells: U8, width: int, count: int, out: I32) -> None:
    for col in range(count):
        value = np.int32(0)
        for byte in range(width):
            value = np.int32(value << 8 | cells[col * width + byte])
        out[col] = value


@inline
def _whole_numbers(cells: U8, width: int, count: int, out: I32) -> None:
    """Decode whole numbers of `width` bytes. A constant width makes a faster loop."""
    if width == 1:
        _widen(cells, 1, count, out)
    elif width == 2:
        _widen(cells, 2, count, out)
    elif width == 3:
        _widen(cells, 3, count, out)
    else:
        copy_swapped(view(cells, np.int32), count, out)
        for col in range(count):
            out[col] = pick(out[col] < 0, np.int32(-(out[col] & 0x7FFFFFFF)), out[col])


@inline
def _set_nulls(flags: U8, area: Area, null: int, out: Array) -> None:
    """Give the flagged cells of a row of the area the bits of `null`."""
    end = area.left + area.cols
    for byte in range(area.left >> 3, flag_bytes(end)):
        if flags[byte] == 255 and area.left <= 8 * byte <= end - 8:
            set_all(at(out, 8 * byte - area.left), 8, null)
        elif flags[byte]:
            for col in range(max(area.left, 8 * byte), min(end, 8 * byte + 8)):
                if flags[byte] << (col & 7) & 128:
                    out[col - area.left] = null


@kernel
def _decode(c: Functions, given: _Map, area: Area, packed: U8, plain: U8, cells: U8) -> int:
    """Fill `cells` from an area of a map. Returns a row that cannot be read, or else -1."""
    for row in range(area.top, area.top + area.rows):
        out = at(cells, (row - area.top) * area.cols * given.item)
        width = _expand_cells(given, packed, _fetch(c, given.cells, row, packed), plain)
        if width == 0:
            return row
        part = at(plain, area.left * width)
        if given.is_whole:
            _whole_numbers(part, width, area.cols, view(out, np.int32))
        elif given.item == 4:
            copy_swapped(view(part, np.int32), area.cols, view(out, np.int32))
        else:
            copy_swapped(view(part, np.int64), area.cols, view(out, np.int64))
        length = _fetch(c, given.flags, row, packed)
        if not _expand_flags(c, packed, length, plain, flag_bytes(given.cols)):
            return row
        if given.item == 4:  # A float with all bits set is NaN.
            _set_nulls(plain, area, NULL_INT if given.is_whole else -1, view(out, np.int32))
        else:
            _set_nulls(plain, area, -1, view(out, np.int64))
    return -1


@dataclass(frozen=True)
class RowReader:
    """An open map, of which any thread may read windows."""

    name: str
    dtype: np.dtype[Any]
    given: _Map
    #: The row and column of the map at which the region starts.
    corner: tuple[int, int]
    _panel: Temp = field(default_factory=lambda: Temp(np.uint8))

    @classmethod
    def open(
        cls,
        name: str,
        paths: RowFiles,
        dtype: np.dtype[Any],
        shape: tuple[int, int],
        corner: tuple[int, int],
    ) -> "RowReader | None":
        """Open a map of some `shape`; or give None, and let libraster say what is wrong."""
        rows, cols = shape
        try:
            cells = read_index(paths.cells, rows, 1 + cols * dtype.itemsize)
            flags = read_index(paths.flags, rows, flag_bytes(cols))
            if cells is None or flags is None:
                return None
            given = _Map(
                _Rows(os.open(paths.cells, os.O_RDONLY), cells),
                _Rows(os.open(paths.flags, os.O_RDONLY), flags),
                cols,
                dtype.itemsize,
                dtype.kind == "i",
                files.address_of(libzstd().ZSTD_decompress),
            )
        except OSError:
            return None
        return cls(name, dtype, given, corner)

    def fetch(self, window: Window) -> tuple[Array, None, set[str]]:
        """A window of the region, as `panels.Blocked` wants it, until this thread's next."""
        top, left, rows, cols = Area.of(window)
        area = Area(self.corner[0] + top, self.corner[1] + left, rows, cols)
        cells = self._panel(rows * cols * self.dtype.itemsize).view(self.dtype)
        room = 1 + self.given.cols * self.dtype.itemsize
        bad = _decode(
            c_functions(), self.given, area, _PACKED(room), _PLAIN(room), cells.view(np.uint8)
        )
        if bad >= 0:
            raise ThalwegError(f"Cannot read row {bad} of {self.name}: its file is damaged")
        return cells.reshape(rows, cols), None, set()

    def close(self) -> None:
        """Let go of the files, once no thread reads them."""
        os.close(self.given.cells.file)
        os.close(self.given.flags.file)
