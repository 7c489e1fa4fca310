"""The order in which water passes the cells of a tile: Zhou, Wei and Fu (2019).

From each source, follow the path until it meets a cell that still waits for another
donor. Here the choice between going on and taking the next source is made without
a branch, and four paths are followed at once to hide the latency of memory.
"""

from typing import NamedTuple

import numpy as np

from thalweg.errors import CellError
from thalweg.grid.block import HALO, Dims, rim_cells
from thalweg.grid.d8 import NULL, OUT, opposite, step, with_neighbour
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.types import F64, I64, U8, U16, Array
from thalweg.store.temp import Temp

#: In place of a receiver: the path ends here or leaves the tile. It is a halo cell.
END = 0
#: The ways to combine a cell's value with its donors'.
SUM, MINIMUM, MAXIMUM = range(3)
_TO, _ORDER, _SOURCES, _ENDS = (Temp(np.uint16) for _ in range(4))
_WAITS = Temp(np.uint8)


class Cycle(CellError):
    """Flow that returns to a cell."""


def cycle_at(row: int, col: int) -> Cycle:
    """The error for a cycle through a cell."""
    return Cycle("The directions form a cycle", row, col)


class Paths(NamedTuple):
    """The flow paths inside a tile; valid until this thread traces another."""

    codes: U8
    #: Each cell's receiver in the tile, or `END`.
    to: U16
    #: The `length` data cells, each after all of its donors.
    order: U16
    length: int


@kernel
def _receivers(dims: Dims, codes: U8, to: U16) -> None:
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
    return following, taken + ((not going) & (following != END)), count + (cell != END)


@kernel
def _trace(
    dims: Dims, codes: U8, to: U16, waits: U8, sources: U16, order: U16
) -> tuple[int, int]:
    """List the cells in order; count those, and all data. Cycles are left waiting."""
    found, total = 0, _count_donors(dims, codes, to, waits)
    for cell in range(dims.first, dims.end):
        sources[found] = cell
        found += waits[cell] == 0
    sources[found] = END
    waits[END] = NULL
    a = b = c = d = END
    taken = count = 0
    while taken < found or a | b | c | d:
        a, taken, count = _advance(a, to, waits, sources, taken, order, count)
        b, taken, count = _advance(b, to, waits, sources, taken, order, count)
        c, taken, count = _advance(c, to, waits, sources, taken, order, count)
        d, taken, count = _advance(d, to, waits, sources, taken, order, count)
    return count, total


def trace(tiling: Tiling, tile: int, codes: Array, known: Array | None = None) -> Paths:
    """Trace a block of flow codes, in which no direction below `OUT` leads to NULL.

    The order may be `known` from the same codes, or from ones with fewer sinks.
    """
    dims = tiling.dims
    _receivers(dims, codes, to := _TO(dims.size))
    if known is not None:
        return Paths(codes, to, known, known.size)
    waits, order = _WAITS(dims.size), _ORDER(dims.size)
    listed, total = _trace(dims, codes, to, waits, _SOURCES(dims.size), order)
    if listed < total:
        waiting = waits[dims.first : dims.end]
        stuck = (waiting > 0) & (waiting != NULL)
        raise cycle_at(*tiling.locate(tile, dims.first + int(stuck.argmax())))
    return Paths(codes, to, order, total)


@inline
def leaves_tile(paths: Paths, cell: int) -> bool:
    """Whether a cell flows into another tile."""
    return bool(paths.codes[cell] < OUT and paths.to[cell] == END)


@inline
def combine(how: int, a: float, b: float) -> float:
    """Two values in one, by `SUM`, `MINIMUM` or `MAXIMUM`."""
    return a + b if how == SUM else min(a, b) if how == MINIMUM else max(a, b)


@inline
def _pass_down(paths: Paths, how: int, values: F64) -> None:
    for i in range(paths.length):
        cell = paths.order[i]
        values[paths.to[cell]] = combine(how, values[paths.to[cell]], values[cell])


@kernel
def pass_down(paths: Paths, how: int, along: int, steps: F64, values: F64) -> None:
    """Combine each cell's value with those of all cells upstream in the tile.

    With `along`, a value grows by the `steps` of the cells that it leaves.
    """
    values[END] = 0
    if along:
        for i in range(paths.length):
            cell, target = paths.order[i], paths.to[paths.order[i]]
            values[target] = combine(how, values[target], values[cell] + steps[cell])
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


@kernel
def _ends(paths: Paths, size: int, ends: U16) -> None:
    """See `ends_of`."""
    for cell in range(size):
        ends[cell] = cell
    for i in range(paths.length - 1, -1, -1):
        cell = paths.order[i]
        ends[END] = cell
        ends[cell] = ends[paths.to[cell]]


def ends_of(paths: Paths) -> Array:
    """The last cell in the tile of each cell's path; a NULL cell is its own."""
    _ends(paths, paths.to.size, ends := _ENDS(paths.to.size))
    return ends


@kernel
def _lengths(paths: Paths, steps: F64, lengths: F64) -> None:
    """See `lengths_of`; `lengths` starts as 0."""
    for i in range(paths.length - 1, -1, -1):
        cell, target = paths.order[i], paths.to[paths.order[i]]
        lengths[cell] = pick(target == END, 0.0, steps[cell] + lengths[target])


def lengths_of(paths: Paths, steps: Array) -> Array:
    """A new block of the sum of the `steps` from each cell to the last in the tile."""
    _lengths(paths, steps, lengths := np.zeros(steps.shape))
    return lengths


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


def roots_of(dims: Dims, codes: Array) -> Array:
    """The cells of a tile in which paths end."""
    ends = np.flatnonzero((codes >= OUT) & (codes != NULL))
    return np.asarray(ends[dims.where[ends] < HALO])
