"""A file's checksum, which is the sum of those of its parts, however it is cut.

So threads can add up what they write while it is at hand, and nothing need be read back. The
file is taken as 64-bit words. Each counts times an odd number that rises with its page, so that
a change to any one word shows, and so does a page that has moved. It is no guard against
forgery.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import MIXER, at, view, wide
from thalweg.native.types import U8, Array
from thalweg.system import files

_PAGE = 4096
#: The bytes that are read at a time.
_PIECE = 1 << 18


class Span(NamedTuple):
    """Some bytes of a file, whose checksum is known."""

    start: int
    end: int
    checksum: int


@inline
def _sum_in_page(data: U8, size: int, offset: int) -> int:
    head = min(size, -offset & 7)
    words = (size - head) // 8
    whole = view(at(data, head), np.int64)
    total = 0
    for i in range(words):
        total = wide(total + whole[i])
    for i in range(head):
        total = wide(total + (wide(data[i]) << 8 * (offset + i & 7)))
    for i in range(head + 8 * words, size):
        total = wide(total + (wide(data[i]) << 8 * (offset + i & 7)))
    return total


@kernel
def checksum_of(data: U8, size: int, offset: int) -> int:
    """That of some bytes, which lie at an offset in their file."""
    total = done = 0
    while done < size:
        page = (offset + done) // _PAGE
        count = min(size - done, (page + 1) * _PAGE - offset - done)
        part = _sum_in_page(at(data, done), count, offset + done)
        total = wide(total + part * wide((2 * page + 1) * MIXER))
        done += count
    return total


def file_checksum(
    file: int, size: int, known: Iterable[Span], stop: Array | None = None
) -> int:
    """That of an open file. The `known` spans are not read. It is wrong once `stop` is set."""
    piece = np.empty(_PIECE, np.uint8)
    total = done = 0
    for span in [*sorted(known), Span(size, size, 0)]:
        for offset in range(done, span.start, _PIECE):
            if stop is not None and stop[0]:
                return 0
            count = files.read_at(file, piece[: span.start - offset].data, offset)
            total += checksum_of(piece, count, offset)
        total += span.checksum
        done = span.end
    return total % 2**64
