"""Cutting a region into tiles.

All tiles have one shape, and each is held as a `block`. Whatever lies beyond the region is
NULL.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from thalweg.grid.block import Dims, dims_of

#: The longest side of a tile. A block has at most 2**16 cells, so that an index in
#: it fits 16 bits and a kernel's arrays fit a core's own cache.
SIDE = 254


def _even_split(length: int, most: int) -> int:
    return -(-length // -(-length // most))


@dataclass(frozen=True)
class Tiling:
    """Tiles of `height` x `width` cells over `rows` x `cols`, numbered row by row."""

    rows: int
    cols: int
    height: int
    width: int

    @classmethod
    def of(cls, rows: int, cols: int) -> "Tiling":
        """The tiling of a region. It depends on nothing else, or sums would."""
        return cls(rows, cols, _even_split(rows, SIDE), _even_split(cols, SIDE))

    @cached_property
    def down(self) -> int:
        """The number of bands, which are rows of tiles."""
        return -(-self.rows // self.height)

    @cached_property
    def across(self) -> int:
        """The number of tiles in a band."""
        return -(-self.cols // self.width)

    @cached_property
    def tiles(self) -> range:
        """Every tile's number."""
        return range(self.down * self.across)

    @cached_property
    def block_shape(self) -> tuple[int, int]:
        """The shape of a tile with its halo."""
        return self.height + 2, self.width + 2

    @cached_property
    def block_size(self) -> int:
        """The number of cells in a tile with its halo."""
        return (self.height + 2) * (self.width + 2)

    @property
    def dims(self) -> Dims:
        """The same for kernels."""
        return dims_of(self.height, self.width, self.across)

    def origin(self, tile: int) -> tuple[int, int]:
        """The row and column of a tile's first cell."""
        band, place = divmod(tile, self.across)
        return band * self.height, place * self.width

    def window(self, tile: int) -> tuple[slice, slice]:
        """The part of the region that a tile covers."""
        row, col = self.origin(tile)
        return (
            slice(row, min(row + self.height, self.rows)),
            slice(col, min(col + self.width, self.cols)),
        )

    def inside(self, tile: int) -> tuple[slice, slice]:
        """The same cells as `window`, as a part of the tile's block."""
        row, col = self.origin(tile)
        return (
            slice(1, 1 + min(self.height, self.rows - row)),
            slice(1, 1 + min(self.width, self.cols - col)),
        )

    def locate(self, tile: Any, index: Any) -> tuple[Any, Any]:
        """The region's row and column of an index into a tile's block, or of arrays."""
        row, col = self.origin(tile)
        r, c = divmod(index, self.width + 2)
        return row + r - 1, col + c - 1

    def position(self, tile: Any, index: Any) -> Any:
        """The same cell's place in row-major order."""
        row, col = self.locate(tile, index)
        return row * self.cols + col

    def find(self, row: Any, col: Any) -> tuple[Any, Any]:
        """The tile and the index into its block of a cell of the region, or of arrays."""
        band, r = divmod(row, self.height)
        place, c = divmod(col, self.width)
        return band * self.across + place, (r + 1) * (self.width + 2) + c + 1

    def border_tiles(self) -> list[int]:
        """The tiles that lack a neighbour."""
        sides = [
            *range(0, len(self.tiles), self.across),
            *self.tiles[self.across - 1 :: self.across],
        ]
        return sorted({*self.tiles[: self.across], *self.tiles[-self.across :], *sides})
