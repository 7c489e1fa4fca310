"""A quick ZSTD coder for rows in which searching for repeats gains little (RFC 8878).

Counts of cells are 64-bit floats whose last bytes are all 0. So each cell becomes its first few
bytes, its *head*, and a copy of the rest from the cell before. Those copies are all alike, and
so take no bits. Heads, or in other rows all bytes, get a Huffman code that serves many rows.
"""

from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.tables import (
    DESCRIPTION_ROOM,
    MOST_DESCRIPTION,
    States,
    close_stream,
    make_table,
    states,
)
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bit_length, copy, local, view, wide
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import add, flush

#: The bytes of the shortest row that it takes, and the most that a block stands for.
SHORTEST, _BLOCK = 256, 2**16
#: A frame's first five bytes: it is one segment, whose length follows in four.
_START = 0xA0_FD2FB528
#: The shortest copy, and so the longest head that can have one.
_LEAST_COPY = 3
_LONGEST_HEAD = 8 - _LEAST_COPY
#: The types of a block; and of its literals, with a table or with that of the block before.
_COMPRESSED, _TREELESS = 2, 3
#: Says that a block's copies all have the one code that follows for each of their parts.
_ALL_ALIKE = 0x54


class Framer(NamedTuple):
    """A Huffman code, and room to work in."""

    states: States
    codes: I64
    description: U8
    #: The length of that, as the only element.
    described: I64
    heads: U8
    frame: U8

    @classmethod
    def of(cls, size: int) -> "Framer":
        """For rows of up to `size` bytes."""
        return cls(
            states(),
            np.zeros(256, np.int64),
            np.zeros(DESCRIPTION_ROOM, np.uint8),
            np.zeros(1, np.int64),
            np.empty(size + 8, np.uint8),
            np.empty(size + size // 2 + 2 * MOST_DESCRIPTION, np.uint8),
        )


@inline
def _put(out: U8, end: int, value: int, size: int) -> int:
    for byte in range(size):
        out[end + byte] = value >> 8 * byte & 255
    return end + size


@inline
def _head_of(plain: U8, size: int, item: int) -> int:
    """The bytes in which a row's cells differ; 0 if there is no rest to copy."""
    if item != 8:
        return 0
    cells = view(plain, np.int64)
    differences = 1
    for cell in range(size >> 3):
        differences |= cells[cell] ^ cells[0]
    head = (bit_length(differences) + 7) >> 3
    return head if head <= _LONGEST_HEAD else 0


@inline
def _literals(framer: Framer, plain: U8, size: int, head: int) -> tuple[U8, int]:
    """The bytes that are not copied, and how many they are."""
    if head == 0:
        return plain, size
    for cell in range(size >> 3):
        view(at(framer.heads, head * cell), np.int64)[0] = view(plain, np.int64)[cell]
    return framer.heads, head * (size >> 3)


@kernel
def learn(framer: Framer, plain: U8, size: int, item: int) -> int:
    """Make the code from a row whose cells have `item` bytes; 0 if it cannot be used."""
    literals, count = _literals(framer, plain, size, _head_of(plain, size, item))
    counts = set_all(local(256, np.int64), 256, 1)
    for i in range(count):
        counts[literals[i]] += 1
    framer.described[0] = make_table(framer.states, counts, framer.codes, framer.description)
    return wide(framer.described[0] <= MOST_DESCRIPTION)


@inline
def _put_stream(codes: I64, literals: U8, count: int, out: U8, end: int) -> int:
    """Code some bytes from the last to the first."""
    output = end, 0, 0
    for i in range(count - 1, (count & ~3) - 1, -1):
        output = add(output, codes[literals[i]])
    end, word, used = flush(out, output)
    for first in range((count & ~3) - 4, -1, -4):
        four = 0, 0, 0  # These do not wait for the last flush.
        for i in range(3, -1, -1):
            four = add(four, codes[literals[first + i]])
        end, word, used = flush(out, (end, word | four[1] << used, used + four[2]))
    return close_stream(out, end, word, used)


@inline
def _put_literals(framer: Framer, literals: U8, count: int, is_first: bool, start: int) -> int:
    """A block's section of literals, in four streams."""
    out = framer.frame
    described = framer.described[0] if is_first else 0
    copy(framer.description, at(out, start + 5), described)
    jumps = start + 5 + described
    end = jumps + 6
    quarter = (count + 3) >> 2
    for stream in range(4):
        before = end
        length = min(quarter, count - stream * quarter)
        end = _put_stream(framer.codes, at(literals, stream * quarter), length, out, end)
        if stream < 3:
            _put(out, jumps + 2 * stream, end - before, 2)
    kind = _COMPRESSED if is_first else _TREELESS
    _put(out, start, kind | 3 << 2 | count << 4 | end - start - 5 << 22, 5)
    return end


@inline
def _put_copies(out: U8, end: int, count: int, literals: int, length: int, turn: int) -> int:
    """A block's `count` copies, each of `length` bytes after so many `literals`.

    They are from as far back as the last. With `turn`, the one copy is instead from the third
    of the distances with which a decoder starts, which is 8.
    """
    end = _put(out, end, 128 + (count >> 8) | (count & 255) << 8, 2)
    end = _put(
        out, end, _ALL_ALIKE | literals << 8 | turn << 16 | length - _LEAST_COPY << 24, 4
    )
    return _put(out, end, 3 if turn else 1, 1)


@inline
def _close_block(out: U8, start: int, end: int, is_last: bool) -> None:
    _put(out, start, is_last | _COMPRESSED << 1 | end - start - 3 << 3, 3)


@inline
def _put_first_two(out: U8, start: int, plain: U8) -> int:
    """A block of a row's first two cells, after which copies are from one cell back."""
    count = 8 + _LONGEST_HEAD
    end = _put(out, start + 3, count << 3, 1)
    copy(plain, at(out, end), count)
    end = _put_copies(out, end + count, 1, count, _LEAST_COPY, 1)
    _close_block(out, start, end, False)
    return end


@kernel
def make_frame(framer: Framer, plain: U8, size: int, item: int) -> int:
    """Code a row of at least `SHORTEST` bytes into `framer.frame`, and return the length.

    It is a valid frame if that is less than `size`.
    """
    out, head = framer.frame, _head_of(plain, size, item)
    end = _put(out, _put(out, 0, _START, 5), size, 4)
    if head:
        end = _put_first_two(out, end, plain)
    skipped = 16 if head else 0
    literals, count = _literals(framer, at(plain, skipped), size - skipped, head)
    unit = max(1, head)
    blocks = (size + _BLOCK - 1) // _BLOCK
    for block in range(blocks):
        first = count // unit * block // blocks
        units = count // unit * (block + 1) // blocks - first
        start = end
        end = _put_literals(
            framer, at(literals, unit * first), unit * units, block == 0, end + 3
        )
        end = _put_copies(out, end, units, head, 8 - head, 0) if head else _put(out, end, 0, 1)
        _close_block(out, start, end, block == blocks - 1)
    return wide(end)
