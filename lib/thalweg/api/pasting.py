"""Copying tiles into and out of an array in memory, with no Python between them."""

from typing import Any

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.metadata.layout import Layout
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, copy
from thalweg.native.types import U8, Array
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import Tile, values_of
from thalweg.store.values import AnyValues


@kernel
def _paste(tile: Tile, values: AnyValues, item: int, whole: U8) -> None:
    """Copy a tile's cells, of `item` bytes each, to their place in the region."""
    cells = at(values_of(tile, values), tile.dims.first * item)
    for row in range(tile.rows):
        place = (tile.row + row) * tile.region_cols + tile.col
        own = at(cells, row * tile.dims.stride * item)
        copy(own, at(whole, place * item), tile.cols * item)


@kernel
def _cut(tile: Tile, out: U8, item: int, whole: U8) -> None:
    """The reverse of `_paste`."""
    cells = at(out, tile.dims.first * item)
    for row in range(tile.rows):
        place = (tile.row + row) * tile.region_cols + tile.col
        own = at(cells, row * tile.dims.stride * item)
        copy(at(whole, place * item), own, tile.cols * item)


def is_plain(array: Any, layout: Layout) -> bool:
    """Whether an array is in memory, row by row from the north-west."""
    is_turned = layout.transposed or layout.south_first or layout.east_first
    return type(array) is np.ndarray and array.flags.c_contiguous and not is_turned


def pasting(values: Typed, array: Array) -> Task[None]:
    """A task that copies a map into a plain array of its type."""
    return Task(values.tiling, _paste, values, array.itemsize, array.reshape(-1).view(np.uint8))


def cutting(tiling: Tiling, array: Array) -> Typed:
    """A plain array as a map."""
    return Computed(tiling, array.dtype, _cut, array.itemsize, array.reshape(-1).view(np.uint8))
