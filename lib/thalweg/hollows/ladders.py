"""Measuring the open hollows, a tile at a time and with no sort of the whole map.

The rungs of each ladder lie side by side, from the lowest; see `joining`. A tile's cells come
from the lowest too, so each finds its rung a few steps above that of the last. A ladder is then
summed from its foot, once those that end in it are.

Before: The open rows are joined.
After: Each tile has the `OPEN_WORDS` of its open rows.
Cost: Nearly linear in the open cells.
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import OpenLists, line_of, start_of
from thalweg.hollows.joining import (
    BRANCHES,
    END,
    FOOT,
    FREE,
    JOINT,
    LAST,
    LINK,
    ONTO,
    RUNG,
    SPILL,
    Joints,
)
from thalweg.hollows.rows import (
    NONE,
    OPEN_BASE_AREA,
    OPEN_CAPACITY,
    OPEN_PARENT,
    OPEN_SPILL,
    OPEN_SPILL_AREA,
    OPEN_TARGET,
    OPEN_WORDS,
    Rows,
    counts_of,
    is_proxy,
    name_of,
    open_row,
    place_in_tile,
    reals,
    tile_of,
)
from thalweg.hollows.tables import Table, look_at, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, pick
from thalweg.native.types import F64, I64
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import F64Notes, Notes
from thalweg.store.tasks import Task, Typed
from thalweg.store.tile import Tile, find, find_in_passing, keep, length, new_array, values_of
from thalweg.store.values import F64Values

#: Words of a foot: where its rungs start, and the one that was used last, and for which height.
_FIRST, _RECENT, _RECENT_HEIGHT = range(FREE, FREE + 3)
#: So many rungs from that one on are all looked at.
_NEAR = 4
#: The floats of a rung. Until it is summed, they leave out the rung below.
_SPILL, _BASE_AREA, _SPILL_AREA, _CAPACITY, _WORDS = range(5)
_SHARE = 0.9


class _Ladders(NamedTuple):
    rows: Rows
    table: Table
    feet: Table
    rungs: Cursor


@inline
def _rung(ladders: _Ladders, number: int) -> F64:
    return reals(edit(ladders.rungs, _WORDS * number))


@inline
def _look_at_rung(ladders: _Ladders, number: int) -> F64:
    return reals(look(ladders.rungs, _WORDS * number))


@inline
def _number_of(ladders: _Ladders, row: I64) -> int:
    """That of a hollow's rung."""
    return look_at(ladders.feet, row[FOOT])[_FIRST] + row[RUNG]


@kernel
def _make_room(tile: Tile, ladders: _Ladders, used: I64) -> None:
    """Give each of a tile's feet its rungs, after those that are `used`."""
    counts = counts_of(tile, ladders.rows)
    for place in range(counts.closed_pits, counts.pits):
        foot = row_of(ladders.feet, name_of(tile.number, place))
        foot[_FIRST] = used[0]
        reals(foot)[_RECENT_HEIGHT] = np.inf
        used[0] += foot[LAST] + 1


@kernel
def _start_rungs(tile: Tile, ladders: _Ladders, closed_areas: F64Notes) -> None:
    """Give those of a tile's hollows their spills, and the areas of their closed children."""
    counts = counts_of(tile, ladders.rows)
    areas = find(tile, closed_areas, tile.number, True)
    for place in range(counts.closed_pits, counts.open_rows):
        row = look_at(ladders.table, name_of(tile.number, place))
        if row[FOOT] != NONE and not is_proxy(counts, place):
            rung = _rung(ladders, _number_of(ladders, row))
            rung[_SPILL] = reals(row)[SPILL]
            rung[_BASE_AREA] = areas[place - counts.closed_pits]


@inline
def _is_full_at(ladders: _Ladders, number: int, height: float) -> bool:
    return bool(_look_at_rung(ladders, number)[_SPILL] <= height)


@inline
def _search(ladders: _Ladders, low: int, last: int, height: float) -> int:
    """The first rung after `low` that spills above a height, as the `last` does."""
    high = low + 1
    stride = _NEAR
    while _is_full_at(ladders, high, height):
        low = high
        high = min(last, high + stride)
        stride *= 2
    while high - low > 1:
        middle = (low + high) >> 1
        is_full = _is_full_at(ladders, middle, height)
        low = pick(is_full, middle, low)
        high = pick(is_full, high, middle)
    return high


@inline
def _rung_above(ladders: _Ladders, name: int, height: float) -> int:
    """The first rung over a foot that spills above a height, as its last does."""
    foot = row_of(ladders.feet, name)
    first = foot[_FIRST]
    last = first + foot[LAST]
    recent = foot[_RECENT]
    if height < reals(foot)[_RECENT_HEIGHT]:
        recent = first
    reals(foot)[_RECENT_HEIGHT] = height
    number = recent
    for ahead in range(_NEAR):  # With no branch, as the steps cannot be foreseen.
        number += _is_full_at(ladders, min(last, recent + ahead), height)
    if number == recent + _NEAR:
        number = _search(ladders, number - 1, last, height)
    row_of(ladders.feet, name)[_RECENT] = number
    return number


