"""Cells whose accumulation may be too small, as land beyond the data may drain to them."""

import functools

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.d8 import NULL, step
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, U8, Array
from thalweg.store.layer import Layer, Values


@kernel
def _beside_null(dims: Dims, codes: U8, marks: F64) -> None:
    """See `fringe`; `codes` has a halo."""
    for cell in range(dims.first, dims.end):
        beside = False
        for k in range(8):
            beside |= codes[cell + step(k, dims.stride)] == NULL
        marks[cell] = pick(beside, 1.0, 0.0)


def _fringe_block(codes: Layer, tile: int) -> Array:
    tiling = codes.tiling
    _beside_null(tiling.dims, codes.padded(tile), marks := np.zeros(tiling.block_shape))
    return marks


def fringe(codes: Layer) -> Values:
    """New blocks that are 1 on the region's border and beside NULL, and 0 elsewhere."""
    return functools.partial(_fringe_block, codes)
