"""Single cells of the region, such as a user's points, and what maps have there."""

import functools

import numpy as np

from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values


def cells_at(shape: tuple[int, int], places: Array) -> Array:
    """The rows and columns that hold places on the grid, its border included."""
    return np.minimum(places.astype(np.int64), np.array(shape) - 1)


def _by_tile(work: Work, cells: Array) -> tuple[list[Array], list[tuple[int, Array]]]:
    tiles, indices = work.tiling.find(*cells.T)
    tiles_with_cells = list(groups(tiles))
    return [members for _, members in tiles_with_cells], [
        (t, indices[members]) for t, members in tiles_with_cells
    ]


def _take(values: Values, job: tuple[int, Array]) -> Array:
    return values(job[0]).take(job[1])


def sample(work: Work, values: Values, cells: Array) -> Array:
    """A map's values at some rows and columns."""
    members, jobs = _by_tile(work, cells)
    parts = list(work.map(functools.partial(_take, values), jobs))
    sampled = np.empty(len(cells), parts[0].dtype if parts else float)
    for indices, part in zip(members, parts, strict=True):
        sampled[indices] = part
    return sampled


def mark(work: Work, cells: Array, numbers: Array | None = None) -> Layer:
    """A map that is 1, or has `numbers`, at some rows and columns, and is 0 elsewhere."""
    marks = work.layer(np.uint8 if numbers is None else np.int32, 0)
    for members, (tile, indices) in zip(*_by_tile(work, cells), strict=True):
        block = marks.full()
        block.put(indices, 1 if numbers is None else numbers[members])
        marks.put(tile, block)
    return marks
