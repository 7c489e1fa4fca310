"""Writing GeoTIFF files.

GDAL makes each file with its tags and no cells. Tiles are rendered into the store, and the same
threads take them out as runs of the file's blocks, which they compress and append in order.
"""

import contextlib
import io
import os
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import ThalwegError
from thalweg.files.blocks import (
    BLOCK,
    DIFFERENCES,
    FLOATS,
    PLAIN,
    Blocks,
    Coding,
    Compressor,
    write_index,
)
from thalweg.files.rasters import Grid, Raster, gdal
from thalweg.grid.formats import FORMAT_TAG, NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut
from thalweg.store.tasks import in_one_pass
from thalweg.system import files
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.style import HEIGHTS, Style

#: The blocks in a run, and the tiles that a thread renders at a time.
_RUN, _BATCH = 5, 5


@dataclass(frozen=True)
class Storage:
    """How a map's values are held in its file."""

    dtype: np.dtype[Any]
    nodata: Any
    predictor: int = PLAIN

    @classmethod
    def of(cls, dtype: np.dtype[Any], style: Style, main: Raster) -> "Storage":
        """A terrain of integers keeps its type, unless a height could be taken for NULL."""
        if dtype.kind == "f":
            # whitebox-workflows would read 64-bit floats with a predictor as 32-bit ones.
            return cls(
                dtype, np.nan, FLOATS if style.surface and dtype.itemsize == 4 else PLAIN
            )
        if dtype.kind == "b":
            return cls(np.dtype(np.uint8), 0)
        if not style.surface:
            return cls(dtype, np.iinfo(dtype).min)
        if not (main.masked or main.decoder.has_null):
            return cls(dtype, None, DIFFERENCES)
        for null in main.decoder.nulls:
            if dtype.itemsize < 8 and (null <= -9999 or null == np.iinfo(dtype).max):
                return cls(dtype, int(null), DIFFERENCES)
        if np.can_cast(dtype, np.int32):
            return cls(np.dtype(np.int32), NULL_INT, DIFFERENCES)
        return cls(np.dtype(np.float64), np.nan)


def profile(grid: Grid, storage: Storage) -> dict[str, Any]:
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
        "predictor": storage.predictor,
        "bigtiff": "if_safer",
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


def _create(label: str, path: str, options: dict[str, Any], style: Style, units: str) -> None:
    """Make a file that has no blocks yet."""
    failures: list[OSError] = []

    def opener(path: str, mode: str = "r") -> _Guarded:
        return _Guarded(failures, path, mode)

    try:
        with (
            gdal(f"Cannot write {label}"),
            rasterio.open(
                path, "w", opener=opener, sparse_ok=True, endianness="native", **options
            ) as dataset,
        ):
            dataset.set_band_description(1, style.title)
            dataset.update_tags(TIFFTAG_IMAGEDESCRIPTION=style.title)
            if style.format:
                dataset.update_tags(**{FORMAT_TAG: style.format})
            else:
                dataset.set_band_unit(1, units)
    finally:
        for error in failures[:1]:
            raise ThalwegError(f"Cannot write {label}: {error.strerror}") from None


