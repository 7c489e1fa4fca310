"""Writing compressed files on all threads.

Tiles are rendered into the store. The same threads take their cells out again as *runs* of a
file's own blocks or rows, which they compress and append. These are three steps of a pipeline:

    render tiles  ->  compress a run  ->  write that run

A run's offset is known once all before it are compressed, so it need not wait until they are
written. A *coder* holds the bytes of one run, and goes on to another once those are written.

Before: the files are open, and `Runs` says how many tiles each run needs.
After: each file has its runs in order and without gaps, whichever thread wrote them. Each
    `Part.sizes` has the lengths of its blocks or rows, for the caller to write the index.
Cost: each tile is rendered once for all files. There are three coders for every two threads.
"""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.kernel import KernelStopped, kernel
from thalweg.native.primitives import address, call, wide
from thalweg.native.types import I64, U8, Array, State
from thalweg.schedule.pipeline import Pipeline, Step
from thalweg.schedule.work import Work
from thalweg.store.checksums import Span, checksum_of
from thalweg.store.codec import DAMAGED, Functions, c_functions, move_bytes
from thalweg.store.layer import Layer
from thalweg.store.recut import Cuts, Recut
from thalweg.store.tasks import Task, Typed, in_one_pass
from thalweg.store.tile import Tile
from thalweg.system import files, memory

#: On a cluster, each coder takes so many runs between two looks at the workers.
_ROTATIONS = 16


class OpenFile:
    """A file to which any thread may write. Messages call it `label`."""

    #: As in `_Place`.
    flush = 0

    def __init__(self, label: str, path: str, flags: int = 0) -> None:
        self._label = label
        with self.explained():
            self.number = os.open(path, flags | os.O_RDWR | files.BINARY, 0o666)
            #: Where what is appended starts.
            self.start = os.fstat(self.number).st_size
        #: Those of each coder that has appended to it.
        self.places: list[_Place] = []

    @property
    def appended(self) -> Span:
        """All runs that were written."""
        end = self.start + sum(place.written for place in self.places)
        return Span(self.start, end, sum(place.checksum for place in self.places))

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the system's errors into ours."""
        try:
            yield
        except OSError as error:
            raise ThalwegError(f"Cannot write {self._label}: {error.strerror}") from None

    def close(self) -> None:
        """Close the finished file."""
        number = self.number
        self.number = -1
        with self.explained():
            os.close(number)

    def __enter__(self) -> "OpenFile":
        return self

    def __exit__(self, failure: type[BaseException] | None, *rest: object) -> None:
        if failure is None:
            self.close()
        self.abandon()

    def abandon(self) -> None:
        """Let go of the file if it is still open, once no thread is at work."""
        if self.number >= 0:
            with contextlib.suppress(ThalwegError):
                self.close()


class Part(NamedTuple):
    """Where a coder leaves a file's bytes of one run."""

    data: U8
    #: How many they are, as the only element. The coder adds to it, and writing clears it.
    used: I64
    #: The length of each of the file's blocks or rows so far, and how many of those a coder
    #: does in one call.
    sizes: I64
    together: int

    @classmethod
    def of(cls, room: int, sizes: Array, together: int = 1) -> "Part":
        """Room for so many bytes. Most stay unused, so they are not put on huge pages."""
        data = np.frombuffer(memory.reserve(room), np.uint8)
        return cls(data, np.zeros(1, np.int64), sizes, together)


class Coder(NamedTuple):
    """A task that compresses the piece with its tile's number into a part for each file."""

    task: Task[None]
    parts: Sequence[Part]


class Runs(NamedTuple):
    """The pieces, which are blocks or strips, that are compressed and written at a time."""

    #: The first piece of each run, and the end of the last.
    edges: Array
    #: How many tiles must be rendered before each run is.
    tiles: Array


class _Place(State):
    """Where in a file a coder's run goes."""

    file: int
    #: The offset after so many of the file's blocks or rows.
    offset: int
    counted: int
    #: The address of sync_file_range or 0; and the system's error, if writing failed.
    flush: int
    error: int
    #: The bytes of all its runs so far, and their checksum.
    written: int
    checksum: int


@kernel
def _append(tile: Tile, c: Functions, part: Part, edges: I64, place: _Place) -> None:
    """Write the run with the tile's number, once all before it are compressed."""
    while place.counted < edges[tile.number] * part.together:
        place.offset += part.sizes[place.counted]
        place.counted += 1
    size = part.used[0]
    place.error = move_bytes(c, True, place.file, address(part.data), size, place.offset)
    if place.error:
        raise KernelStopped
    if place.flush:
        call(place.flush, place.file, place.offset, size, files.START_WRITE)
    place.written += size
    place.checksum = wide(place.checksum + checksum_of(part.data, size, place.offset))
    part.used[0] = 0


def recuts_for(work: Work, maps: Sequence[tuple[Typed, Any]], cuts: Cuts) -> list[Recut]:
    """Where maps wait for their coders. Each map comes with its whole number for NULL."""
    void: dict[Layer | None, Array | None] = {None: None}
    cell_bytes = sum(values.dtype.itemsize for values, _ in maps)
    most_waiting = work.share(0.5) // max(1, cell_bytes)
    recuts = []
    for values, number in maps:
        if values.support is not None and values.support not in void:
            void[values.support] = ~np.isin(work.tiling.tiles, work.tiles_of(values.support))
        null = np.nan if values.dtype.kind == "f" else number or 0
        notes = work.notes(values.dtype)
        recut = Recut.of(notes, work.tiling, cuts, void[values.support], null)
        recuts.append(recut._replace(most_waiting=most_waiting))
    return recuts


