"""Reading the direction maps of any tool."""

import functools
from typing import NamedTuple

import numpy as np

from thalweg.errors import CellError
from thalweg.flood.outlets import end_in_sinks
from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import NULL, OUT, SINK, UNSET, step
from thalweg.grid.formats import UNRESOLVED
from thalweg.grid.geometry import Geometry
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, lowest_bit, pick, wide
from thalweg.native.types import U8, U16, Array
from thalweg.route.slopes import (
    FAINT,
    GAIN,
    DirectionBlocks,
    Directions,
    Relief,
    lower_mask,
    steepest,
)
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, U8Layer, U16Layer
from thalweg.store.tile import Tile, blank_block, has_block, keep_block, new_block, padded
from thalweg.transfer.directions.recognise import SUMS_OR_MARKS, marks_are_sums, recognise
from thalweg.transfer.directions.values import BIAS, MapValues, decoder, load_values
from thalweg.transfer.source import Source


class _DirectionMap(NamedTuple):
    """A direction map, and the meaning of its values."""

    values: Layer
    #: The flow code of each held value; `UNSET` for a sum of directions.
    table: Array
    multiple: bool
    #: The held values other than 0 that are NULL.
    nulls: list[int]

    def padded(self, tile: int) -> Array:
        """A tile's held values with its halo, and 0 for every NULL."""
        block = self.values.padded(tile)
        for held in self.nulls:
            block = block * (block != held)
        return block


def _flow_codes(
    values: MapValues, source: Source, name: str, sums_allowed: bool
) -> dict[int, int]:
    """The flow codes of the values that are no sums; refuse what cannot be read."""
    known = values.readings(name)
    sums = set()
    if name == "power2":
        sums = {value for value in values.first.keys() - known.keys() if 0 < value < 256}
        either = SUMS_OR_MARKS & known.keys()
        # A map whose metadata names its format has no such marks.
        if either and (sums or source.format or (sums_allowed and marks_are_sums(values))):
            sums |= either
            known = {value: code for value, code in known.items() if value not in either}
    for value in sorted(values.first.keys() - known.keys(), key=values.first.__getitem__):
        if not (value in sums and sums_allowed):
            problem = (
                f"{source.name} is not a D8 map: the code {value} is a sum of several "
                "directions (MFD)"
                if value in sums
                else f"Unknown direction code {value} for the {name} format in {source.name}"
            )
            raise CellError(problem, *values.first[value])
    return known


def _read(work: Work, source: Source, format: str, sums_allowed: bool) -> _DirectionMap:
    values = load_values(work, source)
    name = format
    if format == "auto":
        name = source.format or recognise(values, source.name, sums_allowed, work.listener)
        clue = "metadata" if source.format else "values"
        work.listener.note(f"Direction format of {source.name}: {name}, by its {clue}")
    known = _flow_codes(values, source, name, sums_allowed)
    if any(known.get(value) == SINK for value in UNRESOLVED.get(name, ())):
        work.listener.warning(
            f"Negative values in {source.name} are read as sinks: "
            "r.fill.dir gives them to cells that it could not drain"
        )
    nulls = [value + BIAS for value, code in known.items() if code == NULL]
    return _DirectionMap(values.layer, decoder(known), len(known) < len(values.first), nulls)


@inline
def _missing(values: U16, cell: int, stride: int) -> int:
    mask = 0
    for k in range(8):
        mask |= (values[cell + step(k, stride)] == 0) << k
    return mask


@kernel
def _decode(
    tile: Tile, held: U16Layer, table: U8, sinks: U8Layer | None, kept: U8Layer
) -> None:
    """Look each value's flow code up, and mark those that point at NULL as leaving."""
    if not has_block(tile, held):
        return
    dims = tile.dims
    values = padded(tile, held, True)
    plain = new_block(tile, np.uint8)
    codes = blank_block(tile, kept)
    for cell in range(dims.size):
        plain[cell] = table[values[cell]]
    for cell in range(dims.first, dims.end):
        leaves = False
        for k in range(8):
            leaves |= (plain[cell] == k) & (plain[cell + step(k, dims.stride)] == NULL)
        codes[cell] = pick(leaves, np.uint8(plain[cell] + OUT), plain[cell])
    end_in_sinks(tile, sinks, codes)
    keep_block(tile, kept, codes)


def load_d8(work: Work, source: Source, format: str, sinks: Layer | None) -> Directions:
    """Read single directions. One that points at NULL or off the region leaves the data."""
    directions = Directions.new(work, spread=False)
    with work.phase("read", f"Reading {source.name}..."):
        read = _read(work, source, format, sums_allowed=False)
        work.run(_decode, read.values, read.table, sinks, directions.codes)
    return directions


@kernel
def _match(
    dims: Dims, values: U16, table: U8, multiple: int, relief: Relief, blocks: DirectionBlocks
) -> tuple[int, int]:
    """Fit given directions to a terrain.

    Returns a cell whose every direction climbs, or 0; and whether any slope is faint.
    """
    z = relief.z
    stride = dims.stride
    climbs = faint = 0
    for row in range(dims.h):
        distance = at(relief.distances, 8 * row)
        for cell in row_cells(dims, row):
            code = wide(table[values[cell]])
            mask = 0
            if code < OUT or code == UNSET:
                given = pick(code < OUT, 1 << code, values[cell] - BIAS)
                data = ~_missing(values, cell, stride)
                lower = lower_mask(z, cell, stride) & data
                level = 0
                for k in range(8):
                    level |= (z[cell + step(k, stride)] == z[cell]) << k
                mask = given & (lower if given & lower else level & data)
                if given & data == 0:
                    code = OUT + lowest_bit(given)
                else:
                    code, slope = steepest(z, cell, stride, distance, given & data, 1.0)
                    if abs(slope) < FAINT and given & data & ~level:
                        code = steepest(z, cell, stride, distance, given & data, GAIN)[0]
                        faint |= given & lower != 0
                    climbs = pick((mask == 0) & (climbs == 0), cell, climbs)
                    mask = pick((given & lower != 0) & (multiple == 0), lower, mask)
            blocks.codes[cell] = code
            blocks.masks[cell] = mask
    return climbs, faint


def _match_tile(
    read: _DirectionMap, elevation: Layer, geometry: Geometry, directions: Directions, tile: int
) -> bool:
    """Keep a tile's directions, and tell if any slope is faint."""
    tiling = elevation.tiling
    relief = Relief.of(elevation, geometry, tile)
    blocks = directions.empty()
    values = read.padded(tile) * ~np.isnan(relief.z)
    climbs, faint = _match(tiling.dims, values, read.table, read.multiple, relief, blocks)
    if climbs and directions.masks is not None:
        problem = "MFD needs the flooded elevation of the directions, but one leads uphill"
        raise CellError(problem, *tiling.locate(tile, climbs))
    directions.put(tile, blocks)
    return bool(faint)


def load_with_elevation(
    work: Work, source: Source, format: str, elevation: Layer, geometry: Geometry, spread: bool
) -> Directions:
    """Read single or multiple directions over the flooded terrain that they drain.

    A cell is NULL if it is in either map. If flow may `spread`, single directions
    on slopes widen to all lower neighbours (Arge et al. 2003, section 3.3).
    """
    directions = Directions.new(work, spread)
    with work.phase("read", f"Reading {source.name}..."):
        read = _read(work, source, format, sums_allowed=True)
        faint = work.each_tile(
            functools.partial(_match_tile, read, elevation, geometry, directions)
        )
    return directions._replace(faint=any(faint))
