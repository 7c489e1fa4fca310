"""The outlets of basins, which are numbered from 1 as the rows of their table.

They are either `chosen` by a user, or `natural`: all cells in which a path ends, numbered from
the largest area down. Each tile keeps a list of its own outlets, and the map of their numbers
is computed when it is read.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from thalweg.grid.d8 import OUT, step
from thalweg.grid.limit import check_count
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import bits, exists
from thalweg.native.types import I32, Array
from thalweg.schedule.sorting import by_tile, largest_first, numbered
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Layer, Notes, U8Layer, Values
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import (
    Tile,
    block,
    find,
    keep,
    length,
    new_array,
    new_block,
    position_of,
    values_of,
)
from thalweg.store.values import F64Values, typed
from thalweg.tree.order import list_roots


@kernel
def _numbers(tile: Tile, out: I32, placed: I64Notes) -> None:
    """See `Outlets.block`."""
    pairs = find(tile, placed, tile.number, False)
    set_all(out, tile.dims.size, 0)
    for i in range(0, length(pairs) if exists(pairs) else 0, 2):
        out[pairs[i]] = pairs[i + 1]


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

    @functools.cached_property
    def block(self) -> Typed:
        """A map of the numbers, with 0 for none."""
        return Computed(self.codes.tiling, np.int32, _numbers, self.placed)

    def below(self, tile: int, numbers: Layer) -> Array:
        """What a map of numbers has at the receivers of a tile's outlets, or 0 without one."""
        cells = self.of(tile)[0]
        block = numbers.padded(tile)
        codes = self.codes.get(tile).take(cells)
        steps = np.array([step(k, block.shape[1]) for k in range(8)])
        return np.where(codes < OUT, block.take(cells + steps[codes & 7]), 0).astype(np.int64)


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


@kernel
def _list_roots(tile: Tile, codes: U8Layer, areas: F64Values, roots: I64Notes) -> int:
    """Keep the area and the position of each cell in which a path ends, and count those."""
    cells = new_block(tile, np.uint16)
    count = list_roots(tile, block(tile, codes, False), cells)
    if count:
        sizes = values_of(tile, areas)
        pairs = new_array(tile, 2 * count, np.int64)
        for i in range(count):
            pairs[2 * i] = bits(sizes[cells[i]])
            pairs[2 * i + 1] = position_of(tile, cells[i])
        keep(tile, roots, tile.number, pairs, 2 * count)
    return count


def natural(work: Work, codes: Layer, areas: Values) -> Outlets:
    """Every cell in which a path ends, the largest first."""
    roots = work.notes(np.int64)
    counts = work.run(_list_roots, codes, typed(work.tiling, areas, np.float64), roots)
    total = sum(counts)
    check_count(total, "outlets")
    listed = (roots.get(t, last=True).reshape(-1, 2) for t, count in enumerate(counts) if count)
    ranked = numbered(largest_first(work, listed, total))
    return _placed(work, codes, total, ((rows[:, 1], numbers) for rows, numbers in ranked))
