"""The means of a series over zones, and over all that is upstream of them.

A coarse grid is summed from its `weights`. A fine one would have a weight for nearly every cell
of the terrain, so each of its steps is sampled and summed as a single map is.

Before: the parts of the series follow each other, and each is on one grid.
After: each step has for each zone the mean, by area, of the cells that have data at that step.
Cost: one pass for each coarse grid, and one for each fine step. A step then takes a merge for
    each zone.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence

import numpy as np

from thalweg.jobs.drainage import Drainage
from thalweg.jobs.weights import Weighing
from thalweg.label.zones import summary
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.totals import Totals
from thalweg.label.zones.tree import ZoneTree
from thalweg.native.types import Array
from thalweg.store.tasks import Typed
from thalweg.transfer.overlays.overlay import Overlay, dates_of
from thalweg.transfer.overlays.placing import Placed, place
from thalweg.transfer.overlays.sampling import sampled_step
from thalweg.transfer.series import Series
from thalweg.transfer.tables import Spool

#: From a part of a series to its records, as in `weights`, for some steps at a time.
_Sums = Callable[[Overlay], Generator[Totals, None, None]]
#: A fine grid has so many cells on the zones, and one for so many of the terrain's.
MANY_CELLS, _FINE = 2**18, 8


def _step_by_step(
    zones: Zones, areas: Typed, placed: Placed, part: Overlay
) -> Generator[Totals, None, None]:
    for step in range(part.steps):
        [parts] = summary.summarise(
            zones, areas, [sampled_step(zones.work, part, placed, step)]
        )
        with summary.merged(zones, parts) as totals:
            yield totals


def _way_to_sum(zones: Zones, areas: Typed, part: Overlay) -> _Sums:
    """The quicker one for a grid. The choice rests on no budget, as the sums' bits would."""
    work = zones.work
    placed = place(work, part.alignment, zones.tiles)
    cells = (placed.boxes[:, 2:] - placed.boxes[:, :2]).prod(axis=1).sum()
    if cells > max(MANY_CELLS, len(zones.tiles) * work.tiling.block_size // _FINE):
        return functools.partial(_step_by_step, zones, areas, placed)
    return Weighing(zones, areas, placed.keys, part.panels).sums


def _means(records: Array, steps: int) -> Array:
    """By step and zone."""
    with np.errstate(invalid="ignore"):
        return np.divide(records.T[steps : 2 * steps], records.T[:steps], order="C")


class _Means:
    """The blocks of a `Series`, as its steps are added."""

    def __init__(self, tree: ZoneTree) -> None:
        self._tree = tree
        self.blocks = Spool(tree.zones.work)
        #: For each step so far, the area that has data.
        self.covered: list[float] = []

    def add(self, own: Totals) -> None:
        """Add the next steps, given their records."""
        count = own.records.sums // 2
        steps = len(self.covered) + 1 + np.arange(count)
        covered = np.zeros(count)
        with self._tree.upstream(own) as upstream:
            for first, numbers in own.zones.chunks():
                records = own.get(first, numbers.size)
                covered += records[:, :count].sum(axis=0)
                block = {"step": steps, "zone": numbers, "value": _means(records, count)}
                block["up_value"] = _means(upstream.get(first, numbers.size), count)
                self.blocks.append(block)
        self.covered += covered.tolist()


def _warn(zones: Zones, parts: Sequence[Overlay], shares: Array) -> None:
    """Tell of missing data, given the share of the zones' area that has data at each step."""
    name = parts[0].name if len(parts) == 1 else "The series"
    gaps = np.flatnonzero(shares < 1 - 1e-12)
    if not shares.any():
        zones.work.listener.warning(f"{name} has no data in any zone; it may lie elsewhere")
    elif gaps.size:
        zones.work.listener.warning(
            f"{name} lacks data in a part of the zones at {gaps.size:,} of {shares.size:,} "
            f"steps, and covers {100 * shares[gaps[0]]:.6g}% of them at step {gaps[0] + 1}. "
            "Means are those of the area that has data"
        )


def series_table(
    drainage: Drainage, tree: ZoneTree, area: float, parts: Sequence[Overlay]
) -> Series:
    """The table of a series, for zones that have so many square metres in all."""
    zones = tree.zones
    work = zones.work
    ways = dict[object, _Sums]()
    means = _Means(tree)
    total = sum(part.steps for part in parts)
    for part in parts if zones.count else ():
        key = part.alignment, tuple(part.panels.rows), tuple(part.panels.cols)
        if key not in ways:
            with work.phase("weights", f"Weighing the cells of {part.name}..."):
                ways[key] = _way_to_sum(zones, drainage.cell_areas.by_row, part)
        batches = contextlib.closing(ways[key](part))
        with work.phase("series", f"Summing up {part.name}..."), work.aside(), batches as sums:
            for totals in sums:
                means.add(totals)
                work.listener.progress(len(means.covered), total)
    if zones.count:
        _warn(zones, parts, np.array(means.covered) * drainage.square_meters / area)
    dates = dates_of(parts)
    if dates is not None and list(dates.texts) != sorted(set(dates.texts)):
        work.listener.warning("The dates of the series do not rise; its steps are as given")
    units = next((part.units for part in parts if part.units), "")
    return Series.of(means.blocks, (total, zones.count), dates, units)
