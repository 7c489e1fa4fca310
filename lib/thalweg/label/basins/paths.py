"""The longest flow path of each basin.

Of a cell's donors one is its *main* donor, that with the longest path. Going down through main
donors only, a cell is *owned* by the first outlet that it reaches. Outlets that lie on each
other's paths form a *chain*, whose cells are laid out in paged memory from its source down.
Each outlet's path is then a run of those, so nested basins share their cells:

    source . . . A . . . . B      A owns the cells down to itself, and B the rest
           |-----|                A's path
           |---------------|      B's path

Before: The length of the longest path that reaches each cell is known.
After: Each outlet has its run of cells, and the slope between the points at 10% and 85% of its
    path's length from the outlet.
Cost: A few passes over the tiles and one question to the flow tree. A cell is stored once,
    however many paths it lies on.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, row_cells
from thalweg.grid.d8 import NULL, OUT, in_tie_order, opposite, step
from thalweg.label.basins.outlets import Outlets
from thalweg.label.vertices import vertex
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, copy, exists, from_bits, pick, view, wide
from thalweg.native.types import U8, Array
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import I32Layer, I64Notes, Layer, Notes, RealLayer, U8Layer, Values
from thalweg.store.table import PagedTable, add_entry
from thalweg.store.tasks import Computed, Task
from thalweg.store.tile import (
    Tile,
    blank_block,
    block,
    fill_from_rims,
    find,
    has_block,
    keep,
    keep_block,
    length,
    new_array,
    new_block,
    padded,
    position_of,
    values_of,
    write_values,
)
from thalweg.store.values import F64Values, I32Values, constant
from thalweg.tree.flow import FlowTree
from thalweg.tree.steps import Steps
from thalweg.tree.upstream import Upstream

#: An outlet's record: the cells that it owns, its neighbours in the chain, its run, its slope.
_INTEGERS = "owned", "below", "above", "first", "end"
_RUNS = dict.fromkeys(_INTEGERS, np.int64) | {"slope": np.float64}
_OWNED, _BELOW, _ABOVE, _FIRST, _END, _SLOPE = range(6)
#: A cell's record; `along` is its step, until it becomes the length from the source.
_CELLS = {"vertex": np.int64, "along": np.float64, "z": np.float64}
_ALONG, _Z = 1, 2
#: The words that list an owned cell: its owner, its rank, and its record.
_LISTED = 5
_RUN_WORDS, _CELL_WORDS = PagedTable.width_of(_RUNS), PagedTable.width_of(_CELLS)


@kernel
def _find_main_donors(
    tile: Tile,
    layer: U8Layer,
    longest: F64Values,
    rims: I64Notes,
    steps: F64Values,
    kept: U8Layer,
) -> None:
    """Point each cell at its main donor, the first in row order of equals, or make it NULL."""
    if not has_block(tile, layer):
        return
    dims = tile.dims
    lengths = write_values(tile, longest, new_block(tile, np.float64))
    fill_from_rims(tile, rims, view(lengths, np.int64))
    codes = padded(tile, layer, False)
    distances = values_of(tile, steps)
    main = blank_block(tile, kept)
    for row in range(dims.h):
        distance = at(distances, 8 * row)
        for cell in row_cells(dims, row):
            donor = np.uint8(NULL)
            best = -1.0
            for j in range(8):
                k = in_tie_order(j)
                other = cell + step(k, dims.stride)
                reach = lengths[other] + distance[k]
                better = (codes[other] == opposite(k)) & (reach > best)
                donor = pick(better, np.uint8(k), donor)
                best = pick(better, reach, best)
            main[cell] = donor
    keep_block(tile, kept, main)


@kernel
def _stops(
    tile: Tile, out: U8, layer: U8Layer, donors: U8Layer, outlets: I32Values | None
) -> None:
    """Mark the cells that are no main donor, and any `outlets`."""
    dims = tile.dims
    codes = block(tile, layer, False)
    main = padded(tile, donors, False)
    set_all(out, dims.size, 0)
    for cell in range(dims.first, dims.end):
        leads = False
        for k in range(8):
            leads |= (codes[cell] == k) & (main[cell + step(k, dims.stride)] == opposite(k))
        out[cell] = not leads
    if exists(outlets):
        numbers = values_of(tile, outlets)
        for cell in range(dims.size):
            out[cell] = pick(numbers[cell] != 0, np.uint8(1), out[cell])


class _Owned(NamedTuple):
    """Each cell's owner and its rank above that; its code, steps by row, and any height."""

    owners: I32Values
    ranks: F64Values
    codes: U8Layer
    steps: F64Values
    z: RealLayer | None


@kernel
def _list_owned(
    tile: Tile, owned: _Owned, kept: I32Layer, listed: I64Notes, counts: I64Notes
) -> int:
    """Keep each owned cell's owner, rank and record, and an entry that counts it; count all."""
    dims = tile.dims
    owners = values_of(tile, owned.owners)
    is_owned = new_block(tile, np.uint8)
    cells = new_block(tile, np.uint16)
    for cell in range(dims.size):
        is_owned[cell] = (owners[cell] != 0) & (dims.where[cell] < HALO)
    size = list_matches(is_owned, 0, dims.size, 1, cells)
    if size == 0:
        return 0
    ranks = values_of(tile, owned.ranks)
    codes = block(tile, owned.codes, False)
    records = new_array(tile, _LISTED * size, np.int64)
    entries = new_array(tile, 3 * size, np.int64)
    steps = values_of(tile, owned.steps)
    z = find(tile, owned.z, tile.number, False)
    for i in range(size):
        cell = wide(cells[i])
        words = at(records, _LISTED * i)
        code = wide(codes[cell])
        row = dims.where[cell] & 255
        words[0] = owners[cell]
        words[1] = wide(ranks[cell])
        words[2] = vertex(position_of(tile, cell), code)
        words[3] = bits(steps[8 * row + code] if code < OUT else 0.0)
        words[4] = bits(np.float64(z[cell]) if exists(z) else np.nan)
        add_entry(entries, 3 * i, owners[cell], _OWNED, 1)
    keep_block(tile, kept, owners)
    keep(tile, listed, tile.number, records, _LISTED * size)
    keep(tile, counts, tile.number, entries, 3 * size)
    return size


