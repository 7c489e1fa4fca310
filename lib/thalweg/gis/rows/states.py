"""ZSTD's tables of states, which can code a symbol in a fraction of a bit.

A coder's state is one of ``size`` numbers from ``size`` on, and each symbol has a *share* of
those states. To code a symbol, the coder writes the lowest bits of its state and moves to one
of that symbol's states. The larger the share, the fewer bits that takes.

Always: the shares add up to ``size``, which is a power of two. Symbols are coded from the last
    to the first, as a decoder reads the bits backwards.
Cost: constant time for a symbol, and about log2(size / share) bits.
Paper: RFC 8878, section 4.1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline
from thalweg.native.primitives import at, view
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import Output

#: As a share: the symbol has one state, at the table's end.
RARE = -1
#: What `States.symbols` has for each: the most bits that it writes; the least state from which
#: it writes that many; where its next states lie, less its share; and the first of those.
_MOST_BITS, _LEAST_STATE, _OFFSET, _FIRST, _FIELDS = range(5)


class States(NamedTuple):
    """A table for fixed shares."""

    #: The bytes that describe it.
    header: U8
    header_size: int
    #: The bits in a state.
    bits: int
    symbols: I64
    #: The states, in the order of their symbols.
    following: I64


def _header(shares: Sequence[int], state_bits: int) -> bytes:
    """The shares as a decoder reads them, each in as few bits as the states left allow."""
    word = state_bits - 5
    used = 4
    left = (1 << state_bits) + 1
    for share in shares:
        bits = left.bit_length()
        short = (1 << bits) - 1 - left
        value = share + 1
        word |= (value + short * (value >> bits - 1)) << used
        used += bits - (value < short)
        left -= abs(share)
    return word.to_bytes((used + 7) // 8, "little")


def states_of(shares: Sequence[int]) -> States:
    """The table for some shares. None is 0, and they add up to a power of two."""
    given = np.array(shares)
    counts = abs(given)
    rare = np.flatnonzero(given == RARE)
    size = int(counts.sum())
    bits = size.bit_length() - 1
    places = np.arange(size) * ((size >> 1) + (size >> 3) + 3) % size
    owners = np.empty(size, np.int64)
    owners[size - rare.size :] = rare[::-1]
    owners[places[places < size - rare.size]] = np.arange(given.size).repeat(given.clip(0))
    following = size + owners.argsort(kind="stable")
    most = bits + 1 - np.frexp(counts)[1]
    starts = counts.cumsum() - counts
    symbols = np.column_stack([most, counts << most, starts - counts, following[starts]])
    header = np.array(list(_header(shares, bits)), np.uint8)
    return States(header, header.size, bits, symbols.astype(np.int64).ravel(), following)


@inline
def put_bits(output: Output, value: int, count: int) -> Output:
    """Add the lowest bits of a value."""
    end, word, used = output
    return end, word | (value & (1 << count) - 1) << used, used + count


@inline
def first_state(table: States, symbol: int) -> int:
    """The state after the symbol that is coded first."""
    return int(table.symbols[_FIELDS * symbol + _FIRST])


@inline
def put_symbol(table: States, state: int, symbol: int, output: Output) -> tuple[int, Output]:
    """Add any later symbol, and give the next state."""
    entry = at(table.symbols, _FIELDS * symbol)
    bits = entry[_MOST_BITS] - (state < entry[_LEAST_STATE])
    return table.following[(state >> bits) + entry[_OFFSET]], put_bits(output, state, bits)


@inline
def close_stream(out: U8, output: Output) -> int:
    """Add the bit at which a decoder starts reading backwards, and return the end."""
    end, word, used = output
    view(at(out, end), np.int64)[0] = word | 1 << used
    return end + (used >> 3) + 1
