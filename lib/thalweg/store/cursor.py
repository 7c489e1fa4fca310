"""How kernels address paged memory; see `paged`. Look-ups and faults are both compiled.

A table gives the *slot* of memory that holds each page, and every access stamps that slot with
the cursor's clock. A page that is in no slot causes a *fault*. It takes an empty slot or one
with an old stamp, whose page is first packed and written to the file if it has changed.

Always: a page is in at most one slot, and one that was never written is zero. A pointer from a
    cursor stays valid until the cursor has touched `LEAST_SLOTS // 2` other pages.
Cost: constant time for a page in memory. A fault reads one page and writes at most one. The
    slots to evict are listed about a sixth at a time, so no order is kept between faults.
Paper: the TiledMatrix of Gomes et al. (2015).
"""

import numpy as np

from thalweg.native.arrays import set_all
from thalweg.native.kernel import KernelStopped, check_stop, inline, kernel, outline
from thalweg.native.primitives import address, at, prefetch, view, wide, within
from thalweg.native.types import I32, I64, U8, Array, State
from thalweg.store.codec import DAMAGED, HEADER, Cargo, Functions, move_bytes, pack, unpack

LEAST_SLOTS = 24
#: A page is *short* if it packs into one part in so many.
_SHORT = 4


class Cursor(State):
    """One thread's way into a paged memory; see `paged.Paged`."""

    #: For each page: its slot plus one, and its bytes in the file.
    table: I32
    stored: I32
    #: For each slot: its bytes, its page plus one, its last use, and if it was written to.
    pool: U8
    holds: I64
    stamps: I64
    dirty: U8
    page_bytes: int
    #: A page holds 2**shift words.
    shift: int
    #: The bytes in one value, for compression.
    item: int
    file: int
    pages: int
    c: Functions
    #: Not 0 once the run is being stopped.
    stop: I64
    # The rest is the cursor's own.
    clock: int
    #: The `count` slots that it may evict from.
    slots: I32
    count: int
    #: Those from `next_victim` to `last_victim` go next, unless used since `limit`.
    victims: I32
    next_victim: int
    last_victim: int
    limit: int
    planes: U8
    packed: U8
    error: int
    loads: int
    bytes_read: int
    bytes_written: int


@inline
def _slot_memory(cursor: Cursor, slot: int) -> Array:
    return within(at(cursor.pool, slot * cursor.page_bytes), cursor.page_bytes)


@inline
def _cargo(cursor: Cursor, slot: int) -> Cargo:
    memory = _slot_memory(cursor, slot)
    return Cargo(memory, cursor.page_bytes, cursor.item, 0, cursor.planes, cursor.packed)


@inline
def _transfer(cursor: Cursor, put: bool, number: int, size: int) -> None:
    """Write or read the packed bytes of a page.

    The file has a short place for each page, and after all those a whole one. If short pages
    lay as far apart as whole ones, the system would keep and write the gaps between them.
    """
    whole = cursor.page_bytes + HEADER
    short = whole // _SHORT
    offset = number * short if size <= short else cursor.pages * short + number * whole
    cursor.error = move_bytes(cursor.c, put, cursor.file, address(cursor.packed), size, offset)
    if cursor.error:
        raise KernelStopped


@outline
def vacate(cursor: Cursor, slot: int) -> None:
    """Empty a slot, writing its page if that has changed."""
    number = cursor.holds[slot] - 1
    if number < 0:
        return
    if cursor.dirty[slot]:
        size = pack(cursor.c, _cargo(cursor, slot))
        _transfer(cursor, True, number, size)
        cursor.stored[number] = size
        cursor.bytes_written += size
        cursor.dirty[slot] = 0
    cursor.table[number] = cursor.stamps[slot] = cursor.holds[slot] = 0