def coder_count(work: Work) -> int:
    """The coders of `render_and_append`. A thread need not write a run before it goes on."""
    return 3 * work.threads // 2


class _Appender:
    """The steps that compress and write runs. The coders take the runs in rotation."""

    def __init__(self, runs: Runs, opened: Sequence[OpenFile], coders: Sequence[Coder]) -> None:
        self._runs = runs
        self._compressing = [coder.task for coder in coders]
        self._writing: list[Task[None]] = []
        self._opened = opened
        for task, parts in coders:
            appending = []
            for file, part in zip(opened, parts, strict=True):
                place = _Place(file=file.number, offset=file.start, flush=file.flush)
                file.places.append(place)
                appending.append(
                    Task(task.tiling, _append, c_functions(), part, runs.edges, place)
                )
            self._writing.append(in_one_pass(appending))

    def steps(self, some: range, turns: Array, needs: Mapping[int, Array]) -> list[Step]:
        """Those for some runs, of which the first is the first coder's.

        They follow one step for each of the `needs`, which are those of compressing.
        """
        coders = len(self._writing)
        compress = len(needs)
        write = len(needs) + 1
        edges = self._runs.edges[some.start : some.stop + 1]
        places = np.arange(len(some))
        numbers = some.start + places
        is_free = {write: np.maximum(0, places + 1 - coders)}
        # Writing lags behind, so that the runs that other threads have are done by then.
        lagging = turns[np.minimum(places + coders // 2, len(some) - 1)]
        return [
            Step(self._compressing, edges[:-1], edges[1:], turns, {**needs, **is_free}),
            Step(self._writing, numbers, numbers + 1, lagging, {compress: places + 1}),
        ]

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Name the file and the cause if writing fails."""
        try:
            yield
        except KernelStopped:
            for file in self._opened:
                for error in filter(None, (place.error for place in file.places)):
                    number = errno.ENOSPC if error == DAMAGED else error
                    with file.explained():
                        raise OSError(number, os.strerror(number)) from None
            raise


def _on_threads(
    work: Work, render: Task[None], runs: Runs, appender: _Appender
) -> Iterator[int]:
    """Do it all in one pipeline; now and then, give the number of tiles that are rendered."""
    rendering = Step.of(render, work.tiling.tiles)
    count = len(runs.tiles)
    # A run comes once the other threads should have done its tiles, and after the one before.
    turns = (runs.tiles + work.threads - 2) * count + np.arange(count)
    steps = [
        rendering._replace(turns=rendering.turns * count),
        *appender.steps(range(count), turns, {0: runs.tiles}),
    ]
    pipeline = Pipeline(steps)
    rendered = 0
    for _ in work.through(pipeline):
        rendered = pipeline.done(0, rendered)
        yield rendered


def _on_workers(
    work: Work, render: Task[None], runs: Runs, appender: _Appender
) -> Iterator[int]:
    """The same where a cluster renders, and this process's threads follow with the runs."""
    tiles = work.map(render, work.tiling.tiles)
    portion = _ROTATIONS * coder_count(work)
    rendered = 0
    for first in range(0, len(runs.tiles), portion):
        some = range(first, min(first + portion, len(runs.tiles)))
        while rendered < runs.tiles[some[-1]]:
            next(tiles)
            rendered += 1
        with work.aside():
            list(work.through(Pipeline(appender.steps(some, np.arange(len(some)), {}))))
        yield rendered
    list(tiles)  # This ends the pass.


def render_and_append(
    work: Work,
    render: Task[None],
    runs: Runs,
    opened: Sequence[OpenFile],
    new_coder: Callable[[], Coder],
    spent: Sequence[Layer] = (),
) -> None:
    """Render every tile, and append each run once its tiles are rendered.

    This uses up the layers that are `spent`. Afterwards, and after an error, no thread uses the
    files.
    """
    appender = _Appender(runs, opened, [new_coder() for _ in range(coder_count(work))])
    run_all = _on_workers if work.is_cluster else _on_threads
    freed = 0
    with appender.explained(), work.halting():
        for rendered in run_all(work, render, runs, appender):
            for layer in spent:
                layer.forget(range(freed, rendered))
            freed = rendered
    for layer in spent:
        layer.forget(work.tiling.tiles[freed:])


def append(
    work: Work, ends: Array, opened: Sequence[OpenFile], new_coder: Callable[[], Coder]
) -> None:
    """Append runs whose cells are all in the store; `ends` has the end of each one's pieces."""
    runs = Runs(np.r_[0, ends], np.zeros_like(ends))
    coders = [new_coder() for _ in range(min(len(ends), coder_count(work)))]
    appender = _Appender(runs, opened, coders)
    with appender.explained(), work.halting():
        list(work.through(Pipeline(appender.steps(range(len(ends)), np.arange(len(ends)), {}))))
