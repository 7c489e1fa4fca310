"""Passing on flow that spreads: each cell is computed once all of its donors have been.

Each cell counts the donors that it still waits for. When a cell gets its *word* (see `shares`),
its receivers' counts fall, and those that reach 0 join a queue. Water that reaches the halo
wakes the tile there; see `schedule.relax`.

Most cells wait for water from another tile, and are reached in a narrow front when their tile
has left the core's cache. So cells are first put in order, which also starts fetching what they
need, and then computed in *batches*, in which no cell waits for another.

Before: All words are `UNKNOWN`, and each cell has the mask of its receivers.
After: Each data cell has its word, unless it lies on a cycle or below one. `gather` turns the
    words into accumulation.
Cost: Constant work for each cell, and a new count of donors each time that a tile is loaded.
"""

from typing import NamedTuple

import numpy as np

from thalweg.accumulate.shares import (
    FACTOR,
    PER_ROW,
    UNKNOWN,
    Slope,
    Weigh,
    add_up,
    by_bearing,
    by_gradient,
    inflows_of,
    word_of,
)
from thalweg.grid.block import HALO, RIM, Dims
from thalweg.grid.d8 import NULL, opposite, step
from thalweg.grid.masks import find_senders
from thalweg.grid.stretches import find_stretches, room_for_stretches, stretch
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.eights import put_eight, where
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import (
    at,
    copy,
    exists,
    from_bits,
    local,
    lowest_bit,
    pick,
    prefetch,
    view,
    wide,
)
from thalweg.native.types import F64, I64, U8, U16, Real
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

#: The most cells in a batch. About as many are put in order before they are computed.
_BATCH = 64
_BATCH_ROOM = _BATCH + 8
_BATCH_EIGHTS = 8 * _BATCH


class Partition(NamedTuple):
    """The `relax` stage. `elevation` holds `bearings`, if flow follows those."""

    values: I64Layer
    elevation: RealLayer
    codes: U8Layer
    masks: U8Layer
    #: See `shares`; and whether they differ from row to row.
    terms: F64Values
    terms_vary: int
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
    """A tile, with what it waits for. `count` is its unknown cells."""

    values: I64
    z: Real
    codes: U8
    masks: U8
    terms: F64
    terms_vary: int
    #: The cut, as the only element.
    cut: F64
    #: A weight for each cell if it is `weighted`, or else one for all.
    weights: F64
    weighted: int
    #: For each cell, the mask of its donors, and the number of those that are unknown.
    donors: U8
    waits: U8


@inline
def _prepare(dims: Dims, slot: Waiting, queue: U16) -> int:
    """Count each cell's unknown donors, and queue the unknown cells that have none."""
    words = slot.values
    codes = slot.codes
    masks = slot.masks
    waits = slot.waits
    pending = slot.donors  # It is spare until the donors are found, below.
    for cell in range(dims.size):
        pending[cell] = pick(words[cell] == UNKNOWN, masks[cell], np.uint8(0))
        waits[cell] = NULL
    for cell in range(dims.first, dims.end):
        count = np.uint8(0)
        for k in range(8):
            sends = pending[cell + step(k, dims.stride)] & 1 << opposite(k) != 0
            count = np.uint8(count + sends)
        waits[cell] = count
    unknown = 0
    for cell in range(dims.first, dims.end):
        todo = (words[cell] == UNKNOWN) & (codes[cell] != NULL) & (dims.where[cell] < HALO)
        waits[cell] = pick(todo, waits[cell], np.uint8(NULL))
        unknown += todo
    slot.count = unknown
    find_senders(dims, masks, slot.donors)
    return list_matches(waits, dims.first, dims.end, 0, queue)


@inline
def _release_from_halo(group: Group, slot: Waiting, count: int) -> int:
    """Queue the cells that waited only for the halo cells that have changed, and count them."""
    dims = group.dims
    tail = 0
    for i in range(count):
        donor = wide(group.changed[i])
        mask = wide(slot.masks[donor])
        while mask:
            other = donor + step(lowest_bit(mask), dims.stride)
            mask &= mask - 1
            if 0 <= other < dims.size and dims.where[other] < HALO:
                slot.waits[other] -= 1
                group.queue[tail] = other
                tail += slot.waits[other] == 0
    return tail


