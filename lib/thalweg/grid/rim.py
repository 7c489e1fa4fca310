"""The rim of a tile, which is its outermost cells, and the numbering of rim cells.

A rim is listed as top row, bottom row, left column, right column. A corner is in
the list twice, and only its first place counts. Over the region, place ``p`` of
tile ``t`` is *node* ``t * rim_size + p``.
"""

import functools

import numpy as np

from thalweg.grid.d8 import COL_STEP, ROW_STEP, col_step, row_step
from thalweg.native.kernel import Array, inline

#: In `cell_table`: a cell on the rim of a tile, and one in its halo. The low byte is
#: the row in the tile or, in the halo, the bit of the neighbour that owns the cell.
RIM, HALO = 256, 512


@functools.lru_cache(maxsize=4)
def cell_table(height: int, width: int) -> Array:
    """Where each cell of a block lies; see `RIM` and `HALO`."""
    table = np.empty((height + 2, width + 2), np.uint16)
    table[1:-1] = RIM + np.arange(height)[:, None]
    table[2:-2, 2:-2] -= RIM
    part = {-1: slice(0, 1), 0: slice(1, -1), 1: slice(-1, None)}
    for k in range(8):
        table[part[ROW_STEP[k]], part[COL_STEP[k]]] = HALO + (1 << k)
    return table


@inline
def rim_size(h: int, w: int) -> int:
    """The length of a rim's list."""
    return 2 * (h + w)


@inline
def rim_place(row: int, col: int, h: int, w: int) -> int:
    """The place of a rim cell, given its row and column in the tile."""
    if row == 0:
        return col
    if row == h - 1:
        return w + col
    return 2 * w + row if col == 0 else 2 * w + h + row


@functools.lru_cache(maxsize=4)
def first_places(h: int, w: int) -> Array:
    """For each place, the first place of its cell."""
    cells = [(row, col) for row in (0, h - 1) for col in range(w)]
    cells += [(row, col) for col in (0, w - 1) for row in range(h)]
    return np.array([rim_place(row, col, h, w) for row, col in cells])


@inline
def place_of(cell: int, h: int, w: int) -> int:
    """The place of a rim cell, given its index in the block."""
    return rim_place(cell // (w + 2) - 1, cell % (w + 2) - 1, h, w)


@inline
def rim_cell(place: int, h: int, w: int) -> int:
    """The block index of a place, or -1 for a place that does not count."""
    if place < 2 * w:
        row, col = (0, place) if place < w else (h - 1, place - w)
    else:
        row, col = (place - 2 * w, 0) if place < 2 * w + h else (place - 2 * w - h, w - 1)
    return (row + 1) * (w + 2) + col + 1 if rim_place(row, col, h, w) == place else -1


@inline
def node_beside(tile: int, across: int, cell: int, k: int, h: int, w: int) -> int:
    """The node of a cell's neighbour `k`, which lies in another tile."""
    row, col = cell // (w + 2) - 1 + row_step(k), cell % (w + 2) - 1 + col_step(k)
    other = tile + row // h * across + col // w
    return other * rim_size(h, w) + rim_place(row % h, col % w, h, w)
