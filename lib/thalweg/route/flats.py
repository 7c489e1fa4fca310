"""Directions on flats, where no neighbour is lower.

A flat cell here is one without a direction; two such neighbours are equally high. A *spill
point* is an equally high neighbour that has one, or is an outlet. With `shortest`, a
breadth-first search counts the steps to the nearest spill point, and each cell flows to a
neighbour that is nearer:

    3 2 1 1      S is the spill point, and the numbers are the steps to it
    3 2 1 S

`convergent` adds a search from higher ground, which draws the flow away from the shore. `trunk`
is in `trunks`.

Before: `route_slopes` has left the flat cells `UNSET`.
After: Each cell of a flat with a spill point has a path to one. Other flats stay `UNSET`.
Cost: Only tiles with flat cells are visited, but again whenever a shorter path comes in from a
    neighbour; see `schedule.relax`.
Paper: Arge et al. (2003), section 2.1, step 2; for `convergent`, Barnes, Lehman and Mulla
    (2014), on drainage over flat surfaces.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, RIM, Dims, rim_cells
from thalweg.grid.d8 import NULL, UNSET, in_flood_order, in_tie_order, step
from thalweg.grid.geometry import Geometry
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, exists, local, matches, pick, wide
from thalweg.native.sort import sort_pairs
from thalweg.native.types import I32, I64, U8, U16
from thalweg.route.slopes import (
    DirectionBlocks,
    Directions,
    Flats,
    keep_directions,
    route_slopes,
    take_directions,
)
from thalweg.route.trunks import route_trunks
from thalweg.schedule.relax import CREATED, LOADED, Group, Slot, Square, relax, settle
from thalweg.schedule.work import Work
from thalweg.store.layer import I32Layer, Layer, U8Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, block, new_block, padded

#: The distance of a flat cell that no search has reached. Other cells have 0.
FAR = 2**31 - 1


class _Search(NamedTuple):
    """The `relax` stage of one search."""

    values: I32Layer
    equals: U8Layer
    codes: U8Layer
    from_above: int

    @property
    def cell_bytes(self) -> int:
        return 5

    def task(self, square: Square) -> Task[None]:
        return Task(self.values.tiling, _run, square, self, _Plateau())


@inline
def _start(tile: Tile, search: _Search) -> I32:
    """Distance 1 next to a spill point or, `from_above`, next to higher ground."""
    dims = tile.dims
    from_above = search.from_above
    distance = new_block(tile, np.int32)
    equals = block(tile, search.equals, False)
    codes = padded(tile, search.codes, False)
    for cell in range(dims.first, dims.end):
        spills = below = False
        for k in range(8):
            code = codes[cell + step(k, dims.stride)]
            equal = equals[cell] >> k & 1 != 0
            spills |= equal & (code != UNSET)
            below |= (not equal) & (code != NULL)
        first = pick(pick(from_above, below, spills), np.int32(1), np.int32(FAR))
        distance[cell] = pick(codes[cell] == UNSET, first, np.int32(0))
    return distance


class _Plateau(Slot):
    #: Distances.
    values: I32
    codes: U8


@inline
def _offers(dims: Dims, distance: I32, offers: I64) -> int:
    """List (distance, cell) for rim cells that the halo brings nearer."""
    count = 0
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            best = wide(distance[cell])
            if best > 2:
                for k in range(8):
                    other = cell + step(k, dims.stride)
                    if dims.where[other] & HALO and distance[other] > 0:
                        best = min(best, distance[other] + 1)
                if best < distance[cell]:
                    offers[2 * count] = best
                    offers[2 * count + 1] = cell
                    count += 1
    return count


@inline
def _list_first(dims: Dims, distance: I32, queue: U16) -> int:
    """List the cells at distance 1, and count them."""
    count = 0
    is_first = local(256, np.uint8)
    for row in range(dims.h):
        first = dims.first + row * dims.stride
        for col in range(256):
            is_first[col] = 0
        for col in range(dims.w):
            is_first[col] = distance[first + col] == 1
        in_row = list_matches(is_first, 0, 256, 1, at(queue, count))
        for i in range(count, count + in_row):
            queue[i] += first
        count += in_row
    return count


@inline
def _search(group: Group, slot: _Plateau, reason: int, changes: int) -> int:
    """Lower a tile's distances to the least that its halo allows; return the tiles to wake.

    The queue and the sorted offers of the halo are merged, so the nearest cells come first and
    each changes once.
    """
    if changes == 0 and not reason & LOADED:
        return 0
    dims = group.dims
    queue = group.queue
    distance = slot.values
    codes = slot.codes
    head = tail = taken = wakes = 0
    if reason & CREATED:
        tail = _list_first(dims, distance, queue)
    offers = local(2048, np.int64)
    offered = _offers(dims, distance, offers)
    sort_pairs(offers, offered, local(2048, np.int64))
    while head < tail or taken < offered:
        if taken < offered and (head == tail or offers[2 * taken] <= distance[queue[head]]):
            cell = offers[2 * taken + 1]
            taken += 1
            if offers[2 * taken - 2] >= distance[cell]:
                continue
            distance[cell] = offers[2 * taken - 2]
        else:
            cell = wide(queue[head])
            head += 1
        further = distance[cell] + 1
        if dims.where[cell] & RIM:
            for k in range(8):
                other = cell + step(k, dims.stride)
                if dims.where[other] & HALO:
                    if codes[other] == UNSET and not 0 < distance[other] <= further:
                        wakes |= dims.where[other] & 255
                elif distance[other] > further:
                    distance[other] = further
                    queue[tail] = other
                    tail += 1
        else:
            for k in range(8):
                other = cell + step(k, dims.stride)
                old = distance[other]
                distance[other] = min(old, further)
                queue[tail] = other
                tail += old > further
    return wakes


@inline
def _load(tile: Tile, search: _Search, slot: _Plateau) -> None:
    slot.codes = padded(tile, search.codes, False)


@kernel
def _run(tile: Tile, square: Square, search: _Search, like: _Plateau) -> None:
    """Bring a square's distances to the least that its halo allows."""
    settle(tile, square, search, like, _start, _load, _search)


