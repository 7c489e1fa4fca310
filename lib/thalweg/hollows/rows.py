"""The rows of the hierarchy: what each says, and how the tiles keep them.

A *hollow* is a pit, or two hollows that have merged. It holds the water between its *base* and
its *spill*, which is its lowest saddle. Each saddle has a row, and that is the merged hollow:

    \\                /
     \\______c_______/___  spill of c, into whatever lies beyond
      \\  a  /\\  b  /      spill of a and b, and base of c
       \\___/  \\   /
               \\_/        base of b

That saddle is a hollow's *parent*, and the leaf across it is its *target*. At a *spillway*
nothing merges, as the water beyond gets out; its row has no parent.

Each tile has its own rows, and a row's *name* is its tile's number and its place there. A row
is *closed* if its tile alone tells its shape, and otherwise *open*. They come in this order:

    inner pits, inlets | open pits, the outside, proxies, open saddles | closed saddles

An *inlet* is a closed pit that another tile or an open hollow can feed. A *proxy* stands for a
pit of another tile, which is its target. Pits, proxies and the outside are the *leaves*, and
the path from each cell ends in one. A closed saddle comes after its children.

Areas are in cells, and volumes in those times units of height.
"""

from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline
from thalweg.native.primitives import at, exists, pick, view, wide
from thalweg.native.types import F64, I64, U16
from thalweg.schedule.work import Work
from thalweg.store.layer import F64Notes, I64Notes, U16Notes
from thalweg.store.tile import Tile, find, find_in_passing

#: In place of a name: no row, or off the map.
NONE = -1
#: The words that an open row has besides: two names, and four floats. A proxy's parent is its
#: target, if that has water in the tile.
OPEN_PARENT, OPEN_TARGET, OPEN_SPILL, OPEN_BASE_AREA, OPEN_SPILL_AREA, OPEN_CAPACITY = range(6)
OPEN_WORDS = 6
_PLACE_BITS = 16


@inline
def name_of(tile: int, place: int) -> int:
    """The name of a tile's row."""
    return tile << _PLACE_BITS | place


@inline
def tile_of(name: int) -> int:
    """The tile that has a row."""
    return name >> _PLACE_BITS


@inline
def place_in_tile(name: int) -> int:
    """A row's place among those of its tile."""
    return name & (1 << _PLACE_BITS) - 1


@inline
def reals(row: I64) -> F64:
    """The same words as floats."""
    return view(row, np.float64)


class Counts(NamedTuple):
    """The places at which the kinds of a tile's rows end."""

    inner_pits: int
    closed_pits: int
    pits: int
    leaves: int
    open_rows: int
    rows: int


class Rows(NamedTuple):
    """Each tile's rows by columns, so that a stage reads only what it needs."""

    counts: I64Notes
    #: The places of closed rows' parents, and then of their targets. A spillway has its own.
    links: U16Notes
    bases: F64Notes
    #: The volume between a closed row's base and its spill.
    capacities: F64Notes
    #: For each leaf, the area whose rain runs to it.
    rains: F64Notes
    #: For each saddle the area under water at its base, and for each row that at its spill.
    base_areas: F64Notes
    spill_areas: F64Notes
    #: The position of a pit's first cell, or the word of a saddle; see `saddles`.
    places: I64Notes
    #: The `OPEN_WORDS` of each open row, and its base again.
    open: I64Notes
    open_bases: F64Notes

    @classmethod
    def new(cls, work: Work) -> "Rows":
        """Empty notes. Compressing them would take longer than all else."""
        kinds = np.int64, np.uint16, *[np.float64] * 5, np.int64, np.int64, np.float64
        return cls(*(work.notes(kind, compress=False) for kind in kinds))


@inline
def counts_of(tile: Tile, rows: Rows) -> Counts:
    """Those of a tile, which are 0 if it is all NULL."""
    words = find(tile, rows.counts, tile.number, False)
    if not exists(words):
        return Counts(0, 0, 0, 0, 0, 0)
    return Counts(words[0], words[1], words[2], words[3], words[4], words[5])


@inline
def is_open(counts: Counts, place: int) -> bool:
    """Whether a tile's row is open."""
    return (counts.closed_pits <= place) & (place < counts.open_rows)


@inline
def is_proxy(counts: Counts, place: int) -> bool:
    """Whether it is a proxy or the outside."""
    return (counts.pits <= place) & (place < counts.leaves)


class Own(NamedTuple):
    """The columns of one tile that every stage needs."""

    tile: int
    counts: Counts
    parents: U16
    targets: U16
    capacities: F64
    rains: F64
    open: I64


@inline
def own_rows(tile: Tile, rows: Rows, counts: Counts) -> Own:
    """Those of a tile that has any rows."""
    links = find_in_passing(tile, rows.links)
    return Own(
        tile.number,
        counts,
        links,
        at(links, counts.rows),
        find_in_passing(tile, rows.capacities),
        find_in_passing(tile, rows.rains),
        find_in_passing(tile, rows.open),
    )


@inline
def open_row(words: I64, counts: Counts, place: int) -> I64:
    """The words of an open row, in its tile's array."""
    return at(words, OPEN_WORDS * (place - counts.closed_pits))


@inline
def _linked(own: Own, place: int, word: int, column: U16) -> int:
    if is_open(own.counts, place):
        return open_row(own.open, own.counts, place)[word]
    return pick(own.parents[place] == place, NONE, name_of(own.tile, wide(column[place])))


@inline
def parent_of(own: Own, place: int) -> int:
    """The name of a row's parent, or `NONE`."""
    return _linked(own, place, OPEN_PARENT, own.parents)


@inline
def target_of(own: Own, place: int) -> int:
    """The name of its target, or `NONE`."""
    return _linked(own, place, OPEN_TARGET, own.targets)


@inline
def is_hollow(own: Own, place: int) -> bool:
    """Whether it can hold water."""
    return parent_of(own, place) != NONE and not is_proxy(own.counts, place)


@inline
def _measured(own: Own, place: int, word: int, closed: float) -> float:
    if is_open(own.counts, place):
        return reals(open_row(own.open, own.counts, place))[word]
    return closed


@inline
def capacity_of(own: Own, place: int) -> float:
    """The volume between its base and its spill."""
    return _measured(own, place, OPEN_CAPACITY, own.capacities[place])


@inline
def spill_of(own: Own, bases: F64, place: int) -> float:
    """A hollow's spill."""
    return _measured(own, place, OPEN_SPILL, bases[own.parents[place]])


@inline
def base_area_of(own: Own, base_areas: F64, place: int) -> float:
    """The area under water at its base."""
    saddle = place - own.counts.leaves
    return _measured(own, place, OPEN_BASE_AREA, base_areas[saddle]) if saddle >= 0 else 0.0


@inline
def spill_area_of(own: Own, spill_areas: F64, place: int) -> float:
    """That at its spill."""
    return _measured(own, place, OPEN_SPILL_AREA, spill_areas[place])
