"""Accumulation along multiple flow directions, with the switch to D8 above a cut.

A cell is computed once all of its donors are, by adding their shares in a fixed
order, so the sum does not depend on when or where that happens. A receiver's
*weight* is the gradient to it times the contour length, or on a flat the contour
length alone. Each cell stores one word: its flow per unit of weight or, marked by
the lowest bit, its whole flow, which then all takes the dominant direction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.accumulate.trace import cycle_at
from thalweg.grid.d8 import COL_STEP, NULL, ROW_STEP, step, with_neighbour
from thalweg.grid.geometry import measure
from thalweg.grid.rim import HALO, RIM
from thalweg.native.kernel import F64, I32, I64, U8, U16, Array, Real, inline, kernel
from thalweg.native.primitives import at, bits, from_bits, pick, view, wide
from thalweg.route.slopes import GAIN, Directions
from thalweg.schedule.relax import ARRAYS, COUNT, LOADED, drive, relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: The word of a cell that is not computed yet; no arithmetic gives this NaN.
_UNKNOWN = -1
# The places of a tile's arrays, after its words.
_Z, _CODES, _MASKS, _OWN, _TERMS, _DONORS, _WAITS = range(ARRAYS + 1, ARRAYS + 8)
# The terms are the cut and whether there are weights, then for each row: contour
# over distance and contour for each neighbour, and the factor of the cell's own flow.
_CUT, _WEIGHTED, _ROWS, _PER_ROW = 0, 1, 2, 17


@inline
def _donors(masks: U8, cell: int, stride: int) -> int:
    found = np.uint8(0)
    for k in range(8):
        found = with_neighbour(found, k, masks[cell + step(k, stride)] & 1 << (k ^ 4))
    return wide(found)


@inline
def _sum(
    z: Real,
    words: I64,
    codes: U8,
    row: F64,
    cell: int,
    stride: int,
    own: float,
    donors: int,
    receivers: int,
    marks: bool,
) -> tuple[float, float, int]:
    """A cell's flow, its receivers' total weight, and whether a donor is marked.

    Without `marks` the flow is only right if no donor is.
    """
    flow, total, marked = own, 0.0, 0
    for k in range(8):
        other = cell + step(k, stride)
        drop = abs(np.float64(z[other]) - z[cell])
        weight = pick(drop > 0, min(drop * row[k], 1e300), row[8 + k])
        total += from_bits(bits(weight) & -(receivers >> k & 1))
        word = words[other] & -(donors >> k & 1)
        marked |= word
        if marks:
            weight = pick(word & 1, 1.0 * (codes[other] == k ^ 4), weight)
            word &= ~1
        flow += from_bits(word) * weight
    return flow, total, marked & 1


@inline
def _prepare(slot: I64, h: int, w: int, cells: U16, queue: U16) -> int:
    """Count each cell's unknown donors, and queue the unknown cells that have none."""
    words, codes = view(slot[ARRAYS], np.int64), view(slot[_CODES], np.uint8)
    masks, donors = view(slot[_MASKS], np.uint8), view(slot[_DONORS], np.uint8)
    waits = view(slot[_WAITS], np.uint8)
    stride = w + 2
    size = (h + 2) * stride
    for cell in range(size):  # For now: the masks of unknown cells.
        donors[cell] = pick(words[cell] == _UNKNOWN, masks[cell], np.uint8(0))
        waits[cell] = NULL
    for cell in range(stride + 1, size - stride - 1):
        count = np.uint8(0)
        for k in range(8):
            count = np.uint8(count + (donors[cell + step(k, stride)] & 1 << (k ^ 4) != 0))
        waits[cell] = count
    unknown = 0
    for cell in range(stride + 1, size - stride - 1):
        todo = (words[cell] == _UNKNOWN) & (codes[cell] != NULL) & (cells[cell] < HALO)
        waits[cell] = pick(todo, waits[cell], np.uint8(NULL))
        unknown += todo
    for cell in range(stride + 1, size - stride - 1):
        donors[cell] = _donors(masks, cell, stride)
    slot[COUNT] = unknown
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
    like: Real,
    slot: I64,
    reason: int,
    h: int,
    w: int,
    cells: U16,
    queue: U16,
    changed: I32,
    count: int,
) -> int:
    words, z = view(slot[ARRAYS], np.int64), view(slot[_Z], like)
    codes, masks = view(slot[_CODES], np.uint8), view(slot[_MASKS], np.uint8)
    donors, waits = view(slot[_DONORS], np.uint8), view(slot[_WAITS], np.uint8)
    weights, terms = view(slot[_OWN], np.float64), view(slot[_TERMS], np.float64)
    cut, weighted = terms[_CUT], wide(terms[_WEIGHTED])
    stride = w + 2
    head = tail = wakes = 0
    if reason & LOADED:
        tail = _prepare(slot, h, w, cells, queue)
    else:
        for i in range(count):
            for k in range(8):
                other = changed[i] + step(k, stride)
                inside = 0 <= other < (h + 2) * stride and cells[other] < HALO
                if inside and masks[changed[i]] >> k & 1:
                    waits[other] -= 1
                    queue[tail] = other
                    tail += waits[other] == 0
    while head < tail:
        cell = wide(queue[head])
        head += 1
        row = at(terms, _ROWS + _PER_ROW * (cells[cell] & 255))
        own = weights[cell * weighted] * row[16]
        inward, mask = wide(donors[cell]), wide(masks[cell])
        flow, total, marked = _sum(z, words, codes, row, cell, stride, own, inward, mask, False)
        if marked:
            flow = _sum(z, words, codes, row, cell, stride, own, inward, mask, True)[0]
        if flow > cut or not 1e-200 < total < 1e200:
            words[cell] = bits(flow) | 1
        else:
            words[cell] = bits(flow / total) & ~1
        tail = _release(waits, cell, stride, mask, queue, tail)
        if cells[cell] & RIM:
            for k in range(8):
                place = cells[cell + step(k, stride)]
                if place & HALO and mask >> k & 1:
                    wakes |= place & 255
    slot[COUNT] -= tail
    return wakes


