"""A raster file as a source."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import require
from thalweg.files.rasters import Raster, gdal
from thalweg.native.types import Array
from thalweg.schedule.budget import MB
from thalweg.schedule.work import Work
from thalweg.store.recut import Window
from thalweg.transfer.panels import Blocked, in_panels
from thalweg.transfer.source import Reader

#: Values that files often have for NULL without saying so.
_SENTINELS, _LEAST = (-9999, -32768), -3.4e38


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
class _Handles:
    """GDAL's handles serve one thread each."""

    raster: Raster
    datasets: dict[int, Any] = field(default_factory=dict)

    def fetch(self, window: Window) -> tuple[Array, Array | None, set[float]]:
        raster, layout, me = self.raster, self.raster.grid.layout, threading.get_ident()
        stored, null = raster.grid.stored(window), None
        with gdal(f"Cannot read {raster.label}, which is damaged or incomplete"):
            if me not in self.datasets:
                self.datasets[me] = rasterio.open(raster.path, sharing=False)
            raw = layout.to_grid(self.datasets[me].read(raster.band, window=stored))
            if raster.masked:
                null = (
                    layout.to_grid(self.datasets[me].read_masks(raster.band, window=stored))
                    == 0
                )
        return raw, null, _sentinels(raster, window, raw, null)


class FileSource:
    """A raster, read north up. `--nodata` applies only to the `main` input."""

    portable = True

    def __init__(self, raster: Raster, main: bool) -> None:
        self.raster, self._main = raster, main
        self.name, self.dtype, self.format = raster.label, raster.decoder.dtype, raster.format

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        raster, handles, found = self.raster, _Handles(self.raster), set[float]()
        turned = raster.grid.layout.south_first, raster.grid.layout.east_first
        blocked = Blocked(raster.decoder, raster.block, turned, handles.fetch, raster.masked)
        sizes, each = blocked.panels(work)
        require(
            each <= max(work.task_memory or work.share(0.9), 32 * MB),
            f"{self.name} is stored in blocks of {sizes.height} by {sizes.width} cells, which "
            f"take {each // MB} MB to decode; give more --memory, or save it in tiles",
        )
        with in_panels(work, blocked, found) as read:
            yield read
        # After an error a thread may still be reading, so the handles are left to Python.
        for dataset in handles.datasets.values():
            dataset.close()
        for value in sorted(found)[:3]:
            advice = f"give --nodata {value:.17g}" if self._main else "declare it in the file"
            work.listener.warning(
                f"{self.name} has {value:.8g} along its border; if that means no data, {advice}"
            )
