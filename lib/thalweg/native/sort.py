"""Sorting inside kernels."""

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import bit_length, bits, from_bits, local, lowest_bit, pick
from thalweg.native.types import I64

_MAGNITUDE = 2**63 - 1


@inline
def float_key(value: float) -> int:
    """An integer that sorts as the float does; the next float has the next one."""
    pattern = bits(value)
    return ((pattern & _MAGNITUDE) ^ (pattern >> 63)) - (pattern >> 63)


@inline
def key_float(key: int) -> float:
    """The inverse of `float_key`."""
    return from_bits(abs(key) | (key & ~_MAGNITUDE))


@inline
def last_not_above(rising: I64, count: int, value: int) -> int:
    """The place of the last of `count` numbers that is at most `value`, or else 0."""
    low = 0
    left = count
    while left > 1:
        half = left >> 1
        low = pick(rising[low + half] <= value, low + half, low)
        left -= half
    return low


@outline
def sort_pairs(pairs: I64, count: int, spare: I64) -> None:
    """Sort (key, payload) pairs by key, stably; `spare` is as large as `pairs`.

    A radix sort over only those bits in which the keys differ.
    """
    differ = 0
    for i in range(count):
        differ |= pairs[2 * i] ^ pairs[0]
    if differ == 0:
        return
    low = lowest_bit(differ)
    span = bit_length(differ) - low
    widest = min(11, max(4, bit_length(count) - 1))
    passes = (span + widest - 1) // widest
    width = (span + passes - 1) // passes
    digit = (1 << width) - 1
    starts = local(2048, np.int64)
    source = pairs
    target = spare
    for shift in range(low, low + span, width):
        # The sign bit, and its copies after a shift, sort the other way round.
        flip = (-1 << (63 - shift)) & digit
        for d in range(digit + 1):
            starts[d] = 0
        for i in range(count):
            starts[((source[2 * i] >> shift) & digit) ^ flip] += 1
        total = 0
        for d in range(digit + 1):
            starts[d], total = total, total + starts[d]
        for i in range(count):
            d = ((source[2 * i] >> shift) & digit) ^ flip
            place = starts[d]
            starts[d] = place + 1
            target[2 * place] = source[2 * i]
            target[2 * place + 1] = source[2 * i + 1]
        source, target = target, source
    if passes & 1:
        for i in range(2 * count):
            pairs[i] = spare[i]
