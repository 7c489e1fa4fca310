"""D-infinity directions: the steepest descent over eight triangular facets.

A *facet* is the triangle between the centres of a cell, of a side neighbour and of the corner
neighbour next to that. Water takes the steepest direction on any facet, and is shared between
the two neighbours that this direction lies between.

A direction is a *bearing*: 32 bits that count neighbours clockwise from east, as flow codes do,
in steps of `ONE`. Between two neighbours it grows evenly with the angle, so the rest is the
share of the second, whatever the shape of the cell. So ``1.25 * ONE`` sends three quarters to
the south-east, and one quarter to the south.

Before: The terrain is filled and has single directions, which flats and outlets keep.
After: Each cell has a bearing, and a mask of the neighbours that may get its water.
Cost: One pass over the tiles.
Paper: Tarboton (1997).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import NULL, OUT, SINK, in_tie_order, step
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, pick
from thalweg.native.types import F32, F64, I32, U8, Array, Real
from thalweg.route.slopes import Directions
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: A row's *terms* are for each neighbour 1 over its distance and, from `_ANGLES`, its angle
#: clockwise from east; east comes again as a ninth.
_ANGLES, _PER_ROW = 8, 17
SHARE_BITS = 29
ONE = 2**SHARE_BITS
#: Adding this to a float leaves the nearest integer in its low bits.
_ROUNDER = 2.0**52
_TAN_EIGHTH = math.sqrt(2) - 1


class _Land(NamedTuple):
    z: Real
    codes: U8
    terms: F64


@functools.lru_cache(maxsize=8)
def _terms(geometry: Geometry, first: int, count: int) -> Array:
    distance = measure(geometry, first, count).distance
    east = distance[:, 0]
    south = distance[:, 2]
    north = distance[:, 6]
    below = np.hypot(east, south)
    above = np.hypot(east, north)
    half = np.full(count, math.pi)
    down, up = (np.array([*map(math.atan2, side, east)]) for side in (south, north))
    lengths = east, below, south, below, east, above, north, above
    angles = 0 * half, down, half / 2, half - down, half, half + up, 1.5 * half, 2 * half - up
    return np.column_stack([*(1 / length for length in lengths), *angles, 2 * half])


@inline
def _arctan(y: float, x: float) -> float:
    """The angle of a point with no negative coordinate, to 1e-10, in a form that vectorises."""
    low, high = min(x, y), max(x, y)
    past = low > _TAN_EIGHTH * high
    t = pick(past, low - high, low) / pick(past, low + high, high)
    series = 0.0
    for n in range(10, -1, -1):
        series = 1 / (2 * n + 1) - t * t * series
    angle = t * series + pick(past, math.pi / 4, 0.0)
    return pick(y > x, math.pi / 2 - angle, angle)


@inline
def _facet(z: Real, row: F64, cell: int, stride: int, first: int) -> tuple[float, float]:
    """The slopes to the side of the facet from neighbour `first` on, and from there across."""
    side = (first + (first & 1)) & 7
    corner = first | 1
    across = (2 * corner - side) & 7
    middle = np.float64(z[cell + step(side, stride)])
    to_side = (z[cell] - middle) * row[side]
    to_corner = (middle - z[cell + step(corner, stride)]) * row[across]
    return to_side, to_corner


@kernel
def _find_bearings(dims: Dims, land: _Land, bearings: I32) -> None:
    """Find the steepest way down each cell that has a receiver; with none, take its code."""
    z = land.z
    stride = dims.stride
    for r in range(dims.h):
        row = at(land.terms, _PER_ROW * r)
        for cell in row_cells(dims, r):
            best = 0.0
            whole = np.float64(land.codes[cell] & 7)
            for j in range(8):
                k = in_tie_order(j)
                slope = (np.float64(z[cell]) - z[cell + step(k, stride)]) * row[k]
                whole = pick(slope > best, np.float64(k), whole)
                best = pick(slope > best, slope, best)
            best = best * best
            along = 1.0
            across = 0.0
            turn = 0.0
            for first in range(8):
                s1, s2 = _facet(z, row, cell, stride, first)
                side = (first + (first & 1)) & 7
                corner = first | 1
                inside = (s2 > 0) & (s2 * row[(2 * corner - side) & 7] < s1 * row[side])
                better = inside & (s1 * s1 + s2 * s2 > best)
                best = pick(better, s1 * s1 + s2 * s2, best)
                whole = pick(better, np.float64(first + (first & 1)), whole)
                along = pick(better, s1, along)
                across = pick(better, s2, across)
                span = row[_ANGLES + first + 1] - row[_ANGLES + first]
                turn = pick(better, (1 - 2 * (first & 1)) / span, turn)
            bearing = whole + min(max(_arctan(across, along) * turn, -1.0), 1.0)
            bearing = pick(land.codes[cell] >= OUT, np.float64(land.codes[cell] & 7), bearing)
            bearings[cell] = (bits(bearing * ONE + _ROUNDER) + 2**31) % 2**32 - 2**31


@inline
def _first(bearing: int) -> int:
    """The first of a bearing's one or two neighbours."""
    return bearing >> SHARE_BITS & 7


