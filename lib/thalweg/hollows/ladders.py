"""Measuring the open hollows, a tile at a time and with no sort of the whole map.

The rungs of each ladder lie side by side, from the lowest; see `joining`. Its heights are cut
into as many equal *steps*, and its *guide* has the first rung of each. So a cell finds its rung
at once, or a few above. A ladder is then summed from its foot, after those that end in it.

Before: The open rows are joined.
After: Each tile has the `OPEN_WORDS` of its open rows.
Cost: Nearly linear in the open cells; a search for each where many rungs share a step.
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.cells import OpenLists, line_of, start_of
from thalweg.hollows.joining import (
    BRANCHES,
    END,
    FOOT,
    FOOT_WIDTH,
    FREE,
    JOINT,
    LAST,
    LINK,
    ONTO,
    RUNG,
    SPILL,
    joined_row,
)
from thalweg.hollows.reduction import Unfinished
from thalweg.hollows.rows import (
    NONE,
    OPEN_BASE_AREA,
    OPEN_CAPACITY,
    OPEN_PARENT,
    OPEN_SPILL,
    OPEN_SPILL_AREA,
    OPEN_TARGET,
    OPEN_WORDS,
    Counts,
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
from thalweg.native.primitives import at, copy, exists, pick, wide
from thalweg.native.types import F64, I32, I64, Real
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit, fetch, left_on_page, look
from thalweg.store.layer import F64Notes, I64Notes
from thalweg.store.tasks import Task, Typed
from thalweg.store.tile import Tile, find, find_in_passing, keep, length, new_array, values_of
from thalweg.store.values import F64Values

#: Words of a foot: where its rungs start, the spill of the first, and the steps in a unit of
#: height.
_FIRST, _LOWEST, _STEPS = range(FREE, FREE + 3)
#: So many rungs from that of the guide on are all looked at.
_NEAR = 4
#: The cells by which fetching is ahead.
_AHEAD = 16
#: The floats of a rung. Until it is summed, they leave out the rung below.
_SPILL, _BASE_AREA, _SPILL_AREA, _CAPACITY, _WORDS = range(5)
_SHARE = 0.9


class _Ladders(NamedTuple):
    rows: Rows
    joined: I64Notes
    feet: Table
    #: The rungs, and from a later word on the guides.
    rungs: Cursor
    guides: int


@inline
def _rung(ladders: _Ladders, number: int) -> F64:
    return reals(edit(ladders.rungs, _WORDS * number))


@inline
def _look_at_rung(ladders: _Ladders, number: int) -> F64:
    return reals(look(ladders.rungs, _WORDS * number))


@inline
def _numbers_of(tile: Tile, ladders: _Ladders, counts: Counts, joined: I64) -> I64:
    """The rung of each of a tile's open rows, or `NONE`. Those begin to be fetched."""
    numbers = new_array(tile, counts.open_rows, np.int64)
    for place in range(counts.closed_pits, counts.open_rows):
        row = joined_row(joined, counts, place)
        numbers[place] = NONE
        if row[FOOT] != NONE and not is_proxy(counts, place):
            numbers[place] = look_at(ladders.feet, row[FOOT])[_FIRST] + row[RUNG]
            fetch(ladders.rungs, _WORDS * numbers[place])
    return numbers


@kernel
def _make_room(tile: Tile, ladders: _Ladders, used: I64) -> None:
    """Give each of a tile's feet its rungs, after those that are `used`."""
    counts = counts_of(tile, ladders.rows)
    for place in range(counts.closed_pits, counts.pits):
        foot = row_of(ladders.feet, name_of(tile.number, place))
        foot[_FIRST] = used[0]
        used[0] += foot[LAST] + 1


@kernel
def _start_rungs(tile: Tile, ladders: _Ladders, closed_areas: F64Notes) -> None:
    """Give those of a tile's hollows their spills, and the areas of their closed children."""
    counts = counts_of(tile, ladders.rows)
    areas = find(tile, closed_areas, tile.number, True)
    joined = find_in_passing(tile, ladders.joined)
    numbers = _numbers_of(tile, ladders, counts, joined)
    for place in range(counts.closed_pits, counts.open_rows):
        if numbers[place] != NONE:
            rung = _rung(ladders, numbers[place])
            rung[_SPILL] = reals(joined_row(joined, counts, place))[SPILL]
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
def _step_of(foot: I64, height: float) -> int:
    """The step of a ladder that has a height, which is counted as its rungs are."""
    step = (height - reals(foot)[_LOWEST]) * reals(foot)[_STEPS]
    return foot[_FIRST] + wide(pick(step > 0, min(step, np.float64(foot[LAST])), 0.0))


@kernel
def _make_guides(tile: Tile, ladders: _Ladders) -> None:
    """Give one to each of a tile's feet. It leaves out the last spill, which may be far up."""
    counts = counts_of(tile, ladders.rows)
    for place in range(counts.closed_pits, counts.pits):
        name = name_of(tile.number, place)
        step = first = look_at(ladders.feet, name)[_FIRST]
        last = first + look_at(ladders.feet, name)[LAST]
        lowest = _look_at_rung(ladders, first)[_SPILL]
        span = _look_at_rung(ladders, max(first, last - 1))[_SPILL] - lowest
        foot = row_of(ladders.feet, name)
        reals(foot)[_LOWEST] = lowest
        reals(foot)[_STEPS] = foot[LAST] / span if span > 0 else 0.0
        for number in range(first, last + 1):
            spill = _look_at_rung(ladders, number)[_SPILL]
            while step <= (last if number == last else _step_of(foot, spill)):
                edit(ladders.rungs, ladders.guides + step)[0] = number
                step += 1


