"""The volume that passes each cell in a storm.

Rain runs down the terrain as it is, and its paths end in ponds. What a pond spills starts again
in the cell across its saddle. So this is one accumulation, with a spring at each such cell.

Before: The ledger is made.
After: A dry cell has the volume that reaches it or falls on it. A cell under water has the
    outflow of its pond.
Cost: One question to the flow tree.
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.bodies import Bodies
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.ledger import OUTFLOW, Books, account_of, volume_over
from thalweg.hollows.reduction import Tiles
from thalweg.hollows.rows import Rows, counts_of, name_of, reals
from thalweg.hollows.saddles import cell_of
from thalweg.hollows.storms import Storm
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import bits, exists, from_bits, pick, wide
from thalweg.native.types import F64
from thalweg.store.layer import F64Notes, I64Notes
from thalweg.store.table import PagedTable
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import (
    Tile,
    block,
    find,
    keep,
    length,
    new_array,
    position_of,
    values_of,
    write_values,
)
from thalweg.store.values import F64Values
from thalweg.tree.flow import FlowTree

#: The words of a spill: the positions of the cells that it leaves and enters, and its volume.
_FROM, _TO, _VOLUME, _WORDS = range(4)


class Spills(NamedTuple):
    """For each tile: the spills over its saddles, and the outflow of each leaf's pond."""

    saddles: I64Notes
    outflows: F64Notes


@kernel
def _keep_spills(tile: Tile, rows: Rows, books: Books, kept: Spills) -> None:
    """See `spills_of`."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return
    places = find(tile, rows.places, tile.number, False)
    numbers = find(tile, books.numbers, tile.number, False)
    outflows = new_array(tile, counts.leaves, np.float64)
    for leaf in range(counts.leaves):
        outflows[leaf] = reals(account_of(books.ponds, wide(numbers[leaf])))[OUTFLOW]
    words = new_array(tile, _WORDS * (counts.rows - counts.leaves), np.int64)
    used = 0
    for place in range(counts.leaves, counts.rows):
        word = places[place]
        volume = volume_over(books, numbers, name_of(tile.number, place), word)
        if volume:
            side = 0 if volume > 0 else 1
            words[used + _FROM] = position_of(tile, cell_of(word, side, tile.dims.stride))
            words[used + _TO] = position_of(tile, cell_of(word, 1 - side, tile.dims.stride))
            words[used + _VOLUME] = bits(abs(volume))
            used += _WORDS
    keep(tile, kept.outflows, tile.number, outflows, counts.leaves)
    keep(tile, kept.saddles, tile.number, words, used)


def spills_of(hierarchy: Hierarchy, storm: Storm, bodies: Bodies, ledger: PagedTable) -> Spills:
    """What the tiles need of a ledger."""
    spills = Spills(hierarchy.work.notes(np.int64), hierarchy.work.notes(np.float64))
    hierarchy.in_turn(_keep_spills, Books(storm, bodies.numbers, ledger.cursor), spills)
    return spills


@inline
def _add_spills(tile: Tile, spills: Spills, end: int, out: F64) -> None:
    """Add each spill to the cell at one `end`. Its saddle may be a neighbour's."""
    across = tile.dims.across
    band = tile.number // across
    place = tile.number % across
    for first in range(max(0, band - 1) * across, band * across + 1, across):
        for number in range(first + max(0, place - 1), first + min(across, place + 2)):
            words = find(tile, spills.saddles, number, False)
            for i in range(0, length(words) if exists(words) else 0, _WORDS):
                row = words[i + end] // tile.region_cols - tile.row
                col = words[i + end] % tile.region_cols - tile.col
                if 0 <= row < tile.rows and 0 <= col < tile.cols:
                    cell = tile.dims.first + row * tile.dims.stride + col
                    out[cell] += from_bits(words[i + _VOLUME])


@kernel
def _springs(tile: Tile, out: F64, rain: F64Values, fallen: float, spills: Spills) -> None:
    """The volume that starts in each cell."""
    write_values(tile, rain, out)
    for cell in range(tile.dims.size):
        out[cell] *= fallen
    _add_spills(tile, spills, _TO, out)


class _Maps(NamedTuple):
    gathered: F64Values
    depth: F64Values


@kernel
def _flow(tile: Tile, out: F64, maps: _Maps, tiles: Tiles, spills: Spills, unit: float) -> None:
    """See `flow_of`."""
    write_values(tile, maps.gathered, out)
    outflows = find(tile, spills.outflows, tile.number, False)
    if exists(outflows):
        _add_spills(tile, spills, _FROM, out)
        labels = block(tile, tiles.labels, False)
        depths = values_of(tile, maps.depth)
        for cell in range(tile.dims.size):
            out[cell] = unit * pick(depths[cell] > 0, outflows[labels[cell]], out[cell])


def flow_of(
    hierarchy: Hierarchy, storm: Storm, depth: Typed, spills: Spills, unit: float
) -> Typed:
    """The map of volumes, where that of the hierarchy is a `unit`."""
    codes = hierarchy.codes
    assert codes is not None
    tiling = codes.tiling
    fallen = storm.rain / storm.measures.millimeters
    springs = Computed(tiling, np.float64, _springs, hierarchy.terrain.rain, fallen, spills)
    maps = _Maps(FlowTree(hierarchy.work, codes).upstream(springs).typed, depth)
    flow = Computed(tiling, np.float64, _flow, maps, hierarchy.tiles, spills, unit)
    return flow.null_without(codes)
