"""A user's polygons as a map of labels."""

import functools

import numpy as np

from thalweg.grid.frame import Lines
from thalweg.grid.insides import insides, spread
from thalweg.grid.strokes import strokes
from thalweg.native.kernel import kernel
from thalweg.native.types import I32, I64, Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes

#: In cells. Streams that were traced from a raster run through its corners, but for rounding.
_NEAR_A_CORNER = 0.05


@kernel
def _paint(runs: I64, count: int, block: I32) -> None:
    """Each run is a label, a first cell and a length. Of several labels the least wins."""
    for run in range(count):
        label = runs[3 * run]
        first = runs[3 * run + 1]
        for cell in range(first, first + runs[3 * run + 2]):
            if block[cell] == 0 or label < block[cell]:
                block[cell] = label


def _paint_tile(runs: Notes, labels: Layer, tile: int) -> None:
    if (own := runs.find(tile)) is not None:
        block = labels.full()
        _paint(own, own.size // 3, block)
        labels.put(tile, block)


def painted(work: Work, rings: Lines, labels: Array) -> Layer:
    """A map with the label of each polygon on its cells, and 0 elsewhere.

    `labels` has one for each ring.
    """
    tiling = work.tiling
    runs = work.notes(np.int64)
    layer = work.layer(np.int32, 0, halo=True)
    for chunk in insides(rings, (tiling.rows, tiling.cols)):
        assert rings.polygons is not None
        polygons, rows, starts, stops = chunk.T
        first = starts // tiling.width
        places, members = spread(first, (stops - 1) // tiling.width + 1 - first)
        lefts = np.maximum(starts[members], places * tiling.width)
        rights = np.minimum(stops[members], (places + 1) * tiling.width)
        tiles, cells = tiling.find(rows[members], lefts)
        own = labels[np.searchsorted(rings.polygons, polygons[members])]
        parts = np.column_stack([own, cells, rights - lefts])
        for tile, some in groups(tiles):
            runs.extend(tile, parts[some].ravel())
    work.each_tile(functools.partial(_paint_tile, runs, layer))
    return layer


def _mark_tile(inside: Layer, crossed: Notes, tile: int) -> Array:
    block = inside.get(tile) > 0
    if (cells := crossed.find(tile)) is not None:
        block.put(cells, True)
    return block


def touched(work: Work, lines: Lines) -> Layer:
    """A map that is 1 on the cells that lines pass through or polygons cover."""
    tiling = work.tiling
    crossed = work.notes(np.int64)
    open_lines = lines.only(~lines.is_ring)
    shape = tiling.rows, tiling.cols
    for stroke in strokes(open_lines, shape, diagonal=True, near=_NEAR_A_CORNER):
        tiles, cells = tiling.find(*stroke.cells.T)
        for tile, some in groups(tiles):
            crossed.extend(tile, cells[some])
    rings = lines.only(lines.is_ring)
    inside = painted(work, rings, np.ones(len(rings), np.int64))
    return work.keep(functools.partial(_mark_tile, inside, crossed), np.uint8, 0)
