"""Groups of tiles, which are the tiles of a coarser tiling.

The summaries of tiles are merged by groups, and those by groups of groups, so that little is
left to solve in one place. Like the tiling, this depends on the region alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from thalweg.grid.tiling import Tiling

#: The tiles along a group's side; the most levels of groups, as each has larger summaries;
#: and the most tiles whose summaries are not worth merging.
SIDE, MOST_LEVELS, FEW = 8, 2, 512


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

    def members(self, group: int) -> Iterator[tuple[int, int]]:
        """Each tile of a group, after its slot, which counts row by row in a full group."""
        top, left = self.corner(group)
        for row in range(min(self.down, self.fine.down - top)):
            for col in range(min(self.across, self.fine.across - left)):
                yield row * self.across + col, (top + row) * self.fine.across + left + col


def levels_of(tiling: Tiling) -> list[Groups]:
    """The groups of a region, from the finest on."""
    levels: list[Groups] = []
    while len(levels) < MOST_LEVELS and len(tiling.tiles) > FEW:
        levels.append(Groups(tiling, min(SIDE, tiling.down), min(SIDE, tiling.across)))
        tiling = levels[-1].coarse
    return levels
