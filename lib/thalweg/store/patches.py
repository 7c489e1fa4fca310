"""Compressing the bytes of a map by how they differ from those in the row above.

The high bytes of heights and flows, and whole labels and directions, mostly equal those above
them. LZ4 finds that too, but in many short matches, which take it several times as long. Here
the bytes are taken in *chunks* of 64, and each is written in one of three forms:

    no byte differs     | 0     |
    1 to 40 differ      | count | mask of their places: 8 bytes | those bytes |
    more differ         | count | all 64 bytes |

Before: the data is rows of `row` bytes. If those are shorter than a chunk, "above" means the
    fewest whole rows back that hold one.
After: the output is the first row or rows as they are, the chunks, and the bytes left over.
Cost: one pass in each direction, with no search and no table.
"""

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import (
    at,
    bit_count,
    copy,
    local,
    lowest_bit,
    matches,
    view,
    wide,
)
from thalweg.native.types import U8

_CHUNK = 64
#: With more differences, a chunk is kept whole.
_MOST = 40
_MASK_BYTES = 8


@inline
def _apart(row: int) -> int:
    """The bytes in the fewest rows that hold a chunk."""
    return row * ((_CHUNK + row - 1) // row)


@inline
def _differences(chunk: U8, above: U8) -> int:
    """A bit for each byte that differs."""
    changes = local(_CHUNK, np.uint8)
    for i in range(_CHUNK):
        changes[i] = chunk[i] ^ above[i]
    return wide(~matches(changes, 0))


@outline
def compress_rows(data: U8, length: int, row: int, out: U8, room: int) -> int:
    """Compress rows of `row` bytes; return the bytes used, or 0 if they lack `room`."""
    apart = _apart(row)
    rest = (length - apart) % _CHUNK
    if apart + rest > min(length, room):
        return 0
    copy(data, out, apart)
    used = apart
    for start in range(apart, length - rest, _CHUNK):
        if used + 1 + _CHUNK + rest > room:
            return 0
        chunk = at(data, start)
        mask = _differences(chunk, at(data, start - apart))
        count = bit_count(mask)
        out[used] = count
        used += 1
        if count > _MOST:
            copy(chunk, at(out, used), _CHUNK)
            used += _CHUNK
        elif count:
            view(at(out, used), np.int64)[0] = mask
            used += _MASK_BYTES
            while mask:
                out[used] = chunk[lowest_bit(mask)]
                used += 1
                mask &= wide(mask - 1)
    copy(at(data, length - rest), at(out, used), rest)
    return used + rest


@outline
def expand_rows(packed: U8, row: int, data: U8, length: int) -> int:
    """Undo `compress_rows`, whose bytes must be whole; return how many of them there were."""
    apart = _apart(row)
    rest = (length - apart) % _CHUNK
    copy(packed, data, apart)
    used = apart
    for start in range(apart, length - rest, _CHUNK):
        chunk = at(data, start)
        count = packed[used]
        used += 1
        if count > _MOST:
            copy(at(packed, used), chunk, _CHUNK)
            used += _CHUNK
            continue
        copy(at(data, start - apart), chunk, _CHUNK)
        if count:
            mask = wide(view(at(packed, used), np.int64)[0])
            used += _MASK_BYTES
            while mask:
                chunk[lowest_bit(mask)] = packed[used]
                used += 1
                mask &= wide(mask - 1)
    copy(at(packed, used), at(data, length - rest), rest)
    return used + rest
