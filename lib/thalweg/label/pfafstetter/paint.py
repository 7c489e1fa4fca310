"""From a tile's painted items to the code of each of its cells."""

import numpy as np

from thalweg.accumulate.trace import END
from thalweg.label.pfafstetter.coder import code_basin
from thalweg.label.pfafstetter.rivers import (
    LOCAL,
    SIDE,
    Tile,
    cell_of,
    link_of,
    list_river,
    tag,
)
from thalweg.native.kernel import F64, I64, U8, U16, Array, kernel
from thalweg.native.primitives import pick, wide
from thalweg.store.paged import Resident
from thalweg.store.temp import temp

#: The value of a cell that drains to no coded outlet.
NONE = -1


@kernel
def _paint_codes(
    donors: U8,
    area: F64,
    cells: U16,
    rows: F64,
    threshold: float,
    h: int,
    w: int,
    tile: int,
    across: int,
    painted: I64,
    marks: U16,
    count: int,
    items: I64,
    homes: U16,
    item_cursor: I64,
    entries: I64,
    tasks: I64,
    zeros: I64,
    values: I64,
) -> None:
    """Give painted cells their codes, and code the local tributaries that were chosen."""
    land = donors, area, cells, rows, threshold, h, w, tile, across
    memory = item_cursor, entries, tasks, tasks, tasks, zeros, zeros
    for i in range(count):
        if painted[2 * i + 1] >= 0:
            continue
        mouth, code, depth = wide(marks[i]), painted[2 * i] >> 4, painted[2 * i] & 15
        values[mouth] = code
        if depth == 0 or donors[mouth] == 0:
            continue
        # A tributary that is chosen takes at least one digit, which bounds the nesting.
        scanned = 0
        size = list_river(land, mouth, depth - 1, items, 0)
        while scanned < size:
            word = items[2 * scanned + 1]
            cell = homes[scanned] = cell_of(word)
            if word & 7 == LOCAL and link_of(word) and items[2 * scanned] >= 0 and donors[cell]:
                items[2 * scanned + 1] = tag(SIDE, 0, size)
                size = list_river(land, cell, link_of(word) - 1, items, size)
            scanned += 1
        if size > 2:
            code_basin(memory, 0, code, depth, 0)
            for j in range(size):
                values[pick(items[2 * j + 1] < 0, homes[j], END)] = items[2 * j] >> 4


@kernel
def _hand_up(to: U16, order: U16, count: int, values: I64) -> None:
    """Give each cell without a value that of its receiver."""
    values[END] = NONE
    for i in range(count - 1, -1, -1):
        cell = order[i]
        values[cell] = pick(values[cell] == NONE, values[to[cell]], values[cell])


def _handed_up(tile: Tile, values: Array) -> Array:
    _hand_up(tile.paths.to, tile.paths.order, tile.paths.order.size, values)
    return values


def codes(tile: Tile, painted: Array, marks: Array) -> Array:
    """A block of codes, from the tile's items and the cells that they stood for."""
    items = tile.room()
    stacks = [temp(name, 2 * items.size + 2048, np.int64) for name in ("entries", "tasks")]
    a, b, c = (Resident(words) for words in (items, *stacks))
    values = np.full(tile.codes.shape, NONE, np.int64)
    homes = temp("homes", items.size // 2, np.uint16)
    room = items, homes, a.cursor, b.cursor, c.cursor, np.zeros(4, np.int64)
    _paint_codes(*tile.land(), painted, marks, marks.size, *room, values)
    return _handed_up(tile, values)


def basins_and_units(tile: Tile, painted: Array, marks: Array) -> Array:
    """A block of ``basin << 32 | unit``, likewise."""
    values = np.full(tile.codes.shape, NONE, np.int64)
    done = painted[1::2] < 0
    values.flat[marks[done]] = painted[1::2][done] & (2**63 - 1)
    return _handed_up(tile, values)
