"""Writing GeoTIFF files.

GDAL makes each file with its tags and no cells. Tiles are rendered into the store, and the same
threads take them out as runs of the file's blocks, which they compress and append in order.
"""

import contextlib
import io
import os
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
    Coding,
    compressed,
    write_index,
)
from thalweg.files.rasters import Grid, Raster, gdal
from thalweg.grid.formats import FORMAT_TAG, NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut
from thalweg.store.tasks import in_one_pass
from thalweg.system import files
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.style import HEIGHTS, Style

#: The blocks in a run, and the tiles that a thread renders at a time.
_RUN, _BATCH = 10, 8
#: The bytes that a thread takes for a run of noise.
_RUN_BYTES = 8 * _RUN * BLOCK**2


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
    """A file to which any thread appends blocks. Runs lie in the order of their `turn`."""

    def __init__(
        self, label: str, tiling: Tiling, recut: Recut, coding: Coding, blocks: int
    ) -> None:
        self._label, self._tiling, self.recut, self._coding = label, tiling, recut, coding
        self._offsets, self._sizes = np.zeros((2, blocks), np.int64)
        self._file: int | None = None
        #: Where the run that is to come next will start.
        self._opened = self._end = Future[int]()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ThalwegError(f"Cannot write {self._label}: {error.strerror}") from None

    def open(self, path: str) -> None:
        """Take over a file from `_create`."""
        with self._explained():
            self._file = os.open(path, os.O_RDWR | getattr(os, "O_BINARY", 0))
            self._opened.set_result(os.fstat(self._file).st_size)

    def turn(self) -> tuple[Future[int], Future[int]]:
        """The start and the end of the next run, which are known once it is compressed."""
        start, self._end = self._end, Future()
        return start, self._end

    def append(
        self, numbers: Array, areas: Array, start: Future[int], end: Future[int]
    ) -> None:
        """Write some blocks, by their numbers in the file and their rows of `Area`."""
        try:
            data, ends = compressed(self._tiling, self.recut, areas, self._coding)
            first = start.result()
        except BaseException as error:
            end.set_exception(error)
            raise
        end.set_result(first + data.size)
        sizes = np.diff(ends, prepend=0)
        self._offsets[numbers], self._sizes[numbers] = first + ends - sizes, sizes
        assert self._file is not None
        with self._explained():
            files.write_at(self._file, data.data, first)

    def finish(self) -> None:
        """Complete the file, once all blocks are written."""
        assert self._file is not None
        with self._explained():
            write_index(self._file, self._offsets, self._sizes)
            file, self._file = self._file, None
            os.close(file)

    def close(self) -> None:
        """Let go of the file, once no thread is at work."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                os.close(self._file)


def _runs(tiling: Tiling, blocks: Cuts, coding: Coding) -> Iterator[tuple[int, Array, Array]]:
    """For each run from the north-west on: its last tile, its blocks' numbers and areas."""
    rows, cols = np.array(blocks.rows), np.array(blocks.cols)
    down, across = rows.size - 1, cols.size - 1
    for i in range(down):
        first = across * (down - 1 - i if coding.south_first else i)
        for j in np.split(np.arange(across), range(_RUN, across, _RUN)):
            areas = np.broadcast_arrays(
                rows[i], cols[j], rows[i + 1] - rows[i], cols[j + 1] - cols[j]
            )
            last = tiling.find(rows[i + 1] - 1, cols[j[-1] + 1] - 1)[0]
            yield (
                last,
                first + (across - 1 - j if coding.east_first else j),
                np.column_stack(areas),
            )


def write_rasters(
    work: Work,
    products: Products,
    main: Raster,
    paths: Mapping[str, tuple[str, str]],
    predictors: bool,
) -> None:
    """Write each map on the grid of `main`; `paths` has its label and where it goes."""
    tiling, grid, layout = work.tiling, main.grid, main.grid.layout
    coding = Coding(PLAIN, layout.south_first, layout.east_first)
    blocks = Cuts.of(Tiling(*grid.shape, BLOCK, BLOCK)).mirrored(
        layout.south_first, layout.east_first
    )
    opened, tasks, pending = [], list(products.watchers), deque[Future[None]]()
    with contextlib.ExitStack() as stack:
        stack.enter_context(work.phase("write", "Writing files..."))
        stack.enter_context(work.store.lend(min(_RUN_BYTES * work.threads, work.share(0.5))))
        for name, (label, path) in paths.items():
            style = products.styles[name]
            storage = Storage.of(products.dtypes[name], style, main)
            storage = storage if predictors else replace(storage, predictor=PLAIN)
            recut = Recut.of(work.notes(storage.dtype), tiling, blocks)
            cells = converted(tiling, products.blocks[name], storage.dtype, storage.nodata)
            own = coding._replace(
                predictor=storage.predictor, has_floats=storage.dtype.kind == "f"
            )
            tasks.append(recut.keeping(cells))
            opened.append(
                _File(
                    label,
                    tiling,
                    recut,
                    own,
                    len(blocks),
                )
            )
            stack.callback(opened[-1].close)
            units = main.units if style.units == HEIGHTS else style.units
            _create(label, path, profile(grid, storage), style, units)
            opened[-1].open(path)
        stack.enter_context(work.halting())
        rendered = enumerate(work.map(in_one_pass(tasks), tiling.tiles, _BATCH))
        done = -1
        for last, numbers, areas in _runs(tiling, blocks, coding):
            while done < last:
                done, _ = next(rendered)
            for file in opened:
                pending.append(work.pool.submit(file.append, numbers, areas, *file.turn()))
            while len(pending) > 4 * work.threads * len(opened):
                pending.popleft().result()
        list(rendered)  # This ends the pass.
        while pending:
            pending.popleft().result()
        for file in opened:
            file.finish()
            file.recut.notes.drop()
