"""Joining the open rows of all tiles, at their saddles from the lowest.

A lake on a rough floor is a long line of hollows, each of which has taken in one more pit. So
the open hollows are cut into *ladders*: of two that merge, the one with more open pits goes on.
A ladder starts at an open pit, its *foot*, and has a *rung* for each hollow. The feet are thus
the members of a union of sets. They are few, so their table mostly fits in memory.

Before: Each tile has the words that `linking` gave its open rows.
After: Each open hollow has its foot, its rung, its link and its spill. At most log2 of
    the pits' ladders lie above any one.
Cost: A sort of the open saddles.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.rows import (
    NONE,
    Counts,
    Rows,
    counts_of,
    name_of,
    place_in_tile,
    reals,
    tile_of,
)
from thalweg.hollows.tables import Table, announce, keep_words, load_words, look_at, row_of
from thalweg.native.kernel import check_stop, inline, kernel
from thalweg.native.primitives import at, local, pick
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.queue import Buckets, pop, push, unannounced
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile

#: The words of an open row. Its `LINK` is a `pair_of` its parent and its target's place. A row
#: with no water has `NONE` for a foot. A proxy has its pit for a foot and for a link.
FOOT, RUNG, LINK, SPILL, WIDTH = range(5)
#: Until it is joined, a saddle has two sides there, the line of its first cell, and its height.
#: A side is a `pair_of` an open pit in the water there, and the place of its own leaf.
SIDES, LINE, HEIGHT = 0, 2, 3
#: In place of that pit: a closed hollow. `NONE` is water that has got out.
CLOSED = -2
#: The words of a foot: the foot that its ladder ends in, the rung there, and at which height;
#: its own last rung, and the ladders that end in it. From `FREE` on, the words are this file's:
#: the last hollow, the open pits in that, and a later foot to skip to.
ONTO, JOINT, END, LAST, BRANCHES, FREE = range(6)
_TOP, _PITS, _JUMP = range(FREE, FREE + 3)
FOOT_WIDTH = 8
#: In place of `ONTO`, while the ladder grows.
_GROWING = -2
_BATCH = 64
_SHARE, _LINES_SHARE = 0.8, 0.5


class _Joints(NamedTuple):
    """The tables of all open rows, and of the feet."""

    rows: Table
    feet: Table


@inline
def joined_row(words: I64, counts: Counts, place: int) -> I64:
    """The words of an open row, in its tile's array."""
    return at(words, WIDTH * (place - counts.closed_pits))


@inline
def pair_of(name: int, place: int) -> int:
    """A name and a place in one word, which comes apart as a name does."""
    return name_of(name, place)


@kernel
def _enter(
    tile: Tile, rows: Rows, words: I64Notes, joints: _Joints, by_line: Buckets, queue: Buckets
) -> None:
    """Load a tile's open rows. After each band, queue its saddles in row order."""
    counts = counts_of(tile, rows)
    load_words(tile, joints.rows, words, 1)
    for place in range(counts.closed_pits, counts.pits):
        foot = row_of(joints.feet, name_of(tile.number, place))
        foot[ONTO] = _GROWING
        foot[_TOP] = name_of(tile.number, place)
        foot[_PITS] = 1
    for place in range(counts.leaves, counts.open_rows):
        row = look_at(joints.rows, name_of(tile.number, place))
        push(by_line, row[LINE], float_key(reals(row)[HEIGHT]))
        push(by_line, row[LINE], name_of(tile.number, place))
    while by_line.size and (tile.number + 1) % tile.dims.across == 0:
        key = pop(by_line, unannounced, 0)[1]
        push(queue, key, pop(by_line, unannounced, 0)[1])


@inline
def _foot_at(feet: Table, side: int) -> int:
    """The foot of the ladder that grows on a side of a saddle, `NONE` or `CLOSED`.

    The way there is shortened.
    """
    first = name = tile_of(side)
    while name >= 0 and look_at(feet, name)[ONTO] != _GROWING:
        name = look_at(feet, name)[_JUMP]
    while first != name:
        foot = row_of(feet, first)
        first = foot[_JUMP]
        foot[_JUMP] = name
    return name


