"""The length of each cell's step to its receiver."""

import functools
import math

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import OUT
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U8, Array
from thalweg.store.layer import Layer, Values

#: Paths of up to this many cells are summed with no rounding.
_EXACT = 2**20


@kernel
def _steps(dims: Dims, codes: U8, distances: F64, steps: F64) -> None:
    """Look up each cell's distance in its direction; one with no receiver has 0."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            steps[cell] = pick(codes[cell] < OUT, distances[8 * row + (codes[cell] & 7)], 0.0)


def _step_block(codes: Layer, geometry: Geometry, grain: float, tile: int) -> Array:
    tiling = codes.tiling
    distances = measure(geometry, tiling.origin(tile)[0], tiling.height).distance
    distances = np.rint(distances * (geometry.scale / grain)) * grain
    _steps(tiling.dims, codes.get(tile), distances, steps := np.zeros(tiling.block_shape))
    return steps


def step_lengths(codes: Layer, geometry: Geometry) -> Values:
    """Metres from centre to centre, rounded to ten digits so that equal paths tie."""
    tiling = codes.tiling
    unit = geometry.meters if geometry.north is None else math.radians(geometry.semi_major)
    longest = (
        2 * math.hypot(geometry.dx, geometry.dy) * unit * min(_EXACT, tiling.rows * tiling.cols)
    )
    return functools.partial(_step_block, codes, geometry, 2.0 ** (math.frexp(longest)[1] - 53))
