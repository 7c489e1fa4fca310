"""Connected components, as a flood in which every edge but an outlet's is free.

A component's level is then the lowest of its outlets, so outlets whose heights are
names give each component the least name in it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thalweg.flood import watersheds
from thalweg.flood.levels import Levels, Summaries, solve, summarise
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import VOID, add_ring, watershed_graph
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import wide
from thalweg.native.types import F32, F64, I64, U16, Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile

#: From a tile to boolean blocks, with halo, of the cells in each class, each with
#: the neighbourhood that connects it. No cell is in two classes.
Classes = Callable[[int], list[tuple[Array, int]]]
#: From a tile and the block indices of cells that include the first of each of its
#: components, to cells and the names that they offer.
Names = Callable[[int, Array], tuple[Array, Array]]


def first_cells(tiling: Tiling, tile: int, cells: Array) -> tuple[Array, Array]:
    """`Names` by which a component is known by its first cell, row by row."""
    row, col = tiling.origin(tile)
    r, c = np.divmod(cells, tiling.width + 2)
    span = tiling.across * tiling.width + 1
    return cells, ((row + r - 1) * span + col + c - 1).astype(np.float64)


def own_roots(tiling: Tiling, tile: int, names: Array) -> Array:
    """The block indices of the cells that `first_cells` named components after."""
    core = names[1:-1, 1:-1]
    # Only the first cell of a run can be one.
    starts = np.zeros(names.shape, bool)
    starts[1:-1, 1] = True
    starts[1:-1, 2:-1] = core[:, 1:] != core[:, :-1]
    cells, own = first_cells(tiling, tile, np.flatnonzero(starts))
    return np.asarray(cells[names.take(cells) == own])


@functools.lru_cache(maxsize=4)
def free_heights(shape: tuple[int, int]) -> Array:
    """A block of the height of a free edge."""
    return np.full(shape, -np.inf, np.float32)


class _Offers(NamedTuple):
    cells: I64
    names: F64
    size: int


@kernel
def _summarise(
    tile: Tile, summaries: Summaries, lower: U16, free: F32, offers: _Offers
) -> None:
    """Sweep a tile's graph."""
    graph = watershed_graph(tile, lower, free, offers.size)
    count = add_ring(tile.dims, graph, summaries.ring, free)
    for i in range(offers.size):
        node = wide(graph.labels[offers.cells[i]])
        count = add_edge(graph.edges, count, node, OUTSIDE, offers.names[i])
    summarise(tile, summaries, graph, count)


def _summarise_tile(classes: Classes, names: Names, summaries: Summaries, tile: int) -> None:
    tiling = summaries.levels.labels.tiling
    lower = np.full(tiling.block_size, VOID, np.uint16)
    for member, neighbours in classes(tile):
        if member.any():
            flat = np.where(member, np.float32(0), np.float32(np.nan))
            links = watersheds.descents(tiling, tile, flat, neighbours)
            np.minimum(lower, links, out=lower)
    cells, offered = names(tile, np.flatnonzero(lower == 0))
    offers = _Offers(cells, offered, cells.size)
    free = free_heights(tiling.block_shape)
    Task(tiling, _summarise, summaries, lower, free, offers)(tile)


def components(work: Work, classes: Classes, names: Names) -> Levels:
    """Name the components of each class."""
    return solve(work, lambda kept: functools.partial(_summarise_tile, classes, names, kept))


def named(levels: Levels, tile: int) -> Array:
    """A block of component names, once for each tile.

    It is minus infinity for cells in no class, and infinity in a nameless component.
    """
    labels, names = levels.take(tile)
    return names.take(labels)
