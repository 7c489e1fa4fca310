"""The flow tree: values that travel up or down single directions, on a region of any size.

Each question takes the three steps of Gomes et al. (2015), section 3.2.2: trace each tile
alone, solve the much smaller forest of rim cells, and trace each tile again with the
answer. The first two are one pass of progress. The last is taken when a tile is asked for.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from thalweg.grid.block import Dims, first_places, node_beside, place_of, rim_cell
from thalweg.grid.d8 import NULL, SINK
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick, wide
from thalweg.native.types import F64, I64, U8, U16, Array, Whole
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values, fill_halo
from thalweg.tree import forest
from thalweg.tree.forest import Forest
from thalweg.tree.links import Links, find_links
from thalweg.tree.trace import (
    END,
    MAXIMUM,
    MINIMUM,
    SUM,
    Paths,
    combine,
    cycle_at,
    ends_of,
    leaves_tile,
    lengths_of,
    pass_down,
    trace,
)

_NEUTRAL = {SUM: 0.0, MINIMUM: np.inf, MAXIMUM: -np.inf}
_NO_STEPS = np.empty(0)


@kernel
def _link(dims: Dims, tile: int, paths: Paths, ends: U16, cells: I64, targets: I64) -> None:
    """For each place on the rim, its cell (or `END`) and the next node on its path (or -1).

    A cell that leaves the tile leads to the next tile, and any other to where it does.
    """
    for place in range(dims.rim):
        cell, target = rim_cell(dims, place), -1
        if cell < 0 or paths.codes[cell] == NULL:
            cell = END
        elif leaves_tile(paths, cell):
            target = node_beside(dims, tile, cell, wide(paths.codes[cell]))
        elif leaves_tile(paths, wide(ends[cell])):
            target = tile * dims.rim + place_of(dims, wide(ends[cell]))
        cells[place], targets[place] = cell, target


@kernel
def _receive(dims: Dims, paths: Paths, rim: F64, how: int, leaving: int, values: F64) -> None:
    """Combine the rim's inflow or, for `leaving`, set the totals of cells that leave."""
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        if cell >= 0 and leaves_tile(paths, cell) == (leaving != 0):
            values[cell] = rim[place] if leaving else combine(how, values[cell], rim[place])


@kernel
def _adopt(dims: Dims, paths: Paths, cells: I64, places: I64) -> int:
    """List the cells that leave the tile with their places, and count them."""
    count = 0
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        if cell >= 0 and leaves_tile(paths, cell):
            cells[count], places[count] = cell, place
            count += 1
    return count


@kernel
def _inherit(size: int, ends: U16, values: Whole) -> None:
    """Give each cell the value at the end of its path in the tile."""
    for cell in range(size):
        values[cell] = values[ends[cell]]


@kernel
def _stop(given: U8, marks: U8, size: int, codes: U8) -> None:
    """Copy flow codes, with sinks in the marked cells that are not NULL."""
    for cell in range(size):
        stops = (marks[cell] != 0) & (given[cell] != NULL)
        codes[cell] = pick(stops, np.uint8(SINK), given[cell])


def _filled(shape: tuple[int, int], value: float, tile: int) -> Array:
    return np.full(shape, value, np.float64)


def constant(tiling: Tiling, value: float) -> Values:
    """A map of one value, in new blocks of 64-bit floats."""
    return functools.partial(_filled, tiling.block_shape, value)


@dataclass(frozen=True)
class _Ways:
    """Flow codes, in which the cells of `stop` are sinks."""

    codes: Layer
    stop: Values | None

    def trace(self, tile: int) -> Paths:
        codes = self.codes.get(tile)
        if self.stop is not None:
            marks, given = self.stop(tile).astype(bool, copy=False).view(np.uint8), codes
            _stop.brief(given, marks, given.size, codes := np.empty_like(given))
        return trace(self.codes.tiling, tile, codes)

    def rim(self, tile: int, paths: Paths, along: Values | None) -> tuple[Array, ...]:
        """For each place: its first word, its path's last cell in the tile, whether it is
        that cell and leaves, and the length to its next node or to its end."""
        dims = self.codes.tiling.dims
        ends, (cells, targets) = ends_of(paths), np.empty((2, dims.rim), np.int64)
        _link.brief(dims, tile, paths, ends, cells, targets)
        last = ends[cells]
        leaves, lengths = (targets >= 0) & (last == cells), _NO_STEPS
        if along is not None:
            steps = along(tile)
            lengths = np.where(leaves, steps.take(cells), lengths_of(paths, steps).take(cells))
        return forest.pointer(targets), last, leaves, lengths


