"""A row as it is before it is compressed, its flags, and the figures of its values."""

from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.form import flag_bytes
from thalweg.gis.rows.spans import Spans, span_of
from thalweg.grid.formats import NULL_INT
from thalweg.native.arrays import copy_swapped, set_all
from thalweg.native.eights import eight_at, exceeding, put_eight, where
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, bit_length, pick, view, wide
from thalweg.native.types import F64, I32, U8, Array
from thalweg.store.tile import Tile, new_array

#: What is kept of a map's values, and how many numbers those are.
LEAST, GREATEST, SUM, SQUARES, COUNT, FIGURES = range(6)


class Cells(NamedTuple):
    """A row of a map, with room up to a multiple of eight cells."""

    data: U8
    #: The bytes in a cell, and whether it is a whole number.
    item: int
    is_whole: int


@inline
def new_lanes(tile: Tile) -> F64:
    """Eight of each figure, for no cells yet."""
    lanes = set_all(new_array(tile, 8 * FIGURES, np.float64), 8 * FIGURES, 0.0)
    set_all(at(lanes, 8 * LEAST), 8, np.inf)
    set_all(at(lanes, 8 * GREATEST), 8, -np.inf)
    return lanes


@inline
def join_lanes(lanes: F64, figures: F64) -> None:
    """Make one of each figure; the sums are added to what `figures` has."""
    figures[LEAST] = np.inf
    figures[GREATEST] = -np.inf
    for lane in range(8):
        figures[LEAST] = min(figures[LEAST], lanes[8 * LEAST + lane])
        figures[GREATEST] = max(figures[GREATEST], lanes[8 * GREATEST + lane])
        for figure in range(SUM, FIGURES):
            figures[figure] += lanes[8 * figure + lane]


@inline
def _measure_span(cells: Array, is_whole: bool, cols: int, has_data: U8, lanes: F64) -> None:
    least = eight_at(at(lanes, 8 * LEAST))
    greatest = eight_at(at(lanes, 8 * GREATEST))
    total = eight_at(at(lanes, 8 * SUM))
    squares = eight_at(at(lanes, 8 * SQUARES))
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


@outline
def measure_row(row: Cells, spans: Spans, has_data: U8, lanes: F64) -> None:
    """Mark the cells in some spans that are not NULL, a bit for each; add them to `lanes`."""
    for which in range(spans.number):
        first, cols = span_of(spans, which)
        cells = at(row.data, first * row.item)
        marks = at(has_data, first >> 3)
        if row.is_whole:
            _measure_span(view(cells, np.int32), True, cols, marks, lanes)
        elif row.item == 4:
            _measure_span(view(cells, np.float32), False, cols, marks, lanes)
        else:
            _measure_span(view(cells, np.float64), False, cols, marks, lanes)


@inline
def _zero_for_null(cells: Array, is_whole: bool, cols: int) -> None:
    for col in range(cols):
        is_null = cells[col] == NULL_INT if is_whole else cells[col] != cells[col]
        cells[col] = pick(is_null, np.uint8(0), cells[col])


@inline
def _narrow(cells: I32, width: int, cols: int, plain: U8) -> None:
    for col in range(cols):
        for byte in range(width):
            plain[col * width + byte] = cells[col] >> 8 * (width - 1 - byte) & 255


@inline
def _width_of(cells: I32, spans: Spans) -> int:
    """The fewest bytes that hold each of some whole numbers, whose NULL becomes 0."""
    used = np.int32(1)
    for which in range(spans.number):
        first, cols = span_of(spans, which)
        part = at(cells, first)
        _zero_for_null(part, True, cols)
        for col in range(cols):
            used = np.int32(used | part[col])
    return min(4, (bit_length(wide(used)) + 7) >> 3)


@inline
def _whole_numbers(cells: I32, width: int, cols: int, plain: U8) -> None:
    """Write whole numbers in `width` bytes. A constant width makes a faster loop."""
    if width == 1:
        _narrow(cells, 1, cols, plain)
    elif width == 2:
        _narrow(cells, 2, cols, plain)
    elif width == 3:
        _narrow(cells, 3, cols, plain)
    else:
        for col in range(cols):
            cells[col] = pick(cells[col] < 0, np.int32(-cells[col] | NULL_INT), cells[col])
        copy_swapped(cells, cols, view(plain, np.int32))


@outline
def write_plain(row: Cells, spans: Spans, plain: U8) -> int:
    """Write a row's spans as its file has them, and return the bytes in a cell there.

    The row is spoilt, and the gaps in `plain` are left as they were.
    """
    width = _width_of(view(row.data, np.int32), spans) if row.is_whole else row.item
    for which in range(spans.number):
        first, cols = span_of(spans, which)
        cells = at(row.data, first * row.item)
        out = at(plain, first * width)
        if row.is_whole:
            _whole_numbers(view(cells, np.int32), width, cols, out)
        elif row.item == 4:
            _zero_for_null(view(cells, np.float32), False, cols)
            copy_swapped(view(cells, np.int32), cols, view(out, np.int32))
        else:
            _zero_for_null(view(cells, np.float64), False, cols)
            copy_swapped(view(cells, np.int64), cols, view(out, np.int64))
    return width
