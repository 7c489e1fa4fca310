"""The augmented rivers of a tile, as lists of items.

A river is listed from its mouth, each cell followed by its tributary mouths. A cell
that follows another with no tributary between them always shares its code, so only the
first of such a *run* is listed.

An item is two words: an area, and ``link << 19 | cell << 3 | kind``. A *link* names an
item as ``tile << 18 | index``. A tile's list starts with a jump for each place on its
rim, so that a river can link into the next tile without knowing that tile's list.
"""

from dataclasses import dataclass

import numpy as np

from thalweg.accumulate.trace import END, Paths, leaves_tile
from thalweg.grid.d8 import NULL, OUT, step, with_neighbour
from thalweg.grid.rim import HALO, cell_table, node_beside, rim_cell, rim_size
from thalweg.native.kernel import F64, I64, U8, U16, Array, inline, kernel
from thalweg.native.primitives import bits, lowest_bit, pick, wide
from thalweg.store.temp import temp

#: A run of river cells; a tributary that lies in this tile and is not listed; one that
#: is listed at its link; the river goes on at the link; the river ends.
RUN, LOCAL, SIDE, JUMP, STOP = range(5)
INDEX_BITS = 18
#: For kernels: donor masks, areas, `cell_table`, the area of a cell in each row, the
#: threshold, the tile's height and width, its number and the tiles in a band.
Land = tuple[U8, F64, U16, F64, float, int, int, int, int]


@inline
def tag(kind: int, cell: int, link: int) -> int:
    """An item's second word."""
    return link << 19 | cell << 3 | kind


@inline
def cell_of(word: int) -> int:
    """The block index in an item's second word."""
    return word >> 3 & 0xFFFF


@inline
def link_of(word: int) -> int:
    """The link in an item's second word."""
    return word >> 19


@inline
def _put(items: I64, count: int, area: int, word: int) -> int:
    items[2 * count], items[2 * count + 1] = area, word
    return count + 1


@inline
def _weight(area: float, threshold: float) -> int:
    """A tributary's area as bits, inverted if it is too small to be chosen."""
    return pick(area >= threshold, bits(area), ~bits(area))


@inline
def _link_beside(tile: int, across: int, cell: int, k: int, h: int, w: int) -> int:
    other, place = divmod(node_beside(tile, across, cell, k, h, w), rim_size(h, w))
    return other << INDEX_BITS | place


@inline
def list_river(land: Land, cell: int, note: int, items: I64, count: int) -> int:
    """Append the river above a cell, with `note` as the link of its local tributaries."""
    donors, area, cells, rows, threshold, h, w, tile, across = land
    stride = w + 2
    run, own = count, 0.0
    count = _put(items, count, 0, tag(RUN, cell, 0))
    while True:
        own += rows[cells[cell] & 255]
        items[2 * run] = bits(own)
        mask = wide(donors[cell])
        if mask == 0:
            return _put(items, count, 0, STOP)
        main, rest = lowest_bit(mask), mask & (mask - 1)
        while rest:
            k, rest = lowest_bit(rest), rest & (rest - 1)
            main = pick(area[cell + step(k, stride)] > area[cell + step(main, stride)], k, main)
        rest = mask & ~(1 << main)
        while rest:
            k, rest = lowest_bit(rest), rest & (rest - 1)
            other = cell + step(k, stride)
            word = tag(LOCAL, other, note)
            if cells[other] & HALO:
                word = tag(SIDE, 0, _link_beside(tile, across, cell, k, h, w))
            count = _put(items, count, _weight(area[other], threshold), word)
        if cells[cell + step(main, stride)] & HALO:
            link = _link_beside(tile, across, cell, main, h, w)
            return _put(items, count, 0, tag(JUMP, 0, link))
        cell += step(main, stride)
        if mask & (mask - 1):
            run, own = count, 0.0
            count = _put(items, count, 0, tag(RUN, cell, 0))


