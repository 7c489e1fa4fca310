"""Huffman codes as DEFLATE has them (RFC 1951, section 3.2.2).

A *code* is its bits, first one lowest, above a byte with their number.
"""

import numpy as np

from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import local
from thalweg.native.types import I64
from thalweg.transfer.huffman import code_lengths


@inline
def _reversed(bits: int, count: int) -> int:
    for shift, mask in ((1, 0x5555), (2, 0x3333), (4, 0x0F0F), (8, 0x00FF)):
        bits = (bits & mask) << shift | (bits >> shift) & mask
    return bits >> (16 - count)


@outline
def make_codes(counts: I64, symbols: int, longest: int, codes: I64) -> None:
    """Give each symbol that has a count a code of at most `longest` bits, and others 0."""
    code_lengths(counts, symbols, longest, codes)
    following = set_all(local(17, np.int64), 17, 0)
    for symbol in range(symbols):
        following[codes[symbol] + 1] += codes[symbol] != 0
    for count in range(2, 16):
        following[count] = 2 * (following[count - 1] + following[count])
    for symbol in range(symbols):
        count = codes[symbol]
        if count:
            codes[symbol] = _reversed(following[count], count) << 8 | count
            following[count] += 1
