"""The current region as a frame, and coordinates as GRASS's users write them."""

import contextlib
import os
from ctypes import byref, c_double, c_void_p

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import clib
from thalweg.gis.helper import Helper, Link
from thalweg.grid.frame import Frame, Points
from thalweg.grid.geometry import Geometry
from thalweg.native.types import Array

_XY, _LATITUDE_LONGITUDE = 0, 3
_FORWARD = 1


def _in_helper(link: Link, east: Array, north: Array) -> Array:
    gis = clib.gis()
    projection = clib.projection()
    gis.G_get_projinfo.restype = gis.G_get_projunits.restype = c_void_p
    ours, degrees, transform = (clib.structure() for _ in range(3))
    lonlat = np.full((2, east.size), np.nan)
    keys = c_void_p(gis.G_get_projinfo()), c_void_p(gis.G_get_projunits())
    if not all(keys) or projection.pj_get_kv(ours, *keys) < 0:
        return lonlat
    if projection.GPJ_init_transform(ours, degrees, transform) < 0:
        return lonlat
    for i, (x, y) in enumerate(zip(map(c_double, east), map(c_double, north), strict=True)):
        point = byref(x), byref(y), None
        if projection.GPJ_transform(ours, degrees, transform, _FORWARD, *point) >= 0:
            lonlat[:, i] = x.value, y.value
    return lonlat


def _unproject(east: Array, north: Array) -> tuple[Array, Array]:
    """A helper of its own does this, as an error in the library would end the process."""
    with contextlib.suppress(ThalwegError, OSError), contextlib.closing(Helper([])) as helper:
        lon, lat = helper.call(_in_helper, east, north)
        return lon, lat
    return east * np.nan, north * np.nan


def frame_of(region: clib.Region) -> Frame:
    """A region, with the project's units and ellipsoid."""
    axis = c_double()
    squared = c_double()
    clib.gis().G_get_ellipsoid_parameters(byref(axis), byref(squared))
    degrees = region.proj == _LATITUDE_LONGITUDE
    meters = 1.0 if degrees else clib.gis().G_database_units_to_meters_factor() or 1.0
    north = region.north if degrees else None
    size = Geometry(region.ew_res, region.ns_res, north, meters, axis.value, squared.value)
    unproject = None if degrees or region.proj == _XY else _unproject
    return Frame(region.rows, region.cols, size, region.west, region.north, unproject)


def _scan(text: str, function: str, projection: int) -> float:
    with contextlib.suppress(ValueError):
        return float(text)
    value = c_double()
    if not getattr(clib.gis(), function)(os.fsencode(text), byref(value), projection):
        raise ValueError
    return value.value


def read_coordinates(text: str, region: clib.Region, frame: Frame) -> Points:
    """Points from pairs of numbers, or of degrees, minutes and seconds."""
    words = text.split(",")
    try:
        if len(words) % 2:
            raise ValueError
        east = [_scan(word, "G_scan_easting", region.proj) for word in words[::2]]
        north = [_scan(word, "G_scan_northing", region.proj) for word in words[1::2]]
    except ValueError:
        raise ThalwegError(f"coordinates={text} is not pairs of east and north") from None
    return Points.at(frame, east, north)
