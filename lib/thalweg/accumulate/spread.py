"""Accumulation along multiple flow directions, with the switch to D8 above a cut.

A cell is computed once all of its donors are, by adding their shares in a fixed
order, so the sum does not depend on when or where that happens. A receiver's
*weight* is the gradient to it times the contour length, or on a flat the contour
length alone. Each cell stores one word: its flow per unit of weight or, marked by
the lowest bit, its whole flow, which then all takes the dominant direction.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.grid.block import HALO, RIM, Dims, row_cells
from thalweg.grid.d8 import COL_STEP, NULL, ROW_STEP, opposite, step, with_neighbour
from thalweg.grid.geometry import measure
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, from_bits, pick, wide
from thalweg.native.types import F64, I64, U8, U16, Array, Real
from thalweg.route.slopes import GAIN, Directions
from thalweg.schedule.relax import LOADED, Group, Slot, drive, relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.tree.trace import cycle_at

#: The word of a cell that is not computed yet; no arithmetic gives this NaN.
_UNKNOWN = -1
#: A row's *terms* are, for each neighbour, its contour over its distance and from
#: `_CONTOURS` its contour; and at `_FACTOR`, the factor of a cell's own flow.
_CONTOURS, _FACTOR, _PER_ROW = 8, 16, 17


class _Slope(NamedTuple):
    """A tile's blocks with their halos, and the terms of its rows."""

    words: I64
    z: Real
    codes: U8
    masks: U8
    terms: F64
    stride: int


class _Waiting(Slot):
    """The same for `relax`, with what a tile waits for. `count` is its unknown cells."""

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
def _sum(
    slope: _Slope, row: F64, cell: int, own: float, donors: int, receivers: int, marks: bool
) -> tuple[float, float, int]:
    """A cell's flow, its receivers' total weight, and whether a donor is marked.

    Without `marks` the flow is only right if no donor is.
    """
    words, z, codes, _, _, stride = slope
    flow, total, marked = own, 0.0, 0
    for k in range(8):
        other = cell + step(k, stride)
        drop = abs(np.float64(z[other]) - z[cell])
        weight = pick(drop > 0, min(drop * row[k], 1e300), row[_CONTOURS + k])
        total += from_bits(bits(weight) & -(receivers >> k & 1))
        word = words[other] & -(donors >> k & 1)
        marked |= word
        if marks:
            weight = pick(word & 1, 1.0 * (codes[other] == opposite(k)), weight)
            word &= ~1
        flow += from_bits(word) * weight
    return flow, total, marked & 1


@inline
def _prepare(dims: Dims, slot: _Waiting, queue: U16) -> int:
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
        donors[cell] = pick(words[cell] == _UNKNOWN, masks[cell], np.uint8(0))
        waits[cell] = NULL
    for cell in range(dims.first, dims.end):
        count = np.uint8(0)
        for k in range(8):
            count = np.uint8(count + (donors[cell + step(k, stride)] & 1 << opposite(k) != 0))
        waits[cell] = count
    unknown = 0
    for cell in range(dims.first, dims.end):
        todo = (words[cell] == _UNKNOWN) & (codes[cell] != NULL) & (dims.where[cell] < HALO)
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
def _visit(group: Group, slot: _Waiting, reason: int, count: int) -> int:
    """Compute every cell of a tile whose donors are known."""
    dims, queue, changed = group.dims, group.queue, group.changed
    words, masks, donors, waits = slot.values, slot.masks, slot.donors, slot.waits
    weights, weighted, cut, stride = slot.weights, slot.weighted, slot.cut[0], dims.stride
    slope = _Slope(words, slot.z, slot.codes, masks, slot.terms, stride)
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
        flow, total, marked = _sum(slope, row, cell, own, inward, mask, False)
        if marked:
            flow = _sum(slope, row, cell, own, inward, mask, True)[0]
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


@kernel
def _run(group: Group, like: _Waiting) -> None:
    """Compute every cell of a group that does not wait for one beyond it."""
    drive(_visit, group, like)


