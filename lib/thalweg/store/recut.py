"""Passing a map from one set of windows to another, such as from a file's blocks to tiles.

The map is cut along the edges of both sets, and each *piece* is kept in the store by itself.
One side puts its windows as pieces, and the other takes the pieces that make up its own.

    tiles          strips         pieces
    +---+---+      +-------+      +---+---+
    |   |   |      +-------+      +---+---+
    +---+---+      |       |      +---+---+
    |   |   |      +-------+      +---+---+
    +---+---+      +-------+      +---+---+

Always: a piece lies in one tile and in one window of the other set. Taking a piece removes it,
    and one that is not there reads as NULL.
Cost: linear in the cells. Only the pieces that were put and are not yet taken need room.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import at, copy, exists
from thalweg.native.sort import last_not_above
from thalweg.native.types import I64, U8, Array
from thalweg.store.layer import AnyNotes, Notes
from thalweg.store.tasks import Computed, Task, Typed
from thalweg.store.tile import Tile, find, keep, length, let_go, new_array, put_aside, values_of
from thalweg.store.values import AnyValues

Window = tuple[slice, slice]


def crossed(edges: Sequence[int], start: int, stop: int) -> range:
    """Which of the stretches between rising edges have anything from `start` to `stop`."""
    return range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop))


@dataclass(frozen=True)
class Cuts:
    """Windows between rising edges, which include the region's own; numbered row by row."""

    rows: Sequence[int]
    cols: Sequence[int]

    @classmethod
    def of(cls, tiling: Tiling) -> "Cuts":
        """The windows of tiles."""
        return cls(
            [*range(0, tiling.rows, tiling.height), tiling.rows],
            [*range(0, tiling.cols, tiling.width), tiling.cols],
        )

    def __len__(self) -> int:
        return (len(self.rows) - 1) * (len(self.cols) - 1)

    def window(self, number: int) -> Window:
        """The cells of a window."""
        i, j = divmod(number, len(self.cols) - 1)
        return slice(*self.rows[i : i + 2]), slice(*self.cols[j : j + 2])

    def within(self, window: Window) -> list[int]:
        """The numbers of the windows that have any cell of another."""
        rows, cols = window
        across = crossed(self.cols, cols.start, cols.stop)
        down = crossed(self.rows, rows.start, rows.stop)
        return [i * (len(self.cols) - 1) + j for i in down for j in across]

    def numbers_at(self, rows: Array, cols: Array) -> Array:
        """The numbers of the windows that have some cells."""
        i = np.searchsorted(self.rows, rows, "right") - 1
        j = np.searchsorted(self.cols, cols, "right") - 1
        return i * (len(self.cols) - 1) + j

    def mirrored(self, rows: bool, cols: bool) -> "Cuts":
        """The same, counted from the other end of the rows or of the columns."""
        down, across = (
            [edges[-1] - edge for edge in reversed(edges)] if turn else edges
            for edges, turn in ((self.rows, rows), (self.cols, cols))
        )
        return Cuts(down, across)


class Area(NamedTuple):
    """A window, as a kernel takes it."""

    top: int
    left: int
    rows: int
    cols: int

    @classmethod
    def of(cls, window: Window) -> "Area":
        """The area of a window."""
        rows, cols = window
        return cls(rows.start, cols.start, rows.stop - rows.start, cols.stop - cols.start)


class Recut(NamedTuple):
    """Keeps a map in pieces, so that a tile and a window of other `Cuts` have whole ones.

    Of a piece whose rows are all alike, only one is kept. One that was never kept is NULL. A
    tile is *void* if it is known to be all NULL, until any of its pieces is kept.
    """

    notes: AnyNotes
    #: The bytes in a value.
    item: int
    #: The edges of the pieces, and the number of pieces down and across.
    rows: I64
    cols: I64
    down: int
    across: int
    #: Whether each tile is void, and a tile's row of NULL.
    void: U8
    nulls: U8
    #: The lowest pieces of a band wait for the next one. Beyond so many cells they are evicted
    #: first. If the oldest were, a band that nearly fits would go through scratch whole.
    most_waiting: int = 2**62

    @classmethod
    def of(
        cls, notes: Notes, tiling: Tiling, other: Cuts, void: Array | None = None, null: Any = 0
    ) -> "Recut":
        """Pieces in some new notes. `void` marks tiles whose cells are all `null`."""
        one = Cuts.of(tiling)
        rows = np.array(sorted({*one.rows, *other.rows}))
        cols = np.array(sorted({*one.cols, *other.cols}))
        marks = np.zeros(len(tiling.tiles), bool) if void is None else void
        nulls = np.full(tiling.width, null, notes.dtype)
        shape = rows, cols, rows.size - 1, cols.size - 1
        return cls(notes, nulls.itemsize, *shape, marks.view(np.uint8), nulls.view(np.uint8))

    def put(self, tiling: Tiling, window: Window, cells: Array) -> None:
        """Keep a copy of a window's cells."""
        data = np.ascontiguousarray(cells, self.notes.dtype).view(np.uint8)
        Task(tiling, _put_area, self, Area.of(window), data)(0)

    def keeping(self, values: Typed) -> Task[None]:
        """A task that keeps a tile's cells of a map."""
        return Task(values.tiling, _put_tile, self, values)

    def tiles(self, tiling: Tiling) -> Typed:
        """The map, whose tiles are forgotten once read. Only cells in the region are set."""
        return Computed(tiling, self.notes.dtype, _take_tile, self)


