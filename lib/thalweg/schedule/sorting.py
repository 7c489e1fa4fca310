"""Sorting rows of integers that need not fit in memory.

The rows go into the priority queue of `store.queue`, and come out in order. That queue spills
to disk and keeps equal keys in order, so it serves as an external, stable radix sort. Two
sorts, of which the first is by the less important column, sort by two columns.

Before: there are at most `count` rows of two to four 64-bit integers, in chunks of any length.
After: the same rows come in chunks, by rising key. Those with equal keys keep their order.
Cost: linear in the rows, as an entry moves at most once for each byte of its key. The queue
    borrows at most a fifth of the cache.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes


def sorted_rows(work: Work, chunks: Iterable[Array], count: int, by: int) -> Iterator[Array]:
    """Sort `count` rows of two to four columns by column `by`, stably, in chunks.

    Each other value of a row is queued under the row's key, so they stay together.
    """
    from thalweg.store.queue import CHUNK  # Those who only want `groups` start sooner without.

    with work.borrowed_queue(3 * count, 0.2) as queue:
        others = 1
        for rows in chunks:
            others = rows.shape[1] - 1
            values = np.delete(rows, by, axis=1).ravel()
            queue.push(np.column_stack([rows[:, by].repeat(others), values]))
        for pairs in queue.drain(CHUNK // others * others):
            yield np.insert(pairs[:, 1].reshape(-1, others), by, pairs[::others, 0], axis=1)


def largest_first(work: Work, chunks: Iterable[Array], count: int) -> Iterator[Array]:
    """Sort rows down their first column, which comes back negated, and then up their second."""
    negated = (np.column_stack([-rows[:, 0], rows[:, 1:]]) for rows in chunks)
    return sorted_rows(work, sorted_rows(work, negated, count, by=1), count, by=0)


def numbered(chunks: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """Each chunk with the numbers of its rows, which count from 1."""
    done = 0
    for rows in chunks:
        yield rows, np.arange(done + 1, done + 1 + len(rows))
        done += len(rows)


def groups(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct key, with the indices at which it stands, in order."""
    order = np.argsort(keys, kind="stable")
    values, starts = np.unique(keys[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def by_tile(work: Work, chunks: Iterable[Array], count: int) -> Notes:
    """Deal rows whose first column is a tile into notes of their other columns."""
    notes = work.notes(np.int64)
    for rows in sorted_rows(work, chunks, count, by=0):
        for tile, members in groups(rows[:, 0]):
            notes.extend(tile, rows[members, 1:].ravel())
    return notes
