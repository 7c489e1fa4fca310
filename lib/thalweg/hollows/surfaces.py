"""The level at which the water stands after a storm.

Most ponds are full. In the others the water rises over the cells in order of height, until the
next would take more rain than fell. That is done in paged memory for open ponds, and by each
tile for its closed ones.

Before: The storm is poured.
After: A cell is below its surface just if its onset is below the rain. A full pond's surface is
    exactly its spill.
Cost: A pass over the open rows and cells, and a sort of the cells between the base and the
    spill of ponds that are not full.
Paper: Barnes, Callaghan and Wickert (2021).
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO
from thalweg.hollows.cells import (
    Areas,
    OpenLists,
    area_of,
    by_height,
    cell_at,
    queue_cell,
    sorted_cells,
    spread,
    start_of,
)
from thalweg.hollows.covering import first_link, is_wet, link_to, pond_over
from thalweg.hollows.gauges import (
    AREA,
    CAPACITY,
    FREE,
    HELD,
    LEVEL,
    VOLUME,
    WET_AREA,
    WIDTH,
    rain_to_reach,
    reach,
)
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.measures import exact_volume, volume_from
from thalweg.hollows.pouring import area_and_needed, is_full
from thalweg.hollows.reduction import Terrain, Tiles
from thalweg.hollows.rows import (
    NONE,
    OPEN_BASE_AREA,
    OPEN_CAPACITY,
    OPEN_PARENT,
    OPEN_SPILL,
    Own,
    Rows,
    base_area_of,
    counts_of,
    is_proxy,
    name_of,
    open_row,
    own_rows,
    place_in_tile,
    reals,
    tile_of,
)
from thalweg.hollows.storms import Storm, open_water, water_of
from thalweg.hollows.tables import Table, load_words, look_at, paged_table, row_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, exists, from_bits, pick, view, wide
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import F64, I64, U16
from thalweg.store.layer import F64Notes, I64Notes, Notes, RealLayer
from thalweg.store.queue import Buckets
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import (
    Tile,
    block,
    find_in_passing,
    keep,
    length,
    new_array,
    new_block,
    values_of,
)
from thalweg.store.values import F64Values

#: A *mark* is the bits of a pond's level. If the pond is not full and *rises*, it is instead
#: those of a NaN, plus the place of its gauge among its tile's.
_RISING = 0x7FF8 << 48
#: An open row has its link, and then its mark.
_MARK, _LINK_WIDTH = 1, 2
#: In a gauge: the height that its water cannot pass.
_CEILING = FREE
_SHARE, _QUEUE_SHARE = 0.4, 0.15


class _Shape(NamedTuple):
    """That of a hollow."""

    base: float
    base_area: float
    spill: float
    capacity: float


@inline
def _start_gauge(storm: Storm, shape: _Shape, water: I64, place: int, gauge: F64) -> None:
    """Set a gauge at the base of a hollow."""
    area, needed = area_and_needed(water, place)
    gauge[LEVEL] = shape.base
    gauge[WET_AREA] = shape.base_area
    gauge[CAPACITY] = shape.capacity
    gauge[VOLUME] = 0
    gauge[AREA] = area
    gauge[HELD] = needed - exact_volume(storm.measures, shape.capacity)
    gauge[_CEILING] = shape.spill


@inline
def _rise(storm: Storm, gauge: I64, height: float, area: float) -> None:
    """Offer its next cell to a rising pond."""
    if height < reals(gauge)[_CEILING]:
        if rain_to_reach(storm.measures, gauge, height) < storm.rain:
            reach(gauge, height, area)
        else:
            reals(gauge)[_CEILING] = height


@inline
def _level_of(storm: Storm, gauge: F64) -> float:
    """That of a pond that has had its cells, and spreads the rest of its water evenly."""
    fallen = volume_from(storm.measures, storm.rain, gauge[AREA])
    level = gauge[LEVEL] + (fallen - gauge[HELD] - gauge[VOLUME]) / gauge[WET_AREA]
    return min(max(level, key_float(float_key(gauge[LEVEL]) + 1)), gauge[_CEILING])


@kernel
def _start_open(tile: Tile, rows: Rows, storm: Storm, links: I64Notes, gauges: I64Notes) -> int:
    """Keep the links and marks of a tile's open rows. Keep their gauges, and count those."""
    counts = counts_of(tile, rows)
    if counts.rows == 0:
        return 0
    kept = find_in_passing(tile, rows.open)
    bases = at(find_in_passing(tile, rows.open_bases), -counts.closed_pits)
    water = open_water(tile, counts, storm)
    count = counts.open_rows - counts.closed_pits
    words = new_array(tile, _LINK_WIDTH * count, np.int64)
    started = set_all(new_array(tile, WIDTH * count, np.int64), WIDTH * count, 0)
    rising = 0
    for place in range(counts.closed_pits, counts.open_rows):
        row = at(words, _LINK_WIDTH * (place - counts.closed_pits))
        parent = open_row(kept, counts, place)[OPEN_PARENT]
        sizes = reals(open_row(kept, counts, place))
        shape = _Shape(
            bases[place], sizes[OPEN_BASE_AREA], sizes[OPEN_SPILL], sizes[OPEN_CAPACITY]
        )
        wet = is_wet(storm, water, place)
        row[0] = first_link(parent, wet, shape.base, shape.spill)
        row[_MARK] = bits(shape.spill)
        if is_proxy(counts, place):
            row[0] = link_to(parent)
        elif wet and not is_full(water, place):
            _start_gauge(storm, shape, water, place, reals(at(started, WIDTH * rising)))
            row[_MARK] = _RISING + rising
            rising += 1
    keep(tile, links, tile.number, words, _LINK_WIDTH * count)
    keep(tile, gauges, tile.number, started, WIDTH * rising)
    return rising