@inline
def are_alike(cells: U8, rows: int, width: int, stride: int) -> bool:
    """Whether some rows of `width` bytes all equal the first."""
    for row in range(1, rows if stride else 1):
        other = at(cells, row * stride)
        differences = np.uint8(0)
        for byte in range(width):
            differences = np.uint8(differences | cells[byte] ^ other[byte])
        if differences:
            return False
    return True


@inline
def is_void(tile: Tile, recut: Recut, area: Area) -> bool:
    """Whether all tiles that an area touches are void."""
    dims = tile.dims
    for band in range(area.top // dims.h, (area.top + area.rows - 1) // dims.h + 1):
        for place in range(area.left // dims.w, (area.left + area.cols - 1) // dims.w + 1):
            if not recut.void[band * dims.across + place]:
                return False
    return True


@inline
def _spread_piece(
    tile: Tile, piece: U8, nulls: U8, height: int, width: int, cells: U8, stride: int
) -> None:
    """Copy a piece to rows of `width` bytes; or `nulls`, if it does not exist."""
    if not exists(piece):
        for row in range(height):
            copy(nulls, at(cells, row * stride), width)
        return
    apart = width if length(piece) > width else 0
    for row in range(height):
        copy(at(piece, row * apart), at(cells, row * stride), width)
    let_go(tile, piece)


@outline
def move_area(tile: Tile, recut: Recut, area: Area, cells: U8, stride: int, put: bool) -> None:
    """Keep an area's cells, or take them out. Their rows lie `stride` bytes apart."""
    top, left, rows, cols = area
    item = recut.item
    down, across = recut.down + 1, recut.across + 1
    spare = new_array(tile, min(rows * cols, tile.dims.size) * item * put, np.uint8)
    first_i = last_not_above(recut.rows, down, top)
    end_i = last_not_above(recut.rows, down, top + rows)
    first_j = last_not_above(recut.cols, across, left)
    end_j = last_not_above(recut.cols, across, left + cols)
    for i in range(first_i, end_i):
        for j in range(first_j, end_j):
            height = recut.rows[i + 1] - recut.rows[i]
            width = (recut.cols[j + 1] - recut.cols[j]) * item
            first = (recut.rows[i] - top) * stride + (recut.cols[j] - left) * item
            if put:
                kept = 1 if are_alike(at(cells, first), height, width, stride) else height
                for row in range(kept):
                    copy(at(cells, first + row * stride), at(spare, row * width), width)
                if i == end_i - 1 and height * recut.cols[j] > recut.most_waiting:
                    put_aside(tile, recut.notes, i * recut.across + j, spare, kept * width)
                else:
                    keep(tile, recut.notes, i * recut.across + j, spare, kept * width)
                band = recut.rows[i] // tile.dims.h
                place = recut.cols[j] // tile.dims.w
                recut.void[band * tile.dims.across + place] = 0
            else:
                piece = find(tile, recut.notes, i * recut.across + j, True)
                _spread_piece(tile, piece, recut.nulls, height, width, at(cells, first), stride)


@inline
def _move_tile(tile: Tile, recut: Recut, block: U8, put: bool) -> None:
    area = Area(tile.row, tile.col, tile.rows, tile.cols)
    dims = tile.dims
    cells = at(block, dims.first * recut.item)
    move_area(tile, recut, area, cells, dims.stride * recut.item, put)


@kernel
def _put_area(tile: Tile, recut: Recut, area: Area, cells: U8) -> None:
    """See `Recut.put`."""
    move_area(tile, recut, area, cells, area.cols * recut.item, True)


@kernel
def _put_tile(tile: Tile, recut: Recut, values: AnyValues) -> None:
    """See `Recut.keeping`."""
    if not recut.void[tile.number]:
        _move_tile(tile, recut, values_of(tile, values), True)


@kernel
def _take_tile(tile: Tile, out: U8, recut: Recut) -> None:
    """See `Recut.tiles`."""
    _move_tile(tile, recut, out, False)
