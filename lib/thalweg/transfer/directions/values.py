"""Loading the values of a direction map, before they are given a meaning."""

import functools
from dataclasses import dataclass

import numpy as np

from thalweg.errors import CellError
from thalweg.grid.d8 import NULL, UNSET
from thalweg.grid.formats import readings
from thalweg.native.kernel import kernel
from thalweg.native.types import I32, U16, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.source import Reader, Source, read_tiles

#: A value is held as value + BIAS, with 0 for NULL.
BIAS = 512
_HELD = 2 * BIAS


@dataclass(frozen=True)
class MapValues:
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
def _first_places(values: U16, size: int, places: I32) -> None:
    """Give each held value the first cell that has it."""
    for cell in range(size - 1, -1, -1):
        places[values[cell]] = cell


def _with_own_nulls(raw: Array, null: Array | None) -> Array | None:
    """Add the NULL that the library writes: NaN, or the least of a wide signed type."""
    if raw.dtype.kind == "f":
        own = np.isnan(raw)
    elif raw.dtype.kind == "i" and raw.itemsize > 1 and raw.min() == np.iinfo(raw.dtype).min:
        own = raw == np.iinfo(raw.dtype).min
    else:
        return null
    return own if null is None else null | own


def _load(source: str, values: Layer, read: Reader, tile: int) -> dict[int, int]:
    """Keep a tile's values, and return where each first appears."""
    raw, null = read(tile)
    null = _with_own_nulls(raw, null)
    if null is not None:
        if null.all():
            return {}
        raw = np.where(null, 0, raw)
    whole = raw.dtype.kind != "f" or (raw == np.rint(raw)).all()
    if not (whole and -BIAS < float(raw.min()) <= float(raw.max()) < BIAS):
        real = raw.astype(np.float64)
        r, c = np.argwhere((abs(real) >= BIAS) | (real != np.rint(real)))[0].tolist()
        row, col = values.tiling.origin(tile)
        raise CellError(f"Unknown direction code {raw[r, c]} in {source}", row + r, col + c)
    block = values.full()
    core = block[values.tiling.inside(tile)]
    np.add(raw, np.int16(BIAS), out=core, casting="unsafe")
    if null is not None:
        core[null] = 0
    values.put(tile, block)
    places = np.zeros(_HELD, np.int32)
    _first_places(block, block.size, places)
    return {held - BIAS: int(places[held]) for held in places.nonzero()[0].tolist() if held}


def load_values(work: Work, source: Source) -> MapValues:
    """Read a map of small whole numbers. This takes one pass of progress."""
    layer = work.layer(np.uint16, 0, halo=True)
    found = read_tiles(work, source, functools.partial(_load, source.name, layer))
    first: dict[int, tuple[int, int]] = {}
    for tile, places in enumerate(found):
        for value in places.keys() - first.keys():
            first[value] = work.tiling.locate(tile, places[value])
    return MapValues(layer, first, [tuple(places) for places in found], source.dtype == np.int8)
