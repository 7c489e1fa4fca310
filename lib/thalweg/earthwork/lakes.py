"""Levelling the polygons among a user's burns."""

import functools

import numpy as np

from thalweg.grid.d8 import step
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer


def _lowest_in_tile(z: Layer, lakes: Layer, tile: int) -> tuple[Array, Array, Array]:
    """A tile's lakes, the lowest shore cell of each or infinity, and its lowest cell."""
    if lakes.find(tile) is None:
        return np.empty(0, np.int32), np.empty(0), np.empty(0)
    heights = z.padded(tile)
    labels = lakes.padded(tile)
    is_lake = np.zeros(labels.shape, bool)
    is_lake[1:-1, 1:-1] = ((labels > 0) & ~np.isnan(heights))[1:-1, 1:-1]
    cells = np.flatnonzero(is_lake)
    own = labels.take(cells)
    is_shore = np.zeros(cells.size, bool)
    for k in range(8):
        beside = cells + step(k, labels.shape[1])
        is_shore |= (labels.take(beside) != own) & ~np.isnan(heights.take(beside))
    numbers, members = np.unique(own, return_inverse=True)
    shore, lowest = np.full((2, numbers.size), np.inf)
    np.minimum.at(shore, members[is_shore], heights.take(cells[is_shore]).astype(np.float64))
    np.minimum.at(lowest, members, heights.take(cells).astype(np.float64))
    return numbers, shore, lowest


def shore_levels(work: Work, z: Layer, lakes: Layer, count: int) -> Array:
    """For each label up to `count`, its lowest cell beside other data, or infinity.

    A lake with no shore on the data takes its lowest cell.
    """
    shore, lowest = np.full((2, count + 1), np.inf)
    task = functools.partial(_lowest_in_tile, z, lakes)
    for numbers, shores, lows in work.map(task, work.tiling.tiles):
        np.minimum.at(shore, numbers, shores)
        np.minimum.at(lowest, numbers, lows)
    return np.asarray(np.where(np.isinf(shore), lowest, shore))


def levelled(block: Array, lakes: Layer, levels: Array, tile: int) -> Array:
    """A new block in which each lake's data is at the level of its label."""
    block = block.copy()
    if (labels := lakes.find(tile)) is not None:
        inside = lakes.tiling.inside(tile)
        is_lake = (labels[inside] > 0) & ~np.isnan(block[inside])
        block[inside][is_lake] = levels[labels[inside][is_lake]]
    return block
