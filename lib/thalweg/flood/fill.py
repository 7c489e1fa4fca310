"""Filling depressions to their spill levels, by flooding the watershed graph.

Each tile divides its cells into watersheds and finds the saddles between them (`watersheds`).
An outlet joins its watershed to the outside, at the outlet's own height. `levels` then finds
how high the water of each watershed must rise to get out, and each cell that lies below that
level is raised to it:

    9 4 2 6 3 5 1   -->   9 6 6 6 5 5 1      in profile, with an outlet at each end

Before: `outlets` marks the edge cells and real sinks, as `find_outlets` does.
After: No cell is lower than before, every cell has a path to an outlet that never climbs, and
    no lower surface has both properties. Filled depressions are exactly level.
Cost: Two passes over the tiles, one to summarise and one to raise, with `levels.solve` between
    them.
Paper: Arge et al. (2003), sections 2.2 to 2.4.
"""

import numpy as np

from thalweg.flood.levels import (
    UNWANTED,
    WANTED,
    Levels,
    Summaries,
    solve,
    summarise,
    tile_levels,
)
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import (
    add_ring,
    keep_representatives,
    lower_neighbours,
    representatives,
    watershed_graph,
)
from thalweg.grid.d8 import UNSET
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, pick, wide
from thalweg.native.types import U16, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, RealLayer, U8Layer
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import (
    Tile,
    block,
    fill_halo,
    find,
    hand_over,
    has_block,
    keep,
    new_array,
    new_block,
    padded,
)


@inline
def _list_outlets(tile: Tile, outlets: Layer, cells: U16) -> int:
    codes = find(tile, outlets, tile.number, False)
    size = tile.dims.size
    if not exists(codes):
        return 0
    is_outlet = new_block(tile, np.uint8)
    for cell in range(size):
        is_outlet[cell] = codes[cell] < UNSET
    return list_matches(is_outlet, 0, size, 1, cells)


@kernel
def _summarise(
    tile: Tile, elevation: RealLayer, outlets: U8Layer, table: U16, summaries: Summaries
) -> int:
    """Sweep a tile's graph. `table` is from `representatives`."""
    dims = tile.dims
    if not has_block(tile, elevation):
        # Without the tile's own cells, only these two are neighbours in no other window.
        halo = fill_halo(tile, elevation, new_block(tile, elevation))
        east = halo[dims.size - dims.stride - 1]
        south = halo[dims.size - 2]
        if east != east or south != south:
            keep(tile, summaries.forests, tile.number, new_array(tile, 0, np.int64), 0)
            return UNWANTED
    z = padded(tile, elevation, False)
    lower = new_block(tile, np.uint16)
    cells = new_block(tile, np.uint16)
    lower_neighbours(dims, z, lower)
    keep_representatives(dims, lower, tile.row, table)
    exits = _list_outlets(tile, outlets, cells)
    graph = watershed_graph(tile, lower, z, exits)
    count = add_ring(dims, graph, summaries.ring, z)
    for i in range(exits):
        count = add_edge(graph.edges, count, wide(graph.labels[cells[i]]), OUTSIDE, z[cells[i]])
    summarise(tile, summaries, graph, count)
    return WANTED


def flood(work: Work, elevation: Layer, outlets: Layer, neighbours: int = 8) -> Levels:
    """The level of every sink's watershed."""
    table = representatives(neighbours)
    return solve(
        work,
        lambda summaries: Task(work.tiling, _summarise, elevation, outlets, table, summaries),
    )


@inline
def _raise(tile: Tile, levels: Levels, z: Real, filled: Real) -> None:
    """Raise each cell to the level of its watershed, if it is below that."""
    labels, heights = tile_levels(tile, levels, True)
    for cell in range(tile.dims.size):
        filled[cell] = pick(heights[labels[cell]] > z[cell], heights[labels[cell]], z[cell])


@kernel
def _raised(tile: Tile, out: Real, levels: Levels, elevation: RealLayer, last: int) -> None:
    """See `raised`."""
    if has_block(tile, elevation):
        _raise(tile, levels, block(tile, elevation, last != 0), out)
    else:
        set_all(out, tile.dims.size, np.nan)


def raised(levels: Levels, elevation: Layer, last: bool) -> Typed:
    """The filled map, to be read once; `last` is as in `Layer.get`.

    Afterwards no cell is lower than before, every cell has a path to an outlet
    that never climbs, and no lower surface has both properties.
    """
    return Computed(elevation.tiling, elevation.dtype, _raised, levels, elevation, last)


@kernel
def _fill(
    tile: Tile, levels: Levels, elevation: RealLayer, last: int, filled: RealLayer
) -> None:
    """Keep a tile's filled block, unless all of it is NULL."""
    if has_block(tile, elevation):
        z = block(tile, elevation, last != 0)
        out = z if last else new_block(tile, z)
        _raise(tile, levels, z, out)
        hand_over(tile, filled, out)


def fill(
    work: Work, elevation: Layer, outlets: Layer, last: bool = True, neighbours: int = 8
) -> Layer:
    """The map that `raised` gives, kept. With `last`, `elevation` is used up."""
    with work.phase("fill", "Filling depressions..."):
        levels = flood(work, elevation, outlets, neighbours)
        filled = work.layer(elevation.dtype, np.nan, halo=True)
        work.run(_fill, levels, elevation, last, filled)
    return filled
