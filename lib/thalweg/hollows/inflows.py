"""What joins each hollow as the rain grows, and in which order.

The hollows wait in a queue, each for the rain that would fill it. The first overflows, and the
one that then gets its water is queued again, for less. That jumps all over the map, which is
slow in a table that does not fit in memory. So a large table is first split by pouring some
middle rain: into the hollows that fill sooner, and the rest as they stand by then. Each
*period* keeps only its own hollows and those that they point at, and may be split again.

Before: The hierarchy is built.
After: Each hollow has all its inflows. Only the order of those that start together depends on
    the periods, and no onset does; see `measures`.
Cost: A queue of all rows, and four passes for each halving that it takes to fit them.
Paper: Arge, Revsbæk and Zeh (2010), who reach that bound by splitting the tree instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.measures import Measures
from thalweg.hollows.pouring import (
    AREA,
    IS_FULL,
    LINKS,
    NEEDED,
    ONWARD,
    WIDTH,
    dry_rows,
    linked_parent,
    links,
    overflow,
    own_place,
    pass_dry_proxies,
    pour_from,
    rain_to_fill,
    receiver_of,
)
from thalweg.hollows.rows import NONE, Rows, counts_of, name_of, own_rows, reals, tile_of
from thalweg.hollows.tables import Table, announce, load_words, look_at, paged_table, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, view, wide
from thalweg.native.sort import float_key
from thalweg.native.types import F64, I64, U16, Array
from thalweg.schedule.sorting import by_tile
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.queue import CHUNK, Buckets, pop, push
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, keep, new_array

_SOONER, _LATER = range(2)
#: The rows whose rains choose a middle one. If under one in so many waits, no split would help.
_SAMPLES, _FEW = 4096, 16
#: The rows that are too few to split, however little memory there is.
FEW_ROWS = 2**16
_SHARE = 0.7


class _Period(NamedTuple):
    """Each tile's rows of water and how many they are. None fills at or after the `end`."""

    water: Notes
    counts: Array
    end: float


class _Poured(NamedTuple):
    """A period's rows as they were and as they are, and a word for each; see `_of_part`."""

    before: I64Notes
    counts: I64
    table: Table
    marks: Table


