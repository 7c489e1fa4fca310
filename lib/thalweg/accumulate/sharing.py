"""The kernels of flow that is shared among receivers, with the switch to D8 above a cut.

A cell is computed once all of its donors are, by adding their shares in a fixed
order, so the sum does not depend on when or where that happens. A receiver's
*weight* is the gradient to it times the contour length, or on a flat the contour
length alone. With D-infinity it is the share that the donor's bearing gives it.
Each cell stores one word: its flow per unit of weight or, marked by
the lowest bit, its whole flow, which then all takes the dominant direction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, RIM, Dims, row_cells
from thalweg.grid.d8 import NULL, opposite, step, with_neighbour
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits, pick, view, wide
from thalweg.native.types import F64, I64, U8, U16, Array, Real
from thalweg.route.facets import ONE
from thalweg.schedule.relax import LOADED, Group, Slot, Square, settle
from thalweg.store.layer import F64Layer, I64Layer, RealLayer, U8Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    has_block,
    new_array,
    new_block,
    padded,
    values_of,
    write_values,
)
from thalweg.store.values import F64Values

#: The word of a cell that is not computed yet; no arithmetic gives this NaN.
UNKNOWN = -1
#: A row's *terms* are, for each neighbour, its contour over its distance and from
#: `_CONTOURS` its contour; and at `_FACTOR`, the factor of a cell's own flow.
_CONTOURS, _FACTOR, _PER_ROW = 8, 16, 17


class Slope(NamedTuple):
    """A tile's blocks with their halos, and the terms of its rows. `z` holds the bits
    of bearings, if flow follows those.
    """

    words: I64
    z: Real
    codes: U8
    masks: U8
    terms: F64
    stride: int


class Sharing(NamedTuple):
    """The `relax` stage. `elevation` holds `bearings`, if flow follows those."""

    values: I64Layer
    elevation: RealLayer
    codes: U8Layer
    masks: U8Layer
    terms: F64Values
    weight: F64Layer | None
    cut: float
    bearings: int

    @property
    def cell_bytes(self) -> int:
        """See `Stage`, for this and what follows."""
        return 12 + self.elevation.dtype.itemsize + 8 * (self.weight is not None)

    def task(self, square: Square) -> Task[None]:
        like = Waiting(z=np.empty(0, self.elevation.kind))
        return Task(self.values.tiling, _run, square, self, like)


class Waiting(Slot):
    """A `Slope` for `relax`, with what a tile waits for. `count` is its unknown cells."""

    values: I64
    z: Real
    codes: U8
    masks: U8
    terms: F64
    #: The cut, as the only element.
    cut: F64
    #: A weight for each cell if it is `weighted`, or else one for all.
    weights: F64
    weighted: int
    #: For each cell, the mask of its donors, and the number of those that are unknown.
    donors: U8
    waits: U8


@inline
def _donors(masks: U8, cell: int, stride: int) -> int:
    found = np.uint8(0)
    for k in range(8):
        found = with_neighbour(found, k, masks[cell + step(k, stride)] & 1 << opposite(k))
    return wide(found)


@inline
def _by_gradient(z: Real, row: F64, cell: int, other: int, k: int) -> float:
    """The weight of flow between a cell and its neighbour `k`, whichever way it goes."""
    drop = abs(np.float64(z[other]) - z[cell])
    return pick(drop > 0, min(drop * row[k], 1e300), row[_CONTOURS + k])


@inline
def _by_bearing(z: Real, row: F64, cell: int, other: int, k: int) -> float:
    """The weight of flow from neighbour `k`. A cell's own weights add up to 1."""
    away = (wide(view(z, np.int32)[other]) - ONE * opposite(k) + 2**31) % 2**32 - 2**31
    return max(0, ONE - abs(away)) / ONE


#: One of those two.
_Weigh = Callable[[Array, Array, int, int, int], float]


@inline
def _sum(
    weigh: _Weigh,
    slope: Slope,
    row: F64,
    cell: int,
    own: float,
    ways: tuple[int, int],
    marks: bool,
) -> tuple[float, float, int]:
    """A cell's flow, its receivers' total weight, and whether a donor is marked.

    `ways` are the masks of donors and of receivers. Without `marks` the flow is only right if
    no donor is marked.
    """
    (words, z, codes, _, _, stride), (donors, receivers) = slope, ways
    flow, total, marked = own, 0.0, 0
    for k in range(8):
        other = cell + step(k, stride)
        weight = weigh(z, row, cell, other, k)
        total += from_bits(bits(weight) & -(receivers >> k & 1))
        word = words[other] & -(donors >> k & 1)
        marked |= word
        if marks:
            weight = pick(word & 1, 1.0 * (codes[other] == opposite(k)), weight)
            word &= ~1
        flow += from_bits(word) * weight
    return flow, total, marked & 1


@inline
def _prepare(dims: Dims, slot: Waiting, queue: U16) -> int:
    """Count each cell's unknown donors, and queue the unknown cells that have none."""
    words, codes, masks, donors, waits = (
        slot.values,
        slot.codes,
        slot.masks,
        slot.donors,
        slot.waits,
    )
    stride, size = dims.stride, dims.size
    for cell in range(size):  # For now: the masks of unknown cells.
        donors[cell] = pick(words[cell] == UNKNOWN, masks[cell], np.uint8(0))
        waits[cell] = NULL
    for cell in range(dims.first, dims.end):
        count = np.uint8(0)
        for k in range(8):
            count = np.uint8(count + (donors[cell + step(k, stride)] & 1 << opposite(k) != 0))
        waits[cell] = count
    unknown = 0
    for cell in range(dims.first, dims.end):
        todo = (words[cell] == UNKNOWN) & (codes[cell] != NULL) & (dims.where[cell] < HALO)
        waits[cell] = pick(todo, waits[cell], np.uint8(NULL))
        unknown += todo
    for cell in range(dims.first, dims.end):
        donors[cell] = _donors(masks, cell, stride)
    slot.count = unknown
    tail = 0
    for cell in range(size):
        queue[tail] = cell
        tail += waits[cell] == 0
    return tail


