"""Outlets that cover many cells, such as lakes. All that drains into one is its basin.

A region's *main cell* has the largest upstream area in it, so water that leaves by it never
comes back. That cell stands for the region wherever one is needed: for its place, for its
longest path, and for the outlet downstream.
"""

import functools

import numpy as np

from thalweg.errors import require
from thalweg.grid import limit
from thalweg.grid.d8 import NULL
from thalweg.label.zones import summary
from thalweg.label.zones.runs import Zones
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.values import per_tile, real


def _values_in(given: Layer, tile: int) -> Array:
    values = given.get(tile)[given.tiling.inside(tile)]
    return np.unique(values[values != 0])


def _ranks(given: Layer, values: Array, tile: int) -> Array:
    block = given.get(tile)
    return np.where(block != 0, np.searchsorted(values, block) + 1, 0)


def numbered(work: Work, name: str, given: Layer) -> tuple[Layer, Array]:
    """A map with the rank from 1 of each value that is not 0, and those values."""
    distinct = [np.empty(0)]
    count = 0
    for values in work.map(functools.partial(_values_in, given), work.tiling.tiles):
        for bad in values[(values % 1 != 0) | (values < 0) | (values > limit.MOST_LABELS)][:1]:
            require(False, f"{name} has {bad:.10g}, but outlets are whole numbers above 0")
        distinct.append(values)
        if (count := count + values.size) > limit.MOST_FEATURES:
            distinct = [np.unique(np.concatenate(distinct))]
            limit.check_size(name, count := distinct[0].size, limit.MOST_FEATURES, "outlets")
    values = np.unique(np.concatenate(distinct))
    require(values.size, f"{name} has no cell that is neither NULL nor 0")
    return work.keep(functools.partial(_ranks, given, values), np.int32, 0), values.astype(
        np.int64
    )


def on_data(regions: Layer, codes: Layer, tile: int) -> Array:
    """A new block of the regions' numbers, with 0 where there is no direction."""
    block = regions.full()
    inside = regions.tiling.inside(tile)
    block[inside] = (regions.get(tile) * (codes.get(tile) != NULL))[inside]
    return block


def _largest_in_tile(regions: Values, areas: Values, tile: int) -> tuple[Array, Array, Array]:
    numbers = regions(tile)
    cells = np.flatnonzero(numbers)
    own = numbers.take(cells)
    sizes = areas(tile).take(cells) if cells.size else np.empty(0)
    order = np.lexsort((-sizes, own))
    best = order[np.flatnonzero(np.diff(own[order], prepend=0))]
    return own[best], sizes[best], cells[best]


def main_cells(work: Work, regions: Values, count: int, areas: Values) -> Array:
    """The position of each region's main cell, or -1; of equals, the first in row order."""
    largest = np.zeros(count + 1)
    positions = np.full(count + 1, -1)
    task = functools.partial(_largest_in_tile, regions, areas)
    for tile, (numbers, sizes, cells) in enumerate(work.map(task, work.tiling.tiles)):
        here = work.tiling.position(tile, cells)
        wins = (sizes > largest[numbers]) | (
            (sizes == largest[numbers]) & (here < positions[numbers])
        )
        largest[numbers[wins]], positions[numbers[wins]] = sizes[wins], here[wins]
    return positions[1:]


def sums(work: Work, basins: Layer, count: int, maps: list[Values]) -> Array:
    """Each map's sum over each basin, from 0 for none."""
    tiling = work.tiling
    zones = Zones(work, "basins", real(tiling, basins.get))
    ones = per_tile(tiling, lambda _: np.ones(tiling.height), varies=False)
    numbers, records = summary.in_memory(zones, ones, [real(tiling, one) for one in maps])
    totals = np.zeros((len(maps), count + 1))
    totals[:, numbers] = [one[:, summary.TOTAL] for one in records]
    return totals


def with_upstream(own: Array, downstream: Array, flows: Array) -> Array:
    """Each basin's values with those of all above it; `flows` must grow downstream."""
    totals = own.copy()
    for number in np.argsort(flows).tolist():
        if downstream[number]:
            totals[:, downstream[number]] += totals[:, number]
    return totals
