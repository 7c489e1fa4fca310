"""Paged memory: arrays larger than RAM that kernels address cell by cell.

As in the TiledMatrix of Gomes et al. (2015), a table finds a page in constant
time, every access stamps it, the oldest stamps are evicted, and pages are LZ4 on
disk. Look-up and faults are both compiled. A page that was never written is zero.

A kernel holds a *cursor*. A pointer that it gets from one stays valid until it has
touched `LEAST_SLOTS // 2` other pages.
"""

import contextlib
import os
from types import TracebackType

import numpy as np

from thalweg.native.kernel import I32, I64, Array, KernelStopped, inline, kernel, outline
from thalweg.native.primitives import address, at, call, view, wide
from thalweg.store import codec
from thalweg.store.codec import ERRNO, HEADER, PREAD, PWRITE, pack, unpack
from thalweg.store.scratch import Tally, failure
from thalweg.system import files

LEAST_SLOTS = 24
#: Bytes of bookkeeping for each page, and for each slot of memory.
PER_PAGE, PER_SLOT = 8, 32

# The fields of a cursor. Cursors on one memory share the first group.
_TABLE, _POOL, _PAGE_BYTES, _SHIFT, _STAMPS, _DIRTY, _HOLDS, _STORED = range(8)
_FILE, _C, _STOP, _ITEM = range(8, 12)
_CLOCK, _SLOTS, _COUNT, _VICTIMS, _NEXT, _END, _LIMIT = range(12, 19)
_PLANES, _PACKED, _ERROR, _LOADS, _READ, _WRITTEN, _FIELDS = range(19, 26)
_DAMAGED = -1
_DISK_FULL = 28


@inline
def check_stop(cursor: I64) -> None:
    """Unwind the kernel if the run is being stopped."""
    if view(cursor[_STOP], np.int64)[0]:
        raise KernelStopped


@inline
def _slot_memory(cursor: I64, slot: int) -> Array:
    return view(cursor[_POOL] + slot * cursor[_PAGE_BYTES], np.uint8)


@inline
def _transfer(cursor: I64, function: int, number: int, size: int) -> int:
    c = view(cursor[_C], np.int64)
    offset = number * (cursor[_PAGE_BYTES] + HEADER)
    done = call(c[function], cursor[_FILE], cursor[_PACKED], size, offset)
    if done < 0:
        cursor[_ERROR] = view(call(c[ERRNO], 0, 0, 0, 0), np.int32)[0]
        raise KernelStopped
    return done


@outline
def _vacate(cursor: I64, slot: int) -> None:
    holds = view(cursor[_HOLDS], np.int64)
    number = holds[slot] - 1
    if number < 0:
        return
    dirty = view(cursor[_DIRTY], np.uint8)
    if dirty[slot]:
        size = pack(
            view(cursor[_C], np.int64),
            _slot_memory(cursor, slot),
            cursor[_PAGE_BYTES],
            cursor[_ITEM],
            view(cursor[_PLANES], np.uint8),
            view(cursor[_PACKED], np.uint8),
        )
        if _transfer(cursor, PWRITE, number, size) != size:
            cursor[_ERROR] = _DISK_FULL
            raise KernelStopped
        view(cursor[_STORED], np.int32)[number] = size
        cursor[_WRITTEN] += size
        dirty[slot] = 0
    view(cursor[_TABLE], np.int32)[number] = 0
    view(cursor[_STAMPS], np.int64)[slot] = 0
    holds[slot] = 0


@outline
def _list_victims(cursor: I64) -> None:
    """List the empty slots or, without any, about the oldest sixth."""
    slots, victims = view(cursor[_SLOTS], np.int32), view(cursor[_VICTIMS], np.int32)
    stamps = view(cursor[_STAMPS], np.int64)
    count = cursor[_COUNT]
    low, high, limit = 0, cursor[_CLOCK], 0
    while True:
        found = 0
        for i in range(count):
            victims[found] = slots[i]
            found += stamps[slots[i]] <= limit
        if found and (limit == 0 or low >= high or count <= 8 * found <= 2 * count):
            break
        if 8 * found < count:
            low = limit + 1
        else:
            high = limit
        limit = (low + high) >> 1
    cursor[_NEXT], cursor[_END], cursor[_LIMIT] = 0, found, limit


