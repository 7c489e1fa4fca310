"""What an array says of itself: which values are NULL, and where its cells lie.

This reads xarray's, Zarr's and netCDF4's arrays alike, by the CF conventions and by what
GDAL writes, without importing any of them.
"""

import base64
import contextlib
import os
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.native.types import Array

_NULL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
#: Names and standard names of the two axes; those that start with l are in degrees.
_AXES = {
    "x": ("x", "lon", "long", "longitude", "east", "easting", "projection_x_coordinate"),
    "y": ("y", "lat", "latitude", "north", "northing", "projection_y_coordinate"),
}
_METERS = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0}
_METERS |= {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}
#: No sum or height is as low; a Zarr array that starts with such a value means NULL by it.
_SENTINEL = -9999


def library_of(array: Any) -> str:
    """The package that an array's type is from."""
    return type(array).__module__.partition(".")[0]


def attributes(array: Any) -> Mapping[str, Any]:
    """An array's metadata."""
    if library_of(array) == "netCDF4":
        return {name: array.getncattr(name) for name in array.ncattrs()}
    return dict(getattr(array, "attrs", {}))


def _dimensions(array: Any) -> tuple[Any, ...]:
    if library_of(array) == "zarr":
        named = getattr(getattr(array, "metadata", None), "dimension_names", None)
        return tuple(named or attributes(array).get("_ARRAY_DIMENSIONS", ()))
    return tuple(getattr(array, "dimensions", None) or getattr(array, "dims", ()))


def zarr_folder(array: Any) -> str | None:
    """The folder of a Zarr array that is on a local disk."""
    root = getattr(array.store, "root", None) or getattr(array.store, "path", None)
    return os.path.join(root, array.path).rstrip(os.sep) if root else None


def _sibling(array: Any, name: Any) -> Any:
    """The variable of that name which is stored with an array, or None."""
    with contextlib.suppress(KeyError, OSError, ValueError, TypeError):
        match library_of(array):
            case "xarray":
                # Asked for a dimension with no coordinates, xarray would make some up.
                return dict(array.coords).get(name)
            case "netCDF4":
                return array.group().variables[name]
            case "zarr":
                import zarr

                if array.path:
                    path = os.path.dirname(array.path) + f"/{name}"
                    return zarr.open_array(array.store, mode="r", path=path)
                if folder := zarr_folder(array):
                    return zarr.open_array(f"{os.path.dirname(folder)}/{name}", mode="r")
    return None


def _numbers(value: Any) -> list[Any]:
    if isinstance(value, str):
        try:
            return [float(value)]
        except ValueError:  # xarray keeps a float in Zarr's JSON as base 64.
            with contextlib.suppress(ValueError, struct.error):
                return list(struct.unpack("<d", base64.b64decode(value)))
            return []
    return [number for number in np.ravel(value).tolist() if isinstance(number, int | float)]


def null_values(array: Any) -> list[Any]:
    """The stored values that an array declares to be NULL."""
    if library_of(array) == "netCDF4" and array.mask:
        return []  # It masks them as it is read.
    found = attributes(array)
    values = [n for name in _NULL_ATTRIBUTES if name in found for n in _numbers(found[name])]
    if library_of(array) == "zarr" and not values and array.fill_value is not None:
        # GDAL and xarray name the dimensions. In format 3 they must give some fill value,
        # which is then 0; and one that anyone else gave is only what an array starts with.
        named, optional = bool(_dimensions(array)), "_ARRAY_DIMENSIONS" in found
        if (
            optional
            or (named and array.fill_value != 0)
            or float(array.fill_value) <= _SENTINEL
        ):
            return _numbers(array.fill_value)
    return values


def packing(array: Any) -> tuple[float, float]:
    """The scale and offset that turn stored values into real ones."""
    found = attributes(array)
    scale, offset = found.get("scale_factor", 1), found.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


@dataclass(frozen=True)
class Axis:
    """The coordinates of the centres of cells along one dimension."""

    #: Its place in the array's shape.
    number: int
    values: Array
    degrees: bool
    meters: float
    #: How far the type in which they were stored may have moved them.
    rounding: float

    @property
    def step(self) -> float:
        """The mean distance from one to the next, with its sign; 0 if there is only one."""
        return float(self.values[-1] - self.values[0]) / max(1, self.values.size - 1)

    @property
    def is_even(self) -> bool:
        """Whether they are evenly spaced."""
        even = self.values[0] + self.step * np.arange(self.values.size)
        return bool(abs(self.values - even).max() <= abs(self.step) / 50 + self.rounding)


def _role(name: str, found: Mapping[str, Any]) -> tuple[str | None, bool]:
    """Whether a coordinate is x or y, and whether it is in degrees."""
    units = str(found.get("units", "")).lower()
    words = [
        str(word).lower() for word in (found.get("standard_name"), found.get("axis"), name)
    ]
    words.append(units.partition("_")[2])
    for word in words:
        for role, names in _AXES.items():
            if word in names:
                return role, word.startswith("l") or units.startswith("degree")
    return None, False


def axes(array: Any) -> tuple[Axis, Axis] | None:
    """An array's y and x, if it has coordinates for both."""
    found = {}
    for number, name in enumerate(_dimensions(array)):
        if (variable := _sibling(array, name)) is None:
            continue
        metadata, stored = attributes(variable), np.asarray(variable[...])
        role, degrees = _role(str(name), metadata)
        if role and stored.dtype.kind in "iuf" and stored.shape == (array.shape[number],):
            values = stored.astype(np.float64)
            if degrees and role == "x" and (abs(np.diff(values)) > 180).any():
                values = np.unwrap(values, period=360)
            meters = _METERS.get(str(metadata.get("units")).lower().removesuffix("s"), 1.0)
            rounding = 2 * float(np.spacing(abs(stored).max())) * (stored.dtype.kind == "f")
            found[role] = Axis(number, values, degrees, meters, rounding)
    return (found["y"], found["x"]) if len(found) == 2 else None


def mapping(array: Any) -> Mapping[str, Any]:
    """The attributes that describe an array's coordinate system."""
    own = attributes(array)
    named = own.get("grid_mapping") or getattr(array, "encoding", {}).get("grid_mapping")
    for name in filter(None, (named, "spatial_ref", "crs")):
        if (variable := _sibling(array, name)) is not None:
            return attributes(variable)
    in_gdal = own.get("_CRS")
    return {"crs_wkt": in_gdal.get("wkt")} if isinstance(in_gdal, Mapping) else {}
