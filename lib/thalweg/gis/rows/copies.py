"""Finding the *runs* in a row, where cells repeat, and coding them as ZSTD's copies.

A copy takes so many *literals*, and then repeats so many bytes from one cell back. Counts of
cells are 64-bit floats whose last bytes are all 0. There, each cell outside a run has a copy
too: its first bytes, or *head*, are literals, and the rest is repeated.

    40 59 00 00 00 00 00 00      100.0
    40 59 40 00 00 00 00 00      101.0: a head of three literals, and a copy of five bytes

Before: `find_runs` has listed the runs in one block of a frame.
After: the block has its section of copies, which ZSTD calls sequences.
Cost: linear in the bytes. The tables of states are made once, and not for each block.
Paper: RFC 8878, section 3.1.1.3.2.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.states import (
    RARE,
    States,
    close_stream,
    first_state,
    put_bits,
    put_symbol,
    states_of,
)
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, bit_length, copy, lowest_bit, view, wide
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import Output, flush

#: The shortest copy, and so the longest head that can have one.
LEAST_COPY = 3
LONGEST_HEAD = 8 - LEAST_COPY
#: The bytes of the shortest run that is worth its copy, among heads and elsewhere.
_LEAST_AMONG_HEADS, LEAST_RUN = 16, 10
#: Among heads, runs are ignored unless they are one part in so many, as that is much quicker.
_NEGLIGIBLE = 16
#: How a part of the copies is coded: by the standard's table, as one symbol, or by our table.
_STANDARD, _ALIKE, _DESCRIBED = range(3)
#: The extra bits after each symbol of the lengths of literals, and its share in the standard.
_LITERAL_BITS = [0] * 16 + [1, 1, 1, 1, 2, 2, 3, 3, 4, *range(6, 17)]
_LITERAL_SHARES = [4, 3] + [2] * 11 + [1] * 3 + [2] * 9 + [3, 2] + [1] * 5 + [RARE] * 4
#: The same for the lengths of copies.
_COPY_BITS = [0] * 32 + [1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, *range(7, 17)]
_COPY_SHARES = [1, 4, 3] + [2] * 6 + [1] * 37 + [RARE] * 7
#: The states of the tables for heads; and the lengths whose symbols are looked up, in bits.
_HEAD_STATES, _LISTED = 512, 7


class _Lengths(NamedTuple):
    """The symbols of the short lengths, and each symbol's least length and extra bits."""

    symbols: I64
    least: I64
    extra: I64

    @classmethod
    def of(cls, bits: Sequence[int]) -> "_Lengths":
        extra = np.array(bits, np.int64)
        least = (1 << extra).cumsum() - (1 << extra)
        return cls(least.searchsorted(np.arange(1 << _LISTED), "right") - 1, least, extra)


class Tables(NamedTuple):
    """All that copies are coded with."""

    literals: _Lengths
    copies: _Lengths
    of_literals: States
    of_copies: States
    #: For each length of a head from 1 on, a table in which its copies take nearly no bits.
    #: Their arrays lie one after the other, as in `_table_for`.
    of_heads: States
    header_sizes: I64


@functools.cache
def tables() -> Tables:
    """The one set."""
    symbols = len(_COPY_BITS)
    each = [
        states_of([1] * usual + [_HEAD_STATES - symbols + 1] + [1] * (symbols - usual - 1))
        for usual in reversed(range(LONGEST_HEAD))
    ]
    of_heads = each[0]._replace(
        header=np.concatenate([np.resize(one.header, symbols) for one in each]),
        symbols=np.concatenate([np.resize(one.symbols, _HEAD_STATES) for one in each]),
        following=np.concatenate([one.following for one in each]),
        header_size=symbols,
    )
    return Tables(
        _Lengths.of(_LITERAL_BITS),
        _Lengths.of(_COPY_BITS),
        states_of(_LITERAL_SHARES),
        states_of(_COPY_SHARES),
        of_heads,
        np.array([one.header_size for one in each]),
    )


@inline
def _table_for(known: Tables, head: int) -> States:
    joined = known.of_heads
    before = head - 1
    return States(
        at(joined.header, before * joined.header_size),
        known.header_sizes[before],
        joined.bits,
        at(joined.symbols, before * _HEAD_STATES),
        at(joined.following, before * _HEAD_STATES),
    )


@inline
def _change(plain: U8, place: int, item: int) -> int:
    """The bits in which eight bytes differ from those one cell back."""
    here = view(at(plain, place), np.int64)
    back = view(at(plain, place - item), np.int64)
    return wide(here[0] ^ back[0])


@inline
def _has_few_repeats(cells: I64, count: int) -> bool:
    repeats = 0
    for cell in range(2, count):
        repeats += (cells[cell] == cells[cell - 1]) & (cells[cell] == cells[cell - 2])
    return repeats <= count // _NEGLIGIBLE