@inline
def _release(slot: Waiting, stride: int, batch: U16, count: int, queue: U16) -> int:
    """Count a batch as known; queue the cells that then wait for none, and count those."""
    waits = slot.waits
    masks = slot.masks
    donors = slot.donors
    words = slot.values
    z = slot.z
    ready = local(_BATCH_ROOM, np.uint8)
    for i in range(count):
        cell = wide(batch[i])
        for row in range(-1, 2):
            prefetch(at(words, cell + row * stride))
            prefetch(at(z, cell + row * stride))
        prefetch(at(donors, cell))
        mask = wide(masks[cell])
        zeros = 0
        for k in range(8):
            left = wide(waits[cell + step(k, stride)]) - (mask >> k & 1)
            waits[cell + step(k, stride)] = left
            zeros |= (left == 0) << k
        ready[i] = zeros & mask
    steps = local(8, np.int64)
    for k in range(8):
        ready[count + k] = 0
        steps[k] = step(k, stride)
    tail = 0
    for first in range(0, count, 8):
        eight_masks = wide(view(at(ready, first), np.int64)[0])
        while eight_masks:
            bit = lowest_bit(eight_masks)
            queue[tail] = batch[first + (bit >> 3)] + steps[bit & 7]
            tail += 1
            eight_masks &= wide(eight_masks - 1)
    return tail


@inline
def _compute(
    weigh: Weigh, shares: bool, dims: Dims, slot: Waiting, batch: U16, count: int
) -> None:
    """Give a batch its words. Two short loops overlap more cells than one long one."""
    slope = Slope(slot.values, slot.z, slot.codes, dims.stride)
    masks = slot.masks
    donors = slot.donors
    terms = slot.terms
    terms_vary = slot.terms_vary
    rain = slot.weights
    weighted = slot.weighted
    own = local(_BATCH, np.float64)
    inflows = local(_BATCH_EIGHTS, np.float64)
    outward = local(_BATCH_EIGHTS, np.float64)
    for i in range(count):
        cell = wide(batch[i])
        row = at(terms, PER_ROW * (dims.where[cell * terms_vary] & 255) * terms_vary)
        weights = weigh(slope, row, cell)
        own[i] = rain[cell * weighted] * row[FACTOR]
        put_eight(at(inflows, 8 * i), inflows_of(slope, cell, donors[cell], weights))
        if not shares:
            put_eight(at(outward, 8 * i), where(masks[cell], weights, 0.0))
    cut = slot.cut[0]
    for i in range(count):
        total = 1.0 if shares else add_up(0.0, outward, i)
        slope.words[batch[i]] = word_of(add_up(own[i], inflows, i), total, cut)


@inline
def _tiles_reached(dims: Dims, masks: U8, cells: U16, count: int) -> int:
    """The mask of the neighbouring tiles to which some cells send water."""
    reached = 0
    for i in range(count):
        cell = wide(cells[i])
        if dims.where[cell] & RIM:
            for k in range(8):
                place = dims.where[cell + step(k, dims.stride)]
                reached |= pick((place >= HALO) & (masks[cell] >> k & 1), place & 255, 0)
    return reached


@inline
def _visit(
    weigh: Weigh, shares: bool, group: Group, slot: Waiting, reason: int, changes: int
) -> int:
    """Compute every cell of a tile whose donors are known; `shares` if weights add up to 1."""
    dims = group.dims
    queue = group.queue
    if reason & LOADED:
        sources = _prepare(dims, slot, queue)
    else:
        sources = _release_from_halo(group, slot, changes)
    # These wait at the queue's end, and join only to fill a batch. So the work passes over the
    # tile once, and not once for each step from a source.
    copy(queue, at(queue, dims.size - sources), sources)
    head = tail = wakes = 0
    ends = local(_BATCH, np.int64)
    while head < tail or sources:
        done = head
        batches = 0
        while (head < tail or sources) and head - done < _BATCH:
            if tail - head < _BATCH and sources:
                joining = min(_BATCH, sources)
                copy(at(queue, dims.size - sources), at(queue, tail), joining)
                sources -= joining
                tail += joining
            count = min(_BATCH, tail - head)
            tail += _release(slot, dims.stride, at(queue, head), count, at(queue, tail))
            head += count
            ends[batches] = head
            batches += 1
        wakes |= _tiles_reached(dims, slot.masks, at(queue, done), head - done)
        for i in range(batches):
            _compute(weigh, shares, dims, slot, at(queue, done), ends[i] - done)
            done = ends[i]
    slot.count -= tail
    return wakes


