"""RWFlood's directions, with the order of the flood computed only where it decides.

A cell points to the neighbour that leaves the queue first, which is one of its lowest on
the filled surface. So only a *tied* cell, with several such *candidates*, depends on the
order. A level's cells leave breadth first from its *roots*, those that are outlets or have
a lower neighbour; ties that one root settles inside one tile need no more than that search.

The other ties go to the real flood, with their candidates and all cells downstream of
those. Each of these cells keeps the one that floods it, so they keep their order.
"""

import functools

import numpy as np

from thalweg.accumulate.forest import Values, gather
from thalweg.flood.ordered import rules, terrain
from thalweg.grid.d8 import NULL, OUT, UNSET, in_flood_order, step
from thalweg.grid.rim import HALO, cell_table
from thalweg.native.kernel import U8, U16, Array, Real, inline, kernel
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.temp import temp

#: In place of `UNSET`: a tied cell that is also a root.
_SHORE = UNSET + 1
#: In place of a cell's root: it has none in this tile. It is a halo cell.
_ELSEWHERE = 0


@kernel
def _lowest(z: Real, outlets: U8, h: int, w: int, codes: U8, candidates: U8) -> None:
    """Point cells at their only lowest neighbour, and give tied ones their candidates."""
    stride = w + 2
    for cell in range(stride + 1, (h + 1) * stride - 1):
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
    _lowest(z, outlets, tiling.height, tiling.width, block, masks)
    codes.put(tile, block)
    candidates.put(tile, masks)


@inline
def _search(
    codes: U8, cells: U16, h: int, w: int, takers: U8, queue: U16, root: U16, claim: U16
) -> None:
    """Flood from the tile's roots; `claim` gets the root that reached each tied cell."""
    stride = w + 2
    tail = 0
    for cell in range(stride + 1, (h + 1) * stride - 1):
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
            if takers[cell] >> k & 1 and cells[other] < HALO and claim[other] == _ELSEWHERE:
                claim[other] = root[cell]
                if codes[other] == UNSET:
                    root[other] = root[cell]
                    queue[tail] = other
                    tail += 1
                codes[other] = k ^ 4


@kernel
def _settle(
    candidates: U8,
    cells: U16,
    h: int,
    w: int,
    queue: U16,
    root: U16,
    claim: U16,
    doubted: U8,
    codes: U8,
    takers: U8,
) -> None:
    """Break the ties that one root decides, and leave the others `UNSET`.

    `takers` ends as non-zero for the candidates of those.
    """
    stride = w + 2
    size = (h + 2) * stride
    for cell in range(size):
        root[cell] = claim[cell] = _ELSEWHERE
        takers[cell] = doubted[cell] = 0
    for cell in range(stride + 1, size - stride - 1):
        mask = 0
        for k in range(8):
            mask |= (candidates[cell + step(k, stride)] >> (k ^ 4) & 1) << k
        takers[cell] = pick(cells[cell] < HALO, mask, 0)
    _search(codes, cells, h, w, takers, queue, root, claim)
    doubted[_ELSEWHERE] = 1
    for cell in range(stride + 1, size - stride - 1):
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
    for cell in range(stride + 1, size - stride - 1):
        codes[cell] = pick((candidates[cell] != 0) & doubted[claim[cell]], UNSET, codes[cell])
        takers[cell] *= doubted[root[cell]]


def _settle_tile(
    first: Layer, candidates: Layer, codes: Layer, rivals: Layer, tile: int
) -> None:
    tiling = codes.tiling
    h, w, size = tiling.height, tiling.width, tiling.block_size
    block, marks = first.get(tile, last=True), rivals.empty()
    queue, root, claim = (temp(n, size + 8, np.uint16) for n in ("queue", "root", "order"))
    masks, doubted = candidates.padded(tile, last=True), temp("waits", size, np.uint8)
    _settle(masks, cell_table(h, w), h, w, queue, root, claim, doubted, block, marks)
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
        upstream = gather(work, settled, functools.partial(_as_flow, rivals))
        work.each_tile(functools.partial(_choose_tile, settled, upstream, chosen))
        rivals.drop()
        upstream.rims.drop()
    rest = terrain.Terrain(land.z, land.given, chosen)
    flooded = terrain.flood(work, rest, rules.ORIGINAL, False, keep).codes
    codes = work.layer(np.uint8, NULL, halo=True)
    work.each_tile(functools.partial(_merge_tile, settled, flooded, codes))
    for layer in (chosen, flooded):
        layer.drop()
    return codes
