"""Writing whole maps.

libraster first writes each map with one cell, so that it has every file that this GRASS gives
one. We then replace the rows, and libraster the header and the range.
"""

import contextlib
import ctypes
import functools
import os
from collections.abc import Mapping, Sequence
from ctypes import byref, c_double, c_int
from typing import Any

import numpy as np

from thalweg.gis import clib
from thalweg.gis.helper import Helper, Link
from thalweg.gis.rows.coding import Strips, row_coder
from thalweg.gis.rows.form import MOST_COLUMNS, ZSTD, RowFiles, index_bytes, index_of, libzstd
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.recut import Cuts
from thalweg.store.tasks import Typed, in_one_pass
from thalweg.system import files
from thalweg.transfer.appending import (
    OpenFile,
    Runs,
    coder_count,
    recuts_for,
    render_and_append,
)

#: The cells in a strip, which should stay in the core's cache; its least rows; and the cells in
#: a run of strips.
STRIP_CELLS, _LEAST_ROWS, RUN_CELLS = 2**16, 4, 2**18


def _range_type(number: Any) -> Any:
    """The structure ``Range``, or ``FPRange``."""
    sums = [("sum", c_double), ("squares", c_double), ("count", ctypes.c_int64)]
    statistics = type("R_stats", (ctypes.Structure,), {"_fields_": sums})
    fields = [("least", number), ("greatest", number), ("is_empty", c_int), ("all", statistics)]
    return type("Range", (ctypes.Structure,), {"_fields_": fields})


def _begin(link: Link, name: bytes, dtype: np.dtype[Any]) -> int:
    """In a helper: write a map of one cell, and return how it is compressed."""
    raster, kind = clib.raster(), clib.DTYPES.index(dtype.name)
    region, small = clib.region(), clib.region()
    small.rows = small.cols = 1
    small.ns_res, small.ew_res = small.north - small.south, small.east - small.west
    raster.Rast_set_window(byref(small))
    handle = raster.Rast_open_new(name, kind)
    raster.Rast_put_row(handle, byref(c_double()), kind)
    raster.Rast_close(handle)
    raster.Rast_set_window(byref(region))
    raster.Rast_get_cellhd(name, clib.gis().G_mapset(), byref(small))
    return int(small.compressed)


def _finish(link: Link, name: bytes, width: int | None, figures: list[float]) -> None:
    """In a helper: write the header and the range. Whole numbers have up to `width` bytes."""
    raster, header = clib.raster(), clib.region()
    header.compressed = ZSTD
    header.format = -1 if width is None else width - 1
    raster.Rast_put_cellhd(name, byref(header))
    least, greatest, total, squares, count = figures
    extent = _range_type(c_double if width is None else c_int)()
    extent.is_empty = count == 0
    if count:
        number = float if width is None else int
        extent.least, extent.greatest = number(least), number(greatest)
        extent.all.sum, extent.all.squares, extent.all.count = total, squares, int(count)
    write = raster.Rast_write_fp_range if width is None else raster.Rast_write_range
    write(name, byref(extent))


class _Lasting(OpenFile):
    """A file that is on the disk once it is closed, as libraster's are."""

    flush = files.c_function("sync_file_range")

    def finish(self, index: memoryview) -> None:
        """Write the index, and close the file."""
        with self.explained():
            files.write_at(self.number, index, 0)
            files.flush(self.number)
        self.close()


def _emptied(name: str, path: str, rows: int) -> _Lasting:
    """A file with room for its index, and no more."""
    file = _Lasting(f"<{name}>", path)
    with file.explained():
        os.ftruncate(file.number, 0)
    file.start = index_bytes(rows)
    return file


def _runs(tiling: Tiling, strips: Tiling, length: int) -> Runs:
    """Runs of `length` strips."""
    edges = np.r_[0 : strips.down : length, strips.down]
    last_rows = np.minimum(edges[1:] * strips.height, tiling.rows) - 1
    return Runs(edges, (last_rows // tiling.height + 1) * tiling.across)


def write_rows(
    work: Work, maps: Mapping[str, Typed], mapset_path: str, spent: Sequence[Layer] = ()
) -> list[Strips]:
    """Replace what is in the files of some maps. This takes one pass of progress."""
    tiling = work.tiling
    height = min(tiling.rows, max(_LEAST_ROWS, STRIP_CELLS // tiling.cols))
    strips = Tiling(tiling.rows, tiling.cols, height, tiling.cols)
    run = max(1, RUN_CELLS // (height * tiling.cols))
    cell_bytes = sum(values.dtype.itemsize for values in maps.values())
    loan = (run + 1) * height * tiling.cols * cell_bytes * coder_count(work)
    opened: list[_Lasting] = []
    coded: list[Strips] = []
    tasks = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(work.store.lend(min(loan, work.share(0.5))))
        recuts = recuts_for(work, ((one, NULL_INT) for one in maps.values()), Cuts.of(strips))
        for (name, values), recut in zip(maps.items(), recuts, strict=True):
            coded.append(Strips.of(recut, strips))
            tasks.append(recut.keeping(values))
            for path in RowFiles.of(mapset_path, name, values.dtype):
                opened.append(_emptied(name, path, tiling.rows))
                stack.callback(opened[-1].abandon)
        new_coder = functools.partial(row_coder, tiling, coded, run * height)
        runs = _runs(tiling, strips, run)
        render_and_append(work, in_one_pass(tasks), runs, opened, new_coder, spent)
        for done, cells, flags in zip(coded, opened[::2], opened[1::2], strict=True):
            cells.finish(index_of(done.cell_sizes))
            flags.finish(index_of(done.flag_sizes))
            done.recut.notes.drop()
    return coded


def write_if_usual(
    work: Work, helper: Helper, maps: Mapping[str, Typed], spent: Sequence[Layer]
) -> bool:
    """Write new maps; or return false, and leave stubs, if GRASS is set to another form."""
    if clib.writes_through_gdal() or work.tiling.cols > MOST_COLUMNS or not libzstd():
        return False
    for name, values in maps.items():
        if helper.call(_begin, os.fsencode(name), values.dtype) != ZSTD:
            return False
        if not os.path.exists(RowFiles.of(clib.mapset_path(), name, values.dtype).flags):
            return False
    written = write_rows(work, maps, clib.mapset_path(), spent)
    for name, done in zip(maps, written, strict=True):
        width = int(done.widths.max()) if done.is_whole else None
        helper.call(_finish, os.fsencode(name), width, done.whole_figures())
    return True
