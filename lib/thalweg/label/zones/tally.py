"""The area that each zone shares with each value of another map.

If that map has classes, this gives their shares. If it names the cells of a coarser grid, this
gives the weights of those cells in the zones.

Before: the map's values, its *keys*, are floats, with NaN for none.
After: each cell that has a zone and a key counts in one *overlap*. A zone and a key have an
    overlap in each tile in which they meet. The order depends on the tiling alone.
Cost: one pass, with a look into a hash table wherever the key changes along a run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.label.zones.runs import END, FIRST, RUN, ZONE, Runs, Zones
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import MIXER, at, bit_length, bits, exists, wide
from thalweg.native.types import F64, U16, Array
from thalweg.store.layer import F64Notes
from thalweg.store.tasks import Task, Typed
from thalweg.store.tile import Tile, find_in_passing, keep, length, new_array, values_of
from thalweg.store.values import F64Values, RealValues

#: The words of an overlap.
_ROW, _KEY, _AREA, _WORDS = range(4)
#: The overlaps that Python handles at once, and one tile's more.
BATCH = 2**16
#: The tiles for each thread whose overlaps may wait in the store.
_AHEAD = 512
#: A second `MIXER`.
_SPREAD = 0x5851F42D4C957F2D


class Overlaps(NamedTuple):
    """The row of a zone, a key, and the area that has both."""

    rows: Array
    keys: Array
    areas: Array


class _Table(NamedTuple):
    """A tile's overlaps, and `2**size_bits` slots that have the place of one from 1, or 0."""

    overlaps: F64
    slots: U16
    size_bits: int


@inline
def _add(table: _Table, count: int, row: int, key: float, area: float) -> int:
    """Add an area to the `count` overlaps so far, and return their number then."""
    mask = (1 << table.size_bits) - 1
    slot = wide((bits(key) + wide(row * MIXER)) * _SPREAD) >> (64 - table.size_bits) & mask
    while table.slots[slot]:
        overlap = at(table.overlaps, _WORDS * (wide(table.slots[slot]) - 1))
        if overlap[_ROW] == row and overlap[_KEY] == key:
            overlap[_AREA] += area
            return count
        slot = (slot + 1) & mask
    table.slots[slot] = count + 1
    overlap = at(table.overlaps, _WORDS * count)
    overlap[_ROW] = row
    overlap[_KEY] = key
    overlap[_AREA] = area
    return count + 1


@kernel
def _tally(tile: Tile, runs: Runs, given: RealValues, areas: F64Values, kept: F64Notes) -> None:
    """Keep the overlaps of a tile that has zones."""
    cells = find_in_passing(tile, runs.cells)
    rows = find_in_passing(tile, runs.rows)
    keys = values_of(tile, given)
    of_row = values_of(tile, areas)
    size_bits = bit_length(tile.dims.size - 1) + 1
    slots = set_all(new_array(tile, 1 << size_bits, np.uint16), 1 << size_bits, 0)
    table = _Table(new_array(tile, _WORDS * tile.dims.size, np.float64), slots, size_bits)
    count = 0
    for start in range(0, length(cells) if exists(cells) else 0, RUN):
        run = at(cells, start)
        area = of_row[tile.dims.where[run[FIRST]] & 255]
        first = wide(run[FIRST])
        while first < run[END]:
            key = np.float64(keys[first])
            end = first + 1
            while end < run[END] and keys[end] == key:
                end += 1
            if key == key:
                count = _add(table, count, rows[run[ZONE]], key, area * (end - first))
            first = end
    keep(tile, kept, tile.number, table.overlaps, _WORDS * count)


def _of_tiles(zones: Zones, areas: Typed, keys: Typed) -> Iterator[Array]:
    work = zones.work
    step = _AHEAD * work.tasks_at_once
    for start in range(0, len(zones.tiles), step):
        tiles = zones.tiles[start : start + step]
        kept = work.notes(np.float64)
        work.gather(Task(work.tiling, _tally, zones.runs, keys, areas, kept), tiles)
        for tile in tiles:
            yield kept.get(tile, last=True)


def _joined(parts: list[Array]) -> Overlaps:
    rows, keys, areas = np.concatenate(parts).reshape(-1, _WORDS).T
    return Overlaps(rows.astype(np.int64), keys.copy(), areas.copy())


def tally(zones: Zones, areas: Typed, keys: Typed) -> Iterator[Overlaps]:
    """All overlaps, some at a time. `areas` has that of a cell in each row of a tile."""
    parts = []
    words = 0
    for part in _of_tiles(zones, areas, keys):
        parts.append(part)
        words += part.size
        if words >= _WORDS * BATCH:
            yield _joined(parts)
            parts = []
            words = 0
    if words:
        yield _joined(parts)
