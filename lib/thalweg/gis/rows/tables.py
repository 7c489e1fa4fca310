"""Huffman codes for bytes as ZSTD has them, and their description (RFC 8878, section 4.2).

A code is described by each byte's *weight*, which is 1 for the longest codes and one more for
each bit less. The weights are themselves coded with a table of states (FSE, section 4.1), for
which one fixed distribution serves here.
"""

import functools
from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, copy, local, view, wide
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import code_lengths, flush

#: The most bits in a code, and the most bytes in a description.
LONGEST, MOST_DESCRIPTION = 11, 128
#: The room that `make_table` may need before it knows whether a description is too long.
DESCRIPTION_ROOM = 256
#: How many of the states stand for each weight from 0 to `LONGEST`.
_SHARES = 1, 24, 8, 12, 10, 3, 1, 1, 1, 1, 1, 1
_STATE_BITS = 6
_STATES = 1 << _STATE_BITS


class States(NamedTuple):
    """The table with which weights are coded."""

    #: The bytes that describe it.
    header: U8
    header_size: int
    #: After a state, a decoder reads so many bits and adds them to its base to get the next.
    bits: I64
    bases: I64
    #: For each weight and next state, the state that has that weight and can lead there.
    before: I64


def _header() -> bytes:
    """`_SHARES` as a decoder reads them, each in as few bits as the states left allow."""
    word = _STATE_BITS - 5
    used = 4
    left = _STATES + 1
    for share in _SHARES:
        bits = left.bit_length()
        short = (1 << bits) - 1 - left
        value = share + 1
        word |= (value + short * (value >> bits - 1)) << used
        used += bits - (value < short)
        left -= share
    return word.to_bytes((used + 7) // 8, "little")


@functools.cache
def states() -> States:
    """The one table."""
    weights = np.empty(_STATES, np.int64)
    step = (_STATES >> 1) + (_STATES >> 3) + 3
    weights[np.arange(_STATES) * step % _STATES] = np.repeat(range(len(_SHARES)), _SHARES)
    bits, bases = np.empty((2, _STATES), np.int64)
    before = np.empty((len(_SHARES), _STATES), np.int64)
    counters = list(_SHARES)
    for state, weight in enumerate(weights.tolist()):
        bits[state] = _STATE_BITS + 1 - counters[weight].bit_length()
        bases[state] = (counters[weight] << bits[state]) - _STATES
        before[weight, bases[state] : bases[state] + (1 << bits[state])] = state
        counters[weight] += 1
    header = np.array(list(_header()), np.uint8)
    return States(header, header.size, bits, bases, before)


@inline
def close_stream(out: U8, end: int, word: int, used: int) -> int:
    """Add the bit at which a decoder starts reading backwards, and return the end."""
    view(at(out, end), np.int64)[0] = word | 1 << used
    return end + (used >> 3) + 1


@inline
def _describe(table: States, weights: I64, out: U8) -> int:
    """Write all weights but the last, which two states take in turn; return the length."""
    copy(table.header, at(out, 1), table.header_size)
    end = 1 + table.header_size
    word = used = 0
    following = table.before[_STATES * weights[253]]
    after_that = table.before[_STATES * weights[254]]
    for symbol in range(252, -1, -1):
        state = table.before[_STATES * weights[symbol] + after_that]
        word |= after_that - table.bases[state] << used
        end, word, used = flush(out, (end, word, used + table.bits[state]))
        after_that = following
        following = state
    word |= (following << _STATE_BITS | after_that) << used
    end = close_stream(out, end, word, used + 2 * _STATE_BITS)
    out[0] = end - 1
    return end


@outline
def make_table(table: States, counts: I64, codes: I64, description: U8) -> int:
    """Give all 256 bytes a code, above a byte with its length. No count may be 0.

    Returns the length of the description, which is of no use if it is over `MOST_DESCRIPTION`.
    """
    code_lengths(counts, 256, LONGEST, codes)
    longest = 0
    for symbol in range(256):
        longest = max(longest, wide(codes[symbol]))
    weights = local(256, np.int64)
    for symbol in range(256):
        weights[symbol] = longest + 1 - codes[symbol]
    taken = 0
    for weight in range(1, longest + 1):
        for symbol in range(256):
            if weights[symbol] == weight:
                codes[symbol] |= taken >> weight - 1 << 8
                taken += 1 << weight - 1
    return _describe(table, weights, description)
