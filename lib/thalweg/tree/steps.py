"""The length of each cell's step to its receiver."""

import functools
import math

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.grid.d8 import OUT
from thalweg.grid.geometry import Geometry, Rows
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, Array
from thalweg.store.layer import Layer, U8Layer
from thalweg.store.tasks import Computed
from thalweg.store.tile import Tile, block, values_of
from thalweg.store.values import F64Values, by_row

#: Paths of up to this many cells are summed with no rounding.
_EXACT = 2**20


@kernel
def _steps(tile: Tile, out: F64, layer: U8Layer, by_direction: F64Values) -> None:
    """Look up each cell's distance in its direction; one with no receiver has 0."""
    dims = tile.dims
    codes = block(tile, layer, False)
    distances = values_of(tile, by_direction)
    set_all(out, dims.size, 0.0)
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            out[cell] = pick(codes[cell] < OUT, distances[8 * row + (codes[cell] & 7)], 0.0)


def _rounded(scale: float, grain: float, rows: Rows) -> Array:
    return np.rint(rows.distance * (scale / grain)) * grain


class Steps:
    """A map of steps, which are multiples of `grain`."""

    def __init__(self, codes: Layer, geometry: Geometry, grain: float) -> None:
        self.codes = codes
        #: For each row of a tile, the step to each neighbour.
        self.distances = by_row(
            codes.tiling, geometry, functools.partial(_rounded, geometry.scale, grain)
        )
        self.typed = Computed(codes.tiling, np.float64, _steps, codes, self.distances)

    def __call__(self, tile: int) -> Array:
        """A new block."""
        return self.typed(tile)


def step_lengths(codes: Layer, geometry: Geometry) -> Steps:
    """Metres from centre to centre, rounded to ten digits so that equal paths tie."""
    tiling = codes.tiling
    unit = geometry.meters if geometry.north is None else math.radians(geometry.semi_major)
    longest = (
        2 * math.hypot(geometry.dx, geometry.dy) * unit * min(_EXACT, tiling.rows * tiling.cols)
    )
    return Steps(codes, geometry, 2.0 ** (math.frexp(longest)[1] - 53))
