"""A grid together with its coordinate system."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from thalweg.grid import crs
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.grid.units import Unit

#: The part of a cell by which two grids may differ, and yet be the same.
TOLERANCE = 0.01


@dataclass(frozen=True)
class Ground:
    """A north-up grid, in the unit of its own coordinates."""

    shape: tuple[int, int]
    west: float
    north: float
    dx: float
    dy: float
    #: Its coordinate system, and how many of that system's units are in one of the
    #: coordinates'.
    wkt: str | None = None
    scale: float = 1
    #: Why its cells have no one size, if they have none: what its coordinates are.
    irregularity: str | None = None
    #: What had to be assumed of it, as the rest of a sentence.
    assumed: str | None = None
    #: The CF parameters of its true system, if `wkt` has only the size of its cells.
    mapping: Mapping[str, Any] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, frame: Frame) -> "Ground":
        """Where a frame lies, in a system that has no more than its unit or its ellipsoid."""
        size = frame.geometry
        system = None
        if size.north is not None:
            flattening = 1 - (1 - size.eccentricity2) ** 0.5
            system = crs.globe(size.semi_major, flattening and round(1 / flattening, 9))
        elif size.meters != 1:
            system = crs.local(Unit("unknown", size.meters))
        return cls(frame.shape, frame.west, frame.north, size.dx, size.dy, system)

    @property
    def is_on_globe(self) -> bool:
        """Whether its coordinate system gives it a place."""
        return self.wkt is not None and not crs.is_local(self.wkt)

    @property
    def is_in_degrees(self) -> bool:
        """Whether its coordinates are longitudes and latitudes."""
        return self.wkt is not None and crs.is_geographic(self.wkt)

    def frame(self) -> Frame:
        """The same for a job. Without a coordinate system it is in metres."""
        if self.wkt is None:
            return Frame(*self.shape, Geometry(self.dx, self.dy), self.west, self.north)
        size = crs.geometry_of(self.wkt, self.dx, self.dy, self.north)
        size = replace(size, meters=size.meters * self.scale)
        unproject = crs.unprojection(self.wkt, self.scale)
        return Frame(*self.shape, size, self.west, self.north, unproject)
