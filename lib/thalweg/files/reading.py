"""A raster file as a source.

A file is decoded once, in *panels* of whole blocks, on all threads or workers. A panel of a
file in strips is as wide as the file. Its cells wait in the store for their tiles.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import require
from thalweg.files.rasters import Raster, gdal
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.budget import MB
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut, Window
from thalweg.transfer.source import Reader

#: The bytes of a panel, if there is room; and the copies of one that reading it takes.
PANEL_BYTES, _COPIES = 6 << 20, 3
#: Values that files often have for NULL without saying so.
_SENTINELS, _LEAST = (-9999, -32768), -3.4e38


def panels_of(raster: Raster, size: int) -> Tiling:
    """Windows of whole blocks, of about `size` bytes, in the file's own order."""
    (rows, cols), (height, width) = raster.grid.shape, raster.block
    height, width = min(height, rows), min(width, cols)
    blocks = max(1, size // (height * width * raster.decoder.stored.itemsize))
    across = min(blocks, -(-cols // width))
    return Tiling(rows, cols, height * (blocks // across), width * across)


def _sentinels(raster: Raster, window: Window, raw: Array, null: Array | None) -> set[float]:
    """Those on the region's border that are not NULL."""
    (rows, cols), (height, width), found = window, raster.grid.shape, set()
    sides: tuple[Any, ...] = np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]
    outer = rows.start == 0, rows.stop == height, cols.start == 0, cols.stop == width
    for side in (side for side, counts in zip(sides, outer, strict=True) if counts):
        values = raw[side] if null is None else raw[side][~null[side]]
        for value in raster.decoder.nulls:
            values = values[values != value]
        values = values.astype(np.float64)
        found.update(
            values[np.isin(values, _SENTINELS) | (abs(values / _LEAST - 1) < 0.01)].tolist()
        )
    return found


@dataclass
class _Panels:
    """Decodes panels into the store, and gives tiles out of it."""

    raster: Raster
    cuts: Cuts
    tiling: Tiling
    cells: Recut
    nulls: Recut
    #: GDAL's handles serve one thread each.
    handles: dict[int, Any] = field(default_factory=dict)

    def load(self, number: int) -> set[float]:
        """Keep a panel, and return its `_sentinels`."""
        raster, layout, window = self.raster, self.raster.grid.layout, self.cuts.window(number)
        stored = raster.grid.stored(window)
        with gdal(f"Cannot read {raster.label}, which is damaged or incomplete"):
            if (me := threading.get_ident()) not in self.handles:
                self.handles[me] = rasterio.open(raster.path, sharing=False)
            raw, null = layout.to_grid(self.handles[me].read(raster.band, window=stored)), None
            if raster.masked:
                null = (
                    layout.to_grid(self.handles[me].read_masks(raster.band, window=stored)) == 0
                )
                self.nulls.put(window, null)
        self.cells.put(window, raw)
        return _sentinels(raster, window, raw, null)

    def read(self, tile: int) -> tuple[Array, Array | None]:
        """A tile whose panels are loaded."""
        window = self.tiling.window(tile)
        null = self.nulls.take(window) if self.raster.masked else None
        return self.raster.decoder(self.cells.take(window), null)

    def close(self) -> None:
        """Free all that is left."""
        while self.handles:
            self.handles.popitem()[1].close()
        self.cells.notes.drop()
        self.nulls.notes.drop()


class _Supply:
    """Loads panels in order, just ahead of need: a thread that would wait loads another."""

    def __init__(self, load: Callable[[int], object], count: int, at_once: int) -> None:
        self._load, self._count, self._at_once = load, count, at_once
        self._next, self._busy = 0, set[int]()
        self._error: BaseException | None = None
        self._changed = threading.Condition()

    def _claim(self, needed: int) -> int | None:
        with self._changed:
            while self._error is None:
                if needed < min(self._busy, default=self._next):
                    return None
                ahead = min(self._count, needed + 2 * self._at_once)
                if self._next < ahead and len(self._busy) < self._at_once:
                    self._busy.add(self._next)
                    self._next += 1
                    return self._next - 1
                self._changed.wait()
            raise self._error

    def ensure(self, needed: int) -> None:
        """Return once all panels up to this one are loaded."""
        while (mine := self._claim(needed)) is not None:
            try:
                self._load(mine)
            except BaseException as error:
                self._error = error
                raise
            finally:
                with self._changed:
                    self._busy.remove(mine)
                    self._changed.notify_all()


def _read_supplied(panels: _Panels, supply: _Supply, tile: int) -> tuple[Array, Array | None]:
    supply.ensure(panels.cuts.covering(panels.tiling.window(tile))[-1])
    return panels.read(tile)


class FileSource:
    """A raster, read north up. `--nodata` applies only to the `main` input."""

    portable = True

    def __init__(self, raster: Raster, main: bool) -> None:
        self.raster, self._main = raster, main
        self.name, self.dtype, self.format = raster.label, raster.decoder.dtype, raster.format

    def _plan(self, work: Work) -> tuple[Cuts, int, int]:
        """The panels, how many are decoded at once, and the bytes that each takes."""
        raster, layout = self.raster, self.raster.grid.layout
        room = min(work.share(0.3) // work.threads, work.task_memory or PANEL_BYTES * _COPIES)
        sizes = panels_of(raster, min(PANEL_BYTES, room // _COPIES))
        cells = min(sizes.height, sizes.rows) * min(sizes.width, sizes.cols)
        each = _COPIES * cells * raster.decoder.stored.itemsize
        require(
            each <= max(work.task_memory or work.share(0.9), 32 * MB),
            f"{self.name} is stored in blocks of {sizes.height} by {sizes.width} cells, which "
            f"take {each // MB} MB to decode; give more --memory, or save it in tiles",
        )
        cuts = Cuts.of(sizes).mirrored(layout.south_first, layout.east_first)
        return cuts, max(1, min(work.threads, work.share(0.3) // each)), each

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        (cuts, at_once, each), found = self._plan(work), set[float]()
        stores = (work.notes(dtype) for dtype in (self.raster.decoder.stored, np.bool_))
        cells, nulls = (Recut(notes, cuts, Cuts.of(work.tiling)) for notes in stores)
        panels = _Panels(self.raster, cuts, work.tiling, cells, nulls)
        try:
            if work.is_cluster:
                work.add_pass()
                found.update(*work.map(panels.load, range(len(cuts)), batch=1))
                yield panels.read
            else:
                supply = _Supply(lambda n: found.update(panels.load(n)), len(cuts), at_once)
                with work.store.lend(at_once * each):
                    yield functools.partial(_read_supplied, panels, supply)
        except BaseException:
            work.halt()  # No handle may be closed while a thread reads it.
            raise
        panels.close()
        for value in sorted(found)[:3]:
            advice = f"give --nodata {value:.17g}" if self._main else "declare it in the file"
            work.listener.warning(
                f"{self.name} has {value:.8g} along its border; if that means no data, {advice}"
            )