@outline
def _list_victims(cursor: Cursor) -> None:
    """List the empty slots or, without any, about the oldest sixth."""
    slots = cursor.slots
    victims = cursor.victims
    stamps = cursor.stamps
    count = cursor.count
    low = 0
    high = cursor.clock
    limit = 0
    while True:
        listed = 0
        for i in range(count):
            victims[listed] = slots[i]
            listed += stamps[slots[i]] <= limit
        if listed and (limit == 0 or low >= high or count <= 8 * listed <= 2 * count):
            break
        if 8 * listed < count:
            low = limit + 1
        else:
            high = limit
        limit = (low + high) >> 1
    cursor.next_victim = 0
    cursor.last_victim = listed
    cursor.limit = limit


@outline
def _fault(cursor: Cursor, number: int) -> int:
    """Bring a page in, and return its slot."""
    check_stop(cursor.stop)
    while True:
        if cursor.next_victim == cursor.last_victim:
            _list_victims(cursor)
        slot = wide(cursor.victims[cursor.next_victim])
        cursor.next_victim += 1
        if cursor.stamps[slot] <= cursor.limit:
            break
    vacate(cursor, slot)
    size = wide(cursor.stored[number])
    if size == 0:
        memory = _slot_memory(cursor, slot)
        for i in range(cursor.page_bytes):
            memory[i] = 0
    else:
        _transfer(cursor, False, number, size)
        if not unpack(cursor.c, _cargo(cursor, slot), size):
            cursor.error = DAMAGED
            raise KernelStopped
        cursor.loads += 1
        cursor.bytes_read += size
    cursor.holds[slot] = number + 1
    cursor.table[number] = slot + 1
    return slot


@inline
def page(cursor: Cursor, number: int, write: bool) -> Array:
    """The bytes of a page."""
    slot = cursor.table[number] - 1
    if slot < 0:
        slot = _fault(cursor, number)
    cursor.clock += 1
    cursor.stamps[slot] = cursor.clock
    if write:
        cursor.dirty[slot] = 1
    return _slot_memory(cursor, slot)


@inline
def peek(cursor: Cursor, number: int) -> Array:
    """Where a page is, if it is in memory; only good for prefetching."""
    return at(cursor.pool, (cursor.table[number] - 1) * cursor.page_bytes)


@inline
def word_at(cursor: Cursor, index: int, write: bool) -> Array:
    """A pointer to a 64-bit word. A record of 2**n words is on one page."""
    shift = cursor.shift
    start = view(page(cursor, index >> shift, write), np.int64)
    return at(start, index & ((1 << shift) - 1))


@inline
def left_on_page(cursor: Cursor, index: int) -> int:
    """The words from one on that its pointer reaches."""
    size = 1 << cursor.shift
    return size - (index & (size - 1))


@inline
def fetch(cursor: Cursor, index: int) -> None:
    """Begin to load a word into the processor's cache, if its page is in memory."""
    start = view(peek(cursor, index >> cursor.shift), np.int64)
    prefetch(at(start, index & ((1 << cursor.shift) - 1)))


@inline
def look(cursor: Cursor, index: int) -> Array:
    """`word_at`, for reading."""
    return word_at(cursor, index, False)


@inline
def edit(cursor: Cursor, index: int) -> Array:
    """`word_at`, for writing."""
    return word_at(cursor, index, True)


@kernel
def point_at(cursor: Cursor, words: I64, count: int, room: I64) -> None:
    """Make a new cursor one over `count` words, as one page that is always there.

    It needs the `room` of four more words.
    """
    set_all(room, 4, 0)
    cursor.table = set_all(view(room, np.int32), 1, 1)
    cursor.stamps = at(room, 1)
    cursor.dirty = view(at(room, 2), np.uint8)
    cursor.stop = at(room, 3)
    cursor.pool = view(words, np.uint8)
    cursor.page_bytes = 8 * count
    cursor.shift = 62


def over(words: Array) -> Cursor:
    """The same for Python."""
    cursor = Cursor()
    cursor.held["arrays"] = arrays = words, np.empty(4, np.int64)
    point_at.brief(cursor, words, words.size, arrays[1])
    return cursor
