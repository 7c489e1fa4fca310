"""Coding a map's cells as rows, a *strip* of them at a time, and finding their range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.form import PACKED, PLAIN, Packer, flag_bytes
from thalweg.gis.rows.frames import SHORTEST, Framer, learn, make_frame
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import copy_swapped, set_all
from thalweg.native.eights import eight_at, exceeding, put_eight, where
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import address, at, call, copy, pick, view, wide
from thalweg.native.types import F64, I32, I64, U8, Array, State
from thalweg.store.codec import Functions, c_functions
from thalweg.store.recut import Area, Recut, move_area
from thalweg.store.tasks import Task, in_one_pass
from thalweg.store.tile import Tile, new_array
from thalweg.transfer.appending import Coder, Part

#: What is kept of each strip's values, and how many numbers those are.
LEAST, GREATEST, SUM, SQUARES, COUNT, FIGURES = range(6)
#: The levels of ZSTD: the first that codes single bytes, and one that only finds long repeats.
_THOROUGH, _QUICK = 1, -7
#: The ways to code a run of rows, which its first row decides among.
_UNDECIDED, _THOROUGHLY, _QUICKLY, _FRAMED = range(4)
#: A run gets the quick level unless that row shrinks by one part in so many; and our own
#: `frames` unless they make it longer by one part in so many.
_WORTH, _TOLERATED = 10, 4
#: A row at the quick level is only copied, unless one word in so many repeats.
_REPEATS = 32


class Strips(NamedTuple):
    """A map whose cells wait in the store, and what is learnt as they are coded."""

    recut: Recut
    is_whole: int
    #: The rows in a strip.
    height: int
    #: For each row: its length in both files, and the bytes in a cell.
    cell_sizes: I64
    flag_sizes: I64
    widths: U8
    #: The `FIGURES` of each strip.
    figures: F64

    @classmethod
    def of(cls, recut: Recut, strips: Tiling) -> "Strips":
        """The strips of a map."""
        return cls(
            recut,
            recut.notes.dtype.kind == "i",
            strips.height,
            np.zeros(strips.rows, np.int64),
            np.zeros(strips.rows, np.int64),
            np.zeros(strips.rows, np.uint8),
            np.zeros((strips.down, FIGURES)),
        )

    def whole_figures(self) -> list[float]:
        """The `FIGURES` of the map, once it is coded."""
        with np.errstate(all="ignore"):
            figures = self.figures.sum(axis=0)
        figures[LEAST] = self.figures[:, LEAST].min()
        figures[GREATEST] = self.figures[:, GREATEST].max()
        return list(figures.tolist())


class _Packers(State):
    """The address of ZSTD_compress2, and its context for each level."""

    compress: int
    thorough: int
    quick: int


class _Zstd(NamedTuple):
    """libzstd's coder, and our own."""

    packers: _Packers
    framer: Framer


class _Coded(NamedTuple):
    """The coded rows of both files."""

    cells: Part
    flags: Part
    #: How this run is coded, as the only element.
    way: I64


@inline
def _survey(cells: Array, is_whole: bool, cols: int, has_data: U8, lanes: F64) -> None:
    """Mark a row's cells that are not NULL, a bit for each, and add them to the figures.

    `lanes` has eight of each figure. The row is padded to a multiple of eight cells.
    """
    least, greatest = eight_at(at(lanes, 8 * LEAST)), eight_at(at(lanes, 8 * GREATEST))
    total, squares = eight_at(at(lanes, 8 * SUM)), eight_at(at(lanes, 8 * SQUARES))
    count = eight_at(at(lanes, 8 * COUNT))
    set_all(at(cells, cols), -cols & 7, NULL_INT if is_whole else np.nan)
    for byte in range(flag_bytes(cols)):
        values = eight_at(at(cells, 8 * byte))
        data = exceeding(values, 1.0 * NULL_INT) if is_whole else exceeding(abs(values), -1.0)
        has_data[byte] = data
        if data == 0:
            continue
        least = where(data & exceeding(least, values), values, least)
        greatest = where(data & exceeding(values, greatest), values, greatest)
        values = where(data, values, 0.0)
        total = total + values
        squares = squares + values * values
        count = count + where(data, 1.0, 0.0)
    put_eight(at(lanes, 8 * LEAST), least)
    put_eight(at(lanes, 8 * GREATEST), greatest)
    put_eight(at(lanes, 8 * SUM), total)
    put_eight(at(lanes, 8 * SQUARES), squares)
    put_eight(at(lanes, 8 * COUNT), count)
    for col in range(cols):
        is_null = cells[col] == NULL_INT if is_whole else cells[col] != cells[col]
        cells[col] = pick(is_null, np.uint8(0), cells[col])


