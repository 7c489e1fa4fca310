"""Pits: connected cells of one height that have no lower neighbour and no way out."""

from typing import NamedTuple

import numpy as np

from thalweg.flood.components import free_heights
from thalweg.flood.levels import Levels, Summaries, solve, summarise, tile_levels
from thalweg.flood.pieces import pieces_of
from thalweg.flood.sweep import OUTSIDE, add_edge
from thalweg.flood.watersheds import add_ring
from thalweg.grid.block import HALO
from thalweg.grid.d8 import UNSET, Neighbourhood, step
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, pick, wide
from thalweg.native.sort import sort_pairs
from thalweg.native.types import F32, I64, U8, U16, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Layer, Notes, RealLayer, U8Layer, U16Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    find,
    hand_over,
    has_block,
    keep,
    keep_block,
    length,
    new_array,
    new_block,
    padded,
)

#: The kinds of cell: any other, one in a pit, an edge cell or real sink.
PLAIN, PIT, OUTLET = range(3)
#: The name of every flat that drains.
_DRAINS = -1.0


@kernel
def _raise_spikes(tile: Tile, heights: RealLayer, ends: U8Layer, kept: RealLayer) -> None:
    """Raise each cell that is no outlet to its lowest neighbour, if it is below that."""
    if not has_block(tile, heights):
        return
    dims = tile.dims
    z = padded(tile, heights, False)
    outlets = block(tile, ends, False)
    raised = blank_block(tile, kept)
    for cell in range(dims.first, dims.end):
        least = z[cell + 1]
        for k in range(1, 8):
            other = z[cell + step(k, dims.stride)]
            least = pick((other < least) | (least != least), other, least)
        raised[cell] = pick((least > z[cell]) & (outlets[cell] == UNSET), least, z[cell])
    keep_block(tile, kept, raised)


@kernel
def _classify(tile: Tile, heights: RealLayer, ends: U8Layer, kept: U8Layer) -> None:
    """Mark outlets, and as `PIT` all other data with no lower neighbour."""
    if not has_block(tile, heights):
        return
    dims = tile.dims
    z = padded(tile, heights, False)
    outlets = block(tile, ends, False)
    kinds = blank_block(tile, kept)
    for cell in range(dims.first, dims.end):
        falls = z[cell] != z[cell]
        for k in range(8):
            falls |= z[cell + step(k, dims.stride)] < z[cell]
        kind = pick(falls, np.uint8(PLAIN), np.uint8(PIT))
        kinds[cell] = pick(outlets[cell] < UNSET, np.uint8(OUTLET), kind)
    keep_block(tile, kept, kinds)


@inline
def _survey(tile: Tile, z: Real, kinds: U8) -> U16:
    """Four columns: the `PIT` cells, and whether each has a neighbour of these kinds.

    They are: a level one that drains, a higher one, and a level one in another tile.
    """
    dims = tile.dims
    cells = new_block(tile, np.uint16)
    size = 0
    for i in range(list_matches(kinds, dims.first, dims.end, PIT, cells)):
        cells[size] = cells[i]
        size += dims.where[cells[i]] < HALO
    found = new_array(tile, 4 * size, np.uint16)
    for i in range(size):
        cell = wide(cells[i])
        spills = False
        shore = False
        shared = False
        for k in range(8):
            other = cell + step(k, dims.stride)
            spills |= (z[other] == z[cell]) & (kinds[other] != PIT)
            shore |= z[other] > z[cell]
            shared |= (z[other] == z[cell]) & (dims.where[other] >= HALO)
        found[i] = cell
        found[size + i] = spills
        found[2 * size + i] = shore
        found[3 * size + i] = shared
    return found


@kernel
def _summarise(
    tile: Tile,
    heights: RealLayer,
    lows: U8Layer,
    surveys: U16Notes,
    free: F32,
    summaries: Summaries,
) -> None:
    """Keep a tile's survey, and sweep the graph of its `PIT` cells as `components` does."""
    dims = tile.dims
    kinds = padded(tile, lows, False)
    found = _survey(tile, padded(tile, heights, False), kinds)
    others = new_block(tile, np.uint8)
    keep(tile, surveys, tile.number, found, length(found))
    for cell in range(dims.size):
        others[cell] = kinds[cell] != PIT
    size = length(found) // 4
    graph = pieces_of(tile, others, Neighbourhood(0xFF, 0xFF), False, size)
    count = add_ring(dims, graph, summaries.ring, free)
    for i in range(size):
        if found[size + i]:
            count = add_edge(graph.edges, count, wide(graph.labels[found[i]]), OUTSIDE, _DRAINS)
    summarise(tile, summaries, graph, count)


class Pits(NamedTuple):
    """A terrain without spikes, the kind of each cell, and each tile's pits."""

    z: RealLayer
    kinds: U8Layer
    #: Three columns: the cells that have a higher neighbour, by pit; their pits' names; and
    #: whether those lie in other tiles too.
    shores: I64Notes


@inline
def _keep_shores(tile: Tile, survey: U16, pairs: I64, count: int, shores: Notes) -> None:
    """Keep the shores among sorted `pairs` of a pit's name and a row of a survey."""
    size = length(survey) // 4
    is_shore = at(survey, 2 * size)
    is_shared = at(survey, 3 * size)
    total = 0
    for i in range(count):
        total += is_shore[pairs[2 * i + 1]]
    found = new_array(tile, 3 * total, np.int64)
    first = done = 0
    while first < count:
        name = pairs[2 * first]
        end = first
        spans = 0
        while end < count and pairs[2 * end] == name:
            spans |= is_shared[pairs[2 * end + 1]]
            end += 1
        for i in range(first, end):
            if is_shore[pairs[2 * i + 1]]:
                found[done] = survey[pairs[2 * i + 1]]
                found[total + done] = name
                found[2 * total + done] = spans
                done += 1
        first = end
    keep(tile, shores, tile.number, found, 3 * total)


@kernel
def _list_shores(
    tile: Tile, levels: Levels, surveys: U16Notes, lows: U8Layer, pits: Pits
) -> None:
    """Keep a tile's kinds, in which flats that drain are no pits any more; and its shores."""
    survey = find(tile, surveys, tile.number, True)
    size, (labels, names) = length(survey) // 4, tile_levels(tile, levels, True)
    kinds = block(tile, lows, True)
    pairs = new_array(tile, 2 * size, np.int64)
    count = 0
    for i in range(size):
        name = wide(names[labels[survey[i]]])
        if name < 0:
            kinds[survey[i]] = PLAIN
        elif survey[2 * size + i] or survey[3 * size + i]:
            pairs[2 * count] = name
            pairs[2 * count + 1] = i
            count += 1
    hand_over(tile, pits.kinds, kinds)
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    _keep_shores(tile, survey, pairs, count, pits.shores)


def find_pits(work: Work, z: Layer, outlets: Layer) -> Pits:
    """Fill the pits of one cell, and find all others."""
    given = z
    z = work.layer(z.dtype, np.nan, halo=True)
    lows = work.layer(np.uint8, PLAIN, halo=True)
    surveys = work.notes(np.uint16)
    work.run(_raise_spikes, given, outlets, z)
    work.run(_classify, z, outlets, lows)
    pits = Pits(z, work.layer(np.uint8, PLAIN), work.notes(np.int64))
    free = free_heights(work.tiling.block_shape)
    levels = solve(
        work, lambda kept: Task(work.tiling, _summarise, z, lows, surveys, free, kept)
    )
    work.run(_list_shores, levels, surveys, lows, pits)
    return pits
