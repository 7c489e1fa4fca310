"""A line for each link, drawn downstream and on to the first cell of the next.

A cell's *rank* is its number of steps from the first cell of its link. Each link gets a span of
rows in a paged table, and each tile writes its cells to the rows of their ranks. So no line has
to be followed from tile to tile.

Before: `tree.links` has numbered the links.
After: The lines come in the order of the links, and pass through the centres of their cells.
Cost: One question to the flow tree for the ranks, and one paged word for each vertex.
"""

from collections.abc import Iterator

import numpy as np

from thalweg.grid.d8 import step
from thalweg.label.vertices import Drawn, draw, vertex
from thalweg.native.kernel import kernel
from thalweg.native.primitives import exists, wide
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import I32Notes, I64Notes, Notes
from thalweg.store.table import add_entry, row_chunks
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, keep, length, new_array, position_of, values_of
from thalweg.store.values import F64Values, constant
from thalweg.tree.flow import FlowTree
from thalweg.tree.links import Links, stream_cells

#: For each link: the row of its first vertex, and the number of its vertices.
_SPANS = {"first": np.int64, "count": np.int64}
_FIRST, _COUNT = range(2)


@kernel
def _list_vertices(
    tile: Tile, listed: I32Notes, ranks: F64Values, vertices: I64Notes, counts: I64Notes
) -> None:
    """Keep each vertex's link, rank and word; and an entry for each link that ends."""
    rows = stream_cells(tile, listed)
    if rows.size == 0:
        return
    triples = new_array(tile, 6 * rows.size, np.int64)
    entries = new_array(tile, 3 * rows.size, np.int64)
    rank_of = values_of(tile, ranks)
    count = 0
    ended = 0
    for i in range(rows.size):
        cell = wide(rows.cells[i])
        link = wide(rows.own[i])
        code = wide(rows.ways[i])
        position = position_of(tile, cell)
        rank = wide(rank_of[cell])
        count = add_entry(triples, count, link, rank, vertex(position, code))
        if rows.following[i] != link:
            if rows.following[i]:
                rank += 1
                position = position + step(code, tile.region_cols)
                count = add_entry(triples, count, link, rank, vertex(position, 0))
            ended = add_entry(entries, ended, link, _COUNT, rank + 1)
    keep(tile, vertices, tile.number, triples, count)
    keep(tile, counts, tile.number, entries, ended)


@kernel
def _scatter(tile: Tile, listed: I64Notes, spans: Cursor, vertices: Cursor) -> None:
    """Put a tile's vertices into their lines."""
    triples = find(tile, listed, tile.number, True)
    for i in range(0, length(triples) if exists(triples) else 0, 3):
        row = look(spans, 2 * triples[i])[_FIRST] + triples[i + 1]
        edit(vertices, row)[0] = triples[i + 2]


def _drawn(work: Work, count: int, listed: Notes, entries: Notes) -> Iterator[Drawn]:
    """The lines of `count` links, from what `_list_vertices` has kept, which is used up."""
    tiling = work.tiling
    with work.table(count + 1, _SPANS, 0.1) as spans:
        work.in_turn(spans.entering(tiling, entries))
        total = 0
        for rows in row_chunks(count):
            counts = spans.get(rows, ["count"])["count"]
            spans.put(rows, {"first": total + np.cumsum(counts) - counts})
            total += int(counts.sum())
        with work.table(total, {"vertex": np.int64}, 0.3) as vertices:
            work.in_turn(Task(tiling, _scatter, listed, spans.cursor, vertices.cursor))
            for rows in row_chunks(count):
                firsts, counts = spans.get(rows, ("first", "count")).values()
                yield from draw(vertices, tiling.cols, firsts, counts)


def lines_of(work: Work, links: Links) -> Iterator[Drawn]:
    """The lines in the order of the links.

    The part that only one thread can do is left until they are read, beside other work.
    """
    tiling = work.tiling
    listed = work.notes(np.int64)
    entries = work.notes(np.int64)
    tree = FlowTree(work, links.back)
    ranks = tree.downstream(constant(tiling, 0), along=constant(tiling, 1))
    work.run(_list_vertices, links.listed, ranks.typed, listed, entries)
    return _drawn(work, links.count, listed, entries)
