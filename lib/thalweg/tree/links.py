"""Links: the stretches of stream between sources, confluences and ends.

A link starts at a stream cell with no stream donor or with several. Every other cell
points back at its one donor, so a link's cells are a flow tree whose root is its start.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from thalweg.grid.block import HALO, Dims
from thalweg.grid.d8 import COL_STEP, NULL, OUT, ROW_STEP, SINK, opposite, step
from thalweg.grid.limit import check_count
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import U8, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes, Values
from thalweg.store.table import PagedTable
from thalweg.tree.forest import Forest, pointer

if TYPE_CHECKING:
    from thalweg.tree.flow import FlowTree


def _keep_streams(codes: Layer, streams: Values, ways: Layer, tile: int) -> None:
    if (marked := streams(tile).astype(bool, copy=False)).any():
        ways.put(tile, codes.get(tile) | (marked.view(np.uint8) - np.uint8(1)))  # Or NULL.


@kernel
def _point_back(dims: Dims, ways: U8, cuts: U8, back: U8) -> None:
    """Point each stream cell at its only donor, or make it a sink if a link starts there."""
    for cell in range(dims.first, dims.end):
        donors, way = np.uint8(0), np.uint8(SINK)
        for k in range(8):
            gives = ways[cell + step(k, dims.stride)] == opposite(k)
            donors, way = np.uint8(donors + gives), pick(gives, np.uint8(k), way)
        way = pick((donors == 1) & (cuts[cell] == 0), way, np.uint8(SINK))
        back[cell] = pick(
            (ways[cell] == NULL) | (dims.where[cell] >= HALO), np.uint8(NULL), way
        )


def _reverse_tile(ways: Layer, starts: Values | None, back: Layer, tile: int) -> Array:
    """Keep a tile's way back, and count the links that start in each of its rows."""
    dims = ways.tiling.dims
    if ways.find(tile) is None:
        return np.zeros(dims.h, np.uint8)
    cuts = (
        np.zeros(dims.size, np.uint8) if starts is None else (starts(tile) != 0).view(np.uint8)
    )
    _point_back(dims, ways.padded(tile), cuts, block := back.full())
    back.put(tile, block)
    rows = np.flatnonzero(block == SINK) // dims.stride - 1
    return np.bincount(rows, minlength=dims.h).astype(np.uint8)


def _start_numbers(back: Layer, firsts: Notes, tile: int) -> Array:
    """A block with each link's number at its start; `firsts` has one for each row."""
    block = np.zeros(back.tiling.block_shape, np.int32)
    cells = np.flatnonzero(back.get(tile) == SINK)
    rows = cells // block.shape[1] - 1
    block.flat[cells] = (
        firsts.get(tile)[rows] + np.arange(cells.size) - np.searchsorted(rows, rows)
    )
    return block


