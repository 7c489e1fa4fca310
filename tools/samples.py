"""Real elevations that packages ship."""

import numpy as np
from matplotlib import cbook
from scipy.io import netcdf_file

from thalweg.native.types import Array
from tools.session import Session

#: NOAA's ETOPO5, from Debian's ferret-datasets.
_ETOPO5 = "/usr/share/ferret-vis/data/etopo5.cdf"


def jacksboro() -> Array:
    """The USGS DEM of the Jacksboro fault, in whole metres, from matplotlib."""
    return np.asarray(cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"])


def load_jacksboro(grass: Session) -> None:
    """Make it the map `elevation` of a project in degrees, and set the region to it."""
    z, north, west, size = jacksboro(), 36.7325, -84.4125, 3 / 3600
    south, east = north - size * z.shape[0], west + size * z.shape[1]
    grass.run("g.region", n=north, s=south, w=west, e=east, rows=z.shape[0], cols=z.shape[1])
    grass.put("elevation", z, region=False)


def load_south_america(grass: Session) -> None:
    """Make ETOPO5's land there the map `continent`, and set the region to it."""
    with netcdf_file(_ETOPO5, mmap=False) as file:
        z = file.variables["ROSE"][::-1][77 * 12 : 146 * 12, 278 * 12 : 326 * 12]
    half = 1 / 24
    grass.run("g.region", n=13 + half, s=-56 + half, w=-82 - half, e=-34 - half, res="0:05")
    grass.put("continent", np.where(z > 0, z, np.nan).astype(np.float32), region=False)
