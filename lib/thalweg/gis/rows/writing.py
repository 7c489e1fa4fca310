"""Writing whole maps.

While we write the rows, libraster writes a *stub* of each map, with one cell. Our files then
replace the stub's, and libraster writes the header and the range.
"""

import contextlib
import functools
import os
from collections.abc import Mapping, Sequence

import numpy as np

from thalweg.gis import clib, headers
from thalweg.gis.helper import Helper
from thalweg.gis.rows.coding import Strips, row_coder
from thalweg.gis.rows.form import MOST_COLUMNS, RowFiles, index_bytes, index_of, libzstd
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.recut import Cuts, Recut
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
#: Where most tiles are void, a run has up to so many times as many.
_SPARSEST = 8


class _SyncedFile(OpenFile):
    """A new file of rows, which is on the disk once it is closed, as libraster's are."""

    flush = files.c_function("sync_file_range")

    def __init__(self, name: str, path: str, rows: int) -> None:
        super().__init__(f"<{name}>", path, os.O_CREAT | os.O_EXCL)
        self.start = index_bytes(rows)

    def finish(self, index: memoryview) -> None:
        """Write the index, and close the file."""
        with self.explained():
            files.write_at(self.number, index, 0)
            files.flush(self.number)
        self.close()


def _runs(tiling: Tiling, strips: Tiling, length: int) -> Runs:
    """Runs of `length` strips."""
    edges = np.r_[0 : strips.down : length, strips.down]
    last_rows = np.minimum(edges[1:] * strips.height, tiling.rows) - 1
    return Runs(edges, (last_rows // tiling.height + 1) * tiling.across)


def _sparseness(tiling: Tiling, recuts: Sequence[Recut]) -> int:
    """How many times more rows a run can have, as tiles are void in every band and map."""
    void = np.logical_and.reduce([recut.void for recut in recuts]).reshape(tiling.down, -1)
    return min(_SPARSEST, tiling.across // max(1, int((~void).sum(axis=1).max())))


def write_rows(
    work: Work,
    maps: Mapping[str, Typed],
    paths: Mapping[str, RowFiles],
    spent: Sequence[Layer] = (),
) -> list[Strips]:
    """Write the files of some maps."""
    tiling = work.tiling
    height = min(tiling.rows, max(_LEAST_ROWS, STRIP_CELLS // tiling.cols))
    strips = Tiling(tiling.rows, tiling.cols, height, tiling.cols)
    run = max(1, RUN_CELLS // (height * tiling.cols))
    cell_bytes = sum(values.dtype.itemsize for values in maps.values())
    loan = (run + 1) * height * tiling.cols * cell_bytes * coder_count(work)
    opened: list[_SyncedFile] = []
    coded: list[Strips] = []
    tasks = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(work.store.lend(min(loan, work.share(0.5))))
        recuts = recuts_for(work, [(one, NULL_INT) for one in maps.values()], Cuts.of(strips))
        for (name, values), recut in zip(maps.items(), recuts, strict=True):
            coded.append(Strips.of(recut, strips))
            tasks.append(recut.keeping(values))
            for path in paths[name]:
                opened.append(_SyncedFile(name, path, tiling.rows))
                stack.callback(opened[-1].abandon)
        run *= _sparseness(tiling, recuts)
        new_coder = functools.partial(row_coder, tiling, coded, run * height)
        runs = _runs(tiling, strips, run)
        render_and_append(work, in_one_pass(tasks), runs, opened, new_coder, spent)
        for done, cells, flags in zip(coded, opened[::2], opened[1::2], strict=True):
            cells.finish(index_of(done.cell_sizes))
            flags.finish(index_of(done.flag_sizes))
    return coded


def can_write_rows() -> bool:
    """Whether GRASS is set to the usual form, and the region is not too wide for us."""
    if clib.writes_through_gdal() or clib.region().cols > MOST_COLUMNS or not libzstd():
        return False
    chosen = os.environ.get("GRASS_COMPRESSOR", "").upper()
    is_zstd = chosen == "ZSTD" if chosen else clib.gis().G_default_compressor() == headers.ZSTD
    return is_zstd and os.environ.get("GRASS_COMPRESS_NULLS", "1") == "1"


def write_maps(
    work: Work, helper: Helper, maps: Mapping[str, Typed], spent: Sequence[Layer]
) -> None:
    """Write new maps, if we `can_write_rows`."""
    types = {os.fsencode(name): values.dtype.name for name, values in maps.items()}
    helper.start(headers.write_stubs, types)
    paths = {name: RowFiles(clib.temporary_file(), clib.temporary_file()) for name in maps}
    written = write_rows(work, maps, paths, spent)
    helper.receive()
    for (name, values), done in zip(maps.items(), written, strict=True):
        stubs = RowFiles.of(clib.mapset_path(), name, values.dtype)
        for ours, stub in zip(paths[name], stubs, strict=True):
            os.replace(ours, stub)
        width = int(done.widths.max()) if done.is_whole else None
        helper.call(headers.finish, os.fsencode(name), width, done.whole_figures())