@kernel
def _count(tile: Tile, ladders: _Ladders, cells: OpenLists, by_row: F64Values) -> None:
    """Add a tile's open cells to their rungs."""
    words = find_in_passing(tile, cells.words)
    if not exists(words):
        return
    heights = find_in_passing(tile, cells.heights)
    areas = values_of(tile, by_row)
    counts = counts_of(tile, ladders.rows)
    # For each open row: the foot that its cells have come to, where that ends, and in which.
    reached = new_array(tile, counts.open_rows, np.int64)
    ends = new_array(tile, counts.open_rows, np.float64)
    onto = new_array(tile, counts.open_rows, np.int64)
    for place in range(counts.closed_pits, counts.open_rows):
        ends[place] = -np.inf
        onto[place] = look_at(ladders.table, name_of(tile.number, place))[FOOT]
    for i in range(length(words)):
        height = np.float64(heights[i])
        place = start_of(words[i])
        while height >= ends[place]:
            reached[place] = onto[place]
            foot = look_at(ladders.feet, onto[place])
            onto[place] = foot[ONTO]
            ends[place] = reals(foot)[END]
        rung = _rung(ladders, _rung_above(ladders, reached[place], height))
        rung[_SPILL_AREA] += areas[line_of(words[i])]
        rung[_CAPACITY] += areas[line_of(words[i])] * (rung[_SPILL] - height)


@inline
def _sum_ladder(ladders: _Ladders, first: int, last: int) -> float:
    """Add to each rung the water over its children, and return the area of the last."""
    base = _look_at_rung(ladders, first)[_SPILL]
    area = 0.0
    for number in range(first, last + 1):
        rung = _rung(ladders, number)
        rung[_BASE_AREA] += area
        rung[_CAPACITY] += rung[_BASE_AREA] * (rung[_SPILL] - base)
        rung[_SPILL_AREA] += rung[_BASE_AREA]
        base = rung[_SPILL]
        area = rung[_SPILL_AREA]
    return area


@kernel
def _sum(tile: Tile, ladders: _Ladders) -> None:
    """Sum those of a tile's ladders that wait for no branch, and all that then do not."""
    counts = counts_of(tile, ladders.rows)
    for place in range(counts.closed_pits, counts.pits):
        foot = row_of(ladders.feet, name_of(tile.number, place))
        while foot[BRANCHES] == 0:
            foot[BRANCHES] = NONE
            onto, joint = foot[ONTO], foot[JOINT]
            area = _sum_ladder(ladders, foot[_FIRST], foot[_FIRST] + foot[LAST])
            if onto == NONE:
                break
            foot = row_of(ladders.feet, onto)
            foot[BRANCHES] -= 1
            _rung(ladders, foot[_FIRST] + joint)[_BASE_AREA] = area


@kernel
def _keep_open(tile: Tile, ladders: _Ladders) -> None:
    """Keep the words of a tile's open rows."""
    counts = counts_of(tile, ladders.rows)
    size = OPEN_WORDS * (counts.open_rows - counts.closed_pits)
    words = set_all(new_array(tile, size, np.int64), size, 0)
    for place in range(counts.closed_pits, counts.open_rows):
        row = look_at(ladders.table, name_of(tile.number, place))
        kept = open_row(words, counts, place)
        reals(kept)[OPEN_SPILL] = reals(row)[SPILL]
        if row[FOOT] == NONE or is_proxy(counts, place):
            kept[OPEN_PARENT] = row[FOOT]
            kept[OPEN_TARGET] = row[LINK]
            continue
        parent = tile_of(row[LINK])
        kept[OPEN_PARENT] = parent
        kept[OPEN_TARGET] = name_of(tile_of(parent), place_in_tile(row[LINK]))
        rung = _look_at_rung(ladders, _number_of(ladders, row))
        reals(kept)[OPEN_BASE_AREA] = rung[_BASE_AREA]
        reals(kept)[OPEN_SPILL_AREA] = rung[_SPILL_AREA]
        reals(kept)[OPEN_CAPACITY] = rung[_CAPACITY]
    if size:
        keep(tile, ladders.rows.open, tile.number, words, size)


def measure(
    work: Work, rows: Rows, joints: Joints, cells: OpenLists, closed_areas: Notes, areas: Typed
) -> None:
    """`areas` has that of a cell in each row of a tile."""
    count = int(joints.rows.begins[-1])
    with work.paged(_WORDS * count, _SHARE, compress=False) as memory:
        ladders = _Ladders(rows, joints.rows, joints.feet, memory.cursor)
        work.in_turn(Task(work.tiling, _make_room, ladders, np.zeros(1, np.int64)))
        work.in_turn(Task(work.tiling, _start_rungs, ladders, closed_areas))
        work.in_turn(Task(work.tiling, _count, ladders, cells, areas))
        work.in_turn(Task(work.tiling, _sum, ladders))
        work.in_turn(Task(work.tiling, _keep_open, ladders))
