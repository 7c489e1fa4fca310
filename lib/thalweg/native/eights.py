"""A float for each of a cell's eight neighbours, on which a kernel works at once.

A stencil over a whole block needs none of this, as the compiler works on several cells at once.
It cannot where cells come from a queue. `eights_lowering` compiles what is here; the code here
is for `checked`. An `Eight` has ``+``, ``-``, ``*``, ``/`` and `abs`, with another or with a
float on the right. Sets of neighbours are masks, as in `grid.d8`.
"""

import operator
from collections.abc import Callable
from typing import Any

from thalweg.native.primitives import bits, from_bits, primitive
from thalweg.native.types import Array

#: The row and the column of each neighbour, clockwise from east.
NEIGHBOURS = (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)


class Eight:
    """Eight 64-bit floats."""

    def __init__(self, lanes: Any) -> None:
        self.lanes = [float(value) for value in lanes]

    def _with(self, function: Callable[[float, float], float], other: Any) -> "Eight":
        return Eight(map(function, self.lanes, _lanes(other)))

    def __add__(self, other: Any) -> "Eight":
        return self._with(operator.add, other)

    def __sub__(self, other: Any) -> "Eight":
        return self._with(operator.sub, other)

    def __mul__(self, other: Any) -> "Eight":
        return self._with(operator.mul, other)

    def __truediv__(self, other: Any) -> "Eight":
        return self._with(operator.truediv, other)

    def __abs__(self) -> "Eight":
        return Eight(map(abs, self.lanes))


def _lanes(value: Eight | float) -> list[float]:
    return value.lanes if isinstance(value, Eight) else [value] * 8


@primitive
def around(block: Array, cell: int, stride: int) -> Eight:
    """The values of a cell's neighbours."""
    return Eight(block[cell + row * stride + col] for row, col in NEIGHBOURS)


@primitive
def eight_at(p: Array) -> Eight:
    """The next eight numbers."""
    return Eight(p[k] for k in range(8))


@primitive
def exceeding(a: Eight, b: Eight | float) -> int:
    """The mask of the places where `a` is greater than `b`."""
    return sum((x > y) << k for k, (x, y) in enumerate(zip(a.lanes, _lanes(b), strict=True)))


@primitive
def where(mask: int, a: Eight | float, b: Eight | float) -> Eight:
    """`a` in the places of a mask, and `b` elsewhere."""
    return Eight(_lanes(a if mask >> k & 1 else b)[k] for k in range(8))


@primitive
def put_eight(p: Array, a: Eight) -> None:
    """Write the next eight 64-bit floats."""
    for k, value in enumerate(a.lanes):
        p[k] = value


@primitive
def last_bits(a: Eight) -> int:
    """The mask of the floats whose lowest bit is set."""
    return sum((bits(value) & 1) << k for k, value in enumerate(a.lanes))


@primitive
def without_last_bits(a: Eight) -> Eight:
    """The same floats, with that bit cleared."""
    return Eight(from_bits(bits(value) & ~1) for value in a.lanes)
