"""Raising walls, levelling lakes and burning streams where a user has drawn them.

A wall's cells touch by their sides, so that no water slips through on a diagonal. A polygon
among the burns is a lake, which is made level (`lakes`). The other burns are made to descend as
one network (`burn`), on the terrain with level lakes. Last, each is raised or lowered by its
amount. Where they overlap, the highest wall and the lowest burn win, and a burn or a lake wins
over a wall.

Before: The lines are in the rows and columns of the region.
After: A new terrain differs from the old only on the lines and in the lakes. NULL stays NULL.
Cost: It grows with the cells of the lines, besides one pass over the tiles to apply the edits,
    and two more if there are lakes.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from thalweg.earthwork.burn import Cells, burned
from thalweg.earthwork.lakes import levelled, shore_levels
from thalweg.grid.frame import Lines
from thalweg.grid.geometry import Geometry, cell_sizes
from thalweg.grid.strokes import strokes
from thalweg.label.places import sample
from thalweg.label.polygons import painted
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values

#: The least length in metres of a hollow at a loose end, which a culvert shows little of.
_LEAST_HOLLOW = 10


@dataclass(frozen=True)
class Works:
    """Walls or burns. Any `z` of their lines is a level to reach first."""

    lines: Lines
    #: For each line, how far it is then raised or lowered.
    amounts: Array

    def only(self, kept: Array) -> "Works":
        """The lines that are marked."""
        return Works(self.lines.only(kept), self.amounts[kept])

    def without_amounts(self) -> "Works":
        """What is known of the ground, without what only steers the water."""
        return replace(self, amounts=np.zeros_like(self.amounts))


def _cells(work: Work, ground: Values, lines: Lines, is_wall: bool) -> Iterator[Cells]:
    """The cells of lines that are on the data, at the ground or at their level."""
    tiling = work.tiling
    for stroke in strokes(lines, (tiling.rows, tiling.cols), diagonal=not is_wall):
        heights = sample(work, ground, stroke.cells).astype(np.float64)
        is_data = ~np.isnan(heights)
        if stroke.z is not None:
            heights = (np.fmax if is_wall else np.fmin)(heights, stroke.z)
        yield stroke.cells[is_data] @ [tiling.cols, 1], stroke.lines[is_data], heights[is_data]


def _edits(work: Work, chunks: Iterable[Cells], changes: Array) -> tuple[Notes, int]:
    """For each tile, pairs of a cell and a new height; and the number of all."""
    edits = work.notes(np.float64)
    count = 0
    for positions, lines, heights in chunks:
        tiles, indices = work.tiling.find(*np.divmod(positions, work.tiling.cols))
        pairs = np.column_stack([indices, heights + changes[lines]])
        for tile, members in groups(tiles):
            edits.extend(tile, pairs[members].ravel())
        count += len(pairs)
    return edits, count


@dataclass(frozen=True)
class _Lakes:
    labels: Layer
    #: By label: the level of the water, and how far that is lowered.
    levels: Array
    depths: Array

    @classmethod
    def of(cls, work: Work, z: Layer, rings: Works) -> "_Lakes":
        lines = rings.lines
        assert lines.polygons is not None
        numbers, own = np.unique(lines.polygons, return_inverse=True)
        labels = painted(work, lines, own + 1)
        levels = shore_levels(work, z, labels, numbers.size)
        depths = np.zeros(numbers.size + 1)
        depths[own + 1] = rings.amounts
        if lines.z is not None:
            drawn_levels = np.full(levels.size, np.nan)
            np.fmin.at(drawn_levels, own + 1, np.fmin.reduceat(lines.z, lines.offsets[:-1]))
            levels = np.where(np.isnan(drawn_levels) | np.isinf(levels), levels, drawn_levels)
        return cls(labels, levels, depths)

    def ground(self, z: Layer, tile: int) -> Array:
        """The terrain with level lakes, which lines are worked out on."""
        return levelled(z.get(tile), self.labels, self.levels, tile)


def _edited(
    z: Layer, walls: Notes | None, burns: Notes | None, lakes: _Lakes | None, tile: int
) -> Array:
    """Of walls the highest wins, and of burns the lowest; any burn wins over a wall."""
    block = z.get(tile).copy()
    if walls is not None and (pairs := walls.find(tile)) is not None:
        cells = pairs[::2].astype(np.intp)
        np.maximum.at(block.reshape(-1), cells, pairs[1::2].astype(block.dtype))
    if lakes is not None:
        block = levelled(block, lakes.labels, lakes.levels - lakes.depths, tile)
    if burns is not None and (pairs := burns.find(tile)) is not None:
        cells = pairs[::2].astype(np.intp)
        on_land = cells if lakes is None else cells[lakes.labels.get(tile).take(cells) == 0]
        block.put(on_land, np.inf)
        np.minimum.at(block.reshape(-1), cells, pairs[1::2].astype(block.dtype))
    return block


def enforce(
    work: Work, z: Layer, geometry: Geometry, walls: Works | None, burns: Works | None
) -> Layer:
    """A new terrain. Walls and burns are each worked out on `z` itself."""
    raised = lowered = lakes = None
    missing = []
    with work.phase("lines", "Enforcing lines..."):
        if walls is not None:
            raised, count = _edits(work, _cells(work, z.get, walls.lines, True), walls.amounts)
            missing += [walls.lines.name] * (count == 0)
        if burns is not None:
            ground: Values = z.get
            if (is_ring := burns.lines.is_ring).any():
                lakes = _Lakes.of(work, z, burns.only(is_ring))
                ground = functools.partial(lakes.ground, z)
            rivers = burns.only(~is_ring)
            cell_size = cell_sizes(geometry, np.array([work.tiling.rows / 2])).mean()
            least = _LEAST_HOLLOW / cell_size
            cells = burned(work, _cells(work, ground, rivers.lines, False), least)
            lowered, count = _edits(work, cells, -rivers.amounts)
            count += 0 if lakes is None else int(np.isfinite(lakes.levels).sum())
            missing += [burns.lines.name] * (count == 0)
        task = functools.partial(_edited, z, raised, lowered, lakes)
        edited = work.keep(task, z.dtype, np.nan, halo=True)
    for name in missing:
        work.listener.warning(f"No line of {name} crosses the data, so they change nothing")
    return edited
