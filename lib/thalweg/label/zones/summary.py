"""The weighted sum and the extremes of a map over each zone.

Before: values are floats, with NaN for NULL. The cells of a row have one weight, above 0.
After: each zone has a record of `WORDS`, with the same bits on any threads.
Cost: one pass over the runs' cells, on all threads. Each tile's few records are then merged in
    the order of the tiles.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from thalweg.label.zones.runs import END, FIRST, RUN, ZONE, Runs, Zones
from thalweg.label.zones.totals import Records, Totals, merge, new_totals
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, exists, pick, wide
from thalweg.native.types import F64, Array, Real
from thalweg.store.layer import F64Notes, Notes
from thalweg.store.tasks import Task, Typed, in_one_pass
from thalweg.store.tile import Tile, find, find_in_passing, keep, length, new_array, values_of
from thalweg.store.values import F64Values, RealValues

#: The weight of the cells that have data, the sum of their values times their weights, and the
#: least and the greatest value.
WEIGHT, TOTAL, LEAST, GREATEST, WORDS = range(5)


@inline
def _add_run(values: Real, first: int, end: int, weight: float, record: F64) -> None:
    count = 0
    total = 0.0
    least = record[LEAST]
    greatest = record[GREATEST]
    for cell in range(first, end):
        value = np.float64(values[cell])
        count += value == value
        total += pick(value == value, value, 0.0)
        least = pick(value < least, value, least)
        greatest = pick(value > greatest, value, greatest)
    record[WEIGHT] += weight * count
    record[TOTAL] += weight * total
    record[LEAST] = least
    record[GREATEST] = greatest


@kernel
def _summarise(
    tile: Tile, runs: Runs, given: RealValues, weights: F64Values, parts: F64Notes
) -> None:
    """Keep a record for each of a tile's zones."""
    cells = find_in_passing(tile, runs.cells)
    if not exists(cells):
        return
    size = WORDS * length(find_in_passing(tile, runs.rows))
    records = set_all(new_array(tile, size, np.float64), size, 0.0)
    for start in range(0, size, WORDS):
        records[start + LEAST] = np.inf
        records[start + GREATEST] = -np.inf
    values = values_of(tile, given)
    of_row = values_of(tile, weights)
    for start in range(0, length(cells), RUN):
        run = at(cells, start)
        weight = of_row[tile.dims.where[run[FIRST]] & 255]
        record = at(records, WORDS * wide(run[ZONE]))
        _add_run(values, wide(run[FIRST]), wide(run[END]), weight, record)
    keep(tile, parts, tile.number, records, size)


@kernel
def _merge_tile(tile: Tile, runs: Runs, parts: F64Notes, records: Records) -> None:
    """Use up the records of a tile."""
    own = find(tile, parts, tile.number, True)
    if exists(own):
        rows = find_in_passing(tile, runs.rows)
        for i in range(length(rows)):
            merge(records, at(own, WORDS * i), rows[i])


def summarise(zones: Zones, weights: Typed, maps: Sequence[Typed]) -> list[Notes]:
    """The tiles' records of some maps, in one pass. `weights` are those of a tile's rows."""
    work = zones.work
    all_parts = [work.notes(np.float64) for _ in maps]
    tasks = [
        Task(work.tiling, _summarise, zones.runs, values, weights, parts)
        for values, parts in zip(maps, all_parts, strict=True)
    ]
    work.gather(in_one_pass(tasks), zones.tiles)
    return all_parts


@contextlib.contextmanager
def merged(zones: Zones, parts: Notes) -> Iterator[Totals]:
    """The zones' records, from one result of `summarise`, which is used up."""
    with new_totals(zones, sums=LEAST, has_extremes=True) as totals:
        zones.work.in_turn(
            Task(zones.work.tiling, _merge_tile, zones.runs, parts, totals.records)
        )
        yield totals


def figures(records: Array) -> dict[str, Array]:
    """The `sum`, `mean`, `min` and `max` in some records. All but a sum of nothing is NaN."""
    has_data = records[:, WEIGHT] > 0
    least = np.where(has_data, records[:, LEAST], np.nan)
    greatest = np.where(has_data, records[:, GREATEST], np.nan)
    with np.errstate(all="ignore"):
        mean = records[:, TOTAL] / records[:, WEIGHT]
    mean = np.clip(mean, least, greatest)  # Rounding must not move that of equal values.
    return {"sum": records[:, TOTAL], "mean": mean, "min": least, "max": greatest}


def in_memory(zones: Zones, weights: Typed, maps: Sequence[Typed]) -> tuple[Array, list[Array]]:
    """All zones, and for each map all their records."""
    records = []
    for parts in summarise(zones, weights, maps):
        with merged(zones, parts) as totals:
            records.append(totals.get(0, zones.count))
    numbers = [np.empty(0, np.int64), *(chunk for _, chunk in zones.chunks())]
    return np.concatenate(numbers), records
