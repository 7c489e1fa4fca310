"""Where the terrain's cells lie on another grid."""

import math
from dataclasses import dataclass, field

import numpy as np

from thalweg.errors import require
from thalweg.grid import crs
from thalweg.grid.ground import TOLERANCE, Ground
from thalweg.native.types import Array

#: The rows or columns that a grid may have, so that a float can hold one of each.
SIDE_BITS = 26


def _in_units(ground: Ground) -> float:
    """What takes its coordinates to its system's unit; without a place, to metres."""
    is_local = ground.wkt is not None and not ground.is_on_globe
    return ground.scale * (crs.meters_in_unit(ground.wkt or "") if is_local else 1)


@dataclass(frozen=True)
class Alignment:
    """The grid of the terrain, and the `other` one of a map that messages call `name`."""

    terrain: Ground
    other: Ground
    name: str = field(compare=False)

    def check(self) -> None:
        """Refuse grids that cannot be laid on each other."""
        name = self.name
        for which, ground in (("the terrain", self.terrain), (name, self.other)):
            require(
                not ground.irregularity,
                f"The coordinates of {which} {ground.irregularity}; warp it to a regular grid",
            )
        require(
            self.other.is_on_globe or not self.terrain.is_on_globe,
            f"{name} has no coordinate system, so it cannot be laid on the terrain; assign one",
        )
        require(
            self.terrain.is_on_globe or not self.other.is_on_globe or self.is_same_grid,
            f"The terrain has no coordinate system, so {name} cannot be laid on it; assign one",
        )
        most = 2**SIDE_BITS
        require(max(self.other.shape) < most, f"{name} has over {most:,} rows or columns")

    @property
    def is_projected(self) -> bool:
        """Whether points must go from one coordinate system to another."""
        both = self.terrain.is_on_globe and self.other.is_on_globe
        return both and self.terrain.wkt != self.other.wkt

    @property
    def period(self) -> float:
        """The other grid's columns in one turn of the globe; infinity if it has no degrees."""
        return 360 / self.other.dx if self.other.is_in_degrees else math.inf

    @property
    def _rounding(self) -> float:
        """A part of the other grid's cell that is more than floats can blur, and no more."""
        other = self.other
        rows, cols = other.shape
        reach = abs(other.west) + cols * other.dx + abs(other.north) + rows * other.dy
        reach += 360 * other.is_in_degrees
        return 64 * math.ulp(reach) / min(other.dx, other.dy)

    def places(self, rows: Array, cols: Array) -> Array:
        """The centres of the terrain's cells, as a row and a column of the other grid.

        Those count from its north-west corner, and are NaN where there is no such place.
        Columns may be off by a `period`. A centre on an edge goes to the south or the east.
        """
        terrain, other = self.terrain, self.other
        x = terrain.west + (cols.ravel() + 0.5) * terrain.dx
        y = terrain.north - (rows.ravel() + 0.5) * terrain.dy
        points = np.array([x, y])
        if terrain.is_on_globe == other.is_on_globe:
            points *= _in_units(terrain)
            points = self._projected(points) / _in_units(other)
        places = [(other.north - points[1]) / other.dy, (points[0] - other.west) / other.dx]
        return np.reshape(places, (2, *rows.shape)) + self._rounding

    def _projected(self, points: Array) -> Array:
        if not self.is_projected:
            return points
        from thalweg.grid import projection

        with projection.explained("the terrain", f"that of {self.name}"):
            return projection.transformed(self.terrain.wkt or "", self.other.wkt or "", points)

    @property
    def is_same_grid(self) -> bool:
        """Whether each cell of the terrain is that of the other grid in its row and column."""
        if self.terrain.shape != self.other.shape:
            return False
        edges = np.array(np.meshgrid(*(np.linspace(0, n, 3) for n in self.terrain.shape)))
        return bool((abs(self.places(*edges - 0.5) - edges) < TOLERANCE).all())
