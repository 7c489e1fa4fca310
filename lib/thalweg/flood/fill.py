"""Filling depressions by flooding the watershed graph."""

import functools

import numpy as np

from thalweg.flood import watersheds
from thalweg.flood.levels import Levels, solve
from thalweg.grid.d8 import UNSET
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U16, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

_NO_CELLS = np.empty(0, np.int64)


def _graph(
    elevation: Layer, outlets: Layer, neighbours: int, tile: int
) -> tuple[Array, Array, int]:
    tiling = elevation.tiling
    z = elevation.padded(tile)
    codes = outlets.find(tile)
    cells = _NO_CELLS if codes is None else np.flatnonzero(codes < UNSET)
    lower = watersheds.descents(tiling, tile, z, neighbours)
    return watersheds.graph(tiling, lower, z, cells, z.take(cells).astype(np.float64))


def flood(work: Work, elevation: Layer, outlets: Layer, neighbours: int = 8) -> Levels:
    """The level of every sink's watershed. This takes one pass of progress."""
    return solve(work, functools.partial(_graph, elevation, outlets, neighbours))


@kernel
def _raise(z: Real, size: int, labels: U16, levels: F64, filled: Real) -> None:
    """Raise each cell to the level of its watershed, if it is below that."""
    for cell in range(size):
        level = levels[labels[cell]]
        filled[cell] = pick(level > z[cell], level, z[cell])


def raised(levels: Levels, elevation: Layer, last: bool, tile: int) -> Array:
    """A tile's filled block, once for each tile; `last` is as in `Layer.get`.

    Afterwards no cell is lower than before, every cell has a path to an outlet
    that never climbs, and no lower surface has both properties.
    """
    labels, heights = levels.take(tile)
    z = elevation.get(tile, last)
    out = z if last else np.empty_like(z)
    _raise(z, z.size, labels, heights, out)
    return out


def fill(work: Work, elevation: Layer, outlets: Layer, last: bool = True) -> Layer:
    """The filled map. With `last`, `elevation` is used up."""
    with work.phase("fill", "Filling depressions...", passes=2):
        levels = flood(work, elevation, outlets)
        filled = work.keep(
            functools.partial(raised, levels, elevation, last),
            elevation.dtype,
            np.nan,
            halo=True,
        )
        levels.drop()
        if last:
            elevation.drop()
    return filled
