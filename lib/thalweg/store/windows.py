"""Any window of a layer, as one array."""

import numpy as np

from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, copy, exists
from thalweg.native.types import U8, Array
from thalweg.store.layer import AnyLayer, Layer
from thalweg.store.recut import Area
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find


@kernel
def _copy_part(tile: Tile, layer: AnyLayer, item: int, area: Area, cells: U8) -> None:
    """Copy the cells that a tile has of an area, if it has a block."""
    block, dims = find(tile, layer, tile.number, False), tile.dims
    left, right = max(tile.col, area.left), min(tile.col + tile.cols, area.left + area.cols)
    top, bottom = max(tile.row, area.top), min(tile.row + tile.rows, area.top + area.rows)
    for row in range(top, bottom if exists(block) and left < right else top):
        here = dims.first + (row - tile.row) * dims.stride + left - tile.col
        there = (row - area.top) * area.cols + left - area.left
        copy(at(block, item * here), at(cells, item * there), item * (right - left))


def read_window(layer: Layer, rows: slice, cols: slice) -> Array:
    """A new array, which is `blank` beyond the region."""
    area, tiling = Area.of((rows, cols)), layer.tiling
    found = np.full((area.rows, area.cols), layer.blank, layer.dtype)
    copying = Task(tiling, _copy_part, layer, found.itemsize, area, found.view(np.uint8))
    copying.each(tiling.covering(rows, cols))
    return found
