"""The cells that water can cover, from the lowest up.

A cell belongs to the first hollow above its leaf that spills higher than the cell lies. Taken
in order of height, all cells find theirs in nearly linear time; see `climbing`. A tile does
that for its closed hollows, and lists the *open cells*, which reach an open row. Where they
must be sorted over the whole map, each is a pair: the key of its height, and a word.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.grid.block import HALO
from thalweg.hollows.rows import name_of, tile_of
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline
from thalweg.native.primitives import wide
from thalweg.native.sort import float_key, key_float, sort_pairs
from thalweg.native.types import F64, I64, U8, U16, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import I32Notes, RealNotes
from thalweg.store.queue import Buckets, push
from thalweg.store.tile import Tile, new_array, new_block


@inline
def spread(tile: Tile, labels: U16, of_leaves: F64, out: Real) -> Real:
    """Give each cell the value of its leaf, and return that block."""
    for cell in range(tile.dims.size):
        out[cell] = of_leaves[labels[cell]]
    return out


@inline
def line_in_tile(tile: Tile, cell: int) -> int:
    """The row of a tile in which a cell lies. That is its *line*, as hollows have rows too."""
    return wide(tile.dims.where[cell]) & 255


class Cell(NamedTuple):
    """A cell of a tile."""

    index_in_block: int
    height: float
    leaf: int
    line: int


@inline
def by_height(tile: Tile, z: Real, labels: U16, is_wanted: U8) -> tuple[I64, int]:
    """Some of a tile's cells from the lowest, for `cell_at`; and how many."""
    cells = new_block(tile, np.uint16)
    count = list_matches(is_wanted, tile.dims.first, tile.dims.end, 1, cells)
    pairs = new_array(tile, 2 * count, np.int64)
    for i in range(count):
        cell = wide(cells[i])
        pairs[2 * i] = float_key(np.float64(z[cell]))
        pairs[2 * i + 1] = cell << 24 | wide(labels[cell]) << 8 | line_in_tile(tile, cell)
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    return pairs, count


@inline
def cell_at(pairs: I64, i: int) -> Cell:
    """One of those. It carries all that is needed, as blocks are slow to read at random."""
    word = pairs[2 * i + 1]
    return Cell(word >> 24, key_float(pairs[2 * i]), word >> 8 & 0xFFFF, word & 255)


@inline
def cells_below(tile: Tile, z: Real, labels: U16, fills: Real) -> tuple[I64, int]:
    """`by_height` for all cells that the fill raises."""
    dims = tile.dims
    is_raised = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        is_raised[cell] = (z[cell] < fills[cell]) & (dims.where[cell] < HALO)
    return by_height(tile, z, labels, is_raised)


class OpenLists(NamedTuple):
    """For each tile that has any, its open cells from the lowest: heights and `open_word`s."""

    heights: RealNotes
    words: I32Notes


@inline
def open_word(place: int, line: int) -> int:
    """The place of the open row that a cell has reached, and a line with the cell's area."""
    return place << 8 | line


@inline
def start_of(word: int) -> int:
    """That place; or in a pair, that row's name."""
    return wide(word) >> 8


@inline
def line_of(word: int) -> int:
    """That line."""
    return wide(word) & 255


@inline
def queue_cell(tile: Tile, queue: Buckets, height: float, word: int) -> None:
    """Queue the pair of one of a tile's open cells."""
    push(queue, float_key(np.float64(height)), open_word(name_of(tile.number, 0), 0) | word)


class Areas(NamedTuple):
    """The area of a cell in each row of the region, and each tile's first row."""

    of_rows: F64
    tops: I64

    @classmethod
    def of(cls, areas: Rain) -> "Areas":
        """From the same by tiles."""
        tiling = areas.tiling
        bands = [areas.row_factors(tile) for tile in tiling.tiles[:: tiling.across]]
        tops = np.arange(len(tiling.tiles)) // tiling.across * tiling.height
        return cls(np.concatenate(bands), tops)


@inline
def area_of(areas: Areas, word: int) -> float:
    """That of an open cell."""
    return areas.of_rows[areas.tops[tile_of(start_of(word))] + line_of(word)]


class OpenCells(NamedTuple):
    """The lists of all tiles, and how many cells they have."""

    lists: OpenLists
    total: int
    areas: Areas


def sorted_cells(
    work: Work, cells: OpenCells, share: float, queueing: Callable[[Buckets], object]
) -> Iterator[Array]:
    """The pairs that `queueing` queues, by height and in chunks; on a `share` of the cache.

    Equal ones come tile by tile, each in its tile's own order.
    """
    with work.borrowed_queue(cells.total, share) as queue:
        queueing(queue.state)
        yield from queue.drain()
