"""Loading the values of a direction map, before they are given a meaning."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.errors import CellError
from thalweg.grid.d8 import NULL, UNSET
from thalweg.grid.formats import readings
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import local, pick
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Notes, Layer, Notes, U16Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, blank_block, keep, keep_block, values_of
from thalweg.transfer.source import Floats, Source, read_floats

#: A value is held as value + BIAS, with 0 for NULL.
BIAS = 512
_HELD = 2 * BIAS
#: While a tile is read, `_HELD` itself stands for a value that is no code.
_PLACES, _PAIRS = _HELD + 1, 2 * _HELD


class MapValues(NamedTuple):
    """What a direction map holds."""

    layer: Layer
    #: The row and column of one cell with each value.
    first: dict[int, tuple[int, int]]
    #: The values in each tile.
    by_tile: list[tuple[int, ...]]
    signed_bytes: bool

    def readings(self, name: str) -> dict[int, int]:
        """The flow code of each of these values that a format knows."""
        known = readings(name, self.signed_bytes)
        return {value: known[value] for value in self.first if value in known}


def decoder(known: dict[int, int]) -> Array:
    """A table from held value to flow code, with `UNSET` for what is not `known`."""
    table = np.full(_HELD, UNSET, np.uint8)
    table[0] = NULL
    for value, code in known.items():
        table[value + BIAS] = code
    return table


@kernel
def _keep_values(
    tile: Tile, given: Floats, least: float, layer: U16Layer, seen: F64Notes
) -> None:
    """Keep a tile's values, and list each with its first cell; or the first that is no code."""
    if given.void[tile.number]:
        keep(tile, seen, tile.number, local(1, np.float64), 0)
        return
    dims = tile.dims
    cells = values_of(tile, given.values)
    held = blank_block(tile, layer)
    first = given.nulls[0]
    second = given.nulls[1]
    count = 0
    for row in range(tile.rows):
        start = dims.first + row * dims.stride
        for cell in range(start, start + tile.cols):
            value = np.float64(cells[cell])
            whole = np.int32(pick(abs(value) < BIAS, value, 0.0))
            is_null = (value != value) | (value == first) | (value == second) | (value == least)
            biased = pick(whole == value, np.int32(whole + BIAS), np.int32(_HELD))
            held[cell] = pick(is_null, np.int32(0), biased)
    places = set_all(local(_PLACES, np.int32), _PLACES, 0)
    pairs = local(_PAIRS, np.float64)
    for cell in range(dims.end - 1, dims.first - 1, -1):
        places[held[cell]] = cell
    for code in range(_HELD if places[_HELD] else 1, _PLACES):
        if places[code]:
            pairs[count] = cells[places[code]]
            pairs[count + 1] = places[code]
            count += 2
    keep(tile, seen, tile.number, pairs, count)
    if count:
        keep_block(tile, layer, held)


class _Loader:
    """Keeps each tile's values, and gives where each of them first appears."""

    def __init__(self, source: Source, layer: Layer, seen: Notes, given: Floats) -> None:
        self._name = source.name
        self._dtype = source.dtype
        self._seen = seen
        # The library writes the least of a wide signed type for NULL.
        is_wide = source.dtype.kind == "i" and source.dtype.itemsize > 1
        least = float(np.iinfo(source.dtype).min) if is_wide else np.nan
        self._task = Task(layer.tiling, _keep_values, given, least, layer, seen)

    def _places(self, tile: int) -> dict[int, int]:
        pairs = self._seen.get(tile, last=True).reshape(-1, 2).tolist()
        for value, cell in pairs[:1]:
            if not (abs(value) < BIAS and value.is_integer()):
                problem = f"Unknown direction code {self._dtype.type(value)} in {self._name}"
                raise CellError(problem, *self._task.tiling.locate(tile, int(cell)))
        return {int(value): int(cell) for value, cell in pairs}

    def each(self, tiles: Sequence[int]) -> list[dict[int, int]]:
        self._task.each(tiles)
        return [self._places(tile) for tile in tiles]

    def __call__(self, tile: int) -> dict[int, int]:
        return self.each([tile])[0]


def load_values(work: Work, source: Source) -> MapValues:
    """Read a map of small whole numbers."""
    layer = work.layer(np.uint16, 0, halo=True)
    seen = work.notes(np.float64)
    by_tile = read_floats(work, source, functools.partial(_Loader, source, layer, seen))
    if not any(by_tile):
        work.listener.no_data(source.name)
    first: dict[int, tuple[int, int]] = {}
    for tile, places in enumerate(by_tile):
        for value in places.keys() - first.keys():
            first[value] = work.tiling.locate(tile, places[value])
    return MapValues(
        layer, first, [tuple(places) for places in by_tile], source.dtype == np.int8
    )
