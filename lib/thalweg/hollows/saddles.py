"""The saddles of a tile over which water may spill.

Two neighbouring cells of different leaves make a *saddle*, as high as the higher of them.
Saddles are taken from the lowest up, and equal ones in the row order of their first cells. One
counts only if it joins two waters that were apart, and that had not both got out. The fill says
how high each leaf's water can get, so the ridges between dry slopes are never listed.

A saddle's *word* has its first cell, the direction of its second, and the leaves of both.

Before: `leaves` are from `pits.leaves_of`.
After: The list has every saddle of the hierarchy whose first cell is in the tile. It has no
    other, but for some between open rows, which only the whole map can rule out.
Cost: A pass over the cells, and a sort of about three saddles for each leaf.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.sweep import root_of
from thalweg.grid.block import HALO
from thalweg.grid.d8 import step, with_neighbour
from thalweg.hollows.pits import Leaves
from thalweg.hollows.rows import NONE
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline
from thalweg.native.primitives import bit_length, local, pick, wide
from thalweg.native.sort import float_key, key_float, sort_pairs
from thalweg.native.types import I32, I64, U8, U16, Real
from thalweg.store.tile import Tile, new_array, new_block

_FIELD = 0xFFFF
#: In place of the key of a saddle: a lower one joins the same leaves.
_BEATEN = 2**63 - 1
_SCRAMBLE = 0x3C6EF35F


@inline
def cell_of(word: int, side: int, stride: int) -> int:
    """The cell on side 0 or 1 of a saddle."""
    return (word >> 34) + side * step(word >> 32 & 3, stride)


@inline
def leaf_of(word: int, side: int) -> int:
    """The place of the leaf on side 0 or 1 of a saddle."""
    return word >> 16 * side & _FIELD


@inline
def renamed(word: int, places: U16) -> int:
    """The word of a saddle whose leaves have moved to other `places`."""
    return word >> 32 << 32 | wide(places[leaf_of(word, 1)]) << 16 | places[leaf_of(word, 0)]


class Saddles(NamedTuple):
    """Pairs of a height's key and a word, from the lowest; and which have an open side."""

    pairs: I64
    total: int
    is_open: U8
    #: The water on both sides of each: `NONE` if it has got out, or an open leaf in it. Else it
    #: is a closed pit, or an earlier saddle; those are numbered after the leaves.
    sides: I32


@inline
def _mark_crossings(tile: Tile, z: Real, labels: U16, fills: Real, masks: U8) -> None:
    """Give each cell the mask of later neighbours with which it makes a wet saddle."""
    dims = tile.dims
    for cell in range(dims.first, dims.end):
        mask = np.uint8(0)
        for k in range(4):
            other = cell + step(k, dims.stride)
            top = pick(fills[other] > fills[cell], fills[other], fills[cell])
            is_wet = (z[cell] <= top) & (z[other] <= top)
            mask = with_neighbour(mask, k, is_wet & (labels[other] != labels[cell]))
        masks[cell] = pick(dims.where[cell] < HALO, mask, np.uint8(0))


@inline
def _list_crossings(tile: Tile, z: Real, labels: U16, fills: Real) -> tuple[I32, int]:
    """List the wet saddles in row order, each as ``4 * cell + direction``; and count them."""
    dims = tile.dims
    masks = new_block(tile, np.uint8)
    has_any = new_block(tile, np.uint8)
    cells = new_block(tile, np.uint16)
    _mark_crossings(tile, z, labels, fills, masks)
    for cell in range(dims.first, dims.end):
        has_any[cell] = masks[cell] != 0
    marked = list_matches(has_any, dims.first, dims.end, 1, cells)
    crossings = new_array(tile, 4 * marked, np.int32)
    count = 0
    for i in range(marked):
        cell = wide(cells[i])
        mask = wide(masks[cell])
        for k in range(4):
            crossings[count] = 4 * cell + k
            count += mask >> k & 1
    return crossings, count


@inline
def _list_lowest(tile: Tile, z: Real, leaves: Leaves, fills: Real) -> tuple[I64, int]:
    """List saddles in row order, mostly just the lowest between two leaves; and count them."""
    labels = leaves.labels
    crossings, most = _list_crossings(tile, z, labels, fills)
    pairs = new_array(tile, 2 * most + 1, np.int64)
    steps = local(4, np.int64)
    for k in range(4):
        steps[k] = step(k, tile.dims.stride)
    # A pair of leaves remembers its lowest saddle so far, until another takes its slot.
    slots = 1 << min(11, bit_length(leaves.total) + 2)
    couples = set_all(new_array(tile, slots, np.int32), slots, -1)
    lowest = set_all(new_array(tile, slots, np.int32), slots, 0)
    for i in range(most):
        cell = wide(crossings[i]) >> 2
        k = wide(crossings[i]) & 3
        other = cell + steps[k]
        here = wide(labels[cell])
        there = wide(labels[other])
        key = float_key(np.float64(max(z[cell], z[other])))
        pairs[2 * i] = key
        pairs[2 * i + 1] = cell << 34 | k << 32 | there << 16 | here
        couple = min(here, there) << 16 | max(here, there)
        slot = couple * _SCRAMBLE >> 20 & slots - 1
        rival = wide(lowest[slot])
        is_known = couples[slot] == couple
        loses = is_known & (pairs[2 * rival] <= key)
        pairs[2 * pick(loses, i, pick(is_known, rival, most))] = _BEATEN
        couples[slot] = couple
        lowest[slot] = pick(loses, rival, i)
    kept = 0
    for i in range(most):
        pairs[2 * kept] = pairs[2 * i]
        pairs[2 * kept + 1] = pairs[2 * i + 1]
        kept += wide(pairs[2 * i] != _BEATEN)
    return pairs, kept


@inline
def saddles_of(tile: Tile, z: Real, leaves: Leaves, fills: Real) -> Saddles:
    """Those of a tile. `fills` has that of each cell's leaf."""
    pairs, count = _list_lowest(tile, z, leaves, fills)
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    # Each water is a tree of leaves, whose root has what `Saddles.sides` would.
    parents = new_array(tile, leaves.total, np.int32)
    waters = new_array(tile, leaves.total, np.int32)
    for leaf in range(leaves.total):
        parents[leaf] = waters[leaf] = leaf
    is_open = new_array(tile, leaves.total + 1, np.uint8)
    sides = new_array(tile, 2 * leaves.total + 2, np.int32)
    kept = 0
    for i in range(count):
        key, word = pairs[2 * i], pairs[2 * i + 1]
        a = root_of(parents, leaf_of(word, 0))
        b = root_of(parents, leaf_of(word, 1))
        first = pick(key_float(key) <= leaves.fills[leaf_of(word, 0)], wide(waters[a]), NONE)
        second = pick(key_float(key) <= leaves.fills[leaf_of(word, 1)], wide(waters[b]), NONE)
        first_is_open = (first >= leaves.closed_pits) & (first < leaves.total)
        second_is_open = (second >= leaves.closed_pits) & (second < leaves.total)
        merged = pick(first_is_open, first, pick(second_is_open, second, leaves.total + kept))
        merged = pick(first == second, first, merged)
        parents[max(a, b)] = min(a, b)
        waters[min(a, b)] = pick(min(first, second) == NONE, NONE, merged)
        pairs[2 * kept], pairs[2 * kept + 1] = key, word
        sides[2 * kept], sides[2 * kept + 1] = first, second
        is_open[kept] = first_is_open | second_is_open
        kept += first != second
    return Saddles(pairs, kept, is_open, sides)
