"""Seams: straight lines of NULL, one cell wide, as are left where maps do not quite meet.

A seam that reaches the border is outside, so every river that meets it would end there.
`find_seam` looks for a row or column of NULL cells with data on both sides, and `bridge` fills
every NULL cell that lies between two heights:

    5 . 7         5 6 7
    4 . 8   -->   4 6 8

Before: NULL is NaN.
After: `bridge` gives a new map, in which no height of the old one has changed.
Cost: One pass over the tiles for each. A seam is seen only if enough of it is in one tile.
"""

import functools

import numpy as np

from thalweg.grid.block import HALO, Dims, row_cells
from thalweg.grid.d8 import step
from thalweg.native.arrays import list_matches
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.native.types import Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, RealLayer
from thalweg.store.tile import Tile, has_block, new_block, padded

#: The cells in the shortest seam; in a narrow region it may be as short as the second.
_SHORTEST, _EVER_SHORTEST = 10, 5


@inline
def _is_between_data(z: Real, cell: int, across: int) -> bool:
    """Whether a cell is NULL, with data on both sides."""
    before = z[cell - across]
    after = z[cell + across]
    return bool((z[cell] != z[cell]) & (before == before) & (after == after))


@inline
def _starts_seam(z: Real, cell: int, along: int, across: int, length: int) -> bool:
    count = 0
    while count < length and _is_between_data(z, cell + count * along, across):
        count += 1
    return count == length


@kernel
def _first_seam(tile: Tile, elevation: RealLayer) -> int:
    """The cell from which a seam runs down or across, or -1."""
    if min(tile.rows, tile.cols) > 1 and not has_block(tile, elevation):
        return -1
    dims = tile.dims
    z = padded(tile, elevation, False)
    down = max(_EVER_SHORTEST, min(_SHORTEST, dims.h))
    across = max(_EVER_SHORTEST, min(_SHORTEST, dims.w))
    is_gap = new_block(tile, np.uint8)
    gaps = new_block(tile, np.uint16)
    for cell in range(dims.first, dims.end):
        is_between = _is_between_data(z, cell, 1) | _is_between_data(z, cell, dims.stride)
        is_gap[cell] = is_between & (dims.where[cell] < HALO)
    for i in range(list_matches(is_gap, dims.first, dims.end, 1, gaps)):
        cell = wide(gaps[i])
        row, col = cell // dims.stride - 1, cell % dims.stride - 1
        if row + down <= dims.h and _starts_seam(z, cell, dims.stride, 1, down):
            return cell
        if col + across <= dims.w and _starts_seam(z, cell, 1, dims.stride, across):
            return cell
    return -1


def find_seam(work: Work, z: Layer) -> tuple[int, int] | None:
    """The row and column of a cell in any seam."""
    cells = work.run(_first_seam, z)
    starts = (work.tiling.locate(tile, cell) for tile, cell in enumerate(cells) if cell >= 0)
    return next(starts, None)


@kernel
def _bridge(dims: Dims, z: Real, whole: int, bridged: Real) -> None:
    """See `bridge`. Corners count only where two seams cross."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            height = np.float64(z[cell])
            is_crossing = True
            for k in (0, 2, 4, 6):
                is_crossing &= z[cell + step(k, dims.stride)] != z[cell + step(k, dims.stride)]
            for k in (0, 2, 1, 3):
                across = step(k, dims.stride)
                may_bridge = height != height and (is_crossing or k % 2 == 0)
                if may_bridge and _is_between_data(z, cell, across):
                    height = z[cell - across] / 2 + z[cell + across] / 2
                    height = np.floor(height) if whole else height
            bridged[cell] = height


def _bridged(z: Layer, whole: bool, tile: int) -> Array:
    block = z.full()
    _bridge(z.tiling.dims, z.padded(tile), whole, block)
    return block


def bridge(work: Work, z: Layer, whole: bool) -> Layer:
    """A new map, in which NULL between two opposite heights is their mean.

    That is rounded down if heights are `whole` numbers.
    """
    return work.keep(functools.partial(_bridged, z, whole), z.dtype, np.nan, halo=True)
