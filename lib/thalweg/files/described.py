"""netCDF and Zarr files, which are read by the library's rules and not by GDAL's.

GDAL finds the variable and spells out its coordinate system. Which way it lies, how large its
cells are and which of them are NULL all come from `thalweg.metadata`.
"""

import contextlib
import json
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import ThalwegError, require
from thalweg.files.rasters import Cells, Choices, GdalCells, Grid, RasterFile
from thalweg.grid.formats import FORMAT_TAG, FORMATS
from thalweg.grid.ground import Ground
from thalweg.metadata import netcdf
from thalweg.metadata.ground import ground_of, system_of
from thalweg.metadata.layout import Layout
from thalweg.metadata.values import decoder_of
from thalweg.metadata.variables import Variable, describe, named_coordinates
from thalweg.native.types import Array
from thalweg.store.recut import Window
from thalweg.transfer.netcdf_files import open_netcdf
from thalweg.transfer.panels import Fetch

#: The bytes of chunks that it keeps. Whole chunks are read, so it needs few.
_CHUNK_CACHE = 1 << 20


@contextlib.contextmanager
def netcdf_calls(path: str) -> Iterator[None]:
    """Use the netCDF library on this thread; its errors become one that names a file."""
    with netcdf.LOCK:
        try:
            yield
        except (RuntimeError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ThalwegError(f"Cannot read {path}, which is damaged: {cause}") from None


@contextlib.contextmanager
def netcdf_file(path: str) -> Iterator[Any]:
    """A file whose variables give their stored values."""
    with netcdf_calls(path):
        file = open_netcdf(path)
        file.set_auto_maskandscale(False)
    try:
        yield file
    finally:
        with netcdf.LOCK:
            file.close()


@contextlib.contextmanager
def netcdf_reader(path: str, name: str, cache: int) -> Iterator[Callable[[Any], Array]]:
    """From a key to a variable's stored values, keeping `cache` bytes of its chunks."""

    def read(key: Any) -> Array:
        with netcdf_calls(path):
            return variable[key]

    with netcdf_file(path) as file:
        with netcdf_calls(path):
            variable = file[name]
            if isinstance(variable.chunking(), list):
                variable.set_var_chunk_cache(cache)
        yield read


def netcdf_variables(group: Any) -> dict[str, Any]:
    """Those of a group and then of all below it, by their paths from there."""
    variables = dict(group.variables)
    for name, inner in group.groups.items():
        variables |= {f"{name}/{path}": one for path, one in netcdf_variables(inner).items()}
    return variables


@dataclass(frozen=True)
class _NetcdfCells:
    """See `Cells`."""

    path: str
    name: str
    #: How the band lies, and its index along every dimension but x and y.
    layout: Layout
    others: dict[int, int]
    block: tuple[int, int]
    masked = False

    @property
    def turned(self) -> tuple[bool, bool]:
        return self.layout.south_first, self.layout.east_first

    @contextlib.contextmanager
    def open(self) -> Iterator[Fetch]:
        def fetch(window: Window) -> tuple[Array, None, set[str]]:
            key = [
                self.others.get(axis, part)
                for axis, part in enumerate(self.layout.key(*window))
            ]
            return self.layout.to_grid(read(tuple(key))), None, set()

        with netcdf_reader(self.path, self.name, _CHUNK_CACHE) as read:
            yield fetch


def _one_band(
    variable: Variable, dataset: Any, label: str, choices: Choices
) -> tuple[Layout, dict[int, int]]:
    """How a band lies, and its index along the other dimensions, which count the bands."""
    layout, others = Layout.of_plane(variable, label)
    band = choices.band_among(math.prod(others.values()), label, dataset.name)
    indices = map(int, np.unravel_index(band - 1, list(others.values()))) if others else ()
    return layout, dict(zip(others, indices, strict=True))


def _grid_of(ground: Ground, dataset: Any) -> Grid:
    """In the unit of its coordinate system. Where GDAL agrees, its own numbers are kept."""
    cell = (ground.dx, -ground.dy)
    corner = (ground.west, ground.north)
    (dx, dy), (west, north) = np.multiply([cell, corner], ground.scale).tolist()
    ours = Grid(ground.shape, rasterio.Affine(dx, 0, west, 0, dy, north), ground.wkt)
    theirs = Grid(dataset.shape, dataset.transform, ground.wkt)
    return ours if dataset.transform.is_identity or theirs.difference(ours) else theirs


def _raster(
    variable: Variable, layout: Layout, cells: Cells, dataset: Any, label: str, choices: Choices
) -> RasterFile:
    kind = variable.dtype
    require(kind.kind in "biuf", f"{label} must hold real numbers, not {kind}")
    in_gdal = dataset.crs.to_wkt() if dataset.crs else None
    ground = ground_of(variable, layout, choices.crs or in_gdal or system_of(variable))
    grid = _grid_of(ground, dataset)
    if layout.axes is None:
        grid = Grid(layout.grid, dataset.transform, in_gdal)
    named = variable.attrs.get(FORMAT_TAG) or dataset.tags().get(FORMAT_TAG)
    return RasterFile(
        label,
        grid,
        decoder_of(variable, choices.nodata, instead=True),
        cells,
        named if named in tuple(FORMATS) else None,
        str(variable.attrs.get("units", "")),
        irregularity=ground.irregularity,
        assumed=ground.assumed,
    )


def _of_netcdf(dataset: Any, label: str, path: str, choices: Choices) -> RasterFile | None:
    file_path = next(iter(dataset.files), "")
    if not os.path.isfile(file_path):
        return None
    with netcdf_file(file_path) as file, netcdf_calls(label):
        name = path.rpartition(":")[2].strip('"')
        if path == file_path or "/" not in name:
            name = dataset.tags(1)["NETCDF_VARNAME"]
            array = next((v for v in netcdf_variables(file).values() if v.name == name), None)
        else:
            array = file[name]
        if array is None or array.ndim < 2:
            return None
        variable = describe(array)
        layout, others = _one_band(variable, dataset, label, choices)
        if layout.axes is None:  # GDAL takes such a file to start in the south.
            layout = replace(layout, south_first=True)
        chunks = array.chunking()
        if not isinstance(chunks, list):
            chunks = [1] * (array.ndim - 1) + [array.shape[-1]]
            chunks[max(layout.row_axis, layout.col_axis)] = max(layout.grid)
        block = chunks[layout.row_axis], chunks[layout.col_axis]
        name = f"{array.group().path.rstrip('/')}/{array.name}"
        cells = _NetcdfCells(file_path, name, layout.bare(), others, block)
        return _raster(variable, layout, cells, dataset, label, choices)


def _json(folder: str, name: str) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError), open(f"{folder}/{name}", "rb") as file:
        return dict(json.load(file))
    return {}


