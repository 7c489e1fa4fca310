"""The table of links: their lengths, their orders, and what maps have at their ends."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import bits, from_bits, local
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes, Values
from thalweg.store.table import PagedTable, row_chunks
from thalweg.tree.forest import Forest, node_at, target_of, walk_down
from thalweg.tree.links import Links

#: `leader` and `largest` are the donors that carry on a river's Horton and Hack order;
#: `before` is the link that was finished before this one.
_INTEGERS = "strahler", "shreve", "horton", "hack", "leader", "largest", "before"
_REALS = "length", "cum_length", "out_dist", "up_area"
_ENDS = "area", "flow_accum", "source_elev", "outlet_elev"
_STRAHLER, _SHREVE, _HORTON, _HACK, _LEADER, _LARGEST, _BEFORE = range(1, 8)
_LENGTH, _CUM_LENGTH, _OUT_DIST, _UP_AREA = range(8, 12)


@inline
def _is_larger(forest: Forest, link: int, rival: int) -> bool:
    """Of equal areas the earlier link's is the larger. The bits of areas sort as they do."""
    mine, theirs = node_at(forest, link)[_UP_AREA], node_at(forest, rival)[_UP_AREA]
    return bool(rival == 0 or mine > theirs or (mine == theirs and link < rival))


@inline
def _finish(forest: Forest, link: int, target: int, last: I64) -> None:
    """Before this, a link's `strahler` is twice its donors' highest, plus 1 for a tie."""
    record = node_at(forest, link)
    order = max(1, (record[_STRAHLER] >> 1) + (record[_STRAHLER] & 1))
    record[_STRAHLER], record[_SHREVE] = order, max(1, record[_SHREVE])
    record[_CUM_LENGTH] = bits(from_bits(record[_CUM_LENGTH]) + from_bits(record[_LENGTH]))
    record[_BEFORE], last[0] = last[0], link
    if target >= 0:
        below = node_at(forest, target)
        highest = below[_STRAHLER] >> 1
        if order > highest or (order == highest and _is_larger(forest, link, below[_LEADER])):
            below[_LEADER] = link
        if _is_larger(forest, link, below[_LARGEST]):
            below[_LARGEST] = link
        below[_STRAHLER] = max(below[_STRAHLER], 2 * order + (order == highest))
        below[_SHREVE] += record[_SHREVE]
        below[_CUM_LENGTH] = max(below[_CUM_LENGTH], record[_CUM_LENGTH])


@kernel
def _order(forest: Forest) -> None:
    """Fill in what follows from `length` and `up_area`: downstream, and then back up."""
    last = local(1, np.int64)
    last[0] = 0
    walk_down(forest, _finish, last)
    link = last[0]
    while link:
        record = node_at(forest, link)
        horton, hack, distance = record[_STRAHLER], 1, from_bits(record[_LENGTH])
        if target_of(record[0]) >= 0:
            below = node_at(forest, target_of(record[0]))
            horton = below[_HORTON] if below[_LEADER] == link else horton
            hack = below[_HACK] + (below[_LARGEST] != link)
            distance += from_bits(below[_OUT_DIST])
        record[_HORTON], record[_HACK], record[_OUT_DIST] = horton, hack, bits(distance)
        link = record[_BEFORE]


#: Some rows of the table, and values for them by column.
_Update = tuple[Array, dict[str, Array]]


def _survey(
    links: Links, steps: Values, probes: Mapping[str, Values], tile: int
) -> list[_Update]:
    """A tile's parts of the lengths, and its values at first cells and at last ones."""
    cells, own, following = links.cells(tile)
    if not cells.size:
        return []
    present, members = np.unique(own, return_inverse=True)
    lengths = np.bincount(members, steps(tile).take(cells) * (following != 0))
    (firsts, begun), ends = links.starts(tile), following != own
    blocks = {probe: probe(tile) for probe in set(probes.values())}
    at_ends = {n: blocks[p].take(cells[ends]) for n, p in probes.items() if n != "source_elev"}
    at_starts = {n: blocks[p].take(firsts) for n, p in probes.items() if n == "source_elev"}
    return [(present, {"length": lengths}), (own[ends], at_ends), (begun, at_starts)]


@dataclass(frozen=True)
class Painted:
    """Some columns of the table, at the cells of their links."""

    links: Links
    dtypes: dict[str, np.dtype[np.generic]]
    #: For each tile its links, and then each column of those.
    notes: Notes

    def __call__(self, tile: int) -> tuple[Array, dict[str, Array]]:
        """A tile's stream cells, and their values."""
        cells, own, _ = self.links.cells(tile)
        present, *columns = self.notes.get(tile).reshape(1 + len(self.dtypes), -1)
        rows = np.searchsorted(present, own)
        pairs = zip(self.dtypes.items(), columns, strict=True)
        return cells, {name: words.view(dtype)[rows] for (name, dtype), words in pairs}


def _present(links: Links, tile: int) -> Array:
    return np.unique(links.cells(tile)[1]).astype(np.int64)


def paint(work: Work, links: Links, table: PagedTable, names: Sequence[str]) -> Painted:
    """Hand columns of a table of links out to the tiles. This takes one pass of progress."""
    notes = work.notes(np.int64)
    for tile, present in enumerate(
        work.map(functools.partial(_present, links), work.tiling.tiles)
    ):
        columns = table.get(present, names)
        notes.put(
            tile, np.concatenate([present, *(c.view(np.int64) for c in columns.values())])
        )
    return Painted(links, {name: column.dtype for name, column in columns.items()}, notes)


@contextlib.contextmanager
def network(
    work: Work, links: Links, steps: Values, probes: Mapping[str, Values]
) -> Iterator[PagedTable]:
    """The table, with a row for each link's number. This takes two passes of progress.

    `probes` are maps to read, by column: `source_elev` at first cells, others at last ones.
    The orders of Horton and Hack need `up_area`.
    """
    columns = dict.fromkeys(_INTEGERS, np.int64) | dict.fromkeys(_REALS + _ENDS, np.float64)
    with links.graph(work, columns) as (table, forest):
        for updates in work.map(
            functools.partial(_survey, links, steps, probes), work.tiling.tiles
        ):
            for rows, values in updates:
                if "length" in values:
                    table.add(rows, "length", values["length"])
                elif values:
                    table.put(rows, values)
        work.call(_order, forest)
        yield table


def rows_of(table: PagedTable, count: int, rise: float | None) -> Iterator[dict[str, Array]]:
    """The table as users see it, in chunks. `rise` is the metres in a unit of height."""
    for numbers in row_chunks(count):
        rows = table.get(numbers, ("pointer", *_INTEGERS[:4], *_REALS, *_ENDS))
        following = target_of(rows.pop("pointer"))
        if rise is None:
            rows["source_elev"][:] = rows["outlet_elev"][:] = np.nan
        below = table.get(np.maximum(following, 0), ["source_elev"])["source_elev"]
        drop = np.maximum(
            rows["source_elev"] - np.where(following > 0, below, rows["outlet_elev"]), 0
        )
        gradient = drop * (rise or 1) / np.where(rows["length"] > 0, rows["length"], 1)
        yield rows | {
            "stream": numbers,
            "next_stream": following,
            "elev_drop": drop,
            "gradient": gradient,
        }
