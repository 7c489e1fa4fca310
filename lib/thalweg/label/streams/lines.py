"""A line for each link, drawn downstream and on to the first cell of the next."""

import functools
from collections.abc import Iterator

import numpy as np

from thalweg.grid.d8 import COL_STEP, ROW_STEP
from thalweg.label.vertices import Drawn, draw, vertex
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes, Values
from thalweg.store.table import row_chunks
from thalweg.tree.flow import FlowTree, constant
from thalweg.tree.links import Links


def _list_vertices(
    links: Links, ranks: Values, listed: Notes, tile: int
) -> tuple[Array, Array]:
    """Keep each vertex's link, rank and word; return links that end, and their sizes."""
    tiling, (cells, own, following) = links.back.tiling, links.cells(tile)
    rank = ranks(tile).take(cells).astype(np.int64) if cells.size else cells
    positions, ends = tiling.position(tile, cells.astype(np.int64)), following != own
    joins = ends & (following != 0)
    ways = links.ways(tile)[joins]
    beyond = positions[joins] + (np.array(ROW_STEP) * tiling.cols + COL_STEP)[ways]
    words = vertex(positions, links.ways(tile)), vertex(beyond, 0)
    listed.put(tile, np.r_[own, own[joins], rank, rank[joins] + 1, *words])
    return own[ends], (rank + 1 + joins)[ends]


def lines_of(work: Work, links: Links) -> Iterator[Drawn]:
    """The lines in the order of the links. This takes three passes of progress."""
    tiling, listed = work.tiling, work.notes(np.int64)
    ranks = FlowTree(work, links.back).upstream(constant(tiling, 0), along=constant(tiling, 1))
    with work.table(links.count + 1, {"first": np.int64, "count": np.int64}, 0.1) as spans:
        for ended, counts in work.map(
            functools.partial(_list_vertices, links, ranks, listed), tiling.tiles
        ):
            spans.put(ended, {"count": counts})
        ranks.drop()
        total = 0
        for rows in row_chunks(links.count):
            counts = spans.get(rows, ["count"])["count"]
            spans.put(rows, {"first": total + np.cumsum(counts) - counts})
            total += int(counts.sum())
        with work.table(total, {"vertex": np.int64}, 0.3) as vertices:
            for tile in tiling.tiles:
                own, rank, words = listed.get(tile, last=True).reshape(3, -1)
                vertices.put(spans.get(own, ["first"])["first"] + rank, {"vertex": words})
                work.advance(tile + 1, len(tiling.tiles))
            for rows in row_chunks(links.count):
                yield from draw(
                    vertices, tiling.cols, *spans.get(rows, ("first", "count")).values()
                )
    listed.drop()
