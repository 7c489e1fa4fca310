"""The topographic convergence index, or wetness index, ln(a / tan b).

Here `a` is the area that drains through a cell, per length of the contour that its outflow
crosses, and tan b is the slope of that outflow. So the index is high where much water meets
gentle ground.

Before: The accumulation measures area, and the directions are those that it followed.
After: Each data cell has its index as a 32-bit float. No slope counts as less than
    `SLOPE_FLOOR`.
Cost: A tile needs only its own blocks and their halo, so nothing is stored.
Paper: Quinn et al. (1991).
"""

import math
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import OUT, SINK, step
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, wide
from thalweg.native.types import F32, F64, Array
from thalweg.route.facets import Facets
from thalweg.route.slopes import DirectionBlocks, Directions, Relief
from thalweg.store.layer import Layer

#: The least tangent of a slope, which keeps the index finite on flats and outlets.
SLOPE_FLOOR = 1e-4


class _Outflow(NamedTuple):
    """How flow leaves cells."""

    directions: DirectionBlocks
    #: For each row, the length of contour towards each neighbour.
    contours: F64
    #: The flow above which it takes one direction.
    cut: float
    #: The units of distance in one unit of height.
    rise: float


@kernel
def _index(
    dims: Dims, flows: F64, unit: float, relief: Relief, outflow: _Outflow, index: F32
) -> None:
    """See `wetness`."""
    z = relief.z
    directions, contours, cut, rise = outflow
    codes, masks = directions
    for row in range(dims.h):
        distance = at(relief.distances, 8 * row)
        contour = at(contours, 8 * row)
        for cell in row_cells(dims, row):
            code = wide(codes[cell])
            length = fall = 0.0
            if code < OUT:
                mask = 1 << code if flows[cell] > cut else wide(masks[cell])
                for k in range(8):
                    if mask >> k & 1:
                        drop = np.float64(z[cell]) - z[cell + step(k, dims.stride)]
                        length += contour[k]
                        fall += contour[k] * drop / distance[k]
            elif code < SINK:
                length = contour[code - OUT]
            else:
                length = (contour[0] + contour[2]) / 2
            index[cell] = math.log(flows[cell] * unit / max(fall * rise, SLOPE_FLOOR * length))


def wetness(
    flows: Array,
    unit: float,
    elevation: Layer,
    directions: Directions,
    cut: float,
    geometry: Geometry,
    rise: float,
    tile: int,
) -> Array:
    """ln(a / tan b) of a tile, whose `flows` measure area in steps of `unit`.

    `a` is the area per length of contour that the outflow crosses, and tan b the
    mean gradient along that contour (Quinn et al. 1991). Flows above `cut` take one
    direction. A unit of height is `rise` units of distance.
    """
    tiling = elevation.tiling
    rows = measure(geometry, tiling.origin(tile)[0], tiling.height)
    codes = masks = directions.codes.get(tile)
    if directions.masks is None:
        cut = -math.inf
    else:
        masks = directions.masks.get(tile)
    index = np.empty(tiling.block_shape, np.float32)
    outflow = _Outflow(DirectionBlocks(codes, masks), rows.contour, cut, rise)
    _index(tiling.dims, flows, unit, Relief.of(elevation, geometry, tile), outflow, index)
    return index


def facet_wetness(
    flows: Array, unit: float, z: Layer, facets: Facets, single: Array, rise: float, tile: int
) -> Array:
    """The same with D-infinity. As in TauDEM, the contour is a square cell's side."""
    tiling = z.tiling
    rows = measure(facets.geometry, tiling.origin(tile)[0] - 1, tiling.height + 2)
    sides = np.sqrt(rows.area)
    with np.errstate(all="ignore"):
        slopes = np.maximum(facets.slopes(z, tile, single) * rise, SLOPE_FLOOR)
        return np.log(flows * unit / (sides[:, None] * slopes)).astype(np.float32)
