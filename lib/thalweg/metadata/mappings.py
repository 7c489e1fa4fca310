"""Spelling out a projection that has only the parameters of the CF conventions."""

import contextlib
import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from thalweg.grid import crs
from thalweg.grid.ground import Ground
from thalweg.metadata import netcdf
from thalweg.transfer.netcdf_files import open_netcdf

#: The standard names of y and x.
_ROTATED = "grid_latitude", "grid_longitude"
_PROJECTED = "projection_y_coordinate", "projection_x_coordinate"


def _as_gdal_reads(mapping: Mapping[str, Any], in_degrees: bool) -> str | None:
    """GDAL knows those parameters only in a netCDF file, so it is shown a small one."""
    import rasterio

    roles = _ROTATED if in_degrees else _PROJECTED
    units = "degrees" if in_degrees else "m"
    with tempfile.TemporaryDirectory() as folder, netcdf.LOCK:
        path = os.path.join(folder, "mapping.nc")
        with open_netcdf(path, is_new=True) as file:
            for name, role in zip("yx", roles, strict=True):
                file.createDimension(name, 2)
                axis = file.createVariable(name, "f8", [name])
                axis.setncatts({"standard_name": role, "units": units, "axis": name.upper()})
                axis[:] = 0, 1
            file.createVariable("mapping", "i4").setncatts(mapping)
            file.createVariable("cells", "i4", ["y", "x"]).grid_mapping = "mapping"
        with rasterio.Env(), rasterio.open(path) as dataset:
            return dataset.crs.to_wkt() if dataset.crs else None


def spelled_out(ground: Ground) -> Ground:
    """A ground with the system of its `mapping`, or with none if that cannot be read."""
    if ground.mapping is None:
        return ground
    mapping = {key: value for key, value in ground.mapping.items() if key[0] != "_"}
    in_degrees = ground.is_in_degrees
    meters = 1.0 if in_degrees or ground.wkt is None else crs.meters_in_unit(ground.wkt)
    system = None
    with contextlib.suppress(ImportError, OSError, ValueError, TypeError):
        for offset in mapping.keys() & {"false_easting", "false_northing"}:
            mapping[offset] = meters * float(mapping[offset])  # In the coordinates' unit.
        if mapping.get("grid_mapping_name", "geostationary") != "geostationary":  # Angles.
            system = _as_gdal_reads(mapping, in_degrees)
    return replace(ground, wkt=system, scale=meters, mapping=None)
