"""A priority queue of (key, payload) that spills, and keeps equal keys in order.

It is a radix heap of buckets in eight levels. A key lies in the level of the highest
byte in which it differs from the *base*, which no key in a bucket is below, and there
in the bucket of that byte. When the lowest level runs out, the next bucket is dealt
into the levels below. So an entry moves at most once per byte, whatever the range of
the keys. A bucket is a chain of pages, and only its two ends need to be in memory.

Keys below the base go to a `heap`. One more bucket, the *pit*, is a plain queue.
"""

from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any

import numpy as np

from thalweg.native.kernel import I64, Array, inline, kernel, outline
from thalweg.native.primitives import at, bit_length, lowest_bit, view
from thalweg.store.heap import heap_pop, heap_push, least_key
from thalweg.store.paged import Paged, check_stop, page

BUCKETS = 2048
#: The number of entries that Python handles at once.
CHUNK = 2**15
_PIT = BUCKETS
_SIGN = -(2**63)
#: The base of an empty queue. The benchmark raises it, to time the heap alone.
FIRST_BASE = _SIGN
# The fields of a queue: the two cursors, the place of a page's link to the next, the
# chain of free pages and the first unused one; then a bit for each bucket with entries
# and for each word of those, and the ends of the buckets, as page << 16 | word.
_PAGES, _HEAP, _LINK, _FREE, _FRESH, _BASE, _HEAPED, _NUMBER, SIZE, _SUMMARY = range(10)
_OCCUPIED = 10
_ENDS = _OCCUPIED + BUCKETS // 64
_FIELDS = _ENDS + 2 * (BUCKETS + 1)
#: How many entries ahead of its use a payload is announced.
_AHEAD = 8


@inline
def _words(queue: I64, number: int, write: bool) -> Array:
    return view(page(view(queue[_PAGES], np.int64), number, write), np.int64)


@inline
def _ends(queue: I64, bucket: int) -> Array:
    """A bucket's head and tail; one that has no page yet looks full."""
    return at(queue, _ENDS + 2 * bucket)


@outline
def _extend(queue: I64, ends: I64) -> None:
    number = queue[_FREE]
    if number:
        queue[_FREE] = _words(queue, number, False)[queue[_LINK]]
    else:
        queue[_FRESH] += 1
        number = queue[_FRESH]
    if ends[1] >> 16:
        _words(queue, ends[1] >> 16, True)[queue[_LINK]] = number
    else:
        ends[0] = number << 16
    ends[1] = number << 16


@outline
def _turn_page(queue: I64, ends: I64) -> None:
    words = _words(queue, ends[0] >> 16, True)
    following = words[queue[_LINK]]
    words[queue[_LINK]], queue[_FREE] = queue[_FREE], ends[0] >> 16
    ends[0] = following << 16


@inline
def _append(queue: I64, bucket: int, key: int, payload: int) -> None:
    ends = _ends(queue, bucket)
    if ends[1] & 0xFFFF == queue[_LINK]:
        _extend(queue, ends)
    tail = ends[1]
    entry = at(_words(queue, tail >> 16, True), tail & 0xFFFF)
    entry[0], entry[1] = key, payload
    ends[1] = tail + 2


@inline
def _first(queue: I64, bucket: int) -> tuple[Array, int]:
    """The first entries of a bucket that has any, and the number of words in a row."""
    ends = _ends(queue, bucket)
    if ends[0] & 0xFFFF == queue[_LINK]:
        _turn_page(queue, ends)
    head = ends[0]
    run = (ends[1] & 0xFFFF if ends[1] >> 16 == head >> 16 else queue[_LINK]) - (head & 0xFFFF)
    return at(_words(queue, head >> 16, False), head & 0xFFFF), run


@inline
def _skip(queue: I64, bucket: int, words: int) -> bool:
    """Drop a bucket's first words, and tell if it is now empty; it keeps one page."""
    ends = _ends(queue, bucket)
    head = ends[0] + words
    empty = head == ends[1]
    keep = ~(0xFFFF * empty)
    ends[0], ends[1] = head & keep, ends[1] & keep
    return bool(empty)


@inline
def _unmark(queue: I64, bucket: int, empty: bool) -> None:
    word = queue[_OCCUPIED + (bucket >> 6)] & ~(empty << (bucket & 63))
    queue[_OCCUPIED + (bucket >> 6)] = word
    queue[_SUMMARY] &= ~((word == 0) << (bucket >> 6))


@inline
def _file(queue: I64, key: int, payload: int) -> None:
    level = (bit_length((key ^ queue[_BASE]) | 1) - 1) >> 3
    bucket = level << 8 | ((key ^ _SIGN) >> 8 * level) & 255
    _append(queue, bucket, key, payload)
    queue[_OCCUPIED + (bucket >> 6)] |= 1 << (bucket & 63)
    queue[_SUMMARY] |= 1 << (bucket >> 6)


@inline
def push(queue: I64, key: int, payload: int) -> None:
    """Add an entry."""
    queue[SIZE] += 1
    if key >= queue[_BASE]:
        _file(queue, key, payload)
    else:
        heap_push(view(queue[_HEAP], np.int64), queue[_HEAPED], key, queue[_NUMBER], payload)
        queue[_HEAPED] += 1
        queue[_NUMBER] += 1


