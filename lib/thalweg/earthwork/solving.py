"""Solving all pits of one tile, in a window as wide as a breach can be long.

The *window* is a copy of the tile and of all cells in its reach, inside a frame of NULL. The
pits are searched from the lowest up, so that those of one level can share a guide. Those that
find no way down are searched again, and may then end at a higher outlet.

Before: `find_pits` has listed the tile's shores.
After: The cuts are noted, and the terrain is unchanged. For each pit that lies in other tiles
    too, the tile has made an *offer*, by which `breach` chooses the best path.
Cost: A copy of the window, unless the tile has no pit, and one or two searches for each pit.
"""

from typing import NamedTuple

import numpy as np

from thalweg.earthwork.cuts import Cuts
from thalweg.earthwork.guide import PRICES
from thalweg.earthwork.paths import Room, Window
from thalweg.earthwork.pits import OUTLET, PLAIN, Pits
from thalweg.earthwork.search import (
    SOURCE_BITS,
    UNSEEN,
    Breaches,
    Progress,
    Starts,
    breach,
    guide_in,
)
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, wide
from thalweg.native.sort import float_key, sort_pairs
from thalweg.native.types import I64
from thalweg.store.layer import I64Notes
from thalweg.store.recut import Area
from thalweg.store.tile import Tile, find, keep, length, new_array, position_of, values_of
from thalweg.store.values import I64Values
from thalweg.store.windows import copy_area

#: The words of an *offer*, which a tile makes for each pit that lies in other tiles too: its
#: name, whether it found no way down, its cost, length and start, and the tile.
OFFER = 6


class Limits(NamedTuple):
    """What holds for every search."""

    #: The rows and columns that a breach can cross; for a tile's window, `Window.steps`.
    rows: int
    cols: int
    steps: I64Values
    max_depth: float
    #: See `Room.size` and `Breaches.enough`; and `Window.patience` for each cell.
    paths: int
    enough: int
    patience: int
    #: See `Work.stop`.
    stop: I64


class _Shores(NamedTuple):
    """The columns of `Pits.shores`, and the row at which each of a `number` of pits starts."""

    cells: I64
    names: I64
    is_shared: I64
    offsets: I64
    number: int


class _Solved(NamedTuple):
    """The breaches, with so many cuts; and which pits had no way down."""

    breaches: Breaches
    cuts: int
    is_stuck: I64


@inline
def _shores_of(tile: Tile, pits: Pits) -> _Shores:
    listed = find(tile, pits.shores, tile.number, True)
    rows = length(listed) // 3
    names = at(listed, rows)
    offsets = new_array(tile, rows + 1, np.int64)
    count = 0
    for row in range(rows):
        offsets[count] = row
        count += row == 0 or names[row] != names[row - 1]
    offsets[count] = rows
    return _Shores(listed, names, at(listed, 2 * rows), offsets, count)


@inline
def _area_of(tile: Tile, limits: Limits) -> Area:
    """All that a tile's pits can reach, and a frame that they cannot."""
    top, left = max(0, tile.row - limits.rows), max(0, tile.col - limits.cols)
    bottom = min(tile.region_rows, tile.row + tile.rows + limits.rows)
    right = min(tile.region_cols, tile.col + tile.cols + limits.cols)
    return Area(top - 1, left - 1, bottom - top + 2, right - left + 2)


@inline
def _window_of(tile: Tile, pits: Pits, limits: Limits, area: Area) -> Window:
    size = area.rows * area.cols
    z = set_all(new_array(tile, size, pits.z), size, np.nan)
    kinds = set_all(new_array(tile, size, np.uint8), size, PLAIN)
    copy_area(tile, pits.z, 1, area, z)
    copy_area(tile, pits.kinds, 1, area, kinds)
    set_all(z, area.cols, np.nan)
    set_all(at(z, size - area.cols), area.cols, np.nan)
    for row in range(area.rows):
        z[row * area.cols] = z[(row + 1) * area.cols - 1] = np.nan
    steps = values_of(tile, limits.steps)
    return Window(z, kinds, area.cols, size, steps, limits.max_depth, 0, limits.patience * size)


@inline
def _starts_of(tile: Tile, shores: _Shores, area: Area, window: Window) -> Starts:
    """The shores as cells of the window, with the lowest pits first."""
    count = shores.number
    rows = shores.offsets[count]
    stride = tile.dims.stride
    cells = new_array(tile, rows, np.int64)
    for i in range(rows):
        row = tile.row + shores.cells[i] // stride - 1 - area.top
        cells[i] = row * area.cols + tile.col + shores.cells[i] % stride - 1 - area.left
    pairs = new_array(tile, 2 * count, np.int64)
    order = new_array(tile, count, np.int64)
    for pit in range(count):
        pairs[2 * pit] = float_key(np.float64(window.z[cells[shores.offsets[pit]]]))
        pairs[2 * pit + 1] = pit
    sort_pairs(pairs, count, new_array(tile, 2 * count, np.int64))
    for place in range(count):
        order[place] = pairs[2 * place + 1]
    return Starts(cells, shores.offsets, order, count)