@inline
def _visit_gradients(group: Group, slot: Waiting, reason: int, count: int) -> int:
    return _visit(by_gradient, False, group, slot, reason, count)


@inline
def _visit_bearings(group: Group, slot: Waiting, reason: int, count: int) -> int:
    return _visit(by_bearing, True, group, slot, reason, count)


@inline
def _create(tile: Tile, partition: Partition) -> I64:
    return blank_block(tile, partition.values)


@inline
def _slope(tile: Tile, partition: Partition, words: I64) -> Slope:
    z = padded(tile, partition.elevation, False)
    return Slope(words, z, padded(tile, partition.codes, False), tile.dims.stride)


@inline
def _load(tile: Tile, partition: Partition, slot: Waiting) -> None:
    _, slot.z, slot.codes, _ = _slope(tile, partition, slot.values)
    slot.masks = padded(tile, partition.masks, False)
    slot.terms = values_of(tile, partition.terms)
    slot.terms_vary = partition.terms_vary
    slot.cut = set_all(new_array(tile, 1, np.float64), 1, partition.cut)
    slot.weighted = wide(exists(partition.weight))
    if exists(partition.weight):
        slot.weights = block(tile, partition.weight, False)
    else:
        slot.weights = set_all(new_array(tile, 1, np.float64), 1, 1.0)
    slot.donors = new_block(tile, np.uint8)
    slot.waits = new_block(tile, np.uint8)


@kernel
def _run(tile: Tile, square: Square, partition: Partition, like: Waiting) -> None:
    """Compute every cell of a square that does not wait for one beyond it."""
    if partition.bearings:
        settle(tile, square, partition, like, _create, _load, _visit_bearings)
    else:
        settle(tile, square, partition, like, _create, _load, _visit_gradients)


@inline
def _add_inflows(tile: Tile, partition: Partition, flows: F64) -> None:
    """Add to each cell its shares of its donors' flow. NULL cells get NaN."""
    dims = tile.dims
    terms = values_of(tile, partition.terms)
    slope = _slope(tile, partition, padded(tile, partition.values, False))
    donors = new_block(tile, np.uint8)
    find_senders(dims, padded(tile, partition.masks, False), donors)
    inflows = new_array(tile, 8 * dims.w, np.float64)
    edges = new_array(tile, room_for_stretches(dims.w), np.int64)
    for row in range(dims.h):
        first = dims.first + row * dims.stride
        data = find_stretches(slope.codes, first, first + dims.w, edges)
        for which in range(data.number):
            for cell in stretch(data, which):
                weights = by_gradient(slope, at(terms, PER_ROW * row), cell)
                shares = inflows_of(slope, cell, donors[cell], weights)
                put_eight(at(inflows, 8 * (cell - first)), shares)
            for cell in stretch(data, which):
                flows[cell] = add_up(flows[cell], inflows, cell - first)
        for cell in range(first, first + dims.w):
            flows[cell] = pick(slope.codes[cell] == NULL, np.nan, flows[cell])


@kernel
def gather(tile: Tile, out: F64, partition: Partition, rain: F64Values) -> None:
    """Give each cell its accumulation."""
    dims = tile.dims
    if not has_block(tile, partition.codes):
        set_all(out, dims.size, np.nan)
    elif partition.bearings:  # A word is then the whole flow, and NaN if it stayed unknown.
        words = block(tile, partition.values, False)
        for cell in range(dims.size):
            out[cell] = from_bits(words[cell] & ~1)
    else:
        _add_inflows(tile, partition, write_values(tile, rain, out))
