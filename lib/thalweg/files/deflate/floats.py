"""Compressing a block of floats, of which little repeats but runs and round numbers.

The low bytes of heights and slopes are noise, in which a search for repeats finds nothing. So
only two kinds are looked for: a run of equal values, and a *round* value, whose low bytes are 0
as in a count of cells. The latest round values are kept in a hash table. All other bytes get
only a Huffman code, which is made from a sample of the rows.

Before: the data is a block's rows, with the size that `stream` asks for.
After: `out` has a zlib stream of that data.
Cost: one pass over a fourteenth of the rows to count symbols, one over all to write them, and
    one for the checksum.
Paper: RFC 1950 and RFC 1951.
"""

from typing import NamedTuple

import numpy as np

from thalweg.files.deflate.stream import (
    DISTANCES,
    LENGTHS,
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
from thalweg.native.primitives import at, local, pick, view, wide
from thalweg.native.types import I32, I64, U8
from thalweg.transfer.huffman import Output, add, flush

#: The sample is `_ROWS` rows together, and one part in `_SAMPLED`.
_ROWS, _SAMPLED = 3, 14
#: The bytes in the shortest run, and in a repeat that may be the start of one.
_RUN, _LONG = 32, 64
#: How many values back a round one is looked for. The table goes on with each of those places.
_REACH = 2048
_LONG_TABLE, _HASH_BITS, _SLOTS = TABLE + _REACH, 11, 2**11


class _Pass(NamedTuple):
    """Going over the data, to count its symbols or else to write them."""

    data: U8
    table: I64
    out: U8
    #: By their hashes, where round values were last seen.
    latest: I32
    is_counting: bool


@inline
def _put(step: _Pass, output: Output, symbol: int) -> Output:
    if step.is_counting:
        step.table[symbol] += _SAMPLED
        return output
    return add(output, step.table[symbol])


@inline
def _flush(step: _Pass, output: Output) -> Output:
    return output if step.is_counting else flush(step.out, output)


@inline
def _put_bytes(step: _Pass, output: Output, place: int, count: int) -> Output:
    """Up to four bytes as they are."""
    for i in range(count):
        output = _put(step, output, wide(step.data[place + i]))
    return _flush(step, output)


@inline
def _put_repeat(step: _Pass, output: Output, length: int, back: int) -> Output:
    """So many bytes that lie so many values `back`; for 0 and 0, nothing."""
    return _flush(step, _put(step, _put(step, output, LENGTHS + length), TABLE + back))


@inline
def _value_at(data: U8, place: int, item: int) -> int:
    return word_at(data, place) if item == 8 else wide(view(at(data, place), np.int32)[0])


@inline
def _is_round(value: int, item: int) -> bool:
    return value & (2**40 - 1 if item == 8 else 0xFF) == 0


@inline
def _put_rounds(
    step: _Pass, output: Output, place: int, end: int, item: int
) -> tuple[Output, int]:
    """Round values, until they end or a long repeat does; also returns that place.

    A repeat waits while the next value may lengthen it, which takes no branch to decide.
    """
    data = step.data
    length = 0
    back = 0
    while place < end and length < _LONG and _is_round(_value_at(data, place, item), item):
        value = _value_at(data, place, item)
        slot = wide((value >> 8 * item - 24) * SCATTER) >> (64 - _HASH_BITS) & _SLOTS - 1
        earlier = wide(step.latest[slot])
        step.latest[slot] = place
        if place - earlier < _REACH * item and _value_at(data, earlier, item) == value:
            goes_on = (_value_at(data, place - back * item, item) == value) & (back > 0)
            output = _put_repeat(step, output, pick(goes_on, 0, length), pick(goes_on, 0, back))
            length = pick(goes_on, length, 0) + item
            back = pick(goes_on, back, (place - earlier) >> 2 + (item == 8))
        else:
            output = _put_repeat(step, output, length, back)
            length = 0
            back = 0
            if item == 8 and _is_round(_value_at(data, place - 8, 8), 8):
                output = _put_bytes(step, _put_repeat(step, output, 5, 1), place + 5, 3)
            else:
                for first in range(place, place + item, 4):
                    output = _put_bytes(step, output, first, 4)
        place += item
    return _put_repeat(step, output, length, back), place


@inline
def _put_all(step: _Pass, output: Output, place: int, end: int, item: int) -> Output:
    """The bytes from `place` to `end`, which must not start with the first value."""
    data = step.data
    while place <= end - _RUN:
        either = 0
        word = word_at(data, place)
        for ahead in range(place, place + _RUN, 8):
            either |= word_at(data, ahead) ^ word_at(data, ahead - item)
        if either == 0:
            left = same_bytes(data, place, item, end) & -item
            place += left
            while left:
                part = first_part(left)
                output = _put_repeat(step, output, part, 1)
                left -= part
        elif item > 1 and _is_round(word | (word >> 32 if item == 4 else 0), item):
            output, place = _put_rounds(step, output, place, end, item)
        else:
            output = _put_bytes(step, _put_bytes(step, output, place, 4), place + 4, 4)
            place += 8
    for rest in range(place, end):
        output = _put_bytes(step, output, rest, 1)
    return output


@inline
def _deflate(data: U8, size: int, item: int, row: int, out: U8) -> int:
    table = set_all(local(_LONG_TABLE, np.int64), _LONG_TABLE, 0)
    latest = local(_SLOTS, np.int32)
    step = _Pass(data, table, out, set_all(latest, _SLOTS, 0), True)
    reach = _REACH if item > 1 else 2
    set_all(table, DISTANCES, 1)  # What the sample lacks may still occur.
    for start in range(_ROWS * row, size - _ROWS * row, _SAMPLED * _ROWS * row):
        _put_all(step, (0, 0, 0), start, start + _ROWS * row, item)
    for back in range(1, reach):
        symbol = DISTANCES + distance_symbol(back * item)[0]
        table[symbol] = max(1, table[symbol] + table[TABLE + back])
    output = begin(table, out)
    step = _Pass(data, table, out, set_all(latest, _SLOTS, 0), False)
    table[TABLE] = 0
    for back in range(1, reach):
        symbol, extra = distance_symbol(back * item)
        table[TABLE + back] = with_extra(table[DISTANCES + symbol], back * item - 1, extra)
    for place in range(item):
        output = _put_bytes(step, output, place, 1)
    return finish(data, size, table, _put_all(step, output, item, size, item), out)


@outline
def deflate_floats(data: U8, size: int, item: int, row: int, out: U8) -> int:
    """Write a stream, and return its length. `item` is 1 if the floats have a predictor."""
    if item == 8:
        return _deflate(data, size, 8, row, out)
    return _deflate(data, size, 4, row, out) if item == 4 else _deflate(data, size, 1, row, out)
