"""Flooding the watershed graph of a whole region, tile by tile and band by band.

Each tile is swept up to its ring (Arge et al. 2003, Theorem 2). Each band of rings,
with what the bands above it left, is then swept up to its last row. Going back up
gives every level. Memory grows with the width of the region, never its area.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thalweg.flood.sweep import OUTSIDE, renumber, settle, sweep
from thalweg.flood.watersheds import ring
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.budget import band_bytes
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes

#: From a tile to the result of `watersheds.graph`.
TileGraph = Callable[[int], tuple[Array, Array, int]]


@dataclass(frozen=True)
class Levels:
    """The height of every watershed's lowest path to the outside."""

    labels: Layer
    records: Notes
    rings: Notes

    def take(self, tile: int) -> tuple[Array, Array]:
        """A tile's watershed labels, and the level of each label; use it once."""
        record, known = self.records.get(tile, True), self.rings.get(tile, True)
        return self.labels.get(tile, True), settle(record, known)

    def drop(self) -> None:
        """Free what is left."""
        for notes in (self.labels, self.records, self.rings):
            notes.drop()


def _sweep_tile(graph: TileGraph, levels: Levels, tile: int) -> Array:
    tiling = levels.labels.tiling
    labels, edges, nodes = graph(tile)
    forest, record = sweep(edges, nodes, ring(tiling.height, tiling.width).size + 1)
    levels.labels.put(tile, labels)
    levels.records.put(tile, record)
    return forest


class _Band:
    """The nodes of a band: the outside, its last row, its first, then its cuts."""

    def __init__(self, tiling: Tiling) -> None:
        h, w = tiling.height, tiling.width
        self.row = tiling.across * w + 1
        self.nodes = 1 + 2 * self.row + (tiling.across + 1) * (h - 1)
        along, cut = 1 + np.arange(w + 1), 1 + 2 * self.row + np.arange(2 * (h - 1))
        #: The band's names for the terminals of its first tile, and their step to the next.
        self.first = np.concatenate([[OUTSIDE], along + self.row, along, cut])
        self.step = np.repeat([0, w, h - 1], [1, 2 * (w + 1), 2 * (h - 1)])
        #: The next band's names for the outside and this band's last row.
        self.below = np.concatenate([[OUTSIDE], 1 + self.row + np.arange(self.row)])


def solve(work: Work, graph: TileGraph) -> Levels:
    """Flood the graph whose pieces `graph` gives. This takes one pass of progress."""
    tiling = work.tiling
    band = _Band(tiling)
    levels = Levels(work.layer(np.uint16, 0), work.notes(np.float64), work.notes(np.float64))
    records = work.notes(np.float64)
    with work.store.lend(band_bytes(tiling)):
        pieces = []
        forests = work.map(functools.partial(_sweep_tile, graph, levels), tiling.tiles)
        for tile, forest in enumerate(forests):
            number, place = divmod(tile, tiling.across)
            renumber(forest, band.first, band.step, place)
            pieces.append(forest)
            if place == tiling.across - 1:
                edges, pieces = np.concatenate(pieces), []
                terminals = band.below.size if number < tiling.down - 1 else 1
                forest, record = sweep(edges, band.nodes, terminals)
                renumber(forest, band.below, band.below, 0)
                pieces.append(forest)
                records.put(number, record)
        known = np.array([-np.inf])
        for number in reversed(range(tiling.down)):
            heights = settle(records.get(number, last=True), known)
            for place in range(tiling.across):
                tile = number * tiling.across + place
                levels.rings.put(tile, heights[band.first + place * band.step])
            known = heights[band.below]
    return levels
