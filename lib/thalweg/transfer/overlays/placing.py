"""Finding the cell of another grid in which the centre of each of our cells lies.

Projecting every centre would take many times as long as reading the map. But over one tile a
projection is all but a cubic. So one is *fitted* at 16 points, and tried at 25 others. Four
times the worst miss is the tile's *margin*. A centre that the cubic puts within the margin of
an edge is *doubtful*, and is projected by itself. Mostly there is none; around a pole, all are.

Before: the two grids have passed `Alignment.check`.
After: each cell has a *key*, its row and column on the other grid in one float, or NaN if it
    lies outside. That is the cell which projecting its centre would give.
Cost: 41 projected points for each tile, and a few multiplications for each cell.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.grid.ground import TOLERANCE
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, exists, pick
from thalweg.native.types import F64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Notes, U16Notes
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import Tile, find_in_passing, keep, length, new_block
from thalweg.transfer.overlays.alignment import SIDE_BITS, Alignment

#: Across a tile, from -1 to 1: where the cubic is fitted, and where it then misses most.
_FITTED = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_TRIED = np.cos(np.pi * np.arange(5) / 4)
#: A fit is 4 x 4 factors of the powers for the row, as many for the column, and the margin.
_COLUMN, _MARGIN = 16, 32
#: With a wider margin, all cells are doubtful.
_WIDEST = 0.25
#: The tiles that are fitted at once.
_BATCH = 1024
_ROW = float(2**SIDE_BITS)


class _Axis(NamedTuple):
    """The other grid's rows, or its columns."""

    last: int
    #: Where the last one ends, and the first one comes again.
    end: float
    period: float


class _Placing(NamedTuple):
    down: _Axis
    across: _Axis
    fits: F64Notes
    #: A tile's doubtful cells, and their keys.
    doubtful: U16Notes
    settled: F64Notes


class Placed(NamedTuple):
    """The keys of all cells, and boxes of the other grid that hold them."""

    keys: Typed
    #: Lines of top, left, bottom and right.
    boxes: Array


def cells_of(keys: Array) -> tuple[Array, Array]:
    """The rows and the columns in some keys."""
    return np.divmod(keys.astype(np.int64), 2**SIDE_BITS)


@inline
def _index(place: float, axis: _Axis) -> int:
    """The row or the column at a place, which may be one period too far; or -1."""
    turned = pick(place >= axis.period, place - axis.period, place)
    is_inside = (turned >= 0) & (turned < axis.end)
    index = min(np.int32(pick(is_inside, turned, 0.0)), np.int32(axis.last))
    return pick(is_inside, index, np.int32(-1))


@inline
def _key(row_place: float, col_place: float, placing: _Placing) -> float:
    row = _index(row_place, placing.down)
    col = _index(col_place, placing.across)
    return pick((row < 0) | (col < 0), np.nan, np.float64(row) * _ROW + np.float64(col))


@inline
def _cubic(factors: tuple[float, float, float, float], t: float) -> float:
    return factors[0] + t * (factors[1] + t * (factors[2] + t * factors[3]))


@inline
def _along_row(fit: F64, down: float) -> tuple[float, float, float, float]:
    """The cubic across a tile, at some way down it."""
    return (
        _cubic((fit[0], fit[4], fit[8], fit[12]), down),
        _cubic((fit[1], fit[5], fit[9], fit[13]), down),
        _cubic((fit[2], fit[6], fit[10], fit[14]), down),
        _cubic((fit[3], fit[7], fit[11], fit[15]), down),
    )


@inline
def _spacing(count: int) -> float:
    """From one cell to the next, if the first is at -1 and the last at 1."""
    return 2 / max(1, count - 1)


@inline
def _is_near_edge(place: float, margin: float, axis: _Axis) -> bool:
    """Whether an edge lies within a margin, which is below a half."""
    return _index(place - margin, axis) != _index(place + margin, axis)


@inline
def _may_cross(factors: tuple[float, float, float, float], margin: float, axis: _Axis) -> bool:
    """Whether a cubic may come within a margin of an edge. On a coarse grid most do not."""
    reach = abs(factors[1]) + abs(factors[2]) + abs(factors[3]) + margin + TOLERANCE
    return reach >= 0.5 or _is_near_edge(factors[0], reach, axis)


