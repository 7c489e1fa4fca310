"""Reading the direction maps of any tool."""

import functools
from dataclasses import dataclass

import numpy as np

from thalweg.errors import CellError, ThalwegError
from thalweg.flood.outlets import mark_sinks
from thalweg.grid.d8 import NULL, OUT, UNSET, step
from thalweg.grid.formats import FORMATS, meanings
from thalweg.grid.geometry import Geometry, measure
from thalweg.native.kernel import F64, I32, U8, U16, Array, Real, inline, kernel
from thalweg.native.primitives import at, lowest_bit, pick, wide
from thalweg.route.slopes import Directions, lower_mask, steepest
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.source import Reader, Source, read_tiles

# A map's values are held as value + _BIAS, with 0 for NULL, in a table of _VALUES.
_BIAS, _VALUES = 512, 1024


@dataclass(frozen=True)
class _Read:
    """A direction map, before its values are given a meaning."""

    values: Layer
    #: The flow code of each held value; `UNSET` for a sum of directions.
    table: Array
    multiple: bool


@kernel
def _first_places(values: U16, size: int, places: I32) -> None:
    for cell in range(size - 1, -1, -1):
        places[values[cell]] = cell


def _load(source: str, values: Layer, read: Reader, tile: int) -> dict[int, int]:
    """Keep a tile's values, and return where each first appears."""
    raw, null = read(tile)
    if raw.dtype.kind == "f":
        null = np.isnan(raw) if null is None else null | np.isnan(raw)
    if null is not None:
        raw = np.where(null, 0, raw)
    whole = raw.dtype.kind != "f" or (raw == np.rint(raw)).all()
    if not (whole and -_BIAS < float(raw.min()) <= float(raw.max()) < _BIAS):
        real = raw.astype(np.float64)
        r, c = np.argwhere((abs(real) >= _BIAS) | (real != np.rint(real)))[0].tolist()
        row, col = values.tiling.origin(tile)
        raise CellError(f"Unknown direction code {raw[r, c]} in {source}", row + r, col + c)
    block = values.full()
    core = block[values.tiling.inside(tile)]
    np.add(raw, np.int16(_BIAS), out=core, casting="unsafe")
    if null is not None:
        core[null] = 0
    values.put(tile, block)
    places = np.zeros(_VALUES, np.int32)
    _first_places(block, block.size, places)
    return {held - _BIAS: int(places[held]) for held in places.nonzero()[0].tolist() if held}


def _choose_format(source: Source, seen: set[int]) -> str:
    """The format that the metadata names, or else that explains the most values."""
    if source.format is not None:
        return source.format
    fits = [name for name in FORMATS if seen <= meanings(name).keys()]
    if len({tuple(meanings(name)[value] for value in seen) for name in fits}) > 1:
        raise ThalwegError(
            f"The direction format of {source.name} is ambiguous: its values fit "
            f"{' and '.join(fits)}. Say which with input_format="
        )
    if not fits and all(0 <= value <= 255 for value in seen):
        # Sums of directions are many, or else all outside the other formats' range.
        strays = min(len(seen - meanings(name).keys()) for name in FORMATS)
        if strays > 1:
            return "power2"
    return min(FORMATS, key=lambda name: len(seen - meanings(name).keys()))


def _read(work: Work, source: Source, name: str, sums_allowed: bool) -> _Read:
    values = work.layer(np.uint16, 0, halo=True)
    first: dict[int, tuple[int, int]] = {}
    task = functools.partial(_load, source.name, values)
    for tile, places in enumerate(read_tiles(work, source, task)):
        for value in places.keys() - first.keys():
            first[value] = work.tiling.locate(tile, places[value])
    if name == "auto":
        name = _choose_format(source, set(first))
    known = meanings(name)
    unknown = sorted(first.keys() - known.keys(), key=first.__getitem__)
    for value in unknown:
        is_sum = name == "power2" and 0 < value < 256
        if not (is_sum and sums_allowed):
            problem = (
                f"{source.name} is not a D8 map: the code {value} is a sum of several "
                "directions (MFD)"
                if is_sum
                else f"Unknown direction code {value} for the {name} format in {source.name}"
            )
            raise CellError(problem, *first[value])
    table = np.full(_VALUES, UNSET, np.uint8)
    table[0] = NULL
    for value, code in known.items():
        table[value + _BIAS] = code
    return _Read(values, table, bool(unknown))


