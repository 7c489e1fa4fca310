"""A priority queue of (key, payload) that spills to disk, and keeps equal keys in order.

A flood takes cells from low to high, and mostly adds cells that are no lower than the last. A
*radix heap* makes use of that. It has eight levels of 256 buckets. A key lies in the level of
the highest byte in which it differs from the *base*, and there in the bucket of that byte. When
the lowest level runs out, the base rises and the next bucket is split into the levels below.

    base 0x1200     key 0x1207: level 0, bucket 0x07     key 0x3456: level 1, bucket 0x34

Keys below the base go to a `heap`, which is slow once it is large. When it has cost as much as
moving all entries would, the base is lowered to take them in. One more bucket, the *pit*, is a
plain first-in, first-out queue.

Always: the pit aside, each key in a bucket is at least the base, and each in the heap is below
    it. Entries leave by rising key, and those with equal keys in the order in which they came.
Cost: while the base only rises, an entry moves at most once for each byte of its key. A bucket
    is a chain of pages, of which only the two ends need to be in memory.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from thalweg.native.kernel import check_stop, inline, kernel, outline
from thalweg.native.primitives import at, bit_length, lowest_bit, view, wide
from thalweg.native.types import I64, Array, State
from thalweg.store.cursor import Cursor, page
from thalweg.store.heap import heap_pop, heap_push, least_key
from thalweg.store.paged import Paged

BUCKETS = 2048
#: The number of entries that Python handles at once.
CHUNK = 2**15
_PIT = BUCKETS
_SIGN = -(2**63)
#: The base of an empty queue. The benchmark raises it, to time the heap alone.
FIRST_BASE = _SIGN
#: The entries from which a heap is slow. The benchmark raises this too.
LARGE_HEAP = 256
#: An entry that passes through such a heap costs as much as moving so many between buckets.
_MOVES = 8
#: How many entries ahead of its use a payload is announced.
_AHEAD = 8


class Buckets(State):
    """A queue, as kernels take it."""

    pages: Cursor
    heap: Cursor
    #: The word in which a page names the next.
    link: int
    #: The first of a chain of free pages, and the last page that was ever used.
    free: int
    fresh: int
    base: int
    #: The entries outside the pit, those of them in the heap, and all that were ever there.
    size: int
    heaped: int
    ever_heaped: int
    #: `LARGE_HEAP`, and the entries that such a heap has taken since the base was lowered.
    large_heap: int
    slowly_heaped: int
    #: A bit for each bucket with entries, and one for each word of those.
    occupied: I64
    summary: int
    #: Each bucket's head and tail, as ``page << 16 | word``.
    ends: I64


@inline
def _words(queue: Buckets, number: int, write: bool) -> Array:
    return view(page(queue.pages, number, write), np.int64)


@inline
def _ends(queue: Buckets, bucket: int) -> Array:
    """A bucket's head and tail; one that has no page yet looks full."""
    return at(queue.ends, 2 * bucket)


@outline
def _extend(queue: Buckets, ends: I64) -> None:
    number = queue.free
    if number:
        queue.free = _words(queue, number, False)[queue.link]
    else:
        queue.fresh += 1
        number = queue.fresh
    if ends[1] >> 16:
        _words(queue, ends[1] >> 16, True)[queue.link] = number
    else:
        ends[0] = number << 16
    ends[1] = number << 16


@outline
def _turn_page(queue: Buckets, ends: I64) -> None:
    words = _words(queue, ends[0] >> 16, True)
    following = words[queue.link]
    words[queue.link] = queue.free
    queue.free = ends[0] >> 16
    ends[0] = following << 16


@inline
def _append(queue: Buckets, bucket: int, key: int, payload: int) -> None:
    ends = _ends(queue, bucket)
    if ends[1] & 0xFFFF == queue.link:
        _extend(queue, ends)
    tail = ends[1]
    entry = at(_words(queue, tail >> 16, True), tail & 0xFFFF)
    entry[0] = key
    entry[1] = payload
    ends[1] = tail + 2


