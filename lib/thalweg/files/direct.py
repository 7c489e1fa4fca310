"""Loading the panels of a plain GeoTIFF without Python.

Through rasterio a panel holds the GIL for two milliseconds, and its cells pass through GDAL's
cache. So a kernel asks GDAL for the file's blocks, where the library can be reached. Python
still reads any panel that fails, and so names the cause.
"""

import contextlib
import ctypes
import functools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import rasterio

from thalweg.files.gdal_blocks import Band, Functions, Plans, load_panel
from thalweg.files.rasters import BARE_TIFF, GdalCells, RasterFile, gdal
from thalweg.native.callees import Callee
from thalweg.native.types import Array
from thalweg.store.recut import Area
from thalweg.store.tasks import Task
from thalweg.system import files
from thalweg.transfer.panels import Panels

_AS_RASTER = 2  # GDAL_OF_RASTER, to read only


@functools.cache
def _library() -> Any:
    """The GDAL that rasterio is linked to, or None if its functions are hidden."""
    names = "GDALOpenEx", "GDALClose", *Functions._fields
    if library := files.library_behind(rasterio._io.__file__, names):
        library.GDALOpenEx.restype = library.GDALGetRasterBand.restype = ctypes.c_void_p
    return library


def _form_of(band: ctypes.c_void_p) -> tuple[int, int, int]:
    """The rows and the columns of a band's blocks, and the bytes in a value."""
    library = _library()
    height = ctypes.c_int()
    width = ctypes.c_int()
    library.GDALGetBlockSize(band, ctypes.byref(width), ctypes.byref(height))
    item = library.GDALGetDataTypeSizeBytes(library.GDALGetRasterDataType(band))
    return height.value, width.value, item


class Direct:
    """The direct way to a raster's cells."""

    def __init__(self, raster: RasterFile, cells: GdalCells) -> None:
        self._label = raster.label
        self._cells = cells
        #: The stored values along the region's sides; 0 where no panel was loaded this way.
        self.border: Array = np.zeros(2 * sum(raster.grid.shape), raster.decoder.stored)

    @classmethod
    def of(cls, raster: RasterFile) -> "Direct | None":
        """One for a north-up GeoTIFF on a disk, whose values need no mask and no other type."""
        cells = raster.cells
        if not isinstance(cells, GdalCells) or cells.masked or any(cells.turned):
            return None
        is_plain = cells.is_alone and cells.tiff_type == raster.decoder.stored.name
        is_reached = is_plain and os.path.isfile(cells.path) and _library() is not None
        return cls(raster, cells) if is_reached else None

    def _open_handle(self, stack: contextlib.ExitStack) -> int:
        """GDAL's for the band; or 0 if there is none, or its blocks are not as expected."""
        library = _library()
        cells = self._cells
        with gdal(f"Cannot read {self._label}"), rasterio.Env(**BARE_TIFF):
            opened = library.GDALOpenEx(os.fsencode(cells.path), _AS_RASTER, None, None, None)
            if not opened:
                return 0
            stack.callback(library.GDALClose, ctypes.c_void_p(opened))
            handle = library.GDALGetRasterBand(ctypes.c_void_p(opened), cells.band)
        expected = *cells.block, self.border.itemsize
        return int(handle) if handle and _form_of(ctypes.c_void_p(handle)) == expected else 0

    def _open_band(self, panel_cells: int, stack: contextlib.ExitStack) -> Band:
        height, width = self._cells.block
        item = self.border.itemsize
        block = np.empty(height * width * item, np.uint8)
        panel = np.empty(panel_cells * item, np.uint8)
        return Band(self._open_handle(stack), height, width, block, panel)

    def _open_plans(self, areas: list[Area], stack: contextlib.ExitStack) -> Plans:
        """If the file cannot be opened, the disk is asked for nothing."""
        advise = file = size = 0
        with contextlib.suppress(OSError):
            file = os.open(self._cells.path, os.O_RDONLY)
            stack.callback(os.close, file)
            advise = files.c_function("posix_fadvise64")
            size = os.fstat(file).st_size
        words = np.array([(*area, *self._cells.bytes_ahead(area, size)) for area in areas])
        return Plans(words, advise, file, files.FETCHED)

    @contextlib.contextmanager
    def loading(
        self, panels: Panels, count: int, in_python: Callee
    ) -> Iterator[list[Task[None]]]:
        """So many tasks that each load a panel by its number, one at a time."""
        c = Functions(*(files.address_of(_library()[name]) for name in Functions._fields))
        areas = [Area.of(panels.cuts.window(n)) for n in range(len(panels.cuts))]
        largest = max(area.rows * area.cols for area in areas)
        with contextlib.ExitStack() as stack:
            bands = [self._open_band(largest, stack) for _ in range(count)]
            plans = self._open_plans(areas, stack)
            shared = plans, panels.cells, self.border.view(np.uint8), in_python
            yield [Task(panels.tiling, load_panel, c, band, *shared) for band in bands]