@inline
def _release(waits: U8, cell: int, stride: int, mask: int, queue: U16, tail: int) -> int:
    """Tell a cell's receivers that it is known, and queue those that are ready."""
    for k in range(8):
        other = cell + step(k, stride)
        bit = mask >> k & 1
        left = waits[other]
        waits[other] = left - bit
        queue[tail] = other
        tail += (left == 1) & bit
    return tail


@inline
def _visit(
    weigh: _Weigh, shares: bool, group: Group, slot: Waiting, reason: int, count: int
) -> int:
    """Compute every cell of a tile whose donors are known; `shares` if weights add up to 1."""
    dims, queue, changed = group.dims, group.queue, group.changed
    words, masks, donors, waits = slot.values, slot.masks, slot.donors, slot.waits
    weights, weighted, cut, stride = slot.weights, slot.weighted, slot.cut[0], dims.stride
    slope = Slope(words, slot.z, slot.codes, masks, slot.terms, stride)
    head = tail = wakes = 0
    if reason & LOADED:
        tail = _prepare(dims, slot, queue)
    else:
        for i in range(count):
            for k in range(8):
                other = changed[i] + step(k, stride)
                inside = 0 <= other < dims.size and dims.where[other] < HALO
                if inside and masks[changed[i]] >> k & 1:
                    waits[other] -= 1
                    queue[tail] = other
                    tail += waits[other] == 0
    while head < tail:
        cell = wide(queue[head])
        head += 1
        row = at(slope.terms, _PER_ROW * (dims.where[cell] & 255))
        own = weights[cell * weighted] * row[_FACTOR]
        inward, mask = wide(donors[cell]), wide(masks[cell])
        flow, total, marked = _sum(weigh, slope, row, cell, own, (inward, mask), False)
        total = 1.0 if shares else total
        if marked:
            flow = _sum(weigh, slope, row, cell, own, (inward, mask), True)[0]
        if flow > cut or not 1e-200 < total < 1e200:
            words[cell] = bits(flow) | 1
        else:
            words[cell] = bits(flow / total) & ~1
        tail = _release(waits, cell, stride, mask, queue, tail)
        if dims.where[cell] & RIM:
            for k in range(8):
                place = dims.where[cell + step(k, stride)]
                if place & HALO and mask >> k & 1:
                    wakes |= place & 255
    slot.count -= tail
    return wakes


@inline
def _visit_gradients(group: Group, slot: Waiting, reason: int, count: int) -> int:
    return _visit(_by_gradient, False, group, slot, reason, count)


@inline
def _visit_bearings(group: Group, slot: Waiting, reason: int, count: int) -> int:
    return _visit(_by_bearing, True, group, slot, reason, count)


@inline
def _create(tile: Tile, sharing: Sharing) -> I64:
    return blank_block(tile, sharing.values)


@inline
def _slope(tile: Tile, sharing: Sharing, words: I64) -> Slope:
    z, codes = padded(tile, sharing.elevation, False), padded(tile, sharing.codes, False)
    masks, terms = padded(tile, sharing.masks, False), values_of(tile, sharing.terms)
    return Slope(words, z, codes, masks, terms, tile.dims.stride)


@inline
def _load(tile: Tile, sharing: Sharing, slot: Waiting) -> None:
    _, slot.z, slot.codes, slot.masks, slot.terms, _ = _slope(tile, sharing, slot.values)
    slot.cut, slot.weighted = set_all(new_array(tile, 1, np.float64), 1, sharing.cut), 0
    if exists(sharing.weight):
        slot.weights, slot.weighted = block(tile, sharing.weight, False), 1
    else:
        slot.weights = set_all(new_array(tile, 1, np.float64), 1, 1.0)
    slot.donors, slot.waits = new_block(tile, np.uint8), new_block(tile, np.uint8)


@kernel
def _run(tile: Tile, square: Square, sharing: Sharing, like: Waiting) -> None:
    """Compute every cell of a square that does not wait for one beyond it."""
    if sharing.bearings:
        settle(tile, square, sharing, like, _create, _load, _visit_bearings)
    else:
        settle(tile, square, sharing, like, _create, _load, _visit_gradients)


@kernel
def gather(tile: Tile, out: F64, sharing: Sharing, rain: F64Values) -> None:
    """Give each cell its accumulation."""
    dims = tile.dims
    if not has_block(tile, sharing.codes):
        set_all(out, dims.size, np.nan)
    elif sharing.bearings:  # A word is then the whole flow, and NaN if it stayed unknown.
        words = block(tile, sharing.values, False)
        for cell in range(dims.size):
            out[cell] = from_bits(words[cell] & ~1)
    else:
        slope = _slope(tile, sharing, padded(tile, sharing.values, False))
        write_values(tile, rain, out)
        for r in range(dims.h):
            row = at(slope.terms, _PER_ROW * r)
            for cell in row_cells(dims, r):
                inward = _donors(slope.masks, cell, slope.stride)
                flow = _sum(_by_gradient, slope, row, cell, out[cell], (inward, 0), True)[0]
                out[cell] = pick(slope.codes[cell] == NULL, np.nan, flow)
