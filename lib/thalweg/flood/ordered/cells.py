"""A terrain in square pages, and the flood that moves over it cell by cell.

A flood's front jumps all over the terrain, so the cells lie in small pages, of which only those
on the front need be in memory. A page holds its cells' keys and then their flow codes. The
codes are inverted, so that a page that was never written is NULL, and a ring of such pages
surrounds the region. A cell's number is its page's, followed by the bits of its row and of its
column.

Before: `Cells.copy` has put each tile into the pages, with `UNSET` in the cells to be flooded,
    and the outlets are in the queue.
After: Each cell that the flood reached points at the neighbour that reached it first, and has
    the key that `rules.enter` gave it.
Cost: Each cell leaves the queue once, and looks at its neighbours. A page whose cells have all
    left is not read again by the flood.
Paper: Gomes et al. (2015), section 3.2.
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.ordered.rules import Flood, enter, is_empty, leave
from thalweg.grid.d8 import (
    NEIGHBOURHOODS,
    NULL,
    UNSET,
    Neighbourhood,
    col_step,
    in_flood_order,
    opposite,
    row_step,
    step,
)
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, lowest_bit, pick, prefetch, view, wide
from thalweg.native.types import U8, U16, Array, Whole
from thalweg.store.cursor import Cursor, page, peek

#: A page has 2**SHIFT cells a side.
SHIFT = 5
_OPEN = UNSET ^ NULL


class _Paging(NamedTuple):
    """How cells lie in pages."""

    #: An empty array of the type of the keys, and the bytes in one.
    like: Whole
    key_bytes: int
    shift: int
    #: The pages in a row.
    across: int
    #: Masks over the flood order, not over directions.
    allowed: Neighbourhood
    #: For each page, its cells that have yet to leave the queue.
    counts: U16


class _Window(NamedTuple):
    """A tile's cells in the region, and the cells in a row of its block."""

    top: int
    left: int
    h: int
    w: int
    stride: int


def page_count(shape: tuple[int, int]) -> tuple[int, int]:
    """The rows and columns of pages of a region, with the ring."""
    return ((shape[0] - 1) >> SHIFT) + 3, ((shape[1] - 1) >> SHIFT) + 3


@inline
def _prefetch_around(context: tuple[Cursor, _Paging], cell: int) -> None:
    """Prefetch what flooding from a cell will touch."""
    cursor, paging = context
    shift = paging.shift
    size = paging.key_bytes
    memory = peek(cursor, cell >> 2 * shift)
    index = cell & ((1 << 2 * shift) - 1)
    for row in range(-1, 2):
        prefetch(at(memory, (index + (row << shift)) * size))
    codes = at(memory, (size << 2 * shift) + index)
    prefetch(at(codes, -(1 << shift)))
    prefetch(at(codes, 1 << shift))


@inline
def _planes(cursor: Cursor, paging: _Paging, number: int, write: bool) -> tuple[Array, U8]:
    """A page's keys and codes."""
    keys = view(page(cursor, number, write), paging.like)
    return keys, view(at(keys, 1 << 2 * paging.shift), np.uint8)


@inline
def _beside(paging: _Paging, cell: int, k: int) -> int:
    shift = paging.shift
    last = (1 << shift) - 1
    row, col = (cell >> shift & last) + row_step(k), (cell & last) + col_step(k)
    number = (cell >> 2 * shift) + (row >> shift) * paging.across + (col >> shift)
    return (number << shift | row & last) << shift | col & last


@kernel
def _advance(cursor: Cursor, paging: _Paging, flood: Flood, most: int) -> int:
    """See `Cells.advance`."""
    shift = paging.shift
    counts = paging.counts
    last = (1 << shift) - 1
    inner = (1 << 2 * shift) - 1
    for done in range(most):
        if is_empty(flood.queue):
            return done
        level, cell = leave(flood, _prefetch_around, (cursor, paging))
        number = cell >> 2 * shift
        row = cell >> shift & last
        col = cell & last
        todo = pick(row & 1, paging.allowed.odd, paging.allowed.even)
        keys, codes = _planes(cursor, paging, number, True)
        inside = (row > 0) & (row < last) & (col > 0) & (col < last)
        if inside:
            waiting = 0
            for j in range(8):
                other = (cell & inner) + step(in_flood_order(j), last + 1)
                waiting |= (codes[other] == _OPEN) << j
            todo &= waiting
        while todo:
            k = in_flood_order(lowest_bit(todo))
            todo &= todo - 1
            other = cell + step(k, last + 1)
            if not inside:
                other = _beside(paging, cell, k)
                # A finished page stays on disk, and may lie in another thread's slot.
                if counts[other >> 2 * shift] == 0:
                    continue
                keys, codes = _planes(cursor, paging, other >> 2 * shift, True)
                if codes[other & inner] != _OPEN:
                    continue
            codes[other & inner] = opposite(k) ^ NULL
            keys[other & inner] = enter(flood, level, wide(keys[other & inner]), other)
        counts[number] -= 1
    return most


