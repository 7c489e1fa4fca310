"""The hierarchy of all depressions: which hollows spill into which, and what each holds.

Water rises everywhere at once. At each saddle, from the lowest, two hollows meet and merge; or
one spills into water that has already got out, and is the top of its tree. A tile does all of
that for its closed hollows; see `reduction`. The saddles that are left are taken in `joining`,
and the hollows that they make are measured in `ladders`.

Before: `outlets` marks the edge cells and real sinks, as `find_outlets` does.
After: Every hollow has its row; see `rows`. The top of each tree spills at the level of the
    fill, and the capacities add up to the fill's volume.
Cost: `find_pits`, a pass over the tiles, a sort of the open saddles, and a pass over the open
    cells on one thread.
Paper: Barnes, Callaghan and Wickert (2020); Arge, Revsbæk and Zeh (2010).
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Concatenate, NamedTuple, ParamSpec

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.grid.geometry import Geometry
from thalweg.hollows import climbing, joining, ladders
from thalweg.hollows.cells import Areas, OpenCells, OpenLists
from thalweg.hollows.pits import find_pits
from thalweg.hollows.reduction import (
    ALL_RAIN,
    ALL_VOLUME,
    OPEN_CELLS,
    TOTALS,
    Terrain,
    Tiles,
    Unfinished,
    reduce_tile,
)
from thalweg.hollows.rows import Rows
from thalweg.hollows.tables import Table, paged_table
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
)

P = ParamSpec("P")
_SHARE, _FEET_SHARE, _JOINING_SHARE = 0.5, 0.2, 0.65


def _totals_of(counts: Notes, tile: int) -> Array:
    totals = counts.find(tile)
    return np.zeros(TOTALS, np.int64) if totals is None else totals


class AllCounts(NamedTuple):
    """The `Counts` of every tile."""

    inner_pits: Array
    closed_pits: Array
    pits: Array
    leaves: Array
    open_rows: Array
    rows: Array


@dataclass(frozen=True)
class Hierarchy:
    """All hollows of a terrain."""

    work: Work
    terrain: Terrain
    #: The flow codes, if they were asked for. Pits are `UNSET`, and outlets are sinks.
    codes: Layer | None
    tiles: Tiles
    counts: AllCounts
    open_cells: OpenCells
    #: All the rain that runs to pits, and the volume of the fill; in the units of `rows`.
    rain: float
    volume: float
    #: In the unit of area.
    square_meters: float

    def in_turn(
        self,
        function: Callable[Concatenate[Tile, Rows, P], None],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> None:
        """Run a kernel that takes the `Rows` on every tile, on one thread."""
        self.work.in_turn(Task(self.work.tiling, function, self.tiles.rows, *args, **kwargs))

    def open_table(self, width: int) -> AbstractContextManager[Table]:
        """A paged table with so many words for each open row, which are 0."""
        counts = self.counts
        return paged_table(self.work, counts.closed_pits, counts.open_rows, _SHARE, width)

    @contextlib.contextmanager
    def open_rows(self) -> Iterator[Table]:
        """A paged table of the open rows, for `climbing`."""
        with self.open_table(climbing.WIDTH) as table:
            self.in_turn(climbing.load_open, table)
            yield table


def _build_open(
    work: Work, terrain: Terrain, rows: Rows, counts: AllCounts, rest: Unfinished
) -> float:
    """Finish the open rows, and return their capacity."""
    first = counts.closed_pits
    with paged_table(work, first, counts.pits, _FEET_SHARE, joining.FOOT_WIDTH) as feet:
        with paged_table(work, first, counts.open_rows, _JOINING_SHARE, joining.WIDTH) as table:
            joining.join(work, rows, rest.words, table, feet, counts.open_rows - counts.leaves)
        count = int((counts.open_rows - first).sum())
        return ladders.measure(work, rows, feet, count, rest, terrain.areas)


def hierarchy_of(
    work: Work,
    z: Layer,
    outlets: Layer,
    geometry: Geometry,
    factors: Layer | None = None,
    with_codes: bool = False,
    in_full: bool = True,
) -> Hierarchy:
    """Build it. `factors` multiply the rain of each cell. Depths do not need it `in_full`."""
    areas = Rain.by_area(work.tiling, geometry)
    terrain = Terrain(z, areas.by_row, replace(areas, weight=factors).typed)
    kept = Rows.new(work)
    notes = functools.partial(work.notes, compress=False)
    tiles = Tiles(kept, work.layer(np.uint16, 0), notes(np.float64), in_full)
    cells = OpenLists(work.notes(z.dtype), work.notes(np.int32))
    rest = Unfinished(cells, notes(np.int64), notes(np.float64))
    with work.phase("hollows", "Finding the hollows..."):
        pits, codes = find_pits(work, z, outlets, geometry, with_codes)
        work.run(reduce_tile, terrain, pits, tiles, rest)
        del pits
        totals = np.array(work.each_tile(functools.partial(_totals_of, kept.counts))).T.copy()
        rain, volume = totals[[ALL_RAIN, ALL_VOLUME]].view(np.float64).sum(axis=1)
        counts = AllCounts(*totals[:OPEN_CELLS])
        volume += _build_open(work, terrain, kept, counts, rest)
    open_cells = OpenCells(cells, int(totals[OPEN_CELLS].sum()), Areas.of(areas))
    sizes = float(rain), float(volume), areas.square_meters()
    return Hierarchy(work, terrain, codes, tiles, counts, open_cells, *sizes)
