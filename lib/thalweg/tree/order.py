"""The order in which water passes the cells of a tile, and passing values along it.

From each source, follow the path until it meets a cell that still waits for another donor. The
choice between going on and taking the next source is made without a branch, and four paths are
followed at once to hide the latency of memory.

Before: a block of flow codes.
After: every cell of data is listed once, after all its donors in the tile; or `Cycle`.
Cost: linear in the cells, with no queue and no recursion.
Paper: Zhou, Wei and Fu (2019).
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, Dims, rim_cells
from thalweg.grid.d8 import NULL, OUT, opposite, step, with_neighbour
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at, pick, wide
from thalweg.native.types import F64, I64, U8, U16, Array
from thalweg.store.tile import Tile, new_block, report_cycle

#: In place of a receiver: the path ends here or leaves the tile. It is a halo cell.
END = 0
#: The ways to combine a cell's value with its donors'.
SUM, MINIMUM, MAXIMUM = range(3)


class Paths(NamedTuple):
    """The flow paths inside a tile."""

    codes: U8
    #: Each cell's receiver in the tile, or `END`.
    to: U16
    #: The `length` data cells, each after all of its donors.
    order: U16
    length: int


@inline
def find_receivers(dims: Dims, codes: U8, to: U16) -> None:
    """Find each cell's receiver in the tile."""
    stride, where = dims.stride, dims.where
    for cell in range(dims.size):
        offset = np.uint16(0)
        for k in range(8):
            offset = pick(codes[cell] == k, np.uint16(step(k, stride)), offset)
        flows = (codes[cell] < OUT) & (where[cell] < HALO)
        to[cell] = pick(flows, np.uint16(np.uint16(cell) + offset), np.uint16(END))
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            if where[to[cell]] & HALO:
                to[cell] = END


@inline
def _count_donors(dims: Dims, codes: U8, to: U16, waits: U8) -> int:
    """Count each cell's donors, and return the number of data cells."""
    stride, where = dims.stride, dims.where
    for cell in range(dims.first, dims.end):
        donors = np.uint8(0)
        for k in range(8):
            donors = np.uint8(donors + (to[cell + step(k, stride)] == np.uint16(cell)))
        idle = (codes[cell] == NULL) | (where[cell] >= HALO)
        waits[cell] = pick(idle, np.uint8(NULL), donors)
    total = np.int32(0)
    for cell in range(dims.first, dims.end):
        total = np.int32(total + (waits[cell] != NULL))
    return wide(total)


@inline
def _advance(
    cell: int, to: U16, waits: U8, sources: U16, taken: int, order: U16, count: int
) -> tuple[int, int, int]:
    """List a cell; return the next of its path or the next source, and both counts."""
    order[count] = cell
    target = wide(to[cell])
    left = waits[target] - (target != END)
    waits[target] = left
    going = left == 0
    following = pick(going, target, wide(sources[taken]))
    return following, taken + (not going), count + (cell != END)


@inline
def find_order(tile: Tile, codes: U8, to: U16, order: U16) -> int:
    """List the data cells in order, and count them; no code below `OUT` may lead to NULL."""
    dims = tile.dims
    waits = new_block(tile, np.uint8)
    sources = new_block(tile, np.uint16)
    total = _count_donors(dims, codes, to, waits)
    source_count = list_matches(waits, dims.first, dims.end, 0, sources)
    set_all(at(sources, source_count), 4, END)
    waits[END] = NULL
    a = b = c = d = END
    taken = count = 0
    while taken < source_count or a | b | c | d:
        a, taken, count = _advance(a, to, waits, sources, taken, order, count)
        b, taken, count = _advance(b, to, waits, sources, taken, order, count)
        c, taken, count = _advance(c, to, waits, sources, taken, order, count)
        d, taken, count = _advance(d, to, waits, sources, taken, order, count)
        taken = min(taken, source_count)
    for cell in range(dims.first, dims.end if count < total else 0):
        if 0 < waits[cell] < NULL:
            report_cycle(tile, cell)
    return count


