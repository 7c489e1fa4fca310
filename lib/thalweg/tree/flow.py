"""The flow tree: values that travel up or down single directions, on a region of any size.

Each question takes the three steps of Gomes et al. (2015), section 3.2.2: trace each tile
alone, solve the much smaller forest of rim cells (see `merging`), and trace each tile again
with the answer. The first two are one pass of progress. The last is taken when a tile is asked
for.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thalweg.errors import require
from thalweg.grid.block import Dims, rim_cell
from thalweg.grid.d8 import NULL
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.types import F64, I64, U16, Array, Whole
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values, fill_halo
from thalweg.tree import forest
from thalweg.tree.forest import Forest
from thalweg.tree.links import Links, find_links
from thalweg.tree.merging import Group, answer
from thalweg.tree.trace import (
    MAXIMUM,
    MINIMUM,
    SUM,
    Paths,
    combine,
    ends_of,
    leaves_tile,
    lengths_of,
    pass_down,
)
from thalweg.tree.ways import NO_STEPS, Ways

_NEUTRAL = {SUM: 0.0, MINIMUM: np.inf, MAXIMUM: -np.inf}
_COMBINE: dict[int, np.ufunc] = {SUM: np.add, MINIMUM: np.minimum, MAXIMUM: np.maximum}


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


@dataclass(frozen=True)
class _Constant:
    shape: tuple[int, int]
    value: float
    gives_new_blocks = True

    def __call__(self, tile: int) -> Array:
        return np.full(self.shape, self.value, np.float64)


def constant(tiling: Tiling, value: float) -> Values:
    """A map of one value, in new blocks of 64-bit floats."""
    return _Constant(tiling.block_shape, value)


def _copied(values: Values, tile: int) -> Array:
    return np.array(values(tile), np.float64)


def _as_new_floats(values: Values) -> Values:
    """Blocks that may be changed. A map that says it `gives_new_blocks` is spared the copy."""
    is_new = getattr(values, "gives_new_blocks", False)
    return values if is_new else functools.partial(_copied, values)


def _steps(along: Values | None, tile: int) -> Array:
    return NO_STEPS if along is None else along(tile)


@dataclass(frozen=True, eq=False)
class Downstream:
    """Each cell's own value combined with those of all cells upstream."""

    ways: Ways
    own: Values
    how: int
    along: Values | None
    #: For rim cells that leave their tile, the result; for others, what flows in.
    rims: Notes

    count = 1

    @property
    def width(self) -> int:
        """The words in a node."""
        return 2 if self.along is None else 4

    @property
    def length_word(self) -> int | None:
        """See `Question`, for this and what follows."""
        return None if self.along is None else 2

    def nodes(self, tile: int) -> Array:
        values, steps, paths = self.own(tile), _steps(self.along, tile), self.ways.trace(tile)
        pass_down(paths, self.how, steps.size, steps, values)
        rim, nodes = (
            self.ways.rim(tile, paths, steps),
            np.zeros((self.ways.codes.tiling.dims.rim, self.width)),
        )
        nodes[:, 1], nodes[:, 2:3] = (
            np.where(rim.leaves, values.take(rim.last), _NEUTRAL[self.how]),
            rim.lengths[:, None],
        )
        nodes.view(np.int64)[:, 0] = rim.pointers
        return nodes.view(np.int64)

    def blank(self) -> Array:
        return np.array([0, _NEUTRAL[self.how], 0, 0][: self.width], float).view(np.int64)

    def solve(self, nodes: Forest) -> int:
        return forest.combine_down(nodes, self.how)

    def reduced(self, group: Group) -> Array:
        lengths, inner = group.ends[1], ~group.leave
        group.solve()
        nodes = group.nodes[group.rim].view(np.float64)
        nodes[inner, 1], nodes[inner, 2:3] = _NEUTRAL[self.how], lengths[inner, None]
        return nodes.view(np.int64)

    def resume(self, group: Group, answers: Array) -> None:
        values, known = group.nodes.view(np.float64)[:, 1], answers.view(np.float64)[:, 0]
        values[group.rim] = _COMBINE[self.how](values[group.rim], known)
        group.solve()
        values[group.rim[group.leave]] = known[group.leave]

    def traced(self, tile: int, paths: Paths | None = None) -> tuple[Array, Paths]:
        """A tile's block, NaN where the directions are NULL; and its paths, if not given."""
        dims = self.ways.codes.tiling.dims
        values, rim = self.own(tile), self.rims.get(tile).view(np.float64)
        paths = paths or self.ways.trace(tile)
        _receive.brief(dims, paths, rim, self.how, False, values)
        pass_down(paths, self.how, (steps := _steps(self.along, tile)).size, steps, values)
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


