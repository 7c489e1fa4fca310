"""One tile's part of the hierarchy.

The tile takes its saddles from the lowest. A closed hollow spills at the first that it meets,
and two that meet merge. A saddle with an open row on either side is only listed. The tile then
takes the cells below the fill, from the lowest, and measures its closed hollows.

Before: `pits` are from `find_pits`.
After: Closed rows are final. Open ones have their base, their rain and their closed child.
Cost: A few passes over the block, and a sort of its saddles and of the cells below the fill.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.hollows.cells import (
    OpenLists,
    cell_at,
    cells_below,
    line_in_tile,
    open_word,
    spread,
)
from thalweg.hollows.joining import (
    CLOSED,
    FOOT,
    HEIGHT,
    LINE,
    LINK,
    RUNG,
    SIDES,
    SPILL,
    joined_row,
    pair_of,
)
from thalweg.hollows.joining import WIDTH as JOINING_WIDTH
from thalweg.hollows.pits import Leaves, Pits, leaves_of
from thalweg.hollows.rows import NONE, Counts, Rows, is_open, name_of, reals
from thalweg.hollows.saddles import Saddles, cell_of, leaf_of, renamed, saddles_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, pick, wide
from thalweg.native.sort import key_float
from thalweg.native.types import F64, I64, U16, Real
from thalweg.store.layer import F64Notes, I64Notes, RealLayer, U16Layer
from thalweg.store.tile import (
    Tile,
    hand_over,
    has_block,
    keep,
    new_array,
    new_block,
    padded,
    position_of,
    values_of,
)
from thalweg.store.values import F64Values

#: After a tile's `Counts`: its open cells, and as floats its rain and its closed capacity.
OPEN_CELLS, ALL_RAIN, ALL_VOLUME, TOTALS = range(6, 10)
#: So many steps up take a cell less time than guessing wrongly whether it needs them.
_USUAL_STEPS = 3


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


class _Columns(NamedTuple):
    """A tile's rows, as in `Rows`."""

    counts: Counts
    parents: U16
    targets: U16
    bases: F64
    capacities: F64
    base_areas: F64
    spill_areas: F64


class _Cells(NamedTuple):
    """Blocks of each cell's height, leaf and fill; and the area of a cell in each line."""

    z: Real
    labels: U16
    fills: Real
    areas: F64


@inline
def _zeros(tile: Tile, count: int) -> F64:
    return set_all(new_array(tile, count, np.float64), count, 0.0)


@inline
def _arrange(tile: Tile, leaves: Leaves, saddles: Saddles) -> tuple[Counts, U16]:
    """The counts, and the place of each leaf and then of each saddle."""
    total = leaves.total
    is_inlet = set_all(new_array(tile, total, np.uint8), total, 0)
    open_rows = total
    for i in range(saddles.total):
        if saddles.is_open[i]:
            open_rows += 1
            for side in range(2):
                is_fed = leaves.closed_pits <= saddles.sides[2 * i + 1 - side] < total
                is_inlet[leaf_of(saddles.pairs[2 * i + 1], side)] |= wide(is_fed)
    places = new_array(tile, total + saddles.total, np.uint16)
    inner = 0
    inlet = leaves.inner_pits
    for leaf in range(leaves.inner_pits):
        inlet -= is_inlet[leaf]
        places[leaf] = pick(is_inlet[leaf], inlet, inner)
        inner += 1 - is_inlet[leaf]
    for leaf in range(leaves.inner_pits, total):
        places[leaf] = leaf
    next_open = total
    next_closed = open_rows
    for i in range(saddles.total):
        places[total + i] = pick(saddles.is_open[i], next_open, next_closed)
        next_open += saddles.is_open[i]
        next_closed += 1 - saddles.is_open[i]
    return Counts(inner, leaves.closed_pits, leaves.pits, total, open_rows, next_closed), places


