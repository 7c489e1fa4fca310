"""The rims of a map's blocks, and the halos that are filled from them, in any type."""

from collections.abc import Callable

import numpy as np

from thalweg.grid.block import halo_start
from thalweg.grid.d8 import col_step, row_step
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import array_at, item_size
from thalweg.native.types import Array
from thalweg.store.buffers import release
from thalweg.store.caching import AGAIN, find, keep
from thalweg.store.index import Family, allocate


@inline
def _typed(step: Callable[..., None], family: Family, block: int, number: int) -> None:
    """Take a step with a block as an array of integers as wide as its values."""
    if family.item == 8:
        step(family, array_at(block, np.int64), number)
    elif family.item == 4:
        step(family, array_at(block, np.int32), number)
    elif family.item == 2:
        step(family, array_at(block, np.uint16), number)
    else:
        step(family, array_at(block, np.uint8), number)


@inline
def _blank(family: Family, block: Array, count: int) -> None:
    set_all(block, count, family.blank)


@outline
def make_blank(family: Family, block: int) -> None:
    """Give a whole block the blank value."""
    _typed(_blank, family, block, (family.height + 2) * (family.width + 2))


@inline
def _list_rim(rims: Family, block: Array, buffer: int) -> None:
    h = rims.height
    w = rims.width
    rim = array_at(buffer, block)
    for col in range(w):
        rim[col] = block[w + 3 + col]
        rim[w + col] = block[h * (w + 2) + 1 + col]
    for row in range(h):
        first = (row + 1) * (w + 2) + 1
        rim[2 * w + row] = block[first]
        rim[2 * w + h + row] = block[first + w - 1]


@outline
def keep_rim(rims: Family, tile: int, block: int) -> None:
    """Keep what the neighbours' halos need of a block, listed as in `grid.block`."""
    length = 2 * (rims.height + rims.width) * rims.item
    rim = allocate(rims, length, False)
    _typed(_list_rim, rims, block, rim)
    keep(rims, tile, rim, length, AGAIN)
    release(rims.cache.c, rim)


@inline
def _fill_halo(rims: Family, block: Array, tile: int) -> None:
    h = rims.height
    w = rims.width
    stride = rims.width + 2
    blank = rims.blank
    for k in range(8):
        down = row_step(k)
        right = col_step(k)
        buffer = 0
        band = tile // rims.across + down
        place = tile % rims.across + right
        if 0 <= band < rims.down and 0 <= place < rims.across:
            buffer = find(rims, band * rims.across + place, AGAIN, True)
        cell = halo_start(h, w, down, right)
        if down == 0:
            first = 2 * w + h * (right < 0)
            count = h
            apart = stride
        else:
            first = w * (down < 0) + (w - 1) * (right < 0)
            count = 1 if right else w
            apart = 1
        rim = array_at(buffer + first * item_size(block), block)
        for i in range(count):
            block[cell + i * apart] = np.int64(rim[i]) if buffer else blank
        release(rims.cache.c, buffer)


@outline
def fill_halo(rims: Family, tile: int, block: int) -> None:
    """Copy the neighbours' rims into a block's halo. Those that have none are blank."""
    _typed(_fill_halo, rims, block, tile)
