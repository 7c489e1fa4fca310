"""Writing GeoTIFF files.

Tiles are rendered into the store. A thread for each file takes them out as *panels* of whole
blocks, which GDAL compresses on all cores.
"""

import contextlib
import functools
import io
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import ThalwegError
from thalweg.files.rasters import Grid, Raster, gdal
from thalweg.grid.formats import FORMAT_TAG, NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut, Window
from thalweg.system.threads import pool_of
from thalweg.transfer.product import Products, convert
from thalweg.transfer.style import HEIGHTS, Style

#: The side of a file's blocks, and the blocks in a panel.
BLOCK, _PANEL = 256, 8
#: Panels that may wait for a file's thread, and the bytes that it takes for each block.
_WAITING, _BLOCK_BYTES = 3, 2 * 8 * BLOCK**2


@dataclass(frozen=True)
class Storage:
    """How a map's values are held in its file."""

    dtype: np.dtype[Any]
    nodata: Any
    #: TIFF's: 1 for none, 2 for differences of integers, 3 of floats.
    predictor: int = 1

    @classmethod
    def of(cls, dtype: np.dtype[Any], style: Style, main: Raster) -> "Storage":
        """A terrain of integers keeps its type, unless a height could be taken for NULL."""
        if dtype.kind == "f":
            # whitebox-workflows would read 64-bit floats with a predictor as 32-bit ones.
            return cls(dtype, np.nan, 3 if style.surface and dtype.itemsize == 4 else 1)
        if dtype.kind == "b":
            return cls(np.dtype(np.uint8), 0)
        if not style.surface:
            return cls(dtype, np.iinfo(dtype).min)
        if not (main.masked or main.decoder.has_null):
            return cls(dtype, None, 2)
        for null in main.decoder.nulls:
            if dtype.itemsize < 8 and (null <= -9999 or null == np.iinfo(dtype).max):
                return cls(dtype, int(null), 2)
        if np.can_cast(dtype, np.int32):
            return cls(np.dtype(np.int32), NULL_INT, 2)
        return cls(np.dtype(np.float64), np.nan)


def profile(grid: Grid, storage: Storage, threads: int) -> dict[str, Any]:
    """The options of a new file. DEFLATE is what every reader has."""
    return {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": 1,
        "crs": grid.crs,
        "transform": None if grid.transform.is_identity else grid.transform,
        "dtype": storage.dtype,
        "nodata": storage.nodata,
        "tiled": True,
        "blockxsize": BLOCK,
        "blockysize": BLOCK,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": storage.predictor,
        "bigtiff": "if_safer",
        "num_threads": threads,
    }


class _Guarded(io.FileIO):
    """A file that keeps a failure for us, as GDAL would print it and carry on."""

    def __init__(self, failures: list[OSError], path: str, mode: str = "r") -> None:
        super().__init__(path, mode.replace("t", ""))
        self._failures = failures

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self._failures:
                left = left[super().write(left) :]
        except OSError as error:
            self._failures.append(error)
        return size

    def close(self) -> None:
        try:
            super().close()
        except OSError as error:
            self._failures.append(error)


class _Writer:
    """One file, on a thread of its own."""

    def __init__(self, label: str, grid: Grid, recut: Recut) -> None:
        self._failure, self._grid, self._recut = f"Cannot write {label}", grid, recut
        self._thread, self._pending = pool_of(1), deque[Future[None]]()
        self._failures: list[OSError] = []
        self._dataset: Any = None

    def _checked(self, step: Any, *arguments: Any) -> None:
        try:
            with gdal(self._failure):
                step(*arguments)
        finally:
            for error in self._failures[:1]:
                raise ThalwegError(f"{self._failure}: {error.strerror}") from None

    def _later(self, step: Any, *arguments: Any, waiting: int = _WAITING) -> None:
        self._pending.append(self._thread.submit(self._checked, step, *arguments))
        while self._pending and (len(self._pending) > waiting or self._pending[0].done()):
            self._pending.popleft().result()

    def _create(self, path: str, options: dict[str, Any], style: Style, units: str) -> None:
        def opener(path: str, mode: str = "r") -> _Guarded:
            return _Guarded(self._failures, path, mode)

        self._dataset = rasterio.open(path, "w", opener=opener, **options)
        self._dataset.set_band_description(1, style.title)
        self._dataset.update_tags(TIFFTAG_IMAGEDESCRIPTION=style.title)
        if style.format:
            self._dataset.update_tags(**{FORMAT_TAG: style.format})
        else:
            self._dataset.set_band_unit(1, units)

    def _write(self, window: Window) -> None:
        cells = self._grid.layout.from_grid(self._recut.take(window))
        self._dataset.write(cells[None], [1], window=self._grid.stored(window))

    def _close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()

    def create(self, path: str, options: dict[str, Any], style: Style, units: str) -> None:
        """Start the file."""
        self._later(self._create, path, options, style, units)

    def write(self, window: Window) -> None:
        """Write a panel that is in the store."""
        self._later(self._write, window)

    def finish(self) -> None:
        """Wait until the file is whole."""
        self._later(self._close, waiting=0)

    def close(self) -> None:
        """Give up whatever is left."""
        for step in self._pending:
            step.cancel()
        self._thread.submit(self._checked, self._close)
        self._thread.shutdown()


def _render(
    tiling: Tiling, products: Products, ways: dict[str, tuple[Storage, Recut]], tile: int
) -> None:
    blocks, inside = products.render(tile), tiling.inside(tile)
    for name, (storage, recut) in ways.items():
        cells = convert(blocks[name][inside], storage.dtype, storage.nodata)
        recut.put(tiling.window(tile), cells)


def write_rasters(
    work: Work,
    products: Products,
    main: Raster,
    paths: Mapping[str, tuple[str, str]],
    predictors: bool,
) -> None:
    """Write each map on the grid of `main`; `paths` has its label and where it goes."""
    tiling, grid, layout = work.tiling, main.grid, main.grid.layout
    tiles, panels = Cuts.of(tiling), Cuts.of(Tiling(*grid.shape, BLOCK, BLOCK * _PANEL))
    panels = panels.mirrored(layout.south_first, layout.east_first)
    ways, writers = {}, []
    loan = len(paths) * _BLOCK_BYTES * (_PANEL // 2 + work.threads)
    with contextlib.ExitStack() as stack:
        stack.enter_context(work.phase("write", "Writing files..."))
        stack.enter_context(work.store.lend(min(loan, work.share(0.5))))
        for name, (label, path) in paths.items():
            style = products.styles[name]
            storage = Storage.of(products.dtypes[name], style, main)
            storage = storage if predictors else replace(storage, predictor=1)
            ways[name] = storage, Recut(work.notes(storage.dtype), tiles, panels)
            writers.append(_Writer(label, grid, ways[name][1]))
            stack.callback(writers[-1].close)
            units = main.units if style.units == HEIGHTS else style.units
            writers[-1].create(path, profile(grid, storage, work.threads), style, units)
        render, done = functools.partial(_render, tiling, products.maps(), ways), 0
        for tile, _ in enumerate(work.map(render, tiling.tiles)):
            while done < len(panels) and tiles.covering(panels.window(done))[-1] <= tile:
                for writer in writers:
                    writer.write(panels.window(done))
                done += 1
        for writer in writers:
            writer.finish()
    for _, recut in ways.values():
        recut.notes.drop()
