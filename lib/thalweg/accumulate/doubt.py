"""Cells whose accumulation may be too small, as land beyond the data may drain to them.

They are those on the region's border or beside NULL, and all that get water from those. Most
cells are not, so this follows the water from there and visits no others.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.grid.block import HALO, Dims, rim_cells, row_cells
from thalweg.grid.d8 import NULL, OUT, opposite, step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.native.types import U8, U16, Array
from thalweg.schedule.relax import CREATED, Group, Slot, drive, relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values

#: A doubtful cell's value is this and the mask of its receivers; any other's is 0.
_DOUBTFUL = 256


class _Reached(Slot):
    values: U16
    masks: U8


@kernel
def _beside_null(dims: Dims, codes: U8, values: U16) -> None:
    """Mark the cells that are doubtful in themselves; `codes` has a halo."""
    for cell in range(dims.first, dims.end):
        beside = False
        for k in range(8):
            beside |= codes[cell + step(k, dims.stride)] == NULL
        values[cell] = pick(beside & (codes[cell] != NULL), np.uint16(_DOUBTFUL), np.uint16(0))


@inline
def _seeds(dims: Dims, values: U16, reason: int, queue: U16) -> int:
    """Queue a new tile's marked cells, and the clean ones that its halo sends doubt to."""
    tail = 0
    for row in range(dims.h if reason & CREATED else 0):
        for cell in row_cells(dims, row):
            queue[tail] = cell
            tail += values[cell] != 0
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            for k in range(8):
                if values[cell] == 0 and values[cell + step(k, dims.stride)] >> opposite(k) & 1:
                    values[cell], queue[tail] = _DOUBTFUL, cell
                    tail += 1
    return tail


@inline
def _visit(group: Group, slot: _Reached, reason: int, changes: int) -> int:
    """Mark all cells of a tile that get water from a doubtful one."""
    dims, queue, values = group.dims, group.queue, slot.values
    tail, wakes = _seeds(dims, values, reason, queue), 0
    while tail:
        tail -= 1
        cell = wide(queue[tail])
        mask = wide(slot.masks[cell])
        values[cell] = _DOUBTFUL | mask
        while mask:
            other, mask = cell + step(lowest_bit(mask), dims.stride), mask & (mask - 1)
            if values[other] == 0 and dims.where[other] & HALO:
                wakes |= dims.where[other] & 255
            elif values[other] == 0:
                values[other], queue[tail] = _DOUBTFUL, other
                tail += 1
    return wakes


@kernel
def _run(group: Group, like: _Reached) -> None:
    """Pass doubt on through a group of tiles."""
    drive(_visit, group, like)


@kernel
def _as_masks(codes: U8, size: int, masks: U8) -> None:
    """See `single_masks`."""
    for cell in range(size):
        mask = np.uint8(0)
        for k in range(OUT):
            mask = pick(codes[cell] == k, np.uint8(1 << k), mask)
        masks[cell] = mask


def single_masks(codes: Layer, tile: int) -> Array:
    """A tile's flow codes as masks of receivers."""
    _as_masks(block := codes.get(tile), block.size, masks := codes.empty())
    return masks


@dataclass
class Doubt:
    """The `relax` stage, and afterwards its result."""

    values: Layer
    codes: Layer
    receivers: Values
    cell_bytes: int = 3

    def create(self, tile: int) -> Array:
        _beside_null(
            self.codes.tiling.dims, self.codes.padded(tile), values := self.values.empty()
        )
        return values

    def load(self, tile: int, values: Array) -> Slot:
        return _Reached(values=values, masks=self.receivers(tile))

    def run(self, group: Group, like: Any) -> None:
        _run(group, like)

    def __call__(self, tile: int) -> Array:
        """A block that is true in doubtful cells."""
        return self.values.get(tile) != 0


def doubtful(work: Work, codes: Layer, receivers: Values | None = None) -> Doubt:
    """Follow the masks of `receivers`, or else the flow codes."""
    values = work.layer(np.uint16, 0, halo=True)
    stage = Doubt(values, codes, receivers or functools.partial(single_masks, codes))
    with work.phase("contaminated", "Following the water from the edges..."):
        relax(work, stage, list(work.tiling.tiles))
    return stage
