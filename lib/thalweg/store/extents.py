"""Blocks on one machine's disk: a file for each family.

A file for each block would cost more in system calls than the block takes to copy, and
so would a hole for each freed block. So freed room is used again, or returned in bulk.
"""

import bisect
import contextlib
import os
import threading

import numpy as np

from thalweg.native.types import Array
from thalweg.store import codec
from thalweg.store.scratch import Tally, failure
from thalweg.system import files

_ALIGNMENT = 4096
#: A file keeps freed room up to one part in so many of its size, and up to so many bytes.
_SPARE_PART, _MOST_SPARE = 24, 64_000_000


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def _joined(pieces: list[tuple[int, int]]) -> list[list[int]]:
    """The offset and size of each run of adjoining (size, offset) pieces."""
    runs: list[list[int]] = []
    for size, offset in sorted(pieces, key=lambda piece: piece[1]):
        if runs and sum(runs[-1]) == offset:
            runs[-1][1] += size
        else:
            runs.append([offset, size])
    return runs


class Extents:
    """The file at `path`. Threads may use it at once, but not for the same block."""

    def __init__(self, path: str, tally: Tally) -> None:
        self.path = path
        #: The offset and size of each block.
        self.places: dict[int, tuple[int, int]] = {}
        self._tally = tally
        #: The size and offset of each piece of freed room, in order.
        self._spare: list[tuple[int, int]] = []
        self._end = self._held = self._idle = 0
        self._lock = threading.Lock()
        try:
            self._file = files.create(path)
        except OSError as error:
            raise failure(error, os.path.dirname(path)) from None

    def _claim(self, room: int) -> int:
        """The offset of the smallest freed room that will do, or else of the file's end."""
        with self._lock:
            best = bisect.bisect_left(self._spare, (room, 0))
            if best < len(self._spare):
                size, offset = self._spare.pop(best)
                if size > room:
                    bisect.insort(self._spare, (size - room, offset + room))
                self._idle -= room
                return offset
            self._end, self._held = self._end + room, self._held + room
            self._tally.add(scratch_bytes=room)
            return self._end - room

    def write(self, number: int, array: Array) -> None:
        """Write a block, in place of any earlier one."""
        packed = codec.encode(array)
        self.free(number)
        offset = self._claim(_aligned(packed.size))
        try:
            files.write_at(self._file, packed.data, offset)
        except OSError as error:
            raise failure(error, os.path.dirname(self.path)) from None
        self.places[number] = offset, packed.size
        self._tally.add(scratch_bytes_written=packed.size)

    def read(self, number: int, dtype: np.dtype[np.generic]) -> Array:
        """Read a block."""
        offset, size = self.places[number]
        packed = codec.room(size)
        try:
            size = files.read_at(self._file, packed.data, offset)
        except OSError as error:
            raise failure(error, os.path.dirname(self.path)) from None
        self._tally.add(scratch_bytes_read=size, cache_misses=1)
        return codec.decode(packed[:size], dtype, self.path)

    def free(self, number: int) -> None:
        """Forget a block."""
        if (place := self.places.pop(number, None)) is None:
            return
        with self._lock:
            bisect.insort(self._spare, (_aligned(place[1]), place[0]))
            self._idle += _aligned(place[1])
            allowed = min(_MOST_SPARE, self._held // _SPARE_PART)
            if self._idle <= allowed or not files.can_punch():
                return
            spare, self._spare, self._idle = self._spare, [], 0
        for offset, size in _joined(spare):
            if files.punch(self._file, offset, size):
                with self._lock:
                    self._held -= size
                self._tally.add(scratch_bytes=-size)

    def close(self) -> None:
        """Remove the file."""
        os.close(self._file)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path)
        self._tally.add(scratch_bytes=-self._held)
