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

from thalweg.grid.block import HALO, Dims, row_cells
from thalweg.grid.d8 import NULL, OUT, SINK, opposite, step
from thalweg.grid.limit import check_count
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import I32, U8, Array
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
    #: Each cell's link, or 0; and the flow codes of stream cells alone. Both have halos.
    numbers: Layer
    ways: Layer
    #: The flow codes that lead up each link, to a sink at its start.
    back: Layer
    listed: Notes

    def cells(self, tile: int) -> tuple[Array, Array, Array]:
        """A tile's stream cells, their links, and those of their receivers or 0."""
        cells, own, following = self.listed.get(tile).reshape(3, -1)
        return cells, own, following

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
        block = np.zeros(self.back.tiling.block_shape, np.uint8)
        block.flat[self.ends(tile)[0]] = 1
        return block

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
        for layer in (self.numbers, self.ways, self.back, self.listed):
            layer.drop()


@kernel
def _list(dims: Dims, ways: U8, numbers: I32, rows: I32) -> int:
    """Put the values of `Links.cells` in rows of a block's size, and count the cells."""
    count = 0
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            if ways[cell] != NULL:
                ahead = numbers[cell + step(ways[cell] & 7, dims.stride)]
                rows[count], rows[dims.size + count] = cell, numbers[cell]
                rows[2 * dims.size + count] = ahead if ways[cell] < OUT else 0
                count += 1
    return count


def _list_tile(links: Links, tile: int) -> None:
    dims = links.ways.tiling.dims
    rows = np.empty((3, dims.size), np.int32)
    count = _list(dims, links.ways.get(tile), links.numbers.padded(tile), rows)
    links.listed.put(tile, rows[:, :count].flatten())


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
    numbers = work.keep(found, np.int32, 0, halo=True)
    found.drop()
    firsts.drop()
    links = Links(total, numbers, ways, back, work.notes(np.int32))
    work.each_tile(functools.partial(_list_tile, links))
    return links
