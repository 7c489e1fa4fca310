"""Huffman codes for bytes as ZSTD has them, and their description.

A code is described by each byte's *weight*, which is 1 for the longest codes and one more for
each bit less. The weights are themselves coded with a table of `states`, for which one fixed
distribution serves here.

Before: each of the 256 bytes has a count above 0, so that the code serves any later row.
After: each byte has a code of at most 11 bits. A frame can take the description only if that
    has at most 128 bytes.
Cost: that of one Huffman tree over 256 symbols, whatever the length of the row.
Paper: RFC 8878, section 4.2.
"""

import functools

import numpy as np

from thalweg.gis.rows.states import (
    States,
    close_stream,
    first_state,
    put_bits,
    put_symbol,
    states_of,
)
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, copy, local, wide
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import code_lengths, flush

#: The most bits in a code, and the most bytes in a description.
LONGEST, MOST_DESCRIPTION = 11, 128
#: The room that `make_table` may need before it knows whether a description is too long.
DESCRIPTION_ROOM = 256
#: How many of the states stand for each weight from 0 to `LONGEST`.
_SHARES = 1, 24, 8, 12, 10, 3, 1, 1, 1, 1, 1, 1


@functools.cache
def states() -> States:
    """The table with which weights are coded."""
    return states_of(_SHARES)


@inline
def _describe(table: States, weights: I64, out: U8) -> int:
    """Write all weights but the last, which two states take in turn; return the length."""
    copy(table.header, at(out, 1), table.header_size)
    output = 1 + table.header_size, 0, 0
    following = first_state(table, weights[253])
    after_that = first_state(table, weights[254])
    for symbol in range(252, -1, -1):
        state, output = put_symbol(table, after_that, weights[symbol], output)
        output = flush(out, output)
        after_that = following
        following = state
    output = put_bits(put_bits(output, after_that, table.bits), following, table.bits)
    end = close_stream(out, output)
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
