"""Where water leaves: edge cells and real sinks.

NULL that is 8-connected to the region's border is outside; other NULL is a hole
(Arge et al. 2003, section 2.2). A data cell is an edge cell if it is next to the
outside, or to the hole that encloses its whole patch of data. Of two components
that touch, the one whose first cell comes first is the one that encloses, so
components are named by their first cell, and those on the border come before all.
"""

import functools

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import Levels
from thalweg.grid.block import Dims, row_cells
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
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U8, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

_OUTSIDE, _MAINLAND = -2.0, -1.0


def _classes(elevation: Layer, neighbours: int, tile: int) -> list[tuple[Array, int]]:
    null = np.isnan(elevation.padded(tile))
    return [(null, 8), (~null, neighbours)]


def _names(elevation: Layer, tile: int, firsts: Array) -> tuple[Array, Array]:
    tiling = elevation.tiling
    row, col = tiling.origin(tile)
    rows = np.arange(row - 1, row + tiling.height + 1)
    cols = np.arange(col - 1, col + tiling.width + 1)
    border = np.zeros(tiling.block_shape, bool)
    border[(rows == 0) | (rows >= tiling.rows - 1), 1:-1] = True
    border[1:-1, (cols == 0) | (cols >= tiling.cols - 1)] = True
    border[[0, -1]] = border[:, [0, -1]] = False
    cells = np.flatnonzero(border)
    early = np.where(np.isnan(elevation.get(tile).take(cells)), _OUTSIDE, _MAINLAND)
    firsts, names = components.first_cells(tiling, tile, firsts)
    return np.concatenate([firsts, cells]), np.concatenate([names, early])


def _name_tile(levels: Levels, elevation: Layer, names: Layer, tile: int) -> int:
    """Keep the names near NULL, and count the holes that start in the tile."""
    block = components.named(levels, tile)
    z = elevation.padded(tile)
    if not np.isnan(z).any():
        return 0
    names.put(tile, block)
    roots = components.own_roots(elevation.tiling, tile, block)
    return int(np.isnan(z.take(roots)).sum())


@kernel
def _mark(
    dims: Dims, z: Real, names: F64, named: int, allowed: Neighbourhood, codes: U8
) -> int:
    """Point edge cells at NULL; without `named`, all NULL counts. Return how many."""
    found = 0
    for row in range(dims.h):
        mask = allowed.odd if row & 1 else allowed.even
        for cell in row_cells(dims, row):
            code = np.uint8(UNSET)
            for j in range(7, -1, -1):
                k = in_flood_order(j)
                other = cell + step(k, dims.stride)
                leaves = (z[other] != z[other]) & (mask >> k & 1)
                if named:
                    leaves &= names[other] < names[cell]
                code = pick(leaves, np.uint8(OUT + k), code)
            code = pick(z[cell] != z[cell], np.uint8(NULL), code)
            codes[cell] = code
            found += code != UNSET
    return found


def mark_sinks(sinks: Layer | None, tile: int, codes: Array) -> bool:
    """End the flow in a tile's real sinks, and tell if it has any."""
    marked = None if sinks is None else sinks.find(tile)
    if marked is not None:
        codes[(marked != 0) & (codes != NULL)] = SINK
    return marked is not None


def _end_in_tile(codes: Layer, sinks: Layer, tile: int) -> None:
    if sinks.find(tile) is not None:
        mark_sinks(sinks, tile, block := codes.get(tile, last=True))
        codes.put(tile, block)


def end_flow(work: Work, codes: Layer, sinks: Layer) -> None:
    """Make the marked cells sinks. This takes one pass of progress."""
    work.each_tile(functools.partial(_end_in_tile, codes, sinks))


def _mark_tile(
    elevation: Layer,
    names: Layer | None,
    sinks: Layer | None,
    neighbours: int,
    outlets: Layer,
    tile: int,
) -> None:
    tiling = elevation.tiling
    z, codes = elevation.padded(tile), outlets.full()
    block = None if names is None else names.find(tile)
    known = np.empty(0)
    if names is not None and block is not None:
        known = names.fill_halo(tile, block)
    allowed = neighbourhoods(neighbours, tiling.origin(tile)[0])
    found = _mark(tiling.dims, z, known, known.size, allowed, codes)
    if mark_sinks(sinks, tile, codes) or found:
        outlets.put(tile, codes)


def find_outlets(
    work: Work,
    elevation: Layer,
    nulls: int,
    holes: str,
    sinks: Layer | None,
    neighbours: int = 8,
) -> Layer:
    """Flow codes of edge cells, real sinks and NULL; all other cells are `UNSET`.

    An edge cell points at its first neighbour outside, in flood order. Tiles with
    no such cells are left out. `nulls` is the number of NULL cells in the region.
    """
    tiling = work.tiling
    outlets = work.layer(np.uint8, UNSET)
    names = None
    barriers = nulls > 0 and holes == "barrier"
    count = 0
    with work.phase("outlets", "Finding edge cells...", passes=3 if barriers else 1):
        if barriers:
            levels = components.components(
                work,
                functools.partial(_classes, elevation, neighbours),
                functools.partial(_names, elevation),
            )
            names = work.layer(np.float64, _OUTSIDE, halo=True)
            name = functools.partial(_name_tile, levels, elevation, names)
            count = sum(work.each_tile(name))
            levels.drop()
        tiles = [t for t in tiling.tiles if nulls or sinks or -1 in tiling.neighbours(t)]
        mark = functools.partial(_mark_tile, elevation, names, sinks, neighbours, outlets)
        list(work.map(mark, tiles))
        if names is not None:
            names.drop()
    if count:
        work.listener.note(
            f"Water goes round {count} NULL hole{'s' * (count > 1)} inside the data; "
            "use holes=outlet to let it drain into holes"
        )
    return outlets
