"""Values that travel along single flow directions, across tiles.

These are the three steps of Gomes et al. (2015), section 3.2.2: trace each tile
alone, solve the much smaller forest of rim cells, and trace each tile again with
what its rim receives. The rim forest is in paged memory.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thalweg.accumulate.trace import SUM, Paths, cycle_at, leaves_tile, trace
from thalweg.grid.d8 import NULL
from thalweg.grid.rim import first_places, node_beside, place_of, rim_cell, rim_size
from thalweg.native.kernel import F64, I64, U8, U16, Array, inline, kernel
from thalweg.native.primitives import bits, from_bits, wide
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes
from thalweg.store.paged import Paged, check_stop, edit, look

#: From a tile to a block of values, which the caller may change.
Values = Callable[[int], Array]

# A node is two words. The first has the next node plus one above `_BITS`, and below
# them the number of donors still awaited, or `_DONE`. The second is its value.
_BITS = 12
_DONE = 2**_BITS - 1


@kernel
def _link(
    codes: U8,
    to: U16,
    ends: U16,
    values: I64,
    neutral: int,
    tile: int,
    across: int,
    h: int,
    w: int,
    downstream: int,
    nodes: I64,
) -> None:
    """Link a rim cell that leaves to the next tile, and any other to where it does."""
    for place in range(rim_size(h, w)):
        cell = rim_cell(place, h, w)
        target, value = -1, neutral
        if cell >= 0 and codes[cell] != NULL:
            end = wide(ends[cell])
            if not leaves_tile(codes, to, end):
                value = neutral if downstream else values[end]
            elif end == cell:
                target = node_beside(tile, across, cell, wide(codes[cell]), h, w)
                value = values[cell]
            else:
                target = tile * rim_size(h, w) + place_of(end, h, w)
        nodes[2 * place], nodes[2 * place + 1] = (target + 1) << _BITS, value


@inline
def _combine(how: int, a: float, b: float) -> float:
    return a + b if how == SUM else min(a, b)


@kernel
def _gather_nodes(nodes: I64, count: int, how: int) -> int:
    """Zhou's algorithm on the rim forest; return a node on a cycle, or -1."""
    for node in range(count):
        target = (look(nodes, 2 * node)[0] >> _BITS) - 1
        if target >= 0:
            edit(nodes, 2 * target)[0] += 1
    for source in range(count):
        check_stop(nodes)
        node = source
        while look(nodes, 2 * node)[0] & _DONE == 0:
            record = edit(nodes, 2 * node)
            record[0] |= _DONE
            node, value = (record[0] >> _BITS) - 1, from_bits(record[1])
            if node < 0:
                break
            record = edit(nodes, 2 * node)
            record[0] -= 1
            record[1] = bits(_combine(how, from_bits(record[1]), value))
    for node in range(count):
        if look(nodes, 2 * node)[0] & _DONE != _DONE:
            return node
    return -1


@kernel
def _inherit_nodes(nodes: I64, count: int) -> None:
    """Give each node the value at the end of its path; there is no cycle."""
    for start in range(count):
        check_stop(nodes)
        record = look(nodes, 2 * start)
        while record[0]:
            record = look(nodes, 2 * ((record[0] >> _BITS) - 1))
        value = record[1]
        record = edit(nodes, 2 * start)
        while record[0]:
            node = (record[0] >> _BITS) - 1
            record[0], record[1] = 0, value
            record = edit(nodes, 2 * node)


@kernel
def _receive(
    codes: U8, to: U16, h: int, w: int, rim: F64, how: int, leaving: int, values: F64
) -> None:
    """Add the rim's inflow or, for `leaving`, set the totals of cells that leave."""
    for place in range(rim_size(h, w)):
        cell = rim_cell(place, h, w)
        if cell >= 0 and leaves_tile(codes, to, cell) == (leaving != 0):
            values[cell] = rim[place] if leaving else _combine(how, values[cell], rim[place])


