"""Keeping the large depressions as real sinks, and filling the rest.

A *depression* is an 8-connected set of cells that the fill raises. Each round fills the
terrain, measures its depressions, and puts a sink in the first lowest cell of each that is
deep, wide and large enough. The next round then finds the depressions that remain inside them,
and the last round finds none to keep.

Before: `outlets` is as `find_outlets` leaves it.
After: The sinks are added to `outlets`, the terrain is filled towards all of those, and a table
    has each sink's measures and the sink whose depression it lies in.
Cost: A fill and a search for components for each level of nesting, and once more. The
    depressions that qualify or touch a tile's rim are held in memory.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.flood import components
from thalweg.flood.fill import fill
from thalweg.flood.levels import Levels
from thalweg.flood.outlets import end_flow
from thalweg.grid.block import RIM, Dims, row_cells
from thalweg.grid.geometry import Geometry, measure
from thalweg.label.places import mark, sample
from thalweg.native.kernel import kernel
from thalweg.native.types import F64, I64, U16, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: A depression, or its part in a tile, is a row of floats.
_NAME, _BOTTOM, _PLACE, _SPILL, _AREA, _VOLUME, _ON_RIM = range(_WIDTH := 7)


class _Flooded(NamedTuple):
    z: Real
    filled: Real
    #: Each cell's label, and each label's row.
    labels: U16
    rows: I64


@kernel
def _measure(dims: Dims, flooded: _Flooded, areas: F64, parts: F64) -> None:
    """Sum up the raised cells, whose `areas` are by row; `_PLACE` is the first lowest cell."""
    z = flooded.z
    filled = flooded.filled
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if filled[cell] > z[cell]:
                part = _WIDTH * flooded.rows[flooded.labels[cell]]
                if parts[part + _AREA] == 0 or z[cell] < parts[part + _BOTTOM]:
                    parts[part + _BOTTOM] = z[cell]
                    parts[part + _PLACE] = cell
                parts[part + _SPILL] = filled[cell]
                parts[part + _AREA] += areas[row]
                parts[part + _VOLUME] += areas[row] * (np.float64(filled[cell]) - z[cell])
                parts[part + _ON_RIM] += dims.where[cell] & RIM


@dataclass(frozen=True)
class Least:
    """What a depression must reach to be kept."""

    depth: float
    area: float
    volume: float

    def reached(self, rows: Array) -> Array:
        """Which rows reach all three."""
        deep = rows[:, _SPILL] - rows[:, _BOTTOM] >= self.depth
        return deep & (rows[:, _AREA] >= self.area) & (rows[:, _VOLUME] >= self.volume)


@dataclass(frozen=True)
class _Round:
    z: Layer
    filled: Layer
    geometry: Geometry
    least: Least
    #: The metres in a unit of height.
    rise: float
    #: The name of each cell's depression.
    names: Layer

    def raised(self, tile: int) -> list[Array]:
        return [self.filled.padded(tile) > self.z.padded(tile)]

    def parts(self, levels: Levels, tile: int) -> Array:
        """A tile's depressions that qualify, or that may go on in another tile."""
        tiling = self.z.tiling
        labels, known = levels.take(tile)
        names, rows = np.unique(known, return_inverse=True)
        areas = measure(self.geometry, tiling.origin(tile)[0], tiling.height).area
        parts = np.zeros((names.size, _WIDTH))
        flooded = _Flooded(self.z.get(tile), self.filled.get(tile), labels, rows)
        _measure(tiling.dims, flooded, areas * self.geometry.scale**2, parts)
        parts[:, _NAME] = names
        parts[:, _VOLUME] *= self.rise
        may_qualify = self.least.reached(parts) | (parts[:, _ON_RIM] > 0)
        parts = parts[(parts[:, _AREA] > 0) & may_qualify]
        parts[:, _PLACE] = tiling.position(tile, parts[:, _PLACE].astype(np.int64))
        if parts.size:
            self.names.put(tile, known.take(labels))
        return parts

    def qualifying(self, work: Work) -> Array:
        """The depressions to keep, by the positions of their lowest cells."""
        levels = components.components(work, self.raised)
        parts = np.concatenate(work.each_tile(functools.partial(self.parts, levels)))
        parts = parts[np.lexsort(parts.T[[_PLACE, _BOTTOM, _NAME]])]
        _, firsts, members = np.unique(parts[:, _NAME], return_index=True, return_inverse=True)
        whole = parts[firsts]
        for column in (_AREA, _VOLUME):
            whole[:, column] = np.bincount(members, parts[:, column])
        whole = whole[self.least.reached(whole)]
        return whole[np.argsort(whole[:, _PLACE])]


def _parents(work: Work, cells: Array, names: Layer, outer: Array, before: int) -> Array:
    """The numbers of the `outer` depressions that hold some cells; `before` precede those."""
    order = np.argsort(outer[:, _NAME])
    ranks = np.searchsorted(outer[order, _NAME], sample(work, names.get, cells))
    return 1 + before + order[ranks]


def keep(
    work: Work, z: Layer, outlets: Layer, geometry: Geometry, least: Least, rise: float
) -> tuple[Layer, dict[str, Array]]:
    """The filled terrain and a row for each sink, which is also added to `outlets`.

    `rise` is the metres in a unit of height.
    """
    rounds = [np.empty((0, _WIDTH))]
    parents = [np.empty(0, np.int64)]
    outer = None
    numbered = 0
    while True:
        filled = fill(work, z, outlets, last=False)
        with work.phase("keep", "Measuring depressions..."):
            current = _Round(z, filled, geometry, least, rise, work.layer(np.float64, np.nan))
            depressions = current.qualifying(work)
            bottoms = depressions[:, _PLACE].astype(np.int64)
            cells = np.column_stack(np.divmod(bottoms, work.tiling.cols))
            if outer is None:
                parents.append(np.zeros(len(depressions), np.int64))
            else:
                parents.append(_parents(work, cells, outer, rounds[-1], numbered))
            outer = current.names
            numbered += len(rounds[-1])
            if not len(depressions):
                break
            rounds.append(depressions)
            end_flow(work, outlets, mark(work, cells))
        del filled, current  # They would outlast the next fill.
    rows = np.concatenate(rounds)
    row, column = np.divmod(rows[:, _PLACE].astype(np.int64), work.tiling.cols)
    return filled, {
        "sink": np.arange(1, len(rows) + 1),
        "parent": np.concatenate(parents),
        "row": row,
        "column": column,
        "bottom": rows[:, _BOTTOM],
        "spill": rows[:, _SPILL],
        "depth": rows[:, _SPILL] - rows[:, _BOTTOM],
        "area": rows[:, _AREA],
        "volume": rows[:, _VOLUME],
    }
