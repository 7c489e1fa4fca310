"""Least-cost breaching (Lindsay 2016), a tile at a time.

Each pit is solved on the same uncut terrain, in a window as wide as a breach can be long, and
each cell keeps its lowest cut. So the result depends on no order. A pit that lies in several
tiles is solved from each, and only the best of those paths is cut.

A breach that ends at an edge cell above its pit turns the river round, so such a path is sought
only for the pits that have no other.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from thalweg.earthwork import paths, search
from thalweg.earthwork.cuts import Cuts, cut
from thalweg.earthwork.pits import OUTLET, Pits, find_pits
from thalweg.errors import ThalwegError
from thalweg.grid.geometry import Geometry, cell_sizes, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import LARGE_SHARE, Work
from thalweg.store.layer import Layer
from thalweg.store.recut import Window
from thalweg.store.windows import read_window

#: The paths that a search may try, for each cell in reach; and the least number.
_PATHS, _LEAST_PATHS = 3, 2**18
#: The bytes for each cell of a window and for each path.
_CELL_BYTES, _PATH_BYTES = 21, 32
_CUTS = 2**15
#: The paths that the pits of a level try before they get a guide, for each cell of the window.
_PATIENCE = 2


@dataclass(frozen=True)
class Reach:
    """How many rows and columns a breach can cross."""

    tiling: Tiling
    rows: int
    cols: int

    @classmethod
    def of(cls, tiling: Tiling, geometry: Geometry, length: float) -> "Reach":
        """The reach of a length in metres, where cells are smallest."""
        sizes = cell_sizes(geometry, np.linspace(0.5, tiling.rows - 0.5, 65)).min(axis=0)
        cells = np.minimum(1.001 * length / np.maximum(sizes, 1e-9), [tiling.rows, tiling.cols])
        return cls(tiling, *map(int, cells))

    def window(self, tile: int) -> Window:
        """All that a tile's pits can reach, and a frame that they cannot."""
        (rows, cols), tiling = self.tiling.window(tile), self.tiling
        return (
            slice(
                max(0, rows.start - self.rows) - 1, min(tiling.rows, rows.stop + self.rows) + 1
            ),
            slice(
                max(0, cols.start - self.cols) - 1, min(tiling.cols, cols.stop + self.cols) + 1
            ),
        )

    @property
    def cells(self) -> int:
        """The most cells in a window."""
        tiling = self.tiling
        rows = min(tiling.rows, tiling.height + 2 * self.rows)
        return (rows + 2) * (min(tiling.cols, tiling.width + 2 * self.cols) + 2)

    @property
    def paths(self) -> int:
        """The most paths of a search."""
        return max(_LEAST_PATHS, _PATHS * self.cells)

    @property
    def size(self) -> int:
        """The bytes that a search takes."""
        return _CELL_BYTES * self.cells + _PATH_BYTES * self.paths


def check_reach(work: Work, geometry: Geometry, length: float) -> None:
    """Refuse a length whose window does not fit in memory."""
    room = min(work.task_memory or max(work.share(LARGE_SHARE), 16 << 20), _PATH_BYTES << 30)

    def is_too_long(metres: float) -> bool:
        return Reach.of(work.tiling, geometry, metres).size > room

    if is_too_long(length):
        longest = bisect.bisect(range(math.ceil(min(length, 1e9))), False, key=is_too_long) - 1
        raise ThalwegError(
            f"max_length={length:g} needs more memory; "
            f"the longest that fits is max_length={max(0, longest)}"
        )


