"""A tile's watersheds, and the graph of the saddles between them.

A *sink* here is a cell with no lower neighbour, where the earlier of two equal cells counts as
the lower. Any other cell joins the watershed of one of its lower neighbours. Two watersheds
first touch at a *saddle*, a cell whose lower neighbours fall into groups that do not touch each
other, so only saddles give edges.

The graph covers a tile's *window*: its cells, and the halo to the south and east. Windows
overlap by one cell, so every pair of neighbours lies within some window, and tiles meet only in
the *rings* of their windows:

    R R R R r      R  a ring cell of the tile itself
    R . . . r      r  a ring cell in the halo, which belongs to the next tile
    r r r r r

Before: The block of heights has its halo, and NULL is NaN.
After: Each data cell of the window has the label of a watershed. Edges join watersheds at the
    heights of their saddles, and `add_ring` joins the ring's cells to their watersheds.
Cost: A few passes over the block, and at most three edges for each saddle.
Paper: Arge et al. (2003), section 2.2; section 2.4 allows any lower neighbour.
"""

import functools
from typing import NamedTuple

import numpy as np

from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.grid.block import Dims
from thalweg.grid.d8 import COL_STEP, NEIGHBOURHOODS, NULL, ROW_STEP, step, with_neighbour
from thalweg.grid.stretches import find_stretches, room_for_stretches, stretch
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.native.types import I64, U16, Array, Real
from thalweg.store.tile import Tile, new_array, new_block

#: In place of a cell's mask of lower neighbours: the cell is not in the graph.
VOID = 256
_NORTH, _WEST, _EAST = 0xE0, 0x38, 0x83


def _touching(size: int, parity: int, k: int) -> int:
    """The mask of a cell's neighbours that are also neighbours of neighbour `k`."""
    allowed = NEIGHBOURHOODS[size][(parity + ROW_STEP[k]) % 2]
    steps = list(zip(ROW_STEP, COL_STEP, strict=True))
    reach = {
        (ROW_STEP[k] + r, COL_STEP[k] + c) for j, (r, c) in enumerate(steps) if allowed >> j & 1
    }
    return sum(1 << j for j, place in enumerate(steps) if place in reach)


@functools.cache
def representatives(size: int) -> Array:
    """From row parity and mask of lower cells to one neighbour out of each group.

    The result is a mask again, shape (2, 512); `VOID` maps to itself.
    """
    table = np.full((2, 512), VOID, np.uint16)
    masks = np.arange(256)
    for parity, allowed in enumerate(NEIGHBOURHOODS[size]):
        touching = [_touching(size, parity, k) for k in range(8)]
        chosen = np.zeros(256, int)
        left = masks.copy()
        # Cells that come earlier in memory are preferred: labels then spread faster.
        for k in (6, 5, 7, 4, 2, 3, 1, 0):
            group = left & allowed & 1 << k
            chosen |= group
            for j in [*range(8), *range(7, -1, -1)] * 2:
                group |= (group >> j & 1) * touching[j] & left
            left &= ~group
        table[parity, :256] = chosen
    return table


def ring_positions(height: int, width: int) -> tuple[Array, Array]:
    """The rows and columns of a window's ring: top, bottom, then the rest of each side."""
    along = np.arange(width + 1)
    down = np.arange(1, height)
    rows = np.r_[np.repeat([0, height], width + 1), down, down]
    return rows, np.r_[along, along, np.repeat([0, width], height - 1)]


@functools.lru_cache(maxsize=4)
def ring(height: int, width: int) -> Array:
    """The block indices of those. Ring cell ``i`` is node ``i + 1`` of the tile's graph."""
    rows, cols = ring_positions(height, width)
    return (rows + 1) * (width + 2) + cols + 1


@inline
def terminals(dims: Dims) -> int:
    """The nodes of the outside and of the ring, which come first."""
    return 1 + 2 * (dims.h + dims.w)


@inline
def _is_lower(z: Real, cell: int, k: int, stride: int) -> bool:
    """Of two equal cells the earlier is the lower, so a flat needs no search."""
    other = z[cell + step(k, stride)]
    return bool(other <= z[cell] if k >= 4 else other < z[cell])


@outline
def lower_neighbours(dims: Dims, z: Real, lower: U16) -> None:
    """Give each cell from the tile's first on the mask of its lower neighbours, or `VOID`."""
    stride = dims.stride
    size = dims.size
    for cell in range(dims.first, dims.end):
        byte = np.uint8(0)
        for k in range(8):
            byte = with_neighbour(byte, k, _is_lower(z, cell, k, stride))
        lower[cell] = pick(z[cell] != z[cell], np.uint16(VOID), np.uint16(byte))
    for cell in range(dims.end, size):
        mask = VOID * (z[cell] != z[cell])
        for k in range(8):
            if cell + step(k, stride) < size:
                mask |= _is_lower(z, cell, k, stride) << k
        lower[cell] = mask


