"""The means of a series over zones, and over all that is upstream of them.

One pass over the terrain finds the area that each cell of the series has in each zone. Those
are its *weights*. After that a step is a sum over the weights, and many are summed at once.

Before: the parts of the series follow each other, and each is on one grid.
After: each step has for each zone the mean, by area, of the cells that have data at that step.
Cost: one pass for each grid. A step then takes a multiplication for each weight, and a merge
    for each zone. Only the windows that hold the weighted cells are read.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thalweg.jobs.drainage import Drainage
from thalweg.label.zones import runs
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.tally import tally
from thalweg.label.zones.totals import Records, new_totals, record_of
from thalweg.label.zones.tree import ZoneTree
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, pick
from thalweg.native.types import F64, I64, Array, Real
from thalweg.schedule.sorting import groups
from thalweg.store.layer import Notes
from thalweg.store.recut import Area, Cuts, Window
from thalweg.store.tasks import Typed
from thalweg.transfer.overlays.alignment import Alignment
from thalweg.transfer.overlays.overlay import PANEL_VALUES, Overlay, dates_of
from thalweg.transfer.overlays.placing import cells_of, place
from thalweg.transfer.series import Series
from thalweg.transfer.tables import Columns, Spool

#: A *batch* of steps is summed at once. It has at most so many steps, and so many results.
MOST_STEPS, _RESULTS = 256, 2**16
#: The steps that are read at once, unless a stored block has more.
_MOST_READ = 1024


class _Weights(NamedTuple):
    """For each weight: its zone's row, the row and column of its cell, and its area."""

    rows: I64
    cell_rows: I64
    cell_cols: I64
    areas: F64


@kernel
def _add_steps(
    records: Records, weights: _Weights, count: int, window: Area, values: Real, steps: int
) -> None:
    """Add `count` weights to records that have a sum for each step, and then an area for each.

    The `values` of the window are by row, column and step.
    """
    for i in range(count):
        row = weights.cell_rows[i] - window.top
        col = weights.cell_cols[i] - window.left
        own = at(values, (row * window.cols + col) * steps)
        sums = record_of(records, weights.rows[i], True)
        covered = at(sums, steps)
        area = weights.areas[i]
        for step in range(steps):
            value = np.float64(own[step])
            sums[step] += pick(value == value, area * value, 0.0)
            covered[step] += pick(value == value, area, 0.0)


@dataclass
class _Panel:
    """The weights in one panel of a series: their notes, and the corners of their cells."""

    notes: list[int] = field(default_factory=list)
    first: Array = field(default_factory=lambda: np.full(2, np.iinfo(np.int64).max))
    last: Array = field(default_factory=lambda: np.zeros(2, np.int64))

    @property
    def window(self) -> Window:
        top, left = self.first.tolist()
        bottom, right = self.last.tolist()
        return slice(top, bottom + 1), slice(left, right + 1)


class _Weighing:
    """The weights of a grid's cells in some zones, by the panels of that grid."""

    def __init__(self, zones: Zones, areas: Typed, alignment: Alignment, cuts: Cuts) -> None:
        self._notes = zones.work.notes(np.int64)
        panels = dict[int, _Panel]()
        kept = 0
        for rows, keys, sizes in tally(
            zones, areas, place(zones.work, alignment, zones.tiles).keys
        ):
            cells = np.array(cells_of(keys))
            words = np.array([rows, *cells, sizes.view(np.int64)])
            for number, members in groups(cuts.numbers_at(*cells)):
                panel = panels.setdefault(number, _Panel())
                panel.first = np.minimum(panel.first, cells[:, members].min(axis=1))
                panel.last = np.maximum(panel.last, cells[:, members].max(axis=1))
                panel.notes.append(kept)
                self._notes.put(kept, words.take(members, axis=1))
                kept += 1
        self._panels = list(panels.values())
        self.windows = [panel.window for panel in self._panels]

    def add(self, records: Records, panel: int, values: Array, steps: int) -> None:
        """Add the values of a panel's window."""
        window = Area.of(self.windows[panel])
        for number in self._panels[panel].notes:
            rows, cell_rows, cell_cols, areas = self._notes.get(number).reshape(4, -1)
            weights = _Weights(rows, cell_rows, cell_cols, areas.view(np.float64))
            _add_steps(records, weights, rows.size, window, values, steps)


def _cut(steps: range, size: int) -> list[range]:
    return [steps[start : start + size] for start in range(0, len(steps), size)]


