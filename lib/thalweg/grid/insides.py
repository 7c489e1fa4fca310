"""The cells that polygons cover: those whose centres are inside, or on the outline.

The line through a row of centres crosses a polygon's rings an even number of times. Between
each odd crossing and the next lies a *run* of the polygon's cells, so holes need no care.

    . . | # # # | . . | # # | .      |: a crossing     #: a cell of a run

Where a vertex lies exactly on such a line, the crossings are found twice, counting first the
upper and then the lower end of each edge. That keeps the centres on the outline.

Before: the rings of a polygon follow each other, and the polygons' numbers rise.
After: each covered cell of the grid is in a run of its polygon, and perhaps in several.
Cost: a sort of the crossings. So the work grows with the outlines, and not with the areas.
"""

from collections.abc import Iterator

import numpy as np

from thalweg.grid.frame import Lines
from thalweg.native.types import Array

#: About how many crossings are listed at once.
_CHUNK = 2**18


def spread(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Each range of `counts` numbers from `starts`, in one list; and the range of each."""
    owners = np.arange(counts.size).repeat(counts)
    return starts[owners] + np.arange(owners.size) - (counts.cumsum() - counts)[owners], owners


def _rows_crossed(tops: Array, bottoms: Array, rows: int, at_top: bool) -> tuple[Array, Array]:
    """The first row that each edge crosses, and how many. Only one of its two ends counts."""
    ends = np.array([tops, bottoms]) - 0.5
    rounded = np.ceil(ends) if at_top else np.floor(ends) + 1
    first, end = np.clip(rounded, 0, rows).astype(np.int64)
    return first, end - first


def _runs(edges: Array, polygons: Array, shape: tuple[int, int], at_top: bool) -> Array:
    """Of whole polygons, whose `edges` are rows of top, its column, bottom, its column."""
    rows, crossed = spread(*_rows_crossed(edges[:, 0], edges[:, 2], shape[0], at_top))
    top, left, bottom, right = edges[crossed].T
    x = left + (right - left) * (rows + 0.5 - top) / (bottom - top)
    order = np.lexsort((x, rows, polygons[crossed]))
    starts = np.clip(np.ceil(x[order[::2]] - 0.5), 0, shape[1])
    stops = np.clip(np.floor(x[order[1::2]] - 0.5) + 1, 0, shape[1])
    runs = np.column_stack([polygons[crossed[order[::2]]], rows[order[::2]], starts, stops])
    return runs[starts < stops].astype(np.int64)


def insides(rings: Lines, shape: tuple[int, int]) -> Iterator[Array]:
    """Chunks of runs: each a polygon's number, a row, a first column and an end.

    Runs may overlap. A polygon that is too small for any centre gets the cell of its first
    vertex.
    """
    if not len(rings):
        return
    assert rings.polygons is not None
    polygons = rings.polygons.repeat(np.diff(rings.offsets))
    following = np.arange(1, polygons.size + 1)
    following[rings.offsets[1:] - 1] = rings.offsets[:-1]
    edges = np.hstack([rings.places, rings.places[following]])
    is_rising = edges[:, 0] > edges[:, 2]
    edges[is_rising] = edges[is_rising][:, [2, 3, 0, 1]]
    crossings = np.cumsum(_rows_crossed(edges[:, 0], edges[:, 2], shape[0], True)[1])
    chunks = (crossings // _CHUNK)[np.searchsorted(polygons, polygons)]
    for some in np.split(np.arange(polygons.size), 1 + np.flatnonzero(np.diff(chunks))):
        has_vertex_on_centres = (edges[some, 0] % 1 == 0.5).any()
        counted_ends = (True, False) if has_vertex_on_centres else (True,)
        runs = np.concatenate(
            [_runs(edges[some], polygons[some], shape, at_top) for at_top in counted_ends]
        )
        numbers, firsts = np.unique(polygons[some], return_index=True)
        places = rings.places[some[firsts]]
        is_small = ~np.isin(numbers, runs[:, 0]) & ((places > 0) & (places < shape)).all(axis=1)
        rows, cols = places[is_small].astype(np.int64).T
        yield np.concatenate([runs, np.column_stack([numbers[is_small], rows, cols, cols + 1])])
