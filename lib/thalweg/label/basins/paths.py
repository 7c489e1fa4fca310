"""The longest flow path of each basin.

Of a cell's donors one is its *main* donor, that with the longest path. Going down through main
donors only, a cell is *owned* by the first outlet that it reaches. Outlets that lie on each
other's paths form a *chain*, whose cells are laid out in paged memory from its source down.
Each outlet's path is then a run of those, so nested basins share their cells.
"""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import NULL, in_tie_order, opposite, step
from thalweg.label.basins.outlets import Outlets
from thalweg.label.vertices import vertex
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, from_bits, pick
from thalweg.native.types import F64, U8, Array
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.layer import Layer, Notes
from thalweg.store.table import PagedTable
from thalweg.store.values import constant
from thalweg.tree.downstream import Downstream
from thalweg.tree.flow import FlowTree
from thalweg.tree.steps import Steps
from thalweg.tree.upstream import Upstream

#: An outlet's record: the cells that it owns, its neighbours in the chain, its run, its slope.
_RUNS = dict.fromkeys(("owned", "below", "above", "first", "end"), np.int64) | {
    "slope": np.float64
}
_OWNED, _BELOW, _ABOVE, _FIRST, _END, _SLOPE = range(6)
#: A cell's record; `along` is its step, until it becomes the length from the source.
_CELLS = {"vertex": np.int64, "along": np.float64, "z": np.float64}
_ALONG, _Z = 1, 2
_RUN_WORDS, _CELL_WORDS = PagedTable.width_of(_RUNS), PagedTable.width_of(_CELLS)


@kernel
def _choose(dims: Dims, codes: U8, lengths: F64, distances: F64, main: U8) -> None:
    """Point each cell at its main donor, the first in row order of equals, or make it NULL."""
    for row in range(dims.h):
        distance = at(distances, 8 * row)
        for cell in row_cells(dims, row):
            way, best = np.uint8(NULL), -1.0
            for j in range(8):
                k = in_tie_order(j)
                other = cell + step(k, dims.stride)
                length = lengths[other] + distance[k]
                better = (codes[other] == opposite(k)) & (length > best)
                way, best = pick(better, np.uint8(k), way), pick(better, length, best)
            main[cell] = way


def _main_donors(codes: Layer, longest: Downstream, steps: Steps, tile: int) -> Array:
    lengths, main = longest.with_donors(tile, longest(tile)), codes.full()
    _choose(codes.tiling.dims, codes.padded(tile), lengths, steps.distances(tile), main)
    return main


@kernel
def _minor(dims: Dims, codes: U8, main: U8, minor: U8) -> None:
    """Mark the cells that are no main donor; `main` has a halo."""
    for cell in range(dims.first, dims.end):
        leads = False
        for k in range(8):
            leads |= (codes[cell] == k) & (main[cell + step(k, dims.stride)] == opposite(k))
        minor[cell] = not leads


def _minor_cells(codes: Layer, main: Layer, tile: int) -> Array:
    minor = np.zeros(codes.tiling.block_shape, np.uint8)
    _minor(codes.tiling.dims, codes.get(tile), main.padded(tile), minor)
    return minor


def _stops(outlets: Outlets, main: Layer, tile: int) -> Array:
    stops = _minor_cells(outlets.codes, main, tile)
    stops.put(outlets.of(tile)[0], 1)
    return stops.view(bool)


def _list_owned(
    found: Upstream, steps: Steps, z: Layer | None, owners: Layer, listed: Notes, tile: int
) -> tuple[Array, Array]:
    """Keep each owned cell's owner, its rank above that, and its record; count by owner."""
    owner, ranks = found.together(tile)
    owner[[0, -1]] = owner[:, [0, -1]] = 0
    cells = np.flatnonzero(owner)
    if cells.size:
        owners.put(tile, owner)
        heights = np.full(cells.size, np.nan) if z is None else z.get(tile).take(cells)
        reals = np.r_[steps(tile).take(cells), heights].view(np.int64)
        whole = (
            owner.take(cells),
            ranks.take(cells).astype(np.int64),
            vertex(owners.tiling.position(tile, cells), steps.codes.get(tile).take(cells)),
        )
        listed.put(tile, np.concatenate([*whole, reals]))
    return np.unique(owner.take(cells), return_counts=True)


