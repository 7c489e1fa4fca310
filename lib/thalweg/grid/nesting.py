"""Groups of tiles, which are the tiles of a coarser tiling.

The summaries of tiles are merged by groups, and those by groups of groups, so that little is
left to solve in one place. Like the tiling, this depends on the region alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline

#: The tiles along a group's side; the most levels of groups, as each has larger summaries;
#: and the most tiles whose summaries are not worth merging.
SIDE, MOST_LEVELS, FEW = 8, 2, 512


class Slotting(NamedTuple):
    """The tiles in a band of the region; a group's first band and place, and its width."""

    tiles: int
    top: int
    left: int
    across: int

    def tile_at(self, slot: int) -> int:
        """The inverse of `slot_of`."""
        return (self.top + slot // self.across) * self.tiles + self.left + slot % self.across


@inline
def slot_of(slotting: Slotting, tile: int) -> int:
    """A tile's number in its group, which counts row by row as if the group were full."""
    tiles, top, left, across = slotting
    return (tile // tiles - top) * across + tile % tiles - left


@dataclass(frozen=True)
class Groups:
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
        (top, left), fine = self.corner(group), self.fine
        places = range(left, min(left + self.across, fine.across))
        return [
            band * fine.across + place
            for band in range(top, min(top + self.down, fine.down))
            for place in places
        ]

    def slotting(self, group: int) -> Slotting:
        """How a group's tiles are numbered in it."""
        return Slotting(self.fine.across, *self.corner(group), self.across)


def levels_of(tiling: Tiling) -> list[Groups]:
    """The groups of a region, from the finest on."""
    levels: list[Groups] = []
    while len(levels) < MOST_LEVELS and len(tiling.tiles) > FEW:
        levels.append(Groups(tiling, min(SIDE, tiling.down), min(SIDE, tiling.across)))
        tiling = levels[-1].coarse
    return levels