@outline
def _fault(cursor: I64, number: int) -> int:
    check_stop(cursor)
    while True:
        if cursor[_NEXT] == cursor[_END]:
            _list_victims(cursor)
        slot = wide(view(cursor[_VICTIMS], np.int32)[cursor[_NEXT]])
        cursor[_NEXT] += 1
        if view(cursor[_STAMPS], np.int64)[slot] <= cursor[_LIMIT]:
            break
    _vacate(cursor, slot)
    memory, length = _slot_memory(cursor, slot), cursor[_PAGE_BYTES]
    size = wide(view(cursor[_STORED], np.int32)[number])
    if size == 0:
        for i in range(length):
            memory[i] = 0
    else:
        have = _transfer(cursor, PREAD, number, size)
        c, planes = view(cursor[_C], np.int64), view(cursor[_PLANES], np.uint8)
        packed = view(cursor[_PACKED], np.uint8)
        if not unpack(c, packed, have, cursor[_ITEM], planes, memory, length):
            cursor[_ERROR] = _DAMAGED
            raise KernelStopped
        cursor[_LOADS] += 1
        cursor[_READ] += size
    view(cursor[_HOLDS], np.int64)[slot] = number + 1
    view(cursor[_TABLE], np.int32)[number] = slot + 1
    return slot


@inline
def page(cursor: I64, number: int, write: bool) -> Array:
    """The bytes of a page."""
    slot = view(cursor[_TABLE], np.int32)[number] - 1
    if slot < 0:
        slot = _fault(cursor, number)
    cursor[_CLOCK] += 1
    view(cursor[_STAMPS], np.int64)[slot] = cursor[_CLOCK]
    if write:
        view(cursor[_DIRTY], np.uint8)[slot] = 1
    return _slot_memory(cursor, slot)


@inline
def peek(cursor: I64, number: int) -> int:
    """The address of a page if it is in memory, else 0; only good for prefetching."""
    slot = view(cursor[_TABLE], np.int32)[number] - 1
    return address(_slot_memory(cursor, slot)) if slot >= 0 else 0


@inline
def _word(cursor: I64, index: int, write: bool) -> Array:
    shift = cursor[_SHIFT]
    start = view(page(cursor, index >> shift, write), np.int64)
    return at(start, index & ((1 << shift) - 1))


@inline
def look(cursor: I64, index: int) -> Array:
    """A read-only pointer to a 64-bit word; a record of 2**n words is on one page."""
    return _word(cursor, index, False)


@inline
def edit(cursor: I64, index: int) -> Array:
    """Like `look`, for writing."""
    return _word(cursor, index, True)


@kernel
def _copy(cursor: I64, start: int, words: I64, count: int, write: int) -> None:
    size = 1 << cursor[_SHIFT]
    done = 0
    while done < count:
        run = min(count - done, size - ((start + done) & (size - 1)))
        there, here = _word(cursor, start + done, write != 0), at(words, done)
        if write:
            for i in range(run):
                there[i] = here[i]
        else:
            for i in range(run):
                here[i] = there[i]
        done += run


@kernel
def _copy_each(cursor: I64, indices: I64, words: I64, count: int, write: int) -> None:
    for i in range(count):
        if write:
            edit(cursor, indices[i])[0] = words[i]
        else:
            words[i] = look(cursor, indices[i])[0]


@kernel
def _vacate_all(cursor: I64, slots: I32, count: int) -> None:
    for i in range(count):
        _vacate(cursor, wide(slots[i]))