class _OpenPonds(NamedTuple):
    """The paged tables of all those."""

    storm: Storm
    links: Table
    gauges: Table


@inline
def _mark_over(ponds: _OpenPonds, name: int) -> tuple[int, int]:
    """The mark of the pond over an open row, and the name of its gauge if it has one."""
    pond = pond_over(ponds.links, name)
    mark = bits(-np.inf) if pond == NONE else look_at(ponds.links, pond)[_MARK]
    return mark, name_of(tile_of(pond), place_in_tile(mark))


@kernel
def _queue_open(
    tile: Tile, rows: Rows, ponds: _OpenPonds, cells: OpenLists, queue: Buckets
) -> None:
    """Queue a tile's cells between the bases and the spills of open ponds that rise."""
    counts = counts_of(tile, rows)
    lows = new_array(tile, counts.open_rows, np.float64)
    highs = new_array(tile, counts.open_rows, np.float64)
    for place in range(counts.closed_pits, counts.open_rows):
        mark, gauge = _mark_over(ponds, name_of(tile.number, place))
        lows[place] = highs[place] = np.inf
        if mark >= _RISING:
            lows[place] = reals(look_at(ponds.gauges, gauge))[LEVEL]
            highs[place] = reals(look_at(ponds.gauges, gauge))[_CEILING]
    heights = find_in_passing(tile, cells.heights)
    words = find_in_passing(tile, cells.words)
    for i in range(length(words) if exists(words) else 0):
        place = start_of(words[i])
        if (lows[place] <= heights[i]) & (heights[i] < highs[place]):
            queue_cell(tile, queue, heights[i], words[i])


@kernel
def _rise_open(ponds: _OpenPonds, areas: Areas, pairs: I64, count: int) -> None:
    """Offer the next of those cells to their ponds."""
    for i in range(count):
        word = pairs[2 * i + 1]
        gauge = row_of(ponds.gauges, _mark_over(ponds, start_of(word))[1])
        _rise(ponds.storm, gauge, key_float(pairs[2 * i]), area_of(areas, word))


@kernel
def _keep_open(tile: Tile, rows: Rows, ponds: _OpenPonds, kept: F64Notes) -> None:
    """Keep the level over each of a tile's open rows."""
    counts = counts_of(tile, rows)
    count = counts.open_rows - counts.closed_pits
    levels = new_array(tile, count, np.float64)
    for i in range(count):
        mark, gauge = _mark_over(ponds, name_of(tile.number, counts.closed_pits + i))
        levels[i] = from_bits(mark)
        if mark >= _RISING:
            levels[i] = _level_of(ponds.storm, reals(look_at(ponds.gauges, gauge)))
    if count:
        keep(tile, kept, tile.number, levels, count)


def _open_levels(hierarchy: Hierarchy, storm: Storm) -> Notes:
    """For each tile, the level over each open row."""
    work = hierarchy.work
    cells = hierarchy.open_cells
    words = work.notes(np.int64, compress=False), work.notes(np.int64, compress=False)
    rising = np.array(work.run(_start_open, hierarchy.tiles.rows, storm, *words))
    levels = work.notes(np.float64)
    with (
        hierarchy.open_table(_LINK_WIDTH) as links,
        paged_table(work, 0, rising, _SHARE, WIDTH) as gauges,
    ):
        work.in_turn(Task(work.tiling, load_words, links, words[0], True))
        work.in_turn(Task(work.tiling, load_words, gauges, words[1], True))
        ponds = _OpenPonds(storm, links, gauges)
        for pairs in sorted_cells(
            work,
            cells,
            _QUEUE_SHARE,
            lambda queue: hierarchy.in_turn(_queue_open, ponds, cells.lists, queue),
        ):
            _rise_open(ponds, cells.areas, pairs, len(pairs))
        hierarchy.in_turn(_keep_open, ponds, levels)
    return levels