@dataclass(frozen=True)
class Upstream:
    """Some values of the last cell on each cell's path."""

    ways: Ways
    own: Sequence[Values]
    along: Values | None
    #: For each rim cell, its results.
    rims: Notes
    #: The values that come before these, if one node could not hold them all.
    earlier: "Upstream | None" = None

    @property
    def count(self) -> int:
        """See `Question`, for this and what follows."""
        return len(self.own)

    @property
    def width(self) -> int:
        return 1 << self.count.bit_length()

    @property
    def length_word(self) -> int | None:
        return None if self.along is None else self.count

    def nodes(self, tile: int) -> Array:
        blocks = [own(tile) for own in self.own]
        steps = _steps(self.along, tile)
        rim = self.ways.rim(tile, self.ways.trace(tile), steps)
        columns = [block.take(rim.last) for block in blocks]
        if self.along is not None:
            columns[-1] = np.where(rim.pointers, 0, columns[-1]) + rim.lengths
        nodes = np.zeros((rim.last.size, self.width), np.int64)
        for word, column in enumerate([rim.pointers, *columns]):
            (nodes.view(np.float64) if column.dtype.kind == "f" else nodes)[:, word] = column
        return nodes

    def blank(self) -> Array:
        return np.zeros(self.width, np.int64)

    def solve(self, nodes: Forest) -> int:
        return forest.copy_up(nodes, self.count, self.along is not None)

    def reduced(self, group: Group) -> Array:
        last, lengths = group.ends
        nodes = group.nodes[last]
        if self.along is not None:
            at_end = nodes.view(np.float64)[:, self.count]
            at_end[:] = lengths + np.where(group.is_exit(last) & ~group.leave, 0, at_end)
        return nodes

    def resume(self, group: Group, answers: Array) -> None:
        group.nodes[group.rim[group.leave], 1 : 1 + self.count] = answers[group.leave]
        group.solve()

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
        return blocks if self.earlier is None else self.earlier.together(tile) + blocks

    def __call__(self, tile: int) -> Array:
        """The first of them."""
        return self.together(tile)[0]

    def drop(self) -> None:
        """Free what it keeps."""
        self.rims.drop()
        if self.earlier is not None:
            self.earlier.drop()


def _local_counts(ways: Ways, tile: int) -> Array:
    counts = np.ones(ways.codes.tiling.block_shape)
    pass_down(ways.trace(tile), SUM, 0, NO_STEPS, counts)
    return counts


class FlowTree:
    """The paths of a layer of flow codes. Asking anything of it raises `Cycle` if it has one.

    In all methods, `stop` marks cells at which paths end, and `along` gives the length of
    each cell's step to its receiver; see `steps.step_lengths`.
    """

    def __init__(self, work: Work, codes: Layer, busy: bool = False) -> None:
        """A tree that is `busy` with many questions keeps the order of its cells."""
        self.work, self.codes = work, codes
        self._orders = work.notes(np.uint16) if busy else None

    def downstream(
        self,
        own: Values,
        how: int = SUM,
        along: Values | None = None,
        stop: Values | None = None,
    ) -> Downstream:
        """Combine values from all cells upstream, as 64-bit floats. `own` is not changed."""
        require(
            along is None or how != SUM,
            "A sum cannot grow along the paths; only a minimum or a maximum can",
        )
        ways = Ways(self.codes, self._orders, stop)
        found = Downstream(ways, _as_new_floats(own), how, along, self.work.notes(np.int64))
        answer(self.work, found, found.rims)
        return found

    def upstream(
        self, *own: Values, along: Values | None = None, stop: Values | None = None
    ) -> Upstream:
        """Give each cell the values, of 32 or 64 bits, at the end of its path.

        With `along`, the path's length is added to the last of them, as a 64-bit float.
        """
        before, last = own[: -forest.MOST_VALUES], list(own[-forest.MOST_VALUES :])
        earlier = self.upstream(*before, stop=stop) if before else None
        if along is not None:
            last[-1] = _as_new_floats(last[-1])
        ways = Ways(self.codes, self._orders, stop)
        found = Upstream(ways, last, along, self.work.notes(np.int64), earlier)
        answer(self.work, found, found.rims)
        return found

    def local_counts(self) -> Values:
        """The cells that drain to each from within its own tile, which takes no solving."""
        return functools.partial(_local_counts, Ways(self.codes, self._orders, None))

    def links(self, streams: Values, starts: Values | None = None) -> "Links":
        """Divide the cells that `streams` marks into links; `starts` marks further cuts."""
        return find_links(self, streams, starts)
