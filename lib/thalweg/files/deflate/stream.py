"""What both coders need to write a zlib stream of one DEFLATE block.

    | zlib's header | the lengths of the codes | bytes and repeats | end | Adler-32 |

A coder counts its symbols in a *table*. `begin` turns those counts into Huffman codes and
writes their lengths. The coder then writes its symbols, and `finish` ends the stream.

Before: the data's size is a multiple of 4,096 bytes, and at most 512 KB. Each symbol that will
    be written has a count, and `out` has `room_for` that size.
After: any zlib reader inflates the stream.
Cost: the codes take the same time for any size, and the checksum takes one pass.
Paper: RFC 1950 and RFC 1951.
"""

import numpy as np

from thalweg.files.deflate.huffman import make_codes
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, bit_length, local, lowest_bit, view
from thalweg.native.types import I64, U8
from thalweg.transfer.huffman import Output, add, flush

#: The size of the data is a multiple of `_LANES * _STEPS`, and at most 512 KB.
_LANES, _STEPS = 256, 16
#: The longest repeat that one symbol stands for.
LONGEST = 258
#: A *table* has a count, or a code, for each byte; from `LENGTHS` on for each length of a
#: repeat, of which 0 stands for nothing; and from `DISTANCES` on for each symbol of a distance.
LENGTHS = NOTHING = 256
DISTANCES = LENGTHS + LONGEST + 1
TABLE = DISTANCES + 30
#: DEFLATE's symbols: of bytes and lengths, with those of distances, and of the widths of codes.
_END, _SYMBOLS, _ALL, _WIDTHS = 256, 286, 286 + 30, 19
#: The bits in the longest code. Four of them fit between two flushes.
_WIDEST = 14

#: An odd number whose multiples have mixed upper bits.
SCATTER = 0x1E35A7BD_9E3779B1


def room_for(size: int) -> int:
    """The most bytes that a stream takes."""
    return 2 * size + 1024


@inline
def word_at(data: U8, place: int) -> int:
    """Eight bytes from any place, the first of them lowest."""
    return view(at(data, place), np.int64)[0]


@inline
def same_bytes(data: U8, place: int, distance: int, size: int) -> int:
    """How many bytes from a place on repeat those at a distance, but for the last few."""
    end = place
    while end <= size - 8:
        differ = word_at(data, end) ^ word_at(data, end - distance)
        if differ:
            return end - place + (lowest_bit(differ) >> 3)
        end += 8
    return end - place


@inline
def _length_symbol(length: int) -> tuple[int, int]:
    """A length's symbol, and the number of its extra bits."""
    extra = max(0, bit_length(length - 3) - 3)
    return (285, 0) if length == LONGEST else (257 + 4 * extra + (length - 3 >> extra), extra)


@inline
def distance_symbol(distance: int) -> tuple[int, int]:
    """Likewise."""
    extra = bit_length(distance - 1 | 2) - 2
    return 2 * extra + (distance - 1 >> extra), extra


@inline
def first_part(length: int) -> int:
    """The part of a repeat that one symbol takes, which leaves none or at least three bytes."""
    return length if length <= LONGEST else min(LONGEST, length - 3)


@inline
def _write_codes(out: U8, codes: I64) -> Output:
    """Start the stream and its one block, with the length of each of its codes."""
    counts = set_all(local(_WIDTHS, np.int64), _WIDTHS, 0)
    widths = local(_WIDTHS, np.int64)
    for symbol in range(_ALL):
        counts[codes[symbol] & 255] += 1
    make_codes(counts, 16, 7, set_all(widths, _WIDTHS, 0))
    sizes = (_SYMBOLS - 257) | (_ALL - _SYMBOLS - 1) << 5 | (_WIDTHS - 4) << 10
    output = flush(out, (0, 0x0178 | (0b101 | sizes << 3) << 16, 33))
    for width in (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15):
        output = flush(out, add(output, (widths[width] & 255) << 8 | 3))
    for symbol in range(_ALL):
        output = flush(out, add(output, widths[codes[symbol] & 255]))
    return output


@inline
def with_extra(code: int, value: int, extra: int) -> int:
    """A code, followed by the lowest `extra` bits of a value."""
    return (code | (value & (1 << extra) - 1) << 8 + (code & 255)) + extra


@outline
def begin(table: I64, out: U8) -> Output:
    """Start a stream, and replace a table's counts by codes."""
    counts = set_all(local(_ALL, np.int64), _ALL, 0)
    codes = local(_ALL, np.int64)
    for byte in range(LENGTHS):
        counts[byte] = table[byte]
    for length in range(3, LONGEST + 1):
        counts[_length_symbol(length)[0]] += table[LENGTHS + length]
    counts[_END] = 1
    make_codes(counts, _SYMBOLS, _WIDEST, codes)
    make_codes(at(table, DISTANCES), _ALL - _SYMBOLS, _WIDEST, at(codes, _SYMBOLS))
    for byte in range(LENGTHS):
        table[byte] = codes[byte]
    for length in range(3, LONGEST + 1):
        symbol, extra = _length_symbol(length)
        table[LENGTHS + length] = with_extra(codes[symbol], length - 3, extra)
    for symbol in range(_ALL - _SYMBOLS):
        table[DISTANCES + symbol] = codes[_SYMBOLS + symbol]
    table[NOTHING] = 0
    table[LENGTHS + 1] = codes[_END]  # No repeat is one byte long.
    return _write_codes(out, codes)


@inline
def _checksum(data: U8, size: int) -> int:
    """Adler-32, summed down many columns at once."""
    sums = local(_LANES, np.int32)
    weighted = local(_LANES, np.int32)
    for lane in range(_LANES):
        sums[lane] = weighted[lane] = 0
    for first in range(0, size, _LANES * _STEPS):
        rows = at(data, first)
        for lane in range(_LANES):
            a = b = np.uint16(0)
            for step in range(_STEPS):
                a = np.uint16(a + rows[step * _LANES + lane])
                b = np.uint16(b + a)
            weighted[lane] += np.int32(np.int32(b) + np.int32(_STEPS * sums[lane]))
            sums[lane] += np.int32(a)
    low = 1
    high = size
    for lane in range(_LANES):
        low += sums[lane]
        high += _LANES * weighted[lane] - lane * sums[lane]
    return high % 65_521 << 16 | low % 65_521


@outline
def finish(data: U8, size: int, table: I64, output: Output, out: U8) -> int:
    """End the stream of some data, and return its length."""
    end, _, waiting = flush(out, add(output, table[LENGTHS + 1]))
    end += waiting > 0
    checksum = _checksum(data, size)
    for i in range(4):
        out[end + i] = checksum >> 24 - 8 * i
    return end + 4
