"""Turning rows into tiles and back, between a helper and the threads.

Bands of tiles pass through two slots of a file, which is in memory if the budget
allows and in scratch otherwise. The helper works on a few rows at a time, so no
process holds a band, however wide the region is.
"""

import contextlib
import os
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.gis.helper import Helper, Link
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import Array
from thalweg.schedule.work import Work
from thalweg.store import codec
from thalweg.store.scratch import failure

_SLOTS = 2
#: The bytes of rows that a helper handles at once.
_STRIP_BYTES = 1_500_000


@dataclass(frozen=True)
class Layout:
    """Where the blocks of some bands lie in the file; both ends have a copy."""

    tiling: Tiling
    dtype: np.dtype[Any]
    bands: range
    #: The scratch file, unless the helper's file in memory is used.
    path: str | None

    @property
    def size(self) -> int:
        """The length of the file."""
        blocks = min(_SLOTS, len(self.bands)) * self.tiling.across
        return blocks * self.tiling.block_size * self.dtype.itemsize

    def move(self, file: int, turn: int, place: int, row: int, data: Array, put: bool) -> None:
        """Write or read whole rows of a block, from its row `row`."""
        tiling = self.tiling
        block = turn % _SLOTS * tiling.across + place
        offset = (block * tiling.block_size + row * (tiling.width + 2)) * data.itemsize
        try:
            done = (os.pwritev if put else os.preadv)(file, [data.data], offset)
            if put and done < data.nbytes:  # Only the next write gives the reason.
                os.pwrite(file, data.tobytes()[done:], offset + done)
            elif done < data.nbytes:
                raise codec.damaged(self.path or "in memory")
        except OSError as error:
            raise failure(error, os.path.dirname(self.path or "memory/")) from None


def rows_of(link: Link, layout: Layout, filling: bool) -> Iterator[tuple[int, int]]:
    """In a helper: the number and address of each row, to fill or to use at once."""
    tiling = layout.tiling
    across, w = tiling.across, tiling.width
    file = link.shared if layout.path is None else os.open(layout.path, os.O_RDWR)
    depth = min(tiling.height, max(1, _STRIP_BYTES // (across * w * layout.dtype.itemsize)))
    pieces = np.zeros((across, depth, w + 2), layout.dtype)
    strip = np.zeros((depth, across, w), layout.dtype)
    cores = pieces[:, :, 1:-1].transpose(1, 0, 2)
    start, stride = strip.ctypes.data, strip.strides[0]
    for turn, band in enumerate(layout.bands):
        if turn >= _SLOTS or not filling:
            link.receive()
        top = band * tiling.height
        height = min(tiling.height, tiling.rows - top)
        for first in range(0, height, depth):
            count = min(depth, height - first)
            rows = ((top + first + r, start + r * stride) for r in range(count))
            if filling:
                yield from rows
                cores[:count] = strip[:count]
            for place in range(across):
                layout.move(file, turn, place, 1 + first, pieces[place, :count], filling)
            if not filling:
                strip[:count] = cores[:count]
                yield from rows
        if filling or turn + _SLOTS < len(layout.bands):
            link.send()
    if layout.path is not None:
        os.close(file)


class Channel:
    """The threads' end. Tiles must be begun in order, and each be moved once."""

    def __init__(self, helper: Helper, layout: Layout, file: int, writing: bool) -> None:
        self.helper = helper
        self.layout = layout
        self._file = file
        self._writing = writing
        self._granted = _SLOTS if writing else 0
        self._moved: Counter[int] = Counter()
        self._finished = 0
        self._listening = False
        self._news, self._counting = threading.Condition(), threading.Lock()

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

    def move(self, tile: int, block: Array) -> None:
        """Write or read a tile's block, once its slot is ready."""
        layout = self.layout
        band, place = divmod(tile, layout.tiling.across)
        turn = layout.bands.index(band)
        self._await(turn)
        part = block if self._writing else block[: layout.tiling.inside(tile)[0].stop]
        layout.move(self._file, turn, place, 0, part, self._writing)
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
            yield Channel(helper, layout, helper.link.shared, writing)
            os.ftruncate(helper.link.shared, 0)
        return
    path = os.path.join(work.scratch.path, work.name("bands"))
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise failure(error, work.scratch.path) from None
    work.tally.add(scratch_bytes=layout.size)
    yield Channel(helper, Layout(work.tiling, layout.dtype, bands, path), file, writing)
    os.close(file)
    os.unlink(path)
    passed = len(bands) * work.tiling.across * work.tiling.block_size * layout.dtype.itemsize
    work.tally.add(
        scratch_bytes=-layout.size, scratch_bytes_read=passed, scratch_bytes_written=passed
    )
