"""Spelling rows of numbers in a kernel, just as Python's ``%d`` and ``%.15g`` do.

A real is scaled by a power of ten until it has 15 digits before the point, and then rounded.
The product is taken as the sum of two floats, so it is exact if the power is.

Before: the columns are whole numbers, reals with NaN for none, and at most one of dates.
After: the rows are lines of values between commas. Or there is no text at all, if a value is
    infinite, beyond any measurement, or too near a tie to be sure of. Python then spells those.
Cost: linear in the values, without Python's lock.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, from_bits, local, view, wide
from thalweg.native.types import F64, I32, I64, U8, Array
from thalweg.transfer.tables import Columns

KINDS = "integer", "real", "date"
_INTEGER, _REAL, _DATE = range(3)
_DIGITS = 15
#: The most bytes of a value with its comma; and those that may be overwritten beyond the last.
_LONGEST, _SLACK = 24, 32
#: The powers of ten go from this far below 0 to as far above. Reals must be well within them.
_REACH = 280
_SMALLEST, _LARGEST = 1e-250, 1e250
_UNSURE = -1
_ZERO, _POINT, _PLUS, _MINUS, _E, _COMMA, _NEWLINE = b"0.+-e,\n"


class _Tables(NamedTuple):
    #: Each power of ten, as the nearest float and what that lacks.
    powers: F64
    rests: F64
    #: The characters of each number of four digits.
    fours: I32


class _Rows(NamedTuple):
    """The bits of each value, column after column."""

    words: I64
    rows: int
    kinds: I64
    width: int
    #: The characters of the dates, and the length of one.
    dates: U8
    date_length: int


@functools.cache
def _tables() -> _Tables:
    powers = []
    rests = []
    for exponent in range(-_REACH, _REACH + 1):
        above, below = (10**exponent, 1) if exponent >= 0 else (1, 10**-exponent)
        powers.append(above / below)
        top, bottom = powers[-1].as_integer_ratio()
        rests.append((above * bottom - top * below) / (below * bottom))
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + _ZERO
    return _Tables(np.array(powers), np.array(rests), digits.astype(np.uint8).view(np.int32))


@inline
def _sixteen_digits(number: int, tables: _Tables, digits: U8) -> None:
    fours = view(digits, np.int32)
    high = number // 10**8
    low = number - high * 10**8
    fours[0] = tables.fours[high // 10_000]
    fours[1] = tables.fours[high % 10_000]
    fours[2] = tables.fours[low // 10_000]
    fours[3] = tables.fours[low % 10_000]


@inline
def _spell_integer(number: int, tables: _Tables, digits: U8, out: U8) -> int:
    """Write a number, and return its length."""
    if not -(10**_DIGITS) < number < 10**_DIGITS:
        return _UNSURE
    sign = wide(number < 0)
    out[0] = _MINUS
    count = 1
    while abs(number) >= tables.powers[_REACH + count]:
        count += 1
    _sixteen_digits(abs(number), tables, digits)
    copy(at(digits, 16 - count), at(out, sign), 16)
    return sign + count


@inline
def _halves(value: float) -> tuple[float, float]:
    """Two floats of 26 bits whose sum is the value."""
    scaled = value * 134217729.0
    high = scaled - (scaled - value)
    return high, value - high


@inline
def _rounded(value: float, exponent: int, tables: _Tables) -> int:
    """The whole number nearest to a value times a power of ten; of two, the even one."""
    power = tables.powers[_REACH + exponent]
    rest = tables.rests[_REACH + exponent]
    product = value * power
    a, b = _halves(value)
    c, d = _halves(power)
    lost = a * c - product + a * d + b * c + b * d
    whole = wide(product)
    beyond_half = (product - whole - 0.5) + (lost + value * rest)
    if rest != 0 and abs(beyond_half) < 1e-9:
        return _UNSURE
    return whole + ((beyond_half > 0) | ((beyond_half == 0) & (whole & 1 == 1)))


@inline
def _with_point(digits: U8, count: int, exponent: int, out: U8) -> int:
    """Write `count` digits, of which the first stands for a power of ten from -4 to 14."""
    if exponent < 0:
        for i in range(5):
            out[i] = _ZERO
        out[1] = _POINT
        copy(digits, at(out, 1 - exponent), 16)
        return 1 - exponent + count
    before = exponent + 1
    copy(digits, out, 16)
    out[before] = _POINT
    copy(at(digits, before), at(out, before + 1), 16)
    return count + 1 if count > before else before


@inline
def _spell_exponent(exponent: int, out: U8) -> int:
    size = abs(exponent)
    length = 4 + (size > 99)
    out[0] = _E
    out[1] = _MINUS if exponent < 0 else _PLUS
    out[2] = _ZERO + size // 100
    out[length - 2] = _ZERO + size // 10 % 10
    out[length - 1] = _ZERO + size % 10
    return length


@inline
def _spell_real(real: float, tables: _Tables, digits: U8, out: U8) -> int:
    """Write a real, and return its length."""
    if real != real:
        return 0
    length = wide(bits(real) < 0)
    out[0] = _MINUS
    size = abs(real)
    if size == 0:
        out[length] = _ZERO
        return length + 1
    if not _SMALLEST < size < _LARGEST:
        return _UNSURE
    exponent = ((bits(size) >> 52) - 1023) * 78913 >> 18  # That factor is log10(2).
    exponent += size >= tables.powers[_REACH + exponent + 1]
    whole = _rounded(size, _DIGITS - 1 - exponent, tables)
    if whole == _UNSURE:
        return _UNSURE
    if whole == 10**_DIGITS:
        whole //= 10
        exponent += 1
    _sixteen_digits(10 * whole, tables, digits)
    count = _DIGITS
    while digits[count - 1] == _ZERO:
        count -= 1
    if -4 <= exponent < _DIGITS:
        return length + _with_point(digits, count, exponent, at(out, length))
    length += _with_point(digits, count, 0, at(out, length))
    return length + _spell_exponent(exponent, at(out, length))


@kernel
def _spell(given: _Rows, tables: _Tables, text: U8) -> int:
    """Write the lines, and return their length; or `_UNSURE`."""
    digits = view(local(8, np.int32), np.uint8)
    end = 0
    for row in range(given.rows):
        for column in range(given.width):
            word = given.words[column * given.rows + row]
            out = at(text, end)
            if given.kinds[column] == _REAL:
                length = _spell_real(from_bits(word), tables, digits, out)
            elif given.kinds[column] == _INTEGER:
                length = _spell_integer(word, tables, digits, out)
            else:
                length = given.date_length
                copy(at(given.dates, row * length), out, length)
            if length == _UNSURE:
                return _UNSURE
            out[length] = _COMMA
            end += length + 1
        text[end - 1] = _NEWLINE
    return end


def spelled(columns: Mapping[str, str], rows: Columns) -> Array | None:
    """The bytes of some rows' lines; None if the kernel cannot spell them."""
    if not set(columns.values()) <= set(KINDS):
        return None
    count = len(rows[next(iter(columns))])
    words = np.empty((len(columns), count), np.int64)
    dates = np.empty(0, "S1")
    for into, (name, kind) in zip(words, columns.items(), strict=True):
        if kind == "date":
            dates = np.ascontiguousarray(rows[name])
        else:
            into.view(np.float64 if kind == "real" else np.int64)[:] = rows[name]
    kinds = np.array([KINDS.index(kind) for kind in columns.values()])
    given = _Rows(words, count, kinds, len(columns), dates.view(np.uint8), dates.itemsize)
    text = np.empty(_LONGEST * words.size + _SLACK, np.uint8)
    length = _spell(given, _tables(), text)
    return None if length == _UNSURE else text[:length]
