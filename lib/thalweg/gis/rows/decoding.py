"""Reading a map from its files. The flags come first, so that NULL tiles need no decoding."""

import functools
import os
from typing import Any, NamedTuple, NoReturn

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis.rows.form import PACKED, PLAIN, RowFiles, flag_bytes, libzstd, read_index
from thalweg.gis.rows.spans import Spans, span_of
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import copy_swapped, set_all
from thalweg.native.callees import Callee, hook, invoke
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, copy, pick, view, wide
from thalweg.native.types import I32, I64, U8, Array
from thalweg.store.codec import Functions, c_functions, move_bytes
from thalweg.store.recut import Area, Cuts, Recut, move_area
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, new_array
from thalweg.system import files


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
    #: The row and column at which the region starts.
    top: int
    left: int
    #: It is given a row that cannot be read, and raises.
    damaged: Callee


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
    first = wide(packed[0])
    body = at(packed, 1)
    width = first if given.is_whole else given.item
    size = width * given.cols
    if not (1 <= first <= 4 if given.is_whole else PLAIN <= first <= PACKED):
        return 0
    if length - 1 >= size if given.is_whole else first == PLAIN:
        copy(body, plain, size)
        return width if length - 1 == size else 0
    expanded = call(given.decompress, address(plain), size, address(body), length - 1)
    return width if expanded == size else 0


@inline
def _expand_flags(c: Functions, packed: U8, length: int, plain: U8, size: int) -> bool:
    """Decompress a row of `size` bytes of flags; false if it is damaged."""
    if length == size:
        copy(packed, plain, size)
        return True
    expanded = call(c.decompress, address(packed), address(plain), length, size)
    return wide(np.int32(expanded)) == size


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


@inline
def _are_flagged(flags: U8, first: int, end: int) -> bool:
    """Whether all columns from `first` to `end` are NULL."""
    for byte in range(first >> 3, flag_bytes(end)):
        wanted = 255 >> max(0, first - 8 * byte) & 255 << max(0, 8 * byte + 8 - end)
        if flags[byte] & wanted != wanted:
            return False
    return True


@inline
def _read_flags(tile: Tile, c: Functions, given: _Map, area: Area, packed: U8) -> U8:
    """The flags of an area's rows, and after those the ones that all of its rows have."""
    size = flag_bytes(given.cols)
    flags = new_array(tile, (area.rows + 1) * size, np.uint8)
    common = set_all(at(flags, area.rows * size), size, 255)
    for row in range(area.rows):
        own = at(flags, row * size)
        length = _fetch(c, given.flags, area.top + row, packed)
        if not _expand_flags(c, packed, length, own, size):
            invoke(given.damaged, area.top + row, 0)
        for byte in range(size):
            common[byte] &= own[byte]
    return flags


@inline
def _find_data(tile: Tile, common: U8, area: Area) -> Spans:
    """The columns of those tiles in which an area has any data."""
    edges = new_array(tile, tile.dims.across + 3, np.int64)
    number = 0
    for first in range(0, area.cols, tile.dims.w):
        end = min(first + tile.dims.w, area.cols)
        if not _are_flagged(common, area.left + first, area.left + end):
            if number == 0 or edges[2 * number] < first:
                edges[2 * number + 1] = first
                number += 1
            edges[2 * number] = end
    return Spans(edges, number)


@inline
def _decode(given: _Map, plain: U8, width: int, flags: U8, part: Area, out: U8) -> None:
    """Fill `out` from a part of an expanded row, whose cells have `width` bytes."""
    cells = at(plain, part.left * width)
    if given.is_whole:
        _whole_numbers(cells, width, part.cols, view(out, np.int32))
    elif given.item == 4:
        copy_swapped(view(cells, np.int32), part.cols, view(out, np.int32))
    else:
        copy_swapped(view(cells, np.int64), part.cols, view(out, np.int64))
    if given.item == 4:  # A float with all bits set is NaN.
        _set_nulls(flags, part, NULL_INT if given.is_whole else -1, view(out, np.int32))
    else:
        _set_nulls(flags, part, -1, view(out, np.int64))


@kernel
def _load(tile: Tile, c: Functions, given: _Map, edges: I64, recut: Recut) -> None:
    """Keep the data in the panel with the tile's number, whose rows lie between `edges`."""
    top = edges[tile.number]
    rows = edges[tile.number + 1] - edges[tile.number]
    area = Area(given.top + top, given.left, rows, tile.region_cols)
    item = given.item
    size = flag_bytes(given.cols)
    stride = area.cols * given.item
    packed = new_array(tile, 1 + given.cols * item, np.uint8)
    plain = new_array(tile, given.cols * item, np.uint8)
    cells = new_array(tile, rows * stride, np.uint8)
    flags = _read_flags(tile, c, given, area, packed)
    spans = _find_data(tile, at(flags, rows * size), area)
    for row in range(rows if spans.number else 0):
        length = _fetch(c, given.cells, area.top + row, packed)
        width = _expand_cells(given, packed, length, plain)
        if width == 0:
            invoke(given.damaged, area.top + row, 0)
        for which in range(spans.number):
            first, cols = span_of(spans, which)
            part = Area(area.top + row, area.left + first, 1, cols)
            out = at(cells, row * stride + first * item)
            _decode(given, plain, width, at(flags, row * size), part, out)
    for which in range(spans.number):
        first, cols = span_of(spans, which)
        part = Area(top, first, rows, cols)
        move_area(tile, recut, part, at(cells, first * item), stride, True)


def _damaged(name: str, row: int, _: int) -> NoReturn:
    raise ThalwegError(f"Cannot read row {row} of {name}: its file is damaged")


class RowReader(NamedTuple):
    """An open map, of which any thread may read panels."""

    given: _Map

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
                *corner,
                hook(functools.partial(_damaged, name)),
            )
        except OSError:
            return None
        return cls(given)

    def loading(self, tiling: Tiling, cuts: Cuts, cells: Recut) -> Task[None]:
        """See `panels.Loading`. The panels are as wide as the region."""
        return Task(tiling, _load, c_functions(), self.given, np.array(cuts.rows), cells)

    def close(self) -> None:
        """Let go of the files, once no thread reads them."""
        os.close(self.given.cells.file)
        os.close(self.given.flags.file)
