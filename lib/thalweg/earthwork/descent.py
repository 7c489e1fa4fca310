"""Making the heights along a path descend, by cutting through its rises.

A path runs from its higher end to its lower. Behind each rise lies a *hollow*: the cells that
water would cover before it got over. The rise is cut down to the hollow's bottom, but not below
the path's lower end, unless the cut would be over ten times as long as the hollow:

    a road, which is cut          a quarry, which is left
    ._     _                      ._
      `-._| |_                      `-._   _
          '-' `-._                      | | `-._
                                        |_|     `-._

Rises are judged from the lower end up, each on the heights that the cuts below it have left. So
a road far below a quarry does not make the quarry a long lake.

Before: Each path is a run of heights, which may lie either way round.
After: No cell is raised, and none is cut below the lowest of its path.
Cost: Linear, but for measuring hollows, which takes at most a tenth of each cut that is
    weighed.
"""

from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.types import F64, I64, U8, Array

#: How many times as long as its hollow a cut may be.
LONGEST_CUT = 10
#: What a cell of a path is: any other; the end of one of a user's lines; or such an end at
#: which the path joins one that descends already.
PLAIN, NODE, JOINED = range(3)


class _Paths(NamedTuple):
    z: F64
    kinds: U8
    #: The heights after cutting, which start as `z`.
    cut: F64
    #: For each cell: the next that is no higher, and the highest between the two, as left by
    #: cuts.
    after: I64
    spill: F64
    spill_at: I64
    #: A hollow at a loose end goes on beyond it, so it counts as at least this many cells.
    least_hollow: float


@inline
def _is_worth_cutting(paths: _Paths, start: int, bottom: int, forward: int) -> bool:
    """Whether the hollow at `bottom` is long enough for the cut that would drain it."""
    needed = (abs(paths.after[bottom] - bottom) - 1) / LONGEST_CUT
    hollow = abs(paths.spill_at[bottom] - bottom)
    cell = bottom
    while hollow < needed and cell != start and paths.z[cell - forward] < paths.spill[bottom]:
        hollow += 1
        cell -= forward
    is_loose = cell == start and paths.kinds[start] != JOINED
    return bool(hollow >= needed or (is_loose and paths.least_hollow >= needed))


@inline
def _descend(paths: _Paths, start: int, end: int) -> None:
    """Cut the rises from `start` to `end`, which may lie either way round."""
    z = paths.z
    forward = 1 if end > start else -1
    floor = z[end]
    for cell in range(end - forward, start - forward, -forward):
        level = max(z[cell], floor)
        beyond = cell + forward
        paths.spill[cell] = level
        paths.spill_at[cell] = cell
        while z[beyond] > level:
            if paths.spill[beyond] > paths.spill[cell]:
                paths.spill[cell] = paths.spill[beyond]
                paths.spill_at[cell] = paths.spill_at[beyond]
            beyond = paths.after[beyond]
        paths.after[cell] = beyond
        is_bottom = cell == start or max(z[cell - forward], floor) >= level
        if is_bottom and _is_worth_cutting(paths, start, cell, forward):
            paths.spill[cell] = level
            paths.spill_at[cell] = cell
    cell = start
    while cell != end:
        level = max(z[cell], floor)
        beyond = paths.after[cell] if paths.spill[cell] == level else cell + forward
        for between in range(cell + forward, beyond, forward):
            paths.cut[between] = min(paths.cut[between], level)
        cell = beyond


@inline
def _lowest(z: F64, start: int, end: int, forward: int) -> int:
    """The last of the lowest cells from `start` on, before `end`."""
    lowest = start
    for cell in range(start, end, forward):
        lowest = cell if z[cell] <= z[lowest] else lowest
    return lowest


@inline
def _divide(paths: _Paths, start: int, end: int) -> int:
    """The node at which two rivers meet by their heads, or -1."""
    z = paths.z
    forward = 1 if end > start else -1
    crest = start
    for cell in range(start + forward, end, forward):
        crest = cell if paths.kinds[cell] != PLAIN and z[cell] > z[crest] else crest
    if crest == start:
        return -1
    if paths.kinds[start] == JOINED and paths.kinds[end] == JOINED:
        return crest
    bottom = _lowest(z, start, crest, forward)
    beyond = crest
    while z[beyond] > max(z[bottom], z[end]):
        beyond += forward
    hollow = max(abs(bottom - start) + 1.0, paths.least_hollow * (paths.kinds[start] != JOINED))
    return crest if abs(beyond - bottom) - 1 > LONGEST_CUT * hollow else -1


@inline
def _descend_from_both_ends(paths: _Paths, start: int, end: int) -> None:
    """If a cell is lower than both ends and nothing bars it, as where rivers meet, go to it."""
    forward = 1 if end > start else -1
    lowest = _lowest(paths.z, start, end, forward)
    is_open = paths.z[lowest] < paths.z[end]
    for cell in range(lowest, end, forward):
        is_open &= paths.cut[cell] <= paths.z[end]
    if is_open:
        for source in (start, end):
            _descend(paths, source, lowest)


@kernel
def _descend_all(paths: _Paths, count: int, offsets: I64) -> None:
    """See `descended`."""
    for path in range(count):
        first, last = offsets[path], offsets[path + 1] - 1
        start, end = (first, last) if paths.z[first] >= paths.z[last] else (last, first)
        crest = _divide(paths, start, end) if start != end else -1
        for arm in range(2 if crest >= 0 else 1):
            source = start if crest < 0 else crest
            mouth = start if arm else end
            if source != mouth:
                _descend(paths, source, mouth)
                _descend_from_both_ends(paths, source, mouth)


def descended(z: Array, kinds: Array, offsets: Array, least_hollow: float) -> Array:
    """The heights of some paths after cutting; path `i` is from `offsets[i]` to the next.

    No cell is raised, and none is cut below the lowest of its path. Of equally high ends, the
    first is the upper one.
    """
    after, spill_at = np.empty((2, z.size), np.int64)
    paths = _Paths(z, kinds, z.copy(), after, np.empty(z.size), spill_at, least_hollow)
    _descend_all(paths, offsets.size - 1, offsets)
    return paths.cut