@inline
def _mark_closed(
    tile: Tile, rows: Rows, own: Own, storm: Storm, of_open: F64
) -> tuple[I64, I64, int]:
    """The mark of the pond over each of a tile's rows; the gauges, and how many they are."""
    water = water_of(tile, own, storm)
    bases = find_in_passing(tile, rows.bases)
    base_areas = find_in_passing(tile, rows.base_areas)
    counts = own.counts
    dry = bits(-np.inf)
    marks = set_all(new_array(tile, counts.rows, np.int64), counts.rows, dry)
    copy(view(of_open, np.int64), at(marks, counts.closed_pits), length(of_open))
    listed = new_array(tile, counts.leaves + 1, np.uint16)
    rising = 0
    for i in range(counts.rows - length(of_open) - 1, -1, -1):  # Parents come first.
        place = pick(i < counts.closed_pits, i, i + length(of_open))
        parent = own.parents[place]
        holds_water = is_wet(storm, water, place) & (bases[place] < bases[parent])
        rises = holds_water & (not is_full(water, place))
        mark = pick(rises, _RISING + rising, pick(holds_water, bits(bases[parent]), dry))
        marks[place] = pick(marks[parent] == dry, mark, marks[parent])
        listed[rising] = place
        rising += rises
    gauges = new_array(tile, WIDTH * rising, np.int64)
    for i in range(rising):
        place = wide(listed[i])
        base_area = base_area_of(own, base_areas, place)
        shape = _Shape(
            bases[place], base_area, bases[own.parents[place]], own.capacities[place]
        )
        _start_gauge(storm, shape, water, place, reals(at(gauges, WIDTH * i)))
    return marks, gauges, rising


@inline
def _rise_closed(
    tile: Tile,
    terrain: Terrain,
    storm: Storm,
    labels: U16,
    leaves: int,
    marks: I64,
    gauges: I64,
) -> None:
    """Offer their cells to the closed ponds that rise."""
    dims = tile.dims
    z = block(tile, terrain.z, False)
    bands = new_array(tile, 2 * leaves, z)
    for leaf in range(leaves):
        rises = marks[leaf] >= _RISING
        sizes = reals(at(gauges, WIDTH * pick(rises, place_in_tile(marks[leaf]), 0)))
        bands[2 * leaf] = pick(rises, sizes[LEVEL], np.inf)
        bands[2 * leaf + 1] = sizes[_CEILING]
    is_wanted = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        band = at(bands, 2 * wide(labels[cell]))
        is_wanted[cell] = (band[0] <= z[cell]) & (z[cell] < band[1]) & (dims.where[cell] < HALO)
    pairs, count = by_height(tile, z, labels, is_wanted)
    areas = values_of(tile, terrain.areas)
    for i in range(count):
        _, height, leaf, line = cell_at(pairs, i)
        _rise(storm, at(gauges, WIDTH * place_in_tile(marks[leaf])), height, areas[line])


@kernel
def _surface(
    tile: Tile, out: F64, terrain: Terrain, tiles: Tiles, storm: Storm, of_open: F64Notes
) -> None:
    """See `surface_of`."""
    counts = counts_of(tile, tiles.rows)
    if counts.rows == 0:
        set_all(out, tile.dims.size, -np.inf)
        return
    own = own_rows(tile, tiles.rows, counts)
    marks, gauges, rising = _mark_closed(
        tile, tiles.rows, own, storm, find_in_passing(tile, of_open)
    )
    labels = block(tile, tiles.labels, False)
    if rising:
        _rise_closed(tile, terrain, storm, labels, counts.leaves, marks, gauges)
        levels = new_array(tile, rising, np.float64)
        for i in range(rising):
            levels[i] = _level_of(storm, reals(at(gauges, WIDTH * i)))
        for leaf in range(counts.leaves):
            rises = marks[leaf] >= _RISING
            level = levels[pick(rises, place_in_tile(marks[leaf]), 0)]
            marks[leaf] = pick(rises, bits(level), marks[leaf])
    spread(tile, labels, reals(marks), out)


def surface_of(hierarchy: Hierarchy, storm: Storm) -> Typed:
    """The level of the pond that each cell drains to. It matters only where it is higher."""
    arguments = hierarchy.terrain, hierarchy.tiles, storm, _open_levels(hierarchy, storm)
    return Computed(hierarchy.work.tiling, np.float64, _surface, *arguments)


@kernel
def _depth(tile: Tile, out: F64, elevation: RealLayer, surface: F64Values) -> None:
    """See `depth_below`."""
    levels = values_of(tile, surface)
    z = block(tile, elevation, False)
    for cell in range(tile.dims.size):
        depth = levels[cell] - z[cell]
        out[cell] = pick(depth <= 0, 0.0, depth)


def depth_below(hierarchy: Hierarchy, surface: Typed) -> Typed:
    """The depth of the water, which is 0 on dry land."""
    z = hierarchy.terrain.z
    return Computed(z.tiling, np.float64, _depth, z, surface).null_without(z)
