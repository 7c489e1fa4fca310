"""The connected *pieces* of a block's cells of one kind, as a graph that `levels` can flood.

Each row is cut into *runs* of cells of one kind, and each run is joined to the runs of its kind
that it touches in the row above:

    kinds            runs             pieces of kind 0
    0 0 1 0 1 0      a a b c d e      A A . A . B
    1 0 0 0 1 0      f g g g h i      . A A A . B

Before: The block gives each cell of the tile and its halo a kind.
After: Each piece of the tile's window (see `watersheds`) is a node, with an edge to the
    outside. The height of that edge is the *name* of the piece's first cell, a number that
    grows row by row over the region.
Cost: One pass finds the runs and one writes the labels. Joining grows with the number of runs,
    and so with the length of the outlines and not with the area.
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.sweep import OUTSIDE, add_edge, root_of
from thalweg.flood.watersheds import Graph, terminals
from thalweg.grid.d8 import Neighbourhood
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, wide
from thalweg.native.types import I32, U8
from thalweg.store.tile import Tile, new_array, new_block

_NORTHWEST, _NORTHEAST, _ALL = 5, 7, 0xFF


class _Runs(NamedTuple):
    """The runs of a window, row by row. The halo cell west of each row is one of its own."""

    #: The first cell of each, and the block's end.
    starts: I32
    number: int
    #: For each, an earlier run of its piece, or itself if it is the first.
    parents: I32


@inline
def _cut_runs(tile: Tile, kinds: U8) -> _Runs:
    dims = tile.dims
    is_start = new_block(tile, np.uint8)
    for cell in range(dims.stride, dims.size):
        is_start[cell] = kinds[cell] != kinds[cell - 1]
    for cell in range(dims.stride, dims.size, dims.stride):
        is_start[cell] = is_start[cell + 1] = 1
    starts = new_block(tile, np.int32)
    number = list_matches(is_start, dims.stride, dims.size, 1, starts)
    starts[number] = dims.size
    parents = new_array(tile, number, np.int32)
    for run in range(number):
        parents[run] = run
    return _Runs(starts, number, parents)


@inline
def _join_runs(tile: Tile, kinds: U8, runs: _Runs, zeros: Neighbourhood, classes: int) -> None:
    """Join each run to those of its kind that it touches in the row above."""
    stride = tile.dims.stride
    starts = runs.starts
    parents = runs.parents
    run = above = 0
    while starts[run] < 2 * stride:
        run += 1
    for row in range(1, tile.dims.h + 1):
        west = (row + 1) * stride + 1
        end = (row + 2) * stride
        among_zeros = zeros.odd if (tile.row + row) & 1 else zeros.even
        run += 1
        while starts[run] < end:
            kind = kinds[starts[run]]
            mask = _ALL if kind else among_zeros
            left = max(starts[run] - (mask >> _NORTHWEST & 1), west) - stride
            right = min(starts[run + 1] + (mask >> _NORTHEAST & 1), end) - stride
            while starts[above + 1] <= left:
                above += 1
            other = above
            while starts[other] < right and kind < classes:
                if kinds[starts[other]] == kind:
                    one = root_of(parents, run)
                    another = root_of(parents, other)
                    parents[max(one, another)] = min(one, another)
                other += 1
            run += 1


@inline
def name_of(tile: Tile, row: int, col: int) -> float:
    """The name of a cell of a tile's window. Names grow row by row over the whole region."""
    return np.float64((tile.row + row) * (tile.dims.across * tile.dims.w + 1) + tile.col + col)


@outline
def pieces_of(tile: Tile, kinds: U8, zeros: Neighbourhood, classes: int, more: int) -> Graph:
    """A node for each piece in a tile's window, with an edge for its first cell's name.

    Only cells whose kind is less than `classes` are in a piece; the others are labelled
    `OUTSIDE`. Cells of kind 0 touch as `zeros` says of the region's rows, and all others have
    eight neighbours. There is room for the ring's edges, and for `more`.
    """
    dims = tile.dims
    runs = _cut_runs(tile, kinds)
    _join_runs(tile, kinds, runs, zeros, classes)
    labels = set_all(new_block(tile, np.uint16), dims.stride, OUTSIDE)
    edges = new_array(tile, 2 * (runs.number + terminals(dims) + more), np.int64)
    nodes = terminals(dims)
    count = 0
    row = -1
    west = 0
    for run in range(runs.number):
        first = wide(runs.starts[run])
        node = OUTSIDE
        if first == west + dims.stride:
            row += 1
            west = first
        elif runs.parents[run] != run:
            node = wide(labels[runs.starts[runs.parents[run]]])
        elif kinds[first] < classes:
            node = nodes
            nodes += 1
            count = add_edge(edges, count, node, OUTSIDE, name_of(tile, row, first - west - 1))
        set_all(at(labels, first), runs.starts[run + 1] - first, node)
    return Graph(labels, nodes, edges, count)
