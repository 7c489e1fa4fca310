"""Coding listed rivers, depth first and so in the order of their codes.

A river is copied to a stack of *entries*, over which its Cartesian tree is built: the root is
the largest tributary, and the subtrees are those of the stretches below and above it. The four
largest tributaries of any stretch are then at the top of that stretch's subtree, and what hangs
below them are the interbasins'.

Before: The rivers are lists of items; see `rivers`.
After: Runs and local tributaries are *painted*: their words become ``code << 4 | digits still
    to add`` and ``PAINTED | basin << 32 | unit``. If units are recorded, they are numbered in
    the order of the search.
Cost: A river's tree takes linear time to build, and each division then takes constant time. The
    stacks are paged, so nothing recurses.
Paper: Arge et al. (2006), section 3.
"""

import numpy as np

from thalweg.label.pfafstetter.rivers import (
    INDEX_BITS,
    JUMP,
    LOCAL,
    RUN,
    SIDE,
    STOP,
    cell_of,
    pointer_of,
)
from thalweg.native.kernel import check_stop, inline, kernel, outline
from thalweg.native.primitives import bits, from_bits, local
from thalweg.native.types import I64, State
from thalweg.store.cursor import Cursor, edit, look

PAINTED = -(2**63)
#: The words of a recorded unit; its outlet is ``tile << 16 | cell``.
OWN, UPSTREAM, OUTLET, BASIN_AND_DOWNSTREAM = range(4)
# The words of an entry. A river's first entry holds only its last unit with a run.
_WEIGHT, _POINTER, _LEFT, _RIGHT = range(4)
# A task is a stretch of entries with its subtree or, with this end, a river's pointer.
_RIVER = -1
_POWERS = tuple(10**n for n in range(15))


class Listing(State):
    """The items of all tiles in one memory; coasts are listed after the last tile."""

    items: Cursor
    #: The word at which each tile's list starts.
    starts: I64
    tiles: int
    #: The bits of a pointer's index; a list may also be that of a group of tiles.
    bits: int


class Coder(State):
    """The memories of a search."""

    listing: Listing
    entries: Cursor
    tasks: Cursor
    #: Whether units are recorded, and if so their records and the stream of their digits.
    recording: int
    units: Cursor
    unit_count: int
    digits: Cursor
    digit_count: int


@inline
def item_at(listing: Listing, pointer: int) -> I64:
    """The item that a pointer names, for writing."""
    tile = min(pointer >> listing.bits, listing.tiles)
    return edit(listing.items, listing.starts[tile] + 2 * (pointer - (tile << listing.bits)))


@inline
def _close_spine(entries: Cursor, spine: int, weight: int) -> tuple[int, int]:
    """Close the right spine's entries below `weight`; until then `_RIGHT` points up."""
    child = 0
    while spine and look(entries, 4 * spine)[_WEIGHT] < weight:
        entry = edit(entries, 4 * spine)
        parent = entry[_RIGHT]
        entry[_RIGHT] = child
        child = spine
        spine = parent
    return spine, child


@inline
def _expand(coder: Coder, pointer: int, end: int) -> tuple[int, int]:
    """Append a river's entries at `end`; return the new end and the tree's root."""
    entries = coder.entries
    spine = 0
    while True:
        item = item_at(coder.listing, pointer)
        weight = item[0]
        kind = item[1] & 7
        if kind == STOP:
            return end, _close_spine(entries, spine, ~PAINTED)[1]
        if kind == JUMP:
            pointer = pointer_of(item[1])
            continue
        parent = child = 0
        if kind != RUN and weight >= 0:
            parent, child = _close_spine(entries, spine, weight)
            spine = end
        entry = edit(entries, 4 * end)
        entry[_WEIGHT] = weight
        entry[_POINTER] = pointer
        entry[_LEFT] = child
        entry[_RIGHT] = parent
        end += 1
        pointer += 1


@inline
def _four_largest(entries: Cursor, root: int, cuts: I64, trees: I64) -> int:
    """Find up to four cuts in order, and the subtrees around them; return how many."""
    trees[0] = root
    for count in range(4):
        best = -1
        most = -1
        for i in range(count + 1):
            if trees[i] and look(entries, 4 * trees[i])[_WEIGHT] > most:
                best = i
                most = look(entries, 4 * trees[i])[_WEIGHT]
        if best < 0:
            return count
        for i in range(count, best, -1):
            cuts[i] = cuts[i - 1]
            trees[i + 1] = trees[i]
        cuts[best] = trees[best]
        entry = look(entries, 4 * cuts[best])
        trees[best], trees[best + 1] = entry[_LEFT], entry[_RIGHT]
    return 4


