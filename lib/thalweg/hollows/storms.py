"""One storm, poured through all hollows; `pouring` has the rules.

The order of filling changes nothing. So each tile first pours its own rain through its closed
hollows, which settles most of them. The rest are *shared*: the inlets, the open rows, and the
closed hollows that water from an inlet could still reach. Those are poured in a paged table.

Only the shared rows are kept. A tile pours its own rain again when it needs the others, which
saves 32 bytes of scratch a row.

Before: The hierarchy is built.
After: Each row has the area whose rain reaches it, and the volume that is held on the way.
Cost: Nearly linear in the rows.
Paper: Barnes, Callaghan and Wickert (2021).
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.measures import Measures
from thalweg.hollows.pouring import (
    HAS_FULL_CHILD,
    IS_FULL,
    LINKS,
    ONWARD,
    WIDTH,
    dry_rows,
    links,
    overflow,
    overflows,
    own_place,
    pass_dry_proxies,
    pour_from,
    receiver_of,
)
from thalweg.hollows.rows import (
    NONE,
    Counts,
    Own,
    Rows,
    counts_of,
    is_open,
    name_of,
    own_rows,
    place_in_tile,
)
from thalweg.hollows.tables import (
    Table,
    keep_words,
    load_words,
    paged_table,
    row_of,
    table_over,
)
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, wide
from thalweg.native.types import I64, U16
from thalweg.store.layer import I64Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find_in_passing, keep, length, new_array

_SHARE = 0.8


class Storm(NamedTuple):
    """So many millimetres of rain, and each tile's shared rows of water."""

    rain: float
    measures: Measures
    shared: I64Notes


@inline
def _pour_closed(tile: Tile, own: Own, storm: Storm) -> I64:
    """A tile's rows, once its closed hollows have passed on its own rain."""
    counts = own.counts
    water = dry_rows(tile, own, storm.measures)
    table = table_over(tile, water, counts.rows, WIDTH)
    for pit in range(counts.closed_pits):
        place = pit
        while not is_open(counts, place) and overflows(
            table, place, storm.measures, storm.rain
        ):
            place = place_in_tile(overflow(table, place))
    return water


class _Sharing(NamedTuple):
    """Each row's place among the shared rows, or 0; and for each such place its row.

    Those places start at the inlets', so they can end as far beyond the last row.
    """

    places: U16
    members: U16


@inline
def _share(sharing: _Sharing, counts: Counts, end: int, place: int) -> tuple[int, int]:
    """Share a row, after those up to an `end`. Return its place there, and the new end."""
    if counts.inner_pits <= place < counts.open_rows:
        return place, end
    if sharing.places[place] == 0:
        sharing.places[place] = end
        sharing.members[end] = place
        end += 1
    return wide(sharing.places[place]), end


@kernel
def _keep_shared(tile: Tile, rows: Rows, storm: Storm) -> int:
    """Keep a tile's shared rows, which start at its inlets, and return where they end."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return 0
    own = own_rows(tile, rows, counts)
    table = table_over(tile, _pour_closed(tile, own, storm), counts.rows, WIDTH)
    places = set_all(new_array(tile, counts.rows, np.uint16), counts.rows, 0)
    members = new_array(tile, counts.inner_pits + counts.rows, np.uint16)
    sharing = _Sharing(places, members)
    shared = new_array(tile, WIDTH * counts.rows, np.int64)
    done = counts.inner_pits
    end = counts.open_rows
    while done < end:
        place = done if done < counts.open_rows else wide(members[done])
        row = at(shared, WIDTH * (done - counts.inner_pits))
        copy(row_of(table, place), row, WIDTH)
        done += 1
        if is_open(counts, place):
            continue
        receiver, end = _share(sharing, counts, end, place_in_tile(receiver_of(table, place)))
        row[ONWARD] = name_of(tile.number, receiver)
        parent = wide(own.parents[place])
        if row[LINKS] & IS_FULL or (
            parent >= counts.open_rows and own.parents[parent] == parent
        ):
            row[LINKS] = links(NONE, row[LINKS])
        else:
            parent, end = _share(sharing, counts, end, parent)
            row[LINKS] = links(name_of(tile.number, parent), row[LINKS])
    pass_dry_proxies(at(shared, -WIDTH * counts.inner_pits), counts)
    keep(tile, storm.shared, tile.number, shared, WIDTH * (end - counts.inner_pits))
    return end


@kernel
def _pour_shared(tile: Tile, rows: Rows, table: Table, storm: Storm) -> None:
    """`pour_from` each of a tile's open rows."""
    counts = counts_of(tile, rows)
    for leaf in range(counts.closed_pits, counts.leaves):
        pour_from(table, name_of(tile.number, leaf), storm.measures, storm.rain)


def pour(hierarchy: Hierarchy, measures: Measures, rain: float) -> Storm:
    """Let so many millimetres fall."""
    work = hierarchy.work
    storm = Storm(rain, measures, work.notes(np.int64, compress=False))
    ends = np.array(work.run(_keep_shared, hierarchy.tiles.rows, storm))
    with paged_table(work, hierarchy.counts.inner_pits, ends, _SHARE, WIDTH) as table:
        work.in_turn(Task(work.tiling, load_words, table, storm.shared, True))
        hierarchy.in_turn(_pour_shared, table, storm)
        work.in_turn(Task(work.tiling, keep_words, table, storm.shared))
    return storm


@inline
def open_water(tile: Tile, counts: Counts, storm: Storm) -> I64:
    """The same as `water_of`, for the open rows alone."""
    return at(find_in_passing(tile, storm.shared), -WIDTH * counts.inner_pits)


@inline
def water_of(tile: Tile, own: Own, storm: Storm) -> I64:
    """A tile's rows after a storm, or as they were when they became full."""
    water = _pour_closed(tile, own, storm)
    shared = find_in_passing(tile, storm.shared)
    for i in range(0, length(shared), WIDTH):
        place = own_place(at(shared, i))
        copy(at(shared, i), at(water, WIDTH * place), WIDTH)
    for i in range(0, length(shared), WIDTH):
        place = own_place(at(shared, i))
        if shared[i + LINKS] & IS_FULL and not is_open(own.counts, place):
            water[WIDTH * wide(own.parents[place]) + LINKS] |= HAS_FULL_CHILD
    return water