class _Distances(NamedTuple):
    #: From spill points and, if `convergent`, from higher ground.
    near: I32
    away: I32
    convergent: int


@inline
def _follow(
    dims: Dims,
    first: int,
    end: int,
    equals: U8,
    distances: _Distances,
    multiple: int,
    blocks: DirectionBlocks,
) -> None:
    """Send flat cells to spill points, or else down ``2 * near - away``.

    Every such step lowers that sum, and one exists because `away` changes by at
    most one from cell to cell.
    """
    near, away, convergent = distances
    codes, masks = blocks
    for cell in range(first, end):
        mask = np.int32(0)
        single = np.int32(UNSET)
        best = np.int32(0)
        for j in range(8):
            k = in_flood_order(j)
            other = cell + step(k, dims.stride)
            gain = np.int32(2 * np.int32(near[cell] - near[other]))
            gain = pick(convergent, np.int32(gain - away[cell] + away[other]), gain)
            gain = pick(near[cell] == 1, np.int32(near[other] == 0), gain)
            gain = pick(equals[cell] >> k & 1, gain, np.int32(0))
            mask = np.int32(mask | pick(gain > 0, np.int32(1 << k), np.int32(0)))
            single = pick(gain > best, np.int32(k), single)
            best = max(gain, best)
        dominant = np.int32(UNSET)
        for j in range(7, -1, -1):
            dominant = pick(mask >> in_tie_order(j) & 1, np.int32(in_tie_order(j)), dominant)
        flat = (near[cell] > 0) & (near[cell] < FAR)
        mask = pick(multiple, mask, np.int32(1 << (single & 7)))
        codes[cell] = pick(flat, np.uint8(pick(multiple, dominant, single)), codes[cell])
        masks[cell] = pick(flat, np.uint8(mask), masks[cell])


@inline
def _follow_nearest(
    dims: Dims, first: int, end: int, equals: U8, near: I32, blocks: DirectionBlocks
) -> None:
    """The same for the commonest case, in which any neighbour that is nearer is one step so."""
    for cell in range(first, end):
        single = np.int32(UNSET)
        nearer = np.int32(near[cell] - 1)
        for j in range(7, -1, -1):
            k = in_flood_order(j)
            leads = (near[cell + step(k, dims.stride)] == nearer) & (equals[cell] & 1 << k != 0)
            single = pick(leads, np.int32(k), single)
        flat = (near[cell] > 0) & (near[cell] < FAR)
        blocks.codes[cell] = pick(flat, np.uint8(single), blocks.codes[cell])
        blocks.masks[cell] = pick(
            flat, np.uint8(np.int32(1) << (single & 7)), blocks.masks[cell]
        )


@kernel
def _follow_tile(
    tile: Tile, near: _Search, away: I32Layer | None, multiple: int, masks: U8Layer | None
) -> None:
    """Give a tile's flat cells their directions; `away` and `masks` may be None."""
    from_spills = padded(tile, near.values, True)
    from_above = padded(tile, away, True) if exists(away) else from_spills
    distances = _Distances(from_spills, from_above, wide(exists(away)))
    blocks = take_directions(tile, near.codes, masks)
    dims = tile.dims
    equals = block(tile, near.equals, True)
    for start in range(dims.first, dims.end, 64):
        end = min(start + 64, dims.end)
        if end - start == 64 and matches(at(blocks.codes, start), UNSET) == 0:
            continue
        if exists(away) or multiple:
            _follow(dims, start, end, equals, distances, multiple, blocks)
        else:
            _follow_nearest(dims, start, end, equals, from_spills, blocks)
    keep_directions(tile, near.codes, masks, blocks)


def _distances(work: Work, directions: Directions, flats: Flats, from_above: bool) -> Layer:
    """From spill points, or from higher ground."""
    distances = work.layer(np.int32, 0, halo=True)
    relax(work, _Search(distances, flats.equals, directions.codes, from_above), flats.tiles)
    return distances


def route_flats(
    work: Work, directions: Directions, flats: Flats, multiple: bool, convergent: bool
) -> None:
    """Give directions to `flats`, which are used up; those with no way out stay `UNSET`.

    A single direction prefers a side to a corner. With `multiple`, a cell gets
    every direction that leads on.
    """
    near = _distances(work, directions, flats, from_above=False)
    away = _distances(work, directions, flats, from_above=True) if convergent else None
    search = _Search(near, flats.equals, directions.codes, False)
    follow = Task(work.tiling, _follow_tile, search, away, multiple, directions.masks)
    work.gather(follow, flats.tiles)


def route(
    work: Work,
    filled: Layer,
    outlets: Layer,
    geometry: Geometry,
    multiple: bool = False,
    spreads: bool = False,
    flats: str = "shortest",
) -> Directions:
    """The directions of a flooded terrain; with masks if `multiple` or flow `spreads`."""
    with work.phase("directions", "Assigning flow directions..."):
        directions, flat = route_slopes(work, filled, outlets, geometry, multiple or spreads)
        if flats == "trunk":
            away = _distances(work, directions, flat, from_above=True)
            route_trunks(work, directions, flat, away)
        else:
            route_flats(work, directions, flat, multiple, flats == "convergent")
    return directions
