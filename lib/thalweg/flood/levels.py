"""Flooding the watershed graph of a whole region, by tiles, by groups and by bands.

A watershed's *level* is the least height that its water must climb to get outside. The whole
graph is never built. Each tile's graph is swept up to its ring, which leaves a small forest
over the ring's cells; see `sweep`. In a large region, the forests of each group of tiles are
joined and swept up to the group's ring. Each band of tiles, or of the largest groups, is then
swept up to its last row, together with what the bands above it left. Going back the same way
gives every level:

    forests:  tiles --> groups --> bands, north to south
    levels:   tiles <-- groups <-- bands, south to north

Before: The task of `solve` makes each tile's graph, and passes it to `summarise`.
After: `Levels` has each tile's labels and the level of each label, which is infinity if it has
    no path to the outside.
Cost: Each edge is sorted in its tile; later sweeps see only forests over rings. The memory of a
    band grows with the width of the region only.
Paper: Arge et al. (2003), section 2.3 and Theorem 2.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from thalweg.flood.sweep import OUTSIDE, renumber, settle, settle_levels, sweep, sweep_edges
from thalweg.flood.watersheds import Graph, ring, ring_positions, terminals
from thalweg.grid.nesting import Groups, Slotting, levels_of, slot_of
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at, copy
from thalweg.native.types import F64, I64, U16, Array
from thalweg.schedule.budget import band_bytes
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Notes, I64Notes, Notes, U16Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, block, find, keep, keep_block, length, new_array

#: What the task of `solve` returns.
WANTED, UNWANTED = range(2)
_BYTES_PER_TERMINAL = 64
_NO_EDGES = np.empty(0, np.int64)


class Levels(NamedTuple):
    """The height of every watershed's lowest path to the outside."""

    labels: U16Layer
    records: F64Notes
    rings: F64Notes

    @classmethod
    def new(cls, work: Work) -> "Levels":
        """Empty notes. A tile that is all one watershed needs no block of labels."""
        labels = work.layer(np.uint16, terminals(work.tiling.dims))
        return cls(labels, work.notes(np.float64), work.notes(np.float64))

    def take(self, tile: int) -> tuple[Array, Array]:
        """A tile's watershed labels, and the level of each label; use it once."""
        record = self.records.get(tile, True)
        known = self.rings.get(tile, True)
        return self.labels.get(tile, True), settle(record, known)


