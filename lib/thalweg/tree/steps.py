"""The length of each cell's step to its receiver."""

import math
from dataclasses import dataclass

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import OUT
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U8, Array
from thalweg.store.layer import Layer

#: Paths of up to this many cells are summed with no rounding.
_EXACT = 2**20


@kernel
def _steps(dims: Dims, codes: U8, distances: F64, steps: F64) -> None:
    """Look up each cell's distance in its direction; one with no receiver has 0."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            steps[cell] = pick(codes[cell] < OUT, distances[8 * row + (codes[cell] & 7)], 0.0)


@dataclass(frozen=True)
class Steps:
    """A map of steps, which are multiples of `grain`."""

    codes: Layer
    geometry: Geometry
    grain: float

    def distances(self, tile: int) -> Array:
        """For each row of a tile, the step to each neighbour."""
        tiling = self.codes.tiling
        exact = measure(self.geometry, tiling.origin(tile)[0], tiling.height).distance
        return np.rint(exact * (self.geometry.scale / self.grain)) * self.grain

    def __call__(self, tile: int) -> Array:
        """A new block."""
        tiling = self.codes.tiling
        steps = np.zeros(tiling.block_shape)
        _steps(tiling.dims, self.codes.get(tile), self.distances(tile), steps)
        return steps


def step_lengths(codes: Layer, geometry: Geometry) -> Steps:
    """Metres from centre to centre, rounded to ten digits so that equal paths tie."""
    tiling = codes.tiling
    unit = geometry.meters if geometry.north is None else math.radians(geometry.semi_major)
    longest = (
        2 * math.hypot(geometry.dx, geometry.dy) * unit * min(_EXACT, tiling.rows * tiling.cols)
    )
    return Steps(codes, geometry, 2.0 ** (math.frexp(longest)[1] - 53))
