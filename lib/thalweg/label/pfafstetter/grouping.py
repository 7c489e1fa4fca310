"""Leaving to each group of tiles the rivers that lie wholly inside it.

A group lists its trunks as a tile does: the rivers that leave it, end in it, or carry water
from another group. Any other tributary of those is one `LOCAL` item. So the search over the
whole region has a fraction of the items. Each group then passes the paint on to its tiles'
items, and codes those tributaries.

Before: Each tile has its list of items, and no units are to be recorded.
After: Once the groups' lists have been painted, the tiles' lists are painted as one search over
    them would have done.
Cost: Each group reads its tiles' lists twice, and holds them in memory. Groups run in parallel.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import first_places, rim_length
from thalweg.grid.nesting import Border, Groups, border_of, group_and_node, levels_of
from thalweg.label.pfafstetter.coder import Coder, Listing, code_basin, item_at, paint_basin
from thalweg.label.pfafstetter.rivers import (
    INDEX_BITS,
    JUMP,
    LOCAL,
    POINTER_SHIFT,
    SIDE,
    STOP,
    Lists,
    pointer_of,
    tag,
)
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at
from thalweg.native.types import I64, Array
from thalweg.schedule.work import LARGE_SHARE, Work
from thalweg.store.cursor import over
from thalweg.store.layer import Notes

#: The bits of an index in a group's list.
_GROUP_BITS = INDEX_BITS + 6
#: The most times that a task holds the bytes of its tiles' items, and the bytes that it holds
#: for each place on a tile's rim.
_COPIES, _PER_PLACE = 4, 32
#: The bytes that a task may hold, however small the cache is.
_ALWAYS_FITS = 4_000_000
#: The words of a river: a pointer to its first item, the river that it joins, the first of
#: those that join it, and its index in the group's list: `_UNLISTED`, unless it is a trunk.
_START, _PARENT, _FIRST_CHILD, _INDEX = range(4)
_UNLISTED, _TRUNK = -1, 0


class _Trunks(NamedTuple):
    """A group's list, with a pointer to the tile's item that each of its items stands for."""

    group: int
    items: I64
    origins: I64


@inline
def _is_inside(listing: Listing, pointer: int) -> bool:
    return bool(listing.starts[pointer >> INDEX_BITS] >= 0)


@inline
def _outer_pointer(border: Border, pointer: int) -> int:
    """Turn a pointer to a tile's rim into one to its group's."""
    group, node = group_and_node(
        border, pointer >> INDEX_BITS, pointer & ((1 << INDEX_BITS) - 1)
    )
    return group << _GROUP_BITS | border.places[node]


@kernel
def _find_rivers(listing: Listing, rivers: I64, count: int) -> int:
    """Add all rivers in a group above the first `count`, each after its parent; count them.

    Those that meet water from another group become trunks.
    """
    number = 0
    while number < count:
        river = at(rivers, 4 * number)
        pointer = river[_START]
        river[_FIRST_CHILD] = count
        while True:
            word = item_at(listing, pointer)[1]
            kind = word & 7
            pointer += 1
            if kind == STOP:
                break
            if kind >= SIDE and not _is_inside(listing, pointer_of(word)):
                river[_INDEX] = _TRUNK
                if kind == JUMP:
                    break
            elif kind == JUMP:
                pointer = pointer_of(word)
            elif kind == SIDE:
                child = at(rivers, 4 * count)
                child[_START] = pointer_of(word)
                child[_PARENT] = number
                child[_INDEX] = _UNLISTED
                count += 1
        number += 1
    return count


@inline
def _list_trunk(
    listing: Listing, border: Border, rivers: I64, number: int, trunks: _Trunks, count: int
) -> int:
    """Append a river whose tributary trunks are listed; return the new count of items."""
    pointer = rivers[4 * number + _START]
    child = rivers[4 * number + _FIRST_CHILD]
    while True:
        item = item_at(listing, pointer)
        word = item[1]
        kind = word & 7
        if SIDE <= kind <= JUMP and not _is_inside(listing, pointer_of(word)):
            word = tag(kind, 0, _outer_pointer(border, pointer_of(word)))
        elif kind == JUMP:
            pointer = pointer_of(word)
            continue
        elif kind == SIDE:
            index = rivers[4 * child + _INDEX]
            child += 1
            listed_at = trunks.group << _GROUP_BITS | index
            word = LOCAL if index == _UNLISTED else tag(SIDE, 0, listed_at)
        trunks.items[2 * count] = item[0]
        trunks.items[2 * count + 1] = word
        trunks.origins[count] = pointer
        count += 1
        if kind >= JUMP:
            return count
        pointer += 1


@kernel
def _list_trunks(
    listing: Listing, border: Border, rivers: I64, total: int, trunks: _Trunks, count: int
) -> int:
    """Append all trunks to `count` items, upstream ones first; return the new count."""
    for number in range(total - 1, -1, -1):
        river = at(rivers, 4 * number)
        if river[_INDEX] != _UNLISTED:
            river[_INDEX] = count
            count = _list_trunk(listing, border, rivers, number, trunks, count)
            if river[_PARENT] >= 0:
                rivers[4 * river[_PARENT] + _INDEX] = _TRUNK
    return count


@kernel
def _pass_paint_on(coder: Coder, painted: I64, origins: I64, count: int) -> None:
    """Paint the items that a group's stood for, and code the tributaries that were left out."""
    for i in range(count):
        first, second = painted[2 * i], painted[2 * i + 1]
        if second >= 0:
            continue
        item = item_at(coder.listing, origins[i])
        if item[1] & 7 != SIDE:
            item[0] = first
            item[1] = second
        elif first & 15:
            basin = second >> 32 & 0x7FFFFFFF
            code_basin(coder, pointer_of(item[1]), first >> 4, first & 15, basin)
        else:
            paint_basin(coder, pointer_of(item[1]), 0, first, second)