@kernel
def _masks(size: int, bearings: I32, codes: U8, with_code: int, masks: U8) -> None:
    """See `bearing_masks`."""
    for cell in range(size):
        first = _first(bearings[cell])
        is_shared = bearings[cell] & (ONE - 1) != 0
        mask = 1 << first | is_shared << ((first + 1) & 7)
        mask |= (with_code != 0) << (codes[cell] & 7)
        masks[cell] = pick(codes[cell] < OUT, np.uint8(mask), np.uint8(0))


def bearing_masks(bearings: Array, codes: Array, with_codes: bool) -> Array:
    """The neighbours that a block's bearings give water to, and `with_codes` those too."""
    masks = np.empty_like(codes)
    _masks(codes.size, bearings, codes, with_codes, masks)
    return masks


@kernel
def _angles(dims: Dims, bearings: I32, codes: U8, terms: F64, angles: F32) -> None:
    """See `Facets.angles`."""
    for r in range(dims.h):
        row = at(terms, _PER_ROW * r + _ANGLES)
        for cell in row_cells(dims, r):
            first = _first(bearings[cell])
            share = (bearings[cell] & (ONE - 1)) / ONE
            turn = row[first] + share * (row[first + 1] - row[first])
            angle = np.float32(2 * math.pi - turn)
            angle = pick(angle >= np.float32(2 * math.pi), np.float32(0), angle)
            angles[cell] = pick(codes[cell] >= SINK, np.float32(np.nan), angle)


@kernel
def _gradients(dims: Dims, land: _Land, bearings: I32, slopes: F64) -> None:
    """Each cell's slope along its bearing; 0 without a receiver."""
    for r in range(dims.h):
        row = at(land.terms, _PER_ROW * r)
        for cell in row_cells(dims, r):
            first = _first(bearings[cell])
            if land.codes[cell] >= OUT:
                slopes[cell] = 0
            elif bearings[cell] & (ONE - 1) == 0:
                drop = np.float64(land.z[cell]) - land.z[cell + step(first, dims.stride)]
                slopes[cell] = drop * row[first]
            else:
                along, across = _facet(land.z, row, cell, dims.stride, first)
                slopes[cell] = math.sqrt(along * along + across * across)


class Facets(NamedTuple):
    """Bearings, with the single directions that they were made from and their masks."""

    geometry: Geometry
    bearings: Layer
    directions: Directions

    def _land(self, tile: int, z: Array) -> _Land:
        tiling = self.bearings.tiling
        first = 0 if self.geometry.north is None else tiling.origin(tile)[0]
        terms = _terms(self.geometry, first, tiling.height)
        return _Land(z, self.directions.codes.get(tile), terms)

    def find(self, heights: Layer, with_codes: bool, is_masked: bool, tile: int) -> None:
        """Keep a tile's bearings and masks."""
        z = heights.padded(tile)
        codes, masks, _ = self.directions
        assert masks is not None
        if is_masked:
            z = np.where(codes.padded(tile) == NULL, np.nan, z)
        land = self._land(tile, z)
        bearings = self.bearings.full()
        _find_bearings(self.bearings.tiling.dims, land, bearings)
        self.bearings.put(tile, bearings)
        masks.put(tile, bearing_masks(bearings, land.codes, with_codes))

    def angles(self, tile: int) -> Array:
        """Radians anticlockwise from east, from 0 up to 2 pi; NaN in sinks."""
        angles = np.empty(self.bearings.tiling.block_shape, np.float32)
        _, codes, terms = self._land(tile, angles)
        _angles(self.bearings.tiling.dims, self.bearings.get(tile), codes, terms, angles)
        return angles

    def slopes(self, heights: Layer, tile: int, single: Array) -> Array:
        """The tangent of the slope that each cell's flow takes, or its code where `single`."""
        land = self._land(tile, heights.padded(tile))
        slopes = np.zeros(single.shape)
        of_codes = land.codes.astype(np.int32) << SHARE_BITS
        bearings = np.where(single, of_codes, self.bearings.get(tile))
        _gradients(self.bearings.tiling.dims, land, bearings, slopes)
        return slopes


def route_facets(
    work: Work, z: Layer, codes: Layer, geometry: Geometry, with_codes: bool, is_masked: bool
) -> Facets:
    """The facets of a flooded terrain with single directions `codes`.

    `with_codes`, the masks have those directions too. If `is_masked`, they may be NULL where
    the terrain is not.
    """
    masks = work.layer(np.uint8, 0, halo=True)
    bearings = work.layer(np.int32, 0, halo=True)
    facets = Facets(geometry, bearings, Directions(codes, masks))
    with work.phase("directions", "Finding the steepest facets..."):
        work.each_tile(functools.partial(facets.find, z, with_codes, is_masked))
    return facets