@inline
def leaves_tile(paths: Paths, cell: int) -> bool:
    """Whether a cell flows into another tile."""
    return bool(paths.codes[cell] < OUT and paths.to[cell] == END)


@inline
def combine(how: int, a: float, b: float) -> float:
    """Two values in one, by `SUM`, `MINIMUM` or `MAXIMUM`."""
    return a + b if how == SUM else min(a, b) if how == MINIMUM else max(a, b)


@inline
def carried(how: int, value: float, step: float) -> float:
    """A value after a step: a `SUM` is multiplied by it, and anything else grows by it."""
    return value * step if how == SUM else value + step


@inline
def no_step(how: int) -> float:
    """The step that leaves a value as it is."""
    return 1.0 if how == SUM else 0.0


@inline
def _pass_down(paths: Paths, how: int, values: F64) -> None:
    for i in range(paths.length):
        cell = paths.order[i]
        values[paths.to[cell]] = combine(how, values[paths.to[cell]], values[cell])


@outline
def pass_down(paths: Paths, how: int, along: bool, steps: F64, values: F64) -> None:
    """Combine each cell's value with those of all cells upstream in the tile.

    With `along`, a value is `carried` over the `steps` of the cells that it leaves.
    """
    values[END] = 0
    if along:
        for i in range(paths.length):
            cell = paths.order[i]
            target = paths.to[paths.order[i]]
            arriving = carried(how, values[cell], steps[cell])
            values[target] = combine(how, values[target], arriving)
    elif how == SUM:  # The common case gets a loop of its own.
        _pass_down(paths, SUM, values)
    else:
        _pass_down(paths, how, values)


@kernel
def pass_up(paths: Paths, missing: int, values: I64) -> None:
    """Give each cell whose value is `missing` that of its receiver in the tile."""
    values[END] = missing
    for i in range(paths.length - 1, -1, -1):
        cell = paths.order[i]
        values[cell] = pick(values[cell] == missing, values[paths.to[cell]], values[cell])


@inline
def inherit(paths: Paths, values: Array) -> None:
    """Give each cell the value of the last cell in the tile on its path."""
    for i in range(paths.length - 1, -1, -1):
        cell = paths.order[i]
        values[cell] = values[pick(paths.to[cell] == END, cell, paths.to[cell])]


@inline
def add_lengths(paths: Paths, steps: F64, lengths: F64, values: F64) -> None:
    """Add the sum of the `steps` from each cell to the last in the tile; `lengths` is spare."""
    lengths[END] = 0
    for i in range(paths.length - 1, -1, -1):
        cell = paths.order[i]
        target = paths.to[paths.order[i]]
        lengths[cell] = pick(target == END, 0.0, steps[cell] + lengths[target])
        values[cell] += lengths[cell]


@kernel
def _donors(dims: Dims, codes: U8, donors: U8) -> None:
    """See `donors_of`."""
    for cell in range(dims.first, dims.end):
        mask = np.uint8(0)
        for k in range(8):
            mask = with_neighbour(mask, k, codes[cell + step(k, dims.stride)] == opposite(k))
        donors[cell] = mask


def donors_of(dims: Dims, codes: Array) -> Array:
    """A new block of the masks of the neighbours that flow to each cell; `codes` has a halo."""
    _donors(dims, codes, donors := np.zeros_like(codes))
    return donors


@inline
def list_roots(tile: Tile, codes: U8, cells: U16) -> int:
    """List the cells of a tile in which paths end, and count them."""
    dims = tile.dims
    is_root = new_block(tile, np.uint8)
    for cell in range(dims.size):
        is_root[cell] = (codes[cell] >= OUT) & (codes[cell] != NULL) & (dims.where[cell] < HALO)
    return list_matches(is_root, 0, dims.size, 1, cells)