def _zarr_variable(folder: str) -> Variable | None:
    """An array of either format, from its JSON. GDAL reads its values."""
    array = _json(folder, ".zarray") or _json(folder, "zarr.json")
    if "shape" not in array:
        return None
    attrs = array.get("attributes") or _json(folder, ".zattrs")

    def read() -> Array:
        with rasterio.open(folder) as dataset:
            return dataset.read(1).ravel()

    try:
        dtype = np.dtype(array.get("dtype") or array["data_type"])
    except TypeError:
        dtype = np.dtype(object)
    return Variable(
        tuple(array["shape"]),
        dtype,
        read,
        attrs,
        tuple(array.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS", ())),
        named_coordinates(attrs),
        lambda name: _zarr_variable(f"{os.path.dirname(folder)}/{name}"),
        fill_value=array.get("fill_value"),
    )


def _of_zarr(dataset: Any, label: str, path: str, choices: Choices) -> RasterFile | None:
    variable = _zarr_variable(os.path.dirname(next(iter(dataset.files), "")))
    if variable is None or dataset.count != 1 or variable.shape[-2:] != dataset.shape:
        return None
    # GDAL gives the last two dimensions, as they are stored.
    plane = replace(variable, shape=dataset.shape, dimensions=variable.dimensions[-2:])
    layout = Layout.of(plane, label)
    if layout.axes is None:
        return None
    block = dataset.block_shapes[0][:: -1 if layout.transposed else 1]
    cells = GdalCells(path, choices.band_among(1, label, path), layout.bare(), block)
    return _raster(plane, layout, cells, dataset, label, choices)


def inspect(dataset: Any, label: str, path: str, choices: Choices) -> RasterFile | None:
    """The raster that GDAL has opened, if it is netCDF or Zarr on this machine."""
    reader = {"netCDF": _of_netcdf, "Zarr": _of_zarr}.get(dataset.driver)
    return None if reader is None else reader(dataset, label, path, choices)