@kernel
def _keys(tile: Tile, out: F64, placing: _Placing) -> None:
    """See `Placed.keys`."""
    set_all(out, tile.dims.size, np.nan)
    fit = find_in_passing(tile, placing.fits)
    spacing = _spacing(tile.cols)
    for row in range(tile.rows if exists(fit) else 0):
        down = row * _spacing(tile.rows) - 1
        for_row = _along_row(fit, down)
        for_col = _along_row(at(fit, _COLUMN), down)
        keys = at(out, tile.dims.first + row * tile.dims.stride)
        if _may_cross(for_row, 0.0, placing.down) or _may_cross(for_col, 0.0, placing.across):
            for col in range(tile.cols):
                across = np.int32(col) * spacing - 1
                keys[col] = _key(_cubic(for_row, across), _cubic(for_col, across), placing)
        else:
            set_all(keys, tile.cols, _key(for_row[0], for_col[0], placing))
    settled = find_in_passing(tile, placing.settled)
    if exists(settled):
        cells = find_in_passing(tile, placing.doubtful)
        for i in range(length(cells)):
            out[cells[i]] = settled[i]


@kernel
def _list_doubtful(tile: Tile, placing: _Placing) -> int:
    """Keep the doubtful cells of a tile that has a fit, and count them."""
    fit = find_in_passing(tile, placing.fits)
    if not exists(fit):
        return 0
    margin = fit[_MARGIN]
    marks = set_all(new_block(tile, np.uint8), tile.dims.size, 0)
    spacing = _spacing(tile.cols)
    for row in range(tile.rows):
        down = row * _spacing(tile.rows) - 1
        for_row = _along_row(fit, down)
        for_col = _along_row(at(fit, _COLUMN), down)
        is_doubtful = at(marks, tile.dims.first + row * tile.dims.stride)
        crosses_rows = _may_cross(for_row, margin, placing.down)
        crosses_cols = _may_cross(for_col, margin, placing.across)
        for col in range(tile.cols if crosses_rows or crosses_cols or margin > _WIDEST else 0):
            across = np.int32(col) * spacing - 1
            in_row = _is_near_edge(_cubic(for_row, across), margin, placing.down)
            in_col = _is_near_edge(_cubic(for_col, across), margin, placing.across)
            is_doubtful[col] = in_row | in_col | (margin > _WIDEST)
    cells = new_block(tile, np.uint16)
    count = list_matches(marks, 0, tile.dims.size, 1, cells)
    if count:
        keep(tile, placing.doubtful, tile.number, cells, count)
    return count


@kernel
def _keys_at(placing: _Placing, rows: F64, cols: F64, count: int, keys: F64) -> None:
    """The keys at `count` places."""
    for i in range(count):
        keys[i] = _key(rows[i], cols[i], placing)


def _lattice(alignment: Alignment, tiling: Tiling, tiles: Array, points: Array) -> Array:
    """The places of some points across and down each tile; by axis, tile, row and column."""
    tops, lefts = tiling.origin(tiles)  # type: ignore[arg-type]
    heights = np.minimum(tiling.height, tiling.rows - tops)
    widths = np.minimum(tiling.width, tiling.cols - lefts)
    rows = np.c_[tops] + np.c_[heights - 1] * (points + 1) / 2
    cols = np.c_[lefts] + np.c_[widths - 1] * (points + 1) / 2
    return alignment.places(*np.broadcast_arrays(rows[:, :, None], cols[:, None, :]))


