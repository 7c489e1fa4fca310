"""Bringing coordinates into a raster's system, and finding why they miss the raster."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from rasterio.crs import CRS

from thalweg.grid import projection
from thalweg.grid.frame import Frame
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener

WGS84 = "EPSG:4326"


def _are_degrees(x: Array, y: Array) -> Array:
    """Which points can be longitudes and latitudes."""
    return (abs(x) <= 360) & (abs(y) <= 90)


@dataclass(frozen=True)
class Reprojector:
    """The way from one file's coordinates to those of a raster."""

    label: str
    frame: Frame
    #: The raster's system, and the file's; None is the raster's own.
    crs: str | None
    source: str | None

    @classmethod
    def of_features(
        cls, label: str, frame: Frame, crs: str | None, source: str | None, listener: Listener
    ) -> "Reprojector":
        """For a vector file, with a warning if just one of the two has a system."""
        if crs and not source:
            listener.warning(f"{label} has no coordinate system; it is taken as the raster's")
        if source and not crs:
            listener.warning(
                f"The raster has no coordinate system, so {label} is not reprojected"
            )
        return cls(label, frame, crs, source if crs else None)

    @property
    def takes_degrees(self) -> bool:
        """Whether the file's coordinates should be longitudes and latitudes."""
        if self.source is None:
            return self.frame.geometry.north is not None
        system = CRS.from_user_input(self.source)
        return bool(system.is_geographic) and system.units_factor[0].lower() != "grad"

    def __call__(self, x: Array, y: Array) -> Array:
        """A row of eastings and one of northings, with NaN for a point that has none."""
        points = np.array([x, y], float)
        with projection.explained(self.label, "the raster's"):
            good = _are_degrees(x, y) if self.takes_degrees else np.isfinite(points).all(0)
            if self.source and self.crs and good.any():
                points[:, good] = projection.transformed(self.source, self.crs, points[:, good])
        return np.where(good & np.isfinite(points).all(0), points, np.nan)

    def reason(self, x: Array, y: Array, hits: Callable[[Array], bool]) -> str:
        """Why coordinates most likely miss the raster; `hits` tests those of `__call__`."""
        degrees = self.takes_degrees
        if hits(self(y, x)):
            return f"{'longitude and latitude' if degrees else 'x and y'} seem to be swapped"
        if degrees and (hits(self(-x, y)) or hits(self(x, -y)) or hits(self(-x, -y))):
            return "a sign seems to be wrong: west and south are negative"
        small = (_are_degrees(x, y) | _are_degrees(y, x))[np.isfinite(x) & np.isfinite(y)]
        if not degrees and small.all():
            return (
                "the coordinates seem to be degrees, but the raster is projected; name the "
                "columns lon and lat, or give a vector file its true coordinate system"
            )
        if degrees and not small.any():
            return "the coordinates should be degrees, but seem to be projected"
        west = self.frame.west
        north = self.frame.north
        size = self.frame.geometry
        east = west + self.frame.cols * size.dx
        south = north - self.frame.rows * size.dy
        return (
            "they may be in another coordinate system, or of another place; the raster spans "
            f"x={west:.9g} to {east:.9g} and y={south:.9g} to {north:.9g}"
        )
