"""Opening a raster file: its grid, its NULL, and what makes it unfit."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
import rasterio.warp
from rasterio.enums import ColorInterp, MaskFlags

from thalweg.api.layout import Layout
from thalweg.errors import ThalwegError, require
from thalweg.grid import crs
from thalweg.grid.formats import FORMAT_TAG, FORMATS
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.store.recut import Window
from thalweg.transfer.nulls import Decoder

#: The bytes of GDAL's cache. Whole blocks are read and written, so it needs few.
GDAL_CACHE = 8 << 20
#: The part of a cell by which two grids may differ.
TOLERANCE = 0.01


def cause_of(error: BaseException) -> str:
    """What GDAL said first, on one line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(getattr(error, "strerror", None) or error).split())


@contextlib.contextmanager
def gdal(failure: str) -> Iterator[None]:
    """Use GDAL on this thread; its errors become one that starts with `failure`."""
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # We say that.
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", GDAL_CACHE)
    try:
        # Listing a folder of tiles for each of them would take longer than reading it.
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE"):
            yield
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError, OSError) as error:
        raise ThalwegError(f"{failure}: {cause_of(error)}") from None


@dataclass(frozen=True)
class Grid:
    """Where a file's cells lie, in the file's own order."""

    shape: tuple[int, int]
    transform: Any
    #: The coordinate system as well-known text.
    crs: str | None

    @property
    def layout(self) -> Layout:
        """How the file lies on a north-up grid. One with no place at all is north up."""
        t = self.transform
        return Layout(self.shape, 0, 1, t.e > 0 and not t.is_identity, t.a < 0)

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        t = self.transform
        west, east = sorted((t.c, t.c + t.a * self.shape[1]))
        south, north = sorted((t.f, t.f + t.e * self.shape[0]))
        return west, south, east, north

    def stored(self, window: Window) -> Any:
        """A window of the north-up grid as one of the file."""
        return rasterio.windows.Window.from_slices(*self.layout.mirrored(*window))

    def frame(self) -> Frame:
        """The north-up grid; without a coordinate system it is in metres."""
        west, _, _, north = self.edges
        dx, dy = abs(self.transform.a), abs(self.transform.e)
        if self.crs is None:
            return Frame(*self.shape, Geometry(dx, dy), west, north)
        size = crs.geometry_of(self.crs, dx, dy, north)
        return Frame(*self.shape, size, west, north, crs.unprojection(self.crs))

    def is_near(self, mine: Any, theirs: Any) -> bool:
        """Whether coordinates are the same, but for rounding."""
        cell = min(abs(self.transform.a), abs(self.transform.e))
        return bool(np.allclose(mine, theirs, rtol=0, atol=TOLERANCE * cell))

    def shares_crs(self, other: "Grid") -> bool:
        """Whether coordinates mean the same in both; one system has many spellings."""
        if self.crs == other.crs or None in (self.crs, other.crs):
            return True
        corners = self.edges[::2], self.edges[1::2]
        with contextlib.suppress(ThalwegError), gdal(""):
            return self.is_near(rasterio.warp.transform(self.crs, other.crs, *corners), corners)
        return False

    def difference(self, other: "Grid") -> str | None:
        """Why it is another grid, if it is."""
        if not self.shares_crs(other):
            return "its coordinate system differs"
        if self.shape != other.shape:
            return "it has {} rows and {} columns, not {} and {}".format(
                *self.shape, *other.shape
            )
        if not self.is_near(self.edges, other.edges):
            mine, theirs = (" ".join(f"{e:.10g}" for e in g.edges) for g in (self, other))
            return f"its edges are {mine}, not {theirs}"
        return None


@dataclass(frozen=True)
class Raster:
    """One band of something that GDAL opens. It holds no handle, so it can go anywhere."""

    label: str
    path: str
    band: int
    grid: Grid
    decoder: Decoder
    #: Whether it has a mask, besides any value for NULL.
    masked: bool
    #: The least rows and columns that are worth reading at once.
    block: tuple[int, int]
    format: str | None
    #: The unit of its values, if it names one.
    units: str


def _choose_band(dataset: Any, label: str, band: int | None, main: bool) -> int:
    if not dataset.count:
        first = next(iter(dataset.subdatasets), None)
        require(first, f"{label} has no raster in it")
        names = ", ".join(name.rpartition(":")[2] for name in dataset.subdatasets[:8])
        raise ThalwegError(f"{label} has several rasters ({names}); name one, as in {first}")
    if band is not None:
        require(band <= dataset.count, f"{label} has no band {band}, only {dataset.count}")
        return band
    count = dataset.count - (dataset.colorinterp[1:] == (ColorInterp.alpha,))
    advice = "--band" if main else f"a name such as vrt://{dataset.name}?bands=1"
    require(count == 1, f"{label} has {dataset.count} bands; choose one with {advice}")
    return 1


def _check_whole(dataset: Any, label: str) -> None:
    """These formats have no compression, and GDAL reads what is missing from them as 0."""
    path = next(iter(dataset.files), "")
    if dataset.driver not in ("ENVI", "netCDF") or not os.path.isfile(path):
        return
    with open(path, "rb") as file:
        start = file.read(3)
    if start == b"CDF" or (dataset.driver == "ENVI" and start[:2] != b"\x1f\x8b"):
        least = (
            dataset.height * dataset.width * sum(np.dtype(t).itemsize for t in dataset.dtypes)
        )
        size = os.path.getsize(path)
        require(size >= least, f"{label} is cut short: it has {size} bytes of {least}")


def _grid_of(dataset: Any, label: str) -> Grid:
    t, (rows, cols) = dataset.transform, dataset.shape
    upright = abs(t.b) * rows < TOLERANCE * abs(t.a) and abs(t.d) * cols < TOLERANCE * abs(t.e)
    require(upright, f"{label} is a rotated grid; warp it north up first")
    require(
        not t.is_identity or not (dataset.gcps[0] or dataset.rpcs),
        f"{label} is placed by control points; warp it to a regular grid first",
    )
    return Grid((rows, cols), t, dataset.crs.to_wkt() if dataset.crs else None)


def inspect(
    label: str, path: str, main: bool = False, band: int | None = None, nodata: Any = None
) -> tuple[Raster, list[str]]:
    """A raster and the files that it is made of. `nodata` overrides its own."""
    with gdal(f"Cannot read {label}"), rasterio.open(path) as dataset:
        band = _choose_band(dataset, label, band, main)
        _check_whole(dataset, label)
        i, kind = band - 1, dataset.dtypes[band - 1]
        require("complex" not in kind, f"{label} must hold real numbers, not {kind}")
        null = dataset.nodatavals[i] if nodata is None else nodata
        named = (dataset.tags() | dataset.tags(band)).get(FORMAT_TAG)
        found = Raster(
            label,
            path,
            band,
            _grid_of(dataset, label),
            Decoder.of(kind, [null], dataset.scales[i], dataset.offsets[i]),
            not {MaskFlags.all_valid, MaskFlags.nodata} & {*dataset.mask_flag_enums[i]},
            # A VRT's own blocks say nothing of its files'.
            (512, 2048) if dataset.driver == "VRT" else dataset.block_shapes[i],
            named if named in FORMATS else None,
            dataset.units[i] or "",
        )
        return found, [path, *dataset.files]
