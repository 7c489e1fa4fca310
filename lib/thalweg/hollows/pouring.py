"""Fill, spill and merge: the rules by which water passes from hollow to hollow.

A hollow that is full passes on all that it gets, for good. That goes to the leaf across its
saddle or, if the hollow there is full already, to the one that they make together. So full
hollows are pointers, which are followed and shortened as in a union of sets.

Cost: Nearly linear in the rows.
Paper: Barnes, Callaghan and Wickert (2021).
"""

import numpy as np

from thalweg.hollows.measures import Measures, exact_area, exact_volume, rain_for
from thalweg.hollows.rows import (
    NONE,
    Counts,
    Own,
    capacity_of,
    is_proxy,
    parent_of,
    place_in_tile,
    reals,
    target_of,
)
from thalweg.hollows.tables import Table, row_of
from thalweg.native.kernel import inline
from thalweg.native.primitives import at, pick
from thalweg.native.types import I64
from thalweg.store.tile import Tile, new_array

#: The words of a row of *water*; see `links`. Until it is full, `ONWARD` is its target. The
#: floats are the area whose rain reaches it, and what is held on the way and in it when full.
LINKS, ONWARD, AREA, NEEDED, WIDTH = range(5)
#: In `LINKS`: whether it is full, and whether one of its children is.
IS_FULL, HAS_FULL_CHILD = 1, 2
_PLACE_SHIFT, _PARENT_SHIFT = 2, 18


@inline
def links(parent: int, rest: int) -> int:
    """A parent's name, then the row's own place in the hierarchy and its two flags."""
    return parent << _PARENT_SHIFT | rest & (1 << _PARENT_SHIFT) - 1


@inline
def linked_parent(row: I64) -> int:
    """The name of a row's parent, or `NONE`."""
    return row[LINKS] >> _PARENT_SHIFT


@inline
def own_place(row: I64) -> int:
    """A row's place in the hierarchy, in whichever table it is."""
    return place_in_tile(row[LINKS] >> _PLACE_SHIFT)


@inline
def area_and_needed(water: I64, place: int) -> tuple[float, float]:
    """The two floats of a row, in a tile's array of them."""
    sums = reals(at(water, WIDTH * place))
    return sums[AREA], sums[NEEDED]


@inline
def is_full(water: I64, place: int) -> bool:
    """Whether such a row is full."""
    return bool(water[WIDTH * place + LINKS] & IS_FULL)


@inline
def has_full_side(water: I64, place: int) -> bool:
    """Whether such a row is a saddle that is the spill of a full hollow."""
    return bool(water[WIDTH * place + LINKS] & HAS_FULL_CHILD)


@inline
def rain_to_fill(measures: Measures, row: I64) -> float:
    """The rain that fills a hollow, if no more joins it."""
    return rain_for(measures, reals(row)[NEEDED], reals(row)[AREA])


@inline
def receiver_of(table: Table, name: int) -> int:
    """The first hollow beyond one that is not full, or `NONE`. The way there is halved."""
    row = row_of(table, name)
    while row[ONWARD] != NONE:
        beyond = row_of(table, row[ONWARD])
        if not beyond[LINKS] & IS_FULL:
            break
        row[ONWARD] = beyond[ONWARD]
        if row[ONWARD] != NONE and row_of(table, row[ONWARD])[LINKS] & IS_FULL:
            row = row_of(table, row[ONWARD])
    return row[ONWARD]


@inline
def overflow(table: Table, name: int) -> int:
    """Make a hollow full, and return the one that its water now runs to, or `NONE`."""
    row = row_of(table, name)
    area = reals(row)[AREA]
    held = reals(row)[NEEDED]
    parent = linked_parent(row)
    row[LINKS] |= IS_FULL
    if parent != NONE:
        above = row_of(table, parent)
        row[ONWARD] = pick(above[LINKS] & HAS_FULL_CHILD, parent, row[ONWARD])
        above[LINKS] |= HAS_FULL_CHILD
    receiver = receiver_of(table, name)
    if receiver != NONE:
        sums = reals(row_of(table, receiver))
        sums[AREA] += area
        sums[NEEDED] += held
    return receiver


@inline
def overflows(table: Table, name: int, measures: Measures, rain: float) -> bool:
    """Whether a hollow has too much water, and has not yet passed it on."""
    row = row_of(table, name)
    return not row[LINKS] & IS_FULL and rain_to_fill(measures, row) < rain


@inline
def pour_from(table: Table, name: int, measures: Measures, rain: float) -> None:
    """Let a hollow overflow if it does, and each that then does."""
    while name != NONE and overflows(table, name, measures, rain):
        name = overflow(table, name)


@inline
def dry_rows(tile: Tile, own: Own, measures: Measures) -> I64:
    """A tile's rows of water, before any has moved."""
    counts = own.counts
    water = new_array(tile, WIDTH * counts.rows, np.int64)
    for place in range(counts.rows):
        row = at(water, WIDTH * place)
        parent = NONE if is_proxy(counts, place) else parent_of(own, place)
        row[LINKS] = links(parent, place << _PLACE_SHIFT)
        row[ONWARD] = target_of(own, place)
        reals(row)[AREA] = (
            exact_area(measures, own.rains[place]) if place < counts.leaves else 0
        )
        reals(row)[NEEDED] = exact_volume(measures, capacity_of(own, place))
    return water


@inline
def pass_dry_proxies(water: I64, counts: Counts) -> None:
    """Make proxies with no water full, as otherwise the order of filling would decide that."""
    for proxy in range(counts.pits, counts.leaves):
        row = at(water, WIDTH * proxy)
        if reals(row)[AREA] == 0:
            row[LINKS] |= IS_FULL
