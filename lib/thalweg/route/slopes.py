"""Directions of the cells that have a lower neighbour: the steepest descent, or D8.

A cell's *code* points at the neighbour with the greatest drop over distance. Of equal slopes
the first wins, in the order NW, N, NE, W, E, SW, S, SE. Where flow may spread, the cell also
gets a *mask* of all its lower neighbours. The distances are those of the cell's own row, as
they vary with latitude.

Before: `outlets` is as `find_outlets` leaves it. The terrain need not be filled.
After: A real sink stays one, and an edge cell with no lower neighbour flows out. Any other cell
    with none is `UNSET`, and `Flats` has the mask of its equally high neighbours.
Cost: One pass over the tiles, which skips long stretches of NULL.
Paper: Arge et al. (2003), section 2.1, step 1.
"""

import operator
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.d8 import NULL, SINK, UNSET, in_tie_order, step, with_neighbour
from thalweg.grid.geometry import Geometry, measure
from thalweg.grid.stretches import find_stretches, room_for_stretches, stretch
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, exists, pick, wide
from thalweg.native.types import F64, U8, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, RealLayer, U8Layer
from thalweg.store.tile import (
    Tile,
    block,
    hand_over,
    has_block,
    keep_block,
    new_array,
    new_block,
    padded,
    values_of,
)
from thalweg.store.values import F64Values, by_row

#: A slope below this is *faint*: it, or the weight of flow down it, may underflow.
#: An epsilon fill makes such slopes at height 0, where its step is 5e-324.
FAINT = 1e-185
#: What faint drops are multiplied by. A power of two changes no ratio and no rounding.
GAIN = 2.0**448


class DirectionBlocks(NamedTuple):
    """A tile's blocks of `Directions`."""

    codes: U8
    masks: U8


class Relief(NamedTuple):
    """A block of heights with its halo, and for each row the distance to each neighbour."""

    z: Real
    distances: F64

    @classmethod
    def of(cls, elevation: Layer, geometry: Geometry, tile: int) -> "Relief":
        """The relief of a tile."""
        tiling = elevation.tiling
        rows = measure(geometry, tiling.origin(tile)[0], tiling.height)
        return cls(elevation.padded(tile), rows.distance)


class Directions(NamedTuple):
    """Where each cell's water goes."""

    #: Flow codes: the single, or else the dominant, direction.
    codes: Layer
    #: The masks of all data neighbours that receive water, where flow may spread.
    masks: Layer | None
    #: Whether some cell's steepest way down is faint.
    faint: bool = False

    @classmethod
    def new(cls, work: Work, spread: bool) -> "Directions":
        """Empty layers, with masks if flow may `spread`."""
        masks = work.layer(np.uint8, 0, halo=True) if spread else None
        return cls(work.layer(np.uint8, NULL, halo=True), masks)

    def empty(self) -> DirectionBlocks:
        """New blocks with no values yet."""
        return DirectionBlocks(self.codes.empty(), self.codes.empty())

    def put(self, tile: int, blocks: DirectionBlocks) -> None:
        """Keep a tile's blocks."""
        self.codes.put(tile, blocks.codes)
        if self.masks is not None:
            self.masks.put(tile, blocks.masks)


class Flats(NamedTuple):
    """The cells that have no direction yet, with all that routing them needs of the terrain."""

    tiles: list[int]
    #: For such a cell, the mask of neighbours as high as it; other data is higher.
    equals: Layer


@inline
def steepest(
    z: Real, cell: int, stride: int, distance: F64, among: int, gain: float
) -> tuple[int, float]:
    """The neighbour `among` a mask with the greatest slope, or `UNSET`; and that slope.

    Drops are multiplied by `gain`.
    """
    code = UNSET
    best = -np.inf
    for j in range(8):
        k = in_tie_order(j)
        slope = (np.float64(z[cell]) - z[cell + step(k, stride)]) * gain / distance[k]
        better = (slope > best) & (among >> k & 1)
        code = pick(better, k, code)
        best = pick(better, slope, best)
    return code, best


@inline
def lower_mask(z: Real, cell: int, stride: int) -> int:
    """The mask of a cell's lower neighbours."""
    mask = 0
    for k in range(8):
        mask |= (z[cell + step(k, stride)] < z[cell]) << k
    return mask