@inline
def _new_lanes(tile: Tile) -> F64:
    lanes = set_all(new_array(tile, 8 * FIGURES, np.float64), 8 * FIGURES, 0.0)
    set_all(at(lanes, 8 * LEAST), 8, np.inf)
    set_all(at(lanes, 8 * GREATEST), 8, -np.inf)
    return lanes


@inline
def _join_lanes(lanes: F64, figures: F64) -> None:
    figures[LEAST], figures[GREATEST] = np.inf, -np.inf
    for lane in range(8):
        figures[LEAST] = min(figures[LEAST], lanes[8 * LEAST + lane])
        figures[GREATEST] = max(figures[GREATEST], lanes[8 * GREATEST + lane])
        for figure in range(SUM, FIGURES):
            figures[figure] += lanes[8 * figure + lane]


@inline
def _narrow(cells: I32, width: int, cols: int, plain: U8) -> None:
    for col in range(cols):
        for byte in range(width):
            plain[col * width + byte] = cells[col] >> 8 * (width - 1 - byte) & 255


@inline
def _whole_numbers(cells: I32, cols: int, plain: U8) -> int:
    """Write whole numbers in as few bytes as hold them all, and return how many that is."""
    used = np.int32(0)
    for col in range(cols):
        used = np.int32(used | cells[col])
    if 0 <= used < 1 << 8:
        _narrow(cells, 1, cols, plain)
        return 1
    if 0 <= used < 1 << 16:
        _narrow(cells, 2, cols, plain)
        return 2
    if 0 <= used < 1 << 24:
        _narrow(cells, 3, cols, plain)
        return 3
    for col in range(cols):
        cells[col] = pick(cells[col] < 0, np.int32(-cells[col] | NULL_INT), cells[col])
    copy_swapped(cells, cols, view(plain, np.int32))
    return 4


@outline
def _plain_row(
    strips: Strips, cells: U8, cols: int, has_data: U8, lanes: F64, plain: U8
) -> int:
    """Write a row as it is before it is compressed, and return the bytes in a cell."""
    if strips.is_whole:
        _survey(view(cells, np.int32), True, cols, has_data, lanes)
        return _whole_numbers(view(cells, np.int32), cols, plain)
    if strips.recut.item == 4:
        _survey(view(cells, np.float32), False, cols, has_data, lanes)
        copy_swapped(view(cells, np.int32), cols, view(plain, np.int32))
    else:
        _survey(view(cells, np.float64), False, cols, has_data, lanes)
        copy_swapped(view(cells, np.int64), cols, view(plain, np.int64))
    return strips.recut.item


@inline
def room_for(size: int) -> int:
    """The bytes that a row may take while it is compressed."""
    return size + (size >> 7) + 128


@inline
def _has_repeats(plain: U8, size: int) -> bool:
    """Whether enough of a row's words equal the one before for the quick level to gain."""
    words = view(plain, np.int64)
    repeats = 0
    for word in range(1, size >> 3):
        repeats += words[word] == words[word - 1]
    return repeats > (size >> 3) // _REPEATS


@inline
def _pack_cells(zstd: _Zstd, way: int, plain: U8, size: int, item: int, out: U8) -> int:
    """Compress a row, or copy it if that is no longer; return the length."""
    if way == _FRAMED and size >= SHORTEST:
        length = make_frame(zstd.framer, plain, size, item)
        if length < size:
            copy(zstd.framer.frame, out, length)
            return length
    context = zstd.packers.quick if way == _QUICKLY else zstd.packers.thorough
    room = room_for(size) - 1
    if way != _QUICKLY or _has_repeats(plain, size):
        length = call(zstd.packers.compress, context, address(out), room, address(plain), size)
        if 0 < length < size:
            return length
    copy(plain, out, size)
    return size


