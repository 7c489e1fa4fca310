"""Reading a map that is stored in blocks of its own, such as a file or a Zarr array.

It is decoded once, in *panels* of whole blocks, on all threads or workers. A panel of a file in
strips is as wide as the file. Its cells wait in the store for their tiles.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut, Window
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.source import Reader, Stored

#: The bytes of a panel, if there is room; and the copies of one that reading it takes.
PANEL_BYTES, _COPIES = 6 << 20, 3
#: Each costs a millisecond of Python, so a map with over so many for each thread gets panels up
#: to so many times as large.
_MANY, _MOST_GROWTH = 24, 3
Fetch = Callable[[Window], tuple[Array, Array | None, set[str]]]


@dataclass(frozen=True)
class Blocked:
    """How a map is stored."""

    decoder: Decoder
    #: The rows and columns of a block, and whether the blocks start in the south and the east.
    block: tuple[int, int]
    turned: tuple[bool, bool]
    #: From a window to its stored cells, north up; their mask, if the map is `masked`; and
    #: any warnings about them.
    fetch: Fetch
    masked: bool = False
    #: Whether `fetch` works in any process.
    portable: bool = True

    def panels(self, work: Work) -> tuple[Tiling, int]:
        """The panels, in the map's own order, and the bytes that reading one takes."""
        rows, cols, size = work.tiling.rows, work.tiling.cols, self.decoder.stored.itemsize
        even = rows * cols * size // (_MANY * work.tasks_at_once)
        wanted = min(max(PANEL_BYTES, even), _MOST_GROWTH * PANEL_BYTES)
        room = min(work.share(0.3) // work.threads, work.task_memory or wanted * _COPIES)
        height, width = min(self.block[0], rows), min(self.block[1], cols)
        blocks = max(1, min(wanted, room // _COPIES) // (height * width * size))
        across = min(blocks, -(-cols // width))
        height, width = min(rows, height * (blocks // across)), min(cols, width * across)
        return Tiling(rows, cols, height, width), _COPIES * height * width * size


@dataclass(frozen=True)
class _Panels:
    """Decodes panels into the store, and gives tiles out of it."""

    source: Blocked
    cuts: Cuts
    tiling: Tiling
    cells: Recut
    nulls: Recut

    def load(self, number: int) -> set[str]:
        raw, null, noticed = self.source.fetch(window := self.cuts.window(number))
        self.cells.put(self.tiling, window, raw)
        if null is not None:
            self.nulls.put(self.tiling, window, null)
        return noticed

    def reader(self, supply: Callable[[int], None]) -> Stored:
        mask = self.nulls.tiles(self.tiling) if self.source.masked else None
        return Stored(self.cells.tiles(self.tiling), mask, self.source.decoder, supply)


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


def _supply_up_to(panels: _Panels, supply: _Supply, tile: int) -> None:
    """A batch of tiles may start in the band before, which has panels further east."""
    rows, cols = panels.tiling.window(tile)
    earlier = slice(max(0, rows.start - 1), max(1, rows.start)), slice(0, panels.tiling.cols)
    needed = panels.cuts.covering((rows, cols))[-1]
    supply.ensure(max(needed, panels.cuts.covering(earlier)[-1]) if rows.start else needed)


def _is_supplied(tile: int) -> None:
    pass


@contextlib.contextmanager
def in_panels(work: Work, source: Blocked, noticed: set[str]) -> Iterator[Reader]:
    """Start reading; what `fetch` notices is added to `noticed`."""
    sizes, each = source.panels(work)
    cuts, at_once = (
        Cuts.of(sizes).mirrored(*source.turned),
        max(1, min(work.threads, work.share(0.3) // each)),
    )
    stores = work.notes(source.decoder.stored), work.notes(np.bool_)
    panels = _Panels(
        source, cuts, work.tiling, *(Recut.of(n, work.tiling, cuts) for n in stores)
    )
    if work.is_cluster and source.portable:
        work.add_pass()
        noticed.update(*work.map(panels.load, range(len(cuts)), batch=1))
        yield panels.reader(_is_supplied)
    else:
        supply = _Supply(lambda n: noticed.update(panels.load(n)), len(cuts), at_once)
        with work.store.lend(min(at_once * each, work.share(0.9))):
            yield panels.reader(functools.partial(_supply_up_to, panels, supply))
    for notes in stores:
        notes.drop()