class Resident:
    """A cursor over an ordinary array of words, for kernels written for paged memory."""

    def __init__(self, words: Array) -> None:
        self.words = words
        self._cells = np.array([1, 0, 0, 0], np.int64)
        self.cursor = np.zeros(_FIELDS, np.int64)
        self.cursor[[_TABLE, _STAMPS, _DIRTY, _STOP]] = self._cells.ctypes.data + 8 * np.arange(
            4
        )
        self.cursor[[_POOL, _SHIFT]] = words.ctypes.data, 62  # One page holds it all.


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
        #: For each page, its slot plus one; for each slot, its page plus one.
        self.table = np.zeros(pages, np.int32)
        self.holds = np.zeros(self.slots, np.int64)
        self.stamps = np.zeros(self.slots, np.int64)
        self._arrays: dict[int, Array] = {
            _TABLE: self.table,
            _HOLDS: self.holds,
            _STAMPS: self.stamps,
            _POOL: np.empty(self.slots * page_bytes, np.uint8),
            _DIRTY: np.zeros(self.slots, np.uint8),
            _STORED: np.zeros(pages, np.int32),
            _C: codec.c_functions(compress),
            _STOP: stop,
        }
        try:
            self._file = files.create(path)
        except OSError as error:
            raise failure(error, os.path.dirname(path)) from None
        self._shared = np.zeros(_FIELDS, np.int64)
        for field, array in self._arrays.items():
            self._shared[field] = array.ctypes.data
        shift = page_bytes.bit_length() - 4
        self._shared[[_PAGE_BYTES, _SHIFT]] = page_bytes, shift
        self._shared[[_FILE, _ITEM]] = self._file, item
        self._open: dict[int, list[Array]] = {}
        #: The cursor over all slots, for use while there is no other.
        self.cursor = self.lease(np.arange(self.slots, dtype=np.int32))

    def lease(self, slots: Array) -> Array:
        """A cursor that evicts only from `slots`.

        Threads may work at once if no two share a slot or a page, and each one's
        pages are either in its own slots or not in memory.
        """
        cursor = self._shared.copy()
        size = int(cursor[_PAGE_BYTES]) + HEADER
        own = [np.ascontiguousarray(slots, np.int32), np.empty(slots.size + 1, np.int32)]
        own += [np.empty(size, np.uint8), np.empty(size, np.uint8)]
        cursor[[_SLOTS, _VICTIMS, _PLANES, _PACKED]] = [a.ctypes.data for a in own]
        cursor[[_COUNT, _CLOCK]] = slots.size, self.stamps.max()
        self._open[id(cursor)] = [cursor, *own]
        return cursor

    def release(self, cursor: Array) -> None:
        """End a lease, and raise the fault that stopped its kernel, if one did."""
        del self._open[id(cursor)]
        self._tally.add(
            page_loads=int(cursor[_LOADS]),
            scratch_bytes_read=int(cursor[_READ]),
            scratch_bytes_written=int(cursor[_WRITTEN]),
        )
        code = int(cursor[_ERROR])
        if code == _DAMAGED:
            raise codec.damaged(self.path) from None
        if code:
            error = OSError(code, os.strerror(code))
            raise failure(error, os.path.dirname(self.path)) from None

    def renew(self) -> None:
        """Replace `cursor`, whose clock is stale once others have been at work."""
        self.release(self.cursor)
        self.cursor = self.lease(np.arange(self.slots, dtype=np.int32))

    def vacate(self, cursor: Array, slots: Array) -> None:
        """Empty some of a cursor's slots."""
        _vacate_all(cursor, np.ascontiguousarray(slots, np.int32), slots.size)

    def write(self, start: int, words: Array) -> None:
        """Copy 64-bit values in."""
        _copy(self.cursor, start, words.view(np.int64), words.size, 1)

    def read(self, start: int, count: int) -> Array:
        """Copy 64-bit integers out."""
        words = np.empty(count, np.int64)
        _copy(self.cursor, start, words, count, 0)
        return words

    def scatter(self, indices: Array, words: Array) -> None:
        """Copy 64-bit integers in, each to its own place."""
        _copy_each(self.cursor, indices, words, indices.size, 1)

    def gather(self, indices: Array) -> Array:
        """Copy 64-bit integers out, each from its own place."""
        words = np.empty_like(indices)
        _copy_each(self.cursor, indices, words, indices.size, 0)
        return words

    def __enter__(self) -> "Paged":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        on_disk = files.size_on_disk(self._file)
        self._tally.add(scratch_bytes=on_disk)
        self._tally.add(scratch_bytes=-on_disk)
        os.close(self._file)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path)
        del self._arrays[_POOL]
        for cursor, *_ in list(self._open.values()):
            self.release(cursor)