@outline
def find_runs(plain: U8, size: int, item: int, head: int, edges: I64) -> int:
    """Count the runs in some bytes. Among heads they are whole cells.

    `edges` gets 0, then the start and the end of each run, and `size`. Literals precede each.
    """
    number = 0
    edges[0] = 0
    place = 8
    if head and _has_few_repeats(view(plain, np.int64), size >> 3):
        place = size
    while place + 8 <= size:
        if _change(plain, place, item) == 0:
            start = end = place
            while place + 8 <= size and _change(plain, place, item) == 0:
                end = place = place + 8
            if not head and start > 8:
                start -= 64 - bit_length(_change(plain, start - 8, item)) >> 3
            if not head and end + 8 <= size:
                end += lowest_bit(_change(plain, end, item)) >> 3
            if end - start >= (_LEAST_AMONG_HEADS if head else LEAST_RUN):
                edges[2 * number + 1] = start
                edges[2 * number + 2] = end
                number += 1
        place += 8
    edges[2 * number + 1] = size
    return number


@inline
def put_bytes(out: U8, end: int, value: int, size: int) -> int:
    """Write a number in so many bytes, the lowest first, and return their end."""
    for byte in range(size):
        out[end + byte] = value >> 8 * byte & 255
    return end + size


@inline
def _put_start(out: U8, end: int, count: int, literals: int, copies: int) -> int:
    """The number of copies, and how their two lengths are coded. All have one distance."""
    end = put_bytes(out, end, 128 + (count >> 8) | (count & 255) << 8, 2)
    return put_bytes(out, end, literals << 6 | _ALIKE << 4 | copies << 2, 1)


@inline
def put_alike(out: U8, end: int, count: int, literals: int, length: int, turn: int) -> int:
    """A block's `count` copies, each of `length` bytes after so many `literals`.

    They are from as far back as the last. With `turn`, the one copy is instead from the third
    of the distances with which a decoder starts, which is 8.
    """
    end = _put_start(out, end, count, _ALIKE, _ALIKE)
    end = put_bytes(out, end, literals | turn << 8 | length - LEAST_COPY << 16, 3)
    return put_bytes(out, end, 3 if turn else 1, 1)


@inline
def _symbol_of(lengths: _Lengths, length: int) -> int:
    listed = lengths.symbols[min(length, (1 << _LISTED) - 1)]
    return int(listed + max(0, bit_length(length) - _LISTED))


@inline
def _put_extra(lengths: _Lengths, length: int, symbol: int, output: Output) -> Output:
    return put_bits(output, length - lengths.least[symbol], lengths.extra[symbol])


@outline
def put_runs(known: Tables, edges: I64, number: int, item: int, out: U8, start: int) -> int:
    """A block's copies where it has no heads: one for each run. Returns their end."""
    if number == 0:
        return put_bytes(out, start, 0, 1)
    distance = item + 3  # The first three values stand for earlier distances.
    distance_bits = bit_length(distance) - 1
    end = _put_start(out, start, number, _STANDARD, _STANDARD)
    output = put_bytes(out, end, distance_bits, 1), 0, 0
    literal_state = copy_state = 0
    for run in range(number - 1, -1, -1):
        literals = edges[2 * run + 1] - edges[2 * run]
        length = edges[2 * run + 2] - edges[2 * run + 1] - LEAST_COPY
        first = _symbol_of(known.literals, literals)
        second = _symbol_of(known.copies, length)
        if run == number - 1:
            literal_state = first_state(known.of_literals, first)
            copy_state = first_state(known.of_copies, second)
        else:
            copy_state, output = put_symbol(known.of_copies, copy_state, second, output)
            literal_state, output = put_symbol(known.of_literals, literal_state, first, output)
        output = _put_extra(known.literals, literals, first, output)
        output = _put_extra(known.copies, length, second, output)
        output = flush(out, put_bits(output, distance, distance_bits))
    output = put_bits(output, copy_state, known.of_copies.bits)
    return close_stream(out, put_bits(output, literal_state, known.of_literals.bits))


@outline
def put_heads(
    known: Tables, edges: I64, number: int, head: int, cells: int, out: U8, start: int
) -> int:
    """A block's copies for the heads of so many `cells`. A run lengthens the copy before it."""
    if number == 0:
        return put_alike(out, start, cells, head, 8 - head, 0)
    table = _table_for(known, head)
    usual = LONGEST_HEAD - head
    end = put_bytes(out, _put_start(out, start, cells, _ALIKE, _DESCRIBED), head, 2)
    copy(table.header, at(out, end), table.header_size)
    output = (end + table.header_size, 0, 0)
    state = 0
    for run in range(number, -1, -1):
        heads = edges[2 * run + 1] - edges[2 * run] >> 3
        if heads == 0:  # The block ends with a run.
            continue
        length = usual + (edges[2 * run + 2] - edges[2 * run + 1] if run < number else 0)
        symbol = _symbol_of(known.copies, length)
        if state == 0:
            state = first_state(table, symbol)
        else:
            state, output = put_symbol(table, state, symbol, output)
        output = flush(out, _put_extra(known.copies, length, symbol, output))
        for _ in range(heads - 1):
            state, output = put_symbol(table, state, usual, output)
            output = flush(out, output)
    return close_stream(out, put_bits(output, state, table.bits))
