"""Compressing rows, in the quickest way that leaves them nearly as short as libzstd would.

Neighbouring rows compress alike. So the first row of a run that has enough data is compressed
by libzstd, and the result chooses the method for the rest: libzstd's quick level if the row
hardly shrank, our own `frames` if they are nearly as short, and else libzstd as before. A long
gap of NULL is not searched at all, but becomes a frame of zeros.

Before: the row's `Spans` are in `plain`, as its file has them.
After: the row is one or more ZSTD frames or, if those are no shorter, its plain bytes.
Cost: about linear in the bytes outside long gaps. The row that chooses may be coded twice.
"""

from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.form import Packer
from thalweg.gis.rows.frames import SHORTEST, Framer, frame_of_zeros, learn, make_frame
from thalweg.gis.rows.spans import Spans, columns_of, gap_of, span_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import address, at, call, copy, pick, view, wide
from thalweg.native.types import I64, U8, State
from thalweg.store.codec import Functions

#: The levels of ZSTD: the first that codes single bytes, and one that only finds long repeats.
_THOROUGH, _QUICK = 1, -7
#: The methods that code a run of rows, which its first row with enough data decides among.
UNDECIDED, _THOROUGHLY, _QUICKLY, _FRAMED = range(4)
#: A run gets the quick level unless that row shrinks by one part in so many.
_WORTH = 10
#: It gets our own `frames` unless they make the row a quarter longer. A short row, on which
#: libzstd is slowest, may grow by half, or by so many bytes.
_TOLERATED = 256
#: A row at the quick level is only copied, unless one word in so many repeats.
_REPEATS = 32
#: A gap of so many bytes takes longer to search than a further frame is worth.
_LONG_GAP = 12_000


class Packers(State):
    """The address of ZSTD_compress2, and its context for each level."""

    compress: int
    thorough: int
    quick: int


def new_packers() -> Packers:
    """Some for one thread at a time."""
    packers = Packers()
    packers.held["own"] = thorough, quick = Packer(_THOROUGH), Packer(_QUICK)
    packers.compress = thorough.function
    packers.thorough = thorough.context
    packers.quick = quick.context
    return packers


class Zstd(NamedTuple):
    """libzstd's coder, and our own."""

    packers: Packers
    framer: Framer
    #: How this run is coded, as the only element.
    method: I64


@inline
def room_for(size: int) -> int:
    """The bytes that a row may take while it is compressed."""
    return size + (size >> 7) + 128


@inline
def _has_repeats(plain: U8, size: int) -> bool:
    """Whether enough of a row's words equal the one before for the quick level to gain."""
    words = view(plain, np.int64)
    repeats = 0
    for word in range(1, size >> 3):
        repeats += words[word] == words[word - 1]
    return repeats > (size >> 3) // _REPEATS


@inline
def _search(packers: Packers, context: int, plain: U8, size: int, out: U8) -> int:
    """The length of libzstd's frame of some bytes; negative if it fails."""
    room = room_for(size) - 1
    return call(packers.compress, context, address(out), room, address(plain), size)


@inline
def _best_method(
    framer: Framer, plain: U8, size: int, item: int, data: int, thorough: int
) -> int:
    """The method for bytes like some that the `thorough` level made so long."""
    if thorough > data - data // _WORTH:
        return _QUICKLY
    if not learn(framer, plain, size, item):
        return _THOROUGHLY
    longest = thorough + max(thorough // 4, min(thorough // 2, _TOLERATED))
    return _FRAMED if make_frame(framer, plain, size, item) <= longest else _THOROUGHLY


@outline
def _put_frame(zstd: Zstd, plain: U8, size: int, item: int, data: int, out: U8) -> int:
    """Code some bytes, of which so many are `data`; the length is negative if that fails."""
    method = zstd.method[0]
    packers = zstd.packers
    if method == _FRAMED and size >= SHORTEST:
        length = make_frame(zstd.framer, plain, size, item)
        if length < size:
            copy(zstd.framer.frame, out, length)
            return length
    context = packers.quick if method == _QUICKLY else packers.thorough
    length = _search(packers, context, plain, size, out)
    if method == UNDECIDED and data >= SHORTEST:
        zstd.method[0] = _best_method(zstd.framer, plain, size, item, data, length)
    return length


@inline
def _put_frames(zstd: Zstd, plain: U8, item: int, spans: Spans, out: U8) -> int:
    """A frame for each long gap in a row, and for what lies between; 0 if that fails."""
    length = done = data = 0
    for which in range(spans.number + 1):
        first, cols = gap_of(spans, which)
        start = first * item
        size = cols * item
        is_last = which == spans.number
        is_long = size >= _LONG_GAP or (spans.number == 0 and size >= SHORTEST)
        if not is_long:
            set_all(at(plain, start), size, 0)
        end = start if is_long else start + size
        if (is_long or is_last) and done < end:
            added = _put_frame(zstd, at(plain, done), end - done, item, data, at(out, length))
            if added < 0:
                return 0
            length += added
        if is_long:
            length += frame_of_zeros(size, at(out, length))
            done = start + size
            data = 0
        if not is_last:
            data += span_of(spans, which)[1] * item
    return length


@inline
def pack_cells(zstd: Zstd, plain: U8, item: int, spans: Spans, out: U8) -> int:
    """Compress a row, or copy it if that is no longer; return the length.

    Its gaps stand for 0, whatever `plain` has there.
    """
    cols = columns_of(spans)
    size = cols * item
    is_full = spans.number == 1 and span_of(spans, 0)[1] == cols
    if zstd.method[0] != _QUICKLY or not is_full or _has_repeats(plain, size):
        length = _put_frames(zstd, plain, item, spans, out)
        if 0 < length < size:
            return length
    copy(plain, out, size)
    for which in range(spans.number + 1):
        first, cols = gap_of(spans, which)
        set_all(at(out, first * item), cols * item, 0)
    return size


@inline
def pack_flags(c: Functions, has_data: U8, size: int, plain: U8, out: U8) -> int:
    """The same for `size` bytes of flags, whose bits are inverted and in the opposite order."""
    for byte in range(size):
        flags = np.uint8(0)
        for k in range(8):
            flag = pick(has_data[byte] & 1 << k, np.uint8(0), np.uint8(128 >> k))
            flags = np.uint8(flags | flag)
        plain[byte] = flags
    length = wide(np.int32(call(c.compress, address(plain), address(out), size, size - 1)))
    if length > 0:
        return length
    copy(plain, out, size)
    return size
