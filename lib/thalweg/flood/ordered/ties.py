"""RWFlood's directions, with the order of the flood computed only where it decides.

A cell points to the neighbour that leaves the queue first, which is one of its lowest on
the filled surface. So only a *tied* cell, with several such *candidates*, depends on the
order. A level's cells leave breadth first from its *roots*, those that are outlets or have
a lower neighbour; ties that one root settles inside one tile need no more than that search.

The other ties go to the real flood, with their candidates and all cells downstream of
those. Each of these cells keeps the one that floods it, so they keep their order.
"""

import functools
from typing import NamedTuple

import numpy as np

from thalweg.flood.ordered import rules, terrain
from thalweg.grid.block import HALO, Dims
from thalweg.grid.d8 import NULL, OUT, UNSET, in_flood_order, opposite, step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.native.types import U8, U16, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.temp import Temp
from thalweg.tree.flow import FlowTree

#: In place of `UNSET`: a tied cell that is also a root.
_SHORE = UNSET + 1
#: In place of a cell's root: it has none in this tile. It is a halo cell.
_ELSEWHERE = 0
_ROOM = Temp(np.uint16), Temp(np.uint16), Temp(np.uint16), Temp(np.uint8)


class _Search(NamedTuple):
    """The working arrays of a search through one tile."""

    queue: U16
    #: The root from which a cell floods others, and the one that first reached a tied cell.
    root: U16
    claim: U16
    #: For each root, whether the order of the whole flood could change its ties.
    doubted: U8


@kernel
def _lowest(dims: Dims, z: Real, outlets: U8, codes: U8, candidates: U8) -> None:
    """Point cells at their only lowest neighbour, and give tied ones their candidates."""
    stride = dims.stride
    for cell in range(dims.first, dims.end):
        least = z[cell]
        for k in range(8):
            least = pick(z[cell + step(k, stride)] < least, z[cell + step(k, stride)], least)
        mask = last = 0
        for k in range(8):
            mask |= (z[cell + step(k, stride)] == least) << k
            last = pick(z[cell + step(k, stride)] == least, k, last)
        code = pick(least == z[cell], UNSET, pick(mask & (mask - 1), _SHORE, last))
        codes[cell] = pick(outlets[cell] == UNSET, code, outlets[cell])
        candidates[cell] = pick((outlets[cell] == UNSET) & (code >= UNSET), mask, 0)


def _lowest_tile(land: terrain.Terrain, codes: Layer, candidates: Layer, tile: int) -> None:
    tiling, block, masks = codes.tiling, codes.full(), candidates.empty()
    z, outlets = land.z.padded(tile), land.outlets.get(tile)
    _lowest(tiling.dims, z, outlets, block, masks)
    codes.put(tile, block)
    candidates.put(tile, masks)


@inline
def _search(dims: Dims, codes: U8, takers: U8, search: _Search) -> None:
    """Flood from the tile's roots; `claim` gets the root that reached each tied cell."""
    (queue, root, claim, _), stride = search, dims.stride
    tail = 0
    for cell in range(dims.first, dims.end):
        queue[tail] = cell
        tail += (takers[cell] != 0) & (codes[cell] != UNSET)
    for i in range(tail):
        root[queue[i]] = queue[i]
    head = 0
    while head < tail:
        cell = wide(queue[head])
        head += 1
        for j in range(8):
            k = in_flood_order(j)
            other = cell + step(k, stride)
            if (
                takers[cell] >> k & 1
                and dims.where[other] < HALO
                and claim[other] == _ELSEWHERE
            ):
                claim[other] = root[cell]
                if codes[other] == UNSET:
                    root[other] = root[cell]
                    queue[tail] = other
                    tail += 1
                codes[other] = opposite(k)


@kernel
def _settle(dims: Dims, candidates: U8, search: _Search, codes: U8, takers: U8) -> None:
    """Break the ties that one root decides, and leave the others `UNSET`.

    `takers` ends as non-zero for the candidates of those.
    """
    (_, root, claim, doubted), stride = search, dims.stride
    for cell in range(dims.size):
        root[cell] = claim[cell] = _ELSEWHERE
        takers[cell] = doubted[cell] = 0
    for cell in range(dims.first, dims.end):
        mask = 0
        for k in range(8):
            mask |= (candidates[cell + step(k, stride)] >> opposite(k) & 1) << k
        takers[cell] = pick(dims.where[cell] < HALO, mask, 0)
    _search(dims, codes, takers, search)
    doubted[_ELSEWHERE] = 1
    for cell in range(dims.first, dims.end):
        mask = wide(takers[cell]) if root[cell] != _ELSEWHERE else 0
        while mask:
            theirs = claim[cell + step(lowest_bit(mask), stride)]
            if theirs != root[cell]:
                doubted[theirs] = doubted[root[cell]] = 1
            mask &= mask - 1
        if claim[cell] != _ELSEWHERE:
            for k in range(8):
                if candidates[cell] >> k & 1 and root[cell + step(k, stride)] == _ELSEWHERE:
                    doubted[claim[cell]] = 1
    for cell in range(dims.first, dims.end):
        codes[cell] = pick((candidates[cell] != 0) & doubted[claim[cell]], UNSET, codes[cell])
        takers[cell] *= doubted[root[cell]]


def _settle_tile(
    first: Layer, candidates: Layer, codes: Layer, rivals: Layer, tile: int
) -> None:
    dims, block, marks = codes.tiling.dims, first.get(tile, last=True), rivals.empty()
    search = _Search(*(room(dims.size) for room in _ROOM))
    _settle(dims, candidates.padded(tile, last=True), search, block, marks)
    codes.put(tile, block)
    rivals.put(tile, marks)


def _as_flow(rivals: Layer, tile: int) -> Array:
    return rivals.get(tile).astype(np.float64)


def _choose_tile(codes: Layer, upstream: Values, chosen: Layer, tile: int) -> None:
    block = codes.get(tile)
    needed = (upstream(tile) > 0) | (block == UNSET)
    chosen.put(tile, np.where(needed, np.where(block < OUT, np.uint8(UNSET), block), NULL))


def _merge_tile(settled: Layer, flooded: Layer, codes: Layer, tile: int) -> None:
    found = flooded.get(tile, last=True)
    codes.put(tile, np.where(found == NULL, settled.get(tile, last=True), found))


def directions(work: Work, land: terrain.Terrain, keep: bool) -> Layer:
    """The codes of RWFlood on a *filled* terrain, which is used up unless told to `keep` it."""
    first, settled, chosen = (work.layer(np.uint8, NULL) for _ in range(3))
    candidates, rivals = work.layer(np.uint8, 0, halo=True), work.layer(np.uint8, 0)
    with work.phase("directions", "Assigning flow directions...", passes=4):
        work.each_tile(functools.partial(_lowest_tile, land, first, candidates))
        work.each_tile(functools.partial(_settle_tile, first, candidates, settled, rivals))
        candidates.drop()
        upstream = FlowTree(work, settled).downstream(functools.partial(_as_flow, rivals))
        work.each_tile(functools.partial(_choose_tile, settled, upstream, chosen))
        rivals.drop()
        upstream.drop()
    rest = terrain.Terrain(land.z, land.given, chosen)
    flooded = terrain.flood(work, rest, rules.ORIGINAL, False, keep).codes
    codes = work.layer(np.uint8, NULL, halo=True)
    work.each_tile(functools.partial(_merge_tile, settled, flooded, codes))
    for layer in (chosen, flooded):
        layer.drop()
    return codes
