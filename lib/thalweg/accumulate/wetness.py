"""The topographic convergence index."""

import math

import numpy as np

from thalweg.grid.d8 import OUT, SINK, step
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import F32, F64, U8, Array, Real, kernel
from thalweg.native.primitives import at, wide
from thalweg.route.slopes import Directions
from thalweg.store.layer import Layer

#: The least tangent of a slope, which keeps the index finite on flats and outlets.
SLOPE_FLOOR = 1e-4


@kernel
def _index(
    flows: F64,
    unit: float,
    z: Real,
    codes: U8,
    masks: U8,
    cut: float,
    distances: F64,
    contours: F64,
    h: int,
    w: int,
    index: F32,
) -> None:
    stride = w + 2
    for row in range(h):
        distance, contour = at(distances, 8 * row), at(contours, 8 * row)
        for cell in range((row + 1) * stride + 1, (row + 2) * stride - 1):
            code = wide(codes[cell])
            length = fall = 0.0
            if code < OUT:
                mask = 1 << code if flows[cell] > cut else wide(masks[cell])
                for k in range(8):
                    if mask >> k & 1:
                        drop = np.float64(z[cell]) - z[cell + step(k, stride)]
                        length += contour[k]
                        fall += contour[k] * drop / distance[k]
            elif code < SINK:
                length = contour[code - OUT]
            else:
                length = (contour[0] + contour[2]) / 2
            index[cell] = math.log(flows[cell] * unit / max(fall, SLOPE_FLOOR * length))


def wetness(
    flows: Array,
    unit: float,
    elevation: Layer,
    directions: Directions,
    cut: float,
    geometry: Geometry,
    tile: int,
) -> Array:
    """ln(a / tan b) of a tile, whose `flows` measure area in steps of `unit`.

    `a` is the area per length of contour that the outflow crosses, and tan b the
    mean gradient along that contour (Quinn et al. 1991). Flows above `cut` take one
    direction.
    """
    tiling = elevation.tiling
    h, w = tiling.height, tiling.width
    rows = measure(geometry, tiling.origin(tile)[0], h)
    codes = masks = directions.codes.get(tile)
    if directions.masks is None:
        cut = -math.inf
    else:
        masks = directions.masks.get(tile)
    index = np.empty(tiling.block_shape, np.float32)
    z = elevation.padded(tile)
    _index(flows, unit, z, codes, masks, cut, rows.distance, rows.contour, h, w, index)
    return index
