"""Cells whose accumulation may be too small, as land beyond the data may drain to them.

They are those on the region's border or beside NULL, and all that get water from those. Most
cells are not, so the search starts at the edges and follows the water from there.

Before: Each cell has a flow code, and a mask of its receivers if flow spreads.
After: A data cell is marked exactly if it is such an edge, or lies downstream of one.
Cost: One pass finds the edges, and the search takes each contaminated cell once. A tile is
    visited again when contaminated water comes in; see `schedule.relax`.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, Dims, rim_cells, row_cells
from thalweg.grid.d8 import NULL, OUT, opposite, step
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import lowest_bit, pick, wide
from thalweg.native.types import U8, U16
from thalweg.schedule.relax import CREATED, Group, Slot, Square, relax, settle
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, U8Layer, U16Layer, Values
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import Tile, block, let_go, new_block, padded, write_values
from thalweg.store.values import U8Values, typed

#: A contaminated cell's value is this and the mask of its receivers; any other's is 0.
_CONTAMINATED = 256


class _Reached(Slot):
    values: U16
    masks: U8


class _Contamination(NamedTuple):
    """The `relax` stage."""

    values: U16Layer
    codes: U8Layer
    receivers: U8Values

    @property
    def cell_bytes(self) -> int:
        return 4

    def task(self, square: Square) -> Task[None]:
        return Task(self.values.tiling, _run, square, self, _Reached())


@inline
def _beside_null(tile: Tile, stage: _Contamination) -> U16:
    """Mark the cells that are contaminated in themselves."""
    dims = tile.dims
    values = new_block(tile, np.uint16)
    codes = padded(tile, stage.codes, False)
    for cell in range(dims.first, dims.end):
        beside = False
        for k in range(8):
            beside |= codes[cell + step(k, dims.stride)] == NULL
        is_edge = beside & (codes[cell] != NULL)
        values[cell] = pick(is_edge, np.uint16(_CONTAMINATED), np.uint16(0))
    let_go(tile, codes)
    return values


@inline
def _seeds(dims: Dims, values: U16, reason: int, queue: U16) -> int:
    """Queue a new tile's marked cells, and the clean ones that its halo contaminates."""
    tail = 0
    for row in range(dims.h if reason & CREATED else 0):
        for cell in row_cells(dims, row):
            queue[tail] = cell
            tail += values[cell] != 0
    for row in range(dims.h):
        for cell in rim_cells(dims, row):
            for k in range(8):
                if values[cell] == 0 and values[cell + step(k, dims.stride)] >> opposite(k) & 1:
                    values[cell] = _CONTAMINATED
                    queue[tail] = cell
                    tail += 1
    return tail


@inline
def _visit(group: Group, slot: _Reached, reason: int, changes: int) -> int:
    """Mark all cells of a tile that get water from a contaminated one."""
    dims = group.dims
    queue = group.queue
    values = slot.values
    tail = _seeds(dims, values, reason, queue)
    wakes = 0
    while tail:
        tail -= 1
        cell = wide(queue[tail])
        mask = wide(slot.masks[cell])
        values[cell] = _CONTAMINATED | mask
        while mask:
            other = cell + step(lowest_bit(mask), dims.stride)
            mask &= mask - 1
            if values[other] == 0 and dims.where[other] & HALO:
                wakes |= dims.where[other] & 255
            elif values[other] == 0:
                values[other] = _CONTAMINATED
                queue[tail] = other
                tail += 1
    return wakes


@inline
def _load(tile: Tile, stage: _Contamination, slot: _Reached) -> None:
    slot.masks = write_values(tile, stage.receivers, new_block(tile, np.uint8))


@kernel
def _run(tile: Tile, square: Square, stage: _Contamination, like: _Reached) -> None:
    """Pass contamination on through a square of tiles."""
    settle(tile, square, stage, like, _beside_null, _load, _visit)


@kernel
def _as_masks(tile: Tile, out: U8, layer: U8Layer) -> None:
    """See `single_masks`."""
    codes = block(tile, layer, False)
    for cell in range(tile.dims.size):
        mask = np.uint8(0)
        for k in range(OUT):
            mask = pick(codes[cell] == k, np.uint8(1 << k), mask)
        out[cell] = mask
    let_go(tile, codes)


def single_masks(codes: Layer) -> Typed:
    """Flow codes as masks of receivers."""
    return Computed(codes.tiling, np.uint8, _as_masks, codes)


@kernel
def _is_contaminated(tile: Tile, out: U8, layer: U16Layer) -> None:
    """See `contaminated_cells`."""
    values = block(tile, layer, False)
    for cell in range(tile.dims.size):
        out[cell] = values[cell] != 0


def contaminated_cells(work: Work, codes: Layer, receivers: Values | None = None) -> Typed:
    """Marks the contaminated cells; water follows `receivers`, or else the codes."""
    tiling = work.tiling
    values = work.layer(np.uint16, 0, halo=True)
    masks = typed(tiling, receivers or single_masks(codes), np.uint8)
    stage = _Contamination(values, codes, masks)
    with work.phase("contaminated", "Following the water from the edges..."):
        relax(work, stage, tiling.tiles)
    return Computed(tiling, np.bool_, _is_contaminated, values)
