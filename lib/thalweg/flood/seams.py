"""Seams: straight lines of NULL, one cell wide, as are left between tiles that do not meet."""

import functools

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import step
from thalweg.native.kernel import inline, kernel
from thalweg.native.types import Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: The cells in the shortest seam; in a narrow region it may be as short as the second.
_SHORTEST, _EVER = 10, 5


@inline
def _parts_data(z: Real, cell: int, across: int) -> bool:
    """Whether a cell is NULL, with data on both sides."""
    before, after = z[cell - across], z[cell + across]
    return bool(z[cell] != z[cell] and before == before and after == after)


@inline
def _starts_seam(z: Real, cell: int, along: int, across: int, length: int) -> bool:
    count = 0
    while count < length and _parts_data(z, cell + count * along, across):
        count += 1
    return count == length


@kernel
def _first_seam(dims: Dims, z: Real, down: int, across: int) -> int:
    """The cell from which a seam runs so many cells down or across, or -1."""
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if z[cell] != z[cell]:
                col = cell - (row + 1) * dims.stride - 1
                if row + down <= dims.h and _starts_seam(z, cell, dims.stride, 1, down):
                    return cell
                if col + across <= dims.w and _starts_seam(z, cell, 1, dims.stride, across):
                    return cell
    return -1


def _seam_in(z: Layer, tile: int) -> int:
    tiling = z.tiling
    down, across = (max(_EVER, min(_SHORTEST, side)) for side in (tiling.height, tiling.width))
    is_null = np.isnan(z.get(tile)[tiling.inside(tile)])
    is_mixed = is_null.any() and not (is_null.all() and min(is_null.shape) > 1)
    return _first_seam(tiling.dims, z.padded(tile), down, across) if is_mixed else -1


def find_seam(work: Work, z: Layer) -> tuple[int, int] | None:
    """The row and column of a cell in any seam. This takes one pass of progress."""
    cells = work.each_tile(functools.partial(_seam_in, z))
    found = (work.tiling.locate(tile, cell) for tile, cell in enumerate(cells) if cell >= 0)
    return next(found, None)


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
                if (
                    height != height
                    and (is_crossing or k % 2 == 0)
                    and _parts_data(z, cell, across)
                ):
                    height = z[cell - across] / 2 + z[cell + across] / 2
                    height = np.floor(height) if whole else height
            bridged[cell] = height


def _bridged(z: Layer, whole: bool, tile: int) -> Array:
    _bridge(z.tiling.dims, z.padded(tile), whole, block := z.full())
    return block


def bridge(work: Work, z: Layer, whole: bool) -> Layer:
    """A new map, in which NULL between two opposite heights is their mean.

    That is rounded down if heights are `whole` numbers. This takes one pass of progress.
    """
    return work.keep(functools.partial(_bridged, z, whole), z.dtype, np.nan, halo=True)