@inline
def _lowest(queue: I64) -> int:
    word = lowest_bit(queue[_SUMMARY])
    return word << 6 | lowest_bit(queue[_OCCUPIED + word])


@outline
def _deal(queue: I64, bucket: int, announce: Callable[..., None], context: Any) -> None:
    shift = 8 * (bucket >> 8)
    entry, run = _first(queue, bucket)
    ends = _ends(queue, bucket)
    few = ends[0] + run == ends[1]
    base = entry[0] >> shift << shift
    if few:  # Starting from the least key saves levels.
        base = entry[0]
        for i in range(2, run, 2):
            base = min(base, entry[i])
    queue[_BASE] = base
    empty = False
    while not empty:
        check_stop(view(queue[_PAGES], np.int64))
        entry, run = _first(queue, bucket)
        # Filing touches other pages, which could evict this one.
        for i in range(0, min(run, 8), 2):
            _file(queue, entry[i], entry[i + 1])
            if few or shift == 8:
                announce(context, entry[i + 1])
        empty = _skip(queue, bucket, min(run, 8))
    _unmark(queue, bucket, True)


@inline
def _settle(queue: I64, announce: Callable[..., None], context: Any) -> int:
    """The bucket of the least key."""
    bucket = _lowest(queue)
    while bucket >= 256:
        _deal(queue, bucket, announce, context)
        bucket = _lowest(queue)
    return bucket


@inline
def _take(
    queue: I64, bucket: int, announce: Callable[..., None], context: Any
) -> tuple[int, int, bool]:
    entry, run = _first(queue, bucket)
    if run > 2 * _AHEAD:
        announce(context, entry[2 * _AHEAD + 1])
    return entry[0], entry[1], _skip(queue, bucket, 2)


@inline
def unannounced(context: Any, payload: int) -> None:
    """For `pop`, where there is nothing to prepare."""


@inline
def pop(queue: I64, announce: Callable[..., None], context: Any) -> tuple[int, int]:
    """Remove the first entry of the least key; the pit aside, there is one.

    ``announce(context, payload)`` is called for some entries that will leave soon.
    """
    queue[SIZE] -= 1
    if queue[_HEAPED]:
        queue[_HEAPED] -= 1
        return heap_pop(view(queue[_HEAP], np.int64), queue[_HEAPED] + 1)
    bucket = _settle(queue, announce, context)
    key, payload, empty = _take(queue, bucket, announce, context)
    _unmark(queue, bucket, empty)
    return key, payload


@inline
def top_key(queue: I64) -> int:
    """The key that `pop` would give."""
    if queue[_HEAPED]:
        return least_key(view(queue[_HEAP], np.int64))
    return _first(queue, _settle(queue, unannounced, 0))[0][0]


@inline
def has_pit(queue: I64) -> bool:
    """Whether the pit has entries."""
    return bool(_ends(queue, _PIT)[0] != _ends(queue, _PIT)[1])


@inline
def push_pit(queue: I64, key: int, payload: int) -> None:
    """Add an entry to the pit."""
    _append(queue, _PIT, key, payload)


@inline
def pit_key(queue: I64) -> int:
    """The key of the pit's first entry."""
    return _first(queue, _PIT)[0][0]


@inline
def pop_pit(queue: I64, announce: Callable[..., None], context: Any) -> tuple[int, int]:
    """Remove the pit's first entry."""
    key, payload, _ = _take(queue, _PIT, announce, context)
    return key, payload


@kernel
def _push_all(queue: I64, pairs: I64, count: int) -> None:
    for i in range(count):
        push(queue, pairs[2 * i], pairs[2 * i + 1])


@kernel
def _pop_all(queue: I64, pairs: I64, count: int) -> None:
    for i in range(count):
        pairs[2 * i], pairs[2 * i + 1] = pop(queue, unannounced, 0)


class Queue:
    """A queue over two paged memories, as a context manager; see `Work.queue`."""

    def __init__(self, pages: Paged, heap: Paged) -> None:
        self._memories = pages, heap
        #: What kernels take.
        self.state = np.zeros(_FIELDS, np.int64)
        self.state[[_PAGES, _HEAP]] = pages.cursor.ctypes.data, heap.cursor.ctypes.data
        self.state[_LINK] = self.state[_ENDS:] = pages.page_bytes // 8 - 2

    def __len__(self) -> int:
        """The number of entries outside the pit."""
        return int(self.state[SIZE])

    def has_pit(self) -> bool:
        """Whether the pit has entries."""
        return bool(self.state[-2] != self.state[-1])

    def push(self, pairs: Array) -> None:
        """Add rows of (key, payload)."""
        if not len(self):
            self.state[_BASE] = FIRST_BASE
        _push_all(self.state, np.ascontiguousarray(pairs, np.int64), pairs.size // 2)

    def drain(self, step: int = CHUNK) -> Iterator[Array]:
        """Remove all entries outside the pit, `step` at a time."""
        while len(self):
            pairs = np.empty((min(step, len(self)), 2), np.int64)
            _pop_all(self.state, pairs, len(pairs))
            yield pairs

    def __enter__(self) -> "Queue":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._memories[0], self._memories[1]:
            pass
