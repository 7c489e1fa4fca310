"""The pond that covers each hollow, after a storm.

A *pond* is a hollow with water that lies under no other's. Two hollows that are full to just
the saddle between them stay two ponds, even if they count as merged: the hollow that they make
has its spill at its base, and holds nothing. So each pond is one patch of cells under water.

The first word of a row is here its *link*: its parent until its pond is known, and then that.

Cost: Each row is passed twice, however many are asked for.
"""

from thalweg.hollows.pouring import area_and_needed
from thalweg.hollows.rows import NONE
from thalweg.hollows.storms import Storm
from thalweg.hollows.tables import Table, look_at, row_of
from thalweg.native.kernel import inline
from thalweg.native.types import I64

_IS_KNOWN, _HOLDS_WATER, _SHIFT = 1, 2, 2


@inline
def is_wet(storm: Storm, water: I64, place: int) -> bool:
    """Whether any water reaches a row."""
    return bool((area_and_needed(water, place)[0] > 0) & (storm.rain > 0))


@inline
def known_link(pond: int) -> int:
    """The link of a row whose pond is known, or is `NONE`."""
    return pond << _SHIFT | _IS_KNOWN


@inline
def first_link(parent: int, gets_water: bool, base: float, spill: float) -> int:
    """The link with which a row starts, unless it is a proxy."""
    link = link_to(parent) | (_HOLDS_WATER if base < spill else 0)
    return link if gets_water else known_link(NONE)


@inline
def link_to(name: int) -> int:
    """The link of a row that has the pond of another, or of `NONE`."""
    return known_link(NONE) if name == NONE else name << _SHIFT


@inline
def pond_over(links: Table, name: int) -> int:
    """The name of the pond over a row, which may be that row; or `NONE`."""
    pond = NONE
    top = name
    link = look_at(links, top)[0]
    while not link & _IS_KNOWN:
        pond = top if link & _HOLDS_WATER else pond
        top = link >> _SHIFT
        link = look_at(links, top)[0]
    if link >> _SHIFT != NONE:
        pond = link >> _SHIFT
    over = pond
    while name != top:
        row = row_of(links, name)
        above = row[0] >> _SHIFT
        row[0] = known_link(over)
        over = NONE if name == pond else over
        name = above
    return pond