@inline
def _first(queue: Buckets, bucket: int) -> tuple[Array, int]:
    """The first entries of a bucket that has any, and the number of words in a row."""
    ends = _ends(queue, bucket)
    if ends[0] & 0xFFFF == queue.link:
        _turn_page(queue, ends)
    head = ends[0]
    run = (ends[1] & 0xFFFF if ends[1] >> 16 == head >> 16 else queue.link) - (head & 0xFFFF)
    return at(_words(queue, head >> 16, False), head & 0xFFFF), run


@inline
def _skip(queue: Buckets, bucket: int, words: int) -> bool:
    """Drop a bucket's first words, and tell if it is now empty; it keeps one page."""
    ends = _ends(queue, bucket)
    head = ends[0] + words
    empty = head == ends[1]
    keep = ~(0xFFFF * empty)
    ends[0] = head & keep
    ends[1] &= keep
    return bool(empty)


@inline
def _unmark(queue: Buckets, bucket: int, empty: bool) -> None:
    word = wide(queue.occupied[bucket >> 6] & ~(empty << (bucket & 63)))
    queue.occupied[bucket >> 6] = word
    queue.summary &= ~((word == 0) << (bucket >> 6))


@inline
def _add_to_bucket(queue: Buckets, key: int, payload: int) -> None:
    level = (bit_length((key ^ queue.base) | 1) - 1) >> 3
    bucket = level << 8 | ((key ^ _SIGN) >> 8 * level) & 255
    _append(queue, bucket, key, payload)
    queue.occupied[bucket >> 6] |= 1 << (bucket & 63)
    queue.summary |= 1 << (bucket >> 6)


@inline
def _lowest(queue: Buckets) -> int:
    word = lowest_bit(queue.summary)
    return word << 6 | lowest_bit(queue.occupied[word])


@inline
def _redistribute(
    queue: Buckets, bucket: int, is_soon: bool, announce: Callable[..., None], context: Any
) -> None:
    """Empty a bucket into those that a new base gives, announcing its entries if `is_soon`."""
    empty = False
    while not empty:
        check_stop(queue.pages.stop)
        entry, run = _first(queue, bucket)
        # Filing touches other pages, which could evict this one.
        for i in range(0, min(run, 8), 2):
            _add_to_bucket(queue, entry[i], entry[i + 1])
            if is_soon:
                announce(context, entry[i + 1])
        empty = _skip(queue, bucket, min(run, 8))
    _unmark(queue, bucket, True)


@outline
def _lower_base(queue: Buckets) -> None:
    """Make the heap's least key the base, and move all of the heap into buckets.

    Only the levels below the highest byte that changes are affected. They become one bucket.
    """
    base = least_key(queue.heap)
    level = (bit_length(base ^ queue.base) - 1) >> 3
    queue.base = base
    while queue.summary and _lowest(queue) < level << 8:
        _redistribute(queue, _lowest(queue), False, unannounced, 0)
    while queue.heaped:
        key, payload = heap_pop(queue.heap, queue.heaped)
        queue.heaped -= 1
        _add_to_bucket(queue, key, payload)
    queue.slowly_heaped = 0


@inline
def push(queue: Buckets, key: int, payload: int) -> None:
    """Add an entry."""
    queue.size += 1
    if key >= queue.base:
        _add_to_bucket(queue, key, payload)
    else:
        heap_push(queue.heap, queue.heaped, key, queue.ever_heaped, payload)
        queue.heaped += 1
        queue.ever_heaped += 1
        queue.slowly_heaped += queue.heaped >= queue.large_heap
        if queue.slowly_heaped * _MOVES >= queue.size:
            _lower_base(queue)


@outline
def _split_bucket(
    queue: Buckets, bucket: int, announce: Callable[..., None], context: Any
) -> None:
    shift = 8 * (bucket >> 8)
    entry, run = _first(queue, bucket)
    ends = _ends(queue, bucket)
    few = ends[0] + run == ends[1]
    base = entry[0] >> shift << shift
    if few:  # Starting from the least key saves levels.
        base = entry[0]
        for i in range(2, run, 2):
            base = min(base, entry[i])
    queue.base = base
    _redistribute(queue, bucket, few or shift == 8, announce, context)