@inline
def _best_way(framer: Framer, plain: U8, size: int, item: int, thorough: int) -> int:
    """The way for rows like one that the `thorough` level made so long."""
    if thorough > size - size // _WORTH:
        return _QUICKLY
    if size < SHORTEST or not learn(framer, plain, size, item):
        return _THOROUGHLY
    is_short = make_frame(framer, plain, size, item) <= thorough + thorough // _TOLERATED
    return _FRAMED if is_short else _THOROUGHLY


@inline
def _pack_flags(c: Functions, has_data: U8, size: int, plain: U8, out: U8) -> int:
    """The same for `size` bytes of flags, whose bits are inverted and in the opposite order."""
    for byte in range(size):
        flags = np.uint8(0)
        for k in range(8):
            flags = np.uint8(
                flags | pick(has_data[byte] & 1 << k, np.uint8(0), np.uint8(128 >> k))
            )
        plain[byte] = flags
    length = wide(np.int32(call(c.compress, address(plain), address(out), size, size - 1)))
    if length > 0:
        return length
    copy(plain, out, size)
    return size


@kernel
def _code(tile: Tile, c: Functions, zstd: _Zstd, strips: Strips, coded: _Coded) -> None:
    """Take the strip with the tile's number out of the store, and add its rows to `coded`."""
    top, cols = tile.number * strips.height, tile.region_cols
    rows = min(strips.height, tile.region_rows - top)
    stride = 8 * flag_bytes(cols) * strips.recut.item
    cells = new_array(tile, rows * stride, np.uint8)
    move_area(tile, strips.recut, Area(top, 0, rows, cols), cells, stride, False)
    has_data = new_array(tile, flag_bytes(cols), np.uint8)
    plain = new_array(tile, stride, np.uint8)
    lanes = _new_lanes(tile)
    if coded.cells.used[0] == 0:
        coded.way[0] = _UNDECIDED
    for row in range(top, top + rows):
        width = _plain_row(
            strips, at(cells, (row - top) * stride), cols, has_data, lanes, plain
        )
        out, size = at(coded.cells.data, coded.cells.used[0]), width * cols
        length = _pack_cells(zstd, coded.way[0], plain, size, width, at(out, 1))
        out[0] = width if strips.is_whole else PACKED if length < size else PLAIN
        if coded.way[0] == _UNDECIDED:
            coded.way[0] = _best_way(zstd.framer, plain, size, width, length)
        strips.widths[row] = width
        strips.cell_sizes[row] = 1 + length
        coded.cells.used[0] += 1 + length
        out = at(coded.flags.data, coded.flags.used[0])
        strips.flag_sizes[row] = _pack_flags(c, has_data, flag_bytes(cols), plain, out)
        coded.flags.used[0] += strips.flag_sizes[row]
    _join_lanes(lanes, at(strips.figures, tile.number * FIGURES))


def row_coder(tiling: Tiling, maps: Sequence[Strips], rows: int) -> Coder:
    """The means to code runs of up to `rows` rows; a map's cells precede its flags."""
    packers = _Packers()
    packers.held["own"] = thorough, quick = Packer(_THOROUGH), Packer(_QUICK)
    packers.compress = thorough.function
    packers.thorough = thorough.context
    packers.quick = quick.context
    parts = []
    tasks = []
    for strips in maps:
        size = tiling.cols * strips.recut.item
        cells = Part.of(rows * room_for(size), strips.cell_sizes, strips.height)
        flags = Part.of(rows * flag_bytes(tiling.cols), strips.flag_sizes, strips.height)
        parts += [cells, flags]
        coded = _Coded(cells, flags, np.zeros(1, np.int64))
        zstd = _Zstd(packers, Framer.of(size))
        tasks.append(Task(tiling, _code, c_functions(), zstd, strips, coded))
    return Coder(in_one_pass(tasks), parts)