@inline
def tile_levels(tile: Tile, levels: Levels, last: bool) -> tuple[U16, F64]:
    """The same as `Levels.take`, for a kernel."""
    record = find(tile, levels.records, tile.number, last)
    heights = new_array(tile, length(record) // 2, np.float64)
    settle_levels(record, length(heights), find(tile, levels.rings, tile.number, last), heights)
    return block(tile, levels.labels, last), heights


class Summaries(NamedTuple):
    """Where the tiles' graphs are kept once they are swept, and the cells of a `ring`."""

    levels: Levels
    forests: I64Notes
    ring: I64


@inline
def _is_one_watershed(tile: Tile, graph: Graph) -> bool:
    """Whether all of a block has the first label after those of the terminals."""
    first = terminals(tile.dims)
    if graph.nodes != first + 1:
        return False
    differences = np.uint16(0)
    for cell in range(tile.dims.size):
        differences = np.uint16(differences | graph.labels[cell] ^ first)
    return bool(differences == 0)


@outline
def summarise(tile: Tile, summaries: Summaries, graph: Graph, count: int) -> None:
    """Sweep the first `count` edges of a tile's graph up to its ring, and keep what is left."""
    nodes = graph.nodes
    spare = new_array(tile, 2 * count, np.int64)
    parent = new_array(tile, nodes, np.int32)
    record = new_array(tile, 2 * nodes, np.float64)
    kept = sweep_edges(graph.edges, count, nodes, terminals(tile.dims), spare, parent, record)
    if not _is_one_watershed(tile, graph):
        keep_block(tile, summaries.levels.labels, graph.labels)
    keep(tile, summaries.levels.records, tile.number, record, 2 * nodes)
    keep(tile, summaries.forests, tile.number, graph.edges, 2 * kept)


@functools.lru_cache(maxsize=4)
def _names(groups: Groups) -> tuple[Array, int, int]:
    """For each slot, the group's nodes of its terminals; and its counts of both."""
    fine, coarse = groups.fine, groups.coarse
    rows, cols = ring_positions(fine.height, fine.width)
    band, place = np.divmod(np.arange(groups.slots), groups.across)
    rows_in_group = band[:, None] * fine.height + rows
    cols_in_group = place[:, None] * fine.width + cols
    inner = rows_in_group * (coarse.width + 1) + cols_in_group
    rows, cols = ring_positions(coarse.height, coarse.width)
    _, firsts, same = np.unique(
        np.r_[rows * (coarse.width + 1) + cols, inner.ravel()],
        return_index=True,
        return_inverse=True,
    )
    nodes = 1 + np.argsort(np.argsort(firsts))[same[rows.size :]].reshape(inner.shape)
    names = np.column_stack([np.full(groups.slots, OUTSIDE), nodes])
    return names, 1 + firsts.size, 1 + rows.size


class _Naming(NamedTuple):
    """The nodes of a group or of a band that the `size` terminals of each of its tiles are.

    Those of a tile are ``names[apart * slot:] + slot * steps``.
    """

    slotting: Slotting
    size: int
    names: I64
    apart: int
    steps: I64


@kernel
def _append_forest(
    tile: Tile, forests: I64Notes, naming: _Naming, edges: I64, used: I64
) -> None:
    """Add a tile's forest to the words of `edges` that are `used`."""
    forest = find(tile, forests, tile.number, True)
    slot = slot_of(naming.slotting, tile.number)
    copy(forest, at(edges, used[0]), length(forest))
    names = at(naming.names, naming.apart * slot)
    renumber(at(edges, used[0]), length(forest) // 2, names, naming.steps, slot)
    used[0] += length(forest)


@kernel
def _keep_ring(tile: Tile, heights: F64, naming: _Naming, rings: F64Notes) -> None:
    """Keep the `heights` of a tile's terminals."""
    known = new_array(tile, naming.size, np.float64)
    slot = slot_of(naming.slotting, tile.number)
    for i in range(naming.size):
        known[i] = heights[naming.names[naming.apart * slot + i] + slot * naming.steps[i]]
    keep(tile, rings, tile.number, known, naming.size)


def _joined(
    tiling: Tiling, forests: Notes, naming: _Naming, tiles: Sequence[int], first: Array
) -> Array:
    """Some `first` edges, and then the forests of some tiles, which are used up."""
    edges = np.empty(first.size + 2 * naming.size * len(tiles), np.int64)
    used = np.array([first.size])
    edges[: first.size] = first
    Task(tiling, _append_forest, forests, naming, edges, used).each(tiles)
    return edges[: used[0]]


class _Merger(NamedTuple):
    #: The run's own tiling, on which all tasks run.
    """One level of groups, each of which is reduced to the summary of one large tile."""

    tiling: Tiling
    groups: Groups
    #: The tiles' forests and the levels of their rings; those of the groups; their records.
    forests: Notes
    rings: Notes
    merged: Notes
    known: Notes
    records: Notes
    #: For each tile, whether its levels are wanted.
    wanted: Array

    def _wanted_in(self, group: int) -> list[int]:
        return [tile for tile in self.groups.tiles_in(group) if self.wanted[tile]]

    def wanted_groups(self) -> Array:
        """For each group, whether any of its tiles is wanted."""
        fine, coarse = self.groups.fine, self.groups.coarse
        bands, places = np.divmod(np.flatnonzero(self.wanted), fine.across)
        groups = bands // self.groups.down * coarse.across + places // self.groups.across
        return np.isin(coarse.tiles, groups)

    def _naming(self, group: int) -> _Naming:
        names = _names(self.groups)[0]
        count = names.shape[1]
        return _Naming(
            self.groups.slotting(group), count, names, count, np.zeros(count, np.int64)
        )

    def up(self, group: int) -> None:
        """Join the forests of a group's tiles, and sweep them up to the group's ring."""
        _, nodes, outer = _names(self.groups)
        tiles = self.groups.tiles_in(group)
        edges = _joined(self.tiling, self.forests, self._naming(group), tiles, _NO_EDGES)
        is_wanted = bool(self._wanted_in(group))
        if is_wanted or edges.size:
            edges, record = sweep(edges, nodes, outer)
            if is_wanted:
                self.records.put(group, record)
        self.merged.put(group, edges)

    def down(self, group: int) -> None:
        """From the levels of a group's ring, keep those of its tiles' rings."""
        heights = settle(self.records.get(group, last=True), self.known.get(group, last=True))
        keeping = Task(self.tiling, _keep_ring, heights, self._naming(group), self.rings)
        keeping.each(self._wanted_in(group))

    def run(self, work: Work, step: Callable[[int], None], groups: Sequence[int]) -> None:
        """Take a step in some groups."""
        size = _BYTES_PER_TERMINAL * _names(self.groups)[0].size
        work.each_large(step, groups, size)


class _Band:
    """The nodes of a band: the outside, its last row, its first, then its cuts."""

    def __init__(self, tiling: Tiling) -> None:
        h, w = tiling.height, tiling.width
        self.row = tiling.across * w + 1
        self.nodes = 1 + 2 * self.row + (tiling.across + 1) * (h - 1)
        along = 1 + np.arange(w + 1)
        cut = 1 + 2 * self.row + np.arange(2 * (h - 1))
        #: The band's names for the terminals of its first tile, and their step to the next.
        self.first = np.concatenate([[OUTSIDE], along + self.row, along, cut])
        self.step = np.repeat([0, w, h - 1], [1, 2 * (w + 1), 2 * (h - 1)])
        #: The next band's names for the outside and this band's last row.
        self.below = np.concatenate([[OUTSIDE], 1 + self.row + np.arange(self.row)])
        self._across = tiling.across

    def naming(self, number: int) -> tuple[_Naming, range]:
        """That of a band, and its tiles."""
        across = self._across
        naming = _Naming(
            Slotting(across, number, 0, across), self.first.size, self.first, 0, self.step
        )
        return naming, range(number * across, (number + 1) * across)


def _sweep_bands(
    work: Work, tiling: Tiling, forests: Notes, rings: Notes, wanted: Array
) -> None:
    """Sweep the bands from north to south; going back, keep the levels of `wanted` rings."""
    band = _Band(tiling)
    records = work.notes(np.float64)
    forest = _NO_EDGES
    with work.store.lend(band_bytes(tiling)):
        for number in range(tiling.down):
            edges = _joined(work.tiling, forests, *band.naming(number), forest)
            is_last = number == tiling.down - 1
            forest, record = sweep(edges, band.nodes, 1 if is_last else band.below.size)
            renumber(forest, forest.size // 2, band.below, band.below, 0)
            records.put(number, record)
        known = np.array([-np.inf])
        for number in reversed(range(tiling.down)):
            heights = settle(records.get(number, last=True), known)
            naming, tiles = band.naming(number)
            keeping = Task(work.tiling, _keep_ring, heights, naming, rings)
            keeping.each([tile for tile in tiles if wanted[tile]])
            known = heights[band.below]


def solve(work: Work, task: Callable[[Summaries], Callable[[int], int | None]]) -> Levels:
    """Flood a graph; the `task` calls `summarise` on each tile's.

    If nobody will ask for a tile's levels, it may keep only a forest and return `UNWANTED`.
    """
    levels = Levels.new(work)
    tiling = work.tiling
    forests = work.notes(np.int64)
    rings = levels.rings
    mergers = []
    summaries = Summaries(levels, forests, ring(tiling.height, tiling.width))
    results = work.each_tile(task(summaries))
    wanted = np.array([result != UNWANTED for result in results])
    for groups in levels_of(tiling):
        notes = work.notes(np.int64), work.notes(np.float64), work.notes(np.float64)
        merger = _Merger(work.tiling, groups, forests, rings, *notes, wanted)
        mergers.append(merger)
        merger.run(work, merger.up, groups.coarse.tiles)
        tiling = groups.coarse
        forests = merger.merged
        rings = merger.known
        wanted = merger.wanted_groups()
    _sweep_bands(work, tiling, forests, rings, wanted)
    for merger in reversed(mergers):
        merger.run(work, merger.down, np.flatnonzero(merger.wanted_groups()).tolist())
    return levels
