"""Opening one raster file: its grid, its NULL, and what makes it unfit."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from thalweg.errors import ThalwegError, require
from thalweg.files import ascii, described, names
from thalweg.files.rasters import Choices, GdalCells, Grid, RasterFile, gdal
from thalweg.grid.crs import height_units
from thalweg.grid.formats import FORMAT_TAG, FORMATS
from thalweg.grid.ground import TOLERANCE
from thalweg.metadata import netcdf
from thalweg.transfer.nulls import Decoder

_ONE_BAND = re.compile(r"vrt://(.+)\?bands=([1-9]\d*)")


def _alpha_band(dataset: Any) -> int | None:
    """GDAL takes it for a mask only if it has 8 or 16 bits and there is no nodata."""
    kinds = list(dataset.colorinterp[1:])
    return kinds.index(ColorInterp.alpha) + 2 if ColorInterp.alpha in kinds else None


def _check_has_raster(dataset: Any, label: str) -> None:
    if not dataset.count:
        first = next(iter(dataset.subdatasets), None)
        require(first, f"{label} has no raster in it")
        listed = ", ".join(name.rpartition(":")[2] for name in dataset.subdatasets[:8])
        raise ThalwegError(f"{label} has several rasters ({listed}); name one, as in {first}")


def _check_envi(dataset: Any, label: str) -> None:
    """GDAL reads what is missing from it as 0."""
    if dataset.driver != "ENVI" or not os.path.isfile(path := dataset.files[0]):
        return
    with open(path, "rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return
    least = dataset.height * dataset.width * sum(np.dtype(t).itemsize for t in dataset.dtypes)
    size = os.path.getsize(path)
    require(size >= least, f"{label} is cut short: it has {size} bytes of {least}")


def _check_whole(dataset: Any, label: str) -> None:
    """Refuse what GDAL would misread in silence, also among the sources of a VRT."""
    _check_envi(dataset, label)
    if dataset.driver == "netCDF":
        for path in dataset.files[:1]:
            netcdf.check_whole(label, path)
    if dataset.driver != "VRT":
        return
    for path in names.files_behind(dataset.files):
        netcdf.check_whole(path, path)
        if path.lower().endswith(".asc"):
            with rasterio.open(path) as source:
                is_plain = ascii.check_and_index(path, path, source.shape) is None
            require(
                is_plain,
                f"{path} has words for NULL, which {label} would read as 0; "
                "give the files themselves, not a VRT",
            )


def _grid_of(dataset: Any, label: str) -> Grid:
    t = dataset.transform
    rows, cols = dataset.shape
    upright = abs(t.b) * rows < TOLERANCE * abs(t.a) and abs(t.d) * cols < TOLERANCE * abs(t.e)
    require(upright, f"{label} is a rotated grid; warp it north up first")
    require(
        not t.is_identity or not (dataset.gcps[0] or dataset.rpcs),
        f"{label} is placed by control points; warp it to a regular grid first",
    )
    return Grid((rows, cols), t, dataset.crs.to_wkt() if dataset.crs else None)


def as_gdal_reads(dataset: Any, label: str, path: str, choices: Choices) -> RasterFile:
    """A band of an open dataset."""
    alpha = _alpha_band(dataset)
    count = dataset.count if choices.band else dataset.count - (alpha == dataset.count == 2)
    band = choices.band_among(count, label, dataset.name)
    i = band - 1
    kind = dataset.dtypes[band - 1]
    require("complex" not in kind, f"{label} must hold real numbers, not {kind}")
    null = dataset.nodatavals[i] if choices.nodata is None else choices.nodata
    named = (dataset.tags() | dataset.tags(band)).get(FORMAT_TAG)
    grid = _grid_of(dataset, label)
    flags = set(dataset.mask_flag_enums[i])
    has_mask = not flags & {MaskFlags.all_valid, MaskFlags.nodata, MaskFlags.alpha}
    is_tiff = all(name.lower().endswith((".tif", ".tiff", ".vrt")) for name in dataset.files)
    cells = GdalCells(
        path,
        band,
        grid.layout,
        # A VRT's own blocks say nothing of its files'.
        (512, 2048) if dataset.driver == "VRT" else dataset.block_shapes[i],
        has_mask=has_mask,
        is_alone=is_tiff and not has_mask,
        alpha=None if alpha == band else alpha,
        tiff_type=kind if dataset.driver == "GTiff" else None,
    )
    decoder = Decoder.of(kind, [null], dataset.scales[i], dataset.offsets[i])
    format = named if named in FORMATS else None
    return RasterFile(label, grid, decoder, cells, format, dataset.units[i] or "")


def inspect(label: str, name: str, choices: Choices) -> tuple[RasterFile, list[str]]:
    """A raster, and the names of what it is made of."""
    names.check_text(name)
    one_band = _ONE_BAND.fullmatch(name)
    if one_band and choices.band is None and netcdf.is_netcdf(names.file_of(one_band[1]) or ""):
        # Through the VRT it would be read by GDAL's rules, and not by ours.
        return inspect(label, one_band[1], replace(choices, band=int(one_band[2])))
    path = names.absolute(name)
    if path.lower().endswith(".asc") and os.path.isfile(path):
        ascii.check_plain(label, path)
    with gdal(f"Cannot read {label}"), rasterio.open(path) as dataset:
        _check_has_raster(dataset, label)
        _check_whole(dataset, label)
        raster = described.inspect(dataset, label, path, choices)
        if raster is None:
            raster = as_gdal_reads(dataset, label, path, choices)
        if dataset.driver in ascii.DRIVERS:
            raster = ascii.inspect(raster, path, choices)
        own = raster.grid.crs
        raster = replace(raster, grid=replace(raster.grid, crs=choices.crs or own))
        if own and not raster.grid.shares_crs(replace(raster.grid, crs=own)):
            raster = replace(
                raster, assumed="has another coordinate system, which --crs replaces"
            )
        units = height_units(raster.units, raster.grid.crs)
        return replace(raster, height_units=units), [path, *dataset.files]
