"""Least-cost breaching: draining each pit by the cut that moves the least earth.

A *breach* is a path from a pit to a place where its water can go on, and all its cells are cut
down to the pit's level. `pits` finds the pits, `solving` and `search` find their paths, and
`cuts` lowers the cells.

Each pit is solved on the same uncut terrain, in a window as wide as a breach can be long, and
each cell keeps its lowest cut. So the result depends on no order. A pit that lies in several
tiles is solved from each, and only the best of those paths is cut. A breach that ends at an
edge cell above its pit turns the river round, so such a path is sought only for the pits that
have no other.

Before: `outlets` is as `find_outlets` leaves it, and `check_reach` has allowed the length.
After: Pits of one cell are filled, and other pits are breached if that can be done within the
    limits of length and depth. The rest remain, to be filled or kept.
Cost: One search for each pit. A task's memory grows with the square of the length.
Paper: Lindsay (2016); Lindsay and Dhun (2015).
"""

import bisect
import functools
import math
from dataclasses import dataclass

import numpy as np

from thalweg.earthwork import paths
from thalweg.earthwork.cuts import Cuts, cut
from thalweg.earthwork.pits import find_pits
from thalweg.earthwork.solving import OFFER, Limits, solve
from thalweg.errors import ThalwegError
from thalweg.grid.geometry import Geometry, cell_sizes, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import LARGE_SHARE, Work
from thalweg.store.layer import Layer, Notes
from thalweg.store.tasks import Task
from thalweg.store.values import per_tile

#: The paths that a search may try, for each cell in reach; and the least number.
_PATHS, _LEAST_PATHS = 3, 2**18
#: The bytes for each cell of a window and for each path.
_CELL_BYTES, _PATH_BYTES = 21, 32
#: The cuts after which a search returns, so that their list can grow.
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

    def steps(self, geometry: Geometry, length: float, tile: int) -> Array:
        """`Window.steps` for a tile's window, and for some rows beyond it."""
        first = max(0, self.tiling.origin(tile)[0] - self.rows) - 1
        count = min(self.tiling.rows + 1 - first, self._height)
        metres = measure(geometry, first, count).distance * geometry.scale
        steps = np.clip(metres / length * paths.LONGEST, 1, 2 * paths.LONGEST)
        return np.resize(steps.astype(np.int64), (self._height, 8))

    @property
    def _height(self) -> int:
        return min(self.tiling.rows, self.tiling.height + 2 * self.rows) + 2

    @property
    def cells(self) -> int:
        """The most cells in a window."""
        return self._height * (min(self.tiling.cols, self.tiling.width + 2 * self.cols) + 2)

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


def _note_beaten(offers: Array, beaten: Notes) -> None:
    """Note all offers but the best for each pit."""
    offers = offers[np.lexsort(offers.T[::-1])]
    losers = offers[1:][offers[1:, 0] == offers[:-1, 0]]
    for tile, members in groups(losers[:, -1]):
        beaten.put(tile, losers[members, 0])


def breach(
    work: Work, z: Layer, outlets: Layer, geometry: Geometry, length: float, depth: float
) -> Layer:
    """A new terrain, in which each pit that has a way out within the limits is drained."""
    reach = Reach.of(work.tiling, geometry, length)
    with work.phase("pits", "Finding pits..."):
        pits = find_pits(work, z, outlets)
    cuts = Cuts(*(work.notes(np.int64) for _ in range(3)))
    offers = work.notes(np.int64)
    of_tile = functools.partial(reach.steps, geometry, length)
    steps = per_tile(work.tiling, of_tile, geometry.north is not None)
    limits = Limits(
        reach.rows, reach.cols, steps, depth, reach.paths, _CUTS, _PATIENCE, work.stop
    )
    with work.phase("breach", "Breaching..."):
        solving = Task(work.tiling, solve, pits, limits, cuts, offers)
        counts = work.each_large(solving, work.tiling.tiles, reach.size)
        offered = [offers.get(tile) for tile in np.flatnonzero(counts).tolist()]
        rows = np.concatenate([np.empty(0, np.int64), *offered]).reshape(-1, OFFER)
        _note_beaten(rows, cuts.beaten)
        breached = work.layer(z.dtype, np.nan, halo=True)
        work.run(cut, pits.z, cuts, reach.rows + 1, reach.cols + 1, breached)
    return breached
