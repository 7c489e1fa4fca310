"""One view of the metadata of xarray's, Zarr's and netCDF4's arrays; none is imported here."""

import base64
import contextlib
import os
import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thalweg.metadata import netcdf
from thalweg.native.types import Array
from thalweg.system import paths


@dataclass(frozen=True)
class Variable:
    """An array's metadata. A plain array has a shape and a type, and nothing else."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: From nothing to all its values; only coordinates are read so.
    read: Callable[[], Array]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[Hashable, ...] = ()
    #: The names of further variables that may be its coordinates.
    coordinates: Sequence[Hashable] = ()
    #: From a name to the variable that is stored with it, or None.
    sibling: Callable[[Any], "Variable | None"] = lambda name: None
    #: The attributes that its library has applied already, and the `dtype` before that.
    applied: Mapping[str, Any] = field(default_factory=dict)
    #: Whether its library masks all that the CF conventions call missing.
    masks_itself: bool = False
    #: Zarr's value for cells that were never written.
    fill_value: Any = None
    #: The netCDF file that it is from.
    netcdf_file: str | None = None


def library_of(array: Any) -> str:
    """The package that an array's type is from."""
    return type(array).__module__.partition(".")[0]


def numbers(value: Any) -> list[Any]:
    """The numbers in an attribute."""
    if isinstance(value, str):
        try:
            return [float(word) for word in value.replace(",", " ").split()]
        except ValueError:  # xarray keeps a float in Zarr's JSON as base 64.
            with contextlib.suppress(ValueError, struct.error):
                return list(struct.unpack("<d", base64.b64decode(value)))
            return []
    return [number for number in np.ravel(value).tolist() if isinstance(number, int | float)]


def named_coordinates(attrs: Mapping[str, Any]) -> list[str]:
    """The variables that the attribute `coordinates` lists."""
    return str(attrs.get("coordinates", "")).split()


def zarr_folder(array: Any) -> str | None:
    """The folder of a Zarr array that is on a local disk."""
    root = getattr(array.store, "root", None) or getattr(array.store, "path", None)
    return os.path.join(root, array.path).rstrip(os.sep) if root else None


def _of_zarr(array: Any) -> dict[str, Any]:
    def sibling(name: str) -> Variable | None:
        import zarr

        with contextlib.suppress(KeyError, OSError, ValueError, TypeError):
            if array.path:
                path = f"{os.path.dirname(array.path)}/{name}"
                return describe(zarr.open_array(array.store, mode="r", path=path))
            if folder := zarr_folder(array):
                return describe(zarr.open_array(f"{os.path.dirname(folder)}/{name}", mode="r"))
        return None

    attrs = dict(array.attrs)
    named = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return {
        "attrs": attrs,
        "dimensions": tuple(named or attrs.get("_ARRAY_DIMENSIONS", ())),
        "coordinates": named_coordinates(attrs),
        "sibling": sibling,
        "fill_value": array.fill_value,
    }


def _of_netcdf4(array: Any) -> dict[str, Any]:
    def sibling(name: str) -> Variable | None:
        group = array.group()
        while group is not None and name not in group.variables:
            group = group.parent
        return None if group is None else describe(group.variables[name])

    attrs = {name: array.getncattr(name) for name in array.ncattrs()}
    fields = {
        "attrs": attrs,
        "dimensions": array.dimensions,
        "coordinates": named_coordinates(attrs)
        or [name for name, other in array.group().variables.items() if other.ndim == 1],
        "sibling": sibling,
        "masks_itself": array.mask,
        "netcdf_file": array.group().filepath(paths.NARROW),
    }
    unpacking = [key for key in ("scale_factor", "add_offset", "_Unsigned") if key in attrs]
    if array.scale and unpacking:
        fields["applied"] = {"dtype": array.dtype} | {key: attrs.pop(key) for key in unpacking}
        first = array[(slice(0, 1),) * array.ndim]
        fields["dtype"] = first.dtype
    return fields


def _left_in_file(source: str, name: str) -> Variable | None:
    """xarray parts an array from its grid mapping, unless asked to keep the two together."""
    import xarray

    engine = "zarr" if os.path.isdir(source) else None
    # Any of its engines may fail, each in its own way. Then the mapping is unknown.
    with (
        contextlib.suppress(Exception),
        xarray.open_dataset(source, engine=engine, decode_cf=False) as file,
    ):
        return describe(file[name].load())
    return None


def _of_xarray(array: Any) -> dict[str, Any]:
    # Asked for a dimension with no coordinates, xarray itself would make some up.
    coords = dict(getattr(array, "coords", {}))
    applied = array.encoding
    source = str(applied.get("source", ""))

    def sibling(name: Any) -> Variable | None:
        if name in coords:
            return describe(coords[name].variable)
        is_named = name in (array.attrs.get("grid_mapping"), *named_coordinates(array.attrs))
        return _left_in_file(source, name) if is_named and os.path.exists(source) else None

    return {
        "attrs": dict(array.attrs),
        "dimensions": tuple(array.dims),
        "coordinates": [*coords, *named_coordinates(array.attrs)],
        "sibling": sibling,
        "applied": applied,
        "netcdf_file": source if netcdf.is_netcdf(source) else None,
    }


_READERS = {"zarr": _of_zarr, "netCDF4": _of_netcdf4, "xarray": _of_xarray}


def describe(array: Any) -> Variable:
    """The metadata of anything that has a shape and a type."""
    fields = {
        "shape": tuple(array.shape),
        "dtype": np.dtype(array.dtype),
        "read": lambda: np.asarray(array[...]),
    }
    library = "xarray" if hasattr(array, "encoding") else library_of(array)
    if library in _READERS:
        return Variable(**fields | _READERS[library](array))
    return Variable(**fields, attrs=dict(getattr(array, "attrs", {})))