@kernel
def _run(
    like: Real, slots: I64, side: int, h: int, w: int, cells: U16, queue: U16, changed: I32
) -> None:
    drive(_visit, like, slots, slots, side, h, w, cells, queue, changed)


@kernel
def _flows(
    words: I64, z: Real, codes: U8, masks: U8, terms: F64, h: int, w: int, flows: F64
) -> None:
    """Turn each cell's own flow into its accumulation."""
    stride = w + 2
    for r in range(h):
        row = at(terms, _ROWS + _PER_ROW * r)
        for cell in range((r + 1) * stride + 1, (r + 2) * stride - 1):
            inward = _donors(masks, cell, stride)
            flow = _sum(z, words, codes, row, cell, stride, flows[cell], inward, 0, True)[0]
            flows[cell] = pick(codes[cell] == NULL, np.nan, flow)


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

    def create(self, tile: int) -> Array | None:
        return self.values.full()

    def _terms(self, tile: int) -> Array:
        tiling = self.values.tiling
        rows = measure(self.rain.geometry, tiling.origin(tile)[0], tiling.height)
        terms = np.empty(_ROWS + _PER_ROW * tiling.height)
        terms[:_ROWS] = self.cut, self.rain.weight is not None
        table = terms[_ROWS:].reshape(-1, _PER_ROW)
        table[:, :8], table[:, 8:16] = rows.contour / rows.distance * self.gain, rows.contour
        table[:, 16] = self.rain.row_factors(tile)
        return terms

    def _blocks(self, tile: int) -> list[Array]:
        return [layer.padded(tile) for layer in (self.elevation, self.codes, self.masks)]

    def load(self, tile: int) -> list[Array]:
        own = np.ones(1) if self.rain.weight is None else self.rain.weight.get(tile)
        spare = [self.masks.empty(), self.masks.empty()]
        return [*self._blocks(tile), own, self._terms(tile), *spare]

    def run(self, *arguments: Any) -> None:
        _run(np.empty(0, self.elevation.dtype), *arguments)

    def __call__(self, tile: int) -> Array:
        """A tile's block of accumulation."""
        tiling = self.values.tiling
        z, codes, masks = self._blocks(tile)
        flows, terms = self.rain(tile), self._terms(tile)
        words = self.values.padded(tile)
        _flows(words, z, codes, masks, terms, tiling.height, tiling.width, flows)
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
                and masks[other] >> (k ^ 4) & 1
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