@outline
def keep_representatives(dims: Dims, lower: U16, first_row: int, table: U16) -> None:
    """Clip masks to the window, and reduce them to their representatives."""
    h, w = dims.h, dims.w
    stride = dims.stride
    for col in range(stride):
        lower[col] = VOID
        lower[stride + col] &= ~_NORTH
    for row in range(1, h + 2):
        start = row * stride
        lower[start] = VOID
        lower[start + 1] &= ~_WEST
        lower[start + w + 1] &= ~_EAST
        parity = 512 * ((first_row + row - 1) & 1)
        for cell in range(start + 1, start + stride):
            lower[cell] = table[parity + lower[cell]]


@outline
def _label_watersheds(tile: Tile, lower: U16) -> tuple[U16, int]:
    """Label cells by their sinks, which are numbered after the ring; and count the nodes.

    `lower` is as `keep_representatives` leaves it. A cell that is not in the graph gets
    `OUTSIDE`. Each cell points at a lower neighbour, and pointers are then replaced by their
    targets' until all point at sinks.
    """
    stride = tile.dims.stride
    size = tile.dims.size
    labels = new_block(tile, np.uint16)
    root = new_block(tile, np.uint16)
    number = new_block(tile, np.uint16)
    codes = new_block(tile, np.uint8)
    for cell in range(size):
        codes[cell] = pick(lower[cell] == VOID, np.uint8(NULL), np.uint8(0))
        labels[cell] = OUTSIDE
    data = find_stretches(codes, 0, size, new_array(tile, room_for_stretches(size), np.int64))
    for cell in range(size):
        offset = np.uint16(0)
        for k in range(8):
            offset = pick(lower[cell] >> k & 1, np.uint16(step(k, stride)), offset)
        root[cell] = np.uint16(cell) + offset
    nodes = terminals(tile.dims)
    for which in range(data.number):
        for cell in stretch(data, which):
            root[cell] = root[root[cell]]
            number[cell] = pick(lower[cell] == 0, nodes, OUTSIDE)
            nodes += lower[cell] == 0
    for which in range(data.number - 1, -1, -1):
        for cell in range(data.edges[2 * which + 1] - 1, data.edges[2 * which] - 1, -1):
            root[cell] = root[root[cell]]
    for which in range(data.number):
        for cell in stretch(data, which):
            top = root[root[root[cell]]]
            while root[top] != top:
                root[top] = root[root[top]]
                top = root[top]
            root[cell] = top
            labels[cell] = number[top]
    return labels, nodes


class Graph(NamedTuple):
    """Each cell's watershed, the number of nodes, and `listed` edges with room for more."""

    labels: U16
    nodes: int
    edges: I64
    listed: int


@inline
def watershed_graph(tile: Tile, lower: U16, height: Real, more: int) -> Graph:
    """The watersheds, with the edges at their saddles, and room for the ring's and `more`."""
    dims = tile.dims
    saddles = new_block(tile, np.uint16)
    labels, nodes = _label_watersheds(tile, lower)
    is_saddle = new_block(tile, np.uint8)
    for cell in range(dims.size):
        is_saddle[cell] = np.uint16(lower[cell] & np.uint16(lower[cell] - 1)) != 0
    saddle_count = list_matches(is_saddle, 0, dims.size, 1, saddles)
    # The lower neighbours of a cell fall into at most four groups.
    edges = new_array(tile, 2 * (3 * saddle_count + 1 + terminals(dims) + more), np.int64)
    count = 0
    for i in range(saddle_count):
        cell = wide(saddles[i])
        mask = wide(lower[cell])
        u = wide(labels[cell])
        while mask & (mask - 1):  # The last one is the cell's own way down.
            v = wide(labels[cell + step(lowest_bit(mask), dims.stride)])
            add_edge(edges, count, u, v, height[cell])
            count += u != v
            mask &= mask - 1
    return Graph(labels, nodes, edges, count)


@inline
def add_ring(dims: Dims, graph: Graph, cells: I64, height: Real) -> int:
    """Add an edge from each of the ring's `cells` to its node, and return the new count."""
    labels, _, edges, count = graph
    for i in range(terminals(dims) - 1):
        if labels[cells[i]] != OUTSIDE:
            count = add_edge(edges, count, wide(labels[cells[i]]), i + 1, height[cells[i]])
    return count
