"""Opening the files that a user named, all on the grid of the main raster."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import rasterio

from thalweg.errors import ThalwegError, require
from thalweg.files import names
from thalweg.files.gathering import open_raster
from thalweg.files.outputs import Files
from thalweg.files.rasters import Choices, gdal
from thalweg.files.reading import FileSource
from thalweg.files.tiles import Tile, tiles_in
from thalweg.grid import crs
from thalweg.grid.frame import Points
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option
from thalweg.metadata.ground import wkt_of
from thalweg.schedule.progress import Listener

#: The endings of tables of points, which GDAL may take for grids; and of vector files.
_TABLES = "", ".csv", ".tsv", ".txt", ".dat", ".rdb"
_VECTORS = (
    ".gpkg",
    ".shp",
    ".geojson",
    ".json",
    ".fgb",
    ".kml",
    ".gml",
    ".gdb",
    ".sqlite",
    ".tab",
)


def _assigned(name: str | None) -> str | None:
    """The system that `--crs` names."""
    if name is None:
        return None
    if os.path.isfile(name):
        with open(name, errors="replace") as file:
            name = file.read(100_000)
    wkt = wkt_of(name.strip())
    require(wkt, f"--crs {name[:60]} is no coordinate system; give such as EPSG:32633")
    return wkt


def _opens_as_raster(name: str) -> bool:
    try:
        with gdal(""), rasterio.open(name):
            return True
    except (ThalwegError, UnicodeError):
        return False


def _kind_of(option: Option[Any], given: Sequence[str]) -> str:
    """Which of its kinds an option was given. In doubt it is the first."""
    if option.also is None or len(given) > 1:
        return option.kind
    path = names.split_layer(given[0])[0]
    ending = os.path.splitext(path.rstrip("/"))[1].lower()
    if option.kind != "raster":
        is_raster = ending not in (*_TABLES, *_VECTORS) and _opens_as_raster(given[0])
        return "raster" if is_raster else option.kind
    is_archive = ending == ".zip" and tiles_in(given[0], []) == [Tile(given[0])]
    may_be_vector = ending in (*_VECTORS, ".vrt") or is_archive
    return option.also if may_be_vector and not _opens_as_raster(given[0]) else option.kind


class Inputs:
    """The main raster, which `--band` and its kin are about, and an `Opener` for all."""

    def __init__(
        self, job: type[Job], given: Mapping[str, Any], outputs: Files, listener: Listener
    ) -> None:
        self._given = given
        self._outputs = outputs
        self._listener = listener
        self._key = next(name for name in (*job.either, "elevation") if given.get(name))
        self._warnings: list[str] = []
        self._has_table = False
        is_terrain = self._key == "elevation"
        require(is_terrain or not given["resample"], "Only an elevation can be resampled")
        choices = Choices(
            main=True,
            is_terrain=is_terrain,
            band=given["band"],
            nodata=given["nodata"],
            crs=_assigned(given["crs"]),
            resample=given["resample"],
        )
        self.main, files = open_raster(given[self._key], choices, self._warnings)
        outputs.check_input(files)
        label, irregularity = self.main.label, self.main.irregularity
        irregularity = (
            irregularity
            and f"The coordinates of {label} {irregularity}; warp it to a regular grid"
        )
        try:
            self.frame = replace(self.main.grid.frame(), irregularity=irregularity)
        except ThalwegError as error:
            raise ThalwegError(f"Cannot use the grid of {label}: {error}") from None

    def warn(self) -> None:
        """Say what had to be assumed, and what was left out."""
        label = self.main.label
        if self.main.grid.crs is None:
            self._warnings.append(
                f"{label} has no coordinate system; it is taken as metres. --crs assigns one"
            )
        elif self.main.assumed:
            self._warnings.append(f"{label} {self.main.assumed}")
        for name in () if self._has_table else ("encoding", "x_column"):
            if self._given.get(name):
                self._warnings.append(
                    f"{name}= has no effect without a file of points or lines"
                )
        for warning in self._warnings:
            self._listener.warning(warning)

    def _raster(self, key: str, given: Sequence[str]) -> FileSource:
        if key == self._key:
            return FileSource(self.main, main=True)
        raster, files = open_raster(
            given, Choices(is_terrain=key == "elevation"), self._warnings
        )
        self._outputs.check_input(files)
        cause = raster.grid.difference(self.main.grid)
        require(not cause, f"{raster.label} is not on the grid of {self.main.label}: {cause}")
        return FileSource(raster, main=False)

    def _shapes(self, key: str, kind: str, polygons: bool, path: str) -> Any:
        from thalweg.files import lines, points, text

        self._outputs.check_input([path])
        self._has_table = True
        x_column, y_column, encoding = map(
            self._given.get, ("x_column", "y_column", "encoding")
        )
        require(bool(x_column) == bool(y_column), "--x-column and --y-column go together")
        if encoding:
            text.check_encoding(encoding)
        system = self.main.grid.crs
        system = None if system is None or crs.is_local(system) else system
        where = f"--{key.replace('_', '-')} {path}", path, self.frame, system, self._listener
        if kind == "lines":
            return lines.read_lines(*where, encoding)
        hints = points.Hints(encoding, (x_column, y_column) if x_column and y_column else None)
        return points.read_places(*where, hints, polygons)

    def open(self, key: str, option: Option[Any], given: Any) -> Any:
        """See `Opener`."""
        if option.kind == "coordinates":
            return Points.at(self.frame, given[::2], given[1::2])
        paths = [given] if isinstance(given, str) else given
        if (kind := _kind_of(option, paths)) == "raster":
            return self._raster(key, paths)
        return self._shapes(key, kind, option.also == "raster", paths[0])
