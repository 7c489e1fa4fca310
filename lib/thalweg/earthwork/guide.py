"""What the pits of one level can share: bounds on the rest of any way out.

On a plain in whole metres, thousands of pits are equally low, and each would search its whole
reach. One search backwards from all places where a breach may end gives every cell the least
earth that is still to be moved, and a sweep the least length still to go. A path that cannot
arrive within those bounds is not tried.

Where the cheapest way is too long, that earth is far too little. So further searches put a
*price* on length. No way with `spare` length left can need less earth than the least priced
way, less the price of `spare` (a Lagrangian bound).

Before: The room's heap is not in use, and can hold an entry for each cell of the window.
After: No bound is above the true value, so a guide never changes which path is best.
Cost: One search over the whole window and one sweep, and `PRICES` more searches with prices.
"""

from typing import NamedTuple

import numpy as np

from thalweg.earthwork.paths import LONGEST, Room, Window, is_end
from thalweg.earthwork.reach import Box, sweep
from thalweg.grid.d8 import opposite, step
from thalweg.native.heap import pop, push
from thalweg.native.kernel import check_stop, inline
from thalweg.native.primitives import bits, from_bits
from thalweg.native.types import F32, F64, I64

#: The words that a guide takes for each cell, and the prices that it has.
WORDS, PRICES = 4, 4


class Guide(NamedTuple):
    """For each cell of a window."""

    #: The least earth beyond it, which is infinity if there is no way at all.
    earth: F64
    length: I64
    #: For each of `prices`, the least of earth and priced length together, rounded down.
    priced: F32
    prices: F64


@inline
def least_earth(guide: Guide, cell: int, spare: int) -> float:
    """A bound on the earth beyond a cell, for a path that may grow by `spare`."""
    least = guide.earth[cell]
    for i in range(PRICES):
        if guide.prices[i] > 0:
            priced = np.float64(guide.priced[PRICES * cell + i])
            least = max(least, priced - guide.prices[i] * spare)
    return least


@inline
def _arrives(window: Window, cell: int, level: float) -> bool:
    return bool(window.z[cell] - level <= window.max_depth and is_end(window, cell, level))


@inline
def _search_backwards(
    window: Window, room: Room, level: float, price: float, costs: F64
) -> None:
    """Dijkstra's search, backwards. If the heap fills, what is not yet known is put too low."""
    waiting = 0
    cost = 0.0
    for cell in range(window.size):
        costs[cell] = 0.0 if _arrives(window, cell, level) else np.inf
        if costs[cell] == 0:
            push(room.heap, waiting, 0, 0, cell)
            waiting += 1
    while 0 < waiting <= room.size - 8:
        check_stop(room.stop)
        cost = from_bits(room.heap[0])
        cell = room.heap[2]
        waiting -= 1
        pop(room.heap, waiting)
        entered = cost + max(window.z[cell] - level, 0.0)
        for k in range(8 if cost == costs[cell] else 0):
            other = cell + step(k, window.stride)
            if window.z[other] - level <= window.max_depth:
                length = window.steps[8 * (other // window.stride) + opposite(k)]
                total = entered + price * length
                if total < costs[other]:
                    costs[other] = total
                    push(room.heap, waiting, bits(total), 0, other)
                    waiting += 1
    for cell in range(window.size if waiting else 0):
        costs[cell] = min(costs[cell], cost)


@inline
def _set_prices(window: Window, level: float, guide: Guide) -> None:
    """Around what a step of mean earth is worth."""
    earth = 0.0
    count = 0
    for cell in range(window.size):
        if window.z[cell] - level <= window.max_depth:
            earth = earth + max(window.z[cell] - level, 0.0)
            count += 1
    middle = 8 * (window.size // window.stride // 2)
    for i in range(PRICES):
        guide.prices[i] = earth / max(1, count) / window.steps[middle] * 3.0**i / 10


@inline
def fill_guide(
    window: Window, room: Room, level: float, with_prices: bool, guide: Guide
) -> None:
    """Fill a guide for the pits of a level. `room` must hold an entry for each cell."""
    for i in range(PRICES):
        guide.prices[i] = 0
    if with_prices:
        _set_prices(window, level, guide)
        for i in range(PRICES):
            _search_backwards(window, room, level, guide.prices[i], guide.earth)
            for cell in range(window.size):
                guide.priced[PRICES * cell + i] = min(guide.earth[cell] * (1 - 1e-6), 1e38)
    _search_backwards(window, room, level, 0.0, guide.earth)
    for cell in range(window.size):
        guide.length[cell] = 0 if _arrives(window, cell, level) else 2 * LONGEST
    sweep(window, Box(1, window.size // window.stride - 2, 1, window.stride - 2), guide.length)
