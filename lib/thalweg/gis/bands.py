"""Turning rows into tiles and back, between a helper and the threads.

Bands of rows pass through two slots of a file. If the budget allows, the file is in
memory and both ends map it, so libraster works on it in place. Otherwise it is in
scratch, and no process holds more than a row, however wide the region is.
"""

import contextlib
import os
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from thalweg.gis.helper import Helper, Link
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.rows import move_rows
from thalweg.store.scratch import failure
from thalweg.system import processes

_SLOTS = 2


class Layout(NamedTuple):
    """Where the rows of some bands lie in the file; both ends have a copy."""

    tiling: Tiling
    dtype: np.dtype[Any]
    bands: range
    #: The scratch file, unless the helper's file in memory is used.
    path: str | None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the file."""
        return min(_SLOTS, len(self.bands)) * self.tiling.height, self.tiling.cols

    @property
    def size(self) -> int:
        """The length of the file."""
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def first_row(self, turn: int) -> int:
        """The row of the file at which a band begins."""
        return turn % _SLOTS * self.tiling.height


class _Slots:
    """One end's access to the file."""

    def __init__(self, layout: Layout, shared: int, populate: bool = False) -> None:
        self._layout = layout
        #: The file's cells, if it is in memory.
        self.cells: Array | None = None
        if layout.path is None:
            memory = processes.map_shared(shared, layout.size, populate)
            self.cells = np.frombuffer(memory, layout.dtype).reshape(layout.shape)
            return
        try:
            self._file = os.open(layout.path, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise failure(error, os.path.dirname(layout.path)) from None

    def move(self, row: int, col: int, part: Array, put: bool) -> None:
        """Write or read a rectangle, whose first cell is at `row` and `col` of the file."""
        if self.cells is not None:
            there = self.cells[row : row + part.shape[0], col : col + part.shape[1]]
            np.copyto(*((there, part) if put else (part, there)))
            return
        assert self._layout.path is not None
        stride = self._layout.tiling.cols * part.itemsize
        offset = row * stride + col * part.itemsize
        move_rows(self._file, self._layout.path, offset, stride, part, put)

    def close(self) -> None:
        """Let go of the file."""
        if self._layout.path is not None:
            os.close(self._file)
        self.cells = None


def rows_of(link: Link, layout: Layout, filling: bool) -> Iterator[tuple[int, int]]:
    """In a helper: the number and address of each row, to fill or to use at once."""
    tiling = layout.tiling
    with contextlib.closing(_Slots(layout, link.shared, populate=True)) as slots:
        rows = np.empty((1, tiling.cols), layout.dtype) if slots.cells is None else slots.cells
        start = rows.ctypes.data
        stride = rows.strides[0]
        for turn, band in enumerate(layout.bands):
            if turn >= _SLOTS or not filling:
                link.receive()
            numbers = range(band * tiling.height, min((band + 1) * tiling.height, tiling.rows))
            for place, number in enumerate(numbers, layout.first_row(turn)):
                if slots.cells is not None:
                    yield number, start + place * stride
                elif filling:
                    yield number, start
                    slots.move(place, 0, rows, True)
                else:
                    slots.move(place, 0, rows, False)
                    yield number, start
            if filling or turn + _SLOTS < len(layout.bands):
                link.send()


class Channel:
    """The threads' end. Tiles must be begun in order, and each be moved once."""

    def __init__(self, helper: Helper, layout: Layout, writing: bool) -> None:
        self.helper = helper
        self.layout = layout
        self.slots = _Slots(layout, helper.link.shared)
        self._writing = writing
        self._granted = _SLOTS if writing else 0
        self._moved: Counter[int] = Counter()
        self._finished = 0
        self._listening = False
        self._news = threading.Condition()
        self._counting = threading.Lock()

    def _await(self, turn: int) -> None:
        """One thread listens to the helper, but never holds up one whose turn has come."""
        while True:
            with self._news:
                self._news.wait_for(lambda: self._granted > turn or not self._listening)
                if self._granted > turn:
                    return
                self._listening = True
            try:
                self.helper.receive()
                self._granted += 1
            finally:
                with self._news:
                    self._listening = False
                    self._news.notify_all()

    def move(self, tile: int, cells: Array) -> None:
        """Write or read a tile's cells, once its slot is ready."""
        layout = self.layout
        band, place = divmod(tile, layout.tiling.across)
        turn = layout.bands.index(band)
        self._await(turn)
        self.slots.move(
            layout.first_row(turn), place * layout.tiling.width, cells, self._writing
        )
        with self._counting:
            self._moved[turn] += 1
            while self._moved[self._finished] == layout.tiling.across:
                del self._moved[self._finished]
                if self._writing or self._finished + _SLOTS < len(layout.bands):
                    self.helper.link.send()
                self._finished += 1


@contextlib.contextmanager
def channel(
    work: Work, helper: Helper, dtype: Any, bands: range, writing: bool
) -> Iterator[Channel]:
    """A channel for `bands`, on at most half of what is left of the cache."""
    layout = Layout(work.tiling, np.dtype(dtype), bands, None)
    if helper.link.shared >= 0 and 2 * layout.size <= work.store.capacity:
        with work.store.lend(layout.size):
            os.ftruncate(helper.link.shared, layout.size)
            opened = Channel(helper, layout, writing)
            yield opened
            opened.slots.close()
            os.ftruncate(helper.link.shared, 0)
        return
    path = os.path.join(work.scratch.path, work.name("bands"))
    opened = Channel(helper, Layout(work.tiling, layout.dtype, bands, path), writing)
    work.tally.add(scratch_bytes=layout.size)
    yield opened
    opened.slots.close()
    os.unlink(path)
    passed = len(bands) * work.tiling.height * work.tiling.cols * layout.dtype.itemsize
    work.tally.add(
        scratch_bytes=-layout.size, scratch_bytes_read=passed, scratch_bytes_written=passed
    )
