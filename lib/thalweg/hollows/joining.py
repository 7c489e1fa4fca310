"""Joining the open rows of all tiles, at their saddles from the lowest.

A lake on a rough floor is a long line of hollows, each of which has taken in one more pit. So
the open hollows are cut into *ladders*: of two that merge, the one with more open pits goes on.
A ladder starts at an open pit, its *foot*, and has a *rung* for each hollow. The feet are thus
the members of a union of sets. They are few, and nothing else is reached at random.

Before: The table has the words that `reduction` gave each open row.
After: Each open hollow has its foot, its rung, its link and its spill. At most log2 of
    the pits' ladders lie above any one.
Cost: A sort of the open saddles.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.hollows.rows import NONE, Rows, counts_of, name_of, place_in_tile, reals, tile_of
from thalweg.hollows.tables import Table, announce, load_words, look_at, row_of
from thalweg.native.kernel import check_stop, inline, kernel
from thalweg.native.primitives import pick
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import I64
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
_SHARE = 0.6


class Joints(NamedTuple):
    """The tables of all open rows, and of the feet."""

    rows: Table
    feet: Table


@inline
def pair_of(name: int, place: int) -> int:
    """A name and a place in one word, which comes apart as a name does."""
    return name_of(name, place)


@kernel
def _enter(
    tile: Tile, rows: Rows, words: I64Notes, joints: Joints, by_line: Buckets, queue: Buckets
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
def _spill(joints: Joints, name: int, saddle: int, height: float, across: int) -> int:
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
def _merge(feet: Table, row: I64, saddle: int, larger: int, smaller: int) -> None:
    """Make a saddle the next rung of one ladder, in which another may end."""
    foot = row_of(feet, larger)
    foot[ONTO] = _GROWING
    foot[_TOP] = saddle
    foot[LAST] += 1
    row[FOOT] = larger
    row[RUNG] = foot[LAST]
    if smaller != CLOSED:
        branch = row_of(feet, smaller)
        branch[ONTO] = branch[_JUMP] = larger
        branch[JOINT] = foot[LAST]
        foot[_PITS] += branch[_PITS]
        foot[BRANCHES] += 1


@kernel
def _join(joints: Joints, queue: Buckets) -> None:
    """Take all queued saddles."""
    while queue.size:
        check_stop(queue.pages.stop)
        key, saddle = pop(queue, announce, joints.rows)
        row = row_of(joints.rows, saddle)
        sides = row[SIDES], row[SIDES + 1]
        row[FOOT] = row[LINK] = NONE
        reals(row)[SPILL] = np.inf
        first = _foot_at(joints.feet, sides[0])
        second = _foot_at(joints.feet, sides[1])
        if first == second:
            continue
        first_pits = _spill(joints, first, saddle, key_float(key), sides[1])
        second_pits = _spill(joints, second, saddle, key_float(key), sides[0])
        if first != NONE and second != NONE:
            larger = pick(first_pits >= second_pits, first, second)
            _merge(joints.feet, row, saddle, larger, first + second - larger)


def join(work: Work, rows: Rows, words: Notes, joints: Joints, saddles: int) -> None:
    """Fill the tables from the tiles' `words`, which have so many `saddles`, and join those."""
    with work.borrowed_queue(saddles, _SHARE) as queue:
        with work.borrowed_queue(2 * saddles, _SHARE / 4) as by_line:
            by_line.state.base = 0  # Each line is then a bucket.
            queues = by_line.state, queue.state
            work.in_turn(Task(work.tiling, _enter, rows, words, joints, *queues))
        work.call(_join, joints, queue.state)
