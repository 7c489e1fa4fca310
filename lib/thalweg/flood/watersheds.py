"""A tile's sink watersheds and their graph: Arge et al. (2003), section 2.2.

The graph covers a tile's *window*: its cells, and the halo to the south and east.
Windows overlap by one cell, so every pair of neighbours lies within some window,
and tiles meet only in the cells of their windows' *rings*.

A cell joins the watershed of any lower neighbour, which section 2.4 allows. Two
watersheds first touch at a saddle, a cell whose lower neighbours fall into groups
that do not touch each other, so only saddles give edges.
"""

import functools

import numpy as np

from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.grid.d8 import COL_STEP, NEIGHBOURHOODS, ROW_STEP, step, with_neighbour
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import F64, I64, U16, Array, Real, inline, kernel
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.store.temp import temp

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
        chosen, left = np.zeros(256, int), masks.copy()
        # Cells that come earlier in memory are preferred: labels then spread faster.
        for k in (6, 5, 7, 4, 2, 3, 1, 0):
            group = left & allowed & 1 << k
            chosen |= group
            for j in [*range(8), *range(7, -1, -1)] * 2:
                group |= (group >> j & 1) * touching[j] & left
            left &= ~group
        table[parity, :256] = chosen
    return table


@functools.lru_cache(maxsize=4)
def ring(height: int, width: int) -> Array:
    """The block indices of a window's ring: top, bottom, then the rest of each side.

    Ring cell ``i`` is node ``i + 1`` of the tile's graph.
    """
    index = np.arange((height + 2) * (width + 2)).reshape(height + 2, width + 2)
    return np.concatenate([index[1, 1:], index[-1, 1:], index[2:-1, 1], index[2:-1, -1]])


@inline
def _is_lower(z: Real, cell: int, k: int, stride: int) -> bool:
    """Of two equal cells the earlier is the lower, so a flat needs no search."""
    other = z[cell + step(k, stride)]
    return bool(other <= z[cell] if k >= 4 else other < z[cell])


@kernel
def _lower_neighbours(z: Real, h: int, w: int, lower: U16) -> None:
    stride = w + 2
    size = (h + 2) * stride
    for cell in range(stride + 1, size - stride - 1):
        byte = np.uint8(0)
        for k in range(8):
            byte = with_neighbour(byte, k, _is_lower(z, cell, k, stride))
        lower[cell] = pick(z[cell] != z[cell], np.uint16(VOID), np.uint16(byte))
    for cell in range(size - stride - 1, size):
        mask = VOID * (z[cell] != z[cell])
        for k in range(8):
            if cell + step(k, stride) < size:
                mask |= _is_lower(z, cell, k, stride) << k
        lower[cell] = mask


@kernel
def _choose(lower: U16, h: int, w: int, first_row: int, table: U16) -> None:
    """Clip masks to the window, and reduce them to their representatives."""
    stride = w + 2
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


def descents(z: Array, first_row: int, neighbours: int) -> Array:
    """For each cell of a block's window, one of each group of lower neighbours."""
    h, w = z.shape[0] - 2, z.shape[1] - 2
    lower = temp("lower", z.size, np.uint16)
    _lower_neighbours(z, h, w, lower)
    _choose(lower, h, w, first_row, representatives(neighbours))
    return lower


@kernel
def _label(
    lower: U16, size: int, stride: int, first: int, root: U16, number: U16, labels: U16
) -> int:
    """Number the sinks from `first`, and give each cell the label of its sink."""
    for cell in range(size):
        offset = np.uint16(0)
        for k in range(8):
            offset = pick(lower[cell] >> k & 1, np.uint16(step(k, stride)), offset)
        root[cell] = np.uint16(cell) + offset
    nodes = first
    for cell in range(size):
        root[cell] = root[root[cell]]
        number[cell] = pick(lower[cell] == 0, nodes, OUTSIDE)
        nodes += lower[cell] == 0
    for cell in range(size - 1, -1, -1):
        root[cell] = root[root[cell]]
    for cell in range(size):
        top = root[root[root[cell]]]
        while root[top] != top:
            root[top] = root[root[top]]
            top = root[top]
        root[cell] = top
        labels[cell] = number[top]
    return nodes


@kernel
def _edges(
    lower: U16,
    size: int,
    stride: int,
    labels: U16,
    height: Real,
    ring_cells: I64,
    ring_size: int,
    outlets: I64,
    outlet_heights: F64,
    outlet_count: int,
    saddles: U16,
    edges: I64,
) -> int:
    found = 0
    for cell in range(size):
        saddles[found] = cell
        found += lower[cell] & (lower[cell] - 1) != 0
    count = 0
    for i in range(found):
        cell = wide(saddles[i])
        mask, u = wide(lower[cell]), wide(labels[cell])
        while mask & (mask - 1):  # The last one is the cell's own way down.
            v = wide(labels[cell + step(lowest_bit(mask), stride)])
            add_edge(edges, count, u, v, height[cell])
            count += u != v
            mask &= mask - 1
    for i in range(ring_size):
        cell = ring_cells[i]
        if lower[cell] != VOID:
            count = add_edge(edges, count, wide(labels[cell]), i + 1, height[cell])
    for i in range(outlet_count):
        u = wide(labels[outlets[i]])
        count = add_edge(edges, count, u, OUTSIDE, outlet_heights[i])
    return count


def graph(
    tiling: Tiling, lower: Array, height: Array, outlets: Array, outlet_heights: Array
) -> tuple[Array, Array, int]:
    """The watershed labels of a block, the edges between them, and the node count.

    `lower` is from `descents`. Each of the cells `outlets` gets an edge to the
    outside. The edges are valid until this thread's next call.
    """
    size, stride = tiling.block_size, tiling.width + 2
    cells = ring(tiling.height, tiling.width)
    labels = np.empty(tiling.block_shape, np.uint16)
    root, spare = temp("root", size, np.uint16), temp("queue", size + 8, np.uint16)
    nodes = _label(lower, size, stride, cells.size + 1, root, spare, labels)
    # A planar graph: under two saddle edges per cell.
    edges = temp("edges", 2 * (2 * size + cells.size + outlets.size), np.int64)
    count = _edges(
        lower,
        size,
        stride,
        labels,
        height,
        cells,
        cells.size,
        outlets,
        outlet_heights,
        outlets.size,
        spare,
        edges,
    )
    return labels, edges[: 2 * count], nodes