@inline
def _link(
    tile: Tile, z: Real, leaves: Leaves, saddles: Saddles, counts: Counts, places: U16
) -> _Columns:
    """Give every row its base, and closed hollows their parents and targets."""
    rows = counts.rows
    parents = new_array(tile, 2 * rows, np.uint16)
    targets = at(parents, rows)
    bases = new_array(tile, rows, np.float64)
    for place in range(rows):
        parents[place] = targets[place] = place
    for leaf in range(counts.leaves):
        bases[places[leaf]] = z[leaves.origins[leaf]] if leaf < counts.pits else -np.inf
    for i in range(saddles.total):
        place = places[counts.leaves + i]
        bases[place] = key_float(saddles.pairs[2 * i])
        for side in range(2):
            child = places[
                pick(saddles.sides[2 * i + side] < 0, counts.pits, saddles.sides[2 * i + side])
            ]
            parents[child] = place
            targets[child] = places[leaf_of(saddles.pairs[2 * i + 1], 1 - side)]
    sums = _zeros(tile, rows), _zeros(tile, rows), _zeros(tile, rows)
    return _Columns(counts, parents, targets, bases, sums[0], sums[1], sums[2])


@inline
def _open_words(
    tile: Tile, leaves: Leaves, saddles: Saddles, counts: Counts, places: U16
) -> I64:
    """The words with which open rows start; see `joining`."""
    count = counts.open_rows - counts.closed_pits
    words = new_array(tile, JOINING_WIDTH * count, np.int64)
    for leaf in range(counts.closed_pits, counts.leaves):
        row = joined_row(words, counts, leaf)
        pit = name_of(tile.number, leaf) if leaf < counts.pits else leaves.origins[leaf]
        has_water = leaves.fills[leaf] > -np.inf
        row[FOOT] = pit if has_water else NONE
        row[RUNG] = 0
        row[LINK] = pit
        reals(row)[SPILL] = -np.inf if has_water else np.inf
    for i in range(saddles.total):
        if saddles.is_open[i]:
            row = joined_row(words, counts, wide(places[counts.leaves + i]))
            word = saddles.pairs[2 * i + 1]
            for side in range(2):
                top = wide(saddles.sides[2 * i + side])
                pit = NONE if top == NONE else CLOSED
                if counts.closed_pits <= top < counts.leaves:
                    pit = joined_row(words, counts, top)[FOOT]
                row[SIDES + side] = pair_of(pit, wide(places[leaf_of(word, side)]))
            row[LINE] = line_in_tile(tile, cell_of(word, 0, 0))
            reals(row)[HEIGHT] = key_float(saddles.pairs[2 * i])
    return words


@inline
def _catch_rain(tile: Tile, counts: Counts, labels: U16, rain: F64) -> F64:
    """That of each leaf."""
    caught = _zeros(tile, counts.leaves)
    for line in range(tile.dims.h):
        for cell in row_cells(tile.dims, line):
            caught[labels[cell]] += rain[cell]
    caught[counts.pits] = 0  # It would leave at once, and has the NULL cells too.
    return caught


class _Ways(NamedTuple):
    """Each row's spill, and an ancestor to skip to; and where each leaf's last cell was."""

    spills: F64
    jumps: U16
    reached: U16


@inline
def _ways_up(tile: Tile, columns: _Columns) -> _Ways:
    """Those of a tile, which end at the first open row."""
    counts = columns.counts
    spills = new_array(tile, counts.rows, np.float64)
    jumps = new_array(tile, counts.rows, np.uint16)
    reached = new_array(tile, counts.leaves, np.uint16)
    copy(columns.parents, jumps, counts.rows)
    for place in range(counts.rows):
        spills[place] = columns.bases[jumps[place]]
    set_all(at(spills, counts.closed_pits), counts.open_rows - counts.closed_pits, np.inf)
    for leaf in range(counts.leaves):
        reached[leaf] = leaf
    return _Ways(spills, jumps, reached)


@inline
def _hollow_at(ways: _Ways, leaf: int, height: float) -> int:
    """The first row over a leaf that spills above a height, which is no lower than the last."""
    spills, jumps, reached = ways
    hollow = wide(reached[leaf])
    for _ in range(_USUAL_STEPS):
        hollow = pick(spills[hollow] <= height, wide(jumps[hollow]), hollow)
    while spills[hollow] <= height:
        above = wide(jumps[hollow])
        jumps[hollow] = pick(spills[above] <= height, wide(jumps[above]), above)
        hollow = wide(jumps[hollow])
    reached[leaf] = hollow
    return hollow


