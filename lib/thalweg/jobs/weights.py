"""Summing the steps of a coarse series over zones, with no pass over the terrain for any.

One pass finds the area that each cell of the series has in each zone. Those are its *weights*.
After that a step is a sum over the weights, and many are summed at once.

After: each zone has a record with the area that has data at each step, and then for each step
    the sum of values times areas.
Cost: a multiplication for each weight and step. Only the windows that hold weights are read.
"""

import functools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thalweg.label.zones import runs
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.tally import tally
from thalweg.label.zones.totals import Records, Totals, new_totals, record_of
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, pick
from thalweg.native.types import F64, I64, Array, Real
from thalweg.schedule.sorting import groups
from thalweg.store.layer import Notes
from thalweg.store.recut import Area, Cuts, Window
from thalweg.store.tasks import Typed
from thalweg.transfer.overlays.overlay import PANEL_VALUES, Overlay
from thalweg.transfer.overlays.placing import cells_of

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
    """Add `count` weights to records of so many steps.

    The `values` of the window are by row, column and step.
    """
    for i in range(count):
        row = weights.cell_rows[i] - window.top
        col = weights.cell_cols[i] - window.left
        own = at(values, (row * window.cols + col) * steps)
        covered = record_of(records, weights.rows[i], True)
        sums = at(covered, steps)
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


class Weighing:
    """The weights of a grid's cells in some zones, by the panels of that grid."""

    def __init__(self, zones: Zones, areas: Typed, keys: Typed, cuts: Cuts) -> None:
        self._zones = zones
        self._notes = zones.work.notes(np.int64)
        panels = dict[int, _Panel]()
        kept = 0
        for rows, own_keys, sizes in tally(zones, areas, keys):
            cells = np.array(cells_of(own_keys))
            words = np.array([rows, *cells, sizes.view(np.int64)])
            for number, members in groups(cuts.numbers_at(*cells)):
                panel = panels.setdefault(number, _Panel())
                panel.first = np.minimum(panel.first, cells[:, members].min(axis=1))
                panel.last = np.maximum(panel.last, cells[:, members].max(axis=1))
                panel.notes.append(kept)
                self._notes.put(kept, words.take(members, axis=1))
                kept += 1
        self._panels = list(panels.values())
        self._windows = [panel.window for panel in self._panels]

    def _add(self, records: Records, panel: int, values: Array, steps: int) -> None:
        """Add the values of a panel's window."""
        window = Area.of(self._windows[panel])
        for number in self._panels[panel].notes:
            rows, cell_rows, cell_cols, areas = self._notes.get(number).reshape(4, -1)
            weights = _Weights(rows, cell_rows, cell_cols, areas.view(np.float64))
            _add_steps(records, weights, rows.size, window, values, steps)

    def sums(self, part: Overlay) -> Generator[Totals, None, None]:
        """The records of each batch of steps on this grid. Each lasts until the next comes."""
        for slab in _slabs(self._zones, part, self._windows):
            for batch in _cut(slab.steps, slab.batch):
                with new_totals(self._zones, 2 * len(batch)) as totals:
                    for panel in range(len(self._windows)):
                        values = slab.notes.get(slab.number(batch, panel), last=True)
                        self._add(totals.records, panel, values, len(batch))
                    yield totals
