"""One tile's part of the hierarchy.

The tile takes its `saddles` from the lowest. A closed hollow spills at the first that it meets,
and two that meet merge. A saddle with an open row on either side is only listed. The rows are
then laid out in `linking`, measured in `sounding`, and kept.

Before: `pits` are from `find_pits`.
After: Closed rows are final. Open ones have their base, their rain and their closed child.
Cost: A few passes over the block, and a sort of its saddles and of the cells below the fill.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import (
    OpenLists,
    spread,
)
from thalweg.hollows.linking import Columns, link, open_words
from thalweg.hollows.pits import Leaves, Pits, leaves_of
from thalweg.hollows.rows import Counts, Rows
from thalweg.hollows.saddles import Saddles, renamed, saddles_of
from thalweg.hollows.sounding import Cells, Sizes, catch_rain, sound
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits
from thalweg.native.types import F64
from thalweg.store.layer import F64Notes, I64Notes, RealLayer, U16Layer
from thalweg.store.tile import (
    Tile,
    hand_over,
    has_block,
    keep,
    length,
    new_array,
    new_block,
    padded,
    position_of,
    values_of,
)
from thalweg.store.values import F64Values

#: After a tile's `Counts`: its open cells, and as floats its rain and its closed capacity.
OPEN_CELLS, ALL_RAIN, ALL_VOLUME, TOTALS = range(6, 10)


class Terrain(NamedTuple):
    """The heights, the area of a cell in each row, and each cell's rain."""

    z: RealLayer
    areas: F64Values
    rain: F64Values


class Tiles(NamedTuple):
    """What the hierarchy keeps of each tile: its rows, its cells' leaves, and their fills."""

    rows: Rows
    labels: U16Layer
    fills: F64Notes
    #: If 0 there are no `fills`, `spill_areas` or `places`, as depths do without.
    in_full: int


class Unfinished(NamedTuple):
    """Each tile's open cells, and its open rows' words for `joining` and closed children."""

    cells: OpenLists
    words: I64Notes
    closed_areas: F64Notes


@inline
def _keep_columns(tile: Tile, columns: Columns, sizes: Sizes, rains: F64, kept: Rows) -> None:
    """Keep what every stage needs."""
    counts = columns.counts
    saddles = counts.rows - counts.leaves
    open_rows = counts.open_rows - counts.closed_pits
    keep(tile, kept.links, tile.number, columns.parents, 2 * counts.rows)
    keep(tile, kept.bases, tile.number, columns.bases, counts.rows)
    keep(tile, kept.open_bases, tile.number, at(columns.bases, counts.closed_pits), open_rows)
    keep(tile, kept.capacities, tile.number, sizes.capacities, counts.rows)
    keep(tile, kept.rains, tile.number, rains, counts.leaves)
    keep(tile, kept.base_areas, tile.number, at(sizes.base_areas, counts.leaves), saddles)


@inline
def _keep_details(
    tile: Tile, leaves: Leaves, saddles: Saddles, columns: Columns, sizes: Sizes, kept: Tiles
) -> None:
    """Keep what only a hierarchy in full has."""
    counts, places = columns.counts, columns.places
    fills = new_array(tile, counts.leaves, np.float64)
    words = set_all(new_array(tile, counts.rows, np.int64), counts.rows, 0)
    for leaf in range(counts.leaves):
        fills[places[leaf]] = leaves.fills[leaf]
    for pit in range(counts.pits):
        words[places[pit]] = position_of(tile, leaves.origins[pit])
    for i in range(saddles.total):
        words[places[counts.leaves + i]] = renamed(saddles.pairs[2 * i + 1], places)
    keep(tile, kept.fills, tile.number, fills, counts.leaves)
    keep(tile, kept.rows.places, tile.number, words, counts.rows)
    keep(tile, kept.rows.spill_areas, tile.number, sizes.spill_areas, counts.rows)


@inline
def _keep_totals(
    tile: Tile, counts: Counts, listed: int, rains: F64, volume: float, kept: Rows
) -> None:
    rain = 0.0
    for leaf in range(counts.leaves):
        rain += rains[leaf]
    totals = new_array(tile, TOTALS, np.int64)
    totals[0], totals[1], totals[2], totals[3], totals[4], totals[5] = counts
    totals[OPEN_CELLS] = listed
    totals[ALL_RAIN] = bits(rain)
    totals[ALL_VOLUME] = bits(volume)
    keep(tile, kept.counts, tile.number, totals, TOTALS)


@kernel
def reduce_tile(
    tile: Tile, terrain: Terrain, pits: Pits, kept: Tiles, rest: Unfinished
) -> None:
    """Build a tile's closed rows, and keep what the open ones need."""
    if not has_block(tile, terrain.z):
        return
    z = padded(tile, terrain.z, False)
    leaves = leaves_of(tile, pits, z)
    labels = leaves.labels
    fills = spread(tile, labels, leaves.fills, new_block(tile, z))
    saddles = saddles_of(tile, z, leaves, fills)
    columns = link(tile, z, leaves, saddles)
    counts = columns.counts
    for cell in range(tile.dims.size):
        labels[cell] = columns.places[labels[cell]]
    rains = catch_rain(tile, counts, labels, values_of(tile, terrain.rain))
    cells = Cells(z, labels, fills, values_of(tile, terrain.areas))
    sizes, listed, volume = sound(tile, columns, cells, rest.cells)
    words = open_words(tile, leaves, saddles, columns)
    keep(tile, rest.words, tile.number, words, length(words))
    closed_areas = at(sizes.base_areas, counts.closed_pits)
    keep(
        tile,
        rest.closed_areas,
        tile.number,
        closed_areas,
        counts.open_rows - counts.closed_pits,
    )
    _keep_totals(tile, counts, listed, rains, volume, kept.rows)
    _keep_columns(tile, columns, sizes, rains, kept.rows)
    if kept.in_full:
        _keep_details(tile, leaves, saddles, columns, sizes, kept)
    hand_over(tile, kept.labels, labels)
