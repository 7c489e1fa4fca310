"""Any window of a layer, as one array."""

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, exists
from thalweg.native.types import U8, Array
from thalweg.store.layer import AnyLayer, Layer
from thalweg.store.recut import Area
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, let_go


@inline
def copy_area(tile: Tile, layer: Layer, item: int, area: Area, cells: Array) -> None:
    """Copy what a layer has of an area; a cell is `item` elements of both."""
    dims = tile.dims
    bottom = min(area.top + area.rows, tile.region_rows)
    right = min(area.left + area.cols, tile.region_cols)
    for band in range(max(0, area.top) // dims.h, (bottom - 1) // dims.h + 1):
        for place in range(max(0, area.left) // dims.w, (right - 1) // dims.w + 1):
            block = find(tile, layer, band * dims.across + place, False)
            if not exists(block):
                continue
            top, left = band * dims.h, place * dims.w
            first = max(left, area.left)
            count = max(0, min(left + dims.w, right) - first)
            for row in range(max(top, area.top), min(top + dims.h, bottom)):
                here = dims.first + (row - top) * dims.stride + first - left
                there = (row - area.top) * area.cols + first - area.left
                copy(at(block, item * here), at(cells, item * there), item * count)
            let_go(tile, block)


@kernel
def _copy(tile: Tile, layer: AnyLayer, item: int, area: Area, cells: U8) -> None:
    """See `read_window`."""
    copy_area(tile, layer, item, area, cells)


def read_window(layer: Layer, rows: slice, cols: slice) -> Array:
    """A new array, which is `blank` beyond the region."""
    area = Area.of((rows, cols))
    cells = np.full((area.rows, area.cols), layer.blank, layer.dtype)
    Task(layer.tiling, _copy, layer, cells.itemsize, area, cells.view(np.uint8))(0)
    return cells
