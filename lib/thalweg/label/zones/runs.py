"""Numbering the zones of a map, and listing the cells of each as runs along the rows.

    7 7 7 3 3        zones of the tile: 3, 7       runs: cells 0 to 3 are of its zone 1,
    7 7 . 3 3        their rows:        0, 1             cells 3 to 5 of its zone 0, ...

A zone has few runs, so any other map is summed over it without looking at the zones again.

Before: zones are whole numbers in floats, or NaN where there is none.
After: each zone that has a cell has a *row*. Rows count from 0, by rising zone.
Cost: one pass, and a sort of each tile's distinct zones. Nothing is held for all zones at once.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.d8 import NULL
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, exists, pick, wide
from thalweg.native.sort import sort_pairs
from thalweg.native.types import I64, U16, Array, Real
from thalweg.schedule.sorting import sorted_rows
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, look
from thalweg.store.layer import I64Notes, Layer, U8Layer, U16Notes
from thalweg.store.paged import Paged
from thalweg.store.tasks import Task, Typed
from thalweg.store.tile import (
    Tile,
    block,
    find,
    has_block,
    keep,
    length,
    new_array,
    new_block,
    values_of,
)
from thalweg.store.values import RealValues

#: The rows that Python handles at once.
CHUNK = 8192
#: The words of a run: its first cell, its end, and the place of its zone in the tile's list.
FIRST, END, ZONE, RUN = range(4)
_TOO_LARGE = 2.0**63


class Runs(NamedTuple):
    """What is kept for each tile that has any zone."""

    cells: U16Notes
    #: The rows of its distinct zones, rising. Until they are numbered, the zones themselves.
    rows: I64Notes


@inline
def _zones_inside(tile: Tile, given: Real, terrain: U8Layer | None) -> Real:
    """A new block of zones, with NaN in the halo, beyond the region and off the terrain."""
    dims = tile.dims
    zones = set_all(new_block(tile, given), dims.size, np.nan)
    for row in range(tile.rows):
        start = dims.first + row * dims.stride
        copy(at(given, start), at(zones, start), tile.cols)
    if exists(terrain):
        codes = block(tile, terrain, False)
        for cell in range(dims.size):
            zones[cell] = pick(codes[cell] == NULL, np.float32(np.nan), zones[cell])
    return zones


@inline
def _list_changes(tile: Tile, zones: Real, cells: U16) -> int:
    """List the cells that are not in the zone of the cell before, and count them."""
    size = tile.dims.size
    is_change = new_block(tile, np.uint8)
    for cell in range(1, size):
        here = zones[cell]
        before = zones[cell - 1]
        is_change[cell] = (here != before) & ((here == here) | (before == before))
    return list_matches(is_change, 1, size, 1, cells)


@inline
def _keep_runs(tile: Tile, cells: U16, pairs: I64, count: int, runs: Runs) -> int:
    """Keep `count` runs, given the zone and the place of each; count the distinct zones."""
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    zones = new_array(tile, count, np.int64)
    distinct = 0
    for i in range(count):
        distinct += i == 0 or pairs[2 * i] != pairs[2 * i - 2]
        zones[distinct - 1] = pairs[2 * i]
        cells[RUN * pairs[2 * i + 1] + ZONE] = distinct - 1
    keep(tile, runs.cells, tile.number, cells, RUN * count)
    keep(tile, runs.rows, tile.number, zones, distinct)
    return distinct


@kernel
def _find_runs(
    tile: Tile, given: RealValues, terrain: U8Layer | None, runs: Runs
) -> tuple[int, int]:
    """Keep a tile's runs. Counts its zones, or gives the bits of one that is not whole."""
    if exists(terrain) and not has_block(tile, terrain):
        return 0, 0
    zones = _zones_inside(tile, values_of(tile, given), terrain)
    changes = new_block(tile, np.uint16)
    change_count = _list_changes(tile, zones, changes)
    cells = new_array(tile, RUN * change_count, np.uint16)
    pairs = new_array(tile, 2 * change_count, np.int64)
    count = 0
    for i in range(change_count):
        zone = np.float64(zones[changes[i]])
        if zone == zone:
            if abs(zone) >= _TOO_LARGE or wide(zone) != zone:
                return 0, bits(zone)
            cells[RUN * count + FIRST] = changes[i]
            cells[RUN * count + END] = changes[i + 1]
            pairs[2 * count] = wide(zone)
            pairs[2 * count + 1] = count
            count += 1
    return _keep_runs(tile, cells, pairs, count, runs) if count else 0, 0


