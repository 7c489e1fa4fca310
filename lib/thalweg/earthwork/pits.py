"""Pits: connected cells of one height that have no lower neighbour and no way out."""

import functools
from dataclasses import dataclass

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import Levels
from thalweg.grid.block import HALO, Dims, row_cells
from thalweg.grid.d8 import UNSET, step
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import I64, U8, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes

#: The kinds of cell: any other, one in a pit, an edge cell or real sink.
PLAIN, PIT, OUTLET = range(3)
#: The name of every flat that drains.
_DRAINS = -1.0


@kernel
def _raise_spikes(dims: Dims, z: Real, outlets: U8, raised: Real) -> None:
    """Raise each cell that is no outlet to its lowest neighbour, if it is below that."""
    for cell in range(dims.first, dims.end):
        least = z[cell + 1]
        for k in range(1, 8):
            other = z[cell + step(k, dims.stride)]
            least = pick((other < least) | (least != least), other, least)
        raised[cell] = pick((least > z[cell]) & (outlets[cell] == UNSET), least, z[cell])


def _without_spikes(z: Layer, outlets: Layer, tile: int) -> Array:
    _raise_spikes(z.tiling.dims, z.padded(tile), outlets.get(tile), raised := z.full())
    return raised


@kernel
def _classify(dims: Dims, z: Real, outlets: U8, kinds: U8) -> None:
    """Mark outlets, and as `PIT` all other data with no lower neighbour."""
    for cell in range(dims.first, dims.end):
        falls = z[cell] != z[cell]
        for k in range(8):
            falls |= z[cell + step(k, dims.stride)] < z[cell]
        kind = pick(falls, np.uint8(PLAIN), np.uint8(PIT))
        kinds[cell] = pick(outlets[cell] < UNSET, np.uint8(OUTLET), kind)


def _kinds(z: Layer, outlets: Layer, tile: int) -> Array:
    kinds = np.zeros(z.tiling.block_shape, np.uint8)
    _classify(z.tiling.dims, z.padded(tile), outlets.get(tile), kinds)
    return kinds


@kernel
def _survey(dims: Dims, z: Real, kinds: U8, found: I64) -> int:
    """For each `PIT` cell list it, and whether it has a neighbour of these kinds; count them.

    They are: a level one that drains, a higher one, and a level one in another tile.
    """
    count = 0
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if kinds[cell] == PIT:
                spills = shore = shared = False
                for k in range(8):
                    other = cell + step(k, dims.stride)
                    spills |= (z[other] == z[cell]) & (kinds[other] != PIT)
                    shore |= z[other] > z[cell]
                    shared |= (z[other] == z[cell]) & (dims.where[other] >= HALO)
                found[4 * count], found[4 * count + 1] = cell, spills
                found[4 * count + 2], found[4 * count + 3] = shore, shared
                count += 1
    return count


def _surveyed(z: Layer, kinds: Layer, tile: int) -> Array:
    dims = z.tiling.dims
    found = np.empty((dims.size, 4), np.int64)
    return found[: _survey(dims, z.padded(tile), kinds.padded(tile), found)].T


def _members(kinds: Layer, tile: int) -> list[tuple[Array, int]]:
    return [(kinds.padded(tile) == PIT, 8)]


def _names(
    z: Layer, kinds: Layer, surveys: Notes, tile: int, firsts: Array
) -> tuple[Array, Array]:
    found = _surveyed(z, kinds, tile)
    surveys.put(tile, found.astype(np.uint16).ravel())
    spills = found[0, found[1] != 0]
    firsts, names = components.first_cells(z.tiling, tile, firsts)
    return np.r_[firsts, spills], np.r_[names, np.full(spills.size, _DRAINS)]


@dataclass(frozen=True)
class Pits:
    """A terrain without spikes, the kind of each cell, and each tile's pits."""

    z: Layer
    kinds: Layer
    #: The cells that have a higher neighbour, by pit; their pits' names; and whether
    #: those lie in other tiles too.
    shores: Notes


def _list_shores(levels: Levels, surveys: Notes, lows: Layer, pits: Pits, tile: int) -> None:
    cells, _, shore, shared = surveys.get(tile, last=True).reshape(4, -1).astype(np.int64)
    labels, known = levels.take(tile)
    names, kinds = known.take(labels.take(cells)).astype(np.int64), lows.get(tile).copy()
    kinds.put(cells[names < 0], PLAIN)
    pits.kinds.put(tile, kinds)
    chosen = np.flatnonzero((names >= 0) & (shore != 0))
    chosen = chosen[np.argsort(names[chosen], kind="stable")]
    spans = np.isin(names[chosen], names[shared != 0], kind="sort")
    pits.shores.put(tile, np.r_[cells[chosen], names[chosen], spans])


def find_pits(work: Work, z: Layer, outlets: Layer) -> Pits:
    """Fill the pits of one cell, and find all others. This takes four passes of progress."""
    z = work.keep(functools.partial(_without_spikes, z, outlets), z.dtype, np.nan, halo=True)
    lows = work.keep(functools.partial(_kinds, z, outlets), np.uint8, PLAIN, halo=True)
    surveys, pits = (
        work.notes(np.uint16),
        Pits(z, work.layer(np.uint8, PLAIN), work.notes(np.int64)),
    )
    levels = components.components(
        work, functools.partial(_members, lows), functools.partial(_names, z, lows, surveys)
    )
    work.each_tile(functools.partial(_list_shores, levels, surveys, lows, pits))
    for spent in (levels, surveys, lows):
        spent.drop()
    return pits
