"""How flow that spreads is shared among receivers, with the switch to D8 above a cut.

A receiver's *weight* is the gradient to it times the contour length, or on a flat the contour
length alone. With D-infinity it is the share that the donor's bearing gives it. A receiver gets
the donor's flow times its own weight over the sum of the weights.

Each cell stores one *word*: its flow per unit of weight or, marked by the lowest bit, its whole
flow, which then all takes the dominant direction. So a receiver needs only its own weight.

Before: A cell's donors all have their words.
After: The cell has added their shares in a fixed order, so the sum does not depend on when or
    where it is taken.
Cost: All eight neighbours are weighed at once; see `native.eights`.
Paper: Quinn et al. (1991) for the weights; Arge et al. (2003), section 3.3, for the cut.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thalweg.grid.d8 import opposite, step
from thalweg.native.eights import (
    Eight,
    around,
    eight_at,
    exceeding,
    last_bits,
    where,
    without_last_bits,
)
from thalweg.native.kernel import inline
from thalweg.native.primitives import at, bits, view
from thalweg.native.types import F64, I64, U8, Array, Real
from thalweg.route.facets import ONE

#: The word of a cell that is not computed yet; no arithmetic gives this NaN.
UNKNOWN = -1
#: A row's *terms* are, for each neighbour, its contour over its distance or else the bearing
#: from it; from `CONTOURS`, its contour; and at `FACTOR`, the factor of a cell's own flow.
CONTOURS, FACTOR, PER_ROW = 8, 16, 17


class Slope(NamedTuple):
    """A tile's blocks with their halos. `z` holds bearings, if flow follows those."""

    words: I64
    z: Real
    codes: U8
    stride: int


@inline
def _at_most(values: Eight, most: Eight | float) -> Eight:
    return where(exceeding(values, most), most, values)


@inline
def by_gradient(slope: Slope, row: F64, cell: int) -> Eight:
    """The weight of flow between a cell and each neighbour, whichever way it goes."""
    drops = abs(around(slope.z, cell, slope.stride) - np.float64(slope.z[cell]))
    on_slopes = _at_most(drops * eight_at(row), 1e300)
    return where(exceeding(drops, 0.0), on_slopes, eight_at(at(row, CONTOURS)))


@inline
def by_bearing(slope: Slope, row: F64, cell: int) -> Eight:
    """The weight of flow from each neighbour. A cell's own weights add up to 1."""
    turns = abs(around(view(slope.z, np.int32), cell, slope.stride) - eight_at(row))
    turns = _at_most(turns, abs(turns - 8.0 * ONE))
    return abs(_at_most(turns, 1.0 * ONE) - 1.0 * ONE) / (1.0 * ONE)


#: One of those two.
Weigh = Callable[[Slope, Array, int], Eight]


@inline
def inflows_of(slope: Slope, cell: int, donors: int, weights: Eight) -> Eight:
    """A cell's share of the flow of each of its `donors`."""
    words = where(donors, around(view(slope.words, np.float64), cell, slope.stride), 0.0)
    marked = last_bits(words)
    if marked:
        leading_here = 0
        for k in range(8):
            leading_here |= (slope.codes[cell + step(k, slope.stride)] == opposite(k)) << k
        weights = where(marked, where(leading_here, 1.0, 0.0), weights)
        words = without_last_bits(words)
    return words * weights


@inline
def add_up(start: float, eights: F64, i: int) -> float:
    """A float plus the `i`th eight of an array, in their order."""
    for k in range(8):
        start += eights[8 * i + k]
    return start


@inline
def word_of(flow: float, total: float, cut: float) -> int:
    """The word of a cell whose receivers have a `total` weight."""
    if flow > cut or not 1e-200 < total < 1e200:
        return bits(flow) | 1
    return bits(flow / total) & ~1
