"""Compressing a block of whole numbers, such as directions or labels, whose patterns repeat.

A hash table gives the last place at which the bytes from each value on were seen. If the repeat
from there is long, the map is smooth, and the row above and the value before are tried too.
Repeats are looked for only where a value starts, and ever less often while there are none.

Before: the data is a block's rows, with the size that `stream` asks for.
After: `out` has a zlib stream of that data, with a Huffman code made for its own symbols.
Cost: a pass each to find the repeats, to count the symbols, to write them, and for the
    checksum. At most three earlier places are compared for one repeat.
Paper: RFC 1950 and RFC 1951.
"""

import numpy as np

from thalweg.files.deflate.stream import (
    DISTANCES,
    LENGTHS,
    LONGEST,
    NOTHING,
    SCATTER,
    TABLE,
    begin,
    distance_symbol,
    finish,
    first_part,
    same_bytes,
    with_extra,
    word_at,
)
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import local, pick, wide
from thalweg.native.types import I32, I64, U8
from thalweg.transfer.huffman import add, flush

_HASH_BITS, _SLOTS, _WINDOW = 12, 2**12, 32_768
#: A repeat of so many bytes shows that the map is smooth, and that a longer one may be near.
_SMOOTH = 24


@inline
def _find_repeats(data: U8, size: int, item: int, row: int, repeats: I32) -> int:
    """List the start, length and distance of each repeat, and count them.

    One is looked for at each value, and ever less often while none is found.
    """
    latest = set_all(local(_SLOTS, np.int32), _SLOTS, 0)
    unused = 32 * (item == 4)
    place = item
    done = 0
    count = 0
    distance = 0
    length = 0
    while place <= size - 8:
        if length != LONGEST:
            key = wide(word_at(data, place) << unused)
            slot = wide((key ^ key >> 37) * SCATTER) >> (64 - _HASH_BITS) & _SLOTS - 1
            distance = place - latest[slot]
            latest[slot] = place
            if distance > _WINDOW or wide(word_at(data, place - distance) << unused) != key:
                place += item * (1 + min(15, (place - done) >> 6))
                continue
        # Each symbol of a long repeat pays for its distance again, so only a run goes on.
        limit = min(size, place + LONGEST + 8)
        goes_on = length == LONGEST
        length = min(LONGEST, same_bytes(data, place, distance, limit))
        if length >= _SMOOTH or goes_on:
            above = min(LONGEST, same_bytes(data, place, min(row, place), limit))
            if above > length:
                length = above
                distance = min(row, place)
            run = same_bytes(data, place, item, size)
            if run >= length:
                length = run
                distance = item
        length = length if length == LONGEST else (place + length & -item) - place
        if length >= 3:
            repeats[3 * count] = place
            repeats[3 * count + 1] = length
            repeats[3 * count + 2] = distance
            count += 1
            done = place + length
        place = done if length >= 3 else place + item & -item
    return count


@inline
def _count(data: U8, repeats: I32, count: int, table: I64) -> None:
    done = 0
    for i in range(count):
        start = wide(repeats[3 * i])
        left = wide(repeats[3 * i + 1])
        for place in range(done, start):
            table[data[place]] += 1
        symbol = DISTANCES + distance_symbol(repeats[3 * i + 2])[0]
        done = start + left
        while left:
            part = first_part(left)
            table[LENGTHS + part] += 1
            table[symbol] += 1
            left -= part


@outline
def deflate_whole(data: U8, size: int, item: int, row: int, repeats: I32, out: U8) -> int:
    """Write a stream, and return its length. `item` and `row` are in bytes.

    `repeats` is spare, with `size` elements.
    """
    count = _find_repeats(data, size, item, row, repeats)
    table = local(TABLE, np.int64)
    repeats[3 * count] = size
    repeats[3 * count + 1] = 0
    repeats[3 * count + 2] = 1
    _count(data, repeats, count + 1, set_all(table, TABLE, 0))
    output = begin(table, out)
    done = 0
    for i in range(count + 1):
        start = wide(repeats[3 * i])
        left = wide(repeats[3 * i + 1])
        for first in range(done, start, 4):
            for place in range(first, first + 4):
                byte = wide(data[min(place, start - 1)])
                output = add(output, table[pick(place < start, byte, NOTHING)])
            output = flush(out, output)
        distance = wide(repeats[3 * i + 2])
        done = start + left
        symbol, extra = distance_symbol(distance)
        back = with_extra(table[DISTANCES + symbol], distance - 1, extra)
        while left:
            part = first_part(left)
            output = flush(out, add(add(output, table[LENGTHS + part]), back))
            left -= part
    return finish(data, size, table, output, out)