@inline
def _missing(values: U16, cell: int, stride: int) -> int:
    mask = 0
    for k in range(8):
        mask |= (values[cell + step(k, stride)] == 0) << k
    return mask


@kernel
def _decode(values: U16, table: U8, h: int, w: int, codes: U8) -> None:
    stride = w + 2
    for cell in range(stride + 1, (h + 1) * stride - 1):
        codes[cell] = table[values[cell]]
    for cell in range(stride + 1, (h + 1) * stride - 1):
        code = codes[cell]
        leaves = False
        for k in range(8):
            leaves |= (code == k) & (values[cell + step(k, stride)] == 0)
        codes[cell] = code + OUT * leaves


def _decode_tile(read: _Read, sinks: Layer | None, codes: Layer, tile: int) -> None:
    tiling, block = codes.tiling, codes.empty()
    _decode(read.values.padded(tile, last=True), read.table, tiling.height, tiling.width, block)
    mark_sinks(sinks, tile, block)
    codes.put(tile, block)


def load_d8(work: Work, source: Source, format: str, sinks: Layer | None) -> Directions:
    """Read single directions. One that points at NULL or off the region leaves the data."""
    found = Directions.new(work, spread=False)
    with work.phase("read", f"Reading {source.name}...", passes=2):
        read = _read(work, source, format, sums_allowed=False)
        work.each_tile(functools.partial(_decode_tile, read, sinks, found.codes))
        read.values.drop()
    return found


@kernel
def _match(
    values: U16,
    table: U8,
    multiple: int,
    z: Real,
    distances: F64,
    h: int,
    w: int,
    codes: U8,
    masks: U8,
) -> int:
    """Return a cell whose every direction climbs, or 0."""
    stride = w + 2
    climbs = 0
    for row in range(h):
        for cell in range((row + 1) * stride + 1, (row + 2) * stride - 1):
            code, mask = wide(table[values[cell]]), 0
            if code < OUT or code == UNSET:
                given = pick(code < OUT, 1 << code, values[cell] - _BIAS)
                data = ~_missing(values, cell, stride)
                lower = lower_mask(z, cell, stride) & data
                level = 0
                for k in range(8):
                    level |= (z[cell + step(k, stride)] == z[cell]) << k
                mask = given & (lower if given & lower else level & data)
                if given & data == 0:
                    code = OUT + lowest_bit(given)
                else:
                    code = steepest(z, cell, stride, at(distances, 8 * row), given & data)
                    climbs = pick((mask == 0) & (climbs == 0), cell, climbs)
                    mask = pick((given & lower != 0) & (multiple == 0), lower, mask)
            codes[cell], masks[cell] = code, mask
    return climbs


def _match_tile(
    read: _Read, elevation: Layer, geometry: Geometry, found: Directions, tile: int
) -> None:
    tiling = elevation.tiling
    h, w = tiling.height, tiling.width
    z = elevation.padded(tile)
    values = read.values.padded(tile) * ~np.isnan(z)
    distances = measure(geometry, tiling.origin(tile)[0], h).distance
    codes, masks = found.codes.empty(), found.codes.empty()
    climbs = _match(values, read.table, read.multiple, z, distances, h, w, codes, masks)
    found.codes.put(tile, codes)
    if found.masks is not None:
        if climbs:
            problem = "MFD needs the flooded elevation of the directions, but one leads uphill"
            raise CellError(problem, *tiling.locate(tile, climbs))
        found.masks.put(tile, masks)


def load_with_elevation(
    work: Work, source: Source, format: str, elevation: Layer, geometry: Geometry, spread: bool
) -> Directions:
    """Read single or multiple directions over the flooded terrain that they drain.

    A cell is NULL if it is in either map. If flow may `spread`, single directions
    on slopes widen to all lower neighbours (Arge et al. 2003, section 3.3).
    """
    found = Directions.new(work, spread)
    with work.phase("read", f"Reading {source.name}...", passes=2):
        read = _read(work, source, format, sums_allowed=True)
        work.each_tile(functools.partial(_match_tile, read, elevation, geometry, found))
        read.values.drop()
    return found
