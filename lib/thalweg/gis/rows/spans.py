"""The parts of a row that have data, so that no work is spent on the NULL between them."""

from typing import NamedTuple

import numpy as np

from thalweg.gis.rows.form import flag_bytes
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, view
from thalweg.native.types import I64, U8


class Spans(NamedTuple):
    """A row as a gap, and then `number` times a *span* and a gap. Gaps hold only NULL."""

    #: The column at which each starts, and the row's end. The outer gaps may be empty.
    edges: I64
    number: int


@inline
def room_for_edges(cols: int) -> int:
    """The most edges that a row can have."""
    return flag_bytes(cols) + 3


@inline
def span_of(spans: Spans, which: int) -> tuple[int, int]:
    """The first column of a span, and its length."""
    first = spans.edges[2 * which + 1]
    return first, spans.edges[2 * which + 2] - first


@inline
def gap_of(spans: Spans, which: int) -> tuple[int, int]:
    """The same for the gap before a span, or after the last."""
    first = spans.edges[2 * which]
    return first, spans.edges[2 * which + 1] - first


@inline
def columns_of(spans: Spans) -> int:
    """The length of the row."""
    return int(spans.edges[2 * spans.number + 1])


@inline
def _skip(marks: U8, start: int, end: int, mark: int, word: int) -> int:
    """The first place from `start` without a `mark`; `word` is eight of those."""
    place = start
    while place + 8 <= end and view(at(marks, place), np.int64)[0] == word:
        place += 8
    while place < end and marks[place] == mark:
        place += 1
    return place


@outline
def find_spans(marks: U8, cols: int, least_gap: int, edges: I64) -> int:
    """Fill `edges` from a byte for every eight cells, which is 0 if they are all NULL.

    A gap between spans has at least `least_gap` of those. Returns the number of spans.
    """
    size = flag_bytes(cols)
    number = 0
    edges[0] = 0
    place = _skip(marks, 0, size, 0, 0)
    while place < size:
        edges[2 * number + 1] = 8 * place
        end = place
        while place < size and place - end < least_gap:
            end = _skip(marks, place + 1, size, 255, -1)
            place = _skip(marks, end, size, 0, 0)
        edges[2 * number + 2] = min(cols, 8 * end)
        number += 1
    edges[2 * number + 1] = cols
    return number
