"""From a tile's painted items to the code of each of its cells.

A painted item gives its code to the cell that it stood for. A local tributary that still has
digits to add is listed now, and coded by the same `coder`. Every other cell takes the value of
its receiver.

Before: The search over the trunks has painted the tile's items.
After: Each cell has its code, or its basin and unit; it has `NONE` if it drains to no outlet
    that was coded.
Cost: One pass over the tile's cells, and the coding of its local tributaries. No other tile's
    list is read.
"""

from typing import NamedTuple

import numpy as np

from thalweg.label.pfafstetter.coder import Coder, Listing, code_basin
from thalweg.label.pfafstetter.rivers import (
    INDEX_BITS,
    LOCAL,
    SIDE,
    Land,
    cell_of,
    list_river,
    pointer_of,
    room_for_items,
    tag,
)
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.types import I64, U16, Array
from thalweg.store.cursor import over
from thalweg.store.temp import Temp
from thalweg.tree.order import END, Paths, pass_up

#: The value of a cell that drains to no coded outlet.
NONE = -1
_ENTRIES, _TASKS, _HOMES = Temp(np.int64), Temp(np.int64), Temp(np.uint16)


class _Painted(NamedTuple):
    """A tile's painted items, and the cell that each of them stood for."""

    items: I64
    cells: U16
    length: int


@kernel
def _paint_codes(
    land: Land, done: _Painted, coder: Coder, items: I64, homes: U16, values: I64
) -> None:
    """Give painted cells their codes, and code the local tributaries that were chosen.

    Each of those is listed in `items`, which `coder` reads, with its cells in `homes`.
    """
    painted, marks, count = done
    donors = land.donors
    for i in range(count):
        if painted[2 * i + 1] >= 0:
            continue
        mouth = wide(marks[i])
        code = painted[2 * i] >> 4
        depth = painted[2 * i] & 15
        values[mouth] = code
        if depth == 0 or donors[mouth] == 0:
            continue
        # A tributary that is chosen takes at least one digit, which bounds the nesting.
        scanned = 0
        size = list_river(land, mouth, depth - 1, items, 0)
        while scanned < size:
            word = items[2 * scanned + 1]
            cell = homes[scanned] = cell_of(word)
            if (
                word & 7 == LOCAL
                and pointer_of(word)
                and items[2 * scanned] >= 0
                and donors[cell]
            ):
                items[2 * scanned + 1] = tag(SIDE, 0, size)
                size = list_river(land, cell, pointer_of(word) - 1, items, size)
            scanned += 1
        if size > 2:
            code_basin(coder, 0, code, depth, 0)
            for j in range(size):
                values[pick(items[2 * j + 1] < 0, homes[j], END)] = items[2 * j] >> 4


def codes(land: Land, paths: Paths, painted: Array, marks: Array) -> Array:
    """A block of codes, from the tile's items and the cells that they stood for."""
    items = room_for_items(land.dims)
    listing = Listing(items=over(items), starts=np.zeros(1, np.int64), bits=INDEX_BITS)
    room = 2 * items.size + 2048
    coder = Coder(listing=listing, entries=over(_ENTRIES(room)), tasks=over(_TASKS(room)))
    values = np.full(paths.codes.shape, NONE, np.int64)
    done = _Painted(painted, marks, marks.size)
    _paint_codes(land, done, coder, items, _HOMES(items.size // 2), values)
    pass_up(paths, NONE, values)
    return values


def basins_and_units(paths: Paths, painted: Array, marks: Array) -> Array:
    """A block of ``basin << 32 | unit``, likewise."""
    values = np.full(paths.codes.shape, NONE, np.int64)
    done = painted[1::2] < 0
    values.flat[marks[done]] = painted[1::2][done] & (2**63 - 1)
    pass_up(paths, NONE, values)
    return values