@inline
def _count_cells(tile: Tile, columns: _Columns, cells: _Cells, kept: OpenLists) -> int:
    """Add cells to closed hollows. List the others, and count them."""
    z, labels, fills, areas = cells
    ways = _ways_up(tile, columns)
    pairs, raised = cells_below(tile, z, labels, fills)
    heights = new_array(tile, raised + 1, z)
    words = new_array(tile, raised + 1, np.int32)
    listed = 0
    for i in range(raised):
        _, height, leaf, line = cell_at(pairs, i)
        hollow = _hollow_at(ways, leaf, height)
        columns.spill_areas[hollow] += areas[line]
        columns.capacities[hollow] += areas[line] * (ways.spills[hollow] - height)
        heights[listed] = height
        words[listed] = open_word(hollow, pick(areas[line] == areas[0], 0, line))
        listed += is_open(columns.counts, hollow)
    if listed:
        keep(tile, kept.heights, tile.number, heights, listed)
        keep(tile, kept.words, tile.number, words, listed)
    return listed


@inline
def _sum_up(columns: _Columns, first: int, end: int) -> float:
    """Add to some closed hollows the water over their children; return all that they hold."""
    volume = 0.0
    _, parents, _, bases, capacities, base_areas, spill_areas = columns
    for place in range(first, end):
        capacities[place] += base_areas[place] * (bases[parents[place]] - bases[place])
        spill_areas[place] += base_areas[place]
        base_areas[parents[place]] += spill_areas[place]
        volume += capacities[place]
    return volume


@inline
def _keep_details(
    tile: Tile, leaves: Leaves, saddles: Saddles, columns: _Columns, places: U16, kept: Tiles
) -> None:
    """Keep what only a hierarchy in full has."""
    counts = columns.counts
    fills = new_array(tile, counts.leaves, np.float64)
    words = new_array(tile, counts.rows, np.int64)
    for leaf in range(counts.leaves):
        fills[places[leaf]] = leaves.fills[leaf]
        words[places[leaf]] = (
            position_of(tile, leaves.origins[leaf]) if leaf < counts.pits else 0
        )
    for i in range(saddles.total):
        words[places[counts.leaves + i]] = renamed(saddles.pairs[2 * i + 1], places)
    keep(tile, kept.fills, tile.number, fills, counts.leaves)
    keep(tile, kept.rows.places, tile.number, words, counts.rows)
    keep(tile, kept.rows.spill_areas, tile.number, columns.spill_areas, counts.rows)


@inline
def _keep_columns(tile: Tile, columns: _Columns, rains: F64, kept: Rows) -> None:
    counts = columns.counts
    saddles = counts.rows - counts.leaves
    keep(tile, kept.links, tile.number, columns.parents, 2 * counts.rows)
    keep(tile, kept.bases, tile.number, columns.bases, counts.rows)
    count = counts.open_rows - counts.closed_pits
    keep(tile, kept.open_bases, tile.number, at(columns.bases, counts.closed_pits), count)
    keep(tile, kept.capacities, tile.number, columns.capacities, counts.rows)
    keep(tile, kept.rains, tile.number, rains, counts.leaves)
    keep(tile, kept.base_areas, tile.number, at(columns.base_areas, counts.leaves), saddles)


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
    counts, places = _arrange(tile, leaves, saddles)
    for cell in range(tile.dims.size):
        labels[cell] = places[labels[cell]]
    columns = _link(tile, z, leaves, saddles, counts, places)
    rains = _catch_rain(tile, counts, labels, values_of(tile, terrain.rain))
    cells = _Cells(z, labels, fills, values_of(tile, terrain.areas))
    listed = _count_cells(tile, columns, cells, rest.cells)
    volume = _sum_up(columns, 0, counts.closed_pits)
    volume += _sum_up(columns, counts.open_rows, counts.rows)
    count = counts.open_rows - counts.closed_pits
    words = _open_words(tile, leaves, saddles, counts, places)
    keep(tile, rest.words, tile.number, words, JOINING_WIDTH * count)
    keep(
        tile, rest.closed_areas, tile.number, at(columns.base_areas, counts.closed_pits), count
    )
    rain = 0.0
    for leaf in range(counts.leaves):
        rain += rains[leaf]
    totals = new_array(tile, TOTALS, np.int64)
    totals[0], totals[1], totals[2], totals[3], totals[4], totals[5] = counts
    totals[OPEN_CELLS] = listed
    totals[ALL_RAIN] = bits(rain)
    totals[ALL_VOLUME] = bits(volume)
    keep(tile, kept.rows.counts, tile.number, totals, TOTALS)
    _keep_columns(tile, columns, rains, kept.rows)
    if kept.in_full:
        _keep_details(tile, leaves, saddles, columns, places, kept)
    hand_over(tile, kept.labels, labels)
