"""The cells that lines pass through, such as streams that are to be burnt into a terrain.

Each segment is clipped to the grid and walked from cell to cell. At each cell it crosses the
border that it meets first, of the row or of the column. A segment is always walked from its
upper end, and its cells are reversed if need be, so the way it was drawn changes no cell.

Before: the vertices are rows and columns, counted in cells. They may lie off the grid.
After: each line has its cells in order, and lies whole in one chunk. Within a segment each cell
    shares a side with the next or, with `diagonal`, perhaps a corner. The cell of a vertex
    between two segments is listed for both.
Cost: about linear in the vertices and the cells that are listed, whatever the grid's size.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.grid.frame import Lines
from thalweg.native.kernel import kernel
from thalweg.native.types import F64, I64, Array

#: About how many cells are listed at once.
_CHUNK = 2**19


class _Segments(NamedTuple):
    #: The row and column of each one's start and end, and those of their cells.
    ends: F64
    cells: I64
    number: int


@kernel
def _walk(segments: _Segments, diagonal: int, near: float, out: I64, counts: I64) -> None:
    """List each segment's cells; `near` a corner it goes `diagonal`, or else round."""
    ends = segments.ends
    cells = segments.cells
    total = 0
    for i in range(segments.number):
        row = cells[4 * i]
        col = cells[4 * i + 1]
        last_row = cells[4 * i + 2]
        last_col = cells[4 * i + 3]
        y, x = ends[4 * i], ends[4 * i + 1]
        down = ends[4 * i + 2] - y
        across = ends[4 * i + 3] - x
        first = total
        slack = near * math.sqrt(down * down + across * across)
        while True:
            out[2 * total] = row
            out[2 * total + 1] = col
            total += 1
            if row == last_row and col == last_col:
                break
            # Which border comes first, with both parts of the way over one denominator.
            to_row = abs((row + (down > 0) - y) * across) if row != last_row else np.inf
            to_col = abs((col + (across > 0) - x) * down) if col != last_col else np.inf
            is_diagonal = diagonal != 0 and abs(to_row - to_col) <= slack
            if is_diagonal or to_row <= to_col:
                row += 1 if last_row > row else -1
            if is_diagonal or to_col < to_row:
                col += 1 if last_col > col else -1
        counts[i] = total - first


class Stroke(NamedTuple):
    """The cells of some whole lines, in order."""

    #: Rows and columns.
    cells: Array
    #: Each cell's line, and that line's height there if the lines have heights.
    lines: Array
    z: Array | None


def _heights(lines: Lines, starts: Array, stops: Array, cells: Array) -> Array | None:
    """Between two vertices for each cell, at the point that is nearest to its centre."""
    if lines.z is None:
        return None
    start = lines.places[starts]
    segment = lines.places[stops] - lines.places[starts]
    squared_length = np.maximum((segment * segment).sum(axis=1), 1e-30)
    along = ((cells + 0.5 - start) * segment).sum(axis=1) / squared_length
    return lines.z[starts] + (lines.z[stops] - lines.z[starts]) * along.clip(0, 1)


def _clipped(starts: Array, stops: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The ends of the parts of segments that are on a grid, and which segments have one."""
    steps = stops - starts
    limits = np.array([[[0, 0]], [shape]])
    with np.errstate(all="ignore"):
        crossings = np.sort((limits - starts) / steps, axis=0)
        low = np.where(steps == 0, 0, crossings[0]).max(axis=1, initial=0)[:, None]
        high = np.where(steps == 0, 1, crossings[1]).min(axis=1, initial=1)[:, None]
        beside = ((steps == 0) & ((starts < 0) | (starts > shape))).any(axis=1)
        exits = np.where(high == 1, stops, starts + high * steps)
        ends = np.hstack([starts + low * steps, exits])
    kept = (low <= high)[:, 0] & ~beside & np.isfinite(ends).all(axis=1)
    return ends[kept], kept


def strokes(
    lines: Lines, shape: tuple[int, int], diagonal: bool, near: float = 0.0
) -> Iterator[Stroke]:
    """The cells of lines, a chunk at a time.

    With `diagonal`, a line that passes within `near` cells of a corner goes through it.
    Without, each cell shares a side with the next. A line that is drawn the other way has the
    same cells.
    """
    owners = np.arange(len(lines)).repeat(np.diff(lines.offsets))
    firsts = np.flatnonzero(owners[1:] == owners[:-1])
    a, b = lines.places[firsts], lines.places[firsts + 1]
    turned = (a[:, 0] > b[:, 0]) | ((a[:, 0] == b[:, 0]) & (a[:, 1] > b[:, 1]))
    upper = np.where(turned[:, None], b, a)
    lower = np.where(turned[:, None], a, b)
    ends, kept = _clipped(upper, lower, shape)
    firsts = firsts[kept]
    turned = turned[kept]
    owners = owners[firsts]
    cells = np.clip(ends.astype(np.int64), 0, np.tile(shape, 2) - 1)
    most = 1 + abs(cells[:, 2:] - cells[:, :2]).sum(axis=1)
    chunks = (np.cumsum(most) // _CHUNK)[np.searchsorted(owners, owners)]
    for some in np.split(np.arange(len(ends)), 1 + np.flatnonzero(np.diff(chunks))):
        out = np.empty((most[some].sum(), 2), np.int64)
        counts = np.empty(some.size, np.int64)
        _walk(_Segments(ends[some], cells[some], some.size), diagonal, near, out, counts)
        order = np.arange(counts.sum())
        stops = np.cumsum(counts)
        backwards = (2 * stops - counts - 1).repeat(counts) - order
        order = np.where(turned[some].repeat(counts), backwards, order)
        segments = some.repeat(counts)
        vertices = firsts[segments] + turned[segments], firsts[segments] + ~turned[segments]
        yield Stroke(out[order], owners[segments], _heights(lines, *vertices, out[order]))
