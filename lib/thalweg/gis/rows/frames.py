"""A quick ZSTD coder for rows in which searching for repeats gains little.

libzstd searches a row for any repeat, and makes a new Huffman code for each row. This coder
only `copies` from the cell before. The other bytes, the *literals*, get a Huffman code that
`learn` makes from one row, and that then serves many.

Before: `learn` has made a code, and the row has at least `SHORTEST` bytes.
After: if the frame is shorter than the row, any ZSTD decoder reads it. Otherwise the caller
    must code the row in another way.
Cost: a few passes over the row, with no hash table.
Paper: RFC 8878.
"""

from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.copies import (
    LEAST_COPY,
    LEAST_RUN,
    LONGEST_HEAD,
    Tables,
    find_runs,
    put_alike,
    put_bytes,
    put_heads,
    put_runs,
    tables,
)
from thalweg.gis.rows.states import States, close_stream
from thalweg.gis.rows.tables import DESCRIPTION_ROOM, MOST_DESCRIPTION, make_table, states
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at, bit_length, copy, local, view, wide
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import add, flush

#: The bytes of the shortest row that it takes, and the most that a block stands for.
SHORTEST, _BLOCK = 256, 2**16
#: A frame's first five bytes: it is one segment, whose length follows in four.
_START = 0xA0_FD2FB528
#: The types of a block; and of its literals, with a table or with that of the block before.
_RAW, _REPEATED, _COMPRESSED, _TREELESS = range(4)
#: Fewer literals are only copied, unless the frame has described its code.
_LEAST_DESCRIBED, _LEAST_CODED = 128, 32


class Framer(NamedTuple):
    """A Huffman code, and room to work in."""

    states: States
    tables: Tables
    codes: I64
    description: U8
    #: The length of that, as the only element.
    described: I64
    edges: I64
    literals: U8
    frame: U8

    @classmethod
    def of(cls, size: int) -> "Framer":
        """For rows of up to `size` bytes."""
        return cls(
            states(),
            tables(),
            np.zeros(256, np.int64),
            np.zeros(DESCRIPTION_ROOM, np.uint8),
            np.zeros(1, np.int64),
            np.empty(2 * (min(size, _BLOCK) // LEAST_RUN + 1), np.int64),
            np.empty(min(size, _BLOCK) + 8, np.uint8),
            np.empty(size + size // 2 + 2 * MOST_DESCRIPTION, np.uint8),
        )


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
    return head if head <= LONGEST_HEAD else 0


@outline
def _gather(framer: Framer, plain: U8, runs: int, head: int) -> int:
    """Put the bytes that are not copied into `framer.literals`, and count them."""
    edges = framer.edges
    count = 0
    for run in range(runs + 1):
        part = at(plain, edges[2 * run])
        size = edges[2 * run + 1] - edges[2 * run]
        out = at(framer.literals, count)
        if head:
            for cell in range(size >> 3):
                view(at(out, head * cell), np.int64)[0] = view(part, np.int64)[cell]
        else:
            copy(part, out, size)
        count += head * (size >> 3) if head else size
    return count


@kernel
def learn(framer: Framer, plain: U8, size: int, item: int) -> int:
    """Make the code from a row whose cells have `item` bytes; 0 if it cannot be used."""
    counts = set_all(local(256, np.int64), 256, 1)
    head = _head_of(plain, size, item)
    for start in range(0, size, _BLOCK):
        block = at(plain, start)
        runs = find_runs(block, min(_BLOCK, size - start), item, head, framer.edges)
        for i in range(_gather(framer, block, runs, head)):
            counts[framer.literals[i]] += 1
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
    return close_stream(out, (end, word, used))


@inline
def _put_literals(framer: Framer, count: int, is_first: bool, start: int) -> int:
    """A block's section of literals, in four streams. A frame's first describes the code."""
    out = framer.frame
    literals = framer.literals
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
            put_bytes(out, jumps + 2 * stream, end - before, 2)
    kind = _COMPRESSED if is_first else _TREELESS
    put_bytes(out, start, kind | 3 << 2 | count << 4 | end - start - 5 << 22, 5)
    return end


@inline
def _put_raw(literals: U8, count: int, out: U8, start: int) -> int:
    """The same, for a few literals that are not coded."""
    end = put_bytes(out, start, _RAW | 1 << 2 | count << 4, 2)
    copy(literals, at(out, end), count)
    return end + count


@inline
def _put_header(out: U8, start: int, kind: int, size: int, is_last: bool) -> int:
    """A block's first three bytes."""
    return put_bytes(out, start, is_last | kind << 1 | size << 3, 3)


@inline
def _put_first_two(out: U8, start: int, plain: U8) -> int:
    """A block of a row's first two cells, after which copies are from one cell back."""
    count = 8 + LONGEST_HEAD
    end = put_alike(out, _put_raw(plain, count, out, start + 3), 1, count, LEAST_COPY, 1)
    _put_header(out, start, _COMPRESSED, end - start - 3, False)
    return end


@inline
def _start_frame(out: U8, size: int) -> int:
    return put_bytes(out, put_bytes(out, 0, _START, 5), size, 4)


@inline
def frame_of_zeros(size: int, out: U8) -> int:
    """Write a frame of so many bytes that are 0, and return its length."""
    end = _start_frame(out, size)
    for done in range(0, size, _BLOCK):
        length = min(_BLOCK, size - done)
        end = _put_header(out, end, _REPEATED, length, done + length == size)
        end = put_bytes(out, end, 0, 1)
    return end


@kernel
def make_frame(framer: Framer, plain: U8, size: int, item: int) -> int:
    """Code a row of at least `SHORTEST` bytes into `framer.frame`, and return the length.

    It is a valid frame if that is less than `size`.
    """
    out = framer.frame
    edges = framer.edges
    head = _head_of(plain, size, item)
    end = _start_frame(out, size)
    done = 0
    is_described = False
    if head:
        end = _put_first_two(out, end, plain)
        done = 16
    while done < size:
        block = at(plain, done)
        length = min(_BLOCK, size - done)
        start = end
        runs = find_runs(block, length, item, head, edges)
        count = _gather(framer, block, runs, head)
        if count < (_LEAST_CODED if is_described else _LEAST_DESCRIBED):
            end = _put_raw(framer.literals, count, out, start + 3)
        else:
            end = _put_literals(framer, count, not is_described, start + 3)
            is_described = True
        if head:
            end = put_heads(framer.tables, edges, runs, head, count // head, out, end)
        else:
            end = put_runs(framer.tables, edges, runs, item, out, end)
        done += length
        _put_header(out, start, _COMPRESSED, end - start - 3, done == size)
    return wide(end)
