"""Real elevations that packages ship."""

from pathlib import Path

import numpy as np
from matplotlib import cbook
from scipy.io import netcdf_file

from thalweg.native.types import Array
from tools.session import Session

#: NOAA's ETOPO5, from Debian's ferret-datasets.
_ETOPO5 = "/usr/share/ferret-vis/data/etopo5.cdf"
#: Where the Jacksboro DEM lies, in degrees.
_NORTH, _WEST, _CELL = 36.7325, -84.4125, 3 / 3600


def jacksboro() -> Array:
    """The USGS DEM of the Jacksboro fault, in whole metres, from matplotlib."""
    return np.asarray(cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"])


def save_jacksboro(path: str | Path) -> None:
    """Make it a GeoTIFF."""
    import rasterio

    z, place = jacksboro(), rasterio.Affine(_CELL, 0, _WEST, 0, -_CELL, _NORTH)
    with rasterio.open(
        path, "w", "GTiff", *z.shape[::-1], 1, "EPSG:4326", place, z.dtype
    ) as file:
        file.write(z, 1)


def load_jacksboro(grass: Session) -> None:
    """Make it the map `elevation` of a project in degrees, and set the region to it."""
    z, north, west, size = jacksboro(), _NORTH, _WEST, _CELL
    south, east = north - size * z.shape[0], west + size * z.shape[1]
    grass.run("g.region", n=north, s=south, w=west, e=east, rows=z.shape[0], cols=z.shape[1])
    grass.put("elevation", z, region=False)


def etopo5() -> Array:
    """The globe at 5 minutes of arc, from the North Pole and from Greenwich, in metres."""
    with netcdf_file(_ETOPO5, mmap=False) as file:
        return np.asarray(file.variables["ROSE"][::-1], np.float32)


def load_south_america(grass: Session) -> None:
    """Make ETOPO5's land there the map `continent`, and set the region to it."""
    z = etopo5()[77 * 12 : 146 * 12, 278 * 12 : 326 * 12]
    half = 1 / 24
    grass.run("g.region", n=13 + half, s=-56 + half, w=-82 - half, e=-34 - half, res="0:05")
    grass.put("continent", np.where(z > 0, z, np.nan).astype(np.float32), region=False)
