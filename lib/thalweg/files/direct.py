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
from typing import Any, NamedTuple

import numpy as np
import rasterio

from thalweg.files.rasters import BARE_TIFF, GdalCells, Raster, gdal
from thalweg.native.callees import Callee, invoke
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, copy
from thalweg.native.types import I64, U8, Array
from thalweg.store.recut import Area, Recut, move_area
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile
from thalweg.system import files
from thalweg.system.files import WILL_NEED
from thalweg.transfer.panels import Panels

_AS_RASTER = 2  # GDAL_OF_RASTER, to read only
#: The words for each panel: its `Area`, and the start and the end of the bytes to fetch ahead.
_PLAN_WORDS = 6


class _Functions(NamedTuple):
    """The addresses of GDAL's functions of these names."""

    GDALReadBlock: int
    CPLPushErrorHandler: int
    CPLPopErrorHandler: int
    CPLQuietErrorHandler: int


@functools.cache
def _library() -> Any:
    """The GDAL that rasterio is linked to, or None if its functions are hidden."""
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(rasterio._io.__file__)
        library.GDALOpenEx.restype = library.GDALGetRasterBand.restype = ctypes.c_void_p
        for name in ("GDALClose", *_Functions._fields):
            getattr(library, name)
        return library
    return None


def _form_of(band: ctypes.c_void_p) -> tuple[int, int, int]:
    """The rows and the columns of a band's blocks, and the bytes in a value."""
    library, height, width = _library(), ctypes.c_int(), ctypes.c_int()
    library.GDALGetBlockSize(band, ctypes.byref(width), ctypes.byref(height))
    item = library.GDALGetDataTypeSizeBytes(library.GDALGetRasterDataType(band))
    return height.value, width.value, item


class _Band(NamedTuple):
    """An open band, which serves one thread at a time, and room to read it."""

    #: With 0, Python reads.
    handle: int
    #: The rows and the columns of a block.
    height: int
    width: int
    block: U8
    panel: U8


class _Ahead(NamedTuple):
    """How the disk is asked for bytes, if `advise` is not 0; and how many at a time."""

    advise: int
    file: int
    step: int


@inline
def _read(c: _Functions, band: _Band, area: Area, item: int) -> bool:
    """Fill the panel with an area that starts where a block does; false if GDAL fails."""
    for top in range(0, area.rows, band.height):
        for left in range(0, area.cols, band.width):
            down, across = (area.top + top) // band.height, (area.left + left) // band.width
            if np.int32(call(c.GDALReadBlock, band.handle, across, down, address(band.block))):
                return False
            size = min(band.width, area.cols - left) * item
            for row in range(min(band.height, area.rows - top)):
                into = at(band.panel, ((top + row) * area.cols + left) * item)
                copy(at(band.block, row * band.width * item), into, size)
    return True


@inline
def _copy_border(tile: Tile, area: Area, panel: U8, item: int, border: U8) -> None:
    """Copy a panel's cells on the region's north, south, west and east sides."""
    rows, cols, stride = tile.region_rows, tile.region_cols, area.cols * item
    if area.top == 0:
        copy(panel, at(border, area.left * item), stride)
    if area.top + area.rows == rows:
        copy(at(panel, (area.rows - 1) * stride), at(border, (cols + area.left) * item), stride)
    for row in range(area.rows):
        west = at(border, (2 * cols + area.top + row) * item)
        if area.left == 0:
            copy(at(panel, row * stride), west, item)
        if area.left + area.cols == cols:
            copy(at(panel, (row + 1) * stride - item), at(west, rows * item), item)


