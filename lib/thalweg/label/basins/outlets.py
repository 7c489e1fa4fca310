"""Outlets, which are numbered from 1 as the rows of their table."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from thalweg.grid.d8 import COL_STEP, OUT, ROW_STEP
from thalweg.grid.limit import check_count
from thalweg.native.types import Array
from thalweg.schedule.sorting import by_tile, largest_first, numbered
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values
from thalweg.tree.trace import roots_of


@dataclass(frozen=True)
class Outlets:
    """Some of `count` numbers, each on a cell of its own."""

    codes: Layer
    count: int
    #: Pairs of a cell and its number, for the tiles that have any.
    placed: Notes

    def of(self, tile: int) -> tuple[Array, Array]:
        """A tile's cells, and their numbers."""
        pairs = self.placed.find(tile)
        return (np.empty(0, np.int64),) * 2 if pairs is None else (pairs[::2], pairs[1::2])

    def block(self, tile: int) -> Array:
        """A tile's numbers, with 0 for none."""
        block = np.zeros(self.codes.tiling.block_shape, np.int32)
        block.put(*self.of(tile))
        return block

    def below(self, tile: int, numbers: Layer) -> Array:
        """What a map of numbers has at the receivers of a tile's outlets, or 0 without one."""
        cells, block = self.of(tile)[0], numbers.padded(tile)
        ways, steps = (
            self.codes.get(tile).take(cells),
            np.array(ROW_STEP) * block.shape[1] + COL_STEP,
        )
        return np.where(ways < OUT, block.take(cells + steps[ways & 7]), 0).astype(np.int64)


def _placed(
    work: Work, codes: Layer, count: int, chunks: Iterable[tuple[Array, Array]]
) -> Outlets:
    """From chunks of positions with their numbers."""
    tiling = work.tiling
    rows = (np.column_stack([*tiling.find(*np.divmod(p, tiling.cols)), n]) for p, n in chunks)
    return Outlets(codes, count, by_tile(work, rows, count))


def chosen(work: Work, codes: Layer, count: int, cells: Array, numbers: Array) -> Outlets:
    """Outlets at some rows and columns."""
    return _placed(work, codes, count, [(cells @ [work.tiling.cols, 1], numbers)])


def _list_roots(codes: Layer, areas: Values, roots: Notes, tile: int) -> int:
    if (cells := roots_of(codes.tiling.dims, codes.get(tile))).size:
        sizes = areas(tile).take(cells).view(np.int64)
        roots.put(tile, np.column_stack([sizes, codes.tiling.position(tile, cells)]).ravel())
    return cells.size


def natural(work: Work, codes: Layer, areas: Values) -> Outlets:
    """Every cell in which a path ends, the largest first. This takes one pass of progress."""
    roots = work.notes(np.int64)
    counts = work.each_tile(functools.partial(_list_roots, codes, areas, roots))
    check_count(total := sum(counts), "outlets")
    listed = (roots.get(t, last=True).reshape(-1, 2) for t, count in enumerate(counts) if count)
    ranked = numbered(largest_first(work, listed, total))
    found = _placed(work, codes, total, ((rows[:, 1], numbers) for rows, numbers in ranked))
    roots.drop()
    return found
