"""The level at which the water stands after a storm, and its depth.

Many ponds are full; the others are `rising`. Once the `open_levels` are known, each tile finds
those of its closed ponds.

Before: The storm is poured.
After: A cell is below its surface just if its onset is below the rain. A full pond's surface is
    exactly its spill.
Cost: In each tile, a sort of the cells between the base and the spill of ponds that rise.
Paper: Barnes, Callaghan and Wickert (2021).
"""

import numpy as np

from thalweg.grid.block import HALO
from thalweg.hollows.cells import (
    by_height,
    cell_at,
    spread,
)
from thalweg.hollows.covering import is_wet
from thalweg.hollows.gauges import (
    LEVEL,
    WIDTH,
)
from thalweg.hollows.hierarchy import Hierarchy
from thalweg.hollows.open_levels import open_levels
from thalweg.hollows.pouring import is_full
from thalweg.hollows.reduction import Terrain, Tiles
from thalweg.hollows.rising import CEILING, RISING, Shape, level_of, rise, start_gauge
from thalweg.hollows.rows import (
    Own,
    Rows,
    base_area_of,
    counts_of,
    own_rows,
    place_in_tile,
    reals,
    spill_of,
)
from thalweg.hollows.storms import Storm, water_of
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, pick, view, wide
from thalweg.native.types import F64, I64, U16
from thalweg.store.layer import F64Notes, RealLayer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import (
    Tile,
    block,
    find_in_passing,
    length,
    new_array,
    new_block,
    values_of,
)
from thalweg.store.values import F64Values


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
        mark = pick(rises, RISING + rising, pick(holds_water, bits(bases[parent]), dry))
        marks[place] = pick(marks[parent] == dry, mark, marks[parent])
        listed[rising] = place
        rising += rises
    gauges = new_array(tile, WIDTH * rising, np.int64)
    for i in range(rising):
        place = wide(listed[i])
        base_area = base_area_of(own, base_areas, place)
        shape = Shape(
            bases[place], base_area, spill_of(own, bases, place), own.capacities[place]
        )
        start_gauge(storm, shape, water, place, reals(at(gauges, WIDTH * i)))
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
        rises = marks[leaf] >= RISING
        sizes = reals(at(gauges, WIDTH * pick(rises, place_in_tile(marks[leaf]), 0)))
        bands[2 * leaf] = pick(rises, sizes[LEVEL], np.inf)
        bands[2 * leaf + 1] = sizes[CEILING]
    is_wanted = new_block(tile, np.uint8)
    for cell in range(dims.first, dims.end):
        band = at(bands, 2 * wide(labels[cell]))
        is_wanted[cell] = (band[0] <= z[cell]) & (z[cell] < band[1]) & (dims.where[cell] < HALO)
    pairs, count = by_height(tile, z, labels, is_wanted)
    areas = values_of(tile, terrain.areas)
    for i in range(count):
        _, height, leaf, line = cell_at(pairs, i)
        rise(storm, at(gauges, WIDTH * place_in_tile(marks[leaf])), height, areas[line])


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
    known = find_in_passing(tile, of_open)
    marks, gauges, rising = _mark_closed(tile, tiles.rows, own, storm, known)
    labels = block(tile, tiles.labels, False)
    if rising:
        _rise_closed(tile, terrain, storm, labels, counts.leaves, marks, gauges)
        levels = new_array(tile, rising, np.float64)
        for i in range(rising):
            levels[i] = level_of(storm, reals(at(gauges, WIDTH * i)))
        for leaf in range(counts.leaves):
            rises = marks[leaf] >= RISING
            level = levels[pick(rises, place_in_tile(marks[leaf]), 0)]
            marks[leaf] = pick(rises, bits(level), marks[leaf])
    spread(tile, labels, reals(marks), out)


def surface_of(hierarchy: Hierarchy, storm: Storm) -> Typed:
    """The level of the pond that each cell drains to. It matters only where it is higher."""
    arguments = hierarchy.terrain, hierarchy.tiles, storm, open_levels(hierarchy, storm)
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
