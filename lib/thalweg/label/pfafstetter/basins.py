"""Giving a whole region its Pfafstetter codes.

A basin's main river follows the larger area at each confluence. Its four largest tributaries
get the digits 2, 4, 6 and 8 from the mouth up, the *interbasins* around them get the odd
digits, and each part is divided in the same way for the next digit:

               2           6
    mouth --1--+--3--+--5--+--7--+--9-- source
                     4           8

Each tile lists its *trunks*: the rivers that leave it, end in it, or carry water from another
tile (`rivers`). One depth-first search codes all trunks in paged memory (`coder`); see
`grouping` for how it is spared most of them. Each tile then codes its remaining tributaries on
its own (`paint`). This takes the place of the paper's external sort. For a table of units,
every river counts as a trunk.

Before: The directions have no cycle, and the drainage areas are known.
After: `Coded` gives each tile's codes, basins and *units*, the parts that are not divided.
Cost: Two passes over the tiles, and between them one search on a single thread.
Paper: Arge et al. (2006), sections 1.1 and 2.
"""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from thalweg.grid.formats import NULL_INT
from thalweg.grid.limit import check_count
from thalweg.label.pfafstetter import paint
from thalweg.label.pfafstetter.coasts import list_coasts
from thalweg.label.pfafstetter.coder import Coder, Listing, code_basins
from thalweg.label.pfafstetter.grouping import by_groups
from thalweg.label.pfafstetter.network import Network
from thalweg.label.pfafstetter.rivers import INDEX_BITS, Lists, cell_of, list_trunks
from thalweg.label.pfafstetter.table import Receiver, send_table
from thalweg.native.kernel import kernel
from thalweg.native.types import I64, U8, Array
from thalweg.schedule.sorting import largest_first, numbered
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile
from thalweg.tree.order import list_roots

#: The most digits that CELL and DCELL hold.
CELL_DIGITS, MOST_DIGITS = 9, 15


@dataclass(frozen=True)
class Coded:
    """The painted trunks of every tile."""

    network: Network
    depth: int
    wanted: frozenset[str]
    items: Notes
    #: The cell of each item.
    marks: Notes

    def __call__(self, number: int) -> dict[str, Array]:
        """A tile's blocks of output, basin and unit, as far as they are wanted."""
        land, paths = self.network.tile(number)
        arguments = paths, self.items.get(number), self.marks.get(number)
        blocks = {}
        if self.depth and "output" in self.wanted:
            codes = paint.codes(land, *arguments)
            null = NULL_INT if self.depth <= CELL_DIGITS else np.nan
            blocks["output"] = np.where(codes == paint.NONE, null, codes)
        if self.wanted - blocks.keys():
            both = paint.basins_and_units(*arguments)
            for name, part in (("basin", both >> 32), ("unit", both & 0xFFFFFFFF)):
                blocks[name] = np.where(both == paint.NONE, NULL_INT, part)
            blocks.setdefault("output", blocks["unit"])
        return blocks

    def units(self, number: int) -> Array:
        """A tile's block of unit alone."""
        return replace(self, wanted=frozenset(["unit"]))(number)["unit"]


@kernel
def _list_roots(tile: Tile, codes: U8, cells: I64) -> int:
    """See `list_roots`."""
    return list_roots(tile, codes, cells)


def _list_tile(coded: Coded, roots: Notes, everything: bool, number: int) -> tuple[int, int]:
    """Keep a tile's items, and its roots as (area, position, pointer); count both."""
    tiling = coded.network.codes.tiling
    chosen = coded.network.chosen
    land, paths = coded.network.tile(number)
    cells = np.empty(tiling.block_size, np.int64)
    cells = cells[: Task(tiling, _list_roots, paths.codes, cells)(number)]
    if chosen is not None:
        cells = cells[chosen.get(number).take(cells) != 0]
    items, pointers = list_trunks(land, paths, cells, everything)
    coded.items.put(number, items)
    coded.marks.put(number, np.asarray(cell_of(items[1::2]), np.uint16))  # type: ignore[arg-type]
    positions = tiling.position(number, cells)
    areas = land.area.take(cells).view(np.int64)
    roots.put(number, np.column_stack([areas, positions, pointers]).ravel())
    return items.size, cells.size


def _paint(
    work: Work, coded: Coded, lists: Lists, coast: bool, recording: bool, table: Receiver | None
) -> None:
    """Paint some lists in one search; see `code`."""
    network = coded.network
    wanted = coded.wanted
    root_count = lists.root_count
    numbers = range(len(lists.sizes))
    starts = np.cumsum([0, *lists.sizes])
    size = int(starts[-1]) + 4 * root_count
    with contextlib.ExitStack() as stack:
        items = stack.enter_context(work.paged(size, 0.5))
        loaded = work.map_here(lambda n: lists.items.get(n, True), numbers, batch=1)
        for number, words in enumerate(loaded):
            items.write(int(starts[number]), words)
        basins: Iterator[Array] = (
            lists.roots.get(n).reshape(-1, 3) + np.array([0, 0, 1]) for n in numbers
        )
        listing = Listing(
            items=items.cursor, starts=starts, tiles=len(numbers), bits=lists.bits
        )
        if coast:
            basins = list_coasts(work, network.codes, lists.roots, items, listing)
        if recording or "basin" in wanted:
            basins = largest_first(work, basins, root_count)
        entries, tasks, units, digits = (
            stack.enter_context(work.paged(words, share))
            for words, share in (
                (4 * size + 8, 0.1),
                (5 * size + 8, 0.02),
                (2 * size * recording, 0.1),
                (2 * size * recording, 0.02),
            )
        )
        coder = Coder(listing=listing, entries=entries.cursor, tasks=tasks.cursor)
        coder.recording = recording
        coder.units = units.cursor
        coder.digits = digits.cursor
        # Basin numbers alone need no digits, but 0 would mean all of them.
        limit = coded.depth if recording or "output" in wanted else 1
        for rows, ranks in numbered(rows for rows in basins if len(rows)):
            pointers = rows[:, 2].copy()
            work.call(code_basins, coder, pointers, ranks, len(rows), limit)
            check_count(ranks[-1], "basins")
            check_count(coder.unit_count, "units", "raise the threshold")
            work.advance(int(ranks[-1]), root_count + 1)
        work.advance(1, 1)
        if table is not None:
            send_table(work, units, digits, coder, coded.depth, network.rain, table)
        for number in numbers:
            lists.items.put(number, items.read(int(starts[number]), lists.sizes[number]))


def code(
    work: Work,
    network: Network,
    depth: int,
    coast: bool,
    wanted: frozenset[str],
    table: Receiver | None,
) -> Coded:
    """Code every basin to `depth` digits, and send the table of units if asked to."""
    recording = table is not None or "unit" in wanted or (depth == 0 and "output" in wanted)
    coded = Coded(network, depth, wanted, work.notes(np.int64), work.notes(np.uint16))
    roots = work.notes(np.int64)
    with work.phase("rivers", "Listing rivers..."):
        counts = work.each_tile(functools.partial(_list_tile, coded, roots, recording))
    sizes, root_counts = zip(*counts, strict=True)
    lists = Lists(coded.items, roots, list(sizes), sum(root_counts), INDEX_BITS)
    with work.phase("codes", "Coding basins..."):
        # Units are numbered in the order of one search, and coasts name the tiles' own items.
        is_flat = recording or coast
        with contextlib.nullcontext(lists) if is_flat else by_groups(work, lists) as searched:
            _paint(work, coded, searched, coast, recording, table)
    return coded