@dataclass(frozen=True)
class _Grouping:
    groups: Groups
    #: The items and the roots of the tiles, as in `Lists`; and those of the groups.
    tile_items: Notes
    tile_roots: Notes
    items: Notes
    roots: Notes
    origins: Notes

    def _load(self, group: int, last: bool) -> tuple[Array, Listing]:
        """The items of a group's tiles in one array. Other tiles start at -1."""
        tiles = self.groups.tiles_in(group)
        parts = [self.tile_items.get(tile, last) for tile in tiles]
        starts = np.full(len(self.groups.fine.tiles) + 1, -1)
        starts[tiles] = np.cumsum([0] + [part.size for part in parts[:-1]])
        words = np.concatenate(parts)
        count = starts.size - 1
        return words, Listing(items=over(words), starts=starts, tiles=count, bits=INDEX_BITS)

    def _mouths(self, group: int, words: Array, starts: Array) -> tuple[Array, Array]:
        """The places on a group's rim where rivers leave it, and pointers to those rivers."""
        fine, coarse = self.groups.fine, self.groups.coarse
        rim = fine.dims.rim
        slotting = self.groups.slotting(group)
        places = np.unique(first_places(coarse.height, coarse.width))
        slots, indices = np.divmod(border_of(self.groups).nodes[places], rim)
        bands, columns = np.divmod(slots, self.groups.across)
        is_there = (slotting.top + bands < fine.down) & (slotting.left + columns < fine.across)
        tiles = (slotting.top + bands) * fine.across + slotting.left + columns
        places = places[is_there]
        tiles = tiles[is_there]
        indices = indices[is_there]
        pointers = tiles << INDEX_BITS | indices
        tags = words[1::2]
        # A river that leaves its tile for another of the group is named by an item there.
        leads_to_rim = (tags >> POINTER_SHIFT) % 2**INDEX_BITS < rim
        named = tags[(tags & 7 >= SIDE) & leads_to_rim & (tags != STOP)]
        leaves_tile = words[starts[tiles] + 2 * indices + 1] != STOP
        leaves = leaves_tile & ~np.isin(pointers, named >> POINTER_SHIFT)
        return places[leaves], pointers[leaves]

    def up(self, group: int) -> int:
        """Keep a group's items and roots, and count the words of the items."""
        groups = self.groups
        words, listing = self._load(group, last=False)
        places, mouths = self._mouths(group, words, listing.starts)
        roots = [self.tile_roots.get(tile, last=True) for tile in groups.tiles_in(group)]
        rows = np.concatenate(roots).reshape(-1, 3)
        firsts = np.r_[mouths, rows[:, 2] + 1]
        tributaries = np.count_nonzero(words[1::2] & 7 == SIDE)
        rivers = np.empty((firsts.size + tributaries, 4), np.int64)
        rivers[: firsts.size, _START] = firsts
        rivers[: firsts.size, _PARENT] = -1
        rivers[: firsts.size, _INDEX] = _TRUNK
        total = _find_rivers(listing, rivers, firsts.size)

        rim = rim_length(groups.coarse.height, groups.coarse.width)
        items = np.empty((rim + words.size // 2, 2), np.int64)
        origins = np.zeros(len(items), np.int64)
        border = border_of(groups)
        trunks = _Trunks(group, items, origins)
        count = _list_trunks(listing, border, rivers, total, trunks, rim)
        pointers = group << _GROUP_BITS | rivers[: firsts.size, _INDEX]
        items[:rim] = 0, STOP
        items[places, 1] = pointers[: places.size] << POINTER_SHIFT | JUMP
        rows[:, 2] = pointers[places.size :] - 1
        self.items.put(group, items[:count].ravel())
        self.origins.put(group, origins[:count])
        self.roots.put(group, rows.ravel())
        return 2 * count

    def down(self, group: int) -> None:
        """Paint the items of a group's tiles, once its own are."""
        words, listing = self._load(group, last=True)
        origins = self.origins.get(group, last=True)
        # Of these stacks, only as much is touched as the longest rivers need.
        entries, tasks = (over(np.empty(2 * words.size + 2048, np.int64)) for _ in range(2))
        coder = Coder(listing=listing, entries=entries, tasks=tasks)
        _pass_paint_on(coder, self.items.get(group, last=True), origins, origins.size)
        tiles = self.groups.tiles_in(group)
        for tile, part in zip(tiles, np.split(words, listing.starts[tiles[1:]]), strict=True):
            self.tile_items.put(tile, part)


@contextlib.contextmanager
def by_groups(work: Work, lists: Lists) -> Iterator[Lists]:
    """The lists of groups, to be painted; afterwards the tiles' `lists` are painted too.

    They are those of the tiles, if these are few or a group's would not fit in memory.
    """
    for groups in levels_of(work.tiling)[:1]:
        numbers = groups.coarse.tiles
        words = max(sum(lists.sizes[t] for t in groups.tiles_in(n)) for n in numbers)
        size = _COPIES * 8 * words + _PER_PLACE * groups.slots * work.tiling.dims.rim
        if size <= max(work.task_memory or work.share(LARGE_SHARE), _ALWAYS_FITS):
            notes = (work.notes(np.int64) for _ in range(3))
            grouping = _Grouping(groups, lists.items, lists.roots, *notes)
            sizes = work.each_large(grouping.up, numbers, size)
            yield Lists(grouping.items, grouping.roots, sizes, lists.root_count, _GROUP_BITS)
            work.each_large(grouping.down, numbers, size)
            return
    yield lists
