"""Whole arrays inside kernels."""

from typing import Any

from thalweg.native.kernel import inline
from thalweg.native.primitives import at, lowest_bit, matches, swapped, wide
from thalweg.native.types import U8, Array


@inline
def set_all(array: Array, count: int, value: Any) -> Array:
    """Give the first `count` elements one value, and return the array."""
    for i in range(count):
        array[i] = value
    return array


@inline
def copy_swapped(source: Array, count: int, target: Array) -> None:
    """Copy the first `count` integers, changing the order of the bytes in each."""
    for i in range(count):
        target[i] = swapped(source, i)


@inline
def list_matches(marks: U8, first: int, end: int, value: int, places: Array) -> int:
    """List the places from `first` to `end` whose byte is `value`, and count them."""
    count = 0
    rest = end - (end - first) % 64
    for start in range(first, rest, 64):
        mask = matches(at(marks, start), value)
        while mask:
            places[count] = start + lowest_bit(mask)
            count += 1
            mask &= wide(mask - 1)
    for place in range(rest, end):
        if marks[place] == value:
            places[count] = place
            count += 1
    return count
