"""Small pictures of a run's maps, gathered as its tiles are written."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.geometry import Geometry, Rows
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, pick
from thalweg.native.types import F32, F64, I32, Array, Real
from thalweg.store.layer import F32Notes, F64Notes, Notes, Values
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, keep, new_array, values_of
from thalweg.store.values import F64Values, I32Values, RealValues, by_row, typed

#: The most pixels along a side.
SIDE = 900
#: A pixel has sums, and then maxima.
_Z, _CELLS, _HAND, _WET, _CUT, _FILL, _ORDER = range(_WIDTH := 7)


class _Maps(NamedTuple):
    z: RealValues
    change: RealValues
    hand: RealValues
    order: I32Values
    #: The area of a cell in each row.
    areas: F64Values


@inline
def _pixels_along(first: int, count: int, factor: int) -> int:
    return (first + count - 1) // factor + 1 - first // factor


@inline
def _fold(columns: F32, width: int, factor: int, left: int, pixels: F32) -> None:
    """Combine the columns' values into a row of pixels, of whose first `left` cells precede."""
    for kind in range(_WIDTH):
        pixel, until = kind, factor - left
        for col in range(width):
            value = columns[kind * width + col]
            pixels[pixel] = pixels[pixel] + value if kind < _CUT else max(pixels[pixel], value)
            until -= 1
            if until == 0:
                pixel, until = pixel + _WIDTH, factor
    set_all(columns, _WIDTH * width, 0)


@inline
def _add_row(z: Real, change: Real, hand: Real, order: I32, width: int, columns: F32) -> None:
    """Add a row of cells to the values of their columns, a kind at a time so that it vectorises."""
    zero, one = np.float32(0), np.float32(1)
    for given, kind in ((z, _Z), (hand, _HAND)):
        sums, counts = at(columns, kind * width), at(columns, (kind + 1) * width)
        for col in range(width):
            sums[col] += pick(given[col] == given[col], np.float32(given[col]), zero)
            counts[col] += pick(given[col] == given[col], one, zero)
    cuts, fills = at(columns, _CUT * width), at(columns, _FILL * width)
    for col in range(width):
        amount = np.float32(change[col])
        cuts[col] = pick(-amount > cuts[col], -amount, cuts[col])
        fills[col] = pick(amount > fills[col], amount, fills[col])
    orders = at(columns, _ORDER * width)
    for col in range(width):
        orders[col] = pick(
            np.float32(order[col]) > orders[col], np.float32(order[col]), orders[col]
        )


@inline
def _add_earth(change: Real, area: float, width: int, earth: F64) -> None:
    """Add to each column's areas that are cut and filled, and to those volumes."""
    for sign, kind in ((-1.0, 0), (1.0, 1)):
        areas, volumes = at(earth, kind * width), at(earth, (kind + 2) * width)
        for col in range(width):
            depth = sign * change[col]
            areas[col] += pick(depth > 0, area, 0.0)
            volumes[col] += pick(depth > 0, area * depth, 0.0)


@kernel
def _pool(tile: Tile, maps: _Maps, factor: int, kept: F32Notes, totals: F64Notes) -> None:
    """Keep a tile's pixels of `factor` cells a side, and the totals of `_add_earth`."""
    z, change, hand = (
        values_of(tile, maps.z),
        values_of(tile, maps.change),
        values_of(tile, maps.hand),
    )
    order, areas, h, w = (
        values_of(tile, maps.order),
        values_of(tile, maps.areas),
        tile.dims.h,
        tile.dims.w,
    )
    across = _WIDTH * _pixels_along(tile.col, w, factor)
    size = across * _pixels_along(tile.row, h, factor)
    pixels = set_all(new_array(tile, size, np.float32), size, 0)
    columns = set_all(new_array(tile, _WIDTH * w, np.float32), _WIDTH * w, 0)
    earth = set_all(new_array(tile, 4 * w, np.float64), 4 * w, 0)
    for row in range(h):
        cell = tile.dims.first + row * tile.dims.stride
        _add_row(at(z, cell), at(change, cell), at(hand, cell), at(order, cell), w, columns)
        _add_earth(at(change, cell), areas[row], w, earth)
        if row == h - 1 or (tile.row + row + 1) % factor == 0:
            line = (tile.row + row) // factor - tile.row // factor
            _fold(columns, w, factor, tile.col % factor, at(pixels, line * across))
    sums = set_all(new_array(tile, 4, np.float64), 4, 0)
    for i in range(4 * w):
        sums[i // w] += earth[i]
    keep(tile, kept, tile.number, pixels, size)
    keep(tile, totals, tile.number, sums, 4)


def _square_meters(scale: float, rows: Rows) -> Array:
    return rows.area * scale**2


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

    def watcher(self, blocks: Mapping[str, Values]) -> Task[None]:
        """A task that takes note of a tile's blocks of the run's maps."""
        tiling, z = self.tiling, typed(self.tiling, blocks["conditioned"])
        change, hand = (typed(tiling, blocks[name], z.dtype) for name in ("change", "hand"))
        areas = by_row(
            tiling, self.geometry, functools.partial(_square_meters, self.geometry.scale)
        )
        maps = _Maps(z, change, hand, typed(tiling, blocks["strahler"], np.int32), areas)
        return Task(tiling, _pool, maps, self._factor, self.pixels, self.totals)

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
