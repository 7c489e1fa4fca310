"""The sloping fill of Priority-Flood's Algorithm 3, by tiles.

That algorithm raises a cell to the next 64-bit float above the neighbour that floods it. Two
heights of 32 bits lie so many of those steps apart that no flat climbs to another level. So
each cell ends above the level fill by a step for each cell on its way to a spill point.
"""

import numpy as np

from thalweg.grid.block import row_cells
from thalweg.grid.geometry import Geometry
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import F64
from thalweg.route.flats import distances_on
from thalweg.route.slopes import route_slopes
from thalweg.schedule.work import Work
from thalweg.store.layer import F32Layer, I32Layer, Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block

#: The fewest steps between two heights of 32 bits. A smaller region has no way that long.
STEPS_APART = 2**29


@kernel
def _farthest(tile: Tile, distances: I32Layer) -> int:
    """The greatest distance in a tile."""
    near, most = block(tile, distances, False), 0
    for row in range(tile.dims.h):
        for cell in row_cells(tile.dims, row):
            most = max(most, wide(near[cell]))
    return most


@kernel
def _raise(tile: Tile, out: F64, filled: F32Layer, distances: I32Layer) -> None:
    """Raise each cell by as many steps as its distance."""
    z, near = block(tile, filled, False), block(tile, distances, False)
    for cell in range(tile.dims.size):
        level = np.float64(z[cell])
        out[cell] = pick(level == level, key_float(wide(float_key(level) + near[cell])), level)


def sloping(work: Work, filled: Layer, outlets: Layer) -> Typed | None:
    """The sloping fill from the level one, of 32 bits; or None if a flat is too long for it."""
    with work.phase("fill", "Sloping the flats...", passes=2):
        found, flats = route_slopes(work, filled, outlets, Geometry(), False)
        near = distances_on(work, found, flats, from_above=False)
        for spent in (found.codes, flats.equals):
            spent.drop()
        is_small = work.tiling.rows * work.tiling.cols < STEPS_APART
        if is_small or max(work.run(_farthest, near)) + 1 < STEPS_APART:
            return Computed(work.tiling, np.float64, _raise, filled, near)
    near.drop()
    return None
