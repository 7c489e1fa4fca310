"""Where water leaves the terrain: edge cells and real sinks.

NULL that is 8-connected to the region's border is *outside*; other NULL is a *hole*. A data
cell is an *edge cell* if it is next to the outside, or to the hole that encloses its whole
patch of data. Water goes round any other hole, unless holes are asked to be outlets too.

Of two pieces that touch, the one whose first cell comes first is the one that encloses. So
pieces of data and of NULL are named by their first cells, with those on the border before all,
and water may leave into NULL that has a lesser name than its own piece.

Before: NULL is NaN in the heights, and any real sinks are marked in a layer.
After: An edge cell has the code `OUT` plus a direction, a real sink `SINK`, a NULL cell `NULL`,
    and any other cell `UNSET`.
Cost: Without NULL or sinks, only the tiles on the border are read. Telling holes from the
    outside takes a search for components, and two more passes over the tiles near data.
Paper: Arge et al. (2003), section 2.2.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import (
    UNWANTED,
    WANTED,
    Levels,
    Summaries,
    solve,
    summarise,
    tile_levels,
)
from thalweg.flood.pieces import name_of, pieces_of
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import Graph, add_ring, terminals
from thalweg.grid.block import HALO, rim_cells
from thalweg.grid.d8 import (
    NULL,
    OUT,
    SINK,
    UNSET,
    Neighbourhood,
    in_flood_order,
    neighbourhoods,
    step,
)
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, pick, wide
from thalweg.native.types import F32, U8, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Layer, Layer, RealLayer, U8Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    fill_halo,
    find,
    hand_over,
    has_block,
    keep,
    keep_block,
    keep_rim,
    length,
    new_array,
    new_block,
    padded,
)

#: The names of NULL and of data on the region's border, which are less than any cell's name.
_OUTSIDE, _MAINLAND = -2.0, -1.0


@inline
def _nulls(tile: Tile, elevation: Layer) -> tuple[U8, int]:
    """A block, with its halo, that is 1 in NULL cells; and how many those are."""
    z = padded(tile, elevation, False)
    nulls = new_block(tile, np.uint8)
    count = np.int32(0)
    for cell in range(tile.dims.size):
        nulls[cell] = z[cell] != z[cell]
        count = np.int32(count + (z[cell] != z[cell]))
    return nulls, wide(count)


@inline
def _one_piece(tile: Tile) -> Graph:
    """The graph of a block that is all data or all NULL."""
    node = terminals(tile.dims)
    labels = set_all(new_block(tile, np.uint16), tile.dims.size, node)
    edges = new_array(tile, 6 * node, np.int64)
    count = add_edge(edges, 0, node, OUTSIDE, name_of(tile, 0, 0))
    return Graph(labels, node + 1, edges, count)


@inline
def _add_border(tile: Tile, nulls: U8, graph: Graph, count: int) -> int:
    """Name the pieces on the region's border, which reach all that lies beyond it."""
    dims = tile.dims
    for row in range(tile.rows):
        is_end = tile.row + row == 0 or tile.row + row == tile.region_rows - 1
        for col in range(0, tile.cols, 1 if is_end else max(1, tile.cols - 1)):
            if is_end or tile.col + col == 0 or tile.col + col == tile.region_cols - 1:
                cell = dims.first + row * dims.stride + col
                name = _OUTSIDE if nulls[cell] else _MAINLAND
                count = add_edge(graph.edges, count, wide(graph.labels[cell]), OUTSIDE, name)
    if tile.rows < dims.h or tile.cols < dims.w:
        beyond = wide(graph.labels[dims.end - 1])
        count = add_edge(graph.edges, count, beyond, OUTSIDE, _OUTSIDE)
    return count


