"""The eight neighbours, and the one-byte flow code that the algorithms share.

Neighbour ``k`` counts clockwise from east. A set of neighbours is a mask with bit ``k`` for
each.

    5 6 7
    4 . 0
    3 2 1
"""

from typing import Any, NamedTuple

import numpy as np

from thalweg.native.eights import NEIGHBOURS
from thalweg.native.kernel import inline
from thalweg.native.primitives import pick

ROW_STEP = tuple(row for row, _ in NEIGHBOURS)
COL_STEP = tuple(col for _, col in NEIGHBOURS)

# Codes 0 to 7 flow to that neighbour, which holds data.
#: Added to a direction where the flow leaves the data.
OUT = 8
#: Water ends here.
SINK = 16
#: No direction yet.
UNSET = 17
NULL = 255

#: The neighbours of a cell in an even and in an odd row, by neighbourhood size.
#: With six, odd rows lie half a cell further east.
NEIGHBOURHOODS = {8: (0xFF, 0xFF), 4: (0x55, 0x55), 6: (0x7D, 0xD7)}


class Neighbourhood(NamedTuple):
    """The masks of neighbours in the even and in the odd rows of a tile."""

    even: int
    odd: int


def neighbourhoods(size: int, row: int) -> Neighbourhood:
    """The neighbourhood of a size, in a tile that starts at `row`."""
    return Neighbourhood(NEIGHBOURHOODS[size][row % 2], NEIGHBOURHOODS[size][1 - row % 2])


@inline
def row_step(k: int) -> int:
    """`ROW_STEP[k]`, in a form that a compiler can fold and vectorise."""
    return ((0x01A9 >> 2 * k) & 3) - 1


@inline
def col_step(k: int) -> int:
    """`COL_STEP[k]`, likewise."""
    return ((0x901A >> 2 * k) & 3) - 1


@inline
def step(k: int, stride: int) -> int:
    """The offset of neighbour `k` in a flattened array."""
    return row_step(k) * stride + col_step(k)


@inline
def opposite(k: int) -> int:
    """The direction back from neighbour `k`."""
    return k ^ 4


@inline
def with_neighbour(mask: Any, k: int, test: Any) -> Any:
    """A mask that also has `k` if `test` holds; it stays one byte wide in a vector loop."""
    return np.uint8(mask | pick(test, np.uint8(1 << k), np.uint8(0)))


@inline
def in_tie_order(j: int) -> int:
    """The neighbours as NW, N, NE, W, E, SW, S, SE: the first wins a tie in slope."""
    return (0x12304765 >> 4 * j) & 7


@inline
def in_flood_order(j: int) -> int:
    """The neighbours as E, S, W, N, SE, SW, NW, NE: sides before corners."""
    return (0x75316420 >> 4 * j) & 7