@dataclass(frozen=True, eq=False)
class Downstream:
    """Each cell's own value combined with those of all cells upstream."""

    ways: _Ways
    own: Values
    how: int
    along: Values | None
    #: For rim cells that leave their tile, the result; for others, what flows in.
    rims: Notes

    def _pass(self, tile: int, paths: Paths, values: Array) -> None:
        steps = _NO_STEPS if self.along is None else self.along(tile)
        pass_down(paths, self.how, steps.size, steps, values)

    def nodes(self, tile: int) -> Array:
        """A tile's part of the forest."""
        values = self.own(tile)
        self._pass(tile, paths := self.ways.trace(tile), values)
        pointers, last, leaves, lengths = self.ways.rim(tile, paths, self.along)
        columns = [np.where(leaves, values.take(last), _NEUTRAL[self.how])]
        columns += [lengths, lengths] * (self.along is not None)
        return np.column_stack([pointers, *(column.view(np.int64) for column in columns)])

    def traced(self, tile: int, paths: Paths | None = None) -> tuple[Array, Paths]:
        """A tile's block, NaN where the directions are NULL; and its paths, if not given."""
        dims = self.ways.codes.tiling.dims
        values, rim = self.own(tile), self.rims.get(tile).view(np.float64)
        paths = paths or self.ways.trace(tile)
        _receive.brief(dims, paths, rim, self.how, False, values)
        self._pass(tile, paths, values)
        _receive.brief(dims, paths, rim, self.how, True, values)
        if paths.length < dims.h * dims.w:
            values[paths.codes == NULL] = np.nan
        return values, paths

    def __call__(self, tile: int) -> Array:
        """The block alone."""
        return self.traced(tile)[0]

    def with_donors(self, tile: int, block: Array) -> Array:
        """A tile's block with, in its halo, the results of the cells that flow into it."""
        words = fill_halo(self.ways.codes.tiling, self.rims, tile, block.view(np.int64), 0)
        return words.view(np.float64)

    def drop(self) -> None:
        """Free what it keeps."""
        self.rims.drop()


def _as_words(values: Array) -> Array:
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64).view(np.int64)


@dataclass(frozen=True)
class Upstream:
    """Some values of the last cell on each cell's path."""

    ways: _Ways
    own: Sequence[Values]
    along: Values | None
    #: For each rim cell, its results.
    rims: Notes

    def nodes(self, tile: int) -> Array:
        """A tile's part of the forest."""
        blocks = [own(tile) for own in self.own]
        pointers, last, _, lengths = self.ways.rim(tile, self.ways.trace(tile), self.along)
        columns = [block.take(last) for block in blocks]
        if self.along is not None:
            columns[-1] = np.where(pointers, 0, columns[-1]) + lengths
        nodes = np.zeros((pointers.size, 1 << len(columns).bit_length()), np.int64)
        nodes[:, : 1 + len(columns)] = np.column_stack([pointers, *map(_as_words, columns)])
        return nodes

    def together(self, tile: int) -> list[Array]:
        """A tile's new blocks; where the directions are NULL they keep their own values."""
        dims, blocks = self.ways.codes.tiling.dims, [own(tile).copy() for own in self.own]
        paths, (cells, places) = self.ways.trace(tile), np.empty((2, dims.rim), np.int64)
        count = _adopt.brief(dims, paths, cells, places)
        answers = self.rims.get(tile).reshape(dims.rim, -1)[places[:count]]
        for block, words in zip(blocks, answers.T, strict=True):
            block.flat[cells[:count]] = (
                words.view(np.float64) if block.dtype.kind == "f" else words
            )
        ends = ends_of(paths)
        for block in blocks:
            _inherit(dims.size, ends, block.view(f"i{block.itemsize}"))
        if self.along is not None:
            blocks[-1] = blocks[-1] + lengths_of(paths, self.along(tile))
        return blocks

    def __call__(self, tile: int) -> Array:
        """The first of them."""
        return self.together(tile)[0]

    def drop(self) -> None:
        """Free what it keeps."""
        self.rims.drop()


class FlowTree:
    """The paths of a layer of flow codes. Asking anything of it raises `Cycle` if it has one.

    In all methods, `stop` marks cells at which paths end, and `along` gives the length of
    each cell's step to its receiver; see `steps.step_lengths`.
    """

    def __init__(self, work: Work, codes: Layer) -> None:
        self.work, self.codes = work, codes

    def downstream(
        self,
        own: Values,
        how: int = SUM,
        along: Values | None = None,
        stop: Values | None = None,
    ) -> Downstream:
        """Combine 64-bit floats from all cells upstream; `own` must give new blocks."""
        found = Downstream(_Ways(self.codes, stop), own, how, along, self.work.notes(np.int64))
        width = 2 if along is None else 4
        self._solve(found, width, 1, lambda nodes: forest.combine_down(nodes, how))
        return found

    def upstream(
        self, *own: Values, along: Values | None = None, stop: Values | None = None
    ) -> Upstream:
        """Give each cell the values, of 32 or 64 bits, at the end of its path.

        With `along`, the path's length is added to the last of them.
        """
        found = Upstream(_Ways(self.codes, stop), own, along, self.work.notes(np.int64))
        count, measured = len(own), along is not None
        width = 1 << count.bit_length()
        self._solve(found, width, count, lambda nodes: forest.copy_up(nodes, count, measured))
        return found

    def links(self, streams: Values, starts: Values | None = None) -> "Links":
        """Divide the cells that `streams` marks into links; `starts` marks further cuts."""
        return find_links(self, streams, starts)

    def _solve(
        self,
        found: Downstream | Upstream,
        width: int,
        count: int,
        solve: Callable[[Forest], int],
    ) -> None:
        """Fill `found.rims` with the `count` words after the first of each solved node."""
        work, tiling = self.work, self.work.tiling
        dims = tiling.dims
        words = width * dims.rim
        with work.paged(words * len(tiling.tiles), 0.5) as memory:
            for tile, nodes in enumerate(work.map(found.nodes, tiling.tiles)):
                memory.write(words * tile, nodes)
            stuck = work.call(solve, Forest(memory.cursor, dims.rim * len(tiling.tiles), width))
            if stuck >= 0:
                tile, place = divmod(stuck, dims.rim)
                raise cycle_at(*tiling.locate(tile, rim_cell(dims, place)))
            kept = (
                width * first_places(dims.h, dims.w)[:, None] + 1 + np.arange(count)
            ).ravel()
            for tile in tiling.tiles:
                found.rims.put(tile, memory.read(words * tile, words).take(kept))