@kernel
def _sample(
    tile: Tile, table: Table, counts: I64, measures: Measures, every: int, out: F64
) -> None:
    """Give one row in `every` so many the rain that would fill it."""
    first = table.begins[tile.number]
    for place in range(-first % every, counts[tile.number], every):
        row = look_at(table, name_of(tile.number, place))
        out[(first + place) // every] = rain_to_fill(measures, row)


def _middle(work: Work, period: _Period, table: Table, measures: Measures) -> float | None:
    """A rain before which about half of the waiting hollows fill, if one is worth it."""
    total = int(period.counts.sum())
    every = -(-total // _SAMPLES) | 1
    rains = np.empty(-(-total // every))
    work.in_turn(Task(work.tiling, _sample, table, period.counts, measures, every, rains))
    waiting = np.sort(rains[rains < period.end])
    if len(waiting) * _FEW < len(rains) or waiting[0] == waiting[-1]:
        return None
    middle = waiting[len(waiting) // 2]
    return float(middle if middle > waiting[0] else np.nextafter(middle, np.inf))


@kernel
def _pour(tile: Tile, table: Table, counts: I64, measures: Measures, rain: float) -> None:
    """`pour_from` each of a tile's rows."""
    for place in range(counts[tile.number]):
        pour_from(table, name_of(tile.number, place), measures, rain)


@inline
def _of_part(marks: I64, part: int) -> U16:
    """For one part of a period: whether a row is in it, and its place there."""
    return at(view(marks, np.uint16), 2 * part)


@inline
def _include(poured: _Poured, name: int, part: int) -> None:
    if name != NONE:
        _of_part(row_of(poured.marks, name), part)[0] = 1


@kernel
def _mark(tile: Tile, poured: _Poured) -> None:
    """Put each of a tile's hollows in the part in which it may fill, with what it points at."""
    before = find(tile, poured.before, tile.number, False)
    for place in range(poured.counts[tile.number]):
        name = name_of(tile.number, place)
        row = row_of(poured.table, name)
        parent = linked_parent(row)
        if row[LINKS] & IS_FULL:
            _include(poured, name, _SOONER)
            _include(poured, parent, _SOONER)
            _include(poured, before[WIDTH * place + ONWARD], _SOONER)
        elif reals(row)[NEEDED] < np.inf:
            _include(poured, name if reals(row)[AREA] else NONE, _LATER)
            _include(poured, parent, _LATER)
            receiver = receiver_of(poured.table, name)
            row_of(poured.table, name)[ONWARD] = receiver
            _include(poured, receiver, _LATER)


@kernel
def _renumber(tile: Tile, poured: _Poured) -> tuple[int, int]:
    """Give a tile's rows their places in both parts, and count them."""
    counts = set_all(new_array(tile, 2, np.int64), 2, 0)
    for place in range(poured.counts[tile.number]):
        for part in range(2):
            marks = _of_part(row_of(poured.marks, name_of(tile.number, place)), part)
            marks[1] = counts[part]
            counts[part] += marks[0]
    return counts[_SOONER], counts[_LATER]


@inline
def _renamed(poured: _Poured, name: int, part: int) -> int:
    if name == NONE:
        return NONE
    return name_of(tile_of(name), wide(_of_part(look_at(poured.marks, name), part)[1]))


@kernel
def _keep_parts(tile: Tile, poured: _Poured, sooner: I64Notes, later: I64Notes) -> None:
    """Keep a tile's rows of both parts. One that only receives in the first gets no end."""
    before = find(tile, poured.before, tile.number, True)
    words = new_array(tile, WIDTH * poured.counts[tile.number], np.int64)
    for part in range(2):
        used = 0
        for place in range(poured.counts[tile.number]):
            name = name_of(tile.number, place)
            if not _of_part(look_at(poured.marks, name), part)[0]:
                continue
            row = look_at(poured.table, name)
            new = at(words, used)
            used += WIDTH
            copy(at(before, WIDTH * place) if part == _SOONER else row, new, WIDTH)
            if part == _SOONER and not row[LINKS] & IS_FULL:
                new[LINKS] = links(NONE, new[LINKS])
                new[ONWARD] = NONE
                reals(new)[NEEDED] = np.inf
            new[LINKS] = links(_renamed(poured, linked_parent(new), part), new[LINKS])
            new[ONWARD] = _renamed(poured, new[ONWARD], part)
        if used:
            keep(tile, sooner if part == _SOONER else later, tile.number, words, used)


def _split(
    work: Work, period: _Period, table: Table, measures: Measures, middle: float
) -> list[_Period]:
    """The later part of a period that is in a table, and then the sooner."""
    tiling = work.tiling
    sooner = work.notes(np.int64, compress=False)
    later = work.notes(np.int64, compress=False)
    work.in_turn(Task(tiling, _pour, table, period.counts, measures, middle))
    with paged_table(work, 0, period.counts, _SHARE, 1) as marks:
        poured = _Poured(period.water, period.counts, table, marks)
        work.in_turn(Task(tiling, _mark, poured))
        counts = np.array(work.in_turn(Task(tiling, _renumber, poured))).T.copy()
        work.in_turn(Task(tiling, _keep_parts, poured, sooner, later))
    return [
        _Period(later, counts[_LATER], period.end),
        _Period(sooner, counts[_SOONER], middle),
    ]


@inline
def _expect(table: Table, measures: Measures, queue: Buckets, name: int) -> None:
    """Queue a hollow for the rain that would fill it as things stand."""
    rain = rain_to_fill(measures, row_of(table, name))
    if rain < np.inf:
        push(queue, float_key(rain), name)


@kernel
def _expect_all(
    tile: Tile, table: Table, counts: I64, measures: Measures, queue: Buckets
) -> None:
    """Queue a tile's rows."""
    for place in range(counts[tile.number]):
        _expect(table, measures, queue, name_of(tile.number, place))


@kernel
def _fill_next(table: Table, measures: Measures, queue: Buckets, out: I64, most: int) -> int:
    """Fill hollows until there are `most` inflows or no more, and count those."""
    count = 0
    while queue.size and count < most:
        name = pop(queue, announce, table)[1]
        row = row_of(table, name)
        if row[LINKS] & IS_FULL:
            continue  # It got more water, and was queued again for less rain.
        entry = at(out, 4 * count)
        entry[2] = bits(reals(row)[AREA])
        entry[3] = bits(reals(row)[NEEDED])
        receiver = overflow(table, name)
        if receiver != NONE:
            entry[0] = tile_of(receiver)
            entry[1] = own_place(row_of(table, receiver))
            count += 1
            _expect(table, measures, queue, receiver)
    return count


def _in_order(work: Work, period: _Period, table: Table, measures: Measures) -> Iterator[Array]:
    with work.borrowed_queue(2 * int(period.counts.sum()), _SHARE) as queue:
        work.in_turn(
            Task(work.tiling, _expect_all, table, period.counts, measures, queue.state)
        )
        while len(queue):
            entries = np.empty((CHUNK, 4), np.int64)
            yield entries[: work.call(_fill_next, table, measures, queue.state, entries, CHUNK)]


@kernel
def _keep_dry(tile: Tile, rows: Rows, measures: Measures, kept: I64Notes) -> None:
    """Keep a tile's rows as they are before any rain."""
    counts = counts_of(tile, rows)
    if counts.rows:
        water = dry_rows(tile, own_rows(tile, rows, counts), measures)
        pass_dry_proxies(water, counts)
        keep(tile, kept, tile.number, water, WIDTH * counts.rows)


def _all_inflows(hierarchy: Hierarchy, measures: Measures) -> Iterator[Array]:
    work = hierarchy.work
    most = max(FEW_ROWS, work.share(_SHARE) // (9 * WIDTH))
    periods = [_Period(work.notes(np.int64, compress=False), hierarchy.counts.rows, np.inf)]
    work.run(_keep_dry, hierarchy.tiles.rows, measures, periods[0].water)
    while periods:
        period = periods.pop()
        is_large = period.counts.sum() > most
        with paged_table(work, 0, period.counts, _SHARE, WIDTH) as table:
            work.in_turn(Task(work.tiling, load_words, table, period.water, False))
            if is_large and (middle := _middle(work, period, table, measures)) is not None:
                periods += _split(work, period, table, measures, middle)
            else:
                yield from _in_order(work, period, table, measures)


def inflows(hierarchy: Hierarchy, measures: Measures) -> Notes:
    """For each tile, what joins its hollows as the rain grows, in that order.

    An inflow has three words: the place of a row, an area, and the volume that is held there.
    """
    count = int(hierarchy.counts.rows.sum())
    return by_tile(hierarchy.work, _all_inflows(hierarchy, measures), count)
