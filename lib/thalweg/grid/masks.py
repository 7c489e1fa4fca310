"""Blocks in which each cell has a mask of some of its neighbours."""

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.d8 import opposite, step, with_neighbour
from thalweg.native.kernel import inline
from thalweg.native.types import U8


@inline
def find_senders(dims: Dims, masks: U8, senders: U8) -> None:
    """Give each cell the mask of the neighbours that have it in theirs; `masks` has a halo."""
    for cell in range(dims.first, dims.end):
        mask = np.uint8(0)
        for k in range(8):
            sends = masks[cell + step(k, dims.stride)] & 1 << opposite(k)
            mask = with_neighbour(mask, k, sends)
        senders[cell] = mask
