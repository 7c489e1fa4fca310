"""Opening what a user gives to a flow, be it a file, an array or a raster, and where it lies.

GDAL is imported only once a file is involved.
"""

import functools
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from thalweg.api.places import Locator
from thalweg.api.sources import ArraySource, as_array
from thalweg.errors import require
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.grid.ground import Ground
from thalweg.metadata.layout import Layout
from thalweg.transfer.source import Source

if TYPE_CHECKING:
    from thalweg.files.rasters import Grid


@dataclass(frozen=True)
class Site:
    """Where a map lies, and how its rows and columns are ordered."""

    name: str
    frame: Frame
    layout: Layout
    #: Its own coordinates and their system, which a user's `geometry` does not change.
    place: "Ground | Grid"
    geometry: Geometry | None
    #: The names and coordinates of its two dimensions, if it is a DataArray.
    labels: tuple[tuple[Any, ...], Any] | None = None

    @property
    def system(self) -> str | None:
        """Its coordinate system, as well-known text."""
        return self.place.wkt if isinstance(self.place, Ground) else self.place.crs

    @property
    def ground(self) -> Ground:
        """Its `place`, north up."""
        return self.place if isinstance(self.place, Ground) else self.place.ground

    @property
    def has_coordinates(self) -> bool:
        """Whether it is a file, or an array that says where it lies."""
        return not isinstance(self.place, Ground) or self.layout.axes is not None

    @property
    def locator(self) -> Locator:
        """Puts a user's points and lines on it."""
        return Locator(self.frame, self.layout, self.geometry or Geometry())

    @functools.cached_property
    def grid(self) -> "Grid":
        """The grid of a file that lies there."""
        import rasterio

        from thalweg.files.rasters import Grid

        place = self.place
        if isinstance(place, Grid):
            return place
        parts = place.dx, 0, place.west, 0, -place.dy, place.north
        return Grid(place.shape, rasterio.Affine(*np.multiply(parts, place.scale)), place.wkt)

    def check_same(self, other: "Site") -> None:
        """Refuse a map on another grid. One with no coordinates need only have the shape."""
        unfit = f"{other.name} is not on the grid of {self.name}"
        shapes = f"its shape is {other.layout.flat_shape}, not {self.layout.flat_shape}"
        require(other.layout.grid == self.layout.grid, f"{unfit}: {shapes}")
        if not (self.has_coordinates and other.has_coordinates):
            return
        if isinstance(self.place, Ground) and isinstance(other.place, Ground):
            other.layout.check_matches(other.name, self.layout, self.name)
            is_same = self.system == other.system or other.grid.shares_crs(self.grid)
            require(is_same, f"{unfit}: its coordinate system differs")
        else:
            cause = other.grid.difference(self.grid)
            require(not cause, f"{unfit}: {cause}")


class Opened(NamedTuple):
    """An input, with the files behind it and what the user should know of it."""

    site: Site
    source: Source
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Openable:
    """An input that opens itself, as a `Raster` does."""

    def _open(self, name: str) -> Opened:
        raise NotImplementedError


class Reading(NamedTuple):
    """What a user has said of how to read an input."""

    nodata: float | None = None
    band: int | None = None
    crs: str | None = None
    resample: bool = False
    geometry: Geometry | None = None


def paths_in(given: Any) -> list[str] | None:
    """The names of one file or several; None for anything else."""
    several = given if isinstance(given, list | tuple) and given else [given]
    if all(isinstance(one, str | os.PathLike) for one in several):
        return [os.fspath(one) for one in several]
    return None


def files_of(array: Any) -> tuple[str, ...]:
    """The file that an array is read from, if it is."""
    path = getattr(array, "filename", None) or getattr(array, "encoding", {}).get("source")
    return (str(path),) if path else ()


def _open_files(paths: list[str], name: str, reading: Reading | None, is_first: bool) -> Opened:
    from thalweg.files import inputs

    warnings: list[str] = []
    source, files = inputs.open_source(paths, name, reading and reading._asdict(), warnings)
    raster = source.raster
    site = Site(raster.label, inputs.frame_of(raster), raster.grid.layout, raster.grid, None)
    warnings += inputs.assumptions(raster) if is_first else []
    return Opened(site, source, tuple(files), tuple(warnings))


def site_of(frame: Frame) -> Site:
    """The site of a job's region."""
    return Site("the region", frame, Layout(frame.shape, 0, 1), Ground.of(frame), None)


def _open_array(given: Any, name: str, reading: Reading, like: Site | None) -> Opened:
    array = as_array(given, name)
    source = ArraySource(array, name, None if like is None else like.layout, reading.nodata)
    layout = source.layout
    frame = source.frame(reading.geometry)
    place = source.ground if layout.axes else Ground.of(frame)
    labels = None
    if hasattr(array, "coords"):
        dims = tuple(array.dims[axis] for axis in sorted((layout.row_axis, layout.col_axis)))
        labels = dims, array.isel({dim: 0 for dim in array.dims if dim not in dims}).coords
    site = Site(name, frame, layout, place, reading.geometry, labels)
    return Opened(site, source, files_of(array))


def open_map(given: Any, name: str, reading: Reading | None, like: Site | None) -> Opened:
    """Open a map, on the grid `like` if there is one yet. A user may say how it is read."""
    said = reading or Reading()
    paths = paths_in(given)
    require(all(paths or ()), f"The name of the file for {name} is empty")
    for_files = said.band is not None or said.crs is not None or said.resample
    require(paths or not for_files, f"band, crs and resample are for files, and {name} is none")
    require(not paths or not said.geometry, "geometry is for arrays; a file has its own cells")
    if like is not None and hasattr(given, "height_units"):  # A job has opened it already.
        return Opened(like, given)
    if paths:
        opened = _open_files(paths, name, reading, like is None)
    elif isinstance(given, Openable):
        is_as_is = said.nodata is None and said.geometry is None
        require(is_as_is, f"{name} is a Raster, which has its own NULL and geometry")
        opened = given._open(name)
        opened = opened._replace(site=replace(opened.site, name=name))
    else:
        opened = _open_array(given, name, said, like)
    if like is not None:
        like.check_same(opened.site)
    if like is not None and isinstance(given, Openable):
        ours, theirs = ((s.frame.geometry.dx, s.frame.geometry.dy) for s in (like, opened.site))
        require(
            np.allclose(ours, theirs, rtol=1e-4, atol=0),
            f"{name} is not on the grid of {like.name}: its cells are {theirs}, not {ours}",
        )
    return opened
