"""Writing compressed files on all threads.

Tiles are rendered into the store. The same threads take their cells out again as *runs* of a
file's own blocks or rows, which they compress and append in a fixed order.
"""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future

from thalweg.errors import ThalwegError
from thalweg.schedule.work import Work
from thalweg.store.tasks import Task
from thalweg.system import files

#: From a run to its bytes for each file, which last until the next call. It serves one thread.
Coder = Callable[[range], Sequence[memoryview]]
#: The tiles that a thread renders at a time.
_BATCH = 12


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


class _Appender:
    """Writes runs on all threads. In the files they lie in the order of `append`."""

    def __init__(
        self, work: Work, opened: Sequence[OpenFile], new_coder: Callable[[], Coder]
    ) -> None:
        self._work, self._opened, self._new_coder = work, opened, new_coder
        self._thread = threading.local()
        self._writing = [threading.Lock() for _ in opened]
        self._pending = deque[Future[None]]()
        #: Where in each file the next run will start.
        self._ends = Future[list[int]]()
        self._ends.set_result([file.start for file in opened])

    def _write(self, run: range, starts: Future[list[int]], ends: Future[list[int]]) -> None:
        try:
            if not hasattr(self._thread, "coder"):
                self._thread.coder = self._new_coder()
            parts = list(zip(self._thread.coder(run), starts.result(), strict=True))
        except BaseException as error:
            ends.set_exception(error)
            raise
        ends.set_result([start + len(data) for data, start in parts])
        # The system lets one thread at a time write to a file, so a free one is taken first.
        left = list(range(len(parts)))
        while left:
            number = next((n for n in left if not self._writing[n].locked()), left[0])
            left.remove(number)
            with self._writing[number]:
                self._opened[number].write(*parts[number])

    def append(self, run: range) -> None:
        """Start on a run whose cells are in the store."""
        starts, self._ends = self._ends, Future()
        self._pending.append(self._work.pool.submit(self._write, run, starts, self._ends))
        self.wait(4 * self._work.threads)

    def wait(self, most: int = 0) -> None:
        """Return once at most so many runs are left."""
        while len(self._pending) > most:
            self._pending.popleft().result()


def render_and_append(
    work: Work,
    render: Task[None],
    runs: Iterable[tuple[int, range]],
    opened: Sequence[OpenFile],
    new_coder: Callable[[], Coder],
) -> None:
    """Render every tile, and append each run once the tile that comes with it is rendered.

    This takes one pass of progress. Afterwards, and after an error, no thread uses the files.
    """
    with work.halting():
        rendered = enumerate(work.map(render, work.tiling.tiles, _BATCH))
        appender = _Appender(work, opened, new_coder)
        done = -1
        for last_tile, run in runs:
            while done < last_tile:
                done, _ = next(rendered)
            appender.append(run)
        list(rendered)  # This ends the pass.
        appender.wait()
