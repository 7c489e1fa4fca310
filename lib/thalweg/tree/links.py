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
    if (marked := streams(tile) != 0).any():
        ways.put(tile, np.where(marked, codes.get(tile), np.uint8(NULL)))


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

    def cells(self, tile: int) -> tuple[Array, Array]:
        """A tile's stream cells, and their links."""
        cells = np.flatnonzero(self.back.get(tile) != NULL)
        return cells, self.numbers.get(tile).take(cells)

    def starts(self, tile: int) -> tuple[Array, Array]:
        """The first cells of links in a tile, and those links."""
        cells = np.flatnonzero(self.back.get(tile) == SINK)
        return cells, self.numbers.get(tile).take(cells)

    def onward(self, tile: int) -> tuple[Array, Array, Array]:
        """The same as `cells`, and the links of their receivers, or 0."""
        (cells, own), numbers = self.cells(tile), self.numbers.padded(tile)
        offsets = np.zeros(256, int)
        offsets[:OUT] = np.array(ROW_STEP) * numbers.shape[1] + COL_STEP
        ahead = offsets[self.ways.get(tile).take(cells)]
        return cells, own, np.where(ahead, numbers.take(cells + ahead), 0)

    def ends(self, tile: int) -> tuple[Array, Array, Array]:
        """The last cells of links in a tile, those links, and the next ones or 0."""
        cells, own, following = self.onward(tile)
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
        for layer in (self.numbers, self.ways, self.back):
            layer.drop()


def find_links(tree: "FlowTree", streams: Values, starts: Values | None) -> Links:
    """See `FlowTree.links`. This takes four passes of progress."""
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
    return Links(total, numbers, ways, back)