def _cubics(alignment: Alignment, tiling: Tiling, tiles: Array) -> tuple[Array, Array]:
    """The factors by axis, tile and the two powers; and each tile's margin.

    The margin is infinite if some of a tile has no place, and NaN if none of it has.
    """
    fitted = _lattice(alignment, tiling, tiles, _FITTED)
    inverse = np.linalg.inv(np.vander(_FITTED, increasing=True))
    if not alignment.is_projected:
        return inverse @ fitted @ inverse.T, np.zeros(tiles.size)
    tried = _lattice(alignment, tiling, tiles, _TRIED)
    if math.isfinite(period := alignment.period):  # No tile may jump at 180 degrees.
        middle = tried[1, :, 2:3, 2:3].copy()
        for cols in (fitted[1], tried[1]):
            cols -= period * np.nan_to_num(np.rint((cols - middle) / period))
    factors = inverse @ fitted @ inverse.T
    powers = np.vander(_TRIED, 4, increasing=True)
    margins = 4 * abs(powers @ factors @ powers.T - tried).max(axis=(0, 2, 3))
    has_place = ~(np.isnan(tried).all(axis=(0, 2, 3)) & np.isnan(fitted).all(axis=(0, 2, 3)))
    margins[np.isnan(margins) & has_place] = np.inf
    return np.nan_to_num(factors), margins


def _fit(alignment: Alignment, tiling: Tiling, placing: _Placing, tiles: Array) -> Array:
    """Keep the fits of those tiles that may meet the other grid, and return their boxes."""
    factors, margins = _cubics(alignment, tiling, tiles)
    middles = factors[:, :, 0, 0]
    reach = abs(factors).sum(axis=(2, 3)) - abs(middles) + margins + TOLERANCE
    is_close = margins <= _WIDEST
    shifts = [0.0]
    period = alignment.period
    if math.isfinite(period):  # A tile starts in the first turn of the globe.
        wests = middles[1] - np.where(is_close, reach[1], 0)
        middles[1] -= period * np.floor(wests / period)
        shifts = [-period, 0.0, period]
    # By turn, tile and axis.
    centres = np.array([middles.T + np.array([0, shift]) for shift in shifts])
    firsts = np.clip(np.floor(centres - reach.T), 0, alignment.other.shape)
    ends = np.clip(np.floor(centres + reach.T) + 1, 0, alignment.other.shape)
    meets = (firsts < ends).all(axis=2)
    boxes = np.concatenate([firsts, ends], axis=2)
    fits = np.column_stack([*factors.reshape(2, -1, _COLUMN), margins])
    for i in np.flatnonzero(meets.any(axis=0)):
        placing.fits.put(int(tiles[i]), fits[i])
    return boxes[meets & is_close].astype(np.int64)


def _settle(alignment: Alignment, tiling: Tiling, placing: _Placing, tile: int) -> Array:
    """Project a tile's doubtful cells, and keep their keys. Returns their box, if any."""
    cells = placing.doubtful.get(tile).astype(np.int64)
    rows, cols = alignment.places(*tiling.locate(tile, cells))
    if math.isfinite(alignment.period):
        cols %= alignment.period
    keys = np.empty(cells.size)
    _keys_at(placing, rows, cols, keys.size, keys)
    placing.settled.put(tile, keys)
    rows, cols = cells_of(keys[keys == keys])
    if not rows.size:
        return np.empty((0, 4), np.int64)
    return np.array([[rows.min(), cols.min(), rows.max() + 1, cols.max() + 1]])


def place(work: Work, alignment: Alignment, tiles: Sequence[int]) -> Placed:
    """The keys of the cells of some tiles. All other cells have none."""
    tiling = work.tiling
    rows, cols = alignment.other.shape
    period = alignment.period
    # Rounded coordinates must leave no gap in a grid that goes round the globe.
    end = period if 0 < period - cols < TOLERANCE else cols
    placing = _Placing(
        _Axis(rows - 1, rows, math.inf),
        _Axis(cols - 1, end, period),
        work.notes(np.float64),
        work.notes(np.uint16),
        work.notes(np.float64),
    )
    batches = [np.array(tiles[i : i + _BATCH]) for i in range(0, len(tiles), _BATCH)]
    boxes = [np.empty((0, 4), np.int64)]
    boxes += work.gather(functools.partial(_fit, alignment, tiling, placing), batches, 1)
    if alignment.is_projected and tiles:
        counts = work.gather(Task(tiling, _list_doubtful, placing), tiles)
        unsure = [tile for tile, count in zip(tiles, counts, strict=True) if count]
        boxes += work.gather(functools.partial(_settle, alignment, tiling, placing), unsure)
    return Placed(Computed(tiling, np.float64, _keys, placing), np.concatenate(boxes))
