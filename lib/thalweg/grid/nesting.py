"""Groups of tiles, which are the tiles of a coarser tiling.

A stage such as the fill reduces each tile to a summary over its rim, and then solves all the
summaries in one place. In a large region those are too many. So the summaries of 8 x 8 tiles
are first merged into one over the rim of their *group*, and those of groups likewise. This file
numbers the groups, and maps the rims of tiles to the rim of their group.

    #####+#####
    #    |    #      a group of 2 x 2 tiles
    +----+----+      #: the parts of their rims that are also the group's rim
    #    |    #
    #####+#####

Always: each tile is in one group of a level, and the groups depend on the region alone. There
    is a further level, up to two, while over 512 tiles or groups are left.
Cost: the rim of a group of 8 x 8 has an eighth of the places on the rims of its tiles.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from thalweg.grid.block import first_places, rim_length, rim_places, rim_positions
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline
from thalweg.native.types import I64

#: The tiles along a group's side; the most levels of groups, as each has larger summaries;
#: and the most tiles whose summaries are not worth merging.
SIDE, MOST_LEVELS, FEW = 8, 2, 512


class Slotting(NamedTuple):
    """The tiles in a band of the region; a group's first band and place, and its width."""

    tiles: int
    top: int
    left: int
    across: int


@inline
def slot_of(slotting: Slotting, tile: int) -> int:
    """A tile's number in its group, which counts row by row as if the group were full."""
    tiles, top, left, across = slotting
    return (tile // tiles - top) * across + tile % tiles - left


class Groups(NamedTuple):
    """Groups of `down` by `across` tiles. Those at the far sides may lack some."""

    fine: Tiling
    down: int
    across: int

    @property
    def coarse(self) -> Tiling:
        """The tiling that has a tile for each group."""
        fine = self.fine
        return Tiling(fine.rows, fine.cols, self.down * fine.height, self.across * fine.width)

    @property
    def slots(self) -> int:
        """The tiles in a full group."""
        return self.down * self.across

    def corner(self, group: int) -> tuple[int, int]:
        """The band and the place of a group's first tile."""
        band, place = divmod(group, self.coarse.across)
        return band * self.down, place * self.across

    def tiles_in(self, group: int) -> list[int]:
        """The tiles of a group, row by row."""
        top, left = self.corner(group)
        fine = self.fine
        places = range(left, min(left + self.across, fine.across))
        return [
            band * fine.across + place
            for band in range(top, min(top + self.down, fine.down))
            for place in places
        ]

    def slotting(self, group: int) -> Slotting:
        """How a group's tiles are numbered in it."""
        return Slotting(self.fine.across, *self.corner(group), self.across)


class Border(NamedTuple):
    """How the rims of tiles make up that of their group.

    In a group, the *node* of a place on a tile's rim is ``slot * rim + place``.
    """

    #: The rows and columns of a tile, and the size of a group in tiles.
    height: int
    width: int
    down: int
    across: int
    #: The bands of tiles, and the tiles and the groups in a band.
    bands: int
    tiles: int
    groups: int
    #: The places on a tile's rim and on a group's.
    rim: int
    outer_rim: int
    #: For each place on a group's rim its node; and for each node that place, or -1. A corner's
    #: node has the first of its two places.
    nodes: I64
    places: I64

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker makes the arrays itself."""
        return _border, self[:7]


@functools.lru_cache(maxsize=4)
def _border(
    height: int, width: int, down: int, across: int, bands: int, tiles: int, groups: int
) -> Border:
    rim = rim_length(height, width)
    rows, cols = rim_positions(down * height, across * width)
    band, row = np.divmod(rows, height)
    column, col = np.divmod(cols, width)
    nodes = (band * across + column) * rim + rim_places(row, col, height, width)
    places = np.full(down * across * rim, -1)
    places[nodes] = first_places(down * height, across * width)
    sizes = height, width, down, across, bands, tiles, groups
    return Border(*sizes, rim, nodes.size, nodes, places)


def border_of(groups: Groups) -> Border:
    """That of some groups."""
    fine = groups.fine
    counts = fine.down, fine.across, groups.coarse.across
    return _border(fine.height, fine.width, groups.down, groups.across, *counts)


@inline
def group_and_node(border: Border, tile: int, place: int) -> tuple[int, int]:
    """The group that has a place on a tile's rim, and its node there."""
    band = tile // border.tiles
    column = tile % border.tiles
    slot = band % border.down * border.across + column % border.across
    group = band // border.down * border.groups + column // border.across
    return group, slot * border.rim + place


@inline
def tile_in(border: Border, group: int, slot: int) -> int:
    """The tile in a slot of a group, or -1 if that lies beyond the region."""
    band = group // border.groups * border.down + slot // border.across
    column = group % border.groups * border.across + slot % border.across
    return band * border.tiles + column if band < border.bands and column < border.tiles else -1


def levels_of(tiling: Tiling) -> list[Groups]:
    """The groups of a region, from the finest on."""
    levels: list[Groups] = []
    while len(levels) < MOST_LEVELS and len(tiling.tiles) > FEW:
        levels.append(Groups(tiling, min(SIDE, tiling.down), min(SIDE, tiling.across)))
        tiling = levels[-1].coarse
    return levels
