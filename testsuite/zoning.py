"""A small routed terrain as files, and maps to lay on it."""

from typing import NamedTuple

import numpy as np
import pyproj
import rasterio
import xarray

import reference_zones as ref
import thalweg
from filing import save
from grassy import as_null
from terrains import terrain
from valley import rows_of

#: 24 by 30 km across the meridian of Greenwich, in the south of England.
CRS, PLACE, SHAPE = "EPSG:32630", rasterio.Affine(500, 0, 695_000, 0, -500, 5_680_000), (48, 60)
AREA = 500 * 500
STATS = "stats --direction d.tif --zones zones.tif --overwrite"


class Routed(NamedTuple):
    ways: np.ndarray
    zones: np.ndarray

    def table(self, values=None, classes=None):
        return ref.table(self.ways, self.zones, AREA, values, classes)

    def series_table(self, steps):
        return ref.series_table(self.ways, self.zones, AREA, steps)


def routed():
    """Write dem.tif, d.tif and zones.tif."""
    z = terrain(3, *SHAPE, "hills", "blobs")
    ways = thalweg.terraflow(z, "direction", sfd=True)["direction"]
    zones = thalweg.streams(direction=ways, input_format="power2", threshold=40)["catchment"]
    save("dem.tif", z, PLACE, CRS)
    tag = {"then": lambda file: file.update_tags(direction_format="power2")}
    save("d.tif", ways, PLACE, CRS, nodata=np.iinfo(ways.dtype).min, **tag)
    save("zones.tif", zones, PLACE, CRS, nodata=np.iinfo(zones.dtype).min)
    return Routed(ways, as_null(zones))


def on_terrain(cells, place, crs):
    return ref.sampled(cells, place, crs, SHAPE, PLACE, CRS)


def labelled(cells, place, crs, **coords):
    """Cells as a DataArray, with any steps first."""
    rows, cols = cells.shape[-2:]
    x = place.c + place.a * (np.arange(cols) + 0.5)
    y = place.f + place.e * (np.arange(rows) + 0.5)
    dims = ("time", "y", "x")[-cells.ndim :]
    attrs = {"crs": pyproj.CRS(crs).to_wkt()} if crs else {}
    return xarray.DataArray(cells, {"y": y, "x": x, **coords}, dims, attrs=attrs)


def read_csv(path):
    """Columns of floats, but for text and dates."""
    rows = rows_of(path)
    texts = "date", "id", "status"
    return {n: [r[n] if n in texts else float(r[n] or "nan") for r in rows] for n in rows[0]}
