"""The *stretches* of a block that have data, so that a kernel can pass over the rest."""

from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, view
from thalweg.native.types import I64, U8

#: The cells that are passed over together. Loops over fewer would lose their speed.
_GRAIN = 16


class Stretches(NamedTuple):
    """Ranges of cells, in order."""

    #: The first cell of each, and its end.
    edges: I64
    number: int


@inline
def room_for_stretches(cells: int) -> int:
    """The most edges that so many cells can have."""
    return cells // _GRAIN + 2


@inline
def stretch(stretches: Stretches, which: int) -> range:
    """The cells of one."""
    return range(stretches.edges[2 * which], stretches.edges[2 * which + 1])


@outline
def find_stretches(codes: U8, first: int, end: int, edges: I64) -> Stretches:
    """Those that hold all cells from `first` to `end` whose code is not `d8.NULL`."""
    number = 0
    for start in range(first, end, _GRAIN):
        stop = min(start + _GRAIN, end)
        words = view(at(codes, start), np.int64)
        if stop - start < _GRAIN or words[0] & words[1] != -1:
            if number == 0 or edges[2 * number - 1] < start:
                edges[2 * number] = start
                number += 1
            edges[2 * number - 1] = stop
    return Stretches(edges, number)