@kernel
def _scatter(tile: Tile, listed: I64Notes, runs: Cursor, cells: Cursor) -> None:
    """Put the records of a tile's owned cells into their runs."""
    records = find(tile, listed, tile.number, True)
    for i in range(0, length(records) if exists(records) else 0, _LISTED):
        row = look(runs, _RUN_WORDS * records[i])[_END] - 1 - records[i + 1]
        copy(at(records, i + 2), edit(cells, _CELL_WORDS * row), _LISTED - 2)


def _chained(outlets: Outlets, minor: Values, owners: Layer, tile: int) -> tuple[Array, Array]:
    """A tile's outlets that are on the path of another, and those others."""
    cells, numbers = outlets.of(tile)
    below = outlets.below(tile, owners) * (minor(tile).take(cells) == 0)
    return numbers[below > 0], below[below > 0]


@kernel
def _lay_out(runs: Cursor, count: int) -> None:
    """Give each chain a run of cells, and each of its outlets the start of that."""
    total = 0
    for top in range(1, count + 1):
        outlet = 0 if look(runs, _RUN_WORDS * top)[_ABOVE] else top
        first = total
        while outlet:
            run = edit(runs, _RUN_WORDS * outlet)
            total += run[_OWNED]
            run[_FIRST] = first
            run[_END] = total
            outlet = run[_BELOW]


@inline
def _real(cells: Cursor, index: int, word: int) -> float:
    return from_bits(look(cells, _CELL_WORDS * index)[word])


@inline
def _height_at(cells: Cursor, low: int, high: int, along: float) -> float:
    """Interpolate between the two cells, from `low` to `high`, around a length."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if _real(cells, middle, _ALONG) <= along else (low, middle)
    start = _real(cells, low, _ALONG)
    z = _real(cells, low, _Z)
    rise = _real(cells, high, _Z) - z
    span = _real(cells, high, _ALONG) - start
    return z + rise * (along - start) / span


@kernel
def _measure(runs: Cursor, count: int, cells: Cursor) -> None:
    """Sum the steps along each chain, and find each path's slope from 85% to 10%."""
    for outlet in range(1, count + 1):
        run = look(runs, _RUN_WORDS * outlet)
        total = 0.0
        for index in range(run[_FIRST], run[_FIRST] if run[_BELOW] else run[_END]):
            cell = edit(cells, _CELL_WORDS * index)
            own_step = from_bits(cell[_ALONG])
            cell[_ALONG] = bits(total)
            total += own_step
    for outlet in range(1, count + 1):
        run = edit(runs, _RUN_WORDS * outlet)
        slope = np.nan
        first, last = run[_FIRST], run[_END] - 1
        if last > first:
            total = _real(cells, last, _ALONG)
            upper = _height_at(cells, first, last, 0.15 * total)
            slope = (upper - _height_at(cells, first, last, 0.9 * total)) / (0.75 * total)
        run[_SLOPE] = bits(slope)


def _list_runs(
    tree: FlowTree,
    outlets: Outlets,
    longest: Upstream,
    steps: Steps,
    z: Layer | None,
    runs: PagedTable,
) -> tuple[Notes, int]:
    """Enter each outlet's run; return the cells of all runs by tile, and their number."""
    work = tree.work
    tiling = work.tiling
    codes = outlets.codes
    main = work.layer(np.uint8, NULL, halo=True)
    owners = work.layer(np.int32, 0, halo=True)
    work.run(_find_main_donors, codes, longest.typed, longest.rims, steps.distances, main)
    minor = Computed(tiling, np.bool_, _stops, codes, main, None)
    stops = Computed(tiling, np.bool_, _stops, codes, main, outlets.block)
    numbers, ranks = tree.downstream(
        outlets.block, constant(tiling, 0), along=constant(tiling, 1), stop=stops
    ).maps
    owned = _Owned(numbers, ranks, codes, steps.distances, z)
    listed = work.notes(np.int64)
    counts = work.notes(np.int64)
    total = sum(work.run(_list_owned, owned, owners, listed, counts))
    work.in_turn(runs.entering(tiling, counts, summed="owned"))
    chained = functools.partial(_chained, outlets, minor, owners)
    for upper, lower in work.map(chained, work.tiles_of(outlets.placed)):
        runs.put(upper, {"below": lower})
        runs.put(lower, {"above": upper})
    return listed, total


@contextlib.contextmanager
def longest_paths(
    tree: FlowTree, outlets: Outlets, longest: Upstream, steps: Steps, z: Layer | None
) -> Iterator[tuple[PagedTable, PagedTable]]:
    """For each outlet, its `slope` and its `first` and `end` rows in a table of cells.

    `longest` is the longest path that reaches each cell.
    """
    work = tree.work
    with work.table(outlets.count + 1, _RUNS, 0.15) as runs:
        listed, total = _list_runs(tree, outlets, longest, steps, z, runs)
        work.call(_lay_out, runs.cursor, outlets.count)
        with work.table(total, _CELLS, 0.3) as cells:
            work.in_turn(Task(work.tiling, _scatter, listed, runs.cursor, cells.cursor))
            work.call(_measure, runs.cursor, outlets.count, cells.cursor)
            yield runs, cells
