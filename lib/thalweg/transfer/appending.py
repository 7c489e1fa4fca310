"""Writing compressed files on all threads.

Tiles are rendered into the store. The same threads take their cells out again as *runs* of a
file's own blocks or rows, which they compress and append in a fixed order.
"""

import contextlib
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future

from thalweg.errors import ThalwegError
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.tasks import Task
from thalweg.system import files
from thalweg.system.threads import pool_of

#: From a run to its bytes for each file, which last until the next call.
Coder = Callable[[range], Sequence[memoryview]]
#: The tiles that a thread renders at a time.
_BATCH = 12
#: The tiles whose spent blocks are freed at a time.
_FREED_AT_ONCE = 32


class OpenFile:
    """A file that exists, and to which any thread may write. Messages call it `label`."""

    def __init__(self, label: str, path: str) -> None:
        self._label = label
        with self.explained():
            self.number = os.open(path, os.O_RDWR | getattr(os, "O_BINARY", 0))
            #: Where what is appended starts.
            self.start = os.fstat(self.number).st_size

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the system's errors into ours."""
        try:
            yield
        except OSError as error:
            raise ThalwegError(f"Cannot write {self._label}: {error.strerror}") from None

    def write(self, data: memoryview, offset: int) -> None:
        """Write some bytes."""
        with self.explained():
            files.write_at(self.number, data, offset)

    def close(self) -> None:
        """Close the finished file."""
        number, self.number = self.number, -1
        with self.explained():
            os.close(number)

    def abandon(self) -> None:
        """Let go of the file if it is still open, once no thread is at work."""
        if self.number >= 0:
            with contextlib.suppress(ThalwegError):
                self.close()


#: A file's number, some bytes for it, and their offset.
_Part = tuple[int, memoryview, int]


class _Appender:
    """Writes runs on all threads. In the files they lie in the order of `append`.

    The system lets one thread at a time write to a file. One that would have to wait leaves
    its bytes to another that stands `aside`, and goes on with the spare coder.
    """

    def __init__(
        self, work: Work, opened: Sequence[OpenFile], coders: Iterable[Coder], aside: Executor
    ) -> None:
        self._work = work
        self._opened = opened
        self._aside = aside
        self._idle = queue.LifoQueue[Coder]()
        for coder in coders:
            self._idle.put(coder)
        self._writing = [threading.Lock() for _ in opened]
        self._pending = deque[Future[Future[None] | None]]()
        #: Where in each file the next run will start.
        self._ends = Future[list[int]]()
        self._ends.set_result([file.start for file in opened])

    def _put(self, number: int, data: memoryview, offset: int) -> None:
        with self._writing[number]:
            self._opened[number].write(data, offset)

    def _put_all(self, parts: list[_Part], coder: Coder) -> None:
        try:
            for part in parts:
                self._put(*part)
        finally:
            self._idle.put(coder)

    def _write(
        self, run: range, starts: Future[list[int]], ends: Future[list[int]]
    ) -> Future[None] | None:
        """Compress and write a run; gives the writing that was left aside, if any was."""
        coder = self._idle.get()
        left: list[_Part] = []
        try:
            pairs = list(zip(coder(run), starts.result(), strict=True))
            ends.set_result([start + len(data) for data, start in pairs])
            for number, (data, start) in enumerate(pairs):
                if self._writing[number].locked():
                    left.append((number, data, start))
                else:
                    self._put(number, data, start)
        except BaseException as error:
            self._idle.put(coder)
            if not ends.done():
                ends.set_exception(error)
            raise
        if left:
            return self._aside.submit(self._put_all, left, coder)
        self._idle.put(coder)
        return None

    def append(self, run: range) -> None:
        """Start on a run whose cells are in the store."""
        starts, self._ends = self._ends, Future()
        self._pending.append(self._work.pool.submit(self._write, run, starts, self._ends))
        self.wait(4 * self._work.threads)

    def wait(self, most: int = 0) -> None:
        """Return once at most so many runs are left."""
        while len(self._pending) > most:
            if rest := self._pending.popleft().result():
                rest.result()


def coder_count(work: Work) -> int:
    """The coders of `render_and_append`: one for each thread and, if several, a spare."""
    return work.threads + (work.threads > 1)


def _rendering(
    work: Work, render: Task[None], spent: Sequence[Layer]
) -> Generator[int, None, None]:
    """Render the tiles, and give the number of each that is done.

    A thread of its own frees the spent blocks, as that can wait for the disk.
    """
    freeing: list[Future[None]] = []
    with pool_of(1) as thread:
        for tile, _ in enumerate(work.map(render, work.tiling.tiles, _BATCH)):
            if (tile + 1) % _FREED_AT_ONCE == 0:
                done = range(tile + 1 - _FREED_AT_ONCE, tile + 1)
                freeing += [thread.submit(layer.forget, done) for layer in spent]
            yield tile
    for future in freeing:
        future.result()


def render_and_append(
    work: Work,
    render: Task[None],
    runs: Iterable[tuple[int, range]],
    opened: Sequence[OpenFile],
    new_coder: Callable[[], Coder],
    spent: Sequence[Layer] = (),
) -> None:
    """Render every tile, and append each run once the tile that comes with it is rendered.

    This takes one pass of progress, and uses up the layers that are `spent`. Afterwards, and
    after an error, no thread uses the files.
    """
    coders = [new_coder() for _ in range(coder_count(work))]
    rendered = _rendering(work, render, spent)
    with pool_of(1) as aside, contextlib.closing(rendered), work.halting():
        appender = _Appender(work, opened, coders, aside)
        done = -1
        for last_tile, run in runs:
            while done < last_tile:
                done = next(rendered)
            appender.append(run)
        list(rendered)  # This ends the pass.
        for layer in spent:
            layer.drop()
        appender.wait()