@kernel
def _donors(codes: U8, h: int, w: int, donors: U8) -> None:
    stride = w + 2
    for cell in range(stride + 1, (h + 1) * stride - 1):
        mask = np.uint8(0)
        for k in range(8):
            mask = with_neighbour(mask, k, codes[cell + step(k, stride)] == k ^ 4)
        donors[cell] = mask


@inline
def _mark_trunks(donors: U8, cells: U16, to: U16, h: int, w: int, trunk: U8) -> None:
    """Mark the cells that water from another tile passes."""
    trunk[END] = 1
    for place in range(rim_size(h, w)):
        cell = rim_cell(place, h, w)
        fed = False
        for k in range(8 * (cell >= 0)):
            fed |= donors[cell] >> k & 1 != 0 and cells[cell + step(k, w + 2)] >= HALO
        while fed and not trunk[cell]:
            trunk[cell] = 1
            cell = wide(to[cell])


@kernel
def _list_trunks(
    donors: U8,
    area: F64,
    cells: U16,
    rows: F64,
    threshold: float,
    h: int,
    w: int,
    tile: int,
    across: int,
    codes: U8,
    to: U16,
    roots: I64,
    root_count: int,
    trunk: U8,
    items: I64,
) -> int:
    """List what leaves the tile, what ends in it, and their `trunk` tributaries.

    A root's river is preceded by an item that has it as a tributary; the cell in
    `roots` is replaced by that item's link.
    """
    land = donors, area, cells, rows, threshold, h, w, tile, across
    _mark_trunks(donors, cells, to, h, w, trunk)
    first = tile << INDEX_BITS
    scanned = count = rim_size(h, w)
    for mouth in range(rim_size(h, w) + root_count):
        if mouth < rim_size(h, w):
            cell = rim_cell(mouth, h, w)
            _put(items, mouth, 0, STOP)
            if cell < 0 or not leaves_tile(codes, to, cell):
                continue
            _put(items, mouth, 0, tag(JUMP, 0, first + count))
        else:
            cell, roots[mouth - rim_size(h, w)] = roots[mouth - rim_size(h, w)], first + count
            word = tag(SIDE, 0, first + count + 1)
            count = _put(items, count, _weight(area[cell], threshold), word)
        count = list_river(land, cell, 0, items, count)
        while scanned < count:
            word = items[2 * scanned + 1]
            if word & 7 == LOCAL and trunk[cell_of(word)]:
                items[2 * scanned + 1] = tag(SIDE, 0, first + count)
                count = list_river(land, cell_of(word), 0, items, count)
            scanned += 1
    return count


@dataclass(frozen=True)
class Tile:
    """A tile's directions and drainage areas, both with halo."""

    number: int
    across: int
    codes: Array
    paths: Paths
    area: Array
    #: The area of a cell in each row.
    rows: Array
    threshold: float

    def land(self) -> Land:
        """The fields of `Land`, valid until this thread's next call."""
        h, w = self.codes.shape[0] - 2, self.codes.shape[1] - 2
        donors = temp("waits", self.codes.size, np.uint8)
        _donors(self.codes, h, w, donors)
        arrays = donors, self.area, cell_table(h, w), self.rows
        return *arrays, self.threshold, h, w, self.number, self.across

    def room(self) -> Array:
        """Space for the longest list: a tributary, a run and an end for every cell."""
        return temp("edges", 2 * (3 * self.codes.size + 4 * sum(self.codes.shape)), np.int64)

    def roots(self) -> Array:
        """The cells in which paths end."""
        ends = np.flatnonzero((self.codes >= OUT) & (self.codes != NULL))
        table = cell_table(self.codes.shape[0] - 2, self.codes.shape[1] - 2)
        return np.asarray(ends[table.take(ends) < HALO])

    def list_trunks(self, roots: Array, everything: bool) -> tuple[Array, Array]:
        """The items of the rivers that matter beyond the tile, and the links of `roots`."""
        trunk = np.full(self.codes.size, everything, np.uint8)
        items, links = self.room(), roots.copy()
        arrays = self.codes, self.paths.to, links, links.size, trunk, items
        return items[: 2 * _list_trunks(*self.land(), *arrays)].copy(), links
