"""Accumulation along multiple flow directions or D-infinity, as a stage of `relax`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.accumulate import sharing
from thalweg.accumulate.doubt import single_masks
from thalweg.accumulate.rain import Rain
from thalweg.accumulate.sharing import UNKNOWN, Slope, Waiting
from thalweg.grid.d8 import COL_STEP, NULL, ROW_STEP, opposite, step
from thalweg.grid.geometry import measure
from thalweg.native.types import Array
from thalweg.route.facets import bearing_masks
from thalweg.route.slopes import GAIN, Directions
from thalweg.schedule.relax import Group, Slot, relax
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.tree.trace import cycle_at


@dataclass
class Spread:
    """The `relax` stage of MFD accumulation, and afterwards its result."""

    values: Layer
    elevation: Layer
    codes: Layer
    masks: Layer
    rain: Rain
    cut: float
    cell_bytes: int
    #: A factor of every gradient, which cancels in the shares but keeps faint ones in range.
    gain: float
    #: Whether `elevation` holds the bearings of D-infinity.
    bearings: bool

    def create(self, tile: int) -> Array:
        return self.values.full()

    def _slope(self, tile: int, words: Array) -> Slope:
        tiling = self.values.tiling
        rows = measure(self.rain.geometry, tiling.origin(tile)[0], tiling.height)
        gradients = rows.contour / rows.distance * self.gain
        terms = np.column_stack([gradients, rows.contour, self.rain.row_factors(tile)])
        z, codes, masks = (
            layer.padded(tile) for layer in (self.elevation, self.codes, self.masks)
        )
        return Slope(
            words,
            z.view(np.float32) if self.bearings else z,
            codes,
            masks,
            terms,
            tiling.dims.stride,
        )

    def load(self, tile: int, values: Array) -> Slot:
        _, z, codes, masks, terms, _ = self._slope(tile, values)
        slot = Waiting(values=values, z=z, codes=codes, masks=masks, terms=terms)
        slot.cut, slot.weighted = np.array([self.cut]), self.rain.weight is not None
        slot.weights = np.ones(1) if self.rain.weight is None else self.rain.weight.get(tile)
        slot.donors, slot.waits = self.masks.empty(), self.masks.empty()
        return slot

    def run(self, group: Group, like: Any) -> None:
        sharing.run(group, like, self.bearings)

    def __call__(self, tile: int) -> Array:
        """A tile's block of accumulation."""
        if self.bearings:  # A word is then the whole flow, and NaN if it stayed unknown.
            return (self.values.get(tile) & ~1).view(np.float64)
        flows = self.rain(tile)
        sharing.gather(
            self.values.tiling.dims, self._slope(tile, self.values.padded(tile)), flows
        )
        return flows

    def receivers(self, tile: int) -> Array:
        """The masks of the neighbours that do get water."""
        masks = self.masks.get(tile)
        single = masks & single_masks(self.codes, tile)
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
        steps, tile = 0, -1
        while steps == 0 or cell != mark:
            if steps & (steps - 1) == 0:
                mark = cell
            home, index = tiling.find(*cell)
            if home != tile:
                tile = home
                words, masks = self.values.padded(tile).flat, self.masks.padded(tile).flat
            k = next(
                k
                for k in range(8)
                if words[other := index + step(k, tiling.width + 2)] == UNKNOWN
                and masks[other] >> opposite(k) & 1
            )
            cell, steps = (cell[0] + ROW_STEP[k], cell[1] + COL_STEP[k]), steps + 1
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

    With `bearings`, `elevation` holds those. This takes one pass of progress.
    """
    assert directions.masks is not None
    words = work.layer(np.int64, UNKNOWN, halo=True)
    size = 12 + elevation.dtype.itemsize + 8 * (rain.weight is not None)
    gain = GAIN if directions.faint else 1.0
    stage = Spread(
        words, elevation, directions.codes, directions.masks, rain, cut, size, gain, bearings
    )
    for tile, unknown in sorted(relax(work, stage, list(work.tiling.tiles)).items()):
        if unknown:
            raise cycle_at(*stage.find_cycle(tile))
    return stage