@kernel
def _load(
    tile: Tile,
    c: _Functions,
    band: _Band,
    ahead: _Ahead,
    plans: I64,
    cells: Recut,
    border: U8,
    in_python: Callee,
) -> None:
    """Keep the cells of the panel that has the tile's number."""
    plan = at(plans, _PLAN_WORDS * tile.number)
    area = Area(plan[0], plan[1], plan[2], plan[3])
    if ahead.advise:
        for offset in range(plan[4], plan[5], ahead.step):
            call(ahead.advise, ahead.file, offset, ahead.step, WILL_NEED)
    call(c.CPLPushErrorHandler, c.CPLQuietErrorHandler)
    is_read = band.handle != 0 and _read(c, band, area, cells.item)
    call(c.CPLPopErrorHandler)
    if is_read:
        _copy_border(tile, area, band.panel, cells.item, border)
        move_area(tile, cells, area, band.panel, area.cols * cells.item, True)
    else:
        invoke(in_python, tile.number, 0)


class Direct:
    """The direct way to a raster's cells."""

    def __init__(self, raster: Raster, cells: GdalCells) -> None:
        self._label, self._cells = raster.label, cells
        #: The stored values along the region's sides; 0 where no panel was loaded this way.
        self.border: Array = np.zeros(2 * sum(raster.grid.shape), raster.decoder.stored)

    @classmethod
    def of(cls, raster: Raster) -> "Direct | None":
        """One for a north-up GeoTIFF on a disk, whose values need no mask and no other type."""
        cells = raster.cells
        if not isinstance(cells, GdalCells) or cells.masked or any(cells.turned):
            return None
        is_plain = cells.is_alone and cells.tiff_type == raster.decoder.stored.name
        is_reached = is_plain and os.path.isfile(cells.path) and _library() is not None
        return cls(raster, cells) if is_reached else None

    def _open_handle(self, stack: contextlib.ExitStack) -> int:
        """GDAL's for the band; or 0 if there is none, or its blocks are not as expected."""
        library, cells = _library(), self._cells
        with gdal(f"Cannot read {self._label}"), rasterio.Env(**BARE_TIFF):
            opened = library.GDALOpenEx(os.fsencode(cells.path), _AS_RASTER, None, None, None)
            if not opened:
                return 0
            stack.callback(library.GDALClose, ctypes.c_void_p(opened))
            handle = library.GDALGetRasterBand(ctypes.c_void_p(opened), cells.band)
        expected = *cells.block, self.border.itemsize
        return int(handle) if handle and _form_of(ctypes.c_void_p(handle)) == expected else 0

    def _open_band(self, panel_cells: int, stack: contextlib.ExitStack) -> _Band:
        (height, width), item = self._cells.block, self.border.itemsize
        block = np.empty(height * width * item, np.uint8)
        panel = np.empty(panel_cells * item, np.uint8)
        return _Band(self._open_handle(stack), height, width, block, panel)

    def _open_ahead(self, stack: contextlib.ExitStack) -> tuple[_Ahead, int]:
        """Also the file's size, which is 0 if it cannot be opened."""
        with contextlib.suppress(OSError):
            file = stack.enter_context(open(self._cells.path, "rb", buffering=0)).fileno()  # noqa: SIM115
            advise = files.c_function("posix_fadvise64")
            return _Ahead(advise, file, files.FETCHED), os.fstat(file).st_size
        return _Ahead(0, 0, 0), 0

    @contextlib.contextmanager
    def loading(
        self, panels: Panels, count: int, in_python: Callee
    ) -> Iterator[list[Task[None]]]:
        """So many tasks that each load a panel by its number, one at a time."""
        c = _Functions(*(files.address_of(_library()[name]) for name in _Functions._fields))
        areas = [Area.of(panels.cuts.window(n)) for n in range(len(panels.cuts))]
        largest = max(area.rows * area.cols for area in areas)
        with contextlib.ExitStack() as stack:
            bands = [self._open_band(largest, stack) for _ in range(count)]
            ahead, size = self._open_ahead(stack)
            plans = np.array([(*area, *self._cells.bytes_ahead(area, size)) for area in areas])
            shared = ahead, plans, panels.cells, self.border.view(np.uint8), in_python
            yield [Task(panels.tiling, _load, c, band, *shared) for band in bands]
