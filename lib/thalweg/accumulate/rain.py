"""The flow that each cell adds."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.grid.geometry import AREA_UNITS, Geometry, Rows, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import copy, exists
from thalweg.native.types import F64, Array
from thalweg.store.layer import F64Layer, Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, values_of
from thalweg.store.values import F64Values, by_row, constant


@kernel
def _rain(tile: Tile, out: F64, weight: F64Layer | None, factors: F64Values) -> None:
    """Multiply each cell's weight, or 1, by the factor of its row."""
    dims = tile.dims
    of_row = values_of(tile, factors)
    if exists(weight):
        copy(block(tile, weight, False), out, dims.size)
    else:
        set_all(out, dims.size, 1.0)
    for row in range(dims.h):
        factor = of_row[row]
        for cell in row_cells(dims, row):
            out[cell] *= factor


@dataclass(frozen=True, repr=False)
class Rain:
    """A cell's `weight`, or 1, times its area over `unit` if there is one.

    Equal rains share one sum; see `Drainage.accumulated`.
    """

    tiling: Tiling
    geometry: Geometry
    #: The area that counts as 1, in the units of `geometry.measure`.
    unit: float | None = None
    weight: Layer | None = None
    #: If not 0, areas are rounded up to multiples of this.
    grain: float = 0

    @classmethod
    def of(cls, tiling: Tiling, geometry: Geometry, units: str, weight: Layer | None) -> "Rain":
        """The rain in cells, or in one of `AREA_UNITS`."""
        unit = None if units == "cells" else AREA_UNITS[units] / geometry.scale**2
        return cls(tiling, geometry, unit, weight)

    @classmethod
    def by_area(cls, tiling: Tiling, geometry: Geometry) -> "Rain":
        """True area, counted in cells of the region's middle row."""
        if geometry.north is None:
            return cls(tiling, geometry)
        return cls(tiling, geometry, float(measure(geometry, tiling.rows // 2, 1).area[0]))

    @classmethod
    def by_exact_area(cls, tiling: Tiling, geometry: Geometry) -> "Rain":
        """Like `by_area`, but so that no sum is rounded, and equal areas tie."""
        grain = 2.0 ** ((tiling.rows * tiling.cols).bit_length() - 51)
        return replace(cls.by_area(tiling, geometry), grain=grain)

    def square_meters(self) -> float:
        """The area that a flow of 1 stands for, where flow is a measure of area."""
        area = self.area_of_one()
        assert area is not None
        return area * self.geometry.scale**2

    def area_of_one(self) -> float | None:
        """The area that a flow of 1 stands for, if flow is a measure of area."""
        if self.weight is None and self.unit is None and self.geometry.north is None:
            return self.geometry.dx * self.geometry.dy
        return self.unit if self.weight is None else None

    def factors(self, rows: Rows) -> Array:
        """What to multiply weights by, in each of some rows."""
        if self.unit is None:
            return np.ones(rows.area.size)
        factors = rows.area / self.unit
        return np.ceil(factors / self.grain) * self.grain if self.grain else factors

    def row_factors(self, tile: int) -> Array:
        """The same for the rows of a tile."""
        rows = measure(self.geometry, self.tiling.origin(tile)[0], self.tiling.height)
        return self.factors(rows)

    @functools.cached_property
    def by_row(self) -> Typed:
        """`row_factors` for a kernel."""
        return by_row(self.tiling, self.geometry, replace(self, weight=None).factors)

    @functools.cached_property
    def typed(self) -> Typed:
        """The flow that each cell adds."""
        if self.weight is None and self.unit is None:
            return constant(self.tiling, 1)
        return Computed(self.tiling, np.float64, _rain, self.weight, self.by_row)

    def __call__(self, tile: int) -> Array:
        """A new block of that."""
        return self.typed(tile)
