"""The cells at which paths stop, with a value for each, as a list for each tile.

Stops are mostly streams or gauges, and so a few per cent of the cells. Once they are listed,
the maps that they came from are neither kept nor computed again.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO
from thalweg.grid.d8 import NULL, OUT
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import exists
from thalweg.native.types import U8, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Notes, Layer, U8Layer, U16Notes
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, find, keep, length, new_array, new_block, values_of
from thalweg.store.values import RealValues, U8Values


class _Lists(NamedTuple):
    cells: U16Notes
    values: F64Notes


@kernel
def _list(
    tile: Tile, layer: U8Layer, stop: U8Values | None, own: RealValues, lists: _Lists
) -> int:
    """Keep a tile's stops that are on the terrain, and count their infinite values."""
    dims = tile.dims
    codes = block(tile, layer, False)
    marks = values_of(tile, stop) if exists(stop) else codes
    least = np.uint8(1 if exists(stop) else OUT)
    is_stop = new_block(tile, np.uint8)
    for cell in range(dims.size):
        is_data = (codes[cell] != NULL) & (dims.where[cell] < HALO)
        is_stop[cell] = (marks[cell] >= least) & is_data
    cells = new_block(tile, np.uint16)
    count = list_matches(is_stop, 0, dims.size, 1, cells)
    if count == 0:
        return 0
    everywhere = values_of(tile, own)
    values = new_array(tile, count, np.float64)
    infinite = 0
    for i in range(count):
        values[i] = everywhere[cells[i]]
        infinite += abs(values[i]) == np.inf
    keep(tile, lists.cells, tile.number, cells, count)
    keep(tile, lists.values, tile.number, values, count)
    return infinite


@kernel
def _marks(tile: Tile, out: U8, lists: _Lists) -> None:
    """See `Stops.marks`."""
    cells = find(tile, lists.cells, tile.number, False)
    set_all(out, tile.dims.size, 0)
    for i in range(length(cells) if exists(cells) else 0):
        out[cells[i]] = 1


@kernel
def _values(tile: Tile, out: Real, lists: _Lists) -> None:
    """See `Stops.values`."""
    cells = find(tile, lists.cells, tile.number, False)
    values = find(tile, lists.values, tile.number, False)
    set_all(out, tile.dims.size, np.nan)
    for i in range(length(cells) if exists(cells) else 0):
        out[cells[i]] = values[i]


class Stops(NamedTuple):
    """A map that marks the stops, and one that has their values and is NULL elsewhere."""

    #: None if they are the ends of the paths anyway.
    marks: Typed | None
    values: Typed
    #: Whether any of those values is infinite.
    has_infinity: bool


def list_stops(work: Work, codes: Layer, stop: Typed | None, own: Typed) -> Stops:
    """The cells that `stop` marks, or else the ends of paths, with the floats of `own`."""
    lists = _Lists(work.notes(np.uint16), work.notes(np.float64))
    infinite = work.run(_list, codes, stop, own, lists)
    marks = None if stop is None else Computed(work.tiling, np.bool_, _marks, lists)
    return Stops(marks, Computed(work.tiling, own.dtype, _values, lists), any(infinite))