@inline
def _join_corners(tile: Tile, summaries: Summaries) -> None:
    """Summarise a tile that is far from data.

    Its neighbours are all NULL too, so it is enough that they meet in the corners of its ring.
    """
    edges = new_array(tile, 8, np.int64)
    count = 0
    w = tile.dims.w
    for corner in (w + 1, w + 2, 2 * w + 2):
        count = add_edge(edges, count, 1, corner, -np.inf)
    below = tile.region_rows - tile.row - tile.rows
    beside = tile.region_cols - tile.col - tile.cols
    if min(tile.row, tile.col, below, beside) == 0:
        count = add_edge(edges, count, 1, OUTSIDE, _OUTSIDE)
    keep(tile, summaries.forests, tile.number, edges, 2 * count)


@kernel
def _summarise(
    tile: Tile,
    elevation: RealLayer,
    is_near: U8,
    touching: Neighbourhood,
    free: F32,
    summaries: Summaries,
) -> int:
    """Sweep the graph of a tile's pieces, as `components` does."""
    if not is_near[tile.number]:
        _join_corners(tile, summaries)
        return UNWANTED
    dims = tile.dims
    nulls, missing = _nulls(tile, elevation)
    if 0 < missing < dims.size:
        graph = pieces_of(tile, nulls, touching, 2, 2 * dims.rim)
    else:
        graph = _one_piece(tile)
    count = add_ring(dims, graph, summaries.ring, free)
    count = _add_border(tile, nulls, graph, count)
    summarise(tile, summaries, graph, count)
    return WANTED


def _near(tiling: Tiling, tiles: Sequence[int]) -> Array:
    """For each tile, whether it is one of some, or touches one."""
    marks = np.zeros((tiling.down + 2, tiling.across + 2), np.uint8)
    bands, places = np.divmod(np.array(tiles, np.int64), tiling.across)
    for down, across in itertools.product(range(3), repeat=2):
        marks[bands + down, places + across] = 1
    return marks[1:-1, 1:-1].ravel()


def _find_pieces(
    work: Work, elevation: Layer, is_near: Array, touching: Neighbourhood
) -> Levels:
    """Name the pieces in the tiles that are near data."""
    tiling = work.tiling
    free = components.free_heights(tiling.block_shape)
    return solve(
        work, lambda kept: Task(tiling, _summarise, elevation, is_near, touching, free, kept)
    )


@kernel
def _name_rim(tile: Tile, levels: Levels, elevation: RealLayer, names: F64Layer) -> int:
    """Keep the names on a rim near NULL, and count the holes that start in the tile."""
    dims = tile.dims
    nulls, missing = _nulls(tile, elevation)
    if missing == 0:
        return 0
    labels, known = tile_levels(tile, levels, False)
    named = new_block(tile, np.float64)
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            named[cell] = known[labels[cell]]
    keep_rim(tile, names, named)
    holes = 0
    span = dims.across * dims.w + 1
    for node in range(terminals(dims), length(known)):
        if known[node] >= 0:
            row, col = wide(known[node]) // span - tile.row, wide(known[node]) % span - tile.col
            if 0 <= row < dims.h and 0 <= col < dims.w:
                cell = dims.first + row * dims.stride + col
                holes += nulls[cell] and labels[cell] == node
    return holes


class _Pieces(NamedTuple):
    """The names of pieces, and a layer with those on the rims unless all NULL is outside."""

    levels: Levels
    names: F64Layer | None


@inline
def _point_out(
    tile: Tile, nulls: U8, pieces: _Pieces, allowed: Neighbourhood, codes: U8
) -> None:
    """Point edge cells at NULL."""
    dims = tile.dims
    beside = new_block(tile, np.uint8)
    cells = new_block(tile, np.uint16)
    for cell in range(dims.first, dims.end):
        near = np.uint8(0)
        for k in range(8):
            near = np.uint8(near | nulls[cell + step(k, dims.stride)])
        is_own = dims.where[cell] < HALO
        beside[cell] = pick(is_own & (nulls[cell] == 0), near, np.uint8(0))
        codes[cell] = pick(is_own & (nulls[cell] != 0), np.uint8(NULL), np.uint8(UNSET))
    count = list_matches(beside, dims.first, dims.end, 1, cells)
    is_named = exists(pieces.names) and count > 0
    labels = cells
    known = new_block(tile, np.float64)
    halo = new_block(tile, np.float64)
    if exists(pieces.names) and count > 0:
        labels, known = tile_levels(tile, pieces.levels, True)
        fill_halo(tile, pieces.names, halo)
    for i in range(count):
        cell = wide(cells[i])
        mask = allowed.odd if dims.where[cell] & 1 else allowed.even
        for j in range(7, -1, -1):
            k = in_flood_order(j)
            other = cell + step(k, dims.stride)
            leaves = nulls[other] != 0 and mask >> k & 1 != 0
            if leaves and is_named:
                name = halo[other] if dims.where[other] & HALO else known[labels[other]]
                leaves = name < known[labels[cell]]
            codes[cell] = OUT + k if leaves else codes[cell]


