"""Points, lines and polygons, which pass a chunk of rows at a time."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from thalweg.grid.frame import Frame
from thalweg.label.outlines.rings import Polygons
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.transfer.tables import Columns, Spool, Table

if TYPE_CHECKING:  # Shapes that are drawn already start sooner without.
    from thalweg.label.outlines.tracing import Outlines
    from thalweg.label.vertices import Drawn

Kind = Literal["points", "lines", "polygons"]


@dataclass(frozen=True, eq=False, repr=False)
class Parts:
    """The geometry of consecutive rows. A row with no vertices has none."""

    #: Each vertex's row and column, counted in cells from the grid's top left corner, so
    #: a cell's centre is at +0.5. A ring's last vertex repeats its first.
    cells: Array
    #: Where each row's vertices start; or, for polygons, where each row's polygons, each
    #: polygon's rings and each ring's vertices do. Each runs from 0 to the total.
    offsets: tuple[Array, ...]

    @classmethod
    def points(cls, cells: Array) -> "Parts":
        """A point for each row, or NaN for none."""
        present = ~np.isnan(cells).any(axis=1)
        return cls.lines(cells[present], np.r_[0, np.cumsum(present)])

    @classmethod
    def lines(cls, cells: Array, offsets: Array) -> "Parts":
        """A line for each row `i`, through ``cells[offsets[i] : offsets[i + 1]]``."""
        offsets = np.asarray(offsets, np.int64)
        return cls(cells[offsets[0] : offsets[-1]], (offsets - offsets[0],))

    def __len__(self) -> int:
        return len(self.offsets[0]) - 1

    def rows(self, start: int, stop: int) -> "Parts":
        """Some of the rows."""
        offsets = []
        for level in self.offsets:
            offsets.append(level[start : stop + 1] - level[start])
            start, stop = level[start], level[stop]
        return Parts(self.cells[start:stop], tuple(offsets))

    def coordinates(self, frame: Frame) -> Array:
        """The easting and northing of each vertex."""
        xy = np.empty((len(self.cells), 2))
        xy[:, 0] = frame.west + self.cells[:, 1] * np.float64(frame.geometry.dx)
        xy[:, 1] = frame.north - self.cells[:, 0] * np.float64(frame.geometry.dy)
        return xy


def spooled(work: Work, chunks: Iterable[Parts]) -> Callable[[], Iterator[Parts]]:
    """Keep some geometry in the store, to be the `parts` of `Shapes`."""
    spool = Spool(work)
    for parts in chunks:
        spool.append({str(i): one for i, one in enumerate((parts.cells, *parts.offsets))})

    def read() -> Iterator[Parts]:
        for chunk in spool.chunks():
            cells, *offsets = chunk.values()
            yield Parts(cells, tuple(offsets))

    return read


def spooled_lines(work: Work, lines: Iterable["Drawn"]) -> Callable[[], Iterator[Parts]]:
    """The same for lines as they are drawn."""
    return spooled(work, (Parts.lines(cells, offsets) for cells, offsets in lines))


@dataclass(frozen=True, eq=False, repr=False)
class Shapes:
    """A geometry for each row of a table, whose key ascends but may have gaps."""

    title: str
    kind: Kind
    table: Table
    #: The geometry in the table's order, in chunks of any length. It is read once.
    parts: Callable[[], Iterator[Parts]]

    def chunks(self) -> Iterator[tuple[Columns, Parts]]:
        """Some rows at a time, with their geometry."""
        tables = self.table.chunks()
        columns = {}
        left = 0
        for parts in self.parts():
            done = 0
            while done < len(parts):
                while not left:
                    columns = next(tables)
                    left = len(columns[self.table.key])
                count = min(left, len(parts) - done)
                yield {n: c[:count] for n, c in columns.items()}, parts.rows(done, done + count)
                columns = {n: c[count:] for n, c in columns.items()}
                done += count
                left -= count
        assert not left + sum(len(c[self.table.key]) for c in tables), "rows have no parts"


@dataclass(frozen=True, eq=False, repr=False)
class Areas:
    """A polygon for each row of a table: the cells whose label is the row's number.

    The numbers are the table's key. They ascend but may have gaps, and a row may have no cells.
    """

    title: str
    table: Table
    #: From a tile to its block of labels, with `NULL_INT` for none.
    labels: Callable[[int], Array]
    #: ``parents[number]`` is the number of the row that also covers all that this row does,
    #: or 0 for none. ``parents[0]`` is not used.
    parents: Array | None = None
    #: With `parents`, rows are numbered by their places from 1 if this gives their keys.
    keys: Array | None = None

    def shapes(self, work: Work) -> Shapes:
        """Valid multipolygons, with a vertex where their outline or a neighbour's turns."""
        from thalweg.label.outlines.tracing import Outlines

        outlines = Outlines.of(work, self.labels, self.parents)
        parts = functools.partial(_outlined, self.table, self.keys, outlines)
        return Shapes(self.title, "polygons", self.table, parts)


def _rows_of(polygons: Polygons, numbers: Array) -> Parts:
    """A row for each number, with the polygons that have it as their label."""
    starts = np.searchsorted(polygons.labels, numbers, "left")
    stops = np.searchsorted(polygons.labels, numbers, "right")
    if np.array_equal(starts[1:], stops[:-1]):
        levels = np.append(starts, stops[-1]), polygons.rings, polygons.vertices
        return Parts(polygons.cells, levels).rows(0, len(numbers))
    offsets = []  # Some labels have no row, so their polygons are left out.
    for below in (polygons.rings, polygons.vertices, None):
        offsets.append(np.r_[0, np.cumsum(stops - starts)])
        members = np.repeat(starts - offsets[-1][:-1], stops - starts)
        members += np.arange(len(members))
        if below is not None:
            starts = below[members]
            stops = below[members + 1]
    return Parts(polygons.cells[members], tuple(offsets))


def _outlined(table: Table, keys: Array | None, outlines: "Outlines") -> Iterator[Parts]:
    """The geometry of each row of a table."""
    nothing = np.zeros(1, np.int64)
    none = Polygons(nothing[:0], nothing, nothing, np.empty((0, 2), np.int32))
    with contextlib.closing(outlines.polygons()) as chunks:
        polygons = next(chunks, none)
        for columns in table.chunks():
            numbers = columns[table.key]
            numbers = numbers if keys is None else 1 + np.searchsorted(keys, numbers)
            while len(numbers):
                while polygons is not none and polygons.labels[-1] < numbers[0]:
                    polygons = next(chunks, none)
                last = numbers[-1] if polygons is none else polygons.labels[-1]
                count = np.searchsorted(numbers, last, "right")
                yield _rows_of(polygons, numbers[:count])
                numbers = numbers[count:]


Records = Table | Areas | Shapes
