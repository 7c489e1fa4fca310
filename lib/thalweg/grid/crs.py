"""The size of cells, from a coordinate system in well-known text of either version."""

import math
import re
from dataclasses import replace

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.frame import Unproject
from thalweg.grid.geometry import Geometry
from thalweg.native.types import Array

_NUMBER = r"\s*([-+\d.eE]+)\s*"
_NAME = r'\s*"(?:[^"]|"")*"\s*'


def _horizontal(wkt: str) -> tuple[str, str]:
    """The keyword and text of the system on the ground, without one for heights."""
    found = re.search(r"\b(PROJCS|PROJCRS|GEOGCS|GEOGCRS|GEODCRS|LOCAL_CS|ENGCRS)\[", wkt)
    if found is None:
        raise ThalwegError(f"The coordinate system {wkt[:40]}... is not that of a map")
    text, depth = wkt[found.start() :], 0
    for mark in re.finditer(r'"[^"]*"|[][]', text):
        depth += {"[": 1, "]": -1}.get(mark[0], 0)
        if depth == 0:
            return found[1], text[: mark.end()]
    return found[1], text


def is_geographic(wkt: str) -> bool:
    """Whether coordinates are longitudes and latitudes."""
    return _horizontal(wkt)[0].startswith("GEO")


def geometry_of(wkt: str, dx: float, dy: float, north: float) -> Geometry:
    """The geometry of cells of `dx` by `dy`, on a grid whose top edge is at `north`."""
    text = _horizontal(wkt)[1]
    if is_geographic(wkt):
        units = re.findall(rf"\b(?:ANGLE)?UNIT\[{_NAME},{_NUMBER}", text)
        if units and not math.isclose(float(units[-1]), math.radians(1), rel_tol=1e-6):
            raise ThalwegError("Longitudes and latitudes must be in degrees")
        geometry = Geometry(dx, dy, north)
    else:
        units = re.findall(rf"\b(?:LENGTH)?UNIT\[{_NAME},{_NUMBER}", text)
        geometry = Geometry(dx, dy, meters=float(units[-1]) if units else 1.0)
    if found := re.search(rf"(?:SPHEROID|ELLIPSOID)\[{_NAME},{_NUMBER},{_NUMBER}", text):
        flattening = 1 / float(found[2]) if float(found[2]) else 0.0
        squared = 2 * flattening - flattening * flattening
        geometry = replace(geometry, semi_major=float(found[1]), eccentricity2=squared)
    return geometry


def unprojection(wkt: str) -> Unproject | None:
    """The way from a projected system to its own longitudes and latitudes, by GDAL."""
    if not _horizontal(wkt)[0].startswith("PROJ"):
        return None

    def unproject(east: Array, north: Array) -> tuple[Array, Array]:
        try:
            from rasterio.crs import CRS
            from rasterio.warp import transform

            projected = CRS.from_wkt(wkt)
            globe = CRS.from_wkt(_horizontal(projected.to_wkt().partition("PROJCS[")[2])[1])
            lon, lat = transform(projected, globe, east, north)
        except Exception:  # Then nothing is known of the distortion.
            return east * np.nan, north * np.nan
        return np.array(lon), np.array(lat)

    return unproject
