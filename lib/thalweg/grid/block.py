"""The layout of a *block*: a tile's cells inside a halo one cell wide, as a flat array.

    h h h h h h
    h r r r r h      h: the halo, which holds copies of the neighbouring tiles' cells
    h r . . r h      r: the rim, which is the tile's own outermost cells
    h r r r r h
    h h h h h h

The rim is listed as top row, bottom row, left column, right column. A corner is in the list
twice, and only its first place counts. Over the region, place ``p`` of tile ``t`` is *node*
``t * dims.rim + p``.
"""

import functools
from typing import NamedTuple

import numpy as np

from thalweg.grid.d8 import COL_STEP, ROW_STEP, col_step, row_step
from thalweg.native.kernel import inline
from thalweg.native.types import U16, Array

#: In `Dims.where`: a cell on the rim, and one in the halo. The low byte is the row in the
#: tile or, in the halo, the bit of the neighbouring tile that owns the cell.
RIM, HALO = 256, 512


class Dims(NamedTuple):
    """All that a kernel needs to know of a tiling."""

    #: The rows and columns of a tile.
    h: int
    w: int
    #: The cells in a row of a block, and in all of it.
    stride: int
    size: int
    #: ``range(first, end)`` has the tile's cells and the halo between its rows. Each of
    #: those has eight neighbours in the block, so a stencil can run over it in one loop.
    first: int
    end: int
    #: The length of the rim's list.
    rim: int
    #: The tiles in a band.
    across: int
    #: Where each cell lies; see `RIM` and `HALO`.
    where: U16


@functools.lru_cache(maxsize=4)
def dims_of(h: int, w: int, across: int) -> Dims:
    """The dimensions of tiles of `h` by `w` cells."""
    where = np.empty((h + 2, w + 2), np.uint16)
    where[1:-1] = RIM + np.arange(h)[:, None]
    where[2:-2, 2:-2] -= RIM
    part = {-1: slice(0, 1), 0: slice(1, -1), 1: slice(-1, None)}
    for k in range(8):
        where[part[ROW_STEP[k]], part[COL_STEP[k]]] = HALO + (1 << k)
    size = where.size
    return Dims(h, w, w + 2, size, w + 3, size - w - 3, rim_length(h, w), across, where.ravel())


@inline
def row_cells(dims: Dims, row: int) -> range:
    """The cells in a row of the tile, which counts from 0."""
    start = (row + 1) * dims.stride + 1
    return range(start, start + dims.w)


@inline
def rim_cells(dims: Dims, row: int) -> range:
    """Those of `row_cells` that are on the rim."""
    start = (row + 1) * dims.stride + 1
    apart = 1 if row == 0 or row == dims.h - 1 else max(1, dims.w - 1)
    return range(start, start + dims.w, apart)


@inline
def halo_start(h: int, w: int, down: int, right: int) -> int:
    """The first halo cell that belongs to the tile one step `down` and `right`."""
    row = 1 if down == 0 else (h + 1) * (down > 0)
    col = 1 if right == 0 else (w + 1) * (right > 0)
    return row * (w + 2) + col


@inline
def _rim_place(row: int, col: int, h: int, w: int) -> int:
    if row == 0:
        return col
    if row == h - 1:
        return w + col
    return 2 * w + row if col == 0 else 2 * w + h + row


def rim_length(h: int, w: int) -> int:
    """The places on the rim of a tile of `h` by `w` cells."""
    return 2 * (h + w)


def rim_positions(h: int, w: int) -> tuple[Array, Array]:
    """The row and the column of each place."""
    rows = np.r_[np.repeat([0, h - 1], w), np.arange(h), np.arange(h)]
    return rows, np.r_[np.arange(w), np.arange(w), np.repeat([0, w - 1], h)]


def rim_places(rows: Array, cols: Array, h: int, w: int) -> Array:
    """The first places of some cells of the rim."""
    sides = [rows == 0, rows == h - 1, cols == 0]
    return np.select(sides, [cols, w + cols, 2 * w + rows], 2 * w + h + rows)


@functools.lru_cache(maxsize=8)
def first_places(h: int, w: int) -> Array:
    """For each place, the first place of its cell."""
    return rim_places(*rim_positions(h, w), h, w)


@inline
def place_of(dims: Dims, cell: int) -> int:
    """The place of a rim cell."""
    return _rim_place(cell // dims.stride - 1, cell % dims.stride - 1, dims.h, dims.w)


@inline
def rim_cell(dims: Dims, place: int) -> int:
    """The cell at a place, or -1 for a place that does not count."""
    h, w = dims.h, dims.w
    if place < 2 * w:
        row, col = (0, place) if place < w else (h - 1, place - w)
    else:
        row, col = (place - 2 * w, 0) if place < 2 * w + h else (place - 2 * w - h, w - 1)
    return (row + 1) * dims.stride + col + 1 if _rim_place(row, col, h, w) == place else -1


@inline
def node_beside(dims: Dims, tile: int, cell: int, k: int) -> int:
    """The node of a cell's neighbour `k`, which lies in another tile."""
    h, w = dims.h, dims.w
    row = cell // dims.stride - 1 + row_step(k)
    col = cell % dims.stride - 1 + col_step(k)
    other_tile = tile + row // h * dims.across + col // w
    return other_tile * dims.rim + _rim_place(row % h, col % w, h, w)
