"""Small pictures of a run's maps, gathered as its tiles are written."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.geometry import Geometry, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at
from thalweg.native.types import F32, F64, I32, Array, Real
from thalweg.store.layer import Notes

#: The most pixels along a side.
SIDE = 900
#: A pixel has sums, and then maxima.
_Z, _CELLS, _HAND, _WET, _CUT, _FILL, _ORDER = range(_WIDTH := 7)


class _Maps(NamedTuple):
    z: Real
    change: Real
    hand: Real
    order: I32
    #: The area of a cell in each row.
    areas: F64


class _Pixels(NamedTuple):
    values: F32
    across: int
    #: The cells along a pixel's side, and those of the first pixel that precede the tile.
    factor: int
    top: int
    left: int


@kernel
def _pool(dims: Dims, maps: _Maps, pixels: _Pixels, totals: F64) -> None:
    """Add a tile to its pixels; `totals` are the areas cut and filled, and those volumes."""
    for row in range(dims.h):
        pixel = at(
            pixels.values, _WIDTH * pixels.across * ((pixels.top + row) // pixels.factor)
        )
        left, cuts, fills, cut, fill = pixels.factor - pixels.left, 0, 0, 0.0, 0.0
        for cell in row_cells(dims, row):
            z, change, hand = maps.z[cell], maps.change[cell], maps.hand[cell]
            if z == z:
                pixel[_Z], pixel[_CELLS] = pixel[_Z] + z, pixel[_CELLS] + np.float32(1)
                if hand == hand:
                    pixel[_HAND], pixel[_WET] = pixel[_HAND] + hand, pixel[_WET] + np.float32(1)
                pixel[_CUT], pixel[_FILL] = max(pixel[_CUT], -change), max(pixel[_FILL], change)
                pixel[_ORDER] = max(pixel[_ORDER], np.float32(maps.order[cell]))
                cuts, fills = cuts + (change < 0), fills + (change > 0)
                cut, fill = cut - min(change, 0.0), fill + max(change, 0.0)
            left -= 1
            if left == 0:
                pixel, left = at(pixel, _WIDTH), pixels.factor
        area = maps.areas[row]
        totals[0], totals[1] = totals[0] + area * cuts, totals[1] + area * fills
        totals[2], totals[3] = totals[2] + area * cut, totals[3] + area * fill


class Picture(NamedTuple):
    """Each pixel's mean height and HAND, its deepest cut and fill, and its highest order."""

    z: Array
    hand: Array
    cut: Array
    fill: Array
    order: Array
    #: The cells along a pixel's side.
    factor: int
    #: Of cuts and of fills, in square and in cubic metres.
    areas: Array
    volumes: Array


@dataclass(frozen=True)
class Overview:
    """Keeps each tile's pixels in notes, as a tile may be rendered anywhere."""

    tiling: Tiling
    geometry: Geometry
    pixels: Notes
    totals: Notes

    @property
    def _factor(self) -> int:
        return math.ceil(max(self.tiling.rows, self.tiling.cols) / SIDE)

    def _window(self, tile: int) -> tuple[slice, slice]:
        """The pixels of a tile, which may reach beyond the region."""
        (row, col), tiling, factor = self.tiling.origin(tile), self.tiling, self._factor
        return (
            slice(row // factor, (row + tiling.height - 1) // factor + 1),
            slice(col // factor, (col + tiling.width - 1) // factor + 1),
        )

    def add(self, tile: int, blocks: dict[str, Array]) -> None:
        """Take note of a tile's blocks."""
        tiling, (row, col), factor = self.tiling, self.tiling.origin(tile), self._factor
        values = np.zeros([*(s.stop - s.start for s in self._window(tile)), _WIDTH], np.float32)
        areas = measure(self.geometry, row, tiling.height).area * self.geometry.scale**2
        maps = _Maps(
            blocks["conditioned"], blocks["change"], blocks["hand"], blocks["strahler"], areas
        )
        pixels = _Pixels(values, values.shape[1], factor, row % factor, col % factor)
        _pool(tiling.dims, maps, pixels, totals := np.zeros(4))
        self.pixels.put(tile, values.ravel())
        self.totals.put(tile, totals)

    def picture(self) -> Picture:
        """All tiles in one."""
        tiling, totals = self.tiling, np.zeros(4)
        whole = np.zeros(
            [*(s.stop for s in self._window(tiling.tiles[-1])), _WIDTH], np.float32
        )
        for tile in tiling.tiles:
            held = whole[self._window(tile)]
            part = self.pixels.get(tile, last=True).reshape(held.shape)
            held[..., :_CUT] += part[..., :_CUT]
            np.maximum(held[..., _CUT:], part[..., _CUT:], out=held[..., _CUT:])
            totals += self.totals.get(tile, last=True)
        rows, cols = (-(-n // self._factor) for n in (tiling.rows, tiling.cols))
        z, cells, hand, wet, cut, fill, order = np.moveaxis(whole[:rows, :cols], 2, 0)
        with np.errstate(invalid="ignore"):
            return Picture(
                z / cells,
                hand / wet,
                cut.copy(),
                fill.copy(),
                order.astype(np.uint8),
                self._factor,
                totals[:2],
                totals[2:],
            )
