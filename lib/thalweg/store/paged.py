"""Paged memory: arrays larger than RAM, which kernels address through a `cursor`.

The block store serves stages that take a whole tile at a time. This serves those that jump from
cell to cell or from row to row, such as a flood or a walk down a network. The array is cut into
pages of one size. Some are in *slots* of memory, and the rest are packed in a scratch file.

Always: a word reads as it was last written, or as 0. Threads may work at once only through
    cursors that share no slot and no page; see `Paged.lease`.
Cost: about `memory` bytes of slots, but at least `LEAST_SLOTS` pages, and 8 bytes of tables for
    each page. Nothing is written to the file until a changed page has to leave its slot.
Paper: the TiledMatrix of Gomes et al. (2015).
"""

import os

import numpy as np

from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, wide
from thalweg.native.types import I32, I64, Array
from thalweg.store import codec
from thalweg.store.codec import HEADER
from thalweg.store.cursor import LEAST_SLOTS, Cursor, vacate, word_at
from thalweg.store.scratch import Tally, failure
from thalweg.system import files

#: Bytes of bookkeeping for each slot of memory.
PER_SLOT = 32
#: Up to this many words take less time to copy than the GIL takes to regain.
_BRIEF = 4096


@kernel
def copy_words(cursor: Cursor, start: int, words: I64, count: int, write: int) -> None:
    """Copy `count` words in at `start`, or out."""
    size = 1 << cursor.shift
    done = 0
    while done < count:
        run = min(count - done, size - ((start + done) & (size - 1)))
        there = word_at(cursor, start + done, write != 0)
        here = at(words, done)
        if write:
            for i in range(run):
                there[i] = here[i]
        else:
            for i in range(run):
                here[i] = there[i]
        done += run


@kernel
def _copy_each(cursor: Cursor, indices: I64, words: I64, count: int, write: int) -> None:
    """Copy `count` words in, or out, each at its own index."""
    for i in range(count):
        there = word_at(cursor, indices[i], write != 0)
        if write:
            there[0] = words[i]
        else:
            words[i] = there[0]


@kernel
def _vacate_all(cursor: Cursor, slots: I32, count: int) -> None:
    """Empty `count` slots."""
    for i in range(count):
        vacate(cursor, wide(slots[i]))


class Paged:
    """`pages` pages of `page_bytes`, of which about `memory` bytes stay in RAM.

    Use it as a context manager, which turns a kernel's faults into errors.
    """

    def __init__(
        self,
        path: str,
        pages: int,
        page_bytes: int,
        memory: int,
        stop: Array,
        tally: Tally,
        item: int = 8,
        compress: bool = True,
    ) -> None:
        self.path = path
        self.page_bytes = page_bytes
        self._tally = tally
        self.slots = max(LEAST_SLOTS, min(pages, memory // (page_bytes + PER_SLOT)))
        #: As in `Cursor`.
        self.holds = np.zeros(self.slots, np.int64)
        self.stamps = np.zeros(self.slots, np.int64)
        try:
            self._file = files.create(path)
        except OSError as error:
            raise failure(error, os.path.dirname(path)) from None
        self._shared = {
            "table": np.zeros(pages, np.int32),
            "stored": np.zeros(pages, np.int32),
            "pool": np.empty(self.slots * page_bytes, np.uint8),
            "holds": self.holds,
            "stamps": self.stamps,
            "dirty": np.zeros(self.slots, np.uint8),
            "page_bytes": page_bytes,
            "shift": page_bytes.bit_length() - 4,
            "item": item,
            "file": self._file,
            "pages": pages,
            "c": codec.c_functions(compress),
            "stop": stop,
        }
        self._open: list[Cursor] = []
        #: The cursor over all slots, for use while there is no other.
        self.cursor = self.lease(np.arange(self.slots))

    def lease(self, slots: Array) -> Cursor:
        """A cursor that evicts only from `slots`.

        Threads may work at once if no two share a slot or a page, and each one's
        pages are either in its own slots or not in memory.
        """
        cursor = Cursor(**self._shared, clock=self.stamps.max(), count=slots.size)
        cursor.slots = slots.astype(np.int32)
        cursor.victims = np.empty(slots.size + 1, np.int32)
        cursor.planes, cursor.packed = np.empty((2, self.page_bytes + HEADER), np.uint8)
        self._open.append(cursor)
        return cursor

    def release(self, cursor: Cursor) -> None:
        """End a lease, and raise the fault that stopped its kernel, if one did."""
        self._open.remove(cursor)
        cursor.held.clear()
        self._tally.add(
            page_loads=cursor.loads,
            scratch_bytes_read=cursor.bytes_read,
            scratch_bytes_written=cursor.bytes_written,
        )
        codec.check_moved(cursor.error, self.path)

    def renew(self) -> None:
        """Replace `cursor`, whose clock is stale once others have been at work."""
        self.release(self.cursor)
        self.cursor = self.lease(np.arange(self.slots))

    def vacate(self, slots: Array) -> None:
        """Empty some slots, while no other cursor is at work."""
        _vacate_all(self.cursor, slots.astype(np.int32), slots.size)

    def write(self, start: int, words: Array) -> None:
        """Copy 64-bit values in."""
        copy_words(self.cursor, start, words.view(np.int64), words.size, True)

    def read(self, start: int, count: int) -> Array:
        """Copy 64-bit integers out."""
        words = np.empty(count, np.int64)
        copy_words(self.cursor, start, words, count, False)
        return words

    def scatter(self, indices: Array, words: Array) -> None:
        """Copy 64-bit values in, each to its own place."""
        self._each(indices, words.view(np.int64), True)

    def gather(self, indices: Array) -> Array:
        """Copy 64-bit integers out, each from its own place."""
        words = np.empty_like(indices)
        self._each(indices, words, False)
        return words

    def _each(self, indices: Array, words: Array, write: bool) -> None:
        copy = _copy_each if indices.size > _BRIEF else _copy_each.brief
        copy(self.cursor, indices, words, indices.size, write)

    def __enter__(self) -> "Paged":
        return self

    def __exit__(self, *exception: object) -> None:
        on_disk = files.size_on_disk(self._file)
        self._tally.add(scratch_bytes=on_disk)
        self._tally.add(scratch_bytes=-on_disk)
        files.discard(self._file, self.path)
        self._shared.clear()
        while self._open:
            self.release(self._open[0])
