"""Where a variable lies on the ground, and how large its cells are."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from thalweg.grid import crs
from thalweg.grid.ground import Ground
from thalweg.metadata import axes
from thalweg.metadata.axes import Axis
from thalweg.metadata.layout import Layout
from thalweg.metadata.variables import Variable, numbers

_PLAIN = "latitude_longitude"
_WGS84 = 6378137.0, 298.257223563
#: The attributes that hold a coordinate system, as well-known text or by any name.
_SYSTEMS = "crs_wkt", "spatial_ref", "esri_pe_string", "crs", "epsg_code", "proj4"


def wkt_of(text: str) -> str | None:
    """Well-known text, from that or from such as ``EPSG:32633``; None if it is no system."""
    if crs.is_wkt(text):
        return text
    with contextlib.suppress(ImportError, ValueError):
        import rasterio

        with rasterio.Env():
            name = f"EPSG:{text}" if text.isdigit() else text
            return rasterio.crs.CRS.from_user_input(name).to_wkt() or None
    return None


def system_of(variable: Variable) -> str | None:
    """The coordinate system that a variable, or its grid mapping, spells out."""
    in_gdal = variable.attrs.get("_CRS")
    own = {"crs_wkt": in_gdal.get("wkt")} if isinstance(in_gdal, Mapping) else {}
    for attrs in (axes.mapping(variable) or {}, own, variable.attrs):
        for text in (attrs.get(name) for name in _SYSTEMS):
            if text is not None and (wkt := wkt_of(str(text))):
                return wkt
    return None


def _ellipsoid(mapping: Mapping[str, Any]) -> tuple[float, float]:
    """The semi-major axis and the inverse flattening, from the CF conventions' attributes."""
    given = {key: float(value) for key, held in mapping.items() for value in numbers(held)[:1]}
    major = given.get("semi_major_axis") or given.get("earth_radius")
    if not major:
        return _WGS84
    minor = given.get("semi_minor_axis", major)
    from_axes = major / (major - minor) if minor < major else 0
    return major, given.get("inverse_flattening", from_axes)


def _with_units(ground: Ground, y: Axis, x: Axis) -> Ground:
    """The coordinates' own unit counts. The metre does not, as some tools always say it."""
    unit = x.unit or y.unit
    if unit is None or (ground.wkt is not None and crs.is_geographic(ground.wkt)):
        return ground
    if y.unit is not None and not y.unit.is_like(unit.meters):
        return replace(ground, irregularity="are in two different units")
    if ground.wkt is None:
        return ground if unit.meters == 1 else replace(ground, wkt=crs.local(unit))
    theirs = crs.meters_in_unit(ground.wkt)
    if unit.is_like(theirs):
        return ground
    if unit.meters == 1:
        assumed = (
            "says that x and y are in metres, but is taken in the unit of its coordinate system"
        )
        return replace(ground, assumed=assumed)
    return replace(ground, scale=unit.meters / theirs)


def ground_of(variable: Variable, layout: Layout, system: str | None) -> Ground:
    """Where a variable lies, in a coordinate system if one is known.

    One with no coordinates has cells of 1, and its south-west corner at 0.
    """
    irregularity = "are rotated or curved" if axes.is_askew(variable, layout.axes) else None
    if layout.axes is None:
        is_lost = "grid_mapping" in variable.attrs or "coordinates" in variable.attrs
        assumed = None
        if is_lost and not irregularity:
            assumed = "has lost its coordinates, and is taken to have cells of 1 m"
        return Ground(
            layout.grid, 0.0, float(layout.grid[0]), 1.0, 1.0, None, 1, irregularity, assumed
        )
    y, x = layout.axes
    # A single row or column has no spacing of its own.
    transform = axes.geotransform(variable) or [0.0] * 6
    dx = abs(x.step or transform[1] or y.step or 1)
    dy = abs(y.step or transform[5] or dx)
    west, north = float(x.values.min() - dx / 2), float(y.values.max() + dy / 2)
    if not (x.is_even and y.is_even):
        irregularity = "are not evenly spaced"
    mapping = axes.mapping(variable)
    assumed = None
    in_degrees = y.degrees and x.degrees
    if mapping is not None and mapping.get("grid_mapping_name") == _PLAIN:
        in_degrees = True
    if system is None and mapping is None and not (in_degrees or x.unit):
        assumed = "has lost its grid mapping, and is taken as metres"
    is_projected = (mapping or {}).get("grid_mapping_name", _PLAIN) != _PLAIN
    parameters = mapping or {} if system is None and (is_projected or x.is_rotated) else None
    if system is None and in_degrees:
        system = crs.globe(*_ellipsoid(mapping or {}))
    ground = Ground(
        layout.grid, west, north, dx, dy, system, 1, irregularity, assumed, parameters
    )
    return _with_units(ground, y, x)