@inline
def _count_data(codes: U8, first: int, rows: int, cols: int, stride: int) -> int:
    count = 0
    for row in range(rows):
        for col in range(cols):
            count += codes[first + row * stride + col] != NULL
    return count


@kernel
def _copy(
    cursor: Cursor, paging: _Paging, window: _Window, keys: Whole, codes: U8, put: int
) -> None:
    """Copy a tile's cells into the pages, or back, but for parts with no data."""
    top, left, h, w, stride = window
    shift = paging.shift
    side = 1 << shift
    for down in range(top >> shift, ((top + h - 1) >> shift) + 1):
        for across in range(left >> shift, ((left + w - 1) >> shift) + 1):
            number = (down + 1) * paging.across + across + 1
            row, col = max(top, down * side), max(left, across * side)
            rows = min(top + h, (down + 1) * side) - row
            cols = min(left + w, (across + 1) * side) - col
            here = (row - top + 1) * stride + col - left + 1
            there = (row - down * side) * side + col - across * side
            data = _count_data(codes, here, rows, cols, stride)
            if data == 0:
                continue
            paging.counts[number] += data * put
            page_keys, page_codes = _planes(cursor, paging, number, put != 0)
            for _ in range(rows):
                if put:
                    for i in range(cols):  # Zeros compress well.
                        page_keys[there + i] = keys[here + i] * (codes[here + i] != NULL)
                    for i in range(cols):
                        page_codes[there + i] = codes[here + i] ^ NULL
                else:
                    copy(at(page_keys, there), at(keys, here), cols)
                    for i in range(cols):
                        codes[here + i] = page_codes[there + i] ^ NULL
                here += stride
                there += side


class Cells:
    """The layout of a region's pages, and how many cells of each are still to leave."""

    def __init__(self, tiling: Tiling, dtype: np.dtype[np.generic], neighbours: int) -> None:
        self.tiling = tiling
        self.dtype = dtype
        down, self.across = page_count((tiling.rows, tiling.cols))
        self.page_bytes = (dtype.itemsize << 2 * SHIFT) + max(8, 1 << 2 * SHIFT)
        #: The coarse grid of Gomes et al. (2015), section 3.2.3.
        self.counts = np.zeros(down * self.across, np.uint16)
        masks = [
            sum((mask >> in_flood_order(j) & 1) << j for j in range(8))
            for mask in NEIGHBOURHOODS[neighbours]
        ]
        like = np.empty(0, dtype)
        allowed = Neighbourhood(*masks)
        self._paging = _Paging(like, dtype.itemsize, SHIFT, self.across, allowed, self.counts)

    def number(self, position: Array) -> Array:
        """The numbers of cells, from their places in row-major order."""
        row, col = np.divmod(position, self.tiling.cols)
        last = (1 << SHIFT) - 1
        pages = ((row >> SHIFT) + 1) * self.across + (col >> SHIFT) + 1
        return np.asarray((pages << SHIFT | row & last) << SHIFT | col & last)

    def page_of(self, cells: Array) -> Array:
        """The pages of cells."""
        return cells >> 2 * SHIFT

    def copy(self, cursor: Cursor, tile: int, keys: Array, codes: Array, put: bool) -> None:
        """Move a tile's blocks in, once, or out. Either way `codes` must have its NULL."""
        rows, cols = self.tiling.window(tile)
        where = rows.start, cols.start, rows.stop - rows.start, cols.stop - cols.start
        _copy(cursor, self._paging, _Window(*where, keys.shape[1]), keys, codes, put)

    def advance(self, cursor: Cursor, flood: Flood, most: int) -> int:
        """Flood up to `most` cells, pointing each neighbour at its cell; return how many."""
        return _advance(cursor, self._paging, flood, most)