@inline
def end_in_sinks(tile: Tile, sinks: Layer | None, codes: U8) -> bool:
    """End the flow in a tile's real sinks, and tell if it has any; `sinks` may be None."""
    marked = find(tile, sinks, tile.number, False)
    if exists(marked):
        for cell in range(tile.dims.size):
            is_sink = (marked[cell] != 0) & (codes[cell] != NULL)
            codes[cell] = pick(is_sink, np.uint8(SINK), codes[cell])
    return exists(marked)


@kernel
def _mark(
    tile: Tile,
    elevation: RealLayer,
    pieces: _Pieces,
    sinks: U8Layer | None,
    touching: Neighbourhood,
    outlets: U8Layer,
) -> None:
    """Keep a tile's outlets, if it has any. `touching` starts at the region's first row."""
    nulls, missing = _nulls(tile, elevation)
    codes = blank_block(tile, outlets)
    if missing:
        allowed = Neighbourhood(touching.odd, touching.even) if tile.row & 1 else touching
        _point_out(tile, nulls, pieces, allowed, codes)
    if end_in_sinks(tile, sinks, codes) or missing:
        keep_block(tile, outlets, codes)


@kernel
def _end_in_tile(tile: Tile, codes: U8Layer, sinks: U8Layer) -> None:
    """See `end_flow`."""
    if has_block(tile, sinks):
        cells = block(tile, codes, True)
        end_in_sinks(tile, sinks, cells)
        hand_over(tile, codes, cells)


def end_flow(work: Work, codes: Layer, sinks: Layer) -> None:
    """Make the marked cells sinks."""
    work.run(_end_in_tile, codes, sinks)


def find_outlets(
    work: Work,
    elevation: Layer,
    nulls: int,
    holes: str,
    sinks: Layer | None,
    neighbours: int = 8,
) -> Layer:
    """Flow codes of edge cells, real sinks and NULL; all other cells are `UNSET`.

    An edge cell points at its first neighbour outside, in flood order. Tiles with no such
    cells are left out, and so are those that `elevation` leaves out as all NULL. `nulls` is
    the number of NULL cells in the region.
    """
    tiling = work.tiling
    outlets = work.layer(np.uint8, UNSET)
    hole_count = 0
    pieces = _Pieces(Levels.new(work), None)
    touching = neighbourhoods(neighbours, 0)
    barriers = nulls > 0 and holes == "barrier"
    with work.phase("outlets", "Finding edge cells..."):
        tiles: Sequence[int] = tiling.tiles if sinks else tiling.border_tiles()
        if nulls:
            tiles = work.tiles_of(elevation)
        if barriers:
            names = work.layer(np.float64, _OUTSIDE, halo=True)
            is_near = _near(tiling, tiles)
            pieces = _Pieces(_find_pieces(work, elevation, is_near, touching), names)
            naming = Task(tiling, _name_rim, pieces.levels, elevation, names)
            hole_count = sum(work.gather(naming, np.flatnonzero(is_near).tolist()))
        work.gather(Task(tiling, _mark, elevation, pieces, sinks, touching, outlets), tiles)
    if hole_count:
        work.listener.note(
            f"Water goes round {hole_count} NULL hole{'s' * (hole_count > 1)} inside the data; "
            "use holes=outlet to let it drain into holes"
        )
    return outlets