@inline
def _least_bucket(queue: Buckets, announce: Callable[..., None], context: Any) -> int:
    """The bucket of the least key."""
    bucket = _lowest(queue)
    while bucket >= 256:
        _split_bucket(queue, bucket, announce, context)
        bucket = _lowest(queue)
    return bucket


@inline
def _take(
    queue: Buckets, bucket: int, announce: Callable[..., None], context: Any
) -> tuple[int, int, bool]:
    entry, run = _first(queue, bucket)
    if run > 2 * _AHEAD:
        announce(context, entry[2 * _AHEAD + 1])
    return entry[0], entry[1], _skip(queue, bucket, 2)


@inline
def unannounced(context: Any, payload: int) -> None:
    """For `pop`, where there is nothing to prepare."""


@inline
def pop(queue: Buckets, announce: Callable[..., None], context: Any) -> tuple[int, int]:
    """Remove the first entry of the least key; the pit aside, there is one.

    ``announce(context, payload)`` is called for some entries that will leave soon.
    """
    queue.size -= 1
    if queue.heaped:
        queue.heaped -= 1
        return heap_pop(queue.heap, queue.heaped + 1)
    bucket = _least_bucket(queue, announce, context)
    key, payload, empty = _take(queue, bucket, announce, context)
    _unmark(queue, bucket, empty)
    return key, payload


@inline
def top_key(queue: Buckets) -> int:
    """The key that `pop` would give."""
    if queue.heaped:
        return least_key(queue.heap)
    return _first(queue, _least_bucket(queue, unannounced, 0))[0][0]


@inline
def has_pit(queue: Buckets) -> bool:
    """Whether the pit has entries."""
    return bool(_ends(queue, _PIT)[0] != _ends(queue, _PIT)[1])


@inline
def push_pit(queue: Buckets, key: int, payload: int) -> None:
    """Add an entry to the pit."""
    _append(queue, _PIT, key, payload)


@inline
def pit_key(queue: Buckets) -> int:
    """The key of the pit's first entry."""
    return _first(queue, _PIT)[0][0]


@inline
def pop_pit(queue: Buckets, announce: Callable[..., None], context: Any) -> tuple[int, int]:
    """Remove the pit's first entry."""
    key, payload, _ = _take(queue, _PIT, announce, context)
    return key, payload


@kernel
def _push_all(queue: Buckets, pairs: I64, count: int) -> None:
    """Add `count` pairs of key and payload."""
    for i in range(count):
        push(queue, pairs[2 * i], pairs[2 * i + 1])


@kernel
def _pop_all(queue: Buckets, pairs: I64, count: int) -> None:
    """Remove the first `count` entries, into `pairs`."""
    for i in range(count):
        pairs[2 * i], pairs[2 * i + 1] = pop(queue, unannounced, 0)


class Queue:
    """A queue over two paged memories, as a context manager; see `Work.queue`."""

    def __init__(self, pages: Paged, heap: Paged) -> None:
        self._memories = pages, heap
        #: What kernels take.
        self.state = Buckets(
            pages=pages.cursor, heap=heap.cursor, link=pages.page_bytes // 8 - 2
        )
        self.state.base = FIRST_BASE
        self.state.large_heap = LARGE_HEAP
        self.state.occupied = np.zeros(BUCKETS // 64, np.int64)
        self.state.ends = np.full(2 * (BUCKETS + 1), self.state.link, np.int64)

    def __len__(self) -> int:
        """The number of entries outside the pit."""
        return self.state.size

    def has_pit(self) -> bool:
        """Whether the pit has entries."""
        return bool(self.state.ends[-2] != self.state.ends[-1])

    def push(self, pairs: Array) -> None:
        """Add rows of (key, payload)."""
        if not len(self):
            self.state.base = FIRST_BASE
        _push_all(self.state, np.ascontiguousarray(pairs, np.int64), pairs.size // 2)

    def drain(self, step: int = CHUNK) -> Iterator[Array]:
        """Remove all entries outside the pit, `step` at a time."""
        while len(self):
            pairs = np.empty((min(step, len(self)), 2), np.int64)
            _pop_all(self.state, pairs, len(pairs))
            yield pairs

    def __enter__(self) -> "Queue":
        return self

    def __exit__(self, *exception: object) -> None:
        with self._memories[0], self._memories[1]:
            pass
