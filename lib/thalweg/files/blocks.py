"""The blocks of a tiled TIFF: cutting, predicting and compressing them, and their index."""

import functools
import struct
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, item_size, view
from thalweg.native.types import I64, U8, Array
from thalweg.store.recut import Area, Recut, move_area
from thalweg.store.tasks import Task
from thalweg.store.temp import Temp
from thalweg.store.tile import Tile, new_array
from thalweg.system import files

#: The side of a block.
BLOCK = 256
#: TIFF's predictors: none, differences of integers, and differences of the bytes of floats.
PLAIN, DIFFERENCES, FLOATS = 1, 2, 3
#: The tags of the blocks' offsets and sizes, and the bytes in each type of number.
_OFFSETS, _SIZES, _WIDTHS = 324, 325, {3: 2, 4: 4, 16: 8}
_PREDICTED = Temp(np.uint8)


class Coding(NamedTuple):
    """How a file holds the cells of a north-up map."""

    predictor: int
    south_first: int
    east_first: int


@inline
def _code_row(cells: Array, count: int, coding: Coding, out: Array) -> None:
    """Write a block's row, of which `count` cells lie in the region; `cells` is spoilt."""
    for col in range(count // 2 if coding.east_first else 0):
        cells[col], cells[count - 1 - col] = cells[count - 1 - col], cells[col]
    set_all(at(cells, count), BLOCK - count, 0)
    if coding.predictor == PLAIN:
        copy(cells, out, BLOCK)
    elif coding.predictor == DIFFERENCES:
        out[0] = cells[0]
        for col in range(1, BLOCK):
            out[col] = cells[col] - cells[col - 1]
    else:
        planes, size, before = view(out, np.uint8), item_size(cells), 0
        for plane in range(size):
            shift, first = 8 * (size - 1 - plane), at(planes, plane * BLOCK)
            first[0] = (cells[0] >> shift) - before
            for col in range(1, BLOCK):
                first[col] = np.uint8(cells[col] >> shift) - np.uint8(cells[col - 1] >> shift)
            before = cells[BLOCK - 1] >> shift


@inline
def _code_block(cells: Array, area: Area, coding: Coding, out: Array) -> bool:
    """Write a block from an area's cells. Return whether it is whole, and has one value."""
    is_even = area.rows == area.cols == BLOCK and cells[0] == cells[BLOCK * BLOCK - 1]
    row = 0
    while is_even and row < BLOCK:
        differ = cells[0] ^ cells[0]
        for cell in range(row * BLOCK, (row + 1) * BLOCK):
            differ |= cells[cell] ^ cells[0]
        is_even, row = differ == 0, row + 1
    for row in range(1 if is_even else area.rows):
        given = area.rows - 1 - row if coding.south_first else row
        _code_row(at(cells, given * BLOCK), area.cols, coding, at(out, row * BLOCK))
    set_all(at(out, area.rows * BLOCK), (BLOCK - area.rows) * BLOCK, 0)
    return is_even


@kernel
def _predict(tile: Tile, recut: Recut, areas: I64, count: int, coding: Coding, out: U8) -> int:
    """Write `count` blocks in a row, from areas of four words each.

    Returns a bit for each that has one value, of which only the first row is written.
    """
    size, even = BLOCK * BLOCK * recut.item, 0
    cells = new_array(tile, size, np.uint8)
    for i in range(count):
        area = Area(areas[4 * i], areas[4 * i + 1], areas[4 * i + 2], areas[4 * i + 3])
        move_area(tile, recut, area, cells, BLOCK * recut.item, False)
        block = at(out, i * size)
        if recut.item == 8:
            is_even = _code_block(view(cells, np.int64), area, coding, view(block, np.int64))
        elif recut.item == 4:
            is_even = _code_block(view(cells, np.int32), area, coding, view(block, np.int32))
        elif recut.item == 2:
            is_even = _code_block(view(cells, np.int16), area, coding, view(block, np.int16))
        else:
            is_even = _code_block(cells, area, coding, block)
        even |= np.int64(is_even) << i
    return even


def _deflated(block: Array | bytes) -> bytes:
    return bytes(isal_zlib.compress(block, 1))


@functools.lru_cache(maxsize=16)
def _even_block(row: bytes) -> bytes:
    return _deflated(row * BLOCK)


def compressed(tiling: Tiling, recut: Recut, areas: Array, coding: Coding) -> list[bytes]:
    """The blocks of some rows of `Area`, which are taken out of the store."""
    blocks = _PREDICTED(len(areas) * BLOCK * BLOCK * recut.item).reshape(len(areas), BLOCK, -1)
    even = Task(tiling, _predict, recut, areas, len(areas), coding, blocks)(0)
    return [
        _even_block(block[0].tobytes()) if even >> i & 1 else _deflated(block)
        for i, block in enumerate(blocks)
    ]


def write_index(file: int, offsets: Array, sizes: Array) -> None:
    """Enter the blocks into a TIFF that GDAL has made with none."""

    def numbers(form: str, place: int) -> tuple[int, ...]:
        files.read_at(file, data := memoryview(bytearray(struct.calcsize(f"={form}"))), place)
        return struct.unpack(f"={form}", data)

    is_big = numbers("H", 2) == (43,)
    word, size = ("Q", 8) if is_big else ("I", 4)
    (directory,) = numbers(word, size)
    (count,), first = (
        numbers("Q" if is_big else "H", directory),
        directory + (8 if is_big else 2),
    )
    left = {_OFFSETS: offsets, _SIZES: sizes}
    for entry in range(first, first + count * (4 + 2 * size), 4 + 2 * size):
        tag, kind, length, place = numbers(f"HH{word}{word}", entry)
        if (values := left.pop(tag, None)) is not None:
            data = values.astype(f"u{_WIDTHS[kind]}")
            if length != values.size or (data != values).any():
                raise OSError(0, "GDAL has left no room for the index of its blocks")
            files.write_at(
                file,
                data.view(np.uint8).data,
                place if data.nbytes > size else entry + 4 + size,
            )
    if left:
        raise OSError(0, "GDAL has left no index of its blocks")
