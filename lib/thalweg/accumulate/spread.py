"""Flow accumulation along multiple flow directions (MFD) or D-infinity.

A cell's flow is its own rain plus its share of the flow of each donor. Water that spreads can
cross a tile's border any number of times, so this cannot use the flow tree. It is a stage of
`schedule.relax`: `partition` computes each cell once its donors are known, and `shares` says
what each receiver gets. A flow above the *cut* takes only its dominant direction.

Before: The directions have masks of receivers.
After: Every data cell has its accumulation, which does not depend on the order of the tiles. If
    cells still wait for each other at the end, `Cycle` is raised with a cell on the cycle.
Cost: Each cell is computed once, but a tile may be loaded several times. Eight bytes are stored
    for each cell.
Paper: Arge et al. (2003), sections 2.5 and 3.3; Tarboton (1997) for D-infinity.
"""

import functools
from dataclasses import replace

import numpy as np

from thalweg.accumulate.contamination import single_masks
from thalweg.accumulate.partition import Partition, gather
from thalweg.accumulate.rain import Rain
from thalweg.accumulate.shares import UNKNOWN
from thalweg.errors import cycle_at
from thalweg.grid.d8 import COL_STEP, NULL, ROW_STEP, opposite, step
from thalweg.grid.geometry import Rows
from thalweg.native.types import Array
from thalweg.route.facets import ONE, bearing_masks
from thalweg.route.slopes import GAIN, Directions
from thalweg.schedule.relax import relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.tasks import Computed
from thalweg.store.values import by_row


def _terms(rain: Rain, gain: float, bearings: bool, rows: Rows) -> Array:
    """See `shares`. `gain` cancels in the shares, but keeps faint gradients in range."""
    first = rows.contour / rows.distance * gain
    if bearings:
        first[:] = [ONE * opposite(k) for k in range(8)]
    return np.column_stack([first, rows.contour, rain.factors(rows)])


class Spread:
    """The accumulation of flow that spreads."""

    def __init__(self, stage: Partition, elevation: Layer, rain: Rain) -> None:
        self.values = stage.values
        self.codes = stage.codes
        self.masks = stage.masks
        self.elevation = elevation
        self.bearings = stage.bearings
        flows = Computed(rain.tiling, np.float64, gather, stage, rain.typed)
        self.typed = flows.null_without(self.codes)
        self._single = single_masks(self.codes)

    def __call__(self, tile: int) -> Array:
        """A tile's block of accumulation."""
        return self.typed(tile)

    def receivers(self, tile: int) -> Array:
        """The masks of the neighbours that do get water."""
        masks = self.masks.get(tile)
        single = masks & self._single(tile)
        if self.bearings:
            masks = bearing_masks(self.elevation.get(tile), self.codes.get(tile), False)
        return np.where(self.values.get(tile) & 1, single, masks)

    def find_cycle(self, tile: int) -> tuple[int, int]:
        """A cell on a cycle, by walking up from an unknown cell in `tile` (Brent)."""
        tiling = self.values.tiling
        stuck = (self.values.get(tile) == UNKNOWN) & (self.codes.get(tile) != NULL)
        heights = np.where(stuck, self.elevation.get(tile), -np.inf)[1:-1, 1:-1]
        r, c = np.unravel_index(heights.argmax(), heights.shape)
        cell = mark = tiling.locate(tile, int((r + 1) * (tiling.width + 2) + c + 1))
        steps = 0
        tile = -1
        while steps == 0 or cell != mark:
            if steps & (steps - 1) == 0:
                mark = cell
            home, index = tiling.find(*cell)
            if home != tile:
                tile = home
                words = self.values.padded(tile).flat
                masks = self.masks.padded(tile).flat
            k = next(
                k
                for k in range(8)
                if words[other := index + step(k, tiling.width + 2)] == UNKNOWN
                and masks[other] >> opposite(k) & 1
            )
            cell = (cell[0] + ROW_STEP[k], cell[1] + COL_STEP[k])
            steps += 1
        return cell


def spread(
    work: Work,
    elevation: Layer,
    directions: Directions,
    rain: Rain,
    cut: float,
    bearings: bool = False,
) -> Spread:
    """Accumulate, or raise `Cycle`. A flow above `cut` takes the dominant direction.

    With `bearings`, `elevation` holds those.
    """
    assert directions.masks is not None
    words = work.layer(np.int64, UNKNOWN, halo=True)
    codes = directions.codes
    gain = GAIN if directions.faint else 1.0
    terms = functools.partial(_terms, replace(rain, weight=None), gain, bearings)
    rows = by_row(work.tiling, rain.geometry, terms)
    z = elevation.seen_as(np.float32) if bearings else elevation
    vary = rain.geometry.north is not None
    stage = Partition(words, z, codes, directions.masks, rows, vary, rain.weight, cut, bearings)
    flows = Spread(stage, elevation, rain)
    for tile in np.flatnonzero(relax(work, stage, work.tiles_of(codes)))[:1]:
        raise cycle_at(*flows.find_cycle(int(tile)))
    return flows
