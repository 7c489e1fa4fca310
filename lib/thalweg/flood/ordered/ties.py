"""The directions of a flood, with its order computed only where that decides them.

A cell points to the neighbour that leaves the queue first, which is one of its lowest on the
filled surface. So only a *tied* cell, with several such *candidates*, depends on the order; it
is a *taker* of each candidate. A level's cells are flooded from its *roots*, those that are
outlets or have a lower neighbour: breadth first, or lowest first if the flood carves. Ties that
one root settles inside one tile need no more than that search.

The other ties go to the real flood, with their candidates and all cells downstream of those.
Each of these cells keeps the one that floods it, so they keep their order.

Before: The terrain has been filled, and its cells have eight neighbours.
After: The codes are those that `terrain.flood` would give on the whole terrain.
Cost: A few passes over the tiles, one accumulation, and a flood of the cells that need it.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood, Algorithms 1, 2 and 4.
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.ordered import rules, terrain
from thalweg.grid.block import HALO, Dims, rim_cells
from thalweg.grid.d8 import NULL, OUT, UNSET, in_flood_order, opposite, step, with_neighbour
from thalweg.grid.masks import find_senders
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.heap import pop, push
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, lowest_bit, pick, wide
from thalweg.native.sort import float_key
from thalweg.native.types import U8, U16, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, RealLayer, U8Layer
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    hand_over,
    has_block,
    keep_block,
    new_array,
    new_block,
    padded,
    values_of,
)
from thalweg.store.values import F64Values
from thalweg.tree.flow import FlowTree

#: In place of `UNSET`: a tied cell that is also a root.
_TIED_ROOT = UNSET + 1
#: In place of a cell's root: it has none in this tile. It is a halo cell.
_ELSEWHERE = 0


class _Ties(NamedTuple):
    """What is known of a terrain's directions."""

    codes: U8Layer
    #: For a tied cell, the mask of its candidates.
    candidates: U8Layer
    #: Not 0 in the candidates of the ties that are left to the real flood.
    rivals: U8Layer


class _Search(NamedTuple):
    """A search through one tile."""

    codes: U8
    #: For each cell, the mask of the neighbours whose candidate it is.
    takers: U8
    #: The root from which a cell floods others, and the one that first reached a tied cell.
    root: U16
    claim: U16


@kernel
def _point_at_lowest(tile: Tile, filled: RealLayer, outlets: U8Layer, ties: _Ties) -> None:
    """Point cells at their only lowest neighbour, and give tied ones their candidates."""
    if not has_block(tile, filled):
        return
    dims = tile.dims
    stride = dims.stride
    z = padded(tile, filled, False)
    ends = block(tile, outlets, False)
    codes = blank_block(tile, ties.codes)
    candidates = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        least = z[cell]
        for k in range(8):
            least = pick(z[cell + step(k, stride)] < least, z[cell + step(k, stride)], least)
        mask = np.uint8(0)
        for k in range(8):
            mask = with_neighbour(mask, k, z[cell + step(k, stride)] == least)
        candidates[cell] = mask
        codes[cell] = pick(least == z[cell], np.uint8(UNSET), np.uint8(_TIED_ROOT))
    for cell in range(dims.first, dims.end):
        mask = candidates[cell]
        code = codes[cell]
        for k in range(8):
            code = pick((mask == 1 << k) & (code == _TIED_ROOT), np.uint8(k), code)
        codes[cell] = pick(ends[cell] == UNSET, code, ends[cell])
        candidates[cell] = pick((ends[cell] == UNSET) & (code >= UNSET), mask, np.uint8(0))
    keep_block(tile, ties.codes, codes)
    keep_block(tile, ties.candidates, candidates)


