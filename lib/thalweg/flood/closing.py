"""Closed borders: a piece of data drains at its real sinks, or else its lowest edge cell.

Twice, the outlets of each connected piece offer a number, and the edge cells that do not offer
the least are closed; see `components`. The first time the number is the height. The second time
it is the position, which leaves one of equally low cells, and a real sink offers less than any
position.

Before: `outlets` is as `find_outlets` leaves it.
After: In the same layer, a piece with a real sink has no edge cell, and any other has one.
Cost: Two searches for components, each followed by a pass over the tiles.
"""

import functools

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import Levels
from thalweg.grid.d8 import OUT, SINK, UNSET
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: The name of a piece with a real sink; the others are named by their outlets' positions.
_HAS_SINK = -1.0


def _data(z: Layer, tile: int) -> list[Array]:
    return [~np.isnan(z.padded(tile))]


def _edge_cells(outlets: Layer, tile: int) -> Array:
    codes = outlets.get(tile)
    return np.flatnonzero((codes >= OUT) & (codes < SINK))


def _heights(z: Layer, outlets: Layer, tile: int) -> tuple[Array, Array]:
    cells = _edge_cells(outlets, tile)
    return cells, z.get(tile).take(cells).astype(np.float64)


def _positions(outlets: Layer, tile: int) -> tuple[Array, Array]:
    edges = _edge_cells(outlets, tile)
    sinks = np.flatnonzero(outlets.get(tile) == SINK)
    names = np.r_[outlets.tiling.position(tile, edges), np.full(sinks.size, _HAS_SINK)]
    return np.r_[edges, sinks], names


def _keep_winners(outlets: Layer, offers: components.Names, levels: Levels, tile: int) -> None:
    """Close the edge cells whose offer is not the least of their piece."""
    cells, offered = offers(tile)
    names = components.named(levels, tile)
    if (closed := cells[offered != names.take(cells)]).size:
        codes = outlets.get(tile, last=True)
        codes.put(closed, UNSET)
        outlets.put(tile, codes)


def close_borders(work: Work, z: Layer, outlets: Layer, neighbours: int) -> None:
    """Of equally low edge cells, the first in row order stays open."""
    pieces = functools.partial(_data, z)
    with work.phase("outlets", "Closing the borders..."):
        for offers in (
            functools.partial(_heights, z, outlets),
            functools.partial(_positions, outlets),
        ):
            levels = components.components(work, pieces, offers, neighbours)
            work.each_tile(functools.partial(_keep_winners, outlets, offers, levels))