@inline
def _point_down(
    z: Real, cells: range, stride: int, distance: F64, outlets: U8, blocks: DirectionBlocks
) -> int:
    """Point some cells of a row down their slopes, and count as `_slopes` does."""
    codes, masks = blocks
    counts = 0
    for cell in cells:
        mask = pick(outlets[cell] == SINK, 0, lower_mask(z, cell, stride))
        code, slope = steepest(z, cell, stride, distance, mask, 1.0)
        code = pick(mask, code, pick(z[cell] == z[cell], outlets[cell], np.uint8(NULL)))
        codes[cell] = code
        masks[cell] = mask
        counts += pick(abs(slope) < FAINT, 1 << 32, code == UNSET)
    if counts >> 32:
        for cell in cells:
            if abs(steepest(z, cell, stride, distance, masks[cell], 1.0)[1]) < FAINT:
                codes[cell] = steepest(z, cell, stride, distance, masks[cell], GAIN)[0]
    return counts


@inline
def _slopes(
    tile: Tile, relief: Relief, outlets: U8, blocks: DirectionBlocks
) -> tuple[int, int]:
    """Point cells down their slopes; count those that get no direction, and faint ones."""
    dims = tile.dims
    edges = new_array(tile, room_for_stretches(dims.w), np.int64)
    set_all(blocks.codes, dims.size, NULL)
    set_all(blocks.masks, dims.size, 0)
    counts = 0  # Both in one word, so that the loop has one sum.
    for row in range(dims.h):
        first = dims.first + row * dims.stride
        distance = at(relief.distances, 8 * row)
        data = find_stretches(outlets, first, first + dims.w, edges)
        for which in range(data.number):
            cells = stretch(data, which)
            counts += _point_down(relief.z, cells, dims.stride, distance, outlets, blocks)
    return counts & 0xFFFFFFFF, counts >> 32


@inline
def _equals(dims: Dims, z: Real, codes: U8, equals: U8) -> int:
    """Give cells without a direction the mask of their equally high neighbours.

    The result is 0 if there are none.
    """
    found = np.uint8(0)
    for cell in range(dims.first, dims.end):
        mask = np.uint8(0)
        for k in range(8):
            mask = with_neighbour(mask, k, z[cell + step(k, dims.stride)] == z[cell])
        equals[cell] = pick(codes[cell] == UNSET, mask, np.uint8(0))
        found = np.uint8(found | equals[cell])
    return wide(found)


@inline
def take_directions(tile: Tile, codes: Layer, masks: Layer | None) -> DirectionBlocks:
    """A tile's blocks, to be changed and kept again; without `masks`, a spare block."""
    return DirectionBlocks(
        block(tile, codes, True),
        block(tile, masks, True) if exists(masks) else new_block(tile, np.uint8),
    )


@inline
def keep_directions(
    tile: Tile, codes: Layer, masks: Layer | None, blocks: DirectionBlocks
) -> None:
    """Keep a tile's blocks, which are then used up; `masks` may be None."""
    hand_over(tile, codes, blocks.codes)
    if exists(masks):
        hand_over(tile, masks, blocks.masks)


@kernel
def _slope_tile(
    tile: Tile,
    elevation: RealLayer,
    outlets: U8Layer,
    distances: F64Values,
    codes: U8Layer,
    masks: U8Layer | None,
    equals: U8Layer,
) -> tuple[int, int]:
    """Keep a tile's directions; tell whether it has flats, and count its faint slopes."""
    if not has_block(tile, elevation):
        return 0, 0
    relief = Relief(padded(tile, elevation, False), values_of(tile, distances))
    blocks = DirectionBlocks(new_block(tile, np.uint8), new_block(tile, np.uint8))
    flat, faint = _slopes(tile, relief, block(tile, outlets, False), blocks)
    if flat:
        level = new_block(tile, np.uint8)
        flat = _equals(tile.dims, relief.z, blocks.codes, level)
        if flat:  # A pit of one cell is no flat.
            keep_block(tile, equals, level)
    keep_directions(tile, codes, masks, blocks)
    return flat, faint


def route_slopes(
    work: Work, elevation: Layer, outlets: Layer, geometry: Geometry, spread: bool
) -> tuple[Directions, Flats]:
    """Directions, which are `UNSET` on flats, and those flats.

    An edge cell flows to its lower neighbours if it has any, and else out.
    """
    directions = Directions.new(work, spread)
    equals = work.layer(np.uint8, 0)
    distances = by_row(work.tiling, geometry, operator.attrgetter("distance"))
    counts = work.run(
        _slope_tile, elevation, outlets, distances, directions.codes, directions.masks, equals
    )
    flat, faint = zip(*counts, strict=True)
    tiles = [tile for tile, count in enumerate(flat) if count]
    return directions._replace(faint=any(faint)), Flats(tiles, equals)