@outline
def paint_basin(
    coder: Coder, pointer: int, floor: int, first: int, second: int
) -> tuple[float, int]:
    """Paint a whole basin; return its area and mouth. Tasks above `floor` are free."""
    tasks = coder.tasks
    top = floor
    area = 0.0
    mouth = -1
    while True:
        item = item_at(coder.listing, pointer)
        word = item[1]
        pointer += 1
        if word & 7 == RUN:
            area += from_bits(item[0])
            if mouth < 0:
                mouth = (pointer - 1) >> INDEX_BITS << 16 | cell_of(word)
        if word & 7 <= LOCAL:
            item[0] = first
            item[1] = second
        elif word & 7 == SIDE:
            edit(tasks, top)[0] = pointer_of(word)
            top += 1
        elif word & 7 == JUMP:
            pointer = pointer_of(word)
        elif top == floor:
            return area, mouth
        else:
            check_stop(tasks.stop)
            top -= 1
            pointer = look(tasks, top)[0]


@inline
def _note_digit(coder: Coder, word: int) -> None:
    """Add ``level << 4 | digit`` to the stream of digits, or 0 for a unit."""
    edit(coder.digits, coder.digit_count)[0] = word
    coder.digit_count += 1


@inline
def _paint_unit(
    coder: Coder, low: int, high: int, river: int, floor: int, code: int, basin: int
) -> None:
    """Paint a stretch that is not divided any further."""
    entries = coder.entries
    number = (coder.unit_count + 1) * coder.recording
    second = PAINTED | basin << 32 | number
    own = 0.0
    outlet = -1
    has_run = False
    for index in range(low, high):
        pointer = look(entries, 4 * index)[_POINTER]
        item = item_at(coder.listing, pointer)
        word = item[1]
        if word & 7 == SIDE:
            area, mouth = paint_basin(coder, pointer_of(word), floor, code << 4, second)
            own += area
            outlet = mouth if outlet < 0 else outlet
            continue
        if word & 7 == RUN:
            own += from_bits(item[0])
            if not has_run:
                outlet = pointer >> INDEX_BITS << 16 | cell_of(word)
                has_run = True
        item[0] = code << 4
        item[1] = second
    if number:
        record = edit(coder.units, 4 * coder.unit_count)
        record[OWN] = record[UPSTREAM] = bits(own)
        record[OUTLET] = outlet
        record[BASIN_AND_DOWNSTREAM] = basin << 32 | look(entries, 4 * river)[0]
        if has_run:
            edit(entries, 4 * river)[0] = number
        coder.unit_count = number
        _note_digit(coder, 0)


@inline
def _push_task(
    tasks: Cursor,
    top: int,
    stretch: tuple[int, int, int],
    river: int,
    end: int,
    code: int,
    mark: int,
) -> int:
    """Push a task, and return the new top; `mark` is its level and last digit."""
    task = edit(tasks, top)
    task[0], task[1], task[2] = stretch
    task[3] = river
    task[4] = end
    task[5] = code
    task[6] = mark
    return top + 8


@inline
def code_basin(coder: Coder, pointer: int, code: int, depth: int, basin: int) -> None:
    """Add up to `depth` digits to a padded code, over a river's basin; 0 is no limit."""
    entries = coder.entries
    tasks = coder.tasks
    cuts = local(4, np.int64)
    trees = local(5, np.int64)
    edit(entries, 0)[0] = 0
    top = _push_task(tasks, 0, (pointer, _RIVER, 0), 0, 1, code, 0)
    while top:
        check_stop(tasks.stop)
        top -= 8
        task = look(tasks, top)
        low = task[0]
        high = task[1]
        root = task[2]
        river = task[3]
        end = task[4]
        code = task[5]
        level = task[6] >> 4
        if level and coder.recording:
            _note_digit(coder, task[6])
        if high == _RIVER:
            below = look(entries, 4 * river)[0]
            edit(entries, 4 * end)[0] = below
            high, root = _expand(coder, low, end + 1)
            river = end
            low = end + 1
            end = high
        if root == 0 or 0 < depth == level:
            _paint_unit(coder, low, high, river, top, code, basin)
            continue
        level += 1
        power = _POWERS[depth - level] if depth else 0
        cut_count = _four_largest(entries, root, cuts, trees)
        for digit in range(2 * cut_count + 1, 0, -1):
            i = digit >> 1
            longer = code + digit * power
            if digit & 1:
                start = cuts[i - 1] + 1 if i else low
                stop = cuts[i] if i < cut_count else high
                if start == stop:
                    continue
                stretch = start, stop, trees[i]
            elif level == depth:
                stretch = cuts[i - 1], cuts[i - 1] + 1, 0
            else:
                item = item_at(coder.listing, look(entries, 4 * cuts[i - 1])[_POINTER])
                if item[1] & 7 == LOCAL:
                    item[0] = longer << 4 | depth - level
                    item[1] = PAINTED | basin << 32
                    continue
                stretch = pointer_of(item[1]), _RIVER, 0
            top = _push_task(tasks, top, stretch, river, end, longer, level << 4 | digit)


@kernel
def code_basins(coder: Coder, pointers: I64, basins: I64, count: int, depth: int) -> None:
    """Code the basins of `count` rivers."""
    for i in range(count):
        code_basin(coder, pointers[i], 0, depth, basins[i])
