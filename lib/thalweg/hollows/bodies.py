"""The numbers of the ponds, which count from 1 and tile by tile.

Before: The storm is poured.
After: Each row has the number of the pond over it, or 0; see `covering`.
Cost: A pass over the tiles, and two over a paged table with two words for each row.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.formats import NULL_INT
from thalweg.grid.limit import check_count
from thalweg.hollows.covering import first_link, is_wet, link_to, pond_over
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.reduction import Tiles
from thalweg.hollows.rows import (
    NONE,
    Rows,
    counts_of,
    name_of,
    own_rows,
    parent_of,
    spill_of,
    target_of,
)
from thalweg.hollows.storms import Storm, water_of
from thalweg.hollows.tables import Table, load_words, paged_table, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import exists, pick
from thalweg.native.types import I32, I64
from thalweg.store.layer import I32Notes, I64Notes, Notes
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import Tile, block, find, find_in_passing, keep, new_array, values_of
from thalweg.store.values import F64Values

#: After its link, a pond has its number.
_NUMBER, _WIDTH = 1, 2
_SHARE = 0.5


@kernel
def _keep_links(tile: Tile, rows: Rows, storm: Storm, links: I64Notes) -> None:
    """Keep the first links of a tile's rows. Every proxy leads to its pit."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return
    own = own_rows(tile, rows, counts)
    bases = find_in_passing(tile, rows.bases)
    water = water_of(tile, own, storm)
    size = _WIDTH * counts.rows
    words = set_all(new_array(tile, size, np.int64), size, 0)
    for place in range(counts.rows):
        wet = is_wet(storm, water, place)
        spill = spill_of(own, bases, place)
        words[_WIDTH * place] = first_link(parent_of(own, place), wet, bases[place], spill)
    for proxy in range(counts.pits, counts.leaves):
        words[_WIDTH * proxy] = link_to(target_of(own, proxy))
    keep(tile, links, tile.number, words, size)


@kernel
def _number(tile: Tile, rows: Rows, links: Table, total: I64, kept: I32Notes) -> None:
    """Keep the numbers of a tile's rows. New ponds follow the `total` so far."""
    count = counts_of(tile, rows).rows
    numbers = set_all(new_array(tile, count, np.int32), count, 0)
    for place in range(count):
        pond = pond_over(links, name_of(tile.number, place))
        if pond != NONE:
            row = row_of(links, pond)
            if row[_NUMBER] == 0:
                total[0] += 1
                row[_NUMBER] = total[0]
            numbers[place] = row[_NUMBER]
    if count:
        keep(tile, kept, tile.number, numbers, count)


class Bodies(NamedTuple):
    """How many ponds there are, and for each tile that over each of its rows."""

    total: int
    numbers: Notes


def bodies_of(hierarchy: Hierarchy, storm: Storm) -> Bodies:
    """Number the ponds."""
    work = hierarchy.work
    total = np.zeros(1, np.int64)
    links = work.notes(np.int64, compress=False)
    numbers = work.notes(np.int32)
    work.run(_keep_links, hierarchy.tiles.rows, storm, links)
    with paged_table(work, 0, hierarchy.counts.rows, _SHARE, _WIDTH) as table:
        work.in_turn(Task(work.tiling, load_words, table, links, True))
        hierarchy.in_turn(_number, table, total, numbers)
    check_count(int(total[0]), "ponds")
    return Bodies(int(total[0]), numbers)


@kernel
def _ponds(tile: Tile, out: I32, tiles: Tiles, of_rows: I32Notes, depth: F64Values) -> None:
    """See `pond_map`."""
    numbers = find(tile, of_rows, tile.number, False)
    if not exists(numbers):
        set_all(out, tile.dims.size, NULL_INT)
        return
    labels = block(tile, tiles.labels, False)
    depths = values_of(tile, depth)
    for cell in range(tile.dims.size):
        out[cell] = pick(depths[cell] > 0, numbers[labels[cell]], np.int32(NULL_INT))


def pond_map(hierarchy: Hierarchy, bodies: Bodies, depth: Typed) -> Typed:
    """The number of the pond over each cell, or NULL."""
    z = hierarchy.terrain.z
    ponds = Computed(z.tiling, np.int32, _ponds, hierarchy.tiles, bodies.numbers, depth)
    return ponds.null_without(z)
