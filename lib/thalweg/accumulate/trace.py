"""The order in which water passes the cells of a tile: Zhou, Wei and Fu (2019).

From each source, follow the path until it meets a cell that still waits for another
donor. Here the choice between going on and taking the next source is made without
a branch, and four paths are followed at once to hide the latency of memory.
"""

from dataclasses import dataclass

import numpy as np

from thalweg.errors import CellError
from thalweg.grid.d8 import NULL, OUT, step
from thalweg.grid.rim import HALO, cell_table
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import F64, I64, U8, U16, Array, inline, kernel
from thalweg.native.primitives import pick, wide
from thalweg.store.temp import temp

#: In place of a receiver: the path ends here or leaves the tile. It is a halo cell.
END = 0
#: The ways to combine a cell's value with its donors'.
SUM, MINIMUM = 0, 1


class Cycle(CellError):
    """Flow that returns to a cell."""


def cycle_at(row: int, col: int) -> Cycle:
    """The error for a cycle through a cell."""
    return Cycle("The directions form a cycle", row, col)


@kernel
def _receivers(codes: U8, cells: U16, h: int, w: int, to: U16, waits: U8) -> int:
    """Find each cell's receiver and count its donors; return the data cells' count."""
    stride = w + 2
    size = (h + 2) * stride
    for cell in range(size):
        offset = np.uint16(0)
        for k in range(8):
            offset = pick(codes[cell] == k, np.uint16(step(k, stride)), offset)
        flows = (codes[cell] < OUT) & (cells[cell] < HALO)
        to[cell] = pick(flows, np.uint16(np.uint16(cell) + offset), np.uint16(END))
    for row in range(1, h + 1):
        skip = 1 if row == 1 or row == h else max(1, w - 1)
        for cell in range(row * stride + 1, row * stride + w + 1, skip):
            if cells[to[cell]] & HALO:
                to[cell] = END
    for cell in range(stride + 1, size - stride - 1):
        donors = np.uint8(0)
        for k in range(8):
            donors = np.uint8(donors + (to[cell + step(k, stride)] == np.uint16(cell)))
        idle = (codes[cell] == NULL) | (cells[cell] >= HALO)
        waits[cell] = pick(idle, np.uint8(NULL), donors)
    total = np.int32(0)
    for cell in range(stride + 1, size - stride - 1):
        total = np.int32(total + (waits[cell] != NULL))
    return wide(total)


@inline
def _advance(
    cell: int, to: U16, waits: U8, sources: U16, taken: int, order: U16, count: int
) -> tuple[int, int, int]:
    order[count] = cell
    target = wide(to[cell])
    left = waits[target] - (target != END)
    waits[target] = left
    going = left == 0
    following = pick(going, target, wide(sources[taken]))
    return following, taken + ((not going) & (following != END)), count + (cell != END)


@kernel
def _trace(to: U16, waits: U8, first: int, last: int, sources: U16, order: U16) -> int:
    found = 0
    for cell in range(first, last):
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
    return count


@kernel
def _gather(to: U16, order: U16, count: int, how: int, values: F64) -> None:
    if how == SUM:
        for i in range(count):
            values[to[order[i]]] += values[order[i]]
    else:
        for i in range(count):
            values[to[order[i]]] = min(values[to[order[i]]], values[order[i]])


@kernel
def _ends(to: U16, order: U16, count: int, ends: U16) -> None:
    for i in range(count - 1, -1, -1):
        cell = order[i]
        ends[END] = cell
        ends[cell] = ends[to[cell]]


@kernel
def _inherit(to: U16, order: U16, count: int, values: I64) -> None:
    for i in range(count - 1, -1, -1):
        cell = order[i]
        values[END] = values[cell]
        values[cell] = values[to[cell]]


@dataclass(frozen=True)
class Paths:
    """The flow paths inside a tile; valid until this thread traces another."""

    #: Each cell's receiver in the tile, or `END`.
    to: Array
    #: The data cells, each after all of its donors.
    order: Array

    def gather(self, values: Array, how: int) -> None:
        """Combine each cell's value with those of all cells upstream in the tile."""
        values.flat[END] = 0
        _gather(self.to, self.order, self.order.size, how, values)

    def ends(self) -> Array:
        """The last cell in the tile of each data cell's path."""
        ends = temp("root", self.to.size, np.uint16)
        _ends(self.to, self.order, self.order.size, ends)
        return ends

    def inherit(self, values: Array) -> None:
        """Give each data cell the integer at the end of its path."""
        _inherit(self.to, self.order, self.order.size, values)


@inline
def leaves_tile(codes: U8, to: U16, cell: int) -> bool:
    """Whether a cell flows into another tile."""
    return bool(codes[cell] < OUT and to[cell] == END)


def trace(tiling: Tiling, tile: int, codes: Array) -> Paths:
    """Trace a block of flow codes, in which no direction below `OUT` leads to NULL."""
    h, w, size = tiling.height, tiling.width, tiling.block_size
    to, waits = temp("to", size, np.uint16), temp("waits", size, np.uint8)
    order, sources = temp("order", size, np.uint16), temp("queue", size + 8, np.uint16)
    total = _receivers(codes, cell_table(h, w), h, w, to, waits)
    first, last = w + 3, size - w - 3
    if _trace(to, waits, first, last, sources, order) < total:
        stuck = (waits[first:last] > 0) & (waits[first:last] != NULL)
        raise cycle_at(*tiling.locate(tile, first + int(stuck.argmax())))
    return Paths(to, order[:total])
