"""Raising walls and burning streams along a user's lines."""

import functools
from collections.abc import Callable

import numpy as np

from thalweg.grid.frame import Lines
from thalweg.grid.strokes import strokes
from thalweg.label.places import sample
from thalweg.native.kernel import kernel
from thalweg.native.types import F64, I64, Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes


@kernel
def _descend(count: int, offsets: I64, heights: F64) -> None:
    """From a line's higher end, lower heights to the least met, but not below its other."""
    for line in range(count):
        first, last = offsets[line], offsets[line + 1] - 1
        start, end, way = (
            (first, last, 1) if heights[first] >= heights[last] else (last, first, -1)
        )
        level, floor = heights[start], heights[end]
        for i in range(start, end, way):
            level = max(min(level, heights[i]), floor)
            heights[i] = min(heights[i], level)


def _burned(depth: float, heights: Array, owners: Array) -> Array:
    offsets = np.r_[np.unique(owners, return_index=True)[1], owners.size]
    _descend(offsets.size - 1, offsets, heights)
    return heights - depth


def _edits(
    work: Work,
    z: Layer,
    lines: Lines | None,
    diagonal: bool,
    change: Callable[[Array, Array], Array],
) -> Notes:
    """Pairs of a cell and a new height, which `change` gives from old ones and their lines."""
    edits, tiling, found = work.notes(np.float64), work.tiling, False
    if lines is None:
        return edits
    for cells, owners in strokes(lines, (tiling.rows, tiling.cols), diagonal):
        heights = sample(work, z.get, cells).astype(np.float64)
        data = ~np.isnan(heights)
        tiles, indices = tiling.find(*cells[data].T)
        pairs, found = (
            np.column_stack([indices, change(heights[data], owners[data])]),
            found or bool(data.any()),
        )
        for tile, members in groups(tiles):
            edits.extend(tile, pairs[members].ravel())
    if not found:
        work.listener.warning(
            f"No line of {lines.name} crosses the data, so they change nothing"
        )
    return edits


def _edited(z: Layer, walls: Notes, burns: Notes, tile: int) -> Array:
    block = z.get(tile).copy()
    for edits in (walls, burns):
        if (pairs := edits.find(tile)) is not None:
            cells = pairs[::2].astype(np.intp)
            block.put(cells, np.inf)
            np.minimum.at(block.reshape(-1), cells, pairs[1::2].astype(block.dtype))
    return block


def enforce(
    work: Work, z: Layer, walls: Lines | None, height: float, burn: Lines | None, depth: float
) -> Layer:
    """A new terrain. Each line is worked out on `z` itself, so their order does not matter."""
    with work.phase("lines", "Enforcing lines...", passes=3):
        raised = _edits(work, z, walls, False, lambda heights, _: heights + height)
        burned = _edits(work, z, burn, True, functools.partial(_burned, depth))
        edited = work.keep(
            functools.partial(_edited, z, raised, burned), z.dtype, np.nan, halo=True
        )
    raised.drop()
    burned.drop()
    return edited
