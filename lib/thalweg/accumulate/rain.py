"""The flow that each cell adds."""

from dataclasses import dataclass

import numpy as np

from thalweg.grid.geometry import AREA_UNITS, Geometry, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import Array
from thalweg.store.layer import Layer

UNITS = ("cells", *AREA_UNITS)


@dataclass(frozen=True)
class Rain:
    """A cell's `weight`, or 1, times its area over `unit` if there is one."""

    tiling: Tiling
    geometry: Geometry
    #: The area that counts as 1, in the units of `geometry.measure`.
    unit: float | None = None
    weight: Layer | None = None

    @classmethod
    def of(cls, tiling: Tiling, geometry: Geometry, units: str, weight: Layer | None) -> "Rain":
        """The rain for one of `UNITS`."""
        meters = geometry.meters if geometry.north is None else 1.0
        unit = None if units == "cells" else AREA_UNITS[units] / meters**2
        return cls(tiling, geometry, unit, weight)

    @classmethod
    def by_area(cls, tiling: Tiling, geometry: Geometry) -> "Rain":
        """True area, counted in cells of the region's middle row."""
        if geometry.north is None:
            return cls(tiling, geometry)
        return cls(tiling, geometry, float(measure(geometry, tiling.rows // 2, 1).area[0]))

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
        return measure(self.geometry, first, self.tiling.height).area / self.unit

    def __call__(self, tile: int) -> Array:
        """A new block of the flow that each cell adds."""
        if self.weight is None:
            block = np.ones(self.tiling.block_shape)
        else:
            block = self.weight.get(tile).copy()
        if self.unit is not None:
            block[1:-1] *= self.row_factors(tile)[:, None]
        return block
