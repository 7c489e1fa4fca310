"""The watersheds of the sinks of an unflooded terrain.

The terrain is routed as it is. The cells that get no direction are the floors of depressions,
and each 8-connected patch of them is one sink, as is each patch of real sinks. A first search
for components finds each sink's first cell, and a second spreads that cell's number over the
patch. The flow tree then hands the numbers up to all cells that drain there.

Before: `outlets` is as `find_outlets` leaves it.
After: Sinks are numbered from 1, tile by tile. Each data cell has the number of the sink that
    its path ends in, or 0 if that leaves the data.
Cost: One routing, two searches for components, and one question to the flow tree.
Paper: Arge et al. (2003), section 2.2.
"""

import functools

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import Levels
from thalweg.grid.d8 import NULL, SINK, UNSET
from thalweg.grid.formats import NULL_INT
from thalweg.grid.geometry import Geometry
from thalweg.grid.limit import check_count
from thalweg.native.types import Array
from thalweg.route.flats import route_flats
from thalweg.route.slopes import route_slopes
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values
from thalweg.tree.flow import FlowTree


def _sink_cells(codes: Layer, tile: int) -> list[Array]:
    block = codes.padded(tile)
    return [block == UNSET, block == SINK]


def _find_roots(levels: Levels, roots: Notes, tile: int) -> int:
    names = components.named(levels, tile)
    cells = components.own_roots(levels.labels.tiling, tile, names)
    roots.put(tile, cells)
    return cells.size


def _numbers(roots: Notes, firsts: Notes, tile: int) -> tuple[Array, Array]:
    cells = roots.get(tile)
    return cells, firsts.get(tile) + np.arange(cells.size, dtype=np.float64)


def _keep_numbers(levels: Levels, codes: Layer, numbers: Layer, tile: int) -> None:
    block = np.maximum(components.named(levels, tile), 0)
    block[codes.get(tile) == NULL] = NULL_INT
    numbers.put(tile, block.astype(np.int32))


def sink_watersheds(work: Work, elevation: Layer, outlets: Layer, geometry: Geometry) -> Values:
    """Number the sinks from 1, and label each cell by its steepest path.

    A sink is a flat with no spill point, or a patch of real sinks. Paths that leave
    the data get 0.
    """
    with work.phase("watersheds", "Labelling the watersheds of sinks..."):
        directions, flat = route_slopes(work, elevation, outlets, geometry, spread=False)
        route_flats(work, directions, flat, multiple=False, convergent=False)
        classes = functools.partial(_sink_cells, directions.codes)
        levels = components.components(work, classes)
        roots = work.notes(np.int64)
        firsts = work.notes(np.float64)
        number = 1
        counts = work.each_tile(functools.partial(_find_roots, levels, roots))
        for tile, count in enumerate(counts):
            firsts.put(tile, np.array([number], np.float64))
            number += count
        check_count(number - 1, "sinks")
        by_number = functools.partial(_numbers, roots, firsts)
        levels = components.components(work, classes, by_number)
        numbers = work.layer(np.int32, NULL_INT)
        work.each_tile(functools.partial(_keep_numbers, levels, directions.codes, numbers))
        return FlowTree(work, directions.codes).downstream(numbers.get)
