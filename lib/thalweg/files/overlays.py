"""Files that may lie on grids of their own, as single maps and as bands."""

import datetime
import functools
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio

from thalweg.files import names
from thalweg.files.opening import as_gdal_reads, inspect
from thalweg.files.rasters import Choices, GdalCells, RasterFile, gdal
from thalweg.files.reading import FileSource
from thalweg.grid.ground import Ground
from thalweg.native.types import Array
from thalweg.store.recut import Window
from thalweg.transfer.overlays.alignment import Alignment
from thalweg.transfer.overlays.overlay import Overlay, Storage, as_floats, float_type
from thalweg.transfer.series import Dates

#: A band's description, if it is a date.
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?Z?)?")


def name_of(given: str) -> str:
    """What a raster's columns are named after: its variable, or else its file's stem."""
    if variable := names.variable_in(given):
        return variable.rpartition("/")[2]
    path = given if given.startswith("/vsi") else names.file_of(given) or given
    name = os.path.basename(os.path.abspath(path))
    is_folder = os.path.isdir(path) and not name.endswith(".zarr")
    return name if is_folder else os.path.splitext(name.removesuffix(".gz"))[0]


def _read(raster: RasterFile, window: Window, steps: range) -> Array:
    """See `Overlay.read`. Further steps are the bands that follow the raster's own."""
    cells = raster.cells
    if isinstance(cells, GdalCells):
        raster = replace(
            raster, cells=replace(cells, band=cells.band + steps.start, count=len(steps))
        )
    with raster.open() as fetch:
        raw, null, _ = fetch(window)
    return as_floats(
        raster.decoder, np.atleast_3d(raw), None if null is None else np.atleast_3d(null)
    )


def _overlay(raster: RasterFile, terrain: Ground, depth: int = 1) -> Overlay:
    own = replace(raster.grid.ground, irregularity=raster.irregularity)
    return Overlay(
        Alignment(terrain, own, raster.label),
        functools.partial(_read, raster),
        float_type(raster.decoder.dtype),
        Storage((*raster.cells.block, depth), raster.cells.turned),
        units=raster.units,
    )


def one_map(source: FileSource, terrain: Ground) -> Overlay:
    """A raster that has been opened as any other input is."""
    return replace(_overlay(source.raster, terrain), source=source)


def _dates(descriptions: Sequence[str | None]) -> Dates | None:
    texts = []
    for description in descriptions:
        if not (match := _DATE.fullmatch(description or "")):
            return None
        texts.append(f"{match[1]}T{match[2] or '00:00'}{match[3] or ':00'}")
        try:
            datetime.datetime.fromisoformat(texts[-1])
        except ValueError:
            return None
    return Dates(tuple(texts))


def _alike(dataset: Any, bands: Sequence[int]) -> Iterator[list[int]]:
    """Runs of bands that can be read together, and decoded in one way."""
    forms = list(
        zip(
            dataset.dtypes,
            map(str, dataset.nodatavals),
            dataset.scales,
            dataset.offsets,
            dataset.units,
            strict=True,
        )
    )
    flags = dataset.mask_flag_enums
    for _, run in itertools.groupby(bands, lambda band: (forms[band - 1], flags[band - 1])):
        yield list(run)


def of_bands(name: str, terrain: Ground, files: list[str]) -> list[Overlay]:
    """The bands of a raster as steps; `files` gets what it is made of."""
    first, made_of = inspect(name, name, Choices(band=1))
    files += made_of
    cells = first.cells
    if not isinstance(cells, GdalCells):
        return [_overlay(first, terrain)]
    parts = []
    with gdal(f"Cannot read {name}"), rasterio.open(cells.path) as dataset:
        count = dataset.count - (cells.alpha == dataset.count)
        depth = count if dataset.interleaving == rasterio.enums.Interleaving.pixel else 1
        descriptions = dataset.descriptions
        for bands in _alike(dataset, range(1, count + 1)):
            raster = first
            if bands[0] > 1:
                raster = as_gdal_reads(dataset, name, cells.path, Choices(band=bands[0]))
            dates = _dates(descriptions[bands[0] - 1 : bands[-1]])
            parts.append(
                replace(_overlay(raster, terrain, depth), steps=len(bands), dates=dates)
            )
    return parts
