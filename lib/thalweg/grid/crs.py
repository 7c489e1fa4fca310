"""The size of cells and the unit of heights, from a coordinate system in well-known text.

Either version of the text is read here, as the GRASS modules and the library load no PROJ.
"""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.frame import Unproject
from thalweg.grid.geometry import Geometry
from thalweg.grid.units import Unit, unit_named
from thalweg.native.types import Array

_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\w+)\s*[\[(]|([\])])|([^\s,"\[\]()]+)')
_HORIZONTAL = "PROJCS", "PROJCRS", "GEOGCS", "GEOGCRS", "GEODCRS", "LOCAL_CS", "ENGCRS"
_VERTICAL = "VERT_CS", "VERTCS", "VERTCRS"
_UNITS = "UNIT", "LENGTHUNIT", "ANGLEUNIT"


@dataclass
class _Node:
    """``KEYWORD[values, children]``."""

    keyword: str
    values: list[str] = field(default_factory=list)
    children: list["_Node"] = field(default_factory=list)

    def own(self, *keywords: str) -> list["_Node"]:
        """Its children of some kinds."""
        return [child for child in self.children if child.keyword in keywords]

    def anywhere(self, *keywords: str) -> Iterator["_Node"]:
        """The nodes of some kinds below it, in the order of the text."""
        for child in self.children:
            if child.keyword in keywords:
                yield child
            yield from child.anywhere(*keywords)

    def number(self, place: int) -> float:
        """One of its values."""
        try:
            return float(self.values[place])
        except (IndexError, ValueError):
            raise ThalwegError(f"The coordinate system has a damaged {self.keyword}") from None


@functools.lru_cache(maxsize=16)
def _parse(wkt: str) -> _Node:
    inside = [_Node("")]
    for quoted, keyword, closing, bare in _TOKEN.findall(wkt):
        if keyword:
            inside[-1].children.append(_Node(keyword.upper()))
            inside.append(inside[-1].children[-1])
        elif not closing:
            inside[-1].values.append(quoted or bare)
        elif len(inside) > 1:
            inside.pop()
    return inside[0]


def is_wkt(text: str) -> bool:
    """Whether a text describes a system of positions on the ground."""
    return any(_parse(text).anywhere(*_HORIZONTAL))


def _horizontal(wkt: str) -> _Node:
    """The system on the ground, without one for heights."""
    system = next(_parse(wkt).anywhere(*_HORIZONTAL), None)
    if system is None:
        raise ThalwegError(f"The coordinate system {wkt[:40]}... is not that of a map")
    return system


def _unit_of(system: _Node) -> _Node | None:
    """The unit of a system's first axis."""
    first_axis = [unit for axis in system.own("AXIS")[:1] for unit in axis.own(*_UNITS)]
    return next(iter(first_axis or system.own(*_UNITS)), None)


def is_geographic(wkt: str) -> bool:
    """Whether coordinates are longitudes and latitudes."""
    return _horizontal(wkt).keyword.startswith("GEO")


def is_local(wkt: str) -> bool:
    """Whether a system has no place on the globe."""
    return _horizontal(wkt).keyword in ("LOCAL_CS", "ENGCRS")


def meters_in_unit(wkt: str) -> float:
    """The metres in a unit of the coordinates of a system that is not geographic."""
    unit = _unit_of(_horizontal(wkt))
    return 1.0 if unit is None else unit.number(1)


@functools.lru_cache(maxsize=16)
def _vertical_unit(wkt: str | None) -> Unit | None:
    """The unit of a compound system's heights, or of a third axis."""
    root = _parse(wkt or "")
    units = [_unit_of(system) for system in root.anywhere(*_VERTICAL)]
    for system in list(root.anywhere(*_HORIZONTAL))[:1]:
        for axis in system.own("AXIS")[2:]:
            units += axis.own(*_UNITS) or [_unit_of(system)]
    for unit in filter(None, units):
        stated = Unit(unit.values[0], unit.number(1))
        named = unit_named(stated.name)
        # The text rounds a survey foot, which must not differ from one that is named.
        return named if named and named.is_like(stated.meters) else stated
    return None


def height_units(named: object, wkt: str | None) -> tuple[Unit, ...]:
    """What a raster says its heights are in: by its own unit, and by its coordinate system."""
    return tuple(filter(None, (unit_named(named), _vertical_unit(wkt))))


def geometry_of(wkt: str, dx: float, dy: float, north: float) -> Geometry:
    """The geometry of cells of `dx` by `dy`, on a grid whose top edge is at `north`."""
    system = _horizontal(wkt)
    if is_geographic(wkt):
        unit = _unit_of(system)
        if unit and not math.isclose(unit.number(1), math.radians(1), rel_tol=1e-6):
            raise ThalwegError("Longitudes and latitudes must be in degrees")
        geometry = Geometry(dx, dy, north)
    else:
        geometry = Geometry(dx, dy, meters=meters_in_unit(wkt))
    ellipsoid = next(system.anywhere("SPHEROID", "ELLIPSOID"), None)
    if ellipsoid is None:
        return geometry
    meters = next((unit.number(1) for unit in ellipsoid.own(*_UNITS)), 1.0)
    flattening = 1 / ellipsoid.number(2) if ellipsoid.number(2) else 0.0
    squared = 2 * flattening - flattening * flattening
    return replace(geometry, semi_major=ellipsoid.number(1) * meters, eccentricity2=squared)


def globe(semi_major: float, inverse_flattening: float) -> str:
    """Longitudes and latitudes on an ellipsoid, or with a flattening of 0 on a sphere."""
    is_wgs84 = (semi_major, inverse_flattening) == (6378137, 298.257223563)
    name, datum = ("WGS 84", "WGS_1984") if is_wgs84 else ("unknown", "unknown")
    ellipsoid = f'SPHEROID["{name}",{semi_major!r},{inverse_flattening!r}]'
    return (
        f'GEOGCS["{name}",DATUM["{datum}",{ellipsoid}],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433]' + ',AUTHORITY["EPSG","4326"]' * is_wgs84 + "]"
    )


def local(unit: Unit) -> str:
    """A system that has a unit, and no place."""
    name = unit.name.replace('"', "")
    return f'LOCAL_CS["unknown",UNIT["{name}",{unit.meters!r}]]'


def _base_of(projected: str) -> str:
    """The longitudes and latitudes of a projection in the first version of the text."""
    text = projected[projected.index("GEOGCS[") :]
    depth = 0
    for mark in re.finditer(r'"[^"]*"|[][]', text):
        depth += {"[": 1, "]": -1}.get(mark[0], 0)
        if depth == 0:
            return text[: mark.end()]
    return text


def unprojection(wkt: str, scale: float = 1) -> Unproject | None:
    """The way from a projected system to its own longitudes and latitudes, by GDAL.

    Coordinates are multiplied by `scale` to be in the system's unit.
    """
    if not _horizontal(wkt).keyword.startswith("PROJ"):
        return None

    def unproject(east: Array, north: Array) -> tuple[Array, Array]:
        try:
            from rasterio.crs import CRS
            from rasterio.warp import transform

            projected = CRS.from_wkt(wkt)
            base = CRS.from_wkt(_base_of(projected.to_wkt()))
            lon, lat = transform(projected, base, east * scale, north * scale)
        except Exception:  # Then nothing is known of the distortion.
            return east * np.nan, north * np.nan
        return np.array(lon), np.array(lat)

    return unproject
