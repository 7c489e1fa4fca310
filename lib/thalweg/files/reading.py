"""A raster file as a source."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thalweg.errors import require
from thalweg.files.rasters import Raster
from thalweg.native.types import Array
from thalweg.schedule.budget import MB
from thalweg.schedule.work import Work
from thalweg.store.recut import Window
from thalweg.transfer.panels import Blocked, Fetch, in_panels
from thalweg.transfer.source import Reader

#: Values that files often have for NULL without saying so.
_SENTINELS, _LEAST = (-9999, -32768), -3.4e38


def _sentinels(raster: Raster, window: Window, raw: Array, null: Array | None) -> set[float]:
    """Those on the region's border that are not NULL."""
    (rows, cols), (height, width), found = window, raster.grid.shape, set()
    sides: tuple[Any, ...] = np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]
    outer = rows.start == 0, rows.stop == height, cols.start == 0, cols.stop == width
    for side in (side for side, counts in zip(sides, outer, strict=True) if counts):
        stored = replace(raster.decoder, scale=1, offset=0)
        values, missing = stored(raw[side], None if null is None else null[side])
        values = values if missing is None else values[~missing]
        values = values.astype(np.float64)
        found.update(
            values[np.isin(values, _SENTINELS) | (abs(values / _LEAST - 1) < 0.01)].tolist()
        )
    return found


@dataclass
class _Handles:
    """An open file serves one thread."""

    raster: Raster
    main: bool
    readers: dict[int, Fetch] = field(default_factory=dict)
    stacks: list[contextlib.ExitStack] = field(default_factory=list)

    def fetch(self, window: Window) -> tuple[Array, Array | None, set[str]]:
        raster, me = self.raster, threading.get_ident()
        if me not in self.readers:
            self.stacks.append(stack := contextlib.ExitStack())
            self.readers[me] = stack.enter_context(raster.open())
        raw, null, warnings = self.readers[me](window)
        for value in _sentinels(raster, window, raw, null):
            advice = f"give --nodata {value:.17g}" if self.main else "declare it in the file"
            warnings.add(
                f"{raster.label} has {value:.8g} along its border; if that means "
                f"no data, {advice}"
            )
        return raw, null, warnings


class FileSource:
    """A raster, read north up. `--nodata` applies only to the `main` input."""

    portable = True

    def __init__(self, raster: Raster, main: bool) -> None:
        self.raster, self._main = raster, main
        self.name, self.dtype, self.format = raster.label, raster.decoder.dtype, raster.format
        self.height_units = raster.height_units

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        raster, cells = self.raster, self.raster.cells
        handles, warnings = _Handles(raster, self._main), set[str]()
        blocked = Blocked(
            raster.decoder, cells.block, cells.turned, handles.fetch, cells.masked
        )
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
        for warning in sorted(warnings)[:3]:
            work.listener.warning(warning)
