"""Queues, sorting, blocks and pages, with almost no memory."""

import heapq
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from squeeze import squeezed
from thalweg import ThalwegError
from thalweg.schedule.sorting import sorted_rows
from thalweg.schedule.work import Listener, Work
from thalweg.store.extents import Extents
from thalweg.store.scratch import Tally


@pytest.fixture(scope="module")
def work():
    with squeezed(8, 10_000), Work((8, 8), 1, 1, None, Listener()) as running:
        yield running


@given(st.integers(0, 999), st.sampled_from([2, 9, 20, 63]))
def test_a_queue_is_ordered_and_stable_for_any_keys(work, seed, bits):
    rng, model, count = np.random.default_rng(seed), [], 0
    with work.queue(10**4, 0) as queue:
        for _ in range(8):
            keys = rng.integers(-(2**bits), 2**bits - 1, 700, endpoint=True)
            pairs = np.column_stack([keys, np.arange(count, count := count + 700)])
            queue.push(pairs)
            model += pairs.tolist()
            heapq.heapify(model)
            assert next(queue.drain(300)).tolist() == [heapq.heappop(model) for _ in range(300)]
        assert np.concatenate(list(queue.drain())).tolist() == sorted(model)
    assert work.tally.counts["page_loads"] > 0


def test_rows_sort_stably_across_chunks(work):
    rows = np.random.default_rng(0).integers(-50, 50, (40_000, 3))
    found = np.concatenate(list(sorted_rows(work, np.split(rows, 4), len(rows), by=1)))
    assert_array_equal(found, rows[np.argsort(rows[:, 1], kind="stable")])


def test_the_least_recently_used_block_is_evicted_compressed(work):
    notes = work.notes(np.int64)
    for number in range(3):
        notes.put(number, np.arange(500) + number)
        notes.get(0)
    assert 0 < os.path.getsize(f"{work.scratch.path}/{notes.name}") < 1000
    misses = work.tally.counts["cache_misses"]
    notes.get(2), notes.get(0)
    assert work.tally.counts["cache_misses"] == misses
    assert_array_equal(notes.get(1), np.arange(500) + 1)
    assert work.tally.counts["cache_misses"] == misses + 1


def test_freed_scratch_is_used_again_or_returned(tmp_path):
    rng, tally, model = np.random.default_rng(0), Tally(), {}
    file = Extents(str(tmp_path / "blocks"), tally)
    for number in rng.integers(0, 200, 3000).tolist():
        if rng.random() < 0.3:
            file.free(number)
            model.pop(number, None)
        else:
            model[number] = rng.integers(0, 256, rng.integers(1, 60_000), np.uint8)
            file.write(number, model[number])
    for number, block in model.items():
        assert_array_equal(file.read(number, block.dtype), block)
    live = sum(block.size + 4096 for block in model.values())
    assert tally.counts["scratch_bytes"] < 1.05 * live
    assert os.path.getsize(file.path) < 0.7 * tally.counts["scratch_bytes_written"]
    for number in model:
        file.free(number)
    assert tally.counts["scratch_bytes"] == 0
    assert os.stat(file.path).st_blocks * 512 < live / 20
    file.close()


def test_a_damaged_page_is_an_error(work):
    with pytest.raises(ThalwegError, match="is damaged"), work.words(10**4, 0) as paged:
        paged.write(0, np.arange(10**4))
        with open(paged.path, "r+b") as file:
            file.seek(20)
            file.write(b"damage")
        paged.read(0, 1)