class _Spans(NamedTuple):
    """For each of some cells, the least and the last rung that could be its own."""

    least: I64
    last: I64


@inline
def _find_steps(tile: Tile, ladders: _Ladders, heights: Real, words: I32) -> _Spans:
    """Take a tile's open cells to their ladders. For the least rung, each gets its step."""
    counts = counts_of(tile, ladders.rows)
    joined = find_in_passing(tile, ladders.joined)
    # For each open row, a copy of the foot that its cells have come to.
    reached = new_array(tile, FOOT_WIDTH * counts.open_rows, np.int64)
    for place in range(counts.closed_pits, counts.open_rows):
        foot = at(reached, FOOT_WIDTH * place)
        foot[ONTO] = joined_row(joined, counts, place)[FOOT]
        reals(foot)[END] = -np.inf
    count = length(words)
    spans = _Spans(new_array(tile, count, np.int64), new_array(tile, count, np.int64))
    for i in range(count):
        foot = at(reached, FOOT_WIDTH * start_of(words[i]))
        while heights[i] >= reals(foot)[END]:
            copy(look_at(ladders.feet, foot[ONTO]), foot, FOOT_WIDTH)
        spans.least[i] = _step_of(foot, np.float64(heights[i]))
        spans.last[i] = foot[_FIRST] + foot[LAST]
    return spans


@inline
def _rung_above(ladders: _Ladders, least: int, last: int, height: float) -> F64:
    """The first rung from the `least` on that spills above a height, as the `last` does."""
    rungs = _rung(ladders, least)
    if left_on_page(ladders.rungs, _WORDS * least) >= _WORDS * _NEAR:
        passed = 0
        is_full = True
        for ahead in range(_NEAR):  # With no branch, as the steps cannot be foreseen.
            is_full &= rungs[_WORDS * ahead + _SPILL] <= height
            passed += is_full
        if not is_full:
            return at(rungs, _WORDS * passed)
    return _rung(ladders, _search(ladders, least - 1, last, height))


@kernel
def _count(tile: Tile, ladders: _Ladders, cells: OpenLists, by_row: F64Values) -> None:
    """Add a tile's open cells to their rungs. In short loops, they wait for memory together."""
    words = find_in_passing(tile, cells.words)
    if not exists(words):
        return
    heights = find_in_passing(tile, cells.heights)
    areas = values_of(tile, by_row)
    count = length(words)
    least, last = _find_steps(tile, ladders, heights, words)
    for i in range(count):
        fetch(ladders.rungs, ladders.guides + least[min(i + _AHEAD, count - 1)])
        least[i] = look(ladders.rungs, ladders.guides + least[i])[0]
    for i in range(count):
        soon = _WORDS * least[min(i + _AHEAD, count - 1)]
        fetch(ladders.rungs, soon)
        fetch(ladders.rungs, soon + _WORDS * (_NEAR - 1))
        height = np.float64(heights[i])
        rung = _rung_above(ladders, least[i], last[i], height)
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
def _keep_open(tile: Tile, ladders: _Ladders) -> float:
    """Keep the words of a tile's open rows, and return their capacity."""
    volume = 0.0
    counts = counts_of(tile, ladders.rows)
    joined = find(tile, ladders.joined, tile.number, True)
    numbers = _numbers_of(tile, ladders, counts, joined)
    size = OPEN_WORDS * (counts.open_rows - counts.closed_pits)
    words = set_all(new_array(tile, size, np.int64), size, 0)
    for place in range(counts.closed_pits, counts.open_rows):
        row = joined_row(joined, counts, place)
        kept = open_row(words, counts, place)
        reals(kept)[OPEN_SPILL] = reals(row)[SPILL]
        if numbers[place] == NONE:
            kept[OPEN_PARENT] = row[FOOT]
            kept[OPEN_TARGET] = row[LINK]
            continue
        parent = tile_of(row[LINK])
        kept[OPEN_PARENT] = parent
        kept[OPEN_TARGET] = name_of(tile_of(parent), place_in_tile(row[LINK]))
        rung = _look_at_rung(ladders, numbers[place])
        reals(kept)[OPEN_BASE_AREA] = rung[_BASE_AREA]
        reals(kept)[OPEN_SPILL_AREA] = rung[_SPILL_AREA]
        reals(kept)[OPEN_CAPACITY] = rung[_CAPACITY]
        volume += rung[_CAPACITY]
    if size:
        keep(tile, ladders.rows.open, tile.number, words, size)
    return volume


def measure(
    work: Work, rows: Rows, feet: Table, count: int, rest: Unfinished, areas: Typed
) -> float:
    """Return the capacity of `count` open rows. `areas` has that of a cell in each line."""
    with work.paged((_WORDS + 1) * count + _WORDS * _NEAR, _SHARE, compress=False) as memory:
        ladders = _Ladders(rows, rest.words, feet, memory.cursor, _WORDS * count)
        work.in_turn(Task(work.tiling, _make_room, ladders, np.zeros(1, np.int64)))
        work.in_turn(Task(work.tiling, _start_rungs, ladders, rest.closed_areas))
        work.in_turn(Task(work.tiling, _make_guides, ladders))
        work.in_turn(Task(work.tiling, _count, ladders, rest.cells, areas))
        work.in_turn(Task(work.tiling, _sum, ladders))
        return sum(work.in_turn(Task(work.tiling, _keep_open, ladders)))
