"""Tracing the tiles of a flow tree, and following the paths from their rims."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, node_beside, place_of, rim_cell
from thalweg.grid.d8 import NULL, SINK
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.types import F64, I64, U8, U16, Array
from thalweg.store.layer import Layer, Notes, Values
from thalweg.store.temp import Temp
from thalweg.tree.forest import pointer
from thalweg.tree.trace import END, Paths, leaves_tile, trace

NO_STEPS = np.empty(0)
_ENDS, _LENGTHS = Temp(np.uint16), Temp(np.float64)


class Rim(NamedTuple):
    """For each place on a tile's rim."""

    #: Its node's first word. A cell that leaves the tile leads to the next tile, and any other
    #: to where its path does.
    pointers: I64
    #: Its path's last cell in the tile, and whether it is that cell and leaves.
    last: I64
    leaves: U8
    #: The length to its next node, or to its end.
    lengths: F64


class _Known(NamedTuple):
    """For cells that have been passed: the last cell of their paths, and the way there."""

    ends: U16
    lengths: F64
    #: Whether lengths are wanted, and each cell's step.
    along: int
    steps: F64


@inline
def _follow(to: U16, known: _Known, start: int) -> None:
    """Make a cell known. Paths merge, so most of them soon meet one that is."""
    (ends, lengths, along, steps), cell, length = known, start, 0.0
    while ends[cell] == END and to[cell] != END:
        length += steps[cell] if along else 0.0
        cell = wide(to[cell])
    if ends[cell] == END:
        ends[cell], lengths[cell] = cell, 0.0
    length += lengths[cell] if along else 0.0
    while start != cell:
        ends[start] = ends[cell]
        if along:
            lengths[start], length = length, length - steps[start]
        start = wide(to[start])


@kernel
def _survey(dims: Dims, tile: int, paths: Paths, known: _Known, rim: Rim) -> None:
    """Fill `rim`."""
    for cell in range(dims.size):
        known.ends[cell] = END
    for place in range(dims.rim):
        cell, last, target, length, leaves = rim_cell(dims, place), END, -1, 0.0, False
        if cell >= 0 and paths.codes[cell] != NULL:
            _follow(paths.to, known, cell)
            last, leaves = wide(known.ends[cell]), leaves_tile(paths, cell)
            if known.along:
                length = known.steps[cell] if leaves else known.lengths[cell]
            if leaves:
                target = node_beside(dims, tile, cell, wide(paths.codes[cell]))
            elif leaves_tile(paths, last):
                target = tile * dims.rim + place_of(dims, last)
        rim.pointers[place], rim.last[place] = pointer(target), last
        rim.leaves[place], rim.lengths[place] = leaves, length


@kernel
def _stop(given: U8, marks: U8, size: int, codes: U8) -> None:
    """Copy flow codes, with sinks in the marked cells that are not NULL."""
    for cell in range(size):
        stops = (marks[cell] != 0) & (given[cell] != NULL)
        codes[cell] = pick(stops, np.uint8(SINK), given[cell])


@dataclass(frozen=True)
class Ways:
    """Flow codes, in which the cells of `stop` are sinks."""

    codes: Layer
    #: Each tile's order of cells, if that is worth keeping.
    orders: Notes | None
    stop: Values | None

    def trace(self, tile: int) -> Paths:
        """A tile's paths."""
        tiling, codes, order = self.codes.tiling, self.codes.get(tile), None
        if self.orders is not None and (order := self.orders.find(tile)) is None:
            paths = trace(tiling, tile, codes)
            self.orders.put(tile, order := paths.order[: paths.length].copy())
            if self.stop is None:
                return paths
        if self.stop is not None:
            marks, given = self.stop(tile).astype(bool, copy=False).view(np.uint8), codes
            _stop.brief(given, marks, given.size, codes := np.empty_like(given))
        return trace(tiling, tile, codes, order)

    def rim(self, tile: int, paths: Paths, steps: Array) -> Rim:
        """Where the paths from a tile's rim lead."""
        dims = self.codes.tiling.dims
        pointers, last = np.empty((2, dims.rim), np.int64)
        rim = Rim(pointers, last, np.empty(dims.rim, np.uint8), np.empty(dims.rim))
        _survey(
            dims,
            tile,
            paths,
            _Known(_ENDS(dims.size), _LENGTHS(dims.size), steps.size, steps),
            rim,
        )
        return rim