def _summary(codes: Layer, own: Values, how: int | None, tile: int) -> Array:
    """A tile's nodes, for combining by `how` or, without it, for inheriting."""
    tiling = codes.tiling
    h, w = tiling.height, tiling.width
    block = codes.get(tile)
    values = own(tile)
    paths = trace(tiling, tile, block)
    if how is not None:
        paths.gather(values, how)
    neutral = int(np.float64(0 if how in (SUM, None) else np.inf).view(np.int64))
    nodes = np.empty(2 * rim_size(h, w), np.int64)
    words, ends = values.view(np.int64), paths.ends()
    downstream = how is not None
    _link.brief(
        block, paths.to, ends, words, neutral, tile, tiling.across, h, w, downstream, nodes
    )
    return nodes


def _solve(
    work: Work, summary: Values, dtype: type, solver: Callable[[Paged, int], None]
) -> Notes:
    tiling = work.tiling
    size = rim_size(tiling.height, tiling.width)
    rims = work.notes(dtype)
    with work.paged(2 * size * len(tiling.tiles), 0.5) as nodes:
        for tile, words in enumerate(work.map(summary, tiling.tiles)):
            nodes.write(2 * size * tile, words)
        work.call(solver, nodes, size * len(tiling.tiles))
        values = 2 * first_places(tiling.height, tiling.width) + 1
        for tile in tiling.tiles:
            rims.put(tile, nodes.read(2 * size * tile, 2 * size).take(values).view(dtype))
    return rims


@dataclass(frozen=True)
class Gathered:
    """Each cell's own value combined with those of all cells upstream."""

    codes: Layer
    own: Values
    how: int
    #: For rim cells that leave their tile, the result; for others, what flows in.
    rims: Notes

    def __call__(self, tile: int) -> Array:
        """A tile's block, NaN where the directions are NULL."""
        return self.traced(tile)[0]

    def traced(self, tile: int) -> tuple[Array, Paths]:
        """The same, with the tile's paths."""
        tiling = self.codes.tiling
        h, w = tiling.height, tiling.width
        block, values, rim = self.codes.get(tile), self.own(tile), self.rims.get(tile)
        paths = trace(tiling, tile, block)
        _receive.brief(block, paths.to, h, w, rim, self.how, False, values)
        paths.gather(values, self.how)
        _receive.brief(block, paths.to, h, w, rim, self.how, True, values)
        if paths.order.size < h * w:
            values[block == NULL] = np.nan
        return values, paths


def gather(work: Work, codes: Layer, own: Values, how: int = SUM) -> Gathered:
    """Combine floats downstream, or raise `Cycle`. This takes one pass of progress."""
    tiling = work.tiling
    h, w = tiling.height, tiling.width

    def solver(nodes: Paged, count: int) -> None:
        stuck = _gather_nodes(nodes.cursor, count, how)
        if stuck >= 0:
            tile, place = divmod(stuck, rim_size(h, w))
            raise cycle_at(*tiling.locate(tile, rim_cell(place, h, w)))

    summary = functools.partial(_summary, codes, own, how)
    return Gathered(codes, own, how, _solve(work, summary, np.float64, solver))


@kernel
def _adopt(codes: U8, to: U16, h: int, w: int, rim: I64, values: I64) -> None:
    for place in range(rim_size(h, w)):
        cell = rim_cell(place, h, w)
        if cell >= 0 and leaves_tile(codes, to, cell):
            values[cell] = rim[place]


@dataclass(frozen=True)
class Inherited:
    """The integer at the end of each cell's path."""

    codes: Layer
    own: Values
    rims: Notes

    def __call__(self, tile: int) -> Array:
        """A tile's block; where the directions are NULL it keeps its own values."""
        tiling = self.codes.tiling
        block, values = self.codes.get(tile), self.own(tile)
        paths = trace(tiling, tile, block)
        _adopt.brief(block, paths.to, tiling.height, tiling.width, self.rims.get(tile), values)
        paths.inherit(values)
        return values


def inherit(work: Work, codes: Layer, own: Values) -> Inherited:
    """Pass integers upstream along acyclic directions, in one pass of progress."""
    summary = functools.partial(_summary, codes, own, None)
    rims = _solve(work, summary, np.int64, lambda n, count: _inherit_nodes(n.cursor, count))
    return Inherited(codes, own, rims)
