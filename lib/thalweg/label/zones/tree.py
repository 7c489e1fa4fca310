"""The forest of zones, and passing their records down it.

Before: each zone drains to at most one other.
After: a zone's upstream record has its own and those of all zones above it, each once.
Cost: the zones are put in order once. A table then takes one merge for each zone, however deep
    they nest.
"""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.label.zones.runs import CHUNK, Zones, row_of
from thalweg.label.zones.totals import Records, Totals, merge, new_totals, record_of
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import copy
from thalweg.native.types import I64, Array
from thalweg.store.cursor import Cursor, edit
from thalweg.tree.forest import MOST_DONORS, Forest, node_at, pointer, walk_down


class ZoneCycle(ThalwegError):
    """Water that leaves a zone for others, and comes back to it."""


class _Order(NamedTuple):
    """Pairs of a row and the next row, and their number as a single element."""

    pairs: Cursor
    listed: I64


@kernel
def _point(forest: Forest, listed: Cursor, zones: I64, next_zones: I64, count: int) -> int:
    """Point `count` zones at their next ones, each of which counts them in its second word.

    Returns the highest of those counts.
    """
    most = 0
    for i in range(count):
        row = row_of(listed, forest.nodes, zones[i])
        target = row_of(listed, forest.nodes, next_zones[i])
        if row >= 0 and target >= 0:
            node_at(forest, row)[0] = pointer(target)
            node = node_at(forest, target)
            node[1] += 1
            most = max(most, node[1])
    return most


@inline
def _note(forest: Forest, row: int, target: int, order: _Order) -> None:
    if target >= 0:
        pair = edit(order.pairs, 2 * order.listed[0])
        pair[0] = row
        pair[1] = target
        order.listed[0] += 1


@kernel
def _put_in_order(forest: Forest, order: _Order) -> int:
    """List each row that has a next one, after all above it. Returns one on a cycle, or -1."""
    return walk_down(forest, _note, order)


@kernel
def _copy_all(source: Records, target: Records, count: int) -> None:
    """Copy the records of `count` rows."""
    for row in range(count):
        copy(record_of(source, row, False), record_of(target, row, True), source.width)


@kernel
def _pass_down(records: Records, pairs: I64, count: int) -> None:
    """For each of `count` pairs of rows, merge the first one's record into the second's."""
    for i in range(count):
        merge(records, record_of(records, pairs[2 * i], False), pairs[2 * i + 1])


class ZoneTree:
    """Zones, with the next one of each. `successors` gives those pairs, some at a time.

    A pair is passed over if either of its zones has no cell.
    """

    def __init__(self, zones: Zones, successors: Iterable[tuple[Array, Array]]) -> None:
        self.zones = zones
        work = zones.work
        self._order = work.notes(np.int64)
        with zones.listed() as listed, work.paged(2 * zones.count, 0.4) as nodes:
            forest = Forest(nodes.cursor, zones.count, 2)
            for pair in successors:
                numbers, targets = np.array(pair, np.int64)
                most = _point(forest, listed.cursor, numbers, targets, numbers.size)
                require(
                    most <= MOST_DONORS,
                    f"Over {MOST_DONORS:,} zones of {zones.name} drain straight into one",
                )
            with work.paged(2 * zones.count, 0.1) as pairs:
                order = _Order(pairs.cursor, np.zeros(1, np.int64))
                if (row := work.call(_put_in_order, forest, order)) >= 0:
                    raise ZoneCycle(
                        f"The water of zone {listed.read(row, 1)[0]} of {zones.name} comes "
                        "back to it through others, so that none of them is upstream"
                    )
                words = 2 * int(order.listed[0])
                self._starts = range(0, words, 2 * CHUNK)
                for number, start in enumerate(self._starts):
                    self._order.put(number, pairs.read(start, min(2 * CHUNK, words - start)))

    @contextlib.contextmanager
    def upstream(self, own: Totals) -> Iterator[Totals]:
        """New records, of each zone together with all above it."""
        records = own.records
        with new_totals(self.zones, records.sums, bool(records.has_extremes)) as totals:
            self.zones.work.call(_copy_all, records, totals.records, self.zones.count)
            for number in range(len(self._starts)):
                pairs = self._order.get(number)
                _pass_down(totals.records, pairs, pairs.size // 2)
            yield totals
