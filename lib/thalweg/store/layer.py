"""Maps and per-tile notes in the block store."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.store.blocks import Store

#: From a tile to its block of some map. Layers' `get` is one, and so is anything computed.
Values = Callable[[int], Array]


class Notes:
    """A flat array of any length for each tile."""

    def __init__(self, store: Store, name: str, dtype: Any) -> None:
        self.store = store
        self.name = name
        self.dtype = np.dtype(dtype)

    def put(self, tile: int, array: Array) -> None:
        """Keep an array, which the caller must not change afterwards."""
        self.store.put((self.name, tile), array)

    def extend(self, tile: int, array: Array) -> None:
        """Add to the end of a tile's array."""
        earlier = self.find(tile, last=True)
        self.put(tile, array if earlier is None else np.concatenate([earlier, array]))

    def find(self, tile: int, last: bool = False) -> Array | None:
        """A tile's array, if it has one. It is read-only unless this is its `last` use."""
        return self.store.get((self.name, tile), self.dtype, last)

    def get(self, tile: int, last: bool = False) -> Array:
        """Like `find`, for a tile that is known to have an array."""
        array = self.find(tile, last)
        assert array is not None, f"{self.name} has no tile {tile}"
        return array

    def drop(self) -> None:
        """Free the memory and disk of every tile."""
        self.store.drop(self.name)


class Layer(Notes):
    """A map, as a block for each tile.

    Cells beyond the region, and tiles that were never put, hold `blank`. With
    `halo`, each tile's rim is also kept apart, so that filling in a halo does not
    load eight neighbours.
    """

    def __init__(
        self, store: Store, name: str, tiling: Tiling, dtype: Any, blank: Any, halo: bool
    ) -> None:
        super().__init__(store, name, dtype)
        self.tiling = tiling
        self.blank = blank
        self.rims = Notes(store, name + "-rim", dtype) if halo else None

    def empty(self) -> Array:
        """A new block with no values yet."""
        return np.empty(self.tiling.block_shape, self.dtype)

    def full(self) -> Array:
        """A new block of `blank`."""
        return np.full(self.tiling.block_shape, self.blank, self.dtype)

    def put(self, tile: int, array: Array) -> None:
        super().put(tile, array)
        self.put_rim(tile, array)

    def put_rim(self, tile: int, array: Array) -> None:
        """Keep what the neighbours' halos need of a block."""
        if self.rims is not None:
            sides = array[1, 1:-1], array[-2, 1:-1], array[1:-1, 1], array[1:-1, -2]
            self.rims.put(tile, np.concatenate(sides))

    def find(self, tile: int, last: bool = False) -> Array | None:
        array = super().find(tile, last)
        return None if array is None else array.reshape(self.tiling.block_shape)

    def get(self, tile: int, last: bool = False) -> Array:
        """A tile's block; its halo holds nothing in particular."""
        block = self.find(tile, last)
        return self.full() if block is None else block

    def read(self, rows: slice, cols: slice) -> Array:
        """A new array of any window, which is `blank` beyond the region."""
        tiling = self.tiling
        h, w = tiling.height, tiling.width
        found = np.full(
            (rows.stop - rows.start, cols.stop - cols.start), self.blank, self.dtype
        )
        for tile in tiling.covering(rows, cols):
            if (block := self.find(tile)) is not None:
                row, col = tiling.origin(tile)
                top, bottom = max(row, rows.start), min(row + h, rows.stop, tiling.rows)
                left, right = max(col, cols.start), min(col + w, cols.stop, tiling.cols)
                part = block[top - row + 1 : bottom - row + 1, left - col + 1 : right - col + 1]
                found[top - rows.start :, left - cols.start :][: len(part), : right - left] = (
                    part
                )
        return found

    def padded(self, tile: int, last: bool = False) -> Array:
        """A tile's block with its halo filled in."""
        return self.fill_halo(tile, self.get(tile, last))

    def fill_halo(self, tile: int, block: Array) -> Array:
        """Copy the neighbours' rims into a block's halo."""
        assert self.rims is not None
        return fill_halo(self.tiling, self.rims, tile, block, self.blank)

    def drop(self) -> None:
        super().drop()
        if self.rims is not None:
            self.rims.drop()


@functools.lru_cache(maxsize=4)
def _halo_places(rows: int, cols: int) -> tuple[tuple[Any, Any], ...]:
    """Where each neighbour goes in a block, and where it is in its own rim."""
    core, h, w = slice(1, -1), rows - 2, cols - 2
    return (
        ((core, -1), slice(2 * w, 2 * w + h)),
        ((-1, -1), 0),
        ((-1, core), slice(0, w)),
        ((-1, 0), w - 1),
        ((core, 0), slice(2 * w + h, None)),
        ((0, 0), 2 * w - 1),
        ((0, core), slice(w, 2 * w)),
        ((0, -1), w),
    )


def fill_halo(tiling: Tiling, rims: Notes, tile: int, block: Array, blank: Any) -> Array:
    """Fill a block's halo from its neighbours' rims, listed as in `grid.block`."""
    found = rims.store.get_each(rims.name, tiling.neighbours(tile), rims.dtype)
    for rim, (target, source) in zip(found, _halo_places(*block.shape), strict=True):
        block[target] = blank if rim is None else rim[source]
    return block