def _chained(outlets: Outlets, main: Layer, owners: Layer, tile: int) -> tuple[Array, Array]:
    """A tile's outlets that are on the path of another, and those others."""
    cells, numbers = outlets.of(tile)
    if not cells.size:
        return numbers, numbers
    below = outlets.below(tile, owners) * (
        _minor_cells(outlets.codes, main, tile).take(cells) == 0
    )
    return numbers[below > 0], below[below > 0]


@kernel
def _lay_out(runs: Cursor, count: int) -> None:
    """Give each chain a run of cells, and each of its outlets the start of that."""
    total = 0
    for top in range(1, count + 1):
        outlet, first = 0 if look(runs, _RUN_WORDS * top)[_ABOVE] else top, total
        while outlet:
            run = edit(runs, _RUN_WORDS * outlet)
            total += run[_OWNED]
            run[_FIRST], run[_END], outlet = first, total, run[_BELOW]


@inline
def _real(cells: Cursor, index: int, word: int) -> float:
    return from_bits(look(cells, _CELL_WORDS * index)[word])


@inline
def _height_at(cells: Cursor, low: int, high: int, along: float) -> float:
    """Interpolate between the two cells, from `low` to `high`, around a length."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if _real(cells, middle, _ALONG) <= along else (low, middle)
    start, z = _real(cells, low, _ALONG), _real(cells, low, _Z)
    return z + (_real(cells, high, _Z) - z) * (along - start) / (
        _real(cells, high, _ALONG) - start
    )


@kernel
def _measure(runs: Cursor, count: int, cells: Cursor) -> None:
    """Sum the steps along each chain, and find each path's slope from 85% to 10%."""
    for outlet in range(1, count + 1):
        run, length = look(runs, _RUN_WORDS * outlet), 0.0
        for index in range(run[_FIRST], run[_FIRST] if run[_BELOW] else run[_END]):
            cell = edit(cells, _CELL_WORDS * index)
            cell[_ALONG], length = bits(length), length + from_bits(cell[_ALONG])
    for outlet in range(1, count + 1):
        run, slope = edit(runs, _RUN_WORDS * outlet), np.nan
        first, last = run[_FIRST], run[_END] - 1
        if last > first:
            length = _real(cells, last, _ALONG)
            upper = _height_at(cells, first, last, 0.15 * length)
            slope = (upper - _height_at(cells, first, last, 0.9 * length)) / (0.75 * length)
        run[_SLOPE] = bits(slope)


@contextlib.contextmanager
def longest_paths(
    work: Work, outlets: Outlets, longest: Downstream, steps: Steps, z: Layer | None
) -> Iterator[tuple[PagedTable, PagedTable]]:
    """For each outlet, its `slope` and its `first` and `end` rows in a table of cells.

    `longest` is the longest path that reaches each cell. This takes four passes of progress.
    """
    tiling, codes, listed = work.tiling, outlets.codes, work.notes(np.int64)
    main = work.keep(
        functools.partial(_main_donors, codes, longest, steps), np.uint8, NULL, halo=True
    )
    found = FlowTree(work, codes).upstream(
        outlets.block,
        constant(tiling, 0),
        along=constant(tiling, 1),
        stop=functools.partial(_stops, outlets, main),
    )
    owners, total = work.layer(np.int32, 0, halo=True), 0
    with work.table(outlets.count + 1, _RUNS, 0.15) as runs:
        for rows, counts in work.map(
            functools.partial(_list_owned, found, steps, z, owners, listed), tiling.tiles
        ):
            runs.add(rows, "owned", counts)
            total += int(counts.sum())
        for upper, lower in work.map(
            functools.partial(_chained, outlets, main, owners), tiling.tiles
        ):
            runs.put(upper, {"below": lower})
            runs.put(lower, {"above": upper})
        for spent in (main, found, owners):
            spent.drop()
        work.call(_lay_out, runs.cursor, outlets.count)
        with work.table(total, _CELLS, 0.3) as cells:
            for tile in tiling.tiles:
                if (words := listed.find(tile, last=True)) is not None:
                    owner, ranks, *record = words.reshape(5, -1)
                    rows = runs.get(owner, ["end"])["end"] - 1 - ranks
                    cells.put(
                        rows,
                        {
                            n: w.view(t)
                            for (n, t), w in zip(_CELLS.items(), record, strict=True)
                        },
                    )
            listed.drop()
            work.call(_measure, runs.cursor, outlets.count, cells.cursor)
            yield runs, cells