class _Slab(NamedTuple):
    """Steps that are read before any is summed, as a note for each batch and window."""

    steps: range
    batch: int
    windows: Sequence[Window]
    notes: Notes

    def number(self, steps: range, panel: int) -> int:
        return (steps.start - self.steps.start) // self.batch * len(self.windows) + panel

    def load(self, part: Overlay, item: tuple[int, range]) -> set[str]:
        """Read some whole batches of a window, and return any warnings."""
        panel, steps = item
        values, warnings = part.cleaned(self.windows[panel], steps)
        for batch in _cut(steps, self.batch):
            own = values[:, :, batch.start - steps.start : batch.stop - steps.start]
            self.notes.put(self.number(batch, panel), np.ascontiguousarray(own))
        return warnings


def _slabs(zones: Zones, part: Overlay, windows: Sequence[Window]) -> Iterator[_Slab]:
    """Read a part of a series, a slab at a time."""
    work = zones.work
    areas = [Area.of(window) for window in windows]
    fitting = max(1, PANEL_VALUES // max((a.rows * a.cols for a in areas), default=1))
    batch = min(MOST_STEPS, fitting, max(1, _RESULTS // zones.count))
    batch = batch if zones.count <= runs.CHUNK else 1  # Rows go step by step.
    tasks = 2 * work.tasks_at_once
    wanted = max(part.storage.block[2], min(_MOST_READ, -(-part.steps // tasks)))
    at_once = batch * min(-(-wanted // batch), fitting // batch)
    for steps in _cut(range(part.steps), at_once * -(-tasks // max(1, len(windows)))):
        slab = _Slab(steps, batch, windows, work.notes(part.dtype))
        items = [(panel, own) for own in _cut(steps, at_once) for panel in range(len(windows))]
        part.load_all(work, functools.partial(slab.load, part), items)
        yield slab


class _Means:
    """The blocks of a `Series`, as its parts are added."""

    def __init__(self, tree: ZoneTree) -> None:
        self._tree = tree
        self.blocks = Spool(tree.zones.work)
        self.steps = 0
        #: For each step, the area that has data.
        self.covered: list[float] = []

    def add(self, weighing: _Weighing, slab: _Slab, batch: range) -> None:
        """Sum the next steps."""
        zones = self._tree.zones
        count = len(batch)
        steps = self.steps + 1 + np.arange(count)
        covered = np.zeros(count)
        with new_totals(zones, 2 * count) as own:
            for panel in range(len(slab.windows)):
                values = slab.notes.get(slab.number(batch, panel), last=True)
                weighing.add(own.records, panel, values, count)
            with self._tree.upstream(own) as upstream:
                for first, numbers in zones.chunks():
                    records = own.get(first, numbers.size)
                    covered += records[:, count:].sum(axis=0)
                    block: Columns = {"step": steps, "zone": numbers, "value": _means(records)}
                    block["up_value"] = _means(upstream.get(first, numbers.size))
                    self.blocks.append(block)
        self.steps += count
        self.covered += covered.tolist()


def _means(records: Array) -> Array:
    """By step and zone."""
    sums, areas = np.split(records.T, 2)
    with np.errstate(invalid="ignore"):
        return np.divide(sums, areas, order="C")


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
    weighings = dict[object, _Weighing]()
    means = _Means(tree)
    total = sum(part.steps for part in parts)
    for part in parts if zones.count else ():
        key = part.alignment, tuple(part.panels.rows), tuple(part.panels.cols)
        if key not in weighings:
            with work.phase("weights", f"Weighing the cells of {part.name}..."):
                areas = drainage.cell_areas.by_row
                weighings[key] = _Weighing(zones, areas, part.alignment, part.panels)
        with work.phase("series", f"Summing up {part.name}..."), work.aside():
            for slab in _slabs(zones, part, weighings[key].windows):
                for batch in _cut(slab.steps, slab.batch):
                    means.add(weighings[key], slab, batch)
                    work.listener.progress(means.steps, total)
    if zones.count:
        _warn(zones, parts, np.array(means.covered) * drainage.square_meters / area)
    dates = dates_of(parts)
    if dates is not None and list(dates.texts) != sorted(set(dates.texts)):
        work.listener.warning("The dates of the series do not rise; its steps are as given")
    units = next((part.units for part in parts if part.units), "")
    return Series.of(means.blocks, (total, zones.count), dates, units)