class _File:
    """A file from `_create`, to which any thread may write its blocks."""

    def __init__(self, label: str, path: str, blocks: Blocks) -> None:
        self._label, self.blocks = label, blocks
        with self._explained():
            self._file: int | None = os.open(path, os.O_RDWR | getattr(os, "O_BINARY", 0))
            #: Where its blocks start.
            self.start = os.fstat(self._file).st_size

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ThalwegError(f"Cannot write {self._label}: {error.strerror}") from None

    def write(self, data: memoryview, offset: int) -> None:
        """Write some blocks."""
        assert self._file is not None
        with self._explained():
            files.write_at(self._file, data, offset)

    def finish(self) -> None:
        """Complete the file, once all blocks are written."""
        assert self._file is not None
        with self._explained():
            write_index(self._file, *self.blocks.places(self.start))
            file, self._file = self._file, None
            os.close(file)
        self.blocks.recut.notes.drop()

    def close(self) -> None:
        """Let go of the file, once no thread is at work."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                os.close(self._file)


class _Appender:
    """Writes runs of blocks on all threads. In the files they lie in the order of `append`."""

    def __init__(self, work: Work, opened: list[_File]) -> None:
        self._work, self._opened, self._thread = work, opened, threading.local()
        self._pending = deque[Future[None]]()
        #: Where in each file the next run will start.
        self._ends = Future[list[int]]()
        self._ends.set_result([file.start for file in opened])

    def _write(self, run: range, starts: Future[list[int]], ends: Future[list[int]]) -> None:
        try:
            if not hasattr(self._thread, "compress"):
                blocks = [file.blocks for file in self._opened]
                self._thread.compress = Compressor(self._work.tiling, blocks, _RUN)
            parts = list(zip(self._thread.compress(run), starts.result(), strict=True))
        except BaseException as error:
            ends.set_exception(error)
            raise
        ends.set_result([start + len(data) for data, start in parts])
        for file, part in zip(self._opened, parts, strict=True):
            file.write(*part)

    def append(self, run: range) -> None:
        """Start on some blocks whose cells are in the store."""
        starts, self._ends = self._ends, Future()
        self._pending.append(self._work.pool.submit(self._write, run, starts, self._ends))
        self.wait(4 * self._work.threads)

    def wait(self, most: int = 0) -> None:
        """Return once at most so many runs are left."""
        while len(self._pending) > most:
            self._pending.popleft().result()


def _runs(tiling: Tiling, blocks: Cuts) -> Iterator[tuple[int, range]]:
    """Each run of blocks in a row, after the last tile that it needs."""
    across = len(blocks.cols) - 1
    for row, bottom in enumerate(blocks.rows[1:]):
        for first in range(0, across, _RUN):
            end = min(first + _RUN, across)
            last = tiling.find(bottom - 1, blocks.cols[end] - 1)[0]
            yield last, range(row * across + first, row * across + end)


def write_rasters(
    work: Work,
    products: Products,
    main: Raster,
    paths: Mapping[str, tuple[str, str]],
    predictors: bool,
) -> None:
    """Write each map on the grid of `main`; `paths` has its label and where it goes."""
    tiling, grid, layout = work.tiling, main.grid, main.grid.layout
    turned = layout.south_first, layout.east_first
    cuts = Cuts.of(Tiling(*grid.shape, BLOCK, BLOCK)).mirrored(*turned)
    opened, tasks = [], list(products.watchers)
    loan = (
        sum(products.dtypes[name].itemsize for name in paths) * _RUN * BLOCK**2 * work.threads
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(work.phase("write", "Writing files..."))
        stack.enter_context(work.store.lend(min(loan, work.share(0.5))))
        for name, (label, path) in paths.items():
            style = products.styles[name]
            storage = Storage.of(products.dtypes[name], style, main)
            storage = storage if predictors else replace(storage, predictor=PLAIN)
            units = main.units if style.units == HEIGHTS else style.units
            _create(label, path, profile(grid, storage), style, units)
            recut = Recut.of(work.notes(storage.dtype), tiling, cuts)
            coding = Coding(storage.predictor, *turned, storage.dtype.kind == "f")
            opened.append(_File(label, path, Blocks.of(recut, coding, cuts)))
            stack.callback(opened[-1].close)
            tasks.append(
                recut.keeping(
                    converted(tiling, products.blocks[name], storage.dtype, storage.nodata)
                )
            )
        stack.enter_context(work.halting())
        rendered = enumerate(work.map(in_one_pass(tasks), tiling.tiles, _BATCH))
        appender, done = _Appender(work, opened), -1
        for last, run in _runs(tiling, cuts):
            while done < last:
                done, _ = next(rendered)
            appender.append(run)
        list(rendered)  # This ends the pass.
        appender.wait()
        for file in opened:
            file.finish()
