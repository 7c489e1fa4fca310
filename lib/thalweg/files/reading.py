"""A raster file as a source."""

import contextlib
import itertools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thalweg.files.direct import Direct
from thalweg.files.rasters import RasterFile
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.recut import Window
from thalweg.transfer.nulls import sentinels_in
from thalweg.transfer.panels import Blocked, Fetch, check_room, in_panels
from thalweg.transfer.source import Reader


def _sentinels(raster: RasterFile, main: bool, raw: Array, null: Array | None) -> set[str]:
    """A warning for each such value, among some cells of the region's border."""
    values, missing = replace(raster.decoder, scale=1, offset=0)(raw, null)
    warnings = set()
    for value in sentinels_in(values if missing is None else values[~missing]):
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
        check_room(work, self.name, *blocked.panels(work))
        with in_panels(work, blocked, warnings) as read:
            yield read
        # After an error a thread may still be reading, so the handles are left to Python.
        for stack in handles.stacks:
            stack.close()
        if direct:
            warnings |= _sentinels(raster, self._main, direct.border, None)
        work.listener.warn_of(sorted(warnings)[:3])
