"""A raster file as a source."""

import contextlib
import itertools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thalweg.errors import require
from thalweg.files.direct import Direct
from thalweg.files.rasters import RasterFile
from thalweg.native.types import Array
from thalweg.schedule.budget import MB
from thalweg.schedule.work import Work
from thalweg.store.recut import Window
from thalweg.transfer.panels import Blocked, Fetch, in_panels
from thalweg.transfer.source import Reader

#: Values that files often have for NULL without saying so.
_SENTINELS, _LEAST = (-9999, -32768), -3.4e38


def _sentinels(raster: RasterFile, main: bool, raw: Array, null: Array | None) -> set[str]:
    """A warning for each such value, among some cells of the region's border."""
    values, missing = replace(raster.decoder, scale=1, offset=0)(raw, null)
    values = (values if missing is None else values[~missing]).astype(np.float64)
    is_sentinel = np.isin(values, _SENTINELS) | (abs(values / _LEAST - 1) < 0.01)
    warnings = set()
    for value in set(values[is_sentinel].tolist()):
        advice = f"give --nodata {value:.17g}" if main else "declare it in the file"
        warnings.add(
            f"{raster.label} has {value:.8g} along its border; if that means no data, {advice}"
        )
    return warnings


def _outer_sides(shape: tuple[int, int], window: Window) -> list[Any]:
    """The sides of a window that are on the region's border, as indices."""
    rows, cols = window
    height, width = shape
    sides = np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]
    outer = rows.start == 0, rows.stop == height, cols.start == 0, cols.stop == width
    return list(itertools.compress(sides, outer))


@dataclass
class _Handles:
    """An open file serves one thread."""

    raster: RasterFile
    main: bool
    readers: dict[int, Fetch] = field(default_factory=dict)
    stacks: list[contextlib.ExitStack] = field(default_factory=list)

    def fetch(self, window: Window) -> tuple[Array, Array | None, set[str]]:
        raster = self.raster
        me = threading.get_ident()
        if me not in self.readers:
            self.stacks.append(stack := contextlib.ExitStack())
            self.readers[me] = stack.enter_context(raster.open())
        raw, null, warnings = self.readers[me](window)
        for side in _outer_sides(raster.grid.shape, window):
            masked = None if null is None else null[side]
            warnings |= _sentinels(raster, self.main, raw[side], masked)
        return raw, null, warnings


class FileSource:
    """A raster, read north up. `--nodata` applies only to the `main` input."""

    portable = True

    def __init__(self, raster: RasterFile, main: bool) -> None:
        self.raster = raster
        self._main = main
        self.name = raster.label
        self.dtype = raster.decoder.dtype
        self.format = raster.format
        self.height_units = raster.height_units

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        raster = self.raster
        cells = self.raster.cells
        handles = _Handles(raster, self._main)
        warnings = set[str]()
        blocked = Blocked(
            raster.decoder, cells.block, cells.turned, handles.fetch, cells.masked
        )
        if direct := None if work.is_cluster else Direct.of(raster):
            blocked = blocked._replace(direct=direct.loading)
        sizes, each = blocked.panels(work)
        require(
            each <= max(work.task_memory or work.share(0.9), 32 * MB),
            f"{self.name} is stored in blocks of {sizes.height} by {sizes.width} cells, which "
            f"take {each // MB} MB to decode; give more --memory, or save it in tiles",
        )
        with in_panels(work, blocked, warnings) as read:
            yield read
        # After an error a thread may still be reading, so the handles are left to Python.
        for stack in handles.stacks:
            stack.close()
        if direct:
            warnings |= _sentinels(raster, self._main, direct.border, None)
        for warning in sorted(warnings)[:3]:
            work.listener.warning(warning)
