"""The flow that each cell adds."""

from dataclasses import dataclass, replace

import numpy as np

from thalweg.grid.geometry import AREA_UNITS, Geometry, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.store.layer import Layer


@dataclass(frozen=True)
class Rain:
    """A cell's `weight`, or 1, times its area over `unit` if there is one."""

    tiling: Tiling
    geometry: Geometry
    #: The area that counts as 1, in the units of `geometry.measure`.
    unit: float | None = None
    weight: Layer | None = None
    #: If not 0, areas are rounded up to multiples of this.
    grain: float = 0
    gives_new_blocks = True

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

    def row_factors(self, tile: int) -> Array:
        """What to multiply weights by, in each row of a tile."""
        if self.unit is None:
            return np.ones(self.tiling.height)
        first = self.tiling.origin(tile)[0]
        factors = measure(self.geometry, first, self.tiling.height).area / self.unit
        return np.ceil(factors / self.grain) * self.grain if self.grain else factors

    def __call__(self, tile: int) -> Array:
        """A new block of the flow that each cell adds."""
        if self.weight is None:
            block = np.ones(self.tiling.block_shape)
        else:
            block = self.weight.get(tile).copy()
        if self.unit is not None:
            block[1:-1] *= self.row_factors(tile)[:, None]
        return block