@inline
def _spill(joints: _Joints, name: int, saddle: int, height: float, across: int) -> int:
    """Let the top of a ladder spill at a saddle, and return its pits; 0 if it is no ladder."""
    if name < 0:
        return 0
    foot = row_of(joints.feet, name)
    foot[ONTO] = foot[_JUMP] = NONE
    reals(foot)[END] = height
    top = row_of(joints.rows, foot[_TOP])
    top[LINK] = pair_of(saddle, place_in_tile(across))
    reals(top)[SPILL] = height
    return foot[_PITS]


@inline
def _merge(joints: _Joints, saddle: int, larger: int, smaller: int) -> None:
    """Make a saddle the next rung of one ladder, in which another may end."""
    row = row_of(joints.rows, saddle)
    foot = row_of(joints.feet, larger)
    foot[ONTO] = _GROWING
    foot[_TOP] = saddle
    foot[LAST] += 1
    row[FOOT] = larger
    row[RUNG] = foot[LAST]
    if smaller != CLOSED:
        branch = row_of(joints.feet, smaller)
        branch[ONTO] = branch[_JUMP] = larger
        branch[JOINT] = foot[LAST]
        foot[_PITS] += branch[_PITS]
        foot[BRANCHES] += 1


@inline
def _join_at(joints: _Joints, saddle: int, height: float) -> None:
    """Let the water on both sides of a saddle spill there, and merge if neither gets out."""
    row = row_of(joints.rows, saddle)
    sides = row[SIDES], row[SIDES + 1]
    row[FOOT] = row[LINK] = NONE
    reals(row)[SPILL] = np.inf
    first = _foot_at(joints.feet, sides[0])
    second = _foot_at(joints.feet, sides[1])
    if first == second:
        return
    first_pits = _spill(joints, first, saddle, height, sides[1])
    second_pits = _spill(joints, second, saddle, height, sides[0])
    if first != NONE and second != NONE:
        larger = pick(first_pits >= second_pits, first, second)
        _merge(joints, saddle, larger, first + second - larger)


@kernel
def _join(joints: _Joints, queue: Buckets) -> None:
    """Take all queued saddles, in batches that wait for memory together."""
    any_pit = -joints.feet.zeros[0]  # It stands in where a side has none.
    keys = local(_BATCH, np.int64)
    saddles = local(_BATCH, np.int64)
    while queue.size:
        check_stop(queue.pages.stop)
        count = min(_BATCH, queue.size)
        for i in range(count):
            keys[i], saddles[i] = pop(queue, unannounced, 0)
            announce(joints.rows, saddles[i])
        for i in range(count):
            for side in range(SIDES, SIDES + 2):
                pit = tile_of(look_at(joints.rows, saddles[i])[side])
                announce(joints.feet, pick(pit < 0, any_pit, pit))
        for i in range(count):
            _join_at(joints, saddles[i], key_float(keys[i]))


def join(
    work: Work, rows: Rows, words: Notes, table: Table, feet: Table, saddles: Array
) -> None:
    """Join the tiles' `words`, which each have so many `saddles`, in two empty tables.

    The words are then those of the first table, which is no longer needed.
    """
    joints = _Joints(table, feet)
    in_band = int(saddles.reshape(work.tiling.down, -1).sum(axis=1).max())
    with work.borrowed_queue(int(saddles.sum()), _SHARE) as queue:
        with work.borrowed_queue(2 * in_band, _LINES_SHARE) as by_line:
            by_line.state.base = 0  # Each line is then a bucket.
            queues = by_line.state, queue.state
            work.in_turn(Task(work.tiling, _enter, rows, words, joints, *queues))
        work.call(_join, joints, queue.state)
    work.in_turn(Task(work.tiling, keep_words, table, words))
