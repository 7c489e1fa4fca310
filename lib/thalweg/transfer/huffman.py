"""Huffman codes for the coders of files: their lengths, and writing them bit by bit.

A Huffman code gives frequent symbols few bits. Its tree is made by joining the two rarest
symbols or subtrees again and again. DEFLATE and ZSTD limit the length of a code, so if the tree
is too deep, the counts of the rarest symbols are raised and it is made again.

Before: each of at most 288 symbols has a count.
After: the lengths are those of a complete prefix code with at least two symbols. It need not be
    the best one within the limit.
Cost: one sort of the symbols, and then linear time for each tree that is tried.
"""

import numpy as np

from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, local, view
from thalweg.native.sort import sort_pairs
from thalweg.native.types import I64, U8

#: Twice the most symbols.
_ROOM = 2 * 288
#: The bytes that are written, the bits that wait to be, and the number of those.
Output = tuple[int, int, int]


@inline
def _depths(pairs: I64, used: int, depths: I64) -> int:
    """Huffman's tree over sorted pairs of a count and a symbol. Returns its greatest depth."""
    weights = local(_ROOM, np.int64)
    parents = local(_ROOM, np.int64)
    leaf = 0
    inner = used
    for i in range(used):
        weights[i] = pairs[2 * i]
    for node in range(used, 2 * used - 1):
        weights[node] = 0
        for _ in range(2):
            is_leaf = leaf < used and (inner == node or weights[leaf] <= weights[inner])
            child = leaf if is_leaf else inner
            leaf += is_leaf
            inner += not is_leaf
            weights[node] += weights[child]
            parents[child] = node
    depths[2 * used - 2] = 0
    for node in range(2 * used - 3, -1, -1):
        depths[node] = depths[parents[node]] + 1
    return depths[0]


@outline
def code_lengths(counts: I64, symbols: int, longest: int, lengths: I64) -> None:
    """Give each symbol that has a count a length of at most `longest` bits, and others 0."""
    pairs = local(_ROOM, np.int64)
    depths = local(_ROOM, np.int64)
    used = 0
    total = 0
    for symbol in range(symbols):
        if counts[symbol] or symbol >= symbols - 2 + used:  # A code needs two symbols.
            pairs[2 * used] = counts[symbol]
            pairs[2 * used + 1] = symbol
            used += 1
            total += counts[symbol]
    sort_pairs(pairs, used, local(_ROOM, np.int64))
    least = max(1, total >> longest)
    depth = longest + 1
    while depth > longest:  # Rare symbols count for more and more, until the tree is low.
        for i in range(used):
            pairs[2 * i] = max(pairs[2 * i], least)
        least = 2 * least
        depth = _depths(pairs, used, depths)
    set_all(lengths, symbols, 0)
    for i in range(used):
        lengths[pairs[2 * i + 1]] = depths[i]


@inline
def add(output: Output, code: int) -> Output:
    """Add a code, above a byte with its length. At most 56 bits may come before `flush`."""
    end, bits, count = output
    return end, bits | (code >> 8) << count, count + (code & 255)


@inline
def flush(out: U8, output: Output) -> Output:
    """Write the whole bytes that wait. It may write eight bytes beyond the end."""
    end, bits, count = output
    view(at(out, end), np.int64)[0] = bits
    return end + (count >> 3), bits >> (count & 56), count & 7