@dataclass(frozen=True)
class _Breacher:
    pits: Pits
    reach: Reach
    geometry: Geometry
    length: float
    depth: float
    stop: Array
    cuts: Cuts

    def _window(self, tile: int) -> paths.Window:
        rows, cols = self.reach.window(tile)
        z, kinds = (
            read_window(self.pits.z, rows, cols),
            read_window(self.pits.kinds, rows, cols),
        )
        z[[0, -1]] = z[:, [0, -1]] = np.nan
        metres = measure(self.geometry, rows.start, len(z)).distance * self.geometry.scale
        steps = np.clip(metres / self.length * paths.LONGEST, 1, 2 * paths.LONGEST)
        return paths.Window(
            z=z,
            kinds=kinds,
            stride=z.shape[1],
            size=z.size,
            steps=steps.astype(np.int64),
            max_depth=self.depth,
            uphill=False,
            patience=_PATIENCE * z.size,
        )

    def _room(self, cells: int) -> paths.Room:
        size = self.reach.paths
        keys, latest = np.full(cells, search.UNSEEN), np.empty(cells, np.int32)
        made, heap = np.empty(2 * size, np.int32), np.empty(3 * size + 3, np.int64)
        return paths.Room(keys, latest, made, size, heap, self.stop)

    def _search(
        self, tile: int, cells: Array, offsets: Array
    ) -> tuple[search.Found, Array, Array, Array]:
        """What was found; which pits had no way down; and for each cut its pit and position."""
        tiling, (rows, cols) = self.reach.tiling, self.reach.window(tile)
        window, count = self._window(tile), offsets.size - 1
        room = self._room(window.size)
        guide = search.guide_in(room, window.size)
        row, col = tiling.locate(tile, cells)
        shores = (row - rows.start) * window.stride + col - cols.start
        cuts = np.empty((_CUTS + window.size, 2), np.int64)
        found = search.Found(np.full(count, np.inf), np.zeros(count, np.int64), cuts, _CUTS)
        parts = []

        def solve(window: paths.Window, order: Array) -> None:
            starts = search.Starts(shores, offsets, order, order.size)
            progress = search.Progress(0, 0, 0)
            while progress.place < order.size:
                *done, made = search.breach(window, room, starts, *guide, progress, found)
                progress = search.Progress(*done)
                parts.append(cuts[:made].copy())

        by_level = np.argsort(window.z.take(shores[offsets[:-1]]), kind="stable")
        solve(window, by_level)
        is_stuck = np.isinf(found.costs)
        if (window.kinds == OUTLET).any():
            solve(window._replace(uphill=True), by_level[is_stuck[by_level]])
        owners, indices = np.concatenate(parts).T
        row, col = np.divmod(indices, window.stride)
        return found, is_stuck, owners, (row + rows.start) * tiling.cols + col + cols.start

    def solve(self, tile: int) -> Array:
        """Keep a tile's cuts; return an offer for each shared pit.

        That is its name, whether it found no way down, its cost, length and start, and the
        tile.
        """
        tiling, (cells, names, shared) = (
            self.reach.tiling,
            self.pits.shores.get(tile).reshape(3, -1),
        )
        if not cells.size:
            return np.empty((0, 6), np.int64)
        firsts = np.flatnonzero(np.diff(names, prepend=-1))
        found, is_stuck, owners, positions = self._search(
            tile, cells, np.r_[firsts, cells.size]
        )
        levels = self.pits.z.get(tile).take(cells[firsts]).astype(np.float64).view(np.int64)
        cuts = np.column_stack([positions, levels[owners], names[firsts][owners]])
        near = (shared[firsts][owners] == 0) & (
            tiling.find(*np.divmod(positions, tiling.cols))[0] == tile
        )
        self.cuts.near.put(tile, cuts[near].ravel())
        self.cuts.far.put(tile, cuts[~near].ravel())
        lengths, sources = np.divmod(found.keys, 2**search.SOURCE_BITS)
        starts = tiling.position(tile, cells[firsts + sources])
        offers = (
            names[firsts],
            is_stuck,
            found.costs.view(np.int64),
            lengths,
            starts,
            np.full(firsts.size, tile),
        )
        return np.column_stack(offers)[shared[firsts] != 0]

    def choose(self, offers: Array) -> None:
        """Note all offers but the best for each pit."""
        offers = offers[np.lexsort(offers.T[::-1])]
        losers = offers[1:][offers[1:, 0] == offers[:-1, 0]]
        for tile, members in groups(losers[:, -1]):
            self.cuts.beaten.put(tile, losers[members, 0])


def breach(
    work: Work, z: Layer, outlets: Layer, geometry: Geometry, length: float, depth: float
) -> Layer:
    """A new terrain, in which each pit that has a way out within the limits is drained."""
    reach = Reach.of(work.tiling, geometry, length)
    with work.phase("pits", "Finding pits...", passes=4):
        pits, notes = (
            find_pits(work, z, outlets),
            Cuts(*(work.notes(np.int64) for _ in range(3))),
        )
    breacher = _Breacher(pits, reach, geometry, length, depth, work.stop, notes)
    with work.phase("breach", "Breaching...", passes=2):
        breacher.choose(
            np.concatenate(work.each_large(breacher.solve, work.tiling.tiles, reach.size))
        )
        breached = work.layer(z.dtype, np.nan, halo=True)
        work.run(cut, pits.z, notes, reach.rows + 1, reach.cols + 1, breached)
    for spent in (pits.z, pits.kinds, pits.shores, *notes):
        spent.drop()
    return breached