@inline
def row_of(listed: Cursor, count: int, zone: int) -> int:
    """The place of a zone among `count` that are listed in rising order, or -1."""
    low = 0
    left = count
    while left > 1:
        half = left >> 1
        low = pick(look(listed, low + half)[0] <= zone, low + half, low)
        left -= half
    return pick(count > 0 and look(listed, low)[0] == zone, low, -1)


@kernel
def _number(tile: Tile, runs: Runs, listed: Cursor, count: int) -> None:
    """Put their rows in place of a tile's zones."""
    zones = find(tile, runs.rows, tile.number, True)
    if exists(zones):
        for i in range(length(zones)):
            zones[i] = row_of(listed, count, zones[i])
        keep(tile, runs.rows, tile.number, zones, length(zones))


class Zones:
    """The zones of a map, which messages call `name`.

    With a `terrain` of flow codes, a cell that is NULL there is in no zone.
    """

    def __init__(
        self, work: Work, name: str, numbers: Typed, terrain: Layer | None = None
    ) -> None:
        self.work = work
        self.name = name
        self.runs = Runs(work.notes(np.uint16), work.notes(np.int64))
        counts, faults = np.array(work.run(_find_runs, numbers, terrain, self.runs)).T
        for bad in faults[faults != 0].view(np.float64)[:1]:
            raise ThalwegError(f"{name} has {bad:.10g}, but zones are whole numbers")
        #: The tiles that have any zone.
        self.tiles: list[int] = np.flatnonzero(counts).tolist()
        self.count = 0
        self._chunks = work.notes(np.int64)
        for zones in self._distinct(int(counts.sum())):
            self._append(zones)
        with self.listed() as listed:
            work.in_turn(Task(work.tiling, _number, self.runs, listed.cursor, self.count))

    def _distinct(self, total: int) -> Iterator[Array]:
        """Each zone once, in rising order. The tiles' lists have this `total` length."""
        pairs = (self.runs.rows.get(tile).repeat(2).reshape(-1, 2) for tile in self.tiles)
        last = np.empty(0, np.int64)
        for rows in sorted_rows(self.work, pairs, total, by=0):
            zones = rows[:, 0]
            is_new = np.r_[zones[0] not in last, zones[1:] != zones[:-1]]
            last = zones[-1:]
            yield zones[is_new]

    def _append(self, zones: Array) -> None:
        while zones.size:
            number, taken = divmod(self.count, CHUNK)
            part, zones = np.split(zones, [CHUNK - taken])
            self._chunks.extend(number, part)
            self.count += part.size

    def chunks(self, size: int | None = None) -> Iterator[tuple[int, Array]]:
        """The zones, up to `size` or `CHUNK` at a time, each time with their first row."""
        size = size or CHUNK
        for number, first in enumerate(range(0, self.count, CHUNK)):
            zones = self._chunks.get(number)
            for start in range(0, zones.size, size):
                yield first + start, zones[start : start + size]

    @contextlib.contextmanager
    def listed(self) -> Iterator[Paged]:
        """The zones in paged memory, for `row_of`."""
        with self.work.paged(self.count, 0.3) as listed:
            for first, zones in self.chunks():
                listed.write(first, zones)
            yield listed
