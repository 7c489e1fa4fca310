"""Coding a map's cells as rows, a *strip* of them at a time, and finding their range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.form import PACKED, PLAIN, flag_bytes
from thalweg.gis.rows.frames import Framer
from thalweg.gis.rows.packing import (
    UNDECIDED,
    Zstd,
    new_packers,
    pack_cells,
    pack_flags,
    room_for,
)
from thalweg.gis.rows.plain import (
    FIGURES,
    GREATEST,
    LEAST,
    Cells,
    join_lanes,
    measure_row,
    new_lanes,
    write_plain,
)
from thalweg.gis.rows.spans import Spans, find_spans, room_for_edges, span_of
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at
from thalweg.native.types import F64, I64, U8
from thalweg.store.codec import Functions, c_functions
from thalweg.store.recut import Area, Recut, is_void, move_area
from thalweg.store.tasks import Task, in_one_pass
from thalweg.store.tile import Tile, new_array
from thalweg.transfer.appending import Coder, Part

#: A shorter gap, in eights of cells, would save less than it costs.
_LEAST_GAP = 4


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


class _Coded(NamedTuple):
    """The coded rows of both files."""

    cells: Part
    flags: Part


@inline
def _take_strip(tile: Tile, recut: Recut, top: int, rows: int, cells: U8, stride: int) -> Spans:
    """Take some rows out of the store. Only the spans that it returns are set in `cells`."""
    cols = tile.region_cols
    side = tile.dims.w
    marks = set_all(new_array(tile, flag_bytes(cols), np.uint8), flag_bytes(cols), 0)
    for left in range(0, cols, side):
        width = min(side, cols - left)
        if not is_void(tile, recut, Area(top, left, rows, width)):
            set_all(at(marks, left >> 3), flag_bytes(left + width) - (left >> 3), 255)
    edges = new_array(tile, room_for_edges(cols), np.int64)
    spans = Spans(edges, find_spans(marks, cols, 1, edges))
    for which in range(spans.number):
        first, width = span_of(spans, which)
        left = first // side * side
        right = min(cols, (first + width + side - 1) // side * side)
        area = Area(top, left, rows, right - left)
        move_area(tile, recut, area, at(cells, left * recut.item), stride, False)
    return spans


@kernel
def _code(tile: Tile, c: Functions, zstd: Zstd, strips: Strips, coded: _Coded) -> None:
    """Take the strip with the tile's number out of the store, and add its rows to `coded`."""
    top = tile.number * strips.height
    cols = tile.region_cols
    item = strips.recut.item
    rows = min(strips.height, tile.region_rows - top)
    stride = 8 * flag_bytes(cols) * item
    cells = new_array(tile, rows * stride, np.uint8)
    taken = _take_strip(tile, strips.recut, top, rows, cells, stride)
    has_data = set_all(new_array(tile, flag_bytes(cols), np.uint8), flag_bytes(cols), 0)
    edges = new_array(tile, room_for_edges(cols), np.int64)
    plain = new_array(tile, stride, np.uint8)
    lanes = new_lanes(tile)
    if coded.cells.used[0] == 0:
        zstd.method[0] = UNDECIDED
    for row in range(top, top + rows):
        given = Cells(at(cells, (row - top) * stride), item, strips.is_whole)
        measure_row(given, taken, has_data, lanes)
        spans = Spans(edges, find_spans(has_data, cols, _LEAST_GAP, edges))
        width = write_plain(given, spans, plain)
        out = at(coded.cells.data, coded.cells.used[0])
        length = pack_cells(zstd, plain, width, spans, at(out, 1))
        out[0] = width if strips.is_whole else PACKED if length < width * cols else PLAIN
        strips.widths[row] = width
        strips.cell_sizes[row] = 1 + length
        coded.cells.used[0] += 1 + length
        out = at(coded.flags.data, coded.flags.used[0])
        strips.flag_sizes[row] = pack_flags(c, has_data, flag_bytes(cols), plain, out)
        coded.flags.used[0] += strips.flag_sizes[row]
    join_lanes(lanes, at(strips.figures, tile.number * FIGURES))


def row_coder(tiling: Tiling, maps: Sequence[Strips], rows: int) -> Coder:
    """The means to code runs of up to `rows` rows; a map's cells precede its flags."""
    packers = new_packers()
    parts = []
    tasks = []
    for strips in maps:
        size = tiling.cols * strips.recut.item
        cells = Part.of(rows * room_for(size), strips.cell_sizes, strips.height)
        flags = Part.of(rows * flag_bytes(tiling.cols), strips.flag_sizes, strips.height)
        parts += [cells, flags]
        zstd = Zstd(packers, Framer.of(size), np.zeros(1, np.int64))
        tasks.append(Task(tiling, _code, c_functions(), zstd, strips, _Coded(cells, flags)))
    return Coder(in_one_pass(tasks), parts)
