"""Burning streams: the cells of all lines are made to descend, as one network.

The lines are split into *pieces* at every cell in which any of them ends, and a piece that was
drawn twice counts once. `network` joins the pieces into paths, main rivers before their
tributaries, and `descent` cuts through the rises of each path. Where a path joins an earlier
one, it takes the height that this has been cut to.

Before: The cells come in chunks of whole lines, in order, with their heights.
After: The same cells have heights that are no higher than before.
Cost: The cells wait in the store, and their heights in a paged table with a *row* for each cell
    of each line. Only the nodes and pieces of the network are held in memory.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.earthwork import descent
from thalweg.earthwork.network import Network, Path, Pieces, merge_neighbours
from thalweg.grid.insides import spread
from thalweg.native.primitives import MIXER
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes
from thalweg.store.table import PagedTable

#: About how many cells are burned at once.
_CHUNK = 2**18
#: Some cells of whole lines, in order: their positions, their lines and their heights.
Cells = tuple[Array, Array, Array]


def _without_repeats(cells: Cells) -> Cells:
    """Two segments share the cell of their vertex; it keeps the lower of their heights."""
    positions, lines, heights = cells
    firsts = np.flatnonzero(np.diff(positions, prepend=-1) | np.diff(lines, prepend=-1))
    return positions[firsts], lines[firsts], np.minimum.reduceat(heights, firsts)


@dataclass
class _Stored:
    """Chunks of cells."""

    notes: Notes
    chunks: int = 0
    rows: int = 0

    def append(self, cells: Cells) -> None:
        self.notes.put(self.chunks, np.concatenate([*cells[:2], cells[2].view(np.int64)]))
        self.chunks += 1
        self.rows += cells[0].size

    def __iter__(self) -> Iterator[tuple[Array, Cells]]:
        """Each chunk, after its rows."""
        done = 0
        for number in range(self.chunks):
            positions, lines, heights = self.notes.get(number).reshape(3, -1)
            rows = np.arange(done, done + lines.size)
            yield rows, (positions, lines, heights.view(np.float64))
            done += lines.size


def _line_ends(lines: Array) -> Array:
    """Which cells are the first or the last of their line."""
    changes = np.diff(lines, prepend=-1, append=-1) != 0
    return changes[:-1] | changes[1:]


@dataclass(frozen=True)
class _Graph:
    pieces: Pieces
    #: For each piece: the rows of its first and its last cell, and their positions.
    rows: Array
    cells: Array
    #: For each node, its height so far.
    levels: Array


class _Split(NamedTuple):
    """Pieces as they are split from lines. Each runs the way that its cells alone decide."""

    #: For both ends: the row, and the position.
    rows: Array
    cells: Array
    #: A hash of its cells; the sum of its heights, and the highest; its line.
    digest: Array
    total: Array
    top: Array
    line: Array


def _split_lines(rows: Array, cells: Cells, at: Array) -> _Split:
    """The pieces between those cells of a chunk that are `at` nodes."""
    positions, lines, heights = cells
    goes_on = lines[at[:-1]] == lines[at[1:]]
    first, last = at[:-1][goes_on], at[1:][goes_on]
    total = np.add.reduceat(heights, at)[:-1][goes_on] + heights[last]
    top = np.maximum(np.maximum.reduceat(heights, at)[:-1][goes_on], heights[last])
    is_turned = positions[first] > positions[last]
    for loop in np.flatnonzero(positions[first] == positions[last]).tolist():
        loop_cells = positions[first[loop] : last[loop] + 1].tolist()
        is_turned[loop] = loop_cells > loop_cells[::-1]
    ends = np.where(is_turned, [last, first], [first, last]).T
    hashes = positions * MIXER >> 20
    digest = np.add.reduceat(hashes * hashes, at)[:-1][goes_on] + (hashes * hashes)[last]
    # Rounded, a sum does not show which way round it was taken.
    rounded = total.astype(np.float32)
    return _Split(rows[ends], positions[ends], digest, rounded, top, lines[first])


def _graph(stored: _Stored, cols: int) -> _Graph:
    """Split the lines into pieces, at every cell in which any of them ends."""
    nodes = np.unique(np.concatenate([cells[0][_line_ends(cells[1])] for _, cells in stored]))
    levels = np.full(nodes.size, np.inf)
    parts = []
    for rows, cells in stored:
        numbers = np.searchsorted(nodes, cells[0]).clip(max=nodes.size - 1)
        at = np.flatnonzero(nodes[numbers] == cells[0])
        np.minimum.at(levels, numbers[at], cells[2][at])
        parts.append(_split_lines(rows, cells, at))
    split = _Split(*map(np.concatenate, zip(*parts, strict=True)))
    sizes = abs(split.rows[:, 1] - split.rows[:, 0]) + 1
    keys = np.column_stack([split.cells, sizes, split.digest, split.total.view(np.int32)])
    order = np.unique(keys, axis=0, return_index=True)[1]  # A piece that is there twice is one.
    split = _Split(*(column[order] for column in split))
    sizes = sizes[order]
    ends = np.searchsorted(nodes, split.cells)
    line_at = np.zeros(nodes.size, np.int64)
    line_at[ends] = split.line[:, None]
    is_loose = np.bincount(ends.ravel(), minlength=nodes.size) == 1
    merged = merge_neighbours(nodes, is_loose, line_at, cols)
    np.minimum.at(levels, merged, levels.copy())
    pieces = Pieces(merged[ends[:, 0]], merged[ends[:, 1]], sizes, split.total, split.top)
    return _Graph(pieces, split.rows, split.cells, levels)


def _burn_paths(graph: _Graph, paths: Sequence[Path], table: PagedTable, least: float) -> None:
    """Lower the rows and the nodes of paths that do not wait for each other."""
    steps = np.fromiter(itertools.chain.from_iterable(path.steps for path in paths), np.int64)
    first_steps = np.cumsum([0, *(len(path.steps) for path in paths)])
    pieces = np.maximum(steps, ~steps)

    def as_taken(pairs: Array) -> Array:
        return np.where(steps[:, None] < 0, pairs[:, ::-1], pairs).T

    begins, ends = as_taken(np.column_stack([column[pieces] for column in graph.pieces[:2]]))
    first_rows, last_rows = as_taken(graph.rows[pieces])
    first_cells, last_cells = as_taken(graph.cells[pieces])
    # A piece leaves out its first cell if the one before has it.
    sizes = graph.pieces.size[pieces]
    skipped = np.r_[0, first_cells[1:] == last_cells[:-1]]
    skipped[first_steps[:-1]] = 0
    ranks, owners = spread(skipped, sizes - skipped)
    rows = first_rows[owners] + ranks * np.sign(last_rows - first_rows)[owners]
    bounds = np.r_[0, np.cumsum(sizes - skipped)]
    offsets = bounds[first_steps]
    z = table.get(rows, ["z"])["z"].copy()
    at = np.r_[offsets[:-1], bounds[1:] - 1]
    nodes = np.r_[begins[first_steps[:-1]], ends]
    kinds = np.full(rows.size, descent.PLAIN, np.uint8)
    kinds[at] = descent.NODE
    path_ends = np.column_stack([offsets[:-1], offsets[1:] - 1])
    joins = np.array([path.joins for path in paths])
    kinds[path_ends[joins]] = descent.JOINED
    is_joined = kinds[at] == descent.JOINED
    z[at[is_joined]] = np.minimum(z[at], graph.levels[nodes])[is_joined]
    cut = descent.descended(z, kinds, offsets, least)
    np.minimum.at(graph.levels, nodes, cut[at])
    order = np.lexsort((cut, rows))  # A row may lie on two paths.
    lowest = order[np.flatnonzero(np.diff(rows[order], prepend=-1))]
    table.put(rows[lowest], {"z": cut[lowest]})


def _batches(graph: _Graph) -> Iterator[list[Path]]:
    """The paths, some of one generation at a time."""
    network = Network(graph.pieces, graph.levels)
    paths = sorted(network.paths(), key=lambda path: path.generation)
    sizes = graph.pieces.size.tolist()
    for _, generation in itertools.groupby(paths, lambda path: path.generation):
        batch = []
        cells = 0
        for path in generation:
            batch.append(path)
            cells += sum(sizes[max(step, ~step)] for step in path.steps)
            if cells >= _CHUNK:
                yield batch
                batch = []
                cells = 0
        if batch:
            yield batch


def burned(work: Work, chunks: Iterable[Cells], least_hollow: float) -> Iterator[Cells]:
    """The same cells, with heights that descend; see `descent` and `network`."""
    stored = _Stored(work.notes(np.int64))
    for cells in chunks:
        if cells[0].size:
            stored.append(_without_repeats(cells))
    if not stored.rows:
        return
    graph = _graph(stored, work.tiling.cols)
    with work.table(stored.rows, {"z": np.float64}, 0.3) as table:
        for rows, (_, _, heights) in stored:
            table.put(rows, {"z": heights})
        for paths in _batches(graph):
            _burn_paths(graph, paths, table, least_hollow)
        for rows, (positions, lines, _) in stored:
            yield positions, lines, table.get(rows, ["z"])["z"]
