"""Reading a map that is stored in blocks of its own, such as a file or a Zarr array.

A stored block can only be decoded whole, and it seldom matches a tile. Reading tile by tile
would decode many blocks several times. So the map is decoded in *panels* of whole blocks, on
all threads or workers, and their cells wait in the store for their tiles; see `store.recut`.
A panel of a file in strips is as wide as the file.

Before: `Blocked` gives the shape of the stored blocks, and a way to fetch a window.
After: the `Reader` gives each tile's cells once, north up.
Cost: each block is decoded once. Threads load the panels in order, just ahead of the tiles that
    need them, and one that would wait for a panel loads the next. A cluster loads all panels
    first, if its workers can reach the map.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import require
from thalweg.grid.tiling import Tiling
from thalweg.native.callees import Callee, hook
from thalweg.native.types import Array
from thalweg.schedule.budget import MB
from thalweg.schedule.pipeline import Pipeline, Step
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut, Window
from thalweg.store.tasks import Task
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.source import Reader, Run, Stored

#: The bytes of a panel, if there is room; and the copies of one that reading it takes.
PANEL_BYTES, _COPIES = 6 << 20, 3
#: Each costs a millisecond of Python, so a map with over so many for each thread gets panels up
#: to so many times as large.
_MANY, _MOST_GROWTH = 24, 3
#: Without Python, a panel may be so small that it stays in the core's cache.
_CACHED_BYTES = 1 << 20
Fetch = Callable[[Window], tuple[Array, Array | None, set[str]]]
Opening = contextlib.AbstractContextManager[list[Task[None]]]


def panels_of(shape: tuple[int, int], block: tuple[int, int], cells: int) -> Tiling:
    """Panels of whole blocks, and of up to so many cells if a block has no more."""
    rows, cols = shape
    height, width = min(block[0], rows), min(block[1], cols)
    blocks = max(1, cells // (height * width))
    across = min(blocks, -(-cols // width))
    return Tiling(rows, cols, min(rows, height * (blocks // across)), min(cols, width * across))


def check_room(work: Work, name: str, panels: Tiling, each: int, steps: int = 1) -> None:
    """Refuse a map whose panels, of so many steps, take more bytes `each` than there are."""
    depth, advice = (f" by {steps} steps", "smaller blocks") if steps > 1 else ("", "tiles")
    require(
        each <= max(work.task_memory or work.share(0.9), 32 * MB),
        f"{name} is stored in blocks of {panels.height} by {panels.width} cells{depth}, which "
        f"take {each // MB} MB to decode; give more memory=, or save it in {advice}",
    )


class Loading(NamedTuple):
    """In place of a `Fetch`, for a map that needs no Python and knows where its NULL is."""

    #: Gives a task that keeps the panel with its tile's number. It may leave out NULL pieces.
    task: Callable[[Tiling, Cuts, Recut], Task[None]]


class Blocked(NamedTuple):
    """How a map is stored."""

    decoder: Decoder
    #: The rows and columns of a block, and whether the blocks start in the south and the east.
    block: tuple[int, int]
    turned: tuple[bool, bool]
    #: From a window to its stored cells, north up; their mask, if the map is `masked`; and
    #: any warnings about them.
    fetch: Fetch | Loading
    masked: bool = False
    #: Whether `fetch` works in any process.
    portable: bool = True
    #: Opens so many tasks that load a panel without Python, which they may yet call for it.
    direct: Callable[["Panels", int, Callee], Opening] | None = None

    def panels(self, work: Work) -> tuple[Tiling, int]:
        """The panels, in the map's own order, and the bytes that reading one takes."""
        rows = work.tiling.rows
        cols = work.tiling.cols
        size = self.decoder.stored.itemsize
        even = rows * cols * size // (_MANY * work.tasks_at_once)
        wanted = min(max(PANEL_BYTES, even), _MOST_GROWTH * PANEL_BYTES)
        if isinstance(self.fetch, Loading):
            wanted = _CACHED_BYTES
        room = min(work.share(0.3) // work.threads, work.task_memory or wanted * _COPIES)
        panels = panels_of((rows, cols), self.block, min(wanted, room // _COPIES) // size)
        return panels, _COPIES * panels.height * panels.width * size


class Panels(NamedTuple):
    """Decodes panels into the store, and gives tiles out of it."""

    source: Blocked
    cuts: Cuts
    tiling: Tiling
    cells: Recut
    nulls: Recut

    def load(self, number: int) -> set[str]:
        """Keep a panel's cells, and return what `fetch` has noticed."""
        if isinstance(self.source.fetch, Loading):
            self.source.fetch.task(self.tiling, self.cuts, self.cells)(number)
            return set()
        raw, null, noticed = self.source.fetch(window := self.cuts.window(number))
        self.cells.put(self.tiling, window, raw)
        if null is not None:
            self.nulls.put(self.tiling, window, null)
        return noticed

    def reader(self, supply: Callable[[int], None], run: Run | None = None) -> Stored:
        """Gives the tiles, once their panels are loaded."""
        mask = self.nulls.tiles(self.tiling) if self.source.masked else None
        cells = self.cells.tiles(self.tiling)
        return Stored(cells, mask, self.source.decoder, self.cells.void, supply, run)

    def needed(self) -> Array:
        """For each tile: how many panels, from the first on, it and the tiles before need."""
        tiles = Cuts.of(self.tiling)
        down = np.searchsorted(self.cuts.rows, tiles.rows[1:]) - 1
        across = np.searchsorted(self.cuts.cols, tiles.cols[1:])
        counts = down[:, None] * (len(self.cuts.cols) - 1) + across
        return np.maximum.accumulate(counts.ravel())


class _Supply:
    """Loads panels in order, just ahead of need: a thread that would wait loads another."""

    def __init__(self, load: Callable[[int], object], count: int, at_once: int) -> None:
        self._load = load
        self._count = count
        self._at_once = at_once
        self._next = 0
        self._busy = set[int]()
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


def _load_and_run(work: Work, opening: Opening, needed: Array, task: Task[Any]) -> list[Any]:
    """Run a task on every tile, in one pipeline with the tasks that load the panels."""
    with opening as loaders, work.halting():
        panels = np.arange(needed[-1])
        at_once = len(loaders)
        # A panel comes just before the first tile of the one that its task loaded last.
        turns = np.searchsorted(needed, panels - at_once, "right") - 0.5
        is_free = {1: np.maximum(0, panels + 1 - at_once)}
        steps = [
            Step.of(task, work.tiling.tiles)._replace(needs={1: needed}),
            Step(loaders, panels, panels + 1, turns, is_free),
        ]
        return work.results_of(Pipeline(steps))


def _is_supplied(tile: int) -> None:
    pass


@contextlib.contextmanager
def in_panels(work: Work, source: Blocked, noticed: set[str]) -> Iterator[Reader]:
    """Start reading; what `fetch` notices is added to `noticed`."""
    sizes, each = source.panels(work)
    cuts = Cuts.of(sizes).mirrored(*source.turned)
    at_once = max(1, min(work.threads, work.share(0.3) // each))
    stores = work.notes(source.decoder.stored), work.notes(np.bool_)
    void = None
    null = 0.0
    if isinstance(source.fetch, Loading):
        void = np.ones(len(work.tiling.tiles), bool)
        null = (*source.decoder.nulls, np.nan)[0]
    cells = Recut.of(stores[0], work.tiling, cuts, void, null)
    panels = Panels(source, cuts, work.tiling, cells, Recut.of(stores[1], work.tiling, cuts))
    if work.is_cluster and source.portable:
        noticed.update(*work.map(panels.load, range(len(cuts)), batch=1))
        yield panels.reader(_is_supplied)
    else:

        def load(number: int, *unused: int) -> None:
            noticed.update(panels.load(number))

        needed = panels.needed()
        supply = _Supply(load, len(cuts), at_once)
        run = None
        if isinstance(source.fetch, Loading):
            tasks = [source.fetch.task(work.tiling, cuts, cells)] * 2 * at_once
            run = functools.partial(_load_and_run, work, contextlib.nullcontext(tasks), needed)
        elif source.direct is not None:
            opened = source.direct(panels, at_once, hook(load))
            run = functools.partial(_load_and_run, work, opened, needed)
        with work.store.lend(min(at_once * each, work.share(0.9))):
            yield panels.reader(lambda tile: supply.ensure(int(needed[tile]) - 1), run)
