"""The rivers of a tile with the mouths of their tributaries, as lists of items.

A river is listed from its mouth, each cell followed by its tributary mouths, and goes on into
the donor with the largest area. A cell that follows another with no tributary between them
always shares its code, so only the first of such a *run* is listed.

An *item* is two words: an area, and ``pointer << 19 | cell << 3 | kind``. A *pointer* names
an item, as ``tile << 18 | index``. A tile's list starts with a jump for each place on its rim,
so that a river can point into the next tile without knowing that tile's list.

Before: Each cell's donors and drainage area are known, and so are the areas of donors in the
    halo.
After: Each river that leaves the tile, ends in it or carries water from another tile is listed.
    Any other tributary of those is one `LOCAL` item, unless all rivers are asked for.
Cost: Constant work for each cell of a listed river.
Paper: Arge et al. (2006), section 2, which calls these lists augmented rivers.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, Dims, node_beside, rim_cell
from thalweg.grid.d8 import step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import bits, lowest_bit, pick, wide
from thalweg.native.types import F64, I64, U8, Array
from thalweg.store.layer import Notes
from thalweg.store.temp import Temp
from thalweg.tree.order import END, Paths, leaves_tile

#: A run of river cells; a tributary that lies in this tile and is not listed; one that
#: is listed at its pointer; the river goes on at the pointer; the river ends.
RUN, LOCAL, SIDE, JUMP, STOP = range(5)
INDEX_BITS, POINTER_SHIFT = 18, 19
_ITEMS = Temp(np.int64)


class Lists(NamedTuple):
    """The lists of all tiles, or of all groups of them."""

    items: Notes
    #: Rows of area, position and pointer. A root's river starts after the item at that pointer.
    roots: Notes
    #: The words in each list, the number of all roots, and the bits of a pointer's index.
    sizes: list[int]
    root_count: int
    bits: int


class Land(NamedTuple):
    """What listing the rivers of a tile needs."""

    dims: Dims
    tile: int
    #: For each cell, the mask of its donors, and its drainage area; the halo has its donors'.
    donors: U8
    area: F64
    #: The area of a cell in each row.
    rows: F64
    #: The least area of a tributary that may be chosen.
    threshold: float


@inline
def tag(kind: int, cell: int, pointer: int) -> int:
    """An item's second word."""
    return pointer << POINTER_SHIFT | cell << 3 | kind


@inline
def cell_of(word: int) -> int:
    """The block index in an item's second word."""
    return word >> 3 & 0xFFFF


@inline
def pointer_of(word: int) -> int:
    """The pointer in an item's second word."""
    return word >> POINTER_SHIFT


@inline
def _put(items: I64, count: int, area: int, word: int) -> int:
    items[2 * count] = area
    items[2 * count + 1] = word
    return count + 1


@inline
def _weight(area: float, threshold: float) -> int:
    """A tributary's area as bits, inverted if it is too small to be chosen."""
    return pick(area >= threshold, bits(area), ~bits(area))


@inline
def _pointer_beside(land: Land, cell: int, k: int) -> int:
    other, place = divmod(node_beside(land.dims, land.tile, cell, k), land.dims.rim)
    return other << INDEX_BITS | place


@inline
def list_river(land: Land, cell: int, note: int, items: I64, count: int) -> int:
    """Append the river above a cell, with `note` as the pointer of its local tributaries."""
    dims, _, donors, area, rows, threshold = land
    stride = dims.stride
    where = dims.where
    run = count
    own = 0.0
    count = _put(items, count, 0, tag(RUN, cell, 0))
    while True:
        own += rows[where[cell] & 255]
        items[2 * run] = bits(own)
        mask = wide(donors[cell])
        if mask == 0:
            return _put(items, count, 0, STOP)
        main = lowest_bit(mask)
        rest = mask & (mask - 1)
        while rest:
            k = lowest_bit(rest)
            rest &= rest - 1
            main = pick(area[cell + step(k, stride)] > area[cell + step(main, stride)], k, main)
        rest = mask & ~(1 << main)
        while rest:
            k = lowest_bit(rest)
            rest &= rest - 1
            other = cell + step(k, stride)
            word = tag(LOCAL, other, note)
            if where[other] & HALO:
                word = tag(SIDE, 0, _pointer_beside(land, cell, k))
            count = _put(items, count, _weight(area[other], threshold), word)
        if where[cell + step(main, stride)] & HALO:
            pointer = _pointer_beside(land, cell, main)
            return _put(items, count, 0, tag(JUMP, 0, pointer))
        cell += step(main, stride)
        if mask & (mask - 1):
            run = count
            own = 0.0
            count = _put(items, count, 0, tag(RUN, cell, 0))


@inline
def _mark_trunks(land: Land, paths: Paths, trunk: U8) -> None:
    """Mark the cells that water from another tile passes."""
    dims = land.dims
    trunk[END] = 1
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        fed = False
        for k in range(8 * (cell >= 0)):
            is_donor = land.donors[cell] >> k & 1 != 0
            fed |= is_donor and dims.where[cell + step(k, dims.stride)] >= HALO
        while fed and not trunk[cell]:
            trunk[cell] = 1
            cell = wide(paths.to[cell])


@kernel
def _list_trunks(
    land: Land, paths: Paths, roots: I64, root_count: int, trunk: U8, items: I64
) -> int:
    """List what leaves the tile, what ends in it, and their `trunk` tributaries; count items.

    A root's river is preceded by an item that has it as a tributary; the cell in
    `roots` is replaced by that item's pointer.
    """
    _mark_trunks(land, paths, trunk)
    first = land.tile << INDEX_BITS
    rim = land.dims.rim
    scanned = count = rim
    for mouth in range(rim + root_count):
        if mouth < rim:
            cell = rim_cell(land.dims, mouth)
            _put(items, mouth, 0, STOP)
            if cell < 0 or not leaves_tile(paths, cell):
                continue
            _put(items, mouth, 0, tag(JUMP, 0, first + count))
        else:
            cell = roots[mouth - rim]
            roots[mouth - rim] = first + count
            word = tag(SIDE, 0, first + count + 1)
            count = _put(items, count, _weight(land.area[cell], land.threshold), word)
        count = list_river(land, cell, 0, items, count)
        while scanned < count:
            word = items[2 * scanned + 1]
            if word & 7 == LOCAL and trunk[cell_of(word)]:
                items[2 * scanned + 1] = tag(SIDE, 0, first + count)
                count = list_river(land, cell_of(word), 0, items, count)
            scanned += 1
    return count


def room_for_items(dims: Dims) -> Array:
    """Space for the longest list: a tributary, a run and an end for every cell."""
    return _ITEMS(2 * (3 * dims.size + 2 * dims.rim + 16))


def list_trunks(
    land: Land, paths: Paths, roots: Array, everything: bool
) -> tuple[Array, Array]:
    """The items of the rivers that matter beyond the tile, and the pointers of `roots`."""
    trunk = np.full(land.dims.size, everything, np.uint8)
    items = room_for_items(land.dims)
    pointers = roots.copy()
    count = _list_trunks(land, paths, pointers, pointers.size, trunk, items)
    return items[: 2 * count].copy(), pointers
