"""A record of floats for each zone, in paged memory, into which parts are merged.

A record is some sums. If it has *extremes*, a least and a greatest value follow them, which
count only while its first sum, an area, is above 0. So a record of zeros is an empty one.

Always: parts are merged on one thread, in the order in which they are given. So the sums have
    the same bits at any budget.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.label.zones.runs import Zones
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import view
from thalweg.native.types import F64, I64, Array
from thalweg.store.cursor import Cursor, word_at
from thalweg.store.paged import Paged

#: The part of the cache that one table may take. There are two at a time.
_SHARE = 0.4


class Records(NamedTuple):
    """`Totals`, as a kernel takes them."""

    cursor: Cursor
    #: The words from one record to the next, which is a power of two.
    width: int
    sums: int
    has_extremes: int


@inline
def record_of(records: Records, row: int, write: bool) -> F64:
    """The record of a zone, by its row."""
    return view(word_at(records.cursor, row * records.width, write), np.float64)


@inline
def merge(records: Records, part: F64, row: int) -> None:
    """Merge another record into that of a row."""
    record = record_of(records, row, True)
    least = records.sums
    greatest = records.sums + 1
    if records.has_extremes and part[0] > 0:
        is_first = record[0] == 0
        record[least] = part[least] if is_first else min(record[least], part[least])
        record[greatest] = part[greatest] if is_first else max(record[greatest], part[greatest])
    for word in range(records.sums):
        record[word] += part[word]


@kernel
def _add_each(records: Records, rows: I64, words: I64, amounts: F64, count: int) -> None:
    """See `Totals.add`."""
    for i in range(count):
        record_of(records, rows[i], True)[words[i]] += amounts[i]


class Totals(NamedTuple):
    """The records of some zones; see `new_totals`."""

    zones: Zones
    memory: Paged
    records: Records

    def add(self, rows: Array, words: Array, amounts: Array) -> None:
        """Add each amount to one sum of one row."""
        _add_each(self.records, rows, words, amounts, rows.size)

    def get(self, first: int, count: int) -> Array:
        """A copy of `count` records from a row on, as the lines of an array."""
        _, width, sums, has_extremes = self.records
        words = self.memory.read(first * width, count * width).view(np.float64)
        return words.reshape(count, width)[:, : sums + 2 * has_extremes]


@contextlib.contextmanager
def new_totals(zones: Zones, sums: int, has_extremes: bool = False) -> Iterator[Totals]:
    """An empty record for each zone."""
    width = 1 << (sums + 2 * has_extremes - 1).bit_length()
    with zones.work.paged(zones.count * width, _SHARE, width) as memory:
        yield Totals(zones, memory, Records(memory.cursor, width, sums, has_extremes))