@inline
def _enter_takers(dims: Dims, search: _Search, cell: int, queue: U16, tail: int) -> int:
    """Point a cell's free takers at it, and queue those of its level; return the tail."""
    codes, takers, root, claim = search
    free = 0
    for j in range(8):
        k = in_flood_order(j)
        other = cell + step(k, dims.stride)
        is_free = takers[cell] >> k & (claim[other] == _ELSEWHERE) & (dims.where[other] < HALO)
        free |= is_free << j
    while free:
        k = in_flood_order(lowest_bit(free))
        free &= free - 1
        other = cell + step(k, dims.stride)
        is_level = codes[other] == UNSET
        claim[other] = root[cell]
        root[other] = pick(is_level, root[cell], root[other])
        codes[other] = opposite(k)
        queue[tail] = other
        tail += is_level
    return tail


@inline
def _list_roots(tile: Tile, search: _Search, queue: U16) -> int:
    """List the tile's roots that are candidates, and count them."""
    dims = tile.dims
    is_root = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        is_root[cell] = (search.takers[cell] != 0) & (search.codes[cell] != UNSET)
    count = list_matches(is_root, dims.first, dims.end, 1, queue)
    for i in range(count):
        search.root[queue[i]] = queue[i]
    return count


@inline
def _breadth_first(tile: Tile, search: _Search) -> None:
    """Flood from the tile's roots."""
    queue = new_block(tile, np.uint16)
    head = 0
    tail = _list_roots(tile, search, queue)
    while head < tail:
        tail = _enter_takers(tile.dims, search, wide(queue[head]), queue, tail)
        head += 1


@inline
def _lowest_first(tile: Tile, search: _Search, z: Real) -> None:
    """Flood from each root in turn, by height and then by arrival."""
    queue = new_block(tile, np.uint16)
    heap = new_array(tile, 3 * tile.dims.size, np.int64)
    roots = tail = _list_roots(tile, search, queue)
    for i in range(roots):
        push(heap, 0, 0, 0, wide(queue[i]))
        waiting = 1
        while waiting:
            cell = wide(heap[2])
            waiting -= 1
            pop(heap, waiting)
            first = tail
            tail = _enter_takers(tile.dims, search, cell, queue, tail)
            for arrival in range(first, tail):
                other = wide(queue[arrival])
                push(heap, waiting, float_key(np.float64(z[other])), arrival, other)
                waiting += 1


@inline
def _roots_needing_flood(tile: Tile, search: _Search, candidates: U8) -> U8:
    """Mark the roots whose ties the order of the whole flood could change.

    Such a root shares the candidates of a tied cell with another root or with a cell that no
    root here has reached, or it has reached a candidate of a cell in another tile.
    """
    dims = tile.dims
    root = search.root
    claim = search.claim
    needs_flood = set_all(new_block(tile, np.uint8), dims.size, 0)
    needs_flood[_ELSEWHERE] = 1
    is_mixed = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        others = np.uint8(0)
        for k in range(8):
            others = with_neighbour(others, k, root[cell + step(k, dims.stride)] != claim[cell])
        is_mixed[cell] = others & candidates[cell] != 0
    mixed = new_block(tile, np.uint16)
    for i in range(list_matches(is_mixed, dims.first, dims.end, 1, mixed)):
        cell = wide(mixed[i])
        if dims.where[cell] < HALO:
            needs_flood[claim[cell]] = 1
            for k in range(8):
                if candidates[cell] >> k & 1:
                    needs_flood[root[cell + step(k, dims.stride)]] = 1
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            for k in range(8):
                other = cell + step(k, dims.stride)
                if search.takers[cell] >> k & 1 and dims.where[other] & HALO:
                    needs_flood[root[cell]] = 1
    return needs_flood


