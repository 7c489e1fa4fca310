"""Connected components over the whole region, such as land masses or depressions.

This is a flood with *names* in place of heights. Within a component every edge is free, at
minus infinity, and a cell that offers a name has an edge of that height to the outside. The
level that `levels.solve` finds for a component is then the least name in it. So components
cross tiles by the same code as the fill.

Before: Each tile can say which of its cells, and of its halo, are in each of some *classes*.
After: All cells of one class that are connected have the same name. By default that is the name
    of the first of them in row order, which no other component has.
Cost: `pieces.pieces_of` for each tile, and then `levels.solve`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thalweg.flood.levels import Levels, Summaries, solve, summarise
from thalweg.flood.pieces import pieces_of
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import Graph, add_ring
from thalweg.grid.d8 import Neighbourhood, neighbourhoods
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import wide
from thalweg.native.types import F32, F64, I64, U8, Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile

#: From a tile to a boolean block, with halo, for each class. No cell is in two classes.
Classes = Callable[[int], list[Array]]
#: From a tile to some of its cells, and the names that they offer to their components.
Names = Callable[[int], tuple[Array, Array]]


def own_roots(tiling: Tiling, tile: int, names: Array) -> Array:
    """The block indices of the cells that components are named after by default."""
    core = names[1:-1, 1:-1]
    # Only the first cell of a run can be one.
    starts = np.zeros(names.shape, bool)
    starts[1:-1, 1] = True
    starts[1:-1, 2:-1] = core[:, 1:] != core[:, :-1]
    cells = np.flatnonzero(starts)
    rows, cols = tiling.locate(tile, cells)
    own_names = rows * (tiling.across * tiling.width + 1) + cols  # See `pieces.name_of`.
    return np.asarray(cells[names.take(cells) == own_names])


@functools.lru_cache(maxsize=4)
def free_heights(shape: tuple[int, int]) -> Array:
    """A block of the height of a free edge."""
    return np.full(shape, -np.inf, np.float32)


class _Classified(NamedTuple):
    """The arguments of `pieces_of` for one tile."""

    kinds: U8
    zeros: Neighbourhood
    classes: int


class _Offers(NamedTuple):
    """The names that `size` cells offer. A `size` of -1 keeps the names of the first cells."""

    cells: I64
    names: F64
    size: int


@kernel
def _summarise(
    tile: Tile, summaries: Summaries, cells: _Classified, free: F32, offers: _Offers
) -> None:
    """Sweep the graph of a tile's pieces."""
    graph = pieces_of(tile, cells.kinds, cells.zeros, cells.classes, max(0, offers.size))
    listed = graph.listed if offers.size < 0 else 0
    graph = Graph(graph.labels, graph.nodes, graph.edges, listed)
    count = add_ring(tile.dims, graph, summaries.ring, free)
    for i in range(offers.size):
        node = wide(graph.labels[offers.cells[i]])
        count = add_edge(graph.edges, count, node, OUTSIDE, offers.names[i])
    summarise(tile, summaries, graph, count)


def _classify_and_summarise(
    classes: Classes, names: Names | None, neighbours: int, summaries: Summaries, tile: int
) -> None:
    tiling = summaries.levels.labels.tiling
    members = classes(tile)
    kinds = np.full(tiling.block_shape, len(members), np.uint8)
    for kind, is_member in enumerate(members):  # This is quicker than assigning by a mask.
        kinds -= is_member * np.uint8(len(members) - kind)
    classified = _Classified(kinds, neighbourhoods(neighbours, 0), len(members))
    offers = _Offers(np.empty(0, np.int64), np.empty(0), -1)
    if names is not None:
        cells, offered = names(tile)
        offers = _Offers(cells, offered, cells.size)
    free = free_heights(tiling.block_shape)
    Task(tiling, _summarise, summaries, classified, free, offers)(tile)


def components(
    work: Work, classes: Classes, names: Names | None = None, neighbours: int = 8
) -> Levels:
    """Give each component the least of the `names` in it, or else its first cell's name.

    The cells of the first class have so many `neighbours`, and those of any other have eight.
    """
    task = functools.partial(_classify_and_summarise, classes, names, neighbours)
    return solve(work, lambda summaries: functools.partial(task, summaries))


def named(levels: Levels, tile: int) -> Array:
    """A block of component names, once for each tile.

    It is minus infinity for cells in no class, and infinity in a nameless component.
    """
    labels, names = levels.take(tile)
    return names.take(labels)
