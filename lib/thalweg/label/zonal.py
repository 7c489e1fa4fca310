"""Combining the values of maps over each zone of another.

Zones come in runs along the rows, so a tile first combines each run, and then the few runs of
each zone. The tiles' rows are merged in the order of the tiles.

Before: zones are whole numbers, or NaN where there is none.
After: there is a row for each zone, in rising order, with the same bits on any threads.
Cost: one pass. The rows are held in memory, at most about three times over.
"""

import functools
from collections.abc import Sequence

import numpy as np

from thalweg.errors import require
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Values

#: Zones, and a line of values for each map.
Rows = tuple[Array, Array]
#: The rows that may wait to be merged, besides as many as have been.
_WAITING = 100_000


def _by_runs(how: np.ufunc, zones: Array, columns: Sequence[Array] | Array) -> Rows:
    """A row for each run of one zone."""
    starts = np.flatnonzero(np.concatenate([[zones.size > 0], zones[1:] != zones[:-1]]))
    return zones[starts], np.array([how.reduceat(column, starts) for column in columns])


def _merged(how: np.ufunc, parts: Sequence[Rows]) -> Rows:
    """A row for each zone. The values of one are combined in the order in which they come."""
    zones = np.concatenate([part[0] for part in parts])
    columns = np.concatenate([part[1] for part in parts], axis=1)
    order = np.argsort(zones, kind="stable")
    return _by_runs(how, zones[order], columns[:, order])


def _of_tile(
    tiling: Tiling, zones: Values, maps: Sequence[Values], how: np.ufunc, tile: int
) -> Rows:
    inside = tiling.inside(tile)
    numbers = zones(tile)[inside].ravel()
    has_zone = numbers == numbers
    if not has_zone.any():
        return np.empty(0, np.int64), np.empty((len(maps), 0))
    chosen = slice(None) if has_zone.all() else has_zone
    columns = [np.asarray(one(tile)[inside], np.float64).ravel()[chosen] for one in maps]
    with np.errstate(all="ignore"):
        numbers, runs = _by_runs(how, numbers[chosen], columns)
        whole = numbers.astype(np.int64)
        for bad in numbers[whole != numbers][:1]:
            require(False, f"zones has {bad:.10g}, but zones are whole numbers")
        return _merged(how, [(whole, runs)])


def zonal(work: Work, zones: Values, maps: Sequence[Values], how: np.ufunc) -> Rows:
    """The zones, and each map's values in each as one, by a ufunc such as `np.add`."""
    task = functools.partial(_of_tile, work.tiling, zones, maps, how)
    parts: list[Rows] = []
    waiting = 0
    with np.errstate(all="ignore"):
        for part in work.map(task, work.tiling.tiles):
            parts.append(part)
            waiting += part[0].size
            if waiting > _WAITING + parts[0][0].size:
                parts = [_merged(how, parts)]
                waiting = 0
        return _merged(how, parts)
