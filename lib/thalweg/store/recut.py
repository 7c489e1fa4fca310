"""Passing a map from one set of windows to another, such as from a file's blocks to tiles."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.store.layer import Notes

Window = tuple[slice, slice]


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

    def covering(self, window: Window) -> list[int]:
        """The windows that have a part of another."""
        down, across = (
            range(bisect.bisect(edges, part.start) - 1, bisect.bisect_left(edges, part.stop))
            for edges, part in zip((self.rows, self.cols), window, strict=True)
        )
        return [i * (len(self.cols) - 1) + j for i in down for j in across]

    def mirrored(self, rows: bool, cols: bool) -> "Cuts":
        """The same, counted from the other end of the rows or of the columns."""
        down, across = (
            [edges[-1] - edge for edge in reversed(edges)] if turn else edges
            for edges, turn in ((self.rows, rows), (self.cols, cols))
        )
        return Cuts(down, across)


class Recut:
    """Keeps a map in pieces, so that a window of either of two `Cuts` has whole ones."""

    def __init__(self, notes: Notes, one: Cuts, other: Cuts) -> None:
        self.notes = notes
        self._pieces = Cuts(sorted({*one.rows, *other.rows}), sorted({*one.cols, *other.cols}))

    def _parts(self, window: Window) -> Iterator[tuple[int, Window]]:
        top, left = window[0].start, window[1].start
        for number in self._pieces.covering(window):
            rows, cols = self._pieces.window(number)
            down = slice(rows.start - top, rows.stop - top)
            yield number, (down, slice(cols.start - left, cols.stop - left))

    def put(self, window: Window, cells: Array) -> None:
        """Keep a copy of a window's cells."""
        for number, part in self._parts(window):
            self.notes.put(number, cells[part].copy())

    def take(self, window: Window) -> Array:
        """A window's cells, which are then forgotten."""
        shape, parts = [s.stop - s.start for s in window], list(self._parts(window))
        if len(parts) == 1:
            return self.notes.get(parts[0][0], last=True).reshape(shape)
        cells = np.empty(shape, self.notes.dtype)
        for number, part in parts:
            cells[part] = self.notes.get(number, last=True).reshape(cells[part].shape)
        return cells