@dataclass(frozen=True)
class Links:
    """The links of a region, numbered from 1 by their first cells, row by row."""

    count: int
    #: The flow codes that lead up each link, to a sink at its start.
    back: Layer
    #: For each tile: its stream cells, their links, those of their receivers or 0, their codes.
    listed: Notes

    def cells(self, tile: int) -> tuple[Array, Array, Array]:
        """A tile's stream cells, their links, and those of their receivers or 0."""
        cells, own, following, _ = self.listed.get(tile).reshape(4, -1)
        return cells, own, following

    def ways(self, tile: int) -> Array:
        """The flow codes of those cells."""
        return self.listed.get(tile).reshape(4, -1)[3]

    def numbers(self, tile: int) -> Array:
        """A new block of each cell's link, or 0."""
        return self._block(np.int32, *self.cells(tile)[:2])

    def marked(self, cells: Array) -> Array:
        """A block that is true at some cells."""
        return self._block(np.bool_, cells, True)

    def streams(self, tile: int) -> Array:
        """A block that marks the stream cells."""
        return self.marked(self.cells(tile)[0])

    def _block(self, dtype: Any, cells: Array, values: Any) -> Array:
        block = np.zeros(self.back.tiling.block_shape, dtype)
        block.put(cells, values)
        return block

    def starts(self, tile: int) -> tuple[Array, Array]:
        """The first cells of links in a tile, and those links."""
        cells, own, _ = self.cells(tile)
        first = self.back.get(tile).take(cells) == SINK
        return cells[first], own[first]

    def ends(self, tile: int) -> tuple[Array, Array, Array]:
        """The last cells of links in a tile, those links, and the next ones or 0."""
        cells, own, following = self.cells(tile)
        last = following != own
        return cells[last], own[last], following[last]

    def tails(self, tile: int) -> Array:
        """A block that marks the last cells of links."""
        return self.marked(self.ends(tile)[0])

    @contextlib.contextmanager
    def graph(
        self, work: Work, columns: Mapping[str, Any], share: float = 0.4
    ) -> Iterator[tuple[PagedTable, Forest]]:
        """A table with a row for each link's number, which is also their forest.

        Its first column is "pointer", and `columns` follow. This takes one pass of progress.
        """
        with work.table(self.count + 1, {"pointer": np.int64, **columns}, share) as table:
            table.put(np.zeros(1, int), {"pointer": pointer(-1)})
            for _, own, following in work.map(self.ends, work.tiling.tiles):
                table.put(
                    own, {"pointer": pointer(np.where(following, following.astype(int), -1))}
                )
            yield table, Forest(table.cursor, self.count + 1, table.width)

    def drop(self) -> None:
        """Free what it keeps."""
        for layer in (self.back, self.listed):
            layer.drop()


def _list_tile(ways: Layer, found: Values, numbers: Layer, links: Links, tile: int) -> None:
    """List a tile's stream cells. Of the block of their numbers only the rim is kept."""
    codes, cells = ways.get(tile), np.flatnonzero(links.back.get(tile) != NULL)
    block = found(tile) if cells.size else numbers.full()
    numbers.put_rim(tile, block)
    own = block.take(cells)
    links.listed.put(tile, np.array([cells, own, own, codes.take(cells)], np.int32).ravel())


def _look_ahead(links: Links, numbers: Layer, tile: int) -> None:
    block, rows = (
        numbers.fill_halo(tile, links.numbers(tile)),
        links.listed.get(tile).reshape(4, -1).copy(),
    )
    steps = np.array(ROW_STEP) * block.shape[1] + COL_STEP
    rows[2] = block.take(rows[0] + steps[rows[3] & 7]) * (rows[3] < OUT)
    links.listed.put(tile, rows.ravel())


def find_links(tree: "FlowTree", streams: Values, starts: Values | None) -> Links:
    """See `FlowTree.links`. This takes five passes of progress."""
    work, tiling = tree.work, tree.work.tiling
    ways, back = work.layer(np.uint8, NULL, halo=True), work.layer(np.uint8, NULL)
    work.each_tile(functools.partial(_keep_streams, tree.codes, streams, ways))
    counts = work.map(functools.partial(_reverse_tile, ways, starts, back), tiling.tiles)
    firsts, total = work.notes(np.int64), 0
    for band in range(tiling.down):
        by_row = np.column_stack(list(itertools.islice(counts, tiling.across))).astype(np.int64)
        before = total + by_row.cumsum().reshape(by_row.shape) - by_row
        total += int(by_row.sum())
        for place in range(tiling.across):
            firsts.put(band * tiling.across + place, 1 + before[:, place])
    list(counts)  # This ends the pass.
    check_count(total, "links", "raise the threshold")
    found = type(tree)(work, back).upstream(functools.partial(_start_numbers, back, firsts))
    links, numbers = (
        Links(total, back, work.notes(np.int32)),
        work.layer(np.int32, 0, halo=True),
    )
    work.each_tile(functools.partial(_list_tile, ways, found, numbers, links))
    work.each_tile(functools.partial(_look_ahead, links, numbers))
    for spent in (found, firsts, ways, numbers):
        spent.drop()
    return links