@kernel
def _flows(dims: Dims, slope: _Slope, flows: F64) -> None:
    """Turn each cell's own flow into its accumulation."""
    for r in range(dims.h):
        row = at(slope.terms, _PER_ROW * r)
        for cell in row_cells(dims, r):
            inward = _donors(slope.masks, cell, slope.stride)
            flow = _sum(slope, row, cell, flows[cell], inward, 0, True)[0]
            flows[cell] = pick(slope.codes[cell] == NULL, np.nan, flow)


@dataclass
class Spread:
    """The `relax` stage of MFD accumulation, and afterwards its result."""

    values: Layer
    elevation: Layer
    codes: Layer
    masks: Layer
    rain: Rain
    cut: float
    cell_bytes: int
    #: A factor of every gradient, which cancels in the shares but keeps faint ones in range.
    gain: float

    def create(self, tile: int) -> Array:
        return self.values.full()

    def _slope(self, tile: int, words: Array) -> _Slope:
        tiling = self.values.tiling
        rows = measure(self.rain.geometry, tiling.origin(tile)[0], tiling.height)
        gradients = rows.contour / rows.distance * self.gain
        terms = np.column_stack([gradients, rows.contour, self.rain.row_factors(tile)])
        z, codes, masks = (
            layer.padded(tile) for layer in (self.elevation, self.codes, self.masks)
        )
        return _Slope(words, z, codes, masks, terms, tiling.dims.stride)

    def load(self, tile: int, values: Array) -> Slot:
        _, z, codes, masks, terms, _ = self._slope(tile, values)
        slot = _Waiting(values=values, z=z, codes=codes, masks=masks, terms=terms)
        slot.cut, slot.weighted = np.array([self.cut]), self.rain.weight is not None
        slot.weights = np.ones(1) if self.rain.weight is None else self.rain.weight.get(tile)
        slot.donors, slot.waits = self.masks.empty(), self.masks.empty()
        return slot

    def run(self, group: Group, like: Any) -> None:
        _run(group, like)

    def __call__(self, tile: int) -> Array:
        """A tile's block of accumulation."""
        flows = self.rain(tile)
        _flows(self.values.tiling.dims, self._slope(tile, self.values.padded(tile)), flows)
        return flows

    def find_cycle(self, tile: int) -> tuple[int, int]:
        """A cell on a cycle, by walking up from an unknown cell in `tile` (Brent)."""
        tiling = self.values.tiling
        stuck = (self.values.get(tile) == _UNKNOWN) & (self.codes.get(tile) != NULL)
        heights = np.where(stuck, self.elevation.get(tile), -np.inf)[1:-1, 1:-1]
        r, c = np.unravel_index(heights.argmax(), heights.shape)
        cell = mark = tiling.locate(tile, int((r + 1) * (tiling.width + 2) + c + 1))
        steps, tile = 0, -1
        while steps == 0 or cell != mark:
            if steps & (steps - 1) == 0:
                mark = cell
            home, index = tiling.find(*cell)
            if home != tile:
                tile = home
                words, masks = self.values.padded(tile).flat, self.masks.padded(tile).flat
            k = next(
                k
                for k in range(8)
                if words[other := index + step(k, tiling.width + 2)] == _UNKNOWN
                and masks[other] >> opposite(k) & 1
            )
            cell, steps = (cell[0] + ROW_STEP[k], cell[1] + COL_STEP[k]), steps + 1
        return cell


def spread(
    work: Work, elevation: Layer, directions: Directions, rain: Rain, cut: float
) -> Spread:
    """Accumulate, or raise `Cycle`. A flow above `cut` takes the dominant direction.

    This takes one pass of progress.
    """
    assert directions.masks is not None
    words = work.layer(np.int64, _UNKNOWN, halo=True)
    size = 12 + elevation.dtype.itemsize + 8 * (rain.weight is not None)
    gain = GAIN if directions.faint else 1.0
    stage = Spread(words, elevation, directions.codes, directions.masks, rain, cut, size, gain)
    for tile, unknown in sorted(relax(work, stage, list(work.tiling.tiles)).items()):
        if unknown:
            raise cycle_at(*stage.find_cycle(tile))
    return stage
