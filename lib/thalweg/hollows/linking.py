"""Giving a tile's rows their places, and linking those that are closed.

Before: The tile has its `saddles`.
After: Every row has its base, and each closed hollow its parent and its target. An open row has
    the words with which `joining` starts.
Cost: Linear in the rows.
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import (
    line_in_tile,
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
from thalweg.hollows.pits import Leaves
from thalweg.hollows.rows import NONE, Counts, name_of, reals
from thalweg.hollows.saddles import Saddles, cell_of, leaf_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline
from thalweg.native.primitives import at, pick, wide
from thalweg.native.sort import key_float
from thalweg.native.types import F64, I64, U16, Real
from thalweg.store.tile import (
    Tile,
    new_array,
)


class Columns(NamedTuple):
    """A tile's rows, as in `Rows`. Only the bases of open ones have a meaning."""

    counts: Counts
    #: The place of each leaf and then of each saddle, as `Saddles.sides` numbers them.
    places: U16
    parents: U16
    targets: U16
    bases: F64


@inline
def _arrange(tile: Tile, leaves: Leaves, saddles: Saddles) -> tuple[Counts, U16]:
    """The counts and the places. A pit across a saddle from open water becomes an inlet."""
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
def link(tile: Tile, z: Real, leaves: Leaves, saddles: Saddles) -> Columns:
    """Those of a tile."""
    counts, places = _arrange(tile, leaves, saddles)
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
            water = wide(saddles.sides[2 * i + side])
            child = places[pick(water == NONE, counts.pits, water)]
            parents[child] = place
            targets[child] = places[leaf_of(saddles.pairs[2 * i + 1], 1 - side)]
    return Columns(counts, places, parents, targets, bases)


@inline
def open_words(tile: Tile, leaves: Leaves, saddles: Saddles, columns: Columns) -> I64:
    """The words with which open rows start; see `joining`."""
    counts, places = columns.counts, columns.places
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
                water = wide(saddles.sides[2 * i + side])
                pit = NONE if water == NONE else CLOSED
                if counts.closed_pits <= water < counts.leaves:
                    pit = joined_row(words, counts, water)[FOOT]
                row[SIDES + side] = pair_of(pit, wide(places[leaf_of(word, side)]))
            row[LINE] = line_in_tile(tile, cell_of(word, 0, 0))
            reals(row)[HEIGHT] = key_float(saddles.pairs[2 * i])
    return words