@inline
def _has_outlet(window: Window) -> bool:
    has_outlet = False
    for cell in range(window.size):
        has_outlet |= window.kinds[cell] == OUTLET
    return has_outlet


@inline
def _search(tile: Tile, limits: Limits, window: Window, starts: Starts) -> _Solved:
    """Seek a way down for every pit; and then, for those that have none, one to an outlet."""
    size = window.size
    count = starts.number
    room = Room(
        set_all(new_array(tile, size, np.int64), size, UNSEEN),
        new_array(tile, size, np.int32),
        new_array(tile, 2 * limits.paths, np.int32),
        limits.paths,
        new_array(tile, 3 * limits.paths + 3, np.int64),
        limits.stop,
    )
    prices = set_all(new_array(tile, PRICES, np.float64), PRICES, 0.0)
    guide, guided_size = guide_in(room, size, prices)
    costs = set_all(new_array(tile, count, np.float64), count, np.inf)
    keys = set_all(new_array(tile, count, np.int64), count, 0)
    is_stuck = new_array(tile, count, np.int64)
    cuts = new_array(tile, 2 * (limits.enough + size), np.int64)
    made = 0
    for uphill in range(2):
        seen = Window(
            window.z,
            window.kinds,
            window.stride,
            size,
            window.steps,
            window.max_depth,
            uphill,
            window.patience,
        )
        progress = Progress(0, 0, 0)
        while progress.place < starts.number:
            if length(cuts) < 2 * (made + limits.enough + size):
                earlier = cuts
                cuts = new_array(tile, 2 * (2 * made + limits.enough + size), np.int64)
                copy(earlier, cuts, 2 * made)
            breaches = Breaches(costs, keys, at(cuts, 2 * made), limits.enough)
            place, guidance, tried, more = breach(
                seen, room, starts, guide, guided_size, progress, breaches
            )
            progress = Progress(place, guidance, tried)
            made += more
        stuck = 0
        for place in range(0 if uphill else count):
            pit = starts.order[place]
            is_stuck[pit] = costs[pit] == np.inf
            starts.order[stuck] = pit
            stuck += is_stuck[pit]
        to_retry = stuck if stuck and _has_outlet(window) else 0
        starts = Starts(starts.cells, starts.offsets, starts.order, to_retry)
    return _Solved(Breaches(costs, keys, cuts, 0), made, is_stuck)


@inline
def _keep_cuts(
    tile: Tile, shores: _Shores, area: Area, levels: I64, solved: _Solved, cuts: Cuts
) -> None:
    """Keep as `near` the cuts of pits that lie only in this tile, as far as they do too."""
    near = new_array(tile, 3 * solved.cuts, np.int64)
    far = new_array(tile, 3 * solved.cuts, np.int64)
    nears = fars = 0
    for i in range(solved.cuts):
        pit = solved.breaches.cuts[2 * i]
        cell = solved.breaches.cuts[2 * i + 1]
        row, col = area.top + cell // area.cols, area.left + cell % area.cols
        is_here = 0 <= row - tile.row < tile.rows and 0 <= col - tile.col < tile.cols
        is_near = is_here and not shores.is_shared[shores.offsets[pit]]
        entry = at(near, nears) if is_near else at(far, fars)
        entry[0] = row * tile.region_cols + col
        entry[1] = levels[pit]
        entry[2] = shores.names[shores.offsets[pit]]
        nears += 3 * is_near
        fars += 3 * (not is_near)
    keep(tile, cuts.near, tile.number, near, nears)
    keep(tile, cuts.far, tile.number, far, fars)


@inline
def _keep_offers(tile: Tile, shores: _Shores, solved: _Solved, offers: I64Notes) -> int:
    rows = new_array(tile, OFFER * shores.number, np.int64)
    count = 0
    for pit in range(shores.number):
        first = shores.offsets[pit]
        key = solved.breaches.keys[pit]
        if shores.is_shared[first]:
            offer = at(rows, OFFER * count)
            offer[0] = shores.names[first]
            offer[1] = solved.is_stuck[pit]
            offer[2] = bits(solved.breaches.costs[pit])
            offer[3] = key >> SOURCE_BITS
            offer[4] = position_of(tile, wide(shores.cells[first + key % 2**SOURCE_BITS]))
            offer[5] = tile.number
            count += 1
    if count:
        keep(tile, offers, tile.number, rows, OFFER * count)
    return count


@kernel
def solve(tile: Tile, pits: Pits, limits: Limits, cuts: Cuts, offers: I64Notes) -> int:
    """Keep a tile's cuts and its offers, and count the offers."""
    shores = _shores_of(tile, pits)
    if shores.number == 0:
        return 0
    area = _area_of(tile, limits)
    window = _window_of(tile, pits, limits, area)
    starts = _starts_of(tile, shores, area, window)
    levels = new_array(tile, shores.number, np.int64)
    for pit in range(shores.number):
        levels[pit] = bits(np.float64(window.z[starts.cells[shores.offsets[pit]]]))
    solved = _search(tile, limits, window, starts)
    _keep_cuts(tile, shores, area, levels, solved, cuts)
    return _keep_offers(tile, shores, solved, offers)