@kernel
def _settle(tile: Tile, ties: _Ties, unfilled: RealLayer | None) -> None:
    """Break the ties that one root decides, and leave the others `UNSET`."""
    if not has_block(tile, ties.codes):
        return
    dims = tile.dims
    candidates = padded(tile, ties.candidates, True)
    codes = block(tile, ties.codes, True)
    takers = set_all(new_block(tile, np.uint8), dims.size, 0)
    find_senders(dims, candidates, takers)
    for cell in range(dims.first, dims.end):
        takers[cell] = pick(dims.where[cell] < HALO, takers[cell], np.uint8(0))
    root = set_all(new_block(tile, np.uint16), dims.size, _ELSEWHERE)
    claim = set_all(new_block(tile, np.uint16), dims.size, _ELSEWHERE)
    search = _Search(codes, takers, root, claim)
    if exists(unfilled):
        _lowest_first(tile, search, block(tile, unfilled, False))
    else:
        _breadth_first(tile, search)
    needs_flood = _roots_needing_flood(tile, search, candidates)
    for cell in range(dims.first, dims.end):
        is_undecided = (candidates[cell] != 0) & needs_flood[claim[cell]]
        codes[cell] = pick(is_undecided, UNSET, codes[cell])
        takers[cell] *= needs_flood[root[cell]]
    hand_over(tile, ties.codes, codes)
    keep_block(tile, ties.rivals, takers)


@kernel
def _select_for_flood(
    tile: Tile, settled: U8Layer, rivals_upstream: F64Values, selected: U8Layer
) -> None:
    """Keep the outlets of the real flood, with NULL in the cells that it does not need."""
    if not has_block(tile, settled):
        return
    codes = block(tile, settled, False)
    upstream = values_of(tile, rivals_upstream)
    outlets = new_block(tile, np.uint8)
    for cell in range(tile.dims.size):
        is_needed = (upstream[cell] > 0) | (codes[cell] == UNSET)
        code = pick(codes[cell] < OUT, np.uint8(UNSET), codes[cell])
        outlets[cell] = pick(is_needed & (tile.dims.where[cell] < HALO), code, np.uint8(NULL))
    keep_block(tile, selected, outlets)


@kernel
def _merge(tile: Tile, settled: U8Layer, flooded: U8Layer, merged: U8Layer) -> None:
    """Keep the real flood's codes where it has any, and else the settled ones."""
    if has_block(tile, settled):
        codes = block(tile, settled, True)
        flooded_codes = block(tile, flooded, True)
        for cell in range(tile.dims.size):
            codes[cell] = pick(flooded_codes[cell] == NULL, codes[cell], flooded_codes[cell])
        hand_over(tile, merged, codes)


def _settle_in_tiles(
    work: Work, land: terrain.Terrain, filled: Layer, carves: bool
) -> tuple[Layer, Layer]:
    """The codes that tiles can decide alone; and the outlets of the flood for the rest."""
    ties = _Ties(
        codes=work.layer(np.uint8, NULL),
        candidates=work.layer(np.uint8, 0, halo=True),
        rivals=work.layer(np.uint8, 0),
    )
    selected = work.layer(np.uint8, NULL)
    with work.phase("directions", "Assigning flow directions..."):
        work.run(_point_at_lowest, filled, land.outlets, ties)
        work.run(_settle, ties, land.z if carves else None)
        rivals = FlowTree(work, ties.codes).upstream(ties.rivals.get)
        work.run(_select_for_flood, ties.codes, rivals.typed, selected)
    return ties.codes, selected


def directions(
    work: Work, land: terrain.Terrain, filled: Layer, method: int, keep: bool
) -> Layer:
    """The codes that `terrain.flood` gives, for eight neighbours and any method but `EPSILON`.

    `filled` is the terrain's fill, which is used up unless told to `keep` it. Only a flood that
    carves needs the terrain itself, and leaves it as it is.
    """
    carves = method == rules.CARVE
    settled, selected = _settle_in_tiles(work, land, filled, carves)
    rest = terrain.Terrain(land.z if carves else filled, land.source_type, selected)
    flooded = terrain.flood(work, rest, method, False, keep or carves).codes
    codes = work.layer(np.uint8, NULL, halo=True)
    work.run(_merge, settled, flooded, codes)
    return codes
