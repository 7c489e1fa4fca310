"""The sloping fill of Priority-Flood's Algorithm 3, from the directions of Algorithm 2.

Algorithm 3 raises a cell to the next 64-bit float above the neighbour that floods it. Two
heights of 32 bits lie so many of those steps apart that no flat climbs to another level. So
both floods take the same order, and a cell ends above the level fill by a step for each cell on
its path to the root of its flat, the first that flows to a lower cell or ends the path:

    level fill   7  5    5    5  3      water flows to the right
    sloping      7  5+2  5+1  5  3

Before: `filled` is the level fill of 32-bit heights, and `codes` are the flood's directions.
After: The result has the 64-bit heights that Algorithm 3 gives.
Cost: One question to the flow tree, in place of a flood of every cell.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood, section 7.1.
"""

import numpy as np

from thalweg.grid.block import HALO
from thalweg.grid.d8 import step
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import F64, U8
from thalweg.schedule.work import Work
from thalweg.store.layer import F32Layer, Layer, U8Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, padded, values_of
from thalweg.store.values import F64Values, constant
from thalweg.tree.flow import FlowTree

#: The fewest steps between two heights of 32 bits. A smaller region has no way that long.
STEPS_APART = 2**29


@kernel
def _falls(tile: Tile, out: U8, filled: F32Layer, directions: U8Layer) -> None:
    """Mark the cells that flow to a lower one."""
    dims = tile.dims
    z = padded(tile, filled, False)
    codes = block(tile, directions, False)
    set_all(out, dims.size, 0)
    for cell in range(dims.first, dims.end):
        falls = False
        for k in range(8):
            falls |= (codes[cell] == k) & (z[cell + step(k, dims.stride)] < z[cell])
        out[cell] = falls


@kernel
def _most(tile: Tile, steps: F64Values) -> int:
    """The most steps of any cell in a tile."""
    counts = values_of(tile, steps)
    most = 0
    for cell in range(tile.dims.size):
        most = max(most, wide(counts[cell]) if tile.dims.where[cell] < HALO else 0)
    return most


@kernel
def _raise(tile: Tile, out: F64, filled: F32Layer, steps: F64Values) -> None:
    """Raise each cell by its steps."""
    z = block(tile, filled, False)
    counts = values_of(tile, steps)
    for cell in range(tile.dims.size):
        level = np.float64(z[cell])
        raised = key_float(wide(float_key(level) + wide(counts[cell])))
        out[cell] = pick(level == level, raised, level)


def may_fail(tiling: Tiling) -> bool:
    """Whether a region has room for a flat that is too long for `sloping`."""
    return tiling.rows * tiling.cols >= STEPS_APART


def sloping(work: Work, filled: Layer, codes: Layer) -> Typed | None:
    """The sloping fill from the level one, of 32 bits; or None if a flat is too long for it."""
    tiling = work.tiling
    is_small = not may_fail(tiling)
    with work.phase("fill", "Sloping the flats..."):
        roots = Computed(tiling, np.bool_, _falls, filled, codes)
        tree = FlowTree(work, codes)
        steps = tree.downstream(constant(tiling, 0), along=constant(tiling, 1), stop=roots)
        if is_small or max(work.run(_most, steps.typed)) + 1 < STEPS_APART:
            return Computed(tiling, np.float64, _raise, filled, steps.typed)
    return None
