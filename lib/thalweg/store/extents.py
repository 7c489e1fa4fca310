"""Blocks on one machine's disk: a file for each family, written at its end.

A file for each block would cost more in system calls than the block takes to copy.
"""

import contextlib
import ctypes
import os
import threading

import numpy as np

from thalweg.native.kernel import Array
from thalweg.store import codec
from thalweg.store.scratch import Tally, failure
from thalweg.store.temp import temp

_ALIGNMENT = 4096
_PUNCH_HOLE = 3  # With FALLOC_FL_KEEP_SIZE.


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


class Extents:
    """The file at `path`. Threads may use it at once, but not for the same block."""

    def __init__(self, path: str, tally: Tally) -> None:
        self.path = path
        #: The offset and size of each block.
        self.places: dict[int, tuple[int, int]] = {}
        self._tally = tally
        self._end = self._held = 0
        self._lock = threading.Lock()
        self._punch = getattr(ctypes.CDLL(None), "fallocate64", None)
        try:
            self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise failure(error, os.path.dirname(path)) from None

    def write(self, number: int, array: Array) -> None:
        """Write a block, in place of any earlier one."""
        packed = codec.encode(array)
        self.free(number)
        with self._lock:
            offset, room = self._end, _aligned(packed.size)
            self._end, self._held = self._end + room, self._held + room
        try:
            done = 0
            while done < packed.size:
                done += os.pwrite(self._file, packed.data[done:], offset + done)
        except OSError as error:
            raise failure(error, os.path.dirname(self.path)) from None
        self.places[number] = offset, packed.size
        self._tally.add(scratch_bytes=room, scratch_bytes_written=packed.size)

    def read(self, number: int, dtype: np.dtype[np.generic]) -> Array:
        """Read a block."""
        offset, size = self.places[number]
        packed = temp("packed", size, np.uint8)
        try:
            size = os.preadv(self._file, [packed.data], offset)
        except OSError as error:
            raise failure(error, os.path.dirname(self.path)) from None
        self._tally.add(scratch_bytes_read=size, cache_misses=1)
        return codec.decode(packed[:size], dtype, self.path)

    def free(self, number: int) -> None:
        """Forget a block, and give its space back if the file system can take it."""
        offset, size = self.places.pop(number, (0, 0))
        span = ctypes.c_int64(offset), ctypes.c_int64(room := _aligned(size))
        if room and self._punch and self._punch(self._file, _PUNCH_HOLE, *span) == 0:
            with self._lock:
                self._held -= room
            self._tally.add(scratch_bytes=-room)

    def close(self) -> None:
        """Remove the file."""
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path)
        os.close(self._file)
        self._tally.add(scratch_bytes=-self._held)
